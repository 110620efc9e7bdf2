"""What is public keeps working: names, signatures, commands, flags, keys and columns may only be added to.

public-surface.txt holds a fact a line. To add the new ones: python tests/release/test_public_surface.py
"""

import contextlib
import inspect
import io
import json
import tempfile
import warnings
from importlib.metadata import distribution
from pathlib import Path

import pandas as pd
import pytest
import typer

import analysis
import netsim
import netsim.gym
import netsim.learning
import netsim.multiagent
import netsim.toolkit
import scenarios
from netsim.cli import app, main
from netsim.config import tables
from netsim.config.scenario import known_keys

HERE = Path(__file__).resolve().parent
SNAPSHOT = HERE / "public-surface.txt"
NEEDS = " needs only:"
MADE_BY_US = (netsim.Network, netsim.Problem, netsim.Trace, netsim.toolkit.State)
ATTRIBUTES = ("meta", "simulation", "scenario", "env")  # public, but set in a constructor
PAIR = {
    "slots": 70,
    "network": {"positions": [[0, 0], [50, 0]]},
    "flows": [{"source": 1, "destination": 2, "rate": 1.0}],
}
PROBLEM = {"gain": [[1.0, 0.1], [0.1, 1.0]], "weight": [1, 2], "noise_w": 0.1, "max_link_power_w": 1.0}


def broken(stored, facts):
    """The stored facts that no longer hold. To need fewer arguments is no break."""
    needs = {name: set(rest.split()) for name, mark, rest in (f.partition(NEEDS) for f in facts) if mark}
    lost = (fact.partition(NEEDS) for fact in sorted(set(stored) - set(facts)))
    return ["".join(f) for f in lost if not (f[1] and f[0] in needs and needs[f[0]] <= set(f[2].split()))]


def signature(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield " ".join([f"{name}{NEEDS}", *(p.name for p in named if p.default is p.empty)])
    for place, p in enumerate(named):
        if p.kind is not p.KEYWORD_ONLY:
            yield f"{name} argument {place}: {p.name}"
        if p.kind is not p.POSITIONAL_ONLY:
            yield f"{name} keyword {p.name}"
        if p.default is not p.empty:
            yield f"{name} default {p.name}={p.default!r}"


def members(name, kind):
    """Those that we define, and not a library's base class."""
    for base in (base for base in kind.__mro__ if base.__module__.startswith(("netsim", "analysis"))):
        for key in (*vars(base), *inspect.get_annotations(base)):
            if not key.startswith(("_", "model_")):
                yield f"{name}.{key}"
                if inspect.isfunction(vars(base).get(key)):
                    yield from signature(f"{name}.{key}", vars(base)[key])


def python_names():
    for module in (
        netsim,
        netsim.gym,
        netsim.learning,
        netsim.multiagent,
        netsim.toolkit,
        analysis,
        scenarios,
    ):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            yield name
            if not isinstance(value, type):
                if inspect.isfunction(function := getattr(value, "py_func", value)):
                    yield from signature(name, function)
                continue
            yield from members(name, value)
            if inspect.isfunction(value.__init__) and value not in MADE_BY_US:
                yield from signature(name, value.__init__)


def built_ins():
    yield from (f"scenario {name}" for name in scenarios.names())
    for entry in distribution("bppc-netsim").entry_points:
        if entry.group.startswith("netsim."):
            yield from signature(f"{entry.group} {entry.name}", entry.load())


def scenario_keys():
    yield from (f"key {table}.{key}" for table, keys in known_keys().items() for key in keys)
    for model in (
        netsim.Scenario,
        tables.NetworkTable,
        tables.FlowTable,
        tables.RandomLayout,
        tables.AdmissionTable,
        tables.AntennaTable,
    ):
        for key, field in model.model_fields.items():
            if not field.is_required():
                yield f"key {key} default {field.default!r}"


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield " ".join([f"command {name}{NEEDS}", *(p.opts[0] for p in command.params if p.required)])
        yield from (f"command {name} {flag}" for p in command.params for flag in p.opts if flag[0] == "-")


def json_keys():
    Path("pair.json").write_text(json.dumps(PAIR))
    Path("pair.toml").write_text((HERE / "format-1" / "scenario.toml").read_text())
    Path("problem.json").write_text(json.dumps(PROBLEM))
    for command in (
        "run pair.toml --out run", "report run --out run.html", "compare pair.json --policy isb --capacity",
        "max-rate pair.json --tolerance 0.3", "capacity pair.json", "solve problem.json", "inspect pair.toml",
        "sweep pair.json --out sweep", "check-policy adaptive-sa", "list",
    ):  # fmt: skip
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main([*command.split(), "--json"]) == 0
        for key, value in json.loads(printed.getvalue()).items():
            yield f"json {command.split()[0]} {key}"
            if isinstance(value, list) and value and isinstance(value[0], dict):
                yield from (f"json {command.split()[0]} {key}.{inner}" for inner in value[0])


def results():
    """Reads the folders that `json_keys` wrote."""
    trace, pair = netsim.load_trace("run"), netsim.Scenario(**PAIR)
    env = netsim.gym.PowerControlEnv(pair)
    with_keys = {
        "run.json": json.loads(Path("run/run.json").read_text()),
        **{f"table {name}": pd.read_parquet(f"run/{name}.parquet") for name in trace.tables},
        "results.parquet": pd.read_parquet("sweep/results.parquet"),
        "flow_metrics": analysis.flow_metrics(trace),
        "run_metrics": analysis.run_metrics([trace, netsim.run(pair)]),
        "link_metrics": analysis.link_metrics(trace),
        "settling_times": analysis.settling_times(trace),
        "confidence_intervals": analysis.confidence_intervals(trace, batches=2, by_flow=True),
        "check_policy": analysis.check_policy("adaptive-sa"),
        "gym observation": env.reset()[0],
        "multiagent observation": netsim.multiagent.COLUMNS,
        "simulation.last": env.simulation.last._fields,
        "gym info": env.step([1.0])[4],
    }
    yield from (f"{name} has {key}" for name, table in with_keys.items() for key in table)
    for made in (trace, env, env.simulation):
        yield from (f"{type(made).__name__} has {key}" for key in dir(made) if key in ATTRIBUTES)
    for function in (netsim.solve, analysis.stability, analysis.capacity, analysis.max_stable_rate):
        kind = inspect.signature(function, eval_str=True).return_annotation
        yield from members(f"result of {function.__name__}", kind)


def outputs():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", netsim.NetsimWarning)  # the runs are too short to measure
        return {*json_keys(), *results()}


def declarations():
    return {*python_names(), *built_ins(), *scenario_keys(), *commands()}


def test_nothing_public_is_gone_or_changed():
    assert broken(SNAPSHOT.read_text().splitlines(), declarations() | outputs()) == []


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, b=1: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_additions_pass_and_breaks_do_not(changed, breaks):
    assert bool(broken(signature("f", lambda a, b=1, *, c=2: 0), set(signature("f", changed)))) == breaks


if __name__ == "__main__":
    kept = SNAPSHOT.read_text().splitlines() if SNAPSHOT.exists() else []
    SNAPSHOT.write_text("".join(f"{fact}\n" for fact in sorted({*kept, *declarations(), *outputs()})))
