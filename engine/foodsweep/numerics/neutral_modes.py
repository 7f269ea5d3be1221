"""Neutral modes: the eigenvalues that are exactly 0, told from those that are merely slow.

Size cannot tell them apart, since a large predator's true rate may lie below the rounding error of a zero.
Rank can: it is the same in any units of biomass and time, even if each species has its own.
"""

import math
from typing import NamedTuple

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.blocks import ENDS, TABLE_ROWS, load_balanced, strong_blocks
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.eigenvalues import (
    MARGINAL,
    STABLE,
    UNDEFINED,
    UNSTABLE,
    Eigen,
    magnification,
    spectrum_of,
)
from foodsweep.numerics.qr import EPSILON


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
    if whole.verdict == UNDEFINED:
        return Modes(math.nan, math.nan, UNDEFINED)
    if not precision and (whole.verdict == STABLE or (whole.verdict == UNSTABLE and _is_regular(matrix))):
        return Modes(0, whole.leading_real, whole.verdict)
    others = np.zeros(matrix.shape)
    size = _deflate(np.ascontiguousarray(matrix, np.float64), precision, others)
    neutral = len(matrix) - size
    if not neutral:
        return Modes(0, whole.leading_real, whole.verdict)
    if not size:
        return Modes(neutral, math.nan, MARGINAL if precision else whole.verdict)
    if whole.verdict == UNSTABLE and _leads_clearly(whole, neutral):
        return Modes(neutral, whole.leading_real, UNSTABLE)
    rest = spectrum_of(others[:size, :size])
    verdict = max(rest.verdict, MARGINAL) if precision else whole.verdict
    return Modes(neutral, min(rest.leading_real, whole.leading_real), verdict)


def _is_regular(matrix: Floats) -> bool:
    """A quick test that spares most unstable matrices the search: a singular one magnifies any probe."""
    return magnification(matrix) * float(np.abs(matrix).max()) < 1e7


def _leads_clearly(whole: Eigen, neutral: int) -> bool:
    """Whether the leading eigenvalue lies well outside the ring over which rounding scatters the zeros."""
    sizes = np.sort(np.abs(whole.eigenvalues))
    return bool(whole.leading_real > max(2 * sizes[neutral - 1], 1e-4 * sizes[-1]))


@kernel()
def _deflate(matrix: Floats, precision: float, others: Floats) -> int:
    """Write each strongly connected block, less its zeros, along the diagonal. Returns the size used.

    A block of rank r is L U, where L has r columns, and U L has its other eigenvalues. A defective zero
    leaves a zero in U L, which goes in the next turn.
    """
    table = np.zeros((TABLE_ROWS, len(matrix)), np.int64)
    placed = 0
    for block in range(strong_blocks(matrix, table)):
        start = table[ENDS, block - 1] * (block > 0)
        size = table[ENDS, block] - start
        tolerance = max(precision, 32 * size * EPSILON)
        work, terms = np.zeros((size + 1, size)), np.empty((size, size))
        load_balanced(matrix, table, start, size, work)
        for i in range(size):
            for j in range(size):
                terms[i, j] = abs(work[i, j])
        while size:
            for i in range(size):
                for j in range(size):
                    others[placed + i, placed + j] = work[i, j]
            factors, rank = _factor(work, terms, size, tolerance)
            if rank == size:
                break
            for i in range(size):
                for j in range(size):
                    others[placed + i, placed + j] = 0.0
            _multiply_in_reverse(factors, rank, work, terms)
            size = rank
        placed += size
    return placed


@kernel()
def _factor(work: Floats, terms: Floats, size: int, tolerance: float) -> tuple[Floats, int]:
    """Gaussian elimination, until nothing but rounding is left. Returns the factors and the rank.

    `terms` follows the largest term that went into each entry, which is what its rounding error is a
    share of. The factors are L, its terms, U and its terms, with the species in the block's own order.
    """
    factors, rank = np.zeros((4, size, size)), 0
    for first in range(size):
        while True:
            row, column = _pivot(work, terms, size, tolerance, first)
            if row < 0:
                break
            pivot, doubt = work[row, column], terms[row, column] / abs(work[row, column])
            for j in range(size):
                is_real = abs(work[row, j]) > tolerance * terms[row, j]
                factors[2, rank, j], factors[3, rank, j] = work[row, j] * is_real, terms[row, j]
            upper, upper_terms = factors[2, rank], factors[3, rank]
            for i in range(size):
                if terms[i, column]:
                    is_real = abs(work[i, column]) > tolerance * terms[i, column]
                    share = work[i, column] * is_real / pivot
                    share_terms = max(terms[i, column] / abs(pivot), abs(share) * doubt)
                    factors[0, i, rank], factors[1, i, rank] = share, share_terms
                    for j in range(size):
                        work[i, j] -= share * upper[j]
                        added = max(abs(share) * upper_terms[j], share_terms * abs(upper[j]))
                        terms[i, j] = max(terms[i, j], added)
            for j in range(size):
                work[row, j] = terms[row, j] = work[j, column] = terms[j, column] = 0.0
            rank += 1
    return factors, rank


@kernel()
def _pivot(work: Floats, terms: Floats, size: int, tolerance: float, row: int) -> tuple[int, int]:
    """From a row, a rook's walk to an entry that is the largest of its row and column; −1 if it has none."""
    column, largest = -1, 0.0
    while True:
        before = largest
        for j in range(size):
            if abs(work[row, j]) > max(largest, tolerance * terms[row, j]):
                column, largest = j, abs(work[row, j])
        if column < 0:
            return -1, -1
        for i in range(size):
            if abs(work[i, column]) > max(largest, tolerance * terms[i, column]):
                row, largest = i, abs(work[i, column])
        if largest == before:
            return row, column


@kernel()
def _multiply_in_reverse(factors: Floats, rank: int, work: Floats, terms: Floats) -> None:
    """Write U L and its terms."""
    for i in range(rank):
        for j in range(rank):
            work[i, j] = terms[i, j] = 0.0
        for k in range(factors.shape[2]):
            upper, upper_terms = factors[2, i, k], factors[3, i, k]
            if upper_terms:
                for j in range(rank):
                    work[i, j] += upper * factors[0, k, j]
                    added = max(abs(upper) * factors[1, k, j], upper_terms * abs(factors[0, k, j]))
                    terms[i, j] = max(terms[i, j], added)
