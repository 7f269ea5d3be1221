"""The selected replicates as a tidy table, one block at a time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from foodsweep.core.variables import ORIGINAL, OUTCOME, SPECIES, Outcome
from foodsweep.cube.query.filters import Where
from foodsweep.cube.query.selection import Block, Selection
from foodsweep.cube.query.species import RANKED, species_names
from foodsweep.cube.query.terms import Names, dims_of, flags_of, listed, term
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Bools

SPECIES_INDEX = "species_index"


class Rows:
    """One row for each finished replicate that passes, and each label of the variables' extra dimensions.

    With no variables named, it holds all those that have one value a replicate. Along `species` a replicate
    has a row for each species of its own web, under its name if it has one.
    """

    def __init__(self, cube: xr.Dataset, variables: Names = None, where: Where = None) -> None:
        self.selection = selection = Selection(cube, where)
        plain = [
            str(name) for name, array in cube.data_vars.items() if set(array.dims) <= set(selection.dims)
        ]
        names = dict.fromkeys([OUTCOME.name, *(listed(variables) or plain)])
        self.arrays = [term(cube, name) for name in names if name not in cube.dims]
        extra = selection.extra_dims(self.arrays)
        _check_nested(self.arrays, [dim for dim in extra if selection.size(dim) > 1])
        self.dims = [*selection.dims, *extra]
        self.pending = self.without_species = 0
        by_species = [str(array.name) for array in self.arrays if SPECIES.name in array.dims]
        self._is_ranked = bool(by_species) and all(
            name.removeprefix(ORIGINAL) in RANKED for name in by_species
        )
        self._names = species_names(cube) if SPECIES.name in extra and not self._is_ranked else None
        self.left_out = (
            [] if listed(variables) else [str(name) for name in cube.data_vars if name not in plain]
        )
        self._width = math.prod(map(selection.size, extra)) * max(1, len(self.arrays) // 4)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        """Frames with the same columns and types; at least one, even if it is empty."""
        self.pending, self.without_species, started = 0, 0, False
        for block in self.selection.blocks(self._width):
            self.pending += int((~block.finished).sum())
            passing = block.passing()
            present = block.without_padding(passing, self.dims)
            if SPECIES.name in present.dims:
                extra = self.dims[len(self.selection.dims) :]
                is_lost = (passing & ~present.any(SPECIES.name)) & (
                    (block.outcome == Outcome.NO_WEB) | (block.outcome == Outcome.FAILED)
                )
                self.without_species += int(is_lost.any([dim for dim in extra if dim in is_lost.dims]).sum())
            keep = block.flat(present, self.dims)
            if keep.any() or not started:
                started = True
                yield self._frame(block, keep)

    def _frame(self, block: Block, keep: Bools) -> pd.DataFrame:
        columns = {}
        for dim in self.dims:
            labels = self.selection.labels(dim, block.positions(dim))
            at = block.flat(xr.Variable(dim, np.arange(len(labels))), self.dims)[keep]
            columns[dim] = pd.Series(labels.tolist()).array.take(at)
        if self._names is not None:
            names, numbers = block.flat(block.read(self._names), self.dims)[keep], columns[SPECIES.name]
            columns[SPECIES.name] = pd.array(np.where(names == "", numbers.astype(str), names), "string")
            columns[SPECIES_INDEX] = numbers
        for array in self.arrays:
            values = block.flat(block.read(array), self.dims)[keep]
            if flags := flags_of(array):
                values = pd.Categorical.from_codes(np.nan_to_num(values).astype(np.int64), flags)
            columns[str(array.name)] = values
        return pd.DataFrame(columns)


def _check_nested(arrays: Sequence[xr.DataArray], extra: list[str]) -> None:
    if len(extra) > 1 and not any(set(extra) <= set(dims_of(array)) for array in arrays):
        raise InputError(
            f"These variables have different extra dimensions ({', '.join(extra)}), so they do not make "
            "one tidy table. Take them separately, or export to netCDF."
        )
