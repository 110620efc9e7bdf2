"""
Switch the load during a run
============================

Two sources send to the same destination, and swap their loads at slot 100. The figure shows each node's
backlog around that moment, and the printed table says how many slots the queues took to settle at their new
levels.
"""

import analysis
import netsim

scenario = netsim.Scenario(
    slots=200,
    network={"random": {"nodes": 6, "side_m": 100, "seed": 1}},
    flows=[
        {"source": 1, "destination": 6, "rate": [[0, 2.0], [100, 7.0]]},
        {"source": 3, "destination": 6, "rate": [[0, 7.0], [100, 2.0]]},
    ],
)

if __name__ == "__main__":
    trace = netsim.run(scenario, "adaptive-high-sinr")
    print(analysis.settling_times(trace))
    analysis.plot_backlogs(trace, slots=(70, 150)).figure.savefig("switching.png")
