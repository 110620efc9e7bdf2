"""The palette, axes and labels that all figures share."""

from __future__ import annotations

import re
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, less the yellow, which is lost on white.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY = "#9A9A9A"
_DASHES = ("-", (0, (5, 1.5)), (0, (1.2, 1.2)), (0, (5, 1.5, 1.2, 1.5)))
_TEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def line_style(index: int) -> dict[str, Any]:
    """Colour and dashes of the nth line: 28 distinct pairs, and neighbours differ in grey print too."""
    return {"color": COLORS[index % len(COLORS)], "linestyle": _DASHES[index % len(_DASHES)]}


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


def second_axis(ax: Axes, side: Literal["top", "right"], factor: float, label: str) -> None:
    """The same quantity in other units."""
    scale = partial(np.multiply, factor), partial(np.multiply, 1 / factor)
    if side == "top":
        ax.secondary_xaxis(side, functions=scale).set_xlabel(label)
    else:
        ax.secondary_yaxis(side, functions=scale).set_ylabel(label)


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
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(ax.get_ylim())
    ax.set_ylim(top=scale.inverted().transform([low + (high - low) / (1 - share)])[0])


def notice(ax: Axes, text: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="#555555")
    ax.set(xticks=[], yticks=[])
    return ax
