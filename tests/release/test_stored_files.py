"""Every later release opens the files in the folders named format-1*. Never write them again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import analysis
import netsim
from netsim.cli import main

STORED = Path(__file__).with_name("format-1")
PARTS = STORED.with_name("format-1-parts")
RADIOS = STORED.with_name("format-1-radios")
TOTALS = {"arrived": 68, "delivered": 36, "dropped": 22, "backlog": 10}


def test_the_scenario_keeps_its_meaning_and_its_seed_the_same_traffic_and_channel():
    scenario, stored = netsim.load_scenario(STORED / "scenario.toml"), netsim.load_trace(STORED / "trace")
    assert scenario == stored.scenario == netsim.load_scenario(STORED / "trace" / "run.json")
    simulation = netsim.Simulation(scenario)
    network, trace = simulation.network, simulation.run()
    assert (network.flows, network.spreading_gain, scenario.total_rate) == (("video", "2"), 16, 6)
    np.testing.assert_allclose([network.noise_w, network.max_node_power_w], [[1e-11] * 3, [2] * 3])
    assert trace.flows["arrived"].tolist() == stored.flows["arrived"].tolist()
    np.testing.assert_allclose(trace.gain(11), stored.gain(11))


def test_the_trace_opens_with_every_table():
    trace = netsim.load_trace(STORED / "trace")
    assert trace.summary().items() >= TOTALS.items()
    assert len(trace.tables) == 10
    for name in trace.tables:
        assert len(getattr(trace, name)) == len(pd.read_parquet(STORED / "trace" / f"{name}.parquet")) > 0
    assert trace.packets["delivered_slot"].count() == TOTALS["delivered"]
    assert trace.queues.query("slot == 11")["backlog"].sum() == TOTALS["backlog"]
    assert trace.gain(5)[0, 1] == pytest.approx(1.02524934e-07, rel=1e-6)


@pytest.mark.slow
def test_the_trace_gives_a_report(tmp_path):
    assert main(["report", str(STORED / "trace"), "--out", str(tmp_path / "report.html")]) == 0


def test_the_sweep_opens():
    table, written = analysis.load_sweep(STORED / "sweep"), pd.read_parquet(STORED / "sweep/results.parquet")
    assert table[["buffer", "rate", "seed", "delivered"]].to_numpy().tolist() == [
        [6, 2, 4, 16],
        [9, 2, 4, 16],
    ]
    pd.testing.assert_frame_equal(table[written.columns], written, check_dtype=False)


@pytest.mark.parametrize(
    ("file", "opening"),
    [
        ("scenario.toml", netsim.load_scenario),
        ("trace/run.json", netsim.load_scenario),
        ("trace/run.json", netsim.load_trace),
        ("sweep/sweep.json", analysis.load_sweep),
    ],
)
def test_a_newer_format_is_refused_before_its_content_is_read(file, opening, tmp_path):
    path = shutil.copytree(STORED, tmp_path / "newer") / file
    path.write_text("format_version = 99" if path.suffix == ".toml" else json.dumps({"format_version": 99}))
    with pytest.raises(netsim.InputError, match=rf"{path.name}: format_version 99 is newer.*Upgrade"):
        opening(path)


def test_scenarios_with_the_later_keys_keep_their_meaning():
    scenario, stored = netsim.load_scenario(PARTS / "scenario.toml"), netsim.load_trace(PARTS / "trace")
    assert scenario == stored.scenario and scenario.total_rate == pytest.approx(7)
    trace = netsim.run(scenario)
    assert trace.sources["arrived"].tolist() == stored.sources["arrived"].tolist()
    np.testing.assert_allclose(trace.gain(23), stored.gain(23))
    np.testing.assert_allclose(trace.nodes["noise_w"], stored.nodes["noise_w"])
    problem = netsim.Simulation(netsim.load_scenario(PARTS / "conflicts.toml")).problem
    assert (problem.link_rates.tolist(), problem.conflicts.nnz) == ([4, 6, 12], 6)


def test_a_trace_and_a_sweep_with_the_later_columns_open():
    trace = netsim.load_trace(PARTS / "trace")
    assert trace.summary().items() >= {"arrived": 172, "delivered": 111, "refused": 22, "expired": 17}.items()
    for name in trace.tables:
        assert len(getattr(trace, name)) == len(pd.read_parquet(PARTS / "trace" / f"{name}.parquet")) > 0
    assert trace.links["outage"].sum() == 5
    with pytest.warns(netsim.NetsimWarning, match="still queued"):
        assert analysis.run_metrics(trace)["admitted"].item() == pytest.approx((172 - 22) / 24)
    table, written = analysis.load_sweep(PARTS / "sweep"), pd.read_parquet(PARTS / "sweep/results.parquet")
    assert table["admission.v"].tolist() == [30, 300]
    pd.testing.assert_frame_equal(table[written.columns], written, check_dtype=False)


def test_a_scenario_with_bands_beams_and_losses_keeps_its_traffic_and_channel():
    scenario, stored = netsim.load_scenario(RADIOS / "scenario.toml"), netsim.load_trace(RADIOS / "trace")
    assert scenario == stored.scenario == netsim.load_scenario(RADIOS / "trace" / "run.json")
    trace = netsim.run(scenario)
    assert trace.flows["arrived"].tolist() == stored.flows["arrived"].tolist()
    for band in 0, 1:
        np.testing.assert_allclose(trace.gain(23, band=band), stored.gain(23, band=band))


def test_a_trace_with_bands_losses_and_two_destinations_opens():
    trace = netsim.load_trace(RADIOS / "trace")
    assert trace.summary().items() >= {"arrived": 118, "delivered": 81, "dropped": 32, "backlog": 5}.items()
    for name in trace.tables:
        assert len(getattr(trace, name)) == len(pd.read_parquet(RADIOS / "trace" / f"{name}.parquet")) > 0
    assert trace.links["band"].value_counts().to_dict() == {0: 48, 1: 57}
    assert trace.links["outage"].sum() == 16
    assert trace.packets["delivered_to"].value_counts().to_dict() == {"3": 54, "4": 23, "1": 4}


def test_a_sweep_over_bands_opens_and_its_seed_keeps_its_losses_and_link_rates():
    table, written = analysis.load_sweep(RADIOS / "sweep"), pd.read_parquet(RADIOS / "sweep/results.parquet")
    assert table[["network.bands", "delivered"]].to_numpy().tolist() == [[1, 34], [2, 68]]
    pd.testing.assert_frame_equal(table[written.columns], written, check_dtype=False)
    assert netsim.run(netsim.load_scenario(RADIOS / "conflicts.toml")).summary()["delivered"] == 68
