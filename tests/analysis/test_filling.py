"""Queues that are filling are told from queues that fall behind, under every kind of weight and channel."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import analysis
import netsim
from support import chain, one_link

SLOW = pytest.mark.slow
ONE_LINK = math.log1p(5e4)  # 100 m


def graph(link_rates, flows, **keys):
    """A conflict graph under `max-weight`, with Poisson flows given as (source, destination, rate)."""
    return netsim.Scenario(
        network={"interference": "node", "link_rates": link_rates},
        flows=[{"source": a, "destination": b, "rate": rate, "arrivals": "poisson"} for a, b, rate in flows],
        **{"policy": "max-weight", "record": "summary"} | keys,
    )


def line(rates, rate, **keys):
    links = [
        [a, b, r]
        for (i, j), r in zip(pairwise(range(1, len(rates) + 2)), rates, strict=True)
        for a, b in ((i, j), (j, i))
    ]
    return graph(links, [(1, len(rates) + 1, rate)], **keys)


FAST_LINK = line([1, 1, 20, 1, 1], 0.25)  # its limit is 0.5


def looks(scenario, *lengths):
    simulation, verdicts = netsim.Simulation(scenario), []
    for slots in lengths:
        simulation.step(slots - simulation.slot)
        verdicts.append(analysis.stability(simulation.trace()))
    return verdicts


def words(scenario, *lengths):
    return [verdict.verdict for verdict in looks(scenario, *lengths)]


def test_queues_beside_a_fast_link_are_filling_and_its_overload_is_proven_at_once():
    (sound,), (overload,) = looks(FAST_LINK, 2000), looks(FAST_LINK.with_rate(0.505), 100)
    assert sound.verdict == "undecided" and sound.growth > 0.9 and "filling" in sound.reason
    assert overload.verdict == "unstable" and "over 0.5" in overload.reason


@SLOW
def test_the_bracket_beside_a_fast_link_holds_its_limit():
    found = analysis.max_stable_rate(FAST_LINK, tolerance=0.15, max_slots=16_000)
    assert 0.4 <= found.stable <= 0.5 < found.unstable <= 0.51


@pytest.mark.release
def test_the_bracket_beside_a_close_pair_holds_its_capacity():
    scenario = netsim.Scenario(
        network={"positions": [[x, 0] for x in (0, 1500, 3000, 3050, 4550, 6050)], "range_m": 1600},
        flows=[{"source": 1, "destination": 6, "rate": 0.22, "arrivals": "poisson"}],
        policy="portfolio",
    )
    found, capacity = analysis.max_stable_rate(scenario, max_slots=64_000), analysis.capacity(scenario)
    print(found, capacity)
    assert 0.4 <= found.stable <= capacity.upper and capacity.lower <= found.unstable


@SLOW
def test_one_bad_spell_of_the_channel_does_not_set_the_unstable_end():
    class BadSpell(netsim.Channel):
        def rates(self, network, slot, rng):
            return network.capacity_alone * (0.5 if 2000 <= slot < 4000 else 1.0)

    scenario = line([4], 2.5, channel={"model": BadSpell}).replace({"flows.0.arrivals": "constant"})
    assert words(scenario, 4000) == ["unstable"]
    found = analysis.max_stable_rate(scenario, slots=4000, max_slots=16_000, tolerance=1)
    assert 2.5 <= found.stable <= 4 < found.unstable


def test_a_run_of_twenty_fades_gets_no_verdict_either_way():
    scenario = one_link(1.0, channel={"model": "rayleigh", "coherence_slots": 20}, record="summary")
    for rate, in_the_end in (5.0, "stable"), (15.0, "unstable"):
        short, long = looks(scenario.with_rate(rate), 400, 1000)
        assert (short.verdict, long.verdict) == ("undecided", in_the_end)
        assert "no fair sample" in short.reason


@SLOW
def test_a_line_under_slow_block_fading_is_not_unstable():
    scenario = netsim.Scenario(
        network={"positions": [[1200 * k, 0] for k in range(4)], "range_m": 1320, "interference": "node"},
        flows=[{"source": 1, "destination": 4, "rate": 0.6, "arrivals": "poisson"}],  # the limit is 0.665
        channel={"model": "rayleigh", "coherence_slots": 200}, policy="max-weight", seed=1, record="summary",
    )  # fmt: skip
    assert "unstable" not in words(scenario, 1000, 4000, 10_000)


def test_queues_that_admission_bounds_are_not_unstable():
    (found,) = looks(line([1, 1, 1], 1.0, admission={"v": 500}), 1000)
    assert found.verdict == "undecided" and found.growth > 0.1 and "admission" in found.reason


class WaterFilling(netsim.Policy):
    """The best power of one link at a price."""

    def allocate(self, problem):
        return netsim.Allocation(np.clip(problem.weight / problem.power_price[0] - 1e-4, 0, 5))


@pytest.mark.parametrize(
    "scenario",
    [one_link(5.0, power_price=5e5, policy=WaterFilling), line([1], 0.5, power_price=200)],
    ids=["ever more power", "off until it pays"],
)
def test_a_policy_that_holds_back_for_the_price_of_power_is_not_falling_behind(scenario):
    found = looks(scenario.replace(record="summary"), 1000, 1900)
    assert [verdict.verdict for verdict in found] == ["undecided"] * 2
    assert min(verdict.growth for verdict in found) > 0.1


def test_an_overload_under_a_price_is_unstable_once_the_queues_outweigh_it():
    assert words(chain(5.0, power_price=100), 100, 1000) == ["undecided", "unstable"]


def test_queues_that_have_yet_to_outweigh_a_bias_are_filling():
    short, long = [[1, 2, 10], [2, 9, 10]], [[a, b, 10] for a, b in pairwise([1, 3, 4, 5, 6, 9])]
    scenario = graph(short + long, [(1, 9, 7.0)], weights="shortest-path", weight_options={"bias": 20})
    (found,) = looks(scenario, 1000)  # the short route carries 5, and both together 10
    assert found.verdict == "undecided" and found.growth > 0.2


def scaled(queues, network, *, times, power):
    return times * netsim.differential_backlog(queues, network) ** power


@pytest.mark.parametrize(
    ("weights", "options"),
    [
        *(
            (name, {})
            for name in ("differential-backlog", "shortest-path", "fixed-route", "head-of-line", "sojourn")
        ),
        (scaled, {"times": 100, "power": 1}),
        (scaled, {"times": 0.01, "power": 0.5}),
    ],
)
def test_what_a_policy_cannot_carry_is_unstable_on_any_scale_of_weights(weights, options):
    scenario = chain(nodes=3, weights=weights, weight_options=options, queues="packets", record="summary")
    assert words(scenario.with_rate(1.5), 600) == ["stable"]  # each of two links has 4 for half of the time
    (found,) = looks(scenario.with_rate(2.6), 600)
    assert found.verdict == "unstable" and "demand" in found.reason


def test_a_small_flow_that_waits_its_turn_is_filling():
    network = {
        "positions": [[0, 0], [100, 0], [100, 100], [100, 3000]],
        "links": [[1, 2], [4, 3]],
        "interference": "node",
        "conflicts": [[[1, 2], [4, 3]]],
    }
    flows = [{"source": 1, "destination": 2, "rate": 5.0}, {"source": 4, "destination": 3, "rate": 0.02}]
    scenario = netsim.Scenario(network=network, flows=flows, policy="greedy", record="summary")
    (waiting,) = looks(scenario, 1000)  # it needs 29% of the slots, and the large flow 46%
    assert waiting.verdict == "undecided" and "flow '3' fell behind its mean rate by 100" in waiting.reason
    assert words(scenario.replace({"flows.1.rate": 0.045}), 100) == ["unstable"]


def test_a_small_flow_that_competes_with_none_is_judged_by_its_own_grant():
    class SlowSecondLink(netsim.Policy):
        def allocate(self, problem):
            return netsim.Allocation(problem.max_power_w, [10.0, 0.001] * (problem.weight > 0))

    network = {"positions": [[0, 0], [100, 0], [1e6, 0], [1e6, 100]], "links": [[1, 2], [3, 4]]}
    flows = [{"source": 1, "destination": 2, "rate": 5.0}, {"source": 3, "destination": 4, "rate": 0.002}]
    (found,) = looks(netsim.Scenario(network=network, flows=flows, policy=SlowSecondLink), 300)
    assert found.verdict == "unstable" and "flow '4'" in found.reason


@pytest.mark.parametrize(
    ("nodes", "record", "verdict"),
    [(2, "summary", "unstable"), (3, "full", "unstable"), (3, "summary", "undecided")],
)
def test_a_trace_without_grants_is_judged_on_what_it_holds(nodes, record, verdict, tmp_path):
    new = analysis.stability(netsim.run(chain(5.0, nodes=nodes, record=record, slots=300), out=tmp_path))
    for part in (tmp_path / "flows.parquet").iterdir():
        pd.read_parquet(part).drop(columns=["source_backlog", "grant", "weighted_grant"]).to_parquet(part)
    trace = netsim.load_trace(tmp_path)
    del trace.meta["memory_slots"]
    old = analysis.stability(trace)
    assert (new.verdict, old.verdict) == ("unstable", verdict)
    assert old.reason == new.reason if verdict == "unstable" else "older trace" in old.reason


def test_a_loss_is_given_with_the_slots_that_were_counted():
    trace = netsim.run(chain([[0, 20.0], [100, 8.0], [130, 5.0]], buffer=500, slots=330))
    reason = analysis.stability(trace).reason
    assert reason.startswith("20.0% of the packets were dropped in slots 231 to 329")


HOP = {"positions": [[0, 0], [100, 0]]}
GATEWAYS = {"positions": [[0, 0], [100, 0], [-100, 0]], "links": [[1, 2], [1, 3]]}
TWO_HOPS = {"interference": "node", "link_rates": [[1, 3, 1], [3, 2, 1]]}
FORK = {"interference": "node", "link_rates": [[1, 2, 3], [1, 3, 5]]}


@pytest.mark.parametrize(
    ("network", "destination", "keys", "bound"),
    [
        (HOP | {"bands": 3}, 2, {}, 3 * ONE_LINK),
        (HOP | {"delivery_ratio": 0.4}, 2, {}, 0.4 * ONE_LINK),
        (HOP | {"max_sinr_db": 10}, 2, {}, math.log(11)),
        (HOP | {"antenna": {"beamwidth_deg": 30, "gain_dbi": 10}}, 2, {}, math.log1p(5e6)),
        (GATEWAYS, [2, 3], {}, 2 * ONE_LINK),
        (TWO_HOPS | {"delivery_ratio": [[1, 3, 0.5], [3, 2, 0.8]]}, 2, {}, 1 / (1 / 0.5 + 1 / 0.8)),
        (TWO_HOPS | {"bands": 2, "duplex": "per-band"}, 2, {}, 1.0),
        (FORK, [2, 3], {}, 5.0),
        (FORK, [2, 3], {"failures": [{"node": 3, "from_slot": 5}]}, 3.0),
        (FORK, [2, 3], {"failures": [{"link": [1, 3], "from_slot": 2, "to_slot": 5}]}, 5.0),
    ],
    ids=["bands", "loss", "cap", "beams", "gateways", "lossy hops", "per-band", "fork", "failed", "repaired"],
)
def test_a_bound_proves_just_the_loads_beyond_its_closed_form(network, destination, keys, bound):
    class Silent(netsim.Policy):
        def allocate(self, problem):
            return netsim.Allocation(0 * problem.max_power_w)

    flows = [{"source": 1, "destination": destination, "rate": 1.0}]
    scenario = netsim.Scenario(
        network=network, flows=flows, policy=Silent, slots=70, record="summary", **keys
    )
    below, above = (analysis.stability(netsim.run(scenario, rate=share * bound)) for share in (0.999, 1.002))
    assert "offer" not in below.reason
    assert above.verdict == "unstable" and "offer" in above.reason


def test_no_bound_is_taken_from_rates_that_a_channel_raises():
    class Doubled(netsim.Channel):
        def rates(self, network, slot, rng):
            return 2 * network.capacity_alone

    assert words(
        line([1], 1.5, channel={"model": Doubled}).replace({"flows.0.arrivals": "constant"}), 200
    ) == ["stable"]


@SLOW
@pytest.mark.parametrize(("load", "verdict"), [(0.9, "stable"), (1.1, "unstable")])
def test_links_that_are_on_and_off_carry_what_tassiulas_and_ephremides_found(load, verdict):
    assert words(on_off_star(load), 3000) == [verdict]


@pytest.mark.release
def test_the_bracket_of_links_that_are_on_and_off_is_within_three_per_cent():
    scenario = on_off_star(1.0)
    found = analysis.max_stable_rate(scenario)
    print(found, scenario.total_rate)
    assert 0.97 <= found.stable / scenario.total_rate <= 1 <= found.unstable / scenario.total_rate <= 1.03


def on_off_star(load, links=3, up=0.4):
    """Links of rate 1 into one node carry equal flows up to a total of 1 - (1 - up) ** links."""
    rate = load * (1 - (1 - up) ** links) / links
    channel = {"model": "on-off", "on_slots": 1 / (1 - up), "off_slots": 1 / up}
    return graph(
        [[k, 0, 1] for k in range(1, links + 1)], [(k, 0, rate) for k in range(1, links + 1)], channel=channel
    )


@pytest.mark.parametrize(("declared", "sent", "verdict"), [(20.0, 2.0, "stable"), (1.0, 6.0, "unstable")])
def test_arrivals_that_ignore_their_mean_are_taken_as_they_came(declared, sent, verdict):
    class Own(netsim.Arrivals):
        def draw(self, mean, slot, rng):
            return sent

    assert words(chain(declared, arrivals=Own), 200) == [verdict]


@pytest.mark.parametrize(
    ("mean", "times", "verdict"), [(3.0, 2.0, "stable"), (6.0, 0.5, "undecided")], ids=["a surge", "a lull"]
)
def test_arrivals_with_a_long_memory_are_judged_by_their_mean(mean, times, verdict):
    class Seasons(netsim.Arrivals):
        memory_slots = 1000

        def draw(self, mean, slot, rng):
            return mean * (times if slot // 1000 % 2 == 0 else 2 - times)

    assert words(chain(mean, arrivals=Seasons), 900) == [verdict]  # the link carries 4
