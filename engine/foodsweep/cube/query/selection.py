"""The part of a cube that passes the filters, read one block at a time, and what a variable lacks there."""

import dataclasses
import itertools
import math
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from foodsweep.core.variables import ORIGINAL, OUTCOME, OUTCOME_NAMES, SPECIES, Outcome
from foodsweep.cube.query.terms import (
    CONTROL_AXES,
    SPECIES_NAME,
    Filter,
    Where,
    computed,
    dims_of,
    flags_of,
    label_text,
    parse_filters,
    replicate_dims,
    row_size,
)
from foodsweep.cube.store.schema import REPLICATE
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Bools, Ints

# Values of one variable in memory at once. This, not the cube's size, sets a query's memory.
BLOCK_VALUES = 2**19
SPECIES_COUNT = "species_count"


@dataclasses.dataclass
class Block:
    """Some of the selected replicates."""

    selection: "Selection"
    spans: dict[str, slice]  # of the selected labels, for each dimension that blocks divide
    outcome: xr.Variable

    @property
    def finished(self) -> xr.Variable:
        return ~self.pending & ~self.skipped

    @property
    def pending(self) -> xr.Variable:
        return self.outcome == Outcome.PENDING

    @property
    def skipped(self) -> xr.Variable:
        """Not needed for the precision asked. These have no values, and count in no denominator."""
        return self.outcome == Outcome.SKIPPED

    def positions(self, dim: str) -> Ints:
        """Where the block's labels stand among the selected ones."""
        span = self.spans.get(dim, slice(0, self.selection.size(dim)))
        return np.arange(span.start, span.stop)

    def read(self, array: xr.DataArray) -> xr.Variable:
        return self.outcome if array.name == OUTCOME.name else self.selection.read(array, self.spans)

    def passing(self) -> xr.Variable:
        """True for what is finished and passes the filters on variables."""
        keep = self.finished
        for condition in self.selection.conditions:
            values = self.read(condition.array)
            keep = keep & xr.Variable(values.dims, condition.on_values(values.values))
        return keep

    def without_padding(self, keep: xr.Variable, dims: Sequence[str]) -> xr.Variable:
        """`keep`, less the places along `species` that lie beyond a replicate's own web."""
        cube = self.selection.cube
        if SPECIES.name not in dims or SPECIES_COUNT not in cube:
            return keep
        species = xr.Variable(SPECIES.name, self.selection.labels(SPECIES.name))
        return keep & (species < self.read(cube[SPECIES_COUNT]))

    def flat(self, variable: xr.Variable, dims: Sequence[str]) -> np.ndarray:
        """One entry for each combination of the block's labels along `dims`."""
        return variable.set_dims({dim: len(self.positions(dim)) for dim in dims}).values.ravel()


class Selection:
    """Filters on axes narrow what is read; those on variables are applied to each block.

    What was pending at the first pass stays pending in later ones, so that all the numbers of one answer
    rest on the same replicates while a sweep is still writing.
    """

    def __init__(self, cube: xr.Dataset, where: Where = None) -> None:
        self.cube = cube
        self.dims = replicate_dims(cube)
        self.conditions: list[Filter] = []
        self._chosen: dict[str, Ints] = {}
        self._outcomes: dict[tuple[int, ...], bytes] = {}
        self._shape: Mapping[str, int] | None = None
        for item in parse_filters(cube, where):
            if item.array.dims == (item.array.name,):
                self._narrow(str(item.array.name), item.on_labels())
            elif item.array.name == SPECIES_NAME:
                passes = item.array.copy(data=item.on_values(item.array.values.astype(float)))
                self._narrow(SPECIES.name, passes.any(set(passes.dims) - {SPECIES.name}).values)
                self.conditions += [item] if item.array.ndim > 1 else []
            else:
                self.conditions.append(item)

    def _narrow(self, dim: str, passes: Bools) -> None:
        chosen = np.flatnonzero(passes)
        self._chosen[dim] = np.intersect1d(self._chosen.get(dim, chosen), chosen)
        if not self._chosen[dim].size:
            labels = self.cube[dim].values
            shown = ", ".join(map(label_text, labels[:100])) + (", …" if len(labels) > 100 else "")
            raise InputError(f"No value of {dim} passes the filters. Available: {shown}.")

    def is_narrowed(self, dim: str) -> bool:
        return dim in self._chosen

    def species_names(self) -> xr.Variable | None:
        """The selected species' names, along `species` and any axes whose selected webs differ in them."""
        if SPECIES_NAME not in self.cube.coords or SPECIES.name not in self.cube.dims:
            return None
        names = self.read(self.cube[SPECIES_NAME], {})
        axes = [dim for dim in names.dims if dim != SPECIES.name]
        names = names.isel({dim: 0 for dim in axes if (names == names.isel({dim: 0})).all()})
        return names if (names != "").any() else None

    def size(self, dim: str) -> int:
        return len(self._chosen[dim]) if dim in self._chosen else self.cube.sizes[dim]

    def labels(self, dim: str, positions: Ints | None = None) -> np.ndarray:
        """The selected labels of a dimension, or those at some positions among them."""
        positions = np.arange(self.size(dim)) if positions is None else positions
        indices = self._chosen[dim][positions] if dim in self._chosen else positions
        return self.cube[dim].values[indices] if dim in self.cube.coords else indices

    def extra_dims(self, arrays: Sequence[xr.DataArray]) -> list[str]:
        """The dimensions after `replicate` of these arrays and of the filtered variables."""
        every = [*arrays, *(condition.array for condition in self.conditions)]
        return list(dict.fromkeys(dim for array in every for dim in dims_of(array) if dim not in self.dims))

    def width(self, arrays: Sequence[xr.DataArray]) -> int:
        """The values that one replicate has along those dimensions."""
        return math.prod(map(self.size, self.extra_dims(arrays)))

    def read(self, array: xr.DataArray, spans: Mapping[str, slice]) -> xr.Variable:
        """Load the selected values within `spans`."""
        window, picks = {}, {}
        for dim in dims_of(array):
            window[dim] = spans.get(dim, slice(None))
            if dim in self._chosen:
                indices = self._chosen[dim][window[dim]]
                window[dim] = slice(indices[0], indices[-1] + 1)
                picks[dim] = indices - indices[0]
        lazy = array.variable.isel(window).to_base_variable()
        try:
            return computed(lazy).isel(picks)
        except (ValueError, RuntimeError, OSError) as error:
            raise InputError(
                f"Cannot read {array.name}: {error} If the store is damaged, 'foodsweep status --verify' "
                "shows where, and 'foodsweep resume' computes those replicates again."
            ) from error

    def blocks(self, width: int = 1, innermost: Sequence[str] = ()) -> Iterator[Block]:
        """All selected replicates, `width` values of each. Later passes keep the blocks of the first.

        Blocks that differ only along the dimensions `innermost` follow each other.
        """
        self._shape = self._shape or self._block_shape(max(1, BLOCK_VALUES // width))
        order = sorted(self.dims, key=lambda dim: dim in innermost)
        for spans in itertools.product(*(self._spans(dim, self._shape[dim]) for dim in order)):
            named = {dim: spans[order.index(dim)] for dim in self.dims}
            yield Block(self, named, self._outcome(named))

    def _outcome(self, spans: Mapping[str, slice]) -> xr.Variable:
        """Read once, and before any value: a sweep writes a replicate's outcome after its values."""
        corner = tuple(span.start for span in spans.values())
        if corner not in self._outcomes:
            codes = self.read(self.cube[OUTCOME.name], spans).values
            self._outcomes[corner] = zlib.compress(np.nan_to_num(codes).astype(np.int8).tobytes(), level=1)
        codes = np.frombuffer(zlib.decompress(self._outcomes[corner]), np.int8)
        return xr.Variable(self.dims, codes.reshape([span.stop - span.start for span in spans.values()]))

    def _block_shape(self, room: int) -> dict[str, int]:
        """Whole chunks where they fit, so that each is decoded once."""
        chunks = self.cube[OUTCOME.name].variable.chunksizes
        shape = {dim: max(chunks[dim]) if dim in chunks else 1 for dim in self.dims}
        for dim in self.dims:
            shape[dim] = max(1, min(shape[dim], room * shape[dim] // max(1, math.prod(shape.values()))))
        for dim in reversed(self.dims):
            grown = shape[dim] * max(1, room // math.prod(shape.values()))
            shape[dim] = max(1, min(grown, self.cube.sizes[dim]))
        if REPLICATE in shape:  # the replicates of one row of a design stay together
            shape[REPLICATE] += -shape[REPLICATE] % row_size(self.cube)
        return shape

    def _spans(self, dim: str, step: int) -> list[slice]:
        edges = np.append(np.arange(0, self.cube.sizes[dim], step), self.cube.sizes[dim])
        if dim in self._chosen:
            edges = np.unique(np.searchsorted(self._chosen[dim], edges))
        return [slice(start, stop) for start, stop in itertools.pairwise(edges.tolist())]


NONNEUTRAL = "leading_real_nonneutral"


@dataclasses.dataclass(frozen=True)
class Omissions:
    """Of the `finished` replicates that pass the filters, those without any value of a variable."""

    name: str
    finished: int
    by_outcome: dict[str, int]
    marginal: int  # counted for `leading_real` alone
    has_nonneutral: bool

    @property
    def outcomes(self) -> str:
        return ", ".join(f"{count:,} {name}" for name, count in self.by_outcome.items())

    def sentences(self) -> list[str]:
        sentences = []
        if total := sum(self.by_outcome.values()):
            sentences.append(
                f"{total:,} of {self.finished:,} finished replicates have no {self.name}, and are left out "
                f"of its numbers: {self.outcomes}."
            )
        if self.by_outcome.get("unbounded"):
            sentences.append(
                f"The unbounded runs grow without limit, so the numbers of {self.name} describe only the "
                "others. Report their share too: it is one of those of outcome."
            )
        if self.marginal:
            name = self.name if self.name == f"{ORIGINAL}leading_real" else "leading_real"
            other = name.replace("leading_real", NONNEUTRAL)
            sentences.append(
                f"{name} includes {self.marginal:,} marginal replicate{'s' * (self.marginal > 1)}, in "
                "which it is 0: some small disturbances neither grow nor fade, as when one species can take "
                f"another's place. That pulls the mean toward 0. {other} is the rate of all other "
                f"disturbances{'' if self.has_nonneutral else ' (this cube lacks it; a new run stores it)'}."
            )
        return sentences


def _uses_leading_real(array: xr.DataArray) -> bool:
    """Whether a formula does. Its zeros, which are only rounding errors, would decide `1/leading_real`."""
    return re.search(r"\bleading_real\b", array.attrs.get("formula", "")) is not None


def omissions(selection: Selection, array: xr.DataArray) -> Omissions:
    """One pass over a variable."""
    name, cube = str(array.name), selection.cube
    prefix = "" if _uses_leading_real(array) else name.removesuffix("leading_real")
    verdict = (
        cube.get(f"{prefix}verdict")
        if prefix in ("", ORIGINAL) and not array.attrs.get(CONTROL_AXES)
        else None
    )
    finished, marginal, absent = 0, 0, np.zeros(len(OUTCOME_NAMES), np.int64)
    for block in selection.blocks(selection.width([array])):
        values, passing = block.read(array), block.passing()
        has_value = passing & (values > 0 if flags_of(array) else values.notnull())
        has_value, passing = (
            mask.any([dim for dim in mask.dims if dim not in selection.dims]) for mask in (has_value, passing)
        )
        finished += int(passing.sum())
        lacking = block.flat(passing & ~has_value, selection.dims)
        absent += np.bincount(block.outcome.values.ravel()[lacking], minlength=len(absent))
        if verdict is not None and "marginal" in flags_of(verdict):
            marginal += int((has_value & (block.read(verdict) == flags_of(verdict).index("marginal"))).sum())
    by_outcome = {OUTCOME_NAMES[code]: int(absent[code]) for code in np.argsort(-absent) if absent[code]}
    return Omissions(name, finished, by_outcome, marginal, prefix + NONNEUTRAL in cube)


def remarks_on(
    selection: Selection, arrays: Sequence[xr.DataArray], any_missing: bool | np.bool_ = True
) -> list[str]:
    """The sentences on each of some variables. Where nothing is missing, most need not be read again."""
    return [
        sentence
        for array in arrays
        if array.name != OUTCOME.name and set(selection.dims) <= set(dims_of(array))
        if any_missing or str(array.name).endswith("leading_real") or _uses_leading_real(array)
        for sentence in omissions(selection, array).sentences()
    ]
