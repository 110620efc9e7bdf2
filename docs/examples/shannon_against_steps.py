"""
Shannon's formula against real rate steps
=========================================

The built-in scenario ``wifi`` has nine 802.11a radios, whose rates come in the standard's steps. The figure
shows what they deliver as the load grows, with those steps and with Shannon's formula in their place. The
gap is how much the formula flatters this radio. Under a heavy overload the upper curve falls again, because
one of the two flows is then starved. So what an overloaded network delivers is not its capacity.
"""

import matplotlib.pyplot as plt

import netsim
import scenarios

steps = scenarios.load("wifi").replace(slots=1000, buffer=40)  # bounded queues, so that overload settles
mbps = 8 * steps.network.packet_bytes / steps.slot_s / 1e6  # of one packet a slot
offered = [2, 4, 8, 16, 32, 48]
figure, axes = plt.subplots(layout="constrained")
for label, scenario in {"Shannon": steps.replace({"network.rate_table_bps": None}), "802.11a": steps}.items():
    runs = [netsim.run(scenario, rate=load / mbps).slots for load in offered]
    axes.plot(offered, [mbps * slots["delivered"][500:].mean() for slots in runs], "o-", label=label)
axes.set(xlabel="Offered (Mbit/s)", ylabel="Delivered (Mbit/s)")
axes.legend()
figure.savefig("shannon-against-steps.png")
