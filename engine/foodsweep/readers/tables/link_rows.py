"""Which rows of an edge list are feeding links, and which way they point.

A column that could decide either is used, or the user is asked about it. It is never merely ignored.
"""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from foodsweep.errors import InputError, counted, listed, unknown
from foodsweep.numerics.arrays import Bools, Ints
from foodsweep.readers.base import Reading, how_to_set
from foodsweep.readers.tables.table import Header, Table, is_missing, is_number, is_value, key

# What a type of interaction says of its source and its target. A noun does not say which of the two eats.
EATS, EATEN, FEEDING, OTHER = "eats", "eaten", "feeding", "other"
_PARASITE = "(ecto|endo|hyper)?parasite|parasitoid|pathogen"
_MEANINGS = {
    EATS: "eats?|ate|(prey(s|ed)?|feeds?|fed|grazes?|predates|scavenges)(up)?on|consumes|grazes|hunts"
    f"|predates|scavenges|parasiti[sz]es|(is)?(predator|consumer|{_PARASITE})of",
    EATEN: "(is)?(eaten|consumed|grazed|hunted|predated|parasiti[sz]ed|(preyed|fed)(up)?on)by"
    f"|(is)?(prey|food)(of|for)|has({_PARASITE}|predator)",
    OTHER: ".*(pollinat|flower|habitat|mutualis|compet|commensal|amensal|facilitat|symbio[st]|dispers|epiphyt"
    "|epibio|nontrophic|nonfeeding|refuge|shelter|vector|mycorrhiz|cooccur|neutralism).*|symbiontof"
    "|adjacentto|coroostswith|(lays|has)eggs.*|lives(on|in|near|under|insideof)|visits|visitedby|none"
    "|no(link|interaction)|interactswith|.*refutes?",
    FEEDING: "trophic(link|interaction)?|feeding|consumption|grazing|cannibalism|scaveng(er|ing)|directed"
    "|.*support"
    "|(social|micro|intraguild)?predat(ion|ory?|orprey)|preda[ct][ie]ous|consumerresource|plantherbivore"
    "|[a-z]+(vor(y|e|ous)|phag(y|e|ous))|(macro|micro|ecto|endo|hyper)?parasit(e|ic|ism|oid|oidism)"
    "|hostparasit(e|oid)|parasiticcastration|(pathogen|parasitoid)infection|pathogen(ic)?",
}
_TYPE = "(interactions?|links?|edge|relation(ship)?|association|feeding|trophic|argument)?"
_TYPE += "(type|kind)(name|id)?"
_TYPE += "|(type|kind)of(interaction|link)|interaction(name)?|relation(ship)?|predicate|direction|sign"
_PRESENCE = (
    "freq|n|num|number|counts?|(is|has)?(links?|linked|edges?|eats|eaten)|presen(t|ce|ceabsence)|pa|exists?"
    "|interact(s|ions?)?|observed|obs|observations|occurrences?|records|adjacency|binary|prob(ability)?"
)


_YES = ("t", "y", "x", "true", "yes", "present", "oui", "vrai", "ja", "wahr", "si", "sí", "verdadero")
_NO = ("f", "n", "false", "no", "absent", "non", "faux", "nein", "falsch", "falso")
_FLAGS = dict.fromkeys(_YES, "1") | dict.fromkeys(_NO, "0")


def with_flags_as_numbers(body: Table, free: list[int]) -> Table:
    """The table with 1 and 0 in the columns that hold nothing but words for yes and no."""
    rows = body.rows
    for column in free:
        if all(cell.lower() in _FLAGS or is_missing(cell) for cell in set(body.texts(column))):
            rows = [
                [_FLAGS.get(cell.lower(), cell) if at == column else cell for at, cell in enumerate(row)]
                for row in rows
            ]
    return dataclasses.replace(body, rows=rows)


@lru_cache(maxsize=1024)
def meaning(text: str) -> str | None:
    name = re.sub(r"[\W_]", "", text.lower())
    return next((found for found, pattern in _MEANINGS.items() if re.fullmatch(pattern, name)), None)


def holds_types(cells: Iterable[str]) -> bool:
    """Whether a column names interactions, whatever its heading. "Herbivore" names a kind of species."""
    values = {cell for cell in cells if not is_missing(cell)}
    found = (
        value for value in values if len(value) < 30 and not re.search("(?i)(vore|or|site|oid)s?$", value)
    )
    return len(values) < 100 and sum(meaning(value) is not None for value in found) * 2 >= len(values) > 0


def _ask(header: Header, body: Table, column: int, doubt: str, remedy: str) -> InputError:
    title = header.title(column)
    to_ignore = how_to_set("ignore_columns", repr(title))
    return body.error(f"the column '{title}' {doubt}. {remedy}, or pass over it with {to_ignore}.")


def feeding_rows(header: Header, body: Table, free: list[int], reading: Reading) -> tuple[Bools, Ints]:
    """The rows whose type is feeding, and for each row 1 if its source eats, −1 if its target does, else 0.

    `free` are the columns that have no other use and do not describe one of the two species.
    """
    headed = [at for at in free if re.fullmatch(_TYPE, header.keys[at])]
    worded = [at for at in free if not _is_numeric(header, body, at)]
    columns = [at for at in worded if at in headed or _is_about_links(header, body, at)]
    # A code beside the type's name repeats it; on its own, it has to be explained.
    columns = [
        at for at in columns if not re.fullmatch(f"(?!argument)({_TYPE})(?<=id)", header.keys[at])
    ] or columns
    columns = columns or [at for at in headed if not re.fullmatch(_PRESENCE, header.keys[at])]
    wanted = {key(name) for name in reading.options.listed("link_types")}
    chosen = [at for at in columns if wanted & {*map(key, set(body.texts(at)))}]
    if wanted and columns and not chosen:
        known = dict.fromkeys(text for at in columns for text in body.texts(at))
        raise body.error(str(unknown("link type", reading.options.listed("link_types")[0], known)))
    if wanted and not columns:
        reading.note("has no column of types, so every row counts as feeding")
    kept, eater = np.ones(len(body.rows), dtype=bool), np.zeros(len(body.rows), dtype=np.int64)
    for column in columns:
        texts = body.texts(column)
        counts = Counter(text for text in texts if text.lower() == "none" or not is_missing(text))
        undirected = [text.lower() == "undirected" for text in texts]
        body.refuse(kept & undirected, "this link has no direction, so it cannot say who eats whom.")
        if column in chosen:
            feeds = {text for text in counts if key(text) in wanted}
        else:
            strange = [text for text in counts if meaning(text) is None]
            if strange and len({*texts}) > 1:
                remedy = f"Name each type that is feeding with {how_to_set('link_types', 'TYPE')}"
                raise _ask(
                    header, body, column, f"has types that may not be feeding: {listed(strange)}", remedy
                )
            feeds = {text for text in counts if meaning(text) != OTHER}
        if column not in chosen and (untyped := len(texts) - counts.total()):
            reading.note(f"kept {counted(untyped, 'row')} without a type", [header.title(column)])
        kept &= [text in feeds or (text not in counts and column not in chosen) for text in texts]
        eater += [{EATS: 1, EATEN: -1}.get(meaning(text) or "", 0) for text in texts]
        header.taken.add(column)
        for verb, types in (("read as feeding", feeds), ("dropped as not feeding", counts.keys() - feeds)):
            if types:
                rows = counted(sum(counts[text] for text in types), "row")
                reading.note(f"{verb} {rows}, by '{header.title(column)}'", sorted(types))
    if body.rows and not kept.any():
        raise body.error(f"no link is of a feeding type. Name one with {how_to_set('link_types', 'TYPE')}.")
    return kept, np.sign(eater)


def _is_numeric(header: Header, body: Table, column: int) -> bool:
    """A stray word among counts is an error, and must not turn them into a column of remarks."""
    cells = set(body.texts(column))
    is_count = re.fullmatch(_PRESENCE, header.keys[column]) and any(map(is_number, cells))
    return bool(is_count) or all(map(is_value, cells))


def _is_about_links(header: Header, body: Table, column: int) -> bool:
    if re.fullmatch(_PRESENCE, header.keys[column]) and len({*body.texts(column)}) == 2:
        return True
    describes_site = re.search(
        "habitat|ecosystem|method|evidence|note|comment|guild|diet", header.keys[column]
    )
    return not describes_site and holds_types(set(body.texts(column)))


def present_rows(header: Header, body: Table, free: list[int], weight: int | None, reading: Reading) -> Bools:
    """The rows that no count and no flag marks as absent."""
    numeric = [at for at in free if _is_numeric(header, body, at)]
    asked = reading.options.link_column
    columns = [at for at in numeric if re.fullmatch(_PRESENCE, header.keys[at])]
    if asked is not None:
        titles = [header.title(at) for at in range(len(header.cells))]
        columns = [at for at, title in enumerate(titles) if title.casefold() == asked.casefold()][:1]
        if not columns:
            raise body.error(str(unknown("column", asked, titles)))
    remedy = f"If it does, add {how_to_set('link_column', 'NAME')}"
    for column in numeric if asked is None else ():
        is_alone = len(numeric) == 1 and weight is None
        if column not in columns and _may_mark_absence(header, body, column, is_alone):
            raise _ask(header, body, column, "has zeros, which may mean that there is no link", remedy)
    present = np.ones(len(body.rows), dtype=bool)
    others = [] if weight is None or asked else [body.numbers(weight)]
    for column in columns:
        values = body.amounts(column, f"value of '{header.title(column)}'")
        if any((((values == 0) & (other > 0)) | ((values > 0) & (other == 0))).any() for other in others):
            remedy = f"Name the one that decides with {how_to_set('link_column', 'NAME')}"
            raise _ask(header, body, column, "is 0 in other rows than the links' other counts are", remedy)
        # A column of ones and gaps marks absence by its gaps.
        absent = (values == 0) if (values == 0).any() else np.isnan(values)
        if absent.any() and not (values == 0).any() and (np.nanmax(values, initial=0) > 1 or others):
            absent[:] = False
        if unsure := np.count_nonzero(np.isnan(values) & ~absent):
            reading.note(f"kept {counted(unsure, 'row')} with no value", [header.title(column)])
        if absent.any():
            header.taken.add(column)
            reading.note(f"dropped {counted(absent.sum(), 'row')} marked as no link", [header.title(column)])
        present &= ~absent
        others.append(values)
    return present


def _may_mark_absence(header: Header, body: Table, column: int, is_alone: bool) -> bool:
    """Zeros among flags or counts, or among the only numbers that the table has."""
    values, name = body.numbers(column), header.keys[column]
    if not (values == 0).any() or not (values > 0).any() or (values < 0).any():
        return False
    is_id = re.search(r"(?i:(^|[\W_])id)$|[a-z]I[dD]$", header.cells[column]) or (
        not column and body.is_numbered
    )
    if is_id or re.fullmatch(r"index|key|unnamed\d*|row(num(ber)?)?|x|no|nr", name):
        return False
    is_count = re.search("count|freq|num|times|obs|seen|occur|record|event|visit|gut|stomach|^n[^a]", name)
    return is_alone or bool(is_count) or bool(np.nanmax(values) == 1 and not (values % 1 > 0).any())
