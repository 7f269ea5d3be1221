"""From the objects in a source's R files to the tables that the papers' sweeps read, by file name."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from foodsweep.readers.base import distinct
from foodsweep.readers.formats.r_data import RObject

Objects = dict[str, RObject]
Tables = Iterator[tuple[str, pd.DataFrame]]
Conversion = Callable[[Objects], Tables]

_FEWEST_LIVING_GROUPS = 8
_ASSIMILATION = 0.8
_LEAST_EFFICIENCY = 0.02


def jacobians(objects: Objects) -> Tables:
    for number, matrix in enumerate(_items(objects["jacob"]), 1):
        yield f"{number:02}_jacobian.csv", _matrix(matrix, "")


def ecopath_models(objects: Objects) -> Tables:
    """Five lists with an item a model."""
    lists = (_items(objects[name]) for name in ("GroupName", "B_vec", "P_vec", "Q_vec", "DIET"))
    for number, (groups, *rates, diet) in enumerate(zip(*lists, strict=True), 1):
        names = distinct(str(name).strip() for name in _cells(groups))
        columns = dict(zip(("biomass", "pb", "qb"), map(_cells, rates), strict=True))
        yield f"{number:03}_groups.csv", pd.DataFrame(columns, pd.Index(names, name="group"), dtype=float)
        yield f"{number:03}_diet.csv", _matrix(diet, "prey", names)


def flux_models(objects: Objects) -> Tables:
    for name, model in objects.items():
        parts = model.members()
        fluxes = _matrix(parts["FM"], "source")
        traits = ("BM", "AE", "GE", "MR", "Qj", "representative_taxa")
        nodes = pd.DataFrame(
            {trait: _cells(parts[trait]) for trait in traits if trait in parts}, fluxes.index.rename("node")
        )
        yield f"{name}_flux.csv", fluxes
        yield f"{name}_nodes.csv", nodes.assign(dead=nodes.index == "Detritus")


def soil_communities(objects: Objects) -> Tables:
    """An object is one community, or a list of them by site."""
    for name, study in objects.items():
        parts = study.members()
        if "imat" in parts:
            yield f"{name}_imat.csv", _matrix(parts["imat"], "consumer")
            yield f"{name}_prop.csv", pd.DataFrame(parts["prop"].vectors()).set_index("ID")
        else:
            yield from soil_communities({f"{name}_{site}": each for site, each in parts.items()})


def flow_networks(objects: Objects) -> Tables:
    """enaR gives no efficiencies. We assume AE × GE = 0.8 − respiration / inflow, and at least 0.02."""
    for number, network in enumerate(_items(objects["troModels"]), 1):
        parts = network.members()
        nodes = pd.DataFrame([_fields(node) for node in _items(parts["val"])])
        is_living = nodes.living.to_numpy(dtype=bool)
        if is_living.sum() < _FEWEST_LIVING_GROUPS:
            continue
        flows = np.zeros((len(nodes), len(nodes)))
        for edge in _items(parts["mel"]):
            if edge.items:  # a deleted edge leaves a gap
                ends, flow = _fields(edge), _fields(edge.members()["atl"])["flow"]
                flows[int(ends["outl"]) - 1, int(ends["inl"]) - 1] = flow
        imported, respired = np.nan_to_num(nodes.reindex(columns=["input", "respiration"]).astype(float)).T
        inflow = flows.sum(axis=0) + imported
        respired_share = np.divide(respired, inflow, out=np.zeros(len(nodes)), where=inflow > 0)
        efficiency = np.clip(_ASSIMILATION - respired_share, _LEAST_EFFICIENCY, 1)
        names = [f"{place} {str(name).strip()}" for place, name in enumerate(nodes["vertex.names"], 1)]
        traits = {"BM": nodes.storage.to_numpy(), "AE": _ASSIMILATION, "GE": efficiency / _ASSIMILATION}
        yield f"{number:02}_flux.csv", pd.DataFrame(flows, pd.Index(names, name="source"), names)
        yield (
            f"{number:02}_nodes.csv",
            pd.DataFrame({**traits, "dead": ~is_living}, pd.Index(names, name="node")),
        )


def _items(value: RObject) -> list[RObject]:
    if value.items is None:
        raise ValueError("a list was expected")
    return value.items


def _cells(value: RObject) -> list[Any]:
    """A vector's, a matrix's or a data frame's values, column after column."""
    return value.cells if value.cells is not None else [c for item in _items(value) for c in _cells(item)]


def _fields(value: RObject) -> dict[str, Any]:
    return {name: cells[0] for name, cells in value.vectors().items() if cells}


def _matrix(value: RObject, corner: str, names: list[str] | None = None) -> pd.DataFrame:
    names = names or _cells(_items(value.attributes["dimnames"])[0])
    numbers = np.array(_cells(value), dtype=float).reshape((len(names), len(names)), order="F")
    return pd.DataFrame(numbers, pd.Index(names, name=corner), names)
