"""Edge lists: one row a link."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from foodsweep.errors import counted
from foodsweep.readers.base import CONSUMER_FIRST, RESOURCE_FIRST, Reading
from foodsweep.readers.builder import WebBuilder
from foodsweep.readers.tables.species import (
    CONSUMER,
    FLUX,
    MASS,
    METABOLIC_CLASS,
    RESOURCE,
    metabolic_class,
    read_efficiencies,
    read_masses,
)
from foodsweep.readers.tables.table import Header, Table, is_missing, is_number, is_value

_NAME_ENDINGS = (
    "",
    "taxonomy",
    "name|species|taxon|sp|group",
    "(species|taxon|scientific)name",
    "id|node|code",
)
_FROM = "(?:source|from|donor)"
_TO = "(?:target|to|recipient|sink)"
_UNNAMED = "(v|x|var|col|column|node|species|taxon|vertex)[12]"
_WEIGHT = "(diet)?(weight|fraction|proportion|share)|preference|(interaction)?strength|value|frequency|diet|w"
_TOO_LONG = {
    False: "more cells than the other links have. Put quotes round a name that holds the separator.",
    True: "more words than a link has. Put quotes round a name that holds a space.",
}
_WEB = ("(food)?web(name|id)?", "(community|network)(name|id)?", "site(name|id)?")


def _role(header: Header, word: str) -> int | None:
    return header.find(*(f"{word}({ending})" for ending in _NAME_ENDINGS), f"(name|species|taxon|id){word}")


def link_columns(cells: list[str]) -> tuple[int, int, str | None] | None:
    """The two columns of species in a header, and the orientation that their names give."""
    header = Header(cells)
    consumer, resource = _role(header, CONSUMER), _role(header, RESOURCE)
    if consumer is not None and resource is not None:
        orientation = CONSUMER_FIRST if consumer < resource else RESOURCE_FIRST
        return min(consumer, resource), max(consumer, resource), orientation
    start, end = _role(header, _FROM), _role(header, _TO)
    if start is not None and end is not None:
        # An arrow may point at the eater or at the eaten; only a flow has one possible direction.
        flow = RESOURCE_FIRST if start < end else CONSUMER_FIRST
        return min(start, end), max(start, end), None if header.find(FLUX) is None else flow
    return None


def headed_edge_lists(table: Table, position: int, reading: Reading) -> list[WebBuilder]:
    """The webs of a table whose row at `position` is a header that `link_columns` knows."""
    header, body = Header(table.rows[position]), table.below(position)
    has_row_numbers = _has_row_numbers(table, position)
    body.check_width(table.cell_counts[table.lines[position]] + has_row_numbers)
    if has_row_numbers:
        header = Header(["", *header.cells])
    columns = link_columns(header.cells)
    assert columns is not None
    # Files joined end to end repeat their header, unless species really have such names.
    links = body.take(index for index, row in enumerate(body.rows) if row != header.cells)
    if not {header.cells[at] for at in columns[:2]} & {*links.texts(columns[0]), *links.texts(columns[1])}:
        body = links
    web_column = header.find(*_WEB)
    groups = defaultdict(list)
    for index, name in enumerate([] if web_column is None else body.texts(web_column)):
        groups[name].append(index)
    if len(groups) < 2:
        return [edge_list(body, header, columns, reading)]
    assert web_column is not None
    body.refuse([not name for name in body.texts(web_column)], f"'{header.cells[web_column]}' is empty.")
    return [edge_list(body.take(rows), header, columns, reading.part(name)) for name, rows in groups.items()]


def _has_row_numbers(table: Table, position: int) -> bool:
    """R's write.table numbers the rows, and leaves that column out of the header."""
    width, body = len(table.rows[position]), table.rows[position + 1 :]
    numbers = {row[0] for row in body if len(row) == width + 1 and row[0].isdigit()}
    return table.cell_counts[table.lines[position]] == width and len(numbers) == len(body) > 1


def bare_edge_list(table: Table, reading: Reading) -> WebBuilder:
    """Two columns of species and perhaps one of weights, under no header or one that says nothing."""
    if _starts_with_header(table, reading):
        reading.note(f"took {table.unit} {table.lines[0]} as a header, not as a link", table.rows[0])
        table = table.below(0)
    usual = max(Counter(table.cell_counts[line] for line in table.lines).most_common(1)[0][0], 2)
    table.refuse([len(row) > usual for row in table.rows], _TOO_LONG[table.separator == " "])
    has_weights = any(map(is_number, table.texts(2)))
    if not has_weights and table.separator == " ":
        table.refuse([len(row) > 2 for row in table.rows], _TOO_LONG[True])
    if table.width > 2 + has_weights:
        reading.note(f"ignored the columns after the first {2 + has_weights}, which have no header")
    return edge_list(table, Header(["", "", "weight" if has_weights else ""]), (0, 1, None), reading)


def _starts_with_header(table: Table, reading: Reading) -> bool:
    """Words over numbers are a header. So are two that no link names, unless the user says otherwise."""
    top, rest = table.rows[0], table.below(0)
    if not rest.rows or {*top[:2]} & {*rest.texts(0), *rest.texts(1)} or all(map(is_value, top)):
        return False
    columns = (rest.texts(column) for column, cell in enumerate(top) if not is_value(cell))
    if any(any(cells) and all(map(is_value, cells)) for cells in columns):
        return True
    is_plain = len(Header(top[:2]).all(_UNNAMED, CONSUMER, RESOURCE)) > 0 or len(rest.rows) > 4
    return is_plain and not any(map(is_number, top)) and reading.options.content != "links"


def edge_list(
    body: Table,
    header: Header,
    columns: tuple[int, int, str | None],
    reading: Reading,
    order: Iterable[str] = (),
) -> WebBuilder:
    """Species come in the given order, else by their numbers, else as the links name them."""
    first, second, orientation = columns
    body.refuse(
        [body.cell_counts[line] <= second for line in body.lines],
        "a link needs two species, and this has one.",
    )
    pairs = list(zip(body.texts(first), body.texts(second), strict=True))
    blank = [is_missing(one) or is_missing(other) for one, other in pairs]
    if any(blank):
        lines = np.array(body.lines)[blank]
        reading.note(f"skipped {counted(len(lines), 'row')} without two species, by {body.unit}", lines)
        body = body.take(np.flatnonzero(np.logical_not(blank)))
    firsts, seconds = body.texts(first), body.texts(second)

    flux = header.find(FLUX)
    builder = WebBuilder(reading, orientation, "the first of each pair are", are_fluxes=flux is not None)
    if not order and all(name.isdecimal() for name in firsts + seconds):
        order = sorted({*firsts, *seconds}, key=lambda digits: (len(digits), digits))
    for name in order:
        builder.species(name)
    weights = body.amounts(header.find(FLUX, _WEIGHT), "weight")
    efficiencies = read_efficiencies(body, header.find("(conversion)?efficiency|e"))
    for link in zip(firsts, seconds, weights, efficiencies, strict=True):
        builder.link(*link)

    sides = [(_FROM, _role(header, _FROM)), (_TO, _role(header, _TO))]
    if _role(header, CONSUMER) in (first, second):
        sides = [
            (f"(?:{word}|{letter})", _role(header, word))
            for word, letter in ((CONSUMER, "c"), (RESOURCE, "r"))
        ]
    for word, column in sides:
        if column in (first, second):
            _describe_side(builder, body, header, word, firsts if column == first else seconds)
    return builder


def _describe_side(builder: WebBuilder, body: Table, header: Header, word: str, names: list[str]) -> None:
    """Traits that each link repeats for one of its two species."""

    def column(trait: str) -> int | None:
        return header.find(f"{word}(?:{trait})", f"(?:{trait}){word}(kg|g|mg)?")

    if (mass := column(f"{MASS}|(?<=..)m")) is not None:
        builder.describe("mass", names, read_masses(body, mass, header.cells[mass]))
    if (biomass := column("biomass")) is not None:
        builder.describe("biomass", names, body.amounts(biomass, "biomass"))
    if (kind := column(METABOLIC_CLASS)) is not None:
        texts = body.texts(kind)
        classes = {text: metabolic_class(text) for text in set(texts)}
        builder.describe("class", names, map(classes.get, texts))
