"""Any metric of a sweep against its load, a setting or another metric."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.figures import style
from analysis.sweeps.means import column_of, sweep_means
from analysis.sweeps.store import FIGURES, SIGNATURE, load_sweep
from analysis.sweeps.table import UNBOUNDED, axes_of
from netsim import InputError, NetsimWarning
from netsim.errors import suggest
from netsim.traces.folders import replacing, writing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "rate": "Offered load (packets/slot)",
    "throughput": "Throughput (packets/slot)",
    "throughput_mbps": "Throughput (Mbit/s)",
    "little_delay_ms": "Mean delay (ms)",
    "admitted": "Admitted (packets/slot)",
    "little_delay_slots": "Mean delay (slots)",
    "mean_delay_slots": "Mean delay of delivered packets (slots)",
    **{f"p{percent}_delay_slots": f"Delay, {percent}th percentile (slots)" for percent in (50, 95, 99)},
    "mean_backlog": "Mean backlog (packets)",
    "mean_power_w": "Mean power (W)",
    "utility": "Utility",
    "on_time": "Share delivered on time",
    "outage": "Share of transmissions in outage",
    "messages": "Messages a node and slot",
}
_MAX_CURVES = 28
_MARK_PT = 7
_INK = "#555555"


def plot_sweep(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    metric: str = "delay",
    x: str = "rate",
    along: str | None = None,
    pool: str | Sequence[str] = (),
    level: float = 0.95,
) -> Axes:
    """Draw one metric of a sweep against its load, a setting or another metric.

    The points and their intervals are those of `sweep_means`. A hollow point has an undecided run, and a
    cross an unstable one. An unstable point has no finite delay or backlog, so its cross stands outside the
    axes and the curve breaks there.

    Parameters
    ----------
    table : DataFrame
        What `sweep` or `load_sweep` returns.
    ax : matplotlib Axes, optional
        Where to draw. By default, in a new figure.
    metric, x : str
        The columns of numbers on the vertical and the horizontal axis. "delay" is `little_delay_slots`.
    along : str, optional
        The swept key whose values a curve joins. There is a curve for each policy and each other setting.
        By default it is `x`. If `x` is a metric, it is the key with the most values, which label the points.
    pool, level
        As for `sweep_means`.

    Returns
    -------
    matplotlib Axes
    """
    x, y = column_of(x), column_of(metric)
    points = sweep_means(table, [x, y], pool=pool, level=level)
    if failed := int(points["failed"].sum()):
        message = f"{failed:,} of {len(table):,} runs failed, and are not in the figure."
        warnings.warn(message, NetsimWarning, stacklevel=2)
    points = points[points["samples"] > 0]
    keys = [key for key in ("rate", *axes_of(table)) if key in points]
    swept = [key for key in keys if pd.api.types.is_any_real_numeric_dtype(points[key])]
    along = along or (x if x in keys else max(swept, key=lambda key: points[key].nunique(), default="policy"))
    if along not in keys:
        raise InputError(f"The sweep has no axis {along!r} to draw along. {suggest(str(along), keys)}")
    for name in (x, y):
        if len(points) and table[name].isna().all() and name != "little_delay_slots":
            raise InputError(f'No run recorded {name}. Percentiles, for one, need queues = "packets".')
    curves = _curves(points, keys, along)
    ax = style.axes(ax, *(_LABELS.get(name, style.literal(name)) for name in (x, y)))
    if not curves:
        return style.notice(ax, "No run has finished")
    outside = 0
    for index, (label, curve) in enumerate(curves):
        outside += bool(curve["unstable"].any())
        _draw(ax, curve, x, y, label, index, outside)
        if along not in (x, y):
            for text, *place in zip(map(_text, curve[along]), curve[x], curve[y], strict=True):
                ax.annotate(
                    style.literal(text), tuple(place), (4, 4), textcoords="offset points", size=7, c=_INK
                )
    if ((points["undecided"] > 0) & (points["unstable"] == 0)).any():
        ax.plot([], [], "o", color=_INK, markerfacecolor="white", markersize=5, label="undecided")
    if outside:
        endless = [
            ": no finite " + ("delay" if "delay" in n else "backlog") for n in (y, x) if n in UNBOUNDED
        ]
        ax.plot([], [], "x", color=_INK, label="unstable" + "".join(endless[:1]))
    if x in keys and x != "rate" and 0 < 100 * points[x].min() <= points[x].max():
        ax.set_xscale("log")
    floor = 0.0 if y != "utility" and not (points[y] < 0).any() else None
    ax.update_datalim([(value, 0.0) for value in points[x].dropna()], updatey=floor is not None)
    ax.autoscale_view()
    ax.set_ylim(bottom=floor)
    over = style.literal(", ".join([pool] if isinstance(pool, str) else pool)) or "seeds"
    title = (
        f"Mean over {over}, with {100 * level:g}% confidence" if points["samples"].max() > 1 else "One seed"
    )
    if along not in (x, y):
        title += f". Labels: {style.literal(along)}"
    style.legend(ax, title)
    return ax


def save_figures(folder: Path, pool: Sequence[str]) -> list[Path]:
    """Draw a sweep's two figures into its folder. The runs are done, so a refusal is only a warning."""
    from matplotlib.figure import Figure

    table = load_sweep(folder)
    for metric, name in FIGURES.items():
        figure = Figure(figsize=(6.4, 4.2), layout="constrained")
        try:
            plot_sweep(table[table["error"].isna()], figure.subplots(), metric=metric, pool=pool)
        except InputError as error:
            warnings.warn(f"No figure was drawn. {error}", NetsimWarning, stacklevel=2)
            return []
        with writing(folder), replacing(folder / name) as temporary:
            figure.savefig(temporary, format="png", dpi=200, metadata={"Software": SIGNATURE})
    return [folder / name for name in FIGURES.values()]


def _curves(points: pd.DataFrame, keys: list[str], along: str) -> list[tuple[str, pd.DataFrame]]:
    """Each curve's label and points. The rate, and a setting of the flows that decides it, are one axis."""

    def splits(key: str) -> bool:
        tied = "rate" in (key, along) and any(name.startswith("flows") for name in (key, along))
        if tied:
            return bool(points.groupby(along)[key].nunique().max() > 1)
        return points[key].nunique(dropna=False) > 1

    names = ["policy", *(key for key in keys if key not in ("policy", along) and splits(key))]
    groups = points.groupby(names, sort=False, dropna=False)
    if groups.ngroups > _MAX_CURVES:
        raise InputError(
            f"The table has {groups.ngroups:,} curves; a figure holds {_MAX_CURVES}. Pool a setting, or "
            "plot a part of it, such as analysis.load_sweep(DIR).query(...)."
        )
    curves = []
    for (policy, *values), curve in groups:
        settings = zip(names[1:], values, strict=True)
        parts = [f"{key.removeprefix('network.')} {_text(v)}" for key, v in settings if not pd.isna(v)]
        curves.append((", ".join(map(style.literal, [policy, *parts])), curve.sort_values(along)))
    return curves


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _draw(ax: Axes, curve: pd.DataFrame, x: str, y: str, label: str, index: int, row_outside: int) -> None:
    from matplotlib.transforms import blended_transform_factory, offset_copy

    line, marker = style.line_style(index), style.MARKERS[index % len(style.MARKERS)]
    (left, across, right), (low, up, high) = (
        [np.asarray(curve.get(f"{name}{end}", curve[name]), float) for end in ("_low", "", "_high")]
        for name in (x, y)
    )
    unstable, color = curve["unstable"].to_numpy() > 0, line["color"]
    hollow = (curve["undecided"].to_numpy() > 0) & ~unstable
    if f"{x}_low" in curve:
        ax.hlines(up, left, right, color=color, alpha=0.5, linewidth=1)
    else:
        ax.fill_between(across, low, high, color=color, alpha=0.18, linewidth=0)
    ax.vlines(across, low, high, color=color, alpha=0.5, linewidth=1)
    ax.plot(across, up, marker=marker, markersize=5, markevery=list(~unstable), label=label, **line)
    ax.plot(across[hollow], up[hollow], marker, color=color, markersize=5, markerfacecolor="white")
    if unstable.any():
        beyond = [name in UNBOUNDED for name in (x, y)]
        frame = blended_transform_factory(*(ax.transAxes if far else ax.transData for far in beyond))
        right_pt, up_pt = (_MARK_PT * row_outside * far for far in beyond)
        marks = np.where(beyond, 1.0, np.c_[across, up])[unstable].T
        shifted = offset_copy(frame, ax.figure.figure, right_pt, up_pt, "points")
        ax.plot(*marks, "x", color=color, transform=shifted, clip_on=False)
