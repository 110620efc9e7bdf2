"""What the network alone says of the flows: how far each source is, and which flows compete.

Where the network cannot be built again, each function gives an answer that is safe for a verdict.
"""

import numpy as np

from analysis.metrics.sources import Sources
from netsim.arrays import Bools, Floats, Ints
from netsim.config.build import DEFAULT_LINK_POWER_W, moves
from netsim.model.network import Network
from policies.paths import airtime, distances

_HEARD = 0.01  # a sender disturbs a receiver if it can raise its noise by this share


def fixed_network(sources: Sources) -> Network | None:
    """The run's network, unless fading or movement changes its gains, or it cannot be built again."""
    if sources.setup is None or sources.trace.scenario.channel or moves(sources.trace.scenario):
        return None
    return sources.setup.network


def path_slots(sources: Sources) -> Floats:
    """(sources,) The slots that a packet takes on its quickest path, with each link on the air alone."""
    if sources.setup is None:
        return np.ones(len(sources.node))
    network = sources.setup.network
    slots = distances(network, airtime(network))[sources.node, sources.flow]
    # A source that moves or fades may have no path at first. It counts as the furthest of the others.
    reached = np.isfinite(slots)
    return np.where(reached, slots, slots[reached].max() if reached.any() else 1.0)


def has_relays(sources: Sources) -> bool:
    """Whether some source can send to a node at which its flow does not end."""
    if sources.setup is None:
        return len(sources.trace.nodes) > 2
    network = sources.setup.network
    return any(
        not network.absorbs[network.rx[network.tx == node], flow].all()
        for node, flow in zip(sources.node, sources.flow, strict=True)
    )


def full_power_w(sources: Sources) -> float:
    """The power of all nodes together, if each sent on one link in each band."""
    if sources.setup is None:
        keys = sources.trace.meta["scenario"]["network"]
        limits = [keys["max_link_power_w"], keys["max_node_power_w"]]
        link_w = min((limit for limit in limits if isinstance(limit, float)), default=DEFAULT_LINK_POWER_W)
        return float(len(sources.trace.nodes) * keys.get("bands", 1) * link_w)
    network = sources.setup.network
    strongest_w = np.zeros(len(network.ids))
    np.maximum.at(strongest_w, network.tx, network.max_power_w)
    return float(np.minimum(network.bands * strongest_w, network.max_node_power_w).sum())


def competing_groups(sources: Sources) -> Ints:
    """(flows,) A number from 0, which is the same for flows that may have to take turns.

    Flows are told apart only under fixed gains, where no node of one can disturb a node of the other.
    """
    network, flows = fixed_network(sources), len(sources.trace.meta["flows"])
    if flows == 1 or network is None or not network.link_model.uses_sinr:
        return np.zeros(flows, dtype=np.int64)
    from scipy.sparse.csgraph import connected_components

    joined = _disturbs(network)
    for node, flow in zip(sources.node, sources.flow, strict=True):
        joined[node] |= network.absorbs[:, flow]
    component = connected_components(joined, directed=False)[1]
    return np.unique(component[network.absorbs.argmax(axis=0)], return_inverse=True)[1].astype(np.int64)


def _disturbs(network: Network) -> Bools:
    """(nodes, nodes) Whether a node, on some link of its own, is heard by a link that the other receives."""
    ports, nodes = network.ports, len(network.ids)
    bands, sending, receiving = ports.gain.shape
    power_w, noise_w = np.zeros(bands * sending), np.full(bands * receiving, np.inf)
    sender, receiver = np.zeros(bands * sending, dtype=np.int64), np.zeros(bands * receiving, dtype=np.int64)
    np.maximum.at(power_w, ports.tx, network.max_power_w)
    noise_w[ports.rx], sender[ports.tx], receiver[ports.rx] = (
        network.noise_w[network.rx],
        network.tx,
        network.rx,
    )

    heard = ports.gain * power_w.reshape(bands, -1, 1) > _HEARD * noise_w.reshape(bands, 1, -1)
    band, row, column = np.nonzero(heard)
    disturbs = np.zeros((nodes, nodes), dtype=np.bool_)
    disturbs[sender[band * sending + row], receiver[band * receiving + column]] = True
    return disturbs
