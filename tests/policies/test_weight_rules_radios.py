"""Every weight rule under bands, beams, duplex, lossy links, gateways and varying rates, and when copied."""

import copy
import pickle

import networkx as nx
import numpy as np
import pytest

import netsim
from analysis.bounds.bracket import planned_rate
from policies.paths import airtime, distances, quickest_paths
from support import chain, late

RULES = ["differential-backlog", "planned", "shortest-path", "fixed-route", "head-of-line", "sojourn"]
ROUTING_RULES = ["planned", "shortest-path", "fixed-route"]


def graph(rates, destination, rate, network=(), **keys):
    """One flow from node 1 on a conflict graph."""
    return netsim.Scenario(
        network={"interference": "node", "link_rates": rates, **dict(network)},
        flows=[{"source": 1, "destination": destination, "rate": rate}],
        **{"policy": "max-weight", "slots": 400} | keys,
    )


def carried_to(trace, slots=slice(None)):
    """The packets that each node received."""
    links = trace.links.set_index("slot").loc[slots].query("carried > 0")
    return links.groupby("rx", observed=True)["carried"].sum().to_dict()


@pytest.mark.parametrize("seed", range(4))
def test_paths_take_the_best_band_of_each_pair_to_the_nearest_destination(seed):
    rng, nodes = np.random.default_rng(seed), 9
    gains = rng.uniform(1e-13, 1e-11, (3, nodes, nodes)) * (rng.random((3, nodes, nodes)) < 0.15)
    gains[0, 0, 8] = 1e-13
    gains *= 1 - np.eye(nodes)
    ratios = [[a + 1, b + 1, rng.uniform(0.1, 1)] for a, b in np.argwhere(gains.any(axis=0)).tolist()]
    flows = [{"source": 1, "destination": ends, "rate": 1} for ends in ([3, 6, 9], 9, [2, 9])]
    keys = {"gains": gains.tolist(), "bands": 3, "delivery_ratio": ratios}
    network = netsim.Simulation(netsim.Scenario(network=keys, flows=flows), "portfolio").network

    backwards = nx.DiGraph()
    backwards.add_nodes_from(range(nodes))
    for a, b, ratio in ratios:
        backwards.add_edge(b - 1, a - 1, weight=1 / (ratio * np.log1p(5e12 * gains[:, a - 1, b - 1].max())))
    paths = quickest_paths(network)
    for flow, ends in enumerate(network.absorbs.T):
        right = nx.multi_source_dijkstra_path_length(backwards, set(np.flatnonzero(ends).tolist()))
        assert paths.distance[:, flow] == pytest.approx([right.get(node, np.inf) for node in range(nodes)])
        for node, length in right.items():
            links = paths.links_from(network, node, flow)
            assert airtime(network)[links].sum() == pytest.approx(length)
            assert ends[network.rx[links[-1]] if links else node]
    assert (distances(network, airtime(network)) == paths.distance).all()


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_uses_both_bands_of_a_relay(rule):
    """Each hop carries 10 in a band, so one band carries 5, and two carry 10."""
    bands = {"bands": 2, "duplex": "per-band"}
    trace = netsim.run(
        graph([[1, 2, 10], [2, 3, 10]], 3, 9, bands, weights=rule, queues="packets", slots=150)
    )
    assert late(trace, "delivered") == pytest.approx(9, rel=0.03)


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_moves_a_flow_to_another_gateway_when_one_fails(rule):
    failures = [{"node": 3, "from_slot": 100, "to_slot": 250}]
    scenario = graph([[1, 2, 3], [1, 3, 5]], [2, 3], 2, weights=rule, queues="packets", failures=failures)
    trace = netsim.run(scenario)
    assert carried_to(trace, slice(0, 99)) == {"3": pytest.approx(200, abs=5)}
    assert carried_to(trace, slice(100, 249)) == {"2": pytest.approx(300, abs=5)}
    assert carried_to(trace, slice(250, None)) == {"3": pytest.approx(300, abs=5)}


@pytest.mark.parametrize("rule", ROUTING_RULES)
def test_routes_go_round_a_fast_link_that_loses_most_packets(rule):
    rates, lossy = [[1, 3, 10], [1, 2, 8], [2, 3, 8]], {"delivery_ratio": [[1, 3, 0.05]]}
    assert set(carried_to(netsim.run(graph(rates, 3, 1, weights=rule, slots=50)))) == {"3"}
    trace = netsim.run(graph(rates, 3, 3.5, lossy, weights=rule))
    assert carried_to(trace)["2"] > 0.9 * 3.5 * 400


@pytest.mark.parametrize("rule", ROUTING_RULES)
def test_the_delivery_ratio_scales_a_weight_once(rule):
    def first_weight(ratio):
        simulation = netsim.Simulation(graph([[1, 2, 1]], 2, 1e4, {"delivery_ratio": ratio}, weights=rule))
        simulation.step()
        return simulation.problem.weight[0]

    assert first_weight(0.5) == pytest.approx(first_weight(1.0) / 2, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["differential-backlog", *ROUTING_RULES])
def test_two_lossy_hops_carry_their_closed_form(rule):
    lossy, most = {"delivery_ratio": [[1, 2, 0.9], [2, 3, 0.6]]}, 1 / (1 / 0.9 + 1 / 0.6)
    scenario = graph([[1, 2, 1], [2, 3, 1]], 3, 0.99 * most, lossy, weights=rule, slots=6000, policy="greedy")
    assert late(netsim.run(scenario), "delivered") == pytest.approx(most, rel=0.03)


@pytest.mark.parametrize("rule", ["differential-backlog", *ROUTING_RULES])
def test_every_rule_serves_whichever_link_is_up(rule):
    """Three links into one node, each up half of the time, carry 1 - 0.5**3 (Tassiulas and Ephremides)."""
    scenario = netsim.Scenario(
        network={"interference": "node", "link_rates": [[source, 4, 1] for source in (1, 2, 3)]},
        flows=[{"source": source, "destination": 4, "rate": 0.8 / 3} for source in (1, 2, 3)],
        channel={"model": "on-off", "on_slots": 2, "off_slots": 2},
        policy="greedy",
        weights=rule,
        slots=1200,
    )
    assert late(netsim.run(scenario), "delivered") == pytest.approx(0.8, rel=0.03)


def test_a_plan_splits_a_flow_between_gateways():
    rates = [[1, 2, 6], [2, 4, 2], [1, 3, 6], [3, 5, 2]]  # each way alone carries 1.5
    trace = netsim.run(graph(rates, [4, 5], 2.8, weights="planned"))
    assert trace.meta["weight_rule"]["rate"] == pytest.approx(3, rel=4e-3)
    assert late(trace, "delivered") == pytest.approx(2.8, rel=0.02)


def test_a_flow_that_has_lost_every_gateway_is_named_with_them():
    failures = [{"node": node, "from_slot": 5} for node in (2, 3)]
    with pytest.warns(netsim.NetsimWarning, match="no path leads from node '1' to node '2' or '3'"):
        netsim.run(graph([[1, 2, 3], [1, 3, 5]], [2, 3], 1, weights="planned", failures=failures, slots=10))


def field(network=(), **keys):
    """Eight nodes, a flow to either of two gateways, and another flow."""
    layout = {"random": {"nodes": 8, "side_m": 1200, "seed": 3}, "spreading_gain": 1, "max_node_power_w": 5}
    flows = [
        {"source": a, "destination": b, "rate": 0.4, "arrivals": "poisson"} for a, b in [(1, [5, 6]), (8, 3)]
    ]
    return netsim.Scenario(network=layout | dict(network), **{"flows": flows, "policy": "portfolio"} | keys)


@pytest.mark.parametrize(
    "network",
    [
        {"bands": 2, "delivery_ratio": 0.8},
        {"bands": 3, "duplex": "per-band", "one_band_per_link": True, "max_sinr_db": 10},
        pytest.param({"duplex": "full", "self_interference_db": 115}, marks=pytest.mark.slow),
        pytest.param({"antenna": {"beamwidth_deg": 30}, "bands": 2}, marks=pytest.mark.slow),
        pytest.param({"bands": 2, "rate_table": [[0, 1], [10, 3]]}, marks=pytest.mark.slow),
    ],
    ids=lambda keys: " ".join(keys),
)
def test_most_of_the_plans_rate_is_delivered(network):
    scenario = field(network, weights="planned", slots=600)
    trace = netsim.run(scenario, rate=0.8 * planned_rate(scenario))
    assert late(trace, "delivered") > 0.97 * late(trace, "arrived")


def test_networks_that_differ_in_one_new_key_do_not_share_a_plan():
    changes = [
        {},
        {"delivery_ratio": 0.5},
        {"max_sinr_db": 5},
        {"bands": 2},
        {"bands": 2, "duplex": "per-band"},
    ]
    changes += [{"antenna": {"beamwidth_deg": width}} for width in (20, 90)]
    line = {"positions": [[0, 0], [900, 0], [1800, 0], [2700, 300]], "max_node_power_w": 5}
    rates = [planned_rate(chain(nodes=4, network=line | change)) for change in changes]
    assert len(set(np.round(rates, 6))) == len(changes)


@pytest.mark.parametrize("rule", RULES)
def test_a_copy_of_a_run_goes_on_identically(rule):
    """The copies are made between a failure and its repair, and before the traffic changes."""
    failures = [{"link": [1, 6], "from_slot": 25, "to_slot": 60}]
    scenario = field(weights=rule, queues="packets", failures=failures, slots=120)
    original = netsim.Simulation(scenario.replace({"flows.1.rate": [[0, 0.4], [70, 1.5]]}))
    original.step(40)
    runs = [original, copy.deepcopy(original), pickle.loads(pickle.dumps(original))]
    for run in runs:
        run.step(80)
    first, *others = (run.trace() for run in runs)
    for other in others:
        assert other.links.equals(first.links) and other.meta.get("weight_rule") == first.meta.get(
            "weight_rule"
        )
