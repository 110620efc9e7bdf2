"""What a slot costs under greedy scheduling, the age rules and distributed S.A., at 100 nodes."""

from collections.abc import Iterator
from time import process_time

import numpy as np

import netsim
from benchmarks.common import Row, layout, problems, race, row, versus
from scenarios.studies.biased_backpressure import network

_SLOTS, _TURNS = 100, 5


class Silent(netsim.Policy):
    def allocate(self, problem: netsim.Problem) -> netsim.Allocation:
        return netsim.Allocation(np.zeros(len(problem.weight)))


def rows() -> Iterator[Row]:
    drawn = next(one for seed in range(1000) if len((one := network("streaming", 100, seed)).flows) == 40)
    packets = drawn.replace(record="summary", channel=None)
    fluid = packets.replace(queues="fluid")
    yield _slot_ratio(
        "greedy, 40 flows: times a policy that does nothing", fluid, fluid.replace(policy=Silent), 5
    )
    yield _slot_ratio("head-of-line: times a plain slot", packets.replace(weights="head-of-line"), packets, 2)
    for side_m, rate in (300, 10), (3000, 2):
        posed = problems(layout(100, side_m, rate=rate), "adaptive-sa", 30, 30)
        ours, central = race("distributed-sa", "adaptive-sa", posed, 16)
        what = f"distributed-sa, 10 rounds, {side_m} m square: times adaptive-sa"
        yield row(what, ours.seconds / central.seconds, versus(ours, central), most=1)


def _slot_ratio(what: str, ours: netsim.Scenario, baseline: netsim.Scenario, most: float) -> Row:
    """Whole slots of two runs, timed by turns once their queues have begun to fill."""
    runs = netsim.Simulation(ours), netsim.Simulation(baseline)
    seconds = np.zeros((1 + _TURNS, 2))
    for turn, side in np.ndindex(seconds.shape):
        started = process_time()
        runs[side].step(_SLOTS)
        seconds[turn, side] = (process_time() - started) / _SLOTS
    ours_s, baseline_s = np.median(seconds[1:], axis=0)
    return row(what, ours_s / baseline_s, f"{1e3 * ours_s:.3g} ms against {1e3 * baseline_s:.3g}", most=most)
