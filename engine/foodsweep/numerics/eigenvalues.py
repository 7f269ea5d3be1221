"""Eigenvalues of a community matrix, and what can be told of their signs.

The method is LAPACK's: balance, Hessenberg form, QR. It is compiled here because LAPACK is tuned for
matrices far larger than most food webs, and because the verdict needs the Hessenberg form. Blocks of
`LAPACK_SIZE` species or more go to LAPACK itself.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit, objmode
from numba.extending import overload

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.balancing import balance
from foodsweep.numerics.block_spectra import LAPACK_SIZE, entry_of_lanes, solve_each, solve_each_linked
from foodsweep.numerics.blocks import ENDS, ORDER, TABLE_ROWS, strong_blocks
from foodsweep.numerics.compiling import CALLEE_OPTIONS, kernel
from foodsweep.numerics.qr import EPSILON
from foodsweep.numerics.records import pointer
from foodsweep.numerics.squares import from_row, square_at
from foodsweep.numerics.stacks import Stack, matrix_at, stack_of_one
from foodsweep.numerics.vectors import padded_rows
from foodsweep.numerics.verdicts import MARGINAL as MARGINAL
from foodsweep.numerics.verdicts import NEAR_SHARE, judge
from foodsweep.numerics.verdicts import STABLE as STABLE
from foodsweep.numerics.verdicts import UNDEFINED as UNDEFINED
from foodsweep.numerics.verdicts import UNSTABLE as UNSTABLE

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
    values, leading, verdicts = _solve(stack_of_one(matrix), len(matrix), symmetric=False, lanes_entry=0)
    return Eigen(values, leading.item(), verdicts.item())


def spectra_of(stack: Stack) -> tuple[np.ndarray, Floats, Ints]:
    """The fields of `spectrum_of` for each matrix of a stack. All eigenvalues are in one row."""
    return _solve(stack, stack.sizes.sum(), symmetric=False, lanes_entry=entry_of_lanes())


def largest_symmetric_eigenvalue(matrix: Floats) -> float:
    """The largest eigenvalue of (J + Jᵀ)/2."""
    return largest_symmetric_eigenvalues(stack_of_one(matrix)).item()


def largest_symmetric_eigenvalues(stack: Stack) -> Floats:
    """The same for each matrix of a stack."""
    return _solve(stack, stack.sizes.sum(), symmetric=True, lanes_entry=entry_of_lanes())[1]


def _solve(stack: Stack, rows: int, symmetric: bool, lanes_entry: int) -> tuple[np.ndarray, Floats, Ints]:
    """`solve_each`, and then LAPACK for the blocks that it leaves out."""
    entries, starts, sizes = stack
    found = np.empty(rows, np.complex128), np.empty(len(sizes)), np.empty(len(sizes), np.int64)
    if solve_each(entries, starts, sizes, symmetric, MAX_SWEEPS, lanes_entry, *found):
        return found
    values, leading, verdicts = found
    for index, own in enumerate(np.split(values, sizes.cumsum()[:-1])):
        matrix = matrix_at(stack, index)
        if symmetric and len(matrix) >= LAPACK_SIZE:
            part = 0.5 * (matrix + matrix.T)
            leading[index] = np.linalg.eigvalsh(part)[-1] if np.isfinite(part).all() else math.nan
        elif not symmetric and np.isnan(own).any():
            table = np.empty((TABLE_ROWS, len(matrix)), np.int64)
            blocks = strong_blocks(matrix, table)
            for start, end in itertools.pairwise([0, *table[ENDS, :blocks].tolist()]):
                if np.isnan(own[start]):
                    members = table[ORDER, start:end]
                    real, verdict = _by_lapack(matrix[np.ix_(members, members)], own[start:end])
                    leading[index], verdicts[index] = max(leading[index], real), max(verdicts[index], verdict)
    return found


def _by_lapack(block: Floats, values: np.ndarray) -> tuple[float, int]:
    """Fill `values` with one block's eigenvalues, and return their largest real part and verdict."""
    size = len(block)
    room = padded_rows(3 * size + 4, size + 1)
    room[:size, :size] = block
    _balance_room(room, size)
    unit = math.ldexp(0.5, math.frexp(np.abs(room[:size]).max() + 1e-300)[1])
    block = room[:size, :size] / unit
    scaled, norm = np.linalg.eigvals(block), float(np.linalg.norm(block))
    values[:], leading = unit * scaled, complex(scaled[scaled.real.argmax()])
    if _has_a_clear_sign(block, norm, leading):
        return unit * leading.real, STABLE if leading.real < 0 else UNSTABLE
    import scipy.linalg  # slow to import, and seldom needed

    room = padded_rows(size + 7, size + 1)
    room[:size, :size] = scipy.linalg.hessenberg(block)
    room[size + 1 : size + 3, :size] = scaled.real, scaled.imag
    return unit * leading.real, _judge_room(room, size, norm)


@kernel()
def _balance_room(room: Floats, size: int) -> None:
    """The rows are the block, four of scratch, and twice the block's for Newton's method."""
    block = square_at(pointer(room), room.shape[1])
    balance(block, size, float(size), from_row(block, size), from_row(block, size + 4))


@kernel()
def _judge_room(room: Floats, size: int, norm: float) -> int:
    """The rows are a Hessenberg matrix, one of zeros, two with its eigenvalues, and four of scratch."""
    h = square_at(pointer(room), room.shape[1])
    return int(judge(h, size, float(size), from_row(h, size + 3), norm, from_row(h, size + 1))[1])


def _has_a_clear_sign(block: Floats, norm: float, value: complex) -> bool:
    """The test of `judge` with a wide margin, by one factorisation instead of a Hessenberg form."""
    point = complex(NEAR_SHARE * value.real, value.imag) if value.imag else NEAR_SHARE * value.real
    shifted = block - point * np.eye(len(block))
    return magnification(shifted) * 4 * len(block) * EPSILON * norm < 1e-5


def magnification(matrix: np.ndarray) -> float:
    """A rough 1/σ_min: the largest entry of the solutions for two right-hand sides without a pattern."""
    probes = np.sin(np.arange(1, 2 * len(matrix) + 1) ** 2).reshape(-1, 2)
    try:
        return float(np.abs(np.linalg.solve(matrix, probes)).max())
    except np.linalg.LinAlgError:
        return math.inf


@overload(spectrum_of, jit_options=CALLEE_OPTIONS, strict=False)
def _in_kernels(matrix: Any) -> Any:
    def compiled(matrix: Floats) -> Eigen:
        values, leading = np.empty(len(matrix), np.complex128), np.empty(1)
        numbers = np.empty((3, 1), np.int64)  # making three arrays takes as long as solving a small matrix
        start, size, verdict = numbers[0], numbers[1], numbers[2]
        start[0], size[0] = 0, len(matrix)
        entries = matrix.reshape(matrix.size)
        if solve_each_linked(entries, start, size, False, MAX_SWEEPS, 0, values, leading, verdict):
            return Eigen(values, leading[0], verdict[0])
        return _by_python(matrix)

    return compiled


@njit  # a kernel's callee could not reach Python's objects
def _by_python(matrix: Floats) -> Eigen:
    with objmode(values="complex128[::1]", leading="float64", verdict="int64"):  # to reach LAPACK
        values, leading, verdict = spectrum_of(matrix)
    return Eigen(values, leading, verdict)
