"""The mean rate in time of one entry of `flows`."""

import numpy as np

from netsim import readers
from netsim.arrays import Floats
from netsim.config.tables import FlowTable, NetworkTable
from netsim.errors import InputError
from netsim.limits import MAX_RATE


class Profile:
    """A rate that is constant between `edges`, counted in slots, and 0 before the first."""

    def __init__(self, flow: FlowTable, network: NetworkTable, slot_s: float | None) -> None:
        self.period = flow.repeat_slots
        self.details: dict[str, object] = {}
        if source := flow.source_of("traffic"):
            series = readers.read_traffic(source, flow, slot_s, network.packet_bytes)
            edges, self.details = series.edges, series.details
            levels = np.append(np.diff(series.cumulative) / np.diff(edges), 0.0)
        else:
            rate = flow.rate if flow.rate_bps is None else flow.rate_bps
            edges, levels = np.array(rate if isinstance(rate, tuple) else ((0, rate),), dtype=np.float64).T
            levels = levels if flow.rate_bps is None else levels * network.packets(1.0, slot_s)
        self._edges, self._levels = np.append(0.0, edges), np.append(0.0, levels * flow.scale)
        self._offered = np.append(0.0, np.cumsum(self._levels[:-1] * np.diff(self._edges)))
        if not self._levels.max() <= MAX_RATE:
            raise InputError(f"the rate reaches {self._levels.max():g}; the limit is {MAX_RATE:g} a slot.")

    @property
    def long_run(self) -> float:
        """Packets a slot over a whole period, or else after the last step."""
        return self.mean(self.period) if self.period else float(self._levels[-1])

    @property
    def settles(self) -> int:
        """The slot from which the rate is constant, or repeats."""
        return 0 if self.period else int(np.ceil(self._edges[-1]))

    def rates(self, start: int, stop: int) -> Floats:
        """Mean packets in each slot from `start` up to `stop`."""
        slots = np.arange(start, stop, dtype=np.float64)
        if self.period:
            slots %= self.period
        piece = np.searchsorted(self._edges, slots, side="right") - 1
        whole = np.searchsorted(self._edges, slots + 1, side="left") - 1 == piece
        if whole.all():
            return self._levels[piece]
        return np.where(
            whole, self._levels[piece], np.maximum(self._until(slots + 1) - self._until(slots), 0)
        )

    def mean(self, slots: int) -> float:
        """Packets a slot over the first `slots`."""
        if len(self._edges) == 2 and self._edges[1] == 0:
            return float(self._levels[1])
        cycles, rest = divmod(slots, self.period or slots)
        cycle, tail = self._until(np.array([self.period or slots, rest], dtype=np.float64))
        return float(cycles * cycle + tail) / slots

    def _until(self, slots: Floats) -> Floats:
        piece = np.searchsorted(self._edges, slots, side="right") - 1
        return np.asarray(self._offered[piece] + self._levels[piece] * (slots - self._edges[piece]))
