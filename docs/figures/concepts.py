"""Draws the figures of docs/concepts.md into this folder. Run it with `python docs/figures/concepts.py`."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import ConvexHull

import analysis
import netsim

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"
LINE = netsim.Scenario(
    network={"interference": "node", "link_rates": [[1, 2, 6], [2, 3, 6], [3, 4, 6]]},
    flows=[{"source": 1, "destination": 4, "rate": 2.7, "arrivals": "poisson"}],
    policy="max-weight",
    slots=2000,
)


def two_links(cross_gain):
    gain = [[1.0, cross_gain], [cross_gain, 1.0]]
    return netsim.load_problem({"gain": gain, "weight": [1, 1], "noise_w": 0.01, "max_link_power_w": 1})


def draw_node(axes, place, name):
    circle = {"boxstyle": "circle,pad=0.45", "facecolor": "white"}
    axes.text(*place, name, ha="center", va="center", bbox=circle)


def draw_arrow(axes, start, end, color="black", margin=16, **line):
    arrow = {"arrowstyle": "-|>", "shrinkA": margin, "shrinkB": margin, "color": color, "linewidth": 1.8}
    axes.annotate("", end, start, arrowprops=arrow | line)


def queues_and_weights():
    """The queues of two flows on the line, and the weights that they give its links."""
    backlog = {"A": [9, 3, 0, 0], "B": [4, 6, 1, 0]}
    colors = {"A": BLUE, "B": ORANGE}
    figure, axes = plt.subplots(figsize=(8, 3.7))
    for flow, destination, offset in ("A", 3, -0.1), ("B", 4, 0.1):
        label = f"queues of flow {flow}, which ends at node {destination}"
        axes.bar_label(axes.bar(np.arange(4) + offset, backlog[flow], 0.18, color=colors[flow], label=label))
    for node in range(4):
        draw_node(axes, (node, -1.6), node + 1)
    for sender in range(3):
        difference = {flow: queue[sender] - queue[sender + 1] for flow, queue in backlog.items()}
        winner = max(difference, key=difference.get)
        draw_arrow(axes, (sender, -1.6), (sender + 1, -1.6), colors[winner])
        for flow, height in ("A", -3.0), ("B", -4.0):
            text = f"{flow}: {backlog[flow][sender]} - {backlog[flow][sender + 1]} = {difference[flow]}"
            axes.text(sender + 0.5, height, text.replace("-", "\N{MINUS SIGN}"), ha="center", c=colors[flow])
        text = f"weight {difference[winner]}, for flow {winner}"
        axes.text(sender + 0.5, -5.2, text, ha="center", fontweight="bold")
    axes.set(ylim=(-5.6, 10.2))
    axes.legend(frameon=False)
    axes.axis("off")
    return figure


def one_slot():
    steps = {
        "Channel": "sets the gains",
        "Weight rule": "turns queues\ninto weights",
        "Policy": "chooses the\npowers",
        "Link model": "turns powers\ninto rates",
        "Service": "moves packets\nover the links",
        "Arrivals": "add new packets\nat the sources",
    }
    figure, axes = plt.subplots(figsize=(9, 2))
    for place, (name, job) in enumerate(steps.items()):
        color = "#CFE5F3" if name in ("Weight rule", "Policy") else "#F0F0F0"
        axes.add_patch(plt.Rectangle((place - 0.42, 0), 0.84, 1, facecolor=color, edgecolor=GREY))
        axes.text(place, 0.76, f"{place + 1}. {name}", ha="center", va="center", fontweight="bold", size=9)
        axes.text(place, 0.36, job, ha="center", va="center", size=9)
        if place:
            draw_arrow(axes, (place - 0.58, 0.5), (place - 0.42, 0.5), margin=0)
    axes.plot([5, 5, 0], [0, -0.4, -0.4], color="black", linewidth=1.8)
    draw_arrow(axes, (0, -0.4), (0, 0), margin=0)
    axes.text(2.5, -0.33, "the next slot starts from the new queues", ha="center")
    axes.set(xlim=(-0.5, 5.5), ylim=(-0.5, 1.05))
    axes.axis("off")
    return figure


def interference():
    """Two links, and their rates as the second one raises its power."""
    figure, (drawing, *plots) = plt.subplots(1, 3, figsize=(9.5, 3.2), width_ratios=[0.8, 1, 1])
    for link, height, color in (1, 1, BLUE), (2, 0, ORANGE):
        draw_arrow(drawing, (0, height), (1, height), color)
        draw_arrow(drawing, (0, height), (1, 1 - height), GREY, linestyle=":")
        draw_node(drawing, (0, height), 2 * link - 1)
        draw_node(drawing, (1, height), 2 * link)
        drawing.text(0.5, 1.22 * height - 0.11, f"link {link}", ha="center", va="center", color=color)
    drawing.text(0.72, 0.5, "interference", va="center", color=GREY, size=9)
    drawing.set(xlim=(-0.2, 1.3), ylim=(-0.3, 1.3))
    drawing.axis("off")

    second_w = np.linspace(0, 1, 201)
    for axes, strength, cross_gain in zip(plots, ("Weak", "Strong"), (0.01, 0.2), strict=True):
        problem = two_links(cross_gain)
        rates = np.array([problem.rate([1.0, power_w]) for power_w in second_w])
        axes.plot(second_w, rates.sum(axis=1), color="black", label="sum")
        axes.plot(second_w, rates[:, 0], "--", color=BLUE, label="link 1")
        axes.plot(second_w, rates[:, 1], ":", color=ORANGE, label="link 2")
        axes.set(xlabel="Power of link 2 (W)", ylabel="Rate (packets a slot)", ylim=(0, 8.2))
        axes.set_title(f"{strength}: a cross gain of {cross_gain}", size=10)
    plots[1].legend(frameon=False)
    return figure


def stability():
    """The line below its capacity and above it."""
    figure, (in_time, by_node) = plt.subplots(1, 2, figsize=(9, 3.2), width_ratios=[1.6, 1])
    traces = {rate: netsim.run(LINE, rate=rate) for rate in (3.2, 2.7)}
    for (rate, trace), color in zip(traces.items(), (ORANGE, BLUE), strict=True):
        label = f"{rate} packets a slot: {analysis.stability(trace).verdict}"
        in_time.plot(trace.slots["backlog"], color=color, linewidth=1, label=label)
    in_time.set(xlabel="Slot", ylabel="Total backlog (packets)", ylim=(0, None))
    in_time.legend(frameon=False)

    mean = traces[2.7].queues.groupby("node", observed=True)["backlog"].sum() / LINE.slots
    by_node.bar(list("1234"), [mean.get(node, 0.0) for node in "1234"], color=BLUE)
    by_node.set(xlabel="Node", ylabel="Mean backlog (packets)")
    by_node.set_title("The stable run", size=10)
    return figure


def capacity_region():
    """The rates that two strongly interfering links reach in one slot, and by taking turns."""
    problem = two_links(0.2)
    rising = np.concatenate([[0], np.geomspace(1e-4, 1, 100)])
    powers_w = [(1, power) for power in rising] + [(power, 1) for power in rising[::-1]] + [(0, 0)]
    one_slot = np.array([problem.rate(pair) for pair in powers_w])
    by_turns = one_slot[ConvexHull(one_slot).vertices]
    both_on, half_each = problem.rate([1, 1]), problem.link_rates / 2

    figure, axes = plt.subplots(figsize=(6.2, 4.2))
    axes.fill(*by_turns.T, color="#CFE5F3", label="reached by taking turns")
    axes.fill(*one_slot.T, color="#7FB8D8", label="reached with fixed powers")
    axes.plot([0, 3], [0, 3], ":", color="black", label="equal traffic on both links")
    for point, text in (both_on, "both at full power"), (half_each, "half of the slots each"):
        axes.plot(*point, "o", color="black")
        axes.annotate(f"{text}: {point.sum():.1f} in all", point, (9, -4), textcoords="offset points")
    axes.set(xlabel="Rate of link 1 (packets a slot)", ylabel="Rate of link 2 (packets a slot)")
    axes.set(xlim=(0, 5.5), ylim=(0, 5))
    axes.legend(frameon=False)
    return figure


if __name__ == "__main__":
    plt.rc("figure.constrained_layout", use=True)
    plt.rc("axes.spines", top=False, right=False)
    for draw in queues_and_weights, one_slot, interference, stability, capacity_region:
        draw().savefig(Path(__file__).with_name(f"{draw.__name__.replace('_', '-')}.png"), dpi=130)
