"""Latitude and longitude as metres, such that neighbours keep their distance on the WGS 84 ellipsoid."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from netsim.arrays import Bools, Floats, Ints
from netsim.limits import MAX_NODES
from netsim.readers.results import Details
from netsim.readers.tables.columns import columns_hint
from netsim.readers.tables.table import Columns, Table, hint, quoted

_GOOD_ENOUGH = 0.005
_NEIGHBOURS = 8
_WIDE_DEGREES = 10  # few networks are wider, so x and y that span more are likelier to be metres
_SIDES = ("N", "S", "E", "W", "NORTH", "SOUTH", "EAST", "WEST")
_NEIGHBOURHOOD_M = 1e6
_ANGLE = re.compile(
    r"([NSEW-]?) ?(\d+(?:\.\d+)?) ?[°º]? ?(?:(?<!\d)(\d+(?:\.\d+)?) ?['\u2032\u2019] ?)?"
    r"""(?:(?<!\d)(\d+(?:\.\d+)?) ?(?:["\u2033\u201d]|'') ?)?([NSEW]?)"""
)


def read_angles(table: Table, columns: Columns, values: Floats) -> None:
    """Fill in degrees and minutes, and the hemisphere in a cell, in a column of its own, or in the title."""
    sides = np.full((len(values), 2), "")
    for axis, (index, letters) in enumerate(((columns["lon"], "EW"), (columns["lat"], "NS"))):
        for at in range(table.width()):
            beside = at == index + 1 or re.match(r"(?i)lat|lon|hem|n\W?s\b|e\W?w\b", table.title(at))
            if beside and set() < {*table.column(at)} - {""} <= {*letters}:
                sides[:, axis] = table.column(at)
                table.consulted.add(at)
        said = {word[0] for word in re.findall(r"[A-Z]+", table.title(index).upper()) if word in _SIDES}
        if said == {letters[1]} and (values[:, axis] > 0).any():
            values[:, axis] *= -1
        for row, cell in enumerate(table.column(index)):
            if np.isnan(values[row, axis]) and (match := _ANGLE.fullmatch(cell[:40].replace(",", "."))):
                degrees = sum(float(part or 0) / 60**place for place, part in enumerate(match.groups()[1:4]))
                values[row, axis] = -degrees if match[1] == "-" else degrees
                sides[row, axis] = match[5] or match[1].strip("-") or sides[row, axis]
    values[:, :2] = np.where(np.isin(sides, ["S", "W"]), -np.abs(values[:, :2]), values[:, :2])
    swap = columns_hint(table, columns | {"lat": columns["lon"], "lon": columns["lat"]})
    crossed = np.isin(sides[:, 0], ["N", "S"]) | np.isin(sides[:, 1], ["E", "W"])
    table.require(~crossed, f"a hemisphere belongs to the other axis. If the two are swapped, set {swap}.")


def _to_degrees(crs: str, places: Floats, are_metres: bool) -> tuple[Floats, Any]:
    """(3, rows) Longitude, latitude and height from places on a map, and pyproj's description of the map.

    Unless the places `are_metres`, they are in the map's own units, which may be feet.
    """
    from pyproj import CRS, Transformer

    system = CRS(crs)
    axes = min(len(system.axis_info), 3)  # 3 if z is the map's too, as it is about the Earth's centre
    own = places[:, :axes]
    if are_metres and not system.is_geographic:
        own = own / [axis.unit_conversion_factor for axis in system.axis_info[:axes]]
    transformer = Transformer.from_crs(system, "EPSG:4979" if axes == 3 else "EPSG:4326", always_xy=True)
    return np.vstack([transformer.transform(*own.T.tolist()), places[:, axes:].T]), system


def is_distorted(crs: str, places: Floats, are_metres: bool) -> bool:
    """Whether the places fit on this map, and would be over 1% too near or too far if taken as metres."""
    from pyproj.exceptions import ProjError

    ends = places[[0, np.linalg.norm(places - places[0], axis=1).argmax()]]
    try:
        (lon, lat, height_m), system = _to_degrees(crs, ends, are_metres)
    except ProjError:
        return False
    like_lengths = are_metres or not (ends % 1).any() or np.ptp(ends[:, :2], axis=0).max() > _WIDE_DEGREES
    if not _on_globe(lon, lat).all() or (system.is_geographic and like_lengths):
        return False
    true_m = np.linalg.norm(np.subtract(*_in_space(lon, lat, height_m)))
    return not np.isclose(np.linalg.norm(np.subtract(*ends)), true_m, rtol=0.01)


def _on_globe(lon: Floats, lat: Floats) -> Bools:
    return (np.abs(lat) <= 90) & (lon >= -180) & (lon <= 360)


def from_globe(
    table: Table, places: Floats, edges: Ints | None, ids: list[str], *, are_metres: bool
) -> Floats:
    """Metres from longitude, latitude and height, or from places on the map that the file or `crs` names."""
    from pyproj.exceptions import ProjError

    lon, lat, height_m = places.T
    if crs := table.key("crs") or table.details.pop("crs", None):
        try:
            (lon, lat, height_m), system = _to_degrees(str(crs), places, are_metres)
        except ProjError:
            fault, mend = f"{quoted(str(crs))} is no known map.", 'Set one, as `crs = "EPSG:4326"`.'
            refuse = bool(table.key("crs")) or not _on_globe(lon, lat).all()
            table.doubt(fault, "The coordinates were read as degrees.", mend, refuse=refuse)
        else:
            table.details |= {"crs": crs, "epsg": system.to_epsg()}
            if system.is_geocentric and table.details["dimensions"] == 2:
                raise table.error(f"{crs} counts from the Earth's centre, so it needs `z`. Add that column.")
    swap = {"lat": "geometry.lon", "lon": "geometry.lat"}
    mend = f'Set `crs`, or `units = "m"` for a plan, or {hint("columns", swap)} if the two are swapped.'
    mend = mend if table.details["format"] == "GeoJSON" else "If the two are swapped, say so with `columns`."
    table.require(_on_globe(lon, lat), f"this is not on the globe. {mend}")
    positions, details, worst = to_metres(lon, lat, height_m, edges)
    table.details |= details | {"units": "degrees"}
    if worst and edges is not None:
        one, other, true_m = worst
        flat_km = np.linalg.norm(positions[one] - positions[other]) / 1e3
        fault = (
            f"{ids[one]!r} to {ids[other]!r} is {flat_km:,.0f} km, and {true_m / 1e3:,.0f} km on the globe"
        )
        table.warn(f"no map keeps the length of every listed link. At worst, {fault}.")
    return positions


def _in_space(lon: Floats, lat: Floats, height_m: Floats, then: str = "") -> Floats:
    from pyproj import Transformer

    pipeline = Transformer.from_pipeline(f"+proj=pipeline +ellps=WGS84 +step +proj=cart {then}")
    return np.column_stack(pipeline.transform(lon.tolist(), lat.tolist(), height_m.tolist()))


def _maps(
    lon: Floats, lat: Floats, height_m: Floats, centre: int, earth: Any
) -> Iterator[tuple[str, Floats, Floats]]:
    """Ever less familiar maps: a name, the places on the ground, and the places at their heights."""
    ground = 0 * height_m
    ends = np.array([ground + lon[centre], ground + lat[centre], lon, lat])
    bearing, _, metres = np.array(earth.inv(*ends.tolist()))
    flat = np.column_stack([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))]) * metres[:, None]
    yield "azimuthal equidistant", flat, np.column_stack([flat, height_m])

    points = _in_space(lon, lat, ground)
    if len(lon) <= MAX_NODES:  # tracks may have far more points, and this takes the square of their number
        flat = _unrolled(lon, lat, points, centre, earth)
        yield "unrolled along the spanning tree", flat, np.column_stack([flat, height_m])

    local = f"+step +proj=topocentric +lon_0={lon[centre]} +lat_0={lat[centre]}"
    yield "east, north, up", points, _in_space(lon, lat, height_m, local)


def _unrolled(lon: Floats, lat: Floats, points: Floats, centre: int, earth: Any) -> Floats:
    """Roll the globe over the plane along the shortest spanning tree, whose edges keep their length."""
    node, waiting = centre, np.ones(len(lon), dtype=bool)
    parent, gap, turn = np.full(len(lon), centre), np.full(len(lon), np.inf), np.zeros(len(lon))
    place = np.zeros(len(lon), dtype=complex)  # north + i east
    for _ in range(len(lon) - 1):
        waiting[node] = False
        squared = ((points - points[node]) ** 2).sum(axis=1)
        closer = waiting & (squared < gap)
        parent[closer], gap[closer] = node, squared[closer]
        base = parent[node := int(np.where(waiting, gap, np.inf).argmin())]
        out, back, metres = earth.inv(lon[base], lat[base], lon[node], lat[node])
        place[node] = place[base] + metres * np.exp(1j * np.radians(out + turn[base]))
        turn[node] = turn[base] + out - (back + 180)
    return np.column_stack([place.imag, place.real])


def to_metres(
    lon: Floats, lat: Floats, height_m: Floats, edges: Ints | None = None
) -> tuple[Floats, Details, tuple[int, int, float] | None]:
    """(nodes, 3) metres east and north of the most central node, and up.

    No one flat map suits every layout, so each is measured against the geodesics between neighbours: the
    ends of `edges`, a node's nearest, and those of its 8 nearest within 1,000 km. The first that is good
    enough is kept, or else the best, and then its worst pair is returned too, with its true distance.
    """
    from pyproj import Geod
    from scipy.spatial import KDTree

    earth, points = Geod(ellps="WGS84"), _in_space(lon, lat, 0 * height_m)
    centre = int(np.linalg.norm(points - np.median(points, axis=0), axis=1).round(3).argmin())
    checked = np.arange(0, len(lon), -(-len(lon) // MAX_NODES))  # every node, or a sample of long tracks
    ranks = list(range(1, min(_NEIGHBOURS + 1, len(checked)) + 1))
    chord_m, near = map(np.asarray, KDTree(points[checked]).query(points[checked], k=ranks))
    one, rank = np.nonzero((chord_m < _NEIGHBOURHOOD_M) | (np.array(ranks) == 2))
    pairs = np.vstack([checked[np.column_stack([one, near[one, rank]])], *([] if edges is None else [edges])])
    one, other = pairs[np.linalg.norm(np.subtract(*points[pairs.T]), axis=1) > 1e-3].T
    true_m = earth.inv(lon[one].tolist(), lat[one].tolist(), lon[other].tolist(), lat[other].tolist())[2]
    tried = []
    for name, ground, positions in _maps(lon, lat, height_m, centre, earth):
        errors = np.abs(np.linalg.norm(ground[one] - ground[other], axis=1) / true_m - 1)
        tried.append((float(errors.max(initial=0)), name, positions, errors))
        if tried[-1][0] <= _GOOD_ENOUGH:
            break
    error, name, positions, errors = min(tried, key=lambda found: found[0])
    details: Details = {"projection": name, "origin": {"lat": float(lat[centre]), "lon": float(lon[centre])}}
    worst = max(zip(errors, one, other, true_m, strict=True))[1:] if error > _GOOD_ENOUGH else None
    return positions + 0.0, details | {"neighbour_distance_error": round(error, 6)}, worst
