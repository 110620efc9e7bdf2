"""Honour or refuse: which keys a scenario uses, and who cannot work with them or without them."""

import math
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
# Keys that restrict a policy's answer, so that one written before them would break the rule.
_RESTRICTIONS = ("network.one_band_per_link",)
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


def check_problem(problem: Problem, name: str, policy: Any, *, inner: bool = False) -> None:
    """The same for a policy, by the keys that show in a single problem.

    An `inner` policy works for another, which is the one that must keep to the restrictions on an answer.
    """
    network = problem.network
    shown = {
        "power_price": problem.power_price.any(),
        "network.interference": False,
        "network.rate_table": False,
        "network.bands": network.bands > 1,
        "network.duplex": network.duplex != "half",
        "network.self_interference_db": network.duplex == "full",
        "network.antenna": network.antenna is not None,
        "network.max_sinr_db": network.max_sinr < math.inf,
        "network.one_band_per_link": network.one_band_per_link and not inner,
    } | dict.fromkeys(network.link_model.keys, True)
    unknown = [key for key in declared(policy, "needs") if key not in shown]
    _check("policy", name, policy, [key for key, used in shown.items() if used] + unknown)


def made_for(scenario: Scenario, key: str) -> list[str]:
    """The policies that suit a scenario, and say in `honours` that they are made for this key of it."""
    return [name for name, policy in _suited("policy", given_keys(scenario)).items() if _honours(policy, key)]


def _suited(kind: plugins.Kind, used: Collection[str]) -> dict[str, Any]:
    """The registered plug-ins, by name, that accept these keys."""
    found = {}
    for name in plugins.names(kind):
        with suppress(InputError, PolicyError):  # a broken plug-in is no advice
            found[name] = plugins.resolve(kind, name)
    return {name: plugin for name, plugin in found.items() if not _objection(kind, plugin, used)}


def _check(kind: plugins.Kind, name: str, plugin: Any, used: Collection[str]) -> None:
    if objection := _objection(kind, plugin, used):
        able = _suited(kind, used)
        advice = f" Or use one that suits this scenario: {', '.join(able)}." if able else ""
        raise InputError(f"{kind.capitalize()} {name!r} {objection}.{advice}")


def _objection(kind: plugins.Kind, plugin: Any, used: Collection[str]) -> str | None:
    refuses = declared(plugin, "refuses")
    for key in used:
        if key in refuses or _SAME.get(key) in refuses:
            return f"does not honour {key}. Remove that key"
        if kind == "policy" and key in _RESTRICTIONS and not _honours(plugin, key):
            return f'does not honour {key}. Remove that key, or keep to it and set honours = ("{key}",)'
    for key in declared(plugin, "needs"):
        if key not in used and key not in map(_SAME.get, used):
            return f"needs {_WANTS.get(key, f'the key {key}')}"
    return None


def _honours(policy: Any, key: str) -> bool:
    """Whether the policy names this key in `honours`, with or without the key's table."""
    return not {key, key.rpartition(".")[2]}.isdisjoint(declared(policy, "honours"))


def declared(plugin: Any, attribute: str) -> tuple[str, ...]:
    """Only a tuple of text counts: a plug-in may use the same name for data of its own."""
    keys = getattr(plugin, attribute, ())
    return keys if isinstance(keys, tuple) and all(isinstance(key, str) for key in keys) else ()
