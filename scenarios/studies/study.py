"""What a study is made of, and how its runs become one table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import stdtrit

import netsim


@dataclass(frozen=True)
class Row:
    """One method. Without `keys` it is not run, and only its published figures are shown."""

    name: str
    keys: Mapping[str, Any] | None  # how it changes the study's scenario
    note: str = ""  # how it differs from what was published
    published: Mapping[Any, Mapping[str, float]] = field(default_factory=dict)  # by point, then by column
    quick: bool = True  # whether the quick size has it


class Size(NamedTuple):
    points: Sequence[Any]
    layouts: int


@dataclass(frozen=True, kw_only=True)
class Study:
    """Every row runs on the same layouts, at each point of the `axis`."""

    name: str
    title: str
    axis: str | tuple[str, ...]  # with several names, a point is a tuple
    quick: Size
    full: Size
    rows: Sequence[Row]
    metrics: Sequence[str]
    scenario: Callable[..., netsim.Scenario]  # from a point's values and a seed
    measure: Callable[[netsim.Scenario], Mapping[str, float]]  # called in a worker process
    draw: Callable[[Figure, pd.DataFrame], None]
    compare: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame.copy  # adds metrics that span runs
    medians: Sequence[str] = ()  # the metrics with so long a tail that the mean alone would mislead
    settable: Sequence[str] = ()  # the scenario keys that a user's row may change

    def labels(self, point: Any) -> dict[str, Any]:
        return {self.axis: point} if isinstance(self.axis, str) else dict(zip(self.axis, point, strict=True))

    def table(self, rows: Sequence[Row], points: Sequence[Any], runs: pd.DataFrame) -> pd.DataFrame:
        """For each point and row: the means over layouts, their 95% intervals, and what was published.

        A row with a failed run has no means, since the layouts that are left would flatter it.
        """
        lines = []
        for point in points:
            here = runs
            for name, value in self.labels(point).items():
                here = here[here[name].isna() if value is None else here[name] == value]
            for row in rows:
                if row.keys is None and point not in row.published:
                    continue
                own = here[here["row"] == row.name]
                line = self.labels(point) | {"row": row.name, "layouts": int(own["error"].isna().sum())}
                for metric in self.metrics:
                    mean, half = _interval(own[metric].to_numpy(dtype=np.float64))
                    line |= {metric: mean, f"{metric}_low": mean - half, f"{metric}_high": mean + half}
                line |= {f"{metric}_median": own[metric].median(skipna=False) for metric in self.medians}
                lines.append(line | dict(row.published.get(point, {})) | {"note": row.note})
        table = pd.DataFrame(lines)
        return table[[*table.columns.drop("note"), "note"]]


def _interval(values: np.ndarray) -> tuple[float, float]:
    """The mean, and half the width of Student's 95% interval."""
    if len(values) < 2:
        return float(values[0]) if len(values) else np.nan, np.nan
    error = values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error)


def error_bars(table: pd.DataFrame, metric: str) -> np.ndarray:
    return (table[f"{metric}_high"] - table[metric]).to_numpy()
