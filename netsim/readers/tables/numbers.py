"""Numbers as people write them: decimal commas, grouped thousands and typographic signs."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from netsim.arrays import Floats

_BLANKS = {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "-nan", "none", "null"}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d++|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})++)(?:[{mark}]\d*+)?|[{mark}]\d++)"
        r"(?:[eE][+-]?\d++)?"
    )
    for mark, group in (".,", ",.")
}
_MOMENT = re.compile(
    r"\[?\d+[-/.](?!\d+[eE][-+])\w+[-/.]\d+(?![-.\d])|\d+:\d\d|\d{8}T"
    r"|P\d+DT\d|PT(\d[\d.,]*[HMS])+$|-?\d+\sdays?,?\s\+?\d+:"
    r"|([A-Za-z]{3,9},? )?(\d+ [A-Za-z]{3,9}|[A-Za-z]{3,9} +\d+),? (\d{4}|\d+:\d\d)"
)


class AmbiguousNumber(Exception):
    """The cell at the index `args[0]` has two readings, as 1,234 does."""


def is_blank(cell: str) -> bool:
    """Empty, or one of the usual marks for a missing value."""
    return cell.lower() in _BLANKS


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes a number of it."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    return {
        mark: float(re.sub(rf"[^\deE+{mark}-]", "", cell).replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(cell)
    }


def is_number(cell: str) -> bool:
    return bool(readings(cell))


def is_whole(cell: str) -> bool:
    return next(iter(readings(cell).values()), math.nan).is_integer()


def are_ids(cells: list[str]) -> bool:
    return all(is_whole(cell) or not is_number(cell) for cell in set(cells))


def is_moment(cell: str) -> bool:
    """Starts as a date, a time of day or a duration does."""
    return _MOMENT.match(cell) is not None


def is_counting(cells: Sequence[str]) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ..., in any order."""
    values = {next(iter(readings(cell).values()), None) for cell in cells}
    return any(values == set(range(start, start + len(cells))) for start in (0, 1))


def stored(number: object) -> str:
    """A number that the format itself holds, written so that it has one reading: 1.234 is never 1234."""
    text = str(number)
    return f"{text}0" if text[-4:-3] == "." and text[-3:].isdecimal() else text


def parse_numbers(
    cells: Sequence[str], decimal: str | None, *, usual: str = ".", wary: bool = False
) -> Floats:
    """The cells' values, NaN for what is not a number.

    A cell with two readings follows `decimal`, or else the cells that have one. Failing both, 1.234 has
    a decimal point unless we are `wary`, and 1,234 has a decimal comma only where that is `usual`.
    """
    joined = " ".join(cells)
    if all(cells) and joined.encode().translate(None, b"0123456789") == b" " * (len(cells) - 1) and cells:
        whole = np.fromstring(joined, np.int64, sep=" ")  # far quicker, and long files are made of these
        if whole.max() < 2**62:
            return whole.astype(float)
    if "." not in joined and "," in joined and decimal != "." and re.search(r",(?!\d{3}\b)", joined):
        with suppress(ValueError):
            return np.array([cell.replace(",", ".").replace("_", "?") for cell in cells], dtype=float)
    doubtful = wary and "." in joined and not re.search(r"\.(?!\d{3}\b)", joined)
    if decimal != "," and not doubtful and "_" not in joined:
        with suppress(ValueError):
            return np.fromiter(map(float, cells if all(cells) else [cell or "nan" for cell in cells]), float)
    found = {cell: readings(cell) for cell in dict.fromkeys(cells)}
    shown = {mark for values in found.values() if len(values) == 1 for mark in values}
    decimal = decimal or (min(shown) if len(shown) == 1 else None)
    value = {}
    for cell, values in found.items():
        if len(set(values.values())) < 2:
            value[cell] = next(iter(values.values()), -math.inf if cell.lower() == "-inf" else math.nan)
        elif decimal:
            value[cell] = values[decimal]
        elif not shown and (usual == "," if "," in cell else not wary):
            value[cell] = values["," if "," in cell else "."]
        else:
            raise AmbiguousNumber(cells.index(cell))
    return np.array([value[cell] for cell in cells], dtype=float)
