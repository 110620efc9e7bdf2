"""Name a table's columns, by the `columns` key and the header, and find the unit of each."""

import re
from collections.abc import Sequence

import numpy as np

from netsim.arrays import Floats
from netsim.errors import InputError, suggest
from netsim.readers.tables.names import SPELLINGS, meaning, meant, split_title, stated_unit
from netsim.readers.tables.numbers import is_counting, is_number
from netsim.readers.tables.table import Columns, Table, hint, quoted
from netsim.readers.tables.units import KEYS, Kinds, Unit, parse_unit

_SUFFIXED = re.compile(r"(\S*\d)\s?([^\W\d]\S{0,15}|%)")
_SCALE = re.compile(
    r"(?i)((?<![\w-])scaled?( factor| is| by|\W)*|\bunits? ?[:=] ?)\d|[x\u00d7*] ?10?[e^]-?\d"
)
_FACTOR = re.compile(r"(?i)scale(d by| factor)")
# A word that may be a unit. The first group matches where a note says outright that it is the numbers' unit.
_NOTED = re.compile(
    r"(?i:\b(units?\W*?[:= ]|(?:lengths|coordinates|positions|times) (?:are )?in )|\bin |[(\[]|_\B)"
    r"\W*([^\W\d_]{2,}(?:/\w+)?|[msh]\b)(?![\w/])"
)


def named(table: Table, wanted: Sequence[str], *, strict: bool = True) -> Columns:
    """The wanted columns that the `columns` key names, and if `strict` it may name no other. -1 is none."""
    given, shared = table.options.columns or {}, table.options.serves_several()
    ours = [meaning(name)[0] for name in given] if isinstance(given, tuple) else list(given)
    if isinstance(given, tuple) and shared and ("tx" in wanted) != ("tx" in ours):
        return {}  # the list is meant for the network's other file
    if isinstance(given, dict) and (unknown := set(ours) - set(SPELLINGS)):
        fault = f"`columns` has {min(unknown)!r} where one of our names belongs."
        raise table.error(f"{fault} {suggest(min(unknown), wanted)}")
    if strict and given and not any(ours):
        raise table.error(f"`columns` has none of our names. {suggest(next(iter(given)), wanted)}")
    stray = set(ours) - {*wanted, ""}
    if strict and stray and not shared and (isinstance(given, dict) or not set(ours) & set(wanted)):
        table.warn(f"`columns` has {min(stray)!r}, which this kind of file has no use for. Remove it.")
    if twice := [name for name in wanted if ours.count(name) > 1]:
        raise table.error(f"`columns` names {twice[0]!r} twice. Name each column once.")
    if isinstance(given, tuple):
        return {name: ours.index(name) for name in wanted if name in ours}
    return {name: _index(table, given[name]) if given[name] else -1 for name in wanted if name in given}


def _index(table: Table, name: str) -> int:
    if table.header is None:
        raise table.error(f"with no header there is no {name!r}. Give `columns` as a list of our names.")
    if table.header.count(name) == 1:
        return table.header.index(name)
    for form in ("{}", r".*\.{}", r"{} ?[(\[].*", r"{}[ _]\w+"):  # in any case, nested, or before a unit
        fits = [re.fullmatch(form.format(re.escape(name)), title, re.IGNORECASE) for title in table.header]
        if len(found := [at for at, fit in enumerate(fits) if fit]) == 1:
            return found[0]
    for bare in (_letters, lambda title: split_title(title).stem):  # `pos_x` and `X (m)` both answer to `x`
        if (
            bare(name)
            and len(found := [at for at, own in enumerate(table.header) if bare(own) == bare(name)]) == 1
        ):
            return found[0]
    raise table.error(f"`columns` names {name!r}, but no one column has it. {suggest(name, table.header)}")


def _letters(title: str) -> str:
    return re.sub(r"[(\[][^()\[\]]*[)\]]|[\W_]", "", title).casefold()


def find(table: Table, wanted: Sequence[str], *, strict: bool = True) -> Columns:
    """The wanted columns: those that `columns` names, and those that the header shows."""
    columns = named(table, wanted, strict=strict)
    if isinstance(listed := table.options.columns, tuple) and columns:
        if strict and len(listed) < (width := min(map(len, table.rows), default=0)):
            table.warn(f'`columns` names only {len(listed)} of {width} columns. Call unused ones "".')
        return columns
    for name in (name for name in wanted if name not in columns):
        free = [at for at in meant(table.header, name) if at not in columns.values()]
        tied = len(free) > 1 and meaning(table.title(free[0])) == meaning(table.title(free[1]))
        if tied and table.column(free[0]) != table.column(free[1]):
            fault = f"both {table.title(free[0])!r} and {table.title(free[1])!r} could be {name}."
            raise table.error(f"{fault} Set {columns_hint(table, {name: free[0]}, {name: free[1]})}.")
        columns |= {name: free[0]} if free else {}
    return {name: index for name, index in columns.items() if index >= 0}


def columns_hint(table: Table, *readings: Columns) -> str:
    """The `columns` key that gives each reading."""
    given, values = table.options.columns or {}, list[object]()
    for columns in readings:
        titles = {name: table.title(at) if at >= 0 else "" for name, at in columns.items() if name}
        unique = all(at < 0 or (table.header or []).count(table.title(at)) == 1 for at in columns.values())
        if isinstance(given, dict) and unique and (0 not in columns.values() or table.title(0)):
            values.append({name: own for name, own in given.items() if own not in titles.values()} | titles)
        else:
            values.append([{at: n for n, at in columns.items()}.get(at, "") for at in range(table.width())])
    return hint("columns", *values)


def lacks(table: Table, what: str, found: Columns, *readings: Sequence[str]) -> InputError:
    """The error for columns that could not be told. It gives the unused ones to each reading, in order."""
    options = []
    for names in readings:
        known = {name: found[name] for name in names if name in found}
        missing = [name for name in names if name not in known]
        free = [at for at in range(table.width()) if at not in known.values()]
        if len(free) > len(missing) and table.header:  # pass over ids, row numbers and notes
            free = [at for at in free if at not in found.values() and table.title(at) not in ("", "index")]
            numeric = [at for at in free if is_number(table.column(at)[0])]
            free = numeric if len(numeric) >= len(missing) and "tx" not in missing else free
        elif len(free) > len(missing) and table.details.get("quoted") and is_counting(table.column(0)):
            free = free[1:]
        options += [known | dict(zip(missing, free, strict=False))] * (len(free) >= len(missing))
    cells = ", ".join(map(quoted, (table.header or table.rows[0])[:12]))
    mend = f"Name them, such as {columns_hint(table, *options)}." if options else "Check it and `columns`."
    return table.error(f"cannot tell which of {cells} hold {what}. {mend}")


def unit_of(table: Table, title: str, kinds: Kinds, key: str = "") -> Unit | None:
    """The unit that `key` sets, or else the title, or else a note."""
    key_kinds, examples = KEYS.get(key, ((), ()))
    unit, _, unplaced = stated_unit(title, kinds)
    if text := table.key(key):
        return parse_unit(text, key_kinds) if key_kinds else unit
    # A length or a link's rate means nothing without its unit. Elsewhere a bracket is often a mere label.
    needs_unit = key in ("units", "rate_units") or "percentage" in kinds
    if unplaced:
        mend = f"Set `{key}`, such as {hint(key, *examples)}." if key else "Correct or remove it."
        fault = f"{quoted(unplaced[0])} in {quoted(title)} is no unit that fits."
        counts_steps = key == "time_units" and re.fullmatch("[a-z]+s", unplaced[0])  # as `ticks` does
        table.doubt(fault, "It was taken as a label.", mend, refuse=bool(needs_unit or counts_steps))
    return unit or (_noted_unit(table, title, kinds, key) if key else None)


def _noted_unit(table: Table, title: str, kinds: Kinds, key: str) -> Unit | None:
    """The unit that a comment or a title row states outright. One that is only mentioned is questioned."""
    key_kinds, examples = KEYS[key]
    for note in table.said():
        if _SCALE.search(note):
            mend = f"Apply it and remove it, or overrule it by `{key}`."
            refuse = bool(_FACTOR.search(note)) and not re.search(r"\b1(\.0*)?\W*$", note)
            table.doubt(f"{quoted(note)} gives a scale.", "It was not applied.", mend, refuse=refuse)
        for outright, word in _NOTED.findall(note) if key_kinds else ():
            noted = parse_unit(word, kinds)
            if noted and (outright or (noted.kind == "packets" and meaning(title)[0] in ("", "value"))):
                return noted
            if noted and (noted.size != 1 or "rate" in noted.kind):
                keys = hint(key, *[word] * (noted.kind in key_kinds), examples[-1 if "rate" in key else 0])
                fault = f"{quoted(note)} may give the unit of the numbers."
                table.doubt(fault, "It was not applied.", f"Set {keys}.", refuse=key == "rate_units")
    return None


def _unit_column(table: Table, index: int, kinds: Kinds, key: str) -> int | None:
    """The column that holds the units of another. One called `unit` may also name devices or flats."""
    own = split_title(table.title(index)).stem
    for at, title in enumerate(table.header or ()):
        if at not in (0, index) and (match := re.fullmatch(r"(?i)(.*?)[\W_]*units?", title)):
            whose = split_title(match[1]).stem == own if match[1] else kinds[0] not in ("time", "angle")
            texts = list(filter(None, table.column(at)))[:100]
            if not whose or not texts or any(map(is_number, texts)):
                continue
            if 2 * sum(parse_unit(text, kinds) is not None for text in texts) > len(texts):
                table.consulted.add(at)
                return at
            fault, mend = f"{quoted(texts[0])} under {title!r} is no unit that fits.", "Correct or rename it."
            table.doubt(fault, "That column was not used.", mend, refuse=key == "rate_units")
    return None


def _row_units(table: Table, index: int, kinds: Kinds, key: str) -> list[str]:
    """Units in a column of their own, or written after each number, which they are then taken off."""
    if (at := _unit_column(table, index, kinds, key)) is not None:
        return table.column(at)
    if not "".join(cells := table.column(index)).encode().translate(None, b"0123456789.,+-eE "):
        return []
    parts = [_SUFFIXED.fullmatch(cell) for cell in cells]
    texts = [part[2] if part and is_number(part[1]) and parse_unit(part[2], kinds) else "" for part in parts]
    bare = [cell.removesuffix(text).strip() for cell, text in zip(cells, texts, strict=True)]
    table.by_column = table.by_column | {index: bare}
    return texts


def scale_of(table: Table, index: int, kinds: Kinds, key: str = "") -> tuple[Floats, Unit | None]:
    """What brings each number of a column to its kind's base unit, and the unit, if any is stated."""
    listed = table.options.columns[index:][:1] if isinstance(table.options.columns, tuple) else ()
    title = listed[0] if listed and stated_unit(listed[0], kinds)[0] else table.header and table.title(index)
    unit, texts = unit_of(table, title or "", kinds, key), _row_units(table, index, kinds, key)
    if not any(texts):
        return np.full(len(table.rows), unit.size if unit else 1.0), unit
    keyed = unit if table.key(key) else None
    units = {text: parse_unit(text, kinds) or keyed if text else unit for text in {*texts}}
    rows = [(units[text], cell) for text, cell in zip(texts, table.column(index), strict=True)]
    unit = next((own for own, _ in rows if own), None)
    alike = [not cell or (own and own.kind) == (unit and unit.kind) for own, cell in rows]
    if all(own and own.size == 1 for text, own in units.items() if text) and len(units) == 2 and "" in units:
        alike = [True]  # the only unit given is the usual one, so a row may leave it out
    table.require(alike, "this row's unit is missing, or of another kind than the rest. Correct it.")
    return np.array([own.size if own else 1.0 for own, _ in rows]), unit
