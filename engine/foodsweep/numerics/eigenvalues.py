"""Eigenvalues of a community matrix, and what can be told of their signs.

The method is LAPACK's: balance, Hessenberg form, QR. It is compiled here because LAPACK is tuned for
matrices far larger than most food webs, and because the verdict needs the Hessenberg form. Blocks of
`LAPACK_SIZE` species or more go to LAPACK itself.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit, objmode, types
from numba.extending import overload

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.blocks import ENDS, ORDER, TABLE_ROWS, load_balanced, strong_blocks
from foodsweep.numerics.compiling import CALLEE_OPTIONS, also_in_kernels, kernel, link, linked
from foodsweep.numerics.qr import (
    EPSILON,
    francis,
    hessenberg,
    is_nearly_eigenvalue,
    largest_tridiagonal_eigenvalue,
    load_symmetric_part,
    room_for,
)
from foodsweep.numerics.stacks import Stack, matrix_at, stack_of

UNDEFINED, STABLE, MARGINAL, UNSTABLE = range(4)
# From this size on, LAPACK's blocked algorithms are the faster.
LAPACK_SIZE = 400
# For each of Python's own constants, numba would compile `hessenberg` anew.
_GENERAL, _SYMMETRIC = np.False_, np.True_
VERDICTS = ("undefined", "stable", "marginal", "unstable")
MAX_SWEEPS = 60  # for one eigenvalue; two or three are usual


class Eigen(NamedTuple):
    """A matrix's eigenvalues (complex, in no order), their largest real part, and an index of VERDICTS."""

    eigenvalues: np.ndarray
    leading_real: float
    verdict: int


def spectrum_of(matrix: Floats) -> Eigen:
    """The spectrum and verdict of a square matrix; NaN and `undefined` if it is empty or not finite.

    Each strongly connected block is solved and judged on its own scale. So a species in no loop gives
    its diagonal entry exactly, and a slow part of a web is not drowned in the rounding of a fast one.
    """
    matrix = np.ascontiguousarray(matrix, np.float64)
    values = np.empty(len(matrix), np.complex128)
    leading, verdict, is_whole = _solve_blocks(matrix, values, MAX_SWEEPS)
    if not is_whole:
        table = np.zeros((TABLE_ROWS, len(matrix)), np.int64)
        blocks = strong_blocks(matrix, table)
        for start, end in itertools.pairwise([0, *table[ENDS, :blocks].tolist()]):
            if np.isnan(values[start]):
                real, judged = _by_lapack(matrix, table, start, values[start:end])
                leading, verdict = max(leading, real), max(verdict, judged)
    return Eigen(values, leading, verdict)


def spectra_of(stack: Stack) -> tuple[np.ndarray, Floats, Ints]:
    """The fields of `spectrum_of` for each matrix of a stack. Its eigenvalues begin a row of the first."""
    link()
    count = len(stack.sizes)
    values, leading = np.empty((count, stack.sizes.max()), np.complex128), np.empty(count)
    verdicts = np.empty(count, np.int64)
    _solve_each(stack, values, MAX_SWEEPS, leading, verdicts)
    for index in (verdicts < 0).nonzero()[0].tolist():
        values[index, : stack.sizes[index]], leading[index], verdicts[index] = spectrum_of(
            matrix_at(stack, index)
        )
    return values, leading, verdicts


@kernel()
def _solve_each(stack: Stack, values: np.ndarray, sweeps: int, leading: Floats, verdicts: Ints) -> None:
    for index in range(len(leading)):
        matrix = matrix_at(stack, index)
        leading[index], verdict, is_whole = solve_blocks(matrix, values[index][: len(matrix)], sweeps)
        verdicts[index] = verdict if is_whole else -1


def largest_symmetric_eigenvalue(matrix: Floats) -> float:
    """The largest eigenvalue of (J + Jᵀ)/2."""
    return largest_symmetric_eigenvalues(stack_of([matrix])).item()


def largest_symmetric_eigenvalues(stack: Stack) -> Floats:
    """The same for each matrix of a stack."""
    largest = np.full(len(stack.sizes), math.nan)
    _largest_of_symmetric_parts(stack, largest)
    for index in (stack.sizes >= LAPACK_SIZE).nonzero()[0].tolist():
        matrix = matrix_at(stack, index)
        if np.isfinite(part := 0.5 * (matrix + matrix.T)).all():
            largest[index] = np.linalg.eigvalsh(part)[-1]
    return largest


def _by_lapack(matrix: Floats, table: Ints, start: int, values: np.ndarray) -> tuple[float, int]:
    """Fill `values` with one block's eigenvalues, and return their largest real part and verdict."""
    size = len(values)
    work = np.zeros((size + 1, size))
    unit = _power_of_two_near(load_balanced(matrix, table, start, size, work))
    block = work[:size] / unit
    values[:] = unit * np.linalg.eigvals(block)
    rightmost, norm = int(values.real.argmax()), float(np.linalg.norm(block))
    leading = values.item(rightmost)
    if _has_a_clear_sign(block, norm, leading / unit):
        return leading.real, STABLE if leading.real < 0 else UNSTABLE
    import scipy.linalg  # slow to import, and seldom needed

    reduced = np.ascontiguousarray(scipy.linalg.hessenberg(block))
    return leading.real, _judge_block(reduced, norm, unit, values, rightmost)


def _has_a_clear_sign(block: Floats, norm: float, value: complex) -> bool:
    """The test of `_judge_block` with a wide margin, by one factorisation instead of a Hessenberg form."""
    point = complex(0.1459 * value.real, value.imag) if value.imag else 0.1459 * value.real
    shifted = block - point * np.eye(len(block))
    return magnification(shifted) * 4 * len(block) * EPSILON * norm < 1e-5


def magnification(matrix: np.ndarray) -> float:
    """A rough 1/σ_min: the largest entry of the solutions for two right-hand sides without a pattern."""
    probes = np.sin(np.arange(1, 2 * len(matrix) + 1) ** 2).reshape(-1, 2)
    try:
        return float(np.abs(np.linalg.solve(matrix, probes)).max())
    except np.linalg.LinAlgError:
        return math.inf


@kernel()
def _solve_blocks(matrix: Floats, values: np.ndarray, most_sweeps: int) -> tuple[float, int, bool]:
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
            work, own = room_for(size), values[start:end]
            unit = _power_of_two_near(load_balanced(matrix, table, start, size, work))
            norm = hessenberg(work, size, 1 / unit, _GENERAL)
            reduced = work.copy()
            rightmost = francis(work, size, norm, unit, most_sweeps, own)
            if rightmost >= 0:
                real, judged = own[rightmost].real, _judge_block(reduced, norm, unit, own, rightmost)
        if judged == UNDEFINED:
            values[start], is_whole = math.nan, False
        leading, verdict = real if real > leading else leading, judged if judged > verdict else verdict
    return leading, verdict, is_whole


# The same, for other kernels to call.
_SOLUTION = types.Tuple((types.float64, types.int64, types.boolean))
solve_blocks = linked(_solve_blocks, _SOLUTION(types.f8[:, ::1], types.c16[::1], types.int64))


@overload(spectrum_of, jit_options=CALLEE_OPTIONS, strict=False)
def _in_kernels(matrix: Any) -> Any:
    def compiled(matrix: Floats) -> Eigen:
        values = np.empty(len(matrix), np.complex128)
        leading, verdict, is_whole = solve_blocks(matrix, values, MAX_SWEEPS)
        return Eigen(values, leading, verdict) if is_whole else _by_python(matrix)

    return compiled


@njit  # a kernel's callee could not reach Python's objects
def _by_python(matrix: Floats) -> Eigen:
    with objmode(values="complex128[::1]", leading="float64", verdict="int64"):  # to reach LAPACK
        values, leading, verdict = spectrum_of(matrix)
    return Eigen(values, leading, verdict)


@kernel()
def _judge_block(reduced: Floats, norm: float, unit: float, values: np.ndarray, rightmost: int) -> int:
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
def _largest_of_symmetric_parts(stack: Stack, largest: Floats) -> None:
    """For each J of a stack that is finite and not LAPACK's, the largest eigenvalue of (J + Jᵀ)/2."""
    for index in range(len(largest)):
        size = stack.sizes[index]
        if size >= LAPACK_SIZE:
            continue
        work = room_for(size)
        extent = load_symmetric_part(matrix_at(stack, index), work)
        if math.isfinite(extent):
            unit = _power_of_two_near(extent)
            norm = hessenberg(work, size, 1 / unit, _SYMMETRIC)
            largest[index] = unit * largest_tridiagonal_eigenvalue(work, size, norm)


@also_in_kernels
def _power_of_two_near(value: float) -> float:
    return math.ldexp(0.5, math.frexp(value + 1e-300)[1])
