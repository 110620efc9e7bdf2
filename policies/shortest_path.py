"""Weight rules that know the shortest paths, where a link is as long as 1 / its capacity alone."""

from functools import lru_cache
from math import inf
from numbers import Real

import numpy as np

from netsim import InputError, Network, WeightRule
from netsim.toolkit import Floats, Ints, State

# For conflict graphs. Chosen on random ones of 100 nodes; values nearby move the delay by a few per cent.
_STRETCH, _ROUNDS, _BEND = 10, 16, 0.75


def shortest_path(queues: Floats, network: Network, *, bias: float = 2.0) -> Floats:
    """Differential backlog with a bias towards the shortest path, for low delay.

    Each backlog gains `bias` times a height, in packets, that rises with the node's distance to the flow's
    destination. Each weight is then scaled by min(1, queue / capacity), so that a nearly empty queue does
    not claim the channel. queues: (nodes, flows). Returns (links, flows).
    """
    if isinstance(bias, bool) or not isinstance(bias, Real) or not 0 <= bias < inf:
        raise InputError(f"Weight rule 'shortest-path': option bias is {bias!r}. Give a number, 0 or more.")
    nearer = _nearer(network if network.cliques is None else network.mean)
    capacity = np.where(network.capacity_alone > 0, network.capacity_alone, inf)  # no rate, so no weight
    held = queues[network.tx]
    weight = np.maximum(held - queues[network.rx] + bias * nearer, 0.0)
    return np.asarray(weight * np.minimum(held / capacity[:, None], 1.0))


class FixedRoute(WeightRule):
    """Differential backlog on each flow's shortest path alone: back-pressure schedules, and does not route.

    Paths follow the mean gains, so they hold under fading, and change with a failure, a repair or a move.
    """

    _routed: Network | None = None

    def weigh(self, state: State) -> Floats:
        network, queues = state.mean_network, state.queues
        if network is not self._routed:
            next_hop = paths(network)[1]
            self._routed, self._hops = network, np.nonzero(next_hop[network.tx] == network.rx[:, None])
        link, flow = self._hops
        weight = np.zeros((len(network.tx), len(network.flows)))
        weight[link, flow] = np.maximum(queues[network.tx[link], flow] - queues[network.rx[link], flow], 0.0)
        return weight


@lru_cache(maxsize=1)  # a network is the same object for as long as its channel holds
def _nearer(network: Network) -> Floats:
    """(links, flows) By how many packets of height each link brings each flow nearer: 0 with no path left."""
    height = _height_under_sinr(network) if network.cliques is None else _height_under_conflicts(network)
    with np.errstate(invalid="ignore"):
        nearer = height[network.tx] - height[network.rx]
    return np.nan_to_num(nearer, nan=0.0, posinf=0.0, neginf=-1e100)


def _height_under_sinr(network: Network) -> Floats:
    """A hop must be worth about what a link moves at once, and interference holds that near one unit."""
    unit = network.rate_scale if network.rate_table is None else network.packets_per_nat
    return unit**2 * paths(network)[0]


def _height_under_conflicts(network: Network) -> Floats:
    """A link moves up to its full rate at once, so the unit is the mean rate.

    A hop holds its ends for a whole slot however fast it is, so each adds 1 / unit to the distance. The
    slope is steeper near the destination: serving first what is nearly home shortens queues.
    """
    rates = network.capacity_alone[network.usable & (network.capacity_alone > 0)]
    unit = rates.mean() if len(rates) else 1.0
    distance = paths(network, _crowded(network, 1 / unit + _airtime(network)))[0]
    reached = distance[(distance > 0) & (distance < inf)]
    typical = np.median(reached) if len(reached) else 1.0
    return np.asarray(unit**2 * typical * (distance / typical) ** _BEND / _BEND)  # of slope unit² at typical


def _crowded(network: Network, length: Floats) -> Floats:
    """The links' lengths, stretched at the nodes that many paths cross, since packets wait there.

    Sources are not known, so every node sends to each destination. Each round routes them by the crowding
    of the rounds so far, which spreads them until only true bottlenecks stay crowded.
    """
    crossings, stretched = np.zeros(len(network.ids)), length
    for _ in range(_ROUNDS):
        next_hop = paths(network, stretched)[1]
        node, flow = np.nonzero(next_hop >= 0)
        while len(node):
            ahead = next_hop[node, flow]
            crossings += np.bincount(np.append(node, ahead), minlength=len(crossings))
            going = next_hop[ahead, flow] >= 0
            node, flow = ahead[going], flow[going]
        stretch = 1 + _STRETCH * (crossings / max(crossings.max(), 1)) ** 2
        stretched = length * (stretch[network.tx] + stretch[network.rx]) / 2
    return stretched


def _airtime(network: Network) -> Floats:
    return 1 / np.maximum(network.capacity_alone, 1e-100)


def paths(network: Network, length: Floats | None = None) -> tuple[Floats, Ints]:
    """(nodes, flows) twice: the distance to the destination, and the next node, negative if there is none."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    on, nodes = network.usable & (network.capacity_alone > 0), len(network.ids)
    length = _airtime(network) if length is None else length
    backwards = csr_array((length[on], (network.rx[on], network.tx[on])), shape=(nodes, nodes))
    sinks, sink = np.unique(network.destination, return_inverse=True)
    distance, next_hop = dijkstra(backwards, indices=sinks, return_predecessors=True)
    return distance[sink].T, next_hop[sink].T.astype(np.int64)
