"""What rounds, radius and loss cost `distributed-sa`, on random layouts of the paper's three kinds."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import netsim
from analysis.figures import style
from scenarios.paper.table import PUBLISHED, on_layout
from scenarios.studies.study import NOT_NEGATIVE, Row, Size, Study, error_bars

BATCH_SA = {"paper-1": 10.76, "paper-2": 7.76, "paper-3": 15.89}  # our Table I, as `netsim paper` gives it
TARGETS = {(100, 0.0): 0.96, (10, 0.0): 0.90, (10, 0.2): 0.81}  # by rounds and loss, shares of those rates
SLOTS, GROWTH_LIMIT = 3000, 0.01
_STEP = 0.04  # of the share: the search's resolution
_LOOK_SLOTS, _CLEAR_OVERLOAD = 250, 0.1  # a run ends once its backlog has grown by this share twice running


def layout(kind: str, seed: int) -> netsim.Scenario:
    scenario = on_layout(kind, seed).replace(slots=SLOTS, seed=seed, record="summary")
    return scenario.with_rate(BATCH_SA[kind])


def growth(scenario: netsim.Scenario, share: float) -> tuple[float, float]:
    """At this share of the scenario's rate: the backlog's growth as a share of arrivals, and the messages.

    Growth is taken over the second half of the run, or of as much of it as a clear overload needed.
    """
    rate = share * scenario.total_rate
    simulation, backlogs = netsim.Simulation(scenario, rate=rate), [0.0]
    while simulation.slot < scenario.slots:
        simulation.step(_LOOK_SLOTS)
        backlogs.append(float(simulation.queues.sum()))
        if len(backlogs) > 3 and np.diff(backlogs[-3:]).min() > _CLEAR_OVERLOAD * rate * _LOOK_SLOTS:
            break
    trace = simulation.trace()
    late = trace.slots.iloc[simulation.slot // 2 :]
    messages = late["messages"].mean() / len(trace.nodes) if "messages" in late else math.nan
    return float(np.polyfit(late["slot"], late["backlog"], 1)[0] / rate), float(messages)


def measure(scenario: netsim.Scenario) -> dict[str, float]:
    """The highest share of the scenario's rate at which the backlog does not grow, in steps of 4%.

    The search starts at 100%, takes ever longer strides until the answer is enclosed, and then bisects.
    """
    low, high, messages, steps, stride = 0, math.inf, math.nan, round(1 / _STEP), 1
    while high - low > 1:
        grows, sent = growth(scenario, steps * _STEP)
        if grows < GROWTH_LIMIT:
            low, messages = steps, sent
        else:
            high = steps
        if high == math.inf:
            steps = low + stride
        else:
            steps = int((low + high) // 2 if low else max(high - stride, high // 2))
        stride *= 3
    return {"rate": low * _STEP * scenario.total_rate, "share": low * _STEP, "messages": messages}


def _draw(figure: Figure, table: pd.DataFrame) -> None:
    kinds = table.groupby("scenario", sort=False)
    axes = figure.subplots(1, kinds.ngroups, sharey=True, squeeze=False)[0]
    for ax, (kind, own) in zip(axes, kinds, strict=True):
        places = np.arange(len(own))
        style.axes(ax, "Highest stable rate (packets/slot)", "", grid=False).set_title(str(kind))
        colors = [style.COLORS[0] if "round" in name else style.GREY for name in own["row"]]
        ax.barh(places, own["rate"], xerr=error_bars(own, "rate"), color=colors, error_kw={"linewidth": 0.8})
        for place, messages in zip(places, own["messages"], strict=True):
            if messages > 0:
                ax.annotate(
                    f"{messages:.3g} messages", (0, place), (3, 0), textcoords="offset points",
                    va="center", color="white", fontsize="x-small",
                )  # fmt: skip
        if "rate_published" in own:
            ax.plot(own["rate_published"], places, "*", color=style.COLORS[1], ms=10, label="published")
        if "share_target" in own:
            ax.plot(
                own["share_target"] * BATCH_SA[str(kind)],
                places,
                "|",
                color="#E69F00",
                ms=14,
                mew=2.5,
                label="target",
            )
        ax.set_xlim(0, 1.3 * max(own["rate"].max(), BATCH_SA[str(kind)]))
    axes[0].set_yticks(places, [style.literal(name) for name in own["row"]])
    axes[0].invert_yaxis()
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False,
        title="Messages are for each node and slot",
    )  # fmt: skip


def _central(policy: str, column: int) -> Row:
    published = {kind: {"rate_published": rates[column]} for kind, rates in PUBLISHED.items()}
    note = "The paper judged shorter runs, by eye, on one layout."
    return Row(policy, {"policy": policy}, note, published)


def _distributed(rounds: int, loss: float = 0.0, radius_m: float | None = None, *, quick: bool = True) -> Row:
    name = "1 round" if rounds == 1 else f"{rounds} rounds"
    if loss:
        name += f", loss {loss:g}"
    if radius_m:
        name += f", radius {radius_m:g} m"
    target = None if radius_m else TARGETS.get((rounds, loss))
    keys = {"policy": "distributed-sa", "options": {"rounds": rounds, "loss": loss, "radius_m": radius_m}}
    return Row(name, keys, "", {kind: {"share_target": target} for kind in BATCH_SA} if target else {}, quick)


study = Study(
    name="distributed",
    title="Distributed S.A. beside central S.A. and Best Response",
    axis="scenario",
    quick=Size(tuple(BATCH_SA), 2),
    full=Size(tuple(BATCH_SA), 10),
    rows=(
        _central("batch-sa", 2),
        _central("best-response", 4),
        _distributed(100),
        _distributed(30, quick=False),
        _distributed(10),
        _distributed(3, quick=False),
        _distributed(1),
        _distributed(10, loss=0.2),
        _distributed(10, loss=0.5, quick=False),
        _distributed(10, radius_m=75, quick=False),
        _distributed(10, radius_m=50),
        _distributed(10, radius_m=25, quick=False),
    ),
    metrics=dict.fromkeys(("rate", "share", "messages"), NOT_NEGATIVE),
    scenario=layout,
    measure=measure,
    draw=_draw,
    settable=("weights", "weight_options"),
)
