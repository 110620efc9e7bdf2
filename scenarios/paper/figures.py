"""Figures 2 to 12."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import analysis
import netsim
import scenarios
from analysis.figures import style
from analysis.runner.cases import Case
from netsim import plugins
from netsim.config.scenario import name_of

# Each shows a policy just below and just above its limit.
PAIRS = {
    3: ("paper-1", "batch-high-sinr"),
    4: ("paper-1", "batch-sa"),
    5: ("paper-1", "adaptive-high-sinr"),
    6: ("paper-1", "adaptive-sa"),
    7: ("paper-1", "best-response"),
    10: ("paper-2", "adaptive-high-sinr"),
    11: ("paper-2", "adaptive-sa"),
    12: ("paper-2", "best-response"),
}
_OTHERS = {2: ("paper-1", "adaptive-sa"), 8: ("paper-1", "batch-sa"), 9: ("switching", "adaptive-sa")}
_BELOW, _ABOVE = 0.99, 1.04
_SLOTS, _LONG_SLOTS = 100, 1000  # as in the paper; the second for queues that are slow to settle
_WELL_WITHIN = 8.0  # the paper's lower rate in Figure 8


def cases(limits: Mapping[tuple[str, str], float], folder: Path) -> Iterator[Case]:
    """A case for each figure, which saves it in `folder`. `limits` holds Table I, by scenario and policy."""
    for number in range(2, 13):
        name, policy = PAIRS.get(number) or _OTHERS[number]
        scenario = scenarios.load(name).replace(policy=policy)
        yield Case(
            {"figure": number}, scenario, partial(_draw, number, limits.get((name, policy), 0.0), folder)
        )


def _draw(number: int, limit: float, folder: Path, scenario: netsim.Scenario) -> dict[str, Any]:
    """Save one figure as PNG and PDF. `limit` is its rate in Table I. Figure 8 returns its `slots`."""
    figure, numbers = Figure(figsize=(11, 8.5 if number in PAIRS else 4.5), layout="constrained"), {}
    if number in PAIRS:
        title = _pair(figure, scenario, limit)
    elif number == 8:
        title, slots = _isb(figure, scenario, _rounded(limit)[0])
        numbers["slots"] = slots.to_dict("list")
    else:
        title = {2: _topology, 9: _switching}[number](figure, scenario)
    figure.suptitle(f"Figure {number}. {title}")
    for suffix in ("png", "pdf"):
        figure.savefig(folder / f"figure-{number:02d}.{suffix}", dpi=120)
    return numbers


def _rounded(limit: float) -> tuple[float, float]:
    """Rates just below and just above a limit, in steps of 0.05."""
    return math.floor(limit * _BELOW * 20) / 20, math.ceil(limit * _ABOVE * 20) / 20


def _topology(figure: Figure, scenario: netsim.Scenario) -> str:
    figure.set_size_inches(6.5, 5.5)
    analysis.plot_network(netsim.run(scenario, slots=_SLOTS), figure.subplots())
    return "The network of scenarios 1 and 2, under adaptive-sa"


def _pair(figure: Figure, scenario: netsim.Scenario, limit: float) -> str:
    policy = scenario.policy
    early = netsim.run(scenario, rate=_rounded(limit)[0], slots=_SLOTS)
    slots = _LONG_SLOTS if policy == "best-response" or analysis.stability(early).growth > 0.05 else _SLOTS
    for column, rate, side in zip(figure.subplots(3, 2).T, _rounded(limit), ("below", "above"), strict=True):
        trace = netsim.run(scenario, rate=rate, slots=slots)
        analysis.plot_backlogs(trace, column[0]).set_title(f"{rate:g} packets a slot, {side} the limit")
        analysis.plot_powers(trace, column[1], top=9)
        analysis.plot_throughput(trace, column[2])
    return f"Scenario {name_of(scenario)[-1]}: {policy}"


def _switching(figure: Figure, scenario: netsim.Scenario) -> str:
    figure.set_size_inches(11, 6)
    trace, axes = netsim.run(scenario), figure.subplot_mosaic("bp;tp")
    analysis.plot_backlogs(trace, axes["b"])
    analysis.plot_throughput(trace, axes["t"])
    analysis.plot_powers(trace, axes["p"])
    return "Scenario 1: adaptive-sa, as nodes 1 and 3 swap 3 and 6 packets a slot at slot 50"


def _isb(figure: Figure, scenario: netsim.Scenario, near_limit: float) -> tuple[str, pd.DataFrame]:
    tables = []
    for ax, rate in zip(figure.subplots(1, 2), (_WELL_WITHIN, near_limit), strict=True):
        tables.append(table := pd.DataFrame(_same_problems(scenario, rate)).assign(rate=rate))
        style.axes(ax, "Slot", "Objective (packets × packets/slot)")  # noqa: RUF001
        for index, (column, label, marker) in enumerate(
            (("isb_dual", "ISB, dual estimate", "o"), ("batch_sa", "batch S.A.", "x"))
        ):
            ax.plot(
                table["slot"], table[column], marker, color=style.COLORS[index], ms=4, mfc="none", label=label
            )
        ax.plot(table["slot"], table["optimum"], "_", color="black", ms=5, label="optimum")
        ax.set_title(f"{rate:g} packets a slot: ISB below S.A. in {dual_shortfall(table):.0%} of slots")
        style.legend(ax)
    return "Scenario 1: batch S.A. drives the network, and ISB solves the same problems", pd.concat(tables)


def dual_shortfall(table: pd.DataFrame, by: float = 1e-6) -> float:
    """The share of slots in which ISB's dual estimate is below S.A.'s objective by more than this share."""
    return float(np.mean(table["isb_dual"] < table["batch_sa"] * (1 - by)))


def _same_problems(scenario: netsim.Scenario, rate: float) -> Iterator[dict[str, float]]:
    simulation = netsim.Simulation(scenario, rate=rate)
    isb, sa, optimal = (plugins.create("policy", name, {}) for name in ("isb", "batch-sa", "optimal"))
    for _ in range(_SLOTS):
        problem = simulation.problem
        if problem.weight.any():
            answer = isb.allocate(problem)
            yield {
                "slot": problem.slot,
                "batch_sa": problem.objective(sa.allocate(problem).power_w),
                "isb": problem.objective(answer.power_w),
                "isb_dual": answer.info["dual_estimate"],
                "optimum": problem.objective(optimal.allocate(problem).power_w),
            }
        simulation.step()
