"""From the engine's arrays to the tables of a trace."""

import copy
import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from netsim.arrays import Floats, Ints, Records
from netsim.config.build import Setup
from netsim.model.slot import FATE, GRANT_COLUMNS, TOTALS, Transmissions
from netsim.traces import arrow


class Decision(NamedTuple):
    """The scheduler's own numbers for one slot."""

    objective: float
    solve_s: float
    power_w: float
    attempts: int  # links that had a rate, and those of them in outage; counted only where outages can happen
    outages: int
    grants: Floats  # (GRANT_COLUMNS, flows)
    info: dict[str, float] | None


class GainChanges(NamedTuple):
    """The gains that differ from those of the slot before."""

    slot: int
    places: Ints  # flat indices into (bands, nodes, nodes)
    gain: Floats


_LINK_FIELDS = ("link", "flow", "weight", "power_w", "sinr", "rate", "carried", "outage")
_link_fields = attrgetter(*_LINK_FIELDS)


def packed_links(sent: Transmissions) -> Floats:
    """What the `links` table needs of a slot, as the rows of one array: that is cheaper to keep."""
    return np.array(_link_fields(sent), dtype=np.float64)


class Columns:
    """A method for each table. `slots` holds the slots' numbers, and the other arguments an entry a slot."""

    def __init__(self, setup: Setup, has_outages: bool) -> None:
        # The columns of `slots` that a policy may replace, less those that it has.
        self.replaceable = [
            "refused",
            "expired",
            "power_w",
            *(("attempts", "outages") if has_outages else ()),
        ]
        self._network = setup.network
        self._several_destinations = setup.network.absorbs.sum(axis=0).max() > 1
        self._ids, self._flows = arrow.texts(setup.network.ids), arrow.texts(setup.network.flows)
        self._entries = np.array([(source.flow, source.node) for source in setup.sources])
        self.origins, self._origin_of = np.unique(self._entries, axis=0, return_inverse=True)  # (flow, node)
        # These two columns of `queues` are the same in every part, so all parts share one copy.
        self._queue_names = self._ids[:0], self._flows[:0]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Columns":
        """No attribute is changed in place, so copies of a run may share them."""
        return copy.copy(self)

    def nodes(self) -> pa.Table:
        positions = self._network.positions
        x, y, z = np.full((3, len(self._ids)), np.nan) if positions is None else positions.T
        return arrow.table({"node": self._ids, "x": x, "y": y, "z": z, "noise_w": self._network.noise_w})

    def gains(self) -> pa.Table:
        gain = self._network.band_gain
        band, tx, rx = np.nonzero(np.broadcast_to(~np.eye(len(self._ids), dtype=np.bool_), gain.shape))
        return arrow.table({**self._link_names(tx, rx, band), "gain": gain[band, tx, rx]})

    def slots(self, slots: Ints, totals: Floats, rows: Sequence[Decision]) -> pa.Table:
        ours = dict(zip(TOTALS, totals.sum(axis=2).T, strict=True))
        for name in ("objective", "solve_s", "power_w", "attempts", "outages"):
            ours[name] = np.fromiter(map(attrgetter(name), rows), np.float64, len(rows))
        keys = dict.fromkeys(key for row in rows if row.info for key in row.info)
        self.replaceable = [name for name in self.replaceable if name not in keys]
        names = ("arrived", "delivered", "dropped", "backlog", "objective", "solve_s", *self.replaceable)
        columns = {"slot": slots} | {name: ours[name] for name in names}
        for key in keys:
            columns[key] = arrow.numbers([row.info.get(key) if row.info else None for row in rows])
        return arrow.table(columns)

    def flows(self, slots: Ints, totals: Floats, rows: Sequence[Decision]) -> pa.Table:
        slot, flow = np.indices((len(slots), len(self._flows))).reshape(2, -1)
        numbers = {name: totals[:, row].ravel() for row, name in enumerate(TOTALS)}
        grants = np.array([row.grants for row in rows]).reshape(-1, len(GRANT_COLUMNS), len(self._flows))
        numbers |= {name: grants[:, row].ravel() for row, name in enumerate(GRANT_COLUMNS)}
        return arrow.table({"slot": slots[slot], "flow": self._flow_names(flow), **numbers})

    def sources(self, slots: Ints, rows: Sequence[Floats]) -> pa.Table:
        """Each row is (3, entries of `flows`): admitted, refused, and the backlog where the entry enters."""
        admitted, refused, backlog = np.array(rows).reshape(-1, 3, len(self._entries)).transpose(1, 2, 0)
        sums = np.zeros((3, len(self.origins), len(slots)))
        np.add.at(sums[0], self._origin_of.ravel(), admitted + refused)
        np.add.at(sums[1], self._origin_of.ravel(), refused)
        sums[2, self._origin_of.ravel()] = backlog
        flow, node = np.tile(self.origins.T, len(slots))
        columns = {"slot": np.repeat(slots, len(self.origins)), "node": self._node_names(node)}
        totals = {name: sums[row].T.ravel() for row, name in enumerate(("arrived", "refused", "backlog"))}
        return arrow.table({**columns, "flow": self._flow_names(flow), **totals})

    def queues(self, slots: Ints, queues: Sequence[Floats]) -> pa.Table:
        shape = len(slots), len(self._ids), len(self._flows)
        rows = math.prod(shape)
        if len(self._queue_names[0]) < rows:
            _, node, flow = np.indices(shape).reshape(3, -1)
            self._queue_names = self._node_names(node), self._flow_names(flow)
        node_names, flow_names = self._queue_names
        return arrow.table(
            {
                "slot": np.repeat(slots, len(self._ids) * len(self._flows)),
                "node": node_names[:rows],
                "flow": flow_names[:rows],
                "backlog": np.array(queues).ravel(),
            }
        )

    def links(self, slots: Ints, packed: Sequence[Floats]) -> pa.Table:
        """Each slot comes from `packed_links`."""
        rows = np.concatenate([np.empty((len(_LINK_FIELDS), 0)), *packed], axis=1)
        fields, network = dict(zip(_LINK_FIELDS, rows, strict=True)), self._network
        link, flow = fields["link"].astype(np.int64), fields["flow"].astype(np.int64)
        return arrow.table(
            {
                "slot": np.repeat(slots, np.array([one.shape[1] for one in packed], dtype=np.int64)),
                **self._link_names(network.tx[link], network.rx[link], network.band[link]),
                "flow": self._flow_names(flow),
                # Copies, or the table would keep all of `rows` in memory.
                **{name: fields[name].copy() for name in ("weight", "power_w", "sinr", "rate", "carried")},
                "outage": fields["outage"] > 0,
            }
        )

    def packets(self, fates: Sequence[Records]) -> pa.Table:
        """A row for each packet, from records that each describe several."""
        runs = np.frombuffer(
            b"".join(one.tobytes() for one in fates), FATE
        )  # np.concatenate is slow on records
        packets = runs["packets"].astype(np.int64)

        def each(values: NDArray[Any]) -> NDArray[Any]:
            return np.repeat(values, packets)

        first_row = np.cumsum(packets) - packets
        flow, source = self._entries[runs["entry"]].T
        delivered, dropped = runs["delivered_slot"], runs["dropped_slot"]
        columns = {
            "packet": each(runs["first_packet"] - first_row) + np.arange(packets.sum()),
            "flow": self._flow_names(each(flow)),
            "source": self._node_names(each(source)),
            "created_slot": each(runs["created_slot"].astype(np.int64)),
            "delivered_slot": each(np.where(delivered < 0, np.nan, delivered)),
            "dropped_slot": each(np.where(dropped < 0, np.nan, dropped)),
            "hops": each(runs["hops"].astype(np.int64)),
        }
        if self._several_destinations:
            columns["delivered_to"] = self._ids.take(arrow.array(each(runs["node"]), each(delivered >= 0)))
        return arrow.table(columns)

    def channel(self, changes: Sequence[GainChanges]) -> pa.Table:
        slots = np.array([change.slot for change in changes], dtype=np.int64)
        counts = np.array([len(change.places) for change in changes], dtype=np.int64)
        places = np.concatenate([np.empty(0, dtype=np.int64), *(change.places for change in changes)])
        band, tx, rx = np.unravel_index(places, self._network.band_gain.shape)
        gain = np.concatenate([np.empty(0), *(change.gain for change in changes)])
        return arrow.table({"slot": np.repeat(slots, counts), **self._link_names(tx, rx, band), "gain": gain})

    def positions(self, slots: Ints, positions: Sequence[Floats]) -> pa.Table:
        slot, node = np.indices((len(slots), len(self._ids))).reshape(2, -1)
        x, y, z = np.array(positions).reshape(-1, 3).T
        return arrow.table({"slot": slots[slot], "node": self._node_names(node), "x": x, "y": y, "z": z})

    def _node_names(self, nodes: Ints) -> pa.Array:
        return self._ids.take(arrow.array(nodes))

    def _flow_names(self, flows: Ints) -> pa.Array:
        return self._flows.take(arrow.array(flows))

    def _link_names(self, tx: Ints, rx: Ints, band: Ints) -> dict[str, pa.Array]:
        names = {"tx": self._node_names(tx), "rx": self._node_names(rx)}
        return names | ({"band": arrow.array(band)} if self._network.bands > 1 else {})


def failures_table(rows: Sequence[dict[str, Any]]) -> pa.Table:
    text, number = pa.string(), pa.float64()
    types = {"node": text, "tx": text, "rx": text, "from_slot": pa.int64(), "to_slot": number}
    return pa.Table.from_pylist(list(rows), pa.schema(types))
