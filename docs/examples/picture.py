"""
A mesh with and without planned routes
======================================

Six flows cross the built-in mesh of 30 nodes. Under plain back-pressure, a packet moves only towards a
shorter queue, so the queues must fill before much is delivered. With planned routes they stay short.
This is the picture in the README.
"""

import matplotlib.pyplot as plt

import analysis
import netsim
import scenarios

mesh = scenarios.load("mesh")
plain, planned = netsim.run(mesh), netsim.run(mesh.replace(weights="planned"))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
analysis.plot_network(planned, left).set_title("Planned routes", loc="left")
analysis.plot_comparison([planned, plain], right, labels=["planned routes", "plain back-pressure"])
right.set_title("Packets waiting in the network", loc="left")
figure.savefig("picture.png", dpi=110)
