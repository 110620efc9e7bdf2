"""Run a study's cases, and save its table and figure."""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

import netsim
from analysis.runner.cases import Case, run_cases
from netsim import InputError
from netsim.traces.folders import replacing, writing
from scenarios.studies.study import Row, Size, Study

MAX_LAYOUTS = 10_000
_FILES = (".csv", "-runs.parquet", ".png", ".pdf")


class Results(NamedTuple):
    table: pd.DataFrame  # a line for each point and row
    runs: pd.DataFrame  # a line for each point, row and layout


def run_study(
    study: Study,
    rows: Sequence[Row],
    size: Size,
    out: Path,
    *,
    stem: str | None = None,
    seed: int = 0,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: bool = False,
) -> Results:
    """Each row on the layouts numbered from `seed`. Runs that `out` already holds are not made again.

    The names of the files begin with `stem`, which is by default the study's name.
    """
    if not 1 <= size.layouts <= MAX_LAYOUTS or seed < 0:
        raise InputError(f"Give from 1 to {MAX_LAYOUTS:,} layouts, and a seed of 0 or more.")
    files = [out / f"{stem or study.name}{ending}" for ending in _FILES]
    taken = [file for file in files if file.exists()]
    if taken and not overwrite and not (out / "runs").is_dir():
        raise InputError(f"{taken[0]} is not from a study. Choose another folder, or add --overwrite.")
    to_run = [row for row in rows if row.keys is not None]
    with warnings.catch_warnings(action="ignore", category=netsim.NetsimWarning):  # the runs give them again
        for (
            point
        ) in size.points:  # a wrong name or option, or a refused key, is found now and not in every run
            first = study.layout(point, seed)
            for row in to_run:
                netsim.Simulation(first.replace(row.keys))

    runs = run_cases(_cases(study, to_run, size, seed), out=out, jobs=jobs, progress=progress)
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


def _cases(study: Study, rows: Sequence[Row], size: Size, first_seed: int) -> Iterator[Case]:
    for point in size.points:
        for index in range(size.layouts * max(row.layouts_factor for row in rows)):
            scenario = study.layout(point, first_seed + index)
            for row in rows:
                if index < size.layouts * row.layouts_factor:
                    labels = study.labels(point) | {"row": row.name, "seed": first_seed + index}
                    yield Case(labels, scenario.replace(row.keys), study.measure)
