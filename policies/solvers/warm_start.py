"""Earlier slots' solutions, as starting points for this slot's problem: (25) to (30).

They are rows of powers over all of the network's links, judged by the gains and weights of the slot at hand.
"""

import numpy as np

from netsim.toolkit import Floats, kernel
from policies.solvers.active import Active, enforce_limits, full_power, objective
from policies.solvers.response import FLOOR_W
from policies.solvers.subproblem import log_objective
from policies.solvers.vectors import assign

_RESET_BELOW = 1e-3  # a link whose alpha is below this starts again from an alpha of 1


@kernel
def warm_start(links: Active, first_w: Floats, last_w: Floats, tighten: bool) -> tuple[Floats, Floats]:
    """The first round's coefficients and powers, from the first and the last round of earlier slots.

    This is step 2 of Algorithm 3; or, with `tighten`, steps 2 and 3 of Algorithm 4.
    """
    if not len(first_w):  # Algorithms 1 and 2, and the first slot: alpha = 1, from full power
        return links.weight, full_power(links)
    coefficient = _first_coefficients(links, last_w) if tighten else links.weight
    start_w = np.empty(len(links.link))
    best_start(links, coefficient, first_w, start_w, -np.inf)
    return coefficient, start_w


@kernel
def _first_coefficients(links: Active, past_w: Floats) -> Floats:
    """Step 3 of Algorithm 4: D * alpha, with alpha from (8) at the row that has the highest (9).

    Read literally, that never brings back a link that was off in that row, as its alpha stays near 0.
    So such a link gets an alpha of 1.
    """
    count = len(links.link)
    coefficient, power_w, sinr, best = np.empty(count), np.empty(count), np.empty(count), -np.inf
    for row in range(len(past_w)):
        for k in range(count):
            power_w[k] = past_w[row, links.link[k]]
        value = objective(links, power_w, sinr)
        if value > best or row == 0:
            best = value
            for k in range(count):
                alpha = sinr[k] / (1 + sinr[k])
                coefficient[k] = links.weight[k] * (1.0 if alpha < _RESET_BELOW else alpha)
    return coefficient


@kernel
def best_start(links: Active, coefficient: Floats, past_w: Floats, start_w: Floats, best: float) -> None:
    """(27) and (30): put into `start_w` the row with the highest (16), unless `best` is as high."""
    power_w, scratch = np.empty(len(start_w)), np.empty(len(start_w))
    for row in range(len(past_w)):
        for k in range(len(start_w)):
            power_w[k] = max(past_w[row, links.link[k]], FLOOR_W)
        value = log_objective(links, coefficient, power_w, scratch)
        if value > best or best == -np.inf:
            best = value
            assign(start_w, power_w)
    enforce_limits(links, start_w)  # under a price, the limits change from slot to slot
