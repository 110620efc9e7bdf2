"""The link model: which rates a policy's powers give, by Shannon's formula, steps or a conflict graph."""

from typing import Any

import numpy as np

from netsim.arrays import Floats, Ints
from netsim.compiling import kernel
from netsim.model.network import Network
from netsim.model.policy import Allocation
from netsim.model.problem import Problem
from netsim.model.radio import link_sinr
from netsim.model.slot import Transmissions

TOLERANCE = 1e-6  # a relative excess up to this is clipped
NEGLIGIBLE = 1e-6  # a receiver's own power, as a share of the power sent to it


class Refusal(Exception):
    """The cause and the mend; the caller adds who and when."""


def transmit(problem: Problem, allocation: Allocation, *, stale: bool = False) -> Transmissions:
    """Check an allocation and work out its rates. Rates that are `stale` are cut to capacity, not refused."""
    if not isinstance(allocation, Allocation):
        raise Refusal(f"allocate returned {type(allocation).__name__}. Return netsim.Allocation(power_w).")
    network = problem.network
    power_w = _link_array("power_w", allocation.power_w, network)
    sent_w = np.zeros(len(network.ids))
    link, on_w, valid = _switched_on(
        power_w, problem.weight, network.tx, network.max_power_w, network.max_node_power_w, sent_w
    )
    if not valid:
        raise Refusal(_power_fault(power_w, network))
    if network.cliques is not None:
        _refuse_conflicts(network, link)
    tx, rx, weight = network.tx[link], network.rx[link], problem.weight[link]
    sinr, on_rate, deafened = _rates(network, link, tx, rx, on_w, sent_w)
    if allocation.rate is not None:
        rate = _link_array("rate", allocation.rate, network)
        capacity = np.zeros(len(rate))
        capacity[link] = on_rate
        if not stale and len(bad := np.flatnonzero(~((rate >= 0) & (rate <= capacity * (1 + TOLERANCE))))):
            raise Refusal(
                f"link {link_name(network, bad[0])} was given the rate {rate[bad[0]]:.7g}, and its capacity "
                f"is {capacity[bad[0]]:.7g}. Give rates from 0 to problem.rate(power_w), or none."
            )
        on_rate = np.minimum(rate, capacity)[link]
    objective, total_w = _totals(weight, on_rate, sent_w, problem.power_price)
    flow, carried, outage = problem.flow[link], np.zeros(len(link)), np.zeros(len(link), dtype=np.bool_)
    return Transmissions(
        link, tx, rx, flow, weight, on_w, sinr, on_rate, carried, outage, objective, total_w, deafened
    )


def mark_outages(sent: Transmissions, true: Network) -> None:
    """Put in the true SINRs, and mark each link whose rate the true channel cannot carry."""
    sinr, capacity, _ = _rates(true, sent.link, sent.tx, sent.rx, sent.power_w, np.zeros(len(true.ids)))
    sent.sinr[:] = sinr
    sent.outage[:] = sent.rate > capacity * (1 + TOLERANCE)


def link_name(network: Network, link: int) -> str:
    return f"{network.ids[network.tx[link]]} -> {network.ids[network.rx[link]]}"


def _rates(
    network: Network, link: Ints, tx: Ints, rx: Ints, power_w: Floats, sent_w: Floats
) -> tuple[Floats, Floats, int]:
    """The fields `sinr`, `rate` and `deafened` of `Transmissions`."""
    if network.cliques is not None:
        return np.full(len(link), np.nan), network.capacity_alone[link], -1
    sinr, rate, deafened = _shannon(
        tx, rx, power_w, sent_w, network.gain, network.noise_w,
        network.spreading_gain, network.sinr_gap, network.packets_per_nat,
    )  # fmt: skip
    return sinr, rate if network.rate_table is None else network.capacity(sinr), deafened


def _refuse_conflicts(network: Network, on: Ints) -> None:
    assert network.cliques is not None
    sending = np.zeros(len(network.tx))
    sending[on] = 1.0
    if (load := network.cliques @ sending).max() > 1:
        first, second = np.intersect1d(network.cliques[[int(load.argmax())]].indices, on)[:2]
        raise Refusal(
            f"links {link_name(network, first)} and {link_name(network, second)} conflict, and both were "
            "given power. Switch one off; problem.conflicts holds the pairs."
        )


def _link_array(name: str, given: Any, network: Network) -> Floats:
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.empty(0, dtype=object)
    if array.dtype.kind not in "fiub":
        raise Refusal(f"{name} does not hold real numbers. Give an array of floats, one a link.")
    if array.shape != network.tx.shape:
        raise Refusal(f"{name} has shape {array.shape}. Give one value a link, shape {network.tx.shape}.")
    return array.astype(np.float64)


def _power_fault(power_w: Floats, network: Network) -> str:
    if len(bad := np.flatnonzero(~((power_w >= 0) & (power_w <= network.max_power_w * (1 + TOLERANCE))))):
        given, limit_w = power_w[bad[0]], network.max_power_w[bad[0]]
        cause = "not finite" if not np.isfinite(given) else "negative" if given < 0 else "over its limit"
        return (
            f"link {link_name(network, bad[0])} was given the power {given:.7g} W, which is {cause}. "
            f"Keep it from 0 to problem.max_power_w, here {limit_w:g} W."
        )
    total_w = np.bincount(network.tx, power_w, len(network.ids))
    node = int((total_w / network.max_node_power_w).argmax())
    return (
        f"node {network.ids[node]} was given a total power of {total_w[node]:.7g} W, over its limit of "
        f"{network.max_node_power_w[node]:g} W. Scale down that node's link powers."
    )


@kernel
def _switched_on(
    power_w: Floats, weight: Floats, tx: Ints, max_power_w: Floats, max_node_power_w: Floats, sent_w: Floats
) -> tuple[Ints, Floats, bool]:
    """The links that have weight and power, their powers, and whether the limits held. Fills `sent_w`."""
    asked_w = np.zeros(len(sent_w))
    on, count, valid = np.empty(len(tx), dtype=np.int64), 0, True
    for link in range(len(tx)):
        if power_w[link] != 0.0:
            valid = valid and 0.0 < power_w[link] <= max_power_w[link] * (1 + TOLERANCE)
            asked_w[tx[link]] += power_w[link]
            if weight[link] > 0.0:
                sent_w[tx[link]] += min(power_w[link], max_power_w[link])
                on[count], count = link, count + 1
    for node in range(len(asked_w)):
        valid = valid and asked_w[node] <= max_node_power_w[node] * (1 + TOLERANCE)

    links, on_w = np.empty(count, dtype=np.int64), np.empty(count)
    for k in range(count):
        link = on[k]
        fit = min(1.0, max_node_power_w[tx[link]] / sent_w[tx[link]])
        links[k], on_w[k] = link, min(power_w[link], max_power_w[link]) * fit
    for node in range(len(sent_w)):
        sent_w[node] = min(sent_w[node], max_node_power_w[node])
    return links, on_w, valid


@kernel
def _shannon(
    tx: Ints, rx: Ints, power_w: Floats, sent_w: Floats, gain: Floats, noise_w: Floats,
    spreading_gain: float, sinr_gap: float, packets_per_nat: float,
) -> tuple[Floats, Floats, int]:  # fmt: skip
    """rate = packets_per_nat * ln(1 + SINR / sinr_gap), the paper's (1) and (2)."""
    sinr, deafened = link_sinr(gain, tx, rx, power_w, noise_w, spreading_gain), -1
    rate = np.empty(len(sinr))
    for k in range(len(sinr)):
        rate[k] = packets_per_nat * np.log1p(sinr[k] / sinr_gap)
        i, j = tx[k], rx[k]
        if 0.0 < sent_w[j] <= NEGLIGIBLE * power_w[k]:
            disturbance_w = gain[i, j] * power_w[k] / sinr[k]
            if gain[j, j] * sent_w[j] / spreading_gain > disturbance_w / 2:
                deafened = k
    return sinr, rate, deafened


@kernel
def _totals(weight: Floats, rate: Floats, sent_w: Floats, power_price: Floats) -> tuple[float, float]:
    """The objective, and all the power."""
    earned, paid, total_w = 0.0, 0.0, 0.0
    for k in range(len(rate)):
        earned += weight[k] * rate[k]
    for node in range(len(sent_w)):
        paid, total_w = paid + power_price[node] * sent_w[node], total_w + sent_w[node]
    return earned - paid, total_w
