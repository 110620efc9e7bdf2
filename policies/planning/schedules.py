"""A schedule: links that send together, with their powers and the rates that the engine would give them."""

from typing import NamedTuple

import numpy as np

from netsim import Network
from netsim.toolkit import Floats, Ints


class Schedule(NamedTuple):
    """Each array has an entry for each link that sends."""

    links: Ints  # in rising order
    power_w: Floats
    rate: Floats  # packets a slot that arrive on average: delivery ratio times capacity

    def value(self, weight: Floats) -> float:
        """The weighted sum rate, given a weight for every link of the network."""
        return float(self.rate @ weight[self.links])


def schedule_of(network: Network, links: Ints, power_w: Floats) -> Schedule:
    """The schedule in which these links send these powers, which must be within their limits.

    A link is switched off if it gets no rate, or if `one_band_per_link` holds and its pair has a
    faster one. So the engine accepts the schedule, whichever search proposed it.
    """
    capacity = network.link_model.rates(network, links, power_w).rate
    kept = capacity > 0
    if network.one_band_per_link:
        by_rate = np.argsort(-capacity, kind="stable")
        fastest = by_rate[np.unique(network.pair[links[by_rate]], return_index=True)[1]]
        kept &= np.isin(np.arange(len(links)), fastest)
    if not kept.all():
        return schedule_of(network, links[kept], power_w[kept])
    return Schedule(links, power_w, network.delivery_ratio[links] * capacity)


def schedule_from_powers(network: Network, power_w: Floats) -> Schedule:
    """The same, from a power for every link of the network."""
    links = np.flatnonzero(power_w)
    return schedule_of(network, links, power_w[links])


def schedule_without_conflicts(network: Network, links: Ints) -> Schedule:
    """The schedule of some links of a conflict graph, of which no two conflict."""
    rate = network.delivery_ratio[links] * network.capacity_alone[links]
    return Schedule(links, network.max_power_w[links], rate)


def single_link_schedule(network: Network, link: int) -> Schedule:
    """One link by itself at its highest rate. Under steps or a cap, it sends no more than it needs."""
    links = np.array([link])
    power_w, capacity = network.max_power_w[links], network.capacity_alone[links]
    if network.link_model.uses_sinr:
        sinr = network.link_model.least_sinr(network, capacity)
        needed_w = sinr * network.noise_w[network.rx[link]] / network.direct_gain[link]
        power_w = np.where(needed_w < power_w * (1 - 1e-9), needed_w, power_w)
    return Schedule(links, power_w, network.delivery_ratio[links] * capacity)
