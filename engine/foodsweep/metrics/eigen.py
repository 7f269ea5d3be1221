"""Eigenvalues of a community matrix, and what can be told of their signs.

The method is LAPACK's: balance, Hessenberg form, QR. It is compiled here because LAPACK is tuned for
matrices far larger than most food webs, and because the verdict needs the Hessenberg form.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numba import types

from foodsweep.accelerate import kernel
from foodsweep.arrays import Floats, Ints
from foodsweep.linking import link, linked
from foodsweep.metrics import spectra
from foodsweep.metrics.reduction import ENDS, TABLE_ROWS, load_balanced, strong_blocks
from foodsweep.metrics.spectra import LAPACK_SIZE

VERDICTS = ("undefined", "stable", "marginal", "unstable")
MAX_SWEEPS = 60  # for one eigenvalue; two or three are usual

_SOLUTION = types.Tuple((types.float64, types.int64, types.boolean))
solve_blocks = linked(spectra.solve_blocks, _SOLUTION(types.f8[:, ::1], types.c16[::1], types.int64))


class Eigen(NamedTuple):
    """A matrix's eigenvalues (complex, in no order), their largest real part, and an index of VERDICTS."""

    eigenvalues: np.ndarray
    leading_real: float
    verdict: int


def analyze(matrix: Floats) -> Eigen:
    """The spectrum and verdict of a square matrix; NaN and `undefined` if it is empty or not finite.

    Each strongly connected block is solved and judged on its own scale. So a species in no loop gives
    its diagonal entry exactly, and a slow part of a web is not drowned in the rounding of a fast one.
    """
    matrix = np.ascontiguousarray(matrix, np.float64)
    values = np.empty(len(matrix), np.complex128)
    leading, verdict, is_whole = spectra.solve_blocks(matrix, values, MAX_SWEEPS)
    if not is_whole:
        table = np.zeros((TABLE_ROWS, len(matrix)), np.int64)
        blocks = strong_blocks(matrix, table)
        for start, end in itertools.pairwise([0, *table[ENDS, :blocks].tolist()]):
            if np.isnan(values[start]):
                real, judged = _by_lapack(matrix, table, start, values[start:end])
                leading, verdict = max(leading, real), max(verdict, judged)
    return Eigen(values, leading, verdict)


def leading_reals_and_verdicts(matrices: Floats) -> tuple[Floats, Ints]:
    """What `analyze` finds, for each matrix of a stack."""
    link()
    leading, verdicts = np.empty(len(matrices)), np.empty(len(matrices), np.int64)
    _solve_each(matrices, np.empty(matrices.shape[1], np.complex128), MAX_SWEEPS, leading, verdicts)
    for index in (verdicts < 0).nonzero()[0]:
        _, leading[index], verdicts[index] = analyze(matrices[index])
    return leading, verdicts


@kernel()
def _solve_each(matrices: Floats, values: np.ndarray, sweeps: int, leading: Floats, verdicts: Ints) -> None:
    for index in range(len(matrices)):
        leading[index], verdict, is_whole = solve_blocks(matrices[index], values, sweeps)
        verdicts[index] = verdict if is_whole else -1


def largest_symmetric_eigenvalue(matrix: Floats) -> float:
    """The largest eigenvalue of (J + Jᵀ)/2."""
    return largest_symmetric_eigenvalues(np.ascontiguousarray(matrix, np.float64)[None]).item()


def largest_symmetric_eigenvalues(matrices: Floats) -> Floats:
    """The same for each matrix of a stack."""
    if matrices.shape[1] >= LAPACK_SIZE:
        parts = (0.5 * (matrix + matrix.T) for matrix in matrices)
        return np.array([np.linalg.eigvalsh(p)[-1] if np.isfinite(p).all() else math.nan for p in parts])
    largest = np.empty(len(matrices))
    spectra.largest_of_symmetric_parts(matrices, largest)
    return largest


def _by_lapack(matrix: Floats, table: Ints, start: int, values: np.ndarray) -> tuple[float, int]:
    """Fill `values` with one block's eigenvalues, and return their largest real part and verdict."""
    size = len(values)
    work = np.zeros((size + 1, size))
    unit = spectra.power_of_two_near(load_balanced(matrix, table, start, size, work))
    block = work[:size] / unit
    values[:] = unit * np.linalg.eigvals(block)
    rightmost, norm = int(values.real.argmax()), float(np.linalg.norm(block))
    leading = values.item(rightmost)
    if _has_a_clear_sign(block, norm, leading / unit):
        return leading.real, spectra.STABLE if leading.real < 0 else spectra.UNSTABLE
    import scipy.linalg  # slow to import, and seldom needed

    reduced = np.ascontiguousarray(scipy.linalg.hessenberg(block))
    return leading.real, spectra.judge_block(reduced, norm, unit, values, rightmost)


def _has_a_clear_sign(block: Floats, norm: float, value: complex) -> bool:
    """The test of `judge_block` with a wide margin, by one factorisation instead of a Hessenberg form."""
    point = complex(0.1459 * value.real, value.imag) if value.imag else 0.1459 * value.real
    shifted = block - point * np.eye(len(block))
    return magnification(shifted) * 4 * len(block) * spectra.EPSILON * norm < 1e-5


def magnification(matrix: np.ndarray) -> float:
    """A rough 1/σ_min: the largest entry of the solutions for two right-hand sides without a pattern."""
    probes = np.sin(np.arange(1, 2 * len(matrix) + 1) ** 2).reshape(-1, 2)
    try:
        return float(np.abs(np.linalg.solve(matrix, probes)).max())
    except np.linalg.LinAlgError:
        return math.inf
