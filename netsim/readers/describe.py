"""Tell the kind of a data file from its content, and say what was understood of it."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from netsim.arrays import Floats
from netsim.errors import InputError, suggest, suggest_key
from netsim.readers.delivery import read_delivery_ratios
from netsim.readers.formats.arrays import is_adjacency
from netsim.readers.formats.sources import passes, read_tables
from netsim.readers.gains import LEVELS, read_gains
from netsim.readers.links import read_link_rates
from netsim.readers.movement import is_tracks, read_movement
from netsim.readers.options import ReadOptions, TableOptions, TrafficOptions
from netsim.readers.pairs import has_pairs
from netsim.readers.positions import has_positions, read_positions
from netsim.readers.tables.columns import find
from netsim.readers.tables.header import with_header
from netsim.readers.tables.matrix import as_matrix
from netsim.readers.tables.names import meaning, meant
from netsim.readers.tables.numbers import are_ids, is_moment, is_number
from netsim.readers.tables.table import Table
from netsim.readers.traffic import has_series, read_traffic

_Options = TypeVar("_Options", bound=TableOptions)
_KINDS = {  # in the order of preference, with the keys that only that kind takes
    "positions": "crs",
    "gains": "gain_units measured_tx_power_dbm measured_channel",
    "link_rates": "rate_units",
    "delivery_ratio": "",
    "movement": "dimensions",
    "traffic": "packet_bytes traffic_units date_order year",
}
_CLOCKS = ("slot", "time", "date")
_KEYS = {*ReadOptions.model_fields, *TrafficOptions.model_fields, "slot_s", "links", "kind"}


def extent_m(positions: Floats) -> dict[str, list[float]]:
    """The least and the greatest of each coordinate."""
    return {axis: [float(own.min()), float(own.max())] for axis, own in zip("xyz", positions.T, strict=True)}


def describe(path: Path, settings: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """What `netsim inspect` shows of a data file. `needs` lists the keys without which it cannot run.

    `settings` holds scenario keys, bare or dotted (`network.columns`), and `kind` to overrule the guess.
    """
    keys = _bare(settings or {}, path)
    options, slot_s = _options(ReadOptions, keys, path), keys.get("slot_s")
    if slot_s is not None and not (isinstance(slot_s, int | float) and 0 < slot_s < np.inf):
        raise InputError(f"{path}: `slot_s` is {slot_s!r}. Give seconds above 0.")
    kind, needs = keys.get("kind") or _kind(path, options, set(keys)), []
    ids: Iterable[str] = ()
    positions = None
    if kind == "positions":
        layout = read_positions(path, options)
        ids, positions = layout.ids, layout.positions.tolist()
        details = layout.details | {"extent_m": extent_m(layout.positions)}
    elif kind == "gains":
        gains = read_gains(path, options, survey=True)
        ids, details = gains.ids, gains.details
    elif kind in ("link_rates", "delivery_ratio"):
        links = (read_link_rates if kind == "link_rates" else read_delivery_ratios)(path, options)
        ids, details = dict.fromkeys(end for tx, rx, _ in links.rows for end in (tx, rx)), links.details
    elif kind == "movement":
        moving, needs = read_movement(path, options), [] if slot_s else ["slot_s"]
        ids, positions = moving.ids, [points[0, 1:].tolist() for points in moving.waypoints]
        details = moving.details | {"extent_m": extent_m(np.vstack(moving.waypoints)[:, 1:])}
    elif kind == "traffic":
        details = read_traffic(path, _options(TrafficOptions, keys, path), slot_s, survey=True).details
    else:
        raise InputError(f"{path}: {kind!r} is no `kind` of data file. {suggest(str(kind), _KINDS)}")
    nodes = {"nodes": len(list(ids)), "ids": list(ids), "positions": positions}
    return {"file": str(path), "kind": kind, "needs": needs} | details | nodes


def _bare(settings: Mapping[str, Any], path: Path) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for dotted, value in settings.items():
        *table, key = dotted.split(".")
        if table[-1:] == ["columns"]:
            earlier = keys.get("columns")
            keys["columns"] = (earlier if isinstance(earlier, dict) else {}) | {key: value}
        elif key in _KEYS:
            keys[key] = value
        else:
            raise InputError(
                f"{path}: `{dotted}` is no key for a data file. {suggest_key(key, sorted(_KEYS))}"
            )
    return keys


def _options(model: type[_Options], keys: dict[str, Any], path: Path) -> _Options:
    try:
        return model(**{key: value for key, value in keys.items() if key in model.model_fields})
    except ValidationError as error:
        key, mend = str(error.errors()[0]["loc"][0]), error.errors()[0]["msg"].removeprefix("Value error, ")
        mend = "Give a list or a table of names" if key == "columns" else mend
        raise InputError(f"{path}: `{key}` is {keys[key]!r}. {mend}.") from None


def _kind(path: Path, options: ReadOptions, keys: set[str]) -> str:
    """By the content; where that does not tell, by the keys that were given."""
    tables = read_tables(path, options)
    kinds = {_kind_of(table) for table in [t for t in tables if t.name == options.sheet] or tables} - {None}
    kinds = kinds or {kind for kind, own in _KINDS.items() if keys.intersection(own.split())}
    return next((kind for kind in _KINDS if kind in kinds), "positions")


def _kind_of(raw: Table) -> str | None:
    """By the names of the columns, or else by the look of the numbers."""
    if raw.details["format"] == "ns-2":
        return "movement"
    if raw.has_bands():
        return "gains"
    if not raw.options.columns and (kind := _kind_of_matrix(raw.whole() if raw.width() > 100 else raw)):
        return kind
    tests: dict[str, Callable[[Table], object]] = {
        "gains": lambda table: has_pairs(table, LEVELS),
        "link_rates": lambda table: has_pairs(table, ("rate", "packets", "directed")),
        "delivery_ratio": lambda table: has_pairs(table, ("delivery_ratio",)),
        "movement": is_tracks,
        "positions": has_positions,
        "traffic": lambda table: has_series(table) or find(with_header(table), _CLOCKS, strict=False),
    }
    if (kind := next((k for k in tests if passes(tests[k], raw)), None)) or not passes(with_header, raw):
        return kind
    table = with_header(raw)
    width, tx, rx = table.width(), set(table.column(0)), set(table.column(1))
    if width == 1 or (width == 2 and (is_moment(table.rows[0][0]) or table.options.time_units)):
        return "traffic"
    if raw.name and not table.header and raw.details["format"] in ("mat", "npz"):
        return "positions"
    if table.header:
        return "gains" if meant(table.header, "tx") and not table.name else None
    if width == 3 and tx & rx and are_ids([*tx, *rx]):
        value = np.nan_to_num(table.parse(table.column(2)))
        if value.any() and (((value <= -10) | (value == 0)).all() or ((value >= 0) & (value < 0.1)).all()):
            return "gains"
        return None if any(map(is_number, tx)) else "link_rates"
    return "movement" if width > 5 or ".movements" in raw.path.name else None


def _kind_of_matrix(table: Table) -> str | None:
    """A small square of numbers is taken for positions unless it holds only fractions or only decibels."""
    try:
        matrix = as_matrix(table)
    except InputError:  # it is square, with a faulty cell
        return None if passes(has_series, table) or passes(has_positions, table) else "gains"
    if not matrix:
        return None
    values, ids, corner, _ = matrix
    others = values[~np.eye(len(values), dtype=bool) & ~np.isnan(values)]
    even = len(set(np.nan_to_num(values.diagonal()))) == 1
    if (even and is_adjacency(values)) or meaning(corner)[0] == "rate":
        return "link_rates"
    fractions = ((others >= 0) & (others < (1 if even else 0.01))).all()
    small = others.any() and (fractions or (others < 0).all() or (even and (others <= 0).all()))
    return "gains" if small or (even and (ids or len(values) > 4)) or not table.rows else None
