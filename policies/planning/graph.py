"""The network as the planner sees it: its pairs of nodes, the links worth trying, and rates with no unit."""

import dataclasses
from typing import NamedTuple

import numpy as np

from netsim import Network
from netsim.toolkit import Floats, Ints
from policies.paths import expected_rates, quickest_paths
from policies.planning import tuning
from policies.planning.demand import Demand


class Pairs(NamedTuple):
    """The ordered pairs of nodes that have links, as `network.pair` numbers them. Each array is (pairs,)."""

    tx: Ints
    rx: Ints
    fastest_link: Ints
    rate: Floats  # what that link delivers alone in a slot; 0 if none of the pair's links works

    @classmethod
    def of(cls, network: Network) -> "Pairs":
        rate = expected_rates(network)
        by_rate = np.argsort(-rate, kind="stable")
        fastest = by_rate[np.unique(network.pair[by_rate], return_index=True)[1]]
        return cls(network.tx[fastest], network.rx[fastest], fastest, rate[fastest])


def quickest_arcs(network: Network, demand: Demand) -> list[tuple[int, int]]:
    """Each (pair, commodity) on the quickest paths from the sources."""
    paths = quickest_paths(network, demand.absorbs)
    return [
        (int(network.pair[link]), commodity)
        for node, commodity in demand.sources
        for link in paths.links_from(network, node, commodity)
    ]


def candidate_links(network: Network, demand: Demand) -> Ints:
    """The links that a plan may use, in rising order. In a small network they are all that work.

    A large one keeps each node's fastest pairs in both directions, the quickest paths, and every pair that
    leaves one of the busiest sources or enters one of their destinations.
    """
    works, nodes = expected_rates(network) > 0, len(network.ids)
    if works.sum() <= tuning.CANDIDATE_LINKS:
        return np.flatnonzero(works)
    neighbours = min(max(tuning.CANDIDATE_LINKS // (nodes * network.bands), tuning.MIN_NEIGHBOURS), nodes)
    pairs, rate, kept = Pairs.of(network), np.zeros((nodes, nodes)), np.zeros((nodes, nodes), dtype=np.bool_)
    rate[pairs.tx, pairs.rx] = pairs.rate
    for node, row in enumerate(rate):
        kept[node, np.argpartition(row, -neighbours)[-neighbours:]] = True
    kept |= kept.T

    source, commodity = np.nonzero(demand.supply)
    by_supply = np.argsort(-demand.supply[source, commodity], kind="stable")
    busiest = by_supply[: neighbours // tuning.NEIGHBOURS_A_BUSY_SOURCE]
    kept[source[busiest]] = True
    kept[:, demand.absorbs[:, commodity[busiest]].any(axis=1)] = True

    needed = [pair for pair, _ in quickest_arcs(network, demand)]
    kept[pairs.tx[needed], pairs.rx[needed]] = True
    return np.flatnonzero(works & kept[network.tx, network.rx])


def without_unit(network: Network) -> Network:
    """The network at a `rate_scale` of 1. Rates are rounded to 32 bits, so that every unit gives one plan."""

    def converted(rates: Floats) -> Floats:
        fraction, exponent = np.frexp(rates / network.rate_scale)
        return np.asarray(np.ldexp(np.round(fraction * 2**32), exponent - 32))

    return dataclasses.replace(
        network,
        rate_scale=1.0,
        packets_per_nat=float(converted(np.array(network.packets_per_nat))),
        link_model=network.link_model.with_rates(converted),
    )
