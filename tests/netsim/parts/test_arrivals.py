"""Each kind of arrivals against its law."""

import numpy as np
import pytest
from scipy import stats

import netsim
from netsim import plugins
from netsim.config.build import build
from netsim.parts.arrivals import Traffic
from support import chain


def arrived(slots, seed=0, queues="fluid", **flow):
    """Stops short of a run: the arrivals alone, as the scheduler draws them."""
    scenario = chain(flows=[{"source": 1, "destination": 2, **flow}], seed=seed, queues=queues)
    traffic = Traffic(scenario, build(scenario).sources)
    return np.array([traffic.draw(slot)[0] for slot in range(slots)])


def test_poisson_arrivals_have_their_distribution_and_no_memory():
    drawn = arrived(20_000, rate=2.5, arrivals="poisson")
    counts = np.bincount(np.minimum(drawn.astype(int), 8))
    chance = np.append(stats.poisson.pmf(range(8), 2.5), stats.poisson.sf(7, 2.5))
    assert stats.chisquare(counts, chance * len(drawn)).pvalue > 0.01
    assert all(abs(np.corrcoef(drawn[lag:], drawn[:-lag])[0, 1]) < 0.03 for lag in (1, 1024))


def test_bursts_keep_the_mean_rate_and_the_mean_stays():
    drawn = arrived(60_000, rate=2.0, arrivals="bursty", on_slots=4, off_slots=12)
    bursts = np.count_nonzero(np.diff(drawn) > 0)
    assert set(drawn) == {0, 8}
    assert [(drawn > 0).sum() / bursts, (drawn == 0).sum() / bursts] == pytest.approx([4, 12], rel=0.05)


def test_whole_packets_keep_up_with_a_fractional_rate():
    assert np.array_equal(arrived(5000, queues="packets", rate=0.3).cumsum(), np.arange(1, 5001) * 3 // 10)


def test_rates_switch_at_their_slots_and_repeat():
    steps = [[1, 3.0], [3, 6.0]]
    assert arrived(6, rate=steps).tolist() == [0, 3, 3, 6, 6, 6]
    assert arrived(9, rate=steps, repeat_slots=4, scale=2).tolist() == [0, 6, 6, 12, 0, 6, 6, 12, 0]


def test_recorded_traffic_is_spread_over_slots_with_its_total_kept(folder):
    flow = {"source": 1, "destination": 2, "traffic": folder("load.csv", "time,packets\n0,6\n3,12\n")}
    trace = netsim.run(chain(flows=[flow], slot_s=2.0, slots=4))
    assert trace.slots["arrived"].tolist() == pytest.approx([4, 2 + 4, 8, 0])


def test_sources_and_seeds_draw_from_streams_of_their_own():
    flows = [{"source": 1, "destination": 2, "rate": 5, "arrivals": "poisson", "name": name} for name in "ab"]
    drawn = [
        tuple(flow["arrived"])
        for seed in (0, 1)
        for _, flow in netsim.run(chain(flows=flows), seed=seed).flows.groupby("flow")
    ]
    assert len(set(drawn)) == 4
    assert tuple(netsim.run(chain(flows=flows[:1]), slots=40).slots["arrived"]) == drawn[0][:40]


def test_two_policies_meet_the_same_arrivals_and_channel(mesh, answering):
    scenario = mesh(channel={"model": "rayleigh"})
    gambling = answering(lambda problem: 1.0 * (problem.rng.random(len(problem.tx)) < 0.2))
    first, second = netsim.run(scenario), netsim.run(scenario, gambling)
    assert first.flows["arrived"].equals(second.flows["arrived"]) and first.channel.equals(second.channel)
    assert not first.flows["delivered"].equals(second.flows["delivered"])


class Coin(netsim.Arrivals):
    """A batch of `size` packets, as often as keeps the mean."""

    def __init__(self, size=1.0, memory_slots=1):
        self.size, self.memory_slots, self.next_slot = size, memory_slots, 0

    def draw(self, mean, slot, rng):
        assert slot == self.next_slot  # so no two entries or runs share an object
        self.next_slot += 1
        return self.size * (rng.random() < mean / self.size)


def returning(answer, from_slot=0):
    class Fixed(netsim.Arrivals):
        def draw(self, mean, slot, rng):
            return answer if slot >= from_slot else mean

    return Fixed


@pytest.mark.parametrize("queues", ["fluid", "packets"])
@pytest.mark.parametrize("name", ["constant", "poisson", "bursty"])
def test_a_built_in_process_draws_the_same_slot_by_slot_as_in_blocks(name, queues):
    class SlotBySlot(plugins.resolve("arrival process", name)):
        def draw(self, mean, slot, rng):
            asked.append(slot)
            return super().draw(mean, slot, rng)

    asked, keys = [], {"rate": [[0, 0.7], [900, 2.3]], "queues": queues, "on_slots": 4}
    assert np.array_equal(arrived(2100, arrivals=SlotBySlot, **keys), arrived(2100, arrivals=name, **keys))
    assert asked == list(range(2100))


def test_a_users_process_gets_its_options_and_the_trace_describes_it():
    flows = [
        {"source": 1, "destination": 2, "name": "a", "rate": 1, "arrivals": Coin(2, memory_slots=7)},
        {"source": 1, "destination": 2, "name": "b", "rate": 1, "arrivals": Coin},
    ]
    scenario = chain(flows=flows, slots=400).replace({"flows.1.arrival_options.size": 3})
    for trace in (netsim.run(scenario), netsim.run(scenario)):
        drawn = trace.flows.groupby("flow")["arrived"]
        assert drawn.agg(set).tolist() == [{0, 2}, {0, 3}]
        assert drawn.mean().tolist() == pytest.approx([1, 1], abs=0.2)
    assert trace.meta["memory_slots"]["arrivals"] == 7
    assert [flow.arrivals for flow in trace.scenario.flows] == ["Coin (an object)", "Coin"]
    assert scenario.replace({"flows.1.arrivals": "poisson"}).flows[1].arrival_options == {}


def test_a_process_in_a_file_lies_beside_its_scenario_and_the_run_can_be_repeated(command, folder):
    source = "import netsim\nclass Times(netsim.Arrivals):\n    def __init__(self, k): self.k = k\n"
    folder("site/mine.py", source + "    def draw(self, mean, slot, rng): return self.k * mean\n")
    text = """slots = 5
        policy = "support:Capped"
        network.positions = [[0, 0], [10, 0]]
        flows = [{ source = 1, destination = 2, rate = 3, arrivals = "mine.py:Times", arrival_options.k = 2 }]
    """
    folder("site/a.toml", text)
    assert command("run site/a.toml --out first").code == command("run first/run.json --out again").code == 0
    meta = netsim.load_trace("again").meta
    assert (meta["totals"]["arrived"], meta["arrival_classes"]) == (30, ["mine.py:Times"])
    assert len(meta["input_sha256"]) == 1 and "bursty" in command("list").out


@pytest.mark.parametrize("answer", [-1, np.nan, np.inf, 1e300, None, "2", [1], np.ones(1), np.ones(2), 1j])
def test_a_bad_draw_stops_the_run_in_its_own_slot(answer):
    simulation = netsim.Simulation(chain(arrivals=returning(answer, from_slot=7)))
    with pytest.raises(netsim.PolicyError, match=r"'Fixed' of flows\[0\], slot 7: draw returned"):
        simulation.run()
    assert simulation.trace().slots["arrived"].tolist() == [2] * 7


@pytest.mark.parametrize("answer", [1, True, np.True_, np.int32(1), np.float32(1), np.array(1.0)])
def test_any_kind_of_number_is_a_draw(answer):
    assert arrived(2, rate=1, arrivals=returning(answer)).tolist() == [1, 1]


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        ({"arrivals": "poison"}, "Did you mean 'poisson'"),
        ({"arrivals": 3}, "not an arrival process"),
        ({"arrivals": Coin, "arrival_options": {"sise": 2}}, "Did you mean 'size'"),
        ({"arrivals": Coin, "on_slots": 3}, "no option 'on_slots'"),
        ({"arrivals": Coin(memory_slots=np.nan)}, "memory_slots"),
        ({"arrivals": "bursty", "on_slots": 3, "arrival_options": {"on_slots": 4}}, "Keep one"),
        ({"arrivals": "bursty", "arrival_options": {"on_slots": 0.5}}, "on_slots is 0.5"),
    ],
)
def test_a_bad_process_is_refused_before_the_first_slot(flow, words):
    with pytest.raises(netsim.InputError, match=rf"flows\[0\].arrivals: .*{words}"):
        netsim.Simulation(chain(flows=[{"source": 1, "destination": 2, "rate": 1, **flow}]))
