"""Weight rules that know the shortest paths. A link's length is the time it takes to deliver a packet."""

from math import inf
from numbers import Real
from weakref import WeakKeyDictionary

import numpy as np

from netsim import InputError, Network, WeightRule
from netsim.toolkit import Floats, Ints, State, kernel
from policies.paths import airtime, distances, quickest_paths, shortest_paths

# The bias on a conflict graph. These were chosen on random graphs of 100 nodes, where values nearby move the
# delay by a few per cent.
_HOP_LENGTH = 3  # added to each link's length, in airtimes of a link of the mean rate
_CONGESTION_COST = 30  # the airtime at the node that most paths cross counts this many times more
_CONGESTION_ROUNDS = 16  # of routing and counting the paths at each node
_SLOPE = 0.5  # of the height at the median distance, in squares of the mean rate
_EXPONENT = 0.75  # the height grows as this power of the distance

# A network is the same object for as long as its channel holds, so its bias is worked out once.
_HEIGHT_DROPS: WeakKeyDictionary[Network, tuple[float, Floats]] = WeakKeyDictionary()


def shortest_path(queues: Floats, network: Network, *, bias: float = 2.0) -> Floats:
    """Differential backlog with a bias towards the shortest path, for low delay.

    Each node has a height for each flow, in packets, that rises with its distance from the flow's nearest
    destination. A link's weight is the drop in backlog across it, plus `bias` times the drop in height. The
    weight is then scaled by min(1, queue / link rate), so that a nearly empty queue does not claim the
    channel. On a conflict graph with `link_sharing`, a link weighs as much as all the flows that it carries.

    Parameters
    ----------
    queues : ndarray of shape (nodes, flows)
        The backlogs, in packets.
    network : Network
        The network of this slot.
    bias : float, default 2.0
        The factor on the heights, 0 or more.

    Returns
    -------
    ndarray of shape (links, flows)
        The weights.
    """
    if isinstance(bias, bool) or not isinstance(bias, Real) or not 0 <= bias < inf:
        raise InputError(f"Weight rule 'shortest-path': option bias is {bias!r}. Give a number, 0 or more.")
    conflict_graph = not network.link_model.uses_sinr
    lift = _biased_height_drop(network.mean if conflict_graph else network, bias)
    capacity = np.where(network.capacity_alone > 0, network.capacity_alone, inf)  # no rate, so no weight
    if (queues := np.asarray(queues, dtype=np.float64)).shape != network.absorbs.shape:
        raise InputError(f"queues has shape {queues.shape}. Give (nodes, flows), {network.absorbs.shape}.")
    weight = _biased_weights(queues, network.tx, network.rx, lift, capacity)
    if network.link_sharing and conflict_graph:
        return _for_shared_links(weight, np.minimum(queues[network.tx] / capacity[:, None], 1.0))
    return weight


@kernel
def _biased_weights(queues: Floats, tx: Ints, rx: Ints, lift: Floats, capacity: Floats) -> Floats:
    """max(queues[tx] - queues[rx] + lift, 0) * min(queues[tx] / capacity, 1), with no temporary arrays."""
    weight = np.empty(lift.shape)
    for link in range(len(tx)):
        i, j = tx[link], rx[link]
        for flow in range(lift.shape[1]):  # a loop of its own, so that the three terms are not reordered
            weight[link, flow] = queues[i, flow] - queues[j, flow]
        for flow in range(lift.shape[1]):
            filled = min(queues[i, flow] / capacity[link], 1.0)
            weight[link, flow] = max(weight[link, flow] + lift[link, flow], 0.0) * filled
    return weight


class FixedRoute(WeightRule):
    """Differential backlog on each flow's shortest path alone: back-pressure schedules, and does not route.

    Each node sends a flow to one neighbour, in any band, on the way to the flow's nearest destination. Paths
    follow the mean gains, so they hold under fading, and change with a failure, a repair or a move.
    """

    _routed: Network | None = None

    def weigh(self, state: State) -> Floats:
        network, queues = state.mean_network, state.queues
        if network is not self._routed:
            first_link = quickest_paths(network).first_link
            next_node = np.where(first_link >= 0, network.rx[first_link], -1)
            self._routed, self._hops = network, np.nonzero(next_node[network.tx] == network.rx[:, None])
        link, flow = self._hops
        weight = np.zeros((len(network.tx), len(network.flows)))
        weight[link, flow] = np.maximum(queues[network.tx[link], flow] - queues[network.rx[link], flow], 0.0)
        return weight


def _for_shared_links(weight: Floats, filled: Floats) -> Floats:
    """Raise each link's weights until the largest is their sum, or its share if the queues overfill the link.

    That needs the link to run at its capacity. Under SINR it may carry one flow alone, and queues would grow.
    """
    best = weight.max(axis=1, keepdims=True)
    fills = np.sum(filled, axis=1, keepdims=True, where=weight > 0)
    joint = weight.sum(axis=1, keepdims=True) / np.maximum(fills, 1.0)
    return np.asarray(weight * np.divide(joint, best, out=np.ones_like(best), where=joint > best))


def _biased_height_drop(network: Network, bias: float) -> Floats:
    """(links, flows) `bias` times the sender's height less the receiver's.

    It is 0 where the sender has no path, and hugely negative where only the receiver has none.
    """
    known = _HEIGHT_DROPS.get(network)
    if known is None or known[0] != bias:
        height = (_height_under_sinr if network.link_model.uses_sinr else _height_under_conflicts)(network)
        with np.errstate(invalid="ignore"):
            drop = height[network.tx] - height[network.rx]
        drop = np.nan_to_num(drop, nan=0.0, posinf=0.0, neginf=-1e100)
        known = _HEIGHT_DROPS[network] = bias, np.ascontiguousarray(float(bias) * drop)
    return known[1]


def _height_under_sinr(network: Network) -> Floats:
    """A hop must be worth about what a link moves at once, and interference holds that near one unit."""
    unit = network.packets_per_nat if len(network.link_model.steps) else network.rate_scale
    return unit**2 * distances(network, airtime(network))


def _height_under_conflicts(network: Network) -> Floats:
    """A link moves up to its full rate at once, so the unit is the mean rate.

    A hop holds its ends for a whole slot however fast it is, so each adds to the distance. The
    slope is steeper near the destination: serving first what has nearly arrived shortens queues.
    """
    rates = network.capacity_alone[network.usable & (network.capacity_alone > 0)]
    unit = rates.mean() if len(rates) else 1.0
    distance = distances(network, _congested_lengths(network, _HOP_LENGTH / unit))
    reached = distance[(distance > 0) & (distance < inf)]
    median = np.median(reached) if len(reached) else 1.0
    slope = _SLOPE * unit**2
    return np.asarray(slope * median * (distance / median) ** _EXPONENT / _EXPONENT)


def _congested_lengths(network: Network, hop_length: float) -> Floats:
    """(links,) `hop_length` plus each link's airtime, which counts for more at nodes that many paths cross.

    Sources are not known, so every node sends to each destination. Each round routes them by the congestion
    of the rounds so far, which spreads them until only true bottlenecks stay congested.
    """
    crossings, slots = np.zeros(len(network.ids)), airtime(network)
    length = hop_length + slots
    for _ in range(_CONGESTION_ROUNDS):
        first_link = shortest_paths(network, length, network.absorbs).first_link
        node, flow = np.nonzero(first_link >= 0)
        while len(node):  # all the paths take one hop together
            ahead = network.rx[first_link[node, flow]]
            crossings += np.bincount(np.append(node, ahead), minlength=len(crossings))
            going_on = first_link[ahead, flow] >= 0
            node, flow = ahead[going_on], flow[going_on]
        cost = 1 + _CONGESTION_COST * (crossings / max(crossings.max(), 1)) ** 2
        length = hop_length + slots * (cost[network.tx] + cost[network.rx]) / 2
    return length
