"""From the engine's arrays to the tables of a trace."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from netsim.arrays import Floats, Ints
from netsim.config.build import Setup
from netsim.model.slot import GRANT_COLUMNS, TOTALS, Fate, Transmissions
from netsim.traces import arrow


class Decision(NamedTuple):
    """The scheduler's own numbers for one slot."""

    objective: float
    solve_s: float
    power_w: float
    attempts: int  # links that had a rate, and those of them in outage; counted only under a late channel
    outages: int
    grants: Floats  # (GRANT_COLUMNS, flows)
    info: dict[str, float] | None


class Columns:
    """A method for each table. `slots` holds the slots' numbers, and the other arguments an entry a slot."""

    def __init__(self, setup: Setup, late_channel: bool) -> None:
        # The columns of `slots` that a policy may replace, less those that it has.
        self.replaceable = [
            "refused",
            "expired",
            "power_w",
            *(("attempts", "outages") if late_channel else ()),
        ]
        self._network = setup.network
        self._ids, self._flows = arrow.texts(setup.network.ids), arrow.texts(setup.network.flows)
        self._entries = np.array([(source.flow, source.node) for source in setup.sources])
        self.origins, self._origin_of = np.unique(self._entries, axis=0, return_inverse=True)  # (flow, node)

    def nodes(self) -> pa.Table:
        positions = self._network.positions
        x, y, z = np.full((3, len(self._ids)), np.nan) if positions is None else positions.T
        return arrow.table({"node": self._ids, "x": x, "y": y, "z": z, "noise_w": self._network.noise_w})

    def gains(self) -> pa.Table:
        tx, rx = np.nonzero(~np.eye(len(self._ids), dtype=np.bool_))
        return arrow.table({**self._pairs(tx, rx), "gain": self._network.gain[tx, rx]})

    def slots(self, slots: Ints, tally: Floats, rows: Sequence[Decision]) -> pa.Table:
        ours = dict(zip(TOTALS, tally.sum(axis=2).T, strict=True))
        for name in ("objective", "solve_s", "power_w", "attempts", "outages"):
            ours[name] = np.fromiter(map(attrgetter(name), rows), np.float64, len(rows))
        keys = dict.fromkeys(key for row in rows if row.info for key in row.info)
        self.replaceable = [name for name in self.replaceable if name not in keys]
        names = ("arrived", "delivered", "dropped", "backlog", "objective", "solve_s", *self.replaceable)
        columns = {"slot": slots} | {name: ours[name] for name in names}
        for key in keys:
            columns[key] = arrow.numbers([row.info.get(key) if row.info else None for row in rows])
        return arrow.table(columns)

    def flows(self, slots: Ints, tally: Floats, rows: Sequence[Decision]) -> pa.Table:
        slot, flow = np.indices((len(slots), len(self._flows))).reshape(2, -1)
        totals = {name: tally[:, row].ravel() for row, name in enumerate(TOTALS)}
        grants = np.array([row.grants for row in rows]).reshape(-1, len(GRANT_COLUMNS), len(self._flows))
        totals |= {name: grants[:, row].ravel() for row, name in enumerate(GRANT_COLUMNS)}
        return arrow.table({"slot": slots[slot], "flow": self._flow_names(flow), **totals})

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
        slot, node, flow = np.indices((len(slots), len(self._ids), len(self._flows))).reshape(3, -1)
        names = {"node": self._node_names(node), "flow": self._flow_names(flow)}
        return arrow.table({"slot": slots[slot], **names, "backlog": np.array(queues).ravel()})

    def links(self, slots: Ints, sent: Sequence[Transmissions]) -> pa.Table:
        def joined(field: str, dtype: type) -> Any:
            return np.concatenate([np.empty(0, dtype), *map(attrgetter(field), sent)])

        numbers = ("weight", "power_w", "sinr", "rate", "carried")
        return arrow.table(
            {
                "slot": np.repeat(slots, np.array([len(one.link) for one in sent], dtype=np.int64)),
                **self._pairs(joined("tx", np.int64), joined("rx", np.int64)),
                "flow": self._flow_names(joined("flow", np.int64)),
                **{field: joined(field, np.float64) for field in numbers},
                "outage": joined("outage", np.bool_),
            }
        )

    def packets(self, fates: Sequence[Fate]) -> pa.Table:
        number, entry, created, hops, delivered, dropped = np.array(fates, dtype=np.int64).reshape(-1, 6).T
        flow, source = self._entries[entry].T
        return arrow.table(
            {
                "packet": number,
                "flow": self._flow_names(flow),
                "source": self._node_names(source),
                "created_slot": created,
                "delivered_slot": np.where(delivered < 0, np.nan, delivered),
                "dropped_slot": np.where(dropped < 0, np.nan, dropped),
                "hops": hops,
            }
        )

    def channel(self, changes: Sequence[tuple[int, Ints, Floats]]) -> pa.Table:
        """Each change is a slot, flat indices into the gain matrix, and the new gains."""
        slots = np.array([slot for slot, _, _ in changes], dtype=np.int64)
        counts = np.array([len(pairs) for _, pairs, _ in changes], dtype=np.int64)
        tx, rx = np.divmod(np.concatenate([slots[:0], *(pairs for _, pairs, _ in changes)]), len(self._ids))
        gain = np.concatenate([np.empty(0), *(gain for _, _, gain in changes)])
        return arrow.table({"slot": np.repeat(slots, counts), **self._pairs(tx, rx), "gain": gain})

    def positions(self, slots: Ints, positions: Sequence[Floats]) -> pa.Table:
        slot, node = np.indices((len(slots), len(self._ids))).reshape(2, -1)
        x, y, z = np.array(positions).reshape(-1, 3).T
        return arrow.table({"slot": slots[slot], "node": self._node_names(node), "x": x, "y": y, "z": z})

    def _node_names(self, nodes: Ints) -> pa.Array:
        return self._ids.take(arrow.array(nodes))

    def _flow_names(self, flows: Ints) -> pa.Array:
        return self._flows.take(arrow.array(flows))

    def _pairs(self, tx: Ints, rx: Ints) -> dict[str, pa.Array]:
        return {"tx": self._node_names(tx), "rx": self._node_names(rx)}


def failures_table(rows: Sequence[dict[str, Any]]) -> pa.Table:
    text, number = pa.string(), pa.float64()
    types = {"node": text, "tx": text, "rx": text, "from_slot": pa.int64(), "to_slot": number}
    return pa.Table.from_pylist(list(rows), pa.schema(types))
