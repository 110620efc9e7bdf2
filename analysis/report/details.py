"""The facts and tables of one run."""

from typing import NamedTuple

import pandas as pd

from analysis.figures import events, style
from analysis.figures.names import destinations, flow_labels
from analysis.metrics import series
from analysis.metrics.dynamics import settling_times
from analysis.metrics.tables import link_metrics
from analysis.report import columns
from analysis.report.tables import Table, measured, table, with_units
from analysis.report.text import listing, number, short
from netsim import Trace
from netsim.display import physical_units
from netsim.traces.trace import parts

_ROWS = 50  # of a table, at most
_DUPLEX = {"per-band": "half duplex in each band", "full": "full duplex"}


class Details(NamedTuple):
    facts: list[str]
    flow_tables: list[Table]
    other_tables: list[Table]  # folded away until they are asked for


def details(trace: Trace, warmup: int) -> Details:
    flows = with_units(measured(trace, warmup, by_flow=True), trace)
    flows = flows.assign(
        flow=flow_labels(trace), color=[style.flow_style(k)["color"] for k in range(len(flows))]
    )
    flow_tables = [
        table("What became of each flow's packets", flows, ("flow", *columns.PACKETS), _ROWS),
        table("Each flow's throughput", flows, ("flow", *columns.FLOW_RATES), _ROWS),
        table("The delays of each flow's delivered packets", flows, ("flow", *columns.FLOW_DELAYS), _ROWS),
        _deliveries(trace, warmup, flows),
    ]
    other_tables = [_links(trace, warmup), _settling(trace)]
    return Details(_facts(trace), *([found for found in of if found] for of in (flow_tables, other_tables)))


def _facts(trace: Trace) -> list[str]:
    meta, network = trace.meta, trace.meta["scenario"]["network"]
    mbps, ms = physical_units(trace) or (None, None)
    flows, bands, antenna = len(meta["flows"]), network.get("bands", 1), network.get("antenna")
    offered = f"{number(meta['rate'])} packets a slot"
    offered += f" ({number(mbps * meta['rate'])} Mbit/s)" if mbps else ""
    facts = [
        short(meta["name"]),
        f"{len(trace.nodes):,} nodes",
        f"{bands:,} bands" if bands > 1 else "",
        _DUPLEX.get(network.get("duplex"), ""),
        f"beams {antenna['beamwidth_deg']:g}° wide" if antenna else "",
        "lossy links" if network.get("delivery_ratio") not in (None, 1) else "",
        "1 flow" if flows == 1 else f"{flows:,} flows",
        f"{offered} offered",
        f"slots of {number(ms)} ms and packets of {number(network['packet_bytes'])} bytes" if ms else "",
        "whole packets"
        if meta["scenario"]["queues"] == "packets"
        else "fluid queues, so packets may be split",
        f"seed {meta['seed']}",
    ]
    return [fact for fact in facts if fact]


def _deliveries(trace: Trace, warmup: int, flows: pd.DataFrame) -> Table | None:
    """What each destination absorbed, for the flows that have several: all that its links carried to it."""
    ends = [
        (index, flow["name"], node)
        for index, flow in enumerate(trace.meta["flows"])
        if len(destinations(flow)) > 1
        for node in destinations(flow)
    ]
    if not ends or "links" not in trace.tables:
        return None
    frame = pd.DataFrame(ends, columns=["index", "name", "destination"]).assign(received=0.0)
    wanted = pd.MultiIndex.from_frame(frame[["name", "destination"]])
    for rows in parts(trace, "links", ["flow", "rx", "carried"], slots=series.after(trace, warmup)):
        frame["received"] += (
            rows.groupby(["flow", "rx"])["carried"].sum().reindex(wanted, fill_value=0).to_numpy()
        )
    frame["received_share"] = series.ratio(
        frame["received"], frame.groupby("name")["received"].transform("sum")
    )
    frame = frame.join(flows[["flow", "color"]], on="index")
    return table(
        "Where each flow was delivered", frame, ("flow", "destination", "received", "received_share"), _ROWS
    )


def _links(trace: Trace, warmup: int) -> Table | None:
    if "links" not in trace.tables:
        return None
    links = with_units(link_metrics(trace, warmup=warmup), trace).rename(columns={"throughput": "carried"})
    links["link"] = [f"{tx} → {rx}" for tx, rx in zip(links["tx"], links["rx"], strict=True)]
    has_bands = trace.meta["scenario"]["network"].get("bands", 1) > 1
    title = "Links, busiest first" + (", each summed over its bands" if has_bands else "")
    return table(title, links, ("link", *columns.LINKS), _ROWS)


def _settling(trace: Trace) -> Table | None:
    """None unless the queues settled after the start, or after some change."""
    span = range(series.length(trace))
    changes = {0: ["the start"]} | {
        int(slot): ["a change of traffic"] for slot in events.traffic_changes(trace, span)
    }
    for failure in events.failures(trace, span):
        changes.setdefault(failure.start, []).append(f"the failure of {failure.subject}")
        changes.setdefault(failure.stop, []).append(f"the repair of {failure.subject}")
    slots = sorted(slot for slot in changes if slot in span)
    # One change more than is shown ends the last row's stretch.
    times = with_units(settling_times(trace, switches=slots[: _ROWS + 1]), trace)[:_ROWS]
    if times["settling_slots"].isna().all():
        return None
    times["change"] = [listing(changes[slot]) for slot in times["switch_slot"]]
    title = "Settling times" if len(slots) <= _ROWS else f"Settling times after the first {_ROWS} changes"
    return table(title, times, ("change", "switch_slot", "settling_slots", "period_slots"))
