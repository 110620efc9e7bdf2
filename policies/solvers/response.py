"""Each link's best response to the others' interference prices, for Best Response and the inner solvers."""

from typing import NamedTuple

import numpy as np

from netsim.toolkit import Floats, kernel
from policies.solvers.active import Active, interference_cost, interference_plus_noise

FLOOR_W = 1e-100  # keeps log powers finite, and their squares and inverses in range


class Response(NamedTuple):
    """What `respond` finds at given powers."""

    interference_plus_noise_w: Floats  # (links,)
    cost: Floats  # (links,) of a watt: its interference cost plus the price of power
    multiplier: Floats  # (senders,) the Lagrange multiplier of each node limit
    power_w: Floats  # (links,) the best response


@kernel
def empty_response(links: Active) -> Response:
    count = len(links.link)
    return Response(np.empty(count), np.empty(count), np.empty(len(links.node_limit_w)), np.empty(count))


@kernel(allocates=False)
def respond(links: Active, coefficient: Floats, power_w: Floats, response: Response) -> None:
    """Section VII-B: p = min(limit, coefficient / (cost + multiplier)). The result goes into `response`.

    A link's interference price is its coefficient over its interference plus noise. The response maximises
    a lower bound of (16) that is tight at `power_w`, so it never lowers (16).
    """
    interference_plus_noise_w, cost, multiplier, new_w = response
    interference_plus_noise(links, power_w, interference_plus_noise_w)
    interference_price = new_w  # borrowed until the new powers are known
    for k in range(len(cost)):
        interference_price[k] = coefficient[k] / interference_plus_noise_w[k]
    interference_cost(links, interference_price, cost)
    for k in range(len(cost)):
        cost[k] += links.price[k]
        new_w[k] = max(min(links.limit_w[k], coefficient[k] / (cost[k] + 1e-300)), FLOOR_W)
    for i in range(len(multiplier)):
        multiplier[i], budget_w = 0.0, links.node_limit_w[i]
        if budget_w < np.inf:
            own = slice(links.first_link[i], links.first_link[i + 1])
            multiplier[i] = share_budget(
                coefficient[own], cost[own], links.limit_w[own], budget_w, new_w[own]
            )


@kernel(allocates=False)
def share_budget(
    coefficient: Floats, cost: Floats, limit_w: Floats, budget_w: float, power_w: Floats
) -> float:
    """The multiplier at which sum(min(limit, coefficient / (cost + multiplier))) meets one node's budget.

    It is found by Newton steps within a bracket. `power_w` comes in as the responses at a multiplier of 0,
    and leaves as those at the multiplier that is returned.
    """
    total_w, high = 0.0, 0.0
    for k in range(len(cost)):
        total_w, high = total_w + power_w[k], high + coefficient[k] / budget_w
    if total_w <= budget_w:
        return 0.0
    low, multiplier = 0.0, high
    for _ in range(200):
        total_w, slope = 0.0, 0.0
        for k in range(len(cost)):
            wanted_w = coefficient[k] / (cost[k] + multiplier)
            power_w[k] = max(min(limit_w[k], wanted_w), FLOOR_W)
            total_w += power_w[k]
            slope += wanted_w / (cost[k] + multiplier) if wanted_w <= limit_w[k] else 0.0
        if abs(total_w - budget_w) <= 1e-13 * budget_w:
            break
        low, high = (multiplier, high) if total_w > budget_w else (low, multiplier)
        multiplier += (total_w / budget_w - 1) * total_w / slope
        if not low < multiplier < high:
            multiplier = np.sqrt(low * high) if low > 0.0 else high / 16
    if total_w > budget_w:
        for k in range(len(cost)):
            power_w[k] *= budget_w / total_w
    return multiplier
