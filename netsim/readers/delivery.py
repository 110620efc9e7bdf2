"""Delivery ratios: for each link, the chance that a send arrives."""

import numpy as np

from netsim.readers.in_memory import Source
from netsim.readers.options import ReadOptions
from netsim.readers.pairs import Pairs, choose_channel, read_pairs
from netsim.readers.results import DeliveryRatios
from netsim.readers.tables.table import first, hint


def read_delivery_ratios(source: Source, options: ReadOptions) -> DeliveryRatios:
    """From a list of pairs or a matrix. A blank gives no ratio, and a repeated pair has its mean."""
    found = read_pairs(source, options, ("delivery_ratio", "value"), "", "channel")
    table = found.table
    found.value[found.on_diagonal()] = np.nan
    if "channel" in found.columns:  # otherwise `measured_channel` is meant for the gains
        choose_channel(found, options.measured_channel)
    if np.isnan(found.value).all():
        raise table.error("no pair of nodes has a delivery ratio. Check the file and `columns`.")
    _check_range(found)
    ratios = found.square(found.means()[0])
    rows = [(found.ids[tx], found.ids[rx], float(ratios[tx, rx])) for tx, rx in np.argwhere(ratios >= 0)]
    units = "percent" if _in_percent(found) else "fractions"
    table.details |= {"links": len(rows), "nodes": len(found.ids), "units": units}
    what = f"delivery ratios of {len(rows):,} one-way links"
    return DeliveryRatios(rows, table.report(what, units + found.way, found.columns))


def _in_percent(found: Pairs) -> bool:
    return found.unit is not None and found.unit.kind == "percentage"


def _check_range(found: Pairs) -> None:
    """Refuse ratios outside 0 to 1, and percentages so small that they may be fractions already."""
    ratio, percent = found.value, _in_percent(found)
    if (outside := (ratio < 0) | (ratio > 1)).any():
        at = first(outside)
        tx, rx = found.ends(found.pair[at])
        fault = f"the delivery_ratio from {tx!r} to {rx!r} is {ratio[at]:g}, outside 0 to 1. Correct it."
        if not percent and np.nanmin(ratio) >= 0 and np.nanmax(ratio) <= 100:
            fault += f" If the numbers are percentages, {_retitle(found, 'delivery_ratio (%)')}."
        raise found.table.error(fault, at if found.columns else None)
    if percent and 0 < np.nanmax(ratio) <= 0.01:
        raise found.table.error(
            "the delivery ratios are marked as percentages, but none is above 1%. If they are fractions, "
            f"{_retitle(found, 'delivery_ratio (ratio)')}. If not, divide them by 100 and remove the mark."
        )


def _retitle(found: Pairs, title: str) -> str:
    """How to give the ratios this title, in words."""
    if not found.columns:
        return f"write {title!r} in the matrix's corner, or list the pairs under that title"
    names = {at: title if name == found.quantity else name for name, at in found.columns.items()}
    others = found.table.options.columns if isinstance(found.table.options.columns, tuple) else ()
    header = others or found.table.header or ()  # the other columns may serve link_rates or gains
    listed = [names.get(at, header[at] if at < len(header) else "") for at in range(found.table.width())]
    return f"set {hint('columns', listed)}"
