"""Agents at the nodes see only what is near them, and meet in the environment what they meet as a policy."""

import copy
import importlib
import pickle
import sys
import warnings

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import netsim
from netsim.multiagent import COLUMNS, MultiAgentEnv, SharedPolicy

SCENARIO = netsim.Scenario(
    network={"positions": [[0, 0], [30, 20], [50, -10], [90, 0]], "max_node_power_w": [1, 2, 3, 4]},
    flows=[
        {"source": 1, "destination": 4, "rate": 6.0, "arrivals": "poisson"},
        {"source": 2, "destination": 3, "rate": 4.0, "arrivals": "bursty"},
    ],
    channel={"model": "rayleigh"},
    slots=20,
    seed=3,
)
WEIGHT, INTERFERENCE_DB, SNR_DB = map(COLUMNS.index, ("weight", "interference_db", "snr_db"))


def agent(observation):
    """Its action depends on every number that it sees."""
    return np.sin(observation.astype(float).sum(axis=1))


def act(env, observations):
    return env.step({name: agent(observation) for name, observation in observations.items()})


def finish(env, observations):
    steps = []
    while env.agents:
        assert all(seen in env.observation_space(name) for name, seen in observations.items())
        observations, rewards, _, _, infos = act(env, observations)
        steps.append((rewards, sum(info["carried"].sum() for info in infos.values())))
    return steps


def test_pettingzoos_own_checkers_have_no_complaint():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(MultiAgentEnv(SCENARIO), num_cycles=30)
        parallel_seed_test(lambda: MultiAgentEnv(SCENARIO, neighbours=2, reward="own"))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"queues": "packets", "link_sharing": True, "network.delivery_ratio": 0.7},
        {"solve_every": 3, "csi_delay_slots": 1},
        {"network.interference": "node"},
        {"network.bands": 3, "network.one_band_per_link": True, "network.antenna": {"beamwidth_deg": 40}},
        {"flows.0.destination": [3, 4], "failures": [{"node": 2, "from_slot": 4, "to_slot": 9}]},
    ],
)
def test_an_episode_is_the_run_of_the_same_agent_as_a_policy(changes):
    scenario = SCENARIO.replace(changes)
    env = MultiAgentEnv(scenario)
    steps = finish(env, env.reset(seed=scenario.seed)[0])
    trace = netsim.run(scenario, SharedPolicy(agent))
    assert trace.links["carried"].sum() > 0 and env.simulation.trace().links.equals(trace.links)
    assert sum(rewards["2"] for rewards, _ in steps) == pytest.approx(trace.slots["delivered"].sum())
    assert sum(carried for _, carried in steps) == pytest.approx(trace.links["carried"].sum())


def test_a_nodes_own_reward_is_its_weight_times_what_it_carried():
    env = MultiAgentEnv(SCENARIO, reward="own")
    steps, links = finish(env, env.reset(seed=1)[0]), env.simulation.trace().links
    for node in env.possible_agents:
        own = links[links["tx"] == node]
        assert sum(rewards[node] for rewards, _ in steps) == pytest.approx(own["weight"] @ own["carried"])


def two_islands(far_rate, far_gain, leak):
    """Nodes 1 and 2, and nodes 3 and 4. Node 2 hears node 3 through `leak`."""
    gains = [[0, 1e-8, 0, 0], [1e-8, 0, 0, 0], [0, leak, 0, far_gain], [0, 0, far_gain, 0]]
    flows = [{"source": 1, "destination": 2, "rate": 12}, {"source": 3, "destination": 4, "rate": far_rate}]
    network = {"gains": gains, "links": [[1, 2], [3, 4]], "spreading_gain": 1}
    env = MultiAgentEnv(netsim.Scenario(network=network, flows=flows), neighbours=2)
    env.reset(seed=0)
    return np.array([env.step(dict.fromkeys(env.agents, (1, 1)))[0]["1"] for _ in range(5)])


def test_a_node_learns_of_distant_queues_and_gains_only_through_the_interference_on_its_links():
    alone = two_islands(far_rate=1, far_gain=1e-8, leak=0)
    assert np.array_equal(alone, two_islands(far_rate=50, far_gain=1e-11, leak=0))
    assert alone[-1, 0, SNR_DB] == pytest.approx(10 * np.log10(5e4)) and not alone[:, 1].any()

    disturbed = two_islands(far_rate=50, far_gain=1e-8, leak=2e-12)
    assert np.array_equal(disturbed[0], alone[0])
    assert disturbed[1:, 0, INTERFERENCE_DB] == pytest.approx(10 * np.log10(1 + 5 * 2e-12 / 1e-12))


def test_a_node_sees_its_best_links_first():
    env = MultiAgentEnv(SCENARIO, neighbours=2)
    observations, _ = env.reset(seed=0)
    for _ in range(6):
        observations = act(env, observations)[0]
    problem = env.simulation.problem
    for node, seen in enumerate(observations.values()):
        best = np.sort((problem.weight * problem.link_rates)[problem.tx == node])[::-1][:2]
        assert seen[:, WEIGHT] * seen[:, COLUMNS.index("rate_alone")] == pytest.approx(best, rel=1e-5)


def test_the_spaces_suit_any_network_and_each_episode_draws_a_layout_with_paths():
    network = {"random": {"nodes": 9, "side_m": 300}, "range_m": 130}
    env = MultiAgentEnv(
        netsim.Scenario(network=network, flows=[{"source": 1, "destination": 9, "rate": 1}], seed=2)
    )
    small = MultiAgentEnv(SCENARIO)
    assert env.observation_space("9") == small.observation_space("1")
    assert env.action_space("9") == small.action_space("1")
    env.reset(seed=2)
    link_counts = set()
    for _ in range(12):
        act(env, env.reset()[0])
        link_counts.add(len(env.simulation.network.tx))
    assert len(link_counts) > 3


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does_into_the_next_episode(copied):
    env = MultiAgentEnv(SCENARIO, reward="own")
    observations, _ = env.reset(seed=5)
    for _ in range(7):
        observations = act(env, observations)[0]
    twin = copied(env)
    assert finish(twin, observations) == finish(env, observations)
    assert finish(twin, twin.reset()[0]) == finish(env, env.reset()[0])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda actions: list(actions.values()), "actions are a list. Give a dict"),
        (lambda actions: {name: actions[name] for name in "124"}, "Agent '3' has no action"),
        (lambda actions: actions | {5: np.zeros(4)}, "5 is no agent"),
        (lambda actions: actions | {"2": np.zeros(3)}, r"agent '2' .* shape \(4,\)"),
        (lambda actions: actions | {"4": [0, 0, np.nan, 0]}, "agent '4' must be one finite number"),
    ],
)
def test_bad_actions_say_what_was_expected_and_cost_no_slot(change, words):
    env = MultiAgentEnv(SCENARIO)
    with pytest.raises(netsim.PolicyError, match="Call reset first"):
        env.step({})
    env.reset(seed=0)
    with pytest.raises(netsim.PolicyError, match=words):
        env.step(change(dict.fromkeys(env.agents, np.zeros(4))))
    assert env.simulation.slot == 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: MultiAgentEnv(SCENARIO, neighbours=0), "neighbours is 0"),
        (lambda: MultiAgentEnv(SCENARIO, reward="mine"), "reward is 'mine'"),
        (lambda: MultiAgentEnv(SCENARIO.replace(power_price=1)), "does not honour power_price"),
        (
            lambda: netsim.run(SCENARIO.replace(power_price=1), SharedPolicy(agent)),
            "does not honour power_price",
        ),
    ],
)
def test_bad_options_are_named(call, words):
    with pytest.raises(netsim.InputError, match=words):
        call()


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    monkeypatch.delitem(sys.modules, "netsim.multiagent")
    with pytest.raises(ModuleNotFoundError, match=r"pip install '\.\[gym\]'"):
        importlib.import_module("netsim.multiagent")
