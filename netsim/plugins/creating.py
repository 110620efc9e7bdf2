"""From a spec to the plug-in that it stands for, and with its options to a fresh object."""

import copy
import inspect
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

from pydantic import ValidationError

from netsim.errors import InputError, NetsimWarning, PolicyError, suggest_key
from netsim.plugins.describing import label
from netsim.plugins.importing import import_attribute
from netsim.plugins.kinds import BASES, Kind, defines
from netsim.plugins.registry import look_up, names


def resolve(kind: Kind, spec: Any) -> Any:
    """The class, function or object that `spec` stands for."""
    found = spec
    if isinstance(spec, str):
        found = import_attribute(*spec.rsplit(":", 1)) if ":" in spec else look_up(kind, spec)
    if not (defines(kind, found) or isinstance(found, BASES[kind])):
        mend = f"a subclass of netsim.{BASES[kind].__name__}"
        if kind == "weight rule":
            mend += " or a function"
        article = "an" if kind[0] in "aeiou" else "a"
        raise InputError(f"{spec!r} is not {article} {kind}. Give a name, file.py:Name or {mend}.")
    return found


def create(kind: Kind, spec: Any, options: Mapping[str, Any]) -> Any:
    """A fresh object, or a weight function with its options bound. Nothing in it is shared with `spec`."""
    found, title = resolve(kind, spec), f"{kind.capitalize()} {label(kind, spec)!r}"
    if not isinstance(found, type | BASES[kind]):
        _check_options(title, found, options, positional=2)
        rule = partial(found, **options) if options else found
        try:
            return copy.deepcopy(rule)
        except (TypeError, copy.Error) as error:
            message = (
                f"{title} cannot be copied ({error}), so any state that it keeps passes from run to run."
            )
            warnings.warn(message, NetsimWarning, stacklevel=2)
            return rule
    if not isinstance(found, type):
        if options:
            raise InputError(f"{title} is already built, so it takes no options. Pass its class.")
        return copy.deepcopy(found)
    if inspect.isabstract(found):
        missing = ", ".join(sorted(vars(found)["__abstractmethods__"]))
        raise InputError(f"{title} lacks the method {missing}. Define it, with that spelling.")
    _check_options(title, found, options)
    try:
        return found(**copy.deepcopy(dict(options)))
    except ValidationError as error:
        first = error.errors()[0]
        key = first["loc"][0] if first["loc"] else ""
        raise InputError(f"{title}: option {key} is {first['input']!r}. {first['msg']}.") from None
    except SystemExit as error:
        raise PolicyError(f"{title} called sys.exit({error.code!r}). Raise an error instead.") from error


def accepts(policy: Any, option: str) -> bool:
    """Whether a policy's constructor takes this keyword."""
    found = resolve("policy", policy)
    parameters = inspect.signature(found).parameters if isinstance(found, type) else {}
    return option in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def summaries(kind: Kind) -> dict[str, str]:
    """Each name with the first line of its docstring, or with the reason why it is broken."""
    found = {}
    for name in names(kind):
        try:
            found[name] = inspect.cleandoc(resolve(kind, name).__doc__ or "").partition("\n")[0]
        except (InputError, PolicyError) as error:
            found[name] = f"BROKEN. {error}"
    return found


def _check_options(title: str, target: Any, options: Mapping[str, Any], positional: int = 0) -> None:
    signature = inspect.signature(target)
    known = list(signature.parameters)[positional:]
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        for key in options:
            if key not in known:
                raise InputError(f"{title} has no option {key!r}. {suggest_key(key, known)}")
    try:
        signature.bind(*[None] * positional, **options)
    except TypeError as error:
        mend = "A rule takes (queues, network), then options." if positional else "Give it as an option."
        raise InputError(f"{title} cannot be called: {error}. {mend}") from None
