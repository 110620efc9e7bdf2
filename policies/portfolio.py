"""The best of several cheap local searches in each slot."""

from typing import Annotated

import numpy as np
from pydantic import Field, validate_call

from netsim import Allocation, Policy, Problem
from netsim.toolkit import Count, Floats, Ints
from policies.solvers import constrained, multistart, steps
from policies.solvers.active import active, unpack, value_alone
from policies.solvers.coordinates import constraints_of
from policies.solvers.greedy import force_on

_POOL, _POOL_BYTES = 48, 2**27  # the most past answers that are kept, and the most memory for them
_DRAW_EVERY = 4  # slots, where the weight rule offers good starts
_FIRST_SLOT_EFFORT = 20_000  # draws times links in the first slot, which has no past answers to start from
_NO_DRAWS = np.empty(0, dtype=np.int64)


class Portfolio(Policy):
    """The best of several local searches: from the high-SINR solution, past answers and random links.

    If the weight rule offers powers, it searches from the best of those instead, which is much quicker.
    It optimises for a rate table, a cap on the SINR and one band a link. The scale of the weights does not
    matter.

    Parameters
    ----------
    starts : int, default 2
        The searches in each slot that start from a link drawn at random.
    """

    refuses = ("network.interference",)
    honours = ("network.one_band_per_link", "network.max_sinr_db", "network.rate_table")

    @validate_call
    def __init__(self, *, starts: Annotated[Count, Field(le=100_000)] = 2) -> None:
        self._starts, self._calls = starts, 0
        self._rng = np.random.default_rng(0)

    def allocate(self, problem: Problem) -> Allocation:
        search = _search_for(problem)
        link = search.links.link
        if not len(link):
            return Allocation(np.zeros(len(problem.weight)))
        if problem.starts is None:
            return Allocation(self._from_past_answers(problem, search))
        starts_w = search.best_row(search.packed(problem.starts))
        draws = self._starts * (problem.slot % _DRAW_EVERY == 0 or not len(starts_w))
        power_w = search.run(starts_w, search.draw_links(self._rng.random(draws)), cold=False)
        return Allocation(unpack(problem, link, power_w))

    def _from_past_answers(self, problem: Problem, search: "_Search") -> Floats:
        """Search from the high-SINR solution, the best past answer, silence, and the drawn links."""
        link, draws = search.links.link, self._starts
        if not self._calls:
            rows = min(_POOL, max(_POOL_BYTES // problem.weight.nbytes, 4))
            self._pool_w, self._stored_at = np.zeros((rows, len(problem.weight))), np.zeros(rows, np.int64)
            draws = max(draws, min(_FIRST_SLOT_EFFORT // len(link), 10 * len(link)))
        past_w = self._pool_w[: self._calls].take(link, axis=1)
        starts_w = np.concatenate([search.best_row(past_w), np.zeros((1, len(link)))])
        power_w = search.run(starts_w, search.draw_links(self._rng.random(draws)), cold=True)

        # The answer replaces the last one that had the same links on, or else the oldest.
        alike = ((past_w > 0) == (power_w > 0)).all(axis=1).nonzero()[0]
        place, self._calls = alike[-1] if len(alike) else self._stored_at.argmin(), self._calls + 1
        power_w = unpack(problem, link, power_w)
        self._pool_w[place], self._stored_at[place] = power_w, self._calls
        return power_w


def improved(problem: Problem, starts_w: Floats, forced_links: Ints | None = None) -> Floats:
    """Each row of powers, (starts, links) and within the limits, after one local search from there.

    A row first has its link of `forced_links` switched on, unless that is -1. Otherwise it never gets worse.
    """
    search, found_w = _search_for(problem), np.zeros(starts_w.shape)
    link = search.links.link
    if not len(link):
        return found_w
    packed_w, place = search.packed(starts_w), np.full(len(problem.weight) + 1, -1)
    place[link] = np.arange(len(link))
    for row in range(len(packed_w)):
        if forced_links is not None and (forced := place[forced_links[row]]) >= 0:
            search.force_on(packed_w[row], forced)
        found_w[row, link] = search.run(packed_w[row : row + 1], _NO_DRAWS, cold=False)
    return found_w


def _search_for(problem: Problem) -> "_Search":
    network = problem.network
    if len(network.link_model.steps):
        return _StepSearch(problem)
    if network.one_band_per_link or network.max_sinr < np.inf:
        return _ConstrainedSearch(problem)
    return _Search(problem)


class _Search:
    """The local search for one problem under Shannon's formula. Powers here are over the packed links."""

    def __init__(self, problem: Problem, *, cap_at_water_level: bool = True) -> None:
        self.links = active(problem, cap_at_water_level=cap_at_water_level)
        multistart.normalise(self.links.weight, self.links.price)

    def run(self, starts_w: Floats, drawn: Ints, *, cold: bool) -> Floats:
        """The best powers found from these starts and drawn links. See `multistart.search`."""
        return multistart.search(self.links, starts_w, drawn, cold)

    def values(self, rows_w: Floats) -> Floats:
        """The objective of each row of powers."""
        return multistart.values(self.links, rows_w)

    def packed(self, rows_w: Floats) -> Floats:
        """Rows of powers over all of the problem's links, as starts for this search."""
        return rows_w.take(self.links.link, axis=1)

    def force_on(self, power_w: Floats, link: int) -> None:
        """Switch a link on, and switch off those that cannot send together with it."""
        force_on(self.links, power_w, link)

    def draw_links(self, uniform: Floats) -> Ints:
        """A link for each uniform random number, with odds as the square of its value alone."""
        if not len(uniform):
            return _NO_DRAWS
        odds = np.square(value_alone(self.links)).cumsum()
        return np.asarray(odds[:-1].searchsorted(uniform * odds[-1]))

    def best_row(self, rows_w: Floats) -> Floats:
        """The best row, (1, links); or none, (0, links), if silence is as good."""
        if not len(rows_w):
            return rows_w
        values = self.values(rows_w)
        row = values.argmax()
        return rows_w[row : row + int(values[row] > 0)]


class _ConstrainedSearch(_Search):
    """The same under `one_band_per_link` or `max_sinr_db`."""

    def __init__(self, problem: Problem, *, cap_at_water_level: bool = True) -> None:
        super().__init__(problem, cap_at_water_level=cap_at_water_level)
        self._constraints = constraints_of(problem.network, self.links)
        self._one_band = problem.network.one_band_per_link

    def run(self, starts_w: Floats, drawn: Ints, *, cold: bool) -> Floats:
        return constrained.search(self.links, self._constraints, starts_w, drawn, cold)

    def values(self, rows_w: Floats) -> Floats:
        return constrained.values(self.links, self._constraints, rows_w)

    def packed(self, rows_w: Floats) -> Floats:
        rows_w = super().packed(rows_w)
        if self._one_band:
            for power_w in rows_w:
                power_w[:] = constrained.best_of_each_group(self.links, self._constraints, power_w)
        return rows_w

    def force_on(self, power_w: Floats, link: int) -> None:
        power_w[self._constraints.group == self._constraints.group[link]] = 0.0
        super().force_on(power_w, link)


class _StepSearch(_ConstrainedSearch):
    """The same under a rate table, with or without those constraints."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, cap_at_water_level=False)
        self._steps = steps.steps_of(problem.network, self._constraints.group)

    def run(self, starts_w: Floats, drawn: Ints, *, cold: bool) -> Floats:
        return steps.search(self.links, self._steps, starts_w, drawn)

    def values(self, rows_w: Floats) -> Floats:
        return steps.values(self.links, self._steps, rows_w)
