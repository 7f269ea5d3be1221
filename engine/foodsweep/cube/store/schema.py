"""The shape of a cube, and where each replicate and each variable lies in it."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from foodsweep.core.variables import SPECIES, Dimension, Variable

if TYPE_CHECKING:
    from foodsweep.numerics.arrays import Floats, Ints

REPLICATE = "replicate"

# Few, large chunks spare a cluster's inodes; small ones are cheap to rewrite while they fill.
_FEWEST_ROWS, _MOST_ROWS, _MOST_BLOCK_BYTES = 2**14, 2**16, 2**25


@dataclasses.dataclass(frozen=True)
class Axis:
    """One dimension of the grid."""

    name: str
    labels: tuple[Any, ...]
    description: str = ""
    units: str = "1"


@dataclasses.dataclass(frozen=True)
class Schema:
    """Replicates are numbered in C order over the axes, and each is one row of float64 columns.

    A block is the set of replicates that share a chunk of every variable. Chunks are cut so that a block
    is a run of consecutive numbers. `variables[0]` is the outcome.
    """

    axes: tuple[Axis, ...]
    replicates: int
    variables: tuple[Variable, ...]
    chunks: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if not self.chunks:
            object.__setattr__(self, "chunks", self._choose_chunks())

    def _choose_chunks(self) -> tuple[int, ...]:
        rows = min(max(self.total // 1024, _FEWEST_ROWS), _MOST_ROWS, _MOST_BLOCK_BYTES // (8 * self.width))
        chunks: list[int] = []
        for length in reversed(self.shape):
            pieces = math.ceil(length / max(rows, 1))
            chunks.insert(0, math.ceil(length / pieces))
            rows = rows // length
        return tuple(chunks)

    @cached_property
    def dims(self) -> tuple[str, ...]:
        return (*(axis.name for axis in self.axes), REPLICATE)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (*(len(axis.labels) for axis in self.axes), self.replicates)

    @cached_property
    def total(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def extra_dimensions(self) -> dict[str, Dimension]:
        return {dim.name: dim for variable in self.variables for dim in variable.dims}

    @cached_property
    def columns(self) -> dict[str, slice]:
        widths = [math.prod(extra_shape(variable)) for variable in self.variables]
        ends = itertools.accumulate(widths)
        return {v.name: slice(end - w, end) for v, w, end in zip(self.variables, widths, ends, strict=True)}

    @cached_property
    def width(self) -> int:
        return self.columns[self.variables[-1].name].stop

    @cached_property
    def blank_row(self) -> Floats:
        """A replicate that is pending: flags are 0 and all else is NaN."""
        import numpy as np

        row = np.full(self.width, np.nan)
        for variable in self.variables:
            if variable.flags:
                row[self.columns[variable.name]] = 0.0
        return row

    @cached_property
    def whole_columns(self) -> tuple[Ints, Floats, Floats, Floats]:
        """The columns of counts and flags; and, each in a row, their least, greatest and missing values."""
        import numpy as np

        table = [
            (column, 0, len(v.flags) - 1, 0) if v.flags else (column, 1 - 2**31, 2**31 - 1, np.nan)
            for v in self.variables
            if v.flags or v.dtype == "int32"
            for column in range(self.width)[self.columns[v.name]]
        ]
        columns, least, most, missing = np.array(table, np.float64).reshape(-1, 4).T
        return columns.astype(np.int64), least[:, None], most[:, None], missing[:, None]

    @cached_property
    def block_grid(self) -> tuple[int, ...]:
        return tuple(math.ceil(length / chunk) for length, chunk in zip(self.shape, self.chunks, strict=True))

    @cached_property
    def block_count(self) -> int:
        return math.prod(self.block_grid)

    @cached_property
    def block_rows(self) -> int:
        return math.prod(self.chunks)

    def block_position(self, block: int) -> tuple[int, ...]:
        return _position_of(block, self.block_grid)

    def block_range(self, block: int) -> range:
        first = [index * chunk for index, chunk in zip(self.block_position(block), self.chunks, strict=True)]
        spans = zip(first, self.chunks, self.shape, strict=True)
        start = number_at(first, self.shape)
        return range(start, start + math.prod(min(chunk, length - at) for at, chunk, length in spans))

    def blocks_of(self, numbers: Ints) -> Ints:
        import numpy as np

        positions = np.unravel_index(numbers, self.shape)
        in_grid = tuple(position // chunk for position, chunk in zip(positions, self.chunks, strict=True))
        return np.asarray(np.ravel_multi_index(in_grid, self.block_grid))

    def describe(self, number: int) -> dict[str, Any]:
        """The labels of one replicate, by dimension."""
        *cell, replicate = _position_of(number, self.shape)
        labels = {axis.name: axis.labels[index] for axis, index in zip(self.axes, cell, strict=True)}
        return {**labels, REPLICATE: replicate}

    def place_of(self, number: int) -> str:
        """The same as text, in the form that `foodsweep replay` takes."""
        return " ".join(f"{name}={label}" for name, label in self.describe(number).items())

    @cached_property
    def digest(self) -> bytes:
        """Equal for two schemas whose chunks hold the same replicates and variables."""
        axes = [(a.name, [x if isinstance(x, str) else float(x) for x in a.labels]) for a in self.axes]
        cells = [axes, self.replicates]
        return hashlib.sha256(json.dumps([cells, self.chunks, list(self.columns)]).encode()).digest()

    def same_grid(self, other: Schema) -> bool:
        mine, theirs = ([(axis.name, axis.labels) for axis in schema.axes] for schema in (self, other))
        return mine == theirs and self.replicates == other.replicates

    def same_cells(self, other: Schema) -> bool:
        """Whether chunks written for one hold the right values for the other, given equal chunking."""

        def essence(schema: Schema) -> object:
            return [(v.name, v.dtype, bool(v.flags), extra_shape(v)) for v in schema.variables]

        return self.same_grid(other) and essence(self) == essence(other)

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Schema:
        def variable(fields: Mapping[str, Any]) -> Variable:
            dims = tuple(Dimension(**{**dim, "labels": tuple(dim["labels"])}) for dim in fields["dims"])
            return Variable(**{**fields, "dims": dims, "flags": tuple(fields["flags"])})

        return cls(
            axes=tuple(Axis(**{**axis, "labels": tuple(axis["labels"])}) for axis in stored["axes"]),
            replicates=stored["replicates"],
            variables=tuple(map(variable, stored["variables"])),
            chunks=tuple(stored["chunks"]),
        )


def number_at(position: Sequence[int], shape: Sequence[int]) -> int:
    """Counted in C order. Raises ValueError for a position that the shape does not have."""
    number = 0
    for index, length in zip(position, shape, strict=True):
        number = number * length + range(length).index(index)
    return number


def _position_of(number: int, shape: Sequence[int]) -> tuple[int, ...]:
    position, rest = [0] * len(shape), int(number)
    for axis in reversed(range(len(shape))):
        rest, position[axis] = divmod(rest, shape[axis])
    if rest:
        raise ValueError(f"{number} is beyond the shape {shape}")
    return tuple(position)


def extra_shape(variable: Variable) -> tuple[int, ...]:
    return tuple(len(dim.labels) for dim in variable.dims)


def with_species(variable: Variable, richness: int) -> Variable:
    """The variable with its `species` dimension, if it has one, as long as the sweep's largest web."""
    species = dataclasses.replace(SPECIES, labels=tuple(range(richness))) if variable.dims else SPECIES
    dims = tuple(species if dim.name == SPECIES.name else dim for dim in variable.dims)
    return dataclasses.replace(variable, dims=dims)
