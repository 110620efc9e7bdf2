"""`sweep` and `run_cases`: plan the runs, make those that are missing, and report."""

import os
import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

import netsim
from analysis.runner.pools import Pool, pool
from analysis.runner.shipping import Packer, digest
from analysis.runner.worker import MAX_WARNINGS, Job, Outcome
from analysis.sweeps import table
from analysis.sweeps.grid import plan
from analysis.sweeps.store import Store
from netsim.engine.simulation import PolicyLike
from netsim.progress import progress_bar
from netsim.traces.folders import claim

_NUMBER = re.compile(r"(?<![\w-])\d[\d.,]*(e[-+]?\d+)?")


def sweep(
    scenario: netsim.Scenario,
    policies: PolicyLike | Sequence[PolicyLike] | None = None,
    *,
    rates: float | Iterable[float] | None = None,
    seeds: int | Iterable[int] | None = None,
    settings: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    slots: int | None = None,
    warmup: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    dask: Any = None,
    time_limit_s: float | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run every combination of policy, setting, option, rate and seed, and return a row for each.

    `seeds` is a count or a list. `settings` and `options` give a scenario's or a policy's key a value, or
    a list of values to sweep. What is left out is the scenario's own. Means are taken after `warmup` slots,
    by default half the run. With `out` each run is saved as it ends, and only the missing ones are run.
    `jobs` runs go at a time, by default one a core. `dask` is a scheduler's address or a `Client`.
    A run that fails, or outlasts `time_limit_s`, raises nothing: its row holds the `error`, with a warning.
    """
    if time_limit_s is not None and not (isinstance(time_limit_s, Real) and 0 < time_limit_s < 1e9):
        raise netsim.InputError(f"time_limit_s is {time_limit_s!r}. Give seconds above 0, or leave it out.")
    grid = plan(scenario, policies, rates, seeds, slots, warmup, settings or {}, options or {})
    asked = [cell for cell, _ in grid]
    with _opened(out, jobs, dask) as (store, workers):
        cells = store.begin(asked, overwrite)
        runs = {
            key: Job(shipment, partial(table.measure, rate, seed, warmup), seed, time_limit_s)
            for cell, shipment in grid
            for key, (rate, seed) in zip(cell.run_keys(), cell.runs, strict=True)
        }
        _complete(store, runs, workers, progress)
        store.write_table(cells)
    rows = store.table(asked)
    _warn(list(map(store.outcome, runs)), rows.loc[:, :"seed"])
    return rows


def run_cases(
    cases: Iterable[tuple[Mapping[str, Any], netsim.Scenario]],
    measure: Callable[[netsim.Scenario], Mapping[str, Any]],
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """A row for each labelled scenario: its labels, what `measure` makes of it in a worker, and `error`.

    A result is saved in `out` under a digest of all its inputs, so only a new or changed case is run.
    """
    packer, labels, keys, runs = Packer(), [], [], {}
    method = packer.examine({"measure": measure})[0]
    for label, scenario in cases:
        packed = packer.pack(scenario)
        labels.append(dict(label))
        keys.append(digest([packed.setup, packed.policy, method, scenario.seed])[:32])
        runs[keys[-1]] = Job(packed.shipment, measure, scenario.seed)
    with _opened(out, jobs, None) as (store, workers):
        store.discard(store.changed_reads(runs))
        _complete(store, runs, workers, progress)
    outcomes = list(map(store.outcome, keys))
    _warn(outcomes, pd.DataFrame(labels))
    rows = [label | outcome.get("result", {}) for label, outcome in zip(labels, outcomes, strict=True)]
    return pd.DataFrame(rows).assign(error=pd.Series([o.get("error") for o in outcomes], dtype="string"))


@contextmanager
def _opened(out: str | os.PathLike[str] | None, jobs: int | None, dask: Any) -> Iterator[tuple[Store, Pool]]:
    with ExitStack() as stack:
        workers = stack.enter_context(pool(jobs, dask))  # first, so that a wrong address touches no folder
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        with claim(folder):
            yield Store(folder), workers


def _complete(store: Store, runs: Mapping[str, Job], workers: Pool, progress: bool) -> None:
    missing = {key: job for key, job in runs.items() if not store.finished(key)}
    done, failed = len(runs) - len(missing), 0
    read = dict(item for key in runs.keys() - missing for item in store.outcome(key).get("read", {}).items())
    with progress_bar(f"{done:,} of {len(runs):,} runs", len(runs), progress) as show:
        show(done)
        for key, outcome in workers(missing):
            for path, content in outcome["read"].items() if "result" in outcome else ():
                if read.setdefault(path, content) != content:
                    outcome = {"error": f"{path} is not what it was for other runs. Leave it as it is."}
            store.save(key, outcome | {"release": netsim.__version__})
            done, failed = done + 1, failed + ("error" in outcome)
            show(done, f"{done:,} of {len(runs):,} runs" + (f", {failed:,} failed" if failed else ""))


def _warn(outcomes: list[Outcome], labels: pd.DataFrame) -> None:
    """Each warning once, however many runs gave it and with whatever numbers, and then the failures."""
    first: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for outcome in outcomes:
        kinds = {_NUMBER.sub("", text): text for text in outcome.get("warnings", [])}
        first |= {kind: text for kind, text in kinds.items() if kind not in first}
        counts.update(kinds.keys())
    of_all = f"of {len(outcomes):,} runs"
    messages = [f"In {counts[kind]:,} {of_all}: {text}" for kind, text in first.items()]
    if len(messages) > MAX_WARNINGS:
        messages[MAX_WARNINGS:] = [f"The runs gave {len(messages) - MAX_WARNINGS:,} more warnings."]
    versions = Counter(name for name, _ in {pair for o in outcomes for pair in o.get("versions", {}).items()})
    if mixed := sorted(name for name, count in versions.items() if count > 1):
        messages.append(f"The runs were made with different versions of {', '.join(mixed)}.")
    if older := sum(outcome.get("release") != netsim.__version__ for outcome in outcomes):
        messages.append(
            f"{older:,} {of_all} are kept from another release of netsim, which may have judged "
            "otherwise and recorded less. To run them again, pass --overwrite (overwrite=True in Python)."
        )
    if failures := [index for index, outcome in enumerate(outcomes) if "error" in outcome]:
        row, outcome = labels.iloc[failures[0]].dropna(), outcomes[failures[0]]
        messages.append(
            f"{len(failures):,} {of_all} failed. The `error` column has each cause, and the same sweep tries "
            f"them again. The first is {', '.join(f'{key} {value}' for key, value in row.items())}:\n"
            f"{(outcome.get('traceback') or outcome['error']).rstrip()}"
        )
    for message in messages:
        warnings.warn(message, netsim.NetsimWarning, stacklevel=3)
