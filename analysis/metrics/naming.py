"""What tells runs apart."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from netsim import InputError, Trace
from netsim.config.data import short_name
from netsim.config.scenario import as_json

_COLUMNS = 20
_OF_THE_METHOD = ("policy", "options", "weights", "weight_options")
_IN_EVERY_ROW = ("policy", "seed", "slots")


def flat(keys: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested tables by their dotted keys, as `--set` takes them."""
    for key, value in keys.items():
        value = short_name(value, key) or value
        if isinstance(value, list) and value and isinstance(value[0], dict):
            value = {str(index): entry for index, entry in enumerate(value)}
        if isinstance(value, dict):
            yield from flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def keys_of(trace: Trace) -> dict[str, Any]:
    """A run's scenario, with today's defaults for the keys that an older trace lacks."""
    try:
        return as_json(trace.scenario)
    except InputError:
        return dict(trace.meta["scenario"])


def differences(traces: Sequence[Trace]) -> dict[str, list[Any]]:
    """Each dotted key in which the traces' scenarios differ, with its values. None stands for the default."""
    if len(traces) < 2:
        return {}
    settings = [dict(flat(keys_of(trace))) for trace in traces]
    keys = dict.fromkeys(key for setting in settings for key in setting)
    values = {key: [setting.get(key) for setting in settings] for key in keys}
    return {key: found for key, found in values.items() if any(value != found[0] for value in found)}


def setting_columns(traces: Sequence[Trace]) -> dict[str, list[Any]]:
    """The differences that fit in a table's cells, those of single flows last."""
    found = {
        key: values
        for key, values in differences(traces).items()
        if key not in _IN_EVERY_ROW
        and not any(isinstance(value, list) and len(str(value)) > 80 for value in values)
        and not (
            key.endswith((".rate", ".rate_bps", ".scale"))
            and key.startswith("flows.")
            and _rates_differ(traces)
        )
    }
    keys = sorted(found, key=lambda key: key.startswith(("flows.", "failures.")))[:_COLUMNS]
    return {key: [str(value) if isinstance(value, list) else value for value in found[key]] for key in keys}


def _rates_differ(traces: Sequence[Trace]) -> bool:
    return len({trace.meta["rate"] for trace in traces}) > 1


def run_names(traces: Sequence[Trace]) -> list[str]:
    """A distinct name for each trace: its policy, any varying scenario and rate, and what else it needs."""
    names = [str(trace.meta["policy"]) for trace in traces]
    facts = {"scenario": [t.meta["name"] for t in traces], "rate": [t.meta["rate"] for t in traces]}
    differing = differences(traces)
    facts |= {key: differing[key] for key in ("weights",) if key in differing} | differing
    for key, values in facts.items():
        shown = [
            f"{value:.6g}" if isinstance(value, float) else "default" if value is None else str(value)
            for value in values
        ]
        kinds = Counter(name for name, _ in set(zip(names, shown, strict=True)))
        always = key in ("scenario", "rate") and len(set(shown)) > 1
        word = "" if key in ("scenario", "weights") else f"{key.rpartition('.')[2]} "
        names = [
            f"{name}, {word}{text}" if (always or kinds[name] > 1) and len(text) <= 40 else name
            for name, text in zip(names, shown, strict=True)
        ]
    return [name if names.count(name) == 1 else f"{name} ({k + 1})" for k, name in enumerate(names)]


def by_scenario(traces: Sequence[Trace]) -> list[list[int]]:
    """The places of the traces, in groups of the same scenario's name, number of nodes and flows' ends."""
    groups: dict[str, list[int]] = {}
    for index, trace in enumerate(traces):
        groups.setdefault(repr((trace.meta["name"], len(trace.nodes), trace.meta["flows"])), []).append(index)
    return list(groups.values())


def mixture(traces: Sequence[Trace]) -> str | None:
    """A warning, unless every policy and weight rule among the runs met the same conditions."""
    if len(groups := by_scenario(traces)) > 1:
        names = ", ".join(dict.fromkeys(traces[group[0]].meta["name"] for group in groups))
        return f"These runs are of {len(groups)} different scenarios ({names}). Compare only those of one."
    differing = differences(traces)
    if len(set(digests := [_data_digests(trace) for trace in traces])) > 1:
        differing["the data files"] = digests
    method = [key for key in differing if key.partition(".")[0] in _OF_THE_METHOD]
    others = [key for key in differing if key not in (*method, "seed", "record")]
    met: dict[str, set[str]] = {}
    for index in range(len(traces)):
        used, conditions = (repr([differing[key][index] for key in keys]) for keys in (method, others))
        met.setdefault(used, set()).add(conditions)
    if len(set(map(frozenset, met.values()))) > 1:
        return f"The policies did not meet the same conditions: their runs differ in {', '.join(others[:5])}."
    return None


def _data_digests(trace: Trace) -> frozenset[str]:
    return frozenset(
        digest for path, digest in trace.meta["input_sha256"].items() if not path.endswith(".py")
    )
