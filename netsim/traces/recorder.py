"""Gathers the slots of a run, and hands them to a store a part at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

import numpy as np
import pyarrow as pa

from netsim.arrays import Floats, Records
from netsim.config.build import Setup, moves
from netsim.config.scenario import Scenario, located
from netsim.errors import InputError
from netsim.model.network import Network
from netsim.model.slot import TOTALS, Slot
from netsim.traces.columns import Columns, Decision, GainChanges, failures_table, packed_links
from netsim.traces.manifest import WARM_UP_SLOTS
from netsim.traces.stores import FolderStore, MemoryStore
from netsim.traces.trace import Trace

_PART_ROWS = 200_000  # over all tables
_PART_S = 5.0  # a killed run loses no more than this, and the slot under way
_ROWS_A_SLOT = 20  # the memory that a slot's own Python objects take, counted in rows
_ROW_BYTES = 32  # a low estimate, over all tables


@dataclass
class _Part:
    """The slots that are not yet in the store. A list that is in use has one entry for each."""

    totals: list[Floats] = field(default_factory=list)
    decisions: list[Decision] = field(default_factory=list)
    sources: list[Floats] = field(default_factory=list)
    queues: list[Floats] = field(default_factory=list)
    links: list[Floats] = field(default_factory=list)
    positions: list[Floats] = field(default_factory=list)
    fates: list[Records] = field(default_factory=list)  # only for the slots that have any
    gain_changes: list[GainChanges] = field(default_factory=list)  # likewise

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Part":
        """An entry never changes, so copies of a run share their past."""
        return _Part(**{name: list(entries) for name, entries in vars(self).items()})


class Recorder:
    """`describe` gives the keys of `run.json` that the parts of a slot may change during the run."""

    def __init__(
        self,
        scenario: Scenario,
        setup: Setup,
        store: MemoryStore | FolderStore,
        meta: dict[str, Any],
        describe: Callable[[], dict[str, Any]],
    ) -> None:
        network = setup.network
        self._scenario, self._store, self._describe = scenario, store, describe
        self._columns = Columns(setup, scenario.csi_delay_slots > 0 or scenario.network.delivery_ratio != 1)
        self._full = scenario.record == "full"
        self._records_packets = self._full and scenario.queues == "packets"
        self._records_positions = self._full and moves(scenario)
        self._records_channel = self._full and (moves(scenario) or scenario.channel is not None)
        # Where each flow has one source node, the `flows` table already says all about the sources.
        self._records_sources = len(self._columns.origins) > len(network.flows)
        self._source_queues = tuple(np.array([(source.node, source.flow) for source in setup.sources]).T)
        nodes, self._flows = len(network.ids), len(network.flows)
        if self._records_channel:  # so that the first slot records every pair of different nodes
            self._last_gain: Floats = network.band_gain * np.eye(nodes)

        fixed_rows = self._flows * (nodes + 1 if self._full else 1)
        fixed_rows += len(setup.sources) if self._records_sources else 0
        self._rows_a_slot = _ROWS_A_SLOT + fixed_rows
        least_rows = fixed_rows + 2 + (network.band_gain.size if self._records_positions else 0)
        least_rows += meta["rate"] if self._records_packets else 0
        self._check_fit(least_rows * _ROW_BYTES * scenario.slots)

        self._sums = np.zeros(len(TOTALS), dtype=np.longdouble)
        self._has_sent = False
        self._rows = 0  # that the part in hand would fill
        self._start_part()
        self._meta: dict[str, Any] = meta | {
            "slots_done": 0,
            "parts": 0,
            "totals": dict.fromkeys(TOTALS, 0.0),
            "unconverged_slots": 0,
            "solve_s": 0.0,
            "warm_up_s": 0.0,
            "warm_up_slots": 0,
            "engine_columns": self._columns.replaceable,
        }
        fixed = _fixed_tables(scenario, setup, self._columns)
        self._meta["tables"] = [*self._tables(self._part_totals()), *fixed]
        store.begin(fixed, self._meta)

    def add_fates(self, fates: Records) -> None:
        """Take the packets that were delivered or dropped in the slot that is added next."""
        if self._records_packets and len(fates):
            self._part.fates.append(fates)
            self._rows += int(fates["packets"].sum())

    def add(self, slot: Slot, totals: Floats, network: Network, queues: Floats, decision: Decision) -> None:
        """Take a finished slot. `totals` is (TOTALS, flows), and `network` has the true gains."""
        part = self._part
        part.totals.append(totals)
        part.decisions.append(decision)
        self._rows += self._rows_a_slot
        if self._records_sources:
            refused = np.zeros_like(slot.arrivals) if slot.refused is None else slot.refused
            part.sources.append(np.array([slot.arrivals, refused, queues[self._source_queues]]))
        if self._full:
            part.queues.append(queues)
            part.links.append(packed_links(slot.sent))
            self._rows += len(slot.sent.link)
        if self._records_positions and network.positions is not None:
            part.positions.append(network.positions)
        if self._records_channel and (gain := network.band_gain) is not self._last_gain:
            changed = np.flatnonzero(gain != self._last_gain)
            part.gain_changes.append(GainChanges(slot.number, changed, gain.take(changed)))
            self._last_gain, self._rows = gain, self._rows + len(changed)
        if self._rows >= _PART_ROWS or monotonic() > self._due_s:
            self._flush()
            self._store.describe(self._meta)
            done = self._meta["slots_done"]
            self._check_fit(self._store.held_bytes * max(self._scenario.slots / done, 1.0))

    def checkpoint(self, status: str, error: BaseException | None, waiting: Records | None) -> Trace:
        """Store all finished slots, with the fates so far of the packets still `waiting` in queues."""
        if self._part.totals or not self._meta["parts"]:
            self._flush()
        if waiting is not None:
            self._store.set_waiting(self._columns.packets([waiting]))
        meta = self._meta | self._describe() | {"status": status}
        if status == "failed":
            meta["error"] = f"{type(error).__name__}: {error}"
        self._store.describe(meta)
        return Trace(meta, self._store.reader(meta))

    def _start_part(self) -> None:
        self._part = _Part()
        self._rows = 0
        self._due_s: float = monotonic() + _PART_S

    def _part_totals(self) -> Floats:
        """(slots, TOTALS, flows)"""
        return np.array(self._part.totals).reshape(-1, len(TOTALS), self._flows)

    def _tables(self, totals: Floats) -> dict[str, pa.Table]:
        columns, part, slots = self._columns, self._part, self._meta["slots_done"] + np.arange(len(totals))
        tables = {
            "slots": columns.slots(slots, totals, part.decisions),
            "flows": columns.flows(slots, totals, part.decisions),
        }
        if self._records_sources:
            tables["sources"] = columns.sources(slots, part.sources)
        if self._full:
            tables["queues"] = columns.queues(slots, part.queues)
            tables["links"] = columns.links(slots, part.links)
        if self._records_packets:
            tables["packets"] = columns.packets(part.fates)
        if self._records_channel:
            tables["channel"] = columns.channel(part.gain_changes)
        if self._records_positions:
            tables["positions"] = columns.positions(slots, part.positions)
        return tables

    def _flush(self) -> None:
        meta, totals, decisions = self._meta, self._part_totals(), self._part.decisions
        self._store.append(meta["parts"], self._tables(totals))
        # Slot after slot, so that not even the last digit depends on where the clock ends a part.
        sums = np.vstack([self._sums, totals.sum(axis=2)]).cumsum(axis=0)[-1]
        run_totals = dict(zip(TOTALS, map(float, sums), strict=True))
        run_totals["backlog"] = float(totals[-1:, TOTALS.index("backlog")].sum())
        unconverged = sum(row.info.get("converged") in (False, 0) for row in decisions if row.info)
        self._meta = meta | {
            "slots_done": meta["slots_done"] + len(totals),
            "parts": meta["parts"] + 1,
            "totals": run_totals,
            "unconverged_slots": meta["unconverged_slots"] + unconverged,
            "solve_s": meta["solve_s"] + sum(row.solve_s for row in decisions),
            "engine_columns": self._columns.replaceable,
            **self._warm_up(),
            **self._describe(),
        }
        self._sums = sums
        self._start_part()

    def _warm_up(self) -> dict[str, float]:
        """The warm-up is the first few slots, and goes on until one has sent something."""
        slots, seconds = self._meta["warm_up_slots"], self._meta["warm_up_s"]
        for row in self._part.decisions:
            if self._has_sent and slots >= WARM_UP_SLOTS:
                break
            slots, seconds = slots + 1, seconds + row.solve_s
            self._has_sent = self._has_sent or row.power_w > 0
        return {"warm_up_slots": slots, "warm_up_s": seconds}

    def _check_fit(self, needed_bytes: float) -> None:
        if needed_bytes > self._store.room_bytes:
            mend = 'set record = "summary", ' if self._full else ""
            with located(self._scenario):
                raise InputError(
                    f"the trace of {self._scenario.slots:,} slots needs about {needed_bytes / 1e9:,.1f} GB "
                    f"of memory, and there is room for {self._store.room_bytes / 1e9:,.1f}. Stream it to "
                    f"disk with --out (out= in Python), {mend}or run fewer slots."
                )


def _fixed_tables(scenario: Scenario, setup: Setup, columns: Columns) -> dict[str, pa.Table]:
    """The tables that are known before the first slot."""
    tables, keys = {"nodes": columns.nodes()}, scenario.network
    given = (setup.nodes.gain, setup.shadow, keys.path_loss, keys.link_rates)
    if any(value is not None for value in given):  # or else the gains follow from the positions
        tables["gains"] = columns.gains()
    if scenario.failures:
        tables["failures"] = failures_table(_failure_rows(scenario, setup))
    return tables


def _failure_rows(scenario: Scenario, setup: Setup) -> list[dict[str, Any]]:
    rows = []
    for failure in scenario.failures:
        ends = (
            {"tx": failure.link[0], "rx": failure.link[1]} if failure.link else {"node": failure.node or ""}
        )
        named = {column: setup.nodes.ids[setup.nodes.find(node)] for column, node in ends.items()}
        rows.append(named | {"from_slot": failure.from_slot, "to_slot": failure.to_slot})
    return rows
