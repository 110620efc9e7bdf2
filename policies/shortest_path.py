"""Weight rules that know the shortest paths, where a link is as long as 1 / its capacity alone."""

from functools import lru_cache
from math import inf
from numbers import Real

import numpy as np

from netsim import InputError, Network, WeightRule
from netsim.toolkit import Floats, Ints, State

# For conflict graphs. Chosen on random ones of 100 nodes; values nearby move the delay by a few per cent.
_HOP, _STRETCH, _ROUNDS, _SLOPE, _BEND = 3, 30, 16, 0.5, 0.75


def shortest_path(queues: Floats, network: Network, *, bias: float = 2.0) -> Floats:
    """Differential backlog with a bias towards the shortest path, for low delay.

    Each backlog gains `bias` times a height, in packets, that rises with the node's distance to the flow's
    destination. Each weight is then scaled by min(1, queue / capacity), so that a nearly empty queue does
    not claim the channel. A shared link of a conflict graph weighs as much as all the flows that it carries.
    queues: (nodes, flows). Returns (links, flows).
    """
    if isinstance(bias, bool) or not isinstance(bias, Real) or not 0 <= bias < inf:
        raise InputError(f"Weight rule 'shortest-path': option bias is {bias!r}. Give a number, 0 or more.")
    nearer = _nearer(network if network.cliques is None else network.mean)
    capacity = np.where(network.capacity_alone > 0, network.capacity_alone, inf)  # no rate, so no weight
    held = queues[network.tx]
    filled = np.minimum(held / capacity[:, None], 1.0)
    weight: Floats = np.maximum(held - queues[network.rx] + bias * nearer, 0.0) * filled
    return _together(weight, filled) if network.link_sharing and network.cliques is not None else weight


def _together(weight: Floats, filled: Floats) -> Floats:
    """Each link's weights, raised until the largest is their sum: pro rata, if their queues overfill it.

    That needs the link to run at its capacity. Under SINR it may carry one flow alone, and queues would grow.
    """
    best = weight.max(axis=1, keepdims=True)
    fills = np.sum(filled, axis=1, keepdims=True, where=weight > 0)
    joint = weight.sum(axis=1, keepdims=True) / np.maximum(fills, 1.0)
    return np.asarray(weight * np.divide(joint, best, out=np.ones_like(best), where=joint > best))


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

    A hop holds its ends for a whole slot however fast it is, so each adds to the distance. The
    slope is steeper near the destination: serving first what is nearly home shortens queues.
    """
    rates = network.capacity_alone[network.usable & (network.capacity_alone > 0)]
    unit = rates.mean() if len(rates) else 1.0
    distance = paths(network, _crowded(network, _HOP / unit))[0]
    reached = distance[(distance > 0) & (distance < inf)]
    typical = np.median(reached) if len(reached) else 1.0
    slope = _SLOPE * unit**2  # at the typical distance
    return np.asarray(slope * typical * (distance / typical) ** _BEND / _BEND)


def _crowded(network: Network, hop: float) -> Floats:
    """The links' lengths: `hop` plus their airtime, which counts for more at nodes that many paths cross.

    Sources are not known, so every node sends to each destination. Each round routes them by the crowding
    of the rounds so far, which spreads them until only true bottlenecks stay crowded.
    """
    crossings, airtime = np.zeros(len(network.ids)), _airtime(network)
    length = hop + airtime
    for _ in range(_ROUNDS):
        next_hop = paths(network, length)[1]
        node, flow = np.nonzero(next_hop >= 0)
        while len(node):
            ahead = next_hop[node, flow]
            crossings += np.bincount(np.append(node, ahead), minlength=len(crossings))
            going = next_hop[ahead, flow] >= 0
            node, flow = ahead[going], flow[going]
        stretch = 1 + _STRETCH * (crossings / max(crossings.max(), 1)) ** 2
        length = hop + airtime * (stretch[network.tx] + stretch[network.rx]) / 2
    return length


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
