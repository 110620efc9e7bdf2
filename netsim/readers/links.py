"""Links and their rates, for a network under a conflict graph."""

import numpy as np

from netsim.arrays import Floats
from netsim.readers.in_memory import Source
from netsim.readers.options import ReadOptions
from netsim.readers.pairs import Pairs, read_pairs
from netsim.readers.results import LinkRates
from netsim.readers.tables.table import first


def read_link_rates(source: Source, options: ReadOptions) -> LinkRates:
    """From a list of links, a graph's edges, or a matrix. A blank is no link, and nor is 0 in a matrix."""
    found = read_pairs(source, options, ("rate", "value", "packets"), "rate_units")
    table, unit, nodes, value = found.table, found.unit, len(found.ids), found.value
    if not found.columns:
        value[found.on_diagonal()] = np.nan
    if unit and unit.kind in ("data", "packets rate"):
        raise table.error(f"`link_rates` takes packets a slot, or bits or bytes a second, not {unit.name}.")
    rates, bps = np.full(nodes**2, np.nan), bool(unit and unit.kind == "data rate")
    given = ~np.isnan(value) if found.columns else np.nan_to_num(value) != 0
    rates[found.pair[given]] = value[given]
    if found.columns:
        _check_list(found, rates)
    if (np.isinf(value) | (value < 0)).any() or np.isnan(rates).all():
        raise table.error("the rates in `link_rates` are numbers from 0 up, and not all 0. Correct them.")
    rates = found.square(rates) * (8 if bps else 1)
    rows = [(found.ids[tx], found.ids[rx], float(rates[tx, rx])) for tx, rx in np.argwhere(rates >= 0)]
    how = unit.name if unit and bps else "packets a slot"
    table.details |= {"links": len(rows), "nodes": nodes, "units": how}
    details = table.report(
        f"{len(rows):,} one-way links among {nodes:,} nodes", how + found.way, found.columns
    )
    return LinkRates(rows, bps, details)


def _check_list(found: Pairs, rates: Floats) -> None:
    """Each row with a rate is a link between two nodes, and agrees with the pair's entry in `rates`."""
    table, value, blank = found.table, found.value, np.isnan(found.value)
    table.require(
        blank | (np.isfinite(value) & (value >= 0)), "a rate in `link_rates` is a number from 0 up."
    )
    table.require(blank | ~found.on_diagonal(), "a link joins a node to itself. Remove it.")
    agrees = blank | (rates[found.pair] == value)
    table.require(agrees, "this link is listed again with another rate. Keep one.")
    if (unrated := blank & np.isnan(found.square(rates).ravel()[found.pair])).any() and not blank.all():
        tx, rx = found.ends(found.pair[row := first(unrated)])
        others = f", nor are {unrated.sum() - 1:,} more such pairs" if unrated.sum() > 1 else ""
        table.warn(
            f"{tx} -> {rx} has no rate, so it is no link{others}. Give a rate, or remove the row.", row
        )
