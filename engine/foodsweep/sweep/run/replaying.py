"""One replicate of a store, computed again with everything that the cube does not keep."""

import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from foodsweep.core.components import Parameter
from foodsweep.core.variables import ORIGINAL, OUTCOME, SPECIES
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.schema import REPLICATE, Axis, Schema, extra_shape
from foodsweep.errors import InputError, NoWebError, unknown
from foodsweep.models.community import Community
from foodsweep.sweep.batch import RowPacker
from foodsweep.sweep.blas import one_blas_thread
from foodsweep.sweep.config.values import as_number
from foodsweep.sweep.plan.planning import PlannedSweep
from foodsweep.sweep.run import changes
from foodsweep.sweep.run.launch import Location, stored_job


def replay(location: Location, labels: Mapping[str, Any], allow_code: bool) -> tuple[Community, xr.Dataset]:
    store = Store.open(location)
    *cell, replicate = _position(store.schema, labels)
    job = checked_job(store, allow_code)
    pipeline, streams = job.plan.prepare(cell)
    try:
        with one_blas_thread():
            community = pipeline.community(streams, replicate, record=True)
            community = pipeline.randomized(community, streams, replicate)
            measured = pipeline.measure(community, streams)
    except NoWebError as error:
        raise InputError(f"This replicate has no web ({error}). Choose another.") from None
    dataset = as_dataset(community)
    _add_metrics(dataset, job.plan.schema, measured)
    place = store.schema.describe(int(np.ravel_multi_index((*cell, replicate), store.schema.shape)))
    return community, dataset.assign_coords(place)


def checked_job(store: Store, allow_code: bool) -> PlannedSweep:
    """The store's sweep, unless its code has changed. Other numerics are said."""
    job = stored_job(store, allow_code=allow_code)
    changes.refuse_other_experiment(store, job)
    if notice := changes.numerics_notice(store):
        print(notice, file=sys.stderr)
    return job


def _position(schema: Schema, labels: Mapping[str, Any]) -> list[int]:
    for name in labels.keys() - set(schema.dims):
        raise unknown("axis", name, schema.dims)
    declared = Parameter(REPLICATE, (int,), 0, minimum=0, maximum=schema.replicates - 1)
    return [
        *(_index(axis, labels) for axis in schema.axes),
        declared.checked(as_number(labels.get(REPLICATE, 0))),
    ]


def _index(axis: Axis, labels: Mapping[str, Any]) -> int:
    if axis.name not in labels:
        if len(axis.labels) > 1:
            raise InputError(f"Choose a value of {axis.name}: {', '.join(map(str, axis.labels[:100]))}.")
        return 0
    wanted = labels[axis.name]
    wanted = wanted.item() if hasattr(wanted, "item") else wanted
    number = as_number(wanted)
    for index, label in enumerate(axis.labels):
        if isinstance(label, str | bool):
            if str(label) == str(wanted) or (isinstance(label, bool) and str(label).lower() == wanted):
                return index
        elif isinstance(number, int | float) and math.isclose(label, number, rel_tol=1e-11):
            return index
    raise unknown(f"value of {axis.name}", wanted, axis.labels)


def as_dataset(community: Community) -> xr.Dataset:
    web, run = community.web, community.run
    species = np.arange(web.richness)
    # Nutrients follow the species in the matrix, and are numbered -1, -2, …
    size = len(community.members) if community.jacobian is None else len(community.jacobian)
    rows = np.concatenate([community.members, -1 - np.arange(size - len(community.members))])
    jacobian = np.full((size, size), np.nan) if community.jacobian is None else community.jacobian
    dataset = xr.Dataset(
        {
            "outcome": ((), np.int8(community.outcome), OUTCOME.attributes()),
            "adjacency": (("consumer", "resource"), web.adjacency, {"long_name": "who eats whom"}),
            "jacobian": (
                ("affected", "affecting"),
                jacobian,
                {"long_name": "community matrix of the survivors"},
            ),
        },
        coords={
            "species": species,
            "consumer": species,
            "resource": species,
            "affected": rows,
            "affecting": rows,
        },
    )
    by_species = {
        "trophic_level": web.trophic_levels,
        "mass": community.masses,
        "biomass": run.final_biomass if run else community.biomasses,
        "initial_biomass": run.initial_biomass if run else None,
        "mean_biomass": run.mean_biomass if run else None,
        "extinction_time": run.extinction_times if run else None,
    }
    dataset.update({name: ("species", values) for name, values in by_species.items() if values is not None})
    if web.names:
        dataset.coords["name"] = ("species", list(web.names))
    if run and run.trajectory is not None:
        dataset["trajectory"] = xr.DataArray(
            run.trajectory[:, : web.richness], {"time": run.times}, ("time", "species")
        )
    if run and run.message:
        dataset.attrs["message"] = run.message
    return dataset


def _add_metrics(dataset: xr.Dataset, schema: Schema, measured: Mapping[str, Any]) -> None:
    row = schema.blank_row.copy()
    RowPacker(schema).pack(measured, row)
    for variable in schema.variables[1:]:
        if variable.name in dataset or variable.name.startswith(ORIGINAL):
            continue
        dims = [dim.name for dim in variable.dims]
        values = xr.DataArray(
            row[schema.columns[variable.name]].reshape(extra_shape(variable)),
            {dim.name: list(dim.labels) for dim in variable.dims},
            dims,
            attrs=variable.attributes(),
        )
        if SPECIES.name in dims:
            values = values.isel({SPECIES.name: slice(dataset.sizes[SPECIES.name])})
        dataset[variable.name] = values.astype(np.int8) if variable.flags else values
