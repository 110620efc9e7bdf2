"""From a policy's answer to transmissions: the checks on it, its rates, and which sends fail."""

from typing import Any

import numpy as np

from netsim.arrays import Floats, Ints
from netsim.compiling import kernel
from netsim.model.network import Network
from netsim.model.policy import Allocation
from netsim.model.problem import Problem
from netsim.model.slot import Transmissions
from netsim.parts.wasted_power import NEGLIGIBLE

TOLERANCE = 1e-6  # a relative excess up to this is clipped


class Refusal(Exception):
    """Why an answer cannot be used, and what to change. The caller adds the policy's name and the slot."""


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
    if fault := network.link_model.fault(network, link):
        raise Refusal(fault)
    sinr, rate = network.link_model.rates(network, link, on_w)
    if allocation.rate is not None:
        rate = _chosen_rates(network, _link_array("rate", allocation.rate, network), link, rate, stale)
    tx, rx, flow, weight = network.tx[link], network.rx[link], problem.flow[link], problem.weight[link]
    carried, outage = np.zeros(len(link)), np.zeros(len(link), np.bool_)
    totals = _totals(rx, weight, on_w, rate, sent_w, problem.power_price)
    return Transmissions(link, tx, rx, flow, weight, on_w, sinr, rate, carried, outage, *totals)


def mark_outages(sent: Transmissions, true: Network) -> None:
    """Put in the true SINRs, and mark each link whose rate the true channel cannot carry."""
    sinr, capacity = true.link_model.rates(true, sent.link, sent.power_w)
    sent.sinr[:] = sinr
    sent.outage[:] = sent.rate > capacity * (1 + TOLERANCE)


def mark_losses(sent: Transmissions, network: Network, rng: np.random.Generator) -> None:
    """Mark each send that its link's delivery ratio loses.

    Every link has a draw in every slot, whether it sends or not, so that all policies meet the same losses.
    """
    is_lost = rng.random(len(network.tx))[sent.link] >= network.delivery_ratio[sent.link]
    sent.outage[is_lost & (sent.rate > 0)] = True


def _chosen_rates(network: Network, rate: Floats, on: Ints, on_capacity: Floats, stale: bool) -> Floats:
    """The rates that a policy gave the links that are on, none of which may pass its capacity."""
    capacity = np.zeros(len(rate))
    capacity[on] = on_capacity
    if not stale and len(bad := np.flatnonzero(~((rate >= 0) & (rate <= capacity * (1 + TOLERANCE))))):
        raise Refusal(
            f"link {network.link_name(bad[0])} was given the rate {rate[bad[0]]:.7g}, and its capacity "
            f"is {capacity[bad[0]]:.7g}. Give rates from 0 to problem.rate(power_w), or none."
        )
    return np.asarray(np.minimum(rate, capacity)[on])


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
            f"link {network.link_name(bad[0])} was given the power {given:.7g} W, which is {cause}. "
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


@kernel(allocates=False)
def _totals(
    rx: Ints, weight: Floats, power_w: Floats, rate: Floats, sent_w: Floats, power_price: Floats
) -> tuple[float, float, int, int]:
    """The last four fields of `Transmissions`, from `objective` on."""
    earned, paid, total_w, rateless, to_faint_sender = 0.0, 0.0, 0.0, 0, 0
    for k in range(len(rate)):
        earned += weight[k] * rate[k]
        rateless += rate[k] == 0.0
        to_faint_sender += 0.0 < sent_w[rx[k]] <= NEGLIGIBLE * power_w[k]
    for node in range(len(sent_w)):
        paid, total_w = paid + power_price[node] * sent_w[node], total_w + sent_w[node]
    return earned - paid, total_w, rateless, to_faint_sender
