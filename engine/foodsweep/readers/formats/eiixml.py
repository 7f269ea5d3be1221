"""EwE's .eiixml files: the tables of its database, as rows of text."""

import csv
from collections.abc import Mapping
from typing import Any

import numpy as np

from foodsweep.readers.base import plain
from foodsweep.readers.ecopath.balance import (
    Groups,
    ecopath_web,
    first_known,
    other_flows,
    without_accumulation,
)
from foodsweep.readers.ecopath.records import Records
from foodsweep.readers.text import File
from foodsweep.webs.web import Web

_TABLES = ("EcopathGroup", "EcopathDietComp", "EcopathCatch", "StanzaLifeStage")


def recognizes(file: File) -> bool:
    return file.xml is not None and file.xml.tag == "EwEModel"


def read(file: File) -> list[Web]:
    root, reading = file.xml, file.reading

    def table(name: str, order: str = "") -> Records:
        rows: list[Mapping[str, Any]] = []
        for element in root.findall(f"Table[@Name='{name}']"):
            fields = [column.partition(":")[0] for column in element.get("Columns", "").split(",")]
            for number, row in enumerate(element.findall("Row"), 1):
                try:
                    rows.append(dict(zip(fields, next(csv.reader([plain(row.text or "")])), strict=True)))
                except (ValueError, csv.Error):
                    raise reading.error(
                        f"row {number} of {name} does not have its {len(fields)} fields."
                    ) from None
        return Records(rows, f"{name} row", reading, order)

    groups = table(_TABLES[0], "Sequence")
    names, index = groups.names("GroupName"), groups.identifiers("GroupID")
    links, fishing, stanzas = map(table, _TABLES[1:])
    diets = np.zeros((len(names), len(names)))
    diets[links.positions("PredID", index), links.positions("PreyID", index)] = links.numbers("Diet")

    mortality = np.full(len(names), np.nan)
    in_stanzas = stanzas.positions("GroupID", index)
    mortality[in_stanzas] = stanzas.numbers("Mortality")
    gains = [groups.numbers("BiomAcc"), groups.numbers("BiomAccRate")]
    gains = without_accumulation(gains, np.isin(np.arange(len(names)), in_stanzas), names, reading)
    removals, rates = other_flows(*gains, *map(groups.numbers, ("Emigration", "EmigRate", "Immigration")))
    dead_discards = np.nan_to_num(fishing.numbers("Discards")) * np.nan_to_num(
        fishing.numbers("DiscardMortality"), nan=1
    )
    np.add.at(
        removals,
        fishing.positions("GroupID", index),
        np.nan_to_num(fishing.numbers("Landing")) + dead_discards,
    )
    production, ecotrophic = groups.inputs("ProdBiom"), groups.inputs("EcoEfficiency")
    model = Groups(
        names=names,
        types=np.nan_to_num(groups.numbers("Type")),
        biomasses=groups.inputs("Biomass"),
        production=np.where(np.isnan(production) & (mortality > 0), mortality, production),
        consumption=groups.inputs("ConsBiom"),
        ecotrophic=first_known(ecotrophic, 1 - groups.inputs("OtherMort")),
        conversion=groups.numbers("ProdCons"),
        removals=removals,
        removal_rates=rates,
        diets=diets,
    )
    for records in (groups, links, fishing, stanzas):
        records.ignore_rest()
    filled = (element.get("Name") for element in root.findall("Table") if element.find("Row") is not None)
    reading.ignore("tables", (name for name in filled if name not in _TABLES))
    return [ecopath_web(model, reading)]
