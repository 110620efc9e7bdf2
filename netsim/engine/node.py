"""A node: a SimPy process that owns a queue for each flow."""

from collections.abc import Generator
from typing import Any, Protocol

import simpy

from netsim.model.slot import Slot


class Queues(Protocol):
    """One node's queues, of fluid or of whole packets."""

    def send(self, slot: Slot, start: int, stop: int) -> None:
        """Make the transmissions from `start` up to `stop`, as far as the queues hold packets for them."""

    def receive(self, slot: Slot, room: float) -> None:
        """Queue or absorb what came, add new arrivals, and drop what is late or exceeds `room`."""


class ControlChannel:
    """How the scheduler tells all nodes of a slot. They wait for `next_slot`, whose value is the `Slot`."""

    def __init__(self, env: simpy.Environment) -> None:
        self.env, self.next_slot = env, env.event()
        self.waiting: list[int] = []  # the nodes, in the order in which SimPy will wake them

    def announce(self, slot: Slot) -> None:
        event, self.next_slot = self.next_slot, self.env.event()
        self.waiting = []
        event.succeed(slot)


def node(
    index: int, queues: Queues, control: ControlChannel, always_receives: bool, buffer: float
) -> Generator[simpy.Event, Any, None]:
    """Every node sends before any receives, so each sends only what it held when the slot began.

    A node that no link sends to skips receiving, unless it `always_receives`: it is a source of new traffic,
    or its packets may expire.
    """
    while True:
        control.waiting.append(index)
        slot: Slot = yield control.next_slot
        start, stop = slot.first[index], slot.first[index + 1]
        if start < stop:
            queues.send(slot, start, stop)
        emptied = index in slot.emptied
        if always_receives or emptied or slot.hears[index]:
            yield slot.landed
            queues.receive(slot, 0.0 if emptied else buffer)
