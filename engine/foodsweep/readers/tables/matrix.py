"""Matrices: labelled or bare, square or rectangular, of links or of interaction strengths."""

import dataclasses
import re
from collections import Counter

import numpy as np

from foodsweep.errors import counted
from foodsweep.numerics.arrays import Floats
from foodsweep.readers.base import (
    CONSUMER_FIRST,
    RESOURCE_FIRST,
    NotAWebError,
    Reading,
    check_richness,
    how_to_set,
)
from foodsweep.readers.builder import WebBuilder
from foodsweep.readers.tables.species import CONSUMER, FLUX, RESOURCE
from foodsweep.readers.tables.table import (
    MARGINS,
    Table,
    aligned,
    is_missing,
    is_number,
    is_total,
    is_value,
    key,
)
from foodsweep.webs.web import Web

# GlobalWeb ends a column's name with the number of guts examined.
_SAMPLE_SIZE = re.compile(r" ?\(N ?=[^()]*\)$", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Matrix:
    """`body` holds the rows of `values`, for errors that name a line."""

    corner: str
    rows: list[str]
    columns: list[str]
    values: Floats
    body: Table

    @property
    def orientation(self) -> str | None:
        """From a corner such as "prey" or "predator \\ prey", which names the rows first."""
        # Around a slash, people put either word first.
        if re.search(f"(?i)[/|] ?({CONSUMER}|{RESOURCE})", self.corner):
            return None
        roles = ((CONSUMER, CONSUMER_FIRST), (RESOURCE, RESOURCE_FIRST))
        ending = "(name|species|group|item)?s?"
        return next((found for word, found in roles if re.fullmatch(word + ending, self.row_heading)), None)

    @property
    def row_heading(self) -> str:
        return key(re.split(r"[\\/|]", self.corner)[0])


def read_matrix(table: Table, reading: Reading) -> Matrix:
    """`table` starts at the header, if there is one."""
    check_richness(len(table.rows) - MARGINS, table.origin)
    top, rest = table.rows[0], table.below(0)
    has_header = not top[0] or not all(map(is_value, top[1:])) or _labels_recur(top, rest)
    body = rest if has_header else table
    if not body.rows:
        raise table.error("has a header and no rows.")
    has_labels = not all(map(is_value, body.texts(0)))
    if has_header:
        has_labels = has_labels or not top[0] or len(top) != len(body.rows) or body.width > len(top)
        has_labels = has_labels or _labels_recur(top, rest)
        # R's write.table leaves the corner out.
        lacks_corner = has_labels and top[0] != "" and all(len(row) == len(top) + 1 for row in body.rows)
        corner, columns = ("", top) if lacks_corner or not has_labels else (top[0], top[1:])
        body.check_width(len(columns) + has_labels)
    else:
        corner, columns = "", []
    width = len(columns) or max(
        body.width - has_labels, min(len(body.rows), _usual_length(body) - has_labels)
    )
    if table.separator:
        short = [body.cell_counts[line] < width + has_labels for line in body.lines]
        # Some programs leave out the empty cells at the end of every row.
        if not any("" in row for row in body.rows):
            body.refuse(short, f"fewer than the {width} values of a full row.")
    if not (has_header and has_labels) and width != len(body.rows):
        raise table.error(
            f"has {counted(len(body.rows), 'row')} and {counted(width, 'column')}. A matrix that is not "
            "square needs names on both sides. For an edge list, add a header or "
            f"{how_to_set('content', 'links')}."
        )
    rows = body.texts(0) if has_labels else columns or [str(number + 1) for number in range(width)]
    body.refuse([not name for name in rows], "the row has no name.")
    values = body.block(has_labels, has_labels + width)
    unnamed = [at for at, name in enumerate(columns) if not name]
    table.refuse([np.nan_to_num(values[:, unnamed]).any()], "a column has values and no name.")
    return _by_name(Matrix(corner, rows, columns or rows, values, body), reading)


def _usual_length(body: Table) -> int:
    return Counter(body.cell_counts[line] for line in body.lines).most_common(1)[0][0]


def _labels_recur(top: list[str], rest: Table) -> bool:
    """Whether the top row and the first column hold the same labels, as where species are numbered."""
    labels, first = top[1:], rest.texts(0)
    are_distinct = len(set(labels)) == len(labels) > 1 and len(set(first)) == len(first)
    if is_number(top[0]):
        return are_distinct and len(labels) > 2 and "".join(labels).isdecimal() and first in (labels, top)
    return are_distinct and not any(map(is_missing, labels)) and len({*labels} & {*first}) * 2 > len(labels)


def _by_name(matrix: Matrix, reading: Reading) -> Matrix:
    """Without totals in the margins, and with the columns spelled as the rows are."""
    rows = [at for at, name in enumerate(matrix.rows) if not is_total(name)]
    columns = [at for at, name in enumerate(matrix.columns) if name and not is_total(name)]
    if margins := [name for name in matrix.rows + matrix.columns if is_total(name)]:
        reading.note("left out the totals", dict.fromkeys(margins))

    if not rows or not columns:
        raise matrix.body.error("holds no species.")

    def species(name: str) -> str:
        return name if name in reading.renaming else _SAMPLE_SIZE.sub("", name) or name

    row_names = [species(matrix.rows[at]) for at in rows]
    column_names = aligned([species(matrix.columns[at]) for at in columns], row_names, reading)
    return Matrix(
        matrix.corner, row_names, column_names, matrix.values[np.ix_(rows, columns)], matrix.body.take(rows)
    )


def matrix_web(matrix: Matrix, reading: Reading, has_species_table: bool = False) -> WebBuilder | Web:
    values = np.nan_to_num(matrix.values)
    content = reading.options.content
    if content == "community_matrix" or (content is None and _has_signs_of_effects(matrix, values)):
        return _community_web(matrix, reading)
    matrix.body.refuse(
        (values < 0).any(axis=1),
        "a link's weight is negative. For interaction strengths, add "
        f"{how_to_set('content', 'community_matrix')}.",
    )
    from_source = matrix.row_heading in ("source", "from", "donor")
    are_fluxes = (
        content == "fluxes"
        or re.search(f"(?<![a-z]){FLUX}(?![a-z])", matrix.body.name.lower()) is not None
        or (from_source and has_species_table)
    )
    orientation = RESOURCE_FIRST if from_source and are_fluxes else matrix.orientation
    builder = WebBuilder(reading, orientation, "the rows are", are_fluxes)
    for name in matrix.rows + matrix.columns:
        builder.species(name)
    if (matrix.values == 0).any() and (unknown := np.count_nonzero(np.isnan(matrix.values))):
        reading.note(f"took {counted(unknown, 'missing value')} as no link")
    is_binary = bool(np.isin(values, (0, 1)).all()) and not are_fluxes
    for row, column in zip(*np.nonzero(values), strict=True):
        builder.link(matrix.rows[row], matrix.columns[column], np.nan if is_binary else values[row, column])
    _note_alignment(
        [reading.name(name) for name in matrix.rows], [reading.name(name) for name in matrix.columns], reading
    )
    return builder


def _note_alignment(rows: list[str], columns: list[str], reading: Reading) -> None:
    if not {*rows} & {*columns} and len({*rows}) < len(rows):
        raise NotAWebError(
            f"{reading.origin}: is not a matrix, as its rows repeat and none has the name of a column. "
            "An edge list needs columns called consumer and resource, or predator and prey."
        )
    for side, names in (("rows", rows), ("columns", columns)):
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            reading.note(f"merged {side} of the same name", repeated)
    only_rows, only_columns = sorted({*rows} - {*columns}), sorted({*columns} - {*rows})
    if len(only_columns) == len({*columns}):
        reading.note("no column has the name of a row, so rows and columns count as different species")
    alike = [
        f"{row} / {column}"
        for row in only_rows
        for column in only_columns
        if column.startswith(row + " ") or row.startswith(column + " ")
    ]
    if alike:
        reading.note(f"kept apart {counted(len(alike), 'similar name')} (a renaming table joins them)", alike)


def _has_signs_of_effects(matrix: Matrix, values: Floats) -> bool:
    """Negative entries that sit on the diagonal or face another entry; one stray minus sign is an error."""
    if sorted(matrix.rows) != sorted(matrix.columns) or len({*matrix.rows}) != len(matrix.rows):
        return False
    square = values[:, [matrix.columns.index(name) for name in matrix.rows]]
    return bool(((square < 0) & (square.T != 0)).sum() * 2 > (square < 0).sum())


def _community_web(matrix: Matrix, reading: Reading) -> Web:
    rows, columns = ([reading.name(name) for name in side] for side in (matrix.rows, matrix.columns))
    if sorted(rows) != sorted(columns) or len({*rows}) != len(rows):
        raise reading.error("a community matrix needs each species once as a row and once as a column.")
    effects = matrix.values[:, [columns.index(name) for name in rows]]
    if unknown := np.count_nonzero(np.isnan(effects)):
        reading.note(f"took {counted(unknown, 'missing value')} as 0")
    effects = np.nan_to_num(effects)
    reading.note("read as a community matrix: each entry is the effect of its column on its row")
    return Web((effects > 0) & (effects.T <= 0), reading.label, tuple(rows), community_matrix=effects)
