"""The paper's Algorithms 1 to 4: one loop, with a choice of start and of whether to tighten the bound."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, validate_call

from netsim import Allocation, Policy, Problem
from netsim.toolkit import Count, Positive
from policies.solvers.approximation import SlotResult, solve_slot
from policies.solvers.auto import auto
from policies.solvers.conic import conic
from policies.solvers.fixed_point import fixed_point
from policies.solvers.newton import newton
from policies.solvers.quasi_newton import quasi_newton
from policies.solvers.subproblem import InnerSolver

Window = Annotated[Count, Field(le=1000)]
Solver = Literal["auto", "newton", "fixed-point", "quasi-newton", "cvxpy"]
SOLVERS: dict[Solver, InnerSolver] = {
    "auto": auto,
    "newton": newton,
    "fixed-point": fixed_point,
    "quasi-newton": quasi_newton,
    "cvxpy": conic,
}


class ConvexPolicy(Policy):
    """What the four algorithms share.

    Parameters
    ----------
    solver : {"auto", "newton", "fixed-point", "quasi-newton", "cvxpy"}
        The method for the convex problem of each round.
    window : int
        So many past solutions are kept as starting points. With 0, every slot starts from full power.
    accuracy : float
        A round that gains this much or less is the last, so infinity leaves one round. The paper counts in
        packets, so this weight times a rate is in units of `rate_scale` squared.
    """

    refuses = ("network.interference",)
    _tiny_powers_intended = True

    def __init__(self, solver: Solver, window: int = 0, accuracy: float = np.inf) -> None:
        self._solver, self._window, self._accuracy, self._solved = solver, window, accuracy, 0
        self._first_w = self._last_w = np.empty((0, 0))  # each slot's first and last round, over all links

    def allocate(self, problem: Problem) -> Allocation:
        first_w, last_w = self._first_w[: self._solved], self._last_w[: self._solved]
        result = solve_slot(problem, first_w, last_w, self._accuracy, SOLVERS[self._solver])
        if self._window and result.rounds:
            self._remember(result)
        info = {"converged": result.converged, "rounds": result.rounds, "iterations": result.iterations}
        return Allocation(result.power_w, info=info)

    def _remember(self, result: SlotResult) -> None:
        if not self._solved:
            self._first_w, self._last_w = np.zeros((2, self._window, len(result.power_w)))
        row, self._solved = self._solved % self._window, self._solved + 1
        self._first_w[row], self._last_w[row] = result.first_round_w, result.power_w


class BatchHighSinr(ConvexPolicy):
    """Algorithm 1: maximise the sum of weight times ln(SINR), afresh in every slot.

    Parameters
    ----------
    solver : {"auto", "newton", "fixed-point", "quasi-newton", "cvxpy"}, default "auto"
        The method for the convex problem.
    """

    @validate_call
    def __init__(self, *, solver: Solver = "auto") -> None:
        super().__init__(solver)


class BatchSA(ConvexPolicy):
    """Algorithm 2: successive approximation, from the high-SINR solution in every slot.

    Parameters
    ----------
    accuracy : float, default 0.1
        A round that raises the objective by this much or less, in units of `rate_scale` squared, is the last.
    solver : {"auto", "newton", "fixed-point", "quasi-newton", "cvxpy"}, default "auto"
        The method for the convex problem of each round.
    """

    @validate_call
    def __init__(self, *, accuracy: Positive = 0.1, solver: Solver = "auto") -> None:
        super().__init__(solver, accuracy=accuracy)


class AdaptiveHighSinr(ConvexPolicy):
    """Algorithm 3: the high-SINR solution, from the best recent one.

    Parameters
    ----------
    window : int, default 5
        The number of past slots whose solutions are tried as the starting point.
    solver : {"auto", "newton", "fixed-point", "quasi-newton", "cvxpy"}, default "auto"
        The method for the convex problem.
    """

    @validate_call
    def __init__(self, *, window: Window = 5, solver: Solver = "auto") -> None:
        super().__init__(solver, window=window)


class AdaptiveSA(ConvexPolicy):
    """Algorithm 4: successive approximation, from the best recent solution.

    Parameters
    ----------
    window : int, default 5
        The number of past slots whose solutions are tried as the starting point.
    accuracy : float, default 0.1
        A round that raises the objective by this much or less, in units of `rate_scale` squared, is the last.
    solver : {"auto", "newton", "fixed-point", "quasi-newton", "cvxpy"}, default "auto"
        The method for the convex problem of each round.
    """

    @validate_call
    def __init__(self, *, window: Window = 5, accuracy: Positive = 0.1, solver: Solver = "auto") -> None:
        super().__init__(solver, window=window, accuracy=accuracy)
