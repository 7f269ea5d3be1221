"""Whole eigenvalue problems in compiled code, and what can be told of the eigenvalues' signs."""

import math

import numpy as np

from foodsweep.accelerate import also_in_kernels, kernel
from foodsweep.arrays import Floats
from foodsweep.metrics.iteration import EPSILON, francis, is_nearly_eigenvalue, largest_tridiagonal_eigenvalue
from foodsweep.metrics.lanes import padded_rows
from foodsweep.metrics.reduction import (
    ENDS,
    ORDER,
    TABLE_ROWS,
    hessenberg,
    load_balanced,
    load_symmetric_part,
    strong_blocks,
)

UNDEFINED, STABLE, MARGINAL, UNSTABLE = range(4)
# From this size on, LAPACK's blocked algorithms are the faster.
LAPACK_SIZE = 400
# For each of Python's own constants, numba would compile `hessenberg` anew.
_GENERAL, _SYMMETRIC = np.False_, np.True_


@kernel()
def solve_blocks(matrix: Floats, values: np.ndarray, most_sweeps: int) -> tuple[float, int, bool]:
    """Fill `values`. Returns their largest real part, the verdict, and whether that covers all blocks.

    A block that is too large, or on which the iteration stalls, is left out with NaN as its first value.
    """
    table = np.zeros((TABLE_ROWS, len(matrix)), np.int64)
    blocks = strong_blocks(matrix, table)
    if blocks == 0:
        for index in range(len(values)):
            values[index] = complex(math.nan, math.nan)
        return math.nan, UNDEFINED, True
    leading, verdict, is_whole = -math.inf, STABLE, True
    for block in range(blocks):
        start, end = table[ENDS, block - 1] * (block > 0), table[ENDS, block]
        size, real, judged = end - start, -math.inf, UNDEFINED
        if size == 1:
            values[start] = real = matrix[table[ORDER, start], table[ORDER, start]]
            judged = STABLE if real < 0 else UNSTABLE if real > 0 else MARGINAL
        elif size < LAPACK_SIZE:
            work, own = padded_rows(size + 2, size), values[start:end]
            unit = power_of_two_near(load_balanced(matrix, table, start, size, work))
            norm = hessenberg(work, size, 1 / unit, _GENERAL)
            reduced = work.copy()
            rightmost = francis(work, size, norm, unit, most_sweeps, own)
            if rightmost >= 0:
                real, judged = own[rightmost].real, judge_block(reduced, norm, unit, own, rightmost)
        if judged == UNDEFINED:
            values[start], is_whole = math.nan, False
        leading, verdict = real if real > leading else leading, judged if judged > verdict else verdict
    return leading, verdict, is_whole


@kernel()
def judge_block(reduced: Floats, norm: float, unit: float, values: np.ndarray, rightmost: int) -> int:
    """The verdict on the eigenvalues of unit × a Hessenberg matrix.

    A sign is certain if some point on the way from the eigenvalue to the imaginary axis is out of the
    rounding error's reach. For a simple eigenvalue this compares its real part with error × condition
    number. Unlike that product, it stays finite for a defective one.
    """
    size = len(values)
    # The computed eigenvalues are exact for a matrix that differs from the block by at most this much.
    error = 4 * size * EPSILON * norm
    spare = np.empty((2, size), np.complex128)
    for turn in range(size + 1):
        # Rounding scatters a defective zero far enough to hide a true instability, so others get a turn.
        value = values[turn - 1 if turn else rightmost]
        real, imag = value.real / unit, value.imag / unit
        if abs(real) > error and (turn == 0 or (real > 0 and imag >= 0)):
            for share in (0.1459, 0.382):  # two points, as one may hit another eigenvalue
                if not is_nearly_eigenvalue(reduced, size, complex(share * real, imag), error, spare):
                    return STABLE if real < 0 else UNSTABLE
    return MARGINAL


@kernel()
def largest_of_symmetric_parts(matrices: Floats, largest: Floats) -> None:
    """For each J of a stack, the largest eigenvalue of (J + Jᵀ)/2."""
    size = matrices.shape[1]
    for index in range(len(matrices)):
        work = padded_rows(size + 2, size)
        extent = load_symmetric_part(matrices[index], work)
        largest[index] = math.nan
        if math.isfinite(extent):
            unit = power_of_two_near(extent)
            norm = hessenberg(work, size, 1 / unit, _SYMMETRIC)
            largest[index] = unit * largest_tridiagonal_eigenvalue(work, size, norm)


@also_in_kernels
def power_of_two_near(value: float) -> float:
    return math.ldexp(0.5, math.frexp(value + 1e-300)[1])
