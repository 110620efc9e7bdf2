"""Throughput, backlog, loss, delay, fairness, utility and energy, by run, flow and link."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from analysis.metrics import naming, reading, series
from analysis.metrics.dynamics import period
from analysis.metrics.series import Traces, ratio
from analysis.metrics.sources import Sources
from netsim import NetsimWarning, Trace
from netsim.arrays import Floats
from netsim.display import physical_units
from netsim.traces.trace import has_engine_column

_PERCENTILES = (50, 95, 99)
_CENSORING = 0.05  # packets still queued put a delay in doubt from this share of the packets, or of the delay


def flow_metrics(traces: Traces, *, warmup: int = 0) -> pd.DataFrame:
    """Measure each flow's throughput, backlog, loss and delay.

    `little_delay_slots` is the backlog over the throughput, so it counts the waiting of packets that never
    arrived. The other delays need a `packets` table, and are of delivered packets alone. `censored` marks,
    and a warning names, the rows where packets still queued may make the delays too low.

    Parameters
    ----------
    traces : Trace or list of Trace
    warmup : int, default 0
        The slots to leave out at the start of each run.

    Returns
    -------
    DataFrame
        A row for each run and flow. Rates are in packets a slot, and what is undefined is NaN.

    Examples
    --------
    >>> import analysis, netsim
    >>> flow = {"source": 1, "destination": 2, "rate": 5}
    >>> link = {"positions": [[0, 0], [100, 0]]}
    >>> trace = netsim.run(netsim.Scenario(network=link, flows=[flow], slots=200))
    >>> analysis.flow_metrics(trace, warmup=10)[["flow", "throughput", "little_delay_slots"]]
      flow  throughput  little_delay_slots
    0    2         5.0                 1.0
    """
    return _stacked(traces, warmup, by_flow=True)


def run_metrics(traces: Traces, *, warmup: int = 0) -> pd.DataFrame:
    """Measure whole runs: the columns of `flow_metrics` in total, with fairness, power and outage.

    Parameters
    ----------
    traces : Trace or list of Trace
    warmup : int, default 0
        The slots to leave out at the start of each run.

    Returns
    -------
    DataFrame
        A row for each run. Rates are in packets a slot, and what is undefined is NaN.
    """
    return _stacked(traces, warmup, by_flow=False)


def link_metrics(trace: Trace, *, warmup: int = 0) -> pd.DataFrame:
    """Measure how much each link was used. The bands of an ordered pair of nodes count as one link.

    Parameters
    ----------
    trace : Trace
        A run with `record = "full"`.
    warmup : int, default 0
        The slots to leave out at the start.

    Returns
    -------
    DataFrame
        A row for each link that had power, busiest first: `tx`, `rx`, the `on_share` of the slots, its
        `mean_power_w`, `mean_rate` and `throughput` over all slots, and the `used_share` of that rate.
    """
    span, ids = series.after(trace, warmup), series.node_ids(trace)
    means = reading.link_totals(trace, span) / max(len(span), 1)
    means = means.sort_values("carried", ascending=False, kind="stable")
    tx, rx = np.divmod(means.index.to_numpy(), len(ids))
    means.columns = pd.Index(["on_share", "mean_power_w", "mean_rate", "throughput"])
    means["used_share"] = ratio(means["throughput"], means["mean_rate"])
    return pd.concat([pd.DataFrame({"tx": ids[tx], "rx": ids[rx]}), means.reset_index(drop=True)], axis=1)


def _stacked(traces: Traces, warmup: int, *, by_flow: bool) -> pd.DataFrame:
    runs = series.listed(traces)
    frames = [described(trace, series.after(trace, warmup), by_flow=by_flow) for trace in runs]
    warn_of_censoring(runs, frames, stacklevel=4)
    rows = [len(frame) for frame in frames]
    settings = {
        key: pd.Series(values).repeat(rows).array for key, values in naming.setting_columns(runs).items()
    }
    return pd.concat(frames, ignore_index=True).assign(**settings)


def described(trace: Trace, span: range, *, by_flow: bool) -> pd.DataFrame:
    """The rows of one run, with what identifies them, and without a warning."""
    columns = {key: trace.meta[key] for key in ("policy", "rate", "seed")}
    columns |= {"flow": series.flow_names(trace)} if by_flow else {}
    columns |= {"slots": len(span), **measures(trace, span, by_flow=by_flow)}
    return pd.DataFrame(columns if by_flow else columns | {"period_slots": period(trace, span)})


def warn_of_censoring(traces: list[Trace], frames: list[pd.DataFrame], stacklevel: int) -> None:
    found = [
        f"{name}{f', flow {row.flow!r}' if 'flow' in frame else ''} ({row.queued_share:.1%})"
        for name, frame in zip(naming.run_names(traces), frames, strict=True)
        for row in frame[frame["censored"]].itertuples()
    ]
    if found:
        warnings.warn(
            f"Packets are still queued at the end, so true delays may be longer, for {'; '.join(found[:3])}"
            f"{f' and {len(found) - 3:,} more' if len(found) > 3 else ''}. Run longer, or at a lower rate.",
            NetsimWarning,
            stacklevel=stacklevel,
        )


def measures(trace: Trace, span: range, *, by_flow: bool) -> dict[str, Any]:
    """Each column as an array of one value a flow, or of one value in all."""

    def rows(values: Floats) -> Floats:
        return values if by_flow else values.sum(keepdims=True)

    def total(column: str, over: range = span) -> Floats:
        return reading.total(trace, "flows", column, over)

    arrived, delivered, dropped = (rows(total(name)) for name in ("arrived", "delivered", "dropped"))
    admitted, queued = arrived - rows(total("refused")), rows(total("backlog", span[-1:]))
    queued_before = rows(total("backlog", range(max(span.start - 1, 0), span.start)))
    sources, quarter = Sources(trace), span[3 * len(span) // 4 :]
    timed = _has_deadline(sources)
    columns: dict[str, Any] = {
        "arrival_rate": ratio(arrived, len(span)),
        "throughput": ratio(delivered, len(span)),
        "mean_backlog": ratio(rows(total("backlog")), len(span)),
        "dropped": dropped,
        "dropped_share": np.minimum(ratio(dropped, admitted), 1.0),  # drops include packets of the warm-up
        "queued": queued,
        "queued_share": np.minimum(ratio(queued, queued_before + admitted), 1.0),
        "little_delay_slots": ratio(rows(reading.held(trace, reading.ends(span))[0]), delivered),
    }
    # A backlog that grows from 0 at a steady pace is, in the last quarter, 1.75 times its mean.
    lately = ratio(rows(total("backlog", quarter)), len(quarter))
    growing = (queued > 0.01 * admitted) & (lately > 1.5 * columns["mean_backlog"])
    censored = (queued > _CENSORING * np.maximum(admitted, delivered)) | growing
    if "packets" in trace.tables:
        delivered_only, with_queued = _delays(trace, span, by_flow)
        keys = ["mean_delay_slots", *(f"p{percent}_delay_slots" for percent in _PERCENTILES)]
        columns |= dict(zip(keys, delivered_only, strict=True))
        censored |= (with_queued > (1 + _CENSORING) * delivered_only).any(axis=0)
    columns["censored"] = censored
    if not by_flow:
        columns |= _fairness(sources, span) | _costs(trace, span, delivered)
    columns |= {
        "admitted": ratio(admitted, len(span)),
        "utility": rows(_utility(sources, span)),
        "on_time": ratio(
            rows(total("delivered") * timed), rows((total("delivered") + total("dropped")) * timed)
        ),
    }
    return columns | _in_physical_units(trace, columns)


def _has_deadline(sources: Sources) -> Floats:
    """(flows,) 1 where some entry of the flow has a deadline, and otherwise 0."""
    timed = np.zeros(len(sources.trace.meta["flows"]))
    if entries := [index for index, entry in enumerate(sources.entries) if entry.get("deadline_slots")]:
        timed[sources.flow[sources.of_entry[entries]]] = 1
    return timed


def _utility(sources: Sources, span: range) -> Floats:
    """(flows,) The sum over entries of priority * x^(1 - alpha) / (1 - alpha), or of priority * ln x.

    x is the admitted rate. NaN without admission control, or where two entries share a queue.
    """
    admission = sources.trace.meta["scenario"].get("admission")
    if not admission:
        return np.full(len(sources.trace.meta["flows"]), np.nan)
    rate, alpha = ratio(np.maximum(sources.admitted(span), 0), len(span)), admission["alpha"]
    with np.errstate(divide="ignore"):
        worth = np.log(rate) if alpha == 1 else rate ** (1 - alpha) / (1 - alpha)
    priority = np.bincount(sources.of_entry, [entry["priority"] for entry in sources.entries])
    worth = np.where(np.bincount(sources.of_entry) > 1, np.nan, priority * worth)
    return sources.by_flow(np.where(sources.total("arrived", span) == 0, 0.0, worth))


def _fairness(sources: Sources, span: range) -> dict[str, Floats]:
    """Over the entries of `flows` that had traffic. Those that share a queue cannot be told apart."""
    arrived, delivered = sources.total("arrived", span), sources.delivered(span)
    offered = arrived != 0
    if len(sources.entries) > len(arrived):
        delivered = np.where(np.bincount(sources.of_entry) > 1, np.nan, delivered)
    return {
        "fairness": _jain(delivered[offered]),
        "demand_fairness": _jain(delivered[offered] / arrived[offered]),
    }


def _jain(shares: Floats) -> Floats:
    """sum(x)^2 / (n sum(x^2)): 1 when all are equal, and 1 / n when one has everything."""
    return ratio(np.array([shares.sum() ** 2]), len(shares) * (shares**2).sum())


def _costs(trace: Trace, span: range, delivered: Floats) -> dict[str, Floats]:
    """Power, energy, outage and messages."""
    spent, slot_s = reading.power_w(trace, reading.ends(span)), trace.meta["scenario"]["slot_s"]
    messages = np.full(1, np.nan)
    if reading.has_column(trace, "slots", "messages"):
        messages = ratio(reading.total(trace, "slots", "messages", span), len(span) * len(trace.nodes))
    energy = "energy_per_packet_j" if slot_s else "energy_per_packet_w_slots"
    return {
        "mean_power_w": ratio(spent, len(span)),
        energy: ratio(spent * (slot_s or 1), delivered),
        "outage": _outage(trace, span),
        "messages": messages,
    }


def _outage(trace: Trace, span: range) -> Floats:
    """The share of sends that failed. It is NaN if some can fail, and the trace does not count them."""
    if all(has_engine_column(trace, "slots", name) for name in ("outages", "attempts")):
        return ratio(*(reading.total(trace, "slots", name, span) for name in ("outages", "attempts")))
    keys = trace.meta["scenario"]
    can_fail = keys.get("csi_delay_slots") or keys["network"].get("delivery_ratio") not in (None, 1)
    return np.full(1, np.nan if can_fail else 0.0)


def _in_physical_units(trace: Trace, columns: dict[str, Floats]) -> dict[str, Floats]:
    if (units := physical_units(trace)) is None:
        return {}
    rates = {f"{key}_mbps": units[0] * columns[key] for key in ("arrival_rate", "throughput")}
    delays = [key for key in columns if key.endswith("_delay_slots")]
    return rates | {key.replace("_slots", "_ms"): units[1] * columns[key] for key in delays}


def _delays(trace: Trace, span: range, by_flow: bool) -> tuple[Floats, Floats]:
    """(4, rows) twice: the mean and percentiles for the packets created in the span.

    First of those delivered, then also of those still queued, as if the next slot delivered them.
    """
    counts = reading.delay_counts(trace, span).sort_values("delay")
    found = np.full((2, 1 + len(_PERCENTILES), len(trace.meta["flows"]) if by_flow else 1), np.nan)
    for statistics, chosen in zip(found, (counts[counts["queued"] == 0], counts), strict=True):
        for row, own in chosen.groupby(chosen["flow"] * by_flow):
            delay, last = own["delay"].to_numpy(), own["packets"].to_numpy().cumsum()
            rank = np.array(_PERCENTILES) / 100 * (last[-1] - 1)
            below, above = (delay[np.searchsorted(last, end(rank), "right")] for end in (np.floor, np.ceil))
            mean = np.average(delay, weights=own["packets"])
            statistics[:, int(row)] = mean, *(below + (above - below) * (rank % 1))
    return found[0], found[1]
