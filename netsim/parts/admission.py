"""Admission: how much of the new traffic enters."""

import numpy as np

from netsim.arrays import Floats
from netsim.config.build import Source
from netsim.config.tables import AdmissionTable
from netsim.model.slot import FlowTotals


class Admission:
    """A source with backlog Q admits at most (v * priority / Q) ** (1 / alpha) in a slot."""

    def __init__(self, table: AdmissionTable, sources: list[Source], whole: bool) -> None:
        self._node, self._flow = np.array([(source.node, source.flow) for source in sources]).T
        self._worth = table.v * np.array([source.table.priority for source in sources])
        self._power, self._whole, self._credit = 1 / table.alpha, whole, np.zeros(len(sources))

    def __call__(self, offered: Floats, queues: Floats, totals: FlowTotals) -> tuple[Floats, Floats]:
        """What each source admits and refuses. The nodes tally the first, and this the second."""
        with np.errstate(divide="ignore", over="ignore"):
            admitted = np.minimum(offered, (self._worth / queues[self._node, self._flow]) ** self._power)
        if self._whole:  # the fraction of a packet is kept as credit
            admitted, self._credit = np.divmod(self._credit + admitted, 1.0)
            admitted = np.minimum(admitted, offered)
        refused = offered - admitted
        by_flow = np.bincount(self._flow, refused, len(totals.refused))
        totals.arrived += by_flow
        totals.refused += by_flow
        return admitted, refused
