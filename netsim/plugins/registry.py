"""The names of plug-ins: those given with `register`, and those of installed packages' entry points."""

from collections.abc import Callable
from enum import IntEnum
from functools import cache
from importlib.metadata import EntryPoint, EntryPoints, entry_points
from typing import Any, TypeVar

from netsim.errors import InputError, PolicyError, suggest
from netsim.name_clashes import refuse_hidden_packages
from netsim.plugins.kinds import GROUPS, Kind, defines

# The names that the first release gave a meaning to. Never add one: a program may already use any other
# name for a plug-in of its own, which must go on winning over a built-in one that comes later.
_RESERVED: dict[Kind, set[str]] = {
    "policy": {
        *("adaptive-high-sinr", "adaptive-sa", "batch-high-sinr", "batch-sa", "best-response"),
        *("gradient-projection", "isb", "optimal", "portfolio", "wmmse"),
    },
    "weight rule": {"differential-backlog", "shortest-path"},
    "channel model": {"rayleigh", "rician"},
    "arrival process": {"constant", "poisson", "bursty"},
}
registered: dict[Kind, dict[str, Any]] = {kind: {} for kind in GROUPS}
_Plugin = TypeVar("_Plugin", bound=Callable[..., Any])


class _Precedence(IntEnum):
    """Of two entry points with one name, the higher wins. Only the lowest gives way to `register`."""

    LATER_BUILT_IN = 0
    OTHER_PACKAGE = 1
    RESERVED_BUILT_IN = 2


def register(name: str) -> Callable[[_Plugin], _Plugin]:
    """Give a plug-in a name, which scenarios and commands can then use.

    Defining the same class or function again, as a notebook does, replaces it. A name that a later release
    gives to a built-in plug-in goes on meaning yours.

    Parameters
    ----------
    name : str
        Any text without a colon. Each kind of plug-in has its own names.

    Returns
    -------
    callable
        A decorator for a subclass of `Policy`, `WeightRule`, `Channel` or `Arrivals`, or for a function
        that is a weight rule. It raises `InputError` if the name is taken.

    Examples
    --------
    >>> import netsim
    >>> @netsim.register("full-power")
    ... class FullPower(netsim.Policy):
    ...     def allocate(self, problem):
    ...         return netsim.Allocation(problem.max_power_w)
    """
    if not isinstance(name, str) or not name or ":" in name:
        raise InputError('register needs a name with no colon in it: write @netsim.register("my-name").')

    def add(plugin: _Plugin) -> _Plugin:
        kind = next((kind for kind in GROUPS if defines(kind, plugin)), None)
        if kind is None:
            raise InputError(
                f"Cannot register {plugin!r}: subclass netsim.Policy, WeightRule, Channel or Arrivals."
            )
        entry, earlier = installed(kind).get(name), registered[kind].get(name)
        if entry and _precedence(kind, entry) > _Precedence.LATER_BUILT_IN and not _points_to(entry, plugin):
            raise InputError(f"The {kind} name {name!r} is taken by {entry.value}. Choose another.")
        if earlier and earlier.__name__ != plugin.__name__:
            raise InputError(f"The {kind} name {name!r} is taken by {earlier.__name__}. Choose another.")
        registered[kind][name] = plugin
        return plugin

    return add


def names(kind: Kind) -> list[str]:
    return sorted({*registered[kind], *installed(kind)})


def look_up(kind: Kind, name: str) -> Any:
    """The class or function that has this name. One that was registered comes before an entry point."""
    if name in registered[kind]:
        return registered[kind][name]
    if entry := installed(kind).get(name):
        try:
            return entry.load()
        except (Exception, SystemExit) as error:
            refuse_hidden_packages()  # a notebook may have gained a policies.py since it imported us
            owner = entry.dist.name if entry.dist else entry.module
            raise PolicyError(
                f"The {kind} {name!r} failed to load from {entry.value} "
                f"({type(error).__name__}: {error}). Mend or uninstall the package {owner}."
            ) from error
    if name.endswith(".py"):
        raise InputError(f"{name} is a file. Name the {kind} in it too: {name}:Name.")
    raise InputError(f"No {kind} named {name!r}. {suggest(name, names(kind))}")


@cache
def installed(kind: Kind) -> dict[str, EntryPoint]:
    """The entry point that holds each name."""
    holders: dict[str, EntryPoint] = {}
    for entry in _all_entry_points().select(group=GROUPS[kind]):
        rival = holders.get(entry.name)
        if rival is None or _precedence(kind, entry) >= _precedence(kind, rival):
            holders[entry.name] = entry
    return holders


@cache
def _all_entry_points() -> EntryPoints:
    """Read once for all kinds, since every installed package has to be searched."""
    found = entry_points()
    return EntryPoints(entry for group in GROUPS.values() for entry in found.select(group=group))


def _precedence(kind: Kind, entry: EntryPoint) -> _Precedence:
    if not (entry.dist and entry.dist.name == "bppc-netsim"):
        return _Precedence.OTHER_PACKAGE
    return _Precedence.RESERVED_BUILT_IN if entry.name in _RESERVED[kind] else _Precedence.LATER_BUILT_IN


def _points_to(entry: EntryPoint, plugin: Any) -> bool:
    """A package may both register a plug-in and declare an entry point for it."""
    same_package = entry.module.split(".")[0] == plugin.__module__.split(".")[0]
    return bool(same_package and entry.attr == plugin.__name__)
