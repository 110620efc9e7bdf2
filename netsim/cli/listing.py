"""`netsim list`."""

import importlib

from netsim import plugins
from netsim.cli import common
from netsim.display import show_table

_HEADINGS: dict[str, plugins.Kind] = {
    "policies": "policy",
    "weights": "weight rule",
    "channels": "channel model",
    "arrivals": "arrival process",
}


def list_all(as_json: common.AsJson = False) -> None:
    """List the policies, weight rules, channel models, arrival processes and scenarios."""
    import scenarios

    with common.output(as_json) as emit:
        found = {heading: plugins.summaries(kind) for heading, kind in _HEADINGS.items()}
        modules = {name: f"scenarios.{name.replace('-', '_')}" for name in scenarios.names()}
        found["scenarios"] = {name: importlib.import_module(m).__doc__ or "" for name, m in modules.items()}
        if as_json:
            emit({heading: list(entries) for heading, entries in found.items()})
            return
        for heading, entries in found.items():
            show_table({heading: name, "what it is": summary} for name, summary in entries.items())
            print()
