"""`optimal` against brute force, local search, published optima and the NP-hardness construction."""

import dataclasses
import json

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

import netsim
from policies.optimal import Optimal
from policies.solvers.branch import search as branch
from support import LIMITS, data_path, random_problem, within_limits


def changed(problem, weight=None, **fields):
    network = dataclasses.replace(problem.network, **fields)
    weight = problem.weight if weight is None else np.array(weight, dtype=float)
    return netsim.Problem(
        network, weight, np.zeros(len(weight), dtype=np.int64), problem.queues, 0, problem.rng
    )


def pairs(gain, weight, noise_w, packets_per_nat=1.0):
    """Separate pairs of nodes with 1 W each and no spreading."""
    count = len(weight)
    full = np.zeros((2 * count, 2 * count))
    full[:count, count:] = gain
    return changed(
        random_problem(0, 2 * count, spreading_gain=1),
        weight,
        gain=full,
        noise_w=np.full(2 * count, float(noise_w)),
        tx=np.arange(count),
        rx=np.arange(count) + count,
        band=np.zeros(count, dtype=np.int64),
        max_power_w=np.ones(count),
        packets_per_nat=packets_per_nat,
    )


def odd_problem(seed, nodes):
    """Any gains, noise, limits and radio, with weight on links in both directions."""
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, nodes)
    gain = 10 ** rng.uniform(-2, rng.choice([0, 3, 6]), (nodes, nodes)) * (rng.random((nodes, nodes)) < 0.9)
    np.fill_diagonal(gain, rng.choice([0.0, 1e3, 1e9, 1 / np.finfo(float).eps], nodes))
    node_w = np.where(rng.random(nodes) < 0.6, rng.uniform(0.5, 3, nodes), np.inf)
    return changed(
        problem,
        rng.uniform(0.2, 1, len(problem.tx)) * (rng.random(len(problem.tx)) < 0.7),
        gain=gain,
        noise_w=10 ** rng.uniform(-3, 1, nodes),
        max_power_w=np.minimum(rng.uniform(0.5, 3, len(problem.tx)), node_w[problem.tx]),
        max_node_power_w=node_w,
        spreading_gain=rng.choice([0.5, 1.0, 8.0, 128.0]),
        sinr_gap=rng.choice([1.0, 4.0]),
        packets_per_nat=rng.choice([0.5, 1.0, 3.0]),
    )


def brute_force(problem, samples=20_000, polished=3):
    """The best of many points spread over 25 decades, off and at the limits, then of local searches."""
    rng = np.random.default_rng(0)
    on = np.flatnonzero(problem.weight)
    tx, cross = problem.tx[on], problem.link_gain(on)
    own = cross.diagonal().copy()
    np.fill_diagonal(cross, 0.0)

    def value(log_share):
        power = problem.max_power_w[on] * np.exp(log_share)
        power /= np.maximum(power @ (tx[:, None] == tx) / problem.max_node_power_w[tx], 1.0)
        sinr = own * power / (problem.noise_w[problem.rx[on]] + power @ cross / problem.spreading_gain)
        return problem.network.capacity(sinr) @ problem.weight[on]

    points = -rng.random((samples, len(on))) * rng.choice([0, 2, 10, 58], (samples, len(on)))
    points[rng.random(points.shape) < rng.random((samples, 1))] = -200.0
    values = value(points)
    starts = points[np.argsort(-values)[:polished]] if len(on) else []
    ends = (minimize(lambda x: -value(x), start, bounds=[(-200, 0)] * len(on)).fun for start in starts)
    return max([values.max(), *(-end for end in ends)])


def solved(problem, **options):
    allocation = Optimal(**options).allocate(problem)
    assert within_limits(problem, allocation.power_w)
    return problem.objective(allocation.power_w), allocation.info


def assert_brackets_brute_force(problem, tolerance=1e-3):
    search = branch.Search(problem, tolerance)
    search.run(60)
    assert within_limits(problem, search.power_w)
    reached = problem.objective(search.power_w)
    assert max(brute_force(problem), reached) <= search.upper_bound
    assert search.upper_bound <= reached + tolerance * problem.weight.max()


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize(
    ("side_m", "spreading_gain"), [(100, 128), (100, 8), (2000, 1), (5000, 128), (1, 128)]
)
def test_no_powers_beat_the_bound_on_random_layouts(limits, side_m, spreading_gain):
    for seed in range(2):
        assert_brackets_brute_force(random_problem(seed, 4, limits, side_m, spreading_gain))


@pytest.mark.parametrize(
    "seed", [*range(40), *(pytest.param(n, marks=pytest.mark.slow) for n in range(40, 400))]
)
def test_no_powers_beat_the_bound_for_any_gains_and_radio(seed):
    assert_brackets_brute_force(odd_problem(seed, 3 + seed % 2))


def test_a_relay_sends_a_whisper_while_it_listens_where_that_pays():
    line = random_problem(0, 3, spreading_gain=1)
    gain = np.diag(line.gain.diagonal())
    gain[0, 1], gain[1, 2] = 1e-3, 1e20
    limits = np.array([5.0, 5.0, 5.0, 1e-28])
    line = changed(line, [1, 0, 0, 1], gain=gain, max_power_w=limits)
    both = np.log1p(5e-3 / (1e-12 + 1e-28 * gain[1, 1])) + np.log1p(1e4)
    reached, info = solved(line)
    assert both - 0.01 <= reached <= both * (1 + 1e-12) <= info["upper_bound"]


@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize("links", [2, 3, 4, 6, 8, 10, 12, 15, pytest.param(20, marks=pytest.mark.slow)])
def test_the_bracket_meets_every_published_interval(links, channel):
    file = json.loads(data_path(f"problems/mmp_{links:02d}_links_{channel}.json").read_text())
    reached, info = solved(pairs(file["gain"], file["weight"], file["noise_w"], 1 / np.log(file["log_base"])))
    assert info["converged"]
    assert file["expected"]["objective_from"] <= info["upper_bound"] <= reached + 0.01
    assert reached <= file["expected"]["objective_to"]


@pytest.mark.parametrize("seed", range(8))
def test_the_hardness_construction_yields_the_maximum_independent_set(seed):
    count = 5 + seed
    graph, noise = nx.gnp_random_graph(count, 0.35, seed=seed), count + 1
    problem = pairs(nx.to_numpy_array(graph) * noise * count**2 + np.eye(count), np.ones(count), noise)
    reached, info = solved(problem, tolerance=1e-3)
    _, size = nx.max_weight_clique(nx.complement(graph), weight=None)
    assert round(reached / np.log1p(1 / noise)) == int(info["upper_bound"] / np.log1p(1 / noise)) == size


@pytest.mark.parametrize("scale", [2.0**-400, 2.0**-7, 2.0**400])
def test_scaling_the_weights_changes_no_power(scale):
    problem = random_problem(3, 6)
    plain, scaled = (Optimal().allocate(changed(problem, problem.weight * s)) for s in (1.0, scale))
    assert np.array_equal(plain.power_w, scaled.power_w)
    assert scaled.info["upper_bound"] == pytest.approx(plain.info["upper_bound"] * scale, rel=1e-12, abs=0)


def test_a_search_cut_short_says_so_and_still_bounds_the_optimum():
    problem = random_problem(1, 7)
    best, _ = solved(problem)
    reached, info = solved(problem, time_limit_s=1e-9)
    assert not info["converged"]
    assert info["upper_bound"] >= best
    assert info["gap"] == info["upper_bound"] - reached


def test_pauses_do_not_change_the_search():
    problem = random_problem(2, 6)
    whole, paused = branch.Search(problem, 0.01), branch.Search(problem, 0.01)
    whole.run(60)
    while not paused.finished:
        paused.run(60, boxes=paused.boxes + 7)
        assert paused.upper_bound >= problem.objective(whole.power_w)
    assert (paused.boxes, paused.upper_bound) == (whole.boxes, whole.upper_bound)


@pytest.mark.parametrize(("memory_bytes", "closes"), [(1, False), (3_000, False), (100_000, True)])
def test_the_bound_holds_in_little_memory(monkeypatch, memory_bytes, closes):
    problem = random_problem(1, 7)
    best, _ = solved(problem)
    monkeypatch.setattr(branch, "MEMORY_BYTES", memory_bytes)
    _, info = solved(problem)
    assert info["upper_bound"] >= best
    assert info["converged"] == closes


def test_with_no_weight_nothing_is_sent():
    problem = random_problem(0)
    reached, info = solved(changed(problem, 0 * problem.weight))
    assert (reached, info["upper_bound"], info["converged"]) == (0, 0, True)


@pytest.mark.parametrize("value", [0, -1, float("nan"), "soon", True, None])
@pytest.mark.parametrize("name", ["tolerance", "time_limit_s"])
def test_a_bad_option_is_named(name, value):
    with pytest.raises(netsim.InputError, match=name):
        netsim.solve(random_problem(0), "optimal", options={name: value})


def test_an_answer_cut_short_is_no_worse_than_portfolios():
    problem = random_problem(0, 14, side_m=2000, spreading_gain=1)
    with pytest.warns(netsim.NetsimWarning, match="did not converge"):
        found = netsim.solve(problem, "optimal", options={"time_limit_s": 0.01})
    assert found.upper_bound > found.objective >= netsim.solve(problem, "portfolio").objective * (1 - 1e-9)
