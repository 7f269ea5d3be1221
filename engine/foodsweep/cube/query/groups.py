"""Dividing the selected replicates into groups, and counting what each group rests on."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from foodsweep.core.variables import SPECIES
from foodsweep.cube.query.filters import Where
from foodsweep.cube.query.selection import Block, Selection
from foodsweep.cube.query.terms import Names, flags_of, listed
from foodsweep.errors import InputError, unknown
from foodsweep.numerics.arrays import Floats, Ints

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
