"""The edges that a graph file lists, matched to its nodes."""

from itertools import compress

import numpy as np

from netsim.arrays import Bools, Ints
from netsim.readers.tables.names import meant, split_title
from netsim.readers.tables.table import Table, first, numbered, quoted


def both_ways(table: Table) -> Bools:
    """Which rows say that they run both ways, under a title such as `directed` or `bidirectional`."""
    both = np.zeros(len(table.rows), dtype=bool)
    for at in meant(table.header, "directed"):
        cells = np.array([cell.lower() for cell in table.column(at)])
        yes, no = (np.isin(cells, words.split()) for words in ("true yes y 1 full", "false no n 0"))
        if (odd := ~(yes | no | (cells == ""))).any():
            table.warn(f"{table.title(at)!r} is neither true nor false, and was taken as blank.", first(odd))
        table.consulted.add(at)
        one_way = split_title(table.title(at)).stem in ("directed", "oneway")
        both = np.where(yes | no, no if one_way else yes, both)
    return both


def listed_edges(table: Table, id_column: int | None, placed: Bools) -> Ints | None:
    """Directed pairs of indexes into the placed nodes. Edges name nodes by any id, or by index from 0."""
    edges = table.edges
    if not edges or not all(sides := [meant(edges.header, end) for end in ("tx", "rx")]):
        return None
    tx, rx = ([cell.removesuffix(".0") for cell in edges.column(side[0])] for side in sides)
    fields = meant(table.header, "id") + ([id_column] if table.header and id_column is not None else [])
    keys, ends = [[cell.removesuffix(".0") for cell in table.column(at)] for at in fields], {*tx, *rx}
    keys = [key for key in keys if ends & set(key)] or [numbered(len(placed), 0)]
    names = max(keys, key=lambda key: len(ends & set(key)))
    if unknown := ends - set(names):
        table.warn(f"some edges end at no node, such as {quoted(min(unknown))}, and were left out.")
    index = {name: at for at, name in enumerate(compress(names, placed))}
    rows = zip(tx, rx, both_ways(edges), strict=True)
    kept = [(index[a], index[b], both) for a, b, both in rows if a != b and {a, b} <= index.keys()]
    table.details |= {"edges": len(kept), "skipped_edges": len(tx) - len(kept)}
    pairs = {(a, b) for a, b, _ in kept} | {(b, a) for a, b, both in kept if both}
    return np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2)
