"""Where packets are stored, and the compiled code that moves them.

A *run* is a number of packets with consecutive numbers that were created together and have travelled
together, so one record describes them all. A run is split when a link or a full buffer takes only part of it.

Each run is in exactly one chain: a node's queue for a flow, or one of the `stages` below. Moving a run moves
no data. A run with a deadline is also in its source's chain `by_age`, oldest first, so finding the late
packets takes no search of the queues.
"""

from typing import NamedTuple

import numpy as np

from netsim.arrays import Bools, Floats, Ints, Records
from netsim.compiling import kernel
from netsim.parts.service.chains import NONE, append, insert_after, remove

RUN = np.dtype(
    (
        np.record,
        [
            ("first_packet", np.int64),  # its number; the run's other packets have the next ones
            ("packets", np.int32),  # 0 in a record that is not in use
            ("entry", np.int32),  # of the scenario's `flows`
            ("created_slot", np.int32),
            ("hops", np.int32),
            ("node", np.int32),  # where it is, or where it is going while it is in transit
        ],
    )
)
ENTRY = np.dtype((np.record, [("node", np.int64), ("flow", np.int64), ("deadline_slots", np.int64)]))
# The stages of a run that is in no queue. Between slots, every such run is UNUSED.
UNUSED, IN_TRANSIT, DELIVERED, DROPPED = STAGES = range(4)


class Store(NamedTuple):
    """All the packets of a network, in the arrays that the kernels work on."""

    runs: Records  # (capacity,) RUN
    neighbours: Records  # (capacity,) of each run, in its queue or stage
    age_neighbours: Records  # (capacity,) of each run in `by_age`; empty if no source has a deadline
    stages: Records  # (STAGES,) chains
    queues: Records  # (nodes, flows) chains, front first
    by_age: Records  # (entries,) chains
    entries: Records  # (entries,) ENTRY, with a `deadline_slots` of 0 where there is none
    backlog: Floats  # (nodes, flows) packets in each queue
    created_sum: Ints  # (nodes, flows) the sum of their slots of creation
    in_order: Bools  # (nodes, flows) whether a queue is known to have its oldest packet at the front
    absorbs: Bools  # (nodes, flows)
    last_in_first_out: bool
    drop_oldest: bool


@kernel(allocates=False)
def add_unused(store: Store, start: int, stop: int) -> None:
    for index in range(start, stop):
        append(store.neighbours, store.stages[UNUSED], np.int32(index))


@kernel(allocates=False)
def _take_unused(store: Store) -> int:
    index: int = store.stages[UNUSED].last
    remove(store.neighbours, store.stages[UNUSED], index)
    return index


@kernel(allocates=False)
def create(store: Store, arrivals: Floats, slot: int, next_packet: int) -> int:
    """Put each source's new packets in transit to its node, and return the next packet's number."""
    for entry in range(len(arrivals)):
        if arrivals[entry] > 0:
            index = _take_unused(store)
            run = store.runs[index]
            run.first_packet, run.packets, run.entry = next_packet, int(arrivals[entry]), entry
            run.created_slot, run.hops, run.node = slot, 0, store.entries[entry].node
            next_packet += int(arrivals[entry])
            append(store.neighbours, store.stages[IN_TRANSIT], index)
            if store.entries[entry].deadline_slots:
                append(store.age_neighbours, store.by_age[entry], index)
    return next_packet


@kernel(allocates=False)
def _dequeue(store: Store, index: int, most: int, newest_first: bool) -> int:
    """Take up to `most` packets of a run out of its queue. Returns a run of just those, in no queue."""
    run = store.runs[index]
    node, flow = run.node, store.entries[run.entry].flow
    if run.packets <= most:
        remove(store.neighbours, store.queues[node, flow], index)
        taken = index
    else:
        taken = _take_unused(store)
        store.runs[taken] = run
        part = store.runs[taken]
        part.packets, run.packets = most, run.packets - most
        if newest_first:
            part.first_packet += run.packets
        else:
            run.first_packet += most
        if store.entries[run.entry].deadline_slots:
            insert_after(store.age_neighbours, store.by_age[run.entry], index, taken)
    packets = np.int64(store.runs[taken].packets)
    store.backlog[node, flow] -= packets
    store.created_sum[node, flow] -= packets * run.created_slot
    return taken


@kernel(allocates=False)
def _enqueue(store: Store, index: int) -> None:
    run = store.runs[index]
    node, flow = run.node, store.entries[run.entry].flow
    queue = store.queues[node, flow]
    store.in_order[node, flow] = queue.length == 0 or (
        store.in_order[node, flow] and store.runs[queue.last].first_packet < run.first_packet
    )
    append(store.neighbours, queue, index)
    store.backlog[node, flow] += run.packets
    store.created_sum[node, flow] += np.int64(run.packets) * run.created_slot


@kernel(allocates=False)
def send(store: Store, node: int, transmissions: Ints, rx: Ints, flow: Ints, carried: Floats) -> None:
    """For each of a node's transmissions in turn, take its `carried` packets and put them in transit."""
    for k in transmissions:
        queue, left = store.queues[node, flow[k]], int(carried[k])
        while left > 0:
            end = queue.last if store.last_in_first_out else queue.first
            index = _dequeue(store, end, left, store.last_in_first_out)
            run = store.runs[index]
            run.node, run.hops = rx[k], run.hops + 1
            left -= run.packets
            append(store.neighbours, store.stages[IN_TRANSIT], index)


@kernel(allocates=False)
def receive(store: Store, landing: Ints, arrived: Floats, delivered: Floats) -> None:
    """Absorb or queue these runs, in this order, and add them to the slot's totals by flow."""
    for index in landing:
        run = store.runs[index]
        flow = store.entries[run.entry].flow
        remove(store.neighbours, store.stages[IN_TRANSIT], index)
        if run.hops == 0:
            arrived[flow] += run.packets
        if store.absorbs[run.node, flow]:
            delivered[flow] += run.packets
            append(store.neighbours, store.stages[DELIVERED], index)
        else:
            _enqueue(store, index)


@kernel(allocates=False)
def find_late(store: Store, slot: int, late: Ints) -> int:
    """Count the runs that would be late in the next slot, and write as many as fit into `late`."""
    count = 0
    for entry in range(len(store.entries)):
        index, newest_late = store.by_age[entry].first, slot - store.entries[entry].deadline_slots
        while index != NONE and store.runs[index].created_slot <= newest_late:
            if count < len(late):
                late[count] = index
            count, index = count + 1, store.age_neighbours[index].after
    return count


@kernel(allocates=False)
def expire(store: Store, late: Ints, dropped: Floats, expired: Floats) -> None:
    """Drop these runs from their queues, except those that have just been delivered."""
    for index in late:
        run = store.runs[index]
        flow = store.entries[run.entry].flow
        if not store.absorbs[run.node, flow]:
            dropped[flow] += run.packets
            expired[flow] += run.packets
            _dequeue(store, index, np.int64(run.packets), store.last_in_first_out)
            append(store.neighbours, store.stages[DROPPED], index)


@kernel(allocates=False)
def _oldest(store: Store, node: int, flow: int) -> int:
    """The run of a queue that was created first. Packets that came by different paths may be out of order."""
    oldest: int = store.queues[node, flow].first
    if not store.in_order[node, flow]:
        index, previous, in_order = oldest, -1, True
        while index != NONE:
            number = store.runs[index].first_packet
            in_order = in_order and previous < number
            if number < store.runs[oldest].first_packet:
                oldest = index
            index, previous = store.neighbours[index].after, number
        store.in_order[node, flow] = in_order
    return oldest


@kernel(allocates=False)
def drop_excess(store: Store, node: int, room: float, dropped: Floats) -> None:
    """Drop packets from each of a node's queues until it holds no more than `room`."""
    for flow in range(len(dropped)):
        while store.backlog[node, flow] > room:
            victim = _oldest(store, node, flow) if store.drop_oldest else store.queues[node, flow].last
            excess = int(store.backlog[node, flow]) - int(room)
            index = _dequeue(store, victim, excess, not store.drop_oldest)
            dropped[flow] += store.runs[index].packets
            append(store.neighbours, store.stages[DROPPED], index)


@kernel(allocates=False)
def release(store: Store, slot: int, fates: Records) -> None:
    """Describe each run that was delivered or dropped in `fates`, and free its record."""
    k = 0
    for stage in range(DELIVERED, DROPPED + 1):
        while store.stages[stage].length:
            index = store.stages[stage].first
            run, fate = store.runs[index], fates[k]
            fate.first_packet, fate.packets, fate.entry = run.first_packet, run.packets, run.entry
            fate.created_slot, fate.hops, fate.node = run.created_slot, run.hops, run.node
            fate.delivered_slot = slot if stage == DELIVERED else -1
            fate.dropped_slot = slot if stage == DROPPED else -1
            if store.entries[run.entry].deadline_slots:
                remove(store.age_neighbours, store.by_age[run.entry], index)
            remove(store.neighbours, store.stages[stage], index)
            append(store.neighbours, store.stages[UNUSED], index)
            run.packets, k = 0, k + 1
