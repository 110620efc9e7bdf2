"""The manual's table is true: what it lists refuses a key by name, and everything else is affected by it."""

import html
import re
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import analysis
import netsim
from analysis.runner.cases import Case, run_cases
from analysis.sweeps.table import measure
from key_samples import BASE, FULL_DUPLEX, SAMPLES, Multiplied, tables
from netsim import learning, plugins
from netsim.config.combinations import given_keys
from netsim.gym import AgentPolicy, PowerControlEnv
from netsim.multiagent import MultiAgentEnv, SharedPolicy

pytestmark = pytest.mark.slow
each_sample = pytest.mark.parametrize("sample", SAMPLES, ids=str)

MANUAL = (Path(__file__).resolve().parent.parent / "docs" / "scenarios.md").read_text(encoding="utf-8")
LINES = MANUAL.partition("## Honour or refuse")[2].partition("\n## ")[0].splitlines()
ROWS = [line.split("|")[1:5] for line in LINES if line.startswith("| `")]
# For each key, the cells that name the plug-ins that refuse it, the tools that do, and who needs it.
TABLE = {key: cells for keys, *cells in ROWS for key in re.findall("`(.+?)`", keys)}


def refuses(name, key):
    plug_ins, tools, _ = TABLE.get(key, [""] * 3)
    if "every policy but" in plug_ins and name in plugins.names("policy"):
        return f"`{name}`" not in plug_ins
    return f"`{name}`" in plug_ins + tools


def needs(name):
    return [sample for sample in SAMPLES if f"`{name}`" in TABLE[sample.key][2]]


@pytest.fixture(autouse=True)
def short_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("ignore", netsim.NetsimWarning)  # too short to keep a mean, or to judge


def test_the_table_has_every_key_that_is_sampled():
    assert set(TABLE) == {sample.key for sample in SAMPLES}


def check_plug_in(sample, slot, plugin):
    """`slot` is "policy" or "weights"."""
    needed = {other.key: other.value for other in needs(plugin)}
    scenario, without = sample.scenarios()
    if any(refuses(plugin, key) for key in given_keys(without) if key != sample.key):
        return  # the key needs another, whose own row of the table has the refusal
    if any(refuses(plugin, key) for key in (sample.key, *sample.also)):
        # A conflict graph refuses full duplex by the key `duplex`, which comes with the self-interference.
        with pytest.raises(netsim.InputError, match=sample.key.replace("self_interference_db", "duplex")):
            netsim.Simulation(scenario.replace(needed | {slot: plugin}))
    else:
        trace = netsim.run(scenario.replace(needed | {slot: plugin}))
        if sample.key in needed:
            with pytest.raises(netsim.InputError, match=f"'{plugin}' needs .*{sample.key}"):
                netsim.Simulation(without.replace({slot: plugin}))
        else:
            without = without.replace(needed | {slot: plugin})
        assert sample.effect(trace, netsim.run(without)), f"{plugin} ignores {sample}"


@each_sample
@pytest.mark.parametrize(("slot", "kind"), [("policy", "policy"), ("weights", "weight rule")])
def test_each_plug_in_refuses_the_key_or_shows_its_effect(sample, slot, kind):
    for name in plugins.names(kind):
        check_plug_in(sample, slot, name)


class Ignorant(netsim.Policy):
    """Solves each slot well, but as if power were free, with half duplex in band 0 and no antennas."""

    def __init__(self):
        self.inner = netsim.make_policy("portfolio")

    def allocate(self, problem):
        gain = problem.network.band_gain.copy()
        gain[:, *np.diag_indices(len(problem.noise_w))] = 1e6
        network = replace(problem.network, band_gain=gain, duplex="half", antenna=None)
        weight = problem.weight * (problem.band == 0)
        return self.inner.allocate(
            netsim.Problem(network, weight, problem.flow, problem.queues, 0, problem.rng)
        )


@pytest.mark.parametrize(
    "sample",
    [s for s in SAMPLES if re.search("power|network.bands|duplex|self_inter|antenna", s.key)],
    ids=str,
)
def test_a_policy_that_ignores_a_key_is_found_out(sample):
    with pytest.raises(AssertionError, match="ignores"):
        check_plug_in(sample, "policy", Ignorant)


# A tool that runs a scenario must give what a plain run gives. Each has a function for either way.


def half_power(observation):
    return np.full(len(observation["weight"] if isinstance(observation, dict) else observation), 0.5)


def in_gym(scenario):
    env = PowerControlEnv(scenario)
    observation = env.reset(seed=scenario.seed)[0]
    for _ in range(scenario.slots):
        observation = env.step(half_power(observation))[0]
    return tables(env.simulation.trace())


def in_multiagent(scenario):
    env = MultiAgentEnv(scenario)
    observations = env.reset(seed=scenario.seed)[0]
    while env.agents:
        observations = env.step({agent: half_power(seen) for agent, seen in observations.items()})[0]
    return tables(env.simulation.trace())


class Stop(Exception):
    pass


def first_problems(tool, scenario):
    """What the policy is shown in the first run of 60 slots that a tool makes. The tool is then stopped."""

    class Watched(plugins.resolve("policy", scenario.policy)):
        shown = ()

        def allocate(self, problem):
            self.shown += (
                np.r_[problem.weight, problem.queues.ravel(), problem.power_price].round(6).tolist(),
            )
            if problem.slot == 60:
                raise Stop(self.shown)
            return super().allocate(problem)

    with pytest.raises(Stop) as stopped:
        tool(scenario, Watched)
    return stopped.value.args[0]


def objectives(objective, scenario):
    """Of each of a run's first slots, at the powers that its policy chose."""
    simulation, found = netsim.Simulation(scenario), []
    for _ in range(30):
        problem = simulation.problem
        simulation.step()
        found.append(float(f"{objective(problem, simulation.last.power_w):.6g}"))
    return found


def batched_objective(problem, power_w):
    return learning.objective(learning.batch([problem]), power_w[None])[0]


TOOLS = {
    "compare": (lambda s: tables(analysis.compare(s, [s.policy])[0]), lambda s: tables(netsim.run(s))),
    "max-rate": (partial(first_problems, analysis.max_stable_rate), partial(first_problems, netsim.run)),
    "gym": (in_gym, lambda s: tables(netsim.run(s, AgentPolicy(half_power)))),
    "multiagent": (in_multiagent, lambda s: tables(netsim.run(s, SharedPolicy(half_power)))),
    "learning": (partial(objectives, batched_objective), partial(objectives, netsim.Problem.objective)),
}
# The keys that only choose among a queue's packets, and so change no backlog, weight or rate.
WHICH_PACKETS = ("service", "drop")


def check_tool(sample, name, through_tool, directly):
    scenario, without = sample.scenarios()
    if refuses(name, sample.key):
        with pytest.raises(netsim.InputError, match=f"does not honour {sample.key}"):
            through_tool(scenario)
    else:
        found = through_tool(scenario)
        assert found == directly(scenario), f"{name} ignores {sample}"
        if not (sample.key in WHICH_PACKETS and name in ("max-rate", "learning")):
            assert found != directly(without), f"{sample} cannot show whether {name} ignores it"


@each_sample
@pytest.mark.parametrize("tool", TOOLS)
def test_each_tool_refuses_the_key_or_gives_what_a_run_with_it_gives(tool, sample):
    check_tool(sample, tool, *TOOLS[tool])


def test_a_tool_that_drops_a_key_is_found_out():
    sample = next(sample for sample in SAMPLES if sample.key == "margin_db")
    for name, (through_tool, directly) in TOOLS.items():
        with pytest.raises(AssertionError, match=f"^{name} ignores"):
            check_tool(sample, name, lambda s, tool=through_tool: tool(s.replace(margin_db=None)), directly)


@each_sample
def test_capacity_refuses_the_key_or_moves_as_it_must(sample):
    scenario, without = sample.scenarios()
    if refused := [key for key in given_keys(scenario) if refuses("capacity", key)]:
        with pytest.raises(netsim.InputError, match=f"does not honour {refused[0]}"):
            analysis.capacity(scenario)
        return
    found, before = analysis.capacity(scenario), analysis.capacity(without)
    assert np.sign(round(found.lower / before.lower - 1, 2)) == sample.capacity
    assert found.lower <= found.upper


def test_a_sweeps_workers_give_what_a_run_with_each_key_gives():
    def results(scenario):
        row = measure(scenario.total_rate, scenario.seed, None, scenario)
        return {"results": repr({column: row[column] for column in row if column != "solve_s"})}

    pairs = [sample.scenarios() for sample in SAMPLES]
    rows = run_cases([Case({}, scenario, results) for scenario, _ in pairs], jobs=1)
    for sample, (scenario, without), found in zip(SAMPLES, pairs, rows["results"], strict=True):
        assert not refuses("sweep", sample.key)
        assert found == results(scenario)["results"] != results(without)["results"], str(sample)


# Between them, these have every key of the table.
_SHARED = {
    "power_price": 1.0,
    "channel": {"model": "on-off", "on_slots": 9, "off_slots": 1},
    "failures": [{"node": 2, "from_slot": 9, "to_slot": 19}],
    "queues": "packets",
    "service": "lifo",
    "buffer": 500,
    "drop": "oldest",
    "link_sharing": True,
    "csi_delay_slots": 2,
    "margin_db": 3,
    "admission": {"v": 500},
    "flows.0.deadline_slots": 30,
    "flows.0.destination": [2, 3],
    "flows.0.traffic": np.full(80, 9.0),
    "flows.1.arrivals": Multiplied,
    "flows.1.arrival_options": {"factor": 3},
    "network.bands": 2,
    "network.one_band_per_link": True,
    "network.max_sinr_db": 35,
    "network.delivery_ratio": 0.9,
}
MIXES = {
    "sinr": _SHARED | FULL_DUPLEX | {
        "policy": "portfolio",
        "network.mean_node_power_w": 1,
        "network.waypoint": {"speed_mps": 0.1},
        "network.path_loss": "log-distance",
        "network.reference_loss_db": 3,
        "network.bandwidth_hz": 1e5,
        "network.packet_bytes": 125,
        "network.antenna": {"beamwidth_deg": 30},
    },
    "conflict graph": _SHARED | {
        "policy": "greedy",
        "network.interference": "node",
        "network.duplex": "per-band",
        "network.gains": np.full((2, 3, 3), 1e-8) * (1 - np.eye(3)),
        "network.rate_table": [[10, 3], [30, 8]],
    },
}  # fmt: skip


def test_the_mixes_have_every_key():
    assert set(TABLE) <= {key for mix in MIXES.values() for key in given_keys(BASE.replace(mix))}


@pytest.mark.parametrize("mix", MIXES)
def test_whole_tools_take_all_the_keys_at_once(mix):
    scenario = BASE.replace(MIXES[mix])
    trace = netsim.run(scenario)
    summary, row = trace.summary(), analysis.sweep(scenario, jobs=1).iloc[0]
    assert summary["delivered"] > 0
    assert all(row[total] == summary[total] for total in ("arrived", "delivered", "dropped", "refused"))

    analysis.write_report(trace, "report.html")
    page = html.unescape(Path("report.html").read_text(encoding="utf-8"))
    assert f">{summary['delivered']:,.0f}<" in page
    assert all(f'"{key.rpartition(".")[2]}":' in page for key in given_keys(scenario))

    allowed = scenario.replace({"admission": None, "flows.0.deadline_slots": None})
    assert first_problems(analysis.max_stable_rate, allowed) == first_problems(netsim.run, allowed)
