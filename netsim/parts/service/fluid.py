"""Queues that hold real numbers, as in the paper."""

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.compiling import kernel
from netsim.model.slot import Slot


class FluidQueues:
    """One node's queues. `backlog` is its own row, (flows,); `air` is shared, (nodes, flows).

    `sources` holds a column (entry, flow) for each source at this node.
    """

    def __init__(self, index: int, backlog: Floats, air: Floats, destination: Ints, sources: Ints) -> None:
        self._backlog, self._air, self._inbox, self._sources = backlog, air, air[index], sources
        self._absorbs = np.flatnonzero(destination == index)

    def send(self, slot: Slot, start: int, stop: int) -> None:
        sent = slot.sent
        _send(self._backlog, self._air, start, stop, sent.rx, sent.flow, sent.rate, sent.outage, sent.carried)

    def receive(self, slot: Slot, room: float) -> None:
        totals = slot.totals
        _receive(
            self._backlog, self._inbox, self._absorbs, self._sources, slot.arrivals, room,
            totals.arrived, totals.delivered, totals.dropped,
        )  # fmt: skip


@kernel
def _send(
    backlog: Floats, air: Floats, start: int, stop: int,
    rx: Ints, flows: Ints, rates: Floats, outage: Bools, carried: Floats,
) -> None:  # fmt: skip
    """Links that ask more of a queue than it holds share it in proportion to their rates.

    The share of a link in outage stays.
    """
    asked, stays = np.zeros(len(backlog)), np.zeros(len(backlog))
    for k in range(start, stop):
        asked[flows[k]] += rates[k]
    for k in range(start, stop):
        flow, rate = flows[k], rates[k]
        share = rate if asked[flow] <= backlog[flow] else rate / asked[flow] * backlog[flow]
        if outage[k]:
            stays[flow] += share
        else:
            carried[k] = share
            air[rx[k], flow] += share
    for flow in range(len(backlog)):
        backlog[flow] = max(backlog[flow] - asked[flow], 0.0) + stays[flow]


@kernel
def _receive(
    backlog: Floats, inbox: Floats, absorbs: Ints, sources: Ints, arrivals: Floats, room: float,
    arrived: Floats, delivered: Floats, dropped: Floats,
) -> None:  # fmt: skip
    for flow in absorbs:
        delivered[flow] += inbox[flow]
        inbox[flow] = 0.0
    for k in range(sources.shape[1]):
        entry, flow = sources[0, k], sources[1, k]
        arrived[flow] += arrivals[entry]
        inbox[flow] += arrivals[entry]
    for flow in range(len(backlog)):
        held = backlog[flow] + inbox[flow]
        if held > room:
            dropped[flow] += held - room
        backlog[flow], inbox[flow] = min(held, room), 0.0
