"""The errors and the warning that users see, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A scenario, data file, name or option is wrong. The message gives the place, cause and mend."""


class PolicyError(RuntimeError):
    """A policy or another plug-in, or a solver, returned something that cannot be used."""


class NetsimWarning(UserWarning):
    """The work goes on, but its numbers need care."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the near miss, or else lists the first few choices."""
    known = list(choices)
    if near := get_close_matches(word, known, n=1):
        return f"Did you mean {near[0]!r}?"
    if not known:
        return "There is none to choose."
    return f"Choose from: {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}."


def missing_extra(package: str, extra: str) -> str:
    """The message for an optional dependency that is not installed."""
    return f"{package} is not installed. In a clone of netsim, run: pip install '.[{extra}]'"
