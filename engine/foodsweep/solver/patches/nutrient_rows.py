"""The nutrients' rows of the Jacobian, as a matrix for Newton's method that needs no factors.

Scarce nutrients turn over a thousand times as fast as any species. While the steps follow the species' own
motions, nothing else is stiff. These rows cost little in lanes, so they are exact at every iteration.
"""

from typing import Any

from foodsweep.numerics.records import at_address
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
    where_positive,
)
from foodsweep.solver.patches.grid import as_patches, patch_at
from foodsweep.solver.patches.lanes import GROWTH, NUTRIENTS, Lanes, coefficients_in, scarcest_of
from foodsweep.solver.workspace.fields import Workspace, inner
from foodsweep.solver.workspace.hooks import hook


@inner
def _fill_system(lanes: Lanes, group: int, row: int, origin: Any, shift: float) -> None:
    """Rows of shift − J for the nutrients, with the producers' changes moved to the right side."""
    count, system, end = lanes.nutrients, lanes.system, lanes.species * LANES
    biomass, change, stride = shifted(lanes.biomass, row), shifted(lanes.change, row), (count + 1) * LANES
    turnover = load(lanes.pools, group * stride)
    for nutrient in range(count):
        at, line = end + nutrient * LANES, shifted(system, nutrient * stride)
        for other in range(count):
            store(line, other * LANES, spread(0.0))
        store(line, nutrient * LANES, shift + turnover + load(lanes.rate, row + at))
        store(line, count * LANES, shift * load(change, at))
    for entry in range(lanes.species):
        if not lanes.grows[origin[entry]]:
            continue
        own = coefficients_in(lanes, group, origin[entry])
        scarcest, limit = scarcest_of(lanes, own, shifted(biomass, end))
        production = load(own, GROWTH) * limit * load(biomass, entry * LANES)
        for nutrient in range(count):
            line = shifted(system, nutrient * stride)
            content = load(own, NUTRIENTS + (2 * nutrient + 1) * LANES)
            use = content * production / load(biomass, end + nutrient * LANES)
            add(line, count * LANES, 0.0 - use * load(change, entry * LANES))
            for other in range(count):
                is_scarcest = 0.5 - size(scarcest - float(other))
                add(line, other * LANES, where_positive(is_scarcest, use * (1.0 - limit), spread(0.0)))


@hook
def solve_nutrients(work: Workspace, lanes: Lanes, change: Any, shift: float) -> None:
    """From b / shift to the solution of (shift − J) x = b, where J has the nutrients' rows alone."""
    patches, count, system = as_patches(at_address(lanes.patches)), lanes.nutrients, lanes.system
    origin, length, stride = patch_at(patches, 0).origin, patches.width * LANES, (count + 1) * LANES
    slots, own, entries, diagonal = lanes.slots, lanes.change, lanes.pool_entries, spread(0.0)
    for index in range(lanes.pool_count):
        own[slots[entries[index]]] = change[entries[index]]
    for group in range(lanes.groups):
        _fill_system(lanes, group, group * length, origin, shift)
        for pivot in range(count):  # Gauss-Jordan elimination
            top = shifted(system, pivot * stride)
            divisor = load(top, pivot * LANES)
            diagonal = larger(diagonal, divisor)
            for at in range(0, stride, LANES):
                store(top, at, load(top, at) / divisor)
            for other in range(count):
                line = shifted(system, other * stride)
                factor = load(line, pivot * LANES)
                for at in range(0, stride * (other != pivot), LANES):
                    store(line, at, load(line, at) - factor * load(top, at))
        for nutrient in range(count):
            solution = load(system, nutrient * stride + count * LANES)
            store(own, group * length + (lanes.species + nutrient) * LANES, solution)
    for entry in range(work.count - (work.size - work.species), work.count):
        change[entry] = own[slots[entry]]
    work.stiffness = largest(diagonal) - shift
