"""A sweep's folder: `sweep.json` lists the runs, `runs/` holds each outcome, `results.parquet` the table."""

import json
import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.runner.imports import OUR_PACKAGES, file_digest
from analysis.runner.shipping import ENGINE, digest
from analysis.runner.worker import Outcome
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
_OUR_CODE = re.compile(rf"{ENGINE}|the module ({'|'.join(OUR_PACKAGES)})(\..*)?")


def load_sweep(path: str | os.PathLike[str]) -> pd.DataFrame:
    """The table of a sweep's folder. Of a sweep that was stopped or still runs, the rows that there are."""
    store = Store(Path(path).parent if Path(path).name in (RESULTS, "sweep.json") else Path(path))
    cells = store.read_plan()
    table, planned = store.table(cells), sum(len(cell.runs) for cell in cells)
    if len(table) < planned:
        message = f"{path} holds {len(table):,} of its {planned:,} runs. The same sweep will finish it."
        warnings.warn(message, NetsimWarning, stacklevel=2)
    return table


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._plan = folder, folder / "sweep.json"
        self._outcomes: dict[str, Outcome] = {}

    def outcome(self, key: str) -> Outcome:
        """Empty for a run that is missing, or whose file a power cut has damaged."""
        if key not in self._outcomes:
            self._outcomes[key] = {}
            with suppress(OSError, ValueError):
                found = json.loads(self._file(key).read_bytes())
                if isinstance(found, dict) and found.get("key") == key and {"result", "error"} & set(found):
                    self._outcomes[key] = found
        return self._outcomes[key]

    def finished(self, key: str) -> bool:
        return "result" in self.outcome(key)

    def save(self, key: str, outcome: Outcome) -> None:
        self._outcomes[key] = {"key": key, **outcome}
        _write(self._file(key), self._outcomes[key])

    def discard(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._file(key).unlink(missing_ok=True)
            self._outcomes[key] = {}

    def changed_reads(self, keys: Iterable[str]) -> dict[str, str]:
        """The finished runs whose plug-ins read a file that is different now, each with that file."""
        now = cache(file_digest)
        return {
            key: path
            for key in filter(self.finished, keys)
            for path, then in self.outcome(key).get("read", {}).items()
            if now(Path(path)) not in (then, None)  # a file that only the workers have cannot be checked
        }

    def begin(self, asked: Sequence[Cell], overwrite: bool) -> list[Cell]:
        """Write the plan, and return it: the grid, and the finished runs of earlier grids that go with it."""
        earlier = self._earlier(overwrite)
        changed = self.changed_reads(_keys([*earlier, *asked]))
        if changed and not overwrite:
            raise InputError(
                f"{self.folder} holds runs that read {min(changed.values())}, which has changed. {_MEND}"
            )
        cells = list(asked) if overwrite else self._merged(earlier, asked)
        unwanted = _keys(earlier) - _keys(cells) | set(changed)
        _write(self._plan, {"format_version": FORMAT_VERSION, "cells": [asdict(cell) for cell in cells]})
        self.discard(unwanted)
        if unwanted or overwrite:
            (self.folder / RESULTS).unlink(missing_ok=True)
        if unwanted or not all(map(self.finished, _keys(cells))):
            for figure in (self.folder / name for name in FIGURES.values()):
                if figure.is_file() and SIGNATURE.encode() in figure.read_bytes():
                    figure.unlink()
        return cells

    def table(self, cells: Sequence[Cell]) -> pd.DataFrame:
        points = {
            key: {"policy": cell.policy, **cell.settings, **cell.options, "rate": rate, "seed": seed}
            for cell in cells
            for (rate, seed), key in zip(cell.runs, cell.run_keys(), strict=True)
            if self.outcome(key)
        }
        return tabulate(list(points.values()), list(map(self.outcome, points)))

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

    def _earlier(self, overwrite: bool) -> list[Cell]:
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
        """An earlier run may stay if it differs from one of the grid's in rate, seed or policy name alone."""
        setups = {_given(cell.setup_sha256): cell for cell in asked}
        wholes = {(_given(cell.setup_sha256), _given(cell.policy_sha256)): cell for cell in asked}
        names, others, kept = {cell.policy for cell in asked}, [], {}
        for old in earlier:
            runs = [run for run, key in zip(old.runs, old.run_keys(), strict=True) if self.finished(key)]
            same = wholes.get((_given(old.setup_sha256), _given(old.policy_sha256)))
            twin = same or (None if old.policy in names else setups.get(_given(old.setup_sha256)))
            if runs and not (twin and not _differences(old, twin, whole=twin is same)):
                rivals = [cell for cell in asked if cell.policy == old.policy] or asked
                found = min((_differences(old, cell, whole=old.policy in names) for cell in rivals), key=len)
                raise InputError(
                    f"{self.folder} holds runs of {old.policy!r} from other inputs. "
                    f"What differs: {', '.join(found[:5])}{', ...' * (len(found) > 5)}. {_MEND}"
                )
            if runs and same:
                same.identity, kept[old.identity] = old.identity, runs
            elif runs and twin:
                others.append(replace(old, settings=twin.settings, runs=runs))
        return [*others, *(replace(c, runs=sorted({*c.runs, *kept.get(c.identity, ())})) for c in asked)]

    def _file(self, key: str) -> Path:
        return self.folder / "runs" / f"{key}.json"


def _cell(**fields: Any) -> Cell:
    if "release" not in fields:  # the first one, which put a digest after each plug-in's name
        inputs = {key: fields[key] for key in ("setup_sha256", "policy_sha256")}
        fields |= {"identity": digest(list(inputs.values())), "release": None}
        for key, digests in inputs.items():
            fields[key] = {name: re.sub(r", '[0-9a-f]{64}'\]$", "]", text) for name, text in digests.items()}
    fields["runs"] = [(float(rate), int(seed)) for rate, seed in fields["runs"]]
    return Cell(**fields)


def _keys(cells: Sequence[Cell]) -> set[str]:
    return {key for cell in cells for key in cell.run_keys()}


def _given(digests: Mapping[str, str]) -> frozenset[tuple[str, str]]:
    """The inputs that the user gave."""
    return frozenset(item for item in digests.items() if not _OUR_CODE.fullmatch(item[0]))


def _differences(old: Cell, new: Cell, *, whole: bool) -> list[str]:
    """The names of the inputs that differ. Our own code is expected to, from one release to the next."""
    before, after = (cell.setup_sha256 | (cell.policy_sha256 if whole else {}) for cell in (old, new))
    names = [name for name in after | before if before.get(name) != after.get(name)]
    return [name for name in names if old.release == new.release or not _OUR_CODE.fullmatch(name)]


def _write(path: Path, content: Any) -> None:
    with writing(path), replacing(path) as temporary:
        path.parent.mkdir(exist_ok=True)
        temporary.write_text(json.dumps(content) + "\n", encoding="utf-8")
