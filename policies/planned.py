"""Back-pressure along planned routes, for networks in which the queues alone would take too long to fill."""

from typing import Any

import numpy as np

from netsim import WeightRule
from netsim.toolkit import Floats, Ints, State, kernel
from policies.planning.following import Follower
from policies.planning.guide import Guide, guide

STARTS = 3  # of the plan's sets of powers are offered in a slot
PATIENCE = 16  # slots: a queue that has waited this long fills a link as one of twice its length does


class Planned(WeightRule):
    """Differential backlog with a bias along the routes that carry most of the offered mix.

    On those routes a link weighs Q[tx] - Q[rx] + bias, scaled down while its queue is too short to fill it.
    Elsewhere it weighs Q[tx] - Q[rx] - penalty. Both are within a constant of the plain weight, so a wrong
    plan costs delay, but not the guarantee of back-pressure.
    """

    needs = ("traffic",)

    def __init__(self) -> None:
        self._follower: Follower | None = None

    def weigh(self, state: State) -> Floats:
        weights = np.zeros((len(state.network.tx), len(state.network.flows)))
        self._weigh(state, weights)
        return weights

    def winners(self, state: State) -> tuple[Floats, Ints]:
        return self._weigh(state, np.zeros((0, 0)))

    def describe(self) -> dict[str, Any]:
        """The last plan, how many were made, and any warnings."""
        if (follower := self._follower) is None:
            return {}
        told: dict[str, Any] = {"plans": follower.made, "warnings": list(follower.warnings.values())}
        if plan := follower.plan:
            network = self._network
            told |= {"rate": plan.rate * network.rate_scale, "hops": plan.hops}
            told["routes"] = [
                [
                    network.ids[network.tx[link]],
                    network.ids[network.rx[link]],
                    network.flows[flow],
                    float(share),
                ]
                for link, flow, share in zip(*plan.routes, strict=True)
            ]
        return told

    def _weigh(self, state: State, every: Floats) -> tuple[Floats, Ints]:
        network = state.network
        if self._follower is None:
            self._follower, self._network = Follower(state), network
            self._queues, self._waited = state.queues, np.zeros(state.queues.shape)
        if self._follower.update(state):
            self._guide = guide(state.mean_network, self._follower.plan)
        _count_waits(self._queues, state.queues, self._waited)
        self._queues = state.queues
        weight, flow = _best_flows(
            self._guide, state.queues, self._waited, network.rate_scale, network.tx, network.rx, every
        )
        if network.cliques is None:
            self.starts = _best_modes(self._guide, weight)
        return weight, flow


@kernel
def _count_waits(before: Floats, queues: Floats, waited: Floats) -> None:
    """Slots since each queue was last empty, or grew shorter."""
    for node in range(queues.shape[0]):
        for flow in range(queues.shape[1]):
            waits = 0.0 < before[node, flow] * (1 - 1e-9) <= queues[node, flow]
            waited[node, flow] = (waited[node, flow] + 1) * waits


@kernel
def _best_flows(
    guide: Guide, queues: Floats, waited: Floats, unit: float, tx: Ints, rx: Ints, every: Floats
) -> tuple[Floats, Ints]:
    """Each link's largest weight, and its flow. Unless `every` is empty, it gets all of them."""
    weight, winner = np.zeros(len(tx)), np.zeros(len(tx), dtype=np.int64)
    for node in range(queues.shape[0]):
        for flow in range(queues.shape[1]):
            excess = queues[node, flow] - guide.penalty * unit
            for link in range(guide.first_link[node], guide.first_link[node + 1] if excess > 0.0 else 0):
                if excess > queues[rx[link], flow] and guide.reaches[rx[link], flow]:
                    _offer(link, flow, excess - queues[rx[link], flow], weight, winner, every)
    for arc, link in enumerate(guide.link):
        flow = guide.flow[arc]
        held = queues[tx[link], flow]
        ready = (held / unit - guide.reserve[arc]) * (1 + waited[tx[link], flow] / PATIENCE)
        if ready > 0.0:
            pressure = held - queues[rx[link], flow] + guide.bias[arc] * unit
            _offer(link, flow, pressure * min(1.0, ready / guide.full[arc]), weight, winner, every)
    return weight, winner


@kernel
def _offer(link: int, flow: int, value: float, weight: Floats, winner: Ints, every: Floats) -> None:
    if value > weight[link] or (value == weight[link] and flow < winner[link]):
        weight[link], winner[link] = value, flow
    if len(every):
        every[link, flow] = max(every[link, flow], value)


@kernel
def _best_modes(guide: Guide, weight: Floats) -> Floats:
    """(sets, links) The powers of the plan's modes that these weights favour, without their idle links."""
    first = guide.first_member
    value = np.zeros(len(first) - 1)
    for m in range(len(value)):
        for k in range(first[m], first[m + 1]):
            value[m] += weight[guide.member[k]] * guide.rate[k]
    starts = np.zeros((min(STARTS, len(value)), len(weight)))
    for row in range(len(starts)):
        m = 0
        for other in range(len(value)):  # as argmax, which takes long to compile
            m = other if value[other] > value[m] else m
        value[m] = -1.0
        for k in range(first[m], first[m + 1]):
            if weight[guide.member[k]] > 0.0:
                starts[row, guide.member[k]] = guide.power_w[k]
    return starts
