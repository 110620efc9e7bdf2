"""Queues of whole packets: first or last in first out, with their deadlines and ages."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from netsim.arrays import Floats, Ints, frozen
from netsim.config.scenario import Scenario
from netsim.model.network import Network
from netsim.model.slot import Fate, Packet, Slot


class _Request(NamedTuple):
    column: int
    rx: int
    rate: float
    packets: int


class Air:
    """What the nodes share: packets on their way, the next packet's number, and those whose way has ended."""

    def __init__(self, scenario: Scenario, network: Network, keep_ages: bool) -> None:
        self.inboxes: defaultdict[int, list[tuple[Packet, int]]] = defaultdict(list)
        self.ended: list[Fate] = []
        self.lifo = scenario.service == "lifo"
        deadlines = [flow.deadline_slots or math.inf for flow in scenario.flows]
        self.deadlines = deadlines if min(deadlines) < math.inf else []  # for each entry of `flows`
        # For each queue: the slot of creation of its front packet, and the sum of those of all its packets.
        self.created = np.zeros((2, len(network.ids), len(network.flows))) if keep_ages else None
        self._slot, self._numbers = -1, [0]

    def ages(self, slot: int, queues: Floats) -> Floats | None:
        """(2, nodes, flows) `State.head_age` and `State.total_age`, if they are kept."""
        if self.created is None:
            return None
        ages: Floats = np.array([queues > 0, queues]) * slot - self.created
        return frozen(ages)

    def first_number(self, slot: Slot, entry: int) -> int:
        """Packets are numbered by slot and then by entry of `flows`, whichever node asks first."""
        if slot.number != self._slot:
            counts = np.append(self._numbers[-1], slot.arrivals.astype(np.int64))
            self._slot, self._numbers = slot.number, counts.cumsum().tolist()
        return self._numbers[entry]


class PacketQueues:
    """One node's queues. `backlog`, its own row, mirrors their lengths; `sources` is as for fluid queues."""

    def __init__(self, index: int, backlog: Floats, air: Air, network: Network, sources: Ints) -> None:
        self._index, self._backlog, self._air, self._ids = index, backlog, air, network.ids
        self._absorbs = set(np.flatnonzero(network.destination == index).tolist())
        self._sources = sources.T.tolist()
        self._credit: defaultdict[int, float] = defaultdict(float)
        self._queues: defaultdict[int, deque[Packet]] = defaultdict(deque)
        self._created = None if air.created is None else air.created[:, index]
        self._due: defaultdict[float, set[int]] = defaultdict(set)  # by slot, the flows with a deadline in it

    def waiting(self) -> list[Fate]:
        return [(*packet, -1, -1) for queue in self._queues.values() for packet in queue]

    def send(self, slot: Slot, start: int, stop: int) -> None:
        """A link earns its rate as credit, asks for whole packets, and keeps only the fraction."""
        requests = defaultdict(list)
        sent = slot.sent
        links, receivers, flows, outages = (
            field[start:stop].tolist() for field in (sent.link, sent.rx, sent.flow, sent.outage)
        )
        for k, rate in enumerate(sent.rate[start:stop].tolist()):
            packets, self._credit[links[k]] = divmod(self._credit[links[k]] + rate, 1.0)
            if packets:
                requests[flows[k]].append(_Request(start + k, receivers[k], rate, int(packets)))
        for flow, asking in requests.items():
            queue = self._queues[flow]
            take = queue.pop if self._air.lifo else queue.popleft
            asking.sort(key=lambda request: (-request.rate, self._ids[request.rx]))
            for request, share in zip(asking, _shares(asking, len(queue)), strict=True):
                if share and not outages[request.column - start]:
                    sent.carried[request.column] = share
                    leaving = [take() for _ in range(share)]
                    self._air.inboxes[request.rx] += [(packet, flow) for packet in leaving]
                    self._mirror(flow, leaving, -1)

    def receive(self, slot: Slot, room: float) -> None:
        """Packets that land together queue oldest first; new ones come last, and are dropped first."""
        joining: defaultdict[int, list[Packet]] = defaultdict(list)
        for (number, entry, created, hops), flow in sorted(self._air.inboxes.pop(self._index, ())):
            if flow in self._absorbs:
                self._air.ended.append((number, entry, created, hops + 1, slot.number, -1))
                slot.totals.delivered[flow] += 1
            else:
                joining[flow].append((number, entry, created, hops + 1))
        for entry, flow in self._sources:
            if count := int(slot.arrivals[entry]):
                first = self._air.first_number(slot, entry)
                joining[flow] += [(number, entry, slot.number, 0) for number in range(first, first + count)]
                slot.totals.arrived[flow] += count
        for flow, packets in joining.items():
            self._queues[flow] += packets
            self._mirror(flow, packets, +1)
        if self._air.deadlines:
            self._expire(slot, joining)
        for flow in joining if room else self._queues:
            if len(queue := self._queues[flow]) > room:
                self._drop(slot, flow, [queue.pop() for _ in range(len(queue) - int(room))])

    def _expire(self, slot: Slot, joining: dict[int, list[Packet]]) -> None:
        """Drop the packets that would be late if they were delivered in the next slot."""
        deadlines, now = self._air.deadlines, slot.number
        for flow, packets in joining.items():
            for due in {created + deadlines[entry] for _, entry, created, _ in packets}:
                self._due[due].add(flow)
        for flow in sorted(self._due.pop(now, ())):
            queue = self._queues[flow]
            if late := [packet for packet in queue if packet[2] + deadlines[packet[1]] <= now]:
                self._queues[flow] = deque(p for p in queue if p[2] + deadlines[p[1]] > now)
                slot.totals.expired[flow] += len(late)
                self._drop(slot, flow, late)

    def _drop(self, slot: Slot, flow: int, packets: Sequence[Packet]) -> None:
        self._air.ended += [(*packet, -1, slot.number) for packet in packets]
        slot.totals.dropped[flow] += len(packets)
        self._mirror(flow, packets, -1)

    def _mirror(self, flow: int, packets: Sequence[Packet], sign: int) -> None:
        """Bring the scheduler's view up to date, now that these packets have joined a queue or left it."""
        queue = self._queues[flow]
        self._backlog[flow] = len(queue)
        if self._created is not None:
            self._created[0, flow] = queue[0][2] if queue else 0
            self._created[1, flow] += sign * sum([packet[2] for packet in packets])


def _shares(requests: list[_Request], held: int) -> list[int]:
    """Whole packets for each request. Too few are shared in proportion to the rates, by largest remainder."""
    if sum(request.packets for request in requests) <= held:
        return [request.packets for request in requests]
    total = math.fsum(request.rate for request in requests)
    quotas = [held * request.rate / total for request in requests]
    shares = [min(int(quota), request.packets) for quota, request in zip(quotas, requests, strict=True)]
    for _ in range(held - sum(shares)):
        wanting = [k for k, request in enumerate(requests) if shares[k] < request.packets]
        shares[max(wanting, key=lambda k: quotas[k] - shares[k])] += 1
    return shares
