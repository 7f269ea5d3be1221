"""GML, as igraph, networkx and Gephi write it: keys with numbers, strings or lists in brackets."""

import html
import re
from typing import Any

from foodsweep.readers.base import Reading, check_extent
from foodsweep.readers.builder import WebBuilder
from foodsweep.readers.tables.graph import UNDIRECTED, graph_web
from foodsweep.readers.text import File

Pairs = list[tuple[str, Any]]
_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]]+')


def recognizes(file: File) -> bool:
    return re.search(r"(?m)^[ \t]*graph\s*\[", file.text[:10_000]) is not None


def read(file: File) -> list[WebBuilder]:
    graphs = [value for name, value in _parsed(file.text, file.reading) if name == "graph"]
    builders = []
    for number, graph in enumerate(graphs, 1):
        reading = file.reading.part(str(number)) if len(graphs) > 1 else file.reading
        if not isinstance(graph, list) or ("directed", "1") not in graph:
            raise reading.error(UNDIRECTED)
        nodes, edges = (
            [_fields(value) for name, value in graph if name == kind] for kind in ("node", "edge")
        )
        reading.ignore("attributes", (name for name, _ in graph if name not in ("directed", "node", "edge")))
        links = [(edge.pop("source", None), edge.pop("target", None), edge) for edge in edges]
        builders.append(graph_web({node.pop("id", None): node for node in nodes}, links, reading))
    if not builders:
        raise file.reading.error("holds no graph.")
    return builders


def _fields(pairs: Pairs | str) -> dict[str, str]:
    """A list within a node, such as its drawing, is only named."""
    return {} if isinstance(pairs, str) else {name: "…" if isinstance(v, list) else v for name, v in pairs}


def _parsed(text: str, reading: Reading) -> Pairs:
    check_extent(0, text.count("["), reading.origin)
    open_lists: list[Pairs] = [[]]
    name = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if name is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif name is None and token[0] not in '[]"':
            name = token
        elif name is None or token == "]":
            raise reading.error(
                f"broken GML: {token[:60]} is out of place.", text.count("\n", 0, match.start()) + 1
            )
        else:
            value: Any = [] if token == "[" else html.unescape(token.strip('"'))
            open_lists[-1].append((name, value))
            if token == "[":
                open_lists.append(value)
            name = None
    if len(open_lists) > 1:
        raise reading.error("ends before its last ]. The file is cut short.")
    return open_lists[0]
