"""What a queue's growth says by itself. Each criterion answers for every judged queue at once, (queues,)."""

from typing import NamedTuple

import numpy as np

from analysis.verdicts.drift import Estimate, in_the_long_run
from analysis.verdicts.horizon import Blocks
from analysis.verdicts.queues import JudgedQueues
from netsim.arrays import Bools, Floats

# Shares of a queue's mean rate of arrival.
GROWTH_LIMIT = 0.01  # a loss, or a growth that is dying away, counts from here
NEGLIGIBLE = 0.001  # a growth that keeps its pace counts from here
_RULED_OUT = (
    0.08  # a level queue's error leaves no room for this growth, so an overload of 10% is never level
)

LIKELY, SURE = 0.975, 0.995  # levels of confidence


class Growth(NamedTuple):
    """The share of its mean rate of arrival by which each queue falls behind."""

    overall: Estimate  # over all the judged slots
    when_long: Estimate  # over those in which the queue was longest
    lasting: Floats  # what would be left of `overall` in the end

    @classmethod
    def of(cls, queues: JudgedQueues, blocks: Blocks) -> "Growth":
        overall = queues.growth_between_blocks(blocks.late)
        earlier = None if blocks.early is None else queues.growth_between_blocks(blocks.early)
        return cls(overall, queues.growth_when_long(), in_the_long_run(overall, earlier))

    @property
    def doubt(self) -> Floats:
        """The largest growth that the run leaves room for."""
        return np.asarray(np.fmin(self.overall.at_most(LIKELY), self.when_long.at_most(SURE)))


def is_bounded(growth: Growth) -> Bools:
    """Whether the run shows the queue to be stable, in any of three ways."""
    return ((stays_level(growth) | drains_when_long(growth)) & ~seems_to_grow(growth)) | has_settled(growth)


def stays_level(growth: Growth) -> Bools:
    """Its growth is within a standard error of none, and that error is small."""
    return (growth.overall.value - growth.overall.error < NEGLIGIBLE) & (growth.doubt < _RULED_OUT)


def drains_when_long(growth: Growth) -> Bools:
    """While it is long, it is surely served faster than packets arrive."""
    return growth.when_long.at_most(SURE) < 0


def has_settled(growth: Growth) -> Bools:
    """Its growth is surely small, and is dying away."""
    return (growth.overall.at_most(SURE) < GROWTH_LIMIT) & (growth.lasting < 0)


def seems_to_grow(growth: Growth) -> Bools:
    """Either estimate shows growth. That is enough to withhold "stable", and not enough for "unstable"."""
    return (growth.overall.at_least(LIKELY) > NEGLIGIBLE) | (growth.when_long.at_least(SURE) > NEGLIGIBLE)


def surely_grows(growth: Growth, judged: int) -> Bools:
    """One estimate surely shows growth, and the other does not deny it.

    The chance of an error is shared out among the `judged` queues, as any one can make a run unstable.
    """
    overall, when_long, confidence = growth.overall, growth.when_long, 1 - (1 - SURE) / judged
    shown_overall = (overall.at_least(confidence) > NEGLIGIBLE) & ~(when_long.value <= NEGLIGIBLE)
    shown_when_long = (when_long.at_least(confidence) > NEGLIGIBLE) & (overall.value > overall.error)
    return shown_overall | shown_when_long


def keeps_its_pace(growth: Growth) -> Bools:
    """Its growth is not dying away."""
    return growth.lasting > NEGLIGIBLE
