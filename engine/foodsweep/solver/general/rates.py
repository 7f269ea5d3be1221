"""The general equation in log biomass: per-capita rates g, and their derivatives by log biomass.

g_i = net_i − crowding_i B_i − Σ_j rivalry_ij B_j + intake_i − B_i^(h−1) predation_i

share_i = 1 / (1 + c_i B_i + Σ_k b_ik B_k^h)        intake_i = share_i Σ_j e_ij a_ij B_j^h
effort_i = share_i B_i                              predation_i = Σ_k a_ki effort_k

Equations with terms beyond these are handed to the kernels of `extended_rates`.
"""

from typing import Any

from foodsweep.numerics.records import call_at
from foodsweep.numerics.vectors import (
    add,
    exp,
    lanes_of,
    load,
    shifted,
    store,
    zeros_like,
)
from foodsweep.solver.general.lookups import look_up_diets, look_up_hunters, tabulate_effort, tabulate_food
from foodsweep.solver.general.tiles import build_tiles
from foodsweep.solver.general.workspace import (
    Workspace,
    inner,
)


@inner
def _limiting_nutrient(work: Workspace, entry: int) -> tuple[int, float]:
    """The nutrient that limits a producer most, and G."""
    levels = shifted(work.biomass, work.count - work.nutrients)
    needs = shifted(work.half_saturation, work.origin[entry] * work.nutrients)
    scarcest, limit = 0, 2.0
    for nutrient in range(work.nutrients):
        satisfied = levels[nutrient] / (levels[nutrient] + needs[nutrient])
        if satisfied < limit:
            scarcest, limit = nutrient, satisfied
    return scarcest, limit


@inner
def _add_nutrient_rates(work: Workspace, rate: Any) -> None:
    first, biomass = work.count - work.nutrients, work.biomass
    for nutrient in range(work.nutrients):
        work.intake[first + nutrient] = work.turnover * work.supply[nutrient] / biomass[first + nutrient]
        rate[first + nutrient] = work.intake[first + nutrient] - work.turnover
    for entry in range(first):
        if work.growth[entry] * work.alive[entry] != 0.0:
            growth = work.growth[entry] * _limiting_nutrient(work, entry)[1]
            rate[entry] += growth
            content = shifted(work.content, work.origin[entry] * work.nutrients)
            for nutrient in range(work.nutrients):
                uptake = content[nutrient] * growth * biomass[entry]
                rate[first + nutrient] -= uptake / biomass[first + nutrient]


@inner
def _sum_diet_tiles(work: Workspace, block: int) -> tuple[Any, Any]:
    """Σ b B^h and Σ e a B^h for a vector of consumers. Sums side by side hide each addition's latency."""
    food, lanes = work.food, lanes_of(work.food)
    first = second = third = fourth = caught = also_caught = zeros_like(food)
    for tile in range(work.first_diet[block], work.first_diet[block + 1], 4):
        saturation, gain = (
            shifted(work.saturation_tiles, tile * lanes),
            shifted(work.gain_tiles, tile * lanes),
        )
        columns = shifted(work.diet_column, tile)
        a, b, c, d = food[columns[0]], food[columns[1]], food[columns[2]], food[columns[3]]
        first += load(saturation, 0) * a
        second += load(saturation, lanes) * b
        third += load(saturation, 2 * lanes) * c
        fourth += load(saturation, 3 * lanes) * d
        caught = caught + load(gain, 0) * a + load(gain, 2 * lanes) * c
        also_caught = also_caught + load(gain, lanes) * b + load(gain, 3 * lanes) * d
    return (first + second) + (third + fourth), caught + also_caught


@inner
def _sum_hunter_tiles(work: Workspace, block: int) -> Any:
    """Σ a × effort for a vector of resources."""
    effort, lanes = work.effort, lanes_of(work.effort)
    first = second = third = fourth = zeros_like(effort)
    for tile in range(work.first_hunter[block], work.first_hunter[block + 1], 4):
        attack, columns = shifted(work.attack_tiles, tile * lanes), shifted(work.hunter_column, tile)
        first += load(attack, 0) * effort[columns[0]]
        second += load(attack, lanes) * effort[columns[1]]
        third += load(attack, 2 * lanes) * effort[columns[2]]
        fourth += load(attack, 3 * lanes) * effort[columns[3]]
    return (first + second) + (third + fourth)


@inner
def rates(work: Workspace, log: Any, rate: Any) -> None:
    """g at a log state; 0 for the dead."""
    if work.is_exact and work.extension:
        call_at(work.extended_rates, work, log, rate)
        return
    if not work.has_tiles and (work.is_exact or not work.has_lookups):
        build_tiles(work)
    lanes, zero = lanes_of(log), zeros_like(log)
    width, alive, excess = work.width, work.alive, work.hill - 1.0
    biomass, power, food, effort = work.biomass, work.power, work.food, work.effort
    for at in range(0, width, lanes):
        value = load(log, at)
        present = exp(value) * load(alive, at)
        if excess == 0.0:
            raised = zero + 1.0
        elif excess == 1.0:
            raised = present
        else:
            raised = exp(excess * value)
        store(biomass, at, present)
        store(power, at, raised)
        amount = present * raised
        store(food, at, amount)
        if not work.is_exact and work.has_lookups:
            tabulate_food(work, at, amount)

    for block in range(width // lanes):
        at = block * lanes
        present = load(biomass, at)
        if not work.is_exact and work.has_lookups:
            busy, caught = look_up_diets(work, block)
        else:
            busy, caught = _sum_diet_tiles(work, block)
        share = 1.0 / (1.0 + load(work.interference, at) * present + busy)
        store(effort, at, share * present)
        if not work.is_exact and work.has_lookups:
            tabulate_effort(work, at, share, present)
        store(work.share, at, share)
        store(work.intake, at, share * caught)

    for block in range(width // lanes):
        at = block * lanes
        if not work.is_exact and work.has_lookups:
            predation = look_up_hunters(work, block) * load(power, at)
        else:
            predation = _sum_hunter_tiles(work, block) * load(power, at)
        store(work.predation, at, predation)
        own = load(work.net, at) - load(work.crowding, at) * load(biomass, at) + load(work.intake, at)
        store(rate, at, (own - predation) * load(alive, at))

    if work.competing:
        for block in range(width // lanes):
            pressure = zero
            for tile in range(work.first_diet[block], work.first_diet[block + 1]):
                pressure -= load(work.rivalry_tiles, tile * lanes) * biomass[work.diet_column[tile]]
            add(rate, block * lanes, pressure * load(alive, block * lanes))
    if work.is_exact and work.nutrients:
        _add_nutrient_rates(work, rate)


@inner
def _add_nutrient_slopes(work: Workspace, rate: Any) -> None:
    first, width, biomass, matrix = work.count - work.nutrients, work.width, work.biomass, work.matrix
    for entry in range(first, work.count):
        matrix[entry * width + entry] -= work.turnover + rate[entry]
    for entry in range(first):
        if work.growth[entry] * work.alive[entry] != 0.0:
            scarcest, limit = _limiting_nutrient(work, entry)
            growth = work.growth[entry] * limit
            by_nutrient = shifted(matrix, (first + scarcest) * width)
            by_nutrient[entry] += growth * (1.0 - limit)
            content = shifted(work.content, work.origin[entry] * work.nutrients)
            for nutrient in range(work.nutrients):
                uptake = content[nutrient] * growth * biomass[entry] / biomass[first + nutrient]
                matrix[entry * width + first + nutrient] -= uptake
                by_nutrient[first + nutrient] -= uptake * (1.0 - limit)


@inner
def slopes(work: Workspace, rate: Any) -> None:
    """Put ∂g_i/∂log B_k at `matrix[k * width + i]`, for the state that `rates` saw last."""
    if work.is_exact and work.extension:
        call_at(work.extended_slopes, work, work.matrix, rate)
        return
    if not work.has_tiles:
        build_tiles(work)
    lanes, zero = lanes_of(rate), zeros_like(rate)
    width, hill, matrix = work.width, work.hill, work.matrix
    biomass, food, share, first_link = work.biomass, work.food, work.share, work.first_link
    resource, saturation = work.resource, work.saturation
    for at in range(0, width * width, lanes):
        store(matrix, at, zero)
    for block in range(width // lanes):
        at = block * lanes
        alive, intake = load(work.alive, at), load(work.intake, at)
        scale = hill * alive * load(share, at)
        for tile in range(work.first_diet[block], work.first_diet[block + 1]):
            prey = work.diet_column[tile]
            benefit = load(work.gain_tiles, tile * lanes) - intake * load(work.saturation_tiles, tile * lanes)
            slope = scale * benefit * food[prey]
            if work.competing:
                slope -= alive * load(work.rivalry_tiles, tile * lanes) * biomass[prey]
            add(matrix, prey * width + at, slope)
        exposure = alive * load(work.power, at)
        for tile in range(work.first_hunter[block], work.first_hunter[block + 1]):
            hunter = work.hunter_column[tile]
            effort = work.effort[hunter]
            loss = exposure * load(work.attack_tiles, tile * lanes) * effort
            add(matrix, hunter * width + at, loss * (work.interference[hunter] * effort - 1.0))
            # Whatever else the hunter eats keeps it busy, and so spares this prey.
            relief = loss * (hill * share[hunter])
            for link in range(first_link[hunter], first_link[hunter + 1]):
                other = resource[link]
                add(matrix, other * width + at, relief * (saturation[link] * food[other]))
        own = load(work.crowding, at) * load(biomass, at) + (hill - 1.0) * load(work.predation, at)
        store(work.column, at, (own + intake * load(work.interference, at) * load(work.effort, at)) * alive)
    for entry in range(work.count):
        matrix[entry * width + entry] -= work.column[entry]
    if work.is_exact and work.nutrients:
        _add_nutrient_slopes(work, rate)
