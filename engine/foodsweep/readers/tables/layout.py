"""Telling an edge list from a matrix, and either from a table of species."""

import dataclasses
from collections import Counter

from foodsweep.readers.base import NotAWebError, Reading, how_to_set
from foodsweep.readers.builder import WebBuilder
from foodsweep.readers.tables.edge_list import bare_edge_list, headed_edge_lists, link_columns
from foodsweep.readers.tables.matrix import matrix_web, read_matrix
from foodsweep.readers.tables.species import is_species_header
from foodsweep.readers.tables.table import HEADER_DEPTH, Table, is_value
from foodsweep.webs.web import Web


def link_table_webs(table: Table, reading: Reading, has_species_table: bool) -> list[WebBuilder | Web]:
    content = reading.options.content
    position = None if content in ("matrix", "community_matrix") else table.find(link_columns)
    if position is not None and heads_links(table, position):
        _note_titles(table, position, reading)
        return [*headed_edge_lists(table, position, reading)]
    table = without_titles(table, reading)
    if content == "links" or (content in (None, "fluxes") and _is_edge_list(table)):
        return [bare_edge_list(table, reading)]
    return [matrix_web(read_matrix(table, reading), reading, has_species_table)]


def is_species_table(table: Table) -> bool:
    position = table.find(is_species_header)
    return (
        position is not None
        and not link_columns(table.rows[position])
        and not _heads_matrix(table, position)
        # Species called "a", "b" or "m" do not make a header of a link.
        and not any({*table.rows[position]} & {*row} - {""} for row in table.rows[position + 1 :])
    )


def heads_links(table: Table, position: int) -> bool:
    """Species may be called "predator" and "prey" too, in a matrix's header or in a link further down."""
    above = {cell for row in table.rows[:position] if len(row) == len(table.rows[position]) for cell in row}
    is_among_links = above and any(above.intersection(row) - {""} for row in table.rows[position:])
    return not is_among_links and not _heads_matrix(table, position)


def _heads_matrix(table: Table, position: int) -> bool:
    labels = {cell.casefold() for cell in table.rows[position][1:]}
    body = table.below(position)
    recur = len(labels & {cell.casefold() for cell in body.texts(0)}) * 2 > len(labels)
    return recur and all(map(is_value, body.rows[0][1:]))


def _note_titles(table: Table, start: int, reading: Reading) -> None:
    if start:
        reading.note(f"skipped the text above {table.unit} {table.lines[start]}")


def without_titles(table: Table, reading: Reading) -> Table:
    """Drop the text above a table, which does not have its width, and a column that numbers its rows."""
    lengths = Counter(len(row) for row in table.rows if len(row) > 1)
    if not lengths:
        raise table.error("holds no table of two or more columns.")
    usual = lengths.most_common(1)[0][0]

    def is_title(position: int) -> bool:
        row = table.rows[position]
        if all(map(is_value, row)):
            return False
        if len(row) - row.count("") == 1:
            return bool(row[0]) or len(row) > 2
        if table.separator == " " and len(row) > usual:
            return len(row) > max(map(len, table.rows[position + 1 :]), default=len(row))
        # A header may lack its corner, so it can be one cell short.
        return len(row) < usual - 1 and not all(map(is_value, row[1:]))

    def heads_values(position: int) -> bool:
        row, following = table.rows[position], table.rows[position + 1 : position + 2]
        is_full = len(row) >= table.width - 1 > 2 and not any(map(is_value, row[-2:]))
        return is_full and any(all(map(is_value, cells[1:])) for cells in following)

    top = range(min(HEADER_DEPTH, len(table.rows)))
    start = next((at for at in top if not is_title(at)), 0)
    if table.separator != " ":
        start = next((at for at in top if heads_values(at)), start)
    _note_titles(table, start, reading)
    return _without_row_numbers(table.below(start - 1))


def _without_row_numbers(table: Table) -> Table:
    """A matrix's rows may have a number before their name. Its columns then have either."""
    top, rest = table.rows[0], table.below(0)
    names = dict(zip(rest.texts(0), rest.texts(1), strict=True))
    columns = [names.get(cell, cell) for cell in top[2:]]
    is_numbered = len(names) == len(rest.rows) and all(map(str.isdecimal, names))
    if not is_numbered or any(map(is_value, names.values())) or len({*columns} & {*names.values()}) < 2:
        return table
    rows = [[top[1], *columns], *(row[1:] for row in rest.rows)]
    return dataclasses.replace(table, rows=rows)


def _is_edge_list(table: Table) -> bool:
    top, rest = table.rows[0], table.below(0)
    seconds = rest.texts(1) or top[1:2]
    if sum(not is_value(cell) for cell in seconds) * 2 > len(seconds):
        if table.width > 3 and not {*table.texts(0)} & {*table.texts(1)}:
            raise NotAWebError(
                f"{table.origin}: no columns are called consumer and resource, or predator and prey. Rename "
                "the two, or, if they come first and there is no header, add "
                f"{how_to_set('content', 'links')}."
            )
        return True
    has_labels = sum(not is_value(cell) for cell in rest.texts(0)) * 2 > len(rest.rows)
    if table.width > 3 or not top[0] or has_labels:
        return False
    body = table if all(map(is_value, top)) else rest
    if body is rest and {*top[1:]} <= {*rest.texts(0)}:
        return False
    if len(body.rows) != table.width:
        return True
    cells = {cell for row in body.rows for cell in row}
    if cells <= {"0", "1"} or not all(cell.isdecimal() for cell in body.texts(0) + body.texts(1)):
        return False
    if "0" not in cells:
        return True
    raise table.error(
        f"may be a matrix or an edge list. Say which with {how_to_set('content', 'matrix|links')}."
    )
