"""Ecopath models from EcoBase, as XML or as JSON made from it."""

from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from foodsweep.readers.base import Reading
from foodsweep.readers.ecopath.balance import (
    Groups,
    ecopath_web,
    other_flows,
)
from foodsweep.readers.ecopath.records import Records
from foodsweep.readers.text import File
from foodsweep.webs.web import Web


def recognizes(file: File) -> bool:
    if file.xml is not None:
        return file.xml.tag.lower().startswith("ecobase") or file.xml.find(".//group_seq") is not None
    return file.json is not None and "group_seq" in file.text


def read(file: File) -> list[Web]:
    try:
        return [_web(file.json if file.xml is None else _xml_groups(file.xml), file.reading)]
    except RecursionError:
        raise file.reading.error("this JSON is nested too deeply.") from None


def _xml_groups(root: Element) -> list[dict[str, Any]]:
    def fields(element: Element) -> dict[str, Any]:
        return {child.tag: child.text for child in element}

    return [
        {**fields(group), "diet_descr": [fields(diet) for diet in group.iter("diet")]}
        for group in root.iter("group")
    ]


def _holding(document: Any, *fields: str) -> Iterator[Mapping[str, Any]]:
    """The objects with these fields. JSON made from XML has a list, or one object, at any depth."""
    if isinstance(document, dict) and all(field in document for field in fields):
        yield document
    elif isinstance(document, dict | list):
        for item in document.values() if isinstance(document, dict) else document:
            yield from _holding(item, *fields)


def _web(document: Any, reading: Reading) -> Web:
    records = list(_holding(document, "group_name", "group_seq"))
    plain = [
        {field: "…" if isinstance(value, dict | list) else value for field, value in group.items()}
        for group in records
    ]
    groups = Records(plain, "group", reading, order="group_seq")
    names, index = groups.names("group_name"), groups.identifiers("group_seq")
    groups.header.take("dietdescr")
    items = [
        {**item, "group_seq": group["group_seq"]}
        for group in records
        for item in _holding(group.get("diet_descr"), "prey_seq")
    ]
    links = Records(items, "diet item", reading)
    diets = np.zeros((len(names), len(names)))
    pairs = (links.positions("group_seq", index), links.positions("prey_seq", index))
    np.add.at(diets, pairs, np.nan_to_num(links.numbers("proportion")))

    fields = ("biomass_accum", "biomass_accum_rate", "emigration", "emigration_rate", "immigration")
    removals, rates = other_flows(*map(groups.numbers, fields))
    biomasses = groups.inputs("biomass")
    in_habitat = groups.inputs("biomass_habitat_area") * np.nan_to_num(groups.numbers("habitat_area"), nan=1)
    model = Groups(
        names=names,
        types=np.nan_to_num(groups.numbers("pp")),
        biomasses=np.where(biomasses > 0, biomasses, np.where(in_habitat > 0, in_habitat, np.nan)),
        production=groups.inputs("pb"),
        consumption=groups.inputs("qb"),
        ecotrophic=groups.inputs("ee"),
        conversion=groups.numbers("ge"),
        # A living group's export is its catch.
        removals=removals + np.nan_to_num(groups.numbers("export")),
        removal_rates=rates,
        diets=diets,
    )
    groups.ignore_rest()
    links.ignore_rest()
    return ecopath_web(model, reading)
