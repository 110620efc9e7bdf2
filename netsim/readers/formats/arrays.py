"""The variables of .npy, .npz and .mat files, sized up before anything is allocated."""

import io
import math
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.readers.formats.fields import axes_of
from netsim.readers.tables.names import meaning, meant
from netsim.readers.tables.numbers import is_counting, stored
from netsim.readers.tables.table import Row, Table, check_nodes, check_size, numbered
from netsim.readers.text import MAX_FILE_BYTES, too_large

_MAT_HEADER = 128
_MAT_MATRIX, _MAT_PACKED = 14, 15
_MAT_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}  # the types that the parts of a numeric variable may have
_MAT_CLASSES = range(5, 16)  # sparse, and the numeric classes


def is_array(data: bytes) -> bool:
    return bool(re.match(rb"(?s)\x93NUMPY|MATLAB.{120}(IM|MI)|PK\x03\x04.{26}[^/]{1,200}\.npy", data))


def is_adjacency(values: Any) -> bool:
    """Only 0 and 1, blanks apart, with some 1 off the diagonal."""
    filled = values[values == values] if isinstance(values, np.ndarray) else values.data
    return bool(np.isin(filled, (0, 1)).all() and filled.sum() > np.nansum(_diagonal(values)))


def _diagonal(values: Any) -> Any:
    return values.diagonal(0, -2, -1) if isinstance(values, np.ndarray) else values.diagonal()


def read_arrays(data: bytes, blank: Table) -> list[Table]:
    """A table for each matrix, and for the vectors of each length. An adjacency matrix gives their edges."""
    form = {b"M": "mat", b"P": "npz"}.get(data[:1], "npy")
    try:
        with warnings.catch_warnings(action="ignore"):
            found = dict((_mat if form == "mat" else _numpy)(data, blank))
    except InputError:
        raise
    except Exception as error:  # numpy and scipy raise errors of many kinds on a damaged file
        raise blank.error(f"it is damaged or cut short ({error}). Save it again.") from None
    if not (real := {name: array for name, array in found.items() if array.dtype.kind in "fiubU"}) and found:
        raise blank.error("it holds no real numbers. For complex amplitudes, save the gains abs(h) ** 2.")
    vectors = {name: _cells(a) for name, a in real.items() if math.prod(a.shape) == max((2, *a.shape))}
    grids = {name: a for name, a in real.items() if a.ndim == 2 <= min(a.shape) and a.dtype.kind != "U"}
    square = {name: a for name, a in grids.items() if a.shape[0] == a.shape[1] and not axes_of(name)}
    links, tables = {name: array for name, array in square.items() if is_adjacency(array)}, []
    for name, array in grids.items():
        points = min(array.shape) <= 5 and (name not in square or grids.keys() - links.keys() == {name})
        rows, header = _points(name, array, vectors) if points else ([], None)
        tables.append(replace(blank.sheet(form, name, "row", rows), header=header, array=square.get(name)))
    for length in set(map(len, vectors.values())):
        names = [name for name, cells in vectors.items() if len(cells) == length]
        if names[1:] or not grids:
            rows = [list(row) for row in zip(*map(vectors.__getitem__, names), strict=True)]
            header = names if names[1:] or meaning(names[0])[0] else None
            tables.append(replace(blank.sheet(form, ", ".join(names), "row", rows), header=header))
    for table in tables:
        if len(own := [array for array in links.values() if array.shape[0] == len(table.rows)]) == 1:
            ids = [*map(table.column, meant(table.header, "id")), numbered(len(table.rows), 0)][0]
            pairs = [[ids[tx], ids[rx]] for tx, rx in zip(*(own[0] == 1).nonzero(), strict=True)]
            table.edges = replace(blank.sheet(form, "", "link", pairs), header=["tx", "rx"])
    cubes = {
        name: a for name, a in real.items() if a.ndim == 3 and name not in vectors and a.dtype.kind != "U"
    }
    return tables + _bands(cubes, form, blank, alone=not tables)


def _bands(cubes: dict[str, Any], form: str, blank: Table, *, alone: bool) -> list[Table]:
    """Arrays of one matrix for each band. Beside other tables, they count only when asked for."""
    asked = alone or (blank.key("bands") or 1) > 1
    cubes = {name: array for name, array in cubes.items() if asked or name == blank.options.sheet}
    fitting = {name: array for name, array in cubes.items() if array.shape[1] == array.shape[2]}
    if cubes and not fitting and (alone or blank.options.sheet in cubes):
        raise blank.error(
            f"the array has the shape {next(iter(cubes.values())).shape}, and `gains` for several bands has "
            "(bands, nodes, nodes). Put the bands first, as MATLAB's permute(G, [3 1 2]) does."
        )
    return [replace(blank.sheet(form, name, "row"), array=array) for name, array in fitting.items()]


def _cells(array: Any) -> Row:
    dense = array if isinstance(array, np.ndarray) else array.toarray()
    return list(map(stored, (dense if dense.dtype.kind == "U" else dense.astype(float)).ravel().tolist()))


def _points(name: str, array: Any, vectors: dict[str, Row]) -> tuple[list[Row], Row | None]:
    """A row for each point, whichever way the array lies, with any id that a vector gives; and a header."""
    lying = array.shape[0] <= 3 < array.shape[1] and not is_counting(_cells(array[:, :1]))
    cells, width = _cells(array.T if lying else array), array.shape[not lying]
    rows = [cells[at : at + width] for at in range(0, len(cells), width)]
    header = axes_of(name)[:width] if "lat" in axes_of(name) else None
    for ids in (cells for title, cells in vectors.items() if meaning(title)[0] == "id"):
        if len(ids) == len(rows) and width < 4:
            return [[a, *b] for a, b in zip(ids, rows, strict=True)], ["id", *(header or "xyz"[:width])]
    return rows, header


def _check_shape(shape: tuple[int, ...], blank: Table) -> None:
    if len(shape) in (2, 3) and shape[-2] == shape[-1]:
        check_nodes(blank.path, shape[-1])
    check_size(blank.path, max(shape, default=0), math.prod(shape))


def _numpy(data: bytes, blank: Table) -> Iterator[tuple[str, Any]]:
    parts, npy = {"": data}, np.lib.format
    if data.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
            raise too_large(blank.path, "the unpacked content")
        parts = {name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()}
    if parts.keys() >= {"format", "shape", "data"}:
        raise blank.error("it holds the parts of a sparse matrix. Save its toarray(), or use a .mat file.")
    for name, part in parts.items():
        old = npy.read_magic(file := io.BytesIO(part)) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        _check_shape(shape, blank)
        if dtype.hasobject and len(parts) == 1:
            raise blank.error("it holds objects, which are never unpickled. Save an array of floats.")
        if not dtype.hasobject and math.prod(shape) * dtype.itemsize <= len(part):
            array = np.load(io.BytesIO(part), allow_pickle=False)
            yield from [(field, array[field]) for field in dtype.names or ()] or [(name, array)]


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """The type and content of each element of a level 5 MAT-file."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # a small element, held within its tag
            yield kind & 0xFFFF, data[at + 4 : at + 8]
            size = 0
        elif at + 8 + size > len(data):
            raise ValueError("an element runs past the end")
        else:
            yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _MAT_PACKED else -size % 8)


def _mat(data: bytes, blank: Table) -> Iterator[tuple[str, Any]]:
    """Each variable is checked first: scipy unpacks without a limit, and an unknown type can crash it."""
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise blank.error("this is a version 7.3 MAT-file. Save it with save(..., '-v7').")
    order, room = "<" if data[126:128] == b"IM" else ">", MAX_FILE_BYTES
    for kind, content in _elements(data[_MAT_HEADER:], order):
        if kind == _MAT_PACKED:
            content = zlib.decompressobj().decompress(content, room + 1)
            if (room := room - len(content)) < 0:
                raise too_large(blank.path, "the unpacked content")
            kind, content = next(_elements(content, order))
        *tag, flags = struct.unpack_from(f"{order}III", content) if kind == _MAT_MATRIX and content else (0,)
        if flags & 0xFF in _MAT_CLASSES:
            if tag != [6, 8] or any(part not in _MAT_NUMBERS for part, _ in _elements(content, order)):
                raise ValueError("a variable has a part of an unknown type")
            alone = data[:_MAT_HEADER] + struct.pack(f"{order}II", kind, len(content)) + content
            file: Any = io.BytesIO(alone)
            name, shape, _ = whosmat(file)[0]
            _check_shape(shape, blank)
            array: Any = loadmat(file, spmatrix=False)[name]  # else scipy 1.15 converts it, unchecked
            if not isinstance(array, np.ndarray):
                array.check_format(full_check=True)
            yield name, array
