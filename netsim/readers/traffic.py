"""Recorded traffic: a time series in packets or bytes, as the packets offered up to each moment."""

import re
from dataclasses import replace
from itertools import product
from typing import Any, cast

import numpy as np

from netsim.arrays import Floats
from netsim.readers.clock import Clock, is_time_unit
from netsim.readers.formats.sources import open_table
from netsim.readers.in_memory import Source
from netsim.readers.options import TrafficOptions
from netsim.readers.results import Traffic
from netsim.readers.tables.columns import columns_hint, find, lacks, named, scale_of
from netsim.readers.tables.dates import is_zone
from netsim.readers.tables.header import blocks, with_header
from netsim.readers.tables.names import AMOUNT, meaning, stated_unit
from netsim.readers.tables.numbers import is_moment, is_number, is_whole
from netsim.readers.tables.table import Columns, Table, hint, numbered
from netsim.readers.tables.units import Unit, parse_unit

_AMOUNTS = ("packets", "bytes", "value")
_COLUMNS = ("slot", "time", "date", "zone", *_AMOUNTS)
_LARGEST = 1e18
_LAST_SLOT = 1e15
_PERIOD = re.compile(r"(?i)[ _]*(?:/|(?<![a-z])per[ _])[ _]*([a-z]+)")
_A_SECOND = re.compile(r"(?i)/ ?s(ec)?\b|per.?sec|[bp]ps\b|_s$")
_RATE_WORDS = re.compile(r"(?i)(?<![a-z])(rate|throughput|bandw)")
_RUNNING = re.compile(r"(?i)(?<![a-z])(a?c?cum|running)")


def has_series(table: Table) -> bool:
    return bool(find(with_header(table), _AMOUNTS, strict=False))


def read_traffic(
    source: Source,
    options: TrafficOptions,
    slot_s: float | None,
    size: float | None = None,
    survey: bool = False,
) -> Traffic:
    """The series on a scale of slots. Rows of one time add up, and the total is kept.

    `size` is the network's packet in bytes: unlike the flow's own, it does not say that a file counts bytes.
    A `survey` goes on without the keys that only scale the series, and lists them in the details as needed.
    """
    table = with_header(open_table(source, options, has_series))
    columns, name = _columns(table, options)
    if name:
        _check_amount(table, columns, name, slot_s)
    timed, said = bool(columns.keys() & {"time", "date"}), table.details
    table, times, amount, unit = _series(table, columns, name, timed)
    said |= {"rows": len(amount), "total": float(amount.sum() / (unit.size if unit else 1))}
    needs = _to_packets(table, amount, columns, name, unit, options.packet_bytes or size)
    if timed and not slot_s:
        needs["slot_s"] = "the rows have times. Set `slot_s`, the length of a slot in seconds."
    if needs and not survey:
        raise table.error(" Also, ".join(needs.values()))
    if timed and not name:  # each packet enters in the slot that holds its time
        said["duration_s"], times = float(times.max()), np.round(times / (slot_s or 1), 6) // 1
    if not (times[1:] > times[:-1]).all():
        times, row_time = np.unique(times, return_inverse=True)
        amount = np.bincount(row_time, amount).astype(float)
    starts, ends = _spans(table, times, slot_s or 1) if timed and name else (times, times + 1)
    if ends[-1] > _LAST_SLOT + 1:
        raise table.error(f"it lasts over {_LAST_SLOT:g} slots. Check its times, or raise `slot_s`.")
    edges, offered = _cumulative(starts, ends, amount)
    said |= {"needs": list(needs)} if needs else {"packets": float(offered[-1]), "slots": float(edges[-1])}
    span = f"{said['duration_s']:,.10g} s" if timed else f"{edges[-1]:,.0f} slots"
    what, how = f"{said['rows']:,} rows over {span}", f"{said['units']} by {said.get('time_units', 'slot')}"
    return Traffic(edges, offered, table.report(what, how, columns))


def _series(
    table: Table, columns: Columns, name: str, timed: bool
) -> tuple[Table, Floats, Floats, Unit | None]:
    """The table with the lines of all blocks; each row's seconds or slot; its amount; and that one's unit."""
    clock, amounts, slots, lines, unit = Clock(table, columns) if timed else None, [], [], [], None
    for block in blocks(table):
        scale, unit = scale_of(block, columns[name], AMOUNT, "traffic_units") if name else (1, None)
        amounts.append(scale * _counts(block, columns.get(name), "an amount of traffic", _LARGEST))
        lines.append(np.asarray(block.lines, dtype=np.int32))
        if clock:
            clock.add(block)
        elif "slot" in columns:
            slots.append(_counts(block, columns["slot"], "a slot", _LAST_SLOT))
            key = columns_hint(
                table, {"time" if ours == "slot" else ours: at for ours, at in columns.items()}
            )
            block.require(slots[-1] % 1 == 0, f"a slot is a whole number. For seconds, set {key}.")
    table, amount = replace(table, lines=cast(Any, np.concatenate(lines))), np.concatenate(amounts)
    times = clock.seconds(table) if clock else np.concatenate(slots or [np.arange(float(len(amount)))])
    return table, times, amount, unit


def _cumulative(starts: Floats, ends: Floats, amount: Floats) -> tuple[Floats, Floats]:
    """Rising times from 0, and the packets offered before each."""
    edges, offered = np.maximum.accumulate(np.append(0.0, ends)), np.cumsum(np.append(0.0, amount))
    if len(paused := np.flatnonzero(starts > edges[:-1])):  # nothing is offered just before these rows
        edges = np.insert(edges, paused + 1, starts[paused])
        offered = np.insert(offered, paused + 1, offered[paused])
    last = np.append(edges[1:] > edges[:-1], True)  # of the edges at one time
    return (edges, offered) if last.all() else (edges[last], offered[last])


def _counts(table: Table, index: int | None, what: str, most: float) -> Floats:
    return np.ones(len(table.rows)) if index is None else table.numbers(index, what, 0, most, counts=True)


def _holds_times(table: Table, at: int) -> bool:
    cell, unnamed = table.column(at)[0], at == 0 and table.title(0) in ("", "index", "id", "column 1")
    numeric = table.key("time_units") or (table.width() > 1 and re.fullmatch(r"\d{10,19}(\.\d*)?", cell))
    return is_moment(cell) or is_time_unit(table.title(at)) or bool(unnamed and numeric)


def _columns(table: Table, options: TrafficOptions) -> tuple[Columns, str]:
    """The columns that time a row, and its amount with our name for it. With none, a row is one packet."""
    columns, given = find(table, _COLUMNS), named(table, _COLUMNS)
    unused = set() if isinstance(options.columns, tuple) else set(range(table.width())) - {*columns.values()}
    counted = table.column(0) in [numbered(len(table.rows), start) for start in (0, 1)]
    unused -= {0} if counted and table.title(0) in ("", "index") else set()
    if not {"slot", "time", "date"} & {*columns, *given}:
        columns |= next(({"time": at} for at in sorted(unused) if _holds_times(table, at)), {})
    spare = [at for at in sorted(unused - {*columns.values()}) if any(map(is_number, table.column(at)[:100]))]
    clocks = [name for name in ("slot", "time", "date") if name in columns | given]
    order = ("bytes", "packets", "value") if options.packet_bytes else _AMOUNTS
    name = min((name for name in order if name in columns), key=lambda name: name not in given, default="")
    lone_clock = clocks and (isinstance(options.columns, tuple) or (options.time_units and not spare))
    if clocks and not (name or spare or lone_clock):
        listed = columns_hint(replace(table, header=None), columns)
        raise table.error(f"no column holds packets or bytes. If each row is one packet, set {listed}.")
    if (spare and table.width() > 1 and not clocks) or (not name and len(spare) != 1 and not lone_clock):
        slotted = spare and all(map(is_whole, table.column(spare[0])))
        slotted = slotted and not stated_unit(table.title(spare[0]), ("time",))[0]
        readings = product(
            clocks[:1] or (["slot", "time"] if slotted else ["time"]), [name] if name else order[:2]
        )
        raise lacks(table, "the time and the traffic", columns, *readings)
    if not name and spare:
        name, columns["value"] = "value", spare[0]
    if "zone" in columns and not is_zone(table.column(columns["zone"])[0]):
        del columns["zone"]
    by_slot = "slot" in columns and ("slot" in given or not {"time", "date"} & given.keys())
    used = ("slot", name) if by_slot else ("date", "time", "zone", name)
    return {ours: columns[ours] for ours in used if ours in columns}, name


def _check_amount(table: Table, columns: Columns, name: str, slot_s: float | None) -> None:
    """Question a column that may hold something other than each row's bytes or packets."""
    if table.key("traffic_units"):
        return
    index, given = columns[name], name in named(table, _COLUMNS, strict=False)
    if not table.header:
        if table.width() == 1 and not given and _never_falls(values := table.parse(table.column(0))):
            times = hint("time_units", "s" if (values % 1).any() else "ms")
            amounts = hint("columns", ["bytes" if table.key("packet_bytes") else "packets"])
            table.warn(
                "its numbers never fall, and were read as the traffic of each slot. If each is the time of a "
                f"packet, set {times}. If not, set {amounts}."
            )
        return
    title = _check_not_a_rate(table, columns, index, slot_s)
    unit, words, _ = stated_unit(title, AMOUNT)
    if not unit and (either := re.search(r"(?<![A-Za-z])([kmg]?)b(?![A-Za-z])", title)):
        in_bytes, in_bits = (either[1].upper().replace("K", "k") + word for word in ("B", "bit"))
        mend = f"Set {hint('traffic_units', in_bytes, in_bits)}."
        table.warn(f"{title!r} may be bytes or bits. It was read as bytes. {mend}")
        table.options = table.options.model_copy(update={"traffic_units": in_bytes})
    elif words and not (unit or given or meaning(title)[0] not in ("", "delivery_ratio")):
        mend, refuse = f"Set {hint('traffic_units', 'bytes', 'packets')}.", not table.key("packet_bytes")
        table.doubt(f"cannot place {title!r}.", "It was read as bytes.", mend, refuse=refuse)


def _check_not_a_rate(table: Table, columns: Columns, index: int, slot_s: float | None) -> str:
    """The column's title, less a period that is just one row long: `packets/min` in rows a minute apart."""
    title, mend = table.title(index), "Give the packets or bytes of each row."
    per = _PERIOD.search(title)
    if per and (period := parse_unit(per[1], ("time",))):
        step_s = slot_s or period.size
        if columns.keys() & {"time", "date"}:
            (clock := Clock(table, columns)).add(table)
            step_s = _step_s(np.unique(clock.seconds(table)), step_s)
        if not np.isclose(step_s, period.size, rtol=0.01):
            raise table.error(f"{title!r} is a rate, and the rows are {step_s:g} s apart. {mend}")
        amount = title.replace(per[0], "")
        unit = stated_unit(amount, AMOUNT)[0]
        if (kind := unit.name if unit else meaning(amount)[0]) and parse_unit(kind, ("data", "packets")):
            table.options = table.options.model_copy(update={"traffic_units": kind})
        return amount
    running = _RUNNING.search(title)
    if running or _A_SECOND.search(title) or _RATE_WORDS.search(title):
        surely = _A_SECOND.search(title) or (
            running and (np.diff(table.parse(table.column(index))) >= 0).all()
        )
        table.doubt(
            f"{title!r} names a rate or a running total.",
            "It was read as the traffic of each row.",
            f"{mend} If it does, set {hint('traffic_units', 'bytes', 'packets')}.",
            refuse=bool(surely),
        )
    return title


def _never_falls(values: Floats) -> bool:
    """As the times in a Mahimahi trace do not, and a few rows or levels of traffic may not by chance."""
    return len(values) > 5 and len(set(values.tolist())) > 2 and bool((np.diff(values) >= 0).all())


def _step_s(times_s: Floats, default_s: float) -> float:
    """The median time from one row to the next."""
    return float(np.quantile(np.diff(times_s), 0.5, method="lower")) if len(times_s) > 1 else default_s


def _to_packets(
    table: Table, amount: Floats, columns: Columns, name: str, unit: Unit | None, size: float | None
) -> dict[str, str]:
    """Turn bytes into packets, in place. Returns any key that this still needs, with the reason."""
    kind = {"data": "bytes", "packets": "packets"}.get(unit.kind if unit else "", name or "packets")
    title = table.title(columns.get(name, 0))
    is_bare = (len(columns) == 1 and not table.header) or (table.is_in_memory() and not title)
    if unit and "rate" in unit.kind:
        raise table.error(f"{unit.name} is a rate. Give the packets or bytes of each row.")
    if kind == "value" and (table.key("packet_bytes") or is_bare):
        kind = "bytes" if table.key("packet_bytes") else "packets"
    table.details["units"] = unit.name if unit else kind
    if kind == "value":
        key = columns_hint(table, {"packets" if ours == name else ours: at for ours, at in columns.items()})
        return {"packet_bytes": f"{title!r} may count bytes, with `packet_bytes`, or packets, with {key}."}
    if kind == "bytes" and not size:
        return {"packet_bytes": f"{title!r} counts bytes. Set `packet_bytes`, the size of a packet."}
    if kind == "bytes" and size:
        table.require(amount < _LARGEST * size, f"this is over {_LARGEST:g} packets. Raise `packet_bytes`.")
        amount /= size
    return {}


def _spans(table: Table, times_s: Floats, slot_s: float) -> tuple[Floats, Floats]:
    """When each row starts and ends, in slots: it lasts until the next, but over a gap only one step."""
    gaps_s, step_s = np.diff(times_s), _step_s(times_s, slot_s)
    joined = np.append(gaps_s <= 1.5 * step_s, False)
    ends_s = np.where(joined, np.append(times_s[1:], 0), times_s + step_s)
    table.details |= {"step_s": step_s, "duration_s": float(ends_s[-1]), "gaps": int((~joined).sum()) - 1}
    with np.errstate(over="ignore"):
        starts, ends = np.round(times_s / slot_s, 6), np.round(ends_s / slot_s, 6)
        return starts, np.maximum(ends, np.round(starts + 1e-6, 6))
