"""One replicate as a labelled Dataset, which `replay` and `simulate` give, and as their commands print it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from foodsweep.core.series import TIME
from foodsweep.core.variables import ORIGINAL, OUTCOME, SPECIES, Variable
from foodsweep.cube.store.schema import Schema, extra_shape
from foodsweep.metrics.spatial import PATCH
from foodsweep.models.community import Community
from foodsweep.solver.run import Run
from foodsweep.sweep.batch import RowPacker

if TYPE_CHECKING:  # its import takes longer than a simulation, and printing does without
    import xarray as xr


@dataclasses.dataclass(frozen=True)
class OneReplicate:
    community: Community
    schema: Schema
    measured: Mapping[str, Any]
    place: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # its labels in a cube
    attributes: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def is_on_patches(self) -> bool:
        return bool(self.community.run and self.community.run.patches)

    def dataset(self) -> xr.Dataset:
        dataset = as_dataset(self.community)
        _add_metrics(dataset, [each for each in self._metrics() if each[0].name not in dataset])
        return dataset.assign_coords(self.place).assign_attrs(self.attributes)

    def single_values(self) -> dict[str, float | str]:
        """Those without a dimension; a flag by its name."""
        values: dict[str, float | str] = {OUTCOME.name: OUTCOME.flags[self.community.outcome]}
        for variable, value in self._metrics():
            if not variable.dims:
                values[variable.name] = variable.flags[int(value)] if variable.flags else float(value)
        return values

    def species_table(self) -> dict[str, np.ndarray]:
        """The columns with a value for each species. Biomasses are summed over any patches."""
        web, run = self.community.web, self.community.run
        table = {
            SPECIES.name: np.arange(web.richness),
            **({"name": np.array(web.names)} if web.names else {}),
        }
        table |= _by_species(self.community)
        if run and run.patches:
            table |= {name: np.nansum(values, axis=0) for name, values in _biomasses(run.patches).items()}
        for variable, values in self._metrics():
            if [dim.name for dim in variable.dims] == [SPECIES.name]:
                table.setdefault(variable.name, values[: web.richness])
        return table

    def _metrics(self) -> Iterator[tuple[Variable, np.ndarray]]:
        row = self.schema.blank_row.copy()
        RowPacker(self.schema).pack(self.measured, row)
        for variable in self.schema.variables[1:]:
            if not variable.name.startswith(ORIGINAL):
                values = row[self.schema.columns[variable.name]].reshape(extra_shape(variable))
                yield variable, values.astype(np.int8) if variable.flags else values


def _by_species(community: Community) -> dict[str, np.ndarray]:
    run = community.run
    columns = {"trophic_level": community.web.trophic_levels, "mass": community.masses}
    columns |= _biomasses(run) if run else {"biomass": community.biomasses}
    columns |= {"extinction_time": run.extinction_times} if run else {}
    return {name: values for name, values in columns.items() if values is not None}


def _biomasses(run: Any) -> dict[str, np.ndarray]:
    """Of a run, or of its patches."""
    return {
        "biomass": run.final_biomass,
        "initial_biomass": run.initial_biomass,
        "mean_biomass": run.mean_biomass,
    }


def as_dataset(community: Community) -> xr.Dataset:
    import xarray as xr

    web, run = community.web, community.run
    species = np.arange(web.richness)
    # Nutrients and efforts follow the species in the matrix, and are numbered -1, -2, …
    size = len(community.members) if community.jacobian is None else len(community.jacobian)
    rows = np.concatenate([community.members, -1 - np.arange(size - len(community.members))])
    if community.on_landscape:  # its rows are populations, patch by patch, and are simply counted
        size = size * (community.jacobian is not None)
        rows = np.arange(size)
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
    dataset.update({name: ("species", values) for name, values in _by_species(community).items()})
    if web.names:
        dataset.coords["name"] = ("species", list(web.names))
    if run and run.trajectory is not None:
        dataset["trajectory"] = xr.DataArray(
            run.trajectory[:, : web.richness], {"time": run.times}, ("time", "species")
        )
    if run and run.patches:
        _add_patches(dataset, run)
    if community.rewired_web:
        dataset["final_adjacency"] = ("consumer", "resource"), community.rewired_web.adjacency
    if run and getattr(run.dynamics, "adaptation", None) is not None:
        dataset["effort"] = ("consumer", "resource"), run.dynamics.effort_matrix(run.final_biomass)
    if run and run.message:
        dataset.attrs["message"] = run.message
    return dataset


def _add_patches(dataset: xr.Dataset, run: Run) -> None:
    patches, geography = run.patches, run.patches.geography
    places, by_population = np.arange(len(geography)), (PATCH, SPECIES.name)
    distances = np.full((len(places),) * 2, np.nan)
    distances[geography.sources, geography.targets] = geography.distances
    dataset.coords.update({PATCH: places, "to_patch": places})
    dataset.coords.update(
        {axis: (PATCH, values) for axis, values in zip("xy", geography.positions.T, strict=True)}
    )
    if geography.names:
        dataset.coords["patch_name"] = (PATCH, list(geography.names))
    dataset.update(
        {
            **{name: (by_population, values) for name, values in _biomasses(patches).items()},
            "present": (by_population, patches.final_biomass > patches.thresholds),
            "threshold": (by_population, patches.thresholds),
            "destroyed": (PATCH, patches.is_destroyed),
            "patch_distance": ((PATCH, "to_patch"), distances, {"long_name": "length of the link, if any"}),
        }
    )
    if patches.patch_values is not None:
        dataset["patch_value"] = (PATCH, patches.patch_values, {"long_name": "value of patch_parameter"})
    if patches.trajectory is not None:
        dataset["trajectory"] = (TIME, *by_population), patches.trajectory


def _add_metrics(dataset: xr.Dataset, metrics: list[tuple[Variable, np.ndarray]]) -> None:
    import xarray as xr

    added: dict[str, xr.Variable] = {}
    labels: dict[str, Any] = {}
    for variable, values in metrics:
        labels |= {dim.name: list(dim.labels) for dim in variable.dims if dim.name != SPECIES.name}
        added[variable.name] = xr.Variable(
            [dim.name for dim in variable.dims],
            values,
            variable.attributes(),
        ).isel({SPECIES.name: slice(dataset.sizes[SPECIES.name])}, missing_dims="ignore")
    # All at once, since xarray aligns every variable that is there with each addition.
    more = xr.Dataset(added, labels)
    if TIME in more.dims and TIME in dataset.dims and not np.array_equal(dataset[TIME], more[TIME]):
        more = more.rename({TIME: "series_time"})  # the trajectory has other times
    if PATCH in more.dims:  # the sweep's largest landscape may have more
        more = more.isel({PATCH: slice(dataset.sizes.get(PATCH, 1))})
    dataset.update(more)
