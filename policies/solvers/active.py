"""The links of positive weight, packed for the kernels, and the sums that every solver needs.

Interference runs between ports, and power is limited over each sender's links. A port is a node in one band,
or with antennas one end of a link, so one sender may have several ports.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from netsim import Network, Problem
from netsim.toolkit import Floats, Ints, Ports, interference, kernel

_ALL_LINKS: WeakKeyDictionary[Network, "Active"] = WeakKeyDictionary()


class Active(NamedTuple):
    """The data of the objective (9), sum(weight * ln(1 + sinr) - price * p), in units of `objective_unit`.

    Here sinr = signal_gain * p / `interference_plus_noise`. Links are sorted by sender. Ports and senders
    that no link uses are left out, and the rest are numbered from 0. `ports.receiver` holds the receiving
    node's number as a sender, or the count of senders if that node sends on none of these links.
    """

    link: Ints  # (links,) each link's index in the problem
    ports: Ports  # its gains are divided by the spreading gain
    reverse_gain: Floats  # (bands, receiving ports, sending ports) the transpose of `ports.gain`
    own_gain: Floats  # (links,) each link's own entry of `ports.gain`
    signal_gain: Floats  # (links,) the link's gain, divided by the SINR gap
    noise_w: Floats  # (links,)
    weight: Floats  # (links,) the paper's D, times packets per nat
    price: Floats  # (links,) of a watt
    limit_w: Floats  # (links,)
    node_limit_w: Floats  # (senders,)
    first_link: Ints  # (senders + 1,) sender i has the links from first_link[i] up to first_link[i + 1]
    scratch: Floats  # (3, ports) working space for `interference`


class SlotInput(NamedTuple):
    """A problem in the form that a kernel can take, before its links are packed."""

    all_links: Active  # with no weight or price
    weight: Floats  # (all links,) as the problem has them
    node_price: Floats  # (nodes,) likewise
    packets_per_nat: float
    unit: float  # `objective_unit`


def objective_unit(problem: Problem) -> float:
    """Weights and rates are both in packets, so dividing by this makes the objective free of their unit."""
    return problem.network.rate_scale**2


def active(problem: Problem, *, cap_at_water_level: bool = False) -> Active:
    """Pack the links that have a weight and a gain.

    Under a price, `cap_at_water_level` lowers each link's limit to its water-filling power without
    interference, weight / price - noise / signal_gain, and leaves the link out if that is not positive.
    No maximiser of (9) lies above that power, but a maximiser of the high-SINR objective may.
    """
    return pack(slot_input(problem), cap_at_water_level)


def slot_input(problem: Problem) -> SlotInput:
    network, unit = problem.network, float(objective_unit(problem))
    if (all_links := _ALL_LINKS.get(network)) is None:
        all_links = _ALL_LINKS[network] = _all_links(network)
    return SlotInput(all_links, problem.weight, problem.power_price, float(network.packets_per_nat), unit)


@kernel
def pack(given: SlotInput, cap_at_water_level: bool) -> Active:
    """The work of `active`. It is compiled because, in NumPy, it takes half as long as a small solve."""
    all_links, weight, node_price, packets_per_nat, unit = given
    keep, limit_w, count = np.empty(len(weight), np.int64), np.empty(len(weight)), 0
    scale, sender, signal_gain = packets_per_nat / unit, all_links.ports.sender, all_links.signal_gain
    for k in range(len(weight)):
        if weight[k] > 0.0 and signal_gain[k] > 0.0:
            price, level_w = node_price[sender[k]] / unit, np.inf
            if cap_at_water_level and price > 0.0:
                level_w = weight[k] * scale / price - all_links.noise_w[k] / signal_gain[k]
            if level_w > 0.0:
                keep[count], limit_w[count] = k, min(all_links.limit_w[k], level_w)
                count += 1
    links = subset(all_links, keep[:count])
    for n, k in enumerate(links.link):
        links.weight[n], links.price[n] = weight[k] * scale, node_price[sender[k]] / unit
        links.limit_w[n] = limit_w[n]
    return links


def _all_links(network: Network) -> Active:
    """Every link, with no weight or price, as the input of `subset`.

    `subset` does not read `reverse_gain`, `first_link` or `scratch`, so they are placeholders. The network's
    arrays are copied because Numba would compile each kernel a second time for read-only ones.
    """
    given, spreading = network.ports, 1 / network.spreading_gain
    ports = Ports(
        gain=given.gain * spreading,
        tx=given.tx.copy(),
        rx=given.rx.copy(),
        sender=given.sender.copy(),
        receiver=given.receiver.copy(),
        self_gain=given.self_gain * spreading,
    )
    zeros = np.zeros(len(network.tx))
    return Active(
        link=np.arange(len(network.tx)),
        ports=ports,
        reverse_gain=ports.gain,
        own_gain=network.direct_gain * spreading,
        signal_gain=network.direct_gain / network.sinr_gap,
        noise_w=network.noise_w[network.rx],
        weight=zeros,
        price=zeros,
        limit_w=network.max_power_w.copy(),
        node_limit_w=network.max_node_power_w.copy(),
        first_link=ports.sender,
        scratch=np.empty((3, 0)),
    )


def unpack(problem: Problem, link: Ints, power_w: Floats) -> Floats:
    """Powers for all of the problem's links, from those of the given links. The others get 0."""
    all_w = np.zeros(len(problem.weight))
    all_w[link] = power_w
    return all_w


def value_alone(links: Active) -> Floats:
    """(links,) Weight times rate of each link at full power, while all others are silent."""
    return links.weight * np.log1p(links.signal_gain * links.limit_w / links.noise_w)


@kernel
def subset(links: Active, keep: Ints) -> Active:
    """The links with these indices, which must rise, packed afresh."""
    old = links.ports
    bands, tx_ports, rx_ports = old.gain.shape
    tx, rx, sender, receiver = old.tx[keep], old.rx[keep], old.sender[keep], old.receiver[keep]
    old_tx, old_rx = _renumber(tx, bands, tx_ports), _renumber(rx, bands, rx_ports)
    rows, columns = old_tx.shape[1], old_rx.shape[1]
    gain, reverse_gain = np.empty((bands, rows, columns)), np.empty((bands, columns, rows))
    for band in range(bands):
        for i in range(rows):
            old_row = old.gain[band, old_tx[band, i]]
            for j in range(columns):
                gain[band, i, j] = reverse_gain[band, j, i] = old_row[old_rx[band, j]]

    node_limit_w, first_link = np.empty(len(keep)), np.zeros(len(keep) + 1, np.int64)
    new_number, senders = np.full(len(links.node_limit_w) + 1, -1), 0
    for k in range(len(keep)):
        if new_number[sender[k]] < 0:
            new_number[sender[k]], node_limit_w[senders] = senders, links.node_limit_w[sender[k]]
            senders += 1
        sender[k], first_link[senders] = senders - 1, k + 1
    for k in range(len(keep)):
        receiver[k] = senders if new_number[receiver[k]] < 0 else new_number[receiver[k]]
    return Active(
        link=links.link[keep],
        ports=Ports(gain, tx, rx, sender, receiver, old.self_gain),
        reverse_gain=reverse_gain,
        own_gain=links.own_gain[keep],
        signal_gain=links.signal_gain[keep],
        noise_w=links.noise_w[keep],
        weight=links.weight[keep],
        price=links.price[keep],
        limit_w=links.limit_w[keep],
        node_limit_w=node_limit_w[:senders],
        first_link=first_link[: senders + 1],
        scratch=np.empty((3, bands * max(rows, columns))),
    )


@kernel
def _renumber(port: Ints, bands: int, ports_a_band: int) -> Ints:
    """Number the ports that occur afresh, in place, as band * width + rank within the band.

    The width is the most that occur in any band. Returns their old indices within the band, (bands, width),
    where the places that no link uses hold 0.
    """
    rank, old_index = np.zeros(bands * ports_a_band, np.int64), np.zeros((bands, ports_a_band), np.int64)
    for k in range(len(port)):
        rank[port[k]] = 1
    width = 0
    for band in range(bands):
        count = 0
        for index in range(ports_a_band):
            if rank[band * ports_a_band + index]:
                old_index[band, count], rank[band * ports_a_band + index] = index, count
                count += 1
        width = max(width, count)
    for k in range(len(port)):
        band = 0 if bands == 1 else port[k] // ports_a_band
        port[k] = band * width + rank[port[k]]
    return old_index[:, :width]


@kernel(allocates=False)
def cross_gain(ports: Ports, source: int, victim: int) -> float:
    """The interference at the receiver of link `victim` for each watt on another link, `source`."""
    bands, tx_ports, rx_ports = ports.gain.shape
    if bands == 1:
        return float(ports.gain[0, ports.tx[source], ports.rx[victim]])
    band = ports.tx[source] // tx_ports
    row, column = ports.tx[source] - band * tx_ports, ports.rx[victim] - band * rx_ports
    gain = ports.gain[band, row, column] if 0 <= column < rx_ports else 0.0
    return float(gain + ports.self_gain if ports.sender[source] == ports.receiver[victim] else gain)


@kernel(allocates=False)
def interference_plus_noise(links: Active, power_w: Floats, out: Floats) -> None:
    """The denominator of (1): out[l] = noise[l] + sum over k != l of cross_gain(k, l) * p[k]."""
    interference(links.ports, links.own_gain, power_w, out, links.scratch)
    for k in range(len(out)):
        out[k] += links.noise_w[k]


@kernel(allocates=False)
def interference_cost(links: Active, interference_price: Floats, out: Floats) -> None:
    """What a watt on link k costs the others: sum over l != k of cross_gain(k, l) * interference_price[l].

    That is the interference in the reverse network, where receivers send their prices back to the senders.
    """
    ports = links.ports
    reverse = Ports(links.reverse_gain, ports.rx, ports.tx, ports.receiver, ports.sender, ports.self_gain)
    interference(reverse, links.own_gain, interference_price, out, links.scratch)


@kernel(allocates=False)
def objective(links: Active, power_w: Floats, sinr: Floats) -> float:
    """(9), less the price of the power. Leaves each link's SINR, divided by the SINR gap, in `sinr`."""
    interference_plus_noise(links, power_w, sinr)
    total = 0.0
    for k in range(len(sinr)):
        sinr[k] = links.signal_gain[k] * power_w[k] / sinr[k]
        if sinr[k] > 0.0:
            total += links.weight[k] * np.log1p(sinr[k]) - links.price[k] * power_w[k]
    return total


@kernel(allocates=False)
def enforce_limits(links: Active, power_w: Floats) -> None:
    """Meet (10): clip to the link limits, then scale each sender's links down into its node limit."""
    for i in range(len(links.node_limit_w)):
        # Unsigned indices cannot wrap around, which lets the loop vectorise.
        begin, end, total_w = np.uint64(links.first_link[i]), np.uint64(links.first_link[i + 1]), 0.0
        for k in range(begin, end):
            power_w[k] = min(power_w[k], links.limit_w[k])
            total_w += power_w[k]
        if total_w > links.node_limit_w[i]:
            for k in range(begin, end):
                power_w[k] *= links.node_limit_w[i] / total_w


@kernel
def full_power(links: Active) -> Floats:
    """Every link as near its own limit as its node's limit allows."""
    power_w = links.limit_w.copy()
    enforce_limits(links, power_w)
    return power_w
