"""Links that lose what they send, and flows with several destinations, as a scenario states them."""

import numpy as np
import pytest

import netsim
from support import one_link

HOPS = {"interference": "node", "link_rates": [[1, 2, 1], [2, 3, 1]]}


def two_hops(rate, ratio, **keys):
    flows = [{"source": 1, "destination": 3, "rate": rate}]
    return netsim.Scenario(network=HOPS | {"delivery_ratio": ratio}, flows=flows, policy="max-weight", **keys)


@pytest.mark.parametrize("queues", ["fluid", "packets"])
@pytest.mark.parametrize("network", [{}, {"rate_table": [[3, 4]]}, {"interference": "node"}])
def test_a_saturated_link_carries_its_ratio_of_its_capacity(answering, network, queues):
    scenario = one_link(20.0, network | {"delivery_ratio": 0.7}, slots=2500, queues=queues)
    trace = netsim.run(scenario, answering(lambda p: p.max_power_w))
    capacity, links = netsim.Simulation(scenario, answering(None)).network.capacity_alone[0], trace.links
    assert links["carried"].mean() == pytest.approx(0.7 * capacity, rel=0.03)
    assert links["outage"].mean() == pytest.approx(0.3, abs=0.025)
    assert (links["carried"][links["outage"]] == 0).all() and (links["power_w"] > 0).all()


def test_a_links_weight_is_multiplied_by_its_ratio():
    simulation = netsim.Simulation(two_hops(2.0, [[1, 2, 0.5], [2, 3, 0.25]]))
    simulation.step(20)
    first, second, _ = simulation.queues[:, 0]
    assert second > 0 and simulation.problem.weight.tolist() == [0.5 * (first - second), 0.25 * second]


def test_all_policies_meet_the_same_losses_and_losses_leave_the_traffic_alone(answering):
    scenario = one_link(20.0, {"delivery_ratio": 0.5}, {"arrivals": "poisson"}, slots=80)
    always = netsim.run(scenario, answering(lambda p: p.max_power_w))
    at_times = netsim.run(scenario, answering(lambda p: p.max_power_w * (p.slot % 3 == 0)))
    lost = always.links.set_index("slot")["outage"]
    assert lost[at_times.links["slot"]].tolist() == at_times.links["outage"].tolist()
    lossless = netsim.run(scenario.replace({"network.delivery_ratio": 1}), answering(lambda p: p.max_power_w))
    assert lossless.slots["arrived"].equals(always.slots["arrived"])


def test_a_files_ratios_are_used_only_when_the_key_names_the_file(folder):
    folder("links.csv", "tx,rx,rate,prr\n1,2,1,0.5\n2,3,1,0.8\n")
    scenario = two_hops(0.1, 1).replace({"network.link_rates": "links.csv"})
    assert netsim.Simulation(scenario).network.delivery_ratio.tolist() == [1, 1]
    lossy = scenario.replace({"network.delivery_ratio": "links.csv"})
    assert netsim.Simulation(lossy).network.delivery_ratio.tolist() == [0.5, 0.8]


def test_links_that_a_file_of_ratios_lacks_are_warned_of(folder):
    folder("ratios.csv", "tx,rx,pdr\n1,2,0.5\n")
    with pytest.warns(netsim.NetsimWarning, match="no ratio for 1 of the 2 links, such as 2 -> 3"):
        assert netsim.Simulation(two_hops(0.1, "ratios.csv")).network.delivery_ratio.tolist() == [0.5, 1]


def test_a_flow_with_several_destinations_needs_a_path_to_one_only():
    network = {"interference": "node", "link_rates": [[1, 2, 1], [3, 1, 1]]}
    scenario = netsim.Scenario(network=network, flows=[{"source": 1, "destination": [3, 2], "rate": 1}])
    built = netsim.Simulation(scenario, "greedy").network
    assert built.flows == ("3+2",) and np.array_equal(built.absorbs, [[False], [True], [True]])
    with pytest.raises(netsim.InputError, match=r"network\.absorbs"):
        _ = built.destination
    alone = netsim.Simulation(scenario.replace({"flows.0.destination": [2]}), "greedy").network
    assert alone.flows == ("2",) and alone.destination.tolist() == [1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"network.delivery_ratio": 1.2}, "network.delivery_ratio is 1.2. It should be at most 1"),
        ({"network.delivery_ratio": -0.1}, "network.delivery_ratio is -0.1"),
        ({"network.delivery_ratio": float("nan")}, "network.delivery_ratio is nan"),
        ({"network.delivery_ratio": [[1, 2, 70]]}, r"network.delivery_ratio\[0\]\[2\] is 70"),
        ({"network.delivery_ratio": [[1, 3, 0.5]]}, "delivery_ratio: 1 -> 3 is no link"),
        ({"network.delivery_ratio": [[1, 9, 0.5]]}, "delivery_ratio: no node has the id '9'"),
        ({"network.delivery_ratio": [[1, 2, 0.5], [1, 2, 0.6]]}, "delivery_ratio: 1 -> 2 is given twice"),
        ({"network.delivery_ratio": [[2, 3, 0]]}, "out of reach.*delivery_ratio above 0"),
        ({"flows.0.destination": []}, r"flows\[0\].destination"),
        ({"flows.0.destination": [3, 1]}, r"flows\[0\].destination: source '1' is its own destination"),
    ],
)
def test_bad_input_names_its_key(keys, words):
    with pytest.raises(netsim.InputError, match=words):
        netsim.Simulation(two_hops(0.1, 1).replace(keys))
