"""What the numbers about a variable leave out or mix in, in words."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import xarray as xr

from foodsweep.core.variables import ORIGINAL, OUTCOME, OUTCOME_NAMES
from foodsweep.cube.query.selection import Selection
from foodsweep.cube.query.terms import dims_of, flags_of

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
        if self.marginal:
            other = self.name.replace("leading_real", NONNEUTRAL)
            sentences.append(
                f"{self.name} includes {self.marginal:,} marginal replicate{'s' * (self.marginal > 1)}, in "
                f"which it is 0 within rounding error. {other} leaves out the zeros that lines of equilibria "
                f"cause{'' if self.has_nonneutral else ' (this cube lacks it; a new run stores it)'}."
            )
        return sentences


def omissions(selection: Selection, array: xr.DataArray) -> Omissions:
    """One pass over a variable."""
    name, cube = str(array.name), selection.cube
    prefix = name.removesuffix("leading_real")
    verdict = cube.get(f"{prefix}verdict") if prefix in ("", ORIGINAL) else None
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
        if any_missing or str(array.name).endswith("leading_real")
        for sentence in omissions(selection, array).sentences()
    ]
