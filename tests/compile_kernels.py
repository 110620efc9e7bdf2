"""Compile the built-in kernels once, so that the workers of `make test` do not each compile them.

Run it as a script. With a full cache it takes a few seconds. A kernel that it misses is still compiled, by
the first test that calls it.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor

import netsim
import scenarios

# Changes to a small scenario. The two lists take about as long, and each gets a core. The second begins with
# what the first does not use, and by its later cases it finds the first's convex solver in the cache.
FIRST = [
    {"policy": "adaptive-sa"},
    {"policy": "portfolio"},
    {"policy": "portfolio", "weights": "planned"},
    {"policy": "portfolio", "network.bands": 2, "network.one_band_per_link": True},
    {"policy": "portfolio", "network.rate_table": [[0, 1], [10, 2]]},
]
CONFLICT_GRAPH = {"policy": "greedy", "network.interference": "node"}
SECOND = [
    CONFLICT_GRAPH | {"queues": "packets", "weights": "head-of-line"},
    CONFLICT_GRAPH | {"queues": "packets", "weights": "shortest-path", "link_sharing": True},
    {"policy": "distributed-sa"},
    {"policy": "best-response"},
    {"policy": "gradient-projection"},
    {"policy": "wmmse"},
    {"policy": "isb"},
    {"policy": "adaptive-sa", "options": {"solver": "quasi-newton"}},
    {"policy": "optimal"},
]


def run_each(cases):
    warnings.simplefilter("ignore", netsim.NetsimWarning)
    for changes in cases:
        netsim.run(scenarios.load("paper-1").replace(changes), slots=20)


if __name__ == "__main__":
    print("Compiling the kernels, which takes about a minute the first time.", flush=True)
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(run_each, [FIRST, SECOND]))
