"""The kinds of value that scenario keys take, and the wording of their errors."""

import os
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, Discriminator, Tag, ValidationError

from netsim.config import unknown_keys
from netsim.model.options import Finite
from netsim.readers.in_memory import InMemory

# The scenario file being read: its paths are relative to it.
current_file: ContextVar[Path | None] = ContextVar("current_file", default=None)


def _absolute(path: str) -> str:
    file = current_file.get()
    return str(((file.parent if file else Path()) / Path(path).expanduser()).resolve())


def _absolute_plugin(spec: Any) -> Any:
    if isinstance(spec, str) and ".py:" in spec:
        file, _, attribute = spec.rpartition(":")
        return f"{_absolute(file)}:{attribute}"
    return spec


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | np.integer) and not isinstance(value, bool) else value


def _above_zero(watts: float) -> float:
    if watts <= 0:
        raise ValueError("Give watts above 0. Did you mean {dbm_key}, which is in dBm?")
    if not 1e-40 <= watts <= 1e20:
        raise ValueError("Give watts between 1e-40 and 1e20")
    return watts


def _shape(value: Any) -> str:
    if isinstance(value, InMemory) or (isinstance(value, dict) and "columns_json" in value):
        return "~data"
    return "~list" if isinstance(value, list | tuple) else "~table" if isinstance(value, dict) else "~one"


def _depth(rows: Any) -> str:
    """Whether a list is one matrix, or holds a matrix for each band."""
    is_nested = rows and _shape(rows[0]) == "~list" and rows[0] and _shape(rows[0][0]) == "~list"
    return "~bands" if is_nested else "~matrix"


def _shape_or_text(value: Any) -> str:
    """For a key whose one value is a number, and whose text is a file."""
    return "~text" if isinstance(value, str) else _shape(value)


# Unions choose their member by the value's shape, so that an error speaks of that member alone.
ONE, LIST, TABLE, TEXT = Tag("~one"), Tag("~list"), Tag("~table"), Tag("~text")
_WRONG_KIND = "This key takes another kind of value"
BY_SHAPE = Discriminator(_shape, custom_error_type="shape", custom_error_message=_WRONG_KIND)
BY_SHAPE_OR_TEXT = Discriminator(_shape_or_text, custom_error_type="shape", custom_error_message=_WRONG_KIND)

File = Annotated[str, AfterValidator(_absolute)]
Data = Annotated[InMemory, Tag("~data")]
Plugin = Annotated[Any, AfterValidator(_absolute_plugin)]
Id = Annotated[str, BeforeValidator(_as_text)]
Watts = Annotated[Finite, AfterValidator(_above_zero)]
NodeWatts = Annotated[
    Annotated[Watts, ONE] | Annotated[tuple[Watts, ...], LIST] | Annotated[dict[Id, Watts], TABLE], BY_SHAPE
]
_Row = tuple[float, ...]
_Matrix = Annotated[tuple[_Row, ...], Tag("~matrix")]
Matrices = Annotated[_Matrix | Annotated[tuple[tuple[_Row, ...], ...], Tag("~bands")], Discriminator(_depth)]


def given(table: BaseModel) -> dict[str, Any]:
    """The keys of a table that are not at their defaults, some of which other keys may imply."""
    defaults = _defaults(type(table)) | getattr(type(table), "implied", lambda _: {})(table)
    return {key: value for key, value in table if key not in defaults or value != defaults[key]}


@cache
def _defaults(kind: type[BaseModel]) -> dict[str, Any]:
    return {key: field.default for key, field in kind.model_fields.items()}


def plain(value: Any) -> Any:
    """A copy with arrays, numpy scalars, paths and models as the lists, numbers, text and tables of TOML."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, BaseModel):
        return {key: plain(item) for key, item in given(value).items()}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [item if type(item) is float else plain(item) for item in value]
    return value


def explain(error: ValidationError, keys: dict[str, list[str]]) -> str:
    """One sentence or two on the first fault. `keys` gives the known keys of each table, by its name."""
    faults = error.errors()
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    place = [part for part in fault["loc"] if not str(part).startswith("~")]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    words = [part for part in place if isinstance(part, str)]
    if fault["type"] == "extra_forbidden":
        table = words[-2] if len(words) > 1 else ""
        return f"unknown key {key}. {unknown_keys.advice(words[-1], table, keys)}"
    if fault["type"] == "missing":
        return f"{key} is missing. Add it."
    if fault["type"] == "model_type":
        return f"{key} is {repr(fault['input'])[:80]}. It should be a table of keys (a dict in Python)."
    if fault["type"] == "tuple_type" and isinstance(fault["input"], dict) and len(place) == 1:
        return f"{key} is one table. It should be a list of them: write [[{key}]], with two brackets."
    watts = next((word for word in words if word.endswith("_w")), "")
    mend = fault["msg"].removeprefix("Value error, ").replace("{dbm_key}", f"{watts[:-2]}_dbm")
    mend = mend.replace("Input should be", "It should be").replace("Tuple should", "It should")
    mend = mend.replace("a valid tuple", "a list").replace(" after validation", "")
    for name, bound in fault.get("ctx", {}).items():
        if name in ("ge", "le"):
            mend = f"It should be at {'least' if name == 'ge' else 'most'} {bound:,.10g}"
    mend += "" if mend.endswith(("?", ".")) else "."
    if isinstance(fault["input"], dict | list | tuple):
        return f"{key}: {mend}" if key else mend
    return f"{key} is {repr(fault['input'])[:80]}. {mend}"
