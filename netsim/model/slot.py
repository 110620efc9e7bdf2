"""What passes between the parts of a slot, the nodes and the recorder."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from netsim.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    import simpy

TOTALS = ("arrived", "delivered", "dropped", "backlog", "refused", "expired")
GRANT_COLUMNS = ("source_backlog", "grant", "weighted_grant")  # engine/grants.py defines them

Packet = tuple[int, int, int, int]  # number, entry of `flows`, slot of creation, hops
Fate = tuple[int, int, int, int, int, int]  # a packet, then its slots of delivery and of dropping, or -1


class Transmissions(NamedTuple):
    """The links that have power in a slot, sorted by sender.

    Each array has one element for each transmission. That is one a link, or under link sharing one for each
    flow that a link serves. Give a kernel the arrays that it needs: Numba is slow to take a whole tuple.
    """

    link: Ints
    tx: Ints
    rx: Ints
    flow: Ints
    weight: Floats
    power_w: Floats
    sinr: Floats
    rate: Floats
    carried: Floats  # packets that arrived; zero until the senders fill it in
    outage: Bools  # the transmission failed, and its packets stay with the sender
    objective: float
    total_power_w: float


class FlowTotals:
    """A slot's packets, by flow. Each field has shape (flows,), and is a row of `table`, as in `TOTALS`."""

    __slots__ = ("arrived", "backlog", "delivered", "dropped", "expired", "refused", "table")

    def __init__(self, flows: int) -> None:
        self.table = np.zeros((len(TOTALS), flows))
        self.arrived, self.delivered, self.dropped, self.backlog, self.refused, self.expired = self.table


@dataclass(slots=True)
class Slot:
    """What the scheduler announces to the nodes."""

    number: int
    sent: Transmissions
    first: list[int]  # node i makes the transmissions from first[i] up to first[i + 1]
    hears: list[int]  # non-zero for a node that some link sends to
    arrivals: Floats  # (sources,) the new traffic that is admitted
    refused: Floats | None  # (sources,) the rest, under admission control
    emptied: list[int]  # failed nodes that lose their packets
    totals: FlowTotals  # which the nodes add to
    landed: "simpy.Event"  # what was sent has reached the receivers
