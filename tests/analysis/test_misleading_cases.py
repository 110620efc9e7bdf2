"""Small scenarios on which a naive verdict, limit, share or index is far out, each with its right value."""

import json
import math
import shutil

import numpy as np
import pytest

import analysis
import netsim
import scenarios
from analysis.verdicts import advice
from netsim.cli import main
from support import chain

SLOW = pytest.mark.slow
ONE_LINK = math.log1p(5e4)  # 100 m
FAR_LINK = math.log1p(5e-4)  # 10 km


class AllOn(netsim.Policy):
    def allocate(self, problem):
        return netsim.Allocation(problem.max_power_w * (problem.weight > 0))


def one_link(flow, **keys):
    flows = [{"source": 1, "destination": 2, "rate": 5.0} | flow]
    return netsim.Scenario(network={"positions": [[0, 0], [100, 0]]}, flows=flows, policy=AllOn, **keys)


def two_links(length_m, rate):
    network = {
        "positions": [[0, 0], [100, 0], [50_000, 0], [50_000 + length_m, 0]],
        "links": [[1, 2], [3, 4]],
    }
    flows = [{"source": 1, "destination": 2, "rate": 5.0}, {"source": 3, "destination": 4, "rate": rate}]
    return netsim.Scenario(network=network, flows=flows, policy=AllOn)


def two_sources(rate, **keys):
    network = {"positions": [[0, 0], [100, 0], [10_100, 0]], "links": [[1, 2], [3, 2]]}
    flows = [{"source": 1, "destination": 2, "rate": 5.0}, {"source": 3, "destination": 2, "rate": rate}]
    return netsim.Scenario(network=network, flows=flows, policy=AllOn, **keys)


LATE_FAILURE = one_link({}, slots=20_000, failures=[{"link": [1, 2], "from_slot": 10_000}])


@pytest.mark.parametrize("limited", [False, True], ids=["by the link", "by the policy"])
def test_pulses_that_overload_a_link_are_compared_over_whole_periods(limited):
    peak, limit = (48.0, 4.0) if limited else (130.0, ONE_LINK)
    flow = {"source": 1, "destination": 2, "rate": [[0, peak], [10, 0.0]], "repeat_slots": 100}
    found = analysis.stability(netsim.run(chain(flows=[flow], slots=1000) if limited else one_link(flow)))
    assert (found.verdict, found.growth) == ("unstable", pytest.approx(1 - 10 * limit / peak))


@pytest.mark.parametrize(
    ("scenario", "limit"),
    [
        (one_link({"rate": [[0, 33.9], [480, 0.0]], "repeat_slots": 1440}), ONE_LINK),
        (one_link({"rate": [[0, 50.0], [120, 5.0]]}), ONE_LINK),
        (one_link({"arrivals": "bursty", "on_slots": 100, "off_slots": 900}, seed=3), ONE_LINK),
        (two_links(10_000, 0.004), FAR_LINK / 0.004 * 5.004),
    ],
    ids=["a long period", "an opening surge", "long bursts", "a small flow"],
)
@SLOW
def test_the_bracket_holds_the_long_run_limit(scenario, limit):
    found = analysis.max_stable_rate(scenario, tolerance=0.1, slots=4000, max_slots=16_000)
    assert 0.9 * limit < found.stable <= limit <= found.unstable < 1.1 * limit


@SLOW
def test_a_source_that_waits_its_turn_is_not_stable_and_the_bracket_still_holds_the_capacity():
    found = analysis.max_stable_rate(two_sources(0.004), slots=4000, max_slots=4000, tolerance=0.1)
    assert found.stable <= 0.62 <= found.unstable < 0.7


@SLOW
def test_a_late_failure_is_reached_or_named():
    short = analysis.max_stable_rate(LATE_FAILURE, slots=4000, max_slots=4000, tolerance=1)
    assert "The failure at slot 10,000 was never reached" in repr(short)
    sooner = LATE_FAILURE.replace({"failures.0.from_slot": 4100})
    assert analysis.max_stable_rate(sooner, slots=4000).stable == 0


def test_a_verdict_names_what_lies_beyond_its_slots(tmp_path):
    (tmp_path / "walk.movements").write_text("0 0 0\n0 100 0 500 200 0\n")
    moving = one_link({"source": "leftmost", "destination": "rightmost"}, slot_s=1)
    moving = moving.replace({"network.movement": str(tmp_path / "walk.movements")})
    for scenario, named in (
        (LATE_FAILURE, "the failure at slot 10,000"),
        (one_link({"rate": [[0, 5.0], [300, 50.0]]}), "the change of rate at slot 300"),
        (moving, "the movement's end at slot 500"),
    ):
        assert f"{named} was never reached" in analysis.stability(netsim.run(scenario, slots=100)).reason


@pytest.mark.parametrize(("levels", "verdict"), [((8.0, 3.0), "stable"), ((1.0, 4.6), "unstable")])
def test_a_run_is_judged_after_its_last_step(levels, verdict):
    trace = netsim.run(chain([[0, levels[0]], [700, levels[1]]], slots=1000))
    assert analysis.stability(trace).verdict == verdict


@pytest.mark.parametrize("record", ["full", "summary"])
@pytest.mark.parametrize(("rate", "verdict"), [(0.004, "unstable"), (0.0004, "undecided"), (1e-7, "stable")])
def test_a_small_source_of_a_large_flow_is_judged_on_its_own(rate, verdict, record):
    found = analysis.stability(netsim.run(two_sources(rate, record=record, slots=300)))
    assert found.verdict == verdict
    assert verdict == "stable" or "source '3'" in found.reason


@pytest.mark.parametrize(("record", "verdict"), [("full", "undecided"), ("summary", "stable")])
def test_an_old_trace_is_judged_on_what_it_holds(record, verdict, tmp_path):
    netsim.run(two_sources(0.0004, record=record, slots=300), out=tmp_path)
    meta = json.loads((tmp_path / "run.json").read_text())
    meta["tables"].remove("sources")
    (tmp_path / "run.json").write_text(json.dumps(meta))
    shutil.rmtree(tmp_path / "sources.parquet")
    old = netsim.load_trace(tmp_path)
    assert analysis.stability(old).verdict == verdict
    assert np.isnan(analysis.run_metrics(old)["fairness"][0])


def test_a_verdict_says_when_it_saw_too_few_fades():
    for correlation, said in (0.5, False), (0.99, True):
        trace = netsim.run(
            one_link({}, channel={"model": "gauss-markov", "correlation": correlation}, slots=100)
        )
        assert ("no fair sample" in analysis.stability(trace).reason) == said


def test_a_verdict_never_rests_on_a_file_that_has_changed(tmp_path):
    (nodes := tmp_path / "nodes.csv").write_text("id,x,y\n1,0,0\n2,100,0\n")
    trace = netsim.run(one_link({}, slots=100).replace({"network.positions": str(nodes)}))
    nodes.write_text("id,x,y\n1,0,0\n2,10000,0\n")
    assert analysis.stability(trace).verdict == "stable"


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_units_change_no_verdict(scale):
    def verdicts(scale):
        scaled = two_sources(0.0004, slots=200).replace({"network.rate_scale": scale})
        return [analysis.stability(netsim.run(scaled, rate=rate * scale)).verdict for rate in (1e-4, 0.3, 20)]

    assert verdicts(scale) == verdicts(1)


@pytest.mark.filterwarnings("ignore:Packets are still queued")
def test_packets_from_the_warm_up_lift_no_share_above_one():
    overload = analysis.run_metrics(netsim.run(chain(10.0, slots=200)), warmup=150).iloc[0]
    assert overload.queued_share == pytest.approx(1204 / (904 + 500))  # 4 of 10 leave, from slot 1 on
    emptied = chain(10.0, slots=200, failures=[{"node": 1, "from_slot": 160, "drop": True}])
    assert analysis.run_metrics(netsim.run(emptied), warmup=150)["dropped_share"][0] == 1


def test_seeds_that_change_nothing_bring_a_warning():
    with pytest.warns(netsim.NetsimWarning, match="seeds changed nothing"):
        analysis.confidence_intervals([netsim.run(chain(), seed=seed) for seed in range(3)])


@pytest.mark.filterwarnings("ignore:Packets are still queued")
def test_an_interval_ends_where_its_metric_does():
    runs = [netsim.run(chain(3.0, arrivals="poisson", buffer=5), seed=seed) for seed in range(2)]
    intervals = analysis.confidence_intervals(runs, level=0.999).set_index("metric")
    assert intervals["low"].min() == 0 and intervals.loc["dropped_share", "high"] == 1


def test_metrics_count_bands_as_one_link_and_lost_sends_as_outage():
    network = {"positions": [[0, 0], [100, 0]], "bands": 2, "delivery_ratio": 0.7}
    trace = netsim.run(one_link({"rate": 5.0}, slots=1000).replace(network=network))
    link, run = analysis.link_metrics(trace, warmup=1), analysis.run_metrics(trace, warmup=1)
    assert link[["on_share", "mean_power_w", "mean_rate"]].to_numpy().tolist() == [
        pytest.approx([1, 10, 2 * ONE_LINK])
    ]
    assert run["outage"][0] == pytest.approx(0.3, abs=0.03)


def test_a_flow_with_several_destinations_and_sources_is_measured_and_judged():
    network = {"positions": [[0, 0], [100, 0], [50_000, 0], [50_100, 0]], "links": [[1, 2], [3, 4]]}
    flows = [{"source": source, "destination": [4, 2], "rate": rate} for source, rate in ((1, 2.0), (3, 6.0))]
    trace = netsim.run(netsim.Scenario(network=network, flows=flows, policy=AllOn, slots=200))
    assert analysis.stability(trace).verdict == "stable"
    assert analysis.run_metrics(trace, warmup=1)["fairness"][0] == pytest.approx(8**2 / (2 * (2**2 + 6**2)))


def test_fairness_counts_each_source():
    with pytest.warns(netsim.NetsimWarning, match="still queued"):
        row = analysis.run_metrics(netsim.run(two_sources(5.0, slots=200))).iloc[0]
    assert (row.fairness, row.demand_fairness) == pytest.approx((0.5, 0.5), abs=1e-3)


def test_the_share_of_capacity_is_that_of_the_mix_offered(tmp_path, capsys):
    keys = two_links(1000, 5.0).model_dump(exclude_defaults=True)
    (tmp_path / "uneven.json").write_text(json.dumps(keys | {"policy": "adaptive-sa"}))
    assert (
        main(["compare", str(tmp_path / "uneven.json"), "--policy", "adaptive-sa", "--capacity", "--json"])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["runs"][0]["share_of_lower"] == pytest.approx(1, abs=0.005)


@SLOW
def test_a_verdict_speaks_only_of_the_slots_that_it_saw():
    simulation = netsim.Simulation(scenarios.load("paper-2").replace(record="summary"), rate=8.3)
    early = analysis.stability(simulation.run())
    assert early.verdict != "unstable" or early.reason.endswith("to 999")
    simulation.step(7000)
    assert analysis.stability(simulation.trace()).verdict == "stable"


def test_refused_traffic_is_neither_backlog_nor_loss():
    trace = netsim.run(one_link({"rate": 30.0}, admission={"v": 200}, slots=400))
    found, row = analysis.stability(trace), analysis.run_metrics(trace, warmup=100).iloc[0]
    assert (found.verdict, found.growth, advice(trace)) == ("stable", pytest.approx(0, abs=1e-6), None)
    assert (row.arrival_rate, row.admitted, row.dropped_share) == pytest.approx((30, ONE_LINK, 0))
    assert row.utility == pytest.approx(math.log(ONE_LINK))


@pytest.mark.parametrize(
    ("key", "changes"),
    [
        ("admission", {"admission": {"v": 10}}),
        ("flows.deadline_slots", {"queues": "packets", "flows.0.deadline_slots": 5}),
        ("max_slots", {"flows.0.rate": [[0, 1.0], [9, 0.0]], "flows.0.repeat_slots": 100_000}),
    ],
)
def test_what_the_search_cannot_honour_is_refused_by_name(key, changes):
    with pytest.raises(netsim.InputError, match=key):
        analysis.max_stable_rate(one_link({}).replace(changes))


def test_a_summary_names_the_planned_rule_only_while_queues_fill(capsys):
    line = ["run", "multihop", "--slots", "200", "--set", "network.spreading_gain=1", "--rate"]
    assert (
        main(
            [
                "run",
                "mesh",
                "--policy",
                "adaptive-sa",
                "--slots",
                "200",
                "--set",
                "weights=differential-backlog",
            ]
        )
        == 0
    )
    assert (
        "still filling" in (last := capsys.readouterr().out.splitlines()[-1])
        and 'weights = "planned"' in last
    )
    assert main([*line, "100"]) == 0
    assert "filling" not in capsys.readouterr().out
