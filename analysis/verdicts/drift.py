"""Estimates of the share of its mean arrival rate by which a queue falls behind, with their errors."""

import math
from typing import NamedTuple

import numpy as np

from netsim.arrays import Floats

_BATCHES = 8
_LONG = 0.75  # the quantile above which a queue counts as long
_OVERLAP = 1.5  # differences of block means overlap, which hides a third of their variance
_TINY = 1e-12  # keeps a regression defined where arrivals are constant

# What falls as 1 / sqrt(time) has this many times its fall over the last doubling of time still to come.
_FALL_TO_COME = 1 / (math.sqrt(2) - 1)


class Estimate(NamedTuple):
    """A value for each queue, with its standard error. NaN, where there is none, fails every comparison."""

    value: Floats
    error: Floats
    degrees_of_freedom: int

    def at_most(self, confidence: float) -> Floats:
        """The upper confidence bound, by Student's t."""
        from scipy.special import stdtrit

        return np.asarray(self.value + stdtrit(self.degrees_of_freedom, confidence) * self.error)

    def at_least(self, confidence: float) -> Floats:
        """The lower confidence bound."""
        return self.at_most(1 - confidence)


def between_blocks(backlog_plus_drops: Floats, excess_arrivals: Floats) -> Estimate:
    """The growth from one block of slots to the next, had the arrivals kept to their mean rate.

    backlog_plus_drops: (blocks, queues) the backlog, with all that was dropped so far.
    excess_arrivals: (blocks, queues) all arrivals so far, less their expected number.
    Both are means over each block, in units of a block's expected arrivals.

    The growth is regressed on the arrivals' deviation, and read off where that deviation is 0. If all blocks
    deviated the same way, the line is followed only to the nearest of them: arrivals beyond the busiest block
    are not assumed to be served.
    """
    growth, deviation = np.diff(backlog_plus_drops, axis=0), np.diff(excess_arrivals, axis=0)
    steps, x, y = len(growth), deviation - deviation.mean(axis=0), growth - growth.mean(axis=0)
    spread = (x**2).sum(axis=0) + _TINY
    slope = np.clip(((x * y).sum(axis=0) + _TINY) / spread, 0.0, 1.0)
    nearest_to_zero = np.clip(0.0, deviation.min(axis=0), deviation.max(axis=0))
    shift = nearest_to_zero - deviation.mean(axis=0)
    variance = _OVERLAP * ((y - slope * x) ** 2).sum(axis=0) / (steps - 2)
    error = np.sqrt(variance * (1 / steps + shift**2 / spread) + ((1 - slope) * nearest_to_zero) ** 2)
    return Estimate(growth.mean(axis=0) + slope * shift - nearest_to_zero, error, steps - 2)


def when_long(backlog: Floats, shortfall: Floats) -> Estimate:
    """The growth while the queue is at its longest, as in Foster's criterion. Bursts do not disturb it.

    backlog: (steps, queues) as each step begins.
    shortfall: (steps, queues) 1 - the step's service / the mean rate of arrival.
    """
    means = np.full((_BATCHES, backlog.shape[1]), np.nan)
    for queue, long in enumerate((backlog > np.quantile(backlog, _LONG, axis=0)).T):
        if long.sum() >= _BATCHES:
            means[:, queue] = [batch.mean() for batch in np.array_split(shortfall[long, queue], _BATCHES)]
    return Estimate(means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(_BATCHES), _BATCHES - 1)


def in_the_long_run(late: Estimate, early: Estimate | None) -> Floats:
    """What would be left of a value in the end, if it goes on falling as it clearly has since `early`.

    `early` is the same estimate at half the time. Only a fall beyond two standard errors counts.
    """
    if early is None:
        return late.value
    fall = early.value - late.value - 2 * np.hypot(early.error, late.error)
    return np.asarray(late.value - _FALL_TO_COME * np.fmax(fall, 0.0))
