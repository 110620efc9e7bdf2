"""The one convex loop: maximise a concave lower bound of the sum rate, tighten it, and repeat."""

from typing import NamedTuple

import numpy as np

from netsim.toolkit import Floats, Ints, kernel
from policies.solvers.active import Active, objective, subset
from policies.solvers.auto import auto
from policies.solvers.subproblem import FINAL, ROUND, InnerSolver, log_objective
from policies.solvers.vectors import taken
from policies.solvers.warm_start import best_start, warm_start

MAX_ROUNDS = 2000
_OFF_BELOW = 1e-6  # a link whose alpha is below this and falling is switched off


class Start(NamedTuple):
    c: Floats  # (links,) D * alpha for the first round
    power_w: Floats  # (links,) positive and within the limits; it is left holding the first round's answer
    past_w: Floats  # (rows, all links) earlier slots' answers, which only speed up the second round


class Found(NamedTuple):
    link: Ints  # those that are still on
    power_w: Floats
    rounds: int
    iterations: int
    converged: bool


@kernel
def successive(links: Active, start: Start, accuracy: float, solver: InnerSolver | None) -> Found:
    """Lines 2 to 6 of Algorithm 2, and 4 to 10 of Algorithm 4. Infinite `accuracy` leaves one round.

    Compiled, it takes None for `solver`, which stands for `auto`. See `algorithm` for the other solvers.
    """
    c, power_w, past_w = start
    stop = FINAL if accuracy == np.inf else ROUND
    value, rounds, iterations, converged = -np.inf, 0, 0, True
    while True:
        if solver is None:  # the maximisation step
            steps, solved = auto(links, c, power_w, stop)
        else:
            steps, solved = solver(links, c, power_w, stop)
        rounds, iterations, converged = rounds + 1, iterations + steps, converged and solved
        sinr = np.empty(len(c))
        last, value = value, objective(links, power_w, sinr)
        if not value - last > accuracy or rounds == MAX_ROUNDS:
            return Found(links.link, power_w, rounds, iterations, converged and value - last <= accuracy)
        tight = _tightened(links, sinr)  # the tightening step
        keep = _still_on(links, sinr, c, tight)
        c, power_w = taken(tight, keep), taken(power_w, keep)
        if len(keep) < len(tight):
            links = subset(links, keep)
        if rounds == 1 and len(past_w):
            best_start(links, c, past_w, power_w, log_objective(links, c, power_w, np.empty(len(c))))


def algorithm(
    links: Active, first_w: Floats, last_w: Floats, accuracy: float, solver: InnerSolver = auto
) -> tuple[Floats, Found]:
    """One slot of Algorithms 1 to 4: `warm_start`, then the loop. It also gives the first round's powers.

    Numba cannot cache a kernel that takes a function, and CVXPY cannot be compiled at all. So around any
    solver but the default, the same loop runs as plain Python.
    """
    c, power_w = warm_start(links, first_w, last_w, accuracy < np.inf)
    start = Start(c, power_w, last_w)
    if solver is auto:
        return power_w, successive(links, start, accuracy, None)
    return power_w, getattr(successive, "py_func", successive)(links, start, accuracy, solver)


def high_sinr(links: Active) -> Found:
    """Algorithm 1, where other methods start. No link is switched off."""
    if not len(links.link):
        return Found(links.link, np.empty(0), 0, 0, True)
    return algorithm(links, np.empty((0, 0)), np.empty((0, 0)), np.inf)[1]


@kernel
def _tightened(links: Active, sinr: Floats) -> Floats:
    """(8): c = D * alpha, with alpha = sinr / (1 + sinr)."""
    c = np.empty(len(sinr))
    for k in range(len(c)):
        c[k] = links.weight[k] * sinr[k] / (1 + sinr[k])
    return c


@kernel
def _still_on(links: Active, sinr: Floats, c: Floats, tight: Floats) -> Ints:
    """All links but those that are faint and still fading. Where every SINR is tiny, faint is fainter."""
    best, faint = -1.0, 0.0
    for k in range(len(c)):
        if links.weight[k] * sinr[k] > best:
            best, faint = links.weight[k] * sinr[k], _OFF_BELOW * min(1.0, sinr[k])
    keep, count = np.zeros(len(c), np.int64), 0
    for k in range(len(c)):
        if sinr[k] >= faint or tight[k] >= c[k] * (1 - 1e-3):
            keep[count], count = k, count + 1
    return keep[:count]
