"""Successive approximation (S.A.) by messages, which the paper leaves as future work.

A node knows the weights of its own links, in and out, and the gains from itself to the others. Each of its
receivers reports the interference that it measures on their link. All else reaches it as prices.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, validate_call

from netsim import Allocation, InputError, Network, Policy, Problem
from netsim.toolkit import Bools, Count, Floats, Ints, NonNegative, distances, kernel, sum_of_others
from policies.solvers.response import share_budget

_OFF = 1e-6  # a link whose alpha, SINR / (1 + SINR), is below this and falling is switched off
_RESTART_ALPHA = 0.05  # the most alpha with which a weak link restarts, if it would earn more than it costs
_RESTART_ROUNDS = 10  # later rounds are plain S.A., which never lowers the objective and so converges
_MUCH_BETTER = 2.0  # times; with less, nodes would drop past powers that were low to spare their neighbours
_TIE = 1e-9  # weights this near are equal, and chance decides


class Links(NamedTuple):
    """The links that have a weight, sorted by sender, and the radio that they share."""

    tx: Ints
    rx: Ints
    first_link: Ints  # (nodes + 1,) node i sends on the links from first_link[i] up to first_link[i + 1]
    weight: Floats  # times packets per nat
    own_gain: Floats  # gain[tx, rx]
    limit_w: Floats
    gain: Floats  # (nodes, nodes)
    noise_w: Floats  # (nodes,)
    node_limit_w: Floats  # (nodes,)
    power_price: Floats  # (nodes,)
    spreading_gain: float
    sinr_gap: float


class HeardPrices(NamedTuple):
    """Row i is what node i last heard. Both are (nodes, nodes)."""

    price: Floats  # each node's price
    own_part: Floats  # the part of that price that was for the link from node i


class DistributedSA(Policy):
    """S.A. by messages: receivers broadcast a price for interference, and senders answer with their powers.

    A node has one price, so the policy works on one band and without antennas.

    Parameters
    ----------
    rounds : int, default 10
        The exchanges of prices in each slot.
    radius_m : float, optional
        How far a price is heard. By default it is heard everywhere.
    loss : float, default 0
        The chance that a node misses a price, and keeps the last one that it heard.
    window : int, default 16
        The number of recent slots from which each node picks its starting powers.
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
        self._reset(0, 0)

    def _reset(self, nodes: int, links: int) -> None:
        self._slots = 0
        self._past_weight, self._past_w = np.zeros((2, self._window, links))
        self._heard = HeardPrices(np.zeros((nodes, nodes)), np.zeros((nodes, nodes)))
        self._broadcasts_until = np.zeros(nodes, dtype=np.int64)

    def allocate(self, problem: Problem) -> Allocation:
        network, weight, nodes = problem.network, problem.weight, len(problem.noise_w)
        if (nodes, len(weight)) != (len(self._broadcasts_until), self._past_w.shape[1]):
            self._reset(nodes, len(weight))
        on = np.flatnonzero(weight > 0)
        links = _links(problem, on)
        # A node that has stopped receiving goes on for a while, so that its price of 0 is heard.
        self._broadcasts_until[links.rx] = self._slots + 1 + self._window
        broadcasts = self._broadcasts_until > self._slots

        past_weight, past_w = self._past_weight[: self._slots], self._past_w[: self._slots]
        recalled = _most_similar_slots(network.tx, network.rx, weight, past_weight, past_w, nodes)
        found_w = _start(links, on, recalled, past_w, problem.rng.uniform(-_TIE, _TIE, nodes))
        in_range = self._in_range(network)
        _exchange(links, found_w, self._heard, broadcasts, in_range, self._rounds, self._loss, problem.rng)

        power_w = np.zeros(len(weight))
        power_w[on] = found_w
        row, self._slots = self._slots % self._window, self._slots + 1
        self._past_weight[row], self._past_w[row] = weight, power_w
        return Allocation(power_w, info={"messages": self._rounds * int(broadcasts.sum())})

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
        first_link=tx.searchsorted(np.arange(len(network.ids) + 1)),
        weight=problem.weight[on] * network.packets_per_nat,
        own_gain=network.gain[tx, rx],
        limit_w=network.max_power_w[on],
        gain=network.gain,
        noise_w=network.noise_w,
        node_limit_w=network.max_node_power_w,
        power_price=problem.power_price,
        spreading_gain=network.spreading_gain,
        sinr_gap=network.sinr_gap,
    )


@kernel
def _most_similar_slots(
    tx: Ints, rx: Ints, weight: Floats, past_weight: Floats, past_w: Floats, nodes: int
) -> Ints:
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
def _start(links: Links, on: Ints, recalled: Ints, past_w: Floats, tie_break: Floats) -> Floats:
    """The powers of the first measurement.

    A half-duplex node cannot hear while it sends. With every alpha at 1, each round would multiply its power
    by the weight that leaves it over the weight that enters it. So it starts at the limit of that process:
    it sends if more weight leaves than enters. A full-duplex node that starts silent joins in a later round.

    A node that sends takes its powers from the slot that it recalls, or else shares its limit by weight. S.A.
    never leaves a local optimum, such as one link alone, so a recalled start that is much worse is dropped.
    """
    leaves, enters = np.zeros(len(tie_break)), np.zeros(len(tie_break))
    for k in range(len(on)):
        leaves[links.tx[k]] += links.weight[k]
        enters[links.rx[k]] += links.weight[k]
    power_w, shared_w = np.zeros(len(on)), np.zeros(len(on))
    for i in range(len(tie_break)):
        if leaves[i] * (1 + tie_break[i]) > enters[i]:
            own = range(links.first_link[i], links.first_link[i + 1])
            for k in own:
                shared_w[k] = links.limit_w[k] * links.weight[k] / leaves[i]
                power_w[k] = shared_w[k] if recalled[i] < 0 else past_w[recalled[i], on[k]]
            if _objective_alone(links, i, shared_w) > _MUCH_BETTER * _objective_alone(links, i, power_w):
                for k in own:
                    power_w[k] = shared_w[k]
    return power_w


@kernel
def _objective_alone(links: Links, node: int, power_w: Floats) -> float:
    """The objective if only this node sent, which is all that it can work out before it has measured."""
    own, sent_w, value = range(links.first_link[node], links.first_link[node + 1]), 0.0, 0.0
    for k in own:
        sent_w += power_w[k]
    for k in own:
        interference_w = links.own_gain[k] * (sent_w - power_w[k]) / links.spreading_gain
        needed_w = links.sinr_gap * (links.noise_w[links.rx[k]] + interference_w)
        value += links.weight[k] * np.log1p(links.own_gain[k] * power_w[k] / needed_w)
    return float(value - links.power_price[node] * sent_w)


@kernel
def _exchange(
    links: Links, power_w: Floats, heard: HeardPrices, broadcasts: Bools, in_range: Bools,
    rounds: int, loss: float, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Improve `power_w` in place. A round is a measurement, a broadcast of prices, and the responses."""
    nodes, count = len(links.noise_w), len(power_w)
    interference_w, interference_plus_noise_w = np.empty(count), np.empty(count)
    alpha, cost = np.empty(count), np.empty(count)
    part, mu = np.zeros((nodes, nodes)), np.zeros(nodes)
    for number in range(rounds):
        sum_of_others(links.gain, links.tx, links.rx, links.own_gain, power_w, interference_w)
        price = np.zeros(nodes)
        for k in range(count):
            i, j = links.tx[k], links.rx[k]
            interference_plus_noise_w[k] = links.noise_w[j] + interference_w[k] / links.spreading_gain
            signal_w = links.own_gain[k] * power_w[k] / links.sinr_gap
            alpha[k] = signal_w / (signal_w + interference_plus_noise_w[k])
            part[i, j] = links.weight[k] * alpha[k] / interference_plus_noise_w[k]
            price[j] += part[i, j]
        _broadcast(price, part, heard, broadcasts, in_range, loss, rng)
        _costs(links, heard, cost)
        restart_alpha = _RESTART_ALPHA if number < _RESTART_ROUNDS else 0.0
        _respond(links, interference_plus_noise_w, alpha, cost, mu, restart_alpha, power_w)


@kernel
def _broadcast(
    price: Floats, part: Floats, heard: HeardPrices, broadcasts: Bools, in_range: Bools,
    loss: float, rng: np.random.Generator,
) -> None:  # fmt: skip
    """Node j's price reaches node i if it is sent, in range and not lost. A node always knows its own."""
    for i in range(len(price)):
        for j in range(len(price)):
            lost = loss > 0.0 and rng.random() < loss
            if not in_range[i, j]:
                heard.price[i, j] = heard.own_part[i, j] = 0.0
            elif i == j or (broadcasts[j] and not lost):
                heard.price[i, j], heard.own_part[i, j] = price[j], part[i, j]


@kernel
def _costs(links: Links, heard: HeardPrices, cost: Floats) -> None:
    """What a watt on each link costs the others: the sum of gain times price, less the link's own part."""
    for i in range(len(links.noise_w)):
        total = 0.0
        for j in range(len(links.noise_w)):
            total += links.gain[i, j] * heard.price[i, j]
        for k in range(links.first_link[i], links.first_link[i + 1]):
            others = max(total - links.own_gain[k] * heard.own_part[i, links.rx[k]], 0.0)
            cost[k] = others / links.spreading_gain + links.power_price[i] + 1e-300


@kernel
def _respond(
    links: Links,
    interference_plus_noise_w: Floats,
    alpha: Floats,
    cost: Floats,
    mu: Floats,
    restart_alpha: float,
    power_w: Floats,
) -> None:
    """power = min(limit, weight * alpha / (cost + mu)), where the multiplier `mu` keeps each node's limit.

    A link at an alpha of 0 would stay there. If its first watt is worth more than it costs, its alpha rises
    to where the two would meet, or to `restart_alpha` if that is less.
    """
    coefficient = np.empty(len(power_w))
    for i in range(len(mu)):
        a, b = links.first_link[i], links.first_link[i + 1]
        for k in range(a, b):
            sinr_a_watt = links.own_gain[k] / (links.sinr_gap * interference_plus_noise_w[k])
            balance = 1 - (cost[k] + mu[i]) / (links.weight[k] * sinr_a_watt)
            if balance > 0.0 and sinr_a_watt * links.limit_w[k] > _OFF:
                coefficient[k] = links.weight[k] * max(alpha[k], min(balance, restart_alpha))
            else:
                coefficient[k] = links.weight[k] * alpha[k] if alpha[k] >= _OFF else 0.0
            power_w[k] = min(links.limit_w[k], coefficient[k] / cost[k])
        if links.node_limit_w[i] < np.inf:
            mu[i] = share_budget(
                coefficient[a:b], cost[a:b], links.limit_w[a:b], links.node_limit_w[i], power_w[a:b]
            )
            for k in range(a, b):
                power_w[k] = power_w[k] if coefficient[k] > 0.0 else 0.0
