"""
Admission control: utility against backlog
==========================================

Two flows offer far more than a line of three nodes can carry, so their source admits only a part. The
utility is the sum of the logarithms of the admitted rates. As the parameter ``v`` grows, the utility's
distance from its optimum shrinks as 1/v, while the backlog grows in proportion to v.
"""

import analysis
import netsim

scenario = netsim.Scenario(
    network={"positions": [[0, 0], [100, 0], [300, 0]], "links": [[1, 2], [2, 3]]},
    flows=[{"source": 1, "destination": end, "rate": 20.0} for end in (2, 3)],
    admission={"v": 10},
    policy="portfolio",
    slots=2000,
)
table = analysis.sweep(scenario, settings={"admission.v": [3, 10, 30, 100, 300, 1000]})
analysis.plot_sweep(table, metric="utility", x="mean_backlog").figure.savefig("utility-against-backlog.png")
