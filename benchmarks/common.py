"""Layouts, problems from real runs, timers and table rows."""

import os
import resource
import sys
from collections.abc import Sequence
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

import numpy as np

import netsim
from netsim import plugins

Row = dict[str, Any]


class Timed(NamedTuple):
    seconds: float  # a problem
    objective: float  # the mean


def layout(
    nodes: int, side_m: float, spreading_gain: float = 128, seed: int = 1, rate: float = 1
) -> netsim.Scenario:
    """One flow from the leftmost to the rightmost of nodes in a square."""
    network = {"random": {"nodes": nodes, "side_m": side_m, "seed": seed}, "spreading_gain": spreading_gain}
    flows = [{"source": "leftmost", "destination": "rightmost", "rate": rate}]
    return netsim.Scenario(network=network, flows=flows, record="summary")


def problems(scenario: netsim.Scenario, policy: str, count: int, skip: int) -> list[netsim.Problem]:
    simulation, found = netsim.Simulation(scenario, policy), []
    simulation.step(skip)
    for _ in range(count):
        found.append(simulation.problem)
        simulation.step()
    return found


def timed(
    policy: str, posed: Sequence[netsim.Problem], warm: int = 0, repeats: int = 5, **options: Any
) -> Timed:
    """The quickest of several passes by a fresh policy. The first `warm` problems are not counted."""
    best = np.inf
    for _ in range(repeats):
        fresh = plugins.create("policy", policy, options)
        for problem in posed[:warm]:
            fresh.allocate(problem)
        started = process_time()
        answers = [fresh.allocate(problem) for problem in posed[warm:]]
        best = min(best, process_time() - started)
    values = [
        problem.objective(answer.power_w) for problem, answer in zip(posed[warm:], answers, strict=True)
    ]
    return Timed(best / len(answers), float(np.mean(values)))


def row(
    what: str, value: float, detail: str = "", *, least: float | None = None, most: float | None = None
) -> Row:
    target = f">= {least:g}" if least is not None else f"<= {most:g}" if most is not None else ""
    met = (least is None or value >= least) and (most is None or value <= most)
    verdict = "" if not target else "met" if met else "MISSED"
    return {"what": what, "measured": float(value), "target": target, "met": verdict, "detail": detail}


def versus(ours: Timed, baseline: Timed) -> str:
    return (
        f"{1e3 * ours.seconds:.3g} ms against {1e3 * baseline.seconds:.4g}; "
        f"objective {ours.objective:.6g} against {baseline.objective:.6g}"
    )


def data(name: str) -> Path | None:
    """A file or folder of the public data sets, if NETSIM_DATA names them."""
    return Path(os.environ["NETSIM_DATA"]).resolve() / name if "NETSIM_DATA" in os.environ else None


def race(
    ours: str, theirs: str, posed: Sequence[netsim.Problem], warm: int, **options: Any
) -> tuple[Timed, Timed]:
    """Two policies timed by turns, so that a busy spell of the machine meets both."""
    turns = [[timed(policy, posed, warm, 1, **options) for policy in (ours, theirs)] for _ in range(9)]
    return min(turn[0] for turn in turns), min(turn[1] for turn in turns)


def peak_mb() -> float:
    """This process's most resident memory. On Linux, `ru_maxrss` would start from its parent's."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1e3
