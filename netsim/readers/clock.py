"""A table's times, as seconds, whether they are dates or numbers in some unit."""

import re
from dataclasses import replace

import numpy as np

from netsim.arrays import Floats
from netsim.readers.tables.columns import columns_hint, scale_of
from netsim.readers.tables.dates import Dates
from netsim.readers.tables.names import meaning, split_title, stated_unit
from netsim.readers.tables.table import Columns, Table, hint
from netsim.readers.tables.units import SECONDS, Unit, parse_unit

_TIME = ("time",)
_NUMERIC = re.compile(r"(?=\W*\d)[-+]?[\d ',]*\.?[\d,]*([eE][-+]?\d+)? ?[^\W\d]{0,12}|[\d.]+,\d+")
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?")
_DAY_ONE = (25_569, 719_529, 2_440_587)  # 1970 as a spreadsheet's date, as MATLAB's and as a Julian date


def is_time_unit(title: str) -> bool:
    """Such as `minutes`, or `ms since start`."""
    if meaning(title)[0] or title.startswith("column "):
        return False
    unit, words, _ = stated_unit(title, _TIME)
    return bool(unit and not words)


def _may_be_pandas_durations(table: Table, times: Floats) -> bool:
    """Whole numbers in JSON that are whole thousands, or ten or more apart in pandas' compact form."""
    if table.details["format"] != "JSON" or (times % 1).any() or len(distinct := np.unique(times)) < 2:
        return False
    return not (times % 1000).any() or (
        "compact" in table.details and bool(np.median(np.diff(distinct)) >= 10)
    )


class Clock:
    """Takes the columns `time`, `date` and `zone` a block at a time."""

    def __init__(self, table: Table, columns: Columns) -> None:
        self.columns, self.index = columns, columns.get("time", columns.get("date", 0))
        self.unit: Unit | None = None
        self.parts, cells = list[Floats](), table.column(self.index)
        self.joined = {"date", "time"} <= columns.keys() and re.match(r"\d+:\d\d", cells[0])
        titles = " ".join(table.title(columns[name]) for name in ("date", "time") if name in columns)
        compact = all(map(_COMPACT_DATE.fullmatch, cells)) and not table.options.time_units
        dated = not any(map(_NUMERIC.fullmatch, cells[:2])) or (compact and not stated_unit(titles, _TIME)[0])
        self.dates = Dates(table, titles) if dated else None

    def add(self, table: Table) -> None:
        if self.dates:
            parts = [table.column(at) for at in (self.index, self.columns.get("zone")) if at is not None]
            if self.joined:
                days = table.column(self.columns["date"])  # a spreadsheet gives each a time of midnight
                parts.insert(0, [re.sub(r"[ T]00:00:00\S*", "", day) for day in days])
            self.dates.add(table, list(map(" ".join, zip(*parts, strict=True))) if parts[1:] else parts[0])
        else:
            scale, unit = scale_of(table, self.index, _TIME, "time_units")
            self.unit = self.unit or unit
            times = table.numbers(self.index, "a time", -1e18, 1e20)
            self.parts.append(times * (scale / self.unit.size) if self.unit else times)

    def seconds(self, table: Table, *, from_earliest: bool = True) -> Floats:
        """Dates and times since 1970 always count from the earliest. `table.lines` covers all blocks."""
        times = (
            self.dates.seconds(table, from_earliest=from_earliest)
            if self.dates
            else np.concatenate(self.parts)
        )
        self._check_whole(table, times[: len(table.rows)])
        table.details["time_units"] = "date and time"
        if self.dates:
            return times
        earliest = times.min()
        _, size, table.details["time_units"] = self.unit or self._unstated_unit(table, times)
        origin = earliest if from_earliest or earliest * size > 1e8 else 0
        digits = 3 if size >= 86400 else 6 if earliest * size > 1e8 else 12  # that a float holds
        return np.asarray(np.round((times - origin) * size, digits))

    def _unstated_unit(self, table: Table, times: Floats) -> Unit:
        earliest, latest = times.min(), times.max()
        if split_title(table.title(self.index)).stem == "day" and earliest < 1e8:
            return Unit("time", 86400, "days")
        for start in (
            start for start in _DAY_ONE if start <= earliest and latest < start + 47_482
        ):  # to 2099
            fault, mend = "this may be a date in days.", f"Set {hint('time_units', 'days', 's')}."
            finer_than_clocks = (np.round(times, 6) != times).any()  # which count microseconds
            refuse = start == _DAY_ONE[0] or finer_than_clocks
            table.doubt(fault, "It was read as seconds.", mend, refuse=refuse, row=0)
        if earliest < 1e8 and _may_be_pandas_durations(table, times):
            table.warn(
                "the times have no unit, and were read as seconds. pandas writes durations to JSON in "
                f"milliseconds. Set {hint('time_units', 'ms', 's')}."
            )
        if table.width() == 1 and not table.header and earliest < 1e8 and not latest % 1:
            raise table.error(f"the times have no unit. Set {hint('time_units', 'ms', 's')}.")
        since_1970 = ("s", "ms", "us", "ns")[int(np.searchsorted([1e11, 1e14, 1e17], earliest))]
        return parse_unit(since_1970, _TIME) or SECONDS

    def _check_whole(self, table: Table, times: Floats) -> None:
        """Question a time that another column completes, as `date` does `hour`, or `usec` does `sec`."""
        steps, used = np.diff(times), {self.index, self.columns["date"] if self.joined else self.index}
        doubtful = (steps <= 0).any() and not isinstance(table.options.columns, tuple)
        for at, title in enumerate(table.header or () if doubtful else ()):
            if at not in used and (meaning(title)[0] in ("time", "date") or is_time_unit(title)):
                changes = np.diff(np.unique(table.column(at), return_inverse=True)[1]) != 0
                carries = (changes == (steps < 0)).all() and 0 < changes.mean() < 1  # as a day does for hours
                if carries or changes[steps == 0].any():
                    listed = columns_hint(replace(table, header=None), self.columns)
                    table.doubt(
                        f"{title!r} may hold a part of the time.",
                        "It was not used.",
                        f"Join the parts, or set {listed}.",
                        refuse=carries or ("time" not in self.columns and is_time_unit(title)),
                    )
