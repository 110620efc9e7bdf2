"""A copy of a run goes on exactly as the original does, and neither disturbs the other."""

import copy
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest

import netsim
from netsim import plugins
from support import Capped, chain

FLOWS = [
    {"source": 1, "destination": 4, "rate": 1.3, "arrivals": "poisson"},
    {"source": 3, "destination": 1, "rate": [[0, 0.6], [9, 1.2]], "arrivals": "bursty", "off_slots": 4},
    {"source": 2, "destination": 4, "rate": 0.7},
]
GRAPH = {"network.interference": "node"}
CHANNEL_OPTIONS = {
    "gauss-markov": {"correlation": 0.9},
    "jakes": {"doppler_hz": 20},
    "on-off": {"on_slots": 5, "off_slots": 2},
    "rayleigh": {"coherence_slots": 5},
}


def square(keys=()):
    network = {"positions": [[0, 0], [40, 25], [35, -30], [80, 5]]}
    return netsim.Scenario(network=network, flows=FLOWS, policy=Capped, slots=16, slot_s=0.01).replace(
        dict(keys)
    )


def pickled(simulation):
    return pickle.loads(pickle.dumps(simulation))


@pytest.fixture
def copies_agree(assert_same):
    """Copy a run at its start, in its middle, and after its next problem is posed. The original runs last."""

    def check(scenario):
        original = netsim.Simulation(scenario)
        copies = [pickled(original)]
        original.step(7)
        copies += [copy.deepcopy(original), pickled(original)]
        original.step(1)
        assert original.problem.slot == 8
        copies += [copy.copy(original), pickled(copy.deepcopy(original))]
        traces = [simulation.run() for simulation in (*copies, original)]
        expected = netsim.run(scenario)
        assert expected.summary()["delivered"] > 0
        for trace in traces:
            assert_same(trace, expected)
            for key in ("totals", "warnings", "memory_slots"):
                assert trace.meta[key] == expected.meta[key]

    return check


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"queues": "packets", "service": "lifo", "buffer": 4, "drop": "oldest", "flows.0.deadline_slots": 4},
        {"queues": "packets", "admission": {"v": 3}, "link_sharing": True, "record": "summary"},
        {"solve_every": 3, "network.delivery_ratio": 0.7, "flows.0.destination": [3, 4], "flows.2.name": "b"},
        {"channel": {"model": "rician"}, "csi_delay_slots": 3, "margin_db": 2, "network.bands": 2},
        {"network.waypoint": {"speed_mps": 900}, "network.antenna": {"beamwidth_deg": 40}},
        {"failures": [{"node": 2, "from_slot": 5, "to_slot": 11, "drop": True}]},
        {"network.mean_node_power_w": 1.9, "network.rate_table": [[3, 1], [15, 2.5]]},
    ],
    ids=lambda keys: "+".join(keys) or "plain",
)
def test_under_each_part_of_the_engine(copies_agree, keys):
    copies_agree(square(keys))


@pytest.mark.parametrize("model", plugins.names("channel model"))
def test_under_each_channel_model(copies_agree, model):
    copies_agree(square({"channel": {"model": model, **CHANNEL_OPTIONS.get(model, {})}}))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{}, {"channel": {"model": "rician"}, "network.bands": 2}], ids=["fixed", "bands"]
)
@pytest.mark.parametrize("policy", plugins.names("policy"))
def test_under_each_policy(copies_agree, policy, keys):
    found = plugins.resolve("policy", policy)
    keys = {key: value for key, value in keys.items() if key not in found.refuses}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", netsim.NetsimWarning)  # the traces' own warnings are compared
        copies_agree(square({"policy": policy} | keys | (GRAPH if found.needs else {})))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"policy": "portfolio"}, {"policy": "greedy"} | GRAPH], ids=["sinr", "graph"]
)
@pytest.mark.parametrize("rule", plugins.names("weight rule"))
def test_under_each_weight_rule(copies_agree, rule, keys):
    failure = {"link": [1, 4], "from_slot": 11}  # so that a copy has to plan again
    copies_agree(square({"weights": rule, "queues": "packets", "failures": [failure]} | keys))


def test_a_copy_adds_up_what_lands_at_a_node_in_the_same_order(answering, assert_same):
    """Another order of the nodes' processes would change the last digits of the backlogs."""
    gambling = answering(lambda problem: 1.0 * (problem.rng.random(len(problem.tx)) < 0.15))
    flows = [{"source": 1, "destination": 12, "rate": 20}]
    scenario = netsim.Scenario(network={"random": {"nodes": 12}}, flows=flows, policy=gambling, slots=40)
    simulation = netsim.Simulation(scenario)
    for _ in range(40):
        simulation = copy.deepcopy(copy.deepcopy(simulation))
        simulation.step()
    assert_same(simulation.trace(), netsim.run(scenario))


def test_a_copy_is_as_read_only_as_the_original():
    simulation = netsim.Simulation(square({"channel": {"model": "rayleigh"}}))
    simulation.step(3)
    assert simulation.problem.slot == 3
    for twin in copy.deepcopy(simulation), pickled(simulation):
        problem = twin.problem
        arrays = twin.queues, twin.network.tx, problem.weight, problem.gain, problem.power_price
        assert not any(array.flags.writeable for array in arrays)


def test_what_holds_a_simulation_is_copied_with_it():
    simulation = netsim.Simulation(chain())
    for copier in copy.deepcopy, pickled:
        twin, policy = copier([simulation, simulation.policy])
        policy.rate = 0.5
        assert (twin.run().summary()["delivered"], simulation.policy.rate) == (49.5, 4)


def test_a_run_that_streams_to_a_folder_refuses(tmp_path):
    simulation = netsim.Simulation(chain(), out=tmp_path)
    for copier in copy.deepcopy, copy.copy, pickle.dumps:
        with pytest.raises(netsim.InputError, match=r"streams its trace to .* the same files"):
            copier(simulation)
    assert simulation.run().meta["status"] == "complete"


def test_a_run_cannot_be_copied_from_within_a_slot(answering):
    simulation = netsim.Simulation(chain(), answering(lambda problem: copy.deepcopy(simulation)))
    with pytest.raises(RuntimeError, match="only between slots"):
        simulation.step()


SOURCE = """import netsim

class Mine(netsim.Policy):
    calls = 0
    def allocate(self, problem):
        self.calls += 1
        return netsim.Allocation(problem.max_power_w * problem.rng.random() / self.calls)

def scaled(queues, network, by):
    return by * netsim.differential_backlog(queues, network)

class Noisy(netsim.Channel):
    def gain(self, network, slot, rng):
        return network.gain * rng.random()

class Uniform(netsim.Arrivals):
    def draw(self, mean, slot, rng):
        return 2 * mean * rng.random()
"""
IN_FILES = {
    "policy": "code/a.py:Mine",
    "weights": "code/b.py:scaled",
    "weight_options": {"by": 2},
    "channel": {"model": "code/c.py:Noisy"},
    "flows.0.arrivals": "code/d.py:Uniform",
}


def test_plug_ins_from_files_go_on_in_another_process(folder, assert_same):
    for name in "abcd":
        folder(f"code/{name}.py", SOURCE)
    simulation = netsim.Simulation(chain(30.0, slots=12).replace(IN_FILES))
    simulation.step(5)
    with folder("saved.pickle", "").open("wb") as file:
        pickle.dump(simulation, file)
    resume = "import pickle; pickle.load(open('../saved.pickle', 'rb')).run().save('resumed')"
    subprocess.run([sys.executable, "-P", "-c", resume], cwd=folder("elsewhere/x", "").parent, check=True)
    assert_same(netsim.load_trace("elsewhere/resumed"), simulation.run())


def test_a_plug_ins_file_that_changed_after_pickling_is_named(folder, monkeypatch):
    folder("code/a.py", SOURCE)
    simulation = netsim.Simulation(chain(), "code/a.py:Mine")
    saved = pickle.dumps(simulation)
    folder("code/a.py", SOURCE.replace("problem.rng.random() / self.calls", "0.25"))
    monkeypatch.delitem(sys.modules, type(simulation.policy).__module__)  # as in a new process
    with pytest.warns(netsim.NetsimWarning, match=r"a\.py has changed"):
        resumed = pickle.loads(saved)
    assert np.all(resumed.run().links["power_w"] == 1.25)
