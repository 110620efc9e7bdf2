"""The palette, axes and labels that all figures share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from netsim.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, less the yellow, which is lost on white.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Flows leave black to the totals, and go on with four of Paul Tol's muted colours.
FLOW_COLORS = (*COLORS[:6], "#332288", "#999933", "#AA4499", "#44AA99")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY, INK = "#9A9A9A", "#222222"
LOG_RATIO = 30  # an axis turns logarithmic when its values differ by more than this factor
_DASHES = ("-", (0, (5, 1.5)), (0, (1.2, 1.2)), (0, (5, 1.5, 1.2, 1.5)))
_TEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def line_style(index: int) -> dict[str, Any]:
    """Colour and dashes of the nth line: 28 distinct pairs, and neighbours differ in grey print too."""
    return {"color": COLORS[index % len(COLORS)], "linestyle": _DASHES[index % len(_DASHES)]}


def flow_style(flow: int) -> dict[str, Any]:
    """Colour and dashes of a flow, by its place in the scenario, so that it looks the same everywhere."""
    return {"color": FLOW_COLORS[flow % len(FLOW_COLORS)], "linestyle": _DASHES[flow % len(_DASHES)]}


def percent(share: float) -> str:
    """A share such as "96%" or "2.5%". Digits are added so that only none is 0%, and only all is 100%."""
    value = round(100 * share, 7)  # sums of fluid packets carry rounding errors
    digits = 0 if value >= 10 or value == 0 else 1
    while round(value, digits) in (0, 100) and value not in (0, 100):
        digits += 1
    return f"{value + 0.0:,.{digits}f}%"


def literal(text: object, width: int = 40) -> str:
    """A user's name as matplotlib must get it to show it as it is, with the middle of a long one cut out.

    Dollar signs would start mathtext, and a legend leaves out a label that starts with an underscore.
    """
    from matplotlib import rcParams

    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    if len(shown) > width:
        shown = f"{shown[: width // 2]}…{shown[-(width // 2 - 1) :]}"
    if rcParams["text.usetex"]:
        return re.sub(r"[\\~^#$%&_{}]", lambda found: _TEX.get(found[0], f"\\{found[0]}"), shown)
    shown = shown.replace("$", r"\$") if rcParams["text.parse_math"] else shown
    return f" {shown}" if shown.startswith("_") else shown


def axes(ax: Axes | None, xlabel: str, ylabel: str, *, grid: bool = True) -> Axes:
    """The given axes, or those of a new pyplot figure, labelled and without a box."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, 3.8), layout="constrained")[1]
    figure = ax.figure.figure  # the whole, if the axes are in a subfigure
    vars(figure).setdefault("savefig", partial(_save_with_truetype, figure))
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    if grid:
        ax.grid(axis="y", color="#E6E6E6", linewidth=0.6)
    return ax


def _save_with_truetype(figure: Figure, fname: Any, **options: Any) -> None:
    """`savefig`, with the TrueType fonts that journals ask for in place of matplotlib's Type 3.

    `PdfPages` writes its fonts when it is closed, and so must keep the user's setting.
    """
    from matplotlib import rc_context

    with rc_context({} if hasattr(fname, "savefig") else {"pdf.fonttype": 42, "ps.fonttype": 42}):
        type(figure).savefig(figure, fname, **options)


def logarithmic(ax: Axes, nonpositive: Literal["mask", "clip"] = "mask") -> None:
    """A logarithmic y axis, with plain numbers."""
    from matplotlib.ticker import LogFormatter, StrMethodFormatter

    ax.set_yscale("log", nonpositive=nonpositive)
    ax.yaxis.set(major_formatter=StrMethodFormatter("{x:,.10g}"), minor_formatter=LogFormatter())


def second_axis(
    ax: Axes, side: Literal["top", "right"], factor: float, label: str, highest: float = np.inf
) -> None:
    """The same quantity in other units. On the right, its numbers stop where the left has `highest`."""
    scale = partial(np.multiply, factor), partial(np.multiply, 1 / factor)
    if side == "top":
        ax.secondary_xaxis(side, functions=scale).set_xlabel(label)
    else:
        second = ax.secondary_yaxis(side, functions=scale)
        second.set_ylabel(label)
        second.yaxis.set_major_formatter("{x:,.10g}")
        if highest < np.inf:
            second.apply_aspect()  # takes the limits from the first axis
            hide_y_ticks_above(second, highest * factor)


def legend(ax: Axes, title: str | None = None) -> None:
    """A legend along the top, in as many columns as fit. The y axis grows to keep it off the data."""
    labels = ax.get_legend_handles_labels()[1]
    if not labels:
        return
    for columns in range(min(len(labels), 5), 0, -1):
        box = ax.legend(
            loc="upper left", ncols=columns, title=title, alignment="left", borderaxespad=0.3,
            fontsize="small", title_fontsize="small", columnspacing=1.1, handlelength=1.8, labelspacing=0.3,
            facecolor="inherit", edgecolor="none", framealpha=1, borderpad=0.2,  # it hides the grid
        )  # fmt: skip
        box.set_in_layout(False)
        extent = box.get_window_extent()
        if extent.width <= ax.bbox.width:
            break
    share = min(extent.height / ax.bbox.height + 0.02, 0.6)
    ax.set_ylim(top=heights(ax, [1 / (1 - share)])[0])


def heights(ax: Axes, shares: Sequence[float] | Floats) -> Floats:
    """The y values that lie at these shares of the axes' present height, on any scale."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(ax.get_ylim())
    return np.asarray(scale.inverted().transform(low + (high - low) * np.asarray(shares)))


def hide_y_ticks_above(ax: Any, highest: float) -> None:
    """Leave the top of a y axis without numbers."""
    for minor in (False, True):
        ticks = ax.get_yticks(minor=minor)
        ax.yaxis.set_ticks(ticks[(ticks >= ax.get_ylim()[0]) & (ticks <= highest)], minor=minor)


def notice(ax: Axes, text: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="#555555")
    ax.set(xticks=[], yticks=[])
    return ax
