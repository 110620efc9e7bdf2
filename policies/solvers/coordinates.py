"""Coordinate ascent on the objective (9): each link in turn takes its best band and power."""

from typing import NamedTuple

import numpy as np

from netsim import Network
from netsim.toolkit import Floats, Ints, kernel
from policies.solvers.active import Active, cross_gain, interference_plus_noise
from policies.solvers.line_search import Line, Victims, best_power

NO_GROUP = -1


class Constraints(NamedTuple):
    """`one_band_per_link` and `max_sinr_db`, for packed links.

    At most one link of a group may be on. Under `one_band_per_link` a group holds the links of one ordered
    pair of nodes, and otherwise each link is a group by itself.
    """

    group: Ints  # (links,) numbered from 0
    member: Ints  # (links,) the links, sorted by group
    first_member: Ints  # (groups + 1,) group g is member[first_member[g] : first_member[g + 1]]
    max_sinr: float  # divided by the SINR gap; infinite if there is no cap


def unconstrained(links: Active) -> Constraints:
    """Each link in a group by itself, and no cap."""
    each = np.arange(len(links.link))
    return Constraints(each, each, np.arange(len(each) + 1), np.inf)


def constraints_of(network: Network, links: Active) -> Constraints:
    """The network's constraints on these of its links."""
    max_sinr = network.max_sinr / network.sinr_gap
    if not network.one_band_per_link:
        return unconstrained(links)._replace(max_sinr=max_sinr)
    _, group, sizes = np.unique(network.pair[links.link], return_inverse=True, return_counts=True)
    return Constraints(group, np.argsort(group, kind="stable"), np.append(0, sizes.cumsum()), max_sinr)


@kernel
def sweep(links: Active, constraints: Constraints, power_w: Floats, skipped_group: int) -> float:
    """Give each group in turn its best link and power, in place. Returns the largest relative change.

    The powers must keep to the groups and the limits, and go on doing so. `skipped_group` stays as it is,
    and may be `NO_GROUP`. Only the links that are on feel a change, so a line search costs O(those).
    """
    count, ports, max_sinr = len(power_w), links.ports, constraints.max_sinr
    victims = Victims(np.empty(count), np.empty(count), np.empty(count), np.empty(count), np.empty(count))
    interference_plus_noise_w, on = np.empty(count), np.nonzero(power_w)[0]
    stale, largest_change = True, 0.0
    for group in range(len(constraints.first_member) - 1):
        if group == skipped_group:
            continue
        members = constraints.member[constraints.first_member[group] : constraints.first_member[group + 1]]
        old_link, old_w = members[0], 0.0
        for k in members:
            if power_w[k] > 0.0:
                old_link, old_w, power_w[k] = k, power_w[k], 0.0
        if stale or old_w > 0.0:
            interference_plus_noise(links, power_w, interference_plus_noise_w)
            on = np.nonzero(power_w)[0]
        sender = ports.sender[old_link]
        budget_w = links.node_limit_w[sender]
        if budget_w < np.inf:
            budget_w -= power_w[links.first_link[sender] : links.first_link[sender + 1]].sum()

        best, best_link, best_w = 0.0, old_link, 0.0
        for k in members:
            sinr_a_watt = links.signal_gain[k] / interference_plus_noise_w[k]
            limit_w = min(links.limit_w[k], budget_w, max_sinr / sinr_a_watt)
            if not links.weight[k] * np.log1p(sinr_a_watt * limit_w) > best:
                continue
            heard = _list_victims(links, k, on, power_w, interference_plus_noise_w, max_sinr, victims)
            line = Line(links.weight[k], sinr_a_watt, links.price[k], victims, heard)
            found_w, value = best_power(line, limit_w, min(old_w, limit_w) if k == old_link else 0.0)
            if value > best:
                best, best_link, best_w = value, k, found_w
        power_w[best_link], stale = best_w, best_w > 0.0
        if best_link != old_link or best_w != old_w:
            change = abs(best_w - old_w) / max(best_w, old_w) if best_link == old_link else 1.0
            largest_change = max(largest_change, change)
    return largest_change


@kernel(allocates=False)
def _list_victims(
    links: Active, link: int, on: Ints, power_w: Floats, interference_plus_noise_w: Floats,
    max_sinr: float, victims: Victims,
) -> int:  # fmt: skip
    """Fill `victims` with those of the links `on` that hear this link, and return their count."""
    count = 0
    for victim in on:
        gain = cross_gain(links.ports, link, victim)
        if gain > 0.0:
            signal_w, now_w = links.signal_gain[victim] * power_w[victim], interference_plus_noise_w[victim]
            slack_w = max(signal_w / max_sinr - now_w, 0.0)
            victims.weight[count], victims.signal_w[count] = links.weight[victim], signal_w
            victims.interference_plus_noise_w[count], victims.slack_w[count] = now_w + slack_w, slack_w
            victims.gain[count] = gain
            count += 1
    return count
