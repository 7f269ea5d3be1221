"""The table of diets of an Ecopath model: a matrix, EwE's grid or a list of links."""

import re

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.readers.columns import key
from foodsweep.readers.context import Context, distinct
from foodsweep.readers.draft import settle_orientation
from foodsweep.readers.ecopath_balance import Groups
from foodsweep.readers.edge_list import headed_edge_lists, link_columns
from foodsweep.readers.layout import heads_links, without_titles
from foodsweep.readers.matrix import Matrix, read_matrix
from foodsweep.readers.names import aligned
from foodsweep.readers.source import CONSUMER_FIRST, RESOURCE_FIRST
from foodsweep.readers.table import Table, is_total


def positions(names: list[str], groups: Groups, table: Table, line: int | None = None) -> list[int]:
    """Where each name stands among the groups. The names are one a row, or all on the given line."""
    index = {name: at for at, name in enumerate(groups.names)}
    names = aligned(names, index)
    for at, name in enumerate(names):
        if name not in index:
            raise table.error(f"'{name}' is not in the table of groups.", line or table.lines[at])
    return [index[name] for name in names]


def read_diets(table: Table, groups: Groups, numbers: list[str], context: Context) -> Floats:
    """Shares with axes (consumer, resource). EwE heads the columns with the groups' `numbers`."""
    grid = table.find(lambda row: len(row) > 2 and key(row[1]) == "preypredator")
    links = table.find(link_columns)
    if grid is not None:
        table = table.below(grid - 1)
        matrix = _ewe_diets(table, dict(zip(numbers, groups.names, strict=False)))
    elif links is not None and heads_links(table, links):
        table = table.below(links - 1)
        matrix = _listed_diets(table, context)
    else:
        table = without_titles(table, context)
        matrix = read_matrix(table, context)
    matrix.body.refuse((matrix.values < 0).any(axis=1), "a share of a diet is negative.")

    rows, columns = (_without_import(side, groups) for side in (matrix.rows, matrix.columns))
    row_at = positions(distinct(matrix.rows[at] for at in rows), groups, matrix.body.take(rows))
    column_at = positions(distinct(matrix.columns[at] for at in columns), groups, table, table.lines[0])
    pairs = np.zeros((len(groups.names), len(groups.names)))
    pairs[np.ix_(row_at, column_at)] = np.nan_to_num(matrix.values[np.ix_(rows, columns)])
    if absent := sorted({*range(len(pairs))} - {*row_at}):
        context.note(f"{table.origin} has no row for", (groups.names[at] for at in absent))

    stated = matrix.orientation or _evident_orientation(pairs, groups)
    orientation = settle_orientation(context, stated, pairs > 0, tuple(groups.names), "the diet's rows are")
    return pairs if orientation == CONSUMER_FIRST else pairs.T


def _without_import(names: list[str], groups: Groups) -> list[int]:
    imports = {name for name in names if re.fullmatch("(diet)?imports?", key(name))} - {*groups.names}
    return [at for at, name in enumerate(names) if name not in imports]


def _evident_orientation(pairs: Floats, groups: Groups) -> str | None:
    """A group that consumes nothing has no diet, which rules out one of the two readings."""
    idle = ~(groups.consumption > 0) & ~(groups.conversion > 0)
    in_rows, in_columns = pairs[idle].any(), pairs[:, idle].any()
    if in_rows != in_columns:
        return RESOURCE_FIRST if in_rows else CONSUMER_FIRST
    # Rpath, whose groups have types, puts prey in rows.
    return None if np.isnan(groups.types).all() else RESOURCE_FIRST


def _ewe_diets(table: Table, by_number: dict[str, str]) -> Matrix:
    header, body = table.rows[0], table.below(0)
    body.check_width(len(header))
    body = body.take(at for at, row in enumerate(body.rows) if row[0] and row[1:] and not is_total(row[1]))
    rows = distinct(body.texts(1))
    by_number = by_number or dict(zip(body.texts(0), rows, strict=True))
    columns = [by_number.get(cell, cell) for cell in header[2:]]
    return Matrix("prey", rows, columns, body.block(2, len(header)), body)


def _listed_diets(table: Table, context: Context) -> Matrix:
    # The groups are renamed later, so the links keep their own names until then.
    drafts = headed_edge_lists(table, 0, Context(context.options, context.origin, context.label, {}))
    web = drafts[0].web()
    if len(drafts) > 1 or web.preferences is None or np.isnan(web.preferences).any():
        raise table.error("a list of diets holds one model, with a 'proportion' for every link.")
    names = list(drafts[0].index)
    return Matrix("predator", names, names, web.preferences, table.take([0] * len(names)))
