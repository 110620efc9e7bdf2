"""Successive approximation by messages, which the paper leaves as future work.

A node knows the weights of its own links, in and out, and the gains from itself to the others. Each of its
receivers reports the interference that it measures on their link. All else reaches it as prices.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, validate_call

from netsim import Allocation, InputError, Network, Policy, Problem
from netsim.toolkit import Bools, Count, Floats, Ints, NonNegative, distances, kernel, sum_of_others
from policies.solvers.response import share_budget

_OFF = 1e-6  # an alpha that is below this and falling becomes 0
_REVIVED = 0.05  # the most alpha that a faint link is given when it is worth more than it costs
_REVIVING_ROUNDS = 10  # later rounds are plain S.A., which never lowers the objective and so converges
_PLAINLY = 2.0  # times better; with less, nodes drop starts that are only considerate of the others
_TIE = 1e-9  # weights this near are equal, and a coin decides


class Links(NamedTuple):
    """The links that have a weight, sorted by sender, and the radio that they share."""

    tx: Ints
    rx: Ints
    first: Ints  # (nodes + 1,) node i sends on the links from first[i] up to first[i + 1]
    weight: Floats  # times packets per nat
    own: Floats  # gain[tx, rx]
    limit_w: Floats
    gain: Floats  # (nodes, nodes)
    noise_w: Floats  # (nodes,)
    node_limit_w: Floats  # (nodes,)
    power_price: Floats  # (nodes,)
    spreading_gain: float
    sinr_gap: float


class Heard(NamedTuple):
    """Row i is what node i last heard. Both are (nodes, nodes)."""

    price: Floats  # each node's price
    own_part: Floats  # the part of that price that was for the link from node i


class DistributedSA(Policy):
    """S.A. by messages: receivers broadcast a price for interference, and senders answer with their powers.

    rounds: exchanges of prices in a slot. radius_m: how far a price is heard; by default, everywhere.
    loss: the chance that a node misses a price, and keeps the last one that it heard.
    window: the recent slots from which each node picks its start.
    """

    refuses = ("network.interference", "network.bands", "network.antenna")
    _tiny_powers_intended = True

    @validate_call
    def __init__(
        self,
        *,
        rounds: Annotated[Count, Field(le=1_000_000)] = 10,
        radius_m: NonNegative | None = None,
        loss: Annotated[NonNegative, Field(le=1)] = 0.0,
        window: Annotated[Count, Field(le=1000)] = 16,
    ) -> None:
        self._rounds, self._radius_m, self._loss, self._window = rounds, radius_m, loss, window
        self._forget(0, 0)

    def _forget(self, nodes: int, links: int) -> None:
        self._slots = 0
        self._past_weight, self._past_w = np.zeros((2, self._window, links))
        self._heard = Heard(np.zeros((nodes, nodes)), np.zeros((nodes, nodes)))
        self._speaks_until = np.zeros(nodes, dtype=np.int64)

    def allocate(self, problem: Problem) -> Allocation:
        network, weight, nodes = problem.network, problem.weight, len(problem.noise_w)
        if (nodes, len(weight)) != (len(self._speaks_until), self._past_w.shape[1]):
            self._forget(nodes, len(weight))
        on = np.flatnonzero(weight > 0)
        links = _links(problem, on)
        # A node that has stopped receiving goes on for a while, so that its price of 0 is heard.
        self._speaks_until[links.rx] = self._slots + 1 + self._window
        speaks = self._speaks_until > self._slots

        past_weight, past_w = self._past_weight[: self._slots], self._past_w[: self._slots]
        recalled = _most_alike(network.tx, network.rx, weight, past_weight, past_w, nodes)
        found_w = _start(links, on, recalled, past_w, problem.rng.uniform(-_TIE, _TIE, nodes))
        in_range = self._in_range(network)
        _exchange(links, found_w, self._heard, speaks, in_range, self._rounds, self._loss, problem.rng)

        power_w = np.zeros(len(weight))
        power_w[on] = found_w
        row, self._slots = self._slots % self._window, self._slots + 1
        self._past_weight[row], self._past_w[row] = weight, power_w
        return Allocation(power_w, info={"messages": self._rounds * int(speaks.sum())})

    def _in_range(self, network: Network) -> Bools:
        if self._radius_m is None:
            return np.ones(network.gain.shape, dtype=np.bool_)
        if network.positions is None:
            raise InputError(
                "Policy 'distributed-sa': option radius_m needs positions, and this network has only gains. "
                "Add network.positions, or leave radius_m out."
            )
        return distances(network.positions) <= self._radius_m


def _links(problem: Problem, on: Ints) -> Links:
    network = problem.network
    tx, rx = network.tx[on], network.rx[on]
    return Links(
        tx=tx,
        rx=rx,
        first=tx.searchsorted(np.arange(len(network.ids) + 1)),
        weight=problem.weight[on] * network.packets_per_nat,
        own=network.gain[tx, rx],
        limit_w=network.max_power_w[on],
        gain=network.gain,
        noise_w=network.noise_w,
        node_limit_w=network.max_node_power_w,
        power_price=problem.power_price,
        spreading_gain=network.spreading_gain,
        sinr_gap=network.sinr_gap,
    )


@kernel
def _most_alike(tx: Ints, rx: Ints, weight: Floats, past_weight: Floats, past_w: Floats, nodes: int) -> Ints:
    """For each node, the past slot in which it sent and its own links weighed most as they do now, or -1."""
    recalled, least = np.full(nodes, -1), np.full(nodes, np.inf)
    for row in range(len(past_w)):
        change, sent_w = np.zeros(nodes), np.zeros(nodes)
        for k in range(len(tx)):
            difference = abs(weight[k] - past_weight[row, k])
            change[tx[k]] += difference
            change[rx[k]] += difference
            sent_w[tx[k]] += past_w[row, k]
        for node in range(nodes):
            if sent_w[node] > 0.0 and change[node] < least[node] * (1 - _TIE):
                recalled[node], least[node] = row, change[node]
    return recalled


@kernel
def _start(links: Links, on: Ints, recalled: Ints, past_w: Floats, coin: Floats) -> Floats:
    """The powers of the first measurement.

    A node cannot hear while it sends. With every alpha at 1, a round multiplies its power by the weight that
    leaves it over the weight that enters it, so it goes straight to the end of that: it sends if more leaves.
    It then takes its powers from the slot that it recalls, or else shares its limit by weight. S.A. never
    leaves a local optimum, such as one link alone, so a recalled start that is plainly poor is dropped.
    """
    leaves, enters = np.zeros(len(coin)), np.zeros(len(coin))
    for k in range(len(on)):
        leaves[links.tx[k]] += links.weight[k]
        enters[links.rx[k]] += links.weight[k]
    power_w, shared_w = np.zeros(len(on)), np.zeros(len(on))
    for i in range(len(coin)):
        if leaves[i] * (1 + coin[i]) > enters[i]:
            own = range(links.first[i], links.first[i + 1])
            for k in own:
                shared_w[k] = links.limit_w[k] * links.weight[k] / leaves[i]
                power_w[k] = shared_w[k] if recalled[i] < 0 else past_w[recalled[i], on[k]]
            if _worth_alone(links, i, shared_w) > _PLAINLY * _worth_alone(links, i, power_w):
                for k in own:
                    power_w[k] = shared_w[k]
    return power_w


@kernel
def _worth_alone(links: Links, node: int, power_w: Floats) -> float:
    """The objective if only this node sent, which is all that it can work out before it has measured."""
    own, sent_w, worth = range(links.first[node], links.first[node + 1]), 0.0, 0.0
    for k in own:
        sent_w += power_w[k]
    for k in own:
        noisy_w = links.noise_w[links.rx[k]] + links.own[k] * (sent_w - power_w[k]) / links.spreading_gain
        worth += links.weight[k] * np.log1p(links.own[k] * power_w[k] / (links.sinr_gap * noisy_w))
    return float(worth - links.power_price[node] * sent_w)


@kernel
def _exchange(
    links: Links, power_w: Floats, heard: Heard, speaks: Bools, in_range: Bools,
    rounds: int, loss: float, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Improve `power_w` in place. A round is a measurement, a broadcast of prices, and each node's reply."""
    nodes, count = len(links.noise_w), len(power_w)
    noisy_w, alpha, cost = np.empty(count), np.empty(count), np.empty(count)
    part, mu = np.zeros((nodes, nodes)), np.zeros(nodes)
    for number in range(rounds):
        sum_of_others(links.gain, links.tx, links.rx, links.own, power_w, noisy_w)
        price = np.zeros(nodes)
        for k in range(count):
            i, j = links.tx[k], links.rx[k]
            noisy_w[k] = links.noise_w[j] + noisy_w[k] / links.spreading_gain
            signal_w = links.own[k] * power_w[k] / links.sinr_gap
            alpha[k] = signal_w / (signal_w + noisy_w[k])
            part[i, j] = links.weight[k] * alpha[k] / noisy_w[k]
            price[j] += part[i, j]
        _broadcast(price, part, heard, speaks, in_range, loss, rng)
        _costs(links, heard, cost)
        _reply(links, noisy_w, alpha, cost, mu, _REVIVED if number < _REVIVING_ROUNDS else 0.0, power_w)


@kernel
def _broadcast(
    price: Floats, part: Floats, heard: Heard, speaks: Bools, in_range: Bools,
    loss: float, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Node j's price reaches node i if it is sent, in range and not lost. A node always knows its own."""
    for i in range(len(price)):
        for j in range(len(price)):
            lost = loss > 0.0 and rng.random() < loss
            if not in_range[i, j]:
                heard.price[i, j] = heard.own_part[i, j] = 0.0
            elif i == j or (speaks[j] and not lost):
                heard.price[i, j], heard.own_part[i, j] = price[j], part[i, j]


@kernel
def _costs(links: Links, heard: Heard, cost: Floats) -> None:
    """What a watt on each link costs the others: the sum of gain times price, less the link's own part."""
    for i in range(len(links.noise_w)):
        total = 0.0
        for j in range(len(links.noise_w)):
            total += links.gain[i, j] * heard.price[i, j]
        for k in range(links.first[i], links.first[i + 1]):
            others = max(total - links.own[k] * heard.own_part[i, links.rx[k]], 0.0)
            cost[k] = others / links.spreading_gain + links.power_price[i] + 1e-300


@kernel
def _reply(
    links: Links, noisy_w: Floats, alpha: Floats, cost: Floats, mu: Floats, revived: float, power_w: Floats
) -> None:
    """power = min(limit, weight * alpha / (cost + mu)), where each node's `mu` keeps its limit.

    A link at an alpha of 0 would stay there. If its first watt is worth more than it costs, its alpha rises
    to where the two would meet, or to `revived` if that is less.
    """
    c = np.empty(len(power_w))
    for i in range(len(mu)):
        a, b = links.first[i], links.first[i + 1]
        for k in range(a, b):
            sinr_a_watt = links.own[k] / (links.sinr_gap * noisy_w[k])
            balance = 1 - (cost[k] + mu[i]) / (links.weight[k] * sinr_a_watt)
            if balance > 0.0 and sinr_a_watt * links.limit_w[k] > _OFF:
                c[k] = links.weight[k] * max(alpha[k], min(balance, revived))
            else:
                c[k] = links.weight[k] * alpha[k] if alpha[k] >= _OFF else 0.0
            power_w[k] = min(links.limit_w[k], c[k] / cost[k])
        if links.node_limit_w[i] < np.inf:
            mu[i] = share_budget(c[a:b], cost[a:b], links.limit_w[a:b], links.node_limit_w[i], power_w[a:b])
            for k in range(a, b):
                power_w[k] = power_w[k] if c[k] > 0.0 else 0.0
