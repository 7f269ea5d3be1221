"""A proof that all modes of a matrix are damped, at a fraction of the cost of its eigenvalues.

The Cayley transform C = (σ + A) / (σ − A) takes the left half-plane to the unit disc. A smaller disc comes
from eigenvalues that keep away from the imaginary axis, in angle and in distance. No eigenvalue of a power of
C exceeds that power's norm, and a few squarings make the norm small if the eigenvalues are.
"""

import math

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.vectors import LANES, add, load, padded_rows, row_of, spread, store, total

MOST_SQUARINGS = 18
# Beyond these, rounding might matter, so there is no proof.
LARGEST_NORM, SMALLEST_PIVOT = 1e4, 1e-2


def best_shift(eigenvalues: np.ndarray) -> float:
    """The σ that gives a stable matrix with these eigenvalues the smallest disc."""
    sizes = np.abs(eigenvalues)
    shifts = sizes.max() * 0.5 ** np.arange(16.0)[:, None]
    return float(shifts[np.abs((shifts + eigenvalues) / (shifts - eigenvalues)).max(axis=1).argmin(), 0])


@kernel()
def is_surely_damped(matrix: Floats, size: int, shift: float, damping: float, decay: float) -> bool:
    """True only if each eigenvalue λ has −Re λ above both `decay` and `damping` × |λ|. False tells nothing.

    The matrix has `size` rows and columns, and is padded with zeros to whole vectors.
    """
    rows = -(-size // LANES) * LANES
    radius = min(math.sqrt((1 - damping) / (1 + damping)), (shift - decay) / (shift + decay))
    power, spare = padded_rows(rows, rows), padded_rows(rows, rows)
    for row in range(size):
        for at in range(0, rows, LANES):
            store(row_of(power, row), at, load(row_of(matrix, row), at) * (-1 / shift))
        power[row, row] += 1.0
    if not (radius > 0 and _invert(power, spare[0], size)):
        return False
    for row in range(size):
        for at in range(0, rows, LANES):
            store(row_of(power, row), at, load(row_of(power, row), at) * (2 / radius))
        power[row, row] -= 1 / radius
    for _ in range(MOST_SQUARINGS):
        norm = _square(power, spare, size)
        if not 0.9 < norm < LARGEST_NORM:
            return norm <= 0.9
        power, spare = spare, power
    return False


@kernel()
def _invert(matrix: Floats, factors: Floats, size: int) -> bool:
    """Gauss-Jordan elimination in place. It does not pivot, and gives up where it would have to."""
    for step in range(size):
        pivot, top = matrix[step, step], row_of(matrix, step)
        if not pivot > SMALLEST_PIVOT:
            return False
        # With this entry, the update of a row also leaves the inverse's column in place of the zeros.
        matrix[step, step] = 1.0 + pivot
        for at in range(0, size, LANES):
            store(top, at, load(top, at) * (1 / pivot))
        for row in range(size):
            factors[row] = -matrix[row, step]
        factors[step] = 0.0
        for at in range(0, size, LANES):
            line = load(top, at)
            for row in range(size):
                add(row_of(matrix, row), at, line * factors[row])
        matrix[step, step] = 1 / pivot
    return True


@kernel()
def _square(matrix: Floats, result: Floats, size: int) -> float:
    """Returns the Frobenius norm of the square."""
    squares = spread(0.0)
    for row in range(0, size, 8):
        a, b, c, d = (
            row_of(matrix, row),
            row_of(matrix, row + 1),
            row_of(matrix, row + 2),
            row_of(matrix, row + 3),
        )
        e, f, g = row_of(matrix, row + 4), row_of(matrix, row + 5), row_of(matrix, row + 6)
        h = row_of(matrix, row + 7)
        for at in range(0, size, LANES):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread(0.0)
            for k in range(size):
                line = load(row_of(matrix, k), at)
                s0, s1, s2, s3 = s0 + line * a[k], s1 + line * b[k], s2 + line * c[k], s3 + line * d[k]
                s4, s5, s6, s7 = s4 + line * e[k], s5 + line * f[k], s6 + line * g[k], s7 + line * h[k]
            for offset, sums in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                store(row_of(result, row + offset), at, sums)
                squares += sums * sums
    return math.sqrt(total(squares))
