"""Solves (shift − J) x = b for a landscape, where J is by log biomass, and is never put together.

J has a dense block for each patch, and dispersal joins only the populations of one species. Each block is
factored alone. Conjugate residuals (GCR) then make up for dispersal, in a few iterations that each solve
every block once. They would be slow to find a change that all patches share, so a mean patch supplies that.
"""

import math
from typing import Any

from foodsweep.numerics.vectors import (
    LANES,
    add,
    larger,
    largest,
    load,
    shifted,
    size,
    spread,
    store,
    total,
    where_positive,
)
from foodsweep.solver.criteria import TINY
from foodsweep.solver.patches.grid import Patches, arriving, from_grid, patch_at
from foodsweep.solver.stepping.equation import log_jacobian
from foodsweep.solver.stepping.linear_solver import factor, solve
from foodsweep.solver.stepping.newton import SHIFT
from foodsweep.solver.stepping.steps import GAMMA
from foodsweep.solver.workspace.fields import Workspace, inner
from foodsweep.solver.workspace.hooks import hook

MOST_DIRECTIONS = 40  # that are kept; all systems with the same factors share them
MOST_ITERATIONS, MOST_FOR_NEWTON = 120, 2000  # a step that needs more is too long
# The error allowed in a solution: as a share of the tolerance, of its own size, and for Newton's method.
OF_TOLERANCE, OF_SOLUTION, FOR_NEWTON = 0.1, 0.01, 1e-5
# A residual r means an error of about r / shift, or less if this share of the immigration exceeds the shift.
SLOWEST_MIXING = 0.01
LEAST_SHIFT = 1e-80  # it keeps the weights of empty lanes finite


@hook
def find_derivatives(work: Workspace, patches: Patches, _: Any, time: float) -> None:
    for index in range(patches.count):
        log_jacobian(patch_at(patches, index), time)


@inner
def _factor_mean(patches: Patches, shift: float) -> None:
    """Weighted by biomass, dispersal cancels from the mean of the patches' matrices."""
    mean, width = patch_at(patches, patches.count), patches.width
    for at in range(0, width, LANES):
        together = scale = spread(0.0)
        for row in range(at, patches.count * width, width):
            together += load(patches.biomass, row)
        for row in range(at, patches.count * width, width):
            share = load(patches.biomass, row) / (together + TINY)
            store(patches.share, row, share)
            scale += share * load(patches.turnover, row)
        store(mean.alive, at, where_positive(together, 1.0, spread(0.0)))
        store(mean.turnover, at, scale)
    for at in range(0, width * width, LANES):
        store(mean.matrix, at, spread(0.0))
    for index in range(patches.count):
        matrix = patch_at(patches, index).matrix
        for at in range(0, width, LANES):
            share = load(patches.share, index * width + at)
            for line in range(at, mean.count * width, width):
                add(mean.matrix, line, share * load(matrix, line))
    for entry in range(mean.count * patches.is_newton):
        mean.matrix[entry * (width + 1)] -= SHIFT * (mean.intrinsic_rate[entry] + mean.turnover[entry])
    factor(mean, shift)


@hook
def factor_patches(work: Workspace, patches: Patches, _: Any, shift: float) -> None:
    """A shift of 0 is Newton's method."""
    width, stiffness = patches.width, 0.0
    patches.is_newton, patches.has_failed, patches.directions = shift == 0.0, False, 0
    patches.shift = shift
    _factor_mean(patches, shift)
    for index in range(patches.count):
        patch, row = patch_at(patches, index), index * width
        for at in range(0, width, LANES):
            damping = load(patches.immigrants, row + at) * load(patches.inverse, row + at)
            scale = load(patch.intrinsic_rate, at) + load(patches.turnover, row + at)
            own_shift = spread(shift) if shift else SHIFT * scale
            store(patches.damping, row + at, damping)
            store(patches.sent, row + at, load(patches.emigrants, row + at))
            store(patches.per_biomass, row + at, load(patches.inverse, row + at))
            store(patches.diagonal, row + at, own_shift + damping)
            store(patches.weight, row + at, 1.0 / (own_shift + SLOWEST_MIXING * damping + LEAST_SHIFT))
            if patches.sensitivity:
                leaving, greatest = load(patches.leaving, row + at), load(patches.greatest_rate, row + at)
                slope = patches.sensitivity * (leaving / (greatest + TINY) - 1.0)  # of log d, by ν
                factor_on_row = 1.0 - slope * leaving
                store(patches.response, row + at, slope / factor_on_row)
                for line in range(at, patch.count * width, width):
                    store(patch.matrix, line, load(patch.matrix, line) * factor_on_row)
        for entry in range(patch.count):
            patch.matrix[entry * (width + 1)] -= patches.diagonal[row + entry] - shift
            stiffness = max(stiffness, abs(patch.matrix[entry * (width + 1)]))
        factor(patch, shift)
    work.stiffness = work.stiffness if patches.is_newton else stiffness


@inner
def _approximate(patches: Patches, solution: Any, image: Any) -> None:
    """A solution for the weighted `residual`, and its weighted image under the whole matrix."""
    width, mean = patches.width, patch_at(patches, patches.count)
    length = patches.count * width
    for at in range(0, width, LANES):
        together = spread(0.0)
        for row in range(at, length, width):
            right = load(patches.residual, row) / load(patches.weight, row)
            store(patches.right, row, right)
            together += load(patches.share, row) * right
        store(mean.right, at, together)
    solve(mean, patches.mean)
    for index in range(patches.count):
        patch, row = patch_at(patches, index), index * width
        for at in range(0, width, LANES):
            right = load(patches.right, row + at) + load(patches.damping, row + at) * load(patches.mean, at)
            store(patches.right, row + at, right)
            store(patch.right, at, right)
        solve(patch, shifted(solution, row))
    for at in range(0, length, LANES):
        change = load(solution, at)
        if patches.sensitivity:  # the solved block gives the change of ν without a product with its matrix
            own = load(patches.diagonal, at) * change - load(patches.right, at)
            change += load(patches.response, at) * own
        store(patches.moved, at, load(patches.sent, at) * change)
    for at in range(0, length, LANES):
        arrived = arriving(patches, patches.moved, at) * load(patches.per_biomass, at)
        store(image, at, (load(patches.right, at) - arrived) * load(patches.weight, at))


@inner
def _dot(one: Any, other: Any, length: int) -> Any:
    first = second = spread(0.0)
    for at in range(0, length - LANES, 2 * LANES):
        first += load(one, at) * load(other, at)
        second += load(one, at + LANES) * load(other, at + LANES)
    if length & LANES:
        first += load(one, length - LANES) * load(other, length - LANES)
    return total(first + second)


@inner
def _step_along(patches: Patches, solution: Any, image: Any, distance: float) -> float:
    """Returns the largest residual that is left."""
    worst = spread(0.0)
    for at in range(0, patches.count * patches.width, LANES):
        residual = load(patches.residual, at) - distance * load(image, at)
        store(patches.residual, at, residual)
        add(patches.solution, at, distance * load(solution, at))
        worst = larger(worst, size(residual))
    return largest(worst)


@inner
def _add_direction(patches: Patches) -> float:
    length = patches.count * patches.width
    count = patches.directions % MOST_DIRECTIONS
    solution, image = shifted(patches.solutions, count * length), shifted(patches.images, count * length)
    _approximate(patches, solution, image)
    for earlier in range(0, count * length, length):
        overlap = _dot(image, shifted(patches.images, earlier), length)
        for at in range(0, length, LANES):
            store(image, at, load(image, at) - overlap * load(patches.images, earlier + at))
            store(solution, at, load(solution, at) - overlap * load(patches.solutions, earlier + at))
    scale = 1.0 / math.sqrt(_dot(image, image, length))
    for at in range(0, length, LANES):
        store(image, at, scale * load(image, at))
        store(solution, at, scale * load(solution, at))
    patches.directions = count + 1
    return _step_along(patches, solution, image, _dot(image, patches.residual, length))


@inner
def _iterate(patches: Patches, tolerance: float) -> bool:
    """From the weighted `residual` to the `solution`. Returns whether that is accurate enough."""
    length, spare = patches.count * patches.width, MOST_DIRECTIONS * patches.count * patches.width
    # The first step is taken whole, which leaves no residual to what does not disperse, however stiff it is.
    first, image, extent = shifted(patches.solutions, spare), shifted(patches.images, spare), spread(0.0)
    _approximate(patches, first, image)
    worst = _step_along(patches, first, image, 1.0)
    for at in range(0, length, LANES):
        extent = larger(extent, size(load(first, at)))
    allowed = FOR_NEWTON * largest(extent)
    if not patches.is_newton:
        if not patches.is_refining:
            patches.allowed = min(OF_TOLERANCE * tolerance, OF_SOLUTION * largest(extent))
        allowed = patches.allowed
    for earlier in range(0, patches.directions * length * (worst > allowed), max(length, 1)):
        image = shifted(patches.images, earlier)
        distance = _dot(image, patches.residual, length)
        worst = _step_along(patches, shifted(patches.solutions, earlier), image, distance)
    for _ in range(MOST_FOR_NEWTON if patches.is_newton else MOST_ITERATIONS):
        if worst <= allowed or worst == math.inf:
            break
        worst = _add_direction(patches)
    if allowed < worst < math.inf and not patches.is_newton:
        patches.longest_step = 0.5 / (GAMMA * patches.shift)
    return worst <= allowed and worst < math.inf


@hook
def solve_patches(work: Workspace, patches: Patches, solution: Any, tolerance: float) -> None:
    """To a tolerance, or with 0 to the steps' own. If that fails, the solution is not finite."""
    for at in range(0, patches.count * patches.width, LANES):
        store(patches.residual, at, spread(0.0))
        store(patches.solution, at, spread(0.0))
    for entry in range(work.count):
        slot = patches.slots[entry]
        patches.residual[slot] = work.right[entry] * patches.weight[slot] * work.alive[entry]
    patches.has_failed = patches.has_failed or not _iterate(patches, tolerance or work.tolerance)
    from_grid(work, patches, patches.solution, solution)
    for entry in range(work.count * patches.has_failed):
        solution[entry] = math.nan
