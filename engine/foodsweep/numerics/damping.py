"""A proof that all modes of a matrix are damped, at a fraction of the cost of its eigenvalues.

The Cayley transform C = (σ + A) / (σ − A) takes the left half-plane to the unit disc. A smaller disc comes
from eigenvalues that keep away from the imaginary axis, in angle and in distance. No eigenvalue of a power of
C exceeds that power's norm, and a few squarings make the norm small if the eigenvalues are.
"""

import math
from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.records import address, pointer
from foodsweep.numerics.vectors import (
    LANES,
    SINGLE_LANES,
    all_but,
    load,
    row_of,
    shifted,
    store,
    total,
    zeros_like,
)

MOST_SQUARINGS = 18
# The work is in single precision. Beyond these, its rounding might matter, so there is no proof.
LARGEST_NORM, SMALLEST_PIVOT, THINNEST_RIM = 200.0, 5e-2, 1e-3


@kernel()
def best_shift(eigenvalues: np.ndarray) -> float:
    """The σ that gives a stable matrix with these eigenvalues the smallest disc."""
    fastest, best, smallest = 0.0, 0.0, math.inf
    for value in eigenvalues:
        fastest = max(fastest, abs(value))
    for halvings in range(16):
        shift, square = fastest / (1 << halvings), 0.0
        for value in eigenvalues:
            turning = value.imag * value.imag
            square = max(
                square, ((shift + value.real) ** 2 + turning) / ((shift - value.real) ** 2 + turning)
            )
        if square < smallest:
            best, smallest = shift, square
    return best


@kernel()
def is_surely_damped(matrix: Floats, size: int, shift: float, damping: float, decay: float) -> bool:
    """True only if each eigenvalue λ has −Re λ above both `decay` and `damping` × |λ|. False tells nothing.

    The matrix has `size` rows and columns, and is padded with zeros to a multiple of LANES.
    """
    width = (size + SINGLE_LANES - 1) & -SINGLE_LANES
    radius = min(math.sqrt((1 - damping) / (1 + damping)), (shift - decay) / (shift + decay))
    radius = min(radius, 1 - THINNEST_RIM) * (1 - 0.1 * THINNEST_RIM)
    memory = np.zeros(2 * width * width + SINGLE_LANES, np.float32)
    power = shifted(pointer(memory), -address(pointer(memory)) // 4 % SINGLE_LANES)
    spare, norm = shifted(power, width * width), math.inf
    for row in range(size):
        for at in range(0, size, LANES):
            store(power, row * width + at, load(row_of(matrix, row), at) * (-1 / shift))
        power[row * width + row] += 1.0
    if radius > 0 and _invert(power, spare, size, width):
        for row in range(size):
            for at in range(row * width, (row + 1) * width, SINGLE_LANES):
                store(power, at, load(power, at) * (2 / radius))
            power[row * width + row] -= 1 / radius
        for _ in range(MOST_SQUARINGS):
            norm = _square(power, spare, size, width)
            if not 0.9 < norm < LARGEST_NORM:
                break
            power, spare = spare, power
    memory[0] = 0.0  # keeps the memory alive until here
    return norm <= 0.9


@kernel(_nrt=False)
def _invert(matrix: Any, factors: Any, size: int, width: int) -> bool:
    """Gauss-Jordan elimination in place. It does not pivot, and gives up where it would have to."""
    for step in range(size):
        top = shifted(matrix, step * width)
        pivot = top[step]
        if not pivot > SMALLEST_PIVOT:
            return False
        for row in range(size):
            factors[row] = -matrix[row * width + step]
        factors[step] = 0.0
        for at in range(0, width, SINGLE_LANES):
            others = all_but(matrix, step - at)
            line = (load(top, at) * others + (1.0 - others)) * (1 / pivot)
            for row in range(size):
                store(matrix, row * width + at, load(matrix, row * width + at) * others + line * factors[row])
            store(top, at, line)
    return True


@kernel(_nrt=False)
def _square(matrix: Any, result: Any, size: int, width: int) -> float:
    """Returns the Frobenius norm of the square."""
    squares = zeros_like(matrix)
    for row in range(0, size, 8):
        a = shifted(matrix, row * width)
        b, c, d = shifted(a, width), shifted(a, 2 * width), shifted(a, 3 * width)
        e, f, g, h = (
            shifted(a, 4 * width),
            shifted(b, 4 * width),
            shifted(c, 4 * width),
            shifted(d, 4 * width),
        )
        for at in range(0, width, SINGLE_LANES):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zeros_like(matrix)
            for k in range(size):
                line = load(matrix, k * width + at)
                s0, s1, s2, s3 = s0 + line * a[k], s1 + line * b[k], s2 + line * c[k], s3 + line * d[k]
                s4, s5, s6, s7 = s4 + line * e[k], s5 + line * f[k], s6 + line * g[k], s7 + line * h[k]
            for offset, sums in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                store(result, (row + offset) * width + at, sums)
                squares += sums * sums
    return math.sqrt(total(squares))
