"""
Write a weight rule
===================

Under light traffic, plain back-pressure lets packets wander. This rule counts each hop that a packet still
has to go as extra backlog, which leads it towards its destination. The figure shows the total backlog with
the rule and without it.
"""

import networkx as nx
import numpy as np

import analysis
import netsim
import scenarios


@netsim.register("fewest-hops")
def fewest_hops(queues, network, bias=5.0):
    graph = nx.DiGraph(zip(network.tx[network.usable], network.rx[network.usable], strict=True))
    graph.add_nodes_from(range(len(network.ids)))
    hops = np.full(queues.shape, len(network.ids))
    for flow in range(len(network.flows)):
        destinations = set(np.flatnonzero(network.absorbs[:, flow]))
        for node, count in nx.multi_source_dijkstra_path_length(graph.reverse(), destinations).items():
            hops[node, flow] = count
    return netsim.differential_backlog(queues + bias * hops, network) * (queues[network.tx] > 0)


if __name__ == "__main__":
    scenario = scenarios.load("multihop").replace({"network.range_m": 500}, queues="packets").with_rate(0.3)
    traces = [netsim.run(scenario.replace(weights=rule)) for rule in ("differential-backlog", "fewest-hops")]
    print(analysis.run_metrics(traces, warmup=200)[["weights", "mean_delay_slots"]].round(1))
    analysis.plot_comparison(traces).figure.savefig("weight-rule.png")
