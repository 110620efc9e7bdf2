"""Which packets leave and which expire, and conservation under every mix of keys."""

import warnings
from collections import defaultdict

import numpy as np
import pytest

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


def fates(trace):
    return trace.packets[["delivered_slot", "dropped_slot"]].fillna(-1).to_numpy().tolist()


@pytest.mark.parametrize(
    ("drop", "expected"),
    [
        ("newest", [[1, -1], [2, -1], [-1, 0], [-1, -1], [-1, 1], [-1, 1], [-1, -1], [-1, 2], [-1, 2]]),
        ("oldest", [[-1, 0], [1, -1], [-1, 1], [-1, 1], [2, -1], [-1, 2], [-1, 2], [-1, -1], [-1, -1]]),
    ],
)
def test_a_full_buffer_drops_its_newest_or_its_oldest_packets(drop, expected):
    scenario = chain(3.0, queues="packets", buffer=2, drop=drop, options={"rate": 1.0}, slots=3)
    assert fates(netsim.run(scenario)) == expected


def test_a_stale_packet_that_lands_late_does_not_displace_a_fresh_one(answering):
    """Packet 0 waits at node 1, and reaches node 2 in slot 2. Packet 1 was created there in slot 1."""
    flows = [{"source": n, "destination": 3, "rate": [[n - 1, 1], [n, 0]]} for n in (1, 2)]
    policy = answering(lambda problem: np.array([problem.slot == 2, problem.slot == 3], dtype=float))
    scenario = chain(nodes=3, flows=flows, queues="packets", buffer=1, drop="oldest", slots=4)
    trace = netsim.run(scenario.replace(weights=lambda queues, network: np.ones((2, 1))), policy)
    assert fates(trace) == [[-1, 2], [3, -1]]


def test_drop_needs_whole_packets():
    with pytest.raises(netsim.InputError, match='drop = "oldest" needs whole packets'):
        chain(buffer=1, drop="oldest")


@pytest.mark.parametrize("mode", ["fluid", "packets"])
def test_a_lost_transmission_keeps_its_packets_and_spends_its_power(mode):
    trace = netsim.run(one_link(9, {"rate_table": [[0, 2]], "delivery_ratio": 0.7}, queues=mode, slots=1500))
    links, summary = trace.links, trace.summary()
    assert (links["carried"] == np.where(links["outage"], 0, 2)).all() and (links["power_w"] == 5).all()
    assert (summary["dropped"], summary["backlog"]) == (0, 9 * 1500 - links["carried"].sum())
    assert trace.slots["outages"].sum() / trace.slots["attempts"].sum() == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("mode", ["fluid", "packets"])
def test_traffic_moves_to_another_destination_when_one_fails(mode):
    network = {"positions": [[0, 0], [10, 0], [-30, 0]]}
    flows = [{"source": 1, "destination": [2, 3], "rate": 1}]
    failures = [{"node": 2, "from_slot": 4}]
    trace = netsim.run(chain(network=network, flows=flows, failures=failures, queues=mode, slots=7))
    assert trace.links["rx"].tolist() == [*"222333"] and trace.summary()["delivered"] == 6
    assert mode == "fluid" or trace.packets["delivered_to"].fillna("-").tolist() == [*"222333-"]


class Lumpy(netsim.Arrivals):
    def draw(self, mean, slot, rng):
        return rng.exponential(mean)


KEYS = [
    {"admission": {"v": 6, "alpha": 2}},
    {"link_sharing": True},
    {"buffer": 6.5},
    {"power_price": 0.5},
    {"network.mean_node_power_w": 0.5},
    {"network.rate_table": [[3, 1], [15, 2.5], [30, 6]]},
    {"channel": {"model": "gauss-markov", "correlation": 0.9}, "csi_delay_slots": 2, "margin_db": 1},
    {"channel": {"model": "on-off", "on_slots": 6, "off_slots": 2}},
    {"failures": [{"node": 2, "drop": True, "from_slot": 10, "to_slot": 30}]},
    {"solve_every": 3},
    {"weights": "shortest-path"},
    {"network.bands": 2},
    {"network.bands": 3, "network.duplex": "per-band"},
    {"network.duplex": "full", "network.self_interference_db": 90},
    {"network.antenna": {"beamwidth_deg": 60}},
    {"network.max_sinr_db": 20},
    {"network.delivery_ratio": 0.7},
    {"flows.0.destination": [3, 5], "flows.2.destination": [3, 5]},
    {"flows.0.arrivals": Lumpy},
    {"queues": "packets", "service": "lifo"},
    {"queues": "packets", "buffer": 5, "drop": "oldest"},
    {"queues": "packets", "flows.0.deadline_slots": 4, "flows.1.deadline_slots": 9},
    {"queues": "packets"},
]


def run_a_mix(mesh, seed, **keys):
    """A run under about a third of the `KEYS`, chosen by the seed."""
    wanted = np.random.default_rng(seed).random(len(KEYS)) < 0.3
    keys |= {key: value for mix, on in zip(KEYS, wanted, strict=True) if on for key, value in mix.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(mean_node_power_w|got no rate)")  # this policy is careless
        return netsim.run(mesh(seed=seed).replace(keys)), keys


@pytest.mark.parametrize("seed", range(30))
def test_every_slot_of_every_mix_of_keys_conserves_traffic(mesh, seed):
    trace, keys = run_a_mix(mesh, seed)
    flows = trace.flows.set_index(["slot", "flow"]).sort_index()
    total, queued = flows.groupby("flow").cumsum(), trace.queues.groupby(["slot", "flow"])["backlog"].sum()
    gone = total["delivered"] + total["dropped"] + total["refused"]
    np.testing.assert_allclose(total["arrived"] - gone, queued, atol=1e-9)
    np.testing.assert_allclose(flows["backlog"], queued, atol=1e-9)
    assert (flows["expired"] <= flows["dropped"]).all() and (trace.queues["backlog"] >= 0).all()
    traffic_keys = {key: keys[key] for key in ("queues", "flows.0.arrivals") if key in keys}
    alone = netsim.run(mesh(seed=seed, record="summary").replace(traffic_keys))
    assert trace.flows["arrived"].to_numpy() == pytest.approx(alone.flows["arrived"].to_numpy())
    links, by_source = trace.links, trace.sources.groupby(["slot", "flow"])[["arrived", "refused"]].sum()
    np.testing.assert_allclose(by_source, flows[["arrived", "refused"]], atol=1e-9)
    assert links["power_w"].sum() == pytest.approx(trace.slots["power_w"].sum())
    assert not links.loc[links["outage"], "carried"].any()
    ends = {flow["name"]: np.atleast_1d(flow["destination"]) for flow in trace.meta["flows"]}
    last_hop = [rx in ends[flow] for rx, flow in zip(links["rx"], links["flow"], strict=True)]
    assert links["carried"][last_hop].sum() == pytest.approx(flows["delivered"].sum())


def replayed(trace):
    """Each packet's fate, from plain lists that follow the trace's `links` by the manual's rules."""
    scenario, queues = trace.scenario, defaultdict(list)
    ends = {flow["name"]: np.atleast_1d(flow["destination"]) for flow in trace.meta["flows"]}
    deadline = {flow.source: flow.deadline_slots or np.inf for flow in scenario.flows}
    packets = [
        {"packet": row.packet, "born": row.created_slot, "flow": row.flow, "source": row.source, "hops": 0}
        for row in trace.packets.itertuples()
    ]
    links = list(trace.links.sort_values(["rate", "rx"], ascending=[False, True], kind="stable").itertuples())
    for slot in range(scenario.slots):
        landing = [(packet["packet"], packet["source"]) for packet in packets if packet["born"] == slot]
        for link in (link for link in links if link.slot == slot):
            for _ in range(int(link.carried)):
                number = queues[link.tx, link.flow].pop(-1 if scenario.service == "lifo" else 0)
                packets[number]["hops"] += 1
                landing.append((number, link.rx))
        for number, node in sorted(landing):
            if node in ends[packets[number]["flow"]]:
                packets[number] |= {"delivered_slot": slot, "delivered_to": node}
            else:
                queues[node, packets[number]["flow"]].append(number)
        for (node, _), queue in queues.items():
            failed = any(f.node == node and f.from_slot <= slot < f.to_slot for f in scenario.failures)
            kept = [n for n in queue if slot < packets[n]["born"] + deadline[packets[n]["source"]]]
            while len(kept) > (0 if failed else scenario.buffer or np.inf):
                kept.remove(min(kept) if scenario.drop == "oldest" else kept[-1])
            for number in set(queue) - set(kept):
                packets[number]["dropped_slot"] = slot
            queue[:] = kept
    return packets


@pytest.mark.parametrize("seed", range(100, 120))
def test_each_packet_meets_the_fate_that_plain_lists_give_it(mesh, seed):
    trace, _ = run_a_mix(mesh, seed, queues="packets")
    expected, found = replayed(trace), trace.packets
    assert found["packet"].tolist() == list(
        range(int(trace.summary()["arrived"] - trace.summary()["refused"]))
    )
    for column in {"delivered_slot", "dropped_slot", "hops", "delivered_to"} & set(found):
        assert found[column].astype(object).fillna(-1).tolist() == [p.get(column, -1) for p in expected]
