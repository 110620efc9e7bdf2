"""What the figures and the report call a flow, and a run."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

from analysis.metrics import naming
from netsim import InputError, Trace
from netsim.config.fields import plain

_LISTED_NODES = 3  # more sources or destinations than this are counted, and not listed
_KEYS_IN_A_NAME = 3  # further keys are named only where two runs would otherwise share a name
_LONGEST_VALUE = 32  # characters
_RATE_KEYS = ("rate", "rate_bps", "scale")


def destinations(flow: dict[str, Any]) -> list[str]:
    """The nodes that absorb an entry of a trace's `meta["flows"]`."""
    ends = flow["destination"]
    return [ends] if isinstance(ends, str) else list(ends)


def flow_labels(trace: Trace) -> list[str]:
    """Each flow by its ends, such as "a → d", after any name that the user gave it: "video (a → d)"."""
    labels = []
    for flow in trace.meta["flows"]:
        sources, ends = list(dict.fromkeys(flow["sources"])), destinations(flow)
        start = ", ".join(sources) if len(sources) <= _LISTED_NODES else f"{len(sources):,} sources"
        end = " or ".join(ends) if len(ends) <= _LISTED_NODES else f"any of {len(ends):,} nodes"
        has_default_name = sorted(flow["name"].split("+")) == sorted("+".join(ends).split("+"))
        labels.append(f"{start} → {end}" if has_default_name else f"{flow['name']} ({start} → {end})")
    return _numbered_if_alike(labels)


def run_labels(traces: Sequence[Trace]) -> list[str]:
    """Each run by its policy and the keys in which it differs from the others: "greedy, buffer=20".

    Keys are written as `--set` takes them. They are compared among the runs of one scenario's name.
    """
    groups = defaultdict(list)
    for index, trace in enumerate(traces):
        groups[trace.meta["name"]].append(index)
    labels = [str(trace.meta["policy"]) for trace in traces]
    for scenario, members in groups.items():
        names = [f"{labels[index]} on {scenario}" if len(groups) > 1 else labels[index] for index in members]
        for count, phrases in enumerate(_changes([traces[index] for index in members])):
            variants = Counter(name for name, _ in set(zip(names, phrases, strict=True)))
            names = [
                f"{name}, {phrase}" if phrase and (count < _KEYS_IN_A_NAME or variants[name] > 1) else name
                for name, phrase in zip(names, phrases, strict=True)
            ]
        for index, name in zip(members, names, strict=True):
            labels[index] = name
    return _numbered_if_alike(labels)


def _changes(traces: Sequence[Trace]) -> list[list[str]]:
    """For each thing that the user changed, a phrase for each run. It is empty where a run lacks the key."""
    given = {key for trace in traces for key in _given_keys(trace)}
    changed = {key: values for key, values in naming.differences(traces).items() if key in given}
    changed.pop("policy", None)
    scenarios = [trace.meta["scenario"] for trace in traces]
    counts = []
    for table in ("flows", "failures"):  # the entries of lists of unequal length cannot be paired
        lengths = [len(scenario[table]) for scenario in scenarios]
        if len(set(lengths)) > 1:
            changed = {key: values for key, values in changed.items() if not key.startswith(table)}
            counts.append([f"{n or 'no'} {table.removesuffix('s') if n == 1 else table}" for n in lengths])
    changed = _merge_flow_keys(changed, traces)
    return [_phrases(key, values) for key, values in changed.items()] + counts


def _given_keys(trace: Trace) -> list[str]:
    """The dotted keys that are not at their defaults. A default may itself follow from another key."""
    try:
        keys = plain(trace.scenario)
    except InputError:
        keys = trace.meta["scenario"]
    return [key for key, _ in naming.flat(keys)]


def _merge_flow_keys(changed: dict[str, list[Any]], traces: Sequence[Trace]) -> dict[str, list[Any]]:
    """One key in place of many, where all entries of `flows` were changed together, as `--rate` does."""
    entries = len(traces[0].meta["scenario"]["flows"])
    by_field = defaultdict(list)
    for key in changed:
        if key.startswith("flows."):
            field = key.split(".", 2)[2]
            by_field["rate" if field in _RATE_KEYS else field].append(key)
    merged = dict(changed)
    for field, keys in by_field.items():
        totals = [trace.meta["rate"] for trace in traces]
        if len(keys) < entries:
            continue
        if field == "rate" and len({_text(total) for total in totals}) > 1:
            merged = {"rate": totals} | merged
        elif entries > 1 and all(changed[key] == changed[keys[0]] for key in keys):
            merged[f"flows.{field}"] = changed[keys[0]]
        else:
            continue
        for key in keys:
            del merged[key]
    return merged


def _phrases(key: str, values: list[Any]) -> list[str]:
    """ "key=value" for each run. Long values give way to their files' names, or else are numbered."""
    texts = ["" if value is None else _text(value) for value in values]
    variants = list(dict.fromkeys(text for text in texts if text))
    if any(len(text) > _LONGEST_VALUE for text in variants):
        short = {text: PurePath(text).name for text in variants}
        if len(set(short.values())) < len(variants) or max(map(len, short.values())) > _LONGEST_VALUE:
            return [text and f"{key} no. {variants.index(text) + 1}" for text in texts]
        texts = [text and short[text] for text in texts]
    return [text and f"{key}={text}" for text in texts]


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _numbered_if_alike(labels: list[str]) -> list[str]:
    uses = Counter(labels)
    return [label if uses[label] == 1 else f"{label} ({index + 1})" for index, label in enumerate(labels)]
