"""Backlog and throughput in time, and several runs side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.figures import delay, style, time_axis
from analysis.figures.events import mark_events
from analysis.figures.names import flow_labels, run_labels
from analysis.figures.time_axis import means, middles, plot_line, slots_per_point, stretch_edges, time_axes
from analysis.metrics import reading, series
from analysis.metrics.series import Window
from netsim import InputError, Trace
from netsim.arrays import Floats, Ints
from netsim.errors import suggest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY_NODES = 20  # so many lines need more smoothing to be told apart
_FLOW_LINES = 6  # the most flows whose deliveries are drawn one by one
_LABELS = {
    "backlog": "Backlog (packets)",
    "throughput": "Throughput (packets/slot)",
    "delay": delay.LITTLE_LABEL,
    "power": "Total power (W)",
}
_ARRIVED: dict[str, Any] = {"color": "#B4B4B4", "linewidth": 2.6, "zorder": 1.9}
_NOT_DELIVERED = {
    "refused": {"color": "#555555", "linestyle": "-.", "label": "refused"},
    "dropped": {"color": "#7A0019", "linestyle": ":", "label": "dropped"},
    "expired": {"color": "#7A0019", "linestyle": "--", "label": "expired (part of dropped)"},
}


def plot_backlogs(
    trace: Trace, ax: Axes | None = None, *, slots: Window = None, average: int | None = None, top: int = 6
) -> Axes:
    """Draw each node's backlog in time, in packets. A summary trace gives each flow's instead.

    Parameters
    ----------
    trace : Trace
        The run.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    slots : (start, stop), optional
        The window to show. By default, the whole run.
    average : int, optional
        Each point is the mean over this many slots. By default it is 1, or more in a long window.
    top : int, default 6
        The number of fullest queues that the legend names. The next 100 are grey.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import analysis, netsim, scenarios
    >>> from matplotlib.figure import Figure
    >>> trace = netsim.run(scenarios.load("paper-1"), slots=20)
    >>> analysis.plot_backlogs(trace, Figure().subplots()).get_ylabel()
    'Backlog (packets)'
    """
    span, top = series.window(trace, slots), series.whole("top", top, 1)
    step = slots_per_point(span, average, noisy=len(trace.nodes) > _MANY_NODES)
    ax, edges = time_axes(ax, span, step, _LABELS["backlog"]), stretch_edges(span, step)
    if by_node := "queues" in trace.tables:
        names = [f"node {node}" for node in series.node_ids(trace)]
        sums = reading.binned(reading.node_backlogs(trace, span), edges, len(names))
    else:
        names = [f"flow {label}" for label in flow_labels(trace)]
        sums = reading.sums(trace, "flows", "backlog", edges)
    if not sums.any():
        return style.notice(ax, "No packet was queued")
    x, backlog, totals = middles(edges), means(edges, sums), sums.sum(axis=0)
    fullest = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    for rank, column in enumerate(np.sort(fullest[:top])):
        line = style.line_style(rank) if by_node else style.flow_style(column)
        plot_line(ax, x, backlog[:, column], lw=1.2, label=style.literal(names[column]), **line)
    time_axis.plot_unnamed(ax, x, backlog[:, fullest[top:]])
    return _finish(ax, [trace], [""], span, "backlog")


def plot_throughput(
    trace: Trace, ax: Axes | None = None, *, slots: Window = None, average: int | None = None
) -> Axes:
    """Draw the packets a slot that arrived, and that were delivered, refused or dropped.

    With two to six flows, each flow's deliveries are drawn too.

    Parameters
    ----------
    trace : Trace
        The run.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    slots : (start, stop), optional
        The window to show. By default, the whole run.
    average : int, optional
        Each point is the mean over this many slots. By default, about a fiftieth of the window.

    Returns
    -------
    matplotlib.axes.Axes
    """
    span = series.window(trace, slots)
    step = slots_per_point(span, average, noisy=True)
    ax = time_axes(ax, span, step, _LABELS["throughput"])
    if not span:
        return style.notice(ax, "No slot was run")
    edges, flows = stretch_edges(span, step), flow_labels(trace)
    x, delivered = middles(edges), means(edges, reading.sums(trace, "flows", "delivered", edges))
    plot_line(ax, x, _total(trace, "arrived", edges), label="arrived", **_ARRIVED)
    color = style.flow_style(0)["color"] if len(flows) == 1 else style.INK
    plot_line(ax, x, delivered.sum(axis=1), color=color, lw=1.8, label="delivered")
    if step > 1 and len(span) <= time_axis.EXACT_SLOTS and len(flows) == 1:
        each_slot = _total(trace, "delivered", stretch_edges(span, 1))
        ax.plot(span, each_slot, color=color, alpha=0.25, lw=0.7, label="delivered, each slot")
    lost = {column: _total(trace, column, edges) for column in _NOT_DELIVERED}
    lines = dict(_NOT_DELIVERED)
    if np.array_equal(lost["dropped"], lost["expired"]):
        lines["dropped"] = lines["dropped"] | {"label": "dropped (all expired)"}
        del lines["expired"]
    for column, line in lines.items():
        if lost[column].any():
            plot_line(ax, x, lost[column], lw=1.1, **line)
    if 1 < len(flows) <= _FLOW_LINES:
        for flow, label in enumerate(flows):
            label = style.literal(f"flow {label}")
            plot_line(ax, x, delivered[:, flow], lw=1.0, label=label, **style.flow_style(flow))
    return _finish(ax, [trace], [""], span, "throughput")


def plot_comparison(
    traces: Sequence[Trace],
    ax: Axes | None = None,
    *,
    metric: str = "backlog",
    labels: Sequence[str] | None = None,
    slots: Window = None,
    average: int | None = None,
) -> Axes:
    """Draw one quantity in time, over the whole network, with a line for each run.

    But for throughput, the y axis turns logarithmic when the peaks differ more than thirtyfold.

    Parameters
    ----------
    traces : sequence of Trace
        The runs.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    metric : {"backlog", "throughput", "delay", "power"}, default "backlog"
        Packets queued; packets delivered a slot, beside those that arrived; the backlog over the
        throughput, in slots; or the watts of all links together.
    labels : sequence of str, optional
        A name for each run. By default, its policy and the keys in which the runs differ.
    slots : (start, stop), optional
        The window to show. By default, the whole of the longest run.
    average : int, optional
        Each point is the mean over this many slots. By default it follows the window's length.

    Returns
    -------
    matplotlib.axes.Axes
    """
    traces = series.listed(traces)
    names = run_labels(traces) if labels is None else [str(label) for label in labels]
    if metric not in _LABELS:
        raise InputError(f"No metric named {metric!r}. {suggest(str(metric), _LABELS)}")
    if len(names) != len(traces):
        raise InputError(f"labels has {len(names)} entries for {len(traces)} traces. Give one a trace.")
    window = series.window(max(traces, key=series.length), slots)
    step = slots_per_point(window, average, noisy=metric != "backlog")
    spans = [range(window.start, min(window.stop, series.length(trace))) for trace in traces]
    if metric == "delay" and average is None:
        overall = [
            _metric(t, metric, reading.ends(span))[0] for t, span in zip(traces, spans, strict=True) if span
        ]
        step = delay.outlasting(step, np.array(overall), window)
    ax = time_axes(ax, window, step, _LABELS[metric])
    curves, arrivals = [], []
    for index, (trace, name, span) in enumerate(zip(traces, names, spans, strict=True)):
        edges, line = stretch_edges(span, step), style.line_style(index)
        values = _metric(trace, metric, edges) if span else np.empty(0)
        if not span or (metric == "power" and np.isnan(values).all()):
            ax.plot([], [], label=style.literal(f"{name} (not recorded)", 70), **line)
            continue
        curves.append(delay.Curve(edges, values, line))
        label = style.literal(name, 80) + (delay.stall_remark(values) if metric == "delay" else "")
        plot_line(ax, middles(edges), curves[-1].finite, label=label, **line)
        if metric == "throughput":
            arrivals.append(delay.Curve(edges, _total(trace, "arrived", edges), line))
    _plot_arrivals(ax, arrivals)
    peaks = [np.nanmax(curve.finite) for curve in curves if (curve.finite > 0).any()]
    if peaks and max(peaks) > style.LOG_RATIO * min(peaks) and metric != "throughput":
        style.logarithmic(ax)
    if metric == "delay":
        return delay.finish_in_time(ax, traces, names, window, curves)
    return _finish(ax, traces, names, window, metric)


def _plot_arrivals(ax: Axes, arrivals: list[delay.Curve]) -> None:
    """One grey line if all runs met the same arrivals, and otherwise a pale line in each run's colour."""
    if arrivals and all(np.array_equal(curve.values, arrivals[0].values) for curve in arrivals):
        plot_line(ax, middles(arrivals[0].edges), arrivals[0].values, label="arrived", **_ARRIVED)
    elif arrivals:
        ax.plot([], [], label="arrived (pale lines)", **_ARRIVED)
        for curve in arrivals:
            pale = _ARRIVED | {"color": curve.line["color"], "alpha": 0.25}
            plot_line(ax, middles(curve.edges), curve.values, **pale)


def _metric(trace: Trace, metric: str, edges: Ints) -> Floats:
    """(stretches,) One of the metrics of `plot_comparison`."""
    if metric == "delay":
        return delay.little_delay(trace, edges, by_flow=False)
    if metric == "power":
        return means(edges, reading.power_w(trace, edges))
    return _total(trace, "delivered" if metric == "throughput" else metric, edges)


def _total(trace: Trace, column: str, edges: Ints) -> Floats:
    """(stretches,) The mean of a column of the `flows` table, summed over the flows."""
    return means(edges, reading.sums(trace, "flows", column, edges).sum(axis=1))


def _finish(ax: Axes, traces: Sequence[Trace], names: Sequence[str], span: range, metric: str) -> Axes:
    time_axis.start_at_zero(ax)
    mark_events(ax, traces, names, span)
    time_axis.add_physical_axes(ax, traces, "rate" if metric == "throughput" else None)
    style.legend(ax)
    return ax
