"""From a DataFrame of metrics to the cells of a table on the page."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from analysis.figures.style import percent
from analysis.metrics import reading, series
from analysis.metrics.tables import described
from analysis.report.columns import COLUMNS, Column
from analysis.report.text import number, short
from netsim import Trace
from netsim.display import physical_units


class Cell(NamedTuple):
    text: str
    below: str = ""  # a second line: the value's share, or the value in physical units
    too_low: bool = False  # a delay that leaves out packets which were still queued
    color: str = ""  # of the flow that the cell names


class Table(NamedTuple):
    title: str
    columns: list[Column]  # the first one names the rows
    rows: list[list[Cell]]
    total_rows: int  # with those that were left out

    @property
    def has_low_delays(self) -> bool:
        return any(cell.too_low for row in self.rows for cell in row)


def measured(trace: Trace, warmup: int, *, by_flow: bool) -> pd.DataFrame:
    """The metrics of a run or of its flows, with the counts of packets behind them."""
    span = series.after(trace, warmup)

    def count(column: str, slots: range = span) -> Any:
        counts = reading.total(trace, "flows", column, slots)
        return counts if by_flow else counts.sum()

    counts = {column: count(column) for column in ("arrived", "refused", "delivered", "expired")}
    frame = described(trace, span, by_flow=by_flow).assign(**counts)
    return frame.assign(
        queued_before=count("backlog", range(max(warmup - 1, 0), warmup)),
        refused_share=series.ratio(frame["refused"], frame["arrived"]),
        expired_share=series.ratio(frame["expired"], frame["arrived"] - frame["refused"]),
    )


def with_units(frame: pd.DataFrame, trace: Trace) -> pd.DataFrame:
    """The frame with the factors by which `table` gives its rates and times in physical units too."""
    mbps, ms = physical_units(trace) or (None, None)
    return frame.assign(to_mbps=mbps, to_ms=ms)


def table(title: str, frame: pd.DataFrame, keys: Sequence[str], most_rows: int | None = None) -> Table | None:
    """Those of the columns `keys` that have something to show. None if only the rows' names would be left."""
    shown = [key for key in keys if key in frame and _has_values(frame, key)]
    if len(shown) < 2:
        return None
    rows = [[_cell(row, key) for key in shown] for row in frame[:most_rows].to_dict("records")]
    return Table(title, [COLUMNS[key] for key in shown], rows, len(frame))


def _has_values(frame: pd.DataFrame, key: str) -> bool:
    if key == "little_delay_slots":  # its lack is worth a word
        return True
    return bool(frame[key].any() if COLUMNS[key].only_if_used else frame[key].notna().any())


def _cell(row: dict[Any, Any], key: str) -> Cell:
    value, kind = row[key], COLUMNS[key].kind
    if isinstance(value, str):
        return Cell(short(value), color=row["color"] if key == "flow" else "")
    if pd.isna(value):
        starved = "delay" in key and row["arrived"] > 0 and row["delivered"] == 0
        return Cell("nothing delivered" if starved else number(value))
    if kind == "share":
        return Cell(percent(value))
    below = ""
    if kind == "count" and row["arrived"] > 0:
        below = f"{percent(value / row['arrived'])} of arrived"
    elif kind == "rate" and pd.notna(row["to_mbps"]):
        below = f"{number(value * row['to_mbps'])} Mbit/s"
    elif kind == "slots" and pd.notna(row["to_ms"]):
        below = f"{number(value * row['to_ms'])} ms"
    return Cell(number(value), below, too_low="delay" in key and bool(row["censored"]))
