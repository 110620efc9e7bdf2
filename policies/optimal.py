"""The global optimum of each slot, with a proof."""

import numpy as np
from pydantic import validate_call

from netsim import Allocation, Policy, Problem
from netsim.toolkit import Positive
from policies.portfolio import Portfolio
from policies.solvers.branch.search import Search

_FIRST_TRY = 20_000  # boxes times links, after which `portfolio` is asked for a good answer to beat


class Optimal(Policy):
    """Branch and bound: the best powers to within a tolerance, and a proven upper bound.

    Under a rate table or a cap on the SINR it searches Shannon's curve, which lies above both. The bound
    then still holds, but the gap seldom closes.

    Parameters
    ----------
    tolerance : float, default 0.01
        The gap between the bound and the objective at which to stop, as a multiple of the largest weight
        times `rate_scale`.
    time_limit_s : float, default 60
        Seconds a slot. When they run out, `converged` is false and the bound is still proven.
    """

    refuses = ("network.interference", "power_price")

    @validate_call
    def __init__(self, *, tolerance: Positive = 0.01, time_limit_s: Positive = 60.0) -> None:
        self._tolerance, self._time_limit_s = tolerance, time_limit_s

    def allocate(self, problem: Problem) -> Allocation:
        network = problem.network
        tolerance = self._tolerance * network.rate_scale
        below_shannon = bool(network.link_model.keys) or network.max_sinr < np.inf
        search, found_w = Search(problem, tolerance), []
        boxes = _FIRST_TRY // max(int(np.count_nonzero(problem.weight)), 1)
        spent_s = search.run(self._time_limit_s, boxes=boxes)
        if below_shannon or not search.finished:
            # A good answer closes more boxes, and stands if the time runs out.
            found_w.append(Portfolio().allocate(problem).power_w)
            search.offer(found_w[0])
            search.run(self._time_limit_s - spent_s)
        power_w, upper_bound = max([*found_w, search.power_w], key=problem.objective), search.upper_bound
        if below_shannon:
            upper_bound = min(upper_bound, float(problem.weight @ problem.link_rates))
        gap = upper_bound - problem.objective(power_w)
        converged = bool(gap <= tolerance * problem.weight.max(initial=0.0))
        info = {"upper_bound": upper_bound, "gap": gap, "converged": converged, "boxes": search.boxes}
        return Allocation(power_w, info=info)
