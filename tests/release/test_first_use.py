"""What a newcomer does first: in a notebook, in a script, and beside files that share our packages' names."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import analysis
import netsim
from netsim import plugins
from support import chain

CELL = """
import numpy as np
import analysis, netsim, scenarios

@netsim.register("heaviest-link")
class HeaviestLink(netsim.Policy):
    def allocate(self, problem: netsim.Problem) -> netsim.Allocation:
        power_w = np.zeros_like(problem.weight)
        best = problem.weight.argmax()
        power_w[best] = problem.max_power_w[best]
        return netsim.Allocation(power_w)

scenario = scenarios.load("paper-2")
trace = netsim.run(scenario, "heaviest-link", slots=500)
trace.queues.groupby("node")["backlog"].mean()
"""
LAST_LINE = 'analysis.max_stable_rate(scenario, "heaviest-link")'
POLICY = CELL.partition("scenario =")[0].replace("analysis, netsim, scenarios", "netsim")


@pytest.fixture
def notebook(monkeypatch):
    for kind in plugins.GROUPS:
        monkeypatch.setitem(plugins.registered, kind, {})
    namespace = {"__name__": "__main__"}
    exec(CELL, namespace)
    return namespace


@pytest.mark.slow
def test_the_first_example_runs_and_its_policy_passes_the_check(notebook):
    bracket = eval(LAST_LINE, notebook)
    assert 7 < bracket.stable < bracket.unstable
    assert len(repr(bracket)) < 400
    analysis.check_policy("heaviest-link")


def test_running_an_edited_cell_again_replaces_the_policy(notebook):
    assert notebook["trace"].summary()["delivered"] > 0
    exec(CELL.replace("= problem.max_power_w[best]", "= 0.0"), notebook)
    assert notebook["trace"].summary()["delivered"] == 0


def test_objects_of_a_large_network_show_a_short_summary():
    simulation = netsim.Simulation(chain(nodes=80, slots=70))
    trace, problem = simulation.run(), simulation.problem
    shown = {
        "80 nodes": (simulation.scenario, simulation.network),
        "70": (simulation, trace, problem, analysis.stability(trace)),
        "objective": (netsim.solve(problem),),
    }
    for fact, objects in shown.items():
        for text in map(repr, objects):
            assert fact in text
            assert len(text) < 300


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("check-policy", "passed"),
        ("run scenarios.py --policy", "delivered"),
        ("compare paper-2 --slots 100 --policy adaptive-sa --policy", "runs"),
        ("max-rate paper-2 --tolerance 0.2 --policy", "stable"),
        ("sweep scenarios.py --out grid --jobs 1 --policy adaptive-sa --policy", "runs"),
    ],
)
def test_commands_work_beside_files_named_as_our_packages(command, key, tmp_path):
    (tmp_path / "policies.py").write_text(POLICY)
    (tmp_path / "analysis.py").write_text("raise RuntimeError('the wrong analysis')")
    (tmp_path / "scenarios.py").write_text("import scenarios\nscenario = scenarios.load('paper-1')")
    words = [Path(sys.executable).with_name("netsim"), *command.split(), "policies.py:HeaviestLink", "--json"]
    assert json.loads(subprocess.check_output(words, cwd=tmp_path))[key]


@pytest.mark.slow
@pytest.mark.parametrize("file", ["policies.py", "analysis.py", "scenarios/__init__.py"])
def test_in_a_script_the_error_names_the_file_to_rename(file, tmp_path):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).touch()
    (tmp_path / "script.py").write_text(CELL)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.returncode == 1
    assert f"{tmp_path.resolve() / Path(file).parts[0]} hides" in done.stderr
    assert "Rename it" in done.stderr
