"""Where the parts of a trace go: memory, or a folder of Parquet files."""

import copy
import json
import logging
import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import pyarrow as pa
import pyarrow.parquet as pq

from netsim.errors import InputError
from netsim.limits import memory_bytes
from netsim.traces.arrow import common_schema, conformed
from netsim.traces.folders import claim, replacing, writing
from netsim.traces.reading import (
    WAITING,
    FolderReader,
    MemoryReader,
    Reader,
    identity,
    joined,
    part_name,
    read_file,
)

TABLES = (
    "slots",
    "flows",
    "queues",
    "links",
    "packets",
    "nodes",
    "gains",
    "channel",
    "positions",
    "failures",
    "sources",
)
_PART_FILES = (f"part-{'[0-9]' * 8}.parquet", Path(WAITING).name, ".*.parquet.partial")


class MemoryStore:
    def __init__(self) -> None:
        self._parts: defaultdict[str, list[pa.Table]] = defaultdict(list)
        self.waiting: list[pa.Table] = []
        self.held_bytes = 0
        self.room_bytes: float = memory_bytes() / 3  # the DataFrames are a second copy

    def __deepcopy__(self, memo: dict[int, Any]) -> "MemoryStore":
        """A table never changes, so copies of a run share their past."""
        twin = copy.copy(self)
        twin._parts = defaultdict(list, {name: list(tables) for name, tables in self._parts.items()})
        return twin

    def begin(self, fixed: Mapping[str, pa.Table], meta: Mapping[str, Any]) -> None:
        self._parts.update({name: [table] for name, table in fixed.items()})

    def append(self, part: int, tables: Mapping[str, pa.Table]) -> None:
        for name, table in tables.items():
            self._parts[name].append(table)
            self.held_bytes += table.nbytes

    def set_waiting(self, packets: pa.Table) -> None:
        self.waiting = [packets]

    def describe(self, meta: Mapping[str, Any]) -> None:
        """Nothing to write: the trace itself carries `meta`."""

    def reader(self, meta: Mapping[str, Any]) -> Reader:
        parts = {
            name: held + (self.waiting if name == "packets" else []) for name, held in self._parts.items()
        }
        return MemoryReader({name: joined(held) for name, held in parts.items()})


class FolderStore:
    """Holds the folder's lock from `begin` until the run ends, and takes it again if the run goes on."""

    held_bytes, room_bytes = 0, math.inf
    _paused: ClassVar[WeakValueDictionary[Path, "FolderStore"]] = WeakValueDictionary()

    def __init__(self, folder: Path, overwrite: bool) -> None:
        self._folder, self._overwrite = folder.resolve(), overwrite
        self._lock: ExitStack | None = None
        self._identity: tuple[int, int] | None = None  # of our run, once it is in the folder
        self._slots_schema: pa.Schema | None = None
        # An earlier run stays until this one has shown that it starts. Meanwhile this one is held here.
        self._early: MemoryStore | None = None
        self._early_parts: dict[int, Mapping[str, pa.Table]] = {}
        self._fixed: Mapping[str, pa.Table] = {}

    def begin(self, fixed: Mapping[str, pa.Table], meta: Mapping[str, Any]) -> None:
        replaceable(self._folder, meta["tables"], self._overwrite)  # a refusal leaves not even a lock file
        with self._writing():
            self._fixed = fixed
            if replaceable(self._folder, meta["tables"], self._overwrite):
                self._early = MemoryStore()
                self._early.begin(fixed, meta)
            else:
                self._move_in(meta)

    def save(self, tables: Mapping[str, pa.Table], meta: Mapping[str, Any]) -> None:
        """Write a whole trace, with a file for each table."""
        replaceable(self._folder, meta["tables"], self._overwrite)
        with self._writing():
            self._fixed = tables
            self._move_in(meta)
        self._release()

    def append(self, part: int, tables: Mapping[str, pa.Table]) -> None:
        if self._early:
            self._early.append(part, tables)
            self._early_parts[part] = tables
            return
        with self._writing():
            (self._folder / WAITING).unlink(missing_ok=True)
            for name, table in tables.items():
                folder = self._folder / f"{name}.parquet"
                folder.mkdir(exist_ok=True)
                _write(self._widened(table, folder) if name == "slots" else table, folder / part_name(part))

    def set_waiting(self, packets: pa.Table) -> None:
        if self._early:
            self._early.set_waiting(packets)
            return
        with self._writing():
            _write(packets, self._folder / WAITING)

    def describe(self, meta: Mapping[str, Any]) -> None:
        status = meta["status"]
        # The queues are empty in slot 0, so slot 1 is the first that asks anything of a policy.
        if self._early and (meta["slots_done"] > 1 or status in ("paused", "complete")):
            self._catch_up(self._early, meta)
        if not self._early:
            with self._writing(), replacing(self._folder / "run.json") as temporary:
                _dump(meta, temporary)
        elif status != "running":
            logging.getLogger("netsim").info("The run did not start, so %s is left as it was.", self._folder)
        if status == "paused":
            self._paused[self._folder] = self
        elif status != "running":
            self._release()

    def reader(self, meta: Mapping[str, Any]) -> Reader:
        return self._early.reader(meta) if self._early else FolderReader(self._folder, meta)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Under the lock. A paused run yields it to a new one of this process, as in a notebook's cell."""
        try:
            if (paused := self._paused.pop(self._folder, self)) is not self:
                paused._release()
            if self._lock is None:
                self._lock = claim(self._folder)
                if self._identity not in (None, identity(self._folder)):
                    raise InputError(f"{self._folder} was replaced while this run stood still. Run it again.")
            with writing(self._folder):
                yield
        except BaseException:
            self._release()
            raise

    def _release(self) -> None:
        if self._lock is not None:
            self._lock.close()
        self._lock = None

    def _move_in(self, meta: Mapping[str, Any]) -> None:
        """Write the first files under other names, remove the earlier run, and only then rename them."""
        earlier = replaceable(self._folder, meta["tables"], self._overwrite)
        with ExitStack() as renames:  # in reverse, so that run.json lists each table that is ours
            for name, table in self._fixed.items():
                _encode(table, renames.enter_context(replacing(self._folder / f"{name}.parquet")))
            _dump(meta, renames.enter_context(replacing(self._folder / "run.json")))
            for path in earlier:
                path.rmdir() if _is_folder(path) else path.unlink()
        self._identity, self._fixed = identity(self._folder), {}

    def _catch_up(self, early: MemoryStore, meta: Mapping[str, Any]) -> None:
        with self._writing():
            self._move_in({**meta, "status": "running", "parts": 0, "slots_done": 0})
        self._early = None
        for part in sorted(self._early_parts):
            self.append(part, self._early_parts.pop(part))
        for packets in early.waiting:
            self.set_waiting(packets)

    def _widened(self, table: pa.Table, folder: Path) -> pa.Table:
        """pandas takes a folder's columns from its first part, so a late column goes into every part."""
        schema = common_schema([self._slots_schema or table.schema, table.schema])
        if schema != self._slots_schema:
            for path in folder.glob(_PART_FILES[0]):
                _write(conformed(read_file(path), schema), path)
        self._slots_schema = schema
        return conformed(table, schema)


def replaceable(folder: Path, tables: Iterable[str], overwrite: bool) -> list[Path]:
    """The tables of the run in a folder, with each part before its folder: all that a new run may remove.

    Refuses a run that is not to be overwritten, and anything else where `run.json` or the `tables` would go.
    """
    manifest, listed = folder / "run.json", None
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        meta = json.loads(manifest.read_bytes())
        listed = set(meta["tables"]) if {"format_version", "slots_done"} <= set(meta) else None
    if listed is not None and not overwrite:
        raise InputError(
            f"{folder} already holds results (run.json). Choose another folder, "
            "or replace them with --overwrite (overwrite=True in Python)."
        )
    ours, foreign = [], [manifest] if listed is None else []
    for name in TABLES:
        path = folder / f"{name}.parquet"
        others = [path]
        if name in (listed or ()):
            inside = sorted(path.iterdir()) if _is_folder(path) else []
            others = [file for file in inside if not any(map(file.match, _PART_FILES))]
            ours += [file for file in inside if file not in others] + ([] if others else [path])
        foreign += others if name in tables else []
    for path in filter(os.path.lexists, foreign):
        raise InputError(
            f"{folder} already holds {path.relative_to(folder)}, which netsim does not know as a run's, so "
            "not even --overwrite removes it. Move it away, or choose another folder."
        )
    return list(filter(os.path.lexists, ours))


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _dump(meta: Mapping[str, Any], path: Path) -> None:
    path.write_text(json.dumps(meta, indent=1) + "\n", encoding="utf-8")


def _write(table: pa.Table, path: Path) -> None:
    with replacing(path) as temporary:
        _encode(table, temporary)


def _encode(table: pa.Table, path: Path) -> None:
    text = [column.name for column in table.schema if column.type == pa.string()]
    pq.write_table(table, path, use_dictionary=[*text, "slot"])
