"""Several policies on the same arrivals and channels."""

import json
import logging
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

import netsim
from analysis.runner.cases import options_by_policy, run_missing, warn_of_outcomes
from analysis.runner.digests import OUR_PACKAGES, digest, file_digest
from analysis.runner.records import Outcome, Records, changed_inputs, users_inputs
from analysis.runner.shipping import Packer
from netsim import plugins
from netsim.config.scenario import as_json
from netsim.engine.simulation import PolicyLike, configured
from netsim.traces.folders import claim
from netsim.traces.stores import replaceable
from policies.references import PAPER_POLICIES

_RECORDS = ".compare"  # the folder, beside the traces, that says what each was made from
_OLD_RECORDS = ".compare.json"  # the file in which earlier releases listed the runs that `began` and `ended`
_UNFINISHED: Outcome = {"error": "The run was started, and has not finished."}
_MAY_DIFFER = ("policy", "options", "weights", "weight_options", "record")  # in a fair comparison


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
    """Run several policies on the same arrivals and channels, one after another in this process.

    Parameters
    ----------
    scenario : Scenario
        The network and its traffic.
    policies : list of policies, optional
        Names, `file.py:Class`, classes or objects. By default, the paper's six.
    options : dict, optional
        Each option goes to the policies that take it.
    slots, seed : int, optional
        These override the scenario's.
    rate : float, optional
        The total offered rate, in packets a slot.
    out : path, optional
        A folder, in which each trace streams to a folder of its policy's name. If the comparison is stopped,
        the same call goes on with it, and keeps the runs that had finished.
    overwrite : bool, default False
        Whether to replace the traces of an earlier comparison.
    progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    list of Trace
        One for each policy, in the order given.

    Examples
    --------
    >>> import analysis, scenarios
    >>> traces = analysis.compare(scenarios.load("paper-1"), ["adaptive-sa", "best-response"], slots=20)
    >>> [trace.summary()["arrived"] for trace in traces]
    [180.0, 180.0]
    """
    policies = [policies] if isinstance(policies, str) else list(policies or PAPER_POLICIES)
    scenario = configured(scenario, slots=slots, seed=seed, rate=rate)
    runs: dict[str, netsim.Scenario] = {}
    for policy, own in zip(policies, options_by_policy(policies, options or {}), strict=True):
        name = re.sub(r"[^\w.-]", "-", plugins.label("policy", policy)).lstrip(".")
        unique = name if name not in runs else f"{name}-{len(runs) + 1}"
        runs[unique] = configured(scenario, policy, options=own)
    saved = None if out is None else _SavedComparison(Path(out), runs, overwrite)
    with warnings.catch_warnings(action="ignore", category=netsim.NetsimWarning):  # the runs give them again
        for run in runs.values():
            netsim.Simulation(run, slots=1)  # find every fault before the first run
    if saved is None:
        return [netsim.run(run, progress=progress) for run in runs.values()]
    with claim(saved.out):
        traces = saved.finish(progress)
    warn_of_outcomes(list(map(saved.records.outcome, runs)), pd.DataFrame({"policy": list(runs)}))
    _warn_of_other_scenarios(saved.out, list(runs), traces[0])
    return traces


class _SavedComparison:
    """A folder with a trace for each run, and with a record of the inputs that each trace was made from."""

    def __init__(self, out: Path, runs: Mapping[str, netsim.Scenario], overwrite: bool) -> None:
        self.out, self.records = out, Records(out / _RECORDS)
        self._runs, self._overwrite = runs, overwrite
        packer = Packer()
        self._inputs = {name: _input_digests(packer, run) for name, run in runs.items()}
        # A comparison that overwrites marks its records. If it is stopped, it then knows which runs are new.
        self._mark = digest(self._inputs) if overwrite else None

    def finish(self, progress: bool) -> list[netsim.Trace]:
        """Make the runs that are missing, and return all the traces."""
        traces = {name: trace for name in self._runs if (trace := self._own_trace(name))}
        for name in self._runs:
            replaceable(self.out / name, (), self._overwrite or name in traces)
        kept = [n for n in traces if self.records.finished(n) and traces[n].meta["status"] == "complete"]
        if self._overwrite and not self._resumes_an_overwrite():
            kept = []
        if len(kept) == len(self._runs):
            # Nothing is left to resume, so this is refused: the user may have changed what no digest covers.
            replaceable(self.out / kept[0], (), overwrite=False)
        if kept:
            logging.getLogger("netsim").info("%s: keeping the finished runs of %s", self.out, ", ".join(kept))
        for name in self._runs:
            if name not in kept and name in traces:
                self.records.save(name, self._record(name) | _UNFINISHED)
            elif name not in kept:
                self.records.discard([name])

        def one_by_one(missing: Mapping[str, netsim.Scenario]) -> Iterator[tuple[str, Outcome]]:
            for name, run in missing.items():
                self.records.save(name, self._record(name) | _UNFINISHED)
                replace = self._overwrite or name in traces
                traces[name] = netsim.run(run, out=self.out / name, overwrite=replace, progress=progress)
                yield name, self._record(name) | {"result": {}}

        run_missing(self.records, self._runs, one_by_one, progress)
        return [traces[name] for name in self._runs]

    def _record(self, name: str) -> Outcome:
        return {"inputs": self._inputs[name], "overwriting": self._mark}

    def _own_trace(self, name: str) -> netsim.Trace | None:
        """The trace of this name, finished or not, if a comparison made it from today's inputs."""
        inputs = self._inputs[name]
        with suppress(netsim.InputError):
            trace = netsim.load_trace(self.out / name)
            if inputs and as_json(trace.scenario) == as_json(self._runs[name]):
                record = self.records.outcome(name) or self._adopt_old_record(name, trace)
                if record and not changed_inputs(record.get("inputs") or {}, record.get("release"), inputs):
                    return trace
        return None

    def _resumes_an_overwrite(self) -> bool:
        """Whether the records are those of this very comparison, stopped while it was overwriting."""
        marks = {record.get("overwriting") for record in map(self.records.outcome, self._runs) if record}
        return marks == {self._mark} and not all(map(self.records.finished, self._runs))

    def _adopt_old_record(self, name: str, trace: netsim.Trace) -> Outcome:
        """Make a record for a run that an earlier release began, if its trace shows that nothing has changed.

        A trace has digests of the files that its scenario names, and of no other code of the user's.
        """
        with suppress(OSError, ValueError, LookupError, TypeError):
            old, inputs = json.loads((self.out / _OLD_RECORDS).read_bytes()), self._inputs[name] or {}
            homes = [where.partition(":")[0] for where in trace.meta["classes"].values()]
            covered = all(home.endswith(".py") or home.partition(".")[0] in OUR_PACKAGES for home in homes)
            imports = any(key.startswith("the module") for key, _ in users_inputs(inputs))
            changed = any(
                file_digest(Path(path)) != then for path, then in trace.meta["input_sha256"].items()
            )
            if old["began"][name] and covered and not imports and not changed:
                state: Outcome = {"result": {}} if old["ended"][name] else _UNFINISHED
                self.records.save(name, {"inputs": inputs, "release": None, **state})
        return self.records.outcome(name)


def _input_digests(packer: Packer, run: netsim.Scenario) -> dict[str, str] | None:
    """Digests of the scenario, its files and its code. None if an object in it cannot be digested."""
    with suppress(netsim.InputError, OSError):
        packed = packer.pack(run)
        return packed.setup | packed.policy | {"seed": str(run.seed)}
    return None


def _warn_of_other_scenarios(out: Path, names: list[str], ours: netsim.Trace) -> None:
    """Warn of other runs in the folder that met another network or other traffic. None is ever removed."""

    def conditions(trace: netsim.Trace) -> dict[str, Any]:
        keys = as_json(trace.scenario)
        files = {path: content for path, content in trace.meta["input_sha256"].items() if path[-3:] != ".py"}
        return {key: keys[key] for key in keys if key not in _MAY_DIFFER} | {"data files": files}

    others, wanted = [], conditions(ours)
    for folder in sorted(file.parent for file in out.glob("*/run.json") if file.parent.name not in names):
        with suppress(netsim.InputError):
            theirs = conditions(netsim.load_trace(folder))
            if differences := [key for key in wanted if theirs[key] != wanted[key]]:
                others.append(f"{folder.name} (other {', '.join(differences)})")
    if others:
        warnings.warn(
            f"{out} also holds runs of another scenario: {'; '.join(others)}. A report of the folder "
            "would mix them with these. Remove them, or name the runs to report.",
            netsim.NetsimWarning,
            stacklevel=3,
        )
