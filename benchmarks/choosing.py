"""Every policy's highest stable rate as a share of capacity, its delay and its time a slot."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import analysis
import netsim
from benchmarks.common import Row, layout
from benchmarks.quality import KINDS, SEEDS, lower, stable_rate
from policies.references import PAPER_POLICIES

POLICIES = ("portfolio", "optimal", *PAPER_POLICIES, "wmmse", "gradient-projection")
SLOW = ("optimal", "isb")  # left out beyond 6 nodes
NETWORKS = ("paper-2", "paper-3", "2 km, spreading 8")


def rows() -> Iterator[Row]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        runs = []
        for name in NETWORKS:
            capacity = lower(layout(*KINDS[name], SEEDS[0]))
            scenario = layout(*KINDS[name], SEEDS[0], capacity / 2)
            for policy in (one for one in POLICIES if one not in SLOW or KINDS[name][0] <= 6):
                runs.append((name, capacity, pool.submit(_measured, scenario, policy, capacity)))
        for name, capacity, run in runs:
            yield {"network": f"as {name}, seed {SEEDS[0]}", "capacity": capacity} | run.result()


def _measured(scenario: netsim.Scenario, policy: str, capacity: float) -> Row:
    """The delay and the time are those at 80% of the policy's own highest stable rate."""
    stable = stable_rate(scenario, policy)
    trace = netsim.run(scenario, policy, rate=0.8 * stable or None, slots=6000)
    metrics = analysis.run_metrics(trace, warmup=3000).iloc[0]
    return {
        "policy": policy,
        "stable": stable,
        "share": f"{stable / capacity:.0%}",
        "delay": float(metrics["little_delay_slots"]) if stable else None,
        "ms a slot": 1e3 * float(trace.slots["solve_s"][3000:].mean()),
    }
