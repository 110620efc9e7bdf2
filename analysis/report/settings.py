"""What it takes to repeat a run."""

import base64
import json
from importlib.metadata import entry_points
from typing import Any, NamedTuple

from netsim import Trace, plugins


class Settings(NamedTuple):
    text: str | None  # the scenario as a file that `netsim run` takes; None if it is too long for the page
    file: str  # the same in base64
    flags: str  # what the command needs besides
    not_installed: list[tuple[str, str]]  # the kind and name of each plug-in that the file only names


def settings(trace: Trace, most_bytes: int) -> Settings:
    meta, keys = trace.meta, trace.meta["scenario"]
    text = _text(keys)
    used: list[tuple[plugins.Kind, str]] = [("policy", keys["policy"]), ("weight rule", keys["weights"])]
    used += [("arrival process", entry["arrivals"]) for entry in keys["flows"]]
    if keys["channel"]:
        used.append(("channel model", keys["channel"]["model"]))
    return Settings(
        text=text if len(text) <= most_bytes else None,
        file=base64.b64encode(text.encode()).decode(),
        flags=f" --slots {meta['slots_done']}" if meta["slots_done"] not in (0, keys["slots"]) else "",
        not_installed=[
            (kind, name)
            for kind, name in dict.fromkeys(used)
            if ":" not in name and name not in entry_points(group=plugins.GROUPS[kind]).names
        ],
    )


def _text(keys: dict[str, Any]) -> str:
    """JSON with a line for each key, network key, flow and failure. Keys that were not set are left out."""

    def given(table: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in table.items() if value is not None}

    def block(lines: list[str], indent: str) -> str:
        return ",".join(f"\n{indent}  {line}" for line in lines) + f"\n{indent}"

    shown = {key: json.dumps(value) for key, value in given(keys).items()}
    network = [f'"{key}": {json.dumps(value)}' for key, value in given(keys["network"]).items()]
    shown["network"] = f"{{{block(network, '  ')}}}"
    for key in ("flows", "failures"):
        if keys[key]:
            shown[key] = f"[{block([json.dumps(given(entry)) for entry in keys[key]], '  ')}]"
    lines = [f'"{key}": {value}' for key, value in shown.items()]
    return f"{{{block(lines, '')}}}\n"
