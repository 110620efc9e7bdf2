"""The planned rule under `portfolio`. It was tuned on real positions, and on seeds 1, 12 and 21 to 24."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import analysis
import netsim
from analysis.bounds.bracket import planned_rate
from benchmarks.common import Row, data, row
from benchmarks.side_by_side import TREE, exported, python

BEFORE_PLANNING = "a575d7d"  # the last release without planned routes
DELAYS = {0.9: 25, 0.7: 8, 0.3: 3}  # the most slots a hop, at each share of `lower`
LOWER_S = 20  # for `capacity`, whose `lower` has settled long before
INTEL_FLOWS = (16, 42), (24, 50), (3, 33), (12, 30), (45, 20)

SLOT = """
import json, sys, time, netsim
keys, skipped, counted = json.loads(sys.argv[1]), 150, 150
planned = {"weights": "planned"} if hasattr(netsim, "WeightRule") else {}
simulation = netsim.Simulation(netsim.Scenario(**keys | planned), "portfolio")
simulation.step(skipped)
began = time.process_time()
simulation.step(counted)
print((time.process_time() - began) / counted)
"""
# Both print the CPU seconds that planning takes once the kernels are loaded, and the rate that it reached.
PLAN = """
import json, sys, time, netsim, scenarios
from analysis.bounds.bracket import planned_rate
planned_rate(scenarios.load("paper-1"))
began, rate = time.process_time(), planned_rate(netsim.Scenario(**json.loads(sys.argv[1])))
print(time.process_time() - began, rate)
"""
RELEASED_PLAN = """
import json, sys, time, analysis, netsim, scenarios
from analysis.bounds import bracket, master
analysis.capacity(scenarios.load("paper-1"), tolerance=0.5)
setup = bracket.build(netsim.Scenario(**json.loads(sys.argv[1])))
began, program = time.process_time(), master.Master(setup.network, bracket._demand(setup, 1)[0])
solve = program.solve
program.solve = lambda deadline: solve(deadline) and program.rate < 2.6
bracket.settle(program, time.monotonic() + 3600)
print(time.process_time() - began, program.rate)
"""
LARGE = """
from benchmarks.common import peak_mb
from benchmarks.planned import carried, mesh, lower
scenario = mesh(100, 20, 1, seed=11)
print(*carried(scenario, 0.85 * lower(scenario, 120)), peak_mb())
"""


def with_flows(network: dict[str, object], ends: object) -> dict[str, object]:
    """A scenario's keys, with equal Poisson flows between these pairs of nodes."""
    flows = [
        {"source": source, "destination": sink, "rate": 0.37, "arrivals": "poisson"}
        for source, sink in np.asarray(ends).tolist()
    ]
    return {"network": network, "flows": flows, "slots": 8000, "record": "summary"}


def mesh(nodes: int, flows: int, spreading_gain: float, seed: int, side_m: float = 0) -> netsim.Scenario:
    """Flows between distinct nodes, which are uniform in a square of side 300 √nodes metres by default."""
    layout = {"nodes": nodes, "side_m": side_m or 300 * nodes**0.5, "seed": seed}
    ends = np.random.default_rng(seed).permutation(nodes)[: 2 * flows].reshape(flows, 2) + 1
    network = {"random": layout, "spreading_gain": spreading_gain, "max_node_power_w": 5}
    return netsim.Scenario(**with_flows(network, ends))


def indoors(positions: object, ends: object, noise_w: float = 1e-8) -> dict[str, object]:
    radio = {"spreading_gain": 1, "noise_w": noise_w, "max_node_power_w": 1e-3}
    return with_flows({"positions": positions, **radio}, ends)


def lower(scenario: netsim.Scenario, time_limit_s: float = LOWER_S) -> float:
    """`capacity`'s, or the rule's own plan's if a busy machine left that higher."""
    return max(analysis.capacity(scenario, time_limit_s=time_limit_s).lower, planned_rate(scenario))


def carried(scenario: netsim.Scenario, rate: float, slots: int = 8000) -> tuple[float, float]:
    """Over the second half: the backlog's slope in per cent of the arrivals, and the delay a hop."""
    trace = netsim.run(scenario.replace(weights="planned"), "portfolio", rate=rate, slots=slots)
    late = trace.slots[slots // 2 :]
    growth, delay = np.polyfit(late["slot"], late["backlog"], 1)[0], late["backlog"].mean()
    return 100 * growth / rate, delay / rate / trace.meta["weight_rule"]["hops"]


def load_rows(name: str, scenario: netsim.Scenario) -> Iterator[Row]:
    most = lower(scenario)
    for load, slots_a_hop in DELAYS.items():
        growth, delay = carried(scenario, load * most)
        yield row(f"{name}, {load:.0%}: growth, %", growth, f"lower {most:.4g}", most=1)
        yield row(f"{name}, {load:.0%}: slots a hop", delay, most=slots_a_hop)


def change_rows(scenario: netsim.Scenario, at: int = 1000) -> Iterator[Row]:
    """At half of capacity the busiest relay fails, or every flow swaps its ends."""
    scenario = scenario.with_rate(planned_rate(scenario) / 2).replace(weights="planned", slots=at + 2000)
    flows = [
        flow.model_dump(include={"source", "destination", "rate", "arrivals"}) for flow in scenario.flows
    ]
    relayed: dict[str, float] = {}
    for tx, _, _, share in netsim.run(scenario, "portfolio", slots=1).meta["weight_rule"]["routes"]:
        relayed[tx] = relayed.get(tx, 0.0) + share
    ends = {str(flow[end]) for flow in flows for end in ("source", "destination")}
    relay = max(sorted(relayed.keys() - ends), key=relayed.__getitem__)
    swapped = [flow | {"rate": [[0, flow["rate"]], [at, 0]]} for flow in flows] + [
        flow
        | {"source": flow["destination"], "destination": flow["source"], "rate": [[0, 0], [at, flow["rate"]]]}
        for flow in flows
    ]
    for name, changed in (
        ("the busiest relay fails", scenario.replace(failures=[{"node": relay, "from_slot": at}])),
        ("the flows swap ends", scenario.replace(flows=swapped)),
    ):
        late = netsim.run(changed, "portfolio").slots[at + 500 :]
        growth = np.polyfit(late["slot"], late["backlog"], 1)[0] / late["arrived"].mean()
        yield row(f"{name}: delivered, %", 100 * late["delivered"].sum() / late["arrived"].sum(), least=95)
        yield row(f"{name}: growth, %", 100 * growth, most=1)


def speed_rows(intel: Path) -> Iterator[Row]:
    keys = json.dumps(indoors(str(intel), INTEL_FLOWS))
    trees = TREE, exported(BEFORE_PLANNING)
    turns = [[float(python(tree, SLOT, keys).stdout) for tree in trees] for _ in range(3)]
    ours, theirs = np.min(turns, axis=0)
    detail = f"{1e3 * ours:.3g} ms against {1e3 * theirs:.3g}"
    yield row(
        "Intel lab: a planned slot, times as fast as a released plain one", theirs / ours, detail, least=20
    )
    ours, rate = map(float, python(TREE, PLAN, keys).stdout.split())
    theirs, reached = map(float, python(exported(BEFORE_PLANNING), RELEASED_PLAN, keys).stdout.split())
    yield row("Intel lab: the plan's rate", rate, least=2.6)
    detail = f"{ours:.3g} s against {theirs:.3g} s to reach {reached:.3g}"
    yield row("Intel lab: planning, times as fast as released", theirs / ours, detail, least=5)


def rows() -> Iterator[Row]:
    """Random layouts, and changes to one."""
    yield from load_rows("40 nodes, 8 flows, gain 1", first := mesh(40, 8, 1, seed=11))
    yield from load_rows("36 nodes, 7 flows, gain 8", mesh(36, 7, 8, seed=12))
    yield from load_rows("52 nodes, 10 flows, gain 1", mesh(52, 10, 1, seed=31))
    yield from change_rows(first)


def real_rows() -> Iterator[Row]:
    """Real positions, which need NETSIM_DATA."""
    if (folder := data("networks")) is None:
        return
    yield from speed_rows(intel := folder / "intel_mote_locs.txt")
    yield from load_rows("Intel lab", netsim.Scenario(**indoors(str(intel), INTEL_FLOWS)))
    motes = np.loadtxt(folder / "iotlab_grenoble.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))[::5]
    ends = np.random.default_rng(11).permutation(len(motes))[:20].reshape(10, 2) + 1
    # Some are under 1 m apart. Twice the distance with a sixteenth of the noise gives the same SINRs.
    scenario = netsim.Scenario(**indoors((2 * motes).tolist(), ends, 1e-8 / 16))
    yield from load_rows("Grenoble, 50 nodes, 10 flows", scenario)


def size_rows() -> Iterator[Row]:
    """The smallest networks and the largest."""
    growth, delay, peak_mb = map(float, python(TREE, LARGE).stdout.split())
    yield row("100 nodes, 20 flows, 85%: growth, %", growth, f"{delay:.3g} slots a hop", most=1)
    yield row("100 nodes, 20 flows: peak memory, MB", peak_mb, most=1000)
    for gain, seed, flows in (1, 11, 1), (8, 12, 1), (1, 13, 3), (8, 14, 3):
        scenario = mesh(12, flows, gain, seed, side_m=2000)
        growth, delay = carried(scenario, 0.9 * lower(scenario, 10), 12_000)
        what = f"12 nodes, seed {seed}, {flows} flows, gain {gain}, 90%: growth, %"
        yield row(what, growth, f"{delay:.3g} slots a hop", most=0.5)
