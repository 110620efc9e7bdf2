"""The links of positive weight, packed for the kernels, and the sums that every solver needs."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from netsim import Network, Problem
from netsim.toolkit import Floats, Ints, kernel, sum_of_others
from policies.solvers.vectors import copied, taken

_WHOLE: WeakKeyDictionary[Network, "Active"] = WeakKeyDictionary()


class Active(NamedTuple):
    """The objective (9) is sum(weight * ln(1 + sinr) - price * p), with sinr = direct * p / `disturbance`.

    It is in the units of `objective_unit`. Senders and receivers are numbered afresh, each from 0.
    Links stay sorted by sender.
    """

    link: Ints  # (links,) each link's index in the problem
    tx: Ints
    rx: Ints
    own: Floats  # (links,) gain[tx, rx]
    direct: Floats  # (links,) the link's own gain, over the SINR gap
    noise_w: Floats  # (links,)
    weight: Floats  # (links,) the paper's D, times packets per nat
    price: Floats  # (links,) of a watt
    limit_w: Floats  # (links,)
    node_limit_w: Floats  # (senders,)
    gain: Floats  # (senders, receivers), over the spreading gain
    gain_t: Floats  # its transpose
    first: Ints  # (senders + 1,) sender i has the links from first[i] up to first[i + 1]


def objective_unit(problem: Problem) -> float:
    """Weights and rates are both in packets. Dividing by this leaves no trace of what a packet is."""
    return problem.network.rate_scale**2


def active(problem: Problem, *, thrifty: bool = False) -> Active:
    """Pack the links that have a weight and a gain.

    `thrifty` lowers each limit to the link's water level alone, weight / price - noise / direct, and leaves
    out the links for which that is not positive. No optimum of (9) lies above it; one of ln(sinr) may.
    """
    network, unit = problem.network, objective_unit(problem)
    if (whole := _WHOLE.get(network)) is None:
        whole = _WHOLE[network] = _whole(network)
    weight = problem.weight * (network.packets_per_nat / unit)
    links = subset(whole._replace(weight=weight), (problem.weight > 0).nonzero()[0])
    useful = links.direct
    if np.count_nonzero(problem.power_price):
        links.price[:] = problem.power_price[network.tx[links.link]] / unit
        if thrifty and np.count_nonzero(links.price):
            with np.errstate(all="ignore"):
                level_w = links.weight / links.price - links.noise_w / links.direct
            useful = np.fmax(np.minimum(links.limit_w, level_w, out=links.limit_w), 0.0)
    return links if np.count_nonzero(useful) == len(useful) else subset(links, useful.nonzero()[0])


def _whole(network: Network) -> Active:
    """All links, with no weight or price, for `subset`, which reads neither `gain_t` nor `first`."""
    tx, rx, gain = network.tx.copy(), network.rx.copy(), network.gain * (1 / network.spreading_gain)
    direct, none = network.gain[tx, rx] / network.sinr_gap, np.zeros(len(tx))
    limits_w = network.max_power_w.copy(), network.max_node_power_w.copy()  # read-only is another type
    link, noise_w = np.arange(len(tx)), network.noise_w[rx]
    return Active(link, tx, rx, gain[tx, rx], direct, noise_w, none, none, *limits_w, gain, gain, tx)


def spread(problem: Problem, link: Ints, power_w: Floats) -> Floats:
    """Powers for all of the problem's links, from those of a few."""
    everywhere = np.zeros(len(problem.weight))
    everywhere[link] = power_w
    return everywhere


@kernel
def subset(links: Active, keep: Ints) -> Active:
    """These of the links, given in rising order, packed afresh."""
    tx, rx = taken(links.tx, keep), taken(links.rx, keep)
    senders, receivers = _renumber(tx, links.gain.shape[0]), _renumber(rx, links.gain.shape[1])
    first = np.zeros(len(senders) + 1, np.int64)
    for k in range(len(tx)):
        first[tx[k] + 1] = k + 1
    gain, gain_t = np.empty((len(senders), len(receivers))), np.empty((len(receivers), len(senders)))
    for i in range(len(senders)):
        for j in range(len(receivers)):
            gain[i, j] = gain_t[j, i] = links.gain[senders[i], receivers[j]]
    return Active(
        link=taken(links.link, keep),
        tx=tx,
        rx=rx,
        own=taken(links.own, keep),
        direct=taken(links.direct, keep),
        noise_w=taken(links.noise_w, keep),
        weight=taken(links.weight, keep),
        price=taken(links.price, keep),
        limit_w=taken(links.limit_w, keep),
        node_limit_w=taken(links.node_limit_w, senders),
        gain=gain,
        gain_t=gain_t,
        first=first,
    )


@kernel
def _renumber(node: Ints, nodes: int) -> Ints:
    """Replace each node by its rank among those that occur. Returns those, in order."""
    rank, occurring, count = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), 0
    for k in range(len(node)):
        rank[node[k]] = 1
    for i in range(nodes):
        if rank[i]:
            occurring[count], rank[i], count = i, count, count + 1
    for k in range(len(node)):
        node[k] = rank[node[k]]
    return occurring[:count]


@kernel(allocates=False)
def disturbance(links: Active, power_w: Floats, out: Floats) -> None:
    """The denominator of (1): noise[l] + sum over k != l of gain[tx[k], rx[l]] * p[k]."""
    sum_of_others(links.gain, links.tx, links.rx, links.own, power_w, out)
    for k in range(len(out)):
        out[k] += links.noise_w[k]


@kernel(allocates=False)
def harm(links: Active, toll: Floats, out: Floats) -> None:
    """What a watt on link k costs the others: sum over l != k of gain[tx[k], rx[l]] * toll[l]."""
    sum_of_others(links.gain_t, links.rx, links.tx, links.own, toll, out)


@kernel(allocates=False)
def objective(links: Active, power_w: Floats, sinr: Floats) -> float:
    """(9), less the price of the power. Leaves each link's SINR, over the gap, in `sinr`."""
    disturbance(links, power_w, sinr)
    total = 0.0
    for k in range(len(sinr)):
        sinr[k] = links.direct[k] * power_w[k] / sinr[k]
        if sinr[k] > 0.0:
            total += links.weight[k] * np.log1p(sinr[k]) - links.price[k] * power_w[k]
    return total


@kernel(allocates=False)
def fit(links: Active, power_w: Floats) -> None:
    """Meet (10): clip to the link limits, then scale each sender's links down into its node limit."""
    for i in range(len(links.node_limit_w)):
        total_w = 0.0
        for k in range(np.uint64(links.first[i]), np.uint64(links.first[i + 1])):  # unsigned, to vectorise
            power_w[k] = min(power_w[k], links.limit_w[k])
            total_w += power_w[k]
        if total_w > links.node_limit_w[i]:
            for k in range(links.first[i], links.first[i + 1]):
                power_w[k] *= links.node_limit_w[i] / total_w


@kernel
def loudest(links: Active) -> Floats:
    """A cold start: every link as near its limit as its node allows."""
    power_w = copied(links.limit_w)
    fit(links, power_w)
    return power_w
