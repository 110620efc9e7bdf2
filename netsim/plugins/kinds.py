"""The kinds of plug-in, each with its base class and its group of entry points."""

from typing import Any, Literal

from netsim.model.arrivals import Arrivals
from netsim.model.channel import Channel
from netsim.model.policy import Policy
from netsim.model.weights import WeightRule

Kind = Literal["policy", "weight rule", "channel model", "arrival process"]
GROUPS: dict[Kind, str] = {
    "policy": "netsim.policies",
    "weight rule": "netsim.weights",
    "channel model": "netsim.channels",
    "arrival process": "netsim.arrivals",
}
BASES: dict[Kind, type] = {
    "policy": Policy,
    "weight rule": WeightRule,
    "channel model": Channel,
    "arrival process": Arrivals,
}


def defines(kind: Kind, plugin: Any) -> bool:
    """Whether this is a class of that kind of plug-in. A weight rule may also be a function."""
    if isinstance(plugin, type):
        return issubclass(plugin, BASES[kind])
    return kind == "weight rule" and callable(plugin)
