"""Solves (shift·I − slopes) x = b, for implicit steps and for Newton's method.

This is an LU factorisation in blocks of eight, with the diagonal blocks kept as inverses. At the sizes
of food webs it is several times as fast as LAPACK's. A line is a column of the matrix; pivoting swaps
lines, so the result does not depend on how each species' row is scaled.
"""

from typing import Any

from foodsweep.numerics.vectors import LANES, all_but, larger, load, shifted, size, spread, store
from foodsweep.solver.kernels.workspace import Workspace, inner

# A pivot stays where it is unless it is smaller than this share of the largest candidate.
PIVOT_SHARE = 0.1


@inner
def _eliminate_strip(work: Workspace, first: int) -> None:
    """Gauss-Jordan elimination within the lanes `first` to `first + 7` of the lines from `first` on."""
    width, matrix, tallest = work.width, work.matrix, work.column
    strip = shifted(matrix, first)
    heights = spread(0.0)
    for line in range(first, width):
        heights = larger(heights, size(load(strip, line * width)))
    for lane in range(LANES):
        step = best = first + lane
        store(tallest, 0, heights)
        if abs(strip[step * width + lane]) < PIVOT_SHARE * tallest[lane]:
            for line in range(step + 1, width):
                if abs(strip[line * width + lane]) > abs(strip[best * width + lane]):
                    best = line
            for at in range(0, width, LANES):
                other = load(matrix, best * width + at)
                store(matrix, best * width + at, load(matrix, step * width + at))
                store(matrix, step * width + at, other)
        work.pivots[step] = best
        others, heights = all_but(lane), spread(0.0)
        pivot = (load(strip, step * width) * others + (1.0 - others)) * (1.0 / strip[step * width + lane])
        for line in range(first, step):
            store(
                strip, line * width, load(strip, line * width) * others - pivot * strip[line * width + lane]
            )
        store(strip, step * width, pivot)
        for line in range(step + 1, width):
            reduced = load(strip, line * width) * others - pivot * strip[line * width + lane]
            store(strip, line * width, reduced)
            heights = larger(heights, size(reduced))


@inner
def factor(work: Workspace, shift: float) -> None:
    """Prepare `solve` from the slopes in `matrix`. If it is singular, solutions are huge or not finite."""
    width, matrix = work.width, work.matrix
    for entry in range(width):
        matrix[entry * width + entry] -= shift if work.alive[entry] != 0.0 else 1.0
    for first in range(0, width, LANES):
        _eliminate_strip(work, first)
        for line in range(first + LANES, width):
            values = shifted(matrix, line * width)
            by = shifted(values, first)
            f0, f1, f2, f3, f4, f5, f6, f7 = by[0], by[1], by[2], by[3], by[4], by[5], by[6], by[7]
            for at in range(first + LANES, width, LANES):
                top = shifted(matrix, first * width + at)
                even = load(values, at) + f0 * load(top, 0) + f2 * load(top, 2 * width)
                odd = f1 * load(top, width) + f3 * load(top, 3 * width) + f5 * load(top, 5 * width)
                even = even + f4 * load(top, 4 * width) + f6 * load(top, 6 * width)
                store(values, at, even + (odd + f7 * load(top, 7 * width)))


@inner
def solve(work: Workspace, solution: Any) -> None:
    """Solve for the vector in `right`. What was factored is the negative of the system's matrix."""
    width, block = work.width, work.column
    for at in range(0, width, LANES):
        strip = shifted(work.matrix, at)
        even, odd = load(work.right, at), spread(0.0)
        for line in range(0, at, 2):
            even += load(strip, line * width) * solution[line]
            odd += load(strip, (line + 1) * width) * solution[line + 1]
        store(block, 0, even + odd)
        even = odd = spread(0.0)
        for lane in range(0, LANES, 2):
            even -= load(strip, (at + lane) * width) * block[lane]
            odd -= load(strip, (at + lane + 1) * width) * block[lane + 1]
        store(solution, at, even + odd)
    for at in range(width - 2 * LANES, -1, -LANES):
        strip = shifted(work.matrix, at)
        even, odd = load(solution, at), spread(0.0)
        for line in range(width - 2, at + LANES - 1, -2):
            even += load(strip, line * width) * solution[line]
            odd += load(strip, (line + 1) * width) * solution[line + 1]
        store(solution, at, even + odd)
    for step in range(width - 1, -1, -1):
        best = work.pivots[step]
        if best != step:
            solution[step], solution[best] = solution[best], solution[step]
