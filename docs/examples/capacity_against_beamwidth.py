"""
Capacity against beamwidth
==========================

Three flows cross a mesh of ten nodes whose antennas point along each link. The antennas' peak gain is the
same throughout, so the figure shows only what narrow beams gain by avoiding interference. Once the beams are
narrow, the side lobes set the limit.
"""

import matplotlib.pyplot as plt

import analysis
import netsim

BEAMWIDTHS_DEG = [5, 15, 30, 60, 120, 360]

mesh = netsim.Scenario(
    network={"random": {"nodes": 10, "side_m": 1000, "seed": 2}, "range_m": 550, "spreading_gain": 1},
    flows=[{"source": a, "destination": b, "rate": 1} for a, b in [(1, 6), (2, 7), (3, 8)]],
)


def carried(scenario):
    """A rate that the network can carry. Proving that no higher one exists would take much longer."""
    return analysis.capacity(scenario, tolerance=10).lower


figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
for side_lobe_db in 30, 15:
    antennas = [{"beamwidth_deg": width, "side_lobe_db": side_lobe_db} for width in BEAMWIDTHS_DEG]
    rates = [carried(mesh.replace({"network.antenna": antenna})) for antenna in antennas]
    axes.plot(BEAMWIDTHS_DEG, rates, "o-", label=f"Side lobes {side_lobe_db} dB below the peak")
axes.axhline(carried(mesh), color="0.4", linestyle=":", label="No beams")
axes.set(xscale="log", xlabel="Beamwidth (degrees)", ylabel="Rate that can be carried (packets a slot)")
axes.set_xticks(BEAMWIDTHS_DEG, labels=BEAMWIDTHS_DEG)
axes.set_ylim(0, None)
axes.legend()
figure.savefig("capacity-against-beamwidth.png")
