"""The data that the page's replay draws, thinned to a size. A frame is one slot that the replay holds."""

import json
from typing import Any

import numpy as np
import pandas as pd

from analysis.figures import events, style
from analysis.figures.layout import layout
from analysis.figures.names import flow_labels
from analysis.figures.network import flow_ends
from analysis.metrics import reading, series
from analysis.report.text import short
from netsim import Trace
from netsim.arrays import Floats, Ints
from netsim.display import physical_units
from netsim.traces.trace import parts

_MOST_FRAMES = 5000
_MOST_LINKS = 400  # in a frame
_STRETCH = 12  # slots in a row, as every nth slot could show just one turn of a repeating schedule
_FEWEST_FRAMES = 2 * _STRETCH
_READ_THROUGH = 24  # a gap of up to this many slots is quicker to read than to pass over
_GRID = 10_000  # steps across the drawing
_COLUMNS = ["slot", "tx", "rx", "band", "flow", "power_w", "sinr", "rate", "carried", "outage"]


def replay(trace: Trace, most_bytes: int) -> dict[str, Any] | None:
    """None where the run recorded no queues. `notes` tell the reader what was left out."""
    done = series.length(trace)
    if "queues" not in trace.tables or not done:
        return None
    fixed = _for_all_frames(trace)
    room = max(most_bytes - _size(fixed), 0)

    def frames(count: int) -> dict[str, Any]:
        return _frames(trace, _chosen_slots(done, count, fixed["opening_slot"]))

    fitting = room * _FEWEST_FRAMES // _size(frames(_FEWEST_FRAMES))
    count = min(done, _MOST_FRAMES, max(fitting, _FEWEST_FRAMES))
    while _size(chosen := frames(count)) > room and count > _FEWEST_FRAMES:
        count = max(int(0.95 * count * room / _size(chosen)), _FEWEST_FRAMES)
    return fixed | chosen


def _size(data: dict[str, Any]) -> int:
    return len(json.dumps(data, separators=(",", ":")))


def _chosen_slots(done: int, count: int, opening: int) -> list[int]:
    """At most `count` slots: a stretch from the opening slot, and others evenly spaced back from the end."""
    if count >= done:
        return list(range(done))
    starts = np.append(np.linspace(done - _STRETCH, 0, count // _STRETCH - 1), min(opening, done - _STRETCH))
    return list(map(int, np.unique(starts.astype(int)[:, None] + np.arange(_STRETCH))))


def _opening_slot(trace: Trace) -> int:
    """The first slot with a delivery; failing that, with a packet sent; and failing that, with a link on."""
    for first, delivered in reading.pieces(trace, "flows", "delivered", range(series.length(trace))):
        if delivered.any():
            return int(first + delivered.any(axis=1).argmax())
    powered = []
    for rows in parts(trace, "links", ["slot", "carried"]):
        if rows["carried"].any():
            return int(rows["slot"][rows["carried"] > 0].iloc[0])
        powered.append(int(rows["slot"].iloc[0]))
    return min(powered, default=0)


def _for_all_frames(trace: Trace) -> dict[str, Any]:
    ids, span, ends = series.node_ids(trace), range(series.length(trace)), flow_ends(trace)
    mbps, ms = physical_units(trace) or (None, None)
    changes = events.traffic_changes(trace, span).tolist()
    return {
        "opening_slot": _opening_slot(trace),
        "nodes": [short(name, 60) for name in ids],
        "flows": [short(label, 60) for label in flow_labels(trace)],
        "colors": style.FLOW_COLORS,
        "sources": ends.sources,
        "destinations": ends.destinations,
        "bands": trace.meta["scenario"]["network"].get("bands", 1),
        "failures": [
            failure._asdict() | {"nodes": [ids.get_loc(node) for node in failure.nodes]}
            for failure in events.failures(trace, span)
        ],
        "traffic_changes": changes if len(changes) <= events.MOST_CHANGES else [],
        "units": {"mbps": mbps, "ms": ms} if mbps else None,
    }


def _frames(trace: Trace, slots: list[int]) -> dict[str, Any]:
    done, ids, notes = series.length(trace), series.node_ids(trace), []
    if len(slots) < done:
        notes.append(
            f"Thinned: the replay holds {len(slots):,} of {done:,} slots, in stretches of {_STRETCH}. "
            "The tables and figures use every slot."
        )
    links, links_on = _links(trace, slots)
    if max(links_on) > _MOST_LINKS:
        notes.append(f"Thinned: a slot shows its {_MOST_LINKS} busiest links, of up to {max(links_on):,}.")

    placed = layout(trace, slots)
    if not placed.to_scale:
        notes.append("Not to scale: nodes with good links between them are drawn close.")
    if placed.drawn_nearer.any():
        notes.append("Nodes marked * lie farther out than drawn.")
    low, high = placed.xy.min(axis=(0, 1)), placed.xy.max(axis=(0, 1))
    side = float((high - low).max()) or 1.0
    xy = np.rint((placed.xy - (low + high) / 2) / side * _GRID).astype(int)
    flows = len(trace.meta["flows"])
    totals = {
        key: reading.at(reading.pieces(trace, "flows", key, range(done)), slots, flows).sum(axis=1)
        for key in ("arrived", "refused", "delivered", "dropped", "backlog")
        if key != "refused" or trace.meta["scenario"].get("admission")
    }
    queues = reading.at(reading.node_backlogs(trace, range(done)), slots, len(ids))
    return {
        "notes": notes,
        "slots": slots,
        "totals": {key: _rounded(values) for key, values in totals.items()},
        "queues": [_rounded(row) for row in queues],
        "links_on": links_on,
        "links": links,
        "xy": xy.reshape(len(xy), -1).tolist(),
        "drawn_nearer": np.flatnonzero(placed.drawn_nearer).tolist(),
        "step_m": side / _GRID if placed.to_scale else None,
    }


def _links(trace: Trace, slots: list[int]) -> tuple[dict[str, Any], list[int]]:
    """The busiest links of each frame, as columns, and the number of links that were on in each frame.

    There is a row for each flow that a link served, and a link's rows follow one another. A frame's rows
    begin at its entry of `first_rows`. Columns that the trace lacks, or that say nothing, are left out.
    """
    kept, links_on = [], pd.Series(0, slots)
    sharing = bool(trace.meta["scenario"].get("link_sharing"))
    for stretch in np.split(np.array(slots), np.flatnonzero(np.diff(slots) > _READ_THROUGH) + 1):
        for part in parts(trace, "links", _COLUMNS, slots=range(stretch[0], stretch[-1] + 1)):
            rows = _busiest_first(part[part["slot"].isin(slots)], sharing)
            rank = (rows["link"].diff() != 0).groupby(rows["slot"]).cumsum()
            links_on = links_on.add(rank.groupby(rows["slot"]).max(), fill_value=0)
            kept.append(rows[rank <= _MOST_LINKS])
    rows = pd.concat(kept or [pd.DataFrame(0, range(0), _COLUMNS)])
    ids, flows = series.node_ids(trace), pd.Index(series.flow_names(trace))
    digits = 6 if sharing else 4  # the page adds up the flows' parts
    columns: dict[str, Any] = {
        "first_rows": np.searchsorted(rows["slot"], [*slots, slots[-1] + 1]).tolist(),
        "flow": reading.places(rows["flow"], flows).tolist(),
        **{end: reading.places(rows[end], ids).tolist() for end in ("tx", "rx")},
        **{key: _rounded(rows[key], digits) for key in ("power_w", "rate", "carried")},
        **{key: _rounded(rows[key]) for key in ("band", "outage") if key in rows and rows[key].any()},
    }
    if rows["sinr"].notna().any():  # a conflict graph has none
        columns["sinr"] = _rounded(rows["sinr"])
    return columns, links_on.astype(int).tolist()


def _busiest_first(rows: pd.DataFrame, sharing: bool) -> pd.DataFrame:
    """Rows of `links` by slot, and then by what their link carried. `link` numbers each link and slot."""
    whole = rows
    link: Ints = np.arange(len(rows))
    if sharing:
        by_link = rows.groupby([key for key in ("slot", "tx", "rx", "band") if key in rows], sort=False)
        whole, link = by_link[["carried", "power_w"]].transform("sum"), np.asarray(by_link.ngroup())
    return rows.assign(link=link).iloc[np.lexsort((link, -whole["power_w"], -whole["carried"], rows["slot"]))]


def _rounded(values: "Floats | pd.Series[float]", digits: int = 4) -> list[float]:
    """So many significant digits, or the whole number if that is longer. The page shows four."""
    numbers = np.nan_to_num(np.asarray(values, dtype=np.float64)).tolist()
    whole_from = 10 ** (digits - 1)
    return [
        round(v) if (v >= whole_from or v.is_integer()) and v < 1e15 else float(f"{v:.{digits}g}")
        for v in numbers
    ]
