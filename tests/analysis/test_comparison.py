"""Several policies on one scenario."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import analysis
import netsim
from policies.references import PAPER_POLICIES
from support import chain


def test_the_papers_six_are_the_default_and_meet_the_same_traffic():
    traces = analysis.compare(chain(arrivals="poisson"), slots=8, seed=3, rate=5)
    alone = netsim.run(chain(arrivals="poisson"), slots=8, seed=3, rate=5)
    assert [trace.meta["policy"] for trace in traces] == [*PAPER_POLICIES]
    assert all(trace.slots["arrived"].equals(alone.slots["arrived"]) for trace in traces)


def test_an_option_goes_to_the_policies_that_take_it():
    traces = analysis.compare(chain(), ["adaptive-sa", "best-response"], options={"window": 2}, slots=2)
    assert [trace.meta["options"] for trace in traces] == [{"window": 2}, {}]


def test_each_run_gets_a_folder_of_its_own(tmp_path):
    analysis.compare(chain(), ["batch-sa", "batch-sa"], slots=2, out=tmp_path)
    assert sorted(path.parent.name for path in tmp_path.glob("*/run.json")) == ["batch-sa", "batch-sa-2"]


@pytest.mark.parametrize(
    ("last", "options", "words"),
    [("nope", {}, "No policy"), ("batch-sa", {"windo": 2}, "no option"), ("isb", {}, "already holds")],
)
def test_a_fault_is_found_before_the_first_run(tmp_path, last, options, words):
    netsim.run(chain(slots=1), out=tmp_path / "isb")
    with pytest.raises(netsim.InputError, match=words):
        analysis.compare(chain(), ["adaptive-sa", last], options=options, out=tmp_path)
    assert not (tmp_path / "adaptive-sa").exists()


POLICIES = """
from pathlib import Path
import netsim

class First(netsim.Policy):
    def allocate(self, problem):
        if problem.slot == 0:
            print(type(self).__name__, file=open("started", "a"))
        if problem.slot == 5 and Path(f"stop-{type(self).__name__}").exists():
            raise KeyboardInterrupt
        return netsim.Allocation(1.0 * problem.max_power_w)

class Second(First): pass
class Third(First): pass
"""
THREE = ["mine.py:First", "mine.py:Second", "mine.py:Third"]


@pytest.fixture
def started(tmp_path, monkeypatch):
    """Works beside a file of policies. Returns a function that gives those started since its last call."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("mine.py").write_text(POLICIES)

    def since():
        names = Path("started").read_text().split()
        Path("started").write_text("")
        return names

    return since


@pytest.mark.parametrize("overwrite", [False, True])
def test_the_same_call_goes_on_with_a_stopped_comparison(started, overwrite):
    scenario = chain(arrivals="poisson", slots=9)
    if overwrite:
        analysis.compare(scenario, THREE, out="out")
        started()
    Path("stop-Second").touch()
    with pytest.raises(KeyboardInterrupt):
        analysis.compare(scenario, THREE, out="out", overwrite=overwrite)
    assert started() == ["First", "Second"]
    Path("stop-Second").unlink()
    traces = analysis.compare(scenario, THREE, out="out", overwrite=overwrite)
    assert started() == ["Second", "Third"]
    assert [(t.meta["policy"], len(t.slots)) for t in traces] == [(name, 9) for name in THREE]
    with pytest.raises(netsim.InputError, match="already holds results"):
        analysis.compare(scenario, THREE, out="out")
    analysis.compare(scenario, THREE, out="out", overwrite=True)
    assert started() == ["First", "Second", "Third"]


def test_a_finished_run_is_never_kept_for_changed_code(started):
    analysis.compare(chain(slots=9), THREE[:1], out="out")
    Path("mine.py").write_text(POLICIES.replace("1.0 *", "0.5 *"))
    with pytest.raises(netsim.InputError, match="already holds results"):
        analysis.compare(chain(slots=9), THREE, out="out")
    assert started() == ["First"]


def test_runs_of_another_scenario_are_left_in_place_and_named(started):
    analysis.compare(chain(slots=9), THREE, out="out")
    analysis.compare(chain(slots=9), THREE[:1], out="out", overwrite=True)
    with pytest.warns(
        netsim.NetsimWarning, match=r"another scenario: mine.py-Third \(other network, flows\)"
    ):
        analysis.compare(chain(slots=9, nodes=3), THREE[:2], out="out", overwrite=True)
    assert len(netsim.load_trace("out/mine.py-Third").nodes) == 2


def test_overwriting_keeps_nothing_of_a_comparison_that_had_finished(started):
    analysis.compare(chain(slots=9), THREE, out="out", overwrite=True)
    shutil.rmtree("out/mine.py-Second")
    started()
    analysis.compare(chain(slots=9), THREE, out="out", overwrite=True)
    assert started() == ["First", "Second", "Third"]


def test_a_comparison_that_an_earlier_release_began_goes_on_unless_its_code_has_changed(started):
    netsim.run(chain(slots=9), THREE[0], out="out/mine.py-First")
    listed = {"mine.py-First": "a digest that only that release can make"}
    Path("out/.compare.json").write_text(json.dumps({"began": listed, "ended": listed, "overwriting": None}))
    Path("mine.py").write_text(POLICIES.replace("1.0 *", "0.5 *"))
    with pytest.raises(netsim.InputError, match="already holds results"):
        analysis.compare(chain(slots=9), THREE, out="out")
    Path("mine.py").write_text(POLICIES)
    with pytest.warns(netsim.NetsimWarning, match="1 of 3 runs are kept from another release"):
        analysis.compare(chain(slots=9), THREE, out="out")
    assert started() == ["First", "Second", "Third"]
