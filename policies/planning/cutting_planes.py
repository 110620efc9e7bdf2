"""Constraints that every schedule on a conflict graph obeys, beyond the network's own cliques.

A constraint is a row, (links,), whose product with the links' airtimes is at most 1.
"""

import numpy as np

from netsim import Network
from netsim.toolkit import Bools, Floats
from policies.planning import tuning

_WHOLE = 2**30  # airtimes are scaled by this and rounded, because maximum flows are exact in integers


def violated_constraints(network: Network, airtime: Floats) -> list[Floats]:
    """Some constraints that these airtimes, (links,), violate.

    If links conflict only where they share a node, then none means that schedules can give those airtimes.
    """
    if network.interference != "node":
        return _larger_cliques(network, airtime)
    odd_sets = [row for band in range(network.bands) for row in _odd_sets(network, airtime, band)]
    if network.link_model.exclusive_sets(network).shape[0] == network.bands * len(network.ids):
        return odd_sets  # the only cliques are those of the nodes
    return odd_sets + _larger_cliques(network, airtime)


def _odd_sets(network: Network, airtime: Floats, band: int) -> list[Floats]:
    """Among 2k + 1 nodes, only k links can send in one band (Edmonds).

    Join each node to one more node, by an edge that weighs its idle time. The sets that need more are then
    the odd cuts that weigh under 1, and a Gomory-Hu tree holds the lightest of them (Padberg and Rao).
    """
    import networkx as nx

    nodes, in_band = len(network.ids), network.band == band
    between = np.zeros((nodes + 1, nodes + 1))
    np.add.at(between, (network.tx, network.rx), airtime * in_band)
    between += between.T
    between[nodes, :nodes] = between[:nodes, nodes] = np.maximum(1 - between[:nodes].sum(axis=1), 0.0)
    graph = nx.from_numpy_array(np.round(between * _WHOLE).astype(np.int64))
    graph.remove_nodes_from(np.flatnonzero(~between[:nodes, :nodes].any(axis=1)).tolist())
    tree, rows = nx.gomory_hu_tree(graph, "weight"), []
    for one, other in tree.edges:
        if tree[one][other]["weight"] < (1 - tuning.VIOLATION) * _WHOLE:
            outside = nx.node_connected_component(nx.restricted_view(tree, [], [(one, other)]), nodes)
            inside = np.isin(np.arange(nodes), list(set(tree) - outside))
            if inside.sum() % 2 and inside.sum() > 1:
                rows.append((in_band & inside[network.tx] & inside[network.rx]) / (inside.sum() // 2))
    return rows


def _larger_cliques(network: Network, airtime: Floats) -> list[Floats]:
    """From each link in use, grow a clique greedily, taking the link with most airtime first.

    Links that are not in use join only a clique that is already violated, to strengthen its constraint.
    Links are known here by their rank in airtime.
    """
    by_airtime, in_use = np.argsort(-airtime, kind="stable"), np.count_nonzero(airtime)
    cliques = network.link_model.exclusive_sets(network)[:, by_airtime].tocsc().astype(np.float64)
    conflicts: dict[int, Bools] = {}  # of each link, found when first needed

    def is_violated(members: list[int]) -> bool:
        return bool(airtime[by_airtime[members]].sum() > 1 + tuning.VIOLATION)

    covered, rows = np.zeros(len(airtime), dtype=np.bool_), []
    for seed in range(in_use):
        if covered[seed]:
            continue
        members: list[int] = []
        link, may_join = seed, np.ones(len(airtime), dtype=np.bool_)
        while may_join[link] and (link < in_use or is_violated(members)):
            if link not in conflicts:
                conflicts[link] = cliques.T @ cliques[:, [link]].toarray()[:, 0] > 0
            members.append(link)
            may_join &= conflicts[link]
            may_join[link] = False
            link = int(may_join.argmax())
        if is_violated(members):
            covered[members] = True
            rows.append(np.isin(np.arange(len(airtime)), by_airtime[members]).astype(np.float64))
    return rows
