"""Solves (shift·I − matrix) x = b, by an LU factorisation in blocks of one vector.

The diagonal blocks are kept as inverses. At the sizes of food webs it is several times as fast as LAPACK. A
line is a column of the matrix; pivoting swaps lines, so the scale of a species' row does not matter.
"""

from typing import Any

from foodsweep.numerics.lanewise import magnitude
from foodsweep.numerics.vectors import (
    LANES,
    add,
    all_but,
    lanes_of,
    larger,
    load,
    next_eight,
    shifted,
    store,
    zeros_like,
)
from foodsweep.solver.workspace.fields import Workspace, inner
from foodsweep.solver.workspace.hooks import FACTOR, SOLVE, call_hooks

# A pivot stays where it is unless it is smaller than this share of the largest candidate.
PIVOT_SHARE = 0.1


@inner
def _combined(strip: Any, width: int, weights: Any, line: int, end: int, stride: int) -> Any:
    """The weighted sum of a strip's lines. Four sums side by side hide the latency of each addition."""
    first = second = third = fourth = zeros_like(strip)
    while line != end:
        first += load(strip, line * width) * weights[line]
        second += load(strip, (line + 1) * width) * weights[line + 1]
        third += load(strip, (line + 2) * width) * weights[line + 2]
        fourth += load(strip, (line + 3) * width) * weights[line + 3]
        line += stride
    return (first + second) + (third + fourth)


@inner
def _eliminate_strip(work: Workspace, first: int, end: int) -> None:
    """Gauss-Jordan elimination within the vector that begins at `first`, in the lines from there to `end`."""
    width, matrix, tallest = work.width, work.matrix, work.heights
    strip, lanes = shifted(matrix, first), lanes_of(matrix)
    heights = zeros_like(matrix)  # not squares, which underflow; that is slow on many processors
    for line in range(first, end):
        heights = larger(heights, magnitude(load(strip, line * width)))
    for lane in range(min(lanes, end - first)):
        step = best = first + lane
        store(tallest, 0, heights)
        if abs(strip[step * width + lane]) < PIVOT_SHARE * tallest[lane]:
            for line in range(step + 1, end):
                if abs(strip[line * width + lane]) > abs(strip[best * width + lane]):
                    best = line
            work.last_swap = step
            for at in range(0, width, lanes):
                other = load(matrix, best * width + at)
                store(matrix, best * width + at, load(matrix, step * width + at))
                store(matrix, step * width + at, other)
        work.pivots[step] = best
        others, heights = all_but(matrix, lane), zeros_like(matrix)
        pivot = (load(strip, step * width) * others + (1.0 - others)) / strip[step * width + lane]
        for line in range(first, step):
            reduced = load(strip, line * width) * others - pivot * strip[line * width + lane]
            store(strip, line * width, reduced)
        store(strip, step * width, pivot)
        for line in range(step + 1, end):
            reduced = load(strip, line * width) * others - pivot * strip[line * width + lane]
            store(strip, line * width, reduced)
            heights = larger(heights, magnitude(reduced))


@inner
def _extend_strip(work: Workspace, first: int, start: int) -> None:
    """Do to the lines from `start` on what `_eliminate_strip` would have, had it taken no pivot from them."""
    width, lanes = work.width, lanes_of(work.matrix)
    inverse = shifted(work.matrix, first * width + first)
    for line in range(start, work.count):
        one = shifted(work.matrix, line * width + first)
        store(one, 0, 0.0 - _combined(inverse, width, one, 0, lanes, 4))


@inner
def _four_lines(strip: Any, width: int) -> tuple[Any, ...]:
    return load(strip, 0), load(strip, width), load(strip, 2 * width), load(strip, 3 * width)


@inner
def factor(work: Workspace, shift: float) -> None:
    """Prepare `solve` from the derivatives in `matrix`. If it is singular, solutions are not finite."""
    if work.is_float64 and work.has_patches:
        call_hooks(work, FACTOR, work.matrix, shift)
        return
    width, matrix, lanes = work.width, work.matrix, lanes_of(work.matrix)
    work.last_swap = -1
    for entry in range(width):
        matrix[entry * width + entry] -= shift if work.alive[entry] != 0.0 else 1.0
    for first in range(0, width, lanes):
        # A float32 step is short enough for its shift to steady the pivots, and fails its own test if not.
        end = work.count if lanes == LANES else min(first + lanes, work.count)
        _eliminate_strip(work, first, end)
        _extend_strip(work, first, end)
        # Two lines at a time, since loading the pivots' lines is what takes the time.
        for pivots in range(0, lanes, 8):
            for line in range(first + lanes, work.count, 2):
                one = shifted(matrix, line * width + first)
                other = shifted(one, width)
                f0, f1, f2, f3, f4, f5, f6, f7 = next_eight(shifted(one, pivots))
                g0, g1, g2, g3, g4, g5, g6, g7 = next_eight(shifted(other, pivots))
                for at in range(lanes, width - first, lanes):
                    top = shifted(matrix, (first + pivots) * width + first + at)
                    t0, t1, t2, t3 = _four_lines(top, width)
                    t4, t5, t6, t7 = _four_lines(shifted(top, 4 * width), width)
                    upper = load(one, at) + f0 * t0 + f1 * t1 + f2 * t2 + f3 * t3
                    store(one, at, upper + f4 * t4 + f5 * t5 + f6 * t6 + f7 * t7)
                    upper = load(other, at) + g0 * t0 + g1 * t1 + g2 * t2 + g3 * t3
                    store(other, at, upper + g4 * t4 + g5 * t5 + g6 * t6 + g7 * t7)


@inner
def solve(work: Workspace, solution: Any) -> None:
    """Solve for the vector in `right`. What was factored is the negative of the system's matrix."""
    if work.is_float64 and work.has_patches:
        call_hooks(work, SOLVE, solution, 0.0)
        return
    width, block, lanes = work.width, work.partial_sum, lanes_of(solution)
    for at in range(0, width, lanes):
        strip = shifted(work.matrix, at)
        store(block, 0, load(work.right, at) + _combined(strip, width, solution, 0, at, 4))
        store(solution, at, 0.0 - _combined(shifted(strip, at * width), width, block, 0, lanes, 4))
    for at in range(width - 2 * lanes, -1, -lanes):
        strip = shifted(work.matrix, at)
        add(solution, at, _combined(strip, width, solution, (work.count - 1) & -4, at + lanes - 4, -4))
    for step in range(work.last_swap, -1, -1):
        best = work.pivots[step]
        if best != step:
            solution[step], solution[best] = solution[best], solution[step]
