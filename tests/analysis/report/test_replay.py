"""The report's replay, in Chromium."""

import json
import math
import re

import numpy as np
import pytest
from reading_pages import go_to, rows, shown, slot_shown

import netsim
from analysis.report.replay import replay
from support import chain

pytestmark = pytest.mark.usefixtures("plain_figures")


def test_the_replay_shows_the_values_of_the_trace(opened):
    traces = [netsim.run(chain(3.3, 4, "poisson", slots=60), seed=seed) for seed in (0, 1)]
    page = opened(traces)
    page.locator(".slider:visible").fill("36")
    page.keyboard.press("ArrowRight")
    for index, trace in enumerate(traces):
        page.get_by_role("tab").nth(index).press("Enter")
        assert slot_shown(page) == 37
        assert shown(page, "backlog") == pytest.approx(trace.slots["backlog"][37], rel=1e-3)
        queues = trace.queues.query("slot == 37").set_index("node")["backlog"].to_dict()
        assert {node: float(value) for node, value in rows(page, ".queues")} == pytest.approx(
            queues, rel=1e-3
        )
        ((name, flow, *values),), link = rows(page, ".links"), trace.links.query("slot == 37").iloc[0]
        assert (name, flow) == (f"{link.tx} → {link.rx}", "1 → 4")
        assert [*map(float, values)] == pytest.approx(
            [2, 10 * math.log10(link.sinr), link.rate, link.carried], rel=1e-3
        )
    page.locator(".speed:visible").select_option("60")
    page.locator(".play:visible").click()
    page.locator(".slider[aria-valuetext='slot 59']:visible").wait_for()


def test_the_replay_shows_movement_and_failures(opened):
    network = {"random": {"nodes": 4}, "waypoint": {"speed_mps": 2}}
    failures = [{"node": 3, "from_slot": 10, "to_slot": 20}, {"link": [1, 2], "from_slot": 15}]
    trace = netsim.run(chain(network=network, failures=failures, slot_s=1, slots=30))
    page, drawn, true = opened(trace), [], []
    assert page.locator(".timeline .failure").count() == 2
    for slot, down, cut in ((9, 0, 0), (10, 1, 0), (19, 1, 1), (20, 0, 1)):
        go_to(page, slot)
        assert (page.locator("[data-node='2'] .down").count(), page.locator(".cut").count()) == (down, cut)
        drawn.append(re.findall(r"[\d.]+", page.locator("[data-node='0']").get_attribute("transform")))
        true.append(trace.positions.query(f"slot == {slot}").iloc[0][["x", "y"]])
        assert ("Node 3 is down in slots 10 to 19." in page.locator(".status").inner_text()) == bool(down)
    moved, truly = (np.diff(np.array(points, dtype=float), axis=0) for points in (drawn, true))
    moved, truly = moved / np.abs(moved).max(), truly / np.abs(truly).max()
    np.testing.assert_allclose(moved * [1, -1], truly, atol=0.01)


def test_a_thinned_replay_fits_says_so_and_keeps_true_values():
    trace = netsim.run(chain(1.3, 5, "poisson", slots=1500))
    data = replay(trace, 20_000)
    assert 15_000 < len(json.dumps(data, separators=(",", ":"))) <= 20_000
    assert f"{len(data['slots'])} of 1,500 slots" in data["notes"][0]
    assert data["slots"][:3] + data["slots"][-1:] == [0, 1, 2, 1499]
    true = trace.queues.pivot(index="slot", columns="node", values="backlog").loc[data["slots"]]
    np.testing.assert_allclose(data["queues"], true, rtol=1e-3)


@pytest.mark.slow
def test_the_replay_opens_on_traffic_takes_a_typed_slot_and_pauses_on_a_step(opened):
    trace = netsim.run(chain([[40, 1.0]], 3, slots=300))
    page = opened(trace)
    assert slot_shown(page) == trace.slots.query("delivered > 0")["slot"].min() > 40
    assert page.locator("g.link").count() == page.locator(".timeline .change").count() == 1
    for typed, slot in ((123, 123), (9999, 299), (-4, 0), ("", 0)):
        go_to(page, typed)
        assert slot_shown(page) == slot
        assert ("no slot" in page.locator(".status").inner_text()) == (typed in (9999, -4))
    page.clock.install()
    for button in (".next", ".back"):
        page.locator(".play").click()
        page.clock.run_for(1000)
        assert slot_shown(page) >= 4
        page.locator(button).click()
        paused_at = slot_shown(page)
        page.clock.run_for(1000)
        assert (slot_shown(page), page.locator(".play").inner_text()) == (paused_at, "Play")


def test_a_thinned_replay_holds_the_only_traffic_of_a_long_run():
    data = replay(netsim.run(chain([[700, 1.0], [702, 0.0]], slots=1500)), 2000)
    assert data["opening_slot"] == 701 and 701 in data["slots"] and len(data["slots"]) < 100
    assert sum(data["links"]["carried"]) == 2


def test_a_shared_link_is_drawn_and_listed_once_with_its_flows(opened):
    flows = [{"name": name, "source": "a", "destination": "b", "rate": 1} for name in "xyz"]
    network = {"interference": "node", "link_rates": [["a", "b", 7], ["b", "c", 10]]}
    page = opened(
        netsim.run(chain(network=network, flows=flows, link_sharing=True, slots=9, options={"rate": 9}))
    )
    assert rows(page, ".links") == [["a → b", "x (a → b): 1\ny (a → b): 1\nz (a → b): 1", "2", "7", "3"]]
    assert page.locator("g.link").count() == 1

    def colours(selector, style):
        return page.locator(selector).evaluate_all(
            f"(all) => all.map((one) => getComputedStyle(one).{style})"
        )

    stripes = colours(".shaft", "stroke")
    assert len(set(stripes)) == 3
    for place in (".links", ".key", '[aria-label="Each flow\'s throughput"]'):
        assert colours(f"{place} .swatch", "backgroundColor") == stripes


@pytest.mark.parametrize("width", [390, 1920])
@pytest.mark.slow
def test_labels_cover_no_node_and_a_click_chooses_the_node_under_it(opened, width):
    positions = [[30 * column, 4 * row] for column in range(4) for row in range(5)] + [[45, 70]]
    ids = [f"sensor {node}" for node in range(21)]
    flows = [{"source": ids[0], "destination": ids[-1], "rate": 1}]
    page = opened(netsim.run(chain(network={"positions": positions, "ids": ids}, flows=flows, slots=5)))
    page.set_viewport_size({"width": width, "height": 900})
    page.locator(".whole").click()
    page.locator(".network").scroll_into_view_if_needed()
    nodes, labels = (
        page.locator(selector).evaluate_all("(all) => all.map((one) => one.getBoundingClientRect().toJSON())")
        for selector in ("g.node", ".network .label")
    )
    assert len(labels) >= 8
    for a in labels:
        assert not any(
            a["left"] < b["right"]
            and b["left"] < a["right"]
            and a["top"] < b["bottom"]
            and b["top"] < a["bottom"]
            for b in nodes
        )
    for node in (6, 7, 8, 20):
        page.mouse.click(
            *((nodes[node][a] + nodes[node][b]) / 2 for a, b in (("left", "right"), ("top", "bottom")))
        )
        assert [name for name, _ in rows(page, ".queues")] == [ids[node]]


@pytest.mark.slow
def test_the_node_table_says_that_there_are_more_and_shows_them(opened):
    page = opened(netsim.run(chain(nodes=70, slots=3)))
    assert len(rows(page, ".queues")) == 6
    assert "The 6 fullest of 70 nodes." in page.locator(".queues").inner_text()
    page.locator(".queues").get_by_text("Show all").click()
    assert len(rows(page, ".queues")) == 70
