"""Node positions, from a table, an array, JSON records, GeoJSON or GraphML."""

import re
from itertools import compress

import numpy as np

from netsim.arrays import Bools
from netsim.limits import MAX_NODES
from netsim.readers.coordinates import has_coordinates, in_metres, one_set, read_coordinates
from netsim.readers.edges import listed_edges
from netsim.readers.formats.fields import axes_of
from netsim.readers.formats.sources import open_table
from netsim.readers.in_memory import Source
from netsim.readers.options import ReadOptions
from netsim.readers.results import Layout
from netsim.readers.tables.columns import columns_hint, find, lacks, named
from netsim.readers.tables.header import with_header
from netsim.readers.tables.names import meaning, split_title
from netsim.readers.tables.numbers import is_blank, is_counting, is_number, is_whole
from netsim.readers.tables.table import Columns, Table, check_nodes, hint, numbered, quoted

_COLUMNS = ("id", "x", "y", "z", "lat", "lon")


def has_positions(table: Table) -> bool:
    return has_coordinates(find(with_header(table), _COLUMNS, strict=False))


def _is_named_so(table: Table) -> bool:
    return table.name.lower().endswith("nodes") or bool(axes_of(table.name))


def read_positions(source: Source, options: ReadOptions) -> Layout:
    """The nodes of a file, in its order and in metres."""
    table = open_table(source, options, has_positions, _is_named_so, Table.width)
    if not table.rows:
        raise table.error("it holds only a square matrix, which gives no positions. Give it as `gains`.")
    if not options.skip_unplaced and len(table.whole(2 * MAX_NODES).rows) > 2 * MAX_NODES:
        raise table.error(f"it has more rows than the limit of {MAX_NODES:,} nodes. Keep fewer of them.")
    if (shapes := table.details.get("skipped_shapes")) and not options.skip_unplaced:
        table.warn(
            f"{shapes} of its shapes, such as polygons, are neither points nor lines, and were left out. If "
            "they stand for nodes, make them points. If not, set `skip_unplaced = true`."
        )
    table = with_header(table.whole())
    columns = _columns(table, options)
    found = read_coordinates(table, columns)
    check_nodes(table.path, int(found.placed.sum()))
    ids, edges = _ids(table, columns, found.placed), listed_edges(table, columns.get("id"), found.placed)
    positions, how = in_metres(table, columns, found, ids, edges)
    how += "" if "id" in columns else ", numbered from 1"
    what = f"{len(positions):,} nodes" + (f" and {table.details['edges']:,} edges" if np.any(edges) else "")
    return Layout(
        tuple(compress(ids, found.placed)),
        positions,
        edges,
        "id" in columns,
        table.report(what, how, columns),
    )


def _could_be_ids(cells: list[str]) -> bool:
    """Mostly text, or distinct whole numbers."""
    filled = [cell for cell in cells if not is_blank(cell)] or cells
    numbers = [cell for cell in filled if is_number(cell)]
    if 2 * len(numbers) <= len(filled):
        return any(filled)
    return all(map(is_whole, numbers)) and len(set(filled)) == len(filled)


def _unnamed_columns(table: Table) -> Columns:
    """The rule for a file with no header. Columns of text after the last number are notes."""
    last = [max((at for at, cell in enumerate(row[:9]) if is_number(cell)), default=0) for row in table.rows]
    width, leading = max(last) + 1, table.column(0)
    has_ids = width > 2 and _could_be_ids(leading)
    if width == 3 and table.details["format"] == "array" and all(map(is_number, leading)):
        return {"x": 0, "y": 1, "z": 2}  # as the same numbers are in a list
    if has_ids and width == 3 and all(is_number(cell) and not cell.isdigit() for cell in leading):
        # Whole numbers that are written as floats. In text, a program may have written ids so.
        has_ids = is_counting(leading) or bool(table.delimiter)
        if has_ids and not is_counting(leading):
            keys = hint("columns", ["x", "y", "z"], ["id", "x", "y"])
            table.warn(f"the first column was read as ids, but it may be x. Set {keys}.")
    if width == 4 and has_ids and len(last) > 2 and is_counting(leading) and is_counting(table.column(1)):
        keys = hint("columns", ["", "id", "x", "y"], ["id", "x", "y", "z"])
        table.warn(f"the second column was read as x, but it counts as ids do. Set {keys}.")
    if width not in (2, 3) and not (width == 4 and has_ids):
        raise lacks(table, "the positions (for nodes that move, use `movement`)", {}, ["id", "x", "y"])
    if width == 4 and last.count(3) * 2 <= len(last):
        raise table.error("this row has more numbers than most. Correct it, or set `columns`.", last.index(3))
    steps = np.diff(np.sort(table.parse(leading))) if all(map(str.isdigit, leading)) else np.zeros(0)
    if width == 3 and not has_ids and len(steps) > 3 and np.mean(steps == 1) >= 0.75:
        table.warn("the first column repeats, so it was read as x. If it holds ids, make them distinct.")
    return {name: at for at, name in enumerate(["id"] * has_ids + ["x", "y", "z"][: width - has_ids])}


def _columns(table: Table, options: ReadOptions) -> Columns:
    """The id, if any, and one set of coordinates."""
    given, header = named(table, _COLUMNS), table.header or []
    if not header and not given:
        return _unnamed_columns(table)
    columns = find(table, _COLUMNS)
    if table.details["format"] == "GeoJSON" and not has_coordinates(
        given
    ):  # the geometry outranks the properties
        axes = zip(("lon", "lat", "z"), "xyz" if options.units else ("lon", "lat", "z"), strict=True)
        own = {name: header.index(f"geometry.{axis}") for axis, name in axes if f"geometry.{axis}" in header}
        columns = {name: at for name, at in columns.items() if name in ("id", "z", *given)}
        columns |= {name: at for name, at in own.items() if name not in given}
    if not has_coordinates(columns):
        raise lacks(table, "the positions", columns, ["x", "y"], ["lat", "lon"])
    columns = one_set(table, columns, prefer_degrees=True)
    rivals = []  # a title such as `site_id` outranks a name, and an unknown first column outranks nothing
    if "id" not in columns and table.counted_in in ("line", "row") and not meaning(table.title(0))[0]:
        rivals = [0]
    elif "id" in columns and split_title(table.title(columns["id"])).stem in ("name", "nodename", "label"):
        keys = [at for at, title in enumerate(header) if re.search(r"(?i:[\W_]id)$|[a-z]I[Dd]$", title)]
        rivals = [at for at in keys if at < columns["id"] or meaning(header[at])[0] == "id"]
    for at in () if "id" in given or isinstance(options.columns, tuple) else rivals:
        cells = table.column(at)
        if at not in columns.values() and _could_be_ids(cells) and len({*cells} - {""}) == len(cells):
            return columns | {"id": at}
    return columns


def _ids(table: Table, columns: Columns, placed: Bools) -> list[str]:
    if "id" not in columns:
        return numbered(len(table.rows))
    ids, seen = table.ids(table.column(columns["id"])), dict[str, int]()
    for row in np.flatnonzero(placed).tolist():
        if not ids[row] or seen.setdefault(ids[row], row) != row:
            twin = (
                f"{quoted(ids[row])} is that of {table.counted_in} {table.lines[seen.get(ids[row], 0)]} too"
            )
            mend = f"Give each node its own, or number them with {columns_hint(table, columns | {'id': -1})}."
            raise table.error(f"the id {twin if ids[row] else 'is blank'}. {mend}", row)
    return ids
