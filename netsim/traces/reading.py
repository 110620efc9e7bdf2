"""A trace's tables, whole or piece by piece, from memory or from a folder."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from netsim.errors import InputError
from netsim.traces.arrow import common_schema, conformed

WAITING = "packets.parquet/waiting.parquet"  # packets still queued: the part that a continued run replaces
_BATCH_ROWS = 250_000


class MemoryReader:
    def __init__(self, tables: Mapping[str, pa.Table]) -> None:
        self._tables = tables

    def __call__(self, name: str) -> pa.Table:
        return self._tables[name]

    def batches(self, name: str, columns: Sequence[str] | None, slots: range) -> Iterator[pa.RecordBatch]:
        table = self._tables[name]
        yield from table.select(_present(columns, table.schema)).to_batches(_BATCH_ROWS)


class FolderReader:
    """Reads a table when it is first wanted, and only the parts that `meta` vouches for."""

    def __init__(self, folder: Path, meta: Mapping[str, Any]) -> None:
        self._folder, self._parts = folder.absolute(), meta["parts"]
        self._identity = identity(self._folder)
        waiting = folder / WAITING
        self._waiting = [read_file(waiting)] if meta["status"] != "running" and waiting.exists() else []

    def __call__(self, name: str) -> pa.Table:
        if not (parts := [read_file(path) for path in self._files(name)]):
            raise InputError(f"{self._folder}: the run stopped before it saved a slot. Run it again.")
        return joined(parts + (self._waiting if name == "packets" else []))

    def batches(self, name: str, columns: Sequence[str] | None, slots: range) -> Iterator[pa.RecordBatch]:
        """Row groups that lie outside the `slots` are not read."""
        for path in self._files(name):
            with _opened(path) as file:
                for group in range(file.num_row_groups):
                    if _may_hold(file.metadata.row_group(group), slots):
                        yield from file.iter_batches(
                            _BATCH_ROWS, [group], _present(columns, file.schema_arrow)
                        )
        for table in self._waiting if name == "packets" else []:
            yield from MemoryReader({name: table}).batches(name, columns, slots)

    def _files(self, name: str) -> Iterator[Path]:
        path = self._folder / f"{name}.parquet"
        files = [path] if path.is_file() else [path / part_name(part) for part in range(self._parts)]
        for file in files:
            if identity(self._folder) != self._identity:
                raise InputError(f"{self._folder} was replaced after this trace was opened. Load it again.")
            yield file


Reader = MemoryReader | FolderReader


def whole_slots(batches: Iterable[pa.RecordBatch], slots: range) -> Iterator[pa.Table]:
    """The rows of these slots, from batches in the order of their `slot` column, cut only between slots."""
    held: list[pa.Table] = []  # the slot that the next batch may go on with
    for batch in batches:
        table = joined([*held, pa.Table.from_batches([batch])])
        slot = table["slot"].to_numpy()
        start, stop = slot.searchsorted([slots.start, slots.stop])
        if start < stop:
            last = slot.searchsorted(slot[stop - 1])
            yield table[start:last]
            held = [table[last:stop]]
    yield from held


def identity(folder: Path) -> tuple[int, int] | None:
    """Tells a run from one that has replaced it."""
    with suppress(OSError):
        status = (folder / "nodes.parquet").stat()
        return status.st_ino, status.st_mtime_ns
    return None


def part_name(part: int) -> str:
    return f"part-{part:08d}.parquet"


def joined(parts: list[pa.Table]) -> pa.Table:
    schema = common_schema([part.schema for part in parts])
    return pa.concat_tables([conformed(part, schema) for part in parts])


def read_file(path: Path) -> pa.Table:
    with _opened(path) as file:
        return file.read()


@contextmanager
def _opened(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(path) as file:
            yield file
    except MemoryError:  # pyarrow's is an ArrowException too
        raise
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Restore it, or run again.") from None


def _may_hold(group: pq.RowGroupMetaData, slots: range) -> bool:
    first = group.column(0)
    known = first.path_in_schema == "slot" and first.statistics and first.statistics.has_min_max
    return not known or bool(first.statistics.min < slots.stop and first.statistics.max >= slots.start)


def _present(columns: Sequence[str] | None, schema: pa.Schema) -> list[str]:
    return [name for name in (schema.names if columns is None else columns) if name in schema.names]
