from dataclasses import replace

import numpy as np
import pytest

import netsim
from analysis.bounds.bracket import planned_rate
from policies.planned import Planned
from policies.planning import cache, replanning
from support import chain, late

PAIRS = (1, 6), (8, 3)


def alone(distance_m):
    return np.log1p(5 * distance_m**-4.0 / 1e-12)


def small(rate=0.4, network=(), **keys):
    """Eight nodes and two flows, which can carry about 2 packets a slot together."""
    layout = {"random": {"nodes": 8, "side_m": 1200, "seed": 3}, "spreading_gain": 1, **dict(network)}
    flows = [{"source": a, "destination": b, "rate": rate, "arrivals": "poisson"} for a, b in PAIRS]
    keys = {"flows": flows, "weights": "planned", "policy": "portfolio", "slots": 300} | keys
    return netsim.Scenario(network=layout, **keys)


def diamond(**keys):
    """From 1 to 4 through 2, or at half the rate through 3; and from 5 to 6, apart."""
    rates = [[1, 2, 10], [2, 4, 10], [1, 3, 5], [3, 4, 5], [5, 6, 10]]
    flows = [{"source": 1, "destination": 4, "rate": 1.0}, {"source": 5, "destination": 6, "rate": 1.0}]
    keys = {"flows": flows, "weights": "planned", "policy": "greedy", "slots": 600} | keys
    return netsim.Scenario(network={"interference": "node", "link_rates": rates}, **keys)


def switching(hold):
    first, second = [[0, 0.6], [hold, 0]], [[0, 0], [hold, 0.6]]
    return [
        {"source": a, "destination": b, "rate": rate, "repeat_slots": 2 * hold}
        for (a, b), rate in zip(PAIRS, (first, second), strict=True)
    ]


def delivered_share(trace):
    return late(trace, "delivered") / late(trace, "arrived")


def test_one_link_is_planned_at_its_capacity_and_delays_by_one_slot():
    trace = netsim.run(chain(rate=20.0, weights="planned"), "portfolio")
    assert trace.meta["weight_rule"]["rate"] == pytest.approx(alone(10))
    assert trace.meta["weight_rule"]["routes"] == [["1", "2", "2", pytest.approx(1)]]
    assert trace.slots["backlog"].to_numpy() == pytest.approx(20)


def test_a_long_branch_is_used_only_when_the_short_one_is_not_enough():
    """Node 1 has time to spare, so the plan sends about 2 packets by node 2, and 4 by nodes 3 to 8."""
    chained = [[a, a + 1, 8] for a in range(3, 8)]
    network = {
        "interference": "node",
        "link_rates": [[1, 2, 40], [2, 9, 2.1], [1, 3, 40], *chained, [8, 9, 8]],
    }

    def long_share(rate):
        trace = netsim.run(chain(rate, 9, network=network, weights="planned", policy="max-weight", slots=400))
        first = trace.links.query("tx == '1'").groupby("rx", observed=False)["carried"].sum()
        assert delivered_share(trace) == pytest.approx(1, abs=0.05)
        return first.get("3", 0) / first.sum()

    assert long_share(0.2) == 0 and long_share(3.5) > 0.4


def test_a_line_carries_nearly_what_its_relay_can_pass():
    most = 1 / (1 / alone(300) + 1 / alone(700))
    network = {"positions": [[0, 0], [300, 0], [1000, 0]], "range_m": 750}
    trace = netsim.run(chain(0.95 * most, 3, network=network, weights="planned", slots=600), "portfolio")
    assert (trace.meta["weight_rule"]["rate"], trace.meta["weight_rule"]["hops"]) == pytest.approx((most, 2))
    assert delivered_share(trace) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("queues", ["fluid", pytest.param("packets", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "change",
    [
        {"flows": switching(200)},
        {
            "failures": [
                {"link": [1, 6], "from_slot": 100, "to_slot": 250},
                {"link": [8, 6], "from_slot": 150},
            ]
        },
        {"network": {"waypoint": {"speed_mps": 2.0}}, "slot_s": 1.0},
    ],
    ids=["traffic", "failures", "movement"],
)
def test_packets_are_conserved_and_delivered_as_plans_change(change, queues):
    trace = netsim.run(small(0.2, queues=queues, slots=400, **change))
    assert trace.meta["weight_rule"]["plans"] > 1
    totals = trace.slots[["arrived", "delivered"]].cumsum()
    assert (totals["arrived"] - totals["delivered"]).to_numpy() == pytest.approx(trace.slots["backlog"])
    assert totals["delivered"].iloc[-1] > 0.9 * totals["arrived"].iloc[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"flows": switching(200)}, {"flows": switching(5)}, {"channel": {"model": "rayleigh"}}]
)
def test_returning_patterns_and_fading_need_few_plans(keys):
    short, long = (
        netsim.run(small(slots=slots, **keys)).meta["weight_rule"]["plans"] for slots in (400, 900)
    )
    assert short == long <= 3


def test_a_run_does_not_depend_on_the_plans_that_others_left():
    failure = {"link": [1, 6], "from_slot": 50}
    scenario = small(weights=Planned(), failures=[failure], slots=150)
    cache._make_plan.cache_clear()
    first = netsim.run(scenario).slots["backlog"]
    cache._make_plan.cache_clear()
    netsim.run(small(failures=[failure | {"from_slot": 0}], slots=2))  # the same network, reached another way
    netsim.run(small(0.7, slots=2))
    assert cache._make_plan.cache_info().misses == 2
    assert netsim.run(scenario).slots["backlog"].equals(first)
    assert cache._make_plan.cache_info().misses == 3  # the first plan was shared, whatever the total rate


@pytest.mark.parametrize("scale", [0.01, 700])
def test_units_change_nothing(scale):
    flows = [{"source": a, "destination": b, "rate": 0.63} for a, b in PAIRS]
    plain = netsim.run(small(flows=flows, slots=120))
    scaled = netsim.run(small(flows=flows, network={"rate_scale": scale}, slots=120), rate=1.26 * scale)
    assert scaled.meta["weight_rule"]["routes"] == plain.meta["weight_rule"]["routes"]
    assert scaled.slots["backlog"].to_numpy() == pytest.approx(scale * plain.slots["backlog"], rel=1e-4)


def test_the_fast_path_gives_the_weights_own_winners():
    class Both(Planned):
        strays = 0

        def winners(self, state):
            every = self.weigh(state)
            weight, flow = twin.winners(state)
            assert (weight == every.max(axis=1)).all() and (flow == every.argmax(axis=1)).all()
            Both.strays += np.count_nonzero(weight[np.setdiff1d(np.arange(len(weight)), self._table.link)])
            return weight, flow

    twin = Planned()
    netsim.run(small(20.0, weights=Both, slots=60))
    assert Both.strays


def test_a_long_queue_overcomes_a_plan_that_is_wrong(monkeypatch):
    def misled(network, *arguments):
        swapped = np.where(network.given_rates == 0.01, 1000.0, network.given_rates)
        return cache.plan_for(replace(network, given_rates=swapped), *arguments)

    monkeypatch.setattr(replanning, "plan_for", misled)
    network = {"interference": "node", "link_rates": [[1, 3, 0.01], [1, 2, 10], [2, 3, 10]]}
    trace = netsim.run(chain(1.0, 3, network=network, weights="planned", slots=400), "max-weight")
    assert [route[:2] for route in trace.meta["weight_rule"]["routes"]] == [["1", "3"]]
    assert delivered_share(trace) == pytest.approx(1, abs=0.03)


def test_packets_that_a_new_plan_leaves_behind_are_delivered():
    flows = [flow | {"repeat_slots": None} for flow in switching(200)]
    flows = netsim.run(small(flows=flows, slots=500, queues="packets")).flows
    assert flows[flows["flow"] == "6"]["backlog"].iloc[[199, -1]].astype(bool).tolist() == [True, False]


def test_a_flow_that_is_cut_off_waits_and_the_others_go_on():
    failures = [{"link": [2, 4], "from_slot": 50}, {"link": [3, 4], "from_slot": 100, "to_slot": 500}]
    with pytest.warns(netsim.NetsimWarning, match="slot 100: flow '4' is cut off") as caught:
        trace = netsim.run(diamond(failures=failures, slots=1000))
    assert len(caught) == 1 and str(caught[0].message) in trace.meta["warnings"]
    assert set(trace.links.query("100 <= slot < 500")["tx"]) == {"5"}
    assert trace.flows.query("flow == '6'")["backlog"].max() <= 2
    assert trace.slots["backlog"].iloc[-1] < 15


def test_a_conflict_graph_carries_nearly_its_capacity_over_both_routes():
    scenario = diamond(flows=[{"source": 1, "destination": 4, "rate": 7.0}])
    assert planned_rate(scenario) == pytest.approx(7.5, rel=4e-3)
    assert delivered_share(netsim.run(scenario)) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"link_sharing": True, "queues": "packets"},
        {"network": {"rate_table": [[0, 1], [10, 3]]}},
        {"network": {"interference": "two-hop", "range_m": 800}, "policy": "greedy"},
        {"policy": "adaptive-sa"},
        {"margin_db": 3, "power_price": 0.1},
    ],
    ids=lambda keys: next(iter(keys.get("network", keys))),
)
def test_half_of_the_plans_rate_is_delivered_under_other_keys(keys):
    scenario = small(slots=600, **keys)
    assert delivered_share(netsim.run(scenario, rate=planned_rate(scenario) / 2)) > 0.95


def test_no_traffic_is_refused_but_a_late_start_is_not():
    with pytest.raises(netsim.InputError, match="'planned' needs traffic"):
        netsim.run(small(0.0))
    assert delivered_share(netsim.run(chain([[0, 0], [30, 1]], weights="planned"), "portfolio")) == 1


def test_a_network_too_large_to_plan_is_refused():
    with pytest.raises(netsim.InputError, match=r"too large to plan.*1,001 nodes.*shortest-path"):
        netsim.run(chain(nodes=1001, weights="planned"))
