"""
Greedy against exact scheduling
===============================

Six nodes form a ring, and each sends to the next. A node can take part in only one link at a time.
``max-weight`` finds the best schedule in every slot, while ``greedy`` takes the heaviest links first and
can miss it. The figure shows the mean backlog of each as the load nears the network's capacity.
"""

import networkx as nx

import analysis
import netsim

graph = nx.cycle_graph(6)
nx.set_edge_attributes(graph, 10, "rate")
scenario = netsim.Scenario(
    network={"graph": graph, "interference": "node"},
    flows=[{"source": a, "destination": (a + 1) % 6, "rate": 1.0, "arrivals": "poisson"} for a in graph],
    slots=2000,
)
capacity = analysis.capacity(scenario).lower
rates = [share * capacity for share in (0.5, 0.7, 0.8, 0.9, 0.95, 1.0, 1.1)]
table = analysis.sweep(scenario, ["greedy", "max-weight"], rates=rates)
axes = analysis.plot_sweep(table, metric="mean_backlog")
axes.axvline(capacity, color="grey", linestyle="--", label="capacity")
axes.legend()
axes.figure.savefig("greedy-against-exact.png")
