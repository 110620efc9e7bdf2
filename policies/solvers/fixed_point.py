"""The fixed-point iteration of best responses, with momentum. A step costs O(ports²) in each band."""

from netsim.toolkit import Floats, kernel
from policies.solvers.active import Active, enforce_limits
from policies.solvers.response import FLOOR_W, empty_response, respond
from policies.solvers.subproblem import Stop, optimality_gap
from policies.solvers.vectors import assign


@kernel
def fixed_point(links: Active, coefficient: Floats, power_w: Floats, stop: Stop) -> tuple[int, bool]:
    """An inner solver: p = response * (response / last response) ** momentum, until the response is p.

    Plain best responses converge slowly where (16) is nearly flat, as it is when all powers rise together.
    Nesterov's momentum in log powers cures that. It restarts whenever it points downhill.
    """
    response, last_w = empty_response(links), power_w.copy()
    response_w, steps_uphill, enough = response.power_w, 0, stop.tolerance * coefficient.sum()
    for step in range(stop.steps):
        respond(links, coefficient, power_w, response)
        if optimality_gap(links, coefficient, power_w, response, stop.span) <= enough:
            assign(power_w, response_w)
            return step + 1, True
        uphill = 0.0
        for k in range(len(power_w)):
            now, new, old = power_w[k], response_w[k], last_w[k]
            uphill += coefficient[k] * (new - now) * (new - old) / ((new + now) * (new + old))
        steps_uphill = steps_uphill + 1 if uphill > 0.0 else 0
        momentum = steps_uphill / (steps_uphill + 2.0)
        for k in range(len(power_w)):
            # A Padé approximation of (new / old) ** momentum, which needs no logarithm and stays bounded.
            new, old = response_w[k], last_w[k]
            both, move = new + old, momentum * (new - old)
            power_w[k], last_w[k] = max(new * (both + move) / (both - move), FLOOR_W), new
        enforce_limits(links, power_w)
    assign(power_w, last_w)
    return stop.steps, False
