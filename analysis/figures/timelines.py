"""Backlog, throughput and delay in time, for one run or several."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.figures import style
from analysis.metrics import naming, reading, series
from analysis.metrics.series import Window
from netsim import InputError, Trace
from netsim.arrays import Floats, Ints
from netsim.display import physical_units
from netsim.errors import suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXACT_SLOTS = 200  # past this a push-pull pattern fills the picture
_CROWD = 20  # nodes
_GREY_LINES = 100
_LOG_RATIO = 30
_LABELS = {
    "backlog": "Backlog (packets)",
    "throughput": "Throughput (packets/slot)",
    "delay": "Delay by Little's law (slots)",
    "power": "Total power (W)",
}
_TRAFFIC = {
    "arrived": ("arrived", "#222222", "--"),
    "refused": ("refused", style.GREY, "-."),
    "dropped": ("dropped", style.COLORS[1], ":"),
    "expired": ("of those, expired", "#7A3500", "--"),
}


def plot_backlogs(
    trace: Trace, ax: Axes | None = None, *, slots: Window = None, average: int | None = None, top: int = 6
) -> Axes:
    """Each node's backlog, or each flow's in a summary trace. The `top` fullest are named, the next 100 grey.

    A point is the mean of `average` slots: by default 1, or more in a long window.
    """
    span = series.window(trace, slots)
    step = slots_a_point(span, average, noisy=len(trace.nodes) > _CROWD)
    ax = time_axes(ax, span, step, _LABELS["backlog"])
    edges = _edges(span, step)
    if "queues" in trace.tables:
        kind, names = "node", list(series.node_ids(trace))
        backlog = reading.binned(reading.node_backlogs(trace, span), edges, len(names))
    else:
        kind, names, backlog = (
            "flow",
            series.flow_names(trace),
            reading.sums(trace, "flows", "backlog", edges),
        )
    if not backlog.any():
        return style.notice(ax, "No packet was queued")
    _lines(ax, *_means(edges, backlog), kind, names, series.whole("top", top, 1))
    return _finished(ax, [trace], "backlog")


def plot_throughput(
    trace: Trace, ax: Axes | None = None, *, slots: Window = None, average: int | None = None
) -> Axes:
    """Packets delivered, arrived, refused and lost, with each flow's deliveries if there are two to six.

    A point is the mean of `average` slots, by default about a fiftieth of the window.
    """
    span = series.window(trace, slots)
    step = slots_a_point(span, average, noisy=True)
    ax = time_axes(ax, span, step, _LABELS["throughput"])
    if not span:
        return style.notice(ax, "No slot was run")
    edges, names = _edges(span, step), series.flow_names(trace)
    if step > 1 and len(span) <= _EXACT_SLOTS and len(names) == 1:
        each = reading.sums(trace, "flows", "delivered", _edges(span, 1))
        ax.plot(span, each, color=style.COLORS[0], alpha=0.25, lw=0.7, label="delivered, each slot")
    x, delivered = _means(edges, reading.sums(trace, "flows", "delivered", edges))
    _plot(ax, x, delivered.sum(axis=1), color=style.COLORS[0], lw=1.8, label="delivered")
    for column, (label, color, dashes) in _TRAFFIC.items():
        values = reading.sums(trace, "flows", column, edges).sum(axis=1)
        if values.any():
            _plot(ax, *_means(edges, values), color=color, ls=dashes, lw=1.1, label=label)
    for index, name in enumerate(names if 1 < len(names) <= 6 else ()):
        line = style.line_style((2, 3, 4, 5, 8, 9)[index]) | {"label": f"flow {style.literal(name, 24)}"}
        _plot(ax, x, delivered[:, index], lw=1.1, **line)
    return _finished(ax, [trace], "throughput")


def plot_delay(
    trace: Trace, ax: Axes | None = None, *, slots: Window = None, average: int | None = None, top: int = 6
) -> Axes:
    """Each flow's delay. The `top` slowest flows are named.

    With a `packets` table: the share of the packets admitted in the window that were delivered within each
    delay, so a curve ends below 1 by those dropped or still queued. Otherwise: backlog over throughput, each
    averaged over `average` slots, by default about a fiftieth of the window.
    """
    span, names, top = series.window(trace, slots), series.flow_names(trace), series.whole("top", top, 1)
    step, packets = slots_a_point(span, average, noisy=True), "packets" in trace.tables
    if packets:
        ax = style.axes(ax, "Delay (slots)", "Share of packets delivered")
    else:
        ax = time_axes(ax, span, step, _LABELS["delay"])
    if not reading.total(trace, "flows", "delivered", span).any():
        return style.notice(ax, "No packet was delivered")
    if not packets:
        x, y = _little(trace, _edges(span, step), total=False)
        _lines(ax, x, y, "flow", names, top)
        if np.nanmax(y) > _LOG_RATIO * np.nanmedian(y) > 0:
            style.logarithmic(ax)
        return _finished(ax, [trace], "delay")
    _shares_delivered(ax, trace, span, top)
    return _finished(ax, [trace], "share")


def _shares_delivered(ax: Axes, trace: Trace, span: range, top: int) -> None:
    """Shares are of the traffic in `flows`, as a killed run lists no row for a packet still queued."""
    arrived, refused = (reading.total(trace, "flows", name, span) for name in ("arrived", "refused"))
    names, done = series.flow_names(trace), reading.delay_counts(trace, span).query("queued == 0")
    x = np.unique(np.linspace(0, done["delay"].to_numpy().max(initial=1) + 1, 1000).round())
    counts = np.zeros((len(names), len(x)))
    np.add.at(counts, (done["flow"], np.searchsorted(x, done["delay"])), done["packets"])
    share = series.ratio(counts.cumsum(axis=1), (arrived - refused)[:, None])
    slowest = np.argsort(share.sum(axis=1), kind="stable")[: np.count_nonzero(arrived - refused)]
    for flow in slowest[top : top + _GREY_LINES]:
        ax.step(x, share[flow], where="post", color=style.GREY, lw=0.4)
    for index, flow in enumerate(np.sort(slowest[:top])):
        label, missing = f"flow {style.literal(names[flow], 24)}", 100 * (1 - share[flow, -1])
        label += style.literal(f" ({missing:.3g}% undelivered)") if missing else ""
        ax.step(x, share[flow], where="post", label=label, **style.line_style(index))
    ax.set(xlim=(0, x[-1]), ylim=(0, 1.02), yticks=np.linspace(0, 1, 6))
    ax.locator_params(axis="x", integer=True)


def plot_comparison(
    traces: Sequence[Trace],
    ax: Axes | None = None,
    *,
    metric: str = "backlog",
    labels: Sequence[str] | None = None,
    slots: Window = None,
    average: int | None = None,
) -> Axes:
    """A line for each trace: its total "backlog", "throughput", "delay" or "power" in time.

    The y axis turns logarithmic when the lines' peaks differ more than thirtyfold.
    """
    traces = series.listed(traces)
    names = naming.run_names(traces) if labels is None else list(labels)
    if metric not in _LABELS:
        raise InputError(f"No metric named {metric!r}. {suggest(str(metric), _LABELS)}")
    if len(names) != len(traces):
        raise InputError(f"labels has {len(names)} entries for {len(traces)} traces. Give one a trace.")
    longest = series.window(max(traces, key=series.length), slots)
    step = slots_a_point(longest, average, noisy=metric != "backlog")
    ax, peaks = time_axes(ax, longest, step, _LABELS[metric]), []
    for index, (trace, name) in enumerate(zip(traces, names, strict=True)):
        span = range(longest.start, min(longest.stop, series.length(trace)))
        x, y = _total(trace, _edges(span, step), metric) if span else (np.empty(0), np.empty(0))
        if not span or (metric == "power" and np.isnan(y).all()):
            x, y, name = np.empty(0), np.empty(0), f"{name} (not recorded)"
        _plot(ax, x, y, label=style.literal(name, 60), **style.line_style(index))
        peaks += [np.nanmax(y)] if (y > 0).any() else []
    if peaks and max(peaks) > _LOG_RATIO * min(peaks):
        style.logarithmic(ax)
    return _finished(ax, traces, metric)


def _total(trace: Trace, edges: Ints, metric: str) -> tuple[Floats, Floats]:
    if metric == "delay":
        return _little(trace, edges, total=True)
    if metric == "power":
        return _means(edges, reading.power_w(trace, edges))
    column = "delivered" if metric == "throughput" else metric
    return _means(edges, reading.sums(trace, "flows", column, edges).sum(axis=1))


def time_axes(ax: Axes | None, span: range, step: int, ylabel: str) -> Axes:
    ax = style.axes(ax, "Time (slots)" + (f", means over {step:,} slots" if step > 1 else ""), ylabel)
    ax.set_xlim(span.start, max(span.stop, span.start + 1))
    ax.locator_params(axis="x", integer=True, nbins=6)
    return ax


def slots_a_point(span: range, average: int | None, *, noisy: bool = False) -> int:
    """Multiples of 6 or 12 hold whole push-pull periods, and so add no false ripple."""
    if average is not None:
        return series.whole("average", average, 1)
    if len(span) <= (30 if noisy else _EXACT_SLOTS):
        return 1
    step = len(span) / (50 if noisy else 150)
    return 6 if step <= 6 else 12 * math.ceil(step / 12)


def _edges(span: range, step: int) -> Ints:
    """Stretches of `step` slots. Slots left over join the last."""
    return np.append(span.start + np.arange(max(len(span) // step, 1)) * step, span.stop)


def _means(edges: Ints, sums: Floats) -> tuple[Floats, Floats]:
    """The middle of each stretch, and the mean there."""
    return (edges[:-1] + edges[1:] - 1) / 2, (sums.T / np.diff(edges)).T


def _little(trace: Trace, edges: Ints, *, total: bool) -> tuple[Floats, Floats]:
    both = reading.held(trace, edges), reading.sums(trace, "flows", "delivered", edges)
    (x, held), (_, delivered) = (_means(edges, part.sum(axis=1) if total else part) for part in both)
    return x, series.ratio(held, delivered)


def _plot(ax: Axes, x: Floats, y: Floats, **line: Any) -> None:
    """A line, with a dot on each point that has no neighbour to join."""
    known = np.pad(np.isfinite(y), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    ax.plot(x, y, **({"marker": ".", "markevery": alone.tolist()} if alone.any() else {}), **line)


def _lines(ax: Axes, x: Floats, y: Floats, kind: str, names: list[str], top: int) -> None:
    """The `top` highest columns of y by name, and the next in grey. Those that stay at 0 are left out."""
    height = np.nansum(y, axis=0)
    order = np.argsort(-height, kind="stable")[: np.count_nonzero(height)]
    for index, column in enumerate(np.sort(order[:top])):
        label = f"{kind} {style.literal(names[column], 24)}"
        _plot(ax, x, y[:, column], lw=1.2, label=label, **style.line_style(index))
    if len(rest := order[top : top + _GREY_LINES]):
        lines = ax.plot(x, y[:, rest], color=style.GREY, lw=0.4, alpha=0.6, zorder=1)
        count = len(order) - top
        lines[0].set_label(f"{len(rest)} more" if count == len(rest) else f"next {len(rest)} of {count:,}")


def _finished(ax: Axes, traces: Sequence[Trace], metric: str) -> Axes:
    """With a legend, and with second axes where the runs have the same physical units."""
    if (units := physical_units(traces[0])) and all(physical_units(trace) == units for trace in traces):
        mbps, ms = units
        style.second_axis(ax, "top", ms, "Delay (ms)" if metric == "share" else "Time (ms)")
        if metric in ("throughput", "delay"):
            style.second_axis(ax, "right", *((mbps, "Mbit/s") if metric == "throughput" else (ms, "ms")))
    if ax.get_yscale() == "linear":
        ax.set_ylim(0, max(ax.get_ylim()[1], 1.05 * ax.dataLim.y1))
    style.legend(ax)
    return ax
