"""Gathers the slots of a run, and hands them to a store in parts."""

from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any

import numpy as np
import pyarrow as pa

from netsim.arrays import Floats, Ints
from netsim.config.build import Setup, moves
from netsim.config.scenario import Scenario, located
from netsim.errors import InputError
from netsim.model.network import Network
from netsim.model.slot import TOTALS, Fate, Slot, Transmissions
from netsim.traces.columns import Columns, Decision, failures_table
from netsim.traces.manifest import WARM_UP_SLOTS
from netsim.traces.stores import FolderStore, MemoryStore
from netsim.traces.trace import Trace

_PART_ROWS = 200_000
_ROWS_A_SLOT = 20  # what a slot's own Python objects weigh, in rows
_PART_S = 5.0  # a killed run loses no more than this, and the slot under way
_ROW_BYTES = 32  # a low estimate, over all tables


class Recorder:
    def __init__(
        self,
        scenario: Scenario,
        setup: Setup,
        store: MemoryStore | FolderStore,
        meta: dict[str, Any],
        ended: list[Fate],
        warnings: Mapping[str, str],
        describe_rule: Callable[[], dict[str, Any]],
    ) -> None:
        self._scenario, self._store, self._ended, self._warnings = scenario, store, ended, warnings
        self._columns, self._full = Columns(setup, scenario.csi_delay_slots > 0), scenario.record == "full"
        self._describe_rule = describe_rule
        # A flow's own totals tell of its source, unless it has several.
        several = len(self._columns.origins) > len(setup.network.flows)
        self._entries = tuple(np.array([(s.node, s.flow) for s in setup.sources]).T) if several else None
        self._moves = self._full and moves(scenario)
        self._fades = self._full and (self._moves or scenario.channel is not None)
        nodes, self._flows = len(setup.network.ids), len(setup.network.flows)
        self._rows_a_slot = _ROWS_A_SLOT + self._flows * (nodes + 1 if self._full else 1)
        self._rows_a_slot += len(setup.sources) if several else 0
        self._gain = np.diag(setup.network.gain.diagonal()) if self._fades else setup.network.gain
        self._meta: dict[str, Any] = meta | {"slots_done": 0, "parts": 0}
        self._meta |= {"totals": dict.fromkeys(TOTALS, 0.0), "unconverged_slots": 0, "solve_s": 0.0}
        self._meta |= {"warm_up_s": 0.0, "warm_up_slots": 0, "engine_columns": self._columns.replaceable}
        self._warm = False
        self._rows, self._due_s, self._sums = 0, 0.0, np.zeros(len(TOTALS), dtype=np.longdouble)

        rows = self._rows_a_slot - _ROWS_A_SLOT + 2 + (nodes**2 if self._moves else 0)
        rows += meta["rate"] if self._full and scenario.queues == "packets" else 0
        self._check_fit(rows * _ROW_BYTES * scenario.slots)
        fixed = {"nodes": self._columns.nodes()}
        if (
            setup.nodes.gain is not None
            or setup.shadow is not None
            or scenario.network.path_loss
            or (scenario.network.link_rates is not None)
        ):
            fixed["gains"] = self._columns.gains()
        if scenario.failures:
            fixed["failures"] = failures_table(_failure_rows(scenario, setup))
        self._start_part()
        self._meta["tables"] = [*self._tables(np.empty(0, dtype=np.int64), self._tally()), *fixed]
        store.begin(fixed, self._meta)

    def add(self, slot: Slot, network: Network, queues: Floats, decision: Decision) -> None:
        self._tallies.append(slot.totals.table)
        self._decisions.append(decision)
        if self._entries:
            refused = 0 * slot.arrivals if slot.refused is None else slot.refused
            self._sources.append(np.array([slot.arrivals, refused, queues[self._entries]]))
        self._rows += self._rows_a_slot
        if self._full:
            self._queues.append(queues)
            self._sent.append(slot.sent)
            self._rows += len(slot.sent.link)
            if self._moves and network.positions is not None:
                self._positions.append(network.positions)
            if self._fades and network.gain is not self._gain:
                pairs = np.flatnonzero(network.gain != self._gain)
                self._changes.append((slot.number, pairs, network.gain.ravel()[pairs]))
                self._gain, self._rows = network.gain, self._rows + len(pairs)
        if self._rows + len(self._ended) >= _PART_ROWS or monotonic() > self._due_s:
            self._flush()
            self._store.describe(self._meta)
            done = self._meta["slots_done"]
            self._check_fit(self._store.held_bytes * max(self._scenario.slots / done, 1.0))

    def checkpoint(self, status: str, error: BaseException | None, waiting: list[Fate]) -> Trace:
        if self._tallies or not self._meta["parts"]:
            self._flush()
        if "packets" in self._meta["tables"]:
            self._store.set_waiting(self._columns.packets(waiting))
        meta = self._meta | self._told() | {"status": status}
        if status == "failed":
            meta["error"] = f"{type(error).__name__}: {error}"
        self._store.describe(meta)
        return Trace(meta, self._store.reader(meta))

    def _start_part(self) -> None:
        self._tallies: list[Floats] = []
        self._decisions: list[Decision] = []
        self._sources: list[Floats] = []
        self._queues: list[Floats] = []
        self._sent: list[Transmissions] = []
        self._positions: list[Floats] = []
        self._changes: list[tuple[int, Ints, Floats]] = []
        self._ended.clear()
        self._rows, self._due_s = 0, monotonic() + _PART_S

    def _tally(self) -> Floats:
        return np.array(self._tallies).reshape(-1, len(TOTALS), self._flows)

    def _tables(self, slots: Ints, tally: Floats) -> dict[str, pa.Table]:
        columns = self._columns
        tables = {
            "slots": columns.slots(slots, tally, self._decisions),
            "flows": columns.flows(slots, tally, self._decisions),
        }
        if self._entries:
            tables["sources"] = columns.sources(slots, self._sources)
        if self._full:
            tables["queues"] = columns.queues(slots, self._queues)
            tables["links"] = columns.links(slots, self._sent)
            if self._scenario.queues == "packets":
                tables["packets"] = columns.packets(self._ended)
        if self._fades:
            tables["channel"] = columns.channel(self._changes)
        if self._moves:
            tables["positions"] = columns.positions(slots, self._positions)
        return tables

    def _flush(self) -> None:
        meta, tally = self._meta, self._tally()
        self._store.append(meta["parts"], self._tables(meta["slots_done"] + np.arange(len(tally)), tally))
        # Slot after slot, so that not even the last digit depends on where the clock ends a part.
        sums = np.vstack([self._sums, tally.sum(axis=2)]).cumsum(axis=0)[-1]
        totals = dict(zip(TOTALS, map(float, sums), strict=True))
        totals["backlog"] = float(tally[-1:, TOTALS.index("backlog")].sum())
        unconverged = sum(row.info.get("converged") in (False, 0) for row in self._decisions if row.info)
        self._meta = meta | {
            "slots_done": meta["slots_done"] + len(tally),
            "parts": meta["parts"] + 1,
            "totals": totals,
            "unconverged_slots": meta["unconverged_slots"] + unconverged,
            "solve_s": meta["solve_s"] + sum(row.solve_s for row in self._decisions),
            "engine_columns": self._columns.replaceable,
            **self._warm_up(),
            **self._told(),
        }
        self._sums = sums
        self._start_part()

    def _warm_up(self) -> dict[str, float]:
        """The warm-up is the first few slots, and goes on until one has sent something."""
        slots, seconds = self._meta["warm_up_slots"], self._meta["warm_up_s"]
        for row in self._decisions:
            if self._warm and slots >= WARM_UP_SLOTS:
                break
            slots, seconds, self._warm = slots + 1, seconds + row.solve_s, self._warm or row.power_w > 0
        return {"warm_up_slots": slots, "warm_up_s": seconds}

    def _told(self) -> dict[str, Any]:
        """What the weight rule says of itself, and all warnings."""
        rule = self._describe_rule()
        warnings = [*self._warnings.values(), *rule.pop("warnings", ())]
        return {"warnings": warnings} | ({"weight_rule": rule} if rule else {})

    def _check_fit(self, needed_bytes: float) -> None:
        if needed_bytes > self._store.room_bytes:
            mend = 'set record = "summary", ' if self._full else ""
            with located(self._scenario):
                raise InputError(
                    f"the trace of {self._scenario.slots:,} slots needs about {needed_bytes / 1e9:,.1f} GB "
                    f"of memory, and there is room for {self._store.room_bytes / 1e9:,.1f}. Stream it to "
                    f"disk with --out (out= in Python), {mend}or run fewer slots."
                )


def _failure_rows(scenario: Scenario, setup: Setup) -> list[dict[str, Any]]:
    rows = []
    for failure in scenario.failures:
        ends = (
            {"tx": failure.link[0], "rx": failure.link[1]} if failure.link else {"node": failure.node or ""}
        )
        named = {column: setup.nodes.ids[setup.nodes.find(node)] for column, node in ends.items()}
        rows.append(named | {"from_slot": failure.from_slot, "to_slot": failure.to_slot})
    return rows
