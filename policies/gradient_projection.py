"""Gradient Projection (Giannoulis, Tsoukatos and Tassiulas, 2006), which the paper tried and left out."""

from typing import Annotated

import numpy as np
from pydantic import Field, validate_call

from netsim import Allocation, Policy, Problem
from netsim.toolkit import Floats, Positive, kernel
from policies.solvers.active import Active, active, enforce_limits, unpack
from policies.solvers.approximation import high_sinr
from policies.solvers.response import FLOOR_W, empty_response, respond
from policies.solvers.vectors import assign


class GradientProjection(Policy):
    """One projected gradient step a slot on the high-SINR objective, in log powers.

    ln p[l] += step * (D[l] - p[l] * cost[l]) / max(D), with Best Response's cost of a watt. It too starts
    from the high-SINR solution. An idle link keeps its power for when it is next used.

    Parameters
    ----------
    step : float, default 1
        The length of the gradient step.
    """

    refuses = ("network.interference", "power_price")
    _tiny_powers_intended = True

    @validate_call
    def __init__(self, *, step: Annotated[Positive, Field(le=100)] = 1.0) -> None:
        self._step = step
        self._last_w: Floats | None = None

    def allocate(self, problem: Problem) -> Allocation:
        links = active(problem)
        if not len(links.link):
            return Allocation(np.zeros(len(problem.weight)))
        if self._last_w is None:
            self._last_w = problem.max_power_w.copy()
            self._last_w[links.link] = high_sinr(links).power_w
        power_w = self._last_w[links.link]
        _ascend(links, power_w, self._step / links.weight.max())
        self._last_w[links.link] = power_w
        return Allocation(unpack(problem, links.link, power_w))


@kernel
def _ascend(links: Active, power_w: Floats, step: float) -> None:
    """ln p += step * (D - p * cost), the slope of (16) at alpha = 1, and then back within the limits."""
    response = empty_response(links)
    enforce_limits(links, power_w)
    respond(links, links.weight, power_w, response)
    gradient = links.weight - power_w * response.cost
    assign(power_w, np.maximum(power_w * np.exp(step * gradient), FLOOR_W))
    for i in range(len(links.node_limit_w)):
        own = slice(links.first_link[i], links.first_link[i + 1])
        _project(power_w[own], links.limit_w[own], links.node_limit_w[i])
    enforce_limits(links, power_w)


@kernel
def _project(power_w: Floats, limit_w: Floats, budget_w: float) -> None:
    """Move one node's powers q to the point within the limits that is nearest in log powers.

    That is min(limit, p), where ln p = ln q - mu * p. Newton's method finds p, and bisection the
    Lagrange multiplier mu.
    """
    wanted_w, low, mu, high = power_w.copy(), 0.0, 0.0, np.inf
    for _ in range(200):
        total_w = 0.0
        for k in range(len(power_w)):
            drop = np.log1p(mu * wanted_w[k])  # mu * p, which solves drop * exp(drop) = mu * q
            for _ in range(6 if mu > 0.0 else 0):
                drop *= (1 + np.log(mu * wanted_w[k] / drop)) / (1 + drop)
            power_w[k] = min(wanted_w[k] * np.exp(-drop), limit_w[k])
            total_w += power_w[k]
        if (mu == 0.0 and total_w <= budget_w) or abs(total_w - budget_w) <= 1e-6 * budget_w:
            return
        low, high = (mu, high) if total_w > budget_w else (low, mu)
        mu = (low + high) / 2 if high < np.inf else 4 * mu + 1 / budget_w
