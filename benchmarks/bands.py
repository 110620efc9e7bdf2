"""What several bands and steered beams add to the time and the memory of a slot."""

import tracemalloc
from collections.abc import Iterator
from time import process_time

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

import netsim
from benchmarks.common import Row, layout, row
from netsim.toolkit import Floats, distances

_BANDS = 8
_SEEDS = 101, 102
_SKIP, _TURNS = 100, 10  # slots before the timing starts, and turns that each run is then given


def rows() -> Iterator[Row]:
    for duplex in "half", "per-band":
        times, memories = [], []
        for seed in _SEEDS:
            one = _crossing_flows(layout(30, 100 * np.sqrt(30), seed=seed), 3, rate=1.0)
            many = one.replace({"network.bands": _BANDS, "network.duplex": duplex})
            many = many.with_rate(_BANDS * one.total_rate)
            times.append(_slot_seconds(one, many, slots=5))
            memories.append((_peak_mb(one), _peak_mb(many)))
        what = f"adaptive-sa, 30 nodes, {_BANDS} bands, {duplex}"
        yield _worst(f"{what}: times one band's slot", 1e3 * np.array(times), "ms", most=16)
        yield _worst(f"{what}: times one band's memory", np.array(memories), "MB", most=16)

    times = []
    for seed in _SEEDS:
        plain = _crossing_flows(_with_links(layout(50, 1500, seed=seed), 300), 6, rate=0.3)
        plain = plain.replace(policy="portfolio", weights="planned")
        beams = plain.replace({"network.antenna": {"beamwidth_deg": 20}})
        times.append(_slot_seconds(plain, beams, slots=40))
    what = "a planned slot, 50 nodes, 300 links, with beams: times that without"
    yield _worst(what, 1e3 * np.array(times), "ms", most=10)


def _worst(what: str, pairs: Floats, unit: str, most: float) -> Row:
    """The highest ratio over the layouts. A row of `pairs` is a figure without the feature, and with it."""
    ratios = pairs[:, 1] / pairs[:, 0]
    without, with_it = pairs[ratios.argmax()]
    detail = (
        f"worst of {len(pairs)} layouts, best {ratios.min():.3g}; {with_it:.3g} {unit} against {without:.3g}"
    )
    return row(what, ratios.max(), detail, most=most)


def _crossing_flows(scenario: netsim.Scenario, count: int, rate: float) -> netsim.Scenario:
    """Flows of this rate between nodes 1 and 2, 3 and 4, and so on, which lie at random."""
    flows = [{"source": 2 * n + 1, "destination": 2 * n + 2, "rate": rate} for n in range(count)]
    return scenario.replace(flows=[flow | {"arrivals": "poisson"} for flow in flows])


def _with_links(scenario: netsim.Scenario, links: int) -> netsim.Scenario:
    """The scenario with only so many links: both ways along a spanning tree, and then the shortest."""
    positions = netsim.Simulation(scenario).network.positions
    assert positions is not None
    length_m = distances(positions)
    length_m[minimum_spanning_tree(length_m).nonzero()] = 0.0
    tx, rx = np.triu_indices(len(positions), 1)
    chosen = np.argsort(np.minimum(length_m, length_m.T)[tx, rx], kind="stable")[: links // 2]
    pairs = np.c_[tx[chosen], rx[chosen]] + 1
    return scenario.replace({"network.links": np.vstack([pairs, pairs[:, ::-1]]).tolist()})


def _slot_seconds(*scenarios: netsim.Scenario, slots: int) -> list[float]:
    """The mean CPU seconds of a slot of each. They take turns, so that a busy spell meets all."""
    simulations, seconds = [netsim.Simulation(scenario) for scenario in scenarios], np.zeros(len(scenarios))
    for simulation in simulations:
        simulation.step(_SKIP)
    for _ in range(_TURNS):
        for index, simulation in enumerate(simulations):
            started = process_time()
            simulation.step(slots)
            seconds[index] += process_time() - started
    return list(seconds / (_TURNS * slots))


def _peak_mb(scenario: netsim.Scenario) -> float:
    """The peak memory of building the scenario and running 20 slots, with the kernels' arrays."""
    tracemalloc.start()
    netsim.Simulation(scenario).step(20)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak_bytes / 1e6
