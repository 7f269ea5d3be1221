"""Ecopath models as records: EwE's .eiixml files, and EcoBase's JSON and XML."""

import csv
import html
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.readers.context import Context, check_richness, distinct, plain
from foodsweep.readers.ecopath_balance import Groups, ecopath_web, other_flows
from foodsweep.readers.table import parse_number
from foodsweep.webs.web import Web


class _Records:
    """Rows of named fields, in which numbers are text and -9999 is missing."""

    def __init__(self, rows: list[Mapping[str, Any]], what: str, context: Context) -> None:
        self.rows, self.what, self.context = rows, what, context

    def numbers(self, field: str) -> Floats:
        values = np.empty(len(self.rows))
        for at, row in enumerate(self.rows):
            text = str(row.get(field)).strip()
            try:
                values[at] = parse_number(text, "," if "," in text else ".")
            except ValueError as error:
                raise self.context.error(f"{self.what} {at + 1}, {field}: {error}") from None
        return values

    def identifiers(self, field: str) -> dict[float, int]:
        index = {value: at for at, value in enumerate(self.numbers(field)) if value == value}
        if len(index) < len(self.rows):
            raise self.context.error(f"every {self.what} needs a {field} of its own.")
        return index

    def positions(self, field: str, index: dict[float, int]) -> np.ndarray:
        values = self.numbers(field)
        for at, value in enumerate(values):
            if value not in index:
                raise self.context.error(f"{self.what} {at + 1}: {field} {value:g} is not a group.")
        return np.array([index[value] for value in values], dtype=np.int64)

    def sorted_by(self, field: str) -> "_Records":
        order = np.argsort(self.numbers(field), kind="stable")
        return _Records([self.rows[at] for at in order], self.what, self.context)

    def names(self, field: str) -> list[str]:
        if not self.rows:
            raise self.context.error("holds no groups. EcoBase gives none for a model that is not public.")
        check_richness(len(self.rows), self.context.origin)
        # EcoBase escapes "&" twice.
        return distinct(plain(html.unescape(str(row.get(field) or "unnamed"))) for row in self.rows)


def _given(values: Floats) -> Floats:
    """Older models mark a missing input with other negative numbers than -9999."""
    return np.where(values <= -9, np.nan, values)


def eiixml_web(root: Element, context: Context) -> Web:
    def table(name: str) -> _Records:
        rows: list[Mapping[str, Any]] = []
        for element in root.findall(f"Table[@Name='{name}']"):
            fields = [column.partition(":")[0] for column in element.get("Columns", "").split(",")]
            for number, row in enumerate(element.findall("Row"), 1):
                try:
                    rows.append(dict(zip(fields, next(csv.reader([plain(row.text or "")])), strict=True)))
                except (ValueError, csv.Error):
                    raise context.error(
                        f"row {number} of {name} does not have its {len(fields)} fields."
                    ) from None
        return _Records(rows, f"{name} row", context)

    groups = table("EcopathGroup").sorted_by("Sequence")
    names, index = groups.names("GroupName"), groups.identifiers("GroupID")
    links, fishing, stanzas = table("EcopathDietComp"), table("EcopathCatch"), table("StanzaLifeStage")
    diets = np.zeros((len(names), len(names)))
    diets[links.positions("PredID", index), links.positions("PreyID", index)] = links.numbers("Diet")

    fields = ("BiomAcc", "BiomAccRate", "Emigration", "EmigRate", "Immigration")
    removals, rates = other_flows(*map(groups.numbers, fields))
    dead_discards = np.nan_to_num(fishing.numbers("Discards")) * np.nan_to_num(
        fishing.numbers("DiscardMortality"), nan=1
    )
    np.add.at(
        removals,
        fishing.positions("GroupID", index),
        np.nan_to_num(fishing.numbers("Landing")) + dead_discards,
    )
    mortality = np.full(len(names), np.nan)
    mortality[stanzas.positions("GroupID", index)] = stanzas.numbers("Mortality")
    production, ecotrophic = _given(groups.numbers("ProdBiom")), _given(groups.numbers("EcoEfficiency"))
    model = Groups(
        names=names,
        types=np.nan_to_num(groups.numbers("Type")),
        biomasses=_given(groups.numbers("Biomass")),
        production=np.where(np.isnan(production) & (mortality > 0), mortality, production),
        consumption=_given(groups.numbers("ConsBiom")),
        ecotrophic=np.where(np.isnan(ecotrophic), 1 - _given(groups.numbers("OtherMort")), ecotrophic),
        conversion=groups.numbers("ProdCons"),
        removals=removals,
        removal_rates=rates,
        diets=diets,
    )
    return ecopath_web(model, context)


def ecobase_xml_web(root: Element, context: Context) -> Web:
    def fields(element: Element) -> dict[str, Any]:
        return {child.tag: child.text for child in element}

    groups = [
        {**fields(group), "diet_descr": [fields(diet) for diet in group.iter("diet")]}
        for group in root.iter("group")
    ]
    return ecobase_web(groups, context)


def _holding(document: Any, *fields: str) -> Iterator[Mapping[str, Any]]:
    """The objects with these fields. JSON made from XML has a list, or one object, at any depth."""
    if isinstance(document, dict) and all(field in document for field in fields):
        yield document
    elif isinstance(document, dict | list):
        for item in document.values() if isinstance(document, dict) else document:
            yield from _holding(item, *fields)


def ecobase_web(document: Any, context: Context) -> Web:
    groups = _Records(list(_holding(document, "group_name", "group_seq")), "group", context).sorted_by(
        "group_seq"
    )
    names, index = groups.names("group_name"), groups.identifiers("group_seq")
    diets = np.zeros((len(names), len(names)))
    for at, group in enumerate(groups.rows):
        diet = _Records(
            list(_holding(group.get("diet_descr"), "prey_seq")), f"{names[at]}, diet item", context
        )
        np.add.at(diets[at], diet.positions("prey_seq", index), np.nan_to_num(diet.numbers("proportion")))

    fields = ("biomass_accum", "biomass_accum_rate", "emigration", "emigration_rate", "immigration")
    removals, rates = other_flows(*map(groups.numbers, fields))
    biomasses = _given(groups.numbers("biomass"))
    in_habitat = _given(groups.numbers("biomass_habitat_area")) * np.nan_to_num(
        groups.numbers("habitat_area"), nan=1
    )
    model = Groups(
        names=names,
        types=np.nan_to_num(groups.numbers("pp")),
        biomasses=np.where(biomasses > 0, biomasses, np.where(in_habitat > 0, in_habitat, np.nan)),
        production=_given(groups.numbers("pb")),
        consumption=_given(groups.numbers("qb")),
        ecotrophic=_given(groups.numbers("ee")),
        conversion=groups.numbers("ge"),
        # A living group's export is its catch.
        removals=removals + np.nan_to_num(groups.numbers("export")),
        removal_rates=rates,
        diets=diets,
    )
    return ecopath_web(model, context)
