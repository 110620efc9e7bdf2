"""Confidence intervals over seeds, or over batches of one run."""

import json
import warnings
from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd

from analysis.metrics import naming, series
from analysis.metrics.series import Traces
from analysis.metrics.tables import described, measures, warn_of_censoring
from netsim import InputError, NetsimWarning, Trace
from netsim.arrays import Floats
from netsim.config.scenario import AN_OBJECT

_NOT_MEANS = ("dropped", "queued", "queued_share", "censored", "period_slots")
_OPTIONAL = ("utility", "on_time", "messages")  # left out where a run has none
_SHARES = ("dropped_share", "fairness", "demand_fairness", "outage", "on_time")  # they are at most 1
_SIGNED = ("utility",)  # all other metrics are at least 0
_SAME = 1e-6  # runs that differ by less than this share differ only by rounding


def confidence_intervals(
    traces: Traces, *, warmup: int = 0, level: float = 0.95, batches: int = 20, by_flow: bool = False
) -> pd.DataFrame:
    """Give Student's t intervals for the means of `run_metrics`, or of `flow_metrics`.

    Runs that differ only in their seed are samples of one experiment. A run that stands alone is cut into
    `batches`, and its interval is centred on its value over all of them. An interval is cut off where its
    metric ends: at 0, and for a share at 1.

    Parameters
    ----------
    traces : Trace or list of Trace
    warmup : int, default 0
        The slots to leave out at the start of each run.
    level : float, default 0.95
        The chance that an interval holds the true mean.
    batches : int, default 20
    by_flow : bool, default False
        Give intervals for each flow, and not for the whole run.

    Returns
    -------
    DataFrame
        A row for each experiment and metric, with its `mean`, `low` and `high`, whether it is `over` seeds or
        batches, and the number of `samples`.
    """
    from scipy.special import stdtrit

    runs, batches = series.listed(traces), series.whole("batches", batches, 2)
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level is {level!r}. Give a share between 0 and 1, such as 0.95.")
    frames = [described(trace, series.after(trace, warmup), by_flow=by_flow) for trace in runs]
    groups = _experiments(runs)
    names = naming.run_names([runs[group[0]] for group in groups])
    tables = []
    for name, group in zip(names, groups, strict=True):
        first = frames[group[0]]
        metrics = [key for key in first.loc[:, "arrival_rate":] if key not in _NOT_MEANS]
        metrics = [key for key in metrics if key not in _OPTIONAL or first[key].notna().any()]
        samples = np.array([frames[index][metrics] for index in group], dtype=np.float64)
        mean = samples.mean(axis=0)
        if len(group) == 1:
            samples = _batches(runs[group[0]], warmup, batches, by_flow, list(map(str, metrics)))
        else:
            _warn_of_objects(runs[group[0]])
            _warn_if_identical(name, samples)
        count = len(samples)
        error = np.sqrt(((samples - mean) ** 2).sum(axis=0) / (count - 1) / count)
        half = stdtrit(count - 1, (1 + level) / 2) * error
        low = np.maximum(mean - half, np.where(np.isin(metrics, _SIGNED), -np.inf, 0.0))
        high = np.minimum(mean + half, np.where(np.isin(metrics, _SHARES), np.maximum(mean, 1.0), np.inf))
        rows = first.loc[first.index.repeat(len(metrics)), ["policy", "rate", *["flow"] * by_flow]]
        rows.insert(0, "experiment", name)
        tables.append(
            rows.assign(
                metric=metrics * len(first), mean=mean.ravel(), low=low.ravel(),
                high=high.ravel(), over="seeds" if len(group) > 1 else "batches", samples=count,
            )
        )  # fmt: skip
    warn_of_censoring(runs, frames, stacklevel=3)
    return pd.concat(tables, ignore_index=True)


def _experiments(traces: list[Trace]) -> list[list[int]]:
    """The places of the traces, in groups of the same settings, inputs and length."""
    groups: dict[str, dict[int, int]] = {}
    for index, trace in enumerate(traces):
        meta = trace.meta
        same = [
            naming.keys_of(trace) | {"seed": None},
            meta["slots_done"],
            meta["input_sha256"],
            meta["policy_sha256"],
        ]
        seeds = groups.setdefault(json.dumps(same, sort_keys=True), {})
        if seeds.setdefault(meta["seed"], index) != index:
            raise InputError(
                f"Two runs of {meta['policy']} have the same settings and seed {meta['seed']}, so they are "
                "one sample. Give each its own seed."
            )
    return [list(seeds.values()) for seeds in groups.values()]


def _warn_of_objects(trace: Trace) -> None:
    keys = trace.meta["scenario"]
    plugins = [keys["policy"], keys["weights"], (keys["channel"] or {}).get("model", "")]
    for name in dict.fromkeys(plugins + [entry["arrivals"] for entry in keys["flows"]]):
        if name.endswith(AN_OBJECT):
            warnings.warn(
                f"The runs of {name} count as one experiment, but traces do not record how an object was "
                "built. If the objects differ, give each one's runs on their own, or pass options instead.",
                NetsimWarning,
                stacklevel=3,
            )


def _warn_if_identical(experiment: str, samples: Floats) -> None:
    """samples: (seeds, rows, metrics)"""
    if np.allclose(samples, samples[0], rtol=_SAME, atol=0.0, equal_nan=True):
        warnings.warn(
            f"The seeds changed nothing in the {len(samples)} runs of {experiment}, so its intervals have no "
            "width, and say nothing of other traffic or layouts. Give the seed something to draw: "
            'arrivals = "poisson", a channel, or a random layout without a seed of its own.',
            NetsimWarning,
            stacklevel=3,
        )


def _batches(trace: Trace, warmup: int, batches: int, by_flow: bool, metrics: list[str]) -> Floats:
    """(batches, rows, metrics)"""
    span = series.after(trace, warmup)
    if len(span) < batches:
        raise InputError(f"{len(span)} slots cannot fill {batches} batches. Run longer, or lower batches.")
    edges = np.linspace(span.start, span.stop, batches + 1).astype(int).tolist()
    parts = [measures(trace, range(*ends), by_flow=by_flow) for ends in pairwise(edges)]
    backlog = np.array([part["mean_backlog"].sum() for part in parts])
    # Von Neumann's ratio is near 2 for independent values, and near 0 for a drift.
    if backlog.std() > 1e-3 * backlog.mean() and np.mean(np.diff(backlog) ** 2) < 0.75 * backlog.var():
        warnings.warn(
            f"The backlog of {trace.meta['policy']} drifts from batch to batch, so its intervals are too "
            "narrow. Run longer, raise warmup, or give runs of several seeds.",
            NetsimWarning,
            stacklevel=3,
        )
    return np.array([[part[key] for key in metrics] for part in parts], dtype=np.float64).transpose(0, 2, 1)
