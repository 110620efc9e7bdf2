"""Bounds from cuts: what a source offers must leave it, and what is delivered must enter a destination."""

import math
import time
from typing import NamedTuple

import numpy as np

from analysis.bounds.duality import bound_slot
from netsim.arrays import Bools, Ints
from netsim.model.network import Network
from policies.paths import expected_rates
from policies.planning.demand import Demand

_CUTS = 8  # of sources, and as many of destinations; only the tightest can give the lowest bound
_GAP = 1e-5  # of a cut's fastest link, at which its search may end
_BOXES_TIMES_LINKS = 200_000  # the work of one cut's search, which keeps it to a fraction of a second


class _Cut(NamedTuple):
    links: Ints
    share: float  # of the total rate, which must cross those links
    fastest: float  # what the best of them delivers alone in a slot

    @property
    def least_bound(self) -> float:
        """The cut's bound cannot be lower than this."""
        return self.fastest / self.share


def cut_bound(network: Network, demand: Demand, deadline: float) -> float:
    """The lowest bound on the total rate from the tightest few cuts. One is tried even past the deadline.

    A cut carries at most the highest sum rate of its links, with all other links silent.
    """
    rate, leaving = expected_rates(network), demand.supply.sum(axis=1)

    def cut(crosses: Bools, share: float) -> _Cut:
        links = np.flatnonzero(crosses & (rate > 0))
        return _Cut(links, float(share), float(rate[links].max()))

    def cut_into(nodes: Bools) -> _Cut:
        ends_inside = ~demand.absorbs[~nodes].any(axis=0)
        return cut(~nodes[network.tx] & nodes[network.rx], demand.supply[:, ends_inside].sum())

    def tightest(cuts: list[_Cut], count: int) -> list[_Cut]:
        return sorted(cuts, key=lambda one: one.least_bound)[:count]

    of_sources = [cut(network.tx == node, leaving[node]) for node in np.flatnonzero(leaving)]
    of_destinations = [cut_into(nodes) for nodes in demand.absorbs.T]
    bound = math.inf
    for one in tightest(tightest(of_sources, _CUTS) + tightest(of_destinations, _CUTS), 2 * _CUTS):
        if one.least_bound >= bound:
            break
        weight, boxes = np.ones(len(one.links)), max(1, _BOXES_TIMES_LINKS // len(one.links))
        found = bound_slot(network.restricted(one.links), weight, _GAP * one.fastest, deadline, boxes=boxes)
        bound = min(bound, found.upper_bound / one.share)
        if time.monotonic() >= deadline:
            break
    return bound
