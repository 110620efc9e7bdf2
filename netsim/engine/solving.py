"""Policies outside a run: one problem put to one policy, or a policy for use inside another."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netsim import plugins
from netsim.arrays import Floats, frozen
from netsim.config.features import check_problem
from netsim.engine.simulation import PolicyLike
from netsim.model.policy import Allocation, Policy
from netsim.model.problem import Problem
from netsim.parts.policy import Controller

# The paper's policies stop at an absolute accuracy that suits backlogs of many packets.
_LARGEST_WEIGHT = 1000.0


@dataclass(frozen=True)
class Solution:
    """A policy's answer to one problem.

    Attributes
    ----------
    objective : float
        The sum of weight times rate, less the price of the power.
    upper_bound : float or None
        No answer has a higher objective. It is None unless the policy proves such a bound.
    converged : bool
        False if the policy said that its solver did not converge.
    solve_s : float
        The policy's wall time, without compiling.
    power_w, rate : ndarray of shape (links,)
        Each link's watts, and its packets a slot.
    """

    objective: float
    upper_bound: float | None
    converged: bool
    solve_s: float
    power_w: Floats = field(repr=False)
    rate: Floats = field(repr=False)


def solve(
    problem: Problem, policy: PolicyLike = "adaptive-sa", *, options: Mapping[str, Any] | None = None
) -> Solution:
    """Put one problem to a fresh policy, and check its answer as the engine does.

    The policy sees the weights scaled to a largest of 1,000 times `rate_scale`, and the price of power with
    them, so that their scale does not matter. A fresh policy has no warm start: inside a policy, use
    `make_policy`.

    Parameters
    ----------
    problem : Problem
        From `load_problem`, or from `Simulation.problem`.
    policy : str, class or Policy, default "adaptive-sa"
        A name, `file.py:Class`, a class or an object.
    options : dict, optional
        The keywords of the policy's constructor.

    Returns
    -------
    Solution
        It has these attributes:

        - `power_w` and `rate`, of shape (links,), in watts and in packets a slot.
        - `objective`, under the problem's own weights.
        - `upper_bound` on the objective, if the policy proves one, and otherwise None.
        - `converged`, which is false if the policy said that it stopped early.
        - `solve_s`, the seconds that the policy took.

    Examples
    --------
    Two links interfere so strongly that the heavier one should send alone:

    >>> import netsim
    >>> gain = [[1.0, 0.5], [0.5, 1.0]]
    >>> problem = netsim.load_problem(dict(gain=gain, weight=[2, 1], noise_w=0.01, max_link_power_w=1))
    >>> netsim.solve(problem, "portfolio").power_w.round(3)
    array([1., 0.])
    """
    largest = float(problem.weight.max()) / problem.network.rate_scale or 1.0
    weight, price = (values / largest * _LARGEST_WEIGHT for values in (problem.weight, problem.power_price))
    scaled = Problem(
        problem.network, weight, problem.flow, problem.queues, 0, problem.rng, frozen(price), problem.starts
    )
    fresh, name = plugins.create("policy", policy, options or {}), plugins.label("policy", policy)
    check_problem(problem, name, fresh)
    controller = Controller(fresh, name)
    sent, solve_s, info = controller.decide(scaled)
    power_w, rate = np.zeros((2, len(weight)))
    power_w[sent.link], rate[sent.link] = sent.power_w, sent.rate
    bound = (info or {}).get("upper_bound")
    return Solution(
        objective=float((problem.weight * rate).sum() - problem.power_price[problem.tx] @ power_w),
        upper_bound=None if bound is None else bound * largest / _LARGEST_WEIGHT,
        converged="converged" not in controller.warnings,
        solve_s=solve_s,
        power_w=power_w,
        rate=rate,
    )


def make_policy(name: PolicyLike, **options: Any) -> Policy:
    """Make a policy for use inside your own. Make it in your constructor, and call its `allocate`.

    Parameters
    ----------
    name : str, class or Policy
        A name, `file.py:Class`, a class or an object.
    **options
        The keywords of the policy's constructor.

    Returns
    -------
    Policy
        It keeps its state, such as a warm start, from call to call. It refuses a problem that it cannot
        honour.
    """
    return _Guarded(plugins.create("policy", name, options), plugins.label("policy", name))


class _Guarded(Policy):
    """Checks each problem against the policy's `refuses` and `needs`, as a run checks its scenario."""

    def __init__(self, policy: Policy, name: str) -> None:
        self._policy, self.__name__ = policy, name
        self.refuses, self.needs, self.honours = policy.refuses, policy.needs, policy.honours

    def allocate(self, problem: Problem) -> Allocation:
        if self.refuses or self.needs:
            check_problem(problem, self.__name__, self._policy, inner=True)
        return self._policy.allocate(problem)
