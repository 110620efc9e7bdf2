"""What a column's title says: which of our columns it is, and in what unit."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from netsim.readers.tables.units import PER_ROW, Kinds, Unit, parse_unit

# Our name, then the file's words for it. Where a file has several, the earliest here wins.
SPELLINGS = {
    "id": "id nodeid node name nodename mac macaddress eui64 mote moteid sensor device station ap hostname "
    "host label uid address ip site no nr number index #",
    "x": "x posx xpos xcoord easting east",
    "y": "y posy ypos ycoord northing north",
    "z": "z posz zpos zcoord altitude alt height elevation elev ele",
    "lat": "lat latitude",
    "lon": "lon longitude lng long",
    "tx": "tx src source from sender transmitter",
    "rx": "rx dst dest destination target to receiver",
    "gain": "gain pathgain linkgain channelgain",
    "loss": "loss pathloss attenuation pl",
    "rssi": "rssi rss rxpower receivedpower rsrp prx signal signalstrength power",
    "tx_power": "txpower transmitpower transmissionpower txpwr ptx txp",
    "rate": "rate linkrate datarate bitrate capacity throughput linkspeed speed bandwidth",
    "delivery_ratio": "deliveryratio prr pdr packetdeliveryratio packetreceptionratio packetreceptionrate",
    "directed": "directed oneway undirected bidirectional symmetric duplex",
    "channel": "channel chan ch",
    "slot": "slot timeslot slots",
    "time": "timestamp datetime time t ts epoch unixtime elapsed",
    "date": "date day",
    "zone": "timezone tz utcoffset",
    "packets": "packets pkts packetcount npackets numpackets arrivals frames",
    "bytes": "bytes octets bytecount size length len packetsize",
    "value": "value count traffic volume load amount",
}
AMOUNT: Kinds = ("data", "packets", "number", "data rate", "packets rate")
LEVEL: Kinds = ("dB", "dBm", "dBW", "power", "number")
KINDS: dict[str, Kinds] = {
    **dict.fromkeys(("x", "y", "z"), ("length",)),
    **dict.fromkeys(("lat", "lon"), ("angle",)),
    **dict.fromkeys(("time", "date"), ("time",)),
    **dict.fromkeys(("gain", "loss", "rssi", "tx_power"), LEVEL),
    **dict.fromkeys(("packets", "bytes", "value", "rate"), AMOUNT),
    "delivery_ratio": ("percentage", "number"),
}
_MEANING = {word: (ours, at) for ours, words in SPELLINGS.items() for at, word in enumerate(words.split())}
_FILLER = r"nodes?|pos|position|coord(?:inate)?s?|loc|location|properties|gps|geo|mean|avg|average|utc"
_IDLE = {  # words that leave the numbers as they are, by the first kind of unit that the column takes
    "length": r"geometry|drawing|east|north|up|local|utm|agl|am?sl|msl|units?|epsg:? ?\d+",
    "angle": r"geometry|lat|lon|[nsew]|north|south|east|west|decimal|wgs ?84|epsg:? ?4326",
    "time": r"time|stamp|unix|posix|epoch|elapsed|relative|local|gmt|matlab|since( the)? ([a-z]+|[-\d: ]+)",
    "data": rf"count|number|total|data|net(work)?|sent|received|(in|out)(bound)?|[tr]x|(per )?({PER_ROW})",
    "dB": r"measured|median",
    "percentage": r"measured|median|fraction|0 ?(-|to) ?1",
}


class Title(NamedTuple):
    """`Position X in km (site)` has the stem "x", the tail "in km" and the one bracket "site"."""

    stem: str
    tail: str
    brackets: list[str]


@lru_cache(maxsize=8192)
def split_title(title: str) -> Title:
    """The stem is the longest run of leading words that we know, if any."""
    text = unicodedata.normalize("NFKC", re.sub("(?<=10)(?=[⁻²³⁴-⁹])", "^", title[:200]))
    text, *rest = re.split(r"(?<=.)[(\[]([^()\[\]]*)[)\]]", text.replace("_", " ").replace("\u2212", "-"))
    text = re.sub(r"(?<=[a-z])(?<!\b[kmuμnp])(?<![KMGT]i)(?=[A-Z])", " ", text.replace("dB", " db"))
    text, stem, end, run = re.sub(r"(?<!\d)\.|\.(?!\d)", " ", " ".join([text, *rest[1::2]])), "", 0, ""
    for word in re.finditer(r"[^\W_]+|#", text):
        lower = word[0].casefold()
        if not (re.fullmatch(_FILLER, lower) or (lower in ("id", "#") and run.strip("#"))):
            run = run.removeprefix("#") + lower
        if (run or lower) in _MEANING:
            stem, end = run or lower, word.end()
    return Title(stem, text[end:], [part for inner in rest[::2] for part in re.split("[,;] ", inner)])


def _telling(phrase: str, kinds: Kinds) -> str:
    phrase = re.sub(rf"(?i)\b({_FILLER}|of|{_IDLE[kinds[0]]})\b", " ", phrase)
    return re.sub(r"(?i)\bin (?=\S)|^-( |$)", "", " ".join(phrase.split())).strip(" ,:=/")


def stated_unit(title: str, kinds: Kinds) -> tuple[Unit | None, list[str], list[str]]:
    """The unit in a title, then the other words and the brackets that could not be placed."""
    stem, tail, brackets = split_title(title)
    if stem in SPELLINGS["bytes"].split():  # a size is never in bits
        tail, *brackets = (re.sub(r"\b[kmg]?b$", lambda b: b[0].upper(), text) for text in (tail, *brackets))
    words, unit, unplaced = _telling(tail.lstrip("-"), kinds).split()[:8], None, []
    ends = [slice(start, None) for start in range(len(words))]
    for span in ends + [slice(at, at + 1) for at, word in enumerate(words) if len(word) > 1]:
        text = " ".join(words[span])
        a_label = text.isdigit() or (text[0].isdigit() and span.start)  # as in `port 100 bytes`
        if not a_label and (unit := parse_unit(text, kinds)):
            del words[span]
            break
    for bracket in (bracket for bracket in brackets if _telling(bracket, kinds)):
        own = parse_unit(_telling(bracket, kinds), kinds)
        if own and unit and own.kind == "number":
            unit = Unit(unit.kind, unit.size * own.size, f"{own.name} {unit.name}")
        elif own and unit in (None, own):
            unit = own
        else:
            unplaced.append(bracket)
    return unit, words, unplaced


@lru_cache(maxsize=8192)
def meaning(title: str) -> tuple[str, int]:
    """Our name for a column, or "", and how far down the spellings it was found."""
    stem, tail, _ = split_title(title)
    ours, rank = _MEANING.get(stem, ("", 0))
    if ours in ("", "value", "gain", "tx", "rx"):  # the unit may say more than such a word does
        unit, words, _ = stated_unit(title, LEVEL)
        if unit and not words and unit.kind != "number" and (ours, unit.kind) != ("gain", "dB"):
            return "tx_power" if ours == "tx" else "value" if unit.kind == "dB" else "rssi", 15
    placed = not (
        stated_unit(f"{stem} {tail.lstrip('-')}", KINDS[ours])[1] if ours in KINDS else tail.strip(" :")
    )
    if ours not in ("", "value") and placed:
        return "slot" if ours == "time" and "slot" in title.lower() else ours, 2 * rank + ("." in title)
    if re.search(r"[^\W\d]\.\w", title) and not placed:  # a field of a nested record
        ours, rank = meaning(title.rpartition(".")[2])
        return ("" if ours == "id" else ours), rank + 200
    unit, words, _ = stated_unit(title, AMOUNT)
    if unit and unit.kind != "number" and not (words and re.search(rf"{re.escape(words[-1])}\W*$", tail)):
        return {"data": "bytes", "packets": "packets"}.get(unit.kind, "rate"), 100
    return ours if placed else "", 2 * rank


def meant(titles: Iterable[str] | None, name: str) -> list[int]:
    """The places of the titles that stand for one of our names, the likeliest first."""
    found = sorted((*meaning(title), at) for at, title in enumerate(islice(titles or (), 1000)))
    return [at for ours, _, at in found if ours == name]
