"""Admission control: how much of the new traffic enters the network."""

import numpy as np

from netsim.arrays import Floats
from netsim.config.build import Source
from netsim.config.tables import AdmissionTable
from netsim.model.slot import FlowTotals


class Admission:
    """A source with backlog Q admits at most (v * priority / Q) ** (1 / alpha) packets in a slot."""

    def __init__(self, table: AdmissionTable, sources: list[Source], whole_packets: bool) -> None:
        self._node, self._flow = np.array([(source.node, source.flow) for source in sources]).T
        self._utility_weight = table.v * np.array([source.table.priority for source in sources])
        self._exponent, self._whole_packets = 1 / table.alpha, whole_packets
        self._fraction = np.zeros(len(sources))  # of a packet, carried over in packets mode

    def __call__(self, offered: Floats, queues: Floats, totals: FlowTotals) -> tuple[Floats, Floats]:
        """(sources,) twice: the packets that each source admits, and those that it refuses.

        The refused packets are added to `totals` here. The nodes add the admitted ones as they queue them.
        """
        with np.errstate(divide="ignore", over="ignore"):
            allowed = (self._utility_weight / queues[self._node, self._flow]) ** self._exponent
        admitted = np.minimum(offered, allowed)
        if self._whole_packets:
            admitted, self._fraction = np.divmod(self._fraction + admitted, 1.0)
            admitted = np.minimum(admitted, offered)
        refused = offered - admitted
        by_flow = np.bincount(self._flow, refused, len(totals.refused))
        totals.arrived += by_flow
        totals.refused += by_flow
        return admitted, refused
