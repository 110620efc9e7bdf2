"""Packets mode: its speed and memory against the release, and against fluid queues."""

import json
from collections.abc import Iterator
from statistics import median
from time import process_time
from typing import Any

import numpy as np

import netsim
from benchmarks.common import Row, row
from benchmarks.side_by_side import RELEASE, TREE, compare, exported, python

# A whole run with its tables made, and a digest of every packet's fate.
_RUN = """
import hashlib, netsim
scenario = netsim.Scenario(**given["keys"])
netsim.run(scenario, slots=20)

def work():
    trace = netsim.run(scenario)
    if given["digest"]:
        columns = ["packet", "flow", "source", "created_slot", "delivered_slot", "dropped_slot", "hops"]
        return hashlib.sha256(trace.packets[columns].to_csv().encode()).hexdigest()
"""
# The bytes that a run gains for each packet that it queues, beyond what the same run gains with no traffic.
_MEMORY = """
import gc, json, sys, tracemalloc, netsim
scenario = netsim.Scenario(**json.loads(sys.argv[1]))

def held(rate):
    netsim.run(scenario, slots=200, rate=rate)
    tracemalloc.start()
    simulation = netsim.Simulation(scenario, rate=rate)
    simulation.run()
    gc.collect()
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return size, simulation.queues.sum()

(busy, packets), (idle, _) = held(scenario.total_rate), held(0)
print((busy - idle) / packets)
"""


def rows() -> Iterator[Row]:
    heavy = _heavy_load()
    yield compare(_RUN, {"keys": heavy, "digest": False}, turns=7).row(
        f"100 nodes, 40 flows, {heavy['slots']} slots: times as fast as {RELEASE}", least=2
    )
    packets, fluid = netsim.Scenario(**heavy), netsim.Scenario(**heavy | {"queues": "fluid"})
    yield _ratio("the same: times fluid queues", packets, fluid)
    fates = compare(_RUN, {"keys": heavy | {"slots": 200}, "digest": True}, turns=1)
    yield row(f"the same: fates that differ from {RELEASE}", fates.our_results != fates.their_results, most=0)

    long, short = (netsim.Scenario(**_overload(slots, deadline_slots=slots // 2)) for slots in (10_000, 1000))
    yield _ratio("an overloaded link, ten times the slots and the deadline: times", long, short, most=12)
    for deadline in (None, 10_000):  # fifty sources of single packets, which take the most memory
        link = _overload(500, rate=1, deadline_slots=deadline)
        keys = json.dumps(link | {"flows": link["flows"] * 50, "record": "summary"})
        ours, theirs = (float(python(tree, _MEMORY, keys).stdout) for tree in (TREE, exported()))
        what = f"a queued packet's memory, {'with' if deadline else 'without'} a deadline: times {RELEASE}"
        yield row(what, ours / theirs, f"{ours:.0f} bytes against {theirs:.0f}", most=0.5)


def _heavy_load() -> dict[str, Any]:
    rng = np.random.default_rng(0)
    pairs = [(rng.choice(100, 2, replace=False) + 1).tolist() for _ in range(40)]
    return {
        "network": {
            "random": {"nodes": 100, "side_m": 300, "seed": 1},
            "range_m": 60,
            "interference": "node",
        },
        "flows": [{"source": a, "destination": b, "rate": 4, "arrivals": "poisson"} for a, b in pairs],
        "policy": "greedy",
        "weights": "shortest-path",
        "queues": "packets",
        "record": "full",
        "slots": 500,
    }


def _overload(slots: int, rate: float = 4, **flow: Any) -> dict[str, Any]:
    """One link that carries a tenth of its traffic."""
    return {
        "network": {"link_rates": [[1, 2, rate / 10]], "interference": "node"},
        "flows": [{"source": 1, "destination": 2, "rate": rate, **flow}],
        "policy": "greedy",
        "queues": "packets",
        "slots": slots,
    }


def _ratio(what: str, first: netsim.Scenario, second: netsim.Scenario, most: float | None = None) -> Row:
    """The CPU time of one run over that of another. They take turns, so that a busy spell meets both."""

    def seconds(scenario: netsim.Scenario) -> float:
        netsim.run(scenario, slots=20)
        started = process_time()
        netsim.run(scenario)
        return process_time() - started

    turns = [(seconds(first), seconds(second)) for _ in range(3)]
    detail = " s against ".join(f"{median(side):.3g}" for side in zip(*turns, strict=True))
    return row(what, median(a / b for a, b in turns), detail, most=most)
