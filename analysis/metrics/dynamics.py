"""The period of the push-pull pattern, and how long the queues take to settle."""

import math
from collections.abc import Iterable
from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd

from analysis.metrics import reading, series
from netsim import InputError, Trace
from netsim.arrays import Floats, Ints

_LOOK_BACK = 600  # a period is sought in at most this many slots,
_QUEUES = 50  # and in this many queues, those that change most
_MISMATCH = 0.05  # a lag is a period if it leaves this share of the mismatch of an unrelated lag
_STILL = 1e-3  # of the arrivals a slot: backlogs that change by less are steady
_MIN_SLOTS = 8
_AVERAGE = 12  # slots over which backlogs are averaged, where they have no period
_CELLS = 4_000_000  # of backlogs held at once; past this, a point is the mean of several slots


def period(trace: Trace, span: range) -> float:
    """The shortest lag at which the backlogs' changes repeat, late in the span: 1 if steady, NaN if none.

    With d the changes, lag p fits when mean((d[t + p] - d[t])^2) <= 0.05 * 2 var(d), summed over the queues.
    Changes, unlike levels, repeat in an unstable run too.
    """
    late = span[len(span) // 2 :][-min(_LOOK_BACK, max(_CELLS // _queues(trace), _MIN_SLOTS)) :]
    arrived = _admitted(trace, late)
    if len(late) < _MIN_SLOTS or not arrived:
        return math.nan
    changes = np.diff(_backlogs(trace, np.arange(late.start, late.stop + 1)), axis=0)
    changes = changes[:, np.argsort(changes.var(axis=0))[-_QUEUES:]]
    variance = changes.var(axis=0).sum()
    if math.sqrt(variance) <= _STILL * arrived / len(late):
        return 1.0
    for lag in range(1, len(changes) // 3 + 1):
        if ((changes[lag:] - changes[:-lag]) ** 2).mean(axis=0).sum() <= _MISMATCH * 2 * variance:
            return float(lag)
    return math.nan


def settling_times(
    trace: Trace,
    *,
    switches: Iterable[int] | None = None,
    tolerance: float = 0.05,
    average: int | None = None,
) -> pd.DataFrame:
    """Measure how long the queues take to settle after each switch of the traffic or the network.

    Parameters
    ----------
    trace : Trace
    switches : list of int, optional
        Slots. By default they are 0, each step of a rate, and each failure and repair.
    tolerance : float, default 0.05
        The queues have settled once their distances from their final levels add up to under this share of the
        final total.
    average : int, optional
        Backlogs are means over this many slots. By default that is their period, or 12 without one.

    Returns
    -------
    DataFrame
        A row for each switch: `switch_slot`, the `slots` up to the next, `settling_slots` and `period_slots`.
        The settling time is NaN if the queues still grow, or do not settle in the first half of those slots.
    """
    done = series.length(trace)
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise InputError(f"tolerance is {tolerance!r}. Give a share between 0 and 1, such as 0.05.")
    if switches is None:
        switches = switches_of(trace)
    elif not isinstance(switches, Iterable):
        raise InputError(f"switches is {switches!r}. Give a list of slots, such as [50].")
    starts = sorted({series.whole("A slot in switches", slot, 0) for slot in switches})
    if starts and starts[-1] >= done:
        raise InputError(f"switches has slot {starts[-1]:,}, but this trace has only {done:,}. Leave it out.")
    width = None if average is None else series.whole("average", average, 1)
    rows, rate = [], _admitted(trace, range(done)) / max(done, 1)
    for start, stop in pairwise([*starts, done]):
        span = range(start, stop)
        cycle = period(trace, span)
        over = width or (_AVERAGE if math.isnan(cycle) else int(cycle))
        settling = _settling(trace, span, tolerance, over, rate)
        rows.append((start, len(span), settling, cycle))
    return pd.DataFrame(rows, columns=["switch_slot", "slots", "settling_slots", "period_slots"])


def _settling(trace: Trace, span: range, tolerance: float, width: int, rate: float) -> float:
    if len(span) < max(2 * width, _MIN_SLOTS):
        return math.nan
    step = math.ceil(len(span) / max(_CELLS // _queues(trace), _MIN_SLOTS))
    backlogs = _backlogs(trace, np.arange(span.start, span.stop + 1, step))
    sums, width = np.pad(backlogs.cumsum(axis=0), ((1, 0), (0, 0))), math.ceil(width / step)
    means = (sums[width:] - sums[:-width]) / width  # of the `width` points from each point on
    late = means[len(means) // 2 :]
    totals = late[np.linspace(0, len(late) - 1, 5).astype(int)].sum(axis=1)
    arrived = _admitted(trace, span[-len(late) * step :])
    if (np.diff(totals) > 0).all() and totals[-1] - totals[0] > 0.01 * arrived:
        return math.nan
    final = late[len(late) // 2 :].mean(axis=0)
    scale = max(final.sum(), rate)  # queues may drain to 0
    outside = np.flatnonzero(np.abs(means - final).sum(axis=1) > tolerance * scale)
    settled = outside.max(initial=-1) + 1
    return float(settled * step) if settled <= len(means) // 2 else math.nan


def _table(trace: Trace) -> str:
    """A summary trace has only each flow's total backlog."""
    return "queues" if "queues" in trace.tables else "flows"


def _queues(trace: Trace) -> int:
    return reading.width(trace, _table(trace))


def _backlogs(trace: Trace, edges: Ints) -> Floats:
    """(bins, queues) Means."""
    return np.asarray(reading.sums(trace, _table(trace), "backlog", edges) / np.diff(edges)[:, None])


def _admitted(trace: Trace, span: range) -> float:
    arrived, refused = (reading.total(trace, "flows", name, span).sum() for name in ("arrived", "refused"))
    return float(arrived - refused)


def switches_of(trace: Trace) -> list[int]:
    """Slot 0, and the slots of the steps of rates, failures and repairs."""
    keys, done = trace.meta["scenario"], series.length(trace)
    slots = {0, *(failure[end] or 0 for failure in keys["failures"] for end in ("from_slot", "to_slot"))}
    for flow in keys["flows"]:
        if listed := series.steps(flow):
            cycle = flow["repeat_slots"] or max(done, 1)
            steps = {0, *(slot for slot in listed if slot < cycle)}
            slots |= {start + step for start in range(0, done, cycle) for step in steps}
    return sorted(slot for slot in slots if slot < done)
