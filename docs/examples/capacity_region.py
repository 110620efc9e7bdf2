"""
The capacity region of two flows
================================

`capacity` keeps the flows in the proportions of their rates, so each mix gives one point on the edge of the
capacity region. Here two flows of two hops each run side by side. Far apart, they hardly disturb each other,
and the region is nearly a square. Close together they must take turns, and it becomes a triangle.
"""

import matplotlib.pyplot as plt
import numpy as np

import analysis
import netsim

SHARES = np.linspace(0, 1, 11)  # of the first flow in the total rate


def two_flows(apart_m, share):
    return netsim.Scenario(
        network={
            "positions": [[x, y] for y in (0, apart_m) for x in (0, 500, 1000)],
            "links": [[1, 2], [2, 3], [4, 5], [5, 6]],
            "spreading_gain": 1,
        },
        flows=[
            {"source": 1, "destination": 3, "rate": share},
            {"source": 4, "destination": 6, "rate": 1 - share},
        ],
    )


figure, axes = plt.subplots(figsize=(5, 5), layout="constrained")
for apart_m in 2000, 1000, 200:
    total = np.array([analysis.capacity(two_flows(apart_m, share)).lower for share in SHARES])
    first, second = SHARES * total, (1 - SHARES) * total
    (line,) = axes.plot(first, second, "o-", label=f"{apart_m:,} m apart")
    axes.fill(np.append(first, 0), np.append(second, 0), color=line.get_color(), alpha=0.1)
axes.set(xlabel="First flow (packets a slot)", ylabel="Second flow (packets a slot)", aspect="equal")
axes.set(xlim=(0, None), ylim=(0, None))
axes.legend(loc="lower left")
figure.savefig("capacity-region.png")
