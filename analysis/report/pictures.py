"""The figures as images inside the page."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from analysis.figures.delay import plot_delay
from analysis.figures.network import plot_network, routes
from analysis.figures.powers import plot_powers
from analysis.figures.timelines import plot_backlogs, plot_comparison, plot_throughput
from analysis.metrics import series
from netsim import Trace
from netsim.traces.trace import has_engine_column

_CLOSE_UP_SLOTS = 40
_PLAN, _USE = "Planned routes", "Traffic on each link"
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "netsim", "font.size": 9.5}
_LITTLE = "Backlog over throughput: by Little's law, the mean delay of steady queues."
_DISTRIBUTION = "The share of each flow's admitted packets that were delivered within each delay."
_CAPTIONS = {
    _PLAN: "The traffic that the weight rule last planned for each link.",
    _USE: "What each link carried, on average. Sources and destinations have their flow's colour.",
    "Backlog": "Packets waiting in queues. A backlog that keeps rising means that the run falls behind.",
    "Throughput": "Packets delivered in a slot, beside those that arrived.",
    "Delay": _LITTLE,
    "Power": "The transmit power of all links together.",
    "Link powers": "The transmit power of the busiest links. White is off, and 30 dBm is 1 W.",
}


class Picture(NamedTuple):
    title: str
    caption: str
    uri: str


def of_run(trace: Trace, name: str, most_bytes: int) -> list[Picture]:
    """A long run gets close-ups too, since means over several slots hide how the links take turns."""
    plots: dict[str, Callable[..., Any]] = {"Throughput": plot_throughput, "Delay": plot_delay}
    captions = _CAPTIONS | ({"Delay": _DISTRIBUTION} if "packets" in trace.tables else {})
    slot_by_slot: dict[str, Callable[..., Any]] = {"Backlog": plot_backlogs}
    if "links" in trace.tables:
        slot_by_slot["Link powers"] = plot_powers
    for title, plot in slot_by_slot.items():
        plots[title] = plot
        if (done := series.length(trace)) > 2 * _CLOSE_UP_SLOTS:
            close_up = f"{title} in the last {_CLOSE_UP_SLOTS} slots"
            plots[close_up] = partial(plot, slots=(done - _CLOSE_UP_SLOTS, done), average=1)
            captions[close_up] = "The same, slot by slot."
    plots[_USE] = plot_network
    if routes(trace):
        plots[_PLAN] = partial(plot_network, planned=True)
    keys = trace.meta["scenario"]
    if _has_power(trace) and (keys.get("power_price") or keys["network"].get("mean_node_power_w")):
        plots["Power"] = partial(plot_comparison, metric="power", labels=[name])
    return [
        Picture(title, captions[title], _image(partial(plot, trace), most_bytes))
        for title, plot in plots.items()
    ]


def of_runs(
    traces: list[Trace], names: list[str], drawn: list[list[Picture]], most_bytes: int
) -> list[Picture]:
    """The runs of one scenario, with a line for each. `drawn` holds each run's own pictures.

    If some runs planned their routes and some did not, the links' traffic follows for the first of each.
    """
    pictures = []
    for title in ["Backlog", "Throughput", "Delay", *(["Power"] if any(map(_has_power, traces)) else [])]:
        plot = partial(plot_comparison, traces, metric=title.lower(), labels=names)
        pictures.append(Picture(title, _CAPTIONS[title], _image(plot, most_bytes)))
    planned = [bool(routes(trace)) for trace in traces]
    if any(planned) and not all(planned):
        for run in sorted([planned.index(True), planned.index(False)]):
            pictures += [
                own._replace(title=f"{_USE}: {names[run]}") for own in drawn[run] if own.title == _USE
            ]
    return pictures


def _has_power(trace: Trace) -> bool:
    return "links" in trace.tables or has_engine_column(trace, "slots", "power_w")


def _image(plot: Callable[..., Any], most_bytes: int) -> str:
    """A data URI: SVG, or WebP where that is too heavy. The user's own style is set aside meanwhile."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser brings its own fonts
        figure = Figure((6.0, 3.7), layout=(layout := TightLayoutEngine(pad=0.4)))
        plot(figure.subplots())
        layout.execute(figure)
        figure.set_layout_engine(None)  # or savefig would draw everything twice
        kind, image = "svg+xml", io.BytesIO()
        figure.savefig(
            image, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
        if image.tell() > most_bytes:
            kind, image = "webp", io.BytesIO()
            figure.savefig(image, format="webp", dpi=160)
    return f"data:image/{kind};base64,{base64.b64encode(image.getvalue()).decode()}"
