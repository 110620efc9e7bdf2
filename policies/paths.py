"""Shortest paths to the nearest destination, which the weight rules and the planner share."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from netsim import Network
from netsim.toolkit import Bools, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NO_RATE = 1e-100  # of `rate_scale`. A slower link counts as absent, so that no length overflows.


class Paths(NamedTuple):
    """Each node's shortest path for each flow. Both arrays are (nodes, flows)."""

    distance: Floats  # to the flow's nearest destination; infinite where there is no path
    first_link: Ints  # -1 at a destination, and where there is no path

    def links_from(self, network: Network, node: int, flow: int) -> list[int]:
        """The links of one path, in order."""
        links = []
        while (link := int(self.first_link[node, flow])) >= 0:
            links.append(link)
            node = int(network.rx[link])
        return links


def expected_rates(network: Network) -> Floats:
    """(links,) Delivery ratio times rate, for each link alone at full power. 0 if the link does not work."""
    rate = network.delivery_ratio * network.capacity_alone
    return np.where(network.usable & (rate > _NO_RATE * network.rate_scale), rate, 0.0)


def airtime(network: Network) -> Floats:
    """(links,) The slots that each link needs, alone, to deliver a packet. Infinite if it does not work."""
    with np.errstate(divide="ignore"):
        return 1 / expected_rates(network)


def quickest_paths(network: Network, absorbs: Bools | None = None) -> Paths:
    """The paths of least `airtime`, to the destinations in `absorbs` or else to the network's own."""
    return shortest_paths(network, airtime(network), network.absorbs if absorbs is None else absorbs)


def shortest_paths(network: Network, length: Floats, absorbs: Bools) -> Paths:
    """Dijkstra's paths.

    length: (links,), each above 0. A link of infinite length is never used.
    absorbs: (nodes, flows), true at the destinations of each flow.
    """
    from scipy.sparse.csgraph import dijkstra

    nodes, links = len(network.ids), _shortest_of_each_pair(network, length)
    destinations = np.flatnonzero(absorbs.any(axis=1))
    distance, next_node = dijkstra(
        _reversed_graph(network, links, length), indices=destinations, return_predecessors=True
    )
    nearest, everyone = _nearest(distance, absorbs[destinations]), np.arange(nodes)[:, None]
    distance, next_node = distance[nearest, everyone], next_node[nearest, everyone]

    ends = network.tx[links] * nodes + network.rx[links]
    by_ends, (node, flow) = np.argsort(ends), np.nonzero(next_node >= 0)
    first_link = np.full(distance.shape, -1)
    place = np.searchsorted(ends, node * nodes + next_node[node, flow], sorter=by_ends)
    first_link[node, flow] = links[by_ends[place]]
    return Paths(distance, first_link)


def distances(network: Network, length: Floats) -> Floats:
    """(nodes, flows) The distances of `shortest_paths` for the network's own flows, which is quicker."""
    from scipy.sparse.csgraph import dijkstra

    graph = _reversed_graph(network, _shortest_of_each_pair(network, length), length)
    destinations = np.flatnonzero(network.absorbs.any(axis=1))
    distance: Floats = dijkstra(graph, indices=destinations)
    return distance[_nearest(distance, network.absorbs[destinations]), np.arange(len(network.ids))[:, None]]


def _shortest_of_each_pair(network: Network, length: Floats) -> Ints:
    """The links of finite length, and of parallel ones only the shortest: SciPy would add their lengths."""
    links = np.flatnonzero(length < np.inf)
    if network.bands == 1:
        return links
    links = links[np.argsort(length[links], kind="stable")]
    return links[np.unique(network.pair[links], return_index=True)[1]]


def _reversed_graph(network: Network, links: Ints, length: Floats) -> "csr_array":
    """With every link turned round, one search from a destination finds all the paths to it."""
    from scipy.sparse import csr_array

    nodes = len(network.ids)
    return csr_array((length[links], (network.rx[links], network.tx[links])), shape=(nodes, nodes))


def _nearest(distance: Floats, absorbs: Bools) -> Ints:
    """(nodes, flows) The row of each node's nearest destination for each flow. The first wins a tie.

    distance: (destinations, nodes). absorbs: (destinations, flows).
    """
    nearest = np.tile(absorbs.argmax(axis=0), (distance.shape[1], 1))
    for flow in np.flatnonzero(absorbs.sum(axis=0) > 1):
        rows = np.flatnonzero(absorbs[:, flow])
        nearest[:, flow] = rows[distance[rows].argmin(axis=0)]
    return nearest
