"""What passes between the parts of a slot, the nodes and the recorder."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from netsim.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    import simpy

TOTALS = ("arrived", "delivered", "dropped", "backlog", "refused", "expired")
GRANT_COLUMNS = ("source_backlog", "grant", "weighted_grant")  # engine/grants.py defines them

# What has become of some packets that have consecutive numbers and have travelled together.
FATE = np.dtype(
    (
        np.record,
        [
            ("first_packet", np.int64),
            ("packets", np.int32),
            ("entry", np.int32),  # of the scenario's `flows`
            ("created_slot", np.int32),
            ("hops", np.int32),
            ("node", np.int32),  # where they were delivered or dropped, or are queued
            ("delivered_slot", np.int32),  # or -1
            ("dropped_slot", np.int32),  # or -1
        ],
    )
)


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
    rateless: int  # how many links have power and no rate
    to_faint_sender: int  # how many links send to a node that itself sends a negligible power


class FlowTotals:
    """A slot's packets, by flow. Each field has shape (flows,), and is a row of `table`, as in `TOTALS`."""

    __slots__ = ("arrived", "backlog", "delivered", "dropped", "expired", "refused", "table")

    def __init__(self, flows: int) -> None:
        self.table = np.zeros((len(TOTALS), flows))
        self.arrived, self.delivered, self.dropped, self.backlog, self.refused, self.expired = self.table

    def __reduce__(self) -> tuple[type, tuple[int]]:
        """A copy starts from zero, as each slot does. Copied one by one, the fields would not be its rows."""
        return FlowTotals, (self.table.shape[1],)


class LinkResults(NamedTuple):
    """What each link did in one slot. Each array has shape (links,), and is 0 for a link that was off.

    Attributes
    ----------
    power_w : ndarray
        The power that it sent.
    sinr : ndarray
        Its linear SINR on the true gains. For a link that sends in a conflict graph it is NaN.
    rate : ndarray
        The packets a slot that it was given.
    carried : ndarray
        The packets that reached its receiver.
    outage : ndarray of bool
        True if its transmission was lost, or had a rate that the true channel could not carry.
    """

    power_w: Floats
    sinr: Floats
    rate: Floats
    carried: Floats
    outage: Bools

    @classmethod
    def of(cls, sent: Transmissions | None, links: int) -> "LinkResults":
        """From a slot's transmissions, of which a shared link has several."""
        power_w, sinr, rate, carried = np.zeros((4, links))
        outage = np.zeros(links, dtype=np.bool_)
        if sent is not None:
            sinr[sent.link], outage[sent.link] = sent.sinr, sent.outage
            for total, parts in (power_w, sent.power_w), (rate, sent.rate), (carried, sent.carried):
                np.add.at(total, sent.link, parts)
        return cls(power_w, sinr, rate, carried, outage)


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
    landed: "simpy.Event"  # happens when what was sent reaches the receivers
