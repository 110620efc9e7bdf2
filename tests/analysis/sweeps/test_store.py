"""Resuming and extending a sweep, and noticing what has changed."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import analysis
import netsim
from analysis.runner import digests, shipping
from analysis.runner.records import this_release
from analysis.sweeps.plot import save_figures


def sweep(project, **keys):
    keys = {"rates": [1, 2], "seeds": 3, "out": project.folder / "out", "jobs": 1} | keys
    return analysis.sweep(netsim.load_scenario(project.folder / "net.toml"), **keys)


def saved(folder):
    return {
        file.name: (file.stat().st_mtime_ns, file.read_bytes()) for file in Path(folder, "runs").iterdir()
    }


@pytest.fixture(scope="module")
def unbroken(new_project, tmp_path_factory):
    """The folder of a finished sweep, from another copy of the project."""
    project = new_project(tmp_path_factory.mktemp("unbroken"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", list(sys.path))
        assert sweep(project)["error"].isna().all()
    return project.folder / "out"


@pytest.fixture
def swept(project, unbroken):
    shutil.copytree(unbroken, project.folder / "out")
    return project


def test_a_finished_sweep_runs_nothing_again_even_in_another_place(swept, unbroken):
    assert_frame_equal(sweep(swept), pd.read_parquet(unbroken / "results.parquet"), check_exact=True)
    assert saved("out") == saved(unbroken)


def test_a_grid_swept_in_pieces_equals_the_whole_and_loses_no_run(project, unbroken):
    sweep(project, rates=[2])
    first = saved("out")
    assert set(sweep(project, rates=[1])["rate"]) == {1.0}
    assert first.items() <= saved("out").items()
    assert_frame_equal(analysis.load_sweep("out"), analysis.load_sweep(unbroken), check_exact=True)
    assert_frame_equal(pd.read_parquet("out/results.parquet"), analysis.load_sweep("out"), check_exact=True)


def test_a_new_axis_reuses_the_runs_that_lie_on_it(swept):
    before = saved("out")
    table = sweep(swept, settings={"network.spreading_gain": [8, 128]}, rates=[1], seeds=1)
    assert len(table) == 2
    assert before.items() <= saved("out").items()
    assert analysis.load_sweep("out")["network.spreading_gain"].value_counts().to_dict() == {8: 1, 128: 6}


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("net.toml", "slots = 80", "slots = 81", "slots"),
        ("net.toml", "poisson", "bursty", "flows"),
        ("nodes.csv", "30,5", "30,6", "nodes.csv"),
        ("policies.py", "argmax", "argmin", "policies.py"),
        ("tuning/shares.py", "/ 2", "/ 3", "tuning.shares"),
        ("tuning/base.py", "1.0", "0.9", "tuning.base"),
        ("rule.py", "1.0", "2.0", "rule.py"),
        ("fading.py", "Rayleigh", "Rician", "fading.py"),
    ],
)
def test_a_changed_input_is_named_and_nothing_is_lost(swept, unbroken, file, old, new, named):
    swept.edit(file, old, new)
    with pytest.raises(netsim.InputError, match=f"What differs: .*{named}"):
        sweep(swept, rates=[5])
    assert saved("out") == saved(unbroken)
    assert_frame_equal(analysis.load_sweep("out"), analysis.load_sweep(unbroken))


def test_a_file_that_a_policy_opens_by_itself_is_an_input_but_its_log_is_not(project):
    project.edit(
        "policies.py",
        "        best = ",
        "        print(problem.slot, file=open('log.txt', 'a'))\n"
        "        best = float(Path(__file__).with_name('on.txt').read_text()) * 1.0\n        best *= ",
    )
    Path("on.txt").write_text("1")
    assert (sweep(project, rates=[1, 2], seeds=1)["delivered"] > 0).all()
    Path("log.txt").write_text("")
    sweep(project, seeds=1)
    Path("on.txt").write_text("0")
    with pytest.raises(netsim.InputError, match=r"on\.txt, which has changed"):
        sweep(project, seeds=1)
    sweep(project, rates=[1], seeds=1, overwrite=True)
    assert pd.read_parquet("out/results.parquet")["delivered"].tolist() == [0]
    assert len(saved("out")) == 1


def test_a_damaged_run_counts_as_missing(swept):
    next(Path("out/runs").iterdir()).write_text('{"key": ')
    with pytest.warns(netsim.NetsimWarning, match="5 of its 6 runs"):
        assert len(analysis.load_sweep("out")) == 5


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("name", ["results.parquet", "sweep.json"])
def test_results_that_are_not_a_sweeps_are_left_alone(project, name, overwrite):
    Path(name).write_text("mine")
    with pytest.raises(netsim.InputError, match="not a sweep's"):
        sweep(project, out=".", overwrite=overwrite)
    assert Path(name).read_text() == "mine"


def test_a_figure_that_is_out_of_date_goes_unless_it_is_the_users(swept):
    save_figures(Path("out"), pool=())
    Path("out/delay.png").write_text("mine")
    sweep(swept, rates=[1], overwrite=True)
    assert [file.read_text() for file in Path("out").glob("*.png")] == ["mine"]


def test_a_sweep_of_the_first_release_is_extended_and_then_held_to_todays_code(project, monkeypatch):
    stored = Path(__file__).parents[2] / "release" / "format-1"
    shutil.copytree(stored / "sweep", "out")
    scenario, before = netsim.load_scenario(stored / "scenario.toml"), saved("out")
    keys = {"settings": {"buffer": [6, 9]}, "rates": 2, "seeds": [4, 5], "out": "out", "jobs": 1}
    with pytest.raises(netsim.InputError, match="What differs: slots\\."):
        analysis.sweep(scenario, **keys, slots=13)
    for _ in range(2):
        with pytest.warns(netsim.NetsimWarning) as heard:
            table = analysis.sweep(scenario, **keys)
        assert any("2 of 4 runs are kept from another release" in str(each.message) for each in heard)
        assert before.items() < saved("out").items() and len(saved("out")) == 4
        assert table["mean_power_w"].notna().tolist() == [False, True] * 2
    monkeypatch.setattr(shipping, "engine_digest", lambda _: "edited")
    with pytest.raises(netsim.InputError, match="What differs: netsim's own code"):
        analysis.sweep(scenario, **keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format_version": 2}', "newer"), ("[", "damaged"), ('{"format_version": 1}', "damaged")],
)
def test_a_plan_that_cannot_be_read_is_refused(swept, text, message):
    Path("out/sweep.json").write_text(text)
    for opening in (lambda: analysis.load_sweep("out"), lambda: sweep(swept)):
        with pytest.raises(netsim.InputError, match=message):
            opening()
    before = saved("out")
    assert len(sweep(swept, overwrite=True)) == 6
    assert saved("out") == before


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "code"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)])
def test_a_stopped_command_leaves_no_worker_and_resumes_to_the_unbroken_table(project, unbroken, stop, code):
    command = [project.command, "sweep", "net.toml", "--rate=1", "--rate=2", "--seeds=3", "--out=out"]
    command += [f"--option=desk={project.desk}", "--option=free=2"]
    (project.desk / "hold").touch()
    first = subprocess.Popen(
        [*command, "--jobs=1"], preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
    )
    try:
        (worker,) = project.held(1)
        with pytest.raises(netsim.InputError, match="Another sweep"):
            sweep(project, overwrite=True)
        first.send_signal(stop)
        assert first.wait(240) == code
    finally:
        first.kill()
    project.until(lambda: project.ended(worker))
    with pytest.warns(netsim.NetsimWarning, match="2 of its 6 runs"):
        analysis.load_sweep("out")

    (project.desk / "hold").unlink()
    subprocess.run([*command, "--jobs=2"], check=True)
    assert project.runs_started() == 6 + 1
    assert_frame_equal(
        pd.read_parquet("out/results.parquet"), analysis.load_sweep(unbroken), check_exact=True
    )


def test_a_compiled_kernel_is_no_input(unbroken):
    runs = [json.loads(file.read_text()) for file in Path(unbroken, "runs").glob("*.json")]
    assert runs and not [path for run in runs for path in run["read"] if not path.endswith(".py")]


def test_comments_docstrings_and_layout_in_a_users_code_stop_nothing(swept, unbroken):
    swept.edit("tuning/base.py", "ONE = 1.0", '"""A note."""\n\nONE = (  # another\n    1.0\n)')
    swept.edit("policies.py", "Logs each", "Notes each")
    sweep(swept)
    assert saved("out") == saved(unbroken)


def test_a_comment_in_our_reader_stops_nothing_and_a_change_of_its_code_does(swept, unbroken, monkeypatch):
    home = swept.desk / "copy"
    for file in digests.engine_files():
        (copy := home / file.relative_to(digests.HOME)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, copy)
    monkeypatch.setattr(digests, "HOME", home)
    reader = home / "netsim" / "readers" / "positions.py"
    reader.write_bytes(b"# A comment.\n" + reader.read_bytes())
    sweep(swept)
    assert saved("out") == saved(unbroken)
    reader.write_bytes(reader.read_bytes() + b"read_positions = None\n")
    with pytest.raises(netsim.InputError, match="What differs: netsim's own code"):
        sweep(swept)


def test_a_sweep_whose_code_was_digested_as_text_resumes_unless_the_users_code_has_changed(swept):
    sources = [file.read_bytes() for file in swept.folder.rglob("*.py")]
    plan = Path("out/sweep.json").read_text().replace(this_release(), "1.0.0")
    for source in sources:
        plan = plan.replace(digests.syntax_digest(source), digests.text_digest(source))
    Path("out/sweep.json").write_text(plan)
    before = saved("out")
    swept.edit("rule.py", "1.0", "2.0")
    with pytest.raises(netsim.InputError, match=r"What differs: the file rule\.py\."):
        sweep(swept)
    swept.edit("rule.py", "2.0", "1.0")
    assert len(sweep(swept)) == 6 and saved("out") == before


def test_the_stored_sweep_of_the_second_release_resumes(project):
    stored = Path(__file__).parents[2] / "release" / "format-1-parts"
    shutil.copytree(stored / "sweep", "out")
    scenario, before = netsim.load_scenario(stored / "scenario.toml"), saved("out")
    with pytest.warns(netsim.NetsimWarning) as heard:
        table = analysis.sweep(scenario, settings={"admission.v": [30, 300]}, out="out", jobs=1)
    assert any("2 of 2 runs are kept from another release" in str(each.message) for each in heard)
    assert saved("out") == before and table["delivered"].tolist() == [111, 104]
