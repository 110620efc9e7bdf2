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
from policies.planning.pricing import global_search

_CUTS = 8  # of sources, and as many of destinations; only the tightest can give the lowest bound
_GAP = 1e-5  # of a cut's fastest link, at which its search may end
_BOXES_TIMES_LINKS = 200_000  # the work of one cut's search, which keeps it to a fraction of a second


class _Cut(NamedTuple):
    """Links that a share of the total rate must cross."""

    links: Ints
    share: float


def cut_bound(network: Network, demand: Demand, deadline: float) -> float:
    """The lowest bound on the total rate from the tightest few cuts. One is tried even past the deadline.

    A cut carries at most the highest sum rate of its links, with all other links silent.
    """
    bound = math.inf
    for links, share in _tightest_cuts(network, demand):
        cut, weight = network.restricted(links), np.ones(len(links))
        if global_search(cut, weight, deadline).value(weight) / share < bound:  # or else no proof can help
            gap, boxes = _GAP * expected_rates(cut).max(), max(1, _BOXES_TIMES_LINKS // len(links))
            bound = min(bound, bound_slot(cut, weight, gap, deadline, boxes=boxes).upper_bound / share)
        if time.monotonic() >= deadline:
            break
    return bound


def _tightest_cuts(network: Network, demand: Demand) -> list[_Cut]:
    """Of the cuts around a source or a commodity's destinations, those with the slowest best links."""
    rate, leaving = expected_rates(network), demand.supply.sum(axis=1)

    def out_of(node: int) -> _Cut:
        return _Cut(np.flatnonzero((network.tx == node) & (rate > 0)), float(leaving[node]))

    def into(nodes: Bools) -> _Cut:
        """Only traffic that starts outside these nodes, and can end nowhere else, must enter them."""
        links = np.flatnonzero(~nodes[network.tx] & nodes[network.rx] & (rate > 0))
        ends_inside = ~demand.absorbs[~nodes].any(axis=0)
        return _Cut(links, float(demand.supply[np.ix_(~nodes, ends_inside)].sum()))

    def rate_by_best_link(cut: _Cut) -> float:
        return float(rate[cut.links].max() / cut.share)

    of_sources = sorted(map(out_of, np.flatnonzero(leaving).tolist()), key=rate_by_best_link)[:_CUTS]
    of_destinations = sorted(map(into, demand.absorbs.T), key=rate_by_best_link)[:_CUTS]
    return sorted(of_sources + of_destinations, key=rate_by_best_link)
