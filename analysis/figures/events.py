"""The failures and changes of traffic in a run, and their marks on a time axis."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from analysis.figures import style
from analysis.metrics import series
from analysis.metrics.sources import Sources
from netsim import Trace
from netsim.arrays import Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CHANGES = 400  # more marks than this could not be told apart
_FULL_HEIGHT_CHANGES = 20  # more changes than this get short ticks, which leave the curves visible
_NAMED_FAILURES = 3
_DASH = "\N{EN DASH}"  # between the ends of a link that fails in both directions
_FAILURE_COLOR = "#B3261E"
_recordings_end: WeakKeyDictionary[Trace, set[int]] = WeakKeyDictionary()


class Failure(NamedTuple):
    nodes: tuple[str, ...]  # the node that failed, or the two ends of the link
    start: int
    stop: int  # the slot of the repair, or the end of the run

    @property
    def subject(self) -> str:
        return f"node {self.nodes[0]}" if len(self.nodes) == 1 else f"link {_DASH.join(self.nodes)}"


def failures(trace: Trace, span: range) -> list[Failure]:
    """The failures that are under way at some time in the span."""
    found, done = [], series.length(trace)
    for row in trace.failures.to_dict("records") if "failures" in trace.tables else ():
        nodes = tuple(row[end] for end in ("node", "tx", "rx") if pd.notna(row[end]))
        stop = done if pd.isna(row["to_slot"]) else min(int(row["to_slot"]), done)
        if max(row["from_slot"], span.start) < min(stop, span.stop):
            found.append(Failure(nodes, int(row["from_slot"]), stop))
    return found


def traffic_changes(trace: Trace, span: range) -> Ints:
    """The slots of the span in which a source's mean rate steps, or its recording ends or starts again.

    At most `MOST_CHANGES` + 1 are returned, so that a caller can tell when there are too many to mark.
    """
    patterns: set[tuple[int | None, int]] = set()  # a period, if any, and a slot within it
    for entry in trace.meta["scenario"]["flows"]:
        period, rate = entry["repeat_slots"], entry["rate"] or entry.get("rate_bps")
        if isinstance(rate, list):
            patterns |= {(period, slot) for slot in _steps(rate, period)}
        elif entry["traffic"] is not None:
            patterns |= {(period, 0)} if period else {(None, slot) for slot in _ends_of_recordings(trace)}
    found: set[int] = set()
    for period, slot in patterns:
        cycles = range(span.start - span.start % period, span.stop, period) if period else range(1)
        found |= {start + slot for start in cycles[: MOST_CHANGES + 3]}
    inside = sorted(slot for slot in found if span.start < slot < span.stop)
    return np.array(inside[: MOST_CHANGES + 1], dtype=np.int64)


def _ends_of_recordings(trace: Trace) -> set[int]:
    """The traffic files must be read again for this, and so it is kept. It is empty if they have changed."""
    if trace not in _recordings_end:
        setup, entries = Sources(trace).setup, trace.meta["scenario"]["flows"]
        sources = zip(setup.sources, entries, strict=True) if setup else ()
        _recordings_end[trace] = {source.profile.settles for source, entry in sources if entry["traffic"]}
    return _recordings_end[trace]


def _steps(rate: list[Any], period: int | None) -> list[int]:
    """The slots of one period in which a list of [slot, level] pairs changes its level."""
    levels = {0: 0.0} | {slot: level for slot, level in rate if period is None or slot < period}
    values = list(levels.values())
    before = [values[-1] if period else values[0], *values[:-1]]
    return [slot for (slot, level), earlier in zip(levels.items(), before, strict=True) if level != earlier]


def mark_events(ax: Axes, traces: Sequence[Trace], names: Sequence[str], span: range) -> None:
    """Shade each failure, and draw a line at each change of traffic. `names` are those of the traces.

    The marks are as high as the axes are now, so that they stay clear of a legend that is added above them.
    """
    ax.set_ylim(ax.get_ylim())
    runs_with: dict[Failure, list[str]] = defaultdict(list)
    for trace, name in zip(traces, names, strict=True):
        for failure in dict.fromkeys(failures(trace, span)):
            runs_with[failure].append(name)
    if len(runs_with) <= _NAMED_FAILURES:
        for failure, runs in runs_with.items():
            label = f"{failure.subject} down in slots {failure.start:,} to {failure.stop - 1:,}"
            label += "" if len(runs) == len(traces) else f" ({'; '.join(runs)})"
            _shade(ax, range(failure.start, failure.stop), label)
    else:
        for index, slots in enumerate(_merged(list(runs_with))):
            _shade(ax, slots, f"a node or link is down ({len(runs_with):,} failures)" if index == 0 else "")
    changes = [traffic_changes(trace, span[: max(series.length(trace) - span.start, 0)]) for trace in traces]
    in_all = all(np.array_equal(own, changes[0]) for own in changes)
    _mark_changes(ax, np.unique(np.concatenate(changes)), "" if in_all else " in some runs")


def _merged(overlapping: list[Failure]) -> list[range]:
    """The stretches of slots in which any of the failures is under way."""
    merged: list[range] = []
    for start, stop in sorted((failure.start, failure.stop) for failure in overlapping):
        if merged and start <= merged[-1].stop:
            merged[-1] = range(merged[-1].start, max(merged[-1].stop, stop))
        else:
            merged.append(range(start, stop))
    return merged


def _shade(ax: Axes, slots: range, label: str) -> None:
    from matplotlib.patches import Rectangle

    bottom, top = ax.get_ylim()
    shade = Rectangle(
        (slots.start - 0.5, bottom), len(slots), top - bottom,
        facecolor=(_FAILURE_COLOR, 0.09), edgecolor=(_FAILURE_COLOR, 0.6), linewidth=0.7,
        label=style.literal(label, 80), zorder=1.5, in_layout=False,
    )  # fmt: skip
    ax.add_artist(shade)


def _mark_changes(ax: Axes, slots: Ints, where: str) -> None:
    from matplotlib.collections import LineCollection

    if len(slots) > MOST_CHANGES:
        ax.plot([], [], " ", label=f"traffic changes too often to mark{where}")
    elif len(slots):
        few = len(slots) <= _FULL_HEIGHT_CHANGES
        bottom, top = style.heights(ax, [0, 1 if few else 0.04])
        marks = LineCollection(
            [[(slot - 0.5, bottom), (slot - 0.5, top)] for slot in slots],
            label=f"traffic changes{where}", zorder=1.6,
            colors=style.INK, linewidths=0.8, linestyles=":" if few else "-",
        )  # fmt: skip
        ax.add_collection(marks, autolim=False)
