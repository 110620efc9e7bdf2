"""
Delay against load
==================

This is the field's standard figure. A sweep runs three policies at four loads, with five seeds each, and
the figure shows the mean delay with its confidence interval.

A policy's delay rises as the load nears its highest stable rate. Beyond that the delay has no finite value,
and the point is drawn as a cross above the axes.
"""

import analysis
import scenarios

scenario = scenarios.load("paper-1").replace({"flows.0.arrivals": "poisson"})
policies = ["adaptive-sa", "adaptive-high-sinr", "best-response"]
table = analysis.sweep(scenario, policies, rates=[2, 4, 6, 8], seeds=5)
print(table.groupby(["policy", "rate"])["verdict"].value_counts())
analysis.plot_sweep(table, metric="delay").figure.savefig("delay-against-load.png")
