"""The errors and the warning that users see, and the wording that they share."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches


class InputError(ValueError):
    """A scenario, data file, name or option is wrong. The message gives the place, cause and mend."""


class PolicyError(RuntimeError):
    """A policy or another plug-in, or a solver, returned something that cannot be used."""


class NetsimWarning(UserWarning):
    """The work goes on, but its numbers need care."""


def near_miss(key: str, known: Iterable[str]) -> str | None:
    """The known key of which this one is a slip: in case or hyphens, by a letter or two, or by missing words.

    A key that merely looks alike, as `packet_loss` and `packet_bytes` do, is none.
    """
    key = key.strip().lower().replace("-", "_").replace(" ", "_")
    if len(key) > 100:
        return None
    words, near = _words(key), []
    for other in known:
        slips = _slips(key, other)
        is_typo = key[:1] == other[:1] and slips <= (2 if len(other) >= 10 else 1)
        shortened = words[0] == _words(other)[0] and set(words) <= set(_words(other))
        if is_typo or shortened or "".join(words) == "".join(_words(other)):
            near.append((slips, other))
    return min(near, key=lambda found: found[0])[1] if near else None


def _words(key: str) -> list[str]:
    """The words of a key, less the unit that ends it."""
    return re.sub(r"_([kmgu]?(m|s|w|hz|bps)|mps|db[mi]?|deg|slots)$", "", key).split("_")


def _slips(one: str, other: str) -> int:
    """How many letters are missing, added or wrong. Two that have changed places count as one."""
    if len(one) == len(other) and sorted(one) == sorted(other) and sum(map(str.__ne__, one, other)) == 2:
        return 1
    edits = SequenceMatcher(None, one, other).get_opcodes()
    return sum(
        max(end - start, its_end - its_start)
        for kind, start, end, its_start, its_end in edits
        if kind != "equal"
    )


def suggest_key(key: str, known: Iterable[str]) -> str:
    """A sentence that offers the key that was surely meant, or else lists the choices."""
    known = list(known)
    near = near_miss(key, known)
    return f"Did you mean {near!r}?" if near else _choices(known)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the near miss, or else lists the first few choices."""
    known = list(choices)
    if near := get_close_matches(word, known, n=1):
        return f"Did you mean {near[0]!r}?"
    return _choices(known)


def _choices(known: list[str]) -> str:
    if not known:
        return "There is none to choose."
    return f"Choose from: {', '.join(known[:20])}{', ...' if len(known) > 20 else ''}."


def missing_extra(package: str, extra: str) -> str:
    """The message for an optional dependency that is not installed."""
    return f"{package} is not installed. In a clone of netsim, run: pip install '.[{extra}]'"
