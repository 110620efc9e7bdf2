"""`capacity` under conflict graphs and rate steps, against a linear program over every schedule."""

import itertools

import highspy
import numpy as np
import pytest

import analysis
import netsim
import scenarios
from brute_force import best_rate, equal_flows
from support import chain, one_link

STEPS = [[3, 1.0], [12, 2.5], [25, 4.0]]


@pytest.mark.parametrize(("nodes", "rate"), [(3, 10), (5, 20), (6, 30), (7, 30)])
def test_a_ring_keeps_at_most_half_of_its_links_on(nodes, rate):
    ring = [(node, node % nodes + 1) for node in range(1, nodes + 1)]
    network = {"interference": "node", "link_rates": [[*link, 10] for link in ring]}
    found = analysis.capacity(netsim.Scenario(network=network, flows=equal_flows(ring)))
    assert (found.lower, found.upper) == pytest.approx((rate, rate), rel=1e-5)


@pytest.mark.parametrize("interference", ["node", "two-hop"])
@pytest.mark.parametrize("seed", range(4))
def test_a_conflict_graph_is_exact(interference, seed):
    rng, nodes = np.random.default_rng(seed), 8
    links = {(node, node % nodes + 1) for node in range(1, nodes + 1)}
    links = sorted(links | {tuple((rng.permutation(nodes)[:2] + 1).tolist()) for _ in range(4)})
    rates, flows = (
        rng.uniform(1, 9, len(links)),
        sorted({tuple(rng.permutation(nodes)[:2].tolist()) for _ in range(4)}),
    )
    flows, listed = [(a + 1, b + 1) for a, b in flows], {links[0], links[-3]} if seed % 2 else set()

    def clash(one, other):
        joined = any({a, b} & set(one) and {a, b} & set(other) for a, b in links)
        return {one, other} == listed or set(one) & set(other) or (interference == "two-hop" and joined)

    sets = [
        chosen
        for size in range(1, nodes // 2 + 1)
        for chosen in itertools.combinations(links, size)
        if not any(itertools.starmap(clash, itertools.combinations(chosen, 2)))
    ]
    right = best_rate(nodes, links, [rates * [link in chosen for link in links] for chosen in sets], flows)
    network = {
        "interference": interference,
        "link_rates": [[*link, rate] for link, rate in zip(links, rates, strict=True)],
    }
    network |= {"conflicts": [sorted(listed)]} if listed else {}
    found = analysis.capacity(netsim.Scenario(network=network, flows=equal_flows(flows)))
    assert found.lower <= right * (1 + 1e-8) and right <= found.upper and found.gap <= 1e-3
    for _, mode in found.schedule.groupby("mode"):
        assert tuple(sorted(zip(mode["tx"].astype(int), mode["rx"].astype(int), strict=True))) in sets


def test_one_link_takes_its_highest_step_at_the_least_power():
    found = analysis.capacity(one_link(1.0, {"rate_table": [*STEPS, [60, 9.0]]}))
    assert found.lower <= 4 <= found.upper and found.gap <= 1e-3
    assert found.schedule["power_w"].tolist() == pytest.approx([10**2.5 * 1e-12 / 1e-8])


@pytest.mark.parametrize("seed", range(4))
def test_both_bounds_hold_under_steps(seed):
    rng, links = np.random.default_rng(seed), [(1, 2), (2, 3), (4, 5), (5, 3), (1, 3)]
    positions, (tx, rx) = rng.uniform(0, 500, (5, 2)), np.transpose(links) - 1
    apart = np.linalg.norm(
        positions[tx][None] - positions[rx][:, None], axis=2
    )  # [hearing link, sending link]
    gain = np.where(apart > 0, np.maximum(apart, 1) ** -4.0, 1e9)
    cross, schedules = (gain - np.diag(gain.diagonal())) / 8, []
    for steps in itertools.product([(-np.inf, 0.0), *STEPS], repeat=len(links)):
        decibels, rates = np.transpose(steps)
        on = np.ix_(rates > 0, rates > 0)
        system = np.diag(gain[on].diagonal() / 10 ** (decibels[rates > 0] / 10)) - cross[on]
        power_w = np.linalg.solve(system, np.full(len(system), 1e-12))
        schedules += [rates] if ((power_w > 0) & (power_w <= 5)).all() else []
    right = best_rate(5, links, schedules, [(1, 3), (4, 3)])
    network = {"positions": positions.tolist(), "links": links, "spreading_gain": 8, "rate_table": STEPS}
    found = analysis.capacity(netsim.Scenario(network=network, flows=equal_flows([(1, 3), (4, 3)])))
    assert found.lower <= right * (1 + 1e-8) and right <= found.upper and found.gap <= 1e-3


def test_a_flow_below_the_lowest_step_has_no_path():
    with pytest.raises(netsim.InputError, match="path"):
        analysis.capacity(one_link(1.0, {"rate_table": [[60, 9.0]]}))


def test_a_margin_lowers_the_capacity():
    found = analysis.capacity(one_link(1.0, margin_db=10))
    assert found.lower <= np.log1p(5e3) <= found.upper and found.gap <= 1e-3


@pytest.mark.parametrize("spreading_gain", [1e12, 1e30])
def test_relays_are_half_duplex_at_any_spreading_gain(spreading_gain):
    network = {
        "positions": [[100 * k, 0] for k in range(5)],
        "range_m": 101,
        "spreading_gain": spreading_gain,
    }
    found = analysis.capacity(chain(nodes=5, network=network))
    assert (found.lower, found.upper) == pytest.approx((np.log1p(5e4) / 2,) * 2, rel=2e-3)


def test_a_links_price_is_what_a_faster_link_would_gain():
    def line(first):
        rates = [[1, 2, first], [2, 3, 6], [3, 4, 50]]
        return analysis.capacity(chain(nodes=4, network={"interference": "node", "link_rates": rates}))

    found = line(2.0)
    assert found.limiting_nodes.iloc[0].tolist() == ["2", pytest.approx(0.5)]
    assert found.limiting_links[["tx", "rx"]].to_numpy().tolist() == [["1", "2"], ["2", "3"]]
    gained = line(2.02).lower / found.lower - 1
    assert found.limiting_links["price"].tolist() == pytest.approx([100 * gained, 0.25], rel=0.01)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"admission": {"v": 10}}, "admission"),
        ({"network": {"mean_node_power_w": 0.1}}, "mean_node_power_w"),
        ({"flow": {"deadline_slots": 5}, "queues": "packets"}, "deadline_slots"),
    ],
)
def test_keys_that_it_cannot_honour_are_refused_by_name(keys, name):
    with pytest.raises(netsim.InputError, match=f"capacity does not honour .*{name}"):
        analysis.capacity(one_link(1.0, **keys))


def failing(monkeypatch, when):
    """Make HiGHS report a numerical failure whenever `when(its method)` holds."""
    status = highspy.Highs.getModelStatus

    def reported(highs):
        fails = when(highs.getOptionValue("solver")[1])
        return highspy.HighsModelStatus.kSolveError if fails else status(highs)

    monkeypatch.setattr(highspy.Highs, "getModelStatus", reported)


def test_a_numerical_failure_is_retried_by_another_method(monkeypatch):
    failing(monkeypatch, lambda method: method == "simplex")
    assert analysis.capacity(scenarios.load("paper-2")).gap <= 1e-3


def test_a_failure_that_stays_is_reported_and_the_bounds_still_hold(monkeypatch):
    right = analysis.capacity(scenario := scenarios.load("paper-2"))
    failing(monkeypatch, lambda _: True)
    with pytest.warns(netsim.NetsimWarning, match="HiGHS could not solve.*Solve error"):
        found = analysis.capacity(scenario)
    assert 0 < found.lower <= right.upper and right.lower <= found.upper


def test_time_running_out_is_no_failure():
    found = analysis.capacity(scenarios.load("mesh"), time_limit_s=1e-6)
    assert 0 < found.lower < found.upper < np.inf


def test_under_two_hop_every_solve_has_the_deadline_and_a_bound_survives_it(monkeypatch):
    ring = [(node, node % 7 + 1) for node in range(1, 8)]  # two of its links can be on; cliques allow 7 / 3
    network = {"interference": "two-hop", "link_rates": [[*link, 1] for link in ring]}
    scenario, run, limits_s = netsim.Scenario(network=network, flows=equal_flows(ring)), highspy.Highs.run, []

    def noted(highs):
        if highs.getLp().integrality_:
            limits_s.append(highs.getOptionValue("time_limit")[1])
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", noted)
    found, hurried = (analysis.capacity(scenario, time_limit_s=limit_s) for limit_s in (50, 1e-6))
    assert (found.lower, found.upper) == pytest.approx((2, 2), rel=1e-3)
    assert 0 < hurried.lower <= 2 <= hurried.upper < np.inf
    assert limits_s and max(limits_s) <= 50
