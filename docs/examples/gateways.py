"""
A lossy sensor field with one gateway and with three
====================================================

Twenty-two sensors on a grid send their readings over links that lose packets, the long links more than the
short. With a list of destinations, a packet is delivered when it reaches any of them. Three gateways shorten
the paths and share the load, so the field carries more, with less delay.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np

import analysis
import netsim

GATEWAYS, SLOTS = ["B2", "E3", "B5"], 1000

place = {f"{'ABCDE'[x]}{y + 1}": np.array([x, y]) for x in range(5) for y in range(5)}
sensors = [node for node in place if node not in GATEWAYS]
ratios = [
    [a, b, 0.9 if distance == 1 else 0.5]  # to the next node in a row or a column, or on a diagonal
    for a, b in itertools.permutations(place, 2)
    if (distance := np.linalg.norm(place[a] - place[b])) < 1.5
]
network = {"interference": "node", "link_rates": [[a, b, 1] for a, b, _ in ratios], "delivery_ratio": ratios}

figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
for label, gateways in {"One gateway": GATEWAYS[:1], "Three gateways": GATEWAYS}.items():
    flows = [
        {"source": node, "destination": gateways, "rate": 0.01, "arrivals": "poisson"} for node in sensors
    ]
    field = netsim.Scenario(
        network=network, flows=flows, policy="greedy", weights="planned", queues="packets"
    )
    most = analysis.capacity(field).lower
    rates = most * np.array([0.2, 0.5, 0.7, 0.8, 0.9])
    runs = [netsim.run(field, rate=rate, slots=SLOTS).packets for rate in rates]
    delays = [(packets["delivered_slot"] - packets["created_slot"]).mean() for packets in runs]
    (line,) = axes.plot(rates, delays, "o-", label=label)
    axes.axvline(most, color=line.get_color(), linestyle=":", label=f"Its capacity, {most:.2f}")
axes.set(xlabel="Offered by all sensors (packets a slot)", ylabel="Mean delay (slots)")
axes.set(xlim=(0, None), ylim=(0, None))
axes.legend()
figure.savefig("gateways.png")
