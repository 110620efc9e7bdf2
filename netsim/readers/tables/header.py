"""Tell a table's header from the titles above it, and its data from the totals below."""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import product, starmap

from netsim.progress import progress_bar
from netsim.readers.tables.delimited import BLOCK_CHARS, split_line
from netsim.readers.tables.names import KINDS, meaning
from netsim.readers.tables.numbers import is_blank, is_counting, is_moment, is_number
from netsim.readers.tables.table import UNCALCULATED, Row, Table, numbered
from netsim.readers.tables.units import parse_unit

_TOP_ROWS = 100  # a header is sought among so many
_TELLING = ({"x", "y"}, {"lat", "lon"}, {"tx", "rx"}, {"packets"}, {"bytes"}, {"time", "value"})
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|average:?|mean:?|gesamt:?", re.IGNORECASE)


def is_total(row: Row) -> bool:
    return _TOTAL.fullmatch(next(filter(None, row), "")) is not None


def is_placeholders(row: Row) -> bool:
    """What R and MATLAB call columns that have no names: V1, V2, ..."""
    return all(re.fullmatch(f"(V|X|Var|Column){number}", cell) for number, cell in enumerate(row, 1))


def _values(row: Row) -> int:
    return sum(is_number(cell) or is_moment(cell) or cell == UNCALCULATED for cell in row[:50])


def _known(row: Row, table: Table) -> int:
    """How many different columns of ours, or of the user's `columns`, a row names."""
    given = table.options.columns
    theirs = {name.casefold() for name in given.values()} if isinstance(given, dict) else set()
    return len({cell if cell.casefold() in theirs else meaning(cell)[0] for cell in row[:500]} - {""})


def _first_data(rows: list[Row]) -> int:
    """The first row that is no title. In doubt a row is data, so that its fault is reported."""
    usual = Counter((len(row), _values(row), _values(row[:1])) for row in reversed(rows) if _values(row))
    for (width, values, leading), _ in usual.most_common(1):
        for index, row in enumerate(rows):
            words = sum(not is_blank(cell) for cell in row[:50]) - _values(row)
            unplaced = not _values(row) and words < 2 <= len(row) == width and row[0]
            wordy = words > min(width, 50) - values + 1
            titled = wordy or row[0].endswith(":") or (leading and len(row) != width)
            if _values(row[:1]) or _values(row[1:3]) == 2 or unplaced or (_values(row) and not titled):
                return index
    return len(rows)


def _commented_header(table: Table, line: int, width: int) -> Row | None:
    """A header written as a comment above the data, as numpy, gnuplot and Cooja files have."""
    for _, text in reversed([note for note in table.notes[:_TOP_ROWS] if 0 < note[0] < line]):
        bare = re.sub(r"^[\s#%/]+((columns|fields|format) *:)?", "", text, flags=re.IGNORECASE)
        for row in starmap(split_line, product((bare, text), (table.delimiter or " ", ",", " "))):
            if len(row) == width and not _values(row):
                names = {meaning(cell)[0] for cell in row}
                mapped = isinstance(table.options.columns, dict) and _known(row, table) > 1
                if mapped or any(map(names.issuperset, _TELLING)):
                    return row
    return None


def _is_units(row: Row) -> bool:
    """Such as `, m, m` or `-, [dB]`. One cell may be a caption."""
    cells = [cell for cell in row if not is_blank(cell)]
    if _values(row) or any(cell[0].isdigit() for cell in cells):
        return False
    kinds = set(KINDS.values())
    units = sum(c[0] + c[-1] in ("()", "[]") or any(parse_unit(c, kind) for kind in kinds) for c in cells)
    return units >= len(cells) - 1 > 0 or (units == len(cells) and row[0] in ("", "-"))


def _header_row(raw: Table, top: list[Row], start: int, width: int) -> int | None:
    """The row that names the most columns that we know, or else a row of words that fits above the data."""
    known = [0 if _values(row) else _known(row, raw) for row in top]
    best = max(range(len(top)), key=lambda row: (known[row], len(top[row]) >= width, row < start))
    if known[best] > 1:
        return best
    at = start - 1 - (start > 1 and _is_units(top[start - 1]))
    if at < 0 or _values(top[at]) or len(top[at]) < width - _has_row_names(raw, top[at], raw.rows[start:]):
        return None
    apart = raw.lines[at] + 1 not in raw.lines[: at + 2]
    return None if raw.delimiter == " " and (len(top[at]) > width or (apart and not known[at])) else at


def _has_row_names(table: Table, header: Row, rows: list[Row]) -> bool:
    """R leaves the column of row names out of its header, and quotes both. pandas prints the same, bare."""
    if set(map(len, rows)) != {len(header) + 1} or len({row[0] for row in rows}) < len(rows):
        return False
    if table.details.get("quoted"):
        return table.lines[1] == 2
    spaced = table.delimiter in (" ", "\t") and header[1:] and meaning(header[0])[0] not in ("", "id", "slot")
    names = [row[0] for row in rows[:1000]]
    return bool(spaced) and (is_counting(names) or (meaning(header[0])[0] in KINDS and not _values(names)))


def _is_numbering(raw: Table) -> bool:
    """Whether the first row is what pandas writes for unnamed columns: `,0,1`, or `0,1` above decimals."""
    numbers, body = numbered(len(raw.rows[0]), 0), raw.rows[1:_TOP_ROWS]
    if len(body) < 2 or len(numbers) < 2 or raw.rows[0] != numbers:
        return len(body) > 1 < len(numbers) and raw.rows[0] == ["", *numbers[:-1]]
    points = [{"." in cell for cell in column} for column in zip(*body, strict=False)]
    place = f"{raw.counted_in} {raw.lines[0]}"
    if skipped := all(column == {True} for column in points):
        raw.warn(f"{place} was skipped as column numbers. If it is data, write 0 as 0.0.")
    elif all(len(column) == 1 for column in points) and not is_counting(["0", *(row[0] for row in body)]):
        raw.warn(f"{place} was read as data. Write 0 as 0.0 if it is; remove it if it numbers the columns.")
    return skipped


def with_header(raw: Table) -> Table:
    """The table with its header, if it has one, taken out of the rows, and without titles and totals."""
    if raw.is_in_memory():
        return _body(raw, raw.rows, raw.lines)
    if raw.header is not None:
        return raw
    if raw.rows and raw.details["format"] != "JSON" and _is_numbering(raw):
        raw = replace(raw, rows=raw.rows[1:], lines=raw.lines[1:])
    top = raw.rows[:_TOP_ROWS]
    start = _first_data(top)
    width = max(map(len, top[start:]), default=0)
    at = _header_row(raw, top, start, width) if top else None
    titles = start if at is None else at
    if at is None:
        header = _commented_header(raw, raw.lines[start], width) if width else None
    else:
        header, start = top[at], at + 1
        if start < len(top) and _is_units(top[start]):
            units = ["" if is_blank(cell) else f" ({cell.strip('()[]')})" for cell in top[start]]
            header, start = list(map(str.__add__, header, units + [""] * len(header))), start + 1
        header = [""] * _has_row_names(raw, header, raw.rows[start:]) + header
        if is_placeholders(header[not header[0] :]) and not isinstance(raw.options.columns, dict):
            header = None
    if start >= len(raw.rows):
        raise raw.error("there are no rows of numbers. Check that the file was saved or exported in full.")
    if lost := [row for row in range(titles) if _values(top[row]) > 1 and len(top[row]) == width]:
        raw.warn(f"{raw.counted_in} {raw.lines[lost[0]]} looks like data, but was skipped as a title.")
    details = raw.details | {"header": header is not None, "title_lines": raw.lines[:titles]}
    notes = raw.notes + [(0, " ".join(row)) for row in top[:titles]]
    table = replace(raw, header=header, details=details, notes=notes)
    return _body(table, raw.rows[start:], raw.lines[start:])


def _body(table: Table, rows: list[Row], lines: list[int]) -> Table:
    """The table with these rows, less totals and repeats of its header. None may be wider than that."""
    end = len(rows)
    while end > 1 and is_total(rows[end - 1]):
        end -= 1
    table.details["total_lines"] = lines[end:]
    table, width = replace(table, rows=rows[:end], lines=lines[:end], by_column={}), len(table.header or ())
    if table.header in table.rows[1:]:  # files joined end to end
        table.keep([row != table.header for row in table.rows])
    for index, row in enumerate(table.rows if 0 < width < max(map(len, table.rows), default=0) else ()):
        pushed = table.delimiter == " " and not is_number(row[0])  # as by a space within an id
        if len(row) > width and (is_number(row[width]) or (pushed and is_number(row[width - 1]))):
            mend = 'Name each column, and quote cells that hold the delimiter, or set `decimal = ","`.'
            raise table.error(f"{len(row)} cells stand under a header of {width}. {mend}", index)
    return table


def blocks(table: Table) -> Iterator[Table]:
    """A table that has its header, then the rest of a long text, which is never held whole as cells."""
    title, width = f"Reading {table.path.name}", table.width()
    if long := (megabytes := len(table.later) * BLOCK_CHARS // 10**6) > 10:
        logging.getLogger("netsim").info("%s, %d MB", title, megabytes)
    with progress_bar(title, len(table.later), long) as show:
        yield table
        for done, read in enumerate(table.later, 1):
            block = read(width if done < len(table.later) else 0)  # totals may end the last
            if block.by_column and (table.is_in_memory() or table.title(0) not in block.by_column[0]):
                yield replace(table, rows=block.rows, lines=block.lines, by_column=block.by_column)
            elif (block := read() if block.by_column else block).rows:
                yield _body(table, block.rows, block.lines)
            show(done)
