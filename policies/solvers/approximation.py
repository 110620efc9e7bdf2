"""The one convex loop: maximise a concave lower bound of the sum rate, tighten it, and repeat."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from netsim.toolkit import Floats, Ints, kernel
from policies.solvers.active import Active, objective, subset
from policies.solvers.auto import auto
from policies.solvers.subproblem import FINAL, ROUND, InnerSolver, log_objective
from policies.solvers.vectors import taken
from policies.solvers.warm_start import best_start, warm_start

MAX_ROUNDS = 2000
_OFF_BELOW = 1e-6  # a link whose alpha is below this and falling is switched off

_Function = TypeVar("_Function", bound=Callable[..., Any])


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


@cache
def loop(solver: InnerSolver) -> Callable[[Active, Start, float], Found]:
    """The loop around an inner solver. It is compiled, on its first call, if the solver is a kernel."""

    def successive(links: Active, start: Start, accuracy: float) -> Found:
        """Lines 2 to 6 of Algorithm 2, and 4 to 10 of Algorithm 4. Infinite `accuracy` leaves one round."""
        c, power_w, past_w = start
        stop = FINAL if accuracy == np.inf else ROUND
        value, rounds, iterations, converged = -np.inf, 0, 0, True
        while True:
            steps, solved = solver(links, c, power_w, stop)  # the maximisation step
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

    return _compiled_like(solver, successive)


@cache
def algorithm(solver: InnerSolver) -> Callable[[Active, Floats, Floats, float], tuple[Floats, Found]]:
    """One slot of Algorithms 1 to 4: `warm_start`, then the loop. It also gives the first round's powers."""
    successive = loop(solver)

    def slot(links: Active, first_w: Floats, last_w: Floats, accuracy: float) -> tuple[Floats, Found]:
        c, power_w = warm_start(links, first_w, last_w, accuracy < np.inf)
        return power_w, successive(links, Start(c, power_w, last_w), accuracy)

    return _compiled_like(solver, slot)


def _compiled_like(solver: InnerSolver, function: _Function) -> _Function:
    return kernel(function) if hasattr(solver, "py_func") else function


successive = loop(auto)


def high_sinr(links: Active) -> Found:
    """Algorithm 1, where other methods start. No link is switched off."""
    if not len(links.link):
        return Found(links.link, np.empty(0), 0, 0, True)
    return algorithm(auto)(links, np.empty((0, 0)), np.empty((0, 0)), np.inf)[1]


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
