"""A discrete-event simulator of back-pressure routing with pluggable power control.

The names in `__all__` are public and will keep working, as are those of the modules `netsim.gym`,
`netsim.learning`, `netsim.multiagent` and `netsim.toolkit`. Each is imported when first used, so that a
command pays only for what it needs.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from netsim.errors import InputError, NetsimWarning, PolicyError
from netsim.name_clashes import refuse_hidden_packages as _refuse_hidden_packages

_HOMES = {
    "Allocation": "model.policy",
    "Arrivals": "model.arrivals",
    "Channel": "model.channel",
    "Network": "model.network",
    "Policy": "model.policy",
    "Problem": "model.problem",
    "Scenario": "config.scenario",
    "Simulation": "engine.simulation",
    "Trace": "traces.trace",
    "WeightRule": "model.weights",
    "differential_backlog": "model.weights",
    "load_problem": "config.problem_file",
    "load_scenario": "config.loading",
    "load_trace": "traces.trace",
    "make_policy": "engine.solving",
    "register": "plugins",
    "run": "engine.simulation",
    "solve": "engine.solving",
}
__all__ = [
    "Allocation",
    "Arrivals",
    "Channel",
    "InputError",
    "NetsimWarning",
    "Network",
    "Policy",
    "PolicyError",
    "Problem",
    "Scenario",
    "Simulation",
    "Trace",
    "WeightRule",
    "differential_backlog",
    "load_problem",
    "load_scenario",
    "load_trace",
    "make_policy",
    "register",
    "run",
    "solve",
]

if TYPE_CHECKING:
    from netsim.config.loading import load_scenario
    from netsim.config.problem_file import load_problem
    from netsim.config.scenario import Scenario
    from netsim.engine.simulation import Simulation, run
    from netsim.engine.solving import make_policy, solve
    from netsim.model.arrivals import Arrivals
    from netsim.model.channel import Channel
    from netsim.model.network import Network
    from netsim.model.policy import Allocation, Policy
    from netsim.model.problem import Problem
    from netsim.model.weights import WeightRule, differential_backlog
    from netsim.plugins import register
    from netsim.traces.trace import Trace, load_trace

    __version__: str
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return _import_module("importlib.metadata").version("bppc-netsim")
        if name not in _HOMES:
            raise AttributeError(f"module 'netsim' has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"netsim.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


_refuse_hidden_packages()
