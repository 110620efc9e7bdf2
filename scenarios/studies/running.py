"""Run a study on the sweep machinery, and save its table and figure."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

import netsim
from analysis.runner.cases import Case, run_cases
from netsim import InputError, plugins
from netsim.traces.folders import replacing, writing
from scenarios.studies.study import Row, Size, Study

MAX_LAYOUTS = 10_000
_FILES = (".csv", "-runs.parquet", ".png", ".pdf")


class Results(NamedTuple):
    table: pd.DataFrame
    runs: pd.DataFrame


def own_rows(
    study: Study, policies: Sequence[str], options: Mapping[str, Any], settings: Mapping[str, Any]
) -> list[Row]:
    """A row for each of a user's policies, or one under the study's own, with these options and keys."""
    for key in settings:
        if key.partition(".")[0] not in study.settable:
            allowed = f"--set for {', '.join(study.settable)}; or " if study.settable else ""
            raise InputError(
                f"Study {study.name!r} cannot set {key}, as every row must meet the same benchmark. "
                f"Use {allowed}--policy."
            )
    if options and not policies:
        raise InputError("--option is for your own row. Name its policy with --policy.")
    for key in options:
        if not any(plugins.accepts(policy, key) for policy in policies):
            raise InputError(f"No policy that was given has the option {key!r}. Remove it.")
    rows = []
    for policy in dict.fromkeys(policies):
        taken = {key: value for key, value in options.items() if plugins.accepts(policy, key)}
        name = _name([policy], taken | dict(settings))
        rows.append(Row(name, {"policy": policy, "options": taken, **settings}))
    return rows if rows or not settings else [Row(_name([], settings), settings)]


def _name(words: list[str], values: Mapping[str, Any]) -> str:
    return "yours: " + ", ".join([*words, *(f"{key}={value}" for key, value in values.items())])


def run_study(
    study: Study,
    rows: Sequence[Row],
    size: Size,
    out: Path,
    *,
    seed: int = 0,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: bool = False,
) -> Results:
    """Each row on the layouts numbered from `seed`. Runs that `out` already holds are not made again."""
    if not 1 <= size.layouts <= MAX_LAYOUTS or seed < 0:
        raise InputError(f"Give from 1 to {MAX_LAYOUTS:,} layouts, and a seed of 0 or more.")
    files = [out / f"{study.name}{ending}" for ending in _FILES]
    taken = [file for file in files if file.exists()]
    if taken and not overwrite and not (out / "runs").is_dir():
        raise InputError(f"{taken[0]} is not from a study. Choose another folder, or add --overwrite.")
    ours = [row for row in rows if row.keys is not None]
    first = study.scenario(*study.labels(size.points[0]).values(), seed)
    for row in ours:  # a wrong name or option is found now, not in every run
        netsim.Simulation(first.replace(row.keys))

    layouts = {
        (point, layout): study.scenario(*study.labels(point).values(), layout)
        for point in size.points
        for layout in range(seed, seed + size.layouts)
    }
    cases = (
        Case(
            study.labels(point) | {"row": row.name, "seed": layout}, scenario.replace(row.keys), study.measure
        )
        for (point, layout), scenario in layouts.items()
        for row in ours
    )
    runs = run_cases(cases, out=out, jobs=jobs, progress=progress)
    if runs["error"].notna().all():
        raise netsim.PolicyError(f"Every run of the study failed. The first: {runs['error'].iloc[0]}")
    runs = study.compare(runs)
    table = study.table(rows, size.points, runs)

    figure = Figure(figsize=(11, 4.8), layout="constrained")
    study.draw(figure, table)
    figure.suptitle(f"{study.title}. Means over {size.layouts} layouts, with 95% intervals")
    with writing(out):
        with replacing(files[0]) as temporary:
            table.to_csv(temporary, index=False, float_format="%.6g")
        with replacing(files[1]) as temporary:
            runs.to_parquet(temporary)
        for file in files[2:]:
            with replacing(file) as temporary:
                figure.savefig(temporary, format=file.suffix[1:], dpi=150)
    return Results(table, runs)
