"""A sweep's folder: `sweep.json` lists the runs, `runs/` holds each outcome, `results.parquet` the table."""

import json
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.runner.digests import digest
from analysis.runner.records import Records, changed_inputs, users_inputs, write_json
from analysis.runner.shipping import replace_strings
from analysis.sweeps.grid import Cell
from analysis.sweeps.table import tabulate
from netsim import InputError, NetsimWarning
from netsim.config.loading import check_version
from netsim.traces.folders import replacing, writing

FORMAT_VERSION = 1
RESULTS = "results.parquet"
FIGURES = {"delay": "delay.png", "throughput": "throughput.png"}
SIGNATURE = "netsim sweep"  # in a figure's metadata: a user's own of the same name is never removed
_MEND = "Choose another folder, or replace what differs with --overwrite (overwrite=True in Python)."


def load_sweep(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read the table of a sweep from its folder.

    Parameters
    ----------
    path : path
        The folder that was given to `sweep` as `out`.

    Returns
    -------
    DataFrame
        A row for each run, as `sweep` returns. If the sweep was stopped or still runs, it has the runs that
        have ended, and a warning says so.
    """
    store = Store(Path(path).parent if Path(path).name in (RESULTS, "sweep.json") else Path(path))
    cells = store.read_plan()
    table, planned = store.table(cells), sum(len(cell.runs) for cell in cells)
    if len(table) < planned:
        message = f"{path} holds {len(table):,} of its {planned:,} runs. The same sweep will finish it."
        warnings.warn(message, NetsimWarning, stacklevel=2)
    return table


class Store:
    """A sweep's folder. Its plan is the list of cells in `sweep.json`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._plan = folder, folder / "sweep.json"
        self.records = Records(folder / "runs")

    def begin(self, asked: Sequence[Cell], overwrite: bool, text_to_syntax: Mapping[str, str]) -> list[Cell]:
        """Write the plan and return it: the cells asked for, and the earlier cells that may stay beside them.

        Earlier releases digested the text of a user's source files. `text_to_syntax` translates that.
        """
        earlier = [_translated(cell, text_to_syntax) for cell in self._earlier_cells(overwrite)]
        changed = self.records.changed_reads(_keys([*earlier, *asked]))
        if changed and not overwrite:
            raise InputError(
                f"{self.folder} holds runs that read {min(changed.values())}, which has changed. {_MEND}"
            )
        cells = list(asked) if overwrite else self._merged(earlier, asked)
        unwanted = _keys(earlier) - _keys(cells) | set(changed)
        write_json(self._plan, {"format_version": FORMAT_VERSION, "cells": [asdict(cell) for cell in cells]})
        self.records.discard(unwanted)
        if unwanted or overwrite:
            (self.folder / RESULTS).unlink(missing_ok=True)
        if unwanted or not all(map(self.records.finished, _keys(cells))):
            for figure in (self.folder / name for name in FIGURES.values()):
                if figure.is_file() and SIGNATURE.encode() in figure.read_bytes():
                    figure.unlink()
        return cells

    def table(self, cells: Sequence[Cell]) -> pd.DataFrame:
        points = {
            key: {"policy": cell.policy, **cell.settings, **cell.options, "rate": rate, "seed": seed}
            for cell in cells
            for (rate, seed), key in zip(cell.runs, cell.run_keys(), strict=True)
            if self.records.outcome(key)
        }
        return tabulate(list(points.values()), list(map(self.records.outcome, points)))

    def write_table(self, cells: Sequence[Cell]) -> None:
        with writing(self.folder), replacing(self.folder / RESULTS) as temporary:
            self.table(cells).to_parquet(temporary, index=False)

    def read_plan(self) -> list[Cell]:
        try:
            plan = json.loads(self._plan.read_bytes())
            check_version(self._plan, plan["format_version"], FORMAT_VERSION)
            return [_cell(**fields) for fields in plan["cells"]]
        except OSError as error:
            raise InputError(f"{self._plan}: {error.strerror}. Give a folder that a sweep wrote.") from None
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(
                f"{self._plan} is damaged ({error!r}). Restore it, or start the same sweep with --overwrite "
                "(overwrite=True in Python), which keeps its finished runs."
            ) from None

    def _earlier_cells(self, overwrite: bool) -> list[Cell]:
        """The stored plan, if any. Files of a sweep's names that no sweep wrote are refused."""
        try:
            return self.read_plan()
        except InputError:
            swept = any(self.folder.glob(f"runs/{'[0-9a-f]' * 32}.json"))
            if swept and self._plan.exists() and not overwrite:
                raise
        names = [self._plan.name, RESULTS] + ([] if overwrite else [*FIGURES.values()])
        for name in names:
            if (self.folder / name).exists() and not (swept and overwrite):
                raise InputError(
                    f"{self.folder} holds a {name} that is not a sweep's. Choose another folder."
                )
        return []

    def _merged(self, earlier: Sequence[Cell], asked: Sequence[Cell]) -> list[Cell]:
        """The cells asked for, with the finished runs of the earlier cells added.

        An earlier run may stay if it differs from a run of the grid only in its rate, its seed, or in being
        of a policy that the grid does not have. Any other finished run stops the sweep.
        """
        by_inputs = {users_inputs(_inputs(cell, with_policy=True)): cell for cell in asked}
        by_setup = {users_inputs(_inputs(cell, with_policy=False)): cell for cell in asked}
        policies = {cell.policy for cell in asked}
        other_policies = []
        kept_runs: dict[str, list[tuple[float, int]]] = {}
        for old in earlier:
            runs = [
                run for run, key in zip(old.runs, old.run_keys(), strict=True) if self.records.finished(key)
            ]
            if not runs:
                continue
            same = by_inputs.get(users_inputs(_inputs(old, with_policy=True)))
            beside = None if same or old.policy in policies else by_setup.get(users_inputs(old.setup_sha256))
            if same and not _differences(old, same, with_policy=True):
                same.identity, kept_runs[old.identity] = old.identity, runs
            elif beside and not _differences(old, beside, with_policy=False):
                other_policies.append(replace(old, settings=beside.settings, runs=runs))
            else:
                raise self._mismatch(old, asked)
        extended = [replace(c, runs=sorted({*c.runs, *kept_runs.get(c.identity, ())})) for c in asked]
        return other_policies + extended

    def _mismatch(self, old: Cell, asked: Sequence[Cell]) -> InputError:
        """The error that names how an earlier cell differs from the nearest cell of the grid."""
        same_name = [cell for cell in asked if cell.policy == old.policy]
        names = min((_differences(old, c, with_policy=bool(same_name)) for c in same_name or asked), key=len)
        shown = names if len(names) <= 5 else [*names[:5], "..."]
        return InputError(
            f"{self.folder} holds runs of {old.policy!r} from other inputs. "
            f"What differs: {', '.join(shown)}. {_MEND}"
        )


def _cell(**fields: Any) -> Cell:
    if "release" not in fields:  # the first release, which put a digest after each plug-in's name
        inputs = {key: fields[key] for key in ("setup_sha256", "policy_sha256")}
        fields |= {"identity": digest(list(inputs.values())), "release": None}
        for key, digests in inputs.items():
            fields[key] = {name: re.sub(r", '[0-9a-f]{64}'\]$", "]", text) for name, text in digests.items()}
    fields["runs"] = [(float(rate), int(seed)) for rate, seed in fields["runs"]]
    return Cell(**fields)


def _keys(cells: Sequence[Cell]) -> set[str]:
    return {key for cell in cells for key in cell.run_keys()}


def _translated(cell: Cell, changes: Mapping[str, str]) -> Cell:
    setup, policy = (replace_strings(digests, changes) for digests in (cell.setup_sha256, cell.policy_sha256))
    return replace(cell, setup_sha256=setup, policy_sha256=policy)


def _inputs(cell: Cell, *, with_policy: bool) -> dict[str, str]:
    return cell.setup_sha256 | (cell.policy_sha256 if with_policy else {})


def _differences(old: Cell, new: Cell, *, with_policy: bool) -> list[str]:
    before, now = (_inputs(cell, with_policy=with_policy) for cell in (old, new))
    return changed_inputs(before, old.release, now)
