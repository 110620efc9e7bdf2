"""What one slot does, worked by hand, and the laws that hold over a run."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim.parts.service import fluid, packets
from support import chain

MODES = ["fluid", "packets"]


def at_rates(answering, rates):
    """A policy that gives these rates to the links named, where they are not idle."""

    def answer(problem):
        ids = problem.network.ids
        rate = np.array(
            [rates.get(ids[i] + ids[j], 0.0) for i, j in zip(problem.tx, problem.rx, strict=True)]
        )
        rate *= problem.weight > 0
        return netsim.Allocation(1.0 * (rate > 0), rate)

    return answering(answer)


def once(source, destination, amount, **keys):
    return {"source": source, "destination": destination, "rate": [[0, amount], [1, 0]], **keys}


SQUARE = {"positions": [[0, 0], [10, 0], [0, 10], [10, 10]], "ids": [*"abcd"], "spreading_gain": 1e6}


@pytest.mark.parametrize("mode", MODES)
def test_a_slot_with_two_flows_worked_by_hand(answering, mode):
    """Flow d holds a: 6, b: 5. Flow c holds a: 4. So a -> b goes to flow c, and a -> c and a -> d to flow d,
    which ask 3 + 6 of its 6 packets, and get 2 and 4."""
    flows = [once("a", "d", 6), once("b", "d", 5), once("a", "c", 4)]
    policy = at_rates(answering, {"ab": 3.0, "ac": 3.0, "ad": 6.0})
    trace = netsim.run(netsim.Scenario(network=SQUARE, flows=flows, queues=mode), policy, slots=2)
    assert trace.links[["rx", "flow", "weight", "rate", "carried"]].to_numpy().tolist() == [
        ["b", "c", 4, 3, 3],
        ["c", "d", 6, 3, 2],
        ["d", "d", 6, 6, 4],
    ]
    held = trace.queues.query("slot == 1 and backlog > 0")[["node", "flow", "backlog"]]
    assert held.to_numpy().tolist() == [["a", "c", 1], ["b", "d", 5], ["b", "c", 3], ["c", "d", 2]]
    assert trace.slots.iloc[1][["delivered", "backlog", "objective"]].tolist() == [4, 11, 12 + 18 + 36]


@pytest.mark.parametrize("weights", ["differential-backlog", lambda q, n: netsim.differential_backlog(q, n)])
@pytest.mark.parametrize("order", ["cd", "dc"])
def test_a_tie_goes_to_the_flow_declared_first(answering, order, weights):
    scenario = netsim.Scenario(network=SQUARE, flows=[once("a", end, 5) for end in order], weights=weights)
    assert netsim.run(scenario, at_rates(answering, {"ab": 1.0}), slots=2).links["flow"].item() == order[0]


def test_a_link_keeps_only_the_fraction_of_its_credit():
    trace = netsim.run(chain(5.0, queues="packets", options={"rate": 0.75}, slots=9))
    assert trace.links["carried"].tolist() == [0, 1, 1, 1, 0, 1, 1, 1]
    sparse = chain([[0, 1], [1, 0], [5, 9]], queues="packets", options={"rate": 3.5}, slots=8)
    assert netsim.run(sparse).links["carried"].tolist() == [1, 4, 3]


def test_packets_leave_in_order_and_take_a_slot_a_hop():
    trace = netsim.run(chain([[0, 1], [1, 0]], nodes=4, queues="packets", slots=6))
    assert trace.packets[["created_slot", "delivered_slot", "hops"]].to_numpy().tolist() == [[0, 3, 3]]
    queued = netsim.run(chain(3.0, queues="packets", options={"rate": 2.0}, slots=4)).packets
    assert queued["delivered_slot"].fillna(-1).tolist() == [1, 1, 2, 2, 3, 3] + [-1] * 6


@pytest.mark.parametrize("mode", MODES)
def test_a_full_buffer_drops_the_excess(mode):
    slots = netsim.run(chain(5.0, queues=mode, buffer=7, options={"rate": 2.0}, slots=4)).slots
    assert (slots["backlog"].tolist(), slots["dropped"].tolist()) == ([5, 7, 7, 7], [0, 1, 3, 3])


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 1000),
    mode=st.sampled_from(MODES),
    buffer=st.sampled_from([None, 2, 6.5]),
    failure=st.sampled_from([None, {"node": 2}, {"node": 1, "drop": True}, {"link": [4, 5]}]),
    solve_every=st.sampled_from([1, 3]),
    channel=st.sampled_from([None, {"model": "rayleigh"}]),
)
def test_every_packet_is_delivered_dropped_or_queued(mesh, seed, mode, buffer, failure, solve_every, channel):
    trace = netsim.run(
        mesh(
            {"positions": None, "random": {"nodes": 5}}, seed=seed, queues=mode, buffer=buffer,
            channel=channel, solve_every=solve_every,
            failures=[failure | {"from_slot": 10, "to_slot": 30}] if failure else [],
        )
    )  # fmt: skip
    flows = trace.flows.set_index(["slot", "flow"]).sort_index()
    total = flows.groupby("flow").cumsum()
    queued = trace.queues.groupby(["slot", "flow"])["backlog"].sum()
    np.testing.assert_allclose(total["arrived"] - total["delivered"] - total["dropped"], queued, atol=1e-9)
    np.testing.assert_allclose(flows["backlog"], queued, atol=1e-9)
    assert trace.queues["backlog"].between(0, buffer or np.inf).all()
    summary, names = trace.summary(), ["arrived", "delivered", "dropped"]
    assert [summary[name] for name in names] == pytest.approx(flows[names].sum().tolist())
    if mode == "packets":
        fates = trace.packets
        assert fates["packet"].tolist() == list(range(int(summary["arrived"])))
        assert fates[["delivered_slot", "dropped_slot"]].count().tolist() == [summary[n] for n in names[1:]]
        assert fates["hops"].sum() == trace.links["carried"].sum()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("order", [[4, 3, 2, 1, 0], [2, 0, 4, 1, 3]])
def test_the_order_of_the_nodes_changes_nothing(mesh, mode, order):
    scenario = mesh(queues=mode, buffer=9)
    places = [scenario.network.positions[node] for node in order]
    shuffled = scenario.replace({"network.positions": places, "network.ids": [node + 1 for node in order]})
    first, second = netsim.run(scenario), netsim.run(shuffled)
    assert first.summary()["delivered"] > 0 and first.summary()["dropped"] > 0
    backlogs = (t.queues.set_index(["slot", "node", "flow"]).sort_index() for t in (first, second))
    np.testing.assert_allclose(*backlogs, atol=1e-9)
    assert mode == "fluid" or first.packets.equals(second.packets)


@pytest.mark.parametrize(("mode", "kind"), [("fluid", fluid.FluidQueues), ("packets", packets.PacketQueues)])
def test_only_a_nodes_own_process_takes_from_and_adds_to_its_queues(mesh, monkeypatch, mode, kind):
    simulation = netsim.Simulation(mesh(queues=mode))
    backlog, changes = simulation._scheduler.service.backlog, []

    def watched(method):
        def call(*arguments):
            before = backlog.copy()
            method(*arguments)
            changes.append((simulation.env.active_process, method.__name__, backlog - before))

        return call

    for name in ("send", "receive"):
        monkeypatch.setattr(kind, name, watched(getattr(kind, name)))
    simulation.run()
    rows = {}
    for process, name, change in changes:
        rows.setdefault(process, set()).update(np.flatnonzero(change.any(axis=1)).tolist())
        assert (change <= 0).all() if name == "send" else (change >= 0).all()
    assert sorted(map(sorted, rows.values())) == [[0], [1], [2], [3], [4]]
    np.testing.assert_allclose(sum(change for *_, change in changes), simulation.queues, atol=1e-9)
