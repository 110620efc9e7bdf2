"""Which packets leave and which expire, and conservation under every mix of keys."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from support import chain, one_link


def test_last_in_leaves_first():
    queued = netsim.run(chain(3.0, queues="packets", service="lifo", options={"rate": 2.0}, slots=4)).packets
    assert queued["delivered_slot"].fillna(-1).tolist() == [-1, 1, 1, -1, 2, 2, -1, 3, 3, -1, -1, -1]


@pytest.mark.parametrize(("deadline", "fate"), [(3, [3, -1]), (2, [-1, 2])])
def test_a_packet_may_use_its_whole_deadline_and_no_more(deadline, fate):
    scenario = chain([[0, 1], [1, 0]], nodes=4, queues="packets", slots=6)
    trace = netsim.run(scenario.replace({"flows.0.deadline_slots": deadline}))
    assert trace.packets[["delivered_slot", "dropped_slot"]].fillna(-1).iloc[0].tolist() == fate
    assert trace.summary()["expired"] == trace.summary()["dropped"] == (deadline == 2)


@pytest.mark.parametrize("mode", ["fluid", "packets"])
def test_a_shared_link_serves_flows_by_weight_until_its_rate_is_spent(mode):
    flows = [{"source": 1, "destination": 2, "name": n, "rate": [[0, n], [1, 0]]} for n in (3, 5, 4)]
    scenario = one_link(0, {"rate_table": [[0, 10]]}, flows=flows, queues=mode, link_sharing=True, slots=3)
    rows = netsim.run(scenario).links[["slot", "flow", "weight", "rate", "carried", "power_w"]]
    assert rows.to_numpy().tolist() == [
        [1, "5", 5, 5, 5, 2.5],
        [1, "4", 4, 4, 4, 2.0],
        [1, "3", 3, 1, 1, 0.5],
        [2, "3", 2, 10, 2, 5.0],
    ]


def test_ages_are_those_of_the_queued_packets(mesh):
    class Watching(netsim.WeightRule):
        def weigh(self, state):
            seen.append(state)
            return netsim.differential_backlog(state.queues, state.network)

    for service in ("fifo", "lifo"):
        seen = []
        scenario = mesh(queues="packets", weights=Watching, buffer=9, service=service)
        packets = netsim.run(scenario.replace({"flows.0.deadline_slots": 7})).packets
        left = packets[["delivered_slot", "dropped_slot"]].min(axis=1).fillna(np.inf)
        for state in seen:
            ages = (
                state.slot
                - packets["created_slot"][(packets["created_slot"] < state.slot) & (left >= state.slot)]
            )
            assert state.total_age.sum() == ages.sum()
            assert np.array_equal(state.head_age > 0, state.queues > 0)
            assert set(state.head_age[state.queues > 0]) <= set(ages)
    seen = []
    netsim.run(chain(3.0, queues="packets", options={"rate": 1.0}, weights=Watching, slots=6))
    assert [state.head_age[0, 0] for state in seen] == [0, 1, 2, 3, 3, 4]


KEYS = [
    {"admission": {"v": 6, "alpha": 2}},
    {"link_sharing": True},
    {"buffer": 6.5},
    {"power_price": 0.5},
    {"network.mean_node_power_w": 0.5},
    {"network.rate_table": [[3, 1], [15, 2.5], [30, 6]]},
    {"channel": {"model": "gauss-markov", "correlation": 0.9}, "csi_delay_slots": 2, "margin_db": 1},
    {"failures": [{"node": 2, "drop": True, "from_slot": 10, "to_slot": 30}]},
    {"solve_every": 3},
    {"weights": "shortest-path"},
    {"queues": "packets"},
    {"queues": "packets", "service": "lifo"},
    {"queues": "packets", "flows.0.deadline_slots": 4, "flows.1.deadline_slots": 9},
]


@pytest.mark.filterwarnings("ignore:.*got no rate")
@settings(max_examples=40, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000), wanted=st.lists(st.booleans(), min_size=len(KEYS), max_size=len(KEYS)))
def test_every_slot_of_every_mix_of_keys_conserves_traffic(mesh, seed, wanted):
    keys = {key: value for mix, on in zip(KEYS, wanted, strict=True) if on for key, value in mix.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*mean_node_power_w")  # this policy heeds no price
        trace = netsim.run(mesh(seed=seed).replace(keys))
    flows = trace.flows.set_index(["slot", "flow"]).sort_index()
    total, queued = flows.groupby("flow").cumsum(), trace.queues.groupby(["slot", "flow"])["backlog"].sum()
    gone = total["delivered"] + total["dropped"] + total["refused"]
    np.testing.assert_allclose(total["arrived"] - gone, queued, atol=1e-9)
    assert (flows["expired"] <= flows["dropped"]).all() and (trace.queues["backlog"] >= 0).all()
    assert trace.flows["arrived"].to_numpy() == pytest.approx(
        netsim.run(mesh(seed=seed, queues=keys.get("queues", "fluid"))).flows["arrived"].to_numpy()
    )
    links, by_source = trace.links, trace.sources.groupby(["slot", "flow"])[["arrived", "refused"]].sum()
    np.testing.assert_allclose(by_source, flows[["arrived", "refused"]], atol=1e-9)
    assert links["power_w"].sum() == pytest.approx(trace.slots["power_w"].sum())
    assert not links.loc[links["outage"], "carried"].any()
    if "flows.0.deadline_slots" in keys:
        delay = trace.packets["delivered_slot"] - trace.packets["created_slot"]
        assert not (delay > trace.packets["source"].map({"1": 4, "4": 9})).any()
