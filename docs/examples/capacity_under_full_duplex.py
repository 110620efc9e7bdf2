"""
When full duplex pays
=====================

A relay under half duplex must take turns to receive and to send. Under full duplex it does both at once, but
it hears its own signal, less a loss that its hardware provides. With too little loss the best plan still
takes turns. With enough, the limit becomes the source's interference at the destination.
"""

import matplotlib.pyplot as plt

import analysis
import netsim

LOSSES_DB = range(100, 150, 5)

relay = netsim.Scenario(
    network={"positions": [[0, 0], [800, 0], [1600, 0]], "links": [[1, 2], [2, 3]], "spreading_gain": 1},
    flows=[{"source": 1, "destination": 3, "rate": 1}],
)
half = analysis.capacity(relay)
full = [
    analysis.capacity(relay.replace({"network.duplex": "full", "network.self_interference_db": loss_db}))
    for loss_db in LOSSES_DB
]
print(f"The two bounds are at most {max(each.gap for each in full):.2%} apart.")

figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
axes.plot(LOSSES_DB, [each.lower for each in full], "o-", label="Full duplex")
axes.axhline(half.lower, color="0.4", linestyle=":", label="Half duplex")
axes.set(xlabel="Loss from a node's sender to its own receiver (dB)", ylabel="Capacity (packets a slot)")
axes.set_ylim(0, None)
axes.legend(loc="lower right")
figure.savefig("capacity-under-full-duplex.png")
