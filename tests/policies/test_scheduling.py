from itertools import combinations

import networkx as nx
import numpy as np
import pytest

import netsim
from policies.scheduling import best_schedule, greedy_links, max_weight_links
from scenarios.studies import biased_backpressure
from support import chain


def problems(scenario, policy, slots):
    """Each slot's problem, with the objective that the run recorded for it."""
    simulation, posed = netsim.Simulation(scenario, policy), []
    for _ in range(slots):
        posed.append(simulation.problem)
        simulation.step()
    return zip(posed, simulation.trace().slots["objective"], strict=True)


def best_matching(problem):
    graph, value = nx.Graph(), problem.weight * problem.link_rates
    for link in np.argsort(value):  # the better direction comes last
        graph.add_edge(problem.tx[link], problem.rx[link], weight=value[link])
    return sum(graph.edges[pair]["weight"] for pair in nx.max_weight_matching(graph))


def brute_force(value, clashes):
    """The best sum over every set of links in which no two clash."""
    links = np.flatnonzero(value > 0).tolist()
    together = nx.Graph([pair for pair in combinations(links, 2) if not clashes(*pair)])
    together.add_nodes_from(links)
    return max((value[chosen].sum() for chosen in nx.find_cliques(together)), default=0.0)


def ring(nodes, **network):
    rates = np.random.default_rng(nodes).uniform(2, 9, nodes)
    links = [[node + 1, (node + 1) % nodes + 1, rate] for node, rate in enumerate(rates)]
    flows = [{"source": tx, "destination": (tx + 2) % nodes + 1, "rate": 0.7} for tx in range(1, nodes + 1)]
    flows = [flow | {"arrivals": "poisson"} for flow in flows]
    return netsim.Scenario(network={"link_rates": links, "interference": "node"} | network, flows=flows)


def test_max_weight_equals_the_matching_of_networkx_on_every_slot():
    for problem, objective in problems(biased_backpressure.network("streaming", 20, 1), "max-weight", 60):
        assert objective == pytest.approx(best_matching(problem), rel=1e-12)


def test_greedy_has_half_of_the_best_on_every_slot_and_not_always_all():
    posed = list(problems(biased_backpressure.network("streaming", 20, 2), "greedy", 60))[1:]
    shares = [objective / best_matching(problem) for problem, objective in posed]
    assert 0.5 <= min(shares) < 0.99 and max(shares) <= 1 + 1e-12


def test_max_weight_equals_brute_force_under_two_hop():
    scenario = biased_backpressure.network("streaming", 12, 3).replace({"network.interference": "two-hop"})
    for problem, objective in problems(scenario, "max-weight", 25):
        ends = list(zip(problem.tx.tolist(), problem.rx.tolist(), strict=True))
        joined = set(ends)

        def clashes(a, b, ends=ends, joined=joined):
            return any(i == j or (i, j) in joined for i in ends[a] for j in ends[b])

        assert objective == pytest.approx(brute_force(problem.weight * problem.link_rates, clashes), rel=1e-9)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_further_conflicts_are_kept_at_any_scale_of_value(scale):
    network = netsim.Simulation(ring(9, conflicts=[[[1, 2], [5, 6]], [[3, 4], [7, 8]]]), "greedy").network
    senders = [int(network.ids[node]) for node in network.tx]

    def clashes(a, b):
        pair = {senders[a], senders[b]}
        return (senders[a] - senders[b]) % 9 in (1, 8) or pair in ({1, 5}, {3, 7})

    for value in np.random.default_rng(0).uniform(-0.2, 1, (15, 9)) * scale:
        exact, quick = max_weight_links(network, value), greedy_links(network, value)
        assert value[exact].sum() / scale == pytest.approx(brute_force(value, clashes) / scale, rel=1e-9)
        for chosen in exact, quick:
            assert (value[chosen] > 0).all() and not any(clashes(*pair) for pair in combinations(chosen, 2))


@pytest.mark.parametrize(("policy", "on"), [("greedy", [0, 1, 0]), ("max-weight", [1, 0, 1])])
def test_a_line_by_hand(policy, on):
    network = {"interference": "node", "link_rates": [[1, 2, 2], [2, 3, 1], [3, 4, 4]]}
    problem = netsim.Simulation(chain(nodes=4, network=network), policy).problem.replace(weight=[2, 5, 1])
    assert (netsim.solve(problem, policy).power_w > 0).tolist() == on  # they are worth 4, 5 and 4
    priced = problem.replace(power_price=np.array([3.5, 0, 4.5, 0]) / problem.max_power_w[0])
    assert (netsim.solve(priced, policy).power_w > 0).tolist() == [0, 1, 0]
    assert not netsim.solve(problem.replace(power_price=10.0), policy).power_w.any()


@pytest.mark.parametrize("policy", ["greedy", "max-weight"])
def test_a_conflict_graph_is_needed(policy):
    with pytest.raises(netsim.InputError, match=r"network\.interference"):
        netsim.run(chain(policy=policy))


@pytest.mark.parametrize("time_limit_s", [0.0, 60.0])
def test_the_best_schedule_lies_between_the_links_found_and_their_bound(time_limit_s):
    network = netsim.Simulation(ring(13, interference="two-hop"), "greedy").network
    value, clashes = np.random.default_rng(0).uniform(1, 2, len(network.tx)), network.conflicts.toarray()
    best = brute_force(value, lambda one, other: clashes[one, other])
    links, upper_bound = best_schedule(network, value, time_limit_s)
    assert len(links) and not clashes[np.ix_(links, links)].any()
    assert value[links].sum() <= best * (1 + 1e-12) and best <= upper_bound * (1 + 1e-12)
    assert (upper_bound == pytest.approx(best)) == (time_limit_s > 0)


@pytest.mark.parametrize("one_band", [False, True])
@pytest.mark.parametrize("duplex", ["half", "per-band"])
def test_on_two_bands_max_weight_equals_brute_force_and_greedy_leaves_no_link_free(duplex, one_band):
    scenario = ring(5, bands=2, duplex=duplex, one_band_per_link=one_band).replace(policy="greedy")
    problem, rng = netsim.Simulation(scenario).problem, np.random.default_rng(0)
    tx, rx, band = problem.tx, problem.rx, problem.band

    def clashes(k, m):
        if band[k] == band[m]:
            return bool({tx[k], rx[k]} & {tx[m], rx[m]})
        relayed = tx[k] == rx[m] or tx[m] == rx[k]
        return (duplex == "half" and relayed) or (one_band and (tx[k], rx[k]) == (tx[m], rx[m]))

    for _ in range(5):
        problem = problem.replace(weight=rng.random(len(tx)) * (rng.random(len(tx)) < 0.8))
        best = brute_force(problem.weight * problem.link_rates, clashes)
        assert netsim.solve(problem, "max-weight").objective == pytest.approx(best, rel=1e-9)
        on = np.flatnonzero(netsim.solve(problem, "greedy").power_w)
        assert not any(clashes(*pair) for pair in combinations(on, 2))
        assert all(any(clashes(k, m) for m in on) for k in np.flatnonzero(problem.weight))
