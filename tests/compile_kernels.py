"""Compile the built-in kernels once, so that the workers of `make test` do not each compile them.

Run it as a script. With a full cache it takes a few seconds. A kernel that it misses is still compiled, by
the first test that calls it.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor

import netsim
import scenarios

# Changes to a small scenario. The two lists share few kernels and take about as long, so each gets a core.
CONVEX = [
    {"policy": "adaptive-sa"},
    {"policy": "portfolio"},
    {"policy": "portfolio", "weights": "planned"},
    {"policy": "adaptive-sa", "options": {"solver": "quasi-newton"}},
]
OTHERS = [
    {"policy": "best-response", "queues": "packets", "weights": "head-of-line"},
    {"policy": "distributed-sa"},
    {"policy": "gradient-projection"},
    {"policy": "isb"},
    {"policy": "wmmse"},
    {"policy": "optimal"},  # last, since it calls the kernels of `portfolio`
]


def run_each(cases):
    warnings.simplefilter("ignore", netsim.NetsimWarning)
    for changes in cases:
        netsim.run(scenarios.load("paper-1").replace(changes), slots=20)


if __name__ == "__main__":
    print("Compiling the kernels, which takes about a minute the first time.", flush=True)
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(run_each, [CONVEX, OTHERS]))
