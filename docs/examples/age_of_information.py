"""
Age of information
==================

A sensor sends status updates over a lossy link. The *age of information* is the time since the newest update
that has been delivered was created. If updates wait in line, sending more of them makes the age worse once
the link is busy. A buffer of one packet that drops the oldest keeps only the freshest, and then more updates
always help.

The updates come from an arrival process of our own: one packet in a slot, with a chance equal to the rate.
"""

import matplotlib.pyplot as plt
import numpy as np

import netsim

SLOTS, DELIVERY_RATIO = 4000, 0.5


class Bernoulli(netsim.Arrivals):
    def draw(self, mean, slot, rng):
        return rng.random() < mean


def mean_age(trace):
    """In slots, at the end of each slot from the first delivery on."""
    delivered = trace.packets.dropna(subset=["delivered_slot"])
    newest = delivered.groupby(delivered["delivered_slot"].astype(int))["created_slot"].max().cummax()
    slots = np.arange(newest.index[0], SLOTS)
    return np.mean(slots - newest.reindex(slots, method="ffill"))


sensor = netsim.Scenario(
    network={
        "link_rates": [["sensor", "monitor", 1]],
        "interference": "node",
        "delivery_ratio": DELIVERY_RATIO,
    },
    flows=[{"source": "sensor", "destination": "monitor", "rate": 0.1, "arrivals": Bernoulli}],
    policy="greedy",
    queues="packets",
    slots=SLOTS,
)
queues = {
    "Queue every update": (sensor, [0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45]),
    "Hold one, drop the newest": (sensor.replace(buffer=1), [0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 0.9]),
    "Hold one, keep the freshest": (
        sensor.replace(buffer=1, drop="oldest"),
        [0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 0.9],
    ),
}

figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
for label, (scenario, rates) in queues.items():
    axes.plot(rates, [mean_age(netsim.run(scenario, rate=rate)) for rate in rates], "o-", label=label)

# Keeping the freshest, the age is the wait since the last success, plus the age of the update then sent.
rates = np.linspace(0.1, 0.9)
axes.plot(rates, 1 / rates + 1 / DELIVERY_RATIO - 1, "k:", label="Keeping the freshest, in theory")
axes.axvline(DELIVERY_RATIO, color="0.7", linewidth=1, zorder=0, label="The link's capacity")
axes.set(xlabel="Updates a slot", ylabel="Mean age of information (slots)", ylim=(0, None))
axes.legend()
figure.savefig("age-of-information.png")
