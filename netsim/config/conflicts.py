"""A conflict graph: the links that `link_rates` gives, and which links cannot send together."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from netsim import readers
from netsim.arrays import Bools, Floats, Ints
from netsim.config.nodes import Nodes, gather
from netsim.config.scenario import Scenario
from netsim.config.tables import NetworkTable
from netsim.errors import InputError, NetsimWarning
from netsim.limits import MAX_NODES, MAX_RATE, check_memory
from netsim.model.link_models import ConflictGraph
from netsim.model.network import Network
from netsim.readers.tables.table import near_twins

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def rated_nodes(scenario: Scenario) -> tuple[Nodes, Floats]:
    """The nodes under `link_rates`, and (nodes, nodes) packets a slot: NaN where there is no link."""
    table, file = scenario.network, None
    unit, rows = table.rate_scale, list(table.link_rates) if isinstance(table.link_rates, tuple) else []
    if source := table.source_of("link_rates"):
        file = readers.read_link_rates(source, table)
        rows = file.rows
        if file.bps:
            if table.packet_bytes is None or table.rate_scale != 1:
                raise InputError("link_rates is in bits a second. Give packet_bytes, and no rate_scale.")
            unit = table.packets(1.0, scenario.slot_s)
    if table.positions is not None or table.random is not None:
        # Positions only place the nodes in figures, so inline ones may be of any size.
        inline = isinstance(table.positions, tuple) and not table.units
        nodes = gather(table.model_copy(update={"units": "m"}) if inline else table, scenario.seed)
    else:
        ends = [node for tx, rx, _ in rows for node in (tx, rx)]
        nodes = Nodes(table.ids or tuple(dict.fromkeys(ends)))
        if not (file or table.ids) and (doubt := near_twins(ends)):
            warnings.warn(f"network.link_rates: {doubt}", NetsimWarning, stacklevel=2)
        if len(set(nodes.ids)) != len(nodes.ids) or len(nodes.ids) > MAX_NODES:
            raise InputError(f"give each node one id of its own, and at most {MAX_NODES:,} nodes.")
    if file:
        rows = nodes.matched("link_rates", rows, file.details)
        nodes.details["link_rates"] = file.details
    rate = np.full((len(nodes.ids), len(nodes.ids)), np.nan)
    for tx, rx, value in rows:
        try:
            pair = nodes.find(tx), nodes.find(rx)
        except InputError as error:
            raise InputError(f"link_rates: {error}") from None
        if tx == rx or not np.isnan(rate[pair]):
            cause = "joins a node to itself" if tx == rx else "is given twice"
            raise InputError(f"link_rates: the link {tx} -> {rx} {cause}. Remove that entry.")
        if not 0 <= value * unit <= MAX_RATE:
            raise InputError(f"link_rates: {tx} -> {rx} has {value * unit:g} a slot. Give 0 to {MAX_RATE:g}.")
        rate[pair] = value * unit
    return nodes, rate


def with_conflicts(
    network: Network, table: NetworkTable, nodes: Nodes, listed: Bools, rate: Floats | None
) -> Network:
    """The network with a conflict graph for its link model.

    `listed` is true for each pair of nodes that the scenario links, and `rate` holds the pairs' given rates.
    Both are (nodes, nodes).
    """
    from scipy.sparse import vstack

    sets = [_within_bands(network, table, nodes, listed)]
    if network.bands > 1 and table.duplex == "half":
        sets.append(_across_bands(network))
    if network.bands > 1 and table.one_band_per_link:
        links = np.arange(len(network.tx))
        sets.append(_ones(network.pair, links, (len(links) // network.bands, len(links))))
    cliques = vstack(sets, format="csr")
    cliques.sort_indices()
    given_rates = None if rate is None else rate[network.tx, network.rx]
    graph = ConflictGraph(table.interference, cliques, network.link_model, given_rates)
    return replace(network, link_model=graph)


def _within_bands(network: Network, table: NetworkTable, nodes: Nodes, listed: Bools) -> "csr_array":
    """(cliques, links) The cliques of one band's graph, once for each band."""
    from scipy.sparse import block_diag, csr_array

    in_first_band = network.band == 0
    one_band = _cliques(table, nodes, listed, network.tx[in_first_band], network.rx[in_first_band])
    if network.bands == 1:
        return one_band
    check_memory(32.0 * one_band.nnz * network.bands, f"the conflicts of {len(network.tx):,} links")
    band_by_band = csr_array(block_diag([one_band] * network.bands))
    return band_by_band[:, network.band * one_band.shape[1] + network.pair]


def _cliques(table: NetworkTable, nodes: Nodes, listed: Bools, tx: Ints, rx: Ints) -> "csr_array":
    """(cliques, links) Ones, in rows of links of which one at most may be on.

    Under "node" a row is the links at one node. Under "two-hop" it is those at either end of a `listed`
    link. A row for each pair in `conflicts` follows.
    """
    from scipy.sparse import vstack

    def pairs(first: Ints, second: Ints, width: int) -> "csr_array":
        return _ones(np.tile(np.arange(len(first)), 2), np.r_[first, second], (len(first), width))

    rows = pairs(tx, rx, len(listed)).T.tocsr()
    if table.interference == "two-hop":
        a, b = np.nonzero(np.triu(listed | listed.T))
        degree = rows.sum(axis=1)
        check_memory(32.0 * (degree[a] + degree[b]).sum(), f"the two-hop conflicts of {len(tx):,} links")
        rows = (pairs(a, b, len(listed)) @ rows).sign()
    if table.conflicts:
        number = np.full(listed.shape, -1)
        number[tx, rx] = np.arange(len(tx))
        named = np.array([[number[_ends(link, nodes, listed)] for link in pair] for pair in table.conflicts])
        named = named[(named >= 0).all(axis=1)]  # a link that can never send conflicts with none
        rows = vstack([rows, pairs(named[:, 0], named[:, 1], len(tx))], format="csr")
    return rows


def _across_bands(network: Network) -> "csr_array":
    """(cliques, links) Half duplex: a row holds what a node sends in one band and receives in another."""
    bands, links = network.bands, len(network.tx)
    check_memory(100.0 * links * bands, f"the conflicts between {bands:,} bands")
    link, other = np.nonzero(network.band[:, None] != np.arange(bands))
    band, shape = network.band[link], (len(network.ids), bands, bands)  # node, sending band, receiving band
    sends = np.ravel_multi_index((network.tx[link], band, other), shape)
    receives = np.ravel_multi_index((network.rx[link], other, band), shape)
    used, row = np.unique(np.r_[sends, receives], return_inverse=True)
    return _ones(row, np.r_[link, link], (len(used), links))


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> "csr_array":
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _ends(link: tuple[str, str], nodes: Nodes, listed: Bools) -> tuple[int, int]:
    if set(link) <= set(nodes.ids) and listed[ends := (nodes.find(link[0]), nodes.find(link[1]))]:
        return ends
    raise InputError(f"conflicts names {link[0]} -> {link[1]}, which is no link. Name one that exists.")
