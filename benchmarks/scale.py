"""Time and peak memory of long runs and large networks, each in a process of its own."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import process_time

import numpy as np

import netsim
import scenarios
from benchmarks.common import Row, layout, peak_mb, row


def rows() -> Iterator[Row]:
    streamed = scenarios.load("paper-3").replace(policy="best-response").with_rate(4)
    # Short runs on both sides of each long one, so that a busy spell of the machine meets both kinds.
    lengths = np.array([30_000, 30_000, 300_000] * 3 + [30_000, 30_000])
    runs = np.array([_apart(streamed.replace(slots=int(slots))) for slots in lengths])
    (short_s, short_mb), (long_s, long_mb) = (runs[lengths == n].mean(axis=0) for n in (30_000, 300_000))
    what = "300,000 slots against 30,000:"
    yield row(f"{what} time", long_s / short_s, f"{long_s:.3g} s against {short_s:.3g}", most=11)
    yield row(f"{what} memory", long_mb / short_mb, f"{long_mb:.0f} MB against {short_mb:.0f}", most=1.3)

    large = layout(1000, 100 * np.sqrt(1000), rate=5).replace(slots=40)
    ends = np.random.default_rng(0).permutation(100) + 1
    flows = [
        {"source": a, "destination": b, "rate": 0.05} for a, b in zip(ends, np.roll(ends, 1), strict=True)
    ]
    for what, scenario in {
        "1,000 nodes, all pairs": large,
        "1,000 nodes, range_m = 250": large.replace({"network.range_m": 250}),
        "100 nodes, 100 flows": layout(100, 1000).replace(flows=flows, slots=200),
    }.items():
        seconds, peak = _apart(scenario)
        detail = f"adaptive-sa over {scenario.slots} slots; peak {peak:.0f} MB"
        yield row(f"{what}: ms a slot", 1e3 * seconds / scenario.slots, detail)


def _apart(scenario: netsim.Scenario) -> tuple[float, float]:
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:  # a fresh peak, not this process's
        return pool.submit(_measured, scenario).result()


def _measured(scenario: netsim.Scenario) -> tuple[float, float]:
    """CPU seconds after compilation, and the process's peak resident megabytes."""
    netsim.run(layout(4, 100), scenario.policy, slots=10)
    with tempfile.TemporaryDirectory() as folder:
        started = process_time()
        netsim.run(scenario, out=folder)
        seconds = process_time() - started
    return seconds, peak_mb()
