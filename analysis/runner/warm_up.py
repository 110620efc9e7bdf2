"""Compile the kernels that a set of runs needs, once, so that the workers find them in the cache."""

import warnings
from contextlib import suppress
from typing import Any

import netsim
from analysis.runner.digests import OUR_PACKAGES
from netsim import plugins

_TINY_NETWORK = {"positions": [[0, 0], [35, 40], [55, -15], [100, 10]]}
_TINY_FLOWS = [{"source": 1, "destination": 4, "rate": 5}, {"source": 2, "destination": 3, "rate": 5}]
_COPIED = ("interference", "bands", "one_band_per_link", "max_sinr_db")  # they bring in other kernels
_SLOTS = 5  # enough for packets to reach a relay, and for a policy to use what it remembers


class WarmUp:
    """Collects what decides which kernels a run calls, and then runs each such mix on a tiny network.

    None of a user's code is run: a user's kernels are not cached, and this process must not crash or hang.
    """

    def __init__(self) -> None:
        self._mixes: dict[str, dict[str, Any]] = {}

    def add(self, scenario: netsim.Scenario) -> None:
        network, policy = scenario.network, built_in("policy", scenario.policy)
        steps = [[0, 1], [10, 2]] if network.rate_table or network.rate_table_bps else None
        mix = {
            "network": _TINY_NETWORK
            | {key: getattr(network, key) for key in _COPIED}
            | {"rate_table": steps},
            "policy": policy or _HeaviestLink,
            "queues": scenario.queues,
            "link_sharing": scenario.link_sharing,
        }
        if weights := built_in("weight rule", scenario.weights):
            mix["weights"] = weights
        self._mixes[repr(mix)] = mix

    def run(self) -> None:
        for mix in self._mixes.values():
            # Whatever is wrong with a mix, the real runs will report.
            with warnings.catch_warnings(action="ignore"), suppress(netsim.InputError, netsim.PolicyError):
                netsim.run(netsim.Scenario(flows=_TINY_FLOWS, slots=_SLOTS, **mix))


def built_in(kind: plugins.Kind, spec: Any) -> Any:
    """The plug-in if it is one of ours, or else None."""
    plugin = plugins.resolve(kind, spec)
    plugin = plugin if hasattr(plugin, "__qualname__") else type(plugin)
    return plugin if str(plugin.__module__).partition(".")[0] in OUR_PACKAGES else None


class _HeaviestLink(netsim.Policy):
    """Stands in for a user's policy, so that the engine's own kernels are compiled."""

    honours = ("network.one_band_per_link",)

    def allocate(self, problem: netsim.Problem) -> netsim.Allocation:
        power_w = 0 * problem.max_power_w
        link = problem.weight.argmax()
        power_w[link] = problem.max_power_w[link]
        return netsim.Allocation(power_w)
