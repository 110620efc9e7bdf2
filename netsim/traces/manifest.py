"""What `run.json` says about a run before its first slot."""

import platform
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from netsim import plugins
from netsim.config.build import Setup, destination_ids
from netsim.config.loading import file_sha256
from netsim.config.scenario import Scenario, as_json, input_files, name_of
from netsim.model.arrivals import Arrivals
from netsim.model.policy import Policy

FORMAT_VERSION = 1
WARM_UP_SLOTS = 10  # the fewest that a slot's time leaves out, as they may load libraries


def manifest(
    scenario: Scenario, setup: Setup, policy: Policy, rule: object, arrivals: Sequence[Arrivals]
) -> dict[str, Any]:
    keys, ids = as_json(scenario), setup.network.ids
    flows: list[dict[str, Any]] = [
        {"name": name, "destination": destination_ids(setup.network, flow), "sources": []}
        for flow, name in enumerate(setup.network.flows)
    ]
    for source in setup.sources:
        flows[source.flow]["sources"].append(ids[source.node])
    model = scenario.channel and plugins.resolve("channel model", scenario.channel.model)
    channel = {"channel": plugins.definition(model)} if scenario.channel else {}
    read = [*setup.nodes.details.values(), *(source.profile.details for source in setup.sources)]
    return {
        "format_version": FORMAT_VERSION,
        "status": "running",
        "name": name_of(scenario),
        "policy": plugins.label("policy", scenario.policy),
        "options": keys["options"],
        "seed": scenario.seed,
        "rate": sum(source.profile.mean(scenario.slots) for source in setup.sources),
        "flows": flows,
        "scenario": keys,
        "versions": library_versions(),
        "input_sha256": {path: file_sha256(Path(path)) for path in input_files(scenario).values()},
        "policy_sha256": plugins.source_hash(policy),
        "classes": {"policy": plugins.definition(policy), "weights": plugins.definition(rule)} | channel,
        "arrival_classes": [plugins.definition(process) for process in arrivals],
        "understood": list(
            dict.fromkeys(d["understood"] for d in read if isinstance(d, dict) and "understood" in d)
        ),
    }


@cache
def library_versions() -> dict[str, str]:
    libraries = ("bppc-netsim", "simpy", "numpy", "scipy", "numba", "cvxpy", "pandas", "pyarrow")
    return {"python": platform.python_version()} | {name: version(name) for name in libraries}
