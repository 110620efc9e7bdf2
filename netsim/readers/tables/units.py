"""The one parser of units. pint knows their sizes, and is loaded only for those that are not plain."""

import re
from functools import cache, lru_cache
from typing import Any, NamedTuple

Kinds = tuple[str, ...]
KEYS: dict[str, tuple[Kinds, tuple[str, ...]]] = {  # those that overrule a title: their kinds, and examples
    "units": (("length",), ("m", "km")),
    "time_units": (("time",), ("s", "ms")),
    "traffic_units": (("data", "packets"), ("bytes", "packets")),
    "rate_units": (("data rate", "packets"), ("Mbit/s", "packets/slot")),
    "gain_units": ((), ("db", "loss_db", "linear")),
    "crs": ((), ("EPSG:4326",)),
}
PER_ROW = "(time ?)?slot|row|bin|tick|interval"


class Unit(NamedTuple):
    """`size` is in metres, seconds, degrees, bytes, bytes a second or milliwatts, by the kind."""

    kind: str
    size: float
    name: str


METRES, SECONDS, BYTES = Unit("length", 1, "metres"), Unit("time", 1, "seconds"), Unit("data", 1, "bytes")
SYMBOLS = {"metres": "m", "kilometres": "km", "centimetres": "cm", "millimetres": "mm", "feet": "ft"}
SYMBOLS |= {"seconds": "s", "milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns", "minutes": "min"}
SYMBOLS |= {"hours": "h"}
_PLAIN = {
    "m|met(er|re)s?": METRES,
    "s|secs?|seconds?": SECONDS,
    "ms": Unit("time", 1e-3, "milliseconds"),
    "datenum": Unit("time", 86400, "days"),
    "°|deg|degrees?|dd|dms": Unit("angle", 1, "degrees"),
    "bytes?|octets?": BYTES,
    "packets?|pkts?": Unit("packets", 1, "packets"),
    "pps": Unit("packets rate", 1, "packets a second"),
    "%|pct|per ?cent(age)?": Unit("percentage", 0.01, "percent"),
    "|lin|linear|ratio": Unit("number", 1, "linear"),
    **{name.lower(): Unit(name, 1, name) for name in ("dB", "dBm", "dBW")},
}
# pint makes a unit of almost any word (`Mb` is a megabarn), so each kind takes only these, base first.
_ROOTS = {
    "length": ("meter", "foot", "survey_foot", "inch", "yard", "mile", "nautical_mile"),
    "time": ("second", "minute", "hour", "day", "week"),
    "angle": ("degree", "radian", "grade", "arcminute", "arcsecond"),
    "power": ("milliwatt", "watt"),
    "data": ("byte", "bit"),
}
_MULTIPLES = {"k": 3, "thousand": 3, "000": 3, "hundred": 2, "million": 6, "billion": 9}
_SCALED = re.compile(
    r"(-)?[x\u00d7*]? ?(?:(?:10 ?(?:\^|\*\*) ?|1(?:\.0*)?e)([-+]?\d\d?)|(10+|0\.0*1)s?(?![\d.])"
    rf"|({'|'.join(_MULTIPLES)})s?(?=$| |p))? ?(.*)",
    re.IGNORECASE,
)
_DATA = re.compile(r"(?i:([kmgt]i?|kilo|mega|giga|tera|[kmgt][ie]bi)?[ -]?(bit|byte|octet|b)s?)")
_RATE = re.compile(r"(.+?) ?(?:/|\bper\b|p(?=s$)| (?=s$)) ?(.+)", re.IGNORECASE)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _by_pint(word: str, kind: str) -> Unit | None:
    for prefix, root, _ in _registry().parse_unit_name(word):
        if root in _ROOTS[kind] and (not prefix or re.fullmatch("meter|second|degree|watt|byte|bit", root)):
            size = float(f"{_registry().Quantity(1, prefix + root).m_as(_ROOTS[kind][0]):.15g}")
            if kind != "length" or 1e-3 <= size < 1e4:  # `nm` may be nautical miles
                return Unit(kind, size, f"{prefix}{root}s".replace("meter", "metre").replace("foots", "feet"))
    return None


def _data(text: str) -> Unit | None:
    """`B` is a byte and `b` a bit. All in lower case, as in `mb`, the letter tells neither."""
    if not (match := _DATA.fullmatch(text)) or re.fullmatch("[kmgt]?b", text):
        return None
    prefix, word = (match[1] or "").lower(), match[2].lower()
    bits = word == "bit" or (match[2] == "b" and not text.islower())
    symbol = prefix if len(prefix) > 2 or prefix == "k" else prefix.title()
    return _by_pint(symbol + ("bit" if bits else "byte"), "data") if prefix or bits else BYTES


def _rate(amount: str, period: str, text: str) -> Unit | None:
    if re.fullmatch(r"[kmgt]?bps|kb/s(ec)?", text):  # bits, by custom
        amount += "it"
    unit = None if text.isupper() and "BPS" in text else parse_unit(amount, ("data", "packets"))
    if unit and re.fullmatch(PER_ROW, period.lower()):
        return unit
    time = unit and parse_unit(period, ("time",))
    return Unit(f"{unit.kind} rate", unit.size / time.size, text) if unit and time else None


def _unscaled(text: str, kinds: Kinds) -> Unit | None:
    if plain := next((unit for words, unit in _PLAIN.items() if re.fullmatch(words, text.lower())), None):
        return plain
    if {"data", "data rate"} & set(kinds):
        return _rate(rate[1], rate[2], text) if (rate := _RATE.fullmatch(text)) else _data(text)
    if "power" in kinds and re.fullmatch(r"(?i).?w|\w*watts?", text):
        return _by_pint(text.lower() if len(text) > 2 else text[:-1].lower() + "W", "power")
    kind = next((kind for kind in kinds if kind in ("length", "time", "angle")), None)
    word = text.lower().replace(" ", "_")
    return _by_pint(word, kind) if kind and re.fullmatch(r"[^\W\d]{1,20}", word) else None


@lru_cache(maxsize=1024)
def parse_unit(text: str, kinds: Kinds) -> Unit | None:
    """A unit of one of these kinds, such as `km`, `MBytes`, `Mbit/s`, `10^3 m` or `thousands`."""
    if not (match := _SCALED.fullmatch(text.strip()[:60])) or not text.strip():
        return None
    minus, exponent, number, multiple, rest = match.groups()
    scale = float(number or f"1e{exponent or _MULTIPLES.get(str(multiple).lower(), 0)}")
    unit = _unscaled(rest, kinds) if scale != 1 or (rest and text.strip()[0] not in "xX") else None
    if not unit or unit.kind not in kinds or (minus and not unit.kind.startswith("dB")):
        return None
    scale *= -1 if minus else 1
    return unit if scale == 1 else Unit(unit.kind, scale * unit.size, text.strip())
