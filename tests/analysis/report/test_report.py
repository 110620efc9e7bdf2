"""The report, as a file, from the command line, and in Chromium."""

import base64
import csv
import io
import json
import math
import re
import shlex

import pytest
from reading_pages import cells

import analysis
import netsim
import scenarios
from analysis.figures.style import percent
from analysis.report import answer
from netsim.cli import demo, main
from support import UNUSUAL, chain, unusual_trace


def summary_csv(text):
    data = base64.b64decode(re.search(r'data:text/csv;base64,([^"]*)', text)[1])
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"))))


def test_names_stay_text_in_the_page_and_the_csv(opened):
    ids = ["</script><b id=x>", "<!--{{ 7*7 }}&amp;$^$東京"]
    flow = {"source": ids[0], "destination": ids[1], "rate": 1, "name": '"><i id=x>'}
    trace = netsim.run(chain(network={"positions": [[0, 0], [9, 0]], "ids": ids}, flows=[flow], slots=9))
    trace.meta |= {"policy": "=1+1", "name": "<u id=x>", "warnings": ["Mind <s id=x>"]}
    page = opened(trace)
    assert page.locator("#x").count() == 0
    assert page.locator(".queues td.text").all_inner_texts() == ids
    assert page.locator(".links td").nth(1).inner_text().startswith(flow["name"])
    assert "Mind <s id=x>" in page.locator("#summary").inner_text()
    assert summary_csv(page.content())[0]["policy"] == "'=1+1"


@pytest.mark.usefixtures("plain_figures")
def test_unusual_runs_share_one_page(opened):
    page = opened([unusual_trace(kind) for kind in UNUSUAL])
    assert "it has 37 of 100 slots" in page.locator("#summary").inner_text()
    page.get_by_role("tab").first.focus()
    for kind in UNUSUAL:
        text = page.locator(".run:visible").inner_text()
        assert ("No replay" in text) == (kind in ("summary", "no slots"))
        assert ("Not to scale" in text) == (kind == "no positions")
        assert not re.search(r"\b(nan|NaN|undefined|None)\b", text)
        page.keyboard.press("ArrowRight")


@pytest.mark.usefixtures("plain_figures")
def test_the_settings_shown_repeat_the_run(opened, tmp_path, monkeypatch, capsys):
    simulation = netsim.Simulation(scenarios.load("multi-flow"), options={"window": 2}, seed=5, rate=4.5)
    simulation.step(30)
    trace = simulation.trace()
    page = opened(trace)
    with page.expect_download() as download:
        page.get_by_text("Download settings.json").click()
    download.value.save_as(tmp_path / "settings.json")
    assert page.locator(".settings").text_content() == (tmp_path / "settings.json").read_text()
    monkeypatch.chdir(tmp_path)
    assert main([*shlex.split(page.locator(".command").inner_text())[1:], "--json"]) == 0
    again = json.loads(capsys.readouterr().out)
    assert {key: again[key] for key in trace.meta["totals"]} == trace.meta["totals"]


def test_a_run_killed_before_it_saved_a_slot_is_reported_as_such(tmp_path):
    netsim.Simulation(chain(queues="packets"), out=tmp_path / "run")
    text = analysis.write_report(tmp_path / "run", tmp_path / "page.html").read_text(encoding="utf-8")
    assert "The run was killed, or is still going: it has 0 of 100 slots" in text


@pytest.mark.slow
def test_many_large_runs_stay_under_ten_megabytes(opened, tmp_path):
    network = {"random": {"nodes": 260, "side_m": 1500}, "range_m": 200}
    trace = netsim.run(chain(nodes=260, network=network, policy="adaptive-sa", slots=300))
    page = opened([trace] * 14)
    assert (tmp_path / "report.html").stat().st_size < 10_000_000
    assert "only the first 12" in page.locator("#summary").inner_text()
    assert "Thinned: the replay" in page.locator(".run:visible").inner_text()
    assert page.locator(".run:visible g.node").count() == 260


@pytest.mark.usefixtures("plain_figures")
def test_the_command_takes_a_folder_of_runs_and_overwrites_only_when_asked(tmp_path, capsys):
    for name, rate in (("a", 2.0), ("b", 8.0)):
        netsim.run(chain(rate, slots=200), out=tmp_path / "runs" / name)
    out = tmp_path / "page.html"
    out.write_text("mine")
    command = ["report", str(tmp_path / "runs"), "--out", str(out)]
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(["report", str(tmp_path / "none"), "--out", str(out), "--overwrite"]) == 2
    assert out.read_text() == "mine"
    assert main([*command, "--overwrite", "--json", "--warmup", "10"]) == 0
    assert json.loads(capsys.readouterr().out) == {"report": str(out), "bytes": out.stat().st_size}
    text = out.read_text(encoding="utf-8")
    found = [(row["verdict"], float(row["throughput"])) for row in summary_csv(text)]
    assert found == [("stable", 2), ("unstable", 4)]
    assert "<code>Capped</code> is not installed" in text


@pytest.mark.usefixtures("plain_figures")
def test_the_share_of_capacity_is_that_of_a_lone_link_as_it_ran(tmp_path):
    (nodes := tmp_path / "nodes.csv").write_text("id,x,y\n1,0,0\n2,10,0\n")
    trace = netsim.run(chain(network={"positions": str(nodes)}))
    text = analysis.write_report(trace, tmp_path / "a.html", capacity=True).read_text(encoding="utf-8")
    assert f">{100 * 1.98 / math.log1p(5 * 10**-4 / 1e-12):.1f}</td>" in text
    nodes.write_text("id,x,y\n1,0,0\n2,99,0\n")
    with pytest.raises(netsim.InputError, match="changed since the run"):
        analysis.write_report(trace, tmp_path / "b.html", capacity=True)


@pytest.mark.usefixtures("plain_figures")
@pytest.mark.parametrize(
    ("other", "said"),
    [
        (chain(nodes=3, rate=1), "2 different scenarios"),
        (chain(rate=3, options={"rate": 5}), "differ in flows.0.rate"),
        (chain(options={"rate": 5}), None),
    ],
)
def test_runs_that_cannot_be_compared_are_never_mixed_unnoticed(other, said, tmp_path, recwarn):
    netsim.run(chain(), out=tmp_path / "runs" / "a")
    netsim.run(other, out=tmp_path / "runs" / "b")
    text = analysis.write_report(tmp_path / "runs", tmp_path / "page.html").read_text(encoding="utf-8")
    warned = [str(warning.message) for warning in recwarn if warning.category is netsim.NetsimWarning]
    assert [said in message for message in warned] == [True] * bool(said)
    assert said in text if said else '<p class="warning" role="note">' not in text


def test_a_report_never_loads_a_table_that_grows_with_the_run(tmp_path, monkeypatch):
    network = {"random": {"nodes": 3}, "waypoint": {"speed_mps": 2}}
    netsim.run(chain(1.0, 3, network=network, slot_s=0.01, queues="packets"), out=tmp_path / "run")
    trace = netsim.load_trace(tmp_path / "run")
    analysis.write_report(trace, tmp_path / "page.html")
    assert set(vars(trace)) & set(trace.tables) == {"nodes"}


def lossy(**keys):
    """A run that refuses packets, drops some at a full buffer, and lets others expire."""
    scenario = chain(9.0, 3, queues="packets", admission={"v": 90}, buffer=14, slot_s=0.002, **keys)
    return scenario.replace({"flows.0.deadline_slots": 6, "network.packet_bytes": 1000})


@pytest.mark.usefixtures("plain_figures")
def test_the_page_opens_with_a_sentence_for_each_run_and_one_that_compares_them(opened):
    page = opened([netsim.run(chain(options={"rate": rate}, slots=400)) for rate in (0.5, 4)])
    assert page.locator("main > :first-child .outcomes p").all_inner_texts() == [
        "Capped, options.rate=0.5 delivered 25% of the 800 packets that arrived; 75% are still queued. "
        "It does not keep up with its traffic.",
        "Capped, options.rate=4 delivered 99.8% of the 800 packets that arrived; 0.2% are still queued. "
        "It keeps up with its traffic.",
    ]
    assert page.locator(".comparison").inner_text() == (
        "“Capped, options.rate=4” delivered the larger share of its packets: 99.8% against 25% for "
        "“Capped, options.rate=0.5”."
    )


@pytest.mark.parametrize(
    ("runs", "said"),
    [
        ([(99, 8), (99.5, 2)], "about the same share of their packets, but “b” was the quickest"),
        ([(99, 8), (99, 8.1), (99, 8)], "about the same share of their packets, with about the same delay"),
        ([(50, 8), (99, 9), (0, math.nan)], "largest share of its packets: 99% against 0% for"),
        ([(99, 8), (99.2, 9), (5, 99)], "“b” and 1 other run delivered about the largest share"),
        ([(0, math.nan), (0, math.nan)], "Both runs delivered nothing."),
    ],
)  # fmt: skip
def test_runs_are_compared_by_share_and_then_by_delay(runs, said):
    rows = [
        {"run": name, "arrived": 100, "delivered": delivered, "little_delay_slots": delay, "to_ms": None}
        for name, (delivered, delay) in zip("abc", runs, strict=False)
    ]
    assert said in answer.comparison(rows)


def test_a_share_is_never_rounded_to_none_or_to_all():
    shares = {0: "0%", 4e-5: "0.004%", 0.025: "2.5%", 0.964: "96%", 0.9996: "99.96%", 1 - 1e-13: "100%"}
    assert {share: percent(share) for share in shares} == shares


@pytest.mark.usefixtures("plain_figures")
@pytest.mark.parametrize("warmup", [0, 30])
def test_the_counts_of_packets_add_up_and_each_share_names_its_base(opened, warmup):
    trace = netsim.run(lossy())
    page, slots = opened(trace, warmup=warmup), trace.slots[warmup:]
    true = {key.capitalize(): slots[key].sum() for key in ("refused", "delivered", "dropped")}
    true |= {"Of the dropped, expired": slots["expired"].sum(), "Still queued": slots["backlog"].iloc[-1]}
    assert 0 < true["Of the dropped, expired"] < true["Dropped"]
    for title in ("What became of the packets", "What became of each flow's packets"):
        (row,) = cells(page, title)
        for heading, count in true.items():
            shown, share = re.fullmatch(r"(\d+)\n([\d.]+)% of arrived", row[heading]).groups()
            assert (int(shown), float(share)) == (
                count,
                pytest.approx(100 * count / int(row["Arrived"]), abs=0.5),
            )
        entered = int(row["Arrived"]) + int(row.get("Queued before", "0").split()[0])
        assert entered == sum(true.values()) - true["Of the dropped, expired"]


@pytest.mark.usefixtures("plain_figures")
def test_terms_are_explained_under_their_tables_and_what_is_empty_is_left_out(opened):
    flows = [{"source": 1, "destination": destination, "rate": 5} for destination in (2, 3)]
    page = opened(netsim.run(chain(nodes=3, flows=flows)))
    for term, meaning in (("Little's delay", "backlog over the throughput"), ("Jain's index", "1/n")):
        assert meaning in page.locator("#summary .table", has=page.locator("th", has_text=term)).inner_text()
    assert not re.search("Refused|expired|On time|Settling|Failed sends|Mbit/s| ms", page.inner_text("main"))


@pytest.mark.usefixtures("plain_figures")
@pytest.mark.slow
def test_every_rate_and_time_is_given_in_physical_units_too(opened):
    scenario = chain([[0, 1.0], [50, 2.0]], queues="packets", slot_s=0.002)
    page = opened(netsim.run(scenario.replace({"network.packet_bytes": 1000})))
    page.evaluate("document.querySelectorAll('details').forEach((one) => (one.open = true))")
    assert [row["After"] for row in cells(page, "Settling times")] == ["the start", "a change of traffic"]
    for unit, factor, physical in (("packets/slot", 4, "Mbit/s"), ("slots", 2, "ms"), ("slot", 2, "ms")):
        found = page.locator(f'td[data-label$="({unit})"]').all_inner_texts()
        pairs = [
            re.fullmatch(rf"([\d.]+)†?\n([\d.]+) {physical}", text) for text in found if text != "\N{EN DASH}"
        ]
        assert pairs and all(
            float(pair[2]) == pytest.approx(factor * float(pair[1]), rel=2e-3) for pair in pairs
        )
    assert page.locator(".links td").all_inner_texts()[-2:] == ["4\n16 Mbit/s", "1\n4 Mbit/s"]
    assert page.locator(".clock").inner_text() == "2 ms"


@pytest.mark.usefixtures("plain_figures")
@pytest.mark.slow
def test_nothing_is_cut_off_on_any_screen_or_in_print(opened):
    wide = lossy(csi_delay_slots=1, weights="shortest-path").replace({"network.max_link_power_w": 2.5})
    page = opened([netsim.run(wide), netsim.run(lossy()), netsim.run(chain(1e7, 3))])
    page.evaluate("document.querySelectorAll('details.table').forEach((one) => (one.open = true))")
    # 688 pixels are what the margins leave of an A4 page.
    for media, width in [*(("screen", width) for width in (1920, 1001, 861, 360)), ("print", 688)]:
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 900})
        cut = page.evaluate(
            """[...document.querySelectorAll("html, main :is(section, div, table, nav)")]
               .filter((box) => box.scrollWidth > box.clientWidth + 1)
               .map((box) => box.outerHTML.slice(0, 80))"""
        )
        assert not cut, (media, width)
    assert page.locator(".run:visible").count() == 3


@pytest.mark.slow
def test_the_demo_is_long_enough_for_its_planned_run_to_be_stable(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (command,) = (command.split() for command in demo.COMMANDS if "weights=planned" in command)
    assert main(command) == 0
    assert analysis.stability(netsim.load_trace(command[command.index("--out") + 1])).verdict == "stable"
