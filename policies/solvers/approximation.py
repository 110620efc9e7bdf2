"""The one convex loop: maximise a concave lower bound of the sum rate, tighten the bound, and repeat."""

from typing import NamedTuple

import numpy as np

from netsim import Problem
from netsim.toolkit import Floats, Ints, kernel
from policies.solvers.active import Active, SlotInput, full_power, objective, pack, slot_input, subset
from policies.solvers.auto import auto
from policies.solvers.numbered import NUMBERS, numbered_solver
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


class SlotResult(NamedTuple):
    """One slot's answer. Its powers are over all of the problem's links."""

    power_w: Floats
    first_round_w: Floats
    rounds: int  # 0 if no link has weight
    iterations: int
    converged: bool


@kernel
def successive_approximation(
    links: Active, start: Start, accuracy: float, number: int | None, uncompiled: InnerSolver | None
) -> Result:
    """Lines 2 to 6 of Algorithm 2, and 4 to 10 of Algorithm 4. Infinite `accuracy` leaves one round.

    The inner solver is `auto`, unless `solve_slot` gives another, by its `number` or as an `uncompiled`
    function. Numba leaves out a branch whose argument is None, so it compiles only the solvers in use.
    """
    coefficient, power_w, past_w = start
    if not len(power_w):
        return Result(links.link, power_w, 0, 0, True)
    stop = FINAL if accuracy == np.inf else ROUND
    value, rounds, iterations, converged = -np.inf, 0, 0, True
    while True:
        if uncompiled is not None:  # the maximisation step
            steps, solved = uncompiled(links, coefficient, power_w, stop)
        elif number is not None:
            steps, solved = numbered_solver(number, links, coefficient, power_w, stop)
        else:
            steps, solved = auto(links, coefficient, power_w, stop)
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
    problem: Problem, first_w: Floats, last_w: Floats, accuracy: float, solver: InnerSolver
) -> SlotResult:
    """One slot of Algorithms 1 to 4: pack the links, `warm_start`, and then the loop.

    Numba cannot cache a kernel that takes a function, so a compiled solver is passed by its number. Around
    any other, such as CVXPY, the same loop runs as plain Python.
    """
    if solver in NUMBERS:
        return _compiled_slot(slot_input(problem), first_w, last_w, accuracy, NUMBERS[solver])
    links = pack(slot_input(problem), accuracy < np.inf)
    start = Start(*warm_start(links, first_w, last_w, accuracy < np.inf), last_w)
    plain_loop = getattr(successive_approximation, "py_func", successive_approximation)
    result = plain_loop(links, start, accuracy, None, solver)
    return _over_all_links(len(problem.weight), links.link, start.power_w, result)


@kernel
def _compiled_slot(
    given: SlotInput, first_w: Floats, last_w: Floats, accuracy: float, number: int | None
) -> SlotResult:
    """The same steps in one call. Handing packed links to and from Python takes as long as a round."""
    links = pack(given, accuracy < np.inf)
    coefficient, power_w = warm_start(links, first_w, last_w, accuracy < np.inf)
    result = successive_approximation(links, Start(coefficient, power_w, last_w), accuracy, number, None)
    return _over_all_links(len(given.weight), links.link, power_w, result)


@kernel
def _over_all_links(count: int, first_round_link: Ints, first_round_w: Floats, result: Result) -> SlotResult:
    first_w, last_w = np.zeros(count), np.zeros(count)
    for n, k in enumerate(first_round_link):
        first_w[k] = first_round_w[n]
    for n, k in enumerate(result.link):
        last_w[k] = result.power_w[n]
    return SlotResult(last_w, first_w, result.rounds, result.iterations, result.converged)


def high_sinr(links: Active) -> Result:
    """Algorithm 1, from whose answer other methods start. No link is switched off."""
    start = Start(links.weight, full_power(links), np.empty((0, 0)))
    return successive_approximation(links, start, np.inf, None, None)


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
