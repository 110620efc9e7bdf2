"""The convex subproblem, (16) and (17), and what all inner solvers share.

Less a constant, (16) is sum(coefficient * ln(sinr) - price * p), where a link's coefficient is its weight D
times the paper's alpha. It is concave in ln(p). (17) holds the power limits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netsim.toolkit import Floats, kernel
from policies.solvers.active import Active, enforce_limits, interference_plus_noise
from policies.solvers.response import FLOOR_W, Response

AT_LIMIT = 1 - 1e-9  # a power above this share of a limit counts as meeting it


class Stop(NamedTuple):
    """Stop once `optimality_gap` is at most tolerance * sum(coefficient), or else fail after `steps`."""

    tolerance: float
    span: float  # the tolerance is proven against all log powers that differ by no more than this
    steps: int


FINAL = Stop(1e-6, 120.0, 100_000)  # for an answer: no optimum lies further off than this span
ROUND = Stop(1e-4, 1.0, 100_000)  # for one round of many

# solver(links, coefficient, power_w, stop) maximises (16) in place, from positive powers that meet (17).
# It returns its count of steps, and whether it converged. It may be a kernel or plain Python.
InnerSolver = Callable[[Active, Floats, Floats, Stop], tuple[int, bool]]


@kernel(allocates=False)
def log_objective(links: Active, coefficient: Floats, power_w: Floats, scratch: Floats) -> float:
    """(16), which is also (26) and (29). `scratch` is overwritten."""
    interference_plus_noise(links, power_w, scratch)
    return log_objective_given(coefficient, links.price, power_w, scratch)


@kernel(allocates=False)
def log_objective_given(
    coefficient: Floats, price: Floats, power_w: Floats, interference_plus_noise_w: Floats
) -> float:
    """(16), where the interference is already known."""
    value = 0.0
    for k in range(len(power_w)):
        value += coefficient[k] * np.log(power_w[k] / interference_plus_noise_w[k]) - price[k] * power_w[k]
    return value


@kernel(allocates=False)
def optimality_gap(
    links: Active, coefficient: Floats, power_w: Floats, response: Response, span: float
) -> float:
    """A bound on what (16) can still gain with log powers within `span` of these.

    The Lagrangian is concave in log powers, so it lies under its tangent, whose slope is
    coefficient - p * (cost + multiplier). Within its limit a log power can rise by limit / p - 1 at most.
    """
    gap = 0.0
    for i in range(len(response.multiplier)):
        sent_w, multiplier = 0.0, response.multiplier[i]
        for k in range(np.uint64(links.first_link[i]), np.uint64(links.first_link[i + 1])):
            slope = coefficient[k] - power_w[k] * (response.cost[k] + multiplier)
            gap += max(slope * min(span, links.limit_w[k] / power_w[k] - 1), -slope * span)
            sent_w += power_w[k]
        if multiplier > 0.0:
            gap += multiplier * (links.node_limit_w[i] - sent_w)
    return gap


@kernel(allocates=False)
def take_step(links: Active, power_w: Floats, direction: Floats, length: float, out: Floats) -> None:
    """Step 3g of Algorithm 3: ln(out) = ln(p) + length * direction, brought within the limits."""
    for k in range(len(out)):
        out[k] = max(power_w[k] * np.exp(length * direction[k]), FLOOR_W)
    enforce_limits(links, out)
