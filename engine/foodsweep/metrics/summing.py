"""Compiled sums over a zero-diagonal matrix, for the metrics that every replicate gets."""

import math

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import kernel


@kernel()
def loop_sums_and_ratios(
    first: Floats, second: Floats, third: Floats, fourth: Floats, power: float, per_link: bool, rows: Floats
) -> None:
    """Give each Γ of a stack a row: tr Γⁿ for n = 2…7, their six ratios, and the feedback metric.

    The first four powers of Γ are enough, as tr AB = Σ A_ij B_ji.
    """
    for web in range(len(first)):
        a2 = a3 = a4 = a5 = a6 = a7 = 0.0
        for i in range(first.shape[1]):
            for j in range(first.shape[1]):
                a2 += first[web, i, j] * first[web, j, i]
                a3 += second[web, i, j] * first[web, j, i]
                a4 += second[web, i, j] * second[web, j, i]
                a5 += third[web, i, j] * second[web, j, i]
                a6 += third[web, i, j] * third[web, j, i]
                a7 += fourth[web, i, j] * third[web, j, i]
        out = rows[web]
        out[0], out[1], out[2], out[3], out[4], out[5], out[6] = a2, a3, a4, a5, a6, a7, np.nan
        for k in range(1, 6):
            exponent = power / (k + 2) if per_link else power
            out[6 + k] = abs(out[k] / out[k - 1]) ** exponent if out[k - 1] != 0.0 else np.nan
        out[12] = abs((a3 / 3) / (a2 / 2)) ** (1 / 3) if a2 != 0.0 else np.nan


@kernel()
def pairwise_and_complexity(matrix: Floats) -> tuple[float, float]:
    """√(SV)(1 + ρ) − E over all off-diagonal entries, and σ√(SC) over the non-zero ones."""
    size = len(matrix)
    places, filled, summed = size * (size - 1), 0, 0.0
    for i in range(size):
        for j in range(i):
            summed += matrix[i, j] + matrix[j, i]
            filled += (matrix[i, j] != 0.0) + (matrix[j, i] != 0.0)
    if filled == 0:
        return (0.0, 0.0) if places else (np.nan, np.nan)
    mean, filled_mean = summed / places, summed / filled
    squares = paired = filled_squares = 0.0
    for i in range(size):
        for j in range(i):
            one, other = matrix[i, j] - mean, matrix[j, i] - mean
            squares += one * one + other * other
            paired += (one + other) * (one + other)
            one = (matrix[i, j] - filled_mean) * (matrix[i, j] != 0.0)
            other = (matrix[j, i] - filled_mean) * (matrix[j, i] != 0.0)
            filled_squares += one * one + other * other
    # 1 + ρ is paired / squares, which does not cancel when ρ is near −1.
    spread = math.sqrt(size * squares / places) * paired / squares if squares > 0.0 else 0.0
    return spread - mean, math.sqrt(size * filled_squares / places)


@kernel()
def pairwise_and_complexity_of_each(matrices: Floats, pairwise: Floats, complexity: Floats) -> None:
    for web in range(len(matrices)):
        pairwise[web], complexity[web] = pairwise_and_complexity(matrices[web])
