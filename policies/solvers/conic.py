"""The convex subproblem as the paper states it, through CVXPY: the check on the compiled solvers."""

import warnings
from typing import Any

import numpy as np

from netsim import PolicyError
from netsim.toolkit import Floats, overhead
from policies.solvers.active import Active, cross_gain, enforce_limits
from policies.solvers.response import FLOOR_W
from policies.solvers.subproblem import Stop

# Exponential-cone solvers stall now and then; shorter steps usually get through.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8},
    {"max_step_fraction": 0.6, "equilibrate_enable": False, "max_iter": 500},
)


def conic(links: Active, coefficient: Floats, power_w: Floats, stop: Stop) -> tuple[int, bool]:
    """An inner solver: (16) and (17) with a log-sum-exp a link, to Clarabel's own, tighter, tolerance."""
    with overhead:
        import cvxpy as cp

    count = len(power_w)
    log_power, log_denominators = cp.Variable(count), []
    for link in range(count):
        gains = np.array([0.0 if k == link else cross_gain(links.ports, k, link) for k in range(count)])
        heard = np.flatnonzero(gains)
        terms = [log_power[heard] + np.log(gains[heard])] if len(heard) else []
        log_denominators.append(cp.log_sum_exp(cp.hstack([*terms, np.log(links.noise_w[link : link + 1])])))
    limits = [log_power <= np.log(links.limit_w)]
    for sender in np.flatnonzero(np.isfinite(links.node_limit_w)):
        own = log_power[links.first_link[sender] : links.first_link[sender + 1]]
        limits.append(cp.log_sum_exp(own) <= np.log(links.node_limit_w[sender]))
    scale = coefficient.max()
    value = coefficient / scale @ (log_power - cp.hstack(log_denominators))
    if len(priced := np.flatnonzero(links.price)):
        value -= cp.sum(cp.exp(log_power[priced] + np.log(links.price[priced] / scale)))
    return solve_for_powers(cp.Problem(cp.Maximize(value), limits), log_power, links, power_w)


def solve_for_powers(problem: Any, log_power: Any, links: Active, power_w: Floats) -> tuple[int, bool]:
    """Run Clarabel and put its answer into `power_w`. Returns its iterations, and whether it was accurate."""
    import cvxpy as cp

    steps = None
    for settings in _ATTEMPTS:
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so too
                problem.solve(solver=cp.CLARABEL, warm_start=False, **settings)
        except cp.SolverError:
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            power_w[:] = np.maximum(np.exp(np.minimum(log_power.value, np.log(links.limit_w))), FLOOR_W)
            enforce_limits(links, power_w)
            steps = int(problem.solver_stats.num_iters)
            if problem.status == cp.OPTIMAL:
                return steps, True
    if steps is None:
        raise PolicyError('CVXPY found no solution with Clarabel. Use solver = "auto".')
    return steps, False
