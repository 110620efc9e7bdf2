"""Where in a box of powers a maximiser may lie.

The objective is f(p) = sum(weight * ln(1 + signal_gain * p / I)), where I is interference plus noise.
"""

from typing import NamedTuple

import numpy as np

from netsim.toolkit import Floats, Ports, kernel
from policies.solvers.active import Active, interference_cost, interference_plus_noise

PAD = 1e-11  # intervals are widened by this share, which is far more than rounding can take from them


class Box(NamedTuple):
    """An interval, called a side, for every link's power, and then one for every sender's total."""

    lo: Floats
    hi: Floats
    limit: Floats  # the side's power limit; infinite where the other limits imply it
    near_limit: Floats  # below this, the side's sender meets no limit; infinite on sides that cannot tell


class Ranges(NamedTuple):
    """What `bound_ranges` proves of each link, anywhere in a box."""

    interference_lo: Floats  # I, which includes the noise
    interference_hi: Floats
    outside: Floats  # the least part of I that is not from the link's own port
    price_lo: Floats  # its interference price
    price_hi: Floats
    cost_lo: Floats  # what a watt on it costs the others
    cost_hi: Floats
    rest_lo: Floats  # what its sender spends on its other links
    rest_hi: Floats


@kernel(allocates=False)
def one_port_a_sender(net: Active) -> bool:
    """Whether all of a sender's links interfere alike, so that its total power tells its interference.

    That is so on one band without antennas.
    """
    bands, tx_ports, _ = net.ports.gain.shape
    return bool(bands == 1 and tx_ports == len(net.node_limit_w))


@kernel
def empty_ranges(links: int) -> Ranges:
    rows = np.empty((9, links))
    return Ranges(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7], rows[8])


@kernel
def still_on(net: Active, box: Box) -> tuple[Active, Box]:
    """The links that a box leaves on, with `link` their place in `net`, and the box with only their sides.

    Unlike `subset`, this keeps every sender and its number.
    """
    links, senders, count = len(net.link), len(net.first_link) - 1, 0
    side, first = np.zeros(links + senders, np.int64), np.zeros(senders + 1, np.int64)
    for i in range(senders):
        for k in range(net.first_link[i], net.first_link[i + 1]):
            side[count] = k
            count += box.hi[k] > 0.0
        first[i + 1] = count
    for i in range(senders):
        side[count + i] = links + i
    link, side, ports = side[:count], side[: count + senders], net.ports
    tx, rx, sender, receiver = ports.tx[link], ports.rx[link], ports.sender[link], ports.receiver[link]
    on = Active(
        link=link,
        ports=Ports(ports.gain, tx, rx, sender, receiver, ports.self_gain),
        reverse_gain=net.reverse_gain,
        own_gain=net.own_gain[link],
        signal_gain=net.signal_gain[link],
        noise_w=net.noise_w[link],
        weight=net.weight[link],
        price=net.price[link],
        limit_w=net.limit_w[link],
        node_limit_w=net.node_limit_w,
        first_link=first,
        scratch=net.scratch,
    )
    return on, Box(box.lo[side], box.hi[side], box.limit[side], box.near_limit[side])


@kernel(allocates=False)
def _reconcile_totals(net: Active, box: Box, ranges: Ranges) -> bool:
    """Make links and totals agree, and bound the rest that each link's sender spends on its other links."""
    for i in range(len(net.first_link) - 1):
        begin, end, total = net.first_link[i], net.first_link[i + 1], len(net.link) + i
        least = most = 0.0
        for k in range(begin, end):
            ranges.rest_lo[k], ranges.rest_hi[k] = least, most
            least += box.lo[k]
            most += box.hi[k]
        box.lo[total] = max(box.lo[total], least * (1 - PAD))
        box.hi[total] = min(box.hi[total], most * (1 + PAD))
        if box.lo[total] > box.hi[total]:
            return False
        floor, ceiling = box.lo[total] * (1 - PAD), box.hi[total] * (1 + PAD)
        least = most = 0.0
        for k in range(end - 1, begin - 1, -1):
            rest_lo, rest_hi = ranges.rest_lo[k] + least, ranges.rest_hi[k] + most
            lo, hi = max(box.lo[k], floor - rest_hi), min(box.hi[k], ceiling - rest_lo)
            box.lo[k], box.hi[k] = lo, hi
            ranges.rest_lo[k], ranges.rest_hi[k] = max(rest_lo, floor - hi), min(rest_hi, ceiling - lo)
            least += lo
            most += hi
    return True


@kernel(allocates=False)
def bound_ranges(net: Active, box: Box, ranges: Ranges) -> bool:
    """Fill `ranges`. Returns False if the box is empty."""
    if not _reconcile_totals(net, box, ranges):
        return False
    links = len(net.link)
    for k in range(links):
        ranges.outside[k] = ranges.interference_hi[k] = net.noise_w[k]
    if one_port_a_sender(net):
        _interference_from_totals(net, box, ranges)
    else:
        interference_plus_noise(net, box.lo[:links], ranges.interference_lo)
        interference_plus_noise(net, box.hi[:links], ranges.interference_hi)
    for k in range(links):
        low, high = ranges.interference_lo[k], ranges.interference_hi[k]
        weak, strong = net.signal_gain[k] * box.lo[k], net.signal_gain[k] * box.hi[k]
        ranges.price_lo[k] = net.weight[k] * weak / (high + weak) / high
        ranges.price_hi[k] = net.weight[k] * strong / (low + strong) / low
    interference_cost(net, ranges.price_lo, ranges.cost_lo)
    interference_cost(net, ranges.price_hi, ranges.cost_hi)
    return True


@kernel(allocates=False)
def _interference_from_totals(net: Active, box: Box, ranges: Ranges) -> None:
    """Bound I by the senders' totals, which is tighter than by their links.

    `outside` and `interference_hi` come in as the noise. Senders are summed up to each link's own and then
    back down to it, so that nothing is subtracted.
    """
    links, gain, rx = len(net.link), net.ports.gain[0], net.ports.rx
    senders, receivers = gain.shape
    heard_lo, heard_hi = net.scratch[0], net.scratch[1]
    for downwards in range(2):
        heard_lo[:], heard_hi[:] = 0.0, 0.0
        for step in range(senders):
            i = senders - 1 - step if downwards else step
            for k in range(net.first_link[i], net.first_link[i + 1]):
                ranges.outside[k] += heard_lo[rx[k]]
                ranges.interference_hi[k] += heard_hi[rx[k]]
            least, most = box.lo[links + i], box.hi[links + i]
            for j in range(receivers if most > 0.0 else 0):
                heard_lo[j] += gain[i, j] * least
                heard_hi[j] += gain[i, j] * most
    for k in range(links):
        ranges.interference_lo[k] = ranges.outside[k] + net.own_gain[k] * ranges.rest_lo[k]
        ranges.interference_hi[k] += net.own_gain[k] * ranges.rest_hi[k]


@kernel(allocates=False)
def contract(net: Active, box: Box, ranges: Ranges) -> float:
    """Shrink a box, whose `ranges` are known, around the points that meet the KKT conditions.

    At a maximiser p = clip(weight / (cost + mu) - I / signal_gain, 0, limit), where mu >= 0 is the
    multiplier of the sender's limit. It also meets some limit, since raising all powers together raises
    every SINR. Returns the largest share cut from a side, or infinity if nothing is left.
    """
    links, cut = len(net.link), 0.0
    for i in range(len(net.first_link) - 1):
        mu_lo = mu_hi = 0.0
        if box.hi[links + i] >= box.limit[links + i]:
            ceiling = np.inf
            for k in range(net.first_link[i], net.first_link[i + 1]):
                weight, gain = net.weight[k], net.signal_gain[k]
                most = weight / (ranges.interference_lo[k] / gain + box.lo[k]) * (1 + PAD)
                least = weight / (ranges.interference_hi[k] / gain + box.hi[k]) * (1 - PAD)
                mu_hi = max(mu_hi, most - ranges.cost_lo[k])
                if box.lo[k] > 0.0:
                    ceiling = min(ceiling, most - ranges.cost_lo[k])
                if box.hi[k] < box.limit[k]:
                    mu_lo = max(mu_lo, least - ranges.cost_hi[k])
            mu_hi = min(mu_hi, ceiling)
            if mu_lo > mu_hi:
                return np.inf
            if mu_lo > 0.0:
                box.lo[links + i] = box.limit[links + i]
        for k in range(net.first_link[i], net.first_link[i + 1]):
            lo, hi, weight, gain = box.lo[k], box.hi[k], net.weight[k], net.signal_gain[k]
            least = weight * (1 - PAD) / (ranges.cost_hi[k] + mu_hi) - ranges.interference_hi[k] / gain
            most = weight * (1 + PAD) / (ranges.cost_lo[k] + mu_lo) - ranges.interference_lo[k] / gain
            least, most = max(lo, min(least, box.limit[k])), min(hi, max(most, 0.0))
            if least > most:
                return np.inf
            if hi > lo:
                cut = max(cut, 1.0 - (most - least) / (hi - lo))
            box.lo[k], box.hi[k] = least, most
    reachable = last = 0
    for side in range(len(box.lo)):
        if box.hi[side] >= box.limit[side]:
            reachable, last = reachable + 1, side
    if reachable == 1 and box.lo[last] < box.limit[last]:
        box.lo[last], cut = box.limit[last], 1.0
    return cut if reachable else np.inf
