"""Node movement, from ns-2, BonnMotion, and tables such as Cooja's. The Tcl of ns-2 is parsed, never run."""

import math
import re
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from netsim.arrays import Floats
from netsim.readers.clock import Clock
from netsim.readers.coordinates import (
    has_coordinates,
    in_metres,
    looks_like_degrees,
    one_set,
    read_coordinates,
)
from netsim.readers.formats.dialects import NS2_MOVE
from netsim.readers.formats.sources import open_table
from netsim.readers.options import ReadOptions
from netsim.readers.results import Movement
from netsim.readers.tables.columns import columns_hint, find, lacks, unit_of
from netsim.readers.tables.header import with_header
from netsim.readers.tables.numbers import are_ids, is_counting, readings
from netsim.readers.tables.table import Columns, Table, check_nodes, hint, quoted
from netsim.readers.tables.units import METRES, SECONDS

_COLUMNS = ("id", "time", "x", "y", "z", "lat", "lon", "date")
_LARGEST = 1e12  # of a time, a coordinate or a speed
_NODE = r"\\?\$\w++\s*+\(\s*+([^\s()$]++)\s*+\)"
_COMMAND = re.compile(
    rf"""(?:\$\w++\s++at\s++(\S++)\s++["{{\u201c]\s*+)?{_NODE}\s++"""
    r"""(?:set\s++([XYZ])_|setdest)\s([^"}\u201d;#]*+)["}\u201d]?\s*+"""
    r"(?:;\s*+)?(?:#.*)?"
)

_Command = tuple[float, str, list[float]]  # the time, an axis or "" for setdest, and the numbers
_Tracks = dict[str, Floats]  # each node's rows of (t, x, y, z)


def _is_complete(columns: Columns) -> bool:
    return "id" in columns and bool(columns.keys() & {"time", "date"}) and has_coordinates(columns)


def is_tracks(table: Table) -> bool:
    """Whether the table has several rows for a node, each with a time and a place."""
    table = with_header(table)
    columns = find(table, _COLUMNS, strict=False)
    ids = table.column(columns.get("id", 0))
    bare = not table.header and table.width() in (4, 5) and are_ids(ids)
    return (bare or _is_complete(columns)) and len(set(ids)) < len(ids)


def read_movement(path: Path, options: ReadOptions) -> Movement:
    """Each node's waypoints, in seconds and metres."""
    table = open_table(path, options, is_tracks).whole()
    dimensions = options.dimensions or (3 if "#3D" in map(str.upper, table.said()) else None)
    ns2 = table.details["format"] == "ns-2"
    if columns := {} if ns2 else _columns(table := with_header(table), dimensions):
        tracks, lengths = _rows(table, columns)
    else:
        tracks = _ns2(table) if ns2 else _bonnmotion(table, dimensions)
        _, metres, lengths = (unit := unit_of(table, "", ("length",), "units")) or METRES
        table.details["units"] = lengths
        _check_plain(table, tracks, stated=bool(unit))
        _, seconds, table.details["time_units"] = unit_of(table, "", ("time",), "time_units") or SECONDS
        tracks = {node: points * [seconds, metres, metres, metres] for node, points in tracks.items()}
    check_nodes(path, len(tracks))
    waypoints, said = tuple(tracks.values()), table.details
    said |= {"waypoints": sum(map(len, waypoints)), "duration_s": max(float(own[-1, 0]) for own in waypoints)}
    what, how = f"{len(tracks):,} moving nodes", f"{lengths} and {said['time_units']}"
    return Movement(tuple(tracks), waypoints, table.report(what, how, columns if table.header else {}))


def _columns(table: Table, dimensions: int | None) -> Columns:
    """Those of a table with a row for each node and time; none for BonnMotion, which has a line a node."""
    if (columns := find(table, _COLUMNS)) or len(table.header or ()) > 1:
        if not _is_complete(columns):
            axes = ("lat", "lon") if columns.keys() & {"lat", "lon"} else ("x", "y")
            raise lacks(table, "the node, the time and the place", columns, ("id", "time", *axes))
        return one_set(table, columns, prefer_degrees=False)
    ids, times, width = set(table.column(0)), table.column(1), table.width()
    if width not in (4, 5) or not are_ids(list(ids)) or (dimensions, width) == (3, 4):
        return {}
    columns = dict(zip(_COLUMNS, range(width), strict=False))
    if width == 4 and len(ids) in (1, len(times)):  # one node that moves, or nodes that all stand still
        if len(ids) == 1 and not (np.diff(table.parse(times)) > 0).all():
            return {}
        mend = f"Set {columns_hint(table, columns)} or `dimensions = 3`."
        fault = "it reads as Cooja's `node time x y`, and as BonnMotion's `t x y z`."
        table.doubt(fault, "It was read as BonnMotion.", mend, refuse=any(table.parse(list(ids))))
        return {}
    if len(set(times)) > 1 and is_counting(list(set(times))) and not is_counting(list(ids)):
        raise lacks(table, "the node and the time", {}, ["time", "id", *_COLUMNS[2:width]], _COLUMNS[:width])
    return columns


def _rows(table: Table, columns: Columns) -> tuple[_Tracks, str]:
    """The tracks of a table with a row for each node and time, and in words what its coordinates were."""
    (clock := Clock(table, columns)).add(table)
    times_s, ids = clock.seconds(table, from_earliest=False), table.ids(table.column(columns["id"]))
    sound = (times_s >= 0) & (times_s <= _LARGEST) & (np.array(ids) != "")
    table.require(sound, "a row holds a node, a time from 0 up, and its coordinates. Correct it.")
    found = read_coordinates(table, columns)
    places, lengths = in_metres(table, columns, found, ids)
    values, ids = np.c_[times_s[found.placed], places], list(compress(ids, found.placed))
    rows: dict[str, list[int]] = {node: [] for node in ids}
    for row in np.argsort(values[:, 0], kind="stable").tolist():
        rows[ids[row]].append(row)
    if table.delimiter == " " and columns == {"id": 0, "time": 1, "x": 2, "y": 3}:
        table.details["format"] = "Cooja"
    return {node: values[own] for node, own in rows.items()}, lengths


def _check_plain(table: Table, tracks: _Tracks, *, stated: bool) -> None:
    """ns-2 and BonnMotion hold plain lengths, though a converter may have put degrees there."""
    mend = "Give a table of `id`, `time`, `lat` and `lon`, or of `x` and `y` with `crs`"
    if table.key("crs"):
        raise table.error(f"{table.details['format']} holds plain lengths, so `crs` has no use. {mend}.")
    if not stated and looks_like_degrees(np.array([points[0, 1:3] for points in tracks.values()])):
        table.warn(
            f'the coordinates look like degrees, but were read as metres. {mend}, or set `units = "m"`.'
        )


def _ns2(table: Table) -> _Tracks:
    starts: dict[str, dict[str, float]] = {}
    commands: dict[str, list[_Command]] = {}
    ignored = []
    for row, (line,) in enumerate(table.rows):
        if line.startswith("#") or not NS2_MOVE.search(line):
            table.notes += [(row + 1, line)] if line.startswith("#") else []
            ignored += (
                [row + 1] if line and line[0] != "#" and not re.search(r"\$god.*set-dist", line[:200]) else []
            )
            continue
        match = _COMMAND.fullmatch(line)
        words = [match[1] or "0", *match[4].split()] if match else []
        values = [math.nan if "," in word else readings(word).get(".", math.nan) for word in words]
        if (
            not match
            or len(values) not in ((2,) if match[3] else (4, 5))
            or not all(abs(v) <= _LARGEST for v in values)
        ):
            forms = '`$node_(N) set X_ NUMBER` or `$ns_ at TIME "$node_(N) setdest X Y SPEED"`'
            raise table.error(
                f"{quoted(line)} is not {forms}. Write plain numbers, since Tcl is never run.", row
            )
        time_s, node, axis = values.pop(0), match[2], match[3] or ""
        if time_s < 0 or (not axis and values[-1] < 0):
            raise table.error("a time or a speed is negative. Correct it.", row)
        start = starts.setdefault(node, {})
        if axis and (
            time_s == 0 or (axis != "Z" and axis not in start)
        ):  # one first placed later waits there
            start[axis] = values[0]
        if time_s or not axis:
            commands.setdefault(node, []).append((time_s, axis, values))
    if not starts:
        raise table.error("every movement command is commented out. Restore those that you need.")
    if unplaced := [node for node, start in starts.items() if not {"X", "Y"} <= start.keys()]:
        raise table.error(f"node {unplaced[0]} has no starting place. Add its `set X_` and `set Y_` lines.")
    if ignored:
        table.warn(f"{len(ignored)} lines move no node and were ignored, from line {ignored[0]}.")
    setdest = sum(not axis for own in commands.values() for _, axis, _ in own)
    table.details |= {"setdest": setdest, "ignored_lines": len(ignored)}
    return {node: _follow(start, commands.get(node, [])) for node, start in starts.items()}


def _follow(start: dict[str, float], commands: list[_Command]) -> Floats:
    """Waypoints from commands. Each takes over from wherever the one before has brought the node."""
    points = [(0.0, start["X"], start["Y"], start.get("Z", 0.0))]
    for time_s, axis, values in sorted(commands, key=lambda command: command[0]):
        here = list(points[-1][1:])
        if time_s < points[-1][0]:  # still on its way
            goal, origin = points.pop(), points[-1]
            share = (time_s - origin[0]) / (goal[0] - origin[0])
            here = [old + share * (new - old) for old, new in zip(origin[1:], goal[1:], strict=True)]
        if time_s > points[-1][0]:
            points.append((time_s, here[0], here[1], here[2]))
        if axis:  # a jump
            here["XYZ".index(axis)] = values[0]
            points.append((time_s, here[0], here[1], here[2]))
        elif values[-1] > 1 / _LARGEST:
            x, y, z = [*values[:-1], here[2]][:3]
            points.append((time_s + math.dist(here, (x, y, z)) / values[-1], x, y, z))
    return np.array(points)


def _bonnmotion(table: Table, dimensions: int | None) -> _Tracks:
    """Lines of `t x y` or of `t x y z` waypoints, whichever keeps the times from falling."""
    check_nodes(table.path, len(table.rows))
    lines = zip(table.rows, table.lines, strict=True)
    runs = [replace(table, rows=[row], lines=[line], delimiter=";").parse(row) for row, line in lines]
    table.require([(np.abs(run) <= _LARGEST).all() for run in runs], "this is not all numbers. Correct it.")
    fits = {
        size: [len(run) % size == 0 and bool((np.diff(run[::size], prepend=0) >= 0).all()) for run in runs]
        for size in ([dimensions + 1] if dimensions else [3, 4])
    }
    if sum(map(all, fits.values())) > 1:
        raise table.error(f"it is `t x y` or `t x y z`. Set `dimensions`: {hint('dimensions', 2, 3)}.")
    size = max(fits, key=lambda size: sum(fits[size]))
    form = "t x y z"[: 2 * size - 1]
    table.require(fits[size], f"this is no run of `{form}` in time order from 0. Correct it or `dimensions`.")
    table.details |= {"format": "BonnMotion", "dimensions": size - 1}
    return {str(n): np.pad(run.reshape(-1, size), ((0, 0), (0, 4 - size))) for n, run in enumerate(runs, 1)}
