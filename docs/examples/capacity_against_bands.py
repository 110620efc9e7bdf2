"""
Capacity against the number of bands
====================================

A flow crosses three hops, and each node shares one power limit among all its bands. More bands always help,
but by less and less, because each gets less power. Under half duplex a relay that sends on any band hears on
none. Under per-band duplex it can receive on one band while it sends on another, so it uses all its power all
the time. Giving each link only one band at a time soon stops the gain.
"""

import matplotlib.pyplot as plt

import analysis
import netsim

BANDS = [1, 2, 3, 4, 6]

line = netsim.Scenario(
    network={
        "positions": [[0, 0], [1000, 0], [2000, 0], [3000, 0]],
        "links": [[1, 2], [2, 3], [3, 4]],
        "spreading_gain": 1,
        "max_node_power_w": 5,
    },
    flows=[{"source": 1, "destination": 4, "rate": 1}],
)
radios = {
    "Per-band duplex": {"network.duplex": "per-band"},
    "Half duplex": {"network.duplex": "half"},
    "Per-band duplex, one band a link": {"network.duplex": "per-band", "network.one_band_per_link": True},
}

figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
for label, keys in radios.items():
    # `lower` is a rate that the network can carry. The wide tolerance spares the proof of a tight `upper`.
    found = [analysis.capacity(line.replace(keys | {"network.bands": n}), tolerance=10) for n in BANDS]
    axes.plot(BANDS, [each.lower for each in found], "o-", label=label)
axes.set(xlabel="Bands", ylabel="Rate that can be carried (packets a slot)", ylim=(0, None))
axes.legend()
figure.savefig("capacity-against-bands.png")
