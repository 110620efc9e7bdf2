"""What a study is made of, and how its runs become one table."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import stdtrit

import netsim
from netsim.engine.solving import Solution

# The values that a metric can take.
NOT_NEGATIVE, SHARE, ANY_NUMBER = (0.0, np.inf), (0.0, 1.0), (-np.inf, np.inf)


@dataclass(frozen=True)
class Row:
    """One method. Without `keys` it is not run, and only its published figures are shown."""

    name: str
    keys: Mapping[str, Any] | None  # how it changes the study's scenario
    note: str = ""  # how it differs from what was published
    published: Mapping[Any, Mapping[str, float]] = field(default_factory=dict)  # by point, then by column
    quick: bool = True  # whether the quick size has it
    layouts_factor: int = 1  # a method that is cheap and noisy runs on this many times as many layouts


class Size(NamedTuple):
    """How much of a study is run: which points, and how many random layouts at each."""

    points: Sequence[Any]
    layouts: int


@dataclass(frozen=True, kw_only=True)
class Study:
    """A benchmark. A point is one setting of its `axis`, and every row runs on the same layouts there."""

    name: str
    title: str
    axis: str | tuple[str, ...]  # with several names, a point is a tuple
    quick: Size
    full: Size
    rows: Sequence[Row]
    metrics: Mapping[str, tuple[float, float]]  # each with the least and the most that it can be
    scenario: Callable[..., netsim.Scenario]  # from a point's values and a seed
    measure: Callable[[netsim.Scenario], Mapping[str, float]]  # called in a worker process
    draw: Callable[[Figure, pd.DataFrame], None]
    problem: Callable[[netsim.Scenario], netsim.Problem] | None = None  # if a single slot is what is measured
    compare: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame.copy  # adds metrics that span runs
    medians: Sequence[str] = ()  # the metrics with so long a tail that the mean alone would mislead
    drawn: Sequence[str] = ()  # what each layout draws at random, and `measure` reports: the table lists it
    settable: Sequence[str] = ()  # the scenario keys that a user's row may change

    def labels(self, point: Any) -> dict[str, Any]:
        """A point's values, by their names."""
        return {self.axis: point} if isinstance(self.axis, str) else dict(zip(self.axis, point, strict=True))

    def layout(self, point: Any, seed: int) -> netsim.Scenario:
        """The scenario that all rows share at this point and seed."""
        return self.scenario(*self.labels(point).values(), seed)

    def table(self, rows: Sequence[Row], points: Sequence[Any], runs: pd.DataFrame) -> pd.DataFrame:
        """For each point and row: the means over layouts, their 95% intervals, and what was published."""
        lines = []
        for point in points:
            here = runs
            for name, value in self.labels(point).items():
                here = here[here[name].isna() if value is None else here[name] == value]
            for row in rows:
                if row.keys is not None or point in row.published:
                    line = (
                        self.labels(point) | {"row": row.name} | self._summary(here[here["row"] == row.name])
                    )
                    lines.append(line | dict(row.published.get(point, {})) | {"note": row.note})
        table = pd.DataFrame(lines)
        return table[[*table.columns.drop("note"), "note"]]

    def _summary(self, runs: pd.DataFrame) -> dict[str, Any]:
        """One row's runs at one point. If one failed there are no means: the rest would flatter the row."""
        line: dict[str, Any] = {"layouts": int(runs["error"].isna().sum())}
        for name in self.drawn:
            line[f"{name}s"] = " ".join(f"{value:g}" for value in np.unique(runs[name].dropna()))
        for metric, possible in self.metrics.items():
            mean, half_width = _mean_and_half_width(runs[metric].to_numpy(dtype=np.float64))
            # The true mean is a possible value, so this cut leaves the interval's confidence as it is.
            low, high = np.clip([mean - half_width, mean + half_width], *possible).tolist()
            line |= {metric: mean, f"{metric}_low": low, f"{metric}_high": high}
        return line | {f"{metric}_median": runs[metric].median(skipna=False) for metric in self.medians}


def timed_solve(problem: netsim.Problem, scenario: netsim.Scenario) -> tuple[Solution, float]:
    """A fresh policy's solution, and its milliseconds without compiling or waiting for a busy core."""
    started_s = time.process_time()
    solution = netsim.solve(problem, scenario.policy, options=scenario.options)
    # `solve_s` leaves out the compiling, and the processor's time leaves out the waiting.
    return solution, 1e3 * min(solution.solve_s, time.process_time() - started_s)


def _mean_and_half_width(values: np.ndarray) -> tuple[float, float]:
    """The mean, and half the width of Student's 95% interval."""
    if len(values) < 2:
        return float(values[0]) if len(values) else np.nan, np.nan
    error = values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error)


def error_bars(table: pd.DataFrame, metric: str) -> np.ndarray:
    """(2, lines) How far each interval reaches below and above its mean, as matplotlib takes them."""
    return np.abs([table[f"{metric}_{end}"] - table[metric] for end in ("low", "high")])
