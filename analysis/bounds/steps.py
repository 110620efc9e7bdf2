"""The best slot under a table of rate steps, by trying every choice of steps that might be better.

Links can reach given SINRs together just when the least powers that do so, which solve a linear system, are
positive and within the limits. Another link only raises those powers, so what it could add can be bounded.
"""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from netsim.arrays import Floats, Ints
from netsim.model.problem import Problem

_MOST_LINKS = 200  # with more, the search has no hope of ending
_SLACK = 1e-8  # steps count as reached this much early, so that rounding never hides a choice
_JUST_REACHED = 1 - 1e-10  # of a step's SINR, which the engine counts as reaching it


class _Choice(NamedTuple):
    """A node of the search tree: steps for some links. Its children add one later link."""

    on: Ints  # in rising order
    sinr: Floats  # that each must reach
    value: float
    upper_bound: float  # on its value and that of all its descendants


def best_steps(
    problem: Problem, power_w: Floats, gap: float, deadline: float, boxes: float
) -> tuple[float, Floats]:
    """A bound on the objective, and powers no worse than the given ones.

    If the search ends, the bound is about `gap` above those powers' objective. Otherwise it is infinite.
    """
    value_alone = problem.weight * problem.link_rates
    links = np.argsort(-value_alone, kind="stable")[: np.count_nonzero(value_alone)]
    if len(links) > _MOST_LINKS:
        return math.inf, power_w
    tree, best = _Tree(problem, links), problem.objective(power_w)
    best_with_slack = 0.0
    stack = [_Choice(np.zeros(0, dtype=np.int64), np.zeros(0), 0.0, math.inf)]
    while stack and boxes > 0 and time.monotonic() < deadline:
        choice = stack.pop()
        if choice.upper_bound <= best + gap:
            continue
        boxes -= 1
        if (least_w := tree.least_powers(choice.on, choice.sinr)) is None:
            continue
        best_with_slack = max(best_with_slack, choice.value)
        if choice.value > best:
            sent_w = tree.least_powers(choice.on, choice.sinr / (1 - _SLACK) * _JUST_REACHED)
            if sent_w is not None:
                best, power_w = choice.value, np.zeros(len(power_w))
                power_w[links[choice.on]] = sent_w
        stack += tree.children(choice, least_w, enough=best + gap)
    return math.inf if stack else max(best + gap, best_with_slack), power_w


class _Tree:
    """The choices of steps for some links of a problem, which are numbered here by their place in `links`."""

    def __init__(self, problem: Problem, links: Ints) -> None:
        network = problem.network
        thresholds, rates = network.link_model.steps.T
        reachable = network.capacity(thresholds) >= rates  # a cap on the SINR cuts off the steps above it
        self._step_sinr, self._step_rate = thresholds[reachable] * (1 - _SLACK), rates[reachable]
        self._tx, self._weight = network.tx[links], problem.weight[links]
        self._limit_w, self._node_limit_w = network.max_power_w[links], network.max_node_power_w
        # Links of one group cannot be on together.
        self._group = network.pair[links] if network.one_band_per_link else links
        # In watts of link l's own power: its noise, and at [k, l] what a watt on link k adds to that.
        gain = problem.link_gain(links)
        self._noise_w = network.noise_w[network.rx[links]] / gain.diagonal()
        self._coupling = gain / gain.diagonal() / network.spreading_gain
        np.fill_diagonal(self._coupling, 0.0)

    def least_powers(self, on: Ints, sinr: Floats) -> Floats | None:
        """The least powers at which these links reach these SINRs, or None if none within the limits do."""
        system = np.diag(1 / sinr) - self._coupling[np.ix_(on, on)].T
        sent_w = np.asarray(np.linalg.solve(system, self._noise_w[on]), dtype=np.float64)
        node_w = np.bincount(self._tx[on], sent_w, len(self._node_limit_w))
        fits = ((sent_w > 0) & (sent_w <= self._limit_w[on])).all() and (node_w <= self._node_limit_w).all()
        return sent_w if fits else None

    def children(self, choice: _Choice, least_w: Floats, enough: float) -> Iterator[_Choice]:
        """Each way to add a later link whose bound is above `enough`. The most promising comes last."""
        on, first = choice.on, choice.on[-1] + 1 if len(choice.on) else 0
        interference_plus_noise_w = self._noise_w + least_w @ self._coupling[on]
        # A new link may send no more than its own limit, nor than each link that is on can bear at its limit.
        room_w = self._limit_w[on] / choice.sinr - interference_plus_noise_w[on]
        bearable_w = (room_w / np.maximum(self._coupling[first:, on], 1e-200)).min(axis=1, initial=np.inf)
        highest_sinr = np.minimum(self._limit_w[first:], bearable_w) / interference_plus_noise_w[first:]
        steps = np.searchsorted(self._step_sinr, highest_sinr, side="right")
        steps[(self._group[first:, None] == self._group[on]).any(axis=1)] = 0

        weight = self._weight[first:]
        highest_value = weight * np.append(0.0, self._step_rate)[steps]
        from_here_on = np.append(np.cumsum(highest_value[::-1])[::-1], 0.0)
        for k in np.flatnonzero((steps > 0) & (choice.value + from_here_on[:-1] > enough))[::-1]:
            for step in range(steps[k]):
                value = choice.value + weight[k] * self._step_rate[step]
                if (upper_bound := value + from_here_on[k + 1]) > enough:
                    sinr = np.append(choice.sinr, self._step_sinr[step])
                    yield _Choice(np.append(on, first + k), sinr, value, upper_bound)
