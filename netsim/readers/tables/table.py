"""Rows of text cells, from whatever format, and the wording of what is said about them."""

import json
import logging
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from netsim.arrays import Bools, Floats
from netsim.errors import InputError, NetsimWarning
from netsim.limits import MAX_NODES
from netsim.readers.options import TableOptions
from netsim.readers.results import Details
from netsim.readers.tables.numbers import AmbiguousNumber, parse_numbers
from netsim.readers.tables.units import SYMBOLS

MAX_ROWS = 5_000_000
MAX_CELLS = 30_000_000
UNCALCULATED = "=?"  # stands for a formula whose value was never saved
_LEFT_OUT = ("skipped", "skipped_rows", "skipped_shapes", "zeros_read_as_missing", "total_lines")
_NAMED = 50  # the most unused columns that the line on what was understood names

Row = list[str]
Columns = dict[str, int]  # our name for a column, and its index


def check_size(path: Path, rows: int, cells: int = 0) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(f"{path} is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Cut it.")


def check_nodes(path: Path, nodes: int) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"{path} has {nodes:,} nodes, over the limit of {MAX_NODES:,} nodes. Keep fewer.")


def numbered(count: int, start: int = 1) -> Row:
    return [str(number) for number in range(start, start + count)]


def trimmed(cells: Row) -> Row:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 60 else f"{cell[:57]}...")


def first(flags: Bools | Sequence[bool]) -> int:
    return int(np.argmax(flags))


def hint(key: str, *values: object) -> str:
    """A key with each of these values, as it is written in a scenario."""
    texts = (json.dumps(value, ensure_ascii=False, separators=(", ", " = ")) for value in values)
    return re.sub(r'"(\w+)" =', r"\1 =", " or ".join(f"`{key} = {text}`" for text in texts))


def near_twins(ids: Sequence[str]) -> str | None:
    """A warning's text, if two ids differ only in case, spaces or a final full stop.

    Where ids repeat, as in a list of links, the same goes for `7`, `07` and `7.0`.
    """
    distinct, seen = sorted(set(ids)), dict[str, str]()
    for node in distinct:
        folded = "".join(unicodedata.normalize("NFKC", node).casefold().split()).rstrip(".")
        if len(ids) > len(distinct) and (number := re.fullmatch(r"(\d{1,20})(\.0+)?", folded)):
            folded = number[1].lstrip("0")
        if node and (twin := seen.setdefault(folded, node)) != node:
            mend = "If they are one node, spell its id the same way throughout."
            return f"{quoted(twin)} and {quoted(node)} were read as two nodes. {mend}"
    return None


@dataclass
class Table:
    """Each row has a cell, but blanks at its end are left off. `lines` gives each row's place."""

    path: Path  # for data in memory, the name of its key
    options: TableOptions
    details: Details
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    header: Row | None = None
    name: str = ""  # of the sheet, list or variable, in a file that may hold several
    counted_in: str = "line"
    delimiter: str | None = None  # None where the format itself parts the cells
    notes: list[tuple[int, str]] = field(default_factory=list)  # comments, titles and metadata, by line
    later: list[Callable[..., "Table"]] = field(default_factory=list)  # a long text's blocks, still unread
    by_column: dict[int, Row] = field(default_factory=dict)  # cells that stand in for those of the rows
    array: Any = None  # a binary file's square matrix, or one for each band, in place of rows
    edges: "Table | None" = None
    consulted: set[int] = field(default_factory=set)  # columns that qualify another, as one of units does

    def sheet(self, form: str, name: str, counted_in: str, rows: Sequence[Row] = ()) -> "Table":
        """One of the tables of this file."""
        table = replace(self, rows=[*rows], lines=[*range(1, len(rows) + 1)], notes=[*self.notes], name=name)
        return replace(table, details=self.details | {"format": form}, counted_in=counted_in, consulted=set())

    def is_in_memory(self) -> bool:
        """Whether it was given in Python. Then no title stands above it, and its header is known."""
        return self.details["format"] in ("array", "Series", "DataFrame")

    def has_bands(self) -> bool:
        """Whether it is an array of one matrix for each band."""
        return self.array is not None and self.array.ndim == 3

    def key(self, name: str) -> Any:
        return getattr(self.options, name, None)

    def said(self) -> list[str]:
        """What stands around the cells: the table's name, its titles and its first comments."""
        return [self.name, *(text[:500].strip() for _, text in self.notes[:50])]

    def _located(self, message: str, row: int | None) -> str:
        place = "" if row is None else f", {self.counted_in} {self.lines[row]}"
        within = f" of {self.name!r}" if self.name and place else ""
        return f"{self.path}{place}{within}: {message}"

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(self._located(message, row))

    def require(self, sound: ArrayLike, message: str) -> None:
        """Refuse the first row that is not sound."""
        if not np.all(sound):
            raise self.error(message, first(np.logical_not(sound)))

    def warn(self, message: str, row: int | None = None) -> None:
        warnings.warn(self._located(message, row), NetsimWarning, stacklevel=2)

    def doubt(self, fault: str, reading: str, mend: str, *, refuse: bool, row: int | None = None) -> None:
        """Warn that the usual `reading` may be wrong, or `refuse` the file where it surely is."""
        if refuse:
            raise self.error(f"{fault} {mend}", row)
        self.warn(f"{fault} {reading} {mend}", row)

    def whole(self, most_rows: int = MAX_ROWS) -> Self:
        """Read on to the end, or until there are more than `most_rows`."""
        while self.later and len(self.rows) <= most_rows:
            block = self.later.pop(0)()
            self.rows += block.rows
            self.lines += block.lines
            check_size(self.path, 0, len(self.rows) * max(map(len, block.rows), default=0))
        return self

    def keep(self, rows: Bools | Sequence[bool]) -> None:
        self.rows, self.lines = list(compress(self.rows, rows)), list(compress(self.lines, rows))
        self.by_column = {at: list(compress(cells, rows)) for at, cells in self.by_column.items()}

    def width(self) -> int:
        return len(self.header) if self.header else max(map(len, self.rows), default=0)

    def column(self, index: int) -> list[str]:
        return self.by_column.get(index) or [row[index] if index < len(row) else "" for row in self.rows]

    def title(self, index: int) -> str:
        return self.header[index] if self.header and index < len(self.header) else f"column {index + 1}"

    def _calculated(self, cells: list[str]) -> None:
        if self.delimiter is None and UNCALCULATED in cells:
            fault = "the formulas have no saved values. Open the workbook in a spreadsheet, and save it."
            raise self.error(fault, cells.index(UNCALCULATED) * len(self.rows) // len(cells))

    def parse(self, cells: list[str], *, counts: bool = False) -> Floats:
        """Numbers, or NaN, from equally many cells of each row in turn. In `counts`, 1.234 may be 1234."""
        self._calculated(cells)
        usual, wary = "," if self.delimiter == ";" else ".", counts and self.delimiter not in (",", " ")
        try:
            return parse_numbers(cells, self.options.decimal, usual=usual, wary=wary)
        except AmbiguousNumber as error:
            cell, row = cells[error.args[0]], error.args[0] * len(self.rows) // len(cells)
        self.doubt(
            f"{quoted(cell)} may hold a decimal mark or a thousands mark.",
            "It was read with a decimal point.",
            'Set `decimal = ","` or `decimal = "."`.',
            refuse=not wary or usual == "," or "," in cell,
            row=row,
        )
        return self.parse(cells)

    def numbers(self, index: int, what: str, least: float, most: float, *, counts: bool = False) -> Floats:
        values = self.parse(cells := self.column(index), counts=counts)
        row = first(~(sound := (values >= least) & (values <= most)))
        cell = quoted(cells[row]) if cells[row] else "a blank"
        self.require(sound, f"{cell} is not {what} from {least:g} to {most:g}. Correct or remove the row.")
        return values

    def ids(self, cells: list[str]) -> list[str]:
        """Ids are text, except that 1.0, 2.0, ... from a program that writes only floats are 1, 2, ..."""
        self._calculated(cells)
        distinct = set(cells)
        if self.details.get("encoding_guessed") and (odd := [c for c in distinct if not c.isascii()]):
            guess = f"ids such as {quoted(min(odd))} were read as {self.details['encoding']}"
            self.warn(f"the file is not valid UTF-8, and {guess}. Set `encoding` to confirm or correct this.")
        if all(re.fullmatch(r"\d{1,15}\.0+|\d\.\d+[eE]\+0\d", cell) for cell in distinct):
            whole = {cell: str(int(float(cell))) for cell in distinct if float(cell).is_integer()}
            if len(set(whole.values())) == len(distinct):
                return [whole[cell] for cell in cells]
        if doubt := near_twins(cells):
            self.warn(doubt)
        return cells

    def report(self, what: str, how: str, columns: Mapping[str, int]) -> Details:
        """The details of the reading, with the line that sums them up, which is also logged."""
        said, used = self.details, {name: self.title(index) for name, index in columns.items()}
        named = [f"{name} from {title!r}" for name, title in used.items() if name not in title.lower()]
        parts = [what, str(said["format"]), how, *(named if self.header else [" ".join(used)])]
        parts += [f"{key.replace('_', ' ')}: {said[key]}" for key in _LEFT_OUT if said.get(key)]
        if unused := self._unused(columns):
            said["unused_columns"] = unused
            more = f" and {len(unused) - _NAMED:,} more" if len(unused) > _NAMED else ""
            parts.append(f"not used here: {', '.join(map(quoted, unused[:_NAMED]))}{more}")
        said |= {key: SYMBOLS.get(str(said[key]), said[key]) for key in said if key.endswith("units")}
        said["understood"] = f"{self.path.name}: {', '.join(filter(None, parts))}"
        logging.getLogger("netsim").info("%s", said["understood"])
        return said | ({"columns": used} if used else {})

    def _unused(self, columns: Mapping[str, int]) -> list[str]:
        """The titles of the columns that were not read. A matrix, which has no `columns`, is read whole."""
        left = set(range(self.width() if columns else 0)) - {*columns.values()} - self.consulted
        return [self.title(at) or f"column {at + 1}" for at in sorted(left)]
