"""The report and the figures under bands, beams, lossy links, several destinations and users' own inputs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from reading_pages import cells, go_to, rows

import analysis
import netsim
import scenarios
from analysis.figures.layout import layout
from analysis.figures.names import run_labels
from support import Capped, chain, one_link

pytestmark = pytest.mark.usefixtures("plain_figures")


class RisingWithTheBand(netsim.Policy):
    """Every link sends, at 1 W in band 0, 2 W in band 1, and so on."""

    def allocate(self, problem):
        return netsim.Allocation(problem.band + 1.0)


class OddSlotsAreFaster(netsim.Channel):
    def rates(self, network, slot, rng):
        return np.full(len(network.tx), 1.0 + 2 * (slot % 2))


class EveryTenthSlot(netsim.Arrivals):
    def draw(self, mean, slot, rng):
        return 10 * mean * (slot % 10 == 9)


def two_bands(**network):
    return one_link(50.0, {"bands": 2, **network}, policy=RisingWithTheBand, slots=10)


def test_the_replay_lists_each_band_of_a_pair_and_draws_one_arrow(opened):
    page = opened(netsim.run(two_bands(duplex="per-band", antenna={"beamwidth_deg": 20})))
    assert "2 bands · half duplex in each band · beams 20° wide" in page.locator(".facts").inner_text()
    listed = rows(page, ".links")
    assert [row[:4] for row in listed] == [["1 → 2", "1", "1 → 2", "2"], ["1 → 2", "0", "1 → 2", "1"]]
    snr = np.array([2e4, 1e4])
    np.testing.assert_allclose(
        np.array(listed)[:, 4:].astype(float),
        np.c_[10 * np.log10(snr), np.log1p(snr), np.log1p(snr)],
        rtol=1e-3,
    )
    page.locator(".colour").select_option("band")
    assert (page.locator("g.link").count(), page.locator(".shaft").count()) == (1, 2)
    (link,) = cells(page, "Links, busiest first, each summed over its bands")
    assert (link["On"], link["Mean power"]) == ("90%", "2.7")


def test_powers_have_a_row_for_each_band_and_the_network_sums_the_bands():
    trace = netsim.run(two_bands())
    ax = analysis.plot_powers(trace, Figure().subplots(), slots=(1, None))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1 → 2, band 0", "1 → 2, band 1"]
    np.testing.assert_allclose(ax.collections[0].get_array(), 10 * np.log10([[1000] * 9, [2000] * 9]))
    ax = analysis.plot_network(trace, Figure().subplots(), slots=(1, None))
    assert len(ax.patches) == 1
    assert ax.figure.axes[-1].get_ylim()[1] == pytest.approx(np.log1p([1e4, 2e4]).sum())


def test_nodes_without_positions_are_placed_by_their_best_band():
    hops = 1e-6 * (np.eye(8, k=1) + np.eye(8, k=-1))
    split = hops * (np.add.outer(range(8), range(8)) % 4 == 1)  # every other hop
    networks = {"gains": hops}, {"gains": np.array([split, hops - split]), "bands": 2}
    whole, banded = (layout(netsim.run(chain(nodes=8, network=each, slots=1)), [0]).xy for each in networks)
    np.testing.assert_allclose(banded, whole)


def test_lost_sends_are_marked_and_counted(opened):
    trace = netsim.run(one_link(20.0, {"delivery_ratio": 0.5}, slots=41))
    page, lost = opened(trace), trace.links.set_index("slot")["outage"]
    for slot in (lost.idxmax(), lost.idxmin()):
        go_to(page, slot)
        ((*_, rate, carried),) = rows(page, ".links")
        assert (rate, carried) == ("10.82", "lost" if lost[slot] else "10.82")
        assert page.locator(".network .lost").count() == lost[slot]
    assert cells(page, "Power and other measures")[0]["Failed sends"] == f"{lost.mean():.0%}"
    assert cells(page, "What became of the packets")[0]["Dropped"] == "0\n0% of arrived"


def test_a_flow_with_two_gateways_is_named_drawn_and_counted_at_both(opened):
    network = {"interference": "node", "link_rates": [["s", "east", 3], ["s", "west", 2]]}
    flows = [{"source": "s", "destination": ["east", "west"], "rate": 1}]
    failures = [{"node": "east", "from_slot": 30}]
    trace = netsim.run(
        chain(network=network, flows=flows, failures=failures, queues="packets", policy="greedy")
    )
    page = opened(trace)
    found = cells(page, "Where each flow was delivered")
    assert {row["Flow"] for row in found} == {"s → east or west"}
    true = trace.packets["delivered_to"].value_counts().to_dict()
    assert {row["Destination"]: int(row["Delivered"]) for row in found} == true and len(true) == 2
    assert page.locator("g.node circle").count() == 0  # no node is drawn as a relay
    ax = analysis.plot_network(trace, Figure().subplots())
    assert len(ax.collections[0].get_offsets()) == 2
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["destination", "source"]


@pytest.mark.slow
def test_a_users_rates_and_arrivals_are_replayed_and_said_not_to_be_installed(opened):
    network = {"interference": "node", "link_rates": [[1, 2, 5]]}
    page = opened(netsim.run(chain(1.0, 2, EveryTenthSlot, network, channel={"model": OddSlotsAreFaster})))
    for slot, rate in ((10, "1"), (11, "3")):
        go_to(page, slot)
        assert rows(page, ".links")[0][-2:] == [rate, rate]
    warned = " ".join(page.locator(".run .warning").all_inner_texts())
    assert (
        "arrival process EveryTenthSlot is not" in warned
        and "channel model OddSlotsAreFaster is not" in warned
    )


@pytest.mark.slow
def test_runs_on_data_in_memory_are_named_by_its_key_and_can_be_repeated(opened, tmp_path):
    positions = pd.DataFrame({"id": ["a", "b"], "x": [0, 10], "y": [0, 0]})
    flow = {"source": "a", "destination": "b"}
    traces = [
        netsim.run(chain(network={"positions": positions}, flows=[flow | {"traffic": np.tile(turn, 15)}]))
        for turn in ([1, 2], [2, 1])
    ]
    first, second = run_labels(traces)
    assert first != second and first.startswith("Capped, flows.0.traffic=")
    page = opened(traces)
    assert "The runs differ in flows.0.traffic." in page.locator("#summary").inner_text()
    assert page.locator(".run:visible .change").text_content() == "The traffic changes in slot 30."
    (path := tmp_path / "settings.json").write_text(page.locator(".settings").first.text_content(), "utf-8")
    again = netsim.run(scenarios.load(path), Capped)
    assert again.slots["arrived"].tolist() == traces[0].slots["arrived"].tolist()


@pytest.mark.parametrize("release", ["format-1", "format-1-parts"])
@pytest.mark.slow
def test_a_trace_of_an_earlier_release_is_replayed(opened, release):
    trace = netsim.load_trace(Path(__file__).parents[2] / "release" / release / "trace")
    page = opened(trace)
    sent = trace.links[trace.links["slot"] == int(page.locator(".slot").input_value())]
    assert "band" not in sent
    assert page.locator("g.link").count() == len(sent.drop_duplicates(["tx", "rx"])) > 0
    assert "Band" not in page.locator(".links").inner_text()
