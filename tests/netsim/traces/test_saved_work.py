"""A folder has one writer, loses only what a run wrote, and outlives a full disk."""

import errno
import os
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import analysis
import netsim
from netsim.traces import folders, recorder, stores
from support import chain

pytestmark = pytest.mark.usefixtures("folder")

PAIR = """slots = 200
policy = "mine.py:Mine"
network = { positions = [[0, 0], [30, 0]], ids = ["Łódź", "b"] }
flows = [{ source = "Łódź", destination = "b", rate = 2.0 }]
"""
MINE = """import sys, netsim
{}
class Mine(netsim.Policy):
    def allocate(self, problem):
        {}
        return netsim.Allocation(problem.max_power_w * 1.0)
"""


@pytest.fixture
def pair(folder):
    """Writes pair.toml, and a policy with these statements in its slot and at the top of its file."""

    def write(in_slot="", on_import=""):
        folder("pair.toml", PAIR)
        folder("mine.py", MINE.format(on_import, in_slot))

    return write


def content(folder="run"):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def in_a_process(line, **keys):
    command = [
        sys.executable,
        "-P",
        "-c",
        "import netsim.cli, sys; sys.exit(netsim.cli.main())",
        *line.split(),
    ]
    return subprocess.run(command, **{"stdout": subprocess.PIPE} | keys, stderr=subprocess.PIPE, timeout=240)


def test_nothing_else_writes_into_a_run_in_progress(pair):
    pair()
    first = netsim.Simulation(chain(), out="run")
    first.step(10)
    for write in (netsim.run, analysis.sweep, analysis.compare):
        with pytest.raises(netsim.InputError, match="Another sweep or run is writing"):
            write(chain(5.0), out="run", overwrite=True)
    first.trace()
    refused = in_a_process("run pair.toml --out run --overwrite")
    assert (refused.returncode, b"is writing to" in refused.stderr) == (2, True)
    first.run()
    assert netsim.load_trace("run").slots["arrived"].tolist() == [2.0] * 100
    assert netsim.run(chain(5.0), out="run", overwrite=True).summary()["arrived"] == 500


@pytest.mark.parametrize("slots", [10, 100])
def test_a_run_that_was_replaced_while_it_stood_still_cannot_go_on(slots):
    first = netsim.Simulation(chain(), out="run")
    first.step(slots)
    first.trace()
    netsim.run(chain(5.0), out="run", overwrite=True)
    second = content()
    with pytest.raises(netsim.InputError, match="was replaced"):
        first.step(5)
        first.trace()
    assert content() == second


def test_a_dropped_simulation_frees_its_folder():
    netsim.Simulation(chain(), out="run").step(3)
    assert len(netsim.run(chain(), out="run", overwrite=True).slots) == 100


@pytest.mark.parametrize("earlier", [None, "summary"])
@pytest.mark.parametrize("name", ["queues.parquet", "links.parquet/mine.txt"])
def test_overwriting_never_removes_a_users_table(folder, earlier, name):
    Path("run").mkdir()
    if earlier:
        netsim.run(chain(record=earlier), out="run")
    folder(f"run/{name}", "mine")
    before = content()
    for write in (
        lambda **keys: netsim.run(chain(), out="run", **keys),
        lambda **keys: netsim.run(chain()).save("run", **keys),
    ):
        with pytest.raises(netsim.InputError, match=f"{name.split('/')[0]}, which netsim does not know"):
            write(overwrite=True)
    assert content() == before
    netsim.run(chain(record="summary"), out="run", overwrite=True)
    assert Path("run", name).read_text() == "mine"


@pytest.mark.parametrize("name", ["run.json", "slots.parquet/notes.txt"])
def test_nor_a_users_file_in_the_place_of_one_of_ours(folder, name):
    netsim.run(chain(), out="run")
    folder(f"run/{name}", '{"mine": 1}')
    before = content()
    with pytest.raises(netsim.InputError, match=name):
        netsim.run(chain(), out="run", overwrite=True)
    assert content() == before


@pytest.mark.parametrize("slot", [0, 1])
def test_a_run_that_fails_at_its_start_leaves_the_earlier_one(answering, slot):
    netsim.run(chain(), out="run")
    before = content()
    with pytest.raises(ZeroDivisionError):
        netsim.run(
            chain(), answering(lambda p: np.ones(1) * (1 / (p.slot - slot)) ** 0), out="run", overwrite=True
        )
    assert content() == before


def test_an_overwriting_run_loses_none_of_its_first_slots(assert_same, monkeypatch):
    scenario = chain(9.0, queues="packets", slots=6)
    netsim.run(chain()).save("run")
    monkeypatch.setattr(recorder, "_PART_ROWS", 1)
    assert_same(netsim.run(scenario, out="run", overwrite=True), netsim.run(scenario))
    assert pd.read_parquet("run/slots.parquet")["slot"].tolist() == list(range(6))


@pytest.mark.parametrize("room", range(0, 22, 3))
def test_a_full_disk_gives_one_message_and_what_was_saved_opens(command, pair, monkeypatch, room):
    pair()
    writes = iter(range(room))

    def limited(write):
        def writing(what, path):
            if next(writes, None) is None:
                path.write_bytes(b"half")
                raise OSError(errno.ENOSPC, "No space")
            write(what, path)

        return writing

    monkeypatch.setattr(recorder, "_PART_ROWS", 500)
    monkeypatch.setattr(stores, "_encode", limited(stores._encode))
    monkeypatch.setattr(stores, "_dump", limited(stores._dump))
    code, out, err = command("run pair.toml --out run")
    assert (code, out, err.count("Error"), "Mine" in err) == (2, "", 1, False)
    assert err.splitlines()[-1].startswith("Error: Cannot write to") and "No space left" in err
    assert b"half" not in content().values()
    if room > 6:
        trace = netsim.load_trace("run")
        assert len(trace.slots) == len(trace.queues) / 2 == trace.meta["slots_done"] > 0


@pytest.mark.parametrize("place", ["in_slot", "on_import"])
@pytest.mark.parametrize("line", ["run pair.toml", "compare pair.toml --policy mine.py:Mine"])
def test_a_policy_that_exits_has_failed(command, pair, place, line):
    pair(**{place: "sys.exit(0)"})
    code, _, err = command(line)
    assert (code, "exit" in err, "Traceback" in err) == (1, True, False)


def test_a_lack_of_memory_is_one_line_that_does_not_blame_the_policy(command, pair):
    pair("raise MemoryError")
    code, _, err = command("run pair.toml")
    assert (code, "memory" in err, "range_m" in err, "Mine" in err, "Traceback" in err) == (
        2,
        True,
        True,
        False,
        False,
    )


def test_a_name_outside_the_outputs_encoding_is_escaped(pair):
    pair()
    shown = in_a_process("inspect pair.toml", env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert shown.returncode == 0, shown.stderr
    assert "\\u0141ód\\u017a" in shown.stdout.decode("cp1252")


def test_a_notice_is_shown_once_and_never_on_standard_output(command, pair):
    pair("logging.getLogger('netsim.readers').info('Read %s.', 'it')", "import logging")
    _, out, err = command("run pair.toml")
    assert (out.count("Read it."), err.count("Read it.\n")) == (0, 1)


def test_a_closed_pipe_is_nobodys_fault(pair):
    pair()
    reading, writing = os.pipe()
    os.close(reading)
    try:
        assert in_a_process("run pair.toml --slots 2", stdout=writing).stderr.count(b"Error") == 0
    finally:
        os.close(writing)


def test_a_run_that_gets_sigterm_is_saved_with_its_queued_packets(pair):
    pair("problem.slot == 9 and signal.raise_signal(signal.SIGTERM)", "import signal")
    stopped = in_a_process("run pair.toml --set queues=packets --rate 50 --out run")
    trace = netsim.load_trace("run")
    assert (stopped.returncode, trace.meta["status"], len(trace.slots)) == (130, "interrupted", 9)
    assert len(trace.packets) == 450 and trace.packets["delivered_slot"].isna().sum() > 50


@pytest.mark.parametrize(
    ("code", "refusals", "saved"), [(32, 3, True), (5, 1, True), (32, 99, False), (None, 1, False)]
)
def test_a_file_that_windows_says_is_in_use_is_tried_again_for_a_while(monkeypatch, code, refusals, saved):
    replace, left, waits = Path.replace, iter(range(refusals)), []

    def in_use(source, target):
        if next(left, None) is None:
            return replace(source, target)
        error = PermissionError(errno.EACCES, "Access is denied")
        error.winerror = code
        raise error

    monkeypatch.setattr(Path, "replace", in_use)
    monkeypatch.setattr(folders.time, "sleep", waits.append)
    with nullcontext() if saved else pytest.raises(netsim.InputError, match="Cannot write"):
        netsim.run(chain(), out="run")
    assert Path("run/run.json").exists() == saved and sum(waits) < 5
