"""The BFGS variant that the paper's section VI suggests: with limited memory, and with bounds."""

from typing import NamedTuple

import numpy as np

from netsim.toolkit import Floats, Ints, kernel
from policies.solvers.active import Active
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

_MEMORY = 8  # steps
_MAX_MOVE = 30.0  # of one log power in one step


class _Point(NamedTuple):
    """The Lagrangian of (16) at some powers."""

    power_w: Floats
    gradient: Floats  # coefficient - p * (cost + multiplier), in log powers
    preconditioner: Floats  # a first guess at the inverse Hessian's diagonal; 0 for a link held at its limit
    binding: Floats  # (senders,) above 0 where the node limit binds, so that the node must keep its total


class _History(NamedTuple):
    """The last steps, each in the row of its number modulo the rows."""

    move: Floats  # (steps, links), in log powers
    gradient_drop: Floats  # (steps, links)


@kernel
def quasi_newton(links: Active, coefficient: Floats, power_w: Floats, stop: Stop) -> tuple[int, bool]:
    """An inner solver: a best response, which finds the limits that bind, then an L-BFGS step within them.

    The step is halved until (16) rises. If it will not, the history is dropped and the response alone stands.
    """
    count = len(power_w)
    response, trial_w, scratch = empty_response(links), np.empty(count), np.empty(count)
    history, stored = _History(np.empty((_MEMORY, count)), np.empty((_MEMORY, count))), 0
    respond(links, coefficient, power_w, response)
    last, scale = _point(links, coefficient, power_w, response), coefficient.sum()
    for step in range(stop.steps):
        assign(power_w, response.power_w)
        respond(links, coefficient, power_w, response)
        if optimality_gap(links, coefficient, power_w, response, stop.span) <= stop.tolerance * scale:
            return step + 1, True
        point = _point(links, coefficient, power_w, response)
        stored, last = _store_step(history, stored, last, point), point
        direction = _direction(links.first_link, point, history, stored)
        length = min(1.0, _MAX_MOVE / np.abs(direction).max())
        before = log_objective_given(coefficient, links.price, power_w, response.interference_plus_noise_w)
        for _ in range(8):
            take_step(links, power_w, direction, length, trial_w)
            if log_objective(links, coefficient, trial_w, scratch) >= before - 1e-14 * (abs(before) + scale):
                assign(power_w, trial_w)
                respond(links, coefficient, power_w, response)
                break
            length /= 2
        else:
            stored = 0
    return stop.steps, False


@kernel
def _point(links: Active, coefficient: Floats, power_w: Floats, response: Response) -> _Point:
    gradient, preconditioner = np.zeros(len(power_w)), np.zeros(len(power_w))
    binding = np.empty(len(response.multiplier))
    for i in range(len(binding)):
        sent_w = 0.0
        for k in range(links.first_link[i], links.first_link[i + 1]):
            paid = power_w[k] * (response.cost[k] + response.multiplier[i])
            held_at_limit = paid <= coefficient[k] and power_w[k] >= links.limit_w[k] * AT_LIMIT
            if not held_at_limit:
                gradient[k], preconditioner[k] = coefficient[k] - paid, 1 / max(paid, coefficient[k])
            sent_w += power_w[k]
        binding[i] = response.multiplier[i] if sent_w >= links.node_limit_w[i] * AT_LIMIT else 0.0
    return _Point(power_w.copy(), gradient, preconditioner, binding)


@kernel(allocates=False)
def _store_step(history: _History, stored: int, last: _Point, point: _Point) -> int:
    """Add the step from `last` to `point`, and return the count of steps that are now stored.

    The history is void, and the count 0, once a link has met or left its limit.
    """
    move, drop = history.move[stored % _MEMORY], history.gradient_drop[stored % _MEMORY]
    for k in range(len(move)):
        if (point.preconditioner[k] == 0.0) != (last.preconditioner[k] == 0.0):
            return 0
        move[k], drop[k] = np.log(point.power_w[k] / last.power_w[k]), last.gradient[k] - point.gradient[k]
    return stored + 1 if dot(move, drop) > 0.0 else 0


@kernel
def _direction(first_link: Ints, point: _Point, history: _History, stored: int) -> Floats:
    """BFGS's inverse Hessian times the gradient, by the two-loop recursion over moves s and gradient drops y.

    Newest first: a = s.q / s.y and q -= a * y. Then q is preconditioned. Oldest first:
    q += (a - y.q / s.y) * s.
    """
    q, a, oldest = point.gradient.copy(), np.empty(_MEMORY), max(stored - _MEMORY, 0)
    for n in range(stored - 1, oldest - 1, -1):
        s, y = history.move[n % _MEMORY], history.gradient_drop[n % _MEMORY]
        a[n % _MEMORY] = dot(s, q) / dot(s, y)
        q -= a[n % _MEMORY] * y
    q *= point.preconditioner
    _keep_totals(first_link, point, q)
    for n in range(oldest, stored):
        s, y = history.move[n % _MEMORY], history.gradient_drop[n % _MEMORY]
        q += (a[n % _MEMORY] - dot(y, q) / dot(s, y)) * s
    _keep_totals(first_link, point, q)
    return q


@kernel(allocates=False)
def _keep_totals(first_link: Ints, point: _Point, direction: Floats) -> None:
    """Project a direction so that sum(p * direction) = 0 over the links of each node whose limit binds."""
    for i in range(len(point.binding)):
        along, norm = 0.0, 0.0
        for k in range(first_link[i], first_link[i + 1]):
            along += point.power_w[k] * direction[k]
            norm += point.power_w[k] * point.preconditioner[k] * point.power_w[k]
        if point.binding[i] > 0.0 and norm > 0.0:
            for k in range(first_link[i], first_link[i + 1]):
                direction[k] -= along / norm * point.preconditioner[k] * point.power_w[k]
