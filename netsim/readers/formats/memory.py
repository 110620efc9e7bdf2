"""The table that data given in Python stands for. From here on it is read as a file's table is."""

import json
import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from netsim.readers.in_memory import InMemory
from netsim.readers.options import TableOptions
from netsim.readers.tables.numbers import is_counting, stored
from netsim.readers.tables.table import Row, Table, check_nodes, trimmed
from netsim.readers.text import tidy

_BLOCK_ROWS = 20_000  # of a long table, only so many are held as text at once


def read_in_memory(data: InMemory, options: TableOptions) -> Table:
    table = Table(Path(data.key), options, {"format": data.given_as}, counted_in="row")
    table.header = None if data.header is None else list(map(tidy, data.header))
    columns = _columns(data, table)
    if _is_matrix(data, columns):
        check_nodes(table.path, data.shape[-1])
        return replace(table, array=np.array(columns, dtype=float).T.reshape(data.shape))
    if len(data.shape) == 3:
        raise table.error("it holds other values than numbers. Give an array of floats.")
    lying = data.key == "positions" and not data.header and data.shape[0] <= 3 < data.shape[1]
    lying = lying and len(options.columns or ()) != data.shape[1]
    if lying and all(map(_are_numbers, columns)) and not is_counting(_texts(columns[0])):
        columns = [list(row) for row in zip(*columns, strict=True)]  # a row for each axis, as `[xs, ys]` has
    first, *rest = (
        partial(_block, table, columns, start) for start in range(0, len(columns[0]), _BLOCK_ROWS)
    )
    return replace(first(), later=list(rest))


def _columns(data: InMemory, table: Table) -> list[list[Any]]:
    try:
        columns = json.loads(data.columns_json)
        if [len(own) for own in columns if type(own) is list] == [math.prod(data.shape[:-1])] * data.shape[
            -1
        ]:
            return list(columns)
    except (ValueError, TypeError, RecursionError):
        pass
    raise table.error("the saved copy of this data is damaged. Restore the file that holds the scenario.")


def _are_numbers(column: list[Any]) -> bool:
    return {*map(type, column)} <= {int, float, type(None)}


def _is_matrix(data: InMemory, columns: list[list[Any]]) -> bool:
    """A square of bare numbers, for a key that takes one. But 3 by 3 may be rows of (tx, rx, rate)."""
    takes_matrix = data.key == "gains" or (
        data.key in ("link_rates", "delivery_ratio") and data.shape[0] != 3
    )
    is_square = data.header is None and data.shape[-2] == data.shape[-1]
    return takes_matrix and is_square and all(map(_are_numbers, columns))


def _texts(cells: list[Any]) -> Row:
    if {*map(type, cells)} == {int}:
        return list(map(str, cells))
    return [_text(cell) for cell in cells]


def _text(cell: Any) -> str:
    if cell is None or cell != cell:
        return ""
    return stored(cell) if isinstance(cell, float) else tidy(str(cell))


def _block(table: Table, columns: list[list[Any]], start: int, width: int = 0) -> Table:
    """The rows from `start` on, counted from 0. With a `width` they come by column, which is quicker."""
    texts = [_texts(column[start : start + _BLOCK_ROWS]) for column in columns]
    lines = list(range(start, start + len(texts[0])))
    if width:
        return replace(table, rows=[[]] * len(lines), lines=lines, by_column=dict(enumerate(texts)))
    return replace(table, rows=[trimmed(list(row)) or [""] for row in zip(*texts, strict=True)], lines=lines)
