"""The compiled solvers against CVXPY, and against each other."""

from collections.abc import Iterator
from time import process_time
from unittest.mock import patch

import numpy as np

import netsim
import scenarios
from benchmarks.common import Row, Timed, layout, problems, race, row, timed, versus
from benchmarks.expert import with_node_totals
from policies.convex import SOLVERS

_WARM, _WITH_CVXPY = 10, 8  # problems of each layout
_SEEDS = range(101, 106)
_PRICES = 1.0, 100.0, 1e4  # from one that changes little to one that silences most links


def rows() -> Iterator[Row]:
    baselines = {}
    for kind, least, least_of_expert in ("high-sinr", 500, 150), ("sa", 1000, None):
        timings = [_with_cvxpy(kind, seed) for seed in _SEEDS]
        ours, stated, expert = baselines[kind] = [
            Timed(*np.mean(column, axis=0)) for column in zip(*timings, strict=True)
        ]
        for name, column, mean, target in (
            ("CVXPY", 1, stated, least),
            ("expert's", 2, expert, least_of_expert),
        ):
            ratios = [timing[column].seconds / timing[0].seconds for timing in timings]
            detail = (
                f"worst of {len(ratios)} layouts; median {np.median(ratios):.0f}, best {max(ratios):.0f}; "
            )
            what = f"adaptive-{kind}, 12 nodes: times as fast as {name}"
            yield row(what, min(ratios), detail + versus(ours, mean), least=target)
    yield from against_each_other()
    yield from _sizes(*baselines["high-sinr"][1:])


def against_each_other() -> Iterator[Row]:
    for kind in "high-sinr", "sa":
        posed = problems(scenarios.load("paper-3"), f"adaptive-{kind}", 200, skip=50)
        for solver in ("auto", "newton", "fixed-point", "quasi-newton"):
            ours, twin = race(f"adaptive-{kind}", f"batch-{kind}", posed, _WARM, solver=solver)
            what = f"adaptive-{kind}, paper-3: times as fast as batch, {solver}"
            yield row(what, twin.seconds / ours.seconds, versus(ours, twin), least=1)
    for policy in "batch-high-sinr", "adaptive-high-sinr", "batch-sa", "adaptive-sa":
        sets = [[problem.replace(power_price=price) for problem in posed] for price in (0.0, *_PRICES)]
        turns = [[timed(policy, one, _WARM, 1).seconds for one in sets] for _ in range(20)]
        free_s, *priced_s = np.min(turns, axis=0)
        yield row(
            f"{policy}, paper-3: time at the worst of three prices, against none",
            max(priced_s) / free_s,
            most=1.5,
        )


def _sizes(stated: Timed, expert: Timed) -> Iterator[Row]:
    slot_s = _whole_slot(layout(100, 1000, rate=5), skip=200, slots=50)
    what, detail = "a slot at 100 nodes, in 12-node", f"{1e3 * slot_s:.3g} ms, engine included"
    yield row(f"{what} CVXPY solves", slot_s / stated.seconds, detail, most=0.1)
    yield row(f"{what} expert's solves", slot_s / expert.seconds)

    small, large = (_whole_slot(_converging(nodes), skip=50, slots=20) for nodes in (30, 300))
    detail = f"{1e3 * large:.3g} ms against {1e3 * small:.3g}"
    yield row("adaptive-sa, 300 nodes against 30", large / small, detail, most=200)

    for nodes in (6, 12, 20, 30, 50):
        posed = problems(layout(nodes, 100 * np.sqrt(nodes), rate=8), "adaptive-sa", 12, skip=100)
        for policy in ("best-response", "isb"):
            found = timed(policy, posed, warm=2, repeats=2)
            yield row(f"{policy}, {nodes} nodes: ms", 1e3 * found.seconds, f"objective {found.objective:.5g}")


def _with_cvxpy(kind: str, seed: int) -> tuple[Timed, Timed, Timed]:
    """The adaptive policy; then its batch twin in CVXPY, as the paper states it and as an expert would."""
    posed = problems(layout(12, 100, seed=seed, rate=12), f"adaptive-{kind}", _WARM + _WITH_CVXPY, skip=50)
    netsim.solve(posed[0].replace(weight=posed[0].tx == 0), "batch-sa", options={"solver": "cvxpy"})  # loads
    turns = []
    for _ in range(2):
        ours = timed(f"adaptive-{kind}", posed, _WARM, repeats=10)
        stated = timed(f"batch-{kind}", posed[_WARM:], repeats=1, solver="cvxpy")
        with patch.dict(SOLVERS, cvxpy=with_node_totals):
            turns.append((ours, stated, timed(f"batch-{kind}", posed[_WARM:], repeats=1, solver="cvxpy")))
    ours, stated, expert = map(min, zip(*turns, strict=True))
    return ours, stated, expert


def _converging(nodes: int) -> netsim.Scenario:
    """Every node sends to the last. Poisson arrivals keep the backlogs apart, and so the links active."""
    flows = [
        {"source": node, "destination": nodes, "rate": 0.3, "arrivals": "poisson"} for node in range(1, nodes)
    ]
    return layout(nodes, 100 * np.sqrt(nodes)).replace(flows=flows)


def _whole_slot(scenario: netsim.Scenario, skip: int, slots: int) -> float:
    simulation = netsim.Simulation(scenario, "adaptive-sa")
    simulation.step(skip)
    started = process_time()
    simulation.step(slots)
    return (process_time() - started) / slots
