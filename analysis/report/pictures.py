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

from analysis.figures.network import plot_network, plot_powers, routes
from analysis.figures.timelines import plot_backlogs, plot_comparison, plot_delay, plot_throughput
from analysis.metrics import naming, series
from netsim import Trace
from netsim.traces.trace import has_engine_column

_CLOSE_UP = 40  # slots
_PLAN, _USE = "Planned routes", "Network and link use"
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "netsim", "font.size": 9.5}


class Picture(NamedTuple):
    title: str
    uri: str


def of_run(trace: Trace, most_bytes: int) -> list[Picture]:
    """A long run gets close-ups too, since means over several slots hide the push-pull pattern."""
    plots: dict[str, Callable[..., Any]] = {}
    if routes(trace):
        plots = {_PLAN: partial(plot_network, planned=True), _USE: plot_network}
    detailed: dict[str, Callable[..., Any]] = {"Backlogs": plot_backlogs}
    detailed |= {"Powers": plot_powers} if "links" in trace.tables else {}
    for title, plot in detailed.items():
        plots[title] = plot
        if (done := series.length(trace)) > 2 * _CLOSE_UP:
            close_up = partial(plot, slots=(done - _CLOSE_UP, done), average=1)
            plots[f"{title} in the last {_CLOSE_UP} slots"] = close_up
    plots |= {"Throughput": plot_throughput, "Delay": plot_delay, _USE: plot_network}
    keys = trace.meta["scenario"]
    if _has_power(trace) and (keys.get("power_price") or keys["network"].get("mean_node_power_w")):
        plots["Total power"] = partial(plot_comparison, metric="power")
    return [_picture(title, partial(plot, trace), most_bytes) for title, plot in plots.items()]


def of_runs(traces: list[Trace], drawn: list[list[Picture]], most_bytes: int) -> list[Picture]:
    """A line for each run of one scenario. Where two runs differ in having a plan, their link use follows."""
    metrics = ["backlog", "throughput", "delay"] + ["power"] * any(map(_has_power, traces))
    lines = [
        _picture(metric.capitalize(), partial(plot_comparison, traces, metric=metric), most_bytes)
        for metric in metrics
    ]
    first = {bool(routes(trace)): place for place, trace in reversed(list(enumerate(traces)))}
    names = naming.run_names(traces)
    return lines + [
        picture._replace(title=f"{picture.title}: {names[place]}")
        for place in ((first[True], first[False]) if len(first) == 2 else ())
        for picture in drawn[place]
        if picture.title in (_PLAN, _USE)
    ]


def _has_power(trace: Trace) -> bool:
    return "links" in trace.tables or has_engine_column(trace, "slots", "power_w")


def _picture(title: str, plot: Callable[..., Any], most_bytes: int) -> Picture:
    """SVG, or a WebP where the drawing is too heavy. The user's own style is set aside meanwhile."""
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
    return Picture(title, f"data:image/{kind};base64,{base64.b64encode(image.getvalue()).decode()}")
