"""
Write a policy
==============

This policy switches links on at full power, one at a time, for as long as that raises the objective. It has
an option, keeps to each node's limit on power, and reports a number of its own for the trace.

The script checks the policy on some small problems, and then compares it with ``adaptive-sa`` at a load
that ``adaptive-sa`` cannot carry.
"""

import numpy as np

import analysis
import netsim
import scenarios


@netsim.register("add-links")
class Greedy(netsim.Policy):
    def __init__(self, max_links=3):
        self.max_links = max_links

    def allocate(self, problem):
        power_w = np.zeros_like(problem.weight)
        for _ in range(self.max_links):
            sent_w = np.bincount(problem.tx, power_w, len(problem.noise_w))
            room_w = np.clip((problem.max_node_power_w - sent_w)[problem.tx], 0, problem.max_power_w)
            trials = [power_w]
            for link in np.flatnonzero((problem.weight > 0) & (power_w == 0)):
                trials.append(power_w.copy())
                trials[-1][link] = room_w[link]
            power_w = max(trials, key=problem.objective)
        return netsim.Allocation(power_w, info={"links_on": np.count_nonzero(power_w)})


if __name__ == "__main__":
    print(analysis.check_policy(Greedy).round(4))
    traces = analysis.compare(scenarios.load("paper-2"), ["add-links", "adaptive-sa"], rate=9)
    for trace in traces:
        print(trace.summary()["policy"], analysis.stability(trace))
    analysis.plot_comparison(traces).figure.savefig("greedy-policy.png")
