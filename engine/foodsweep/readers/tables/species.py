"""The traits of species, in a table of their own or beside the links: masses, biomasses and rates."""

import re

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.readers.builder import WebBuilder
from foodsweep.readers.tables.table import Header, Table, aligned, key

CONSUMER = "(?:consumer|predator|pred|con|eater)s?"
RESOURCE = "(?:resource|prey|res|food)s?"
MASS = "(?:mean)?(?:body)?(?:mass|masses|weight)(?:mean)?(?:kg|g|mg|ug|µg)?"
FLUX = "(?:energy|carbon|biomass)?(?:flux|fluxes|flow|flows)"
METABOLIC_CLASS = "metabolic(?:type|class|category)|category"
NAME = "node|(node|group|species|taxon)?name|id|species|group|taxon|compartment|label"
_BIOMASS = "biomass(es)?((t|kg|g|mg)c?(k?m2)?)?|bm|b"
_LOSS = "(loss|death|mortality|met|metabolic)rates?|loss(es)?|mortality|mr|d"
_EFFICIENCY = "(consumer|conversion)?efficiency|e"
_ASSIMILATION = "assimilation(efficiency)?|ae|a"
_PRODUCTION = "(production|growth)efficiency|ge|pe|p"
_DEAD = "(is)?(dead|detritus|nonliving)"
_ALIVE = "(is)?(living|alive)"
_TRAITS = (_BIOMASS, MASS, "m", _LOSS, _EFFICIENCY, "efficiencies", _DEAD, _ALIVE, METABOLIC_CLASS)

_KILOGRAMS = {"t": 1e3, "kg": 1.0, "g": 1e-3, "mg": 1e-6, "ug": 1e-9, "µg": 1e-9, "μg": 1e-9, "ng": 1e-12}
_CLASSES = {
    "producer": "(primary)?producer|plant|autotroph",
    "invertebrate": "invertebrate",
    "ectotherm_vertebrate": "vertecto|ectotherm(ic)?(vertebrate)?",
    "endotherm_vertebrate": "vertendo|endotherm(ic)?(vertebrate)?",
    "nonliving": "detritus|deadorganic(material|matter)|nonliving",
}


def kilograms(text: str) -> float | None:
    """The size of the unit of mass that a heading ends in, if it names one."""
    words = re.findall(r"[^\W_]+", text.lower())
    return next((_KILOGRAMS[word] for word in reversed(words) if word in _KILOGRAMS), None)


def metabolic_class(text: str) -> str:
    """One spelling for the classes of cheddar and GATEWAy; empty for any other."""
    return next((name for name, pattern in _CLASSES.items() if re.fullmatch(pattern, key(text))), "")


def is_species_header(cells: list[str]) -> bool:
    header = Header(cells)
    return header.find(NAME, "") is not None and header.find(*_TRAITS) is not None


def read_masses(body: Table, column: int, unit: str) -> Floats:
    """In kg where `unit` names one. GATEWAy writes -999 for an unknown mass, and others 0."""
    masses = body.numbers(column)
    body.refuse((masses < 0) & (masses != -999), "the body mass is negative.")
    return np.where(masses > 0, masses * (kilograms(unit) or 1.0), np.nan)


def read_efficiencies(body: Table, column: int | None) -> Floats:
    values = body.amounts(column, "efficiency")
    body.refuse(values > 1, "an efficiency is above 1. Give it as a fraction.")
    return values


def describe_species(builder: WebBuilder, table: Table, mass_unit: str = "") -> None:
    """Add what a table of species says to the web whose links are read."""
    position = table.find(is_species_header)
    if position is None:
        position = table.find(lambda row: len(row) > 1) or 0
    header = Header(table.rows[position])
    column = _name_column(builder, header, table.below(position))
    body = table.entries(position, column)
    names = _names(builder, body, column)

    mass = header.find(MASS, "m")
    if mass is not None:
        builder.describe("mass", names, read_masses(body, mass, mass_unit or header.cells[mass]))
    biomasses = body.amounts(header.find(_BIOMASS), "biomass")
    abundance = header.find("n|abundance")
    if np.isnan(biomasses).all() and mass is not None and abundance is not None:
        biomasses = read_masses(body, mass, "") * body.amounts(abundance, "abundance")
    builder.describe("biomass", names, biomasses)
    builder.describe("loss rate", names, body.amounts(header.find(_LOSS), "loss rate"))
    builder.describe("living", names, body.numbers(header.find(_ALIVE)))
    builder.describe("living", names, 1 - body.numbers(header.find(_DEAD)))
    if (kind := header.find(METABOLIC_CLASS)) is not None:
        builder.describe("class", names, map(metabolic_class, body.texts(kind)))
    _describe_efficiencies(builder, header, body, names)


def _name_column(builder: WebBuilder, header: Header, body: Table) -> int:
    """The column that names the most species of the links."""

    def matches(column: int) -> int:
        names = [builder.reading.name(name) for name in body.texts(column)]
        return len(builder.index.keys() & aligned(names, builder.index))

    return max([*header.all(NAME), 0], key=matches)


def _names(builder: WebBuilder, body: Table, column: int) -> list[str]:
    """The species, spelled as the links spell them."""
    known, reading, given = list(builder.index), builder.reading, body.texts(column)
    body.refuse([not name for name in given], "the species has no name.")
    first_at = {name: index for index, name in reversed(list(enumerate(given)))}
    body.refuse(
        [first_at[name] != index for index, name in enumerate(given)], "this species is listed twice."
    )
    names = aligned(given, known, reading)
    listed = {reading.name(name) for name in names}
    absent = [name for name in known if name not in listed]
    if len(absent) == len(known):
        raise body.error(f"names none of the species of {reading.origin}.")
    if absent:
        reading.note(f"{len(absent)} species of the links are not in {body.origin}", absent)
    return names


def _describe_efficiencies(builder: WebBuilder, header: Header, body: Table, names: list[str]) -> None:
    whole = header.find(_EFFICIENCY)
    of_resource = header.find("(resource|prey)efficiency")
    if (plural := header.find("efficiencies")) is not None:
        if "biomasses" in header.keys:
            builder.reading.note(
                "'efficiencies' is read as fluxweb has it: each belongs to the species eaten"
            )
            of_resource = plural
        else:
            whole = plural
    efficiencies = read_efficiencies(body, whole)
    assimilation, production = header.find(_ASSIMILATION), header.find(_PRODUCTION)
    if whole is None and assimilation is not None and production is not None:
        efficiencies = read_efficiencies(body, assimilation) * read_efficiencies(body, production)
    builder.describe("efficiency", names, efficiencies)
    builder.describe("efficiency as a resource", names, read_efficiencies(body, of_resource))
