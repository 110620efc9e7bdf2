"""Delay: its distribution where packets were recorded, and otherwise Little's law in time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from analysis.figures import style, time_axis
from analysis.figures.events import mark_events
from analysis.figures.names import flow_labels
from analysis.figures.time_axis import middles, plot_line, slots_per_point, stretch_edges, time_axes
from analysis.metrics import reading, series
from analysis.metrics.series import Window
from netsim import Trace
from netsim.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LITTLE_LABEL = "Delay by Little's law (slots)"
_NOTHING = "nothing delivered"
# The strip that shows when nothing was delivered, in shares of the height that the finite delays take.
_STRIP_GAP, _STRIP_TITLE, _STRIP_ROW = 0.03, 0.14, 0.035


class Curve(NamedTuple):
    """A value for each stretch of slots. A delay is infinite where packets waited and none was delivered."""

    edges: Ints
    values: Floats
    line: dict[str, Any]  # its colour and dashes

    @property
    def finite(self) -> Floats:
        return np.where(np.isinf(self.values), np.nan, self.values)


def plot_delay(
    trace: Trace, ax: Axes | None = None, *, slots: Window = None, average: int | None = None, top: int = 6
) -> Axes:
    """Draw each flow's delay, in slots.

    If the trace has a `packets` table, a curve gives the share of a flow's admitted packets that were
    delivered within each delay. It ends below 1 by the share that was dropped or is still queued.
    Otherwise a curve gives the flow's backlog over its throughput in time, which is Little's law. While
    packets wait and none is delivered, that has no finite value, and the flow is drawn in a strip on top.

    Parameters
    ----------
    trace : Trace
        The run.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    slots : (start, stop), optional
        The window to show, or in which the packets arrived. By default, the whole run.
    average : int, optional
        Little's law takes means over this many slots. By default, a fiftieth to a tenth of the window.
    top : int, default 6
        The number of slowest flows that the legend names. Those that delivered nothing come first.

    Returns
    -------
    matplotlib.axes.Axes
    """
    span, top = series.window(trace, slots), series.whole("top", top, 1)
    step = slots_per_point(span, average, noisy=True)
    if "packets" in trace.tables:
        return _plot_distribution(
            style.axes(ax, "Delay (slots)", "Share of admitted packets"), trace, span, top
        )
    overall = little_delay(trace, reading.ends(span), by_flow=True)[0] if span else np.empty(0)
    step = step if average is not None else outlasting(step, overall, span)
    ax, edges = time_axes(ax, span, step, LITTLE_LABEL), stretch_edges(span, step)
    slowest = np.argsort(-overall, kind="stable")[: np.count_nonzero(~np.isnan(overall))]
    if not len(slowest):
        return style.notice(ax, "No packet waited or was delivered")
    delays, labels, curves = little_delay(trace, edges, by_flow=True), flow_labels(trace), []
    for flow in np.sort(slowest[:top]):
        curves.append(curve := Curve(edges, delays[:, flow], style.flow_style(flow)))
        label = style.literal(f"flow {labels[flow]}") + stall_remark(curve.values)
        plot_line(ax, middles(edges), curve.finite, lw=1.2, label=label, **curve.line)
    finite = np.where(np.isinf(delays), np.nan, delays)
    starved = _starved_remark(np.count_nonzero(np.isinf(overall[slowest[top:]])))
    time_axis.plot_unnamed(ax, middles(edges), finite[:, slowest[top:]], starved)
    if (finite > 0).any() and np.nanmax(finite) > style.LOG_RATIO * np.nanmedian(finite) > 0:
        style.logarithmic(ax)
    return finish_in_time(ax, [trace], [""], span, curves)


def little_delay(trace: Trace, edges: Ints, *, by_flow: bool) -> Floats:
    """Backlog over throughput in each stretch: (stretches, flows), or (stretches,) for all flows together.

    It is infinite where packets waited and none was delivered, and NaN where there were no packets.
    """
    waited, delivered = reading.held(trace, edges), reading.sums(trace, "flows", "delivered", edges)
    if not by_flow:
        waited, delivered = waited.sum(axis=1), delivered.sum(axis=1)
    return np.where((delivered == 0) & (waited > 0), np.inf, series.ratio(waited, delivered))


def outlasting(step: int, delays: Floats, span: range) -> int:
    """The multiple of `step` that reaches the shortest of the delays, but leaves ten points in the span.

    Little's law needs means over a longer time than a packet takes.
    """
    shortest = delays[np.isfinite(delays)].min(initial=np.inf)
    return step * max(int(min(shortest, len(span) / 10) / step), 1)


def stall_remark(delays: Floats) -> str:
    """What a legend adds to the name of a line that delivered nothing, all or most of the time."""
    stalled, moving = np.count_nonzero(np.isinf(delays)), np.count_nonzero(np.isfinite(delays))
    if stalled <= moving:
        return ""
    return " (mostly stalled)" if moving else f" ({_NOTHING})"


def finish_in_time(
    ax: Axes, traces: Sequence[Trace], names: Sequence[str], span: range, curves: Sequence[Curve]
) -> Axes:
    """Add the strip of stalled curves, the events, any physical units and the legend."""
    time_axis.start_at_zero(ax)
    highest = np.inf
    if stalled := [curve for curve in curves if np.isinf(curve.values).any()]:
        has_finite_delays = any(np.isfinite(line.get_ydata()).any() for line in ax.lines)
        highest = ax.get_ylim()[1] if has_finite_delays else -np.inf
        _plot_stalls(ax, stalled)
    mark_events(ax, traces, names, span)
    style.legend(ax)
    time_axis.add_physical_axes(ax, traces, "time", highest_y=highest)
    if stalled:
        style.hide_y_ticks_above(ax, highest)
    return ax


def _plot_stalls(ax: Axes, curves: Sequence[Curve]) -> None:
    """A strip above the finite delays. Each curve rises into a row of it while it delivers nothing."""
    rows = 1 + _STRIP_GAP + _STRIP_ROW * np.arange(1, len(curves) + 1)
    shares = [1 + _STRIP_GAP, rows[-1] + _STRIP_TITLE / 2, rows[-1] + _STRIP_TITLE]
    bottom, title, top = style.heights(ax, shares)
    levels = style.heights(ax, rows)
    ax.set_ylim(ax.get_ylim()[0], top)
    ax.axhspan(bottom, top, color="#EFEFEF", linewidth=0, zorder=1)
    ax.text(
        0.01, title, f"stalled: {_NOTHING}, so no finite delay", transform=ax.get_yaxis_transform(),
        va="center", fontsize="small", color=style.INK,
    )  # fmt: skip
    for curve, level in zip(curves, levels, strict=True):
        stalled, color, x = np.isinf(curve.values), curve.line["color"], middles(curve.edges)
        ax.hlines(
            np.full(stalled.sum(), level), curve.edges[:-1][stalled], curve.edges[1:][stalled], color, lw=3
        )
        beside_a_stall = np.convolve(stalled, [1, 1, 1])[1:-1] > 0
        joined = np.where(stalled, level, np.where(beside_a_stall, curve.values, np.nan))
        ax.plot(x, joined, color=color, lw=0.7, alpha=0.45)


def _plot_distribution(ax: Axes, trace: Trace, span: range, top: int) -> Axes:
    """The admitted packets are counted in `flows`, as a killed run lists no packet that was still queued."""
    arrived, refused = (reading.total(trace, "flows", name, span) for name in ("arrived", "refused"))
    if not arrived.any():
        return style.notice(ax, "No packet arrived")
    labels, done = flow_labels(trace), reading.delay_counts(trace, span).query("queued == 0")
    x = np.unique(np.linspace(0, done["delay"].to_numpy().max(initial=1) + 1, 1000).round())
    counts = np.zeros((len(labels), len(x)))
    np.add.at(counts, (done["flow"], np.searchsorted(x, done["delay"])), done["packets"])
    share = np.nan_to_num(series.ratio(counts.cumsum(axis=1), (arrived - refused)[:, None]))
    order = np.argsort(share.sum(axis=1), kind="stable")
    slowest = order[arrived[order] > 0]
    for flow in np.sort(slowest[:top]):
        label, missing = style.literal(f"flow {labels[flow]}"), 1 - share[flow, -1]
        if missing:
            label += style.literal(
                f" ({_NOTHING})" if missing == 1 else f" ({style.percent(missing)} undelivered)"
            )
        ax.step(x, share[flow], where="post", label=label, **style.flow_style(flow))
    starved = _starved_remark(np.count_nonzero(share[slowest[top:], -1] == 0))
    time_axis.plot_unnamed(ax, x, share[slowest[top:]].T, starved, drawstyle="steps-post")
    ax.set(xlim=(0, x[-1]), ylim=(-0.03, 1.03), yticks=np.linspace(0, 1, 6))  # a line at 0 stays visible
    ax.locator_params(axis="x", integer=True)
    time_axis.add_physical_axes(ax, [trace], x_name="Delay")
    style.legend(ax)
    return ax


def _starved_remark(count: int | np.integer[Any]) -> str:
    return f", {count:,} with {_NOTHING}" if count else ""
