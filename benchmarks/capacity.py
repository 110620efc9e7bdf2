"""`capacity` on 30 nodes: how soon it stops, and what four bands carry under the planned rule."""

import time
from collections.abc import Iterator

import analysis
import netsim
import scenarios
from benchmarks.common import Row, row
from benchmarks.planned import carried, mesh
from benchmarks.side_by_side import exported, python

WHOLE_MINUTE = "import analysis, scenarios; print(analysis.capacity(scenarios.load('mesh')).lower)"


def timed(scenario: netsim.Scenario, time_limit_s: float = 60.0) -> tuple[float, float, float]:
    """`lower`, `upper`, and the CPU seconds that they took."""
    analysis.capacity(scenario, time_limit_s=1e-6)  # compiles
    began = time.process_time()
    found = analysis.capacity(scenario, time_limit_s=time_limit_s)
    return found.lower, found.upper, time.process_time() - began


def rows() -> Iterator[Row]:
    one_band = scenarios.load("mesh").replace(record="summary")
    lower, upper, spent_s = timed(one_band)
    yield row("mesh: CPU seconds", spent_s, f"{lower:.4g} to {upper:.4g}", most=20)
    released = float(python(exported(), WHOLE_MINUTE).stdout)
    yield row("mesh: lower, over the release's after its whole minute", lower / released, least=0.995)

    two_hop = mesh(100, 20, 128, seed=13).replace({"network.interference": "two-hop", "network.range_m": 640})
    *_, spent_s = timed(two_hop, time_limit_s=5)
    yield row("100 nodes under two-hop: CPU seconds on a limit of 5", spent_s, most=6)

    four_bands = one_band.replace({"network.bands": 4, "network.duplex": "per-band"})
    most, upper, spent_s = timed(four_bands)
    detail = f"{most:.4g} to {upper:.4g} in {spent_s:.2g} s"
    yield row("mesh on 4 bands: lower, over one band's", most / lower, detail, least=3)
    growth, delay = carried(four_bands, 0.85 * most)
    yield row("mesh on 4 bands, planned at 85%: growth, %", growth, f"{delay:.3g} slots a hop", most=1)
