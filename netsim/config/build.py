"""From a scenario to the network and the traffic sources of a run."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.arrays import Bools, Floats
from netsim.config import conflicts, radio
from netsim.config.nodes import Nodes, gather
from netsim.config.scenario import Scenario, located, profiles
from netsim.config.tables import FlowTable, NetworkTable
from netsim.config.traffic import Profile
from netsim.errors import InputError
from netsim.limits import check_memory
from netsim.model.network import Network, backed_off
from netsim.model.radio import distances

DEFAULT_LINK_POWER_W = 5.0
_LINK_BYTES = 200  # what the engine and a built-in policy hold for each link


class Source(NamedTuple):
    """One entry of `flows`, with its node and flow as indices."""

    node: int
    flow: int
    profile: Profile
    table: FlowTable


@dataclass(frozen=True)
class Setup:
    network: Network  # at slot 0, before fading and failures
    sources: list[Source]
    nodes: Nodes
    shadow: Floats | None  # (nodes, nodes), already in the network's gains
    mean_power_w: Floats | None  # (nodes,), infinite where there is no limit

    def reachable(self, live: Bools | None = None) -> list[bool]:
        """Whether each source has a path to its destination, over the `live` links or over all."""
        network = self.network
        tx, rx = (network.tx, network.rx) if live is None else (network.tx[live], network.rx[live])
        if len(tx) == (len(network.ids) - _lone_sink(network.destination).size) * (len(network.ids) - 1):
            return [True] * len(self.sources)
        import networkx as nx

        graph: nx.DiGraph[int] = nx.DiGraph()
        graph.add_nodes_from(range(len(network.ids)))
        graph.add_edges_from(zip(tx.tolist(), rx.tolist(), strict=True))
        upstream = {sink: nx.ancestors(graph, sink) for sink in set(network.destination.tolist())}
        return [source.node in upstream[network.destination[source.flow]] for source in self.sources]


def moves(scenario: Scenario) -> bool:
    return scenario.network.movement is not None or scenario.network.waypoint is not None


def changes(scenario: Scenario) -> bool:
    """Whether fading, movement or failures make one slot's network differ from another's."""
    return moves(scenario) or scenario.channel is not None or bool(scenario.failures)


def build(scenario: Scenario, *, require_paths: bool = True) -> Setup:
    table, rate = scenario.network, None
    with located(scenario, "network"):
        if table.link_rates is None:
            nodes = gather(table, scenario.seed)
        else:
            nodes, rate = conflicts.rated_nodes(scenario)
    flows, sources = _flows(scenario, nodes)
    destination = np.array(list(flows.values()), dtype=np.int64)
    with located(scenario, "network"):
        gain, shadow = radio.gains(table, nodes, scenario.seed)
        listed = _links(table, nodes, gain, moves(scenario)) if rate is None else rate >= 0
        linked = listed.copy() if rate is None else rate > 0
        linked[_lone_sink(destination)] = False
        count = int(np.count_nonzero(linked))
        check_memory(_LINK_BYTES * count, f"{count:,} links among {len(gain):,} nodes")
        tx, rx = (np.ascontiguousarray(end, dtype=np.int64) for end in np.nonzero(linked))
        link_w, node_w = _limits(table, nodes)
        network = Network(
            ids=nodes.ids,
            positions=nodes.positions,
            gain=gain,
            noise_w=_per_node("noise_w", table.noise_w, nodes, radio.noise_w(table, nodes)),
            tx=tx,
            rx=rx,
            max_power_w=np.minimum(link_w, node_w[tx]),
            max_node_power_w=node_w,
            flows=tuple(flows),
            destination=destination,
            usable=np.ones(len(tx), dtype=np.bool_),
            spreading_gain=table.spreading_gain,
            slot_s=scenario.slot_s,
            interference=table.interference,
            cliques=None if table.interference == "sinr" else conflicts.cliques(table, nodes, listed, tx, rx),
            given_rates=None if rate is None else rate[tx, rx],
            link_sharing=scenario.link_sharing,
            **radio.rates(scenario),
        )
        mean_w = _per_node("mean_node_power_w", table.mean_node_power_w, nodes, np.full(len(gain), np.inf))
    setup = Setup(network, sources, nodes, shadow, None if table.mean_node_power_w is None else mean_w)
    if require_paths:
        _require_paths(scenario, setup)
    return setup


def _require_paths(scenario: Scenario, setup: Setup) -> None:
    table, network = scenario.network, setup.network
    mend = f"Raise range_m above {table.range_m:g}" if table.range_m else "Add links or gains between them"
    reachable = setup.reachable()
    if all(reachable) and network.rate_table is not None and not (moves(scenario) or scenario.channel):
        mend = "No chain of links reaches the lowest step of rate_table. Lower that step, raise the power"
        reachable = setup.reachable(backed_off(network, scenario.margin_db).capacity_alone > 0)
    if not all(reachable):
        source = setup.sources[index := reachable.index(False)]
        with located(scenario, f"flows[{index}]"):
            raise InputError(
                f"destination {network.ids[network.destination[source.flow]]!r} is out of reach: no path "
                f"leads to it from source {network.ids[source.node]!r}. {mend}, or choose other nodes."
            )


def _lone_sink(destination: np.ndarray) -> np.ndarray:
    """The node that is every flow's destination, or nothing: no link leaves it."""
    return destination[:1] if (destination == destination[0]).all() else destination[:0]


def _flows(scenario: Scenario, nodes: Nodes) -> tuple[dict[str, int], list[Source]]:
    destinations: dict[str, int] = {}
    numbers: dict[str, int] = {}
    sources = []
    for index, (entry, profile) in enumerate(zip(scenario.flows, profiles(scenario), strict=True)):
        with located(scenario, f"flows[{index}].source"):
            source = nodes.find(entry.source)
        with located(scenario, f"flows[{index}].destination"):
            sink = nodes.find(entry.destination)
            name = nodes.ids[sink] if entry.name is None else entry.name
            if source == sink:
                raise InputError(f"source {nodes.ids[sink]!r} is its own destination. Choose another node.")
            if destinations.setdefault(name, sink) != sink:
                raise InputError(
                    f"flow {name!r} already goes to node {nodes.ids[destinations[name]]!r}. "
                    "Give this entry another name."
                )
        sources.append(Source(source, numbers.setdefault(name, len(numbers)), profile, entry))
    return destinations, sources


def _links(table: NetworkTable, nodes: Nodes, gain: Floats, moving: bool) -> Bools:
    linked = gain > 0
    if table.links != "all" and not (
        table.links == "listed" and nodes.edges is None and nodes.gain is not None
    ):
        pairs = nodes.edges if table.links == "listed" else [[*map(nodes.find, pair)] for pair in table.links]
        if pairs is None:
            raise InputError(
                'links is "listed", but no file lists edges. Remove it, or give [[tx, rx], ...].'
            )
        listed = np.zeros_like(linked)
        listed[tuple(np.array(pairs, dtype=np.int64).reshape(-1, 2).T)] = True
        linked &= listed
    if table.range_m is not None and nodes.positions is not None and not moving:
        linked &= distances(nodes.positions) <= table.range_m
    np.fill_diagonal(linked, False)
    return linked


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
