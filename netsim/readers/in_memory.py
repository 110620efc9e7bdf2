"""A copy of a user's array, Series or DataFrame, which a scenario keeps in place of a file's path.

The copy is frozen and made of text, so later edits to the original change nothing, and whatever compares,
hashes, sends or saves a scenario does the same for its data. `formats/memory.py` makes a table of it.
"""

import hashlib
import json
import math
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from netsim.errors import InputError
from netsim.readers.tables.names import meaning

# Well within the limit on JSON, so that the `run.json` of a run can be loaded as a scenario again.
MAX_COPY_BYTES = 48 * 2**20
MAX_COPY_CELLS = 10_000_000


class InMemory(BaseModel, frozen=True, extra="forbid"):
    """Data that was given in Python."""

    given_as: Literal["array", "Series", "DataFrame"]
    key: str
    """The scenario key that it was given to, by which messages call it."""
    shape: Annotated[tuple[Annotated[int, Field(ge=1)], ...], Field(min_length=2, max_length=3)]
    """(rows, columns), or (bands, nodes, nodes)."""
    header: tuple[str, ...] | None = None
    columns_json: str
    """A JSON list of the columns, each a list of numbers, text and nulls. Bands lie one below another."""

    def __repr__(self) -> str:
        digest = hashlib.sha256(repr((self.header, self.columns_json)).encode()).hexdigest()
        return f"{self.given_as} {'x'.join(map(str, self.shape))} #{digest[:8]}"

    __str__ = __repr__


Source = Path | InMemory  # what a reader reads


def is_data(value: Any) -> bool:
    """Whether this is an array, dense or sparse, or a pandas Series, Index or DataFrame."""
    return (isinstance(value, np.ndarray) and value.ndim > 0) or _is_pandas(value) or _is_sparse(value)


def _is_pandas(value: Any) -> bool:
    pd = sys.modules.get("pandas")  # if it was never imported, nothing can be of its classes
    return pd is not None and isinstance(value, pd.DataFrame | pd.Series | pd.Index)


def _is_sparse(value: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def copy_of(data: Any, key: str) -> InMemory:
    """A frozen copy of a list, or of anything for which `is_data` holds."""
    if isinstance(data, list | tuple | range):
        data = np.array(data, dtype=object)
    if 0 in data.shape:
        raise InputError(f"{key} is empty. Give at least one row.")
    if math.prod(data.shape) > MAX_COPY_CELLS:
        raise _too_large(key)
    given_as: Any = "array"
    shape: tuple[int, ...]
    if _is_pandas(data):
        given_as = "DataFrame" if data.ndim == 2 else "Series"
        header, columns = _of_pandas(data)
        shape = (len(columns[0]), len(columns))
        if header is None and shape == data.shape:  # a DataFrame with no labels at all
            given_as = "array"
    else:
        header, columns, shape = _of_array(data.toarray() if _is_sparse(data) else data, key)
    if any(column.dtype.kind == "c" for column in columns):
        raise InputError(f"{key} holds complex numbers. For amplitudes h, give the gains abs(h) ** 2.")
    text = json.dumps(list(map(_cells, columns)), separators=(",", ":"), default=_plain_cell)
    if len(text) > MAX_COPY_BYTES:
        raise _too_large(key)
    return InMemory(given_as=given_as, key=key, shape=shape, header=header, columns_json=text)


def _too_large(key: str) -> InputError:
    return InputError(
        f"{key} is over the limit for data in memory, of which every trace keeps a copy: {MAX_COPY_CELLS:,} "
        f"cells, or {MAX_COPY_BYTES // 2**20} MiB as text. Drop the columns that you do not need, or give a "
        "file."
    )


def _of_array(array: Any, key: str) -> tuple[tuple[str, ...] | None, list[Any], tuple[int, ...]]:
    """The header, the columns and the shape. A masked value is a blank."""
    if names := array.dtype.names:
        return names, [array[name].ravel() for name in names], (array.size, len(names))
    array = array if np.ma.isMaskedArray(array) else np.asarray(array)
    if array.ndim < 3 and array.size == max(array.shape) and (array.ndim == 1 or key == "traffic"):
        array = array.reshape(-1, 1)
    if array.ndim > 2 and not (key == "gains" and array.ndim == 3 and array.shape[1] == array.shape[2]):
        mend = "(nodes, nodes) or (bands, nodes, nodes)" if key == "gains" else "(rows, columns)"
        raise InputError(f"{key} has the shape {array.shape}. Give {mend}.")
    return None, list(array.reshape(-1, array.shape[-1]).T), array.shape


def _of_pandas(data: Any) -> tuple[tuple[str, ...] | None, list[Any]]:
    """The header and the columns. Labels count, but not the 0, 1, 2, ... that pandas gives by default."""
    import pandas as pd

    def is_default(labels: Any) -> bool:
        return (
            isinstance(labels, pd.RangeIndex)
            and not labels.name
            and labels.equals(pd.RangeIndex(len(labels)))
        )

    if isinstance(data, pd.Index):
        data = pd.Series(data)
    if data.ndim == 1:
        data = (
            data.to_frame() if data.name is not None else data.to_frame().set_axis(pd.RangeIndex(1), axis=1)
        )
    if {meaning(str(axis.name))[0] for axis in data.axes} == {"tx", "rx"}:
        # A pivot table has no row for a node that never sends.
        ids = pd.Index([*dict.fromkeys([*data.index, *data.columns])])
        if data.index.is_unique and data.columns.is_unique:
            data = data.reindex(index=ids.rename(data.index.name), columns=ids.rename(data.columns.name))
    levels = range(0 if is_default(data.index) else data.index.nlevels)
    columns = [data.index.get_level_values(level) for level in levels] + [own for _, own in data.items()]
    unnamed = f"columns: {data.columns.name}" if data.columns.name else "index"  # the corner of a matrix
    index_titles = [str(data.index.names[level] or unnamed) for level in levels]
    if not is_default(data.columns):
        titles = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in data.columns]
        return (*index_titles, *titles), columns
    if data.shape[1] == 1 and levels and (len(levels) == 1 or all(data.index.names)):
        return (*index_titles, ""), columns  # a Series with labels, but no name
    return None, columns


def _cells(column: Any) -> list[Any]:
    """A column as numbers, text and None. Dates are ISO text, in UTC if they have a zone."""
    kind = column.dtype.kind
    if isinstance(column.dtype, np.dtype) and kind in "fiub" and not np.ma.isMaskedArray(column):
        values = np.asarray(column)
        with np.errstate(invalid="ignore"):
            whole = kind == "b" or (kind == "f" and (np.abs(values) < 2**53).all() and not (values % 1).any())
        return list((values.astype(np.int64) if whole else values).tolist())  # so that the id 7.0 is 7
    import pandas as pd

    series = pd.Series(column.array if _is_pandas(column) else column)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = pd.Series(series.dt.to_timestamp())
    if series.dtype.kind == "M":
        moments = series.dt.tz_convert(None) if series.dt.tz else series
        cells = np.datetime_as_string(
            moments.to_numpy(), timezone="UTC" if series.dt.tz else "naive"
        ).tolist()
    else:
        cells = (series.astype(str) if kind == "m" else series).tolist()
    return [None if missing else cell for cell, missing in zip(cells, series.isna().tolist(), strict=True)]


def _plain_cell(cell: Any) -> Any:
    """What JSON cannot hold: NumPy's numbers as Python's, and anything else as its text."""
    return cell.item() if isinstance(cell, np.integer | np.floating | np.bool_) else str(cell)
