"""Best Response (Giannoulis, Tsoukatos and Tassiulas, 2006), as the paper's section VII-B states it."""

import numpy as np

from netsim import Allocation, Policy, Problem
from netsim.toolkit import Floats, kernel
from policies.solvers.active import Active, active, unpack
from policies.solvers.approximation import high_sinr
from policies.solvers.response import empty_response, respond


class BestResponse(Policy):
    """One best response a slot to the last slot's weights and prices, from the high-SINR solution.

    p[l](t) = min(limit, D[l](t-1) / sum over k != l of price[k](t-1) * G[l, k] / spreading_gain), where D is
    the weight, G is `problem.link_gain()`, and price[k] = D[k] / (interference + noise). The multiplier of
    the sender's node limit and the price of power add to the sum.
    """

    refuses = ("network.interference",)
    _tiny_powers_intended = True

    def __init__(self) -> None:
        self._next_w: Floats | None = None

    def allocate(self, problem: Problem) -> Allocation:
        links, converged = active(problem), True
        if self._next_w is not None:
            power_w = self._next_w
        elif len(links.link):
            result = high_sinr(links)
            power_w, converged = unpack(problem, links.link, result.power_w), result.converged
        else:
            return Allocation(np.zeros(len(problem.weight)), info={"converged": True})
        self._next_w = unpack(problem, links.link, _best_response(links, power_w[links.link]))
        return Allocation(power_w, info={"converged": converged})


@kernel
def _best_response(links: Active, power_w: Floats) -> Floats:
    response = empty_response(links)
    respond(links, links.weight, power_w, response)
    return response.power_w
