"""Run the whole reproduction in worker processes, into one folder."""

import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.runner.cases import Case, run_cases
from netsim import InputError, PolicyError
from netsim.traces.folders import writing
from scenarios.paper import figures, table

MAX_LAYOUTS = 1000


@dataclass(frozen=True)
class Reproduction:
    table: pd.DataFrame
    dual_below_sa: list[dict[str, float]]  # for each rate of Figure 8, shares of the slots


def reproduce(out: Path, *, layouts: int, seed: int, overwrite: bool, progress: bool = False) -> Reproduction:
    """Table I on the built-in layout and on `layouts` others, numbered from `seed`; and the figures.

    Each entry of the table is saved as it ends, so a reproduction that was stopped goes on from there.
    """
    if not 0 <= layouts <= MAX_LAYOUTS or seed < 0:
        raise InputError(f"Give from 0 to {MAX_LAYOUTS:,} layouts, and a seed of 0 or more.")
    taken = [*out.glob("table-1*.csv"), *out.glob("figure-[01][0-9].*")]
    if taken and not overwrite:
        raise InputError(
            f"{out} already holds results ({taken[0].name}). Choose another folder, or add --overwrite."
        )
    seeds = list(dict.fromkeys([table.BUILT_IN_LAYOUT, *range(seed, seed + layouts)]))
    entries = (
        Case(
            {"scenario": name, "layout": layout, "policy": policy},
            table.entry(name, layout, policy),
            table.settling_limit,
        )
        for layout, name, policy in product(seeds, table.PUBLISHED, table.POLICIES)
    )
    rates = _run_all(entries, out, progress)
    built_in = rates[rates["layout"] == table.BUILT_IN_LAYOUT]
    limits = {
        (name, policy): rate for name, policy, rate in built_in[["scenario", "policy", "rate"]].to_numpy()
    }
    summary = table.summarise(rates, seeds)
    with tempfile.TemporaryDirectory() as folder:  # so that `out` gets no file until all are there
        drawn = _run_all(figures.cases(limits, Path(folder)), None, progress)
        slots = pd.DataFrame(drawn["slots"].dropna().item())
        with writing(out):
            for name, frame in ("table-1", summary), ("table-1-layouts", rates), ("figure-08", slots):
                frame.to_csv(out / f"{name}.csv", index=False, float_format="%.6g")
            for file in Path(folder).iterdir():
                shutil.copyfile(file, out / file.name)
    shares: list[dict[str, Any]] = [
        {
            "rate": rate,
            "share": figures.dual_shortfall(own),
            "share_by_1_percent": figures.dual_shortfall(own, 0.01),
        }
        for rate, own in slots.groupby("rate")
    ]
    return Reproduction(summary, shares)


def _run_all(cases: Iterable[Case], out: Path | None, progress: bool) -> pd.DataFrame:
    rows = run_cases(cases, out=out, progress=progress)
    if len(errors := rows.pop("error").dropna()):
        raise PolicyError(f"The reproduction is incomplete, since a run failed: {errors.iloc[0]}")
    return rows
