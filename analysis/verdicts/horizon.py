"""What a scenario says will happen, and so which slots of a run can be judged."""

import math
from typing import Any, NamedTuple

import numpy as np

from analysis.metrics import series
from netsim.arrays import Ints
from netsim.config.build import Setup

MIN_SLOTS = 64
MIN_PERIODS = 5  # one to warm up, and four to compare
_BLOCKS = 9
_MEMORIES = 50  # a random process is fairly sampled in this many times its `memory_slots`


class Change(NamedTuple):
    slot: int
    what: str


class Blocks(NamedTuple):
    """The edges of equal blocks of slots. Where traffic repeats, a block holds whole periods."""

    late: Ints  # the later half of the slots since the last change: these are judged
    early: Ints | None  # the quarter before them, to compare with, if it holds enough periods

    @property
    def judged(self) -> range:
        return range(self.late[0], self.late[-1])


class Horizon(NamedTuple):
    """The scenario's own scales of time."""

    changes: list[Change]  # those that happen once, in order
    periods: set[int]  # of the traffic that repeats
    channel_sample: int  # the slots that make a fair sample of the channel
    arrivals_sample: int  # and of the arrivals

    @property
    def shortest(self) -> int:
        """The fewest slots after a change that can be judged."""
        return max(MIN_SLOTS, MIN_PERIODS * max(self.periods, default=1))

    @property
    def fair_sample(self) -> int:
        return max(self.channel_sample, self.arrivals_sample)

    def last_change(self, slots: int) -> int:
        """The slot of the last change that a run of this length met, or 0."""
        return max((change.slot for change in self.changes if change.slot < slots), default=0)

    def unreached(self, slots: int) -> str | None:
        """Names the first change that a run of this length did not meet."""
        for change in self.changes:
            if change.slot >= slots:
                return f"{change.what} at slot {change.slot:,} was never reached"
        return None

    def unsampled(self, slots: int) -> str | None:
        """Says so if the slots since the last change are too few to sample the channel or the arrivals."""
        since_change = slots - self.last_change(slots)
        if since_change < self.channel_sample:
            return f"under {self.channel_sample:,} slots are no fair sample of so slow a channel"
        if since_change < self.arrivals_sample:
            return (
                f"under {self.arrivals_sample:,} slots are no fair sample of arrivals with so long a memory"
            )
        return None

    def last_stretch(self, at_least: int, longest: int) -> range:
        """The last stretch without a change that begins `at_least` slots before slot `longest`."""
        start = self.last_change(longest - max(at_least, self.shortest) + 1)
        return range(start, min([longest, *(change.slot for change in self.changes if change.slot > start)]))

    def blocks(self, slots: int) -> Blocks:
        length, period = slots - self.last_change(slots), math.lcm(*self.periods)
        if MIN_PERIODS * period > length:
            period = max(self.periods)

        def edges(stop: int, room: int) -> Ints:
            width = period * max(round(room / _BLOCKS / period - 0.3), 1)  # rather more blocks than fewer
            return stop - width * np.arange(max(room // width, MIN_PERIODS - 1), -1, -1)

        late = edges(slots, length // 2)
        has_early = length // 4 >= (MIN_PERIODS - 1) * period
        return Blocks(late, edges(late[0], length // 4) if has_early else None)


def horizon(meta: dict[str, Any], setup: Setup | None) -> Horizon:
    """From a trace's `meta`. Only the `setup` knows when a file's movement ends."""
    keys, changes, periods = meta["scenario"], [], set()
    for flow in keys["flows"]:
        steps = series.steps(flow)
        if flow["repeat_slots"] and (steps or flow["traffic"]):
            periods.add(flow["repeat_slots"])
        else:
            changes += [Change(slot, "the change of rate") for slot in steps]
    for failure in keys["failures"]:
        changes.append(Change(failure["from_slot"], "the failure"))
        changes.append(Change(failure["to_slot"] or 0, "the repair"))
    if setup and setup.nodes.waypoints and keys["slot_s"]:
        changes.append(Change(math.ceil(setup.nodes.waypoints.end_s / keys["slot_s"]), "the movement's end"))
    memory = meta.get("memory_slots", {})  # an older trace lacks it
    channel, arrivals = (round(_MEMORIES * memory.get(part, 1)) for part in ("channel", "arrivals"))
    return Horizon(sorted(change for change in changes if change.slot), periods, channel, arrivals)
