"""A run's results as pandas DataFrames, live or loaded."""

from __future__ import annotations

import copy
import json
import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.arrays import Floats
from netsim.config.build import moves
from netsim.config.loading import check_version
from netsim.config.radio import in_every_band
from netsim.config.scenario import Scenario, named
from netsim.errors import InputError
from netsim.model.radio import distances, path_gain
from netsim.traces.manifest import FORMAT_VERSION
from netsim.traces.reading import FolderReader, MemoryReader, Reader, whole_slots
from netsim.traces.stores import TABLES, FolderStore

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

_NEEDS = {
    "queues": 'record = "full"',
    "links": 'record = "full"',
    "packets": 'queues = "packets" and record = "full"',
    "gains": "measured gains or shadowing; trace.gain() works without",
    "channel": 'fading or movement, and record = "full"',
    "positions": 'movement and record = "full"',
    "failures": "failures in the scenario",
    "sources": "a flow that has several source nodes",
}
_TIMELESS = ("packets", "nodes", "gains", "failures")  # they have no `slot` column


class MissingTable(InputError, AttributeError):
    """The run did not record this table."""


class Trace:
    """The record of one run, as pandas DataFrames. Each table is read when it is first used.

    `netsim.run` and `netsim.load_trace` make traces; the constructor is not public. Asking for a table that
    the run did not record raises an error that names the keys that would record it.

    Attributes
    ----------
    slots, flows, queues, links, packets, nodes, gains, channel, positions, failures, sources : DataFrame
        The tables. The manual's page on traces lists their columns.
    meta : dict
        The content of `run.json`: the scenario, how the run ended, its totals and its warnings.

    Examples
    --------
    >>> import netsim, scenarios
    >>> trace = netsim.run(scenarios.load("paper-1"), slots=20, rate=2)
    >>> trace.tables
    ('slots', 'flows', 'queues', 'links', 'nodes')
    >>> float(trace.slots["arrived"].sum())
    40.0
    """

    slots: pd.DataFrame
    flows: pd.DataFrame
    queues: pd.DataFrame
    links: pd.DataFrame
    packets: pd.DataFrame
    nodes: pd.DataFrame
    gains: pd.DataFrame
    channel: pd.DataFrame
    positions: pd.DataFrame
    failures: pd.DataFrame
    sources: pd.DataFrame

    def __init__(self, meta: dict[str, Any], read: Reader) -> None:
        self.meta, self._read = copy.copy(meta), read

    def __getattr__(self, name: str) -> pd.DataFrame:
        _check_table(self, name)
        table = self._read(name)
        frame: pd.DataFrame = (table.sort_by("packet") if name == "packets" else table).to_pandas()
        setattr(self, name, frame)
        return frame

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of the tables that this run recorded."""
        return tuple(self.meta["tables"])

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario as it ran. Classes and functions that were passed as objects appear by name."""
        return named(Scenario(**self.meta["scenario"]), self.meta["name"])

    def summary(self) -> dict[str, Any]:
        """The whole run in a few numbers.

        Returns
        -------
        dict
            `policy`, `rate`, `seed`, `status` and `slots`; the packets `arrived`, `delivered`, `dropped`,
            `refused` and `expired`; the final `backlog`; `throughput` in packets a slot;
            `unconverged_slots`; and `solve_s`, the policy's seconds.
        """
        meta, slots = self.meta, self.meta["slots_done"]
        return {
            **{key: meta[key] for key in ("policy", "rate", "seed", "status")},
            "slots": slots,
            **meta["totals"],
            "throughput": meta["totals"]["delivered"] / max(slots, 1),
            "unconverged_slots": meta["unconverged_slots"],
            "solve_s": meta["solve_s"],
        }

    def gain(self, slot: int = 0, *, band: int = 0) -> Floats:
        """The true gains between the nodes in one slot, before antennas.

        Parameters
        ----------
        slot : int, default 0
        band : int, default 0

        Returns
        -------
        ndarray of shape (nodes, nodes)
            Linear gains from row to column, in the order of the `nodes` table. The diagonal is the gain from
            a node's sender to its own receiver.
        """
        import pandas as pd

        table = self.scenario.network
        if not 0 <= slot < self.meta["slots_done"]:
            raise InputError(f"slot is {slot}. This trace has slots 0 to {self.meta['slots_done'] - 1}.")
        if band not in range(table.bands):
            raise InputError(f"band is {band!r}. This trace has bands 0 to {table.bands - 1}.")
        if self.scenario.channel or moves(self.scenario):
            pairs = self.channel[self.channel["slot"] <= slot]
        elif "gains" in self.tables:
            pairs = self.gains
        else:
            gain = path_gain(distances(self.nodes[["x", "y", "z"]].to_numpy()), table.path_loss_exponent)
            return np.array(in_every_band(table, gain)[band])
        if table.bands > 1:
            pairs = pairs[pairs["band"] == band]
        pairs = pairs.drop_duplicates(["tx", "rx"], keep="last")
        index, gain = pd.Index(self.nodes["node"]), np.zeros((len(self.nodes), len(self.nodes)))
        tx, rx = (index.get_indexer(pd.Index(pairs[end])) for end in ("tx", "rx"))
        gain[tx, rx] = pairs["gain"]
        return np.array(in_every_band(table, gain)[band])

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the run to a folder that `load_trace` and `pandas.read_parquet` open.

        Parameters
        ----------
        path : path
            The folder, which is made if need be.
        overwrite : bool, default False
            Replace a run that the folder already holds. Other files there are never removed.
        """
        tables = {name: self._read(name) for name in self.tables}
        self._read = MemoryReader(tables)
        FolderStore(Path(path), overwrite).save(tables, self.meta)

    def __repr__(self) -> str:
        summary = self.summary()
        totals = ", ".join(f"{key} {summary[key]:.6g}" for key in (*self.meta["totals"], "throughput"))
        return (
            f"<Trace of {self.meta['name']!r} under {summary['policy']}: {summary['slots']:,} slots, "
            f"{summary['status']}\n  {totals}\n  tables: {', '.join(self.tables)}>"
        )


def parts(
    trace: Trace, name: str, columns: Sequence[str] | None = None, *, slots: range | None = None
) -> Iterator[pd.DataFrame]:
    """A table as DataFrames of bounded size, none empty, with those of the `columns` that it has.

    A table that has a `slot` column comes in whole slots, and only these `slots`. Packets are not sorted.
    """
    return (piece.to_pandas() for piece in arrow_parts(trace, name, columns, slots=slots))


def arrow_parts(
    trace: Trace, name: str, columns: Sequence[str] | None = None, *, slots: range | None = None
) -> Iterator[pa.Table | pa.RecordBatch]:
    """The same `parts` as Arrow holds them, which is much quicker where only arrays are wanted."""
    _check_table(trace, name)
    slots = range(trace.meta["slots_done"]) if slots is None else slots
    if name in _TIMELESS:
        pieces = trace._read.batches(name, columns, slots)
    else:
        wanted = None if columns is None else list(dict.fromkeys([*columns, "slot"]))
        pieces = whole_slots(trace._read.batches(name, wanted, slots), slots)
        if columns is not None and "slot" not in columns:
            pieces = (piece.drop_columns("slot") for piece in pieces)
    return (piece for piece in pieces if piece.num_rows)


def has_engine_column(trace: Trace, table: str, name: str) -> bool:
    """Whether a table has the engine's own column of this name, of those that the first release lacked.

    In `slots`, a policy's `info` may have replaced it.
    """
    ours = trace.meta.get("engine_columns")
    return ours is not None and (table != "slots" or name in ours)


def _check_table(trace: Trace, name: str) -> None:
    if name not in TABLES:
        raise AttributeError(f"A trace has no {name!r}. Its tables are among: {', '.join(TABLES)}.")
    if name not in trace.tables:
        raise MissingTable(f"This trace has no `{name}` table, which needs {_NEEDS[name]}.")


def load_trace(path: str | os.PathLike[str]) -> Trace:
    """Open a saved run. Its tables are read only when they are used.

    Parameters
    ----------
    path : path
        The run's folder, or the `run.json` in it.

    Returns
    -------
    Trace

    Examples
    --------
    >>> import netsim, scenarios
    >>> _ = netsim.run(scenarios.load("paper-1"), slots=20, out="saved-run")
    >>> len(netsim.load_trace("saved-run").slots)
    20
    """
    folder = Path(path).parent if Path(path).name == "run.json" else Path(path)
    file = folder / "run.json"
    try:
        meta = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Give a folder that `netsim run --out` wrote.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is damaged ({error}). Restore it, or run again.") from None
    check_version(file, meta.get("format_version") if isinstance(meta, dict) else None, FORMAT_VERSION)
    if missing := {"status", "scenario", "tables", "parts", "totals", "slots_done", "policy"} - set(meta):
        raise InputError(f"{file} is damaged: it lacks {min(missing)!r}. Restore it, or run again.")
    return Trace(meta, FolderReader(folder, meta))
