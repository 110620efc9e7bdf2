"""What the figures against time share: the axis, and means over stretches of slots."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from analysis.figures import style
from analysis.metrics import series
from netsim import Trace
from netsim.arrays import Floats, Ints
from netsim.display import physical_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EXACT_SLOTS = 200  # in a longer window, queues that swing from slot to slot would fill the picture
GREY_LINES = 100  # drawn besides the lines that the legend names


def time_axes(ax: Axes | None, span: range, step: int, ylabel: str) -> Axes:
    """Axes over the slots of `span`, whose points are means over `step` slots."""
    ax = style.axes(ax, "Time (slots)" + (f", means over {step:,} slots" if step > 1 else ""), ylabel)
    ax.set_xlim(span.start, max(span.stop, span.start + 1))
    ax.locator_params(axis="x", integer=True, nbins=6)
    return ax


def slots_per_point(span: range, average: int | None, *, noisy: bool = False) -> int:
    """The user's `average`, or a number that gives about 150 points, or 50 of a `noisy` quantity.

    Schedules often repeat every 2, 3 or 4 slots. Means over a multiple of 6 or 12 add no false ripple.
    """
    if average is not None:
        return series.whole("average", average, 1)
    if len(span) <= (30 if noisy else EXACT_SLOTS):
        return 1
    step = len(span) / (50 if noisy else 150)
    return 6 if step <= 6 else 12 * math.ceil(step / 12)


def stretch_edges(span: range, step: int) -> Ints:
    """The edges of stretches of `step` slots. Slots left over join the last stretch."""
    return np.append(span.start + np.arange(max(len(span) // step, 1)) * step, span.stop)


def middles(edges: Ints) -> Floats:
    return (edges[:-1] + edges[1:] - 1) / 2


def means(edges: Ints, sums: Floats) -> Floats:
    """Sums over each stretch, (stretches,) or (stretches, columns), as means for each slot."""
    return (sums.T / np.diff(edges)).T


def plot_line(ax: Axes, x: Floats, y: Floats, **line: Any) -> None:
    """A line, with a dot on each point that has no neighbour to join."""
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    ax.plot(x, y, **({"marker": ".", "markevery": alone.tolist()} if alone.any() else {}), **line)


def plot_unnamed(ax: Axes, x: Floats, y: Floats, remark: str = "", **line: Any) -> None:
    """The first columns of y, (points, lines), in grey and under one entry of the legend."""
    if count := y.shape[1]:
        lines = ax.plot(x, y[:, :GREY_LINES], color=style.GREY, lw=0.4, alpha=0.6, zorder=1.8, **line)
        label = f"{count} more" if count <= GREY_LINES else f"next {GREY_LINES} of {count:,}"
        lines[0].set_label(label + remark)


def start_at_zero(ax: Axes) -> None:
    if ax.get_yscale() == "linear":
        ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * ax.dataLim.y1))


def add_physical_axes(
    ax: Axes,
    traces: Sequence[Trace],
    y: Literal["rate", "time"] | None = None,
    *,
    x_name: str = "Time",
    highest_y: float = np.inf,
) -> None:
    """Milliseconds along the top, and Mbit/s or milliseconds on the right, if all runs have the same."""
    if (units := physical_units(traces[0])) and all(physical_units(trace) == units for trace in traces):
        mbps, ms = units
        style.second_axis(ax, "top", ms, f"{x_name} (ms)")
        if y == "rate":
            style.second_axis(ax, "right", mbps, "Mbit/s", highest_y)
        elif y == "time":
            style.second_axis(ax, "right", ms, "ms", highest_y)
