"""Neutral modes: the eigenvalues that are exactly 0, told from those that are merely slow.

Size cannot tell them apart, since a large predator's true rate may lie below the rounding error of a zero.
Rank can: it is the same in any units of biomass and time, even if each species has its own.
"""

import math
from typing import NamedTuple

import numpy as np

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.eigenvalues import MARGINAL, STABLE, UNDEFINED, UNSTABLE, Eigen, spectra_of
from foodsweep.numerics.rank import deflate, is_regular, scratch_for
from foodsweep.numerics.records import pointer
from foodsweep.numerics.squares import aligned, square_at
from foodsweep.numerics.stacks import Stack, stack_of_one
from foodsweep.numerics.vectors import shifted

_PATTERNLESS = np.sin(np.arange(1, 10_001) ** 2)  # the probes of `is_regular`


class Modes(NamedTuple):
    """How many eigenvalues are 0, the largest real part among the others, and the verdict on all."""

    neutral: float
    leading_real_nonneutral: float
    verdict: int


def split_modes(matrix: Floats, whole: Eigen, precision: float = 0.0) -> Modes:
    """Set the zeros among a matrix's eigenvalues aside. A defective zero counts as often as it repeats.

    `precision` is the relative error of the entries, where that is more than their rounding. A zero may
    then have moved far enough to decide `whole.verdict`, so the verdict is taken anew.
    """
    if whole.verdict == STABLE and not precision:
        return Modes(0, whole.leading_real, STABLE)
    spectra = np.array(whole.eigenvalues, complex), np.array([whole.leading_real]), np.array([whole.verdict])
    neutral, leading, verdicts = split_each(stack_of_one(matrix), *spectra, np.array([precision], float))
    return Modes(neutral.item(), leading.item(), verdicts.item())


def split_each(
    stack: Stack, values: np.ndarray, leading: Floats, verdicts: Ints, precisions: Floats
) -> tuple[np.ndarray, Floats, Ints]:
    """The fields of `split_modes` for each matrix of a stack, from those of `spectra_of`.

    The counts are integers, unless one is missing.
    """
    neutral, leading, verdicts = np.zeros(len(leading)), leading.astype(float), verdicts.astype(np.int64)
    others = Stack(np.empty_like(stack.entries), stack.starts, np.zeros(len(leading), np.int64))
    scratch = scratch_for(max(stack.sizes[(verdicts != STABLE) | (precisions > 0)].tolist(), default=0))
    given = *stack, values, precisions, _PATTERNLESS
    if _deflate_each(*given, neutral, leading, verdicts, others.entries, others.sizes, *scratch):
        _, other_leading, other_verdicts = spectra_of(others)
        np.fmin(leading, other_leading, out=leading)
        np.maximum(verdicts, other_verdicts, out=verdicts, where=precisions > 0)
    return neutral if math.isnan(neutral.sum()) else neutral.astype(np.int64), leading, verdicts


@kernel(_nrt=False)
def _deflate_each(
    entries: Floats,
    starts: Ints,
    sizes: Ints,
    values: np.ndarray,
    precisions: Floats,
    probes: Floats,
    neutral: Floats,
    leading: Floats,
    verdicts: Ints,
    others: Floats,
    other_sizes: Ints,
    memory: Floats,
    indices: Ints,
) -> bool:
    """Count the zeros, and write a matrix without them if its spectrum is needed. Returns whether any is."""
    room, first, needs_others = aligned(memory), 0, False
    for index in range(len(sizes)):
        size, verdict, precision = sizes[index], verdicts[index], precisions[index]
        matrix = square_at(shifted(pointer(entries), starts[index]), size)
        own, first = shifted(pointer(values), first), first + size
        if verdict == UNDEFINED:
            neutral[index] = leading[index] = math.nan
            continue
        is_decided = not precision and verdict != MARGINAL
        if is_decided and (verdict == STABLE or is_regular(matrix, size, probes, room)):
            continue
        left = deflate(matrix, size, precision, shifted(pointer(others), starts[index]), room, indices)
        neutral[index] = zeros = size - left
        if not left:
            leading[index] = math.nan
        elif not zeros or (verdict == UNSTABLE and _leads_clearly(own, size, leading[index], zeros)):
            continue
        other_sizes[index], verdicts[index] = left, MARGINAL if precision else verdict
        needs_others = True
    return needs_others


@kernel(_nrt=False)
def _leads_clearly(values: np.ndarray, size: int, leading: float, zeros: int) -> bool:
    """Whether the leading eigenvalue lies well outside the ring over which rounding scatters the zeros."""
    for index in range(size):
        real, imag = values[index].real / leading, values[index].imag / leading
        square = real * real + imag * imag
        if not square < 1e8:  # it is slow beside this one
            return False
        zeros -= square < 0.25
    return leading > 0.0 and zeros <= 0
