"""GraphML files and networkx graphs."""

from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from foodsweep.readers.base import RESOURCE_FIRST, Reading, check_richness, distinct, plain
from foodsweep.readers.builder import WebBuilder
from foodsweep.readers.tables.edge_list import edge_list
from foodsweep.readers.tables.species import FLUX, describe_species
from foodsweep.readers.tables.table import Header, Table, cell_text, value_table
from foodsweep.readers.text import File

Attributes = Mapping[Any, Any]
_UNDIRECTED = "its edges have no direction, so they cannot say who eats whom."


def networkx_web(graph: Any, reading: Reading) -> WebBuilder:
    if not graph.is_directed():
        raise reading.error(_UNDIRECTED)
    nodes = dict(graph.nodes(data=True))
    return _builder(
        nodes, [cell_text(node).removesuffix(".0") for node in nodes], list(graph.edges(data=True)), reading
    )


def recognizes(file: File) -> bool:
    return file.xml is not None and file.xml.tag == "graphml"


def read(file: File) -> list[WebBuilder]:
    root, reading = file.xml, file.reading
    keys = {key.get("id"): key for key in root.findall("key")}

    def attributes(element: Element) -> dict[str, str]:
        values = {
            key.get("attr.name", ""): key.findtext("default", "")
            for key in keys.values()
            if key.get("for", "all") in (element.tag, "all") and key.find("default") is not None
        }
        for data in element.findall("data"):
            key = keys.get(data.get("key"))
            name = data.get("key", "") if key is None else key.get("attr.name", "")
            values[name] = data.text or ""
            # yEd keeps a node's name with its drawing.
            if label := data.findtext(".//NodeLabel"):
                values["label"] = label
        return values

    graphs = root.findall("graph")
    if not graphs:
        raise reading.error("holds no graph.")
    builders = []
    for graph, title in zip(graphs, distinct(graph.get("id") or "graph" for graph in graphs), strict=True):
        part = reading.part(title) if len(graphs) > 1 else reading
        nodes = {node.get("id", ""): attributes(node) for node in graph.iter("node")}
        default = "false" if graph.get("edgedefault") == "undirected" else "true"
        if any(edge.get("directed", default) in ("false", "0") for edge in graph.iter("edge")):
            raise part.error(_UNDIRECTED)
        edges = [(edge.get("source"), edge.get("target"), attributes(edge)) for edge in graph.iter("edge")]
        names = [
            plain(values.get("name") or values.get("label") or "") or node for node, values in nodes.items()
        ]
        builders.append(_builder(nodes, names, edges, part))
    return builders


def _builder(
    nodes: Mapping[Any, Attributes],
    names: list[str],
    edges: Sequence[tuple[Any, Any, Attributes]],
    reading: Reading,
) -> WebBuilder:
    """Attributes have the names that columns have, so a graph is read as two tables."""
    check_richness(len(nodes), reading.origin)
    name_of = dict(zip(nodes, distinct(plain(name) or "unnamed" for name in names), strict=True))
    for start, end, _ in edges:
        if start not in name_of or end not in name_of:
            raise reading.error(f"the edge from '{start}' to '{end}' has an end that is not a node.")
    links = _table(
        reading,
        "edge",
        ["source", "target"],
        [([name_of[start], name_of[end]], rest) for start, end, rest in edges],
    )
    header = Header(links.rows[0])
    orientation = None if header.find(FLUX) is None else RESOURCE_FIRST
    builder = edge_list(links.below(0), header, (0, 1, orientation), reading, order=name_of.values())
    if edges and any(nodes.values()):
        describe_species(
            builder, _table(reading, "node", ["node"], [([name_of[node]], nodes[node]) for node in nodes])
        )
    return builder


def _table(
    reading: Reading, unit: str, leading: list[str], items: list[tuple[list[str], Attributes]]
) -> Table:
    keys = list(dict.fromkeys(key for _, values in items for key in values))
    rows = [[*leading, *keys], *([*names, *(values.get(key) for key in keys)] for names, values in items)]
    return value_table(reading.origin, rows, unit=unit, start=0)
