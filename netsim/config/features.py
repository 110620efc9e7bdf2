"""Honour or refuse: which keys a scenario uses, and who cannot work with them or without them."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from netsim import plugins
from netsim.config.combinations import given_keys
from netsim.config.scenario import Scenario, located
from netsim.errors import InputError, PolicyError
from netsim.model.problem import Problem

# Keys that reach a plug-in as another key does.
_SAME = {"network.mean_node_power_w": "power_price", "network.rate_table_bps": "network.rate_table"}
_WANTS = {
    "network.interference": 'a conflict graph: set network.interference to "node" or "two-hop"',
    "queues": 'whole packets: set queues = "packets"',
    "slot_s": "the length of a slot: set slot_s at the top of the file",
    "traffic": "traffic, and the flows offer none: give one a rate above 0",
}


def refuse(scenario: Scenario, tool: str, mends: Mapping[str, str]) -> None:
    """Stop if the scenario uses a key that the tool cannot honour. `mends` says what to do about each."""
    for key in given_keys(scenario):
        if mend := mends.get(key) or mends.get(_SAME.get(key, "")):
            with located(scenario):
                raise InputError(f"{tool} does not honour {key}. {mend}")


def check_scenario(scenario: Scenario, kind: plugins.Kind, spec: Any, plugin: Any) -> None:
    """Stop if a plug-in `refuses` a key that is in use, or `needs` one that is not."""
    used = given_keys(scenario)
    if "traffic" in declared(plugin, "needs") and scenario.total_rate > 0:
        used.append("traffic")
    with located(scenario):
        _check(kind, plugins.label(kind, spec), plugin, used)


def check_problem(problem: Problem, name: str, policy: Any) -> None:
    """The same for a policy, by the keys that show in a single problem."""
    network = problem.network
    shown = {
        "power_price": problem.power_price.any(),
        "network.interference": network.cliques is not None,
        "network.rate_table": network.rate_table is not None,
    }
    unknown = [key for key in declared(policy, "needs") if key not in shown]
    _check("policy", name, policy, [key for key, used in shown.items() if used] + unknown)


def _check(kind: plugins.Kind, name: str, plugin: Any, used: Collection[str]) -> None:
    if objection := _objection(plugin, used):
        able = []
        for other in plugins.names(kind):
            with suppress(InputError, PolicyError):  # a broken plug-in is no advice
                able += [] if _objection(plugins.resolve(kind, other), used) else [other]
        advice = f" Or use one that suits this scenario: {', '.join(able)}." if able else ""
        raise InputError(f"{kind.capitalize()} {name!r} {objection}.{advice}")


def _objection(plugin: Any, used: Collection[str]) -> str | None:
    refuses = declared(plugin, "refuses")
    for key in used:
        if key in refuses or _SAME.get(key) in refuses:
            return f"does not honour {key}. Remove that key"
    for key in declared(plugin, "needs"):
        if key not in used and key not in map(_SAME.get, used):
            return f"needs {_WANTS.get(key, f'the key {key}')}"
    return None


def declared(plugin: Any, attribute: str) -> tuple[str, ...]:
    """Only a tuple of text counts: a plug-in may use the same name for data of its own."""
    keys = getattr(plugin, attribute, ())
    return keys if isinstance(keys, tuple) and all(isinstance(key, str) for key in keys) else ()
