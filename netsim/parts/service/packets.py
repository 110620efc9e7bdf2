"""Queues of whole packets: first or last in first out, with their deadlines and ages."""

import math
from collections.abc import Sequence

import numpy as np

from netsim.arrays import Floats, Records, frozen
from netsim.config.build import Source
from netsim.config.scenario import Scenario
from netsim.errors import InputError
from netsim.limits import MAX_QUEUED_PACKETS
from netsim.model.network import Network
from netsim.model.slot import FATE, Slot
from netsim.parts.service import runs
from netsim.parts.service.chains import CHAIN_FIELDS, ITEM_FIELDS, Items, empty_chains, items, record_type
from netsim.parts.service.credit import LinkCredit

_GROWTH = 1.25  # of the store when it is full: little is wasted, and copying stays linear in its final size
_NO_RUNS = np.empty(0, dtype=np.int32)


class PacketService:
    """The memory that holds every node's packets, and the air between the nodes.

    In each slot the scheduler calls `before_sending`, `before_landing` and `after_landing`. None of them
    changes a queue: only a node's own process does, through its `PacketQueues`.
    """

    def __init__(self, scenario: Scenario, network: Network, sources: Sequence[Source]) -> None:
        self.lifo, self.drop_oldest = scenario.service == "lifo", scenario.drop == "oldest"
        self.has_deadlines = any(source.table.deadline_slots for source in sources)
        self.store = store = runs.Store(
            runs=np.zeros(0, runs.RUN),
            by_age=np.zeros(0, record_type(*ITEM_FIELDS)),
            queues=empty_chains(network.absorbs.shape, runs.QUEUE),
            sources=empty_chains(len(sources), runs.SOURCE),
            stages=empty_chains(len(runs.STAGES), record_type(*CHAIN_FIELDS)),
        )
        store.queues["absorbs"] = network.absorbs
        store.sources["node"] = [source.node for source in sources]
        store.sources["flow"] = [source.flow for source in sources]
        store.sources["deadline_slots"] = [source.table.deadline_slots or 0 for source in sources]
        self.arrays = tuple(store)
        self._credit, self._next_packet = LinkCredit(network), 0
        self.sending_order = np.empty(0, dtype=np.int64)  # of this slot's transmissions
        self.landing = self.late = _ByNode(self.store, _NO_RUNS)

    @property
    def backlog(self) -> Floats:
        """(nodes, flows) The packets in each queue."""
        return self.store.queues["packets"]

    def queues_of(self, node: int) -> "PacketQueues":
        return PacketQueues(self, node)

    def before_sending(self, slot: Slot, backlog: Floats) -> None:
        """Settle how many packets each link takes, and create the new ones."""
        if backlog.sum() + slot.arrivals.sum() > MAX_QUEUED_PACKETS:
            raise InputError(
                f"Slot {slot.number}: over {MAX_QUEUED_PACKETS:,} packets would be queued, the limit. "
                'Lower the rate, set a buffer, or use queues = "fluid".'
            )
        # Each transmission and each source can make one more run, and so can the buffer that it then fills.
        self._reserve(2 * (len(slot.sent.link) + len(slot.arrivals)))
        self.sending_order = self._credit.fill_carried(slot.sent, backlog)
        self._next_packet = runs.create(self.store, slot.arrivals, slot.number, self._next_packet)

    def before_landing(self, slot: Slot) -> None:
        """Now that every node has sent, list for each the runs that reach it and those that are late."""
        store = self.store
        self.landing = _ByNode(store, items(store.runs, store.stages, runs.IN_TRANSIT))
        if self.has_deadlines:
            late = np.empty(runs.find_late(store, slot.number, _NO_RUNS), dtype=np.int32)
            runs.find_late(store, slot.number, late)
            self.late = _ByNode(store, late)

    def after_landing(self, slot: Slot) -> Records:
        """The `FATE` of each run that was delivered or dropped in this slot."""
        lengths = self.store.stages["length"]
        fates = np.empty(lengths[runs.DELIVERED] + lengths[runs.DROPPED], FATE)
        runs.release(self.store, slot.number, fates)
        return fates

    def waiting(self) -> Records:
        """The `FATE` so far of each run that is queued."""
        queued = self.store.runs[self.store.runs["packets"] > 0]
        fates = np.empty(len(queued), FATE)
        for field in ("first_packet", "packets", "entry", "created_slot", "hops", "node"):
            fates[field] = queued[field]
        fates["delivered_slot"] = fates["dropped_slot"] = -1
        return fates

    def ages(self, slot: int) -> Floats:
        """(2, nodes, flows) `State.head_age` and `State.total_age`."""
        store, held = self.store, self.backlog > 0
        ages = np.zeros((2, *held.shape))
        ages[0][held] = slot - store.runs["created_slot"][store.queues["first"][held]]
        ages[1] = slot * self.backlog - store.queues["created_sum"]
        return frozen(ages)

    def _reserve(self, needed: int) -> None:
        """Make sure of this many unused records, since a kernel cannot enlarge its arrays."""
        store = self.store
        if store.stages["length"][runs.UNUSED] < needed:
            old = len(store.runs)
            new = math.ceil(_GROWTH * old) + needed
            self.store = store._replace(
                runs=_enlarged(store.runs, new),
                by_age=_enlarged(store.by_age, new if self.has_deadlines else 0),
            )
            self.arrays = tuple(self.store)
            runs.add_unused(self.store, old, new)


class PacketQueues:
    """One node's queues, one for each flow."""

    def __init__(self, service: PacketService, node: int) -> None:
        self._service, self._node = service, node

    def send(self, slot: Slot, start: int, stop: int) -> None:
        service, sent = self._service, slot.sent
        transmissions = service.sending_order[start:stop]
        runs.send(service.arrays, self._node, transmissions, sent.rx, sent.flow, sent.carried, service.lifo)

    def receive(self, slot: Slot, room: float) -> None:
        """Packets that land together join a queue oldest first, so the node's own new ones come last."""
        service, totals = self._service, slot.totals
        if len(landing := service.landing.at(self._node)):
            runs.receive(service.arrays, landing, totals.arrived, totals.delivered)
        if service.has_deadlines and len(late := service.late.at(self._node)):
            runs.expire(service.arrays, late, totals.dropped, totals.expired)
        if room == 0 or (len(landing) and room < math.inf):
            runs.drop_excess(service.arrays, self._node, room, service.drop_oldest, totals.dropped)


class _ByNode:
    """Some runs, grouped by the node that each is at or is going to, and oldest first within a group."""

    def __init__(self, store: runs.Store, indices: Items) -> None:
        node = store.runs["node"][indices]
        order = np.lexsort((store.runs["first_packet"][indices], node))
        self._indices = indices[order]
        self._first = node[order].searchsorted(np.arange(len(store.queues) + 1, dtype=np.int32)).tolist()

    def at(self, node: int) -> Items:
        return self._indices[self._first[node] : self._first[node + 1]]


def _enlarged(records: Records, size: int) -> Records:
    larger = np.zeros(size, records.dtype)
    larger[: len(records)] = records
    return larger
