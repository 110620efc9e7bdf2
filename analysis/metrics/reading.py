"""A trace's tables, summed part by part, so that memory does not grow with the trace's length."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from netsim import Trace
from netsim.arrays import Floats, Ints
from netsim.traces.trace import arrow_parts, has_engine_column, parts

Pieces = Iterable[tuple[int, Floats]]  # a first slot, and the (slots, width) values from there on

_KEPT_CELLS = 1_000_000
_kept: WeakKeyDictionary[Trace, dict[object, Any]] = WeakKeyDictionary()


def _memo(trace: Trace) -> dict[object, Any]:
    """What metrics and figures ask for many times. Only the latest trace's is kept."""
    if (kept := _kept.get(trace)) is None:
        _kept.clear()
        kept = _kept[trace] = {}
    return kept


def pieces(trace: Trace, table: str, column: str, span: range) -> Pieces:
    """A column of a table that has the same rows in every slot. One that the table lacks reads as 0."""
    done = trace.meta["slots_done"]
    if not span or done * width(trace, table) > _KEPT_CELLS:
        return _read(trace, table, column, span)
    if (table, column) not in (kept := _memo(trace)):
        kept[table, column] = np.vstack([values for _, values in _read(trace, table, column, range(done))])
    return [(span.start, kept[table, column][span.start : span.stop])]


def _read(trace: Trace, table: str, column: str, span: range) -> Iterator[tuple[int, Floats]]:
    for rows in arrow_parts(trace, table, ["slot", column], slots=span) if span else ():
        first, last = rows["slot"][0].as_py(), rows["slot"][-1].as_py()
        values = np.asarray(rows[column], np.float64) if column in rows.column_names else np.zeros(len(rows))
        values = np.where(np.isnan(values), 0.0, values)  # a policy's own column may have gaps
        yield first, values.reshape(last + 1 - first, -1)


def width(trace: Trace, table: str) -> int:
    """The rows that a table has in each slot."""
    nodes, flows = len(trace.nodes), trace.meta["flows"]
    sources = sum(len(set(flow["sources"])) for flow in flows)
    return {"slots": 1, "flows": len(flows), "sources": sources, "queues": nodes * len(flows)}.get(
        table, nodes
    )


def has_column(trace: Trace, table: str, column: str) -> bool:
    return any(column in rows.column_names for rows in arrow_parts(trace, table, [column], slots=range(1)))


def running(values: Pieces) -> Pieces:
    """The sums so far."""
    carried = np.zeros(1)
    for first, piece in values:
        sums = carried + piece.cumsum(axis=0)
        carried = sums[-1]
        yield first, sums


def binned(values: Pieces, edges: Ints, columns: int) -> Floats:
    """(bins, columns) Sums over the slots from each of the rising `edges` up to the next."""
    sums = np.zeros((len(edges) - 1, columns))
    for first, piece in values:
        bins = np.searchsorted(edges, first + np.arange(len(piece)), side="right") - 1
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        sums[bins[starts]] += np.add.reduceat(piece, starts)
    return sums


def sums(trace: Trace, table: str, column: str, edges: Ints) -> Floats:
    """(bins, the table's width)"""
    return binned(pieces(trace, table, column, range(edges[0], edges[-1])), edges, width(trace, table))


def total(trace: Trace, table: str, column: str, span: range) -> Floats:
    """(the table's width,) The sum over a span."""
    return np.asarray(sums(trace, table, column, ends(span))[0])


def ends(span: range) -> Ints:
    return np.array([span.start, span.stop])


def at(values: Pieces, slots: Sequence[int] | Ints, columns: int) -> Floats:
    """(slots, columns) The values in some rising slots, and 0 in those that `values` lacks."""
    found = np.zeros((len(slots), columns))
    for first, piece in values:
        low, high = np.searchsorted(slots, [first, first + len(piece)])
        found[low:high] = piece[np.asarray(slots[low:high], dtype=np.int64) - first]
    return found


def held(trace: Trace, edges: Ints) -> Floats:
    """(bins, flows) Sums of the backlog as each slot begins, which is the delay of all packets."""
    span = range(max(edges[0] - 1, 0), edges[-1] - 1)
    return binned(pieces(trace, "flows", "backlog", span), edges - 1, width(trace, "flows"))


def node_backlogs(trace: Trace, span: range) -> Pieces:
    for first, piece in pieces(trace, "queues", "backlog", span):
        yield first, piece.reshape(len(piece), len(trace.nodes), -1).sum(axis=2)


def link_rows(trace: Trace, span: range, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
    """Rows of `links`, with `slot`, and `link` = tx * nodes + rx, by the nodes' places."""
    ids = pd.Index(trace.nodes["node"])
    for rows in parts(trace, "links", ["slot", "tx", "rx", *columns], slots=span):
        yield rows.assign(link=places(rows["tx"], ids) * len(ids) + places(rows["rx"], ids))


def link_totals(trace: Trace, span: range) -> pd.DataFrame:
    """For each ordered pair of nodes, the slots in which it was `on`, and its sums over bands and flows."""
    kept = _memo(trace).setdefault("links", {})
    if span not in kept:
        columns, keys = ["power_w", "rate", "carried"], trace.meta["scenario"]
        several_rows = keys.get("link_sharing") or keys["network"].get("bands", 1) > 1
        totals = pd.DataFrame(columns=["on", *columns], index=pd.Index([], dtype=np.int64), dtype=np.float64)
        for rows in link_rows(trace, span, columns):
            rows["on"] = ~rows.duplicated(["slot", "link"]) if several_rows else True
            totals = totals.add(rows.groupby("link")[["on", *columns]].sum(), fill_value=0)
        if len(kept) > 2:
            kept.clear()
        kept[span] = totals
    return pd.DataFrame(kept[span])


def power_w(trace: Trace, edges: Ints) -> Floats:
    """(bins,) Sums of the power of all links together; NaN in an old summary trace, which lacks it."""
    if has_engine_column(trace, "slots", "power_w"):
        return sums(trace, "slots", "power_w", edges)[:, 0]
    if "links" not in trace.tables:
        return np.full(len(edges) - 1, np.nan)
    spent = np.zeros(len(edges) - 1)
    for rows in parts(trace, "links", ["slot", "power_w"], slots=range(edges[0], edges[-1])):
        spent += np.bincount(np.searchsorted(edges, rows["slot"], "right") - 1, rows["power_w"], len(spent))
    return spent


def delay_counts(trace: Trace, span: range) -> pd.DataFrame:
    """How many `packets` of each `flow`, created in the span and not dropped, had each `delay`.

    Those still `queued` count as if the next slot delivered them.
    """
    flows, keys = pd.Index([flow["name"] for flow in trace.meta["flows"]]), ["flow", "queued", "delay"]
    counts = pd.DataFrame(columns=[*keys, "packets"], dtype=np.int64)
    for rows in parts(trace, "packets", ["flow", "created_slot", "delivered_slot", "dropped_slot"]):
        rows = rows[rows["created_slot"].between(span.start, span.stop - 1) & rows["dropped_slot"].isna()]
        delay = rows["delivered_slot"].fillna(trace.meta["slots_done"]) - rows["created_slot"]
        found = {"flow": places(rows["flow"], flows), "queued": rows["delivered_slot"].isna(), "delay": delay}
        each = pd.DataFrame(found | {"packets": 1}).astype(np.int64)
        counts = pd.concat([counts, each]).groupby(keys, as_index=False).sum()
    return counts


def places(names: "pd.Series[str]", known: "pd.Index[str]") -> Ints:
    """The place of each name in `known`. Factorising first spares making a Python string a row."""
    codes, distinct = pd.factorize(names)
    return np.asarray(known.get_indexer(distinct)[codes], dtype=np.int64)
