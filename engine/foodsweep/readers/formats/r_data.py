"""R's .rda and .rds files: matrices, data frames, graphs, and lists of them.

The package rdata parses the bytes. Nothing in a file is evaluated: functions and environments are only named.
"""

import dataclasses
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from foodsweep.errors import InputError
from foodsweep.readers.base import NotAWebError, Reading, check_extent, distinct
from foodsweep.readers.builder import Parsed, WebBuilder
from foodsweep.readers.sheets import sheet_webs
from foodsweep.readers.tables.graph import UNDIRECTED, graph_web
from foodsweep.readers.tables.table import Table, value_table
from foodsweep.readers.text import File
from foodsweep.webs.web import Web

_START = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d+\r?\n\d+\r?\n")
_NAMES = ("names", "species", "name", "Group", "groups", "taxa")


@dataclasses.dataclass(frozen=True)
class RObject:
    """An R object. `cells` is a vector's values and `items` a list's; code has neither."""

    cells: list[Any] | None
    items: "list[RObject] | None"
    attributes: "dict[str, RObject]"

    def attribute(self, name: str) -> list[Any]:
        return (self.attributes[name].cells or []) if name in self.attributes else []

    def is_a(self, *classes: str) -> bool:
        return bool({*classes} & {*self.attribute("class")})

    def members(self) -> "dict[str, RObject]":
        names = self.attribute("names") or [""] * len(self.items or ())
        labels = distinct(name or str(number) for number, name in enumerate(names, 1))
        return dict(zip(labels, self.items or (), strict=False))

    def vectors(self) -> dict[str, list[Any]]:
        return {name: item.cells for name, item in self.members().items() if item.cells is not None}


def recognizes(file: File) -> bool:
    return _START.match(file.data) is not None


def tables(file: File) -> list[Table]:
    return [table for table in _tables(content(file), file.reading) if table.rows]


def read(file: File) -> Parsed:
    webs = list(_webs(content(file), file.reading))
    if not webs:
        raise NotAWebError(f"{file.path}: holds no matrix, table of links or graph.")
    return webs


def content(file: File) -> RObject:
    """The file's objects as one list."""
    from rdata import parser

    def limited(expand: Any) -> Any:
        # A few bytes stand for the numbers 1 to n.
        return lambda state: check_extent(0, int(state.value[0]), str(file.path)) or expand(state)  # type: ignore[func-returns-value]

    compact = {name: limited(make) for name, make in parser.DEFAULT_ALTREP_MAP.items() if b"compact" in name}
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = parser.parse_data(
                file.data, altrep_constructor_dict={**parser.DEFAULT_ALTREP_MAP, **compact}
            )
            objects = (
                _pairs(parsed.object)
                if file.data.startswith(b"RD")
                else {file.path.stem: _value(parsed.object)}
            )
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise file.reading.error(
            f"not readable as R's data ({cause}). Save its tables with write.csv."
        ) from None
    return RObject(None, list(objects.values()), {"names": RObject(list(objects), None, {})})


def _text(node: Any) -> str | None:
    if node.value is None:
        return None
    try:
        return str(node.value.decode("utf-8"))
    except UnicodeDecodeError:
        return str(node.value.decode("cp1252", "replace"))


def _pairs(node: Any) -> dict[str, RObject]:
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        pairs[_text((node.tag.referenced_object or node.tag).value) or ""] = _value(node.value[0])
        node = node.value[1]
    return pairs


def _value(node: Any) -> RObject:
    kind = node.info.type.name
    if kind not in ("VEC", "STR", "LGL", "INT", "REAL", "S4"):
        return RObject(None, None, {})
    attributes = _pairs(node.attributes)
    if kind in ("VEC", "S4"):
        return RObject(None, [_value(item) for item in node.value or ()], attributes)
    cells: list[Any] = [_text(item) for item in node.value] if kind == "STR" else node.value.tolist()
    if "levels" in attributes and kind == "INT":
        levels = attributes["levels"].cells or []
        cells = [None if code is None else levels[code - 1] for code in cells]
    return RObject(cells, None, attributes)


def _webs(value: RObject, reading: Reading) -> Iterator[WebBuilder | Web | InputError]:
    """A list's own tables belong together, as the sheets of a workbook do. A list within it stands alone."""
    members = value.members()
    own = _tables(value, reading)
    # Rpath keeps its stanzas in a list of their own, and cheddar its properties.
    helpers = [name for name in members if name in ("stanzas", "properties") and own]
    inner = {
        name: item
        for name, item in members.items()
        if item.items and not item.is_a("data.frame") and name not in helpers
    }
    for name in helpers:
        if name == "stanzas":
            own += _tables(members[name], reading)
        elif not members[name].is_a("data.frame"):
            vectors = members[name].vectors()
            own.append(
                value_table(
                    reading.origin, [vectors, [cells[:1] and cells[0] for cells in vectors.values()]], name
                )
            )
    if own:
        try:
            yield from sheet_webs(own, None, [], reading, "objects")
        except NotAWebError:
            if len(members) == 1 and ":" not in reading.label:
                raise
            reading.ignore("objects", (table.name for table in own))
        except InputError as error:
            yield error
    for name, item in inner.items():
        part = reading.part(name) if own or len(inner) > 1 else reading
        try:
            if item.is_a("igraph", "network"):
                yield _igraph_web(item, part) if item.is_a("igraph") else _network_web(item, part)
            else:
                yield from _webs(item, part)
        except InputError as error:
            yield error
        except (LookupError, TypeError, ValueError):
            yield part.error("this object is not laid out as its class asks. Save its links with write.csv.")


def _tables(value: RObject, reading: Reading) -> list[Table]:
    """A list's matrices and data frames. Its vectors with a value for each species make one more table."""
    members, found, used = value.members(), [], set()
    vectors = {
        name: cells for name, cells in value.vectors().items() if len(members[name].attribute("dim")) < 2
    }
    for name, item in members.items():
        origin = f"{reading.origin}, {name}" if len(members) > 1 else reading.origin
        try:
            rows = _frame_rows(item) if item.is_a("data.frame") else _matrix_rows(item, vectors, origin)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError):
            rows = None
        if rows is not None:
            found.append(value_table(origin, rows, name, start=0))
            used.add(name)
    matrices = [table for table in found if not members[table.name].is_a("data.frame")]
    species = matrices[0].below(0).texts(0) if matrices else []
    traits = {name: cells for name, cells in vectors.items() if len(cells) == len(species) > 1}
    if traits.keys() - {*_NAMES} and len(found) == 1:
        columns = [_in_order(members[name], species) for name in traits if name not in _NAMES]
        rows = [
            ["name", *(name for name in traits if name not in _NAMES)],
            *zip(species, *columns, strict=True),
        ]
        found.append(value_table(f"{reading.origin}, its vectors", rows, "species", start=0))
        used |= traits.keys()
    unused = (name for name, item in members.items() if name not in used and not item.items)
    reading.ignore("objects", (name for name in unused if name not in traits.keys() & {*_NAMES}))
    return found


def _in_order(vector: RObject, species: list[str]) -> list[Any]:
    """A vector goes by its own names where they are those of the species, and else by position."""
    by_name = dict(zip(vector.attribute("names"), vector.cells or (), strict=False))
    return [by_name[name] for name in species] if by_name.keys() == {*species} else vector.cells or []


def _frame_rows(frame: RObject) -> list[Any]:
    size = max((len(cells) for cells in frame.vectors().values()), default=0)
    # A column that is a list or a table itself is only named.
    columns = {
        name: item.cells if len(item.cells or ()) == size else ["…"] * size
        for name, item in frame.members().items()
    }
    names = frame.attribute("row.names")
    has_names = len(names) == size and all(isinstance(name, str) and not name.isdecimal() for name in names)
    if has_names and names != next(iter(columns.values()), None):
        columns = {"": names, **columns}
    return [columns, *zip(*columns.values(), strict=True)]


def _matrix_rows(matrix: RObject, vectors: dict[str, list[Any]], origin: str) -> list[Any] | None:
    shape = matrix.attribute("dim") or matrix.attribute("Dim")
    if len(shape) != 2 or (matrix.cells is None and not matrix.is_a("dgCMatrix", "ngCMatrix", "lgCMatrix")):
        return None
    check_extent(shape[0], shape[0] * shape[1], origin)
    if matrix.cells is None:
        cells = np.zeros(shape)
        columns = np.repeat(np.arange(shape[1]), np.diff(matrix.attribute("p")))
        cells[matrix.attribute("i"), columns] = matrix.attribute("x") or 1
    else:
        cells = np.array(matrix.cells, dtype=object).reshape(shape, order="F")
    dimnames = matrix.attributes.get("dimnames") or matrix.attributes.get("Dimnames")
    rows, header = (item.cells for item in dimnames.items) if dimnames and dimnames.items else (None, None)
    corner = (dimnames.attribute("names") or [""])[0] if dimnames else ""
    if shape[0] == shape[1] and not any(isinstance(cell, str) for cell in cells.flat[:1]):
        given = next((vectors[name] for name in _NAMES if len(vectors.get(name, ())) == shape[0]), None)
        rows = rows or header or given or list(range(1, shape[0] + 1))
        header = header or rows
    if rows is None or header is None:
        return [*([header] if header else []), *cells.tolist()]
    return [[corner, *header], *([name, *row] for name, row in zip(rows, cells.tolist(), strict=True))]


def _records(columns: dict[str, list[Any]], count: int) -> list[dict[str, Any]]:
    return [{name: cells[at] for name, cells in columns.items()} for at in range(count)]


def _igraph_web(graph: RObject, reading: Reading) -> WebBuilder:
    """igraph keeps its size, whether it is directed, its edges' two ends and, ninth, its attributes."""
    items: Any = graph.items
    size, is_directed, starts, ends = (item.cells for item in items[:4])
    if not is_directed[0]:
        raise reading.error(UNDIRECTED)
    check_extent(int(size[0]), 0, reading.origin)
    _, of_graph, of_nodes, of_edges = items[8].items
    reading.ignore("attributes", of_graph.members())
    edges = zip(map(int, starts), map(int, ends), _records(of_edges.vectors(), len(starts)), strict=True)
    nodes = dict(enumerate(_records(of_nodes.vectors(), int(size[0])), 1))
    return graph_web(nodes, [(start + 1, end + 1, values) for start, end, values in edges], reading)


def _network_web(network: RObject, reading: Reading) -> WebBuilder:
    """An object of the package network, in which enaR keeps its models."""

    def fields(item: RObject) -> dict[str, Any]:
        values = {name: cells[0] for name, cells in item.vectors().items() if cells and name != "na"}
        return {"biomass" if name == "storage" else name: value for name, value in values.items()}

    members = network.members()
    if not fields(members["gal"])["directed"]:
        raise reading.error(UNDIRECTED)
    nodes = dict(enumerate(map(fields, members["val"].items or ()), 1))
    edges = [
        (int(fields(edge)["outl"]), int(fields(edge)["inl"]), fields(edge.members()["atl"]))
        for edge in members["mel"].items or ()
        if edge.items
    ]
    return graph_web(nodes, edges, reading, labels=("vertex.names",))
