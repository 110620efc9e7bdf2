"""From a scenario to the network and the traffic sources of a run."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from netsim.arrays import Bools, Floats
from netsim.config import conflicts, links, radio
from netsim.config.absences import warn_of_absences
from netsim.config.nodes import Nodes, gather
from netsim.config.scenario import Scenario, located, profiles
from netsim.config.tables import FlowTable, NetworkTable
from netsim.config.traffic import Profile
from netsim.errors import InputError
from netsim.model.network import Network, backed_off

DEFAULT_LINK_POWER_W = 5.0


class Source(NamedTuple):
    """One entry of `flows`, with its node and flow as indices."""

    node: int
    flow: int
    profile: Profile
    table: FlowTable


@dataclass(frozen=True)
class Setup:
    """All that a run needs of its scenario, with files read and names turned into indices."""

    network: Network  # at slot 0, before fading and failures
    sources: list[Source]
    nodes: Nodes
    shadow: Floats | None  # (nodes, nodes), already in the network's gains
    mean_power_w: Floats | None  # (nodes,), infinite where there is no limit

    def reachable(self, live: Bools | None = None) -> list[bool]:
        """Whether each source has a path to one of its destinations, over usable links that are `live`."""
        network, nodes = self.network, len(self.network.ids)
        live = network.usable if live is None else live & network.usable
        joined = np.zeros((nodes, nodes), dtype=np.bool_)
        joined[network.tx[live], network.rx[live]] = True
        is_direct = [(joined[source.node] & network.absorbs[:, source.flow]).any() for source in self.sources]
        if all(is_direct):
            return [True] * len(self.sources)
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        sinks = np.flatnonzero(network.absorbs.any(axis=1))
        leads_to = np.isfinite(dijkstra(csr_array(joined.T), indices=sinks, unweighted=True))
        return [bool(leads_to[network.absorbs[sinks, s.flow], s.node].any()) for s in self.sources]


def moves(scenario: Scenario) -> bool:
    return scenario.network.movement is not None or scenario.network.waypoint is not None


def changes(scenario: Scenario) -> bool:
    """Whether fading, movement or failures make one slot's network differ from another's."""
    return moves(scenario) or scenario.channel is not None or bool(scenario.failures)


def build(scenario: Scenario, *, require_paths: bool = True) -> Setup:
    """Read the scenario's files, and make its network and its sources of traffic."""
    table, rate = scenario.network, None
    with located(scenario, "network"):
        if table.link_rates is None:
            nodes = gather(table, scenario.seed)
        else:
            nodes, rate = conflicts.rated_nodes(scenario)
    warn_of_absences(scenario, nodes)
    flows, absorbs, sources = _flows(scenario, nodes)
    with located(scenario, "network"):
        gain, shadow = radio.gains(table, nodes, scenario.seed)
        listed = links.linked_pairs(table, nodes, gain, moves(scenario)) if rate is None else rate >= 0
        # A node at which every flow ends has nothing to send, so no link leaves it.
        linked = (listed if rate is None else rate > 0) & ~np.all(absorbs, axis=1, keepdims=True)
        tx, band, rx = links.in_every_band(table, linked)
        band_gain = radio.in_every_band(table, gain)
        ratio = links.delivery_ratios(table, nodes, listed, tx, rx)
        link_w, node_w = _limits(table, nodes)
        network = Network(
            ids=nodes.ids,
            positions=nodes.positions,
            band_gain=band_gain,
            noise_w=_per_node("noise_w", table.noise_w, nodes, radio.noise_w(table, nodes)),
            max_node_power_w=node_w,
            tx=tx,
            rx=rx,
            band=band,
            max_power_w=np.minimum(link_w, node_w[tx]),
            usable=ratio > 0,
            delivery_ratio=ratio,
            flows=flows,
            absorbs=absorbs,
            slot_s=scenario.slot_s,
            link_sharing=scenario.link_sharing,
            **radio.network_fields(scenario),
        )
        if len(gain) > 1:  # a pair that is linked in one band may have no gain in another
            network = replace(network, usable=network.usable & (network.direct_gain > 0))
        if table.interference != "sinr":
            network = conflicts.with_conflicts(network, table, nodes, listed, rate)
        no_limit_w = np.full(len(nodes.ids), np.inf)
        mean_w = _per_node("mean_node_power_w", table.mean_node_power_w, nodes, no_limit_w)
    setup = Setup(network, sources, nodes, shadow, None if table.mean_node_power_w is None else mean_w)
    if require_paths:
        _require_paths(scenario, setup)
    return setup


def destination_ids(network: Network, flow: int) -> str | list[str]:
    """A flow's destination as a scenario gives it: one id, or a list of several."""
    ids = [network.ids[node] for node in np.flatnonzero(network.absorbs[:, flow])]
    return ids[0] if len(ids) == 1 else ids


def _require_paths(scenario: Scenario, setup: Setup) -> None:
    table, network = scenario.network, setup.network
    mend = f"Raise range_m above {table.range_m:g}" if table.range_m else "Add links or gains between them"
    if not network.delivery_ratio.all():
        mend += ", give links a delivery_ratio above 0"
    reachable = setup.reachable()
    if all(reachable) and len(network.link_model.steps) and not (moves(scenario) or scenario.channel):
        mend = "No chain of links reaches the lowest step of rate_table. Lower that step, raise the power"
        reachable = setup.reachable(backed_off(network, scenario.margin_db).capacity_alone > 0)
    if not all(reachable):
        source = setup.sources[index := reachable.index(False)]
        with located(scenario, f"flows[{index}]"):
            raise InputError(
                f"destination {destination_ids(network, source.flow)!r} is out of reach: no path leads to it "
                f"from source {network.ids[source.node]!r}. {mend}, or choose other nodes."
            )


def _flows(scenario: Scenario, nodes: Nodes) -> tuple[tuple[str, ...], Bools, list[Source]]:
    """The flows' names, the (nodes, flows) array of where they end, and a source for each entry."""
    destinations: dict[str, set[int]] = {}
    numbers: dict[str, int] = {}
    sources = []
    for index, (entry, profile) in enumerate(zip(scenario.flows, profiles(scenario), strict=True)):
        with located(scenario, f"flows[{index}].source"):
            source = nodes.find(entry.source)
        with located(scenario, f"flows[{index}].destination"):
            given = (entry.destination,) if isinstance(entry.destination, str) else entry.destination
            sinks = list(dict.fromkeys(map(nodes.find, given)))
            name = "+".join(nodes.ids[sink] for sink in sinks) if entry.name is None else entry.name
            if source in sinks:
                raise InputError(f"source {nodes.ids[source]!r} is its own destination. Choose another node.")
            if destinations.setdefault(name, set(sinks)) != set(sinks):
                earlier = " or ".join(repr(nodes.ids[sink]) for sink in sorted(destinations[name]))
                raise InputError(f"flow {name!r} already goes to node {earlier}. Give it another name.")
        sources.append(Source(source, numbers.setdefault(name, len(numbers)), profile, entry))
    absorbs = np.zeros((len(nodes.ids), len(destinations)), dtype=np.bool_)
    for flow, ends in enumerate(destinations.values()):
        absorbs[list(ends), flow] = True
    return tuple(destinations), absorbs, sources


def _limits(table: NetworkTable, nodes: Nodes) -> tuple[float, Floats]:
    link_w = table.max_link_power_w or (DEFAULT_LINK_POWER_W if table.max_node_power_w is None else math.inf)
    node_w = _per_node("max_node_power_w", table.max_node_power_w, nodes, np.full(len(nodes.ids), np.inf))
    if link_w == math.inf and np.isinf(node_w).any():
        raise InputError(
            f"max_node_power_w leaves node {nodes.ids[node_w.argmax()]!r} with no limit. "
            "Name every node, or add max_link_power_w."
        )
    return link_w, node_w


def _per_node(
    key: str, given: float | tuple[float, ...] | dict[str, float] | None, nodes: Nodes, values: Floats
) -> Floats:
    """`values`, overwritten by one number, a list in the nodes' order, or a table by id."""
    if isinstance(given, dict):
        values[[nodes.find(node) for node in given]] = list(given.values())
    elif isinstance(given, tuple) and len(given) != len(values):
        raise InputError(f"{key} has {len(given)} values for {len(values)} nodes. Give one, or one a node.")
    elif given is not None:
        values[:] = given
    return values
