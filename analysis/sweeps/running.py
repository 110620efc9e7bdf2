"""`sweep`: plan the grid, make the runs that are missing, and return the table."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import pandas as pd

import netsim
from analysis.runner.cases import folder_and_pool, run_missing, warn_of_outcomes
from analysis.runner.shipping import Packer
from analysis.runner.worker import Job
from analysis.sweeps import table
from analysis.sweeps.grid import plan
from analysis.sweeps.store import Store
from netsim.engine.simulation import PolicyLike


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

    Each run has a worker process to itself. A run that fails raises nothing: its row holds the `error`,
    and the sweep warns.

    Parameters
    ----------
    scenario : Scenario
        It gives whatever the other arguments leave out.
    policies : policy or list of policies, optional
        Names, `file.py:Class`, classes or objects.
    rates : float or list of float, optional
        Total offered rates, in packets a slot.
    seeds : int or list of int, optional
        A count N means the seeds 0 to N - 1.
    settings, options : dict, optional
        Scenario keys, and options of the policies that take them. A list of values is swept.
    slots : int, optional
        The length of each run.
    warmup : int, optional
        The slots that are left out of means. By default, half of the run.
    out : path, optional
        A folder in which each run is saved as it ends. Runs that it already holds are not made again.
    overwrite : bool, default False
        Whether to discard the saved runs that are not this grid's.
    jobs : int, optional
        How many runs go at a time. By default, one for each core.
    dask : str or distributed.Client, optional
        A Dask scheduler to run on.
    time_limit_s : float, optional
        A run that takes longer, in seconds, fails.
    progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        A row for each run: `policy`, each swept key, `rate`, `seed`, and then the results.

    Examples
    --------
    >>> import analysis, scenarios
    >>> table = analysis.sweep(scenarios.load("paper-1"), rates=[2, 4], slots=100, jobs=1)
    >>> table["arrived"].tolist()
    [200.0, 400.0]
    """
    if time_limit_s is not None and not (isinstance(time_limit_s, Real) and 0 < time_limit_s < 1e9):
        raise netsim.InputError(f"time_limit_s is {time_limit_s!r}. Give seconds above 0, or leave it out.")
    packer = Packer()
    grid = plan(packer, scenario, policies, rates, seeds, slots, warmup, settings or {}, options or {})
    asked = [cell for cell, _ in grid]
    with folder_and_pool(out, jobs, dask, packer.warm_up.run) as (folder, workers):
        store = Store(folder)
        cells = store.begin(asked, overwrite, packer.text_to_syntax)
        runs = {
            key: Job(shipment, partial(table.measure, rate, seed, warmup), seed, time_limit_s)
            for cell, shipment in grid
            for key, (rate, seed) in zip(cell.run_keys(), cell.runs, strict=True)
        }
        run_missing(store.records, runs, workers, progress)
        store.write_table(cells)
    rows = store.table(asked)
    warn_of_outcomes(list(map(store.records.outcome, runs)), rows.loc[:, :"seed"])
    return rows
