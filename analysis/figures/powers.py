"""The links' powers in time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from analysis.figures import style
from analysis.figures.events import mark_events
from analysis.figures.time_axis import add_physical_axes, slots_per_point, time_axes
from analysis.metrics import reading, series
from analysis.metrics.series import Window
from netsim import Trace
from netsim.traces.trace import parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RANGE_DB = 80  # of the colour scale, at most


def plot_powers(
    trace: Trace, ax: Axes | None = None, *, slots: Window = None, average: int | None = None, top: int = 12
) -> Axes:
    """Draw the power of the busiest links in time, in dBm, with a row for each link. White is off.

    With several bands, a pair of nodes has a row for each band.

    Parameters
    ----------
    trace : Trace
        A run with ``record = "full"``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    slots : (start, stop), optional
        The window to show. By default, the whole run.
    average : int, optional
        Each column is the mean over this many slots. By default it is 1, or more beyond 200 slots.
    top : int, default 12
        The number of rows. They go to the links that carried most.

    Returns
    -------
    matplotlib.axes.Axes
    """
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    span, ids, top = series.window(trace, slots), series.node_ids(trace), series.whole("top", top, 1)
    step, bands = slots_per_point(span, average), trace.meta["scenario"]["network"].get("bands", 1)
    if "links" not in trace.tables:
        return style.notice(time_axes(ax, span, 1, "Link"), 'Powers need record = "full"')
    ax, shape = time_axes(ax, span, step, "Link"), (len(ids), len(ids), bands)
    totals = pd.DataFrame(columns=["carried", "power_w"], dtype=np.float64)
    for rows in _link_rows(trace, span, shape):
        totals = totals.add(rows.groupby("link")[["carried", "power_w"]].sum(), fill_value=0)
    if totals.empty:
        return style.notice(ax, "No link was on")
    links = totals.nlargest(top, ["carried", "power_w"]).index.sort_values().astype(np.int64)
    edges = np.append(span[::step], span.stop)
    power_w = np.zeros((len(links), len(edges) - 1))
    for part in _link_rows(trace, span, shape):
        rows = part[part["link"].isin(links)]
        cells = links.searchsorted(rows["link"]), (rows["slot"] - span.start) // step
        np.add.at(power_w, cells, rows["power_w"])
    dbm = 10 * np.ma.log10(power_w / np.diff(edges)) + 30
    floor = min(max(dbm.min(), dbm.max() - _RANGE_DB), dbm.max() - 3)
    shades = ListedColormap(colormaps["YlGnBu"](np.linspace(0.15, 1, 256)))
    mesh = ax.pcolormesh(
        edges - 0.5, np.arange(len(links) + 1) - 0.5, dbm, cmap=shades, vmin=floor, rasterized=True
    )
    ax.grid(False)
    ax.hlines(np.arange(len(links)) + 0.5, edges[0] - 0.5, edges[-1] - 0.5, "white", lw=1.2, zorder=1.2)
    names = [
        f"{style.literal(ids[tx], 12)} → {style.literal(ids[rx], 12)}"
        + (f", band {band}" if bands > 1 else "")
        for tx, rx, band in zip(*np.unravel_index(links, shape), strict=True)
    ]
    ax.set_yticks(range(len(links)), names, fontsize="small")
    ax.set(xlim=(edges[0] - 0.5, edges[-1] - 0.5), ylim=(len(links) - 0.5, -0.5))
    ax.set_ylabel("Link" if len(links) == len(totals) else f"Link ({top} busiest of {len(totals):,})")
    extend = "min" if dbm.min() < floor else "neither"
    ax.figure.colorbar(mesh, ax=ax, label="Power (dBm)", aspect=30, pad=0.02, extend=extend)
    mark_events(ax, [trace], [""], span)
    add_physical_axes(ax, [trace])
    style.legend(ax)
    return ax


def _link_rows(trace: Trace, span: range, shape: tuple[int, int, int]) -> Iterator[pd.DataFrame]:
    """Rows of the `links` table, with `link` as a flat index into `shape`: senders, receivers and bands."""
    ids = series.node_ids(trace)
    for rows in parts(trace, "links", ["slot", "tx", "rx", "band", "carried", "power_w"], slots=span):
        band = rows["band"].to_numpy() if "band" in rows else 0
        ends = reading.places(rows["tx"], ids), reading.places(rows["rx"], ids)
        yield rows.assign(link=np.ravel_multi_index((*ends, band), shape))
