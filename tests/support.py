"""Small builders that the tests share."""

import os
import warnings
from pathlib import Path

import numpy as np
import pytest

import netsim
from netsim.model.radio import distances, path_gain

LIMITS = {
    "link": {"max_link_power_w": 5.0},
    "node": {"max_node_power_w": 5.0},
    "both": {"max_link_power_w": 2.0, "max_node_power_w": 3.0},
}


def data_path(name):
    """A file of the public data sets, or skip the test where they are absent."""
    if "NETSIM_DATA" not in os.environ:
        pytest.skip("NETSIM_DATA is not set")
    return Path(os.environ["NETSIM_DATA"]).resolve() / name


def random_problem(seed, nodes=5, limits="link", side_m=100.0, spreading_gain=128.0, sinr_gap=1.0):
    """One slot of back-pressure towards the last node, with random positions and backlogs."""
    rng = np.random.default_rng(seed)
    positions = np.c_[rng.uniform(0, side_m, (nodes, 2)), np.zeros(nodes)]
    tx, rx = (np.ascontiguousarray(end) for end in np.nonzero(~np.eye(nodes, dtype=bool)[:-1]))
    link_w, node_w = (LIMITS[limits].get(key, np.inf) for key in ("max_link_power_w", "max_node_power_w"))
    network = netsim.Network(
        ids=tuple(str(node + 1) for node in range(nodes)),
        positions=positions,
        gain=path_gain(distances(positions), 4.0),
        noise_w=np.full(nodes, 1e-12),
        tx=tx,
        rx=rx,
        max_power_w=np.full(len(tx), min(link_w, node_w)),
        max_node_power_w=np.full(nodes, node_w),
        flows=(str(nodes),),
        destination=np.array([nodes - 1]),
        usable=np.ones(len(tx), dtype=bool),
        spreading_gain=float(spreading_gain),
        sinr_gap=float(sinr_gap),
        packets_per_nat=1.0,
    )
    queues = np.append(rng.uniform(0, 30, nodes - 1), 0.0)
    weight = np.maximum(queues[tx] - queues[rx], 0.0)
    return netsim.Problem(network, weight, np.zeros(len(tx), dtype=np.int64), queues[:, None], 0, rng)


def dense_sinr(problem, power_w):
    """The paper's equation (1), term by term."""
    power_w = np.where(problem.weight > 0, power_w, 0.0)
    received = problem.gain[np.ix_(problem.tx, problem.rx)] * power_w[:, None]
    signal = received.diagonal().copy()
    np.fill_diagonal(received, 0.0)
    return signal / (problem.noise_w[problem.rx] + received.sum(axis=0) / problem.spreading_gain)


def within_limits(problem, power_w):
    node_w = np.bincount(problem.tx, power_w, len(problem.noise_w))
    return (
        np.all(power_w >= 0)
        and np.all(power_w <= problem.max_power_w * (1 + 1e-9))
        and np.all(node_w <= problem.max_node_power_w * (1 + 1e-9))
    )


class Capped(netsim.Policy):
    """The heaviest link sends at 2 W, and at no more than `rate` packets a slot."""

    def __init__(self, rate=4.0):
        self.rate = rate

    def allocate(self, problem):
        power_w = np.where(np.arange(len(problem.weight)) == problem.weight.argmax(), 2.0, 0.0)
        return netsim.Allocation(power_w, np.minimum(problem.rate(power_w), self.rate))


def chain(rate=2.0, nodes=2, arrivals="constant", network=None, **keys):
    """Nodes in a row under `Capped`, each linked to the next, with one flow from end to end."""
    links = [[node, node + 1] for node in range(1, nodes)]
    flow = {"source": 1, "destination": nodes, "rate": rate, "arrivals": arrivals}
    return netsim.Scenario(
        network=network or {"positions": [[10 * node, 0] for node in range(nodes)], "links": links},
        **{"flows": [flow], "policy": Capped, "slots": 100} | keys,
    )


class FullPower(netsim.Policy):
    """Every link that has weight sends at its limit."""

    def allocate(self, problem):
        return netsim.Allocation(problem.max_power_w)


def one_link(rate, network=(), flow=(), **keys):
    """100 m with the default radio, so a gain of 1e-8 and noise of 1e-12 W, under `FullPower`."""
    return netsim.Scenario(
        network={"positions": [[0, 0], [100, 0]], **dict(network)},
        **{"flows": [{"source": 1, "destination": 2, "rate": rate, **dict(flow)}], "policy": FullPower}
        | keys,
    )


def late(trace, column):
    """The mean of a column of `slots` over the second half of a run."""
    return trace.slots[column][len(trace.slots) // 2 :].mean()


def unusual_trace(kind):
    """A run of each of the `UNUSUAL` kinds, which analysis must take in its stride."""
    scenario = {
        "summary": lambda: chain(record="summary", queues="packets"),
        "no traffic": lambda: chain(0.0, queues="packets"),
        "no service": lambda: chain(options={"rate": 0.0}),
        "no positions": lambda: chain(
            nodes=3, network={"gains": [[0, 1e-6, 0], [1e-6, 0, 1e-6], [0, 1e-6, 0]]}
        ),
    }.get(kind, lambda: chain(queues="packets"))()
    simulation = netsim.Simulation(scenario)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*got no rate")  # the point of "no service"
        simulation.step({"no slots": 0, "one slot": 1, "stopped": 37}.get(kind, scenario.slots))
    return simulation.trace()


UNUSUAL = ("summary", "no traffic", "no service", "no positions", "no slots", "one slot", "stopped")
