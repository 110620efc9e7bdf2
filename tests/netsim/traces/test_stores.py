"""Traces on disk: what they hold, and what is left of a run that stops."""

import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim.traces import reading, recorder, stores
from netsim.traces.trace import parts
from support import chain

pytestmark = pytest.mark.usefixtures("folder")

COLUMNS = {
    "slots": "slot arrived delivered dropped backlog objective solve_s refused expired power_w",
    "flows": "slot flow arrived delivered dropped backlog refused expired "
    "source_backlog grant weighted_grant",
    "sources": "slot node flow arrived refused backlog",
    "queues": "slot node flow backlog",
    "links": "slot tx rx flow weight power_w sinr rate carried outage",
    "packets": "packet flow source created_slot delivered_slot dropped_slot hops",
    "channel": "slot tx rx gain",
    "positions": "slot node x y z",
    "nodes": "node x y z noise_w",
    "gains": "tx rx gain",
    "failures": "node tx rx from_slot to_slot",
}


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(recorder, "_PART_ROWS", 500)


def manifest(folder="run"):
    return json.loads(Path(folder, "run.json").read_text())


def test_a_trace_is_the_same_in_memory_streamed_saved_and_through_pandas(mesh, assert_same, monkeypatch):
    scenario = mesh(
        {"shadowing_db": 3, "waypoint": {"speed_mps": 2}}, slot_s=1.0, queues="packets", buffer=5, slots=30,
        failures=[{"node": 2, "from_slot": 3}],
    )  # fmt: skip
    whole = netsim.run(scenario)
    whole.save("saved")
    monkeypatch.setattr(recorder, "_PART_ROWS", 500)
    streamed = netsim.run(scenario, out="run")
    assert streamed.meta["parts"] > 2
    for other in (streamed, netsim.load_trace("run"), netsim.load_trace("saved/run.json")):
        assert_same(whole, other)
        assert other.summary() | {"solve_s": 0} == whole.summary() | {"solve_s": 0}
    for name, columns in COLUMNS.items():
        table = pd.read_parquet(f"run/{name}.parquet")
        assert (list(table), len(table)) == (columns.split(), len(getattr(whole, name)))


def test_the_parts_of_a_table_are_bounded_and_add_up_to_it(mesh, small_parts, monkeypatch):
    monkeypatch.setattr(reading, "_BATCH_ROWS", 47)
    scenario = mesh(queues="packets")
    netsim.run(scenario).save("saved")
    for trace in (netsim.run(scenario), netsim.run(scenario, out="run"), netsim.load_trace("saved")):
        pieces = list(parts(trace, "queues", ["backlog", "slot", "absent"]))
        assert max(map(len, pieces)) <= 47 + 10
        assert sum(piece["slot"].nunique() for piece in pieces) == 60
        some = pd.concat(parts(trace, "links", ["carried"], slots=range(17, 41)))
        assert some.to_dict("list") == trace.links.query("17 <= slot < 41")[["carried"]].to_dict("list")
        assert pd.concat(pieces, ignore_index=True).equals(trace.queues[["backlog", "slot"]])
        assert (
            pd.concat(parts(trace, "packets")).sort_values("packet", ignore_index=True).equals(trace.packets)
        )


def test_a_summary_has_the_same_totals_and_says_what_it_lacks(mesh):
    summary = netsim.run(mesh(record="summary"))
    assert summary.tables == ("slots", "flows", "sources", "nodes") and summary.flows.equals(
        netsim.run(mesh()).flows
    )
    with pytest.raises(netsim.InputError, match='no `links` table, which needs record = "full"'):
        summary.links  # noqa: B018


def test_a_policys_column_may_start_late_and_change_type(answering, small_parts):
    def answer(problem):
        return netsim.Allocation(np.ones(1), info={40: {"late": 3}, 90: {"late": 0.5}}.get(problem.slot))

    netsim.run(chain(), answering(answer), out="run")
    assert pd.read_parquet("run/slots.parquet")["late"].dropna().to_dict() == {40: 3, 90: 0.5}


def test_run_json_repeats_the_run_and_notices_a_changed_input(folder, assert_same):
    nodes = folder("nodes.txt", "1 0 0\n2 30 0\n3 50 20\n")
    scenario = chain(arrivals="poisson", network={"positions": nodes}, slots=10)
    first = netsim.run(scenario, "adaptive-sa", options={"window": 2}, seed=7, rate=3.0, out="run")
    saved = manifest()
    assert [saved[key] for key in ("format_version", "status", "seed", "rate")] == [1, "complete", 7, 3]
    assert (saved["options"], saved["versions"]["numpy"]) == ({"window": 2}, np.__version__)
    assert saved["input_sha256"] == {str(nodes.resolve()): hashlib.sha256(nodes.read_bytes()).hexdigest()}
    assert_same(first, netsim.run(netsim.load_scenario("run/run.json")))
    folder("nodes.txt", "1 0 0\n2 90 0\n")
    with pytest.warns(netsim.NetsimWarning, match="nodes.txt has changed"):
        netsim.load_scenario("run/run.json")


def test_run_json_never_repeats_a_built_object_with_other_options(flooding, mesh):
    netsim.run(mesh(), netsim.register("mine")(flooding)(), slots=2, out="run")
    with pytest.raises(netsim.InputError, match="an object"):
        netsim.run(netsim.load_scenario("run/run.json"))


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, "interrupted"), (ValueError, "failed")])
def test_a_stopped_run_keeps_its_slots_and_says_so(answering, small_parts, error, status):
    def answer(problem):
        if problem.slot == 47:
            raise error("no luck")
        return np.ones(1)

    with pytest.raises(error):
        netsim.run(chain(queues="packets"), answering(answer), out="run")
    assert (manifest()["status"], manifest()["slots_done"]) == (status, 47)
    assert manifest().get("error") == ("ValueError: no luck" if status == "failed" else None)
    assert pd.read_parquet("run/slots.parquet")["slot"].tolist() == list(range(47))
    assert len(netsim.load_trace("run").packets) == 94


def test_a_run_killed_between_any_two_writes_leaves_readable_slots(monkeypatch, small_parts):
    """A copy of the folder, with a half-written file in it, is what a kill at that moment leaves."""
    write, copies = stores.pq.write_table, []

    def watched(table, path, **options):
        if Path("run/run.json").exists() and manifest()["parts"]:
            path.write_bytes(b"PAR1 half")
            copies.append(shutil.copytree("run", f"killed-{len(copies)}"))
        write(table, path, **options)

    monkeypatch.setattr(stores.pq, "write_table", watched)
    netsim.run(chain(slots=60), out="run")
    assert len(copies) >= 8
    for copy in copies:
        trace = netsim.load_trace(copy)
        done = trace.meta["slots_done"]
        assert trace.meta["status"] == "running" and len(trace.slots) == len(trace.queues) / 2 == done > 0
        assert len(pd.read_parquet(f"{copy}/slots.parquet")) >= done


def test_results_are_replaced_only_on_request_and_then_entirely(folder):
    earlier = netsim.run(chain(queues="packets"), out="run")
    notes = folder("run/notes.txt", "mine")
    for write in (lambda: netsim.run(chain(), out="run"), lambda: netsim.run(chain()).save("run")):
        with pytest.raises(netsim.InputError, match="already holds results"):
            write()
    with pytest.raises(netsim.InputError, match="no node has the id"):
        netsim.run(chain().replace({"flows.0.source": 9}), out="run", overwrite=True)
    assert len(earlier.slots) == 100
    netsim.run(chain(), slots=5, out="run", overwrite=True)
    assert len(pd.read_parquet("run/slots.parquet")) == 5
    assert notes.exists() and not Path("run/packets.parquet").exists()
    with pytest.raises(netsim.InputError, match="was replaced"):
        earlier.links  # noqa: B018


def test_a_trace_too_big_for_memory_is_refused_at_the_start_unless_it_streams(monkeypatch):
    monkeypatch.setattr(stores, "memory_bytes", lambda: 10**9)
    scenario = chain(nodes=50, slots=10**7)
    with pytest.raises(netsim.InputError, match=r'--out .* record = "summary"'):
        netsim.Simulation(scenario)
    netsim.Simulation(scenario, out="run").step()


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("run.json", '{"format_version": 2}', "Upgrade netsim"),
        ("run.json", '{"format_version": 1}', "damaged"),
        ("run.json", '{"format', "damaged"),
        ("slots.parquet/part-00000000.parquet", "PAR1", "damaged"),
    ],
)
def test_a_damaged_or_newer_trace_is_refused(folder, name, text, words):
    netsim.run(chain(slots=2), out="run")
    folder(f"run/{name}", text)
    with pytest.raises(netsim.InputError, match=words):
        netsim.load_trace("run").slots  # noqa: B018
