"""Making Arrow tables, and bringing several to one schema.

Arrays are made from their buffers, because `pyarrow.array` imports pandas, which a run need not wait for.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def table(columns: Mapping[str, "pa.Array | NDArray[Any]"]) -> pa.Table:
    arrays = [values if isinstance(values, pa.Array) else array(values) for values in columns.values()]
    return pa.Table.from_arrays(arrays, names=list(columns))


def array(values: NDArray[Any], present: NDArray[np.bool_] | None = None) -> pa.Array:
    buffers = [None if present is None else _buffer(present), _buffer(values)]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def texts(values: Sequence[str]) -> pa.Array:
    encoded = [value.encode() for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.Array.from_buffers(
        pa.string(), len(values), [None, _buffer(offsets), pa.py_buffer(b"".join(encoded))]
    )


def numbers(values: Sequence[float | None]) -> pa.Array:
    """Booleans if all are, else integers if all are and fit, else floats. None is missing."""
    kinds = set(map(type, values)) - {type(None)}
    if not kinds:
        return pa.nulls(len(values))
    whole = kinds == {int} and max(abs(value or 0) for value in values) < 2**63
    dtype = np.bool_ if kinds == {bool} else np.int64 if whole else np.float64
    filled = np.array([0 if value is None else value for value in values], dtype=dtype)
    return array(filled, np.array([value is not None for value in values]))


def common_schema(schemas: Sequence[pa.Schema]) -> pa.Schema:
    """All columns of all parts. A policy's column whose type differs between parts becomes float."""
    types: dict[str, pa.DataType] = {}
    for schema in schemas:
        for column in schema:
            known = types.get(column.name, pa.null())
            if known == pa.null():
                types[column.name] = column.type
            elif column.type not in (known, pa.null()):
                types[column.name] = pa.float64()
    return pa.schema(types)


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The table with these columns and types. A column that it lacks is filled with nulls."""
    if table.schema == schema:
        return table
    columns = [table[name] if name in table.column_names else pa.nulls(len(table)) for name in schema.names]
    return pa.table(columns, names=schema.names).cast(schema, safe=False)


def _buffer(values: NDArray[Any]) -> pa.Buffer:
    bits = values.dtype == np.bool_
    return pa.py_buffer(np.packbits(values, bitorder="little") if bits else np.ascontiguousarray(values))
