"""Step 3 of Algorithm 3: Newton's method in log powers, with projection in place of the barrier (24).

Conjugate gradients find each direction from products with the Hessian, so the Hessian is never formed.
"""

from typing import NamedTuple

import numpy as np

from netsim.toolkit import Floats, Ints, interference, kernel
from policies.solvers.active import Active, interference_cost
from policies.solvers.response import Response, empty_response, respond
from policies.solvers.subproblem import (
    AT_LIMIT,
    Stop,
    log_objective,
    log_objective_given,
    optimality_gap,
    take_step,
)
from policies.solvers.vectors import assign, dot

_MAX_STEPS = 200
_MAX_MOVE = 30.0  # of one log power in one step


class _QuadraticModel(NamedTuple):
    """The Lagrangian near p: its gradient, and its negated Hessian diag(diagonal) - P G diag(curvature) G' P.

    P is diag(p), and G holds the gains between different links.
    """

    power_w: Floats
    gradient: Floats  # coefficient - p * (cost + multiplier)
    diagonal: Floats  # p * (cost + multiplier), plus the damping
    curvature: Floats  # coefficient / (interference + noise)²
    preconditioner: Floats  # 1 / diagonal; 0 for a link that is held at its limit
    headroom: Floats  # ln(limit / p)
    binding: Floats  # (senders,) above 0 where the node limit binds, so that the node must keep its total


@kernel
def newton(links: Active, coefficient: Floats, power_w: Floats, stop: Stop) -> tuple[int, bool]:
    """An inner solver. The comments give the steps of Algorithm 3.

    Each step opens with best responses, which always gain, cross any number of decades and find the limits
    that bind. The Newton step then moves along the flat directions, where best responses are slow.
    """
    response, trial_w, scratch = empty_response(links), np.empty(len(power_w)), np.empty(len(power_w))
    trust_radius, scale, steps = 4.0, coefficient.sum(), min(stop.steps, _MAX_STEPS)
    enough = stop.tolerance * scale
    for step in range(steps):
        for _ in range(2):
            respond(links, coefficient, power_w, response)
            assign(power_w, response.power_w)
        respond(links, coefficient, power_w, response)
        gap = optimality_gap(links, coefficient, power_w, response, stop.span)
        if gap <= enough:  # 3h
            return step + 1, True

        model = _quadratic_model(links, coefficient, power_w, response, trust_radius)  # 3c
        precision = min(0.1, max(np.sqrt(gap / (stop.span * scale)), 0.1 * enough / gap))
        direction = _direction(links, model, precision)  # 3d

        length = 1.0  # 3e, a backtracking line search
        for move in direction:
            length = min(length, _MAX_MOVE / abs(move))
        before = log_objective_given(coefficient, links.price, power_w, response.interference_plus_noise_w)
        slope, rounding = dot(model.gradient, direction), 1e-14 * (abs(before) + scale)
        for attempt in range(8):
            take_step(links, power_w, direction, length, trial_w)
            if (
                log_objective(links, coefficient, trial_w, scratch)
                >= before + 0.01 * length * slope - rounding
            ):
                assign(power_w, trial_w)  # 3g
                trust_radius = (
                    min(2 * trust_radius, _MAX_MOVE) if attempt == 0 else max(trust_radius / 2, 0.5)
                )
                break
            length /= 3
        else:
            trust_radius = max(trust_radius / 8, 0.01)
    return steps, False


@kernel
def _quadratic_model(
    links: Active, coefficient: Floats, power_w: Floats, response: Response, trust_radius: float
) -> _QuadraticModel:
    """The damping, |gradient| / trust_radius, keeps a move to about that radius where the Hessian is 0."""
    count = len(power_w)
    gradient, diagonal, curvature = np.empty(count), np.empty(count), np.empty(count)
    preconditioner, headroom, binding = np.empty(count), np.empty(count), np.empty(len(response.multiplier))
    for i in range(len(binding)):
        sent_w, multiplier = 0.0, response.multiplier[i]
        for k in range(links.first_link[i], links.first_link[i + 1]):
            own_w, limit_w = power_w[k], links.limit_w[k]
            paid = own_w * (response.cost[k] + multiplier)
            gradient[k] = slope = coefficient[k] - paid
            diagonal[k] = damped = paid + abs(slope) / trust_radius + 1e-13 * coefficient[k]
            curvature[k] = coefficient[k] / response.interference_plus_noise_w[k] ** 2
            headroom[k] = np.log(limit_w / own_w)
            preconditioner[k] = 0.0 if slope >= 0.0 and own_w >= limit_w * AT_LIMIT else 1 / damped
            sent_w += own_w
        binding[i] = multiplier if sent_w >= links.node_limit_w[i] * AT_LIMIT else 0.0
    return _QuadraticModel(power_w, gradient, diagonal, curvature, preconditioner, headroom, binding)


@kernel
def _direction(links: Active, model: _QuadraticModel, precision: float) -> Floats:
    """Solve H direction = gradient by conjugate gradients, on the links that are free to move.

    A link that meets its limit on the way is held there, and the iteration starts over on the rest.
    """
    count, residual = len(model.gradient), model.gradient.copy()
    direction, search, scaled, product = np.zeros(count), np.zeros(count), np.empty(count), np.empty(count)
    norm, target = np.inf, -1.0
    for _ in range(20 + 4 * len(model.binding)):
        last_norm, norm = norm, _precondition(links.first_link, model, residual, scaled)
        target = precision * precision * norm if target < 0.0 else target
        if norm <= target:
            break
        for k in range(count):
            search[k] = scaled[k] + norm / last_norm * search[k]
        _times_hessian(links, model, search, scaled, product)
        curvature = dot(search, product)
        if not curvature > 0.0:
            break
        length, blocked = norm / curvature, -1
        for k in range(count):
            headroom, speed = model.headroom[k] - direction[k], search[k]
            if length * speed > headroom and speed > 0.0:
                length, blocked = max(headroom, 0.0) / speed, k
        for k in range(count):
            direction[k] += length * search[k]
            residual[k] -= length * product[k]
        if blocked >= 0:
            model.preconditioner[blocked], norm = 0.0, np.inf
    return direction


@kernel(allocates=False)
def _times_hessian(links: Active, model: _QuadraticModel, x: Floats, scratch: Floats, out: Floats) -> None:
    """out = diagonal * x - P G diag(curvature) G' P x."""
    for k in range(len(x)):
        scratch[k] = model.power_w[k] * x[k]
    interference(links.ports, links.own_gain, scratch, out, links.scratch)
    for k in range(len(x)):
        scratch[k] = model.curvature[k] * out[k]
    interference_cost(links, scratch, out)
    for k in range(len(x)):
        out[k] = model.diagonal[k] * x[k] - model.power_w[k] * out[k]


@kernel(allocates=False)
def _precondition(first_link: Ints, model: _QuadraticModel, residual: Floats, scaled: Floats) -> float:
    """scaled = preconditioner * residual, projected so that each node at its limit keeps its total.

    Returns residual . scaled.
    """
    for i in range(len(model.binding)):
        if model.binding[i] > 0.0:
            own, along, norm = range(first_link[i], first_link[i + 1]), 0.0, 0.0
            for k in own:
                share = model.power_w[k] * model.preconditioner[k]
                along, norm = along + share * residual[k], norm + share * model.power_w[k]
            if norm > 0.0:
                for k in own:
                    residual[k] -= along / norm * model.power_w[k]
    for k in range(len(residual)):
        scaled[k] = model.preconditioner[k] * residual[k]
    return dot(residual, scaled)
