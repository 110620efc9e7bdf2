"""Zhao, Radojičić, Verma, Swami and Segarra (2024): latency and delivery under a conflict graph."""

from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import netsim
from analysis.figures import style
from netsim.toolkit import Floats, State, distances
from policies.paths import quickest_paths
from scenarios.studies.study import NOT_NEGATIVE, SHARE, Row, Size, Study, error_bars

SLOTS = 1000
SIZES = np.arange(20, 111, 10)
MIXED = ("mixed", None)  # the point of their published figures, which pool all sizes
_DENSITY = 8 / np.pi  # nodes in a unit of area; a link is at most 1 long
_LINK_RATES, _FLOW_RATES, _FLOWS_PERCENT = (10, 42), (0.2, 1.0), (30, 49)
_DEVIATION = 2  # of a link's rate from slot to slot
_BURST, _BURST_SLOTS = 33, 30  # a bursty flow offers this many times its rate for so long, and then nothing


class VaryingRates(netsim.Channel):
    """Each slot, a link's rate is a whole number, normal about its mean, and the same both ways."""

    def rates(self, network: netsim.Network, slot: int, rng: np.random.Generator) -> Floats:
        forward, nodes = network.tx < network.rx, len(network.ids)
        tx, rx, rate = network.tx[forward], network.rx[forward], np.zeros((nodes, nodes))
        deviation = _DEVIATION * rng.standard_normal(len(tx)).clip(-3, 3)
        rate[tx, rx] = rate[rx, tx] = (network.capacity_alone[forward] + deviation).round()
        return np.asarray(rate[network.tx, network.rx])


def network(traffic: str, nodes: int | None, seed: int) -> netsim.Scenario:
    """A connected random network with its flows, under greedy scheduling and plain back-pressure.

    With no `nodes`, a size is drawn with a chance in proportion to it. Larger networks have more flows, so a
    mean over such layouts matches the published mean over all flows.
    """
    rng = np.random.default_rng([seed, nodes or 0])
    nodes = nodes or int(rng.choice(SIZES, p=SIZES / SIZES.sum()))
    while True:
        near = distances(rng.uniform(0, np.sqrt(nodes / _DENSITY), (nodes, 2))) <= 1
        if nx.is_connected(nx.from_numpy_array(near)):
            break
    linked, rate = np.triu(near, 1), np.zeros((nodes, nodes))
    rate[linked] = rng.uniform(*_LINK_RATES, linked.sum())
    rate += rate.T
    count = round(nodes * rng.integers(*_FLOWS_PERCENT, endpoint=True) / 100)
    ends = (rng.permutation(nodes)[: 2 * count].reshape(count, 2) + 1).tolist()
    flows: list[dict[str, Any]] = [
        {"source": source, "destination": sink, "rate": rng.uniform(*_FLOW_RATES), "arrivals": "poisson"}
        for source, sink in ends
    ]
    for flow in flows[1:] if traffic == "mixed" else ():  # the first streams, so that there is one to measure
        if rng.random() < 0.5:
            flow["rate"] = [[0, _BURST * flow["rate"]], [_BURST_SLOTS, 0]]
    link_rates = [[tx + 1, rx + 1, rate[tx, rx]] for tx, rx in np.argwhere(rate).tolist()]
    return netsim.Scenario(
        network={"interference": "node", "ids": range(1, nodes + 1), "link_rates": link_rates},
        channel={"model": VaryingRates},
        flows=flows,
        policy="greedy",
        queues="packets",
        slots=SLOTS,
        seed=seed,
    )


class TheirBias(netsim.WeightRule):
    """Differential backlog, where a link is as long as 26² / its mean rate. An empty queue weighs 0."""

    def weigh(self, state: State) -> Floats:
        network, queues = state.mean_network, state.queues
        if state.slot == 0:
            self._bias = np.mean(_LINK_RATES) ** 2 * quickest_paths(network).distance
        return netsim.differential_backlog(queues + self._bias, network) * (queues > 0)[network.tx]


def measure(scenario: netsim.Scenario) -> dict[str, float]:
    """Means over the streaming flows. In the latency, an undelivered packet counts as the whole run.

    `size` is the number of nodes.
    """
    trace = netsim.run(scenario)
    packets = trace.packets
    delay = packets["delivered_slot"] - packets["created_slot"]
    each = pd.DataFrame({"latency": delay.fillna(scenario.slots), "delivery": delay.notna()})
    streaming = [str(flow.destination) for flow in scenario.flows if not isinstance(flow.rate, tuple)]
    means = each.groupby(packets["flow"], observed=True).mean().loc[streaming].mean()
    return {str(metric): float(mean) for metric, mean in means.items()} | {"size": len(trace.nodes)}


def _compare(runs: pd.DataFrame) -> pd.DataFrame:
    """Each run's latency over that of their bias on the same layout, which varies far less than either."""
    theirs = runs["latency"].where(runs["row"] == "their bias")
    same_layout = theirs.groupby([runs["nodes"], runs["seed"]], dropna=False).transform("max")
    return runs.assign(over_their_bias=runs["latency"] / same_layout)


def _draw(figure: Figure, table: pd.DataFrame) -> None:
    """Streaming traffic against size, and beside it the pooled mixed traffic with what was published."""
    labels = {"latency": "Latency (slots)", "delivery": "Share of packets delivered"}
    sizes = set(" ".join(table.loc[table["nodes"].isna(), "sizes"]).split())
    axes = figure.subplots(1, 4, width_ratios=[3, 1.2] * 2)
    for (metric, label), by_size, pooled in zip(labels.items(), axes[::2], axes[1::2], strict=True):
        style.axes(by_size, "Nodes, all flows streaming", label)
        style.axes(pooled, f"Mixed traffic,\n{len(sizes)} of {len(SIZES)} sizes", "").sharey(by_size)
        pooled.set(xticks=[], xlim=(-1, table["row"].nunique()))
        pooled.tick_params(which="both", labelleft=False)
        for index, (name, own) in enumerate(table.groupby("row", sort=False)):
            line, sized, mixed = style.line_style(index), own.dropna(subset="nodes"), own[own["nodes"].isna()]
            dots = {"marker": "o", "markersize": 3.5, "elinewidth": 0.7, **line}
            places = np.full(len(mixed), index)
            if own[metric].notna().any():
                by_size.errorbar(
                    sized["nodes"],
                    sized[metric],
                    error_bars(sized, metric),
                    label=style.literal(name),
                    **dots,
                )
                pooled.errorbar(places, mixed[metric], error_bars(mixed, metric), **dots)
            if (published := mixed.get(f"{metric}_published")) is not None and published.notna().any():
                star = {"color": line["color"], "markersize": 11, "markerfacecolor": "none"}
                pooled.plot(places, published, "*", label=f"{name}, published", **star)
    style.logarithmic(axes[0])
    axes[0].set_ylim(1, 1.3 * SLOTS)
    axes[2].set_ylim(0, 1.03)
    handles = [handle for ax in axes[:2] for handle in ax.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)


def _size(sizes: Iterable[int], layouts: int) -> Size:
    return Size([*(("streaming", nodes) for nodes in sizes), MIXED], layouts)


def _published(latency: float, delivery: float) -> dict[tuple[str, None], dict[str, float]]:
    return {MIXED: {"latency_published": latency, "delivery_published": delivery}}


_SET_UP = (
    "The published figures are for the streaming flows of mixed traffic, pooled over all ten sizes. "
    "Each of our mixed layouts draws one size, and `sizes` lists those drawn: a few layouts miss most. "
    "Our delays are about one slot longer. They draw ten sets of flows on each layout, and we draw one."
)

study = Study(
    name="biased-backpressure",
    title="Biased back-pressure, after Zhao et al. (2024)",
    axis=("traffic", "nodes"),
    quick=_size((20, 50, 100), 4),
    full=_size(SIZES.tolist(), 100),
    rows=(
        Row("plain back-pressure", {}, _SET_UP, _published(858, 0.171)),
        Row("their bias", {"weights": TheirBias}, _SET_UP, _published(43.2, 0.984)),
        Row(
            "their neural network",
            None,
            "Not run here. Its published latency is 0.97 of their bias's.",
            _published(41.9, 0.984),
        ),
        Row("shortest-path", {"weights": "shortest-path"}, _SET_UP),
        Row(
            "shortest-path, link sharing",
            {"weights": "shortest-path", "link_sharing": True},
            "Their model has no link sharing, so this is no comparison with their figures.",
        ),
        Row("planned", {"weights": "planned"}, "It knows the mean offered rates, which theirs do not."),
    ),
    metrics={"latency": (1, SLOTS), "delivery": SHARE, "over_their_bias": NOT_NEGATIVE},
    drawn=("size",),
    medians=("latency",),
    compare=_compare,
    scenario=network,
    measure=measure,
    draw=_draw,
    settable=("weights", "weight_options", "link_sharing", "service"),
)
