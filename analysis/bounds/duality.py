"""Upper bounds by duality.

Give each node a price for each commodity, 0 at its destinations, such that a packet of the mix costs 1 at its
source. Give each link the weight of back-pressure at those prices. Arrivals at a total rate R then add R a
slot to the price of all queued packets, and a slot removes at most its weighted sum rate. So in a stable
network R is at most the highest weighted sum rate, and at most any bound on that.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from analysis.bounds.steps import best_steps
from netsim.arrays import Floats
from netsim.model.network import Network
from policies.paths import expected_rates
from policies.planning.pricing import global_search, pricing_problem
from policies.planning.schedules import Schedule, schedule_from_powers, schedule_without_conflicts
from policies.scheduling import best_schedule
from policies.solvers.branch.search import Search

ROUNDING = 1 + 1e-9  # every bound is multiplied by this, to cover the rounding in its sums

# When a search is not worth going on with.
_STEPS_TIME = 1 / 8  # of the time left, for the search over steps, which proves nothing unless it ends
_TRIAL_S = 0.5  # seconds for branch and bound to show its pace
_WORTHWHILE = 0.1  # the share of the gap between the bounds that it must be on course to close


class Bracket(NamedTuple):
    """What is already known of the capacity, in packets a slot."""

    lower: float
    upper: float


class SlotBound(NamedTuple):
    """What a search found out about the highest weighted sum rate of one slot."""

    upper_bound: float
    best: Schedule
    finished: bool  # False if the search was stopped, and more of it might have lowered the bound


def bound_slot(
    network: Network, weight: Floats, gap: float, deadline: float, *,
    boxes: float = math.inf, known: Bracket | None = None,
) -> SlotBound:  # fmt: skip
    """Bound the weighted sum rate for these link weights.

    gap: the search may end when its bound is this near its best schedule.
    deadline: by `time.monotonic`.
    boxes: the most nodes of a search tree to examine.
    known: if given, the search also stops once it is too slow to narrow this bracket by the deadline.
    """
    value_alone = weight * expected_rates(network)
    if not network.link_model.uses_sinr:
        links, upper_bound = best_schedule(network, value_alone, deadline - time.monotonic())
        best = schedule_without_conflicts(network, links)
        return SlotBound(upper_bound * ROUNDING, best, finished=upper_bound <= best.value(weight) + gap)

    problem, power_w = pricing_problem(network, weight), np.zeros(len(weight))
    best = global_search(network, weight, deadline)
    power_w[best.links] = best.power_w
    if len(network.link_model.steps):
        now = time.monotonic()
        upper_bound, power_w = best_steps(problem, power_w, gap, now + _STEPS_TIME * (deadline - now), boxes)
        best = schedule_from_powers(network, power_w)
        if upper_bound < math.inf:
            return SlotBound(upper_bound * ROUNDING, best, finished=True)

    # This search is on Shannon's curve, which lies above any steps, so its bound holds under them too.
    search = Search(problem, gap / problem.weight.max())
    search.offer(power_w)
    if known is None:
        search.run(deadline - time.monotonic(), boxes=boxes)
    else:
        _run_while_worthwhile(search, known, deadline)
    best = max(schedule_from_powers(network, search.power_w), best, key=lambda one: one.value(weight))
    return SlotBound(min(search.upper_bound, float(value_alone.sum() * ROUNDING)), best, search.finished)


def _run_while_worthwhile(search: Search, known: Bracket, deadline: float) -> None:
    """Double the search's work again and again, for as long as its bound is on course to matter.

    The bound falls by about the same amount at each doubling. So the last fall, times the doublings that
    the time still allows, foretells where it would end.
    """
    began = time.monotonic()
    search.run(deadline - began, boxes=1)
    while not search.finished and (now := time.monotonic()) < deadline:
        before = search.upper_bound
        search.run(deadline - now, boxes=2 * search.boxes)
        spent_s, allowed_s = time.monotonic() - began, deadline - began
        if spent_s > _TRIAL_S:
            foretold = search.upper_bound - (before - search.upper_bound) * math.log2(allowed_s / spent_s)
            upper = min(known.upper, search.upper_bound)
            if upper - foretold < _WORTHWHILE * (upper - known.lower):
                return
