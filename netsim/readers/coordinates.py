"""A table's coordinates as metres, whether they are lengths, degrees or places on a named map.

Fixed positions and the waypoints of tracks both come this way.
"""

import re
from dataclasses import dataclass
from itertools import compress

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.readers.geography import from_globe, is_distorted, read_angles
from netsim.readers.tables.columns import columns_hint, named, scale_of
from netsim.readers.tables.names import KINDS
from netsim.readers.tables.numbers import is_blank
from netsim.readers.tables.table import Columns, Table, first, quoted

AXES = ("x", "y", "lon", "lat", "z")
FARTHEST_M = 1e12
_DEGREE_M = 111_000.0
_FAR_FROM_ZERO_M = 5e5  # no land is this near to latitude 0, longitude 0


@dataclass
class Coordinates:
    """`values`: (rows, 2 or 3), in metres or degrees. `units`: those that the file or a key stated."""

    values: Floats
    units: list[str]
    placed: Bools  # which rows have a position


def has_coordinates(columns: Columns) -> bool:
    return {"x", "y"} <= columns.keys() or {"lat", "lon"} <= columns.keys()


def one_set(table: Table, columns: Columns, *, prefer_degrees: bool) -> Columns:
    """The columns with either lengths or degrees, and with `z` only if it holds heights."""
    given = named(table, AXES, strict=False)
    degrees = {"lat", "lon"} <= columns.keys()
    if degrees and {"x", "y"} <= columns.keys():
        degrees = "lat" in given or (
            prefer_degrees and "x" not in given and any(table.column(columns["lat"]))
        )
    unused = {"x", "y"} if degrees else {"lat", "lon"}
    if "z" in columns:
        titles = {title.lower() for title in table.header or ()}
        of_a_drawing = (
            table.title(columns["z"]).lower() == "height" and "width" in titles and "z" not in given
        )
        if of_a_drawing or all(map(is_blank, table.column(columns["z"]))):
            unused.add("z")
    return {name: at for name, at in columns.items() if name not in unused}


def read_coordinates(table: Table, columns: Columns) -> Coordinates:
    """Refuses a row that has no position, unless `skip_unplaced` is set."""
    axes = [name for name in AXES if name in columns]
    if "x" in columns and re.search(r"(?i)°|\bdeg", table.title(columns["x"])) and not table.key("units"):
        raise table.error(f"x is in degrees. Set {_as_degrees(table, columns)}.")
    values, units = _scaled(table, columns, axes)
    if "lat" in columns:
        read_angles(table, columns, values)
    no_fix = _without_a_fix(table, columns, values)
    values[no_fix] = np.nan
    if "lat" in columns and "z" in columns:
        _fill_heights(table, columns, values)
    placed = np.asarray(np.isfinite(values).all(axis=1))
    if not placed.any() or not (placed.all() or table.key("skip_unplaced")):
        axis = axes[first(~np.isfinite(values[row := first(~placed)]))]
        fault = f"its {axis} is {quoted(table.column(columns[axis])[row])}"
        if no_fix[row]:
            fault = "it is at exactly 0, 0, far from the rest, which is what a receiver with no fix reports"
        mend = "check `columns`: no node has one"
        if placed.any():
            mend = f"leave out such rows ({(~placed).sum()} of {len(placed)}) with `skip_unplaced = true`"
        if axis == "z":
            mend += f", or leave out heights with {columns_hint(table, columns | {'z': -1})}"
        raise table.error(
            f"{_node(table, columns, row)} has no position: {fault}. Correct it, or {mend}.", row
        )
    return Coordinates(values, units, placed)


def in_metres(
    table: Table, columns: Columns, found: Coordinates, ids: list[str], edges: Ints | None = None
) -> tuple[Floats, str]:
    """(placed rows, 3) metres, and in words what the file's numbers were. The table keeps only those rows.

    `ids` names the node of each row, placed or not, and `edges` joins placed rows.
    """
    skipped, ids = list(compress(ids, ~found.placed)), list(compress(ids, found.placed))
    table.keep(found.placed)
    dimensions, stated = found.values.shape[1], bool(found.units)
    table.details |= {"units": ", ".join(found.units) or "m", "dimensions": dimensions}
    table.details |= {"skipped": len(skipped), "skipped_ids": list(dict.fromkeys(skipped))[:100]}
    places = np.pad(found.values[found.placed], ((0, 0), (0, 3 - dimensions)))
    table.require((np.abs(places) <= FARTHEST_M).all(axis=1), f"a coordinate is beyond {FARTHEST_M:g} m.")
    if "lat" in columns or table.key("crs"):
        places = from_globe(table, places, edges, ids, are_metres=stated and "x" in columns)
    elif not table.key("units"):
        _question_map(table, places, stated)
        one_row_a_node = list(dict(zip(ids, range(len(ids)), strict=True)).values())
        if not stated and looks_like_degrees(places[one_row_a_node, :2]):
            table.doubt(
                "the coordinates look like degrees: as metres, most nodes are within 1 m of the middle.",
                "They were read as metres.",
                f'For degrees set {_as_degrees(table, columns)}; for metres, `units = "m"`.',
                refuse=not has_coordinates(named(table, AXES, strict=False)),
            )
    usual = "degrees" if "lat" in columns else "metres"
    return places, str(table.details.get("crs") or " and ".join(found.units) or usual)


def looks_like_degrees(xy: Floats) -> bool:
    """Fractions in the range of degrees that, as metres, put four nodes in five within one of the middle."""
    reach = np.abs(xy).max(axis=0)
    radius = np.quantile(np.linalg.norm(xy - np.median(xy, axis=0), axis=1), 0.8, method="higher")
    return bool(reach.min() <= 90 and reach.max() <= 360 and 0 < radius < 1 and (xy % 1).any())


def _node(table: Table, columns: Columns, row: int) -> str:
    return f"node {quoted(table.column(columns['id'])[row])}" if "id" in columns else "this node"


def _scaled(table: Table, columns: Columns, axes: list[str]) -> tuple[Floats, list[str]]:
    """The numbers in metres or degrees, and the units that were stated. One length's unit serves the rest."""
    scales = [
        scale_of(table, columns[axis], KINDS[axis], "units" if axis in "xyz" else "crs") for axis in axes
    ]
    cells = [
        cell for row in zip(*(table.column(columns[axis]) for axis in axes), strict=True) for cell in row
    ]
    shared = next((scale for scale, unit in scales[:2] if unit and unit.kind == "length"), None)
    sizes = np.column_stack([scale if unit or shared is None else shared for scale, unit in scales])
    with np.errstate(over="ignore"):
        values = table.parse(cells).reshape(sizes.shape) * sizes
    return values, list(dict.fromkeys(unit.name for _, unit in scales if unit))


def _fill_heights(table: Table, columns: Columns, values: Floats) -> None:
    """Maps often give only some points a height. The others take the median."""
    level = np.isfinite(values[:, :2].sum(axis=1)) & list(map(is_blank, table.column(columns["z"])))
    if level.any() and (known := np.isfinite(values[:, 2])).any():
        values[level, 2] = np.median(values[known, 2])
        mend = 'Set `columns = { z = "" }` to leave heights out.'
        table.warn(f"{level.sum()} rows have no height and stand at the median of the others. {mend}")


def _without_a_fix(table: Table, columns: Columns, values: Floats) -> Bools:
    """The rows at exactly 0, 0 on the globe or a map, if the others are close together and far from it.

    Where the others are scattered as widely, or the numbers are plain lengths, it only brings a warning.
    """
    at_zero = np.asarray((values[:, :2] == 0).all(axis=1))
    rest = values[~at_zero & (np.abs(values[:, :2]) <= FARTHEST_M).all(axis=1), :2]
    if not (at_zero.any() and len(rest)):
        return np.zeros_like(at_zero)
    crs = table.key("crs") or table.details.get("crs")
    in_degrees = ("lat" in columns or crs) and np.abs(rest).max() <= 360
    rest_m = np.unique(rest, axis=0) * (_DEGREE_M if in_degrees else 1)
    if (gap_m := np.linalg.norm(rest_m, axis=1).min()) < _FAR_FROM_ZERO_M:
        return np.zeros_like(at_zero)
    from scipy.spatial import KDTree

    spacing_m = np.median(np.asarray(KDTree(rest_m).query(rest_m, k=[2])[0]))  # infinite for a lone node
    if gap_m > 3 * spacing_m and ("lat" in columns or crs):
        return at_zero
    if gap_m > 3 * spacing_m or (len(rest_m) == 1 and in_degrees and (rest % 1).all()):
        fault = f"{_node(table, columns, first(at_zero))} is at exactly 0, 0, far from the rest."
        mend = "If its position is unknown, leave it blank and set `skip_unplaced = true`."
        table.warn(f"{fault} {mend}", first(at_zero))
    return np.zeros_like(at_zero)


def _as_degrees(table: Table, columns: Columns) -> str:
    """The key for each order, the likelier first: x is east, but bare numbers have the latitude first."""
    rest = {name: at for name, at in columns.items() if name not in ("x", "y")}
    orders = [rest | {"lon": columns[east], "lat": columns[north]} for east, north in ("xy", "yx")]
    return columns_hint(table, *(orders if table.header else orders[::-1]))


def _question_map(table: Table, places: Floats, stated: bool) -> None:
    """Question x and y where the file names a map, or several zones of one."""
    reading = "x and y were read as plain lengths."
    said = " ".join(table.said() + list(map("{} {}".format, table.header or (), table.rows[0])))
    if code := re.search(r"(?i)(?:EPSG|SRID)\W+(?:\d+\.[\d.]+:)?(\d{4,6})", said):
        mend = f'Set `crs = "EPSG:{code[1]}"` if x is on it, or `units = "m"`.'
        table.doubt("it names a map.", reading, mend, refuse=is_distorted(f"EPSG:{code[1]}", places, stated))
    for at, title in enumerate(table.header or () if places[:, 0].min() > 1e5 else ()):
        if "zone" in title.lower() and len({re.sub(r"\D", "", cell) for cell in table.column(at)}) > 1:
            # Neighbours on either side of a UTM zone's edge have eastings that are far apart.
            fault = f"{title!r} may put the nodes on several maps."
            mend = 'If so, give latitudes and longitudes. If not, set `units = "m"`.'
            table.doubt(fault, reading, mend, refuse=bool(np.ptp(places[:, 0]) > 1e5))
