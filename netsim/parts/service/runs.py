"""Where packets are stored, and the compiled code that moves them.

A *run* is a number of packets with consecutive numbers that were created together and have travelled
together, so one record describes them all. A run is split when a link or a full buffer takes only part of it.

Each run is in exactly one chain: a node's queue for a flow, or one of the `stages` below. Moving a run moves
no data. A run with a deadline is also in a chain of its source's runs, oldest first, so finding the late
packets takes no search of the queues.
"""

from typing import Any, NamedTuple

import numpy as np

from netsim.arrays import Floats, Ints, Records
from netsim.compiling import kernel
from netsim.parts.service.chains import (
    CHAIN_FIELDS,
    ITEM_FIELDS,
    NONE,
    Items,
    append,
    insert_after,
    record_type,
    remove,
)

RUN = record_type(
    ("first_packet", "int64"),  # its number; the run's other packets have the next ones
    ("packets", "int32"),  # 0 in a record that is not in use
    ("entry", "int32"),  # its source, as an entry of the scenario's `flows`
    ("created_slot", "int32"),
    ("hops", "int32"),
    ("node", "int32"),  # where it is, or where it is going while it is in transit
    *ITEM_FIELDS,
)
QUEUE = record_type(
    ("packets", "float64"),
    ("created_sum", "int64"),  # the sum of its packets' slots of creation
    *CHAIN_FIELDS,  # of its runs, front first
    ("in_order", "bool"),  # whether its runs are known to be in the order of their creation
    ("absorbs", "bool"),  # whether its node is a destination of its flow, so that it stays empty
)
SOURCE = record_type(
    ("node", "int32"),
    ("flow", "int32"),
    ("deadline_slots", "int32"),  # or 0
    *CHAIN_FIELDS,  # of its runs by age, if it has a deadline
)
# The stages of a run that is in no queue. Between slots, every such run is UNUSED.
UNUSED, IN_TRANSIT, DELIVERED, DROPPED = STAGES = range(4)


class Store(NamedTuple):
    """All the packets of a network. Each array adds to the cost of a call, so they are few."""

    runs: Records  # (capacity,) RUN, chained in a queue or a stage
    by_age: Records  # (capacity,) each run's neighbours in its source's chain; empty without deadlines
    queues: Records  # (nodes, flows) QUEUE
    sources: Records  # (entries of the scenario's `flows`,) SOURCE
    stages: Records  # (STAGES,) chains


# `tuple(store)`, for the kernels that each node calls. With a named tuple, such a call takes twice as long.
Arrays = tuple[Records, ...]


@kernel(allocates=False)
def add_unused(store: Store, start: int, stop: int) -> None:
    for index in range(start, stop):
        append(store.runs, store.stages[UNUSED], index)


@kernel(allocates=False)
def _take_unused(store: Store) -> int:
    index: int = store.stages[UNUSED].last
    remove(store.runs, store.stages[UNUSED], index)
    return index


@kernel(allocates=False)
def create(store: Store, arrivals: Floats, slot: int, next_packet: int) -> int:
    """Put each source's new packets in transit to its node, and return the next packet's number."""
    for entry in range(len(arrivals)):
        if arrivals[entry] > 0:
            index = _take_unused(store)
            run = store.runs[index]
            run.first_packet, run.packets, run.entry = next_packet, int(arrivals[entry]), entry
            run.created_slot, run.hops, run.node = slot, 0, store.sources[entry].node
            next_packet += int(arrivals[entry])
            append(store.runs, store.stages[IN_TRANSIT], index)
            if store.sources[entry].deadline_slots:
                append(store.by_age, store.sources[entry], index)
    return next_packet


@kernel(allocates=False)
def _dequeue(store: Store, index: int, most: int, newest_first: bool) -> int:
    """Take up to `most` packets of a run out of its queue. Returns a run of just those, in no queue."""
    run = store.runs[index]
    queue = store.queues[run.node, store.sources[run.entry].flow]
    if run.packets <= most:
        remove(store.runs, queue, index)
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
        if store.sources[run.entry].deadline_slots:
            insert_after(store.by_age, store.sources[run.entry], index, taken)
    packets = np.int64(store.runs[taken].packets)
    queue.packets -= packets
    queue.created_sum -= packets * run.created_slot
    return taken


@kernel(allocates=False)
def _enqueue(store: Store, index: int) -> None:
    run = store.runs[index]
    queue = store.queues[run.node, store.sources[run.entry].flow]
    queue.in_order = queue.length == 0 or (
        queue.in_order and store.runs[queue.last].first_packet < run.first_packet
    )
    append(store.runs, queue, index)
    queue.packets += run.packets
    queue.created_sum += np.int64(run.packets) * run.created_slot


@kernel(allocates=False)
def send(
    arrays: Arrays, node: int, transmissions: Ints, rx: Ints, flow: Ints, carried: Floats, lifo: bool
) -> None:
    """For each of a node's transmissions in turn, take its `carried` packets and put them in transit."""
    store = Store(*arrays)
    for k in transmissions:
        queue, left = store.queues[node, flow[k]], int(carried[k])
        while left > 0:
            end = queue.last if lifo else queue.first
            index = _dequeue(store, end, left, lifo)
            run = store.runs[index]
            run.node, run.hops = rx[k], run.hops + 1
            left -= run.packets
            append(store.runs, store.stages[IN_TRANSIT], index)


@kernel(allocates=False)
def receive(arrays: Arrays, landing: Items, arrived: Floats, delivered: Floats) -> None:
    """Absorb or queue these runs, in this order, and add them to the slot's totals by flow."""
    store = Store(*arrays)
    for index in landing:
        run = store.runs[index]
        flow = store.sources[run.entry].flow
        remove(store.runs, store.stages[IN_TRANSIT], index)
        if run.hops == 0:
            arrived[flow] += run.packets
        if store.queues[run.node, flow].absorbs:
            delivered[flow] += run.packets
            append(store.runs, store.stages[DELIVERED], index)
        else:
            _enqueue(store, index)


@kernel(allocates=False)
def find_late(store: Store, slot: int, late: Items) -> int:
    """Count the runs that would be late in the next slot, and write as many as fit into `late`."""
    count = 0
    for entry in range(len(store.sources)):
        index, newest_late = store.sources[entry].first, slot - store.sources[entry].deadline_slots
        while index != NONE and store.runs[index].created_slot <= newest_late:
            if count < len(late):
                late[count] = index
            count, index = count + 1, store.by_age[index].after
    return count


@kernel(allocates=False)
def expire(arrays: Arrays, late: Items, dropped: Floats, expired: Floats) -> None:
    """Drop these runs from their queues, except those that have just been delivered."""
    store = Store(*arrays)
    for index in late:
        run = store.runs[index]
        flow = store.sources[run.entry].flow
        if not store.queues[run.node, flow].absorbs:
            dropped[flow] += run.packets
            expired[flow] += run.packets
            _dequeue(store, index, run.packets, False)
            append(store.runs, store.stages[DROPPED], index)


@kernel(allocates=False)
def _oldest(runs: Records, queue: Any) -> int:
    """The run of a queue that was created first. Packets that came by different paths may be out of order."""
    oldest: int = queue.first
    if not queue.in_order:
        index, previous, in_order = oldest, -1, True
        while index != NONE:
            number = runs[index].first_packet
            in_order = in_order and previous < number
            if number < runs[oldest].first_packet:
                oldest = index
            index, previous = runs[index].after, number
        queue.in_order = in_order
    return oldest


@kernel(allocates=False)
def drop_excess(arrays: Arrays, node: int, room: float, oldest_first: bool, dropped: Floats) -> None:
    """Drop packets from each of a node's queues until it holds no more than `room`."""
    store = Store(*arrays)
    for flow in range(len(dropped)):
        queue = store.queues[node, flow]
        while queue.packets > room:
            victim = _oldest(store.runs, queue) if oldest_first else queue.last
            excess = int(queue.packets) - int(room)
            index = _dequeue(store, victim, excess, not oldest_first)
            dropped[flow] += store.runs[index].packets
            append(store.runs, store.stages[DROPPED], index)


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
            if store.sources[run.entry].deadline_slots:
                remove(store.by_age, store.sources[run.entry], index)
            remove(store.runs, store.stages[stage], index)
            append(store.runs, store.stages[UNUSED], index)
            run.packets, k = 0, k + 1
