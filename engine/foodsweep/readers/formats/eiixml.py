"""EwE's .eiixml files: the tables of its database, as rows of text."""

import csv
from collections.abc import Mapping
from typing import Any

import numpy as np

from foodsweep.readers.base import plain
from foodsweep.readers.ecopath.balance import Groups, Records, ecopath_web, given, other_flows
from foodsweep.readers.text import File
from foodsweep.webs.web import Web


def recognizes(file: File) -> bool:
    return file.xml is not None and file.xml.tag == "EwEModel"


def read(file: File) -> list[Web]:
    root, reading = file.xml, file.reading

    def table(name: str) -> Records:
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
        return Records(rows, f"{name} row", reading)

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
    production, ecotrophic = given(groups.numbers("ProdBiom")), given(groups.numbers("EcoEfficiency"))
    model = Groups(
        names=names,
        types=np.nan_to_num(groups.numbers("Type")),
        biomasses=given(groups.numbers("Biomass")),
        production=np.where(np.isnan(production) & (mortality > 0), mortality, production),
        consumption=given(groups.numbers("ConsBiom")),
        ecotrophic=np.where(np.isnan(ecotrophic), 1 - given(groups.numbers("OtherMort")), ecotrophic),
        conversion=groups.numbers("ProdCons"),
        removals=removals,
        removal_rates=rates,
        diets=diets,
    )
    return [ecopath_web(model, reading)]
