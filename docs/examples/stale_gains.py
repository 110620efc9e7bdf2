"""
Choose rates from old gains
===========================

One link always has packets to send, over a channel that fades. The scheduler knows the gain only as it was
``csi_delay_slots`` ago, and a send fails if the gain has fallen since. A margin, ``margin_db``, makes it
choose a lower rate, which fails less often. The figure shows the throughput for three margins.
"""

import analysis
import netsim

scenario = netsim.Scenario(
    network={"positions": [[0, 0], [100, 0]]},
    flows=[{"source": 1, "destination": 2, "rate": 12.0}],
    channel={"model": "gauss-markov", "correlation": 0.95},
    slots=2000,
)
table = analysis.sweep(scenario, settings={"csi_delay_slots": [0, 1, 3, 10, 30], "margin_db": [0, 3, 10]})
analysis.plot_sweep(table, metric="throughput", x="csi_delay_slots").figure.savefig("stale-gains.png")
