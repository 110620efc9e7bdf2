"""
Q-CSMA beside max-weight
========================

Q-CSMA needs no central scheduler: each link switches itself on or off at random, by its own queue and by
whether its neighbours are sending. It carries the loads that max-weight scheduling does, but its schedule
changes slowly, so its queues are far longer.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import netsim


class QCsma(netsim.Policy):
    """In each slot some links that do not conflict may change their state. All others keep theirs."""

    needs = ("network.interference",)

    def __init__(self, eagerness=0.5):
        self.eagerness = eagerness
        self.on = None

    def allocate(self, problem):
        if self.on is None:
            self.conflicts = problem.conflicts.toarray()
            self.on = np.zeros(len(problem.weight), dtype=bool)

        # A link may decide if its random backoff ends before that of every link that it conflicts with.
        backoff = problem.rng.random(len(self.on))
        decides = ~(self.conflicts & (backoff < backoff[:, None])).any(axis=1)
        hears_silence = ~(self.conflicts & self.on).any(axis=1)
        odds = self.eagerness * problem.weight
        wants_to_send = problem.rng.random(len(self.on)) < odds / (1 + odds)
        self.on = np.where(decides, hears_silence & wants_to_send, self.on)
        return netsim.Allocation(problem.max_power_w * self.on)


# Each of the 12 links of a 3 x 3 grid has a rate of 1, and a flow of its own.
links = list(nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3), first_label=1).edges)
scenario = netsim.Scenario(
    network={"link_rates": [[a, b, 1] for a, b in links], "interference": "node"},
    flows=[
        {"source": a, "destination": b, "rate": 0.1, "arrivals": "poisson", "name": f"{a} to {b}"}
        for a, b in links
    ],
    weights="fixed-route",
    record="summary",
    slots=4000,
)
capacity = 12 / 4  # the centre has four links, and serves one at a time
loads = np.array([0.2, 0.4, 0.6, 0.8])

figure, axes = plt.subplots(layout="constrained")
for name, policy in ("Q-CSMA", QCsma), ("max-weight", "max-weight"):
    traces = [netsim.run(scenario, policy, rate=load * capacity) for load in loads]
    backlog = [trace.slots["backlog"][2000:].mean() for trace in traces]
    axes.plot(loads, backlog, marker="o", label=name)
axes.set(xlabel="Load, as a share of the capacity", ylabel="Mean backlog (packets)", yscale="log")
axes.legend()
figure.savefig("q-csma.png")
