"""Linear solves, Newton's method in log biomass, and what else the stopping rule asks about a state.

The solves are of (shift·I − slopes) x = b, by an LU factorisation in blocks of eight, with the diagonal
blocks kept as inverses. At the sizes of food webs it is several times as fast as LAPACK's. A line is a column
of the matrix; pivoting swaps lines, so the result does not depend on how each species' row is scaled.
"""

import math
from typing import Any

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.records import address, pointer
from foodsweep.numerics.vectors import (
    LANES,
    add,
    all_but,
    lanes_of,
    larger,
    largest,
    load,
    next_eight,
    shifted,
    size,
    spread,
    store,
    zeros_like,
)
from foodsweep.solver.general.rates import rates, slopes
from foodsweep.solver.general.workspace import (
    Workspace,
    attach,
    inner,
    outer,
)
from foodsweep.solver.integration import ERROR_GROWTH, NEAR, RESIDUAL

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
    width, matrix, tallest = work.width, work.matrix, work.column
    strip, lanes = shifted(matrix, first), lanes_of(matrix)
    heights = zeros_like(matrix)  # squares, which cost less than absolute values
    for line in range(first, end):
        heights = larger(heights, load(strip, line * width) * load(strip, line * width))
    for lane in range(min(lanes, end - first)):
        step = best = first + lane
        store(tallest, 0, heights)
        if strip[step * width + lane] ** 2 < PIVOT_SHARE**2 * tallest[lane]:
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
            store(
                strip, line * width, load(strip, line * width) * others - pivot * strip[line * width + lane]
            )
        store(strip, step * width, pivot)
        for line in range(step + 1, end):
            reduced = load(strip, line * width) * others - pivot * strip[line * width + lane]
            store(strip, line * width, reduced)
            heights = larger(heights, reduced * reduced)


@inner
def _extend_strip(work: Workspace, first: int, start: int) -> None:
    """Do to the lines from `start` on what `_eliminate_strip` would have, had it taken no pivot from them."""
    width, lanes = work.width, lanes_of(work.matrix)
    inverse = shifted(work.matrix, first * width + first)
    for line in range(start, work.count):
        one = shifted(work.matrix, line * width + first)
        store(one, 0, 0.0 - _combined(inverse, width, one, 0, lanes, 4))


@inner
def factor(work: Workspace, shift: float) -> None:
    """Prepare `solve` from the slopes in `matrix`. If it is singular, solutions are huge or not finite."""
    width, matrix, lanes = work.width, work.matrix, lanes_of(work.matrix)
    work.last_swap = -1
    for entry in range(width):
        matrix[entry * width + entry] -= shift if work.alive[entry] != 0.0 else 1.0
    for first in range(0, width, lanes):
        # A rough step is short enough for its shift to steady the pivots, and fails its own test if not.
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
                    t0, t1, t2, t3 = (
                        load(top, 0),
                        load(top, width),
                        load(top, 2 * width),
                        load(top, 3 * width),
                    )
                    top = shifted(top, 4 * width)
                    t4, t5, t6, t7 = (
                        load(top, 0),
                        load(top, width),
                        load(top, 2 * width),
                        load(top, 3 * width),
                    )
                    upper = load(one, at) + f0 * t0 + f1 * t1 + f2 * t2 + f3 * t3
                    store(one, at, upper + f4 * t4 + f5 * t5 + f6 * t6 + f7 * t7)
                    upper = load(other, at) + g0 * t0 + g1 * t1 + g2 * t2 + g3 * t3
                    store(other, at, upper + g4 * t4 + g5 * t5 + g6 * t6 + g7 * t7)


@inner
def solve(work: Workspace, solution: Any) -> None:
    """Solve for the vector in `right`. What was factored is the negative of the system's matrix."""
    width, block, lanes = work.width, work.column, lanes_of(solution)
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


# A shift this small, relative to a species' rates, keeps the matrix regular on a line of equilibria.
SHIFT = 1e-8


@inner
def unrest(work: Workspace, rate: Any) -> float:
    """The largest per-capita rate, each as a share of its own species' gains and losses."""
    worst = spread(0.0)
    for at in range(0, work.width, LANES):
        turnover = load(work.own_rate, at) + size(load(work.intake, at)) + load(work.predation, at)
        worst = larger(worst, size(load(rate, at) / (turnover + 1e-300)))
    return largest(worst)


@inner
def _residuals(work: Workspace, free: Any) -> None:
    rates(work, work.trial, work.trial_rate)
    for at in range(0, work.width, LANES):
        store(work.right, at, load(work.trial_rate, at) * load(free, at))


@inner
def find_equilibrium(work: Workspace, guess: Any, reach: float, free: Any) -> bool:
    """Leave the equilibrium in `trial`, if there is one within reach of the guess.

    Entries that are 0 in `free` keep their guess, and `trial_rate` has their rates.
    """
    width, trial, change = work.width, work.trial, work.stages
    any_free = spread(0.0)
    for at in range(0, width, LANES):
        store(trial, at, load(guess, at))
        any_free = larger(any_free, load(free, at))
    _residuals(work, free)
    if not largest(any_free):
        return True
    last, is_stale = math.inf, True
    for _ in range(40):
        if is_stale:
            slopes(work, work.right)
            for entry in range(work.count):
                turnover = work.own_rate[entry] + abs(work.intake[entry]) + work.predation[entry]
                work.matrix[entry * width + entry] -= SHIFT * turnover if free[entry] else 1e100
            factor(work, 0.0)
        solve(work, change)
        moves = distances = spread(0.0)
        for at in range(0, width, LANES):
            store(trial, at, load(trial, at) + load(change, at))
            moves = larger(moves, size(load(change, at)))
            distances = larger(distances, size(load(trial, at) - load(guess, at)))
        move = largest(moves)
        if largest(distances) > reach or (is_stale and move > 2.0 * last):
            break
        _residuals(work, free)
        if move < 1e-11 or unrest(work, work.right) <= RESIDUAL:
            return True
        last, is_stale = move, move > 0.2 * last
    return False


@inner
def report(work: Workspace, log: Any, state: Any) -> None:
    """Write a packed log state as biomasses in the web's order."""
    for origin in range(work.species):
        state[origin] = 0.0
    for packed in range(work.count):
        state[work.origin[packed]] = math.exp(log[packed]) * work.alive[packed]


@outer
def move(block: Floats, moves: Floats) -> None:
    """Add to the log state. A move of −∞ removes a species."""
    work = attach(block)
    work.has_leapt = 1.0
    for packed in range(work.count):
        work.log[packed] += moves[work.origin[packed]]
        if work.log[packed] == -math.inf:
            work.log[packed], work.alive[packed], work.floor[packed] = 0.0, 0.0, -math.inf
            work.living, work.max_step, work.reach = work.living - 1, math.inf, NEAR
    rates(work, work.log, work.rate)
    report(work, work.log, work.web_state)


@outer
def doubt(block: Floats) -> float:
    work = attach(block)
    closest = work.closest_death
    for packed in range(work.count):
        closest = max(closest, work.steps / max(work.lowest[packed] - work.floor[packed], 1e-12))
    return ERROR_GROWTH * work.tolerance * closest


@inner
def _take_logs(work: Workspace, state: Floats, log: Any) -> None:
    for packed in range(work.width):
        log[packed] = math.log(state[work.origin[packed]]) if work.alive[packed] != 0.0 else 0.0


@outer
def equilibrium(block: Floats, guess: Floats, reach: float, held: Floats) -> bool:
    """Newton's method from any state of the survivors. What it finds is left in `rest` and `rest_rate`.

    `held` is empty, or 1 for the entries that keep their guess.
    """
    work = attach(block)
    is_found, work.is_found = work.is_found, 0.0
    if address(pointer(guess)) == address(work.web_state):
        if is_found:
            return True  # by `advance`, which stopped for it
        if reach == NEAR and unrest(work, work.rate) > 10.0 * NEAR:
            return False  # no rate is so steep
    _take_logs(work, guess, work.bend)
    free = work.twist
    for packed in range(work.width):
        free[packed] = work.alive[packed] != 0.0 and not (len(held) and held[work.origin[packed]])
    found = find_equilibrium(work, work.bend, reach, free)
    report(work, work.trial, work.rest)
    for packed in range(work.count):
        work.rest_rate[work.origin[packed]] = work.trial_rate[packed]
    return found


@outer
def linearize(block: Floats, state: Floats, jacobian: Floats, rate: Floats) -> None:
    """Write the survivors' per-capita rates g, and B_i ∂g_i/∂B_k."""
    work = attach(block)
    _take_logs(work, state, work.trial)
    rates(work, work.trial, work.right)
    work.is_reporting = 1.0
    slopes(work, work.right)
    work.is_reporting = 0.0
    row, biomass, alive = 0, work.biomass, work.alive
    for packed in range(work.count):
        if alive[packed] != 0.0:
            rate[row], column = work.right[packed], 0
            for other in range(work.count):
                if alive[other] != 0.0:
                    slope = work.matrix[other * work.width + packed]
                    jacobian[row, column] = slope * (biomass[packed] / biomass[other])
                    column += 1
            row += 1
