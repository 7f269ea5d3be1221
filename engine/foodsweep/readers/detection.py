"""The table of formats, and the way from a file or a model's files to the parser that fits."""

import contextlib
import dataclasses
import io
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from foodsweep.errors import InputError
from foodsweep.readers.base import (
    FileOptions,
    NotAWebError,
    Reading,
    how_to_set,
)
from foodsweep.readers.builder import Parsed, WebBuilder
from foodsweep.readers.ecopath.tables import ecopath_from_tables, is_group_header
from foodsweep.readers.formats import delimited, ecobase, eiixml, graphml, pajek, scor, workbook
from foodsweep.readers.tables.layout import is_species_table, link_table_webs
from foodsweep.readers.tables.species import describe_species
from foodsweep.readers.tables.table import Header, Table, key
from foodsweep.readers.text import File
from foodsweep.webs.web import Web

_EXTRA_SHEETS = "catch|landings|discards|otherproduction|properties"


@dataclasses.dataclass(frozen=True)
class Format:
    """A kind of file, which holds `tables` or whole `webs`. Folders are searched for its `suffixes`."""

    suffixes: tuple[str, ...]
    recognizes: Callable[[File], bool]
    tables: Callable[[File], list[Table]] | None = None
    webs: Callable[[File], Parsed] | None = None


def _refused(start: bytes, what: str) -> Format:
    def refuse(file: File) -> NoReturn:
        raise InputError(f"{file.path}: this is {what}.")

    return Format((), lambda file: file.data.startswith(start), tables=refuse)


def _no_web(file: File) -> NoReturn:
    if file.xml is None:
        raise NotAWebError(f"{file.path}: this JSON is not a model from EcoBase.")
    raise NotAWebError(f"{file.path}: this XML is not GraphML, an .eiixml file or a model from EcoBase.")


# The first that recognizes a file reads it, so binary formats come first and plain text last.
FORMATS = (
    Format((".xlsx",), workbook.recognizes, tables=workbook.read),
    _refused(b"\xd0\xcf\x11\xe0", "an old Excel workbook. Save it as .xlsx or CSV"),
    _refused(b"\x00\x01\x00\x00Standard", "an Access database. In EwE, export the model as .eiixml"),
    _refused(b"\x1f\x8b", "compressed. Unpack it; save R's data with write.csv"),
    Format((".graphml",), graphml.recognizes, webs=graphml.read),
    Format((".eiixml",), eiixml.recognizes, webs=eiixml.read),
    Format((".xml", ".json"), ecobase.recognizes, webs=ecobase.read),
    Format((), lambda file: file.xml is not None or file.json is not None, webs=_no_web),
    Format((".paj", ".net"), pajek.recognizes, webs=pajek.read),
    Format((".scor",), scor.recognizes, webs=scor.read),
    Format((".csv", ".tsv", ".tab", ".txt", ".dat", ".edges"), lambda file: True, tables=delimited.read),
)


@dataclasses.dataclass(frozen=True)
class FileSet:
    """A file, or the files of one model."""

    label: str
    main: Path
    species: Path | None = None
    extras: tuple[Path, ...] = ()
    is_incidental: bool = False  # it only lay in a folder, or matched a pattern, among other files


def format_of(file: File, formats: Sequence[Format] = FORMATS) -> Format:
    return next(found for found in formats if found.recognizes(file))


def read_tables(path: Path, reading: Reading) -> list[Table]:
    file = File(path, reading)
    return _tables(file, format_of(file, [found for found in FORMATS if found.tables]))


def _tables(file: File, found: Format) -> list[Table]:
    assert found.tables
    tables = found.tables(file)
    if not tables or not tables[0].rows:
        raise InputError(f"{file.path}: the file is empty.")
    # A lone table is known by the name of its file.
    return tables if len(tables) > 1 else [dataclasses.replace(tables[0], name=file.path.stem)]


def file_set_webs(file_set: FileSet, reading: Reading) -> Sequence[WebBuilder | Web | InputError]:
    file = File(file_set.main, reading)
    found = format_of(file)
    species = read_tables(file_set.species, reading)[0] if file_set.species else None
    if found.webs:
        return described(found.webs(file), species)
    tables = _tables(file, found)
    extras = [read_tables(path, reading)[0] for path in file_set.extras]
    if len(tables) > 1:
        extras += [table for table in tables if re.fullmatch(_EXTRA_SHEETS, key(table.name))]
        of_species = [table for table in tables if table not in extras and _lists_species(table)]
        # EwE's own estimates are preferred to its inputs, as among files.
        species = species or max(of_species, key=lambda table: "estimates" in key(table.name), default=None)
        tables = [table for table in tables if table not in extras + of_species] or tables[:1]
    if len(tables) == 1:
        return table_webs(tables[0], species, extras, reading)
    sheets: list[WebBuilder | Web | InputError] = []
    for table in tables:
        try:
            if len(table.rows) > 1 and table.width > 1:
                sheets += table_webs(table, species, extras, reading.part(table.name))
            else:
                reading.note(f"skipped the sheet '{table.name}', which holds no table")
        except InputError as error:
            sheets.append(error)
    return sheets or [reading.error("no sheet holds a table.")]


def is_species_file(path: Path, options: FileOptions) -> bool:
    """A look ahead, which leaves remarks and errors to the reading that follows."""
    with contextlib.suppress(InputError), contextlib.redirect_stderr(io.StringIO()):
        tables = read_tables(path, Reading(options, "", "", {}))
        return len(tables) == 1 and _lists_species(tables[0])
    return False


def _lists_species(table: Table) -> bool:
    return table.find(is_group_header) is not None or is_species_table(table)


def table_webs(links: Table, species: Table | None, extras: Sequence[Table], reading: Reading) -> Parsed:
    if species and species.find(is_group_header) is not None:
        return [ecopath_from_tables(species, links, extras, reading)]
    if reading.options.content is None and _lists_species(links):
        raise links.error(
            "lists species, and no table of links or diets lies beside it. Name the two alike, as in "
            f"bay_groups.csv and bay_diet.csv, or give the links with {how_to_set('species_table', 'FILE')}."
        )
    return described(link_table_webs(links, reading, species is not None), species, _mass_unit(extras))


def described(webs: Parsed, species: Table | None, mass_unit: str = "") -> Parsed:
    for web in webs:
        if species and isinstance(web, WebBuilder):
            describe_species(web, species, mass_unit)
    return webs


def _mass_unit(extras: Sequence[Table]) -> str:
    """From cheddar's properties."""
    for table in extras:
        position = table.find(lambda row: Header(row).find("munits") is not None)
        if position is not None:
            return "".join(table.below(position).texts(Header(table.rows[position]).all("munits")[0])[:1])
    return ""
