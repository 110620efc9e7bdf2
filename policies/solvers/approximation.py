"""The one convex loop: maximise a concave lower bound of the sum rate, tighten the bound, and repeat."""

from typing import NamedTuple

import numpy as np

from netsim.toolkit import Floats, Ints, kernel
from policies.solvers.active import Active, objective, subset
from policies.solvers.auto import auto
from policies.solvers.subproblem import FINAL, ROUND, InnerSolver, log_objective
from policies.solvers.warm_start import best_start, warm_start

MAX_ROUNDS = 2000
_OFF_BELOW = 1e-6  # a link whose SINR is below this and falling is switched off


class Start(NamedTuple):
    """Where the loop begins."""

    coefficient: Floats  # (links,) D * alpha for the first round
    power_w: Floats  # (links,) positive and within the limits; it is left holding the first round's answer
    past_w: Floats  # (rows, all links) earlier slots' answers, which only speed up the second round


class Result(NamedTuple):
    """Where the loop ends."""

    link: Ints  # the links that are still on, as indices in the problem
    power_w: Floats
    rounds: int
    iterations: int  # of the inner solver, in all rounds
    converged: bool


@kernel
def successive_approximation(
    links: Active, start: Start, accuracy: float, solver: InnerSolver | None
) -> Result:
    """Lines 2 to 6 of Algorithm 2, and 4 to 10 of Algorithm 4. Infinite `accuracy` leaves one round.

    Compiled, it takes None for `solver`, which stands for `auto`. See `solve_slot` for the other solvers.
    """
    coefficient, power_w, past_w = start
    stop = FINAL if accuracy == np.inf else ROUND
    value, rounds, iterations, converged = -np.inf, 0, 0, True
    while True:
        if solver is None:  # the maximisation step
            steps, solved = auto(links, coefficient, power_w, stop)
        else:
            steps, solved = solver(links, coefficient, power_w, stop)
        rounds, iterations, converged = rounds + 1, iterations + steps, converged and solved
        sinr = np.empty(len(power_w))
        last, value = value, objective(links, power_w, sinr)
        if not value - last > accuracy or rounds == MAX_ROUNDS:
            return Result(links.link, power_w, rounds, iterations, converged and value - last <= accuracy)
        tightened = links.weight * sinr / (1 + sinr)  # the tightening step, (8)
        keep = _still_on(links.weight, sinr, coefficient, tightened)
        coefficient, power_w = tightened[keep], power_w[keep]
        if len(keep) < len(tightened):
            links = subset(links, keep)
        if rounds == 1 and len(past_w):
            current = log_objective(links, coefficient, power_w, np.empty(len(keep)))
            best_start(links, coefficient, past_w, power_w, current)


def solve_slot(
    links: Active, first_w: Floats, last_w: Floats, accuracy: float, solver: InnerSolver = auto
) -> tuple[Floats, Result]:
    """One slot of Algorithms 1 to 4: `warm_start`, then the loop. It also gives the first round's powers.

    Numba cannot cache a kernel that takes a function, and CVXPY cannot be compiled at all. So around any
    solver but the default, the same loop runs as plain Python.
    """
    coefficient, power_w = warm_start(links, first_w, last_w, accuracy < np.inf)
    start = Start(coefficient, power_w, last_w)
    if solver is auto:
        return power_w, successive_approximation(links, start, accuracy, None)
    uncompiled = getattr(successive_approximation, "py_func", successive_approximation)
    return power_w, uncompiled(links, start, accuracy, solver)


def high_sinr(links: Active) -> Result:
    """Algorithm 1, from whose answer other methods start. No link is switched off."""
    if not len(links.link):
        return Result(links.link, np.empty(0), 0, 0, True)
    return solve_slot(links, np.empty((0, 0)), np.empty((0, 0)), np.inf)[1]


@kernel
def _still_on(weight: Floats, sinr: Floats, coefficient: Floats, tightened: Floats) -> Ints:
    """All links but those whose SINR is negligible and still falling.

    If even the most valuable link has a SINR below 1, the threshold is lowered in proportion.
    """
    best, negligible = -1.0, 0.0
    for k in range(len(sinr)):
        if weight[k] * sinr[k] > best:
            best, negligible = weight[k] * sinr[k], _OFF_BELOW * min(1.0, sinr[k])
    return np.nonzero((sinr >= negligible) | (tightened >= coefficient * (1 - 1e-3)))[0]
