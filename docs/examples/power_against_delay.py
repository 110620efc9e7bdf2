"""
Trade power against delay
=========================

One link carries random traffic, and the objective is charged a price for each watt. This is the
drift-plus-penalty method. As the price grows, the link waits for a longer queue before it spends power. The
mean power falls towards the least that can carry the load, and the delay rises.
"""

import analysis
import netsim

scenario = netsim.Scenario(
    network={"positions": [[0, 0], [100, 0]]},
    flows=[{"source": 1, "destination": 2, "rate": 3.0, "arrivals": "poisson"}],
    slots=2000,
)
table = analysis.sweep(scenario, settings={"power_price": [1e2, 3e2, 1e3, 3e3, 1e4, 3e4]}, seeds=3)
analysis.plot_sweep(table, metric="mean_power_w", x="delay").figure.savefig("power-against-delay.png")
