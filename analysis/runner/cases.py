"""Run the cases that a folder does not hold yet, save each as it ends, and report what went wrong."""

import os
import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import pandas as pd

import netsim
from analysis.runner.digests import digest
from analysis.runner.pools import Pool, pool
from analysis.runner.records import Outcome, Records, this_release
from analysis.runner.shipping import Packer
from analysis.runner.worker import MAX_WARNINGS, Job
from netsim import plugins
from netsim.engine.simulation import PolicyLike
from netsim.progress import progress_bar
from netsim.traces.folders import claim

_NUMBER = re.compile(r"(?<![\w-])\d[\d.,]*(e[-+]?\d+)?")
_Run = TypeVar("_Run")


class Case(NamedTuple):
    """One row of a table to be computed."""

    labels: Mapping[str, Any]  # the row's first columns
    scenario: netsim.Scenario
    measure: Callable[[netsim.Scenario], Mapping[str, Any]]  # gives the other columns, in a worker process


def run_cases(
    cases: Iterable[Case],
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """A row for each case: its labels, its measurements, and its `error` if it failed.

    A result is saved in `out` under a digest of all its inputs, so only a new or changed case is run.
    """
    packer, labels, keys, runs = Packer(), [], [], {}
    digests_of = cache(lambda measure: packer.examine({"measure": measure})[0])
    for case in cases:
        packed, seed = packer.pack(case.scenario), case.scenario.seed
        labels.append(dict(case.labels))
        keys.append(digest([packed.setup, packed.policy, digests_of(case.measure), seed])[:32])
        runs[keys[-1]] = Job(packed.shipment, case.measure, seed)
    with folder_and_pool(out, jobs, None, packer.warm_up.run) as (folder, workers):
        records = Records(folder / "runs")
        records.discard(records.changed_reads(runs))
        run_missing(records, runs, workers, progress)
    outcomes = list(map(records.outcome, keys))
    warn_of_outcomes(outcomes, pd.DataFrame(labels))
    rows = [label | outcome.get("result", {}) for label, outcome in zip(labels, outcomes, strict=True)]
    return pd.DataFrame(rows).assign(error=pd.Series([o.get("error") for o in outcomes], dtype="string"))


def run_missing(
    records: Records,
    runs: Mapping[str, _Run],
    execute: Callable[[Mapping[str, _Run]], Iterator[tuple[str, Outcome]]],
    progress: bool,
) -> None:
    """Make the runs that have no saved result. `execute` yields each one's key and outcome as it ends."""
    missing = {key: run for key, run in runs.items() if not records.finished(key)}
    done, failed = len(runs) - len(missing), 0
    files_read: dict[str, str] = {}  # the digest of each file that a plug-in has opened in any of the runs
    for key in runs.keys() - missing:
        files_read |= records.outcome(key).get("read", {})
    with progress_bar(f"{done:,} of {len(runs):,} runs", len(runs), progress) as show:
        show(done)
        for key, outcome in execute(missing):
            for path, content in outcome.get("read", {}).items() if "result" in outcome else ():
                if files_read.setdefault(path, content) != content:
                    outcome = {"error": f"{path} is not what it was for other runs. Leave it as it is."}
            records.save(key, outcome)
            done, failed = done + 1, failed + ("error" in outcome)
            show(done, f"{done:,} of {len(runs):,} runs" + (f", {failed:,} failed" if failed else ""))


@contextmanager
def folder_and_pool(
    out: str | os.PathLike[str] | None, jobs: int | None, dask: Any, warm_up: Callable[[], None]
) -> Iterator[tuple[Path, Pool]]:
    """The locked folder of results, which is a temporary one without `out`, and a pool of workers."""
    with ExitStack() as stack:
        workers = stack.enter_context(pool(jobs, dask, warm_up))  # first: a wrong address touches no folder
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        with claim(folder):
            yield folder, workers


def options_by_policy(policies: Sequence[PolicyLike], options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The options that each policy takes. One that none takes goes to all, so that it is refused by name."""
    takers = {key: [plugins.accepts(policy, key) for policy in policies] for key in options}
    return [
        {key: value for key, value in options.items() if takers[key][index] or not any(takers[key])}
        for index in range(len(policies))
    ]


def warn_of_outcomes(outcomes: Sequence[Outcome], labels: pd.DataFrame) -> None:
    """Pass on the runs' warnings, and warn of mixed versions and of failures. `labels` has a row a run."""
    of_all = f"of {len(outcomes):,} runs"
    messages = [f"In {count:,} {of_all}: {text}" for text, count in _counted_warnings(outcomes)]
    if len(messages) > MAX_WARNINGS:
        messages[MAX_WARNINGS:] = [f"The runs gave {len(messages) - MAX_WARNINGS:,} more warnings."]
    versions = Counter(name for name, _ in {pair for o in outcomes for pair in o.get("versions", {}).items()})
    if mixed := sorted(name for name, count in versions.items() if count > 1):
        messages.append(f"The runs were made with different versions of {', '.join(mixed)}.")
    if older := sum(outcome.get("release") != this_release() for outcome in outcomes):
        messages.append(
            f"{older:,} {of_all} are kept from another release of netsim, which may have judged "
            "otherwise and recorded less. To run them again, pass --overwrite (overwrite=True in Python)."
        )
    if failures := [index for index, outcome in enumerate(outcomes) if "error" in outcome]:
        row, outcome = labels.iloc[failures[0]].dropna(), outcomes[failures[0]]
        messages.append(
            f"{len(failures):,} {of_all} failed. The `error` column has each cause, and the same call tries "
            f"them again. The first is {', '.join(f'{key} {value}' for key, value in row.items())}:\n"
            f"{(outcome.get('traceback') or outcome['error']).rstrip()}"
        )
    for message in messages:
        warnings.warn(message, netsim.NetsimWarning, stacklevel=3)


def _counted_warnings(outcomes: Sequence[Outcome]) -> list[tuple[str, int]]:
    """Each warning once, with the number of runs that gave it. Those that differ only in numbers are one."""
    first: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for outcome in outcomes:
        kinds = {_NUMBER.sub("", text): text for text in outcome.get("warnings", [])}
        first |= {kind: text for kind, text in kinds.items() if kind not in first}
        counts.update(kinds.keys())
    return [(text, counts[kind]) for kind, text in first.items()]
