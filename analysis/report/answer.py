"""The sentences with which the page opens: what each run delivered, and how the runs compare."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from analysis.figures.style import percent
from analysis.report.text import listing, number

Row = Mapping[Any, Any]  # a run's row of the summary

_ALIKE_SHARES = 0.01  # runs whose delivered shares differ by less than this delivered about the same
_ALIKE_DELAYS = 0.05  # the same for delays, as a share of the shortest
_BEHIND = 0.1  # a run falls behind if this share of its second half's traffic was not delivered


def of_run(row: Row, warmup: int) -> str:
    """What follows the run's name: "delivered 96% of the 888 packets that arrived. It keeps up …"."""
    if not row["length"]:
        return "has run no slots."
    if not row["arrived"]:
        return f"had no traffic to carry{' after the warm-up' if warmup else ''}."
    share, arrived = percent(_share(row)), number(row["arrived"])
    if warmup:  # packets from before it are delivered too
        said = f"delivered {share} as many packets as the {arrived} that arrived after the warm-up"
    else:
        said = f"delivered {share} of the {arrived} packets that arrived"
        fates = {"refused": "were refused", "dropped": "were dropped", "queued": "are still queued"}
        rest = [f"{percent(row[key] / row['arrived'])} {fate}" for key, fate in fates.items() if row[key]]
        said += f"; {listing(rest)}" if rest else ""
    return f"{said}. {_keeps_up(row)}"


def _keeps_up(row: Row) -> str:
    traffic = "the traffic that it admits" if row["refused"] else "its traffic"
    if row["verdict"] == "stable":
        return f"It keeps up with {traffic}."
    if row["verdict"] == "unstable":
        return f"It does not keep up with {traffic}."
    if row["growth"] > _BEHIND:
        return f"It was still falling behind {traffic}, but this run is too short to tell if that would last."
    return f"This run cannot tell whether it keeps up with {traffic} in the long run."


def comparison(rows: Sequence[Row]) -> str | None:
    """One sentence on the runs of one scenario: by delivered share, or if those are alike, by delay."""
    rows = sorted((row for row in rows if row["arrived"]), key=_share, reverse=True)
    if len(rows) < 2:
        return None
    best, worst = rows[0], rows[-1]
    everyone = "Both runs" if len(rows) == 2 else f"All {len(rows):,} runs"
    if not best["delivered"]:
        return f"{everyone} delivered nothing."
    leaders = [row for row in rows if row["delivered"] and _share(best) - _share(row) < _ALIKE_SHARES]
    if len(leaders) == len(rows):
        return f"{everyone} delivered about the same share of their packets, {_by_delay(rows)}."
    against = f"{percent(_share(best))} against {percent(_share(worst))} for {_named(worst)}"
    against += ", which delivered the least" if len(rows) > 2 else ""
    if len(leaders) > 1:
        others = "1 other run" if len(leaders) == 2 else f"{len(leaders) - 1:,} other runs"
        return f"{_named(best)} and {others} delivered about the largest share of their packets: {against}."
    largest = "larger" if len(rows) == 2 else "largest"
    return f"{_named(best)} delivered the {largest} share of its packets: {against}."


def _by_delay(rows: Sequence[Row]) -> str:
    delays = np.array([row["little_delay_slots"] for row in rows])
    quickest, slowest = rows[int(delays.argmin())], rows[int(delays.argmax())]
    if delays.max() <= (1 + _ALIKE_DELAYS) * delays.min():
        return f"with about the same delay: {_delay(quickest)} by Little's law"
    return (
        f"but {_named(quickest)} was the quickest: its delay by Little's law was {_delay(quickest)}, "
        f"against {_delay(slowest)} for {_named(slowest)}"
    )


def _share(row: Row) -> float:
    return float(row["delivered"] / row["arrived"])


def _named(row: Row) -> str:
    """In quotation marks, as a run's name may hold commas."""
    return f"“{row['run']}”"


def _delay(row: Row) -> str:
    slots = row["little_delay_slots"]
    return f"{number(slots)} slots" + (
        f" ({number(slots * row['to_ms'])} ms)" if pd.notna(row["to_ms"]) else ""
    )
