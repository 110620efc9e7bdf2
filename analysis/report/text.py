"""Numbers and users' names as the page writes them."""

from numbers import Integral
from typing import Any

import pandas as pd


def short(text: object, width: int = 120) -> str:
    """The text, with its middle cut out if it is longer than `width` characters."""
    whole = str(text)
    return whole if len(whole) <= width else f"{whole[: width // 2]}…{whole[-(width // 2) :]}"


def number(value: Any) -> str:
    """Four significant digits, or the whole number from 1,000 on. What is undefined is a dash."""
    if pd.isna(value):
        return "\N{EN DASH}"
    return f"{value:,.0f}" if isinstance(value, Integral) or 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def listing(parts: list[str]) -> str:
    """ "a", "a and b", or "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
