"""Dividing the selected replicates into groups, and each group into independent units.

A replicate's random streams depend on its number and on its web's parameters (in a sweep with
`paired: false`, also on the model's). So values with one replicate number are dependent along every other
axis, as are the species of one web and all the replicates of an empirical web. Such a set is one unit, a
"web". Taking independent values for one unit costs only degrees of freedom, whereas the reverse makes
errors too small: an axis counts as shared unless the cube's config shows that it is not.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from foodsweep.core import catalog
from foodsweep.core.components import parameters_of
from foodsweep.core.variables import ORIGINAL, SPECIES, Outcome
from foodsweep.cube.query.estimators import ratio
from foodsweep.cube.query.selection import Block, Selection
from foodsweep.cube.query.terms import Names, Where, axes_of, flags_of, listed, record
from foodsweep.cube.store.schema import REPLICATE
from foodsweep.errors import InputError, unknown
from foodsweep.numerics.arrays import Bools, Floats, Ints

MAX_GROUPS = 1_000_000
COUNTS = ("replicates", "pending", "excluded")


class Groups:
    """The groups of a query about `arrays`.

    An extra dimension that is left open is grouped by, since a mean over loops of all lengths means
    nothing. Only `species` is pooled, as its labels are mere positions in a web.
    """

    def __init__(
        self, cube: xr.Dataset, arrays: Sequence[xr.DataArray], by: Names, where: Where, weight: int = 1
    ) -> None:
        """`weight` makes blocks smaller, for a query that holds several numbers for each value."""
        self.selection = selection = Selection(cube, where)
        self.labels = {name: self._labels(name) for name in listed(by)}
        flagged = [cube[name] for name in self.labels if name not in cube.dims]
        for dim in selection.extra_dims([*arrays, *flagged]):
            if dim not in self.labels and dim != SPECIES.name and selection.size(dim) > 1:
                self.labels[dim] = selection.labels(dim)
        self.size = math.prod(map(len, self.labels.values()))
        if self.size > MAX_GROUPS:
            raise InputError(
                f"Grouping by {', '.join(self.labels)} gives {self.size:,} groups, and the limit is "
                f"{MAX_GROUPS:,}. Group by less, filter first, or export the values."
            )
        self._grouped_extra = selection.extra_dims([*(cube[name] for name in self.labels)])
        self._width = weight * selection.width([*arrays, *(cube[name] for name in self.labels)])
        self._counts: Ints | None = None
        self._check_pooling(arrays)

    def _labels(self, name: str) -> np.ndarray:
        cube = self.selection.cube
        if name in cube.dims:
            return self.selection.labels(name)
        flagged = [str(key) for key, array in cube.data_vars.items() if flags_of(array)]
        if name not in flagged:
            raise unknown("axis", name, [*cube.dims, *flagged])
        return np.array(flags_of(cube[name]))

    def _check_pooling(self, arrays: Sequence[xr.DataArray]) -> None:
        pooled = SPECIES.name in self._grouped_extra and SPECIES.name not in self.labels
        if pooled and self.selection.size(SPECIES.name) > 1:
            for array in arrays:
                if SPECIES.name not in array.dims:
                    raise InputError(
                        f"'{array.name}' has one value a replicate, so a variable with one value a species "
                        "cannot filter or group it. Pick one species, as in biomass[0]."
                    )

    def blocks(self, innermost: Sequence[str] = ()) -> Iterator[Block]:
        return self.selection.blocks(self._width, innermost)

    def values(self, *arrays: xr.DataArray) -> Iterator[tuple[Ints, list[Floats]]]:
        """One pass: for each block, the group and the arrays' values of all that is finished and passes."""
        counts = np.zeros((len(COUNTS), self.size), np.int64)
        for block in self.blocks():
            group, passing = self._group(block), block.passing()
            if self._counts is None:
                counts += self._count(block, group, passing)
            numbers, columns = self._flat(block, group, passing, arrays)
            if len(numbers):
                yield numbers, columns
        if self._counts is None:
            self._counts = counts

    def read(self, block: Block, *arrays: xr.DataArray | xr.Variable) -> tuple[Ints, list[Floats]]:
        """What `values` gives for one block. A Variable is taken to be the block's part already."""
        return self._flat(block, self._group(block), block.passing(), arrays)

    def _flat(
        self,
        block: Block,
        group: xr.Variable,
        passing: xr.Variable,
        arrays: Sequence[xr.DataArray | xr.Variable],
    ) -> tuple[Ints, list[Floats]]:
        selection, lazy = self.selection, [array for array in arrays if isinstance(array, xr.DataArray)]
        dims = list(dict.fromkeys([*selection.dims, *self._grouped_extra, *selection.extra_dims(lazy)]))
        keep = block.flat(block.without_padding(passing, dims), dims)
        if not keep.any():
            return np.empty(0, np.int64), [np.empty(0) for _ in arrays]
        parts = (block.read(array) if isinstance(array, xr.DataArray) else array for array in arrays)
        columns = [block.flat(part, dims)[keep].astype(float, copy=False) for part in parts]
        return block.flat(group, dims)[keep], columns

    def _group(self, block: Block) -> xr.Variable:
        cube = self.selection.cube
        group = xr.Variable((), 0)
        for name, labels in self.labels.items():
            if name in cube.dims:
                position = xr.Variable(name, block.positions(name))
            else:
                position = (block.read(cube[name]).fillna(0) * block.finished).astype(np.int64)
            group = group * len(labels) + position
        return group

    def _count(self, block: Block, group: xr.Variable, passing: xr.Variable) -> Ints:
        if SPECIES.name in passing.dims and SPECIES.name not in group.dims:
            passing = passing.any(SPECIES.name)
        dims = [str(dim) for dim in {*passing.dims, *group.dims}]
        dims.sort(key=[*self.selection.dims, *self._grouped_extra].index)
        groups = block.flat(group, dims)
        kinds = (passing, ~block.finished, block.finished & ~passing)
        return np.array([np.bincount(groups[block.flat(kind, dims)], minlength=self.size) for kind in kinds])

    def frame(self, columns: Mapping[str, Any], remarks: Sequence[str] = ()) -> pd.DataFrame:
        """One row a group, indexed by its number: its labels, the columns, and the first pass's counts."""
        assert self._counts is not None, "finish a pass over `values` first"
        shape = [len(labels) for labels in self.labels.values()]
        positions = np.unravel_index(np.arange(self.size), shape) if shape else ()
        # A user's axis may be called `r` or `n`, as a result is.
        names = [f"by_{name}" if name in (*columns, *COUNTS) else name for name in self.labels]
        labels = {
            name: every[at] for name, every, at in zip(names, self.labels.values(), positions, strict=True)
        }
        frame = pd.DataFrame({**labels, **columns, **dict(zip(COUNTS, self._counts, strict=True))})
        if any(name not in self.selection.cube.dims for name in self.labels):
            frame = frame[self._counts.any(axis=0)]
        frame.attrs = {"by": names, "remarks": list(dict.fromkeys(remarks))}
        return frame


PATH = "path"  # the axis of several empirical webs
_SIZE = {"richness", "connectance"}
# Continuous results, in which any difference between two communities shows.
_WITNESSES = ("leading_real", "total_biomass")

# From some values' groups and columns: which of them to use, and what to sum of those for each unit.
Terms = Callable[[Ints, list[Floats]], tuple[Bools, Sequence[Floats]]]


@dataclasses.dataclass(frozen=True)
class Errors:
    """For each group: the standard error, its degrees of freedom, and the units that it rests on."""

    error: Floats
    freedom: Ints
    webs: Ints
    # As many units of equal size would carry the same weight (Kish's effective number).
    even_webs: Floats


class Units:
    """The independent units within the groups of a query about `arrays`."""

    def __init__(self, groups: Groups, arrays: Sequence[xr.DataArray]) -> None:
        self._groups, self._arrays = groups, arrays
        selection = groups.selection
        pooled = [
            dim
            for dim in (*selection.dims, *selection.extra_dims(arrays))
            if dim not in groups.labels and selection.size(dim) > 1
        ]
        given = _given_sources(selection)
        if PATH in pooled and given and all(given):
            self.shared = [dim for dim in pooled if dim != PATH]
        else:
            self.shared = [dim for dim in pooled if dim != REPLICATE and not _has_own_streams(selection, dim)]
        self._alike = np.zeros(groups.size, bool)
        if given and all(given) and REPLICATE in pooled and not {PATH, "web"} & {*pooled}:
            self._alike = self._groups_without_chance()

    @property
    def are_single_values(self) -> bool:
        """Whether every value is a unit of its own, so that the textbook formulas hold."""
        return not self.shared and not self._alike.any()

    def remarks(self) -> list[str]:
        """What a reader of the errors must know."""
        remarks = []
        if self.shared:
            remarks.append(
                f"Values along {' and '.join(self.shared)} are not independent, so errors, intervals and "
                "tests take the web as their unit."
            )
        if self._alike.any():
            remarks.append(
                "Where all replicates of an empirical web give the same result they count as one, which "
                "has no standard error or p-value."
            )
        return remarks

    def sums(self, terms: Terms) -> Iterator[tuple[Ints, Floats]]:
        """One pass: the groups of some whole units, and each term's sums over them, with axes (term, unit).

        Blocks that hold parts of the same units are read one after the other, so that only the units of
        one block are ever in memory.
        """
        groups, selection = self._groups, self._groups.selection
        apart = [dim for dim in selection.dims if dim not in self.shared]
        corner, keys, sums = None, np.empty(0, np.int64), np.empty(0)
        for block in groups.blocks(innermost=self.shared):
            if corner != (corner := [block.spans[dim] for dim in apart]) and len(keys):
                yield keys % groups.size, sums
                keys = keys[:0]
            group, (unit, *columns) = groups.read(block, _unit_numbers(block, apart), *self._arrays)
            keep, added = terms(group, columns)
            unit = np.where(self._alike[group], 0, unit.astype(np.int64))
            if len(keys):
                added = [np.concatenate(parts) for parts in zip(sums, added, strict=True)]
            places, keys = pd.factorize(np.concatenate([keys, (unit * groups.size + group)[keep]]))
            sums = np.array([np.bincount(places, column, len(keys)) for column in added])
        if len(keys):
            yield keys % groups.size, sums

    def errors_of_means(self, means: Floats, n: Ints, values: Callable[[list[Floats]], Floats]) -> Errors:
        """The jackknife's errors of `means`, each of `n` finite `values`, leaving out one unit at a time.

        With units of equal size this is the standard error of the units' own means.
        """

        def terms(group: Ints, columns: list[Floats]) -> tuple[Bools, list[Floats]]:
            deviations = values(columns) - means[group]
            keep = np.isfinite(deviations)
            return keep, [deviations[keep], np.ones(np.count_nonzero(keep))]

        return self.jackknife(terms, lambda group, sums: ratio(sums[:-1], n[group] - sums[-1]), 1)[0]

    def jackknife(self, terms: Terms, shifts: Callable[[Ints, Floats], Floats], count: int) -> list[Errors]:
        """The errors of `count` estimates. `shifts` gives how far each moves if a unit is left out.

        The last of the terms must be 1 for every value.
        """
        size = self._groups.size
        webs, (values, squared_sizes) = np.zeros(size, np.int64), np.zeros((2, size))
        squares = np.zeros((count, size))
        for group, sums in self.sums(terms):
            webs += np.bincount(group, minlength=size)
            values += np.bincount(group, sums[-1], size)
            squared_sizes += np.bincount(group, sums[-1] ** 2, size)
            squares += [np.bincount(group, shift**2, size) for shift in shifts(group, sums)]
        webs = np.where(self._alike, np.minimum(webs, 1), webs)
        even = np.where(webs > 1, ratio(values**2, squared_sizes), webs)
        errors = np.where(webs > 1, np.sqrt(squares * ratio(webs - 1, webs)), np.nan)
        return [Errors(error, webs - 1, webs, even) for error in errors]

    def _groups_without_chance(self) -> Bools:
        """The groups whose replicates only repeat each other, as under a model that draws nothing.

        The values decide, since the class that could tell may be a user's, which a query never imports.
        """
        groups, cube = self._groups, self._groups.selection.cube
        prefix = ORIGINAL if all(str(array.name).startswith(ORIGINAL) for array in self._arrays) else ""
        probes = [*self._arrays, *(cube[prefix + name] for name in _WITNESSES if prefix + name in cube)]
        starts_at_random = record(cube, "config", {}).get("model", {}).get("start", "random") == "random"
        seen, varies = np.zeros((2, groups.size), bool)
        for block in groups.blocks():
            ran = block.finished & (block.outcome != Outcome.FAILED)
            differs = (ran & (block.outcome != Outcome.STATIC) & starts_at_random).any(REPLICATE)
            for probe in probes:
                values = block.read(probe).where(ran)
                others = [dim for dim in values.dims if dim not in groups.selection.dims]
                spread = values.fillna(-np.inf).max(REPLICATE) > values.fillna(np.inf).min(REPLICATE)
                differs = differs | spread.any(others)
            group, (differing, *_) = groups.read(block, differs, *self._arrays)
            seen[group], varies[group[differing > 0]] = True, True
        return seen & ~varies


def _unit_numbers(block: Block, apart: Sequence[str]) -> xr.Variable:
    """A number for each unit within a block."""
    number = xr.Variable((), 0)
    for dim in apart:
        length = len(block.positions(dim))
        number = number * length + xr.Variable(dim, np.arange(length))
    return number


def _members(selection: Selection, place: str) -> list[str]:
    """The names of the selected web sources, models or the like. A user's own class may have none."""
    cube = selection.cube
    if place in cube.coords:
        return [
            str(name) for name in (selection.labels(place) if place in cube.dims else [cube[place].item()])
        ]
    return [record(cube, "config", {}).get(place, {}).get("name", "default")]


def _given_sources(selection: Selection) -> list[bool]:
    """For each selected source of webs, whether it reads empirical ones. Empty if the sweep has none."""
    if not record(selection.cube, "webs", []):
        return []
    return [name == "file" or name not in catalog.names("web") for name in _members(selection, "web")]


def _has_own_streams(selection: Selection, dim: str) -> bool:
    """Whether the random streams differ between all the values of an axis."""
    config = record(selection.cube, "config", {})
    if dim not in axes_of(selection.cube):
        return dim != SPECIES.name
    if "grid" not in config:  # not made by a sweep
        return True
    places = ["web"] if config.get("paired", True) else ["web", "model", "null_model", "solver"]
    if dim in places:
        return True
    if any(_given_sources(selection)):
        places.remove("web")  # however it is read or altered, it is the same web
    elif dim in _SIZE:
        return True
    return any(
        all(
            member in catalog.names(place)
            and "_target_" in catalog.entry(place, member)
            and dim.removeprefix(f"{place}.") in parameters_of(catalog.component_class(place, member))
            for member in _members(selection, place)
        )
        for place in places
    )
