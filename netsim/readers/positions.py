"""Node positions, from a table, an array, JSON records, GeoJSON or GraphML."""

import re
from itertools import compress
from pathlib import Path

import numpy as np

from netsim.arrays import Bools, Floats
from netsim.limits import MAX_NODES
from netsim.readers.edges import listed_edges
from netsim.readers.formats.fields import axes_of
from netsim.readers.formats.sources import open_table
from netsim.readers.geography import from_globe, read_angles
from netsim.readers.options import ReadOptions
from netsim.readers.results import Layout
from netsim.readers.tables.columns import columns_hint, find, lacks, named, scale_of
from netsim.readers.tables.header import with_header
from netsim.readers.tables.names import KINDS, meaning, split_title
from netsim.readers.tables.numbers import is_blank, is_counting, is_number, is_whole
from netsim.readers.tables.table import Columns, Table, check_nodes, first, numbered, quoted

_COLUMNS = ("id", "x", "y", "z", "lat", "lon")
_FARTHEST_M = 1e12


def _placed(columns: Columns) -> bool:
    return {"x", "y"} <= columns.keys() or {"lat", "lon"} <= columns.keys()


def has_positions(table: Table) -> bool:
    return _placed(find(with_header(table), _COLUMNS, strict=False))


def _is_named_so(table: Table) -> bool:
    return table.name.lower().endswith("nodes") or bool(axes_of(table.name))


def read_positions(path: Path, options: ReadOptions) -> Layout:
    """The nodes of a file, in its order and in metres."""
    table = open_table(path, options, has_positions, _is_named_so, Table.width)
    if not table.rows:
        raise table.error("it holds only a square matrix, which gives no positions. Give it as `gains`.")
    if not options.skip_unplaced and len(table.whole(2 * MAX_NODES).rows) > 2 * MAX_NODES:
        raise table.error(f"it has more rows than the limit of {MAX_NODES:,} nodes. Keep fewer of them.")
    if table.details.get("skipped_shapes") and not options.skip_unplaced:
        raise table.error("some shapes are no points or lines. Leave them out with `skip_unplaced = true`.")
    table = with_header(table.whole())
    columns = _columns(table, options)
    values, units, placed = _coordinates(table, columns, options)
    ids, edges = _ids(table, columns, placed), listed_edges(table, columns.get("id"), placed)
    skipped, ids = list(compress(ids, ~placed)), list(compress(ids, placed))
    table.keep(placed)
    table.details |= {"units": ", ".join(units) or "m", "dimensions": values.shape[1]}
    table.details |= {"skipped": len(skipped), "skipped_ids": skipped[:100]}
    positions = np.pad(values[placed], ((0, 0), (0, 3 - values.shape[1])))
    table.require(
        (np.abs(positions) <= _FARTHEST_M).all(axis=1), f"a coordinate is beyond {_FARTHEST_M:g} m."
    )
    if "lat" in columns or options.crs:
        positions = from_globe(table, options.crs or table.details.get("crs"), positions, edges, ids)
    elif not options.units:
        _check_flat(table, columns, positions, bool(units))
    what = f"{len(ids):,} nodes" + (f" and {table.details['edges']:,} edges" if np.any(edges) else "")
    how = table.details.get("crs") or " and ".join(units) or ("degrees" if "lat" in columns else "metres")
    return Layout(tuple(ids), positions, edges, table.report(what, str(how), columns))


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
    if has_ids and width == 3 and all(is_number(cell) and not cell.isdigit() for cell in leading):
        has_ids = is_counting(leading)  # whole numbers, but written as floats
        if not has_ids and table.delimiter:
            raise lacks(table, "the ids and positions", {}, ["x", "y", "z"], ["id", "x", "y"])
    if width == 4 and has_ids and len(last) > 2 and is_counting(leading) and is_counting(table.column(1)):
        raise lacks(table, "the ids and positions", {"": 0}, ["", "id", "x", "y"], ["id", "x", "y", "z"])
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
    if table.details["format"] == "GeoJSON" and not _placed(given):  # the geometry outranks the properties
        axes = zip(("lon", "lat", "z"), "xyz" if options.units else ("lon", "lat", "z"), strict=True)
        own = {name: header.index(f"geometry.{axis}") for axis, name in axes if f"geometry.{axis}" in header}
        columns = {name: at for name, at in columns.items() if name in ("id", "z", *given)}
        columns |= {name: at for name, at in own.items() if name not in given}
    if not _placed(columns):
        raise lacks(table, "the positions", columns, ["x", "y"], ["lat", "lon"])
    degrees = {"lat", "lon"} <= columns.keys()
    if degrees and {"x", "y"} <= columns.keys():
        degrees = "lat" in given or ("x" not in given and any(table.column(columns["lat"])))
    drawn = {"width", table.title(columns.get("z", 0)).lower()} == {"width", "height"} & {
        *map(str.lower, header)
    }
    flat = all(map(is_blank, table.column(columns.get("z", 0)))) or (drawn and "z" not in given)
    unused = (["x", "y"] if degrees else ["lat", "lon"]) + ["z"] * flat
    columns = {name: at for name, at in columns.items() if name not in unused}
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


def lengths(table: Table, indexes: list[int], axes: list[str]) -> tuple[Floats, list[str]]:
    """Coordinates in metres or degrees, and the units that were stated. One length's unit serves the rest."""
    keys = [(KINDS[axis], "units" if axis in "xyz" else "crs") for axis in axes]
    scales = [scale_of(table, at, *key) for at, key in zip(indexes, keys, strict=False)]
    cells = [cell for row in zip(*map(table.column, indexes), strict=True) for cell in row]
    shared = next((scale for scale, unit in scales[:2] if unit and unit.kind == "length"), None)
    sizes = np.column_stack([scale if unit or shared is None else shared for scale, unit in scales])
    with np.errstate(over="ignore"):
        values = table.parse(cells).reshape(sizes.shape) * sizes
    return values, list(dict.fromkeys(unit.name for _, unit in scales if unit))


def _coordinates(table: Table, columns: Columns, options: ReadOptions) -> tuple[Floats, list[str], Bools]:
    """(rows, 2 or 3) in metres or degrees, the units that were stated, and which rows have a position."""
    axes: list[str] = [name for name in ("x", "y", "lon", "lat", "z") if name in columns]
    if "x" in columns and re.search(r"(?i)°|\bdeg", table.title(columns["x"])) and not options.units:
        raise table.error(f"x is in degrees. Set {_as_degrees(table, columns)}.")
    values, units = lengths(table, [columns[name] for name in axes], axes)
    if "lat" in columns:
        read_angles(table, columns, values)
        level = np.isfinite(values[:, :2].sum(axis=1)) & list(map(is_blank, table.column(columns[axes[-1]])))
        if level.any() and (known := np.isfinite(values[:, -1])).any():  # maps often give only some a height
            values[level, 2] = np.median(values[known, 2])
            mend = 'Set `columns = { z = "" }` to leave heights out.'
            table.warn(f"{level.sum()} nodes have no height and stand at the median of the others. {mend}")
    placed = np.asarray(np.isfinite(values).all(axis=1))
    if not placed.any() or not (placed.all() or options.skip_unplaced):
        axis = axes[first(~np.isfinite(values[row := first(~placed)]))]
        node = f"node {quoted(table.column(columns['id'])[row])}" if "id" in columns else "this node"
        mend = f"leave out such nodes ({(~placed).sum()} of {len(placed)}) with `skip_unplaced = true`"
        mend = mend if placed.any() else "check `columns`: no node has one"
        mend += f", or leave out heights with {columns_hint(table, columns | {'z': -1})}" * (axis == "z")
        cell = quoted(table.column(columns[axis])[row])
        raise table.error(f"{node} has no position: its {axis} is {cell}. Correct it, or {mend}.", row)
    check_nodes(table.path, int(placed.sum()))
    return values, units, placed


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


def _as_degrees(table: Table, columns: Columns) -> str:
    """The key for each order, the likelier first: x is east, but bare numbers have the latitude first."""
    rest = {name: at for name, at in columns.items() if name not in "xy"}
    orders = [rest | {"lon": columns[east], "lat": columns[north]} for east, north in ("xy", "yx")]
    return columns_hint(table, *(orders if table.header else orders[::-1]))


def looks_like_degrees(xy: Floats) -> bool:
    """Fractions in the range of degrees that, as metres, put four nodes in five within one of the middle."""
    reach = np.abs(xy).max(axis=0)
    radius = np.quantile(np.linalg.norm(xy - np.median(xy, axis=0), axis=1), 0.8, method="higher")
    return bool(reach.min() <= 90 and reach.max() <= 360 and 0 < radius < 1 and (xy % 1).any())


def _check_flat(table: Table, columns: Columns, positions: Floats, stated: bool) -> None:
    """Refuse x and y that may not be plain lengths on one map."""
    said = " ".join(table.said() + list(map("{} {}".format, table.header or (), table.rows[0])))
    if code := re.search(r"(?i)(?:EPSG|SRID)\W+(?:\d+\.[\d.]+:)?(\d{4,6})", said):
        raise table.error(f'it names a map. Set `crs = "EPSG:{code[1]}"` if x is on it, or `units = "m"`.')
    for at, title in enumerate(table.header or () if positions[:, 0].min() > 1e5 else ()):
        if re.search(r"(?i)zone", title) and len({re.sub(r"\D", "", cell) for cell in table.column(at)}) > 1:
            raise table.error(f"{title!r} puts the nodes on several maps. Give latitudes and longitudes.")
    if not stated and looks_like_degrees(positions[:, :2]):
        fault = "the coordinates look like degrees: as metres, most nodes are within 1 m of the middle."
        message = f'{fault} For degrees set {_as_degrees(table, columns)}; for metres, `units = "m"`.'
        if not _placed(named(table, _COLUMNS)):
            raise table.error(message)
        table.warn(message)
