"""Queues that hold real numbers of packets, as in the paper."""

from collections.abc import Sequence

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.compiling import kernel
from netsim.config.build import Source
from netsim.model.network import Network
from netsim.model.slot import Slot


class FluidService:
    """Every node's backlogs, and what is on its way to each. Both have shape (nodes, flows)."""

    def __init__(self, network: Network, sources: Sequence[Source]) -> None:
        self.absorbs = network.absorbs
        self.backlog, self.in_transit = np.zeros(self.absorbs.shape), np.zeros(self.absorbs.shape)
        self.source_node = np.array([source.node for source in sources])
        self.source_flow = np.array([source.flow for source in sources])

    def queues_of(self, node: int) -> "FluidQueues":
        return FluidQueues(self, node)


class FluidQueues:
    """One node's queues, one for each flow."""

    def __init__(self, service: FluidService, node: int) -> None:
        self._backlog, self._in_transit = service.backlog[node], service.in_transit
        self._inbox, self._absorbed_flows = service.in_transit[node], np.flatnonzero(service.absorbs[node])
        entries = np.flatnonzero(service.source_node == node)
        self._sources = np.column_stack([entries, service.source_flow[entries]])
        self._scratch = np.empty((2, len(self._backlog)))

    def send(self, slot: Slot, start: int, stop: int) -> None:
        sent = slot.sent
        _send(
            self._backlog, self._in_transit, self._scratch, start, stop,
            sent.rx, sent.flow, sent.rate, sent.outage, sent.carried,
        )  # fmt: skip

    def receive(self, slot: Slot, room: float) -> None:
        totals = slot.totals
        _receive(
            self._backlog, self._inbox, self._absorbed_flows, self._sources, slot.arrivals, room,
            totals.arrived, totals.delivered, totals.dropped,
        )  # fmt: skip


@kernel(allocates=False)
def _send(
    backlog: Floats, in_transit: Floats, scratch: Floats, start: int, stop: int,
    rx: Ints, flows: Ints, rates: Floats, outage: Bools, carried: Floats,
) -> None:  # fmt: skip
    """Links that ask more of a queue than it holds share it in proportion to their rates.

    The share of a link in outage stays in the queue.
    """
    asked, stays = scratch[0], scratch[1]
    for flow in range(len(backlog)):
        asked[flow] = stays[flow] = 0.0
    for k in range(start, stop):
        asked[flows[k]] += rates[k]
    for k in range(start, stop):
        flow, rate = flows[k], rates[k]
        share = rate if asked[flow] <= backlog[flow] else rate / asked[flow] * backlog[flow]
        if outage[k]:
            stays[flow] += share
        else:
            carried[k] = share
            in_transit[rx[k], flow] += share
    for flow in range(len(backlog)):
        backlog[flow] = max(backlog[flow] - asked[flow], 0.0) + stays[flow]


@kernel(allocates=False)
def _receive(
    backlog: Floats, inbox: Floats, absorbed_flows: Ints, sources: Ints, arrivals: Floats, room: float,
    arrived: Floats, delivered: Floats, dropped: Floats,
) -> None:  # fmt: skip
    """`sources` has a row for each source at this node: its entry of the scenario's `flows`, and its flow."""
    for flow in absorbed_flows:
        delivered[flow] += inbox[flow]
        inbox[flow] = 0.0
    for k in range(len(sources)):
        entry, flow = sources[k, 0], sources[k, 1]
        arrived[flow] += arrivals[entry]
        inbox[flow] += arrivals[entry]
    for flow in range(len(backlog)):
        held = backlog[flow] + inbox[flow]
        if held > room:
            dropped[flow] += held - room
        backlog[flow], inbox[flow] = min(held, room), 0.0
