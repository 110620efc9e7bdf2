"""The top of the page: the answer, the tables of all runs, and the warnings."""

import base64
import json
from typing import Any, NamedTuple

import pandas as pd

from analysis.bounds.bracket import capacity
from analysis.figures.names import flow_labels
from analysis.metrics import naming, series
from analysis.metrics.sources import carried_mix, changed_inputs
from analysis.report import answer, columns
from analysis.report.tables import Table, measured, table, with_units
from analysis.report.text import number, short
from analysis.verdicts import Verdict, stability
from netsim import InputError, Trace
from netsim.display import physical_units

_NOTES = 10  # the most warnings shown for a run
_STATUS = {
    "running": "The run was killed, or is still going",
    "paused": "The run was paused",
    "interrupted": "The run was interrupted",
    "failed": "The run failed",
}
_NOT_OF_THE_CAPACITY = ("policy", "options", "weights", "weight_options", "record")


class Outcome(NamedTuple):
    """How one run went."""

    name: str
    sentence: str
    verdict: str
    reason: str  # for the verdict
    notes: list[str]


class Summary(NamedTuple):
    title: str
    warmup: int
    outcomes: list[Outcome]
    comparisons: list[str]  # a sentence for each scenario that has several runs
    mixture: str | None  # a warning, if the runs did not meet the same conditions
    differences: list[str]  # the keys in which runs of one scenario differ
    tables: list[Table]
    capacities: list[str]
    csv: str  # in base64


def summary(traces: list[Trace], names: list[str], warmup: int, with_capacity: bool) -> Summary:
    verdicts, frames = [], []
    for trace in traces:
        verdicts.append(stability(trace))
        frames.append(measured(trace, warmup, by_flow=False))
    exported = pd.concat(frames, ignore_index=True).assign(**naming.setting_columns(traces))
    exported.insert(0, "run", names)
    exported.insert(1, "status", [trace.meta["status"] for trace in traces])
    exported.insert(2, "verdict", [verdict.verdict for verdict in verdicts])

    shown = pd.concat(map(with_units, frames, traces), ignore_index=True).assign(
        run=names,
        verdict=exported["verdict"],
        growth=[verdict.growth for verdict in verdicts],
        length=[series.length(trace) for trace in traces],
    )
    if all(len(trace.meta["scenario"]["flows"]) == 1 for trace in traces):
        shown = shown.drop(columns="fairness")
    brackets = _capacities(traces) if with_capacity else []
    if brackets:
        exported[["capacity_lower", "capacity_upper"]] = brackets
        shown["of_capacity"] = [
            _share_of_capacity(trace, warmup, bracket)
            for trace, bracket in zip(traces, brackets, strict=True)
        ]
    rows, groups = shown.to_dict("records"), naming.by_scenario(traces)
    tables = [
        table("What became of the packets", shown, ("run", *columns.PACKETS)),
        table("Throughput and delay", shown, ("run", *columns.RUN_RATES)),
        table("Power and other measures", shown, ("run", *columns.RUN_COSTS)),
    ]
    return Summary(
        title=short(", ".join(dict.fromkeys(trace.meta["name"] for trace in traces))),
        warmup=warmup,
        outcomes=[
            Outcome(
                row["run"],
                answer.of_run(row, warmup),
                verdict.verdict,
                _reason(trace, verdict),
                _notes(trace),
            )
            for row, verdict, trace in zip(rows, verdicts, traces, strict=True)
        ],
        comparisons=[said for group in groups if (said := answer.comparison([rows[k] for k in group]))],
        mixture=naming.mixture(traces),
        differences=[key for key in naming.differences(traces) if key != "policy" and len(groups) == 1],
        tables=[found for found in tables if found],
        capacities=list(dict.fromkeys(map(_capacity_in_words, traces, brackets))),
        csv=_csv(exported),
    )


def _reason(trace: Trace, verdict: Verdict) -> str:
    """The verdict's reason, with flows called as on the rest of the page."""
    reason = verdict.reason
    for name, label in zip(series.flow_names(trace), flow_labels(trace), strict=True):
        reason = reason.replace(f"flow {name!r}", f"flow {label}")
    return short(reason, 600)


def _notes(trace: Trace) -> list[str]:
    """All that the reader must know before trusting the run's numbers."""
    meta, notes = trace.meta, []
    if meta["status"] != "complete":
        notes.append(
            f"{_STATUS.get(meta['status'], meta['status'])}: it has {meta['slots_done']:,} of "
            f"{meta['scenario']['slots']:,} slots. {meta.get('error', '')}"
        )
    if meta["unconverged_slots"]:
        notes.append(f"The solver did not converge in {meta['unconverged_slots']:,} slots.")
    return [short(note, 600) for note in (notes + meta.get("warnings", []))[:_NOTES]]


def _capacities(traces: list[Trace]) -> list[tuple[float, float]]:
    """Each run's bracket, found once for runs on the same network and traffic."""
    known: dict[str, tuple[float, float]] = {}
    keys = [json.dumps(trace.meta["scenario"] | dict.fromkeys(_NOT_OF_THE_CAPACITY)) for trace in traces]
    for trace in traces:
        if changed := changed_inputs(trace):
            raise InputError(
                f"{changed[0]} is missing or has changed since the run, so the capacity would be another "
                "network's. Restore it, or leave out --capacity."
            )
    for key, trace in zip(keys, traces, strict=True):
        if key not in known:
            found = capacity(trace.scenario)
            known[key] = found.lower, found.upper
    return [known[key] for key in keys]


def _share_of_capacity(trace: Trace, warmup: int, bracket: tuple[float, float]) -> str:
    shares = series.ratio(carried_mix(trace, series.after(trace, warmup)), bracket[::-1])
    return _between(*(number(None) if pd.isna(share) else f"{100 * share:.1f}" for share in shares))


def _capacity_in_words(trace: Trace, bracket: tuple[float, float]) -> str:
    said = f"{_between(*map(number, bracket))} packets a slot"
    mbps, _ = physical_units(trace) or (None, None)
    return f"{said} ({_between(*(number(end * mbps) for end in bracket))} Mbit/s)" if mbps else said


def _between(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def _csv(frame: pd.DataFrame) -> str:
    """Base64. An apostrophe goes before text that a spreadsheet would take for a formula."""

    def text(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@") else value

    return base64.b64encode(frame.map(text).to_csv(index=False).encode("utf-8-sig", "replace")).decode()
