"""
The distribution of delay
=========================

A heavy flow and a light one share a line of six nodes. With whole packets, the trace holds each packet's
delay, so its percentiles can be drawn.

Serving the newest packet first (``lifo``) cuts the usual delay, but a few packets then wait very long. The
weight rules ``head-of-line`` and ``sojourn`` weigh how long packets have waited instead of how many there
are, which helps the light flow.
"""

import matplotlib.pyplot as plt
import numpy as np

import netsim

line = {"interference": "node", "link_rates": [[node, node + 1, 6] for node in range(1, 6)]}
heavy = {"source": 1, "destination": 6, "rate": 2.2, "arrivals": "poisson"}
flows = [heavy, heavy | {"source": 2, "destination": 5, "rate": 0.1}]
base = netsim.Scenario(network=line, flows=flows, queues="packets", policy="max-weight", slots=3000)
variants = [{"service": "fifo"}, {"service": "lifo"}, {"weights": "head-of-line"}, {"weights": "sojourn"}]

figure, axes = plt.subplots(layout="constrained")
percent = np.arange(1, 100)
for keys in variants:
    packets = netsim.run(base.replace(keys)).packets.query("500 <= created_slot < 2000")
    delay = (packets["delivered_slot"] - packets["created_slot"]).fillna(np.inf)  # some may never arrive
    axes.step(percent, np.percentile(delay, percent, method="higher"), label=", ".join(keys.values()))
axes.set(xlabel="Percentile", ylabel="Delay (slots)", ylim=(0, None))
axes.legend()
figure.savefig("delay-percentiles.png")
