"""Arrays, Series and DataFrames among a scenario's keys.

An array that is just the key's inline form, such as (nodes, 2) positions, becomes that list. Any other data
is copied for the readers, who treat it as they would a file.
"""

import re
from typing import Any

import numpy as np

from netsim.config.fields import plain
from netsim.readers.in_memory import InMemory, copy_of, is_data
from netsim.readers.tables.names import meaning

# Each key that takes data, with the keys of its table that only a reader can apply to it.
_READING_KEYS = {
    "positions": ("crs",),
    "gains": ("gain_units", "measured_tx_power_dbm", "symmetric", "matrix_rows"),
    "link_rates": ("rate_units", "symmetric", "matrix_rows"),
    "delivery_ratio": ("symmetric", "matrix_rows"),
    "traffic": (),
}


def plain_but_data(value: Any, key: str) -> Any:
    """`plain` for the value of a dotted key, but data is left as it is.

    `with_copies` converts that later, since it needs the other keys to tell what the data is.
    """
    if is_data(value) and _takes_data(key):
        return value
    if isinstance(value, dict):
        return {name: plain_but_data(item, f"{key}.{name}") for name, item in value.items()}
    if isinstance(value, list | tuple) and key == "flows":
        return [plain_but_data(entry, f"flows.{index}") for index, entry in enumerate(value)]
    return plain(value)


def _takes_data(key: str) -> bool:
    table, _, name = key.rpartition(".")
    return name in _READING_KEYS and re.fullmatch(r"network|flows[.\[]\d+\]?", table) is not None


def with_copies(keys: dict[str, Any]) -> dict[str, Any]:
    """A scenario's keys as plain values, with a frozen copy in place of any data that needs a reader."""
    keys = dict(keys)
    if "network" in keys:
        keys["network"] = _table_with_copies(keys["network"])
    if isinstance(keys.get("flows"), list | tuple):
        keys["flows"] = [_table_with_copies(entry) for entry in keys["flows"]]
    return dict(plain(keys))


def short_name(value: Any, key: str) -> str | None:
    """What tables call data, such as `Series 500x2 #4f0c9a1e`. None for any other value."""
    if isinstance(value, dict) and "columns_json" in value:
        return str(InMemory(**value))
    name = key.rpartition(".")[2]
    if _takes_data(key) and _needs_a_reader({name: value}, name):
        return str(copy_of(value, name))
    return None


def _table_with_copies(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    return table | {key: copy_of(table[key], key) for key in _READING_KEYS if _needs_a_reader(table, key)}


def _needs_a_reader(table: dict[str, Any], key: str) -> bool:
    value = table.get(key)
    if key == "traffic":  # which has no inline form
        return is_data(value) or isinstance(value, list | tuple | range)
    if not isinstance(value, np.ndarray) or np.ma.is_masked(value) or value.dtype.names:
        return is_data(value)
    keyed = any(
        table.get(other) not in (None, "linear") and table[other] is not False for other in _READING_KEYS[key]
    )
    return value.ndim > 0 and (keyed or not _is_inline(np.asarray(value), key, table.get("columns")))


def _is_inline(array: Any, key: str, columns: Any) -> bool:
    """Whether an array means the same as the list that it converts to."""
    named = {meaning(str(name))[0] for name in columns} if isinstance(columns, list | tuple | dict) else set()
    if key in ("link_rates", "delivery_ratio"):  # rows of (tx, rx, value), unless it is a matrix of 3 nodes
        is_matrix = array.shape == (3, 3) and not any(array.diagonal())
        return (
            array.shape[1:] == (3,) and array.dtype.kind not in "fb" and not is_matrix and "tx" not in named
        )
    try:
        numbers = array.real.astype(float)
    except (TypeError, ValueError):
        return False
    if key == "positions":
        fits = array.shape[1:] in ((2,), (3,)) and not named & {"x", "lat"}
    else:
        fits = array.ndim in (2, 3) and array.shape[-2] == array.shape[-1]
        fits = fits and bool((numbers[..., ~np.eye(array.shape[-1], dtype=bool)] >= 0).all())
    return fits and array.dtype.kind != "c" and bool(np.isfinite(numbers).all())
