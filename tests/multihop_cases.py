"""Seeded conflict graphs whose limit under `max-weight` is known, and a fast stand-in for the engine on them.

The limit comes from a linear program over all schedules, which shares no code with the product.
"""

from functools import cache
from typing import NamedTuple

import networkx as nx
import numba
import numpy as np
import pyarrow as pa
from scipy.optimize import linprog
from scipy.stats import qmc

import netsim
from netsim.config.build import build
from netsim.engine.simulation import Simulation
from netsim.model.streams import Stream
from netsim.parts.arrivals import Traffic
from netsim.traces.stores import MemoryStore
from policies.shortest_path import shortest_path

GAIN_AT_0_DB = 1e-12 / 5  # the default noise over the default power


class Case(NamedTuple):
    scenario: netsim.Scenario  # its total rate is 1
    limit: float
    spread: float  # the fastest link's rate over the slowest one's
    fades: bool
    biased: bool


@cache
def case(seed):
    """Seeds alternate between plain and biased weights, fixed and fading channels, and two spreads."""
    rng = np.random.default_rng([seed, 7])
    biased, fades, spread = seed % 2 == 1, seed % 3 == 2, 100.0 if seed % 5 < 2 else 10.0
    graph = _graph(rng)
    edges, interference = list(graph.edges), "two-hop" if rng.random() < 0.25 else "node"
    if rng.random() < 0.3:  # one fast link among slow ones, which makes the queues fill longest
        rate = rng.uniform(1, 1.1, len(edges))
        rate[rng.integers(len(edges))] = spread ** rng.uniform(0.5, 1)
    else:
        rate = spread ** rng.uniform(0, 1, len(edges))
    rate *= rng.uniform(5, 15) / spread

    hops = dict(nx.shortest_path_length(graph))
    far = [(a, b) for a in graph for b in graph if hops[a][b] >= 2]
    ends = [far[k] for k in rng.choice(len(far), min(rng.integers(1, 4), len(far)), replace=False)]
    share = 10 ** rng.uniform(-2 if rng.random() < 0.3 else -0.5, 0, len(ends))  # at times, a small flow
    share /= share.sum()
    kind = rng.choice(["poisson", "constant", "bursty"], p=[0.6, 0.2, 0.2]).item()
    flows = [
        {"source": a + 1, "destination": b + 1, "rate": part, "arrivals": kind, "name": f"{a + 1} to {b + 1}"}
        for (a, b), part in zip(ends, share.tolist(), strict=True)
    ]

    both_ways = [
        (a, b, r) for (i, j), r in zip(edges, rate.tolist(), strict=True) for a, b in ((i, j), (j, i))
    ]
    keys = {"weights": "shortest-path"} if biased else {}
    if fades:
        gains = np.zeros((len(graph), len(graph)))
        for a, b, r in both_ways:
            gains[a, b] = np.expm1(r) * GAIN_AT_0_DB
        network = {"gains": gains.tolist()}
        keys["channel"] = {"model": "rayleigh", "coherence_slots": int(10 ** rng.uniform(0, 2.5))}
        fade = -np.log(qmc.Sobol(len(edges), seed=0).random(4096))
        states = np.log1p(np.expm1(rate) * fade)
    else:
        network = {
            "ids": [*range(1, len(graph) + 1)],
            "link_rates": [[a + 1, b + 1, r] for a, b, r in both_ways],
        }
        states = rate[None]
    scenario = netsim.Scenario(
        network=network | {"interference": interference},
        flows=flows, policy="max-weight", record="summary", seed=seed, **keys,
    )  # fmt: skip
    limit = _limit(edges, _schedules(edges, interference), states, ends, share)
    return Case(scenario, limit, rate.max() / rate.min(), fades, biased)


def _graph(rng):
    """A line, a ring, a grid, or a random tree with a few more edges."""
    nodes, kind = int(rng.integers(4, 9)), rng.integers(4)
    if kind < 2:
        return nx.cycle_graph(nodes) if kind else nx.path_graph(nodes)
    if kind == 2:
        return nx.convert_node_labels_to_integers(nx.grid_2d_graph(int(rng.integers(2, 4)), 3))
    graph = nx.Graph([(node, int(rng.integers(node))) for node in range(1, nodes)])
    graph.add_edges_from(rng.choice(nodes, 2, replace=False).tolist() for _ in range(2))
    return graph


def _schedules(edges, interference):
    """(schedules, edges) Every set of edges that can be on together, and to which none can be added."""
    conflicts = nx.line_graph(nx.Graph(edges))
    conflicts = nx.power(conflicts, 2) if interference == "two-hop" else conflicts
    sets = [set(map(frozenset, clique)) for clique in nx.find_cliques(nx.complement(conflicts))]
    return np.array([[frozenset(edge) in chosen for edge in edges] for chosen in sets], dtype=float)


def _limit(edges, schedules, states, ends, share):
    """The highest total rate, for equally likely `states` of the edges' rates, (states, edges).

    The variables are the total rate, each flow's rate on each edge in each direction, and the time given to
    each known way to schedule. They are added one by one: each is max-weight at the last prices.
    """
    incidence = np.zeros((np.max(edges) + 1, len(edges)))
    for edge, (a, b) in enumerate(edges):
        incidence[[a, b], edge] = 1, -1
    supply = np.zeros((len(ends), len(incidence)))
    for flow, pair in enumerate(ends):
        supply[flow, list(pair)] = share[flow], -share[flow]
    balance = np.c_[-supply.ravel(), np.kron(np.eye(len(ends)), np.c_[incidence, -incidence])]
    load = np.c_[np.zeros(len(edges)), np.tile(np.eye(len(edges)), 2 * len(ends))]

    ways = schedules * states.mean(axis=0)
    while True:
        found = linprog(
            -np.eye(load.shape[1] + len(ways))[0],
            A_ub=np.block([[load, -ways.T], [np.zeros((1, load.shape[1])), np.ones((1, len(ways)))]]),
            b_ub=np.eye(len(edges) + 1)[-1],
            A_eq=np.c_[balance, np.zeros((len(balance), len(ways)))],
            b_eq=np.zeros(len(balance)),
        )
        price = -found.ineqlin.marginals[:-1]
        best = (schedules[((states * price) @ schedules.T).argmax(axis=1)] * states).mean(axis=0)
        if best @ price <= -found.fun * 1.002:
            return (best @ price - found.fun) / 2
        ways = np.vstack([ways, best])


@cache
def _bias(seed):
    """(links, flows) What `shortest-path` adds to a difference of backlogs, measured on very long queues."""
    network = build(case(seed).scenario).network
    bias = np.zeros((len(network.tx), len(network.flows)))
    for node in range(len(network.ids)):
        queues = np.zeros(network.absorbs.shape)
        queues[node] = 1e6
        bias[network.tx == node] = shortest_path(queues, network)[network.tx == node] - 1e6
    return bias


class Replica:
    """Steps like `netsim.Simulation` on these cases, and gives the same trace, a hundred times as fast."""

    def __init__(self, scenario):
        setup, engine = build(scenario), Simulation(scenario)
        self.slot, self._empty, self._network = 0, engine.trace(), setup.network
        network, self._scenario = setup.network, scenario
        pairs = [tuple(sorted(pair)) for pair in zip(network.tx.tolist(), network.rx.tolist(), strict=True)]
        edges = sorted(set(pairs))
        self._edge = np.array([edges.index(pair) for pair in pairs])
        self._schedules = _schedules(edges, scenario.network.interference)
        self._sources = np.array([source.node for source in setup.sources])
        self._sinks = np.array([network.ids.index(str(flow.destination)) for flow in scenario.flows])
        self._traffic = Traffic(scenario, setup.sources)
        self._queues = np.zeros((len(network.ids), len(network.flows)))
        self._bias = _bias(scenario.seed) if scenario.weights == "shortest-path" else np.zeros((0, 0))
        self._columns = np.zeros((6, 0, len(network.flows)))

    def _rates(self, stop):
        """The links' rates in each block of slots before `stop`, and the length of a block."""
        network, channel = self._network, self._scenario.channel
        if channel is None:
            return network.capacity_alone[None].copy(), stop
        block, nodes = channel.coherence_slots, len(network.ids)
        draws = Stream.FADING.of(self._scenario.seed).standard_normal((-(-stop // block), 2, nodes, nodes))
        fade = (draws[:, :, *np.sort([network.tx, network.rx], axis=0)] ** 2).mean(axis=1)
        return np.ascontiguousarray(np.log1p(np.expm1(network.capacity_alone) * fade)), block

    def step(self, slots):
        arrived = np.array([*map(self._traffic.draw, range(self.slot, self.slot + slots))])
        columns = _simulate(
            self._queues, self.slot, arrived, self._sources, self._sinks, self._network.tx, self._network.rx,
            self._edge, self._schedules, self._bias, *self._rates(self.slot + slots),
        )  # fmt: skip
        self._columns, self.slot = np.concatenate([self._columns, columns], axis=1), self.slot + slots

    def trace(self):
        names, store = self._network.flows, MemoryStore()
        slot, flow = np.indices((self.slot, len(names))).reshape(2, -1)
        keys = ("arrived", "delivered", "backlog", "source_backlog", "grant", "weighted_grant")
        flows = {"slot": slot, "flow": pa.array(names).take(flow)}
        flows |= {key: column.ravel() for key, column in zip(keys, self._columns, strict=True)}
        store.append(0, {"flows": pa.table(flows), "nodes": pa.Table.from_pandas(self._empty.nodes)})
        return netsim.Trace(self._empty.meta | {"slots_done": self.slot}, store.reader({}))


@numba.njit
def _simulate(queues, first_slot, new, sources, sinks, tx, rx, edge, schedules, bias, rates, block):
    columns = np.zeros((6, *new.shape))
    arrived, delivered, backlog, source_backlog, grant, weighted_grant = columns
    edges = schedules.shape[1]
    worth, best_link, best_flow = np.zeros(edges), np.zeros(edges, np.int64), np.zeros(edges, np.int64)
    for slot in range(len(new)):
        rate = rates[(first_slot + slot) // block]
        worth[:] = 0.0
        for link in range(len(tx)):
            for flow in range(len(sinks)):
                weight = queues[tx[link], flow] - queues[rx[link], flow]
                if len(bias):
                    weight = (weight + bias[link, flow]) * min(queues[tx[link], flow] / rate[link], 1.0)
                if weight * rate[link] > worth[edge[link]]:
                    worth[edge[link]] = weight * rate[link]
                    best_link[edge[link]], best_flow[edge[link]] = link, flow
        chosen, most = 0, 0.0
        for schedule in range(len(schedules)):
            value = 0.0
            for k in range(edges):
                value += schedules[schedule, k] * worth[k]
            if value > most:
                chosen, most = schedule, value

        for flow in range(len(sinks)):
            source_backlog[slot, flow] = queues[sources[flow], flow]
        for k in range(edges):
            if schedules[chosen, k] and worth[k] > 0:  # no two of these share a node
                link, flow = best_link[k], best_flow[k]
                grant[slot, flow] += (queues[tx[link], flow] - queues[rx[link], flow]) * rate[link]
                weighted_grant[slot, flow] += worth[k]
                sent = min(queues[tx[link], flow], rate[link])
                queues[tx[link], flow] -= sent
                queues[rx[link], flow] += sent
        for flow in range(len(sinks)):
            delivered[slot, flow], queues[sinks[flow], flow] = queues[sinks[flow], flow], 0.0
            arrived[slot, flow] = new[slot, flow]
            queues[sources[flow], flow] += new[slot, flow]
            for node in range(len(queues)):
                backlog[slot, flow] += queues[node, flow]
    return columns
