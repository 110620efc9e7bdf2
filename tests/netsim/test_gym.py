"""The environment is the simulator: an agent meets in it what it meets as a policy."""

import contextlib
import copy
import functools
import importlib
import pickle
import sys
import warnings

import numpy as np
import pytest

import analysis
import netsim

env_checker = pytest.importorskip("gymnasium.utils.env_checker")
gymnasium = importlib.import_module("gymnasium")
gym = importlib.import_module("netsim.gym")

SCENARIO = netsim.Scenario(
    network={"positions": [[0, 0], [30, 20], [50, -10], [90, 0]], "max_node_power_w": [1, 2, 3, 4]},
    flows=[
        {"source": 1, "destination": 4, "rate": 6.0, "arrivals": "poisson"},
        {"source": 2, "destination": 3, "rate": 4.0, "arrivals": "bursty"},
    ],
    channel={"model": "rayleigh"},
    buffer=8,
    slots=20,
    seed=3,
)


def greedy(observation):
    return np.where(observation["weight"] == observation["weight"].max(), 0.8, -1.0)


def episode(env, agent, seed=None):
    (observation, _), steps, truncated = env.reset(seed=seed), [], False
    while not truncated:
        assert observation in env.observation_space
        observation, reward, terminated, truncated, info = env.step(agent(observation))
        assert not terminated
        steps.append(info | {"reward": reward})
    return steps


def test_gymnasiums_own_checker_has_no_complaint():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env_checker.check_env(gym.PowerControlEnv(SCENARIO), skip_render_check=True)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"queues": "packets", "service": "lifo", "flows.0.deadline_slots": 4, "link_sharing": True},
        {"solve_every": 3},
        {"network.bands": 2, "network.one_band_per_link": True, "network.delivery_ratio": 0.8},
        {"network.antenna": {"beamwidth_deg": 50}, "flows.0.destination": [3, 4]},
        {"network.interference": "node", "channel": None},
        {
            "csi_delay_slots": 1,
            "margin_db": 3,
            "admission": {"v": 40},
            "network.rate_table": [[0, 1], [10, 4]],
        },
    ],
)
def test_an_episode_equals_the_run_of_the_agent_as_a_policy(changes):
    scenario = SCENARIO.replace(changes)
    steps = episode(gym.PowerControlEnv(scenario), greedy, seed=5)
    (trace,) = analysis.compare(scenario, [gym.AgentPolicy(greedy, "mine")], seed=5)
    assert trace.summary()["policy"] == "mine"
    by_step = trace.slots.groupby(trace.slots["slot"] // scenario.solve_every)
    for key in ("arrived", "delivered", "dropped", "refused", "expired", "power_w", "objective"):
        assert by_step[key].sum().any() or key in ("dropped", "refused", "expired")
        assert [step[key] for step in steps] == pytest.approx(by_step[key].sum().tolist())
    assert [step["backlog"] for step in steps] == pytest.approx(by_step["backlog"].last().tolist())
    assert all(step["reward"] == step["delivered"] for step in steps)


def test_episodes_start_at_the_scenarios_seed_and_then_differ():
    env = gym.PowerControlEnv(SCENARIO)
    first, second = episode(env, greedy), episode(env, greedy)
    assert env_checker.data_equivalence(first, episode(env, greedy, seed=SCENARIO.seed), exact=True)
    assert not env_checker.data_equivalence(first, second)


@pytest.mark.parametrize("kind", ["SyncVectorEnv", "AsyncVectorEnv"])
def test_unseeded_copies_run_episodes_of_their_own_and_seeded_ones_repeat(kind):
    def gains(seed):
        make = functools.partial(gym.PowerControlEnv, SCENARIO, render_mode=None)
        with contextlib.closing(getattr(gymnasium.vector, kind)([make] * 3)) as copies:
            return [gain.tobytes() for gain in copies.reset(seed=seed)[0]["gain_db"]]

    assert len(set(gains(None))) == 3
    assert gains(4) == gains(4)


def test_under_a_conflict_graph_the_higher_action_wins():
    scenario = netsim.Scenario(
        network={"interference": "node", "link_rates": [[1, 2, 5], [2, 3, 5], [3, 4, 5]]},
        flows=[{"source": node, "destination": node + 1, "rate": 9.0} for node in (1, 2, 3)],
        slots=2,
    )
    for action, senders in [([0.2, 0.9, 0.3], ["2"]), ([0.2, 0.25, 0.3], ["1", "3"])]:
        env = gym.PowerControlEnv(scenario)
        episode(env, lambda _, action=action: action)
        assert env.simulation.trace().links["tx"].tolist() == senders


@pytest.mark.parametrize("key", ["power_price", "network.mean_node_power_w"])
def test_a_price_that_the_agent_cannot_see_is_refused(key):
    with pytest.raises(netsim.InputError, match=f"environment does not honour {key}"):
        gym.PowerControlEnv(SCENARIO.replace({key: 0.5}))
    with pytest.raises(netsim.InputError, match=f"does not honour {key}"):
        netsim.run(SCENARIO.replace({key: 0.5}), gym.AgentPolicy(greedy))


def test_the_observation_is_the_next_problem():
    env = gym.PowerControlEnv(SCENARIO)
    observation = env.step(greedy(env.reset()[0]))[0]
    problem = env.simulation.problem
    assert problem.slot == 1
    np.testing.assert_allclose(10 ** (observation["gain_db"] / 10), problem.gain, rtol=1e-4)
    np.testing.assert_allclose(observation["queues"], problem.queues, rtol=1e-6)


def test_an_action_of_0_or_less_is_exactly_off_and_the_rest_share_their_nodes_limit():
    env = gym.PowerControlEnv(SCENARIO)
    network = env.simulation.network
    episode(env, lambda _: np.select([network.tx == 0, network.tx == 1], [7.0, 0.0], -0.3))
    links = env.simulation.trace().links
    assert set(links["tx"]) == {"1"}
    assert links.groupby("slot").size().max() > 1
    np.testing.assert_allclose(links.groupby("slot")["power_w"].sum(), 1.0)


@pytest.mark.parametrize("action", [np.ones(3), np.full(12, np.nan), (np.ones(12), None)])
def test_a_malformed_action_is_refused(action):
    with pytest.raises(netsim.PolicyError, match=r"one finite number a link, shape \(12,\)"):
        netsim.run(SCENARIO, gym.AgentPolicy(lambda _: action))


def test_a_seed_that_changes_the_links_is_refused():
    env = gym.PowerControlEnv(SCENARIO.replace(network={"random": {"nodes": 9}, "range_m": 80}))
    with pytest.raises(netsim.InputError, match="its own seed"):
        for seed in range(10):
            env.reset(seed=seed)


def test_missing_gymnasium_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "netsim.gym")
    with pytest.raises(ImportError, match=r"pip install '\.\[gym\]'"):
        importlib.import_module("netsim.gym")


def test_info_holds_each_links_rate_and_what_it_carried():
    env = gym.PowerControlEnv(SCENARIO.replace(solve_every=2))
    steps, network = episode(env, greedy), env.simulation.network
    by_link = env.simulation.trace().links.groupby(["tx", "rx"], observed=True)[["rate", "carried"]].sum()
    ends = [(network.ids[tx], network.ids[rx]) for tx, rx in zip(network.tx, network.rx, strict=True)]
    for name in "rate", "carried":
        expected = [by_link[name].get(link, 0.0) for link in ends]
        assert sum(step[name] for step in steps) == pytest.approx(expected) and sum(expected) > 0


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(copied):
    env = gym.PowerControlEnv(SCENARIO)
    observation, _ = env.reset(seed=4)
    for _ in range(6):
        observation = env.step(greedy(observation))[0]
    twin = copied(env)
    for _ in range(10):
        action = greedy(observation)
        observation, *rest = env.step(action)
        assert env_checker.data_equivalence(twin.step(action), (observation, *rest), exact=True)
    assert env_checker.data_equivalence(twin.reset(), env.reset(), exact=True)
