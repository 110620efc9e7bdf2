"""Text into rows of cells, whatever parts them. A long text is read a block at a time."""

import csv
import re
from bisect import bisect
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from netsim.readers.tables.numbers import is_moment, is_number
from netsim.readers.tables.table import Row, Table, check_size, quoted, trimmed
from netsim.readers.text import tidy, too_large

MAX_LINE_BYTES = 8 * 2**20
BLOCK_CHARS = 2**18

_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_COMMENT = re.compile(r"""\s*+(?:"?#(?![A-Z/0]{3,6}[!?]|N/A)|%|//|```|(?=[-=+|: ]*+$).*---)""")
_HASHED = re.compile(r'\s*+"?#[^\s#]')
_REMARK = re.compile(r'(?<=\d)[ \t]++(?:#|//)(?:[ \t][^"]*+|[^\d"][^",;\t]*+)?$')
# Between spaces, these are one cell: quoted text, a date with its time, `Node ID`, and `X (m)`.
_WORD = re.compile(
    r'"([^"]*+)"|((?:\d++[-/.]\d++[-/.]\d++|[a-z]{3} ++\d\d?) ++\d++:\S++(?: [AP]M\b)?'
    r"|\d++ days\b(?: \d++:\S++)?|node id\b|[^\s|]++(?: [(\[][^\s()\[\]]++[)\]])?)",
    re.IGNORECASE,
)


def split_line(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        return trimmed([tidy(inner or word) for inner, word in _WORD.findall(line)])
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return trimmed([tidy(cell) for cell in cells])


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The mark that parts most lines and frees the most numbers; spaces where none does."""
    digits = (line[:2000] for line in lines if re.search(r"\d", line))
    sample = list(islice(digits, 200)) or [line[:2000] for line in lines[:200] if line.strip()]
    parting = any(not is_number(word) for line in sample for word in line.split() if "," in word)
    best, most = " ", 0
    ruled = all(line.count("|") < 2 for line in sample) and "   " in "".join(sample)  # a bar after the ids
    for mark in "\t;," if ruled else "\t;|,":
        rows = [split_line(line, mark) for line in sample if mark in line]
        cells = [cell for row in rows for cell in row]
        words = [cell for cell in cells if not is_number(cell)]
        runs = sum(" " in word and all(map(is_number, word.split())) for word in words)
        fits = 2 * len(rows) >= len(sample) and 2 * (0 if mark == "," and parting else runs) < len(rows)
        if fits and len(cells) - len(words) >= most and (mark != decimal or '"' in "".join(sample)):
            best, most = mark, len(cells) - len(words) + 1
    return best


def read_delimited(text: str, table: Table) -> Table:
    """The rows of the first block that are neither empty nor comments. No header is chosen yet."""
    check_size(table.path, text.count("\n"))
    told = re.match(r'"?sep=([\t;|,])"?[ \t;,]*(?=\n)', text)
    (_, head), *rest = _blocks(text[told.end() :] if told else text)
    lines = [_REMARK.sub("", line[:2000]) for line in head.split("\n")[:2000] if line.strip()]
    sample = [line for line in lines if not _COMMENT.match(line)]
    table.delimiter = told[1] if told else _delimiter(sample if sample[1:] else lines, table.options.decimal)
    table.details |= {"delimiter": _NAMES[table.delimiter]} | ({"quoted": True} if head[:1] == '"' else {})
    return replace(_read_block(table, 1, head), later=[partial(_read_block, table, *block) for block in rest])


def _blocks(text: str) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each with the number of its first."""
    start, line = 0, 1
    while start < len(text) or not start:
        end = text.find("\n", start + BLOCK_CHARS) + 1 or len(text) + 1
        if text.find('"', start, end) >= 0 and text.count('"', start, end) % 2:  # a quoted cell goes on
            end = text.find("\n", text.find('"', end)) + 1 or len(text) + 1
        yield line, text[start:end]
        start, line = end, line + text.count("\n", start, end)


def _plain_columns(text: str, mark: str, width: int) -> dict[int, Row]:
    """The columns of a block in which each line is `width` bare cells, with no work for each row."""
    text = text.replace('"', "").replace(f"{mark} ", mark) if '"' in text or " " in text else text
    codes = np.frombuffer(text.encode(), np.uint8)
    ends = np.flatnonzero((codes == ord(mark)) | (codes == ord("\n")))
    even = codes[ends].tobytes() == (mark * (width - 1) + "\n").encode() * (len(ends) // width)
    edges = np.append(codes[ends - 1], codes[np.append(0, ends[:-1] + 1)]).tobytes()  # of each cell
    if not even or not text.isascii() or "#" in text or any(odd in edges for odd in b" \t%/`"):
        return {}
    cells = text.replace("\n", mark).split(mark)[:-1]
    return {at: cells[at::width] for at in range(width)} if all(cells[::width]) else {}


def _read_block(table: Table, start: int, text: str, width: int = 0) -> Table:
    """With a `width`, a plain block comes by column, and its rows are left empty."""
    if width and (columns := _plain_columns(text, str(table.delimiter), width)):
        numbers: Any = start + np.arange(len(columns[0]), dtype=np.int32)
        return replace(table, rows=[[]] * len(numbers), lines=numbers, by_column=columns)
    lines, notes = text.split("\n"), []
    if max(map(len, lines)) > MAX_LINE_BYTES:
        raise too_large(table.path, "a line", MAX_LINE_BYTES)
    for at, line in enumerate(lines if any(mark in text for mark in ("#", "%", "//", "```", "---")) else ()):
        if _COMMENT.match(line) and not (table.options.hash_rows == "data" and _HASHED.match(line)):
            notes.append((start + at, line))
            lines[at] = ""
        elif len(line) < 2000:
            lines[at] = _REMARK.sub("", line)
    rows = _spaced(table, lines) if table.delimiter == " " else _parted(table, start, lines)
    block = replace(table, rows=rows, lines=list(range(start, start + len(rows))), notes=table.notes + notes)
    block.keep(list(map(bool, rows)))
    if table.delimiter == "\t" and "\t\t" in text:
        _close_up(block)
    if notes:
        table.details["comment_lines"] = len(block.notes)
        _check_hashes(block, notes)
    return block


def _parted(table: Table, start: int, lines: list[str]) -> list[Row]:
    """A row for each line; it is empty where a quoted cell runs on from above."""
    mark, text, rows = str(table.delimiter), "\n".join(["", *lines, ""]), list[Row]()
    if '"' not in text:
        rows = [line.split(mark) if line else [] for line in lines]
    else:
        reader = csv.reader((f"{line}\n" for line in lines), delimiter=mark, skipinitialspace=True)
        try:
            for cells in reader:
                more = reader.line_num - len(rows) - 1
                if more and any(re.search(rf"\n.*[{mark}] *-?\d", cell) for cell in cells):
                    raise csv.Error
                rows += [cells, *[[]] * more]
        except csv.Error:
            fault = "a quotation mark is never closed, or a cell is far too long. Correct it."
            raise replace(table, lines=[start + len(rows)]).error(fault, 0) from None
    pads = [pad for edge in (mark, "\n", '"') for pad in (f" {edge}", f"{edge} ")] + [f"{mark}\n", '""\n']
    if text.isascii() and not any(pad in text for pad in pads) and (mark == "\t" or "\t" not in text):
        return rows
    return [trimmed(list(map(str.strip if text.isascii() else tidy, row))) for row in rows]


def _spaced(table: Table, lines: list[str]) -> list[Row]:
    joined = re.compile(r'["(\[|]| \d+:| [iI][dD]| days|[^\x00-\x7f]').search
    if not joined("\n".join(lines)):
        rows = [line.split() for line in lines]
    else:
        rows = [split_line(line, " ") if joined(line) else line.split() for line in lines]
    for top in range(min(len(lines), 20) if len(lines) < 6000 and "   " in "".join(lines[:200]) else 0):
        titles, body = rows[top], list(filter(None, rows[top + 1 :]))
        gappy = any(len(row) < len(titles) for row in body) or {row[0] for row in body} == {*titles}
        if len(titles) > 1 and gappy and (cut := _aligned(lines[top:])):
            table.details["aligned"] = True
            return rows[:top] + cut
    return rows


def _aligned(lines: list[str]) -> list[Row] | None:
    """Cells by their place, if they stand in runs under the first line's words. Only that shows a blank."""
    top, *body = [list(_WORD.finditer(line.expandtabs())) for line in lines]
    runs: list[list[int]] = []
    for start, end in sorted({word.span() for row in body for word in row}):
        runs += [[start, end]] if not runs or start >= runs[-1][1] else []
        runs[-1][1] = max(runs[-1][1], end)
    side = {row[0][0] for row in body if row}
    matrix = len(side) > 1 and side == {word[0] for word in top[-len(side) :]}
    titles = top[-len(side) :] if matrix else top
    if len(runs) > len(titles) + matrix or (len(runs) < len(titles) and not matrix):
        return None
    left, right = np.array([word.span() for word in titles]).T
    gaps = [np.maximum(left - end, start - right) for start, end in runs[matrix:]]
    under = [0] * matrix + [matrix + int(np.argmin(gap)) for gap in gaps if gap.min() < 3]
    under = list(range(len(runs))) if matrix and len(gaps) == len(titles) else under
    if len(runs) != len(set(under)):
        return None
    starts, corner = [start for start, _ in runs], " ".join(word[0] for word in top[: -len(titles)])
    rows = [[corner] * matrix + [tidy(word[1] or word[2] or "") for word in titles]]
    for words in body:
        cells = {under[bisect(starts, word.start()) - 1]: tidy(word[1] or word[2] or "") for word in words}
        if len(cells) < len(words):
            return None
        rows.append(trimmed([cells.get(at, "") for at in range(len(rows[0]))]))
    return rows


def _close_up(table: Table) -> None:
    """Drop the extra tabs that line columns up by eye: there, rows agree in length only without them."""
    closed = [list(filter(None, row)) for row in table.rows]
    blank_diagonal = closed and len(table.rows[0]) == len(closed) and not table.rows[0][0]
    if len(set(map(len, closed))) == 1 < len(set(map(len, table.rows))) and not blank_diagonal:
        table.rows = closed


def _check_hashes(table: Table, comments: list[tuple[int, str]]) -> None:
    """Where ids are text, `#1,0,0` may be a row as well as a comment."""
    last = table.rows[-1] if table.rows else []
    numbers = list(map(is_number, last[1:]))
    if table.options.hash_rows or (last and (is_number(last[0]) or is_moment(last[0]))):
        return
    for line, text in comments:
        own = list(map(is_number, split_line(text, str(table.delimiter))[1:])) if _HASHED.match(text) else []
        if any(own) and (own == numbers or not any(numbers)):
            mend = 'Set `hash_rows = "data"` or `hash_rows = "comments"`.'
            fault, reading = f"{quoted(text)} may be a row or a comment.", "It was skipped as a comment."
            replace(table, lines=[line]).doubt(fault, reading, mend, refuse=not any(numbers), row=0)
            return
