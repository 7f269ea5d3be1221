"""Neutral modes: the eigenvalues that are exactly 0, told from those that are merely slow.

Size cannot tell them apart, since a large predator's true rate may lie below the rounding error of a zero.
Rank can: it is the same in any units of biomass and time, even if each species has its own.
"""

import math
from typing import NamedTuple

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.numerics.blocks import ENDS, TABLE_ROWS, load_balanced, strong_blocks
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.eigenvalues import (
    MARGINAL,
    STABLE,
    UNDEFINED,
    UNSTABLE,
    Eigen,
    spectrum_of,
)
from foodsweep.numerics.qr import EPSILON
from foodsweep.numerics.stacks import Stack, matrix_at

# Right-hand sides without a pattern, and the most that a regular matrix with entries up to 1 magnifies them.
_PROBES, _PATTERNLESS, _MOST_MAGNIFIED = 2, np.sin(np.arange(1, 10_001) ** 2), 1e7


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
    matrix = np.ascontiguousarray(matrix, np.float64)
    if not precision and (whole.verdict == STABLE or (whole.verdict == UNSTABLE and _is_regular(matrix))):
        return Modes(0, whole.leading_real, whole.verdict)
    others = np.zeros(matrix.shape)
    size = _deflate(matrix, precision, others)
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


def lack_neutral_modes(stack: Stack, verdicts: Ints) -> Bools:
    """For exact matrices: true where `split_modes` would find no zero without a search."""
    lacking = np.empty(len(verdicts), np.bool_)
    _mark_lacking(stack, verdicts, lacking)
    return lacking


@kernel()
def _mark_lacking(stack: Stack, verdicts: Ints, lacking: Bools) -> None:
    for index, verdict in enumerate(verdicts):
        lacking[index] = verdict == STABLE or (verdict == UNSTABLE and _is_regular(matrix_at(stack, index)))


@kernel()
def _is_regular(matrix: Floats) -> bool:
    """A quick test that spares most unstable matrices the search: a singular one magnifies any probe."""
    size, largest = len(matrix), 0.0
    rows = np.empty((size, size + _PROBES))
    for i in range(size):
        for j in range(size):
            rows[i, j], largest = matrix[i, j], max(largest, abs(matrix[i, j]))
        for probe in range(_PROBES):
            rows[i, size + probe] = _PATTERNLESS[(_PROBES * i + probe) % len(_PATTERNLESS)]
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            best = i if abs(rows[i, k]) > abs(rows[best, k]) else best
        for j in range(k, size + _PROBES):
            rows[k, j], rows[best, j] = rows[best, j], rows[k, j]
        for i in range(k + 1, size):
            if rows[i, k]:
                factor = rows[i, k] / rows[k, k]
                for j in range(k + 1, size + _PROBES):
                    rows[i, j] -= factor * rows[k, j]
    for probe in range(size, size + _PROBES):
        for i in range(size - 1, -1, -1):
            for j in range(i + 1, size):
                rows[i, probe] -= rows[i, j] * rows[j, probe]
            rows[i, probe] /= rows[i, i]
            if not abs(rows[i, probe]) * largest < _MOST_MAGNIFIED:
                return False
    return True


def _leads_clearly(whole: Eigen, neutral: int) -> bool:
    """Whether the leading eigenvalue lies well outside the ring over which rounding scatters the zeros."""
    sizes = sorted(np.abs(whole.eigenvalues).tolist())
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
