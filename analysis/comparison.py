"""Several policies on the same arrivals and channels."""

import json
import logging
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import netsim
from analysis.runner.shipping import Packer, digest
from netsim import plugins
from netsim.config.scenario import as_json
from netsim.engine.simulation import PolicyLike, configured
from netsim.traces.folders import claim, replacing, writing
from netsim.traces.stores import replaceable

PAPER_POLICIES = ("batch-high-sinr", "adaptive-high-sinr", "batch-sa", "adaptive-sa", "best-response", "isb")
_LEDGER = ".compare.json"
_CONTESTED = ("policy", "options", "weights", "weight_options", "record")  # may differ in a fair comparison


def compare(
    scenario: netsim.Scenario,
    policies: Sequence[PolicyLike] | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    slots: int | None = None,
    seed: int | None = None,
    rate: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> list[netsim.Trace]:
    """A trace for each policy, by default the paper's six. Each option goes to the policies that take it.

    With `out`, each trace streams to a folder of its policy's name there. If the work is stopped, the same
    call goes on with it, and keeps the policies that had finished.
    """
    policies = [policies] if isinstance(policies, str) else list(policies or PAPER_POLICIES)
    scenario = configured(scenario, slots=slots, seed=seed, rate=rate)
    runs: dict[str, netsim.Scenario] = {}
    for policy, own in zip(policies, options_by_policy(policies, options or {}), strict=True):
        name = re.sub(r"[^\w.-]", "-", plugins.label("policy", policy)).lstrip(".")
        runs[name if name not in runs else f"{name}-{len(runs) + 1}"] = configured(
            scenario, policy, options=own
        )
    inputs = {} if out is None else {name: _inputs(run) for name, run in runs.items()}
    with warnings.catch_warnings(action="ignore", category=netsim.NetsimWarning):  # the runs give them again
        for run in runs.values():
            netsim.Simulation(run, slots=1)  # find every fault before the first run
    if out is None:
        return [netsim.run(run, progress=progress) for run in runs.values()]
    with claim(Path(out)):
        traces = _saved(runs, inputs, Path(out), overwrite, progress)
    _warn_of_strangers(Path(out), list(runs), traces[0])
    return traces


def options_by_policy(policies: Sequence[PolicyLike], options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The options that each policy takes. One that none takes goes to all, so that it is refused by name."""
    takers = {key: [plugins.accepts(policy, key) for policy in policies] for key in options}
    return [
        {key: value for key, value in options.items() if takers[key][index] or not any(takers[key])}
        for index in range(len(policies))
    ]


def _saved(
    runs: Mapping[str, netsim.Scenario],
    inputs: Mapping[str, str | None],
    out: Path,
    overwrite: bool,
    progress: bool,
) -> list[netsim.Trace]:
    """The ledger holds a digest of the inputs of each run that a comparison `began`, and of each it `ended`.

    `overwriting` names the overwriting comparison that is under way, which alone may keep what it has ended.
    """
    began, ended, overwriting = {}, {}, None
    with suppress(OSError, ValueError, LookupError, TypeError):
        ledger = json.loads((out / _LEDGER).read_bytes())
        began, ended, overwriting = dict(ledger["began"]), dict(ledger["ended"]), ledger["overwriting"]
    if overwrite and overwriting != digest(inputs):
        began, ended = ({name: old[name] for name in old if name not in runs} for old in (began, ended))

    def note(overwriting: str | None) -> None:
        with writing(out), replacing(out / _LEDGER) as temporary:
            temporary.write_text(json.dumps({"began": began, "ended": ended, "overwriting": overwriting}))

    traces, ours = {}, set()
    for name, run in runs.items():
        with suppress(netsim.InputError):
            trace = netsim.load_trace(out / name)
            if inputs[name] and began.get(name) == inputs[name] and trace.meta["scenario"] == as_json(run):
                ours.add(name)
                if ended.get(name) == inputs[name] and trace.meta["status"] == "complete":
                    traces[name] = trace
        replaceable(out / name, (), overwrite or name in ours)
    if len(traces) == len(runs):  # a repeat, not a resumption: something that we cannot see may have changed
        replaceable(out / next(iter(runs)), (), overwrite)
    if traces:
        logging.getLogger("netsim").info("%s: keeping the finished runs of %s", out, ", ".join(traces))
    for name in [name for name in runs if name not in traces]:
        began[name], ended[name] = inputs[name], None
        note(digest(inputs) if overwrite else None)
        traces[name] = netsim.run(
            runs[name], out=out / name, overwrite=overwrite or name in ours, progress=progress
        )
        ended[name] = inputs[name]
    note(None)
    return [traces[name] for name in runs]


def _inputs(run: netsim.Scenario) -> str | None:
    """A digest of the scenario, its files and its code. None if an object in it cannot be digested."""
    with suppress(netsim.InputError, OSError):
        packed = Packer().pack(run)
        return digest([packed.setup, packed.policy, run.seed])
    return None


def _warn_of_strangers(out: Path, names: list[str], ours: netsim.Trace) -> None:
    """Of other runs in the folder that met another network or other traffic. None is ever removed."""

    def conditions(trace: netsim.Trace) -> dict[str, Any]:
        keys = as_json(trace.scenario)
        files = {path: content for path, content in trace.meta["input_sha256"].items() if path[-3:] != ".py"}
        return {key: keys[key] for key in keys if key not in _CONTESTED} | {"data files": files}

    strangers, wanted = [], conditions(ours)
    for folder in sorted(file.parent for file in out.glob("*/run.json") if file.parent.name not in names):
        with suppress(netsim.InputError):
            theirs = conditions(netsim.load_trace(folder))
            if differences := [key for key in wanted if theirs[key] != wanted[key]]:
                strangers.append(f"{folder.name} (other {', '.join(differences)})")
    if strangers:
        warnings.warn(
            f"{out} also holds runs of another scenario: {'; '.join(strangers)}. A report of the folder "
            "would mix them with these. Remove them, or name the runs to report.",
            netsim.NetsimWarning,
            stacklevel=3,
        )
