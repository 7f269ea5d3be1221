"""Tables that belong together, as files or as a workbook's sheets: their roles, and the webs they give."""

import dataclasses
import re
from collections.abc import Sequence

from foodsweep.errors import InputError
from foodsweep.readers.base import NotAWebError, Reading, how_to_set
from foodsweep.readers.builder import Parsed, WebBuilder
from foodsweep.readers.ecopath.tables import ecopath_from_tables, is_group_header
from foodsweep.readers.tables.edge_list import link_columns
from foodsweep.readers.tables.layout import is_species_table, link_table_webs
from foodsweep.readers.tables.species import describe_species
from foodsweep.readers.tables.table import Header, Table, key
from foodsweep.webs.web import Web

# The word that tells the tables of one model apart. Where two fill one role, the earlier is preferred.
_ROLES = {
    "species": "basic.?estimates basic.?inputs? basic groups nodes nodelist species model mod base prop "
    "param(eter)?s traits biomass(es)? vertices",
    "links": "diet.?composition diets? flux(es)? flows? trophic.?links links edges edgelist i?mat matrix "
    "interactions consumption",
    "extra": "catch landings discards other.?production properties stanza.?groups stanzas stgroups stindiv",
    "unused": "pedigree ped juvs? (detritus|discard).?fate discard.?mortality(.?rate)? key.?indices "
    "mixed.?trophic.?impacts? mortalities (predation|fishing).?mortality(.?rates?)? electivity "
    "(prey|predator|niche).?overlap search.?rates? (non.?market|off.?vessel).?price",
}
_WORDS = [
    (role, re.compile(rf"(?i)(^|[-_. ]+){word}(?=$|[-_. ])"))
    for role, words in _ROLES.items()
    for word in words.split()
]
_ABOUT = "readme|(foot)?notes?|meta(data)?|legend|key|references?|sources?|citations?|info|about|description"


@dataclasses.dataclass(frozen=True, order=True)
class Role:
    """What a name such as "Bay-Basic input" says: the table's `kind`, and the `model` that it is part of."""

    rank: int
    kind: str
    model: str


def role_of(name: str) -> Role:
    """The last word for a role counts, as in "base model_diet". A name without one has the kind ""."""
    found = [
        (match.end(), -match.start(), rank, kind)
        for rank, (kind, word) in enumerate(_WORDS)
        for match in word.finditer(name)
    ]
    if not found:
        return Role(len(_WORDS), "", name)
    end, start, rank, kind = max(found)
    return Role(rank, kind, (name[:-start] + name[end:]).strip("-_. "))


def is_spare(name: str, links: Sequence[str]) -> bool:
    """EwE's grid of consumption follows from that of diets, and stands in only where that is lacking."""
    return name.lower().endswith("consumption") and len(links) > 1


def lists_species(table: Table) -> bool:
    return table.find(is_group_header) is not None or is_species_table(table)


def sheet_webs(
    tables: Sequence[Table],
    species: Table | None,
    extras: list[Table],
    reading: Reading,
    noun: str = "sheets",
) -> Parsed:
    """A web for each table of links. `species` and `extras` are tables from other files."""
    if len(tables) == 1:
        return table_webs(tables[0], species, extras, reading)
    sheets: dict[str, list[Table]] = {kind: [] for kind in _ROLES}
    for table in tables:
        sheets[_kind(table)].append(table)
    names = [table.name for table in sheets["links"]]
    links = [table for table in sheets["links"] if not is_spare(table.name, names)]
    ranked = sorted(sheets["species"], key=lambda table: role_of(table.name).rank)
    used = [*sheets["extra"]]
    webs: list[WebBuilder | Web | InputError] = []
    for table in links:
        part = reading.part(table.name) if len(links) > 1 else reading
        model = role_of(table.name).model.casefold()
        own = [other for other in ranked if role_of(other.name).model.casefold() == model]
        traits = species or next(iter(own or ranked), None)
        try:
            if (
                not species
                and not own
                and len(links) > 1
                and len({role_of(t.name).model for t in ranked}) > 1
            ):
                raise table.error(
                    f"several {noun} list species. Name its own alike, as in may_links and may_nodes."
                )
            webs += table_webs(table, traits, extras + sheets["extra"], part)
        except NotAWebError:
            if len(links) == 1:
                raise
            continue
        except InputError as error:
            webs.append(error)
        used += [table, *filter(None, [traits])]
    reading.ignore(noun, (table.name for table in tables if not any(table is other for other in used)))
    if not webs:
        raise NotAWebError(f"{reading.origin}: none of its {noun} holds links.")
    return webs


def _kind(table: Table) -> str:
    kind = role_of(table.name).kind
    if len(table.rows) > 1 and table.find(link_columns) is not None and not lists_species(table):
        return "links"
    if kind in ("extra", "unused"):
        return kind
    if lists_species(table) or (
        kind == "species" and key(table.name).endswith(("nodes", "nodelist", "vertices"))
    ):
        return "species"
    is_about = (
        re.fullmatch(_ABOUT, key(table.name)) or len(table.rows) < 3 - (kind == "links") or table.width < 2
    )
    return "unused" if is_about else "links"


def table_webs(links: Table, species: Table | None, extras: Sequence[Table], reading: Reading) -> Parsed:
    if species and species.find(is_group_header) is not None:
        return [ecopath_from_tables(species, links, extras, reading)]
    if reading.options.content is None and lists_species(links):
        raise links.error(
            "lists species, and no table of links or diets lies beside it. Name the two alike, as in "
            f"bay_groups.csv and bay_diet.csv, or give the links with {how_to_set('species_table', 'FILE')}."
        )
    return described(
        link_table_webs(links, reading, species is not None), species, reading, _mass_unit(extras, reading)
    )


def described(webs: Parsed, species: Table | None, reading: Reading, mass_unit: str = "") -> Parsed:
    if species and any(isinstance(web, Web) for web in webs):
        reading.ignore("tables", [species.name or species.origin])
    for web in webs:
        if species and isinstance(web, WebBuilder):
            describe_species(web, species, mass_unit)
    return webs


def _mass_unit(extras: Sequence[Table], reading: Reading) -> str:
    """From cheddar's properties."""
    unit = ""
    for table in extras:
        position = table.find(lambda row: Header(row).find("munits") is not None)
        if position is None:
            reading.ignore("tables", [table.name])
            continue
        header, body = Header(table.rows[position], reading), table.below(position)
        unit = "".join(body.texts(header.take("munits") or 0)[:1])
        header.ignore_rest(body, "properties")
    return unit
