"""The columns of a sweep's table, and a run's values in them."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

import netsim
from analysis.metrics.tables import measures
from analysis.verdicts import stability

_DELAYS = tuple(f"{kind}_delay_slots" for kind in ("little", "mean", "p50", "p95", "p99"))
_AFTER_WARMUP = (
    "mean_backlog",
    "mean_power_w",
    "admitted",
    "utility",
    "on_time",
    "outage",
    "messages",
    *_DELAYS,
)
_PHYSICAL = ("throughput_mbps", *(name.replace("_slots", "_ms") for name in _DELAYS))  # only with such units
RESULT_TYPES = {
    "status": "string",
    "slots": "Int64",
    **dict.fromkeys(("arrived", "delivered", "dropped", "backlog", "throughput"), "float64"),
    "unconverged_slots": "Int64",
    "little_delay_slots": "float64",
    "verdict": "string",
    "growth": "float64",
    "error": "string",
    **dict.fromkeys(("refused", "expired", *_AFTER_WARMUP), "float64"),
    "reason": "string",
}
UNBOUNDED = (*_DELAYS, *_PHYSICAL[1:], "backlog", "mean_backlog")  # they grow with an unstable run's length


def at_rate(scenario: netsim.Scenario, rate: float, seed: int, record: str) -> netsim.Scenario:
    """The scenario of one run of a cell."""
    scenario = scenario.replace(seed=seed, record=record)
    return scenario if rate == scenario.total_rate else scenario.with_rate(rate)


def possible_range(metric: str) -> tuple[float, float]:
    """The least and the most that a column can hold. A column that is not ours may hold anything."""
    if metric in ("on_time", "outage"):
        return 0.0, 1.0
    signed = metric in ("utility", "growth") or metric not in (*RESULT_TYPES, *_PHYSICAL)
    return -math.inf if signed else 0.0, math.inf


def measure(rate: float, seed: int, warmup: int | None, scenario: netsim.Scenario) -> dict[str, Any]:
    """One run's results. Only the delays of packets need a full trace, which passes through the disk."""
    record = scenario.record if scenario.queues == "packets" else "summary"
    with tempfile.TemporaryDirectory() as folder:
        trace = netsim.run(at_rate(scenario, rate, seed, record), out=folder if record == "full" else None)
        summary, verdict, slots = trace.summary(), stability(trace), trace.meta["slots_done"]
        means = measures(trace, range(slots // 2 if warmup is None else warmup, slots), by_flow=False)
    return {
        **{key: summary[key] for key in (*RESULT_TYPES, "solve_s") if key in summary},
        **{key: float(means[key][0]) for key in (*_AFTER_WARMUP, *_PHYSICAL) if key in means},
        "verdict": verdict.verdict,
        "growth": verdict.growth,
        "reason": verdict.reason,
    }


def tabulate(points: Sequence[Mapping[str, Any]], outcomes: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """A row for each run: `policy`, the other axes, `rate`, `seed`, and then its results."""
    rows = [
        {**(outcome.get("result") or {"status": "failed", "error": outcome["error"]}), **point}
        for point, outcome in zip(points, outcomes, strict=True)
    ]
    axes = dict.fromkeys(["policy", *(key for point in points for key in point)])
    columns = {
        key: _axis([row.get(key) for row in rows]) for key in axes if key not in ("rate", "seed", "slots")
    }
    physical = {key: "float64" for key in _PHYSICAL if any(key in row for row in rows)}
    for key, kind in ({"rate": "float64", "seed": "int64"} | RESULT_TYPES | physical).items():
        if key not in columns:
            columns[key] = pd.Series([row.get(key) for row in rows], dtype=kind)
    return pd.DataFrame(columns)


def axes_of(table: pd.DataFrame) -> list[str]:
    """The columns that tell one curve from another: those before `rate`, and `slots` where it varies."""
    names = [str(name) for name in table.columns]
    return names[: names.index("rate")] + ["slots"] * ("slots" in names and table["slots"].nunique() > 1)


def _axis(values: list[Any]) -> "pd.Series[Any]":
    """Values of several kinds become text, since a Parquet column has one type."""
    kinds = {str if type(v) is int and abs(v) >= 2**63 else type(v) for v in values if v is not None}
    if kinds in ({bool}, {int}, {float}, {int, float}):
        return pd.Series(values)
    return pd.Series([None if value is None else str(value) for value in values], dtype="string")


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows as plain values, with None for what is missing."""
    rows = table.to_dict("records")
    return [{str(key): None if pd.isna(value) else value for key, value in row.items()} for row in rows]
