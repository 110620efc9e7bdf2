"""The best of several cheap searches each slot."""

from typing import Annotated

import numpy as np
from pydantic import Field, validate_call

from netsim import Allocation, Policy, Problem
from netsim.toolkit import Count, Floats, Ints
from policies.solvers import multistart, steps
from policies.solvers.active import active, spread
from policies.solvers.greedy import force

_POOL, _POOL_BYTES = 48, 2**27
_DRAW_EVERY = 4  # slots, where the weight rule offers good starts
_COLD_EFFORT = 20_000  # starts times links in the first slot, which has no past winners to lean on
_NO_DRAWS = np.empty(0, dtype=np.int64)


class Portfolio(Policy):
    """The best of S.A., greedy searches polished by S.A., and a pool of past winners.

    If the weight rule offers powers, it searches from the best of those instead, which is much quicker.
    starts: greedy searches a slot. The weights are scaled to a largest of 1, so their scale does not matter.
    """

    refuses = ("network.interference",)

    @validate_call
    def __init__(self, *, starts: Annotated[Count, Field(le=100_000)] = 2) -> None:
        self._starts, self._calls = starts, 0
        self._rng = np.random.default_rng(0)

    def allocate(self, problem: Problem) -> Allocation:
        searches = _Searches(problem)
        link = searches.links.link
        if not len(link):
            return Allocation(np.zeros(len(problem.weight)))
        if problem.starts is None:
            return Allocation(self._unaided(problem, searches))
        starts_w = searches.best(problem.starts.take(link, axis=1))
        draws = self._starts * (problem.slot % _DRAW_EVERY == 0 or not len(starts_w))
        power_w = searches.run(starts_w, searches.drawn(self._rng.random(draws)), cold=False)
        return Allocation(spread(problem, link, power_w))

    def _unaided(self, problem: Problem, searches: "_Searches") -> Floats:
        """From the high-SINR solution, the best past winner, silence, and the draws."""
        link, draws = searches.links.link, self._starts
        if not self._calls:
            rows = min(_POOL, max(_POOL_BYTES // problem.weight.nbytes, 4))
            self._pool_w, self._won = np.zeros((rows, len(problem.weight))), np.zeros(rows, dtype=np.int64)
            draws = max(draws, min(_COLD_EFFORT // len(link), 10 * len(link)))
        past_w = self._pool_w[: self._calls].take(link, axis=1)
        starts_w = np.concatenate([searches.best(past_w), np.zeros((1, len(link)))])
        power_w = searches.run(starts_w, searches.drawn(self._rng.random(draws)), cold=True)

        # The winner takes the place of the last with the same links on, or else of the one longest unused.
        alike = ((past_w > 0) == (power_w > 0)).all(axis=1).nonzero()[0]
        place, self._calls = alike[-1] if len(alike) else self._won.argmin(), self._calls + 1
        power_w = spread(problem, link, power_w)
        self._pool_w[place], self._won[place] = power_w, self._calls
        return power_w


def improved(problem: Problem, starts_w: Floats, guests: Ints | None = None) -> Floats:
    """Each row of powers, (starts, links) and within the limits, after one search from there alone.

    A row first takes on its link of `guests`, unless that is -1. With no guest it never gets worse.
    """
    searches, found_w = _Searches(problem), np.zeros(starts_w.shape)
    link = searches.links.link
    packed_w, place = starts_w.take(link, axis=1), np.full(len(problem.weight) + 1, -1)
    place[link] = np.arange(len(link))
    for row in range(len(packed_w) if len(link) else 0):
        if guests is not None and (guest := place[guests[row]]) >= 0:
            force(searches.links, packed_w[row], guest)
        found_w[row, link] = searches.run(packed_w[row : row + 1], _NO_DRAWS, cold=False)
    return found_w


class _Searches:
    """One problem, on Shannon's curve or on its steps. Powers here are over the packed links."""

    def __init__(self, problem: Problem) -> None:
        table = problem.network.rate_table
        self._steps = None if table is None else steps.steps_of(problem.network, table)
        self.links = links = active(problem, thrifty=table is None)
        largest = links.weight.max(initial=0.0)
        links.weight[:] = (links.weight / largest).astype(
            np.float32
        )  # so that even rounding ignores the scale
        links.price[:] /= largest

    def drawn(self, uniform: Floats) -> Ints:
        """Links at random, with odds as the square of their worth alone."""
        if not len(uniform):
            return _NO_DRAWS
        links = self.links
        odds = np.square(links.weight * np.log1p(links.direct * links.limit_w / links.noise_w)).cumsum()
        return np.asarray(odds[:-1].searchsorted(uniform * odds[-1]))

    def run(self, starts_w: Floats, drawn: Ints, *, cold: bool) -> Floats:
        if self._steps is None:
            return multistart.search(self.links, starts_w, drawn, cold)
        return steps.search(self.links, self._steps, starts_w, drawn)

    def best(self, rows_w: Floats) -> Floats:
        """The best row, (1, links); or none, (0, links), if silence is as good."""
        if not len(rows_w):
            return rows_w
        if self._steps is None:
            values = multistart.values(self.links, rows_w)
        else:
            values = steps.values(self.links, self._steps, rows_w)
        row = values.argmax()
        return rows_w[row : row + int(values[row] > 0)]
