import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
import scenarios
from netsim.cli import main
from scenarios import studies
from scenarios.studies import biased_backpressure, device_to_device, distributed, multi_band
from scenarios.studies.rows import own_rows
from scenarios.studies.running import run_study
from scenarios.studies.study import Row, Size
from support import chain

SLOW, RELEASE = pytest.mark.slow, pytest.mark.release
MINE = """
import netsim

class Full(netsim.Policy):
    def allocate(self, problem):
        return netsim.Allocation(problem.max_power_w)

class Broken(netsim.Policy):
    def allocate(self, problem):
        raise ValueError("no idea")
"""


def test_their_networks_follow_their_recipe():
    for seed in range(3):
        scenario = biased_backpressure.network("streaming", 60, seed)
        network = netsim.Simulation(scenario).network
        rates = dict(zip(zip(network.tx, network.rx, strict=True), network.capacity_alone, strict=True))
        graph = nx.Graph(list(rates))
        assert len(graph) == 60 and nx.is_connected(graph) and 5 < len(rates) / 60 < 9
        assert all(10 <= rate == rates[rx, tx] <= 42 for (tx, rx), rate in rates.items())
        ends = [end for flow in scenario.flows for end in (flow.source, flow.destination)]
        assert 18 <= len(scenario.flows) <= 29 and len(set(ends)) == len(ends)


def test_their_link_rates_vary_by_slot_in_whole_packets_and_alike_both_ways():
    network = netsim.Simulation(biased_backpressure.network("streaming", 30, 0)).network
    model, rng = biased_backpressure.VaryingRates(), np.random.default_rng(0)
    rates = np.array([model.rates(network, slot, rng) for slot in range(200)])
    reverse = np.lexsort((network.tx, network.rx))
    assert (rates == rates[:, reverse]).all() and (rates == rates.round()).all()
    assert rates.mean(axis=0) == pytest.approx(network.capacity_alone, abs=0.6)
    assert rates.std(axis=0).mean() == pytest.approx(2, rel=0.03)


def test_mixed_traffic_bursts_in_half_the_flows_and_weighs_sizes_by_their_nodes():
    layouts = [biased_backpressure.network("mixed", None, seed) for seed in range(40)]
    rates = [flow.rate for scenario in layouts for flow in scenario.flows]
    bursts = [rate for rate in rates if isinstance(rate, tuple)]
    assert len(bursts) / len(rates) == pytest.approx(0.5, abs=0.05)
    assert all(6.6 <= first[1] <= 33 and last == (30, 0) for first, last in bursts)
    mean_nodes = np.mean([len(scenario.network.ids) for scenario in layouts])
    assert mean_nodes == pytest.approx(77.7, abs=8)  # the sum of n² over that of n; 65 if all were alike


def test_each_streaming_flow_counts_once_and_a_burst_not_at_all():
    links = [[1, 2, 10], [3, 4, 10], [4, 5, 10], [6, 7, 1]]
    rates = {(1, 2): 5, (3, 5): 0.5, (6, 7): [[0, 50], [30, 0]]}
    flows = [{"source": a, "destination": b, "rate": rate} for (a, b), rate in rates.items()]
    network = {"interference": "node", "link_rates": links}
    scenario = chain(network=network, flows=flows, policy="greedy", queues="packets")
    one_hop, two_hops = 0.99 * 1 + 0.01 * 100, 0.98 * 2 + 0.02 * 100
    assert biased_backpressure.measure(scenario)["latency"] == pytest.approx((one_hop + two_hops) / 2)


def test_latency_counts_an_undelivered_packet_as_the_whole_run():
    network = {"interference": "node", "link_rates": [[1, 2, 10]]}
    found = biased_backpressure.measure(chain(1, network=network, policy="greedy", queues="packets"))
    assert found == pytest.approx({"delivery": 0.99, "latency": 1 * 0.99 + 100 * 0.01, "size": 2})


def test_device_to_device_gains_follow_the_published_law():
    scenario = device_to_device.layout(50, 1).replace({"network.shadowing_db": 0, "channel": None})
    problem = device_to_device.problem_of(scenario)
    positions = problem.network.positions
    apart_m = np.linalg.norm(positions[:50, None] - positions[50:], axis=2)
    loss_db = 77.18 + np.where(apart_m > 72.05, 40, 20) * np.log10(apart_m / 72.05) - 2.5 * np.eye(50)
    assert -10 * np.log10(problem.link_gain()) == pytest.approx(loss_db, abs=0.05)
    assert ((apart_m.diagonal() >= 2) & (apart_m.diagonal() <= 65)).all()
    assert problem.max_power_w == pytest.approx(10) and problem.noise_w * 1e14 == pytest.approx(
        6.295, abs=1e-3
    )


def test_the_cells_are_hexagons_with_equally_many_receivers_spread_evenly():
    apart_m = []
    for seed in range(20):
        positions = np.array(multi_band.layout(10, 50, 1, seed).network.positions)
        distance_m = np.linalg.norm(positions[:10, None] - positions, axis=2)
        assert distance_m[0, :10] == pytest.approx([0] + [800] * 6 + [1600, 800 * 3**0.5, 800 * 3**0.5])
        assert distance_m[:, 10:].argmin(axis=0).tolist() == np.repeat(range(10), 5).tolist()
        apart_m += distance_m[:, 10:].min(axis=0).tolist()
    radius_m = 800 / 3**0.5
    assert min(apart_m) > 35 and max(apart_m) < radius_m
    assert np.mean(np.square(apart_m)) == pytest.approx(5 / 12 * radius_m**2, rel=0.06)


def test_multi_band_gains_follow_the_published_laws():
    shadow_db, fades = [], []
    for seed in range(6):
        scenario = multi_band.layout(10, 50, 4, seed)
        simulation = netsim.Simulation(scenario, multi_band.Random)
        network = simulation.network
        km = np.linalg.norm(network.positions[:10, None] - network.positions[10:], axis=2) / 1000
        mean = network.band_gain[:, :10, 10:]
        assert (mean == mean[0]).all()
        shadow_db.append(10 * np.log10(mean[0] * np.pi / 4) + 128.1 + 37.6 * np.log10(km))
        trace = simulation.run()
        fades.append([[trace.gain(slot, band=band)[:10, 10:] for band in range(4)] / mean for slot in (0, 1)])
    now, later = np.swapaxes(fades, 0, 1)
    assert (np.mean(shadow_db), np.std(shadow_db)) == pytest.approx((0, 10), abs=0.5)
    assert now.mean() == pytest.approx(1, abs=0.03)
    assert np.corrcoef(now.ravel(), later.ravel())[0, 1] == pytest.approx(0.6425**2, abs=0.04)
    assert np.corrcoef(now[:, 0].ravel(), now[:, 1].ravel())[0, 1] == pytest.approx(0, abs=0.06)


def test_the_multi_band_objective_is_their_capped_sum_rate():
    problem = scenarios.study_problem("multi-band", 3, cells=5, bands=4)
    power_w = multi_band.Random().allocate(problem).power_w
    gain, expected = problem.network.band_gain, 0.0
    for link in np.flatnonzero(power_w):
        band, rx = problem.band[link], problem.rx[link]
        heard_w = power_w * gain[band, problem.tx, rx] * (problem.band == band)
        expected += np.log2(1 + min(heard_w[link] / (np.delete(heard_w, link).sum() + 10**-14.4), 1000))
    assert problem.objective(power_w) == pytest.approx(expected)
    assert problem.max_power_w == pytest.approx(10**0.8) and np.isinf(problem.max_node_power_w).all()
    assert 10 < np.count_nonzero(power_w) == len(set(problem.rx[power_w > 0])) < 20


@pytest.mark.parametrize("limit", [0.05, 3.05, 12.3])
def test_the_search_finds_a_known_limit(limit):
    found = distributed.measure(chain(10, options={"rate": limit}, slots=250, record="summary"))
    assert limit - 0.4 <= found["rate"] <= limit * 1.01


def test_the_table_has_students_intervals_and_no_mean_where_a_run_failed():
    runs = pd.DataFrame(
        {"nodes": 100, "row": [*"aaabbb"], "latency": [51, 52, 56, 1, 2, np.nan], "delivery": 1}
    )
    runs = runs.assign(traffic="streaming", error=[None] * 5 + ["failed"], over_their_bias=1, size=100)
    point = ("streaming", 100)
    rows = [Row("a", {}), Row("b", {}), Row("c", None, published={point: {"latency_published": 7}})]
    a, b, c = biased_backpressure.study.table(rows, [point], runs).itertuples()
    assert (a.latency_low, a.latency_high) == pytest.approx(
        stats.t.interval(0.95, 2, 53, stats.sem([1, 2, 6]))
    )
    assert a.latency_median == 52 and np.isnan(b.latency_median)
    assert np.isnan(b.latency) and b.layouts == 2
    assert np.isnan(c.latency) and c.latency_published == 7


def test_intervals_stay_within_what_is_possible_and_the_sizes_drawn_are_listed():
    runs = pd.DataFrame({"size": [80, 20, 80], "latency": [9, 12, 400], "delivery": [1, 1, 0.6]})
    runs = runs.assign(traffic="mixed", nodes=None, row="a", error=None, over_their_bias=[0.1, 0.1, 3])
    table = biased_backpressure.study.table([Row("a", {})], [biased_backpressure.MIXED], runs)
    (line,) = table.itertuples()
    assert (line.latency_low, line.delivery_high, line.over_their_bias_low, line.sizes) == (1, 1, 0, "20 80")
    assert line.latency_high == pytest.approx(stats.t.interval(0.95, 2, 421 / 3, stats.sem([9, 12, 400]))[1])


def test_the_public_functions_give_the_layouts_of_any_seed():
    assert scenarios.study_scenario("distributed", np.int64(7), scenario="paper-3").network.random.nodes == 12
    first, again, other = (scenarios.study_problem("device-to-device", s).link_gain() for s in (9, 9, 10**6))
    assert (first == again).all() and (first != other).all()
    for function, name, seed, point, message in [
        (scenarios.study_problem, "distributed", 0, {}, "whole runs.*study_scenario"),
        (scenarios.study_scenario, "distributed", -1, {}, "seed is -1"),
        (scenarios.study_scenario, "device-to-device", 0, {"pears": 50}, "pears=50. It has: pairs=50"),
    ]:
        with pytest.raises(netsim.InputError, match=message):
            function(name, seed, **point)


def test_a_users_row_runs_alone_under_its_label_on_the_public_problems(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(MINE)
    command = ["study", "device-to-device", f"--policy={tmp_path}/mine.py:Full", "--label=all on", "--alone"]
    assert main([*command, "--layouts=2", "--seed=5", "--jobs=1", f"--out={tmp_path}", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    *published, own = printed["table"]
    problems = [scenarios.study_problem("device-to-device", seed) for seed in (5, 6)]
    assert own["row"] == "all on" and printed["runs"] == 2
    assert own["sum_rate"] == pytest.approx(np.mean([p.objective(p.max_power_w) for p in problems]))
    assert [(line["sum_rate"], line["sum_rate_published"]) for line in published] == [
        (None, 200.2),
        (None, 199.7),
    ]
    assert [file.name for file in tmp_path.glob("*.csv")] == ["device-to-device-alone.csv"]


def test_a_users_keys_and_options_make_rows():
    study = biased_backpressure.study
    assert own_rows(study, [], {}, {}) == []
    (row,) = own_rows(study, [], {}, {"weights": "sojourn"})
    assert row.keys == {"weights": "sojourn"} and "sojourn" in row.name
    rows = own_rows(distributed.study, ["wmmse", "distributed-sa"], {"rounds": 3}, {})
    assert [row.keys["options"] for row in rows] == [{}, {"rounds": 3}]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["distribute"], "Did you mean 'distributed'"),
        (["device-to-device", "--set", "weights=sojourn"], "cannot set weights"),
        (["distributed", "--set", "slots=10"], "cannot set slots"),
        (["distributed", "--option", "rounds=3"], "--policy"),
        (["distributed", "--policy", "greedy"], "network.interference"),
        (["distributed", "--layouts", "0"], "layouts"),
        (["distributed", "--alone"], "--policy or --set"),
        (["distributed", "--label", "mine"], "one label for each row"),
        (["distributed", "--policy", "isb", "--label", "=1+1"], "begins with a letter"),
        (["distributed", "--policy", "isb", "--label", "batch-sa"], "name of another row"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, message, tmp_path, capsys):
    assert main(["study", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_users_file_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "distributed.csv").write_text("mine")
    assert main(["study", "distributed", "--out", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err and (tmp_path / "distributed.csv").read_text() == "mine"


@pytest.mark.filterwarnings("ignore:.*runs failed")
@pytest.mark.parametrize(
    ("size", "within"),  # one layout's sum rate has a standard deviation of 10%
    [pytest.param("--layouts=12", 0.09, marks=SLOW), pytest.param("--full", 0.02, marks=RELEASE)],
)
def test_device_to_device_meets_its_targets_resumes_and_takes_a_users_rows(size, within, tmp_path, capsys):
    command = ["study", "device-to-device", size, "--out", str(tmp_path / "out"), "--json"]
    assert main(command) == 0
    first = {line["row"]: line for line in json.loads(capsys.readouterr().out)["table"]}
    baseline = first["wmmse, from full power"]
    assert baseline["sum_rate"] == pytest.approx(baseline["sum_rate_published"], rel=within)
    assert first["portfolio"]["sum_rate"] >= 1.04 * baseline["sum_rate"]

    (tmp_path / "mine.py").write_text(MINE)
    assert main([*command, *(f"--policy={tmp_path}/mine.py:{name}" for name in ("Full", "Broken"))]) == 1
    *kept, full, broken = json.loads(capsys.readouterr().out)["table"]
    assert kept == list(first.values())  # down to the times, so none was run again
    assert full["lead_percent_high"] < 0 and broken["sum_rate"] is None
    assert len(pd.read_csv(tmp_path / "out/device-to-device.csv")) == len(kept) + 2
    assert (tmp_path / "out/device-to-device.pdf").stat().st_size > 0


@pytest.mark.slow
def test_shortest_path_beats_their_bias_on_the_same_layouts_and_link_sharing_beats_both(tmp_path):
    study = studies.load("biased-backpressure")
    rows = [row for row in study.rows if row.name not in ("plain back-pressure", "planned")]
    latency = run_study(study, rows, Size([("streaming", 100)], 3), tmp_path).table.set_index("row")[
        "latency"
    ]
    assert latency["shortest-path"] < latency["their bias"] * 41.9 / 43.2  # their neural network's lead
    assert latency["shortest-path, link sharing"] < latency["shortest-path"]


@RELEASE
def test_the_full_mixed_traffic_holds_the_published_figures_within_its_intervals(tmp_path):
    study = biased_backpressure.study
    table = run_study(
        study, study.rows[:2], Size([biased_backpressure.MIXED], study.full.layouts), tmp_path
    ).table
    plain, biased = table.itertuples()
    assert biased.latency_low < biased.latency_published < biased.latency_high
    assert biased.delivery_low < biased.delivery_published < biased.delivery_high
    assert plain.latency == pytest.approx(plain.latency_published, rel=0.05)


# On paper-1 the backlog climbs by under 1% from Table I's rate up to the long-run limit of 13.0.
@pytest.mark.parametrize(
    "limits",
    [
        pytest.param({"paper-2": 7.76}, marks=SLOW),
        pytest.param({"paper-1": 13.0, "paper-3": 15.89}, marks=RELEASE),
    ],
)
def test_the_distributed_study_finds_the_known_limits_of_batch_sa(limits, tmp_path):
    study = distributed.study
    table = run_study(study, study.rows[:1], Size(list(limits), 1), tmp_path, seed=1).table
    assert table["rate"].tolist() == pytest.approx(list(limits.values()), rel=0.01)


# What a simple local search reaches on 200 layouts: it changes one link's band and power at a time.
LOCAL_SEARCH = dict(zip(multi_band.PUBLISHED, (1.89, 3.30, 5.50, 1.39, 2.44, 4.08, 4.78, 7.17), strict=True))


@pytest.mark.parametrize(
    "size",
    [pytest.param(Size([(10, 50, 5)], 20), marks=SLOW), pytest.param(multi_band.study.full, marks=RELEASE)],
)
def test_random_choices_give_their_figures_and_portfolio_is_above_their_best(size, tmp_path):
    table = run_study(multi_band.study, multi_band.study.rows, size, tmp_path).table
    for point, lines in table.groupby(["cells", "links", "bands"]):
        ours, random = (lines.set_index("row").loc[row] for row in ("portfolio", "random"))
        assert (ours["layouts"], random["layouts"]) == (size.layouts, 5 * size.layouts)
        assert random["rate"] == pytest.approx(random["rate_published"], rel=0.1)
        assert ours["rate"] > lines["rate_published"].max() and ours["rate"] >= 0.97 * LOCAL_SEARCH[point]
        assert random["rate"] < ours["rate_late"] < ours["rate"]
