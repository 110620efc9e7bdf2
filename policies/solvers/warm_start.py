"""Earlier slots' solutions, as starts for this slot's problem: (25) to (30).

They are rows of powers over all of the network's links, judged by the gains and weights of the slot at hand.
"""

import numpy as np

from netsim.toolkit import Floats, kernel
from policies.solvers.active import Active, fit, loudest, objective
from policies.solvers.response import FLOOR_W
from policies.solvers.subproblem import log_objective
from policies.solvers.vectors import assign

_REVIVE_BELOW = 1e-3


@kernel
def warm_start(links: Active, first_w: Floats, last_w: Floats, tighten: bool) -> tuple[Floats, Floats]:
    """The first round's c and powers, from the first and the last round of earlier slots.

    Step 2 of Algorithm 3; or, with `tighten`, steps 2 and 3 of Algorithm 4.
    """
    if not len(first_w):  # Algorithms 1 and 2, and the first slot: alpha = 1, from full power
        return links.weight, loudest(links)
    c, start_w = _first_bound(links, last_w) if tighten else links.weight, np.empty(len(links.link))
    best_start(links, c, first_w, start_w, -np.inf)
    return c, start_w


@kernel
def _first_bound(links: Active, past_w: Floats) -> Floats:
    """Step 3 of Algorithm 4: c = D * alpha, with alpha from (8) at the row that has the highest (9).

    Read literally, that never brings back a link that was off there, as its alpha stays near 0. It gets 1.
    """
    count = len(links.link)
    c, power_w, sinr, best = np.empty(count), np.empty(count), np.empty(count), -np.inf
    for row in range(len(past_w)):
        for k in range(count):
            power_w[k] = past_w[row, links.link[k]]
        value = objective(links, power_w, sinr)
        if value > best or row == 0:
            best = value
            for k in range(count):
                alpha = sinr[k] / (1 + sinr[k])
                c[k] = links.weight[k] * (1.0 if alpha < _REVIVE_BELOW else alpha)
    return c


@kernel
def best_start(links: Active, c: Floats, past_w: Floats, start_w: Floats, best: float) -> None:
    """(27) and (30): put into `start_w` the row with the highest (16), unless `best` is as high."""
    power_w, noisy_w = np.empty(len(c)), np.empty(len(c))
    for row in range(len(past_w)):
        for k in range(len(c)):
            power_w[k] = max(past_w[row, links.link[k]], FLOOR_W)
        value = log_objective(links, c, power_w, noisy_w)
        if value > best or best == -np.inf:
            best = value
            assign(start_w, power_w)
    fit(links, start_w)  # under a price, the limits change from slot to slot
