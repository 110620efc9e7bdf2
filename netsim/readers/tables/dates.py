"""Dates, times and durations, in the usual spellings, as seconds. No library guesses a format here.

Cells that differ only in their digits share a shape. Each shape is parsed once, and says where to find the
digits of each field in all of its cells.
"""

import re
from collections import defaultdict
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from netsim.arrays import Bools, Floats
from netsim.readers.tables.names import stated_unit
from netsim.readers.tables.table import Table, first, hint, quoted
from netsim.readers.tables.units import parse_unit

_DAY_S = 86400
_ZEROS = str.maketrans("123456789", "0" * 9)
_MONTHS = "january february march april may june july august september october november december"
_IDLE = re.compile(r"(?i)t|at|of|st|nd|rd|th|(mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}")
_NAME = r"[A-Z]{2,5}\b|[A-Z]\w+/[\w/]+"
_CLOCK = re.compile(
    r"(?:(?P<compact>(?<=0[Tt])(?!0+:)|(?<=^0{8})[ _-]?(?!0+:)|(?<=^0000-00-00) (?!0+:|00[.,]))"
    r"(?P<hh>00)h?(?P<mm>00)?(?P<ss>00)?"
    r"|(?P<h>^0{1,6}|(?<!0)00?)(?::(?P<m>00?)(?::(?P<s>00?))?|(?= ?[AaPp][Mm]\b)))"
    r"(?:[.,](?P<part>0{1,20}))?"
    r"(?: ?(?P<half>[AaPp])\.?[Mm]\b\.?)? ?"
    r"(?P<offset>(?:GMT|UTC)? ?(?P<sign>[+-])(?P<zh>00?)(?::?(?P<zm>00))?|(?i:Z|UTC|GMT)\b)?"
    rf" ?(?:[(\[]?(?P<zone>{_NAME})[)\]]?(?![^(]*\))|(?(offset)\(.*\)))?"
)
_AMOUNT = r"0+(?:[.,]0+)?"
# ISO 8601's `P0DT1H2M3.5S`, and the `0 days 01:02:03.5` of pandas and Python.
_DURATIONS = (
    re.compile(
        rf"P(?=T?0)(?:(?P<d>{_AMOUNT})D)?(?:T(?:(?P<h>{_AMOUNT})H)?(?:(?P<m>{_AMOUNT})M)?(?:(?P<s>{_AMOUNT})S)?)?"
    ),
    re.compile(rf"(?P<d>-?0+)\sdays?(?:,?\s\+?(?P<h>00?):(?P<m>00):(?P<s>{_AMOUNT}))?"),
)


def is_zone(cell: str) -> bool:
    """Whether a cell is an offset or a zone's name, as it might follow a time."""
    return bool(cell) and _CLOCK.fullmatch(f"00:00 {cell[:100].translate(_ZEROS)}") is not None


def _number(digits: Any, span: tuple[int, int]) -> Floats:
    """The whole number that each row of digits has in these places."""
    return sum((digits[:, at] * 10.0 ** (span[1] - 1 - at) for at in range(*span)), np.zeros(1))


def _duration_s(shape: str, digits: Any) -> Floats | None:
    """Seconds, if this is the shape of a duration."""
    if not (match := next(filter(None, (form.fullmatch(shape) for form in _DURATIONS)), None)):
        return None
    seconds = np.zeros(1)
    for name, size_s in (("d", _DAY_S), ("h", 3600), ("m", 60), ("s", 1)):
        if match[name]:
            whole, *part = (run.span() for run in re.compile("0+").finditer(shape, *match.span(name)))
            amount = _number(digits, whole) + sum(_number(digits, (a, b)) / 10.0 ** (b - a) for a, b in part)
            seconds = seconds + amount * (-size_s if match[name][0] == "-" else size_s)
    return seconds


class Dates:
    """Takes a column a block at a time. What only the whole can tell is settled by `seconds`."""

    def __init__(self, table: Table, title: str) -> None:
        """The title may give the form, as `dd/mm/yyyy` and `mm:ss` do, the unit of `10:30`, or a zone."""
        form = re.search(r"\b([dmy])\1*[-/.](?!\1)([dmy])\2*[-/.](?!\1|\2)([dmy])\3*\b", title.lower())
        self.order = table.key("date_order") or (form and "".join(form.groups()))
        self.orders = [self.order] if self.order else ["dmy", "mdy", "ymd"]
        self.zone = "".join(re.findall(r"\b[A-Z][a-z]{3,}/(?!Time)[A-Z][\w/]+", title)[:1])
        unit = parse_unit(table.key("time_units") or "", ("time",)) or stated_unit(title, ("time",))[0]
        clock = re.search(r"(?i)(?<![a-z])(?:(h)\w*:m|m\w*:s)", title)
        self.minutes_first = not clock[1] if clock else unit and unit.size < 3600
        self.durations = False  # whether some cell is written as a duration
        self.doubtful = False  # whether a cell may be hh:mm or mm:ss
        self.has: dict[str, bool] = {}  # a date, a year, a zone: all rows have each, or none
        self.zones, self.parts = list[str](), list[tuple[Any, ...]]()

    def add(self, table: Table, cells: list[str]) -> None:
        text, fields = "\0".join([*cells, ""]), np.empty((6, len(cells)))
        shapes, groups = text.translate(_ZEROS), defaultdict[str, Any](list)
        if shapes == shapes[: len(cells[0]) + 1] * len(cells):
            groups[shapes[: len(cells[0])]] = range(len(cells))
        for row, shape in enumerate(() if groups else shapes.split("\0")[:-1]):
            groups[shape].append(row)
        for shape, rows in groups.items():
            own = "\0".join([*(cells[row] for row in rows), ""]) if len(groups) > 1 else text
            digits = np.frombuffer(own.encode("ascii", "replace"), np.uint8).reshape(len(rows), -1) - 48
            try:
                for field, values in zip(fields, self._fields(shape[:100], digits), strict=True):
                    field[rows if len(groups) > 1 else slice(None)] = values
            except ValueError as fault:
                raise table.error(f"{quoted(cells[rows[0]])} {fault}", rows[0]) from None
        table.require(~np.isnan(fields[4]), "this is not a time of day. Correct it.")
        new = np.append(True, (np.abs(np.diff(fields[:4])) > 0).any(axis=0))  # a run of one date is kept once
        self.parts.append((fields[:4, new], new, fields[4].copy(), fields[5].astype(np.int16)))

    def _fields(self, shape: str, digits: Any) -> list[Floats | float]:
        """The three numbers of the date, whether their order is open, the time in seconds, and the zone."""
        if (duration_s := _duration_s(shape, digits)) is not None:
            self.durations = True
            return [np.nan, np.nan, np.nan, False, duration_s, self._zone_number("", date=False, year=False)]
        number = partial(_number, digits)
        seconds: Floats | float = 0.0
        clock, zone = _CLOCK.search(shape), self.zone
        if clock:
            h, m, s = (number(max(clock.span(name), clock.span(name * 2))) for name in "hms")
            h = h % 12 + 12 * (clock["half"] in "Pp") if clock["half"] else h
            part = number(clock.span("part")) / 10 ** len(clock["part"] or "")
            valid = (m < 60) & (s < 61) & ((h < 25) | (clock.start() == 0))  # a duration may have more hours
            seconds = np.where(valid, 3600 * h + 60 * m + s + part, np.nan)
            if re.fullmatch(r"0+:00([.,]0+)?", shape):  # hours and minutes, or minutes and seconds
                self.doubtful |= bool(self.minutes_first is None and not clock["part"] and h.max() > 24)
                minutes = bool(clock["part"]) if self.minutes_first is None else self.minutes_first
                seconds = np.where(m < 60, 60 * h + m + part, np.nan) if minutes else seconds
                self.minutes_first = minutes or self.minutes_first
            offset = 3600 * number(clock.span("zh")) + 60 * number(clock.span("zm"))
            seconds = seconds - offset * (-1 if clock["sign"] == "-" else 1)
            zone = "UTC" if clock["offset"] else clock["zone"] or zone
            shape = shape[: clock.start()].ljust(clock.end()) + shape[clock.end() :]
        spans, month, loose = _date(shape, timed=bool(clock))
        date = [number(span) if span else np.nan for span in spans]
        if loose and not self.order:  # dots put the day first, and only a short year may stand first
            fit = ["dmy", "mdy"] if "0000" in shape or not spans[2] else ["dmy", "mdy", "ymd"]
            self.orders = [order for order in self.orders if order in (["dmy"] if "." in shape[:3] else fit)]
        zone_number = self._zone_number(zone, date=any(spans), year=bool(spans[2 if loose else 0]))
        return [date[0], month or date[1], date[2], loose, seconds, zone_number]

    def _zone_number(self, zone: str, *, date: bool, year: bool) -> int:
        """The zone's place in `zones`, once the cell is known to have the same parts as the first."""
        has = {"date": date, "year": year, "zone": bool(zone)}
        self.has = self.has or has
        if odd := [what for what in has if has[what] != self.has[what]]:
            raise ValueError(f"is unlike the first row: only one has a {odd[0]}. Give all or none one.")
        self.zones += [zone] * (zone not in self.zones)
        return self.zones.index(zone)

    def seconds(self, table: Table, *, from_earliest: bool = True) -> Floats:
        """Seconds after the earliest row; durations may count from 0. `table.lines` covers all blocks."""
        (*date, loose), new, clock, zone = map(np.hstack, zip(*self.parts, strict=True))
        self.parts.clear()
        if self.durations:
            return np.asarray(clock - clock.min() if from_earliest else clock)
        if self.doubtful:
            table.warn(f"times such as 30:15 were read as hh:mm. Set {hint('time_units', 'min', 'h')}.")
        if not self.has["date"]:  # a step back of over half a day is midnight passing, or an hour's end
            period = 3600 if self.minutes_first else _DAY_S
            steps = np.diff(clock, prepend=clock[0])
            falling = len(clock) > 2 and (steps % period > period / 2)[steps != 0].all()
            turns = -1 * (steps > period / 2) if falling else steps < -period / 2
            origin, seconds = 0, clock + period * np.cumsum(turns) * (clock.max() < period)
        else:
            days = self._days(replace(table, lines=np.asarray(table.lines)[new].tolist()), date, loose > 0)
            origin, run_lengths = days[0] * _DAY_S, np.diff(np.flatnonzero(new), append=len(new))
            seconds = np.add(clock, np.repeat((days - days[0]) * _DAY_S, run_lengths), out=clock)
        if len(self.zones) > 1 or "/" in self.zones[0]:  # times with no zone are taken as they stand
            seconds -= self._offsets(table, seconds + origin, zone)
        return np.asarray(seconds - seconds.min())

    def _days(self, table: Table, date: list[Floats], loose: Bools) -> Floats:
        """Days since 1970, if each order and year that makes dates of all rows gives the same intervals."""
        years = [table.key("year")] if table.key("year") or self.has["year"] else [2025, 2024, 2023]
        orders = self.orders if loose.any() else ["ymd"]
        readings = [(order, year, _days(date, loose, order, year)) for order in orders for year in years]
        if not (whole := [reading for reading in readings if not np.isnan(reading[2]).any()]):
            row = max(first(np.isnan(days)) for *_, days in readings)
            raise table.error("there is no such date. Write it as 2024-01-31, or check `date_order`.", row)
        (order, year, days), *others = whole
        for its_order, its_year, its_days in others:
            if (differs := its_days - its_days[0] != days - days[0]).any() and its_order != order:
                mend = f"Set {hint('date_order', order, its_order)}."
                raise table.error(f"the day or the month may be first. {mend}", first(differs))
            if differs.any():
                mend = f"Set the first row's, as {hint('year', year, its_year)}."
                table.warn(f"this may be a leap year, but was read as none. {mend}", first(differs))
        return days

    def _offsets(self, table: Table, local_s: Floats, zone: Any) -> Floats:
        """The seconds by which each row's named zone is ahead, up to a constant."""
        unclear = f"times in {', '.join(self.zones)} have no one meaning here. Write offsets, as +01:00."
        if all("/" in name for name in self.zones):
            import pandas as pd

            offsets = np.zeros(len(zone))
            for code, name in enumerate(self.zones):
                local = pd.DatetimeIndex(local_s[zone == code].astype(np.int64).astype("datetime64[s]"))
                try:
                    utc = local.tz_localize(name, ambiguous="infer").tz_convert(None)
                except Exception:  # of a class that depends on the version of pandas
                    raise table.error(unclear) from None
                offsets[zone == code] = (local - utc).total_seconds()
            return offsets
        year, fitting = int(np.clip(1970 + local_s[0] // 31_556_952, 1970, 2100)), set()
        for place in map(ZoneInfo, available_timezones()):  # those that use all these names must agree
            seasons = (datetime(year, month, 1, tzinfo=place) for month in (1, 7))
            ahead = {day.tzname(): day.utcoffset() or timedelta() for day in seasons} | {"UTC": timedelta()}
            if ahead.keys() >= set(self.zones):
                fitting.add(
                    tuple((ahead[name] - ahead[self.zones[0]]).total_seconds() for name in self.zones)
                )
        if len(fitting) != 1:
            raise table.error(unclear)
        return np.asarray(np.array(fitting.pop())[zone])


def _date(shape: str, *, timed: bool) -> tuple[list[Any], int, bool]:
    """Where the year, month and day stand; the month, if it is a word; and whether their order is open."""
    spans = [match.span() for match in re.finditer("0+", shape)]
    sizes = " ".join(str(end - start) for start, end in spans)
    word = " ".join(word for word in re.findall(r"[^\W\d_]+", shape.lower()) if not _IDLE.fullmatch(word))
    months = [at + 1 for at, name in enumerate(_MONTHS.split()) if word[2:] and name.startswith(word)]
    if months and re.fullmatch("[12]( [24])?|4 [12]", sizes):
        day, year, *_ = [*(spans[::-1] if sizes[0] == "4" else spans), None]
        return [year, None, day], months[0], False
    if months and sizes == "4":
        return [spans[0], None, None], months[0], False
    if not word and sizes == "8":
        return [(spans[0][0] + a, spans[0][0] + b) for a, b in ((0, 4), (4, 6), (6, 8))], 0, False
    if not word and (re.fullmatch("[124] [12]( [124])?", sizes) or (timed and not sizes)):
        return [*spans, None, None, None][:3], 0, "" < sizes < "4"
    raise ValueError("is not a date and time. Write it as 2024-01-31 13:05:00.")


def _days(date: list[Floats], loose: Bools, order: str, first_year: int | None) -> Floats:
    """Days since 1970, NaN where there is no such date. With no year, a jump of over 6 months turns it."""
    year, month, day = (np.where(loose, date[order.index(part)], date[at]) for at, part in enumerate("ymd"))
    if np.isnan(year[0]):
        year = (first_year or 0) - np.cumsum(np.round(np.diff(month, prepend=month[0]) / 12))
    year, day = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year), np.nan_to_num(day, nan=1)
    months = np.nan_to_num((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    start, end = (moment.astype("datetime64[D]").astype(np.int64) for moment in (months, months + 1))
    return np.where((month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start), start + day - 1, np.nan)
