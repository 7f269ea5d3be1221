"""Ecopath models in tables: plain ones, the grids that EwE saves, and Rpath's files."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats
from foodsweep.readers.base import CONSUMER_FIRST, RESOURCE_FIRST, Reading, check_richness, distinct
from foodsweep.readers.builder import is_outside, settle_orientation
from foodsweep.readers.ecopath.balance import (
    DETRITUS,
    FLEET,
    Groups,
    ecopath_web,
    first_known,
    other_flows,
    without_accumulation,
)
from foodsweep.readers.ecopath.stanzas import fill_stanzas
from foodsweep.readers.tables.edge_list import headed_edge_lists, link_columns
from foodsweep.readers.tables.layout import heads_links, without_titles
from foodsweep.readers.tables.matrix import Matrix, is_called_dead, read_matrix
from foodsweep.readers.tables.species import NAME
from foodsweep.readers.tables.table import Header, Table, aligned, is_number, is_total, key
from foodsweep.webs.web import Web

_PRODUCTION = "pb|prod(uction)?(per|to)?biom(ass)?(ratio)?"
_CONSUMPTION = "qb|cons(umption)?(per|to)?biom(ass)?(ratio)?"
_CONVERSION = "pq|ge|prod(uction)?(per|to)?cons(umption)?(ratio)?"
_GAIN = "(bioacc|ba|biom(ass)?acc(um|umul|umulation)?)"
_MOVES = ("emigration|netmigration", "(emig|emigration|netmigration)rate", "immigration")
_TYPES = {"consumer": 0.0, "producer": 1.0, "primaryproducer": 1.0, "detritus": 2.0, "fleet": 3.0}


def is_group_header(cells: list[str]) -> bool:
    header = Header(cells)
    return header.find(_PRODUCTION) is not None and header.find(_CONSUMPTION, _CONVERSION) is not None


def ecopath_from_tables(
    groups_table: Table, diet_table: Table, extras: Sequence[Table], reading: Reading
) -> Web:
    """`extras` are EwE's grids of catches, landings, discards and other production, and Rpath's stanzas."""
    position = groups_table.find(is_group_header)
    assert position is not None
    header, body, name = _grid(groups_table, position, reading)
    types = _types(header, body)
    catches = _catches(header, body, name, types)
    kept = np.flatnonzero(types != FLEET)
    body, types, catches = body.take(kept), types[kept], catches[kept]
    check_richness(len(kept), body.origin)
    body.refuse([not text for text in body.texts(name)], "the group has no name.")
    names = distinct(body.texts(name))

    def column(pattern: str) -> Floats:
        return body.numbers(header.take(pattern))

    area = np.nan_to_num(column("hab(itat)?area(fraction)?"), nan=1.0)
    # EwE gives a stanza's P/B as its total mortality.
    production, mortality = column(_PRODUCTION), column("totalmortality|z")
    stanzas = np.isnan(production) & (mortality > 0) & (name == 1)
    removals, rates = _other_flows(header, body, stanzas, names, reading)
    groups = Groups(
        names=names,
        types=types,
        biomasses=first_known(column("biomass(es)?|b"), column("biomassinhab(itat)?area") * area),
        production=first_known(production, mortality),
        consumption=column(_CONSUMPTION),
        ecotrophic=first_known(column("ee|ecotrophicefficiency"), 1 - column("othermortality")),
        conversion=column(_CONVERSION),
        removals=removals,
        removal_rates=rates,
        diets=np.zeros((len(names), len(names))),
    )
    landed = _add_extras(groups, fill_stanzas(groups, extras, reading), stanzas, reading)
    if landed is not None and catches.any():
        reading.note("took the catches from their own grids, and not from the table of groups")
    groups.removals += catches if landed is None else landed
    if landed is None and not catches.any():
        groups.removal_rates += np.nan_to_num(column("f|fishingmortality(rate)?"))
        if header.find("detritusimport") is not None:
            reading.note("found no grid of catches or landings beside it, so the mass balance has no fishing")
    groups.diets = _read_diets(diet_table, groups, body.texts(0) if name == 1 else [], reading)
    groups.types = first_known(types, np.where(_detritus(groups, header, body), DETRITUS, 0.0))
    header.ignore_rest(body, "groups' columns")
    return ecopath_web(groups, reading)


def _detritus(groups: Groups, header: Header, body: Table) -> Bools:
    """Without a column of types, detritus is what has no diet and no production.

    A group with an EE and no P/B may also be a producer whose P/B is to be found. EwE tells the two apart:
    it ends its groups with detritus, and gives an import to detritus alone.
    """
    imports = ~np.isnan(body.numbers(header.take("detritusimport")))
    is_solved = header.find("trophiclevel|tl") is not None
    is_last = (np.arange(len(imports)) == len(imports) - 1) & (header.find("hab(itat)?area.*") is not None)
    is_marked = (imports & ~imports.all()) | is_last | [*map(is_called_dead, groups.names)]
    lacks_production = np.isnan(groups.production) & (np.isnan(groups.ecotrophic) | is_solved | is_marked)
    return (lacks_production | (groups.production == 0)) & ~groups.diets.any(axis=1)


def _grid(table: Table, position: int, reading: Reading) -> tuple[Header, Table, int]:
    """The header, the rows of groups and the column of their names."""
    table = table.with_header(position)
    header = Header(table.rows[0], reading)
    name = header.take("groupname", "group", "name", NAME) or 0
    header.taken.add(name)
    body = table.entries(0, name, reading)
    # EwE puts a heading above the stanzas of one species, and sums below all; neither has a number.
    if name == 1 and any(map(is_number, body.texts(0))):
        reading.ignore("rows without a number", (row[1] for row in body.rows if not row[0] and any(row[2:])))
        body = body.take(at for at, row in enumerate(body.rows) if row[0])
    return header, body, name


def _types(header: Header, body: Table) -> Floats:
    column = header.take("(group)?type|pp")
    if column is None:
        return body.numbers(None)
    texts = zip(body.texts(column), body.lines, strict=True)
    types = np.array(
        [_TYPES[key(text)] if key(text) in _TYPES else body.number(text, line) for text, line in texts]
    )
    body.refuse(
        (types < 0) | ((types > 1) & ~np.isin(types, (DETRITUS, FLEET))),
        "a type is 0 (consumer), 1 (producer), between the two, 2 (detritus) or 3 (fleet).",
    )
    return types


def _catches(header: Header, body: Table, name: int, types: Floats) -> Floats:
    start = header.find("detinput")
    if start is None:
        whole = header.all("(total|fishery|fisheries)?(catch(es)?|yield|removals|harvest)")
        columns = whole[:1] or header.all("(total)?landings?", "(total)?discards?")
    else:
        # Rpath goes on with the fate of each detritus, and then each fleet's landings and discards.
        # Those columns usually have the fleets' names, but only their order is fixed.
        fleets = {key(body.rows[at][name]) for at in np.flatnonzero(types == FLEET) if body.rows[at][name:]}
        columns = [at for at, text in enumerate(header.keys) if text.removesuffix("disc") in fleets]
        if len(columns) != 2 * len(fleets):
            start += 1 + int(np.count_nonzero(types == DETRITUS))
            columns = list(range(start, start + 2 * len(fleets)))
    header.taken.update(columns)
    return np.nansum([np.zeros(len(types)), *(body.amounts(column, "catch") for column in columns)], axis=0)


def _other_flows(
    header: Header, body: Table, stanzas: Bools, names: list[str], reading: Reading
) -> tuple[Floats, Floats]:
    gains = [body.numbers(header.take(pattern)) for pattern in (_GAIN, f"{_GAIN}rate")]
    moves = (body.numbers(header.take(pattern)) for pattern in _MOVES)
    return other_flows(*without_accumulation(gains, stanzas, names, reading), *moves)


def _add_extras(groups: Groups, extras: Sequence[Table], stanzas: Bools, reading: Reading) -> Floats | None:
    """Add the other production, and return the catches, which are landings plus discards, if given."""
    found: dict[str, Floats] = {}
    for table in extras:
        roles = re.findall("catch|landings|discards|other.?production", table.name.lower())[::-1]
        if not roles:
            reading.ignore("tables", [table.name])
            continue
        position = table.find(lambda row: len(row) > 1 and Header(row).find(NAME) is not None)
        if position is None:
            raise table.error("no column is headed 'Group name', so this grid cannot enter the mass balance.")
        header, body, name = _grid(table, position, reading)
        at = _positions(distinct(body.texts(name)), groups, body)
        if roles[0].startswith("other"):
            # The grid of estimates repeats the accumulation, so these replace it.
            flows = _other_flows(header, body, stanzas[at], body.texts(name), reading)
            groups.removals[at], groups.removal_rates[at] = flows
            header.ignore_rest(body, "groups' columns")
        else:
            columns = header.all("total(catch)?")[-1:] or range(name + 1, len(header.cells))
            found[roles[0]] = np.zeros(len(groups.names))
            found[roles[0]][at] = np.nansum(
                [np.zeros(len(at)), *(body.amounts(c, "catch") for c in columns)], axis=0
            )
    if "catch" in found:
        reading.ignore("grids that the catch includes", sorted(found.keys() - {"catch"}))
    return found.get("catch", np.sum([*found.values()], axis=0)) if found else None


def _positions(names: list[str], groups: Groups, table: Table, line: int | None = None) -> list[int]:
    """Where each name stands among the groups. The names are one a row, or all on the given line."""
    index = {name: at for at, name in enumerate(groups.names)}
    names = aligned(names, index)
    for at, name in enumerate(names):
        if name not in index:
            raise table.error(f"'{name}' is not in the table of groups.", line or table.lines[at])
    return [index[name] for name in names]


def _read_diets(table: Table, groups: Groups, numbers: list[str], reading: Reading) -> Floats:
    """Shares with axes (consumer, resource). EwE heads the columns with the groups' `numbers`."""
    grid = table.find(lambda row: len(row) > 2 and key(row[1]) == "preypredator")
    links = table.find(link_columns)
    if grid is not None:
        table = table.below(grid - 1)
        matrix = _ewe_diets(table, dict(zip(numbers, groups.names, strict=False)))
    elif links is not None and heads_links(table, links):
        table = table.below(links - 1)
        matrix = _listed_diets(table, reading)
    else:
        table = without_titles(table, reading)
        matrix = read_matrix(table, reading)
    if "consumption" in table.name.lower():
        matrix = _as_shares(matrix, groups, reading)
    reading.ignore(
        "margins of the diets", (name for name in (*matrix.beside, *matrix.below) if not is_outside(name))
    )
    matrix.body.refuse((matrix.values < 0).any(axis=1), "a share of a diet is negative.")

    rows, columns = (_without_import(side, groups) for side in (matrix.rows, matrix.columns))
    row_at = _positions(distinct(matrix.rows[at] for at in rows), groups, matrix.body.take(rows))
    column_at = _positions(distinct(matrix.columns[at] for at in columns), groups, table, table.lines[0])
    pairs = np.zeros((len(groups.names), len(groups.names)))
    pairs[np.ix_(row_at, column_at)] = np.nan_to_num(matrix.values[np.ix_(rows, columns)])
    if absent := sorted({*range(len(pairs))} - {*row_at}):
        reading.note("the diets have no row for", (groups.names[at] for at in absent))

    stated = matrix.orientation or _evident_orientation(pairs, groups)
    orientation = settle_orientation(reading, stated, pairs > 0, tuple(groups.names), "the diet's rows are")
    return pairs if orientation == CONSUMER_FIRST else pairs.T


def _as_shares(matrix: Matrix, groups: Groups, reading: Reading) -> Matrix:
    """EwE's grid of consumption has prey in rows. In the columns of detritus stands what dies."""
    reading.note("took the diets from the grid of consumption")
    eats = [
        name in groups.named((groups.consumption > 0) | (groups.conversion > 0)) for name in matrix.columns
    ]
    totals = np.nansum(
        [*matrix.values, *(row for name, row in matrix.below.items() if is_outside(name))], axis=0
    )
    shares = np.divide(matrix.values, totals, out=np.zeros_like(matrix.values), where=(totals > 0) & eats)
    return dataclasses.replace(matrix, values=shares)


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
    named = [(at, row[1]) for at, row in enumerate(body.rows) if row[1:] and not is_total(row[1])]
    body = body.take(at for at, name in named if body.rows[at][0] or is_outside(name))
    rows = distinct(body.texts(1))
    by_number = by_number or dict(zip(body.texts(0), rows, strict=True))
    columns = [by_number.get(cell, cell) for cell in header[2:]]
    return Matrix("prey", rows, columns, body.block(2, len(header)), body)


def _listed_diets(table: Table, reading: Reading) -> Matrix:
    # The groups are renamed later, so the links keep their own names until then.
    builders = headed_edge_lists(table, 0, dataclasses.replace(reading, renaming={}))
    web = builders[0].web()
    if len(builders) > 1 or web.preferences is None or np.isnan(web.preferences).any():
        raise table.error("a list of diets holds one model, with a 'proportion' for every link.")
    names = list(web.names or ())
    return Matrix("predator", names, names, web.preferences, table.take([0] * len(names)))
