"""Whatever may be a table in JSON, at any depth: NetJSON, GeoJSON, and each orient of pandas among them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from netsim.readers.formats.fields import Record, axes_of, flatten, tabulate
from netsim.readers.formats.geojson import read_features
from netsim.readers.tables.names import meaning
from netsim.readers.tables.numbers import is_counting, is_moment, stored
from netsim.readers.tables.table import MAX_CELLS, Table, trimmed
from netsim.readers.text import parse_json

KEYED = "(keys)"  # the corner of a matrix whose rows and columns are both keys


def _is_flat(items: Any) -> bool:
    return not any(isinstance(item, dict | list) for item in items)


def _known(keys: Iterable[str], theirs: set[str]) -> int:
    return sum(key in theirs or bool(meaning(key)[0]) for key in islice(keys, 100))


def _is_index(keys: Iterable[str]) -> bool:
    return all(key.isdigit() or is_moment(key) for key in islice(keys, 100))


def _keyed(value: dict[str, dict[str, Any]], theirs: set[str]) -> list[Any]:
    """Rows from an object of objects. Its keys are the columns if they name more of ours than the inner."""
    inner = list(dict.fromkeys(key for item in value.values() for key in item))
    if all(_is_flat(item.values()) for item in value.values()) and len(inner) * len(value) <= MAX_CELLS:
        if len(value) > 1 and set(inner) <= value.keys() and not len(inner) < 4 <= len(value):
            return [{KEYED: row} | {key: item.get(row) for key, item in value.items()} for row in value]
        if is_counting(list(value)) and _is_index(inner):  # an array with no names has more rows than columns
            rows = [list(item.values()) for item in value.values()]
            return rows if len(rows) > len(inner) else [list(row) for row in zip(*rows, strict=False)]
        if _known(value, theirs) > _known(inner, theirs) or _is_index(inner):
            return [{"index": row} | {key: item.get(row) for key, item in value.items()} for row in inner]
    title = "index" if "0" in value and _is_index(value) else "id"
    return [{title: key} | item for key, item in value.items()] if len(value) > 1 else []


def _rows(value: dict[str, Any], theirs: set[str]) -> list[Any]:
    """The records or rows that an object stands for, if any."""
    items = list(value.values())
    titles, index = value.get("columns", [value.get("name") or "value"]), value.get("index", [])
    data = value.get("data") if value.keys() & {"columns", "index"} else None
    if isinstance(titles, list) and isinstance(index, list) and isinstance(data, list):  # pandas' "split"
        if is_counting(names := list(map(str, titles))) and len(names) != len(data):
            return data
        rows = [dict(zip(names, row if isinstance(row, list) else [row], strict=False)) for row in data]
        return [{"index": label} | row for label, row in zip(index, rows, strict=False)] or rows
    if all(isinstance(item, dict) for item in items):
        return _keyed(value, theirs)
    if all(isinstance(item, list) and _is_flat(item) for item in items):
        if _known(value, theirs) > (len(value) > 1) and len(set(map(len, items))) == 1:  # a list a column
            return [dict(zip(value, row, strict=True)) for row in zip(*items, strict=True)]
        if {2, 3} & set(map(len, items)) and not any(map(axes_of, value)):
            return [{"id": key, "pos": item} for key, item in value.items()]
    series = _is_flat(items) and _is_index(value)
    return [{"index": key, "value": item} for key, item in value.items()] if series else []


def _lists(value: Any, name: str, parent: Any, theirs: set[str]) -> Iterator[tuple[str, list[Any], Any]]:
    """Each table's dotted name, its records or rows, and the object that holds it."""
    rows = value if isinstance(value, list) else _rows(value, theirs)
    if rows and not (name and _is_flat(rows)):
        yield name, rows, parent
    if isinstance(value, dict) and rows and _is_flat(rows[0].values() if isinstance(rows[0], dict) else ()):
        return  # all of it is in the rows
    for holder in value if isinstance(value, list) else [value]:
        for key, item in holder.items() if isinstance(holder, dict) else ():
            if item and isinstance(item, dict | list):
                yield from _lists(item, f"{name}.{key}" if name else key, holder, theirs)


def _record(item: Any) -> Record:
    """NetJSON keeps a field on the node or under its `properties`, and one file may do both."""
    record = flatten(item)
    bare = {key: key.removeprefix("properties.") for key in record}
    return {key if bare[key] in record else bare[key]: cell for key, cell in record.items()}


def _link(item: Any, graph: dict[str, Any]) -> Record:
    """A link of a graph runs both ways, unless `directed` is true."""
    if isinstance(item, list):
        more = item[2] if item[2:] and isinstance(item[2], dict) else {}
        item = dict(zip(("source", "target", "value"), item[: 2 if more else 3], strict=False)) | more
    return {"directed": str(graph.get("directed", "nodes" not in graph and ""))} | _record(item)


def read_records(text: str, blank: Table) -> list[Table]:
    """A table for each dotted name at which the file has some. Numbers stay as they were written."""
    root = parse_json(text, blank.path, parse_float=stored, parse_int=str, parse_constant=str)
    form = "NetJSON" if re.search(r'"type"\s*:\s*"NetworkGraph"', text) else "JSON"
    blank.details |= {} if re.search(r'": |, ', text[:10_000]) else {"compact": True}  # as pandas writes it
    theirs = set(blank.options.columns.values() if isinstance(blank.options.columns, dict) else ())
    if isinstance(root, dict) and root.get("type") in ("Feature", "MultiPoint", "GeometryCollection"):
        return read_features([root], root.get("crs"), blank)
    found: dict[str, tuple[list[Any], dict[str, Any]]] = {}
    for name, items, parent in _lists(root, "", {}, theirs) if root else ():
        found.setdefault(name, ([], parent))[0].extend(items)
    tables, links = {}, {}
    found.pop("schema.fields", None)  # of pandas' "table"
    for name, (items, parent) in found.items():
        if any(isinstance(item, dict) and item.get("type") == "Feature" for item in items):
            return read_features(items, parent.get("crs"), blank)
        about = flatten({key: item for key, item in parent.items() if isinstance(item, str) or "meta" in key})
        blank.notes = [(0, f"{key}: {cell}") for key, cell in about.items()]
        if name.rpartition(".")[2].lower() in ("links", "edges"):
            records = [_link(item, parent) for item in items]
            tables[name] = links[name[:-5]] = tabulate(records, blank, form, name, "record")
        elif any(isinstance(item, dict) for item in items):
            tables[name] = tabulate(list(map(_record, items)), blank, form, name, "record")
        else:
            rows = (item if isinstance(item, list) else [item] for item in items)
            cells = [trimmed([flatten(cell).get("", "") for cell in row]) or [""] for row in rows]
            tables[name] = blank.sheet(form, name, "row", cells)
    return [replace(table, edges=links.get(name[: name.rfind(".") + 1])) for name, table in tables.items()]
