"""Feeding and losses: intake_i − predation_i − x_i − s_i B_i.

exposure_j = B_j^(h−1)                      food_j = B_j exposure_j
share_i = 1 / (1 + c_i B_i + hindrance_i + Σ_k b_ik food_k)
intake_i = share_i Σ_j e_ij a_ij food_j     hunting_i = share_i B_i
predation_j = exposure_j Σ_i a_ij hunting_i

Other terms act on feeding through its inputs: a resource's exposure and food, a consumer's hindrance, or a
factor on a link. They get their derivatives by the chain rule, from the responses below.
"""

from typing import Any

from foodsweep.numerics.vectors import (
    add,
    add_product,
    lanes_of,
    load,
    scaled_power_of_two,
    shifted,
    size,
    store,
    zeros_like,
)
from foodsweep.solver.workspace.fields import Workspace, inlined, inner
from foodsweep.solver.workspace.hooks import FEEDING_RESPONSE, call_hooks
from foodsweep.solver.workspace.tiles import sum_tiles


@inlined
def set_food(work: Workspace, at: int, log2: Any, excess: float) -> None:
    """The biomass, exposure and food of a vector of the state, given in base 2. `excess` is h − 1."""
    biomass = scaled_power_of_two(log2, load(work.alive, at))
    if excess == 0.0:
        exposure = zeros_like(work.food) + 1.0
    elif excess == 1.0:
        exposure = biomass
    else:
        exposure = scaled_power_of_two(excess * log2, 1.0)
    store(work.food, at, biomass * exposure)
    store(work.biomass, at, biomass)
    store(work.exposure, at, exposure)


@inlined
def set_hunting(work: Workspace) -> None:
    """Each consumer's share, hunting and intake. These are two of `sum_tiles` that read the food once."""
    food, lanes, tile = work.food, lanes_of(work.food), 0
    saturation, gain, columns, ends = (
        work.saturation_tiles,
        work.gain_tiles,
        work.diet_column,
        work.first_diet,
    )
    for block in range(work.width // lanes):
        at, end = block * lanes, ends[block + 1]
        biomass = load(work.biomass, at)
        second = third = fourth = caught = zeros_like(food)
        first = 1.0 + load(work.interference, at) * biomass
        if work.has_terms:
            first += load(work.hindrance, at)
        while tile < end:  # a range with a stride would first work out its length
            a, b = food[columns[tile]], food[columns[tile + 1]]
            c, d = food[columns[tile + 2]], food[columns[tile + 3]]
            first += load(saturation, 0) * a
            second += load(saturation, lanes) * b
            third += load(saturation, 2 * lanes) * c
            fourth += load(saturation, 3 * lanes) * d
            caught += (
                load(gain, 0) * a
                + load(gain, lanes) * b
                + load(gain, 2 * lanes) * c
                + load(gain, 3 * lanes) * d
            )
            tile, saturation, gain = tile + 4, shifted(saturation, 4 * lanes), shifted(gain, 4 * lanes)
        share = 1.0 / ((first + second) + (third + fourth))
        store(work.hunting, at, share * biomass)
        store(work.share, at, share)
        store(work.intake, at, share * caught)


@inlined
def with_feeding(work: Workspace, block: int, growth: Any) -> tuple[Any, Any]:
    """A vector of rates, given their growth, with 0 for the dead; and their predation."""
    at = block * lanes_of(work.food)
    hunted = sum_tiles(work.attack_tiles, work.first_hunter, work.hunter_column, work.hunting, block)
    alive, exposure = load(work.alive, at), load(work.exposure, at)
    net = growth - load(work.loss, at) - load(work.self_limitation, at) * load(work.biomass, at)
    rate = add_product((net + load(work.intake, at)) * alive, hunted, exposure * (0.0 - alive))
    return rate, hunted * exposure


@inlined
def noting_flows(work: Workspace, block: int, growth: Any) -> Any:
    """The same rates. It leaves the predation and turnover, which derivatives and residuals read."""
    at = block * lanes_of(work.food)
    rate, predation = with_feeding(work, block, growth)
    store(work.predation, at, predation)
    store(work.turnover, at, size(load(work.intake, at)) + predation)
    return rate


@inlined
def add_feeding(work: Workspace, rate: Any) -> None:
    set_hunting(work)
    for block in range(work.width // lanes_of(rate)):
        at = block * lanes_of(rate)
        store(rate, at, noting_flows(work, block, load(rate, at)))


@inner
def _add_derivatives(work: Workspace, matrix: Any, hill: float, hunters: float) -> None:
    """Those along links, by the log of what food has to the power `hill`, and hunters to `hunters`."""
    lanes, width = lanes_of(matrix), work.width
    food, share, first_link = work.food, work.share, work.first_link
    resource, saturation = work.resource, work.saturation
    for block in range(width // lanes):
        at = block * lanes
        alive, intake = load(work.alive, at), load(work.intake, at)
        scale = hill * alive * load(share, at)
        for tile in range(work.first_diet[block], work.first_diet[block + 1]):
            prey = work.diet_column[tile]
            benefit = load(work.gain_tiles, tile * lanes) - intake * load(work.saturation_tiles, tile * lanes)
            add(matrix, prey * width + at, scale * benefit * food[prey])
        exposure = alive * load(work.exposure, at)
        for tile in range(work.first_hunter[block], work.first_hunter[block + 1]):
            hunter = work.hunter_column[tile]
            hunting = work.hunting[hunter]
            loss = exposure * load(work.attack_tiles, tile * lanes) * hunting
            add(matrix, hunter * width + at, loss * ((work.interference[hunter] * hunting - 1.0) * hunters))
            # Whatever else the hunter eats keeps it busy, and so spares this prey.
            relief = loss * (hill * share[hunter])
            for link in range(first_link[hunter], first_link[hunter + 1]):
                other = resource[link]
                add(matrix, other * width + at, relief * (saturation[link] * food[other]))


@inner
def add_feeding_jacobian(work: Workspace) -> None:
    _add_derivatives(work, work.matrix, work.hill, 1.0)
    for at in range(0, work.width, lanes_of(work.matrix)):
        own = load(work.self_limitation, at) * load(work.biomass, at)
        own += (work.hill - 1.0) * load(work.predation, at)
        own += load(work.intake, at) * load(work.interference, at) * load(work.hunting, at)
        store(work.diagonal, at, own * load(work.alive, at))
    for entry in range(work.count):
        work.matrix[entry * work.width + entry] -= work.diagonal[entry]


@inner
def _prey_loss(work: Workspace, link: int) -> Any:
    """What a link takes from each unit of its resource's biomass."""
    prey, attack = work.resource[link], work.attack_tiles[work.hunter_place[link]]
    return attack * work.exposure[prey] * work.alive[prey] * work.hunting[work.consumer[link]]


@inner
def _add_busy_response(work: Workspace, consumer: int, column: Any, weight: float) -> None:
    weight *= work.share[consumer] * work.alive[consumer]
    column[consumer] -= weight * work.intake[consumer]
    for link in range(work.first_link[consumer], work.first_link[consumer + 1]):
        column[work.resource[link]] += weight * _prey_loss(work, link)


@inner
def _tell_of_response(work: Workspace, cause: int, column: Any, weight: float) -> None:
    """Terms that read feeding add their own rows, given a link or −1 less a consumer as `response_to`."""
    if work.size > work.species:
        work.response_to = cause
        call_hooks(work, FEEDING_RESPONSE, column, weight)


@inner
def add_hindrance_response(work: Workspace, consumer: int, column: Any, weight: float) -> None:
    """Add a multiple of the derivative of all rates by a consumer's hindrance."""
    _add_busy_response(work, consumer, column, weight)
    _tell_of_response(work, -1 - consumer, column, weight)


@inner
def add_exposure_responses(work: Workspace, matrix: Any) -> None:
    """Add a column for each resource: the derivative of all rates by the log of a factor on its exposure."""
    _add_derivatives(work, matrix, 1.0, 0.0)
    for entry in range(work.count):
        matrix[entry * work.width + entry] -= work.predation[entry] * work.alive[entry]
    for link in range(work.links * (work.size > work.species)):
        _tell_of_response(work, link, shifted(matrix, work.resource[link] * work.width), 1.0)


@inner
def add_link_response(work: Workspace, link: int, column: Any, weight: float) -> None:
    """Add a multiple of the derivative of all rates by the log of a factor on a link's a and b."""
    consumer, food = work.consumer[link], work.food[work.resource[link]]
    gain = work.gain_tiles[work.diet_place[link]] * food * work.share[consumer] * work.alive[consumer]
    column[consumer] += weight * gain
    column[work.resource[link]] -= weight * _prey_loss(work, link)
    _add_busy_response(work, consumer, column, weight * work.saturation[link] * food)
    _tell_of_response(work, link, column, weight)
