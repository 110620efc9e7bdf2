"""The links of `[network]`: which pairs of nodes have one, in which bands, and how reliable each is."""

import warnings

import numpy as np

from netsim import readers
from netsim.arrays import Bools, Floats, Ints
from netsim.config.nodes import Nodes
from netsim.config.tables import NetworkTable
from netsim.errors import InputError, NetsimWarning
from netsim.limits import MAX_BAND_LINKS, MAX_STEERED_LINKS, check_memory
from netsim.model.radio import distances

_LINK_BYTES = 200  # what the engine and a built-in policy hold for each link
_COUPLING_BYTES = 40  # and with antennas, for each two links of a band


def linked_pairs(table: NetworkTable, nodes: Nodes, gain: Floats, moving: bool) -> Bools:
    """(nodes, nodes) The pairs that have a gain in some band, are listed in `links` and are in range."""
    linked: Bools = gain.max(axis=0) > 0
    gains_list_them = table.links == "listed" and nodes.edges is None and nodes.gain is not None
    if table.links != "all" and not gains_list_them:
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
    return linked


def in_every_band(table: NetworkTable, linked: Bools) -> tuple[Ints, Ints, Ints]:
    """The sender, band and receiver of every link, sorted in that order."""
    _check_size(table, int(np.count_nonzero(linked)), len(linked))
    tx, rx = (np.tile(end.astype(np.int64), table.bands) for end in np.nonzero(linked))
    band = np.repeat(np.arange(table.bands, dtype=np.int64), len(tx) // table.bands)
    order = np.argsort(tx, kind="stable")
    return tx[order], band[order], rx[order]


def _check_size(table: NetworkTable, pairs: int, nodes: int) -> None:
    links, mend = pairs * table.bands, "Keep only near links, with range_m"
    if table.range_m and (table.movement or table.waypoint):
        mend = "List the links, since moving nodes keep those that are beyond range_m"
    if table.bands > 1 and links > MAX_BAND_LINKS:
        raise InputError(
            f"{pairs:,} links in each of {table.bands:,} bands make {links:,}, and the limit is "
            f"{MAX_BAND_LINKS:,}. {mend}, or use fewer bands."
        )
    if table.antenna and pairs > MAX_STEERED_LINKS:
        raise InputError(f"with an antenna the limit is {MAX_STEERED_LINKS:,} links, not {pairs:,}. {mend}.")
    coupling_bytes = _COUPLING_BYTES * links * pairs if table.antenna else 0
    check_memory(_LINK_BYTES * links + coupling_bytes, f"{links:,} links among {nodes:,} nodes", f"{mend}.")


def delivery_ratios(table: NetworkTable, nodes: Nodes, listed: Bools, tx: Ints, rx: Ints) -> Floats:
    """(links,) The chance that each link's send arrives. It is 1 for a pair that is not given one."""
    given = table.delivery_ratio
    if isinstance(given, float):
        return np.full(len(tx), given)
    try:
        if isinstance(given, tuple):
            ratio = _listed_ratios(given, nodes, listed)[tx, rx]
        else:
            ratio = _measured_ratios(table, nodes)[tx, rx]
            if len(missing := np.flatnonzero(np.isnan(ratio))):
                warnings.warn(
                    f"delivery_ratio gives no ratio for {len(missing):,} of the {len(tx):,} links, such as "
                    f"{nodes.ids[tx[missing[0]]]} -> {nodes.ids[rx[missing[0]]]}, so they lose nothing. Add "
                    "their ratios, or leave them out with links or range_m.",
                    NetsimWarning,
                    stacklevel=2,
                )
    except InputError as error:
        raise InputError(f"delivery_ratio: {error}") from None
    return np.asarray(np.nan_to_num(ratio, nan=1.0))


def _listed_ratios(rows: tuple[tuple[str, str, float], ...], nodes: Nodes, listed: Bools) -> Floats:
    """(nodes, nodes) The ratios that the scenario itself lists, and NaN elsewhere."""
    ratio = np.full(listed.shape, np.nan)
    for tx, rx, value in rows:
        pair = nodes.find(tx), nodes.find(rx)
        if not listed[pair] or not np.isnan(ratio[pair]):
            cause = "is given twice" if listed[pair] else "is no link"
            raise InputError(f"{tx} -> {rx} {cause}. Remove that entry.")
        ratio[pair] = value
    return ratio


def _measured_ratios(table: NetworkTable, nodes: Nodes) -> Floats:
    """(nodes, nodes) The ratios in a file or an array, or NaN. They may include pairs that are not linked."""
    source = table.source_of("delivery_ratio")
    assert source is not None
    file = readers.read_delivery_ratios(source, table)
    nodes.details["delivery_ratio"] = file.details
    ratio, known = np.full((len(nodes.ids), len(nodes.ids)), np.nan), set(nodes.ids)
    for tx, rx, value in nodes.matched("delivery_ratio", file.rows, file.details):
        if {tx, rx} <= known or not table.skip_unplaced:
            ratio[nodes.find(tx), nodes.find(rx)] = value
    return ratio
