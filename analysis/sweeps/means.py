"""A sweep's runs as points: means over seeds or layouts, with confidence intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.sweeps.table import UNBOUNDED, axes_of, possible_range
from netsim import InputError
from netsim.errors import suggest


def sweep_means(
    table: pd.DataFrame,
    metrics: str | Sequence[str] = ("throughput", "delay"),
    *,
    pool: str | Sequence[str] = (),
    level: float = 0.95,
) -> pd.DataFrame:
    """Average a sweep's runs over their seeds, with Student's confidence intervals.

    An interval is cut off where it would pass the values that its metric can take, such as a delay of 0.
    A point with an unstable run has no delay or backlog.

    Parameters
    ----------
    table : DataFrame
        What `sweep` or `load_sweep` returns.
    metrics : str or list of str
        Columns of numbers. "delay" stands for `little_delay_slots`.
    pool : str or list of str, optional
        Swept keys to average over too, such as "network.random.seed". Each of their values is then one
        sample, which is the mean of its seeds.
    level : float, default 0.95
        The confidence of the intervals.

    Returns
    -------
    DataFrame
        A row for each policy, setting and rate. Each metric has its mean, its `_low` and its `_high`. The
        last columns count the `samples`, the runs of each verdict, and those that failed.
    """
    from scipy.special import stdtrit

    metrics, pool = ([given] if isinstance(given, str) else list(given) for given in (metrics, pool))
    metrics = [column_of(name) for name in metrics]
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"level is {level!r}. Give a share between 0 and 1, such as 0.95.")
    if not isinstance(table, pd.DataFrame) or not {"policy", "rate", "seed", "verdict"} <= set(table):
        raise InputError(
            "The table lacks policy, rate, seed or verdict. Give what sweep or load_sweep returns."
        )
    numbers, axes = [str(name) for name in table.select_dtypes("number")], [*axes_of(table), "rate"]
    if wrong := [str(name) for name in metrics if name not in numbers]:
        raise InputError(f"No metric named {wrong[0]!r}. {suggest(wrong[0], ['delay', *numbers])}")
    if wrong := [str(name) for name in pool if name not in axes[1:]]:
        raise InputError(f"The sweep has no axis {wrong[0]!r} to pool. {suggest(wrong[0], axes[1:])}")
    if table.duplicated([*axes, "seed"]).any():
        raise InputError(
            "The table holds the same policy, rate and seed twice, which would narrow the intervals. "
            "Drop the repeats, or tell them apart by a column that stands before `rate`."
        )
    keys = [key for key in axes if key not in pool]
    point = table.groupby(keys, sort=False, dropna=False).ngroup()
    sample = table.groupby(pool or ["seed"], sort=False, dropna=False).ngroup()
    verdict = table["verdict"].astype("string").fillna("failed")
    counts = pd.DataFrame({word: verdict == word for word in ("stable", "undecided", "unstable", "failed")})
    counts = counts.groupby(point).sum()
    means = table[keys].groupby(point).first()
    for name in (name for name in metrics if name not in keys):
        samples = table[name].astype(float).groupby([point, sample]).mean().groupby(level=0)
        mean = samples.mean().mask((counts["unstable"] > 0) & (name in UNBOUNDED))
        with np.errstate(invalid="ignore"):  # the utility of a flow that gets nothing is -inf
            half = samples.sem() * stdtrit(samples.count().to_numpy() - 1, (1 + level) / 2)
        low, high = (end.clip(*possible_range(name)) for end in (mean - half, mean + half))
        means = means.assign(**{name: mean, f"{name}_low": low, f"{name}_high": high})
    means["samples"] = sample.where(verdict != "failed").groupby(point).nunique()
    return means.join(counts).reset_index(drop=True)


def column_of(metric: str) -> str:
    return "little_delay_slots" if metric == "delay" else metric
