"""Links and their rates, for a network under a conflict graph."""

from pathlib import Path

import numpy as np

from netsim.readers.options import ReadOptions
from netsim.readers.pairs import read_pairs
from netsim.readers.results import LinkRates


def read_link_rates(path: Path, options: ReadOptions) -> LinkRates:
    """From a list of links, a graph's edges, or a matrix, in which 0 is no link."""
    found = read_pairs(path, options, ("rate", "value", "packets"), "rate_units")
    table, unit, nodes, value = found.table, found.unit, len(found.ids), found.value
    if not found.columns:
        value[found.on_diagonal()] = np.nan
    if unit and unit.kind in ("data", "packets rate"):
        raise table.error(f"`link_rates` takes packets a slot, or bits or bytes a second, not {unit.name}.")
    rates, bps = np.full(nodes**2, np.nan), bool(unit and unit.kind == "data rate")
    rates[found.pair] = value if found.columns else np.where(value == 0, np.nan, value)
    if found.columns:
        table.require(np.isfinite(value) & (value >= 0), "a rate in `link_rates` is a number from 0 up.")
        table.require(~found.on_diagonal(), "a link joins a node to itself. Remove it.")
        table.require(rates[found.pair] == value, "this link is listed again with another rate. Keep one.")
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
