"""What `netsim inspect` shows of a scenario, and how any such description is printed."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from netsim.config.build import build, destination_ids
from netsim.config.scenario import Scenario, name_of
from netsim.display import show_table
from netsim.readers.describe import extent_m
from netsim.readers.text import read_bytes

_SHOWN = 20  # of nodes, or of the entries of any list


def is_scenario(name: str) -> bool:
    """Whether a name is that of a built-in scenario, a scenario file or a saved run, rather than of data."""
    path = Path(name)
    if path.suffix.lower() == ".json":
        data = read_bytes(path)
        return b'"format_version"' in data and re.search(rb'"scenario"\s*:\s*\{', data) is not None
    return path.suffix.lower() in (".toml", ".py") or not (path.suffix or path.parent.name or path.exists())


def describe_scenario(scenario: Scenario) -> dict[str, Any]:
    """The network at slot 0, how each file was read, and whether each flow can reach its destination."""
    setup = build(scenario, require_paths=False)
    network = setup.network
    flows = [
        {
            "flow": network.flows[source.flow],
            "source": network.ids[source.node],
            "destination": destination_ids(network, source.flow),
            "rate": source.profile.mean(scenario.slots),
            "reachable": bool(reachable),
        }
        for source, reachable in zip(setup.sources, setup.reachable(), strict=True)
    ]
    files = {f"network.{key}": details for key, details in setup.nodes.details.items()}
    files |= {
        f"flows.{index}.traffic": source.profile.details
        for index, source in enumerate(setup.sources)
        if source.profile.details
    }
    return {
        "file": name_of(scenario),
        "kind": "scenario",
        "slots": scenario.slots,
        "links": len(network.tx),
        "extent_m": None if network.positions is None else extent_m(network.positions),
        "files": files,
        "flows": flows,
        "nodes": len(network.ids),
        "ids": list(network.ids),
        "positions": None if network.positions is None else network.positions.tolist(),
    }


def show_description(description: Mapping[str, Any]) -> None:
    """Print the facts, the flows and the first nodes."""
    facts = {key: value for key, value in description.items() if key not in ("flows", "ids", "positions")}
    show_table({"item": key, "as read": text} for key, text in _facts(facts))
    if flows := description.get("flows"):
        print()
        show_table(flow | {"reachable": "yes" if flow["reachable"] else "NO"} for flow in flows)
    if ids := description["ids"][:_SHOWN]:
        places = description["positions"] or [()] * len(ids)
        print()
        show_table(
            {"node": node} | dict(zip(("x_m", "y_m", "z_m"), place, strict=False))
            for node, place in zip(ids, places, strict=False)
        )
        if description["nodes"] > _SHOWN:
            print(f"... and {description['nodes'] - _SHOWN:,} more; --json lists them all.")


def _facts(facts: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, str]]:
    for key, value in facts.items():
        if key == "files":
            yield from _facts(value)
        elif isinstance(value, dict) and "format" in value:
            yield from _facts(value, f"{key}: ")
        elif value not in (None, [], {}):
            yield f"{within}{key}", _text(value)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        if len(value) == 2 and all(isinstance(end, float) for end in value):
            return " to ".join(map(_text, value))
        return ", ".join(map(_text, value[:_SHOWN])) + ", ..." * (len(value) > _SHOWN)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
