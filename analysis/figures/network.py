"""The network from above, with the traffic on its links."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.figures import style
from analysis.figures.layout import layout
from analysis.figures.names import destinations
from analysis.metrics import reading, series
from analysis.metrics.series import Window
from netsim import InputError, Trace
from netsim.arrays import Bools, Floats, Ints
from netsim.display import physical_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_NODES = 30  # in a larger network, only the ends of flows are named
_ARROWS = 200  # further links are hairlines
_LINES = 3000
_FAINTEST = 0.01  # the share of the busiest link's traffic below which a link is left out
_OF_SEVERAL_FLOWS = "#555555"
_LINK_SHADES = ("#C9D2DC", "#62758A", "#111C2B")
# Where a label may stand, seen from its node, in the order of preference.
_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0)])


class FlowEnds(NamedTuple):
    """The nodes where flows start, and where they end. Each maps a node's index to the colour of its mark."""

    sources: dict[int, str]
    destinations: dict[int, str]


def plot_network(
    trace: Trace, ax: Axes | None = None, *, slots: Window = None, planned: bool = False
) -> Axes:
    """Draw the nodes from above, with an arrow for each link, as wide and dark as its traffic.

    An arrow sums all flows and all bands. Links with under 1% of the busiest link's traffic are left out.
    Sources and destinations have their flow's colour, and moving nodes stand where the window ends.

    Parameters
    ----------
    trace : Trace
        The run. Without ``record = "full"``, only its nodes can be drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    slots : (start, stop), optional
        The window over which the traffic is averaged. By default, the whole run.
    planned : bool, default False
        Draw the routes that the weight rule last planned, in place of what was carried.

    Returns
    -------
    matplotlib.axes.Axes
    """
    span, ids = series.window(trace, slots), series.node_ids(trace)
    if planned and not routes(trace):
        raise InputError("planned is true, but this run has no plan. Choose a weight rule that plans routes.")
    placed, ends = layout(trace, list(span[-1:])), flow_ends(trace)
    xy = placed.xy[0]
    notes = [f"positions in slot {span[-1]:,}"] if "positions" in trace.tables and span else []
    notes += ["nodes marked * lie farther out than drawn"] if placed.drawn_nearer.any() else []
    ax = style.axes(ax, "; ".join(["x (m)", *notes]), "y (m)", grid=False)
    if not placed.to_scale:
        ax.set(xlabel="Not to scale: nodes with good links between them are drawn close", ylabel="")
        ax.set(xticks=[], yticks=[])
        ax.spines[:].set_visible(False)

    area = float(np.clip(1500 / len(ids), 6, 60))
    _draw_nodes(ax, xy, ends, area)
    arrows = np.empty((0, 2), dtype=np.int64)
    if planned or "links" in trace.tables:
        load = _planned_load(trace) if planned else _carried_load(trace, span)
        mbps, _ = physical_units(trace) or (None, None)
        label = f"{'Planned' if planned else 'Carried'} ({'Mbit/s' if mbps else 'packets/slot'})"
        arrows = _draw_links(ax, load * (mbps or 1), label, xy, np.sqrt(area) / 2 + 1)
    ax.margins(0.1, 0.08)
    ax.set_aspect("equal", adjustable="datalim")
    labels = {
        node: style.literal(ids[node], 16) + ("*" if placed.drawn_nearer[node] else "")
        for node in _named_nodes(ends, placed.drawn_nearer)
    }
    _draw_labels(ax, xy, labels, arrows)
    ax.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize="small",
        borderaxespad=0, handletextpad=0.1, columnspacing=0.8,
    )  # fmt: skip
    return ax


def flow_ends(trace: Trace) -> FlowEnds:
    """A node has its flow's colour, or is grey where several flows start, or end, at it."""
    index = {node: place for place, node in enumerate(series.node_ids(trace))}
    ends = FlowEnds({}, {})
    for number, flow in enumerate(trace.meta["flows"]):
        color = style.flow_style(number)["color"]
        for colors, nodes in ((ends.sources, flow["sources"]), (ends.destinations, destinations(flow))):
            for node in dict.fromkeys(nodes):
                colors[index[node]] = _OF_SEVERAL_FLOWS if index[node] in colors else color
    return ends


def routes(trace: Trace) -> list[list[Any]]:
    """The last plan that the run's weight rule described: rows of tx, rx, flow and share of the rate."""
    rows = (trace.meta.get("weight_rule") or {}).get("routes")
    fits = isinstance(rows, list) and all(isinstance(row, list | tuple) and len(row) == 4 for row in rows)
    return list(rows) if rows and fits else []


def _planned_load(trace: Trace) -> pd.Series[float]:
    """Packets a slot, indexed by tx * nodes + rx."""
    rows, ids = pd.DataFrame(routes(trace), columns=["tx", "rx", "flow", "share"]), series.node_ids(trace)
    pair = reading.places(rows["tx"], ids) * len(ids) + reading.places(rows["rx"], ids)
    return rows["share"].groupby(pair).sum() * float(trace.meta["rate"])


def _carried_load(trace: Trace, span: range) -> pd.Series[float]:
    """Packets a slot, indexed by tx * nodes + rx."""
    return reading.link_totals(trace, span)["carried"] / max(len(span), 1)


def _draw_nodes(ax: Axes, xy: Floats, ends: FlowEnds, area: float) -> None:
    """`area` is that of a relay's mark, in square points. A few sources are drawn larger, to be found."""
    relays = {node: "white" for node in range(len(xy)) if node not in ends.sources | ends.destinations}
    for name, colors, marker, size in (
        ("relay", relays, "o", area),
        ("destination", ends.destinations, "s", max(area * 1.3, 45)),
        ("source", ends.sources, "^", max(area * 1.3, 45 if len(ends.sources) < 20 else 0)),
    ):
        if colors:
            look: dict[str, Any] = {"marker": marker, "ec": style.INK, "lw": 0.7, "zorder": 4}
            x, y = xy[list(colors)].T
            ax.scatter(x, y, size, list(colors.values()), **look)
            ax.scatter([], [], 45, "white", label=name, **look)


def _named_nodes(ends: FlowEnds, drawn_nearer: Bools) -> list[int]:
    if len(drawn_nearer) <= _NAMED_NODES:
        return list(range(len(drawn_nearer)))
    choices = (ends.sources | ends.destinations, ends.destinations)
    few = next((nodes for nodes in choices if len(nodes) <= _NAMED_NODES / 2), {})
    return sorted({*few, *np.flatnonzero(drawn_nearer).tolist()})


def _draw_labels(ax: Axes, xy: Floats, labels: dict[int, str], arrows: Ints) -> None:
    """Put each label on the side of its node where it covers least: of nodes, labels and arrows' ends."""
    ax.autoscale_view()
    ax.apply_aspect()
    points_per_pixel = 72 / ax.figure.dpi
    centres = ax.transData.transform(xy) * points_per_pixel
    taken, reach = centres, np.full(centres.shape, 4.5)  # boxes, by their centres and half sizes in points
    ends = centres[np.vstack([arrows, arrows[:, ::-1]])]  # (ends of arrows, this end and the other, 2)
    along = ends[:, 1] - ends[:, 0]
    beside_nodes = ends[:, 0] + 11 * along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 11)
    taken, reach = np.vstack([taken, beside_nodes]), np.vstack([reach, np.full(beside_nodes.shape, 3.0)])
    for node, label in labels.items():
        half = np.array([2.7 * len(label), 4.5])
        offsets = _DIRECTIONS * (half + np.where(_DIRECTIONS.all(axis=1), 3.5, 5.5)[:, None])
        overlap = half + reach - np.abs((centres[node] + offsets)[:, None] - taken)  # (sides, boxes, 2)
        overlap[:, node] = 0
        offset = offsets[np.maximum(overlap, 0).prod(axis=2).sum(axis=1).argmin()]
        ax.annotate(
            label, xy[node], tuple(offset), textcoords="offset points", ha="center", va="center",
            fontsize="small", zorder=3, bbox={"fc": "#FFFFFFB0", "lw": 0, "pad": 0.6},
        )  # fmt: skip
        taken, reach = np.vstack([taken, centres[node] + offset]), np.vstack([reach, half])


def _draw_links(ax: Axes, load: pd.Series[float], label: str, xy: Floats, gap_pt: float) -> Ints:
    """Returns the (arrows, 2) nodes that arrows join. `gap_pt` is the room left for a node's mark."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap, Normalize
    from matplotlib.patches import FancyArrowPatch

    used = load[load > _FAINTEST * load.max()].nlargest(_LINES)
    shown = used.iloc[:_ARROWS].iloc[::-1]
    arrows = np.column_stack(np.divmod(shown.index.to_numpy(np.int64), len(xy)))
    if shown.empty:
        return arrows
    shades = LinearSegmentedColormap.from_list("load", _LINK_SHADES)
    ends = np.column_stack(np.divmod(used.index[_ARROWS:].to_numpy(), len(xy)))
    ax.add_collection(LineCollection(list(xy[ends]), colors=[shades(0)], lw=0.4, zorder=1), autolim=False)
    for (tx, rx), share in zip(arrows, shown / shown.max(), strict=True):
        ax.add_artist(
            FancyArrowPatch(
                xy[tx], xy[rx], arrowstyle="-|>", connectionstyle="arc3,rad=0.08", color=shades(share),
                lw=(0.6 + 2.2 * share) * gap_pt / 5, mutation_scale=(1.3 + 1.3 * share) * gap_pt,
                shrinkA=gap_pt, shrinkB=gap_pt + 1, zorder=2, in_layout=False,
            )
        )  # fmt: skip
    scale = ScalarMappable(Normalize(0, shown.max()), shades)
    ax.figure.colorbar(scale, ax=ax, label=label, aspect=30, pad=0.02)
    return arrows
