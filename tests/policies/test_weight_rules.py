import numpy as np
import pytest

import netsim
from policies.shortest_path import shortest_path
from support import Capped, chain

# The way by node 2 is the shorter: 1/8 + 1/8 against 1/4 + 1/4, and 1/2 for the direct link.
DIAMOND = {"interference": "node", "link_rates": [[1, 2, 8], [1, 3, 4], [1, 4, 2], [2, 4, 8], [3, 4, 4]]}


def diamond(rate, **keys):
    return chain(rate, nodes=4, network=DIAMOND, policy="max-weight", **keys)


def links_used(trace, slots=slice(None)):
    links = trace.links.set_index("slot").loc[slots].query("carried > 0")
    return set(links["tx"].astype(str) + links["rx"].astype(str))


def test_on_a_conflict_graph_the_bias_follows_the_mean_rate_and_the_crowding():
    line = {"interference": "node", "link_rates": [[1, 2, 8], [2, 3, 2]]}
    network = netsim.Simulation(chain(nodes=3, network=line, policy="greedy")).network
    weight = shortest_path(np.array([[4.0], [2], [0]]), network, bias=1)[:, 0]
    stretch = 1 + 30 * (np.array([1, 3, 2]) / 3) ** 2  # the paths 1-2-3 and 2-3 use each node so often
    first, last = (3 / 5 + (stretch[:2] + stretch[1:]) / 2 / [8, 2]) / 2  # the mean rate is 5
    typical = last + first / 2
    height = 5**2 * typical * (np.array([first + last, last]) / typical) ** 0.75 / 0.75
    assert weight == pytest.approx([(2 + height[0] - height[1]) * 4 / 8, 2 + height[1]])


def test_on_a_conflict_graph_a_flow_goes_round_a_node_that_others_need():
    """From 1 to 2, the way by 3 is a little quicker than that by 4. But 3 is the only way for 5 to 9."""
    pairs = [[1, 3, 10], [3, 2, 10], [1, 4, 9], [4, 2, 9], *([leaf, 3, 10] for leaf in range(5, 10))]
    network = {"interference": "node", "link_rates": pairs}
    flows = [{"source": 1, "destination": 2, "rate": 1}]
    trace = netsim.run(chain(network=network, flows=flows, policy="greedy", weights="shortest-path"))
    assert links_used(trace) == {"14", "42"}


def shared_link_weights(held, sharing, **network):
    """With no bias, of link 1-2 for three flows that wait at node 1, of which the last is longer at 2."""
    flows = [{"source": 1, "destination": sink, "rate": 1} for sink in (2, 3, 4)]
    scenario = chain(nodes=4, flows=flows, link_sharing=sharing, **network)
    queues = np.array([[*held, 4.0], [0, 0, 9], [0, 0, 0], [0, 0, 0]])
    return shortest_path(queues, netsim.Simulation(scenario, Capped).network, bias=0)[0]


@pytest.mark.parametrize(
    ("held", "worth"),
    [((3, 2), 3 * 3 + 2 * 2), ((8, 8), 8 * 8), ((6, 4), (6 * 6 + 4 * 4) * 8 / 10), ((9, 1), 9 * 8)],
)
def test_a_shared_link_is_worth_the_backlog_times_the_packets_of_every_flow_that_it_carries(held, worth):
    network = {"interference": "node", "link_rates": [[1, 2, 8], [2, 3, 8], [2, 4, 8]]}
    alone, shared = (shared_link_weights(held, sharing, network=network) for sharing in (False, True))
    assert shared * 8 == pytest.approx(worth * alone / alone.max()) and shared[2] == 0


def test_under_sinr_link_sharing_leaves_the_weights_alone():
    alone, shared = (shared_link_weights((0.3, 0.2), sharing) for sharing in (False, True))
    assert (alone == shared).all() and alone[:2].all()


def test_on_a_conflict_graph_the_shortest_path_does_not_follow_fading():
    network = {"positions": [[0, 0], [900, 0], [1800, 0], [2700, 0]], "range_m": 1000, "interference": "node"}
    keys = {"channel": {"model": "rayleigh"}, "weights": "shortest-path", "policy": "greedy"}
    simulation, weights = netsim.Simulation(chain(1000, nodes=4, network=network, **keys)), []
    for _ in range(3):
        simulation.step()
        weights.append(shortest_path(np.full((4, 1), 1e6), simulation.problem.network))
    assert weights[0].any() and (weights[0] == weights[1]).all() and (weights[0] == weights[2]).all()


@pytest.mark.parametrize("scale", [1 / 128, 128])
@pytest.mark.parametrize("keys", [{}, {"interference": "node"}, {"rate_table": [[0, 1], [20, 4]]}], ids=str)
def test_the_shortest_path_rule_has_no_unit(scale, keys):
    def weights(unit):
        network = {"random": {"nodes": 8, "side_m": 1500, "seed": 3}, "rate_scale": unit} | keys
        network = netsim.Simulation(chain(nodes=8, network=network)).network
        return shortest_path(unit * np.random.default_rng(0).uniform(0, 3, (8, 1)), network) / unit

    assert weights(scale) == pytest.approx(weights(1)) and weights(1).any()


def test_a_link_that_reaches_no_step_has_no_weight_and_is_no_path():
    network = {"positions": [[0, 0], [500, 0], [1000, 0]], "rate_table": [[15, 2]]}  # 19 dB a hop, 7 for both
    network = netsim.Simulation(chain(nodes=3, network=network)).network
    weight = shortest_path(np.array([[5.0], [5], [0]]), network)[:, 0]
    assert (weight > 0).tolist() == [True, False, False, True]  # 1-2, 1-3, 2-1, 2-3


def test_a_fixed_route_carries_only_what_its_path_can():
    fixed, free = netsim.run(diamond(5, weights="fixed-route", slots=600)), netsim.run(diamond(5, slots=600))
    assert links_used(fixed) == {"12", "24"}
    assert 3.5 < fixed.slots["delivered"][300:].mean() <= 4  # node 2 cannot take in and send at once
    assert free.slots["delivered"][300:].mean() == pytest.approx(5, rel=0.02)


def test_a_fixed_route_goes_round_a_failure_and_comes_back():
    failures = [{"node": 2, "from_slot": 20, "to_slot": 60}, {"link": [1, 4], "from_slot": 0}]
    trace = netsim.run(diamond(1, weights="fixed-route", failures=failures))
    assert links_used(trace, slice(20, 59)) == {"13", "34"}
    assert links_used(trace, slice(70, None)) == {"12", "24"}


def test_a_fixed_route_does_not_follow_fading():
    network = {"positions": [[0, 0], [900, 100], [900, -150], [1800, 0]]}
    scenario = chain(0.3, nodes=4, network=network, channel={"model": "rayleigh"}, weights="fixed-route")
    assert links_used(netsim.run(scenario)) == {"12", "24"}


@pytest.mark.parametrize("link_sharing", [False, True])  # the full weights, and the fast path
@pytest.mark.parametrize(("rule", "weights"), [("head-of-line", [1, 2, 2, 3]), ("sojourn", [2, 4, 6, 9])])
def test_the_age_rules_by_hand(rule, weights, link_sharing):
    """Two packets come in each slot and one leaves, so their ages are 1 1, 2 1 1, 2 2 1 1 and 3 2 2 1 1."""
    scenario = chain(2, policy=Capped(1), queues="packets", weights=rule, link_sharing=link_sharing, slots=5)
    assert netsim.run(scenario).links["weight"].tolist() == weights


@pytest.mark.parametrize("rule", ["head-of-line", "sojourn"])
def test_ages_serve_the_last_packet_that_backlogs_leave_waiting(rule):
    network = {"interference": "node", "link_rates": [[1, 3, 10], [2, 3, 10]]}
    flows = [
        {"source": 1, "destination": 3, "rate": 3},
        {"source": 2, "destination": 3, "rate": [[0, 1], [1, 0]]},
    ]
    scenario = netsim.Scenario(network=network, flows=flows, policy="greedy", queues="packets", slots=50)
    assert "23" not in links_used(netsim.run(scenario))
    assert "23" in links_used(netsim.run(scenario.replace(weights=rule)), slice(0, 5))


@pytest.mark.parametrize("rule", ["head-of-line", "sojourn"])
def test_ages_need_packets(rule):
    with pytest.raises(netsim.InputError, match='queues = "packets"'):
        netsim.run(chain(weights=rule))
