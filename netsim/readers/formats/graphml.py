"""GraphML as a table of nodes and one of edges.

networkx would convert every attribute, and so fail on a blank in one that we do not need.
"""

import io
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError

from netsim.readers.formats.fields import Record, flatten, tabulate
from netsim.readers.tables.numbers import stored
from netsim.readers.tables.table import Table
from netsim.readers.text import MAX_MARKUP_BYTES, MAX_NESTING, too_large


def _tree(text: str, blank: Table) -> Element:
    """The root element, with namespaces dropped and entities refused."""
    from defusedxml.ElementTree import iterparse

    if len(text) > MAX_MARKUP_BYTES:
        raise too_large(blank.path, "the XML", MAX_MARKUP_BYTES)
    depth, element = 0, Element("")
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            element.tag = element.tag.rpartition("}")[2]
            if (depth := depth + (1 if event == "start" else -1)) > MAX_NESTING:
                raise ParseError(f"it is nested deeper than the limit of {MAX_NESTING}")
    except (ParseError, ValueError) as error:
        cause = error if isinstance(error, ParseError) else "it declares entities"
        raise blank.error(f"the XML cannot be read: {cause}. Export it again as plain GraphML.") from None
    if element.tag != "graphml":
        raise blank.error("this XML is not GraphML. Export it as that, or as CSV.")
    if element.find(".//hyperedge") is not None:
        blank.warn("its hyperedges were left out. To keep them as links, write them as plain edges.")
    return element


def _record(item: Element, keys: list[Element]) -> Record:
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    own = [key for key in keys if key.get("for", "all") in (item.tag, "all")]
    data = {names[key.get("id")]: value for key in own if (value := key.findtext("default"))}
    for part in item.findall("data"):
        data[names.get(part.get("key"), part.get("key", ""))] = stored(part.text or "")
    for box in item.findall("data/*/Geometry")[:1]:  # yEd gives the corner of a node's box
        for axis, size in (("x", "width"), ("y", "height")):
            with suppress(ValueError):
                data[f"drawing.{axis}"] = stored(float(box.get(axis, "")) + float(box.get(size, 0)) / 2)
    data = {f"data.{key}" if key in item.attrib else key: text for key, text in data.items()}
    return flatten(item.attrib | data)


def read_graphml(text: str, blank: Table) -> list[Table]:
    root = _tree(text, blank)
    keys, nodes, edges = root.findall("key"), [], []
    for graph in root.iter("graph"):
        blank.notes += [(0, f"{key}: {value}") for key, value in _record(graph, keys).items()]
        ungrouped = [node for node in graph.findall("node") if node.find("graph") is None]
        nodes += [_record(node, keys) for node in ungrouped]
        directed = {"directed": str(graph.get("edgedefault") == "directed")}
        edges += [directed | _record(edge, keys) for edge in graph.findall("edge")]
    table = tabulate(nodes, blank, "GraphML", "nodes", "node")
    table.edges = tabulate(edges, blank, "GraphML", "edges", "edge")
    return [table, table.edges]
