"""Stepping, repeating and interrupting a run."""

import signal

import numpy as np
import pytest

import netsim
from netsim.parts.service import fluid, packets
from support import Capped, chain


@pytest.mark.parametrize("mode", ["fluid", "packets"])
@pytest.mark.parametrize("out", [None, "run"])
def test_stepping_and_looking_equal_running(mesh, assert_same, folder, mode, out):
    scenario = mesh(queues=mode, policy="adaptive-sa", channel={"model": "rician"}, slots=20)
    simulation = netsim.Simulation(scenario, slots=12, out=out)
    for slots in (0, 1, 7, 0, 4, 8):
        assert simulation.problem.slot == simulation.slot == len(simulation.trace().slots)
        simulation.step(slots)
    assert_same(simulation.trace(), netsim.run(scenario))


def test_totals_do_not_depend_on_where_the_parts_end(mesh):
    simulation = netsim.Simulation(mesh(policy="adaptive-sa", slots=150))
    for _ in range(50):
        simulation.step(3)
        totals = simulation.trace().meta["totals"]
    assert totals == netsim.run(mesh(policy="adaptive-sa", slots=150)).meta["totals"]


def test_an_earlier_trace_keeps_its_own_slots(mesh, folder):
    simulation = netsim.Simulation(mesh(queues="packets"), out="run")
    simulation.step(5)
    early = simulation.trace()
    assert (early.meta["status"], simulation.run().meta["status"]) == ("paused", "complete")
    assert (len(early.slots), len(early.packets)) == (5, early.summary()["arrived"])


@pytest.mark.parametrize("record", ["full", "summary"])
def test_last_is_the_slots_rows_of_the_links_table_summed_by_link(mesh, record):
    scenario = mesh({"bands": 2, "delivery_ratio": 0.6}, link_sharing=True, queues="packets", slots=25)
    scenario = scenario.replace(flows=[{"source": 1, "destination": end, "rate": 1} for end in (3, 4, 5)])
    links, simulation = netsim.run(scenario).links, netsim.Simulation(scenario.replace(record=record))
    network, ids = simulation.network, np.array(simulation.network.ids)
    names = list(zip(ids[network.tx], ids[network.rx], network.band, strict=True))
    assert links.duplicated(["slot", "tx", "rx", "band"]).any() and links["outage"].any()
    assert not np.any(simulation.last) and np.shape(simulation.last) == (5, len(names))
    for slot in range(25):
        simulation.step()
        rows = links[links["slot"] == slot].groupby(["tx", "rx", "band"])
        expected = rows.agg(
            {"power_w": "sum", "sinr": "max", "rate": "sum", "carried": "sum", "outage": "max"}
        )
        expected = expected.astype(float).reindex(names, fill_value=0.0)
        for column in expected:
            np.testing.assert_allclose(getattr(simulation.last, column), expected[column], rtol=1e-12)


def test_no_state_leaks_between_runs():
    class Counting(Capped):
        def __init__(self, seen):
            super().__init__()
            self.seen = seen

        def allocate(self, problem):
            self.seen.append(problem.slot)
            return super().allocate(problem)

    seen = []
    for policy, options in [(Counting(seen), None), (Counting, {"seen": seen})]:
        simulation = netsim.Simulation(chain(), policy, options=options, slots=3)
        simulation.run()
        assert (simulation.policy.seen, seen) == ([0, 1, 2], [])


def test_an_exception_in_a_policy_stays_itself_and_ends_the_simulation(answering):
    simulation = netsim.Simulation(chain(), answering(lambda p: np.full(1, 1 / (4 - p.slot))))
    with pytest.raises(ZeroDivisionError, match="policy 'Mine' in slot 4"):
        simulation.run()
    with pytest.raises(RuntimeError, match="stopped in slot 4"):
        simulation.step()


@pytest.mark.parametrize(
    ("number", "default"), [(signal.SIGINT, signal.default_int_handler), (signal.SIGTERM, signal.SIG_DFL)]
)
def test_ctrl_c_or_sigterm_in_the_middle_of_a_slot_lets_it_finish(monkeypatch, request, number, default):
    earlier = signal.signal(number, default)
    request.addfinalizer(lambda: signal.signal(number, earlier))
    send = fluid.FluidQueues.send

    def interrupted(queues, slot, *columns):
        send(queues, slot, *columns)
        if slot.number == 5:
            assert signal.getsignal(number) is not signal.SIG_DFL  # which would end the test run
            signal.raise_signal(number)

    monkeypatch.setattr(fluid.FluidQueues, "send", interrupted)
    simulation = netsim.Simulation(chain())
    with pytest.raises(KeyboardInterrupt):
        simulation.run()
    summary = simulation.trace().summary()
    assert [summary[key] for key in ("status", "slots", "delivered", "backlog")] == ["interrupted", 6, 10, 2]
    assert signal.getsignal(number) is default


def test_a_programs_own_handler_of_sigterm_is_left_alone(answering, request):
    heard = []
    earlier = signal.signal(signal.SIGTERM, lambda *_: heard.append(True))
    request.addfinalizer(lambda: signal.signal(signal.SIGTERM, earlier))
    trace = netsim.run(chain(slots=3), answering(lambda _: signal.raise_signal(signal.SIGTERM) or np.ones(1)))
    assert (trace.meta["status"], len(heard)) == ("complete", 3)


def test_too_many_queued_packets_stop_the_run(monkeypatch):
    monkeypatch.setattr(packets, "MAX_QUEUED_PACKETS", 50)
    with pytest.raises(netsim.InputError, match="Slot 5: over 50 packets"):
        netsim.run(chain(10.0, queues="packets", options={"rate": 0.0}))


@pytest.mark.parametrize("slots", [-1, 2.5, 10**9])
def test_a_step_is_a_whole_number_of_slots(slots):
    with pytest.raises(netsim.InputError, match="whole number"):
        netsim.Simulation(chain()).step(slots)
