"""GeoJSON: points are nodes, and a line is an edge between the nodes that it names or ends on."""

from collections.abc import Iterator
from typing import Any

from netsim.readers.formats.fields import Record, flatten, tabulate
from netsim.readers.tables.names import meaning, meant
from netsim.readers.tables.numbers import readings
from netsim.readers.tables.table import Table


def _parts(shape: Any) -> Iterator[tuple[str, Any]]:
    """The kind and coordinates of each simple part. A feature with no geometry is a point with no place."""
    shape = shape if isinstance(shape, dict) else {}
    kind, parts = str(shape.get("type", "Point")), shape.get("geometries", shape.get("coordinates"))
    if kind == "GeometryCollection" and isinstance(parts, list):
        yield from (simple for part in parts for simple in _parts(part))
    elif kind.startswith("Multi") and isinstance(parts, list):
        yield from ((kind.removeprefix("Multi"), part) for part in parts)
    else:
        yield kind, parts


def _point(coordinates: Any) -> Record:
    point = flatten({"type": "Point", "coordinates": coordinates if isinstance(coordinates, list) else []})
    return {f"geometry.{axis}": cell for axis, cell in ({"lon": "", "lat": ""} | point).items()}


def _spot(point: Record) -> str:
    """The same text for the same place, however its numbers are written."""
    return " ".join(f"{readings(point[f'geometry.{a}']).get('.', 0) + 0.0:.8f}" for a in ("lon", "lat"))


def read_features(features: list[Any], crs: Any, blank: Table) -> list[Table]:
    nodes, places, lines, others = list[Record](), [], [], 0
    for number, feature in enumerate(features, 1):
        feature = feature if isinstance(feature, dict) else {}
        own = {"id": flatten(feature["id"]).get("", "")} if "id" in feature else {}
        fields = own | flatten(feature.get("properties") or {})
        parts = list(_parts(feature.get("geometry", feature if feature.get("type") != "Feature" else None)))
        points = [_point(where) for kind, where in parts if kind == "Point"]
        paths = [where for kind, where in parts if kind == "LineString" and isinstance(where, list) and where]
        for part, point in enumerate(points, 1):  # the points of one feature `a` are a.1, a.2, ...
            ids = {key: f"{c}.{part}" for key, c in fields.items() if points[1:] and meaning(key)[0] == "id"}
            nodes.append(fields | ids | point | {"index": str(len(nodes) + 1)})
        lines += [(fields, [_spot(_point(path[end])) for end in (0, -1)], len(paths)) for path in paths]
        places += [number] * len(points)
        others += len(parts) - len(points) - len(paths)
    table = tabulate(nodes, blank, "GeoJSON", "features", "feature")
    table.lines, table.details["skipped_shapes"] = places, others
    table.consulted = {at for at, title in enumerate(table.header or ()) if title == "index"}  # added above
    if system := flatten(crs or {}):
        code = "properties.code" in system and f"EPSG:{system['properties.code']}"
        table.details["crs"] = code or system.get("properties.name", str(crs))
    keys = (table.column(at) for at in meant(table.header, "id"))
    names = next((key for key in keys if len({*key} - {""}) == len(nodes)), list[str]())
    node_at, edges = dict(zip(map(_spot, nodes), names, strict=False)), []
    for fields, spots, count in lines:
        ends = {meaning(title)[0]: cell for title, cell in fields.items() if cell and count == 1}
        tx, rx = (ends["tx"], ends["rx"]) if {"tx", "rx"} <= {*ends} else (node_at.get(s, s) for s in spots)
        rest = {title: cell for title, cell in fields.items() if meaning(title)[0] not in ("tx", "rx")}
        edges.append({"source": tx, "target": rx, "directed": "false"} | rest)
    table.edges = tabulate(edges, blank, "GeoJSON", "lines", "line") if edges else None
    return [table, table.edges] if table.edges else [table]
