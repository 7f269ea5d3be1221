"""GraphML files."""

from xml.etree.ElementTree import Element

from foodsweep.readers.base import distinct
from foodsweep.readers.builder import WebBuilder
from foodsweep.readers.tables.graph import UNDIRECTED, graph_web
from foodsweep.readers.text import File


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
            values[name] = (data.text or "").strip()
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
        part.ignore("attributes", filter(None, attributes(graph)))
        nodes = {node.get("id", ""): attributes(node) for node in graph.iter("node")}
        default = "false" if graph.get("edgedefault") == "undirected" else "true"
        if any(edge.get("directed", default) in ("false", "0") for edge in graph.iter("edge")):
            raise part.error(UNDIRECTED)
        edges = [(edge.get("source"), edge.get("target"), attributes(edge)) for edge in graph.iter("edge")]
        builders.append(graph_web(nodes, edges, part))
    return builders
