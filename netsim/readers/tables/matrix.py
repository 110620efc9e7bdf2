"""A square matrix among rows of cells, with or without ids along its top and side."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.arrays import Floats
from netsim.readers.tables.header import is_placeholders, is_total
from netsim.readers.tables.names import meaning
from netsim.readers.tables.numbers import is_blank, is_counting, is_number, is_whole
from netsim.readers.tables.table import UNCALCULATED, Row, Table, check_nodes, numbered, quoted

_TITLE_ROWS = 20


class Matrix(NamedTuple):
    values: Floats  # NaN where blank
    ids: Row | None = None
    corner: str = ""
    titles: tuple[str, ...] = ()


def measured(table: Table, cells: list[str]) -> Floats:
    """Numbers from equally many cells of each row, NaN where one is blank. Other text is an error."""
    values = table.parse(cells)
    for at in np.flatnonzero(np.isnan(values)).tolist():
        if cells[at].lower().lstrip("+") == "inf":
            values[at] = np.inf
        elif not is_blank(cells[at]):
            fault = (
                f"{quoted(cells[at])} is not a number. Correct it, or leave it blank if there is no value."
            )
            raise table.error(fault, at * len(table.rows) // len(cells))
    return values


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_blank(cell) or cell.lower().lstrip("+-") in ("inf", UNCALCULATED)


def _is_three_pairs(rows: list[Row]) -> bool:
    """Three rows of `tx rx gain` are square too, but begin with ids and lack a matrix's even diagonal."""
    if len(rows) != 3 or max(map(len, rows)) != 3 or min(map(len, rows)) < 2:
        return False
    has_ids = all(is_whole(cell) and cell[0] != "-" for row in rows for cell in row[:2])
    return has_ids and _diagonal_varies(rows)


def _diagonal_varies(rows: list[Row]) -> bool:
    return len({"".join(row[at : at + 1]) for at, row in enumerate(rows)}) > 1


def _heads_a_list(row: Row, table: Table) -> bool:
    """Whether a row names a column of senders and one of receivers. A sentence above a matrix does not."""
    names = [meaning(cell)[0] for cell in row[:50]]
    is_prose = table.delimiter == " " and 4 * names.count("") > len(names)
    return names.count("tx") == names.count("rx") == 1 and len(row) > 2 and not is_prose


def _labelled(top: Row, body: list[Row]) -> tuple[list[Row], Row, str] | None:
    """With ids along the top and in some column: the values in the rows' order, the ids and the corner."""
    if len(top) == len(body) and (max(map(len, body)) > len(top) or {*top} == {row[0] for row in body}):
        top = [*top, ""] if {row[-1] for row in body} == {*top} else ["", *top]
    if not len(top) > len(body) > 1:
        return None
    width = max(map(len, [top, *body]))
    top, *body = [row + [""] * (width - len(row)) for row in (top, *body)]
    for at in [0, *(at for at in range(1, width) if not _is_value(body[0][at]))][:10]:
        side = [row[at] for row in body]
        names = ["", *side] if is_placeholders(top[1:]) and not {*side} & {*top[1:]} else top
        forms = (lambda name: name.removeprefix("X"), str.lower, str.upper, str)  # R makes 1 into X1
        place = {form(name): k for form in forms for k, name in enumerate(names) if k != at}
        cornered = not is_number(top[at]) or (top[at] == "0" and is_counting(top[1:]))
        if cornered and len({*side} & place.keys() - {""}) == len(body):
            others = set(range(width)) - {at, *map(place.get, side)}
            if not any(is_number(row[k]) for row in body for k in others):
                return [[row[place[name]] for name in side] for row in body], side, top[at]
    return None


def _layout(rows: list[Row]) -> tuple[list[Row], Row | None, str] | None:
    """With ids on one side at most: the rows of values, the ids and a blank corner."""
    top, side, width = rows[0], [row[0] for row in rows], max(map(len, rows))
    if len(top) == len(set(top)) == len(rows) - 1 == width > 1 and all(map(_is_value, side[1:])):
        pairs = {"tx", "rx"} <= {meaning(cell)[0] for cell in top} or _is_three_pairs(rows[1:])
        if (top in (numbered(width, 0), numbered(width)) or not any(map(_is_value, top))) and not pairs:
            return rows[1:], top, ""
    if width - 1 == len(rows) == len(set(side)) > 2 and not any(map(is_number, side)):
        return ([row[1:] for row in rows], side, "") if all(map(_is_value, top[1:])) else None
    if width == len(rows) > 1 and all(map(_is_value, top[:3] + side)) and not _is_three_pairs(rows):
        return rows, None, ""
    return None


def as_matrix(table: Table) -> Matrix | None:
    """None if the table is no square matrix."""
    if table.array is not None:
        dense = table.array if isinstance(table.array, np.ndarray) else table.array.toarray()
        return Matrix(np.array(dense, dtype=float, order="C"))
    rows = [table.header, *table.rows] if table.header else table.rows
    if len(rows) > max(map(len, rows)) + _TITLE_ROWS:
        return None
    total = is_total(rows[-1])
    for start, row in enumerate(
        rows[: min(1 if table.header or table.is_in_memory() else _TITLE_ROWS, len(rows) - total - 1)]
    ):
        kept = rows[start : len(rows) - total]
        if layout := _labelled(row, kept[1:]) or _layout(kept):
            if _is_three_pairs(kept) and _diagonal_varies(layout[0]):
                return None  # the first pair has no value, and so looks like the ids of a matrix
            break
        if _heads_a_list(row, table):
            return None  # a header outranks the shape of the rows below it
        if is_number(row[0]) or (table.delimiter != " " and any(map(is_number, row[2:3]))):
            return None  # only titles may stand above
    else:
        return None
    cells, ids, corner = layout
    check_nodes(table.path, nodes := len(cells))
    body = replace(table, rows=kept[-nodes:], lines=table.lines[: len(table.lines) - total][-nodes:])
    if table.delimiter == " " and not table.details.get("aligned"):
        for at, count in enumerate(sum(map(bool, row)) for row in cells):
            if count < nodes:
                raise body.error(
                    f"this row has {count} values, not {nodes}. Write nan for a missing one.", at
                )
    values = measured(body, [cell for row in cells for cell in row + [""] * (nodes - len(row))])
    if start and len(rows[start - 1]) == nodes + 1 and not corner and table.delimiter != " ":
        corner = rows[start - 1][0] or re.sub(r"^(?![tr]x).*|\d", "", kept[0][0].lower())  # as in `rx1`
    titles = tuple(" ".join(row).strip() for row in rows[:start])
    return Matrix(values.reshape(nodes, nodes), ids and table.ids(ids), corner, titles)
