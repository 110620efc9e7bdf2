"""The arguments that the metrics, the figures and the report share: traces, and spans of their slots."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from netsim import InputError, Trace
from netsim.arrays import Floats

Traces = Trace | Sequence[Trace]
Window = tuple[int, int | None] | None


def listed(traces: Traces) -> list[Trace]:
    """One trace or several, as a list."""
    found = list(traces) if isinstance(traces, list | tuple) else [traces]
    wrong = [type(item).__name__ for item in found if not isinstance(item, Trace)]
    if wrong or not found:
        raise InputError(
            f"Got {f'a {wrong[0]}' if wrong else 'an empty list'} in place of a trace. "
            "Give what netsim.run or netsim.load_trace returns, or a list of those."
        )
    return [item for item in found if isinstance(item, Trace)]


def whole(name: str, value: object, least: int) -> int:
    """An argument that must be a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    return int(value)


def length(trace: Trace) -> int:
    """The number of slots that were run."""
    if not isinstance(trace, Trace):
        raise InputError(f"Got a {type(trace).__name__} in place of one trace. Give what netsim.run returns.")
    return int(trace.meta["slots_done"])


def window(trace: Trace, slots: Window) -> range:
    """The slots from start up to stop, cut off at the end of the run."""
    done = length(trace)
    if slots is None:
        return range(done)
    if not isinstance(slots, tuple | list) or len(slots) != 2:
        raise InputError(f"slots is {slots!r}. Give (start, stop), such as (0, 100).")
    start = whole("The start of slots", slots[0], 0)
    stop = done if slots[1] is None else whole("The stop of slots", slots[1], start + 1)
    if start >= max(done, 1):
        raise InputError(f"slots starts at {start:,}, but this trace has only {done:,}. Start earlier.")
    return range(start, min(stop, done))


def after(trace: Trace, warmup: int) -> range:
    """The slots after the warm-up."""
    done = length(trace)
    if whole("warmup", warmup, 0) >= max(done, 1):
        raise InputError(f"warmup is {warmup:,}, which leaves none of this trace's {done:,} slots. Lower it.")
    return range(warmup, done)


def flow_names(trace: Trace) -> list[str]:
    return [flow["name"] for flow in trace.meta["flows"]]


def flow_index(trace: Trace) -> "pd.Index[str]":
    names: pd.Index[str] = pd.Index(flow_names(trace))
    return names


def node_ids(trace: Trace) -> "pd.Index[str]":
    ids: pd.Index[str] = pd.Index(trace.nodes["node"])
    return ids


def steps(entry: dict[str, Any]) -> list[int]:
    """The slots at which an entry of `flows` lists a rate."""
    rate = entry["rate"] or entry.get("rate_bps")
    return [slot for slot, _ in rate] if isinstance(rate, list) else []


def ratio(above: Any, below: Any) -> Floats:
    """above / below, and NaN where `below` is not positive."""
    return np.asarray(above / np.where(np.asarray(below) > 0, below, np.nan), dtype=np.float64)
