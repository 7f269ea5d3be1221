"""The rates of eight patches at once, one in each lane, where all have the same links and no rarer term.

It gives what `term` gives, from `Coefficients` alone. A group of eight patches has a vector for each entry of
the patches' packing. Dispersal wants a patch's species side by side, so emigrants are transposed for it.
"""

import math
from typing import Any

from foodsweep.numerics.records import (
    Count,
    Counts,
    Number,
    Numbers,
    RecordType,
    at_address,
    call_at,
    record,
)
from foodsweep.numerics.transposition import transpose
from foodsweep.numerics.vectors import (
    LANES,
    add,
    exp,
    largest,
    load,
    shifted,
    size,
    spread,
    store,
    where_positive,
)
from foodsweep.solver.patches.grid import arriving, as_patches, patch_at
from foodsweep.solver.workspace.fields import Workspace, inner
from foodsweep.solver.workspace.hooks import PACKED, call_hooks, hook

# The vectors of a species in the `table`. A half-saturation and a content follow for each nutrient.
# NEED is x of adaptive dispersal.
GROWTH, CROWDING, LOSS, SELF_LIMITATION, INTERFERENCE, NEED, NUTRIENTS = range(0, 7 * LANES, LANES)
# The kinds of link, each listed by the species whose rate it adds to.
DIETS, HUNTERS, RIVALS = range(3)
LOWEST = -1e308  # the dead have a log biomass below this


@record
class Lanes(RecordType):
    patches: Count  # the address of that record
    general_rates: Count  # and of `term.set_rates`
    groups: Count
    nutrients: Count
    hill: Number
    has_rivals: Count
    # In the web's order.
    table: Numbers  # with axes (group, species, coefficient, lane)
    group_stride: Count  # 0 if all patches have the same table
    pools: Numbers  # with axes (group, turnover and then each supply, lane)
    grows: Counts
    given_first: Counts  # of each kind's and species' links
    given_partners: Counts
    given_weights: Numbers  # two for each link: saturation and gain; or attack or rivalry, and 0
    # In the patches' packing.
    species: Count
    moves: Counts
    first: Counts
    partners: Counts  # their places in a group
    weights: Numbers
    slots: Counts  # of each packed entry of the landscape
    unused: Count  # the slot of those that only fill up a vector
    pool_count: Count
    pool_entries: Counts  # those that are nutrients or grow on them
    # For all groups.
    log: Numbers
    greatest_rate: Numbers
    biomass: Numbers
    rate: Numbers
    turnover: Numbers
    change: Numbers
    spare: Numbers
    # For the group at hand.
    exposure: Numbers
    food: Numbers
    hunting: Numbers
    moving: Numbers
    system: Numbers  # of the nutrients: a row for each, with the right side last


@inner
def _pack(work: Workspace, lanes: Lanes, patches: Any) -> None:
    first, width, kept = patch_at(patches, 0), patches.width, 0
    lanes.species = species = first.count - lanes.nutrients
    for kind in range(RIVALS + 1):
        for entry in range(species):
            lanes.first[kind * species + entry], row = kept, kind * first.species + first.origin[entry]
            for link in range(lanes.given_first[row], lanes.given_first[row + 1]):
                partner = first.place[lanes.given_partners[link]]
                lanes.partners[kept] = partner * LANES
                lanes.weights[2 * kept] = lanes.given_weights[2 * link]
                lanes.weights[2 * kept + 1] = lanes.given_weights[2 * link + 1]
                kept += partner >= 0
    lanes.first[(RIVALS + 1) * species] = kept
    for entry in range(species):
        lanes.moves[entry] = False
    for number in range(lanes.groups):
        group = number * LANES * width
        for at in range(0, width, LANES):
            transpose(
                patches.greatest_rate, group + at, width, lanes.greatest_rate, group + at * LANES, LANES
            )
        for entry in range(width):
            store(lanes.log, group + entry * LANES, spread(-math.inf))
            store(lanes.change, group + entry * LANES, spread(0.0))
        for entry in range(species):
            lanes.moves[entry] |= largest(load(lanes.greatest_rate, group + entry * LANES)) > 0.0
    lanes.pool_count = 0
    for entry in range(work.count):
        patch, local = patches.patch_of[work.origin[entry]], patches.local_of[work.origin[entry]]
        lanes.slots[entry] = ((patch // LANES) * width + first.place[local]) * LANES + patch % LANES
        lanes.pool_entries[lanes.pool_count] = entry
        lanes.pool_count += local >= first.species or lanes.grows[local] != 0
    for entry in range(work.count, work.width):
        lanes.slots[entry] = lanes.unused


@hook
def take_state(work: Workspace, lanes: Lanes, log: Any, time: float) -> None:
    if not work.has_tiles:
        call_hooks(work, PACKED, log, time)
        _pack(work, lanes, as_patches(at_address(lanes.patches)))
    slots, marked, own, alive = lanes.slots, lanes.moving, lanes.log, work.alive
    for at in range(0, work.width, LANES):
        store(marked, 0, where_positive(load(alive, at), load(log, at), spread(-math.inf)))
        for lane in range(LANES):
            own[slots[at + lane]] = marked[lane]


@inner
def coefficients_in(lanes: Lanes, group: int, species: int) -> Any:
    return shifted(
        lanes.table, group * lanes.group_stride + species * (NUTRIENTS + 2 * lanes.nutrients * LANES)
    )


@inner
def _sums(lanes: Lanes, kind: int, entry: int, values: Any) -> tuple[Any, Any]:
    """Over a species' links of one kind: the partners' values times the first weights, and the second."""
    partners, weights, row = lanes.partners, lanes.weights, kind * lanes.species + entry
    one = other = spread(0.0)
    for link in range(lanes.first[row], lanes.first[row + 1]):
        value = load(values, partners[link])
        one += weights[2 * link] * value
        other += weights[2 * link + 1] * value
    return one, other


@inner
def scarcest_of(lanes: Lanes, own: Any, levels: Any) -> tuple[Any, Any]:
    """The number of the nutrient that limits a producer most, and G."""
    scarcest, limit = spread(0.0), spread(2.0)
    for nutrient in range(lanes.nutrients):
        level = load(levels, nutrient * LANES)
        satisfied = level / (level + load(own, NUTRIENTS + 2 * nutrient * LANES))
        scarcest = where_positive(limit - satisfied, float(nutrient), scarcest)
        limit = where_positive(limit - satisfied, satisfied, limit)
    return scarcest, limit


@inner
def _set_biomass(lanes: Lanes, log: Any, biomass: Any) -> None:
    excess, end, exposures, food = lanes.hill - 1.0, lanes.species * LANES, lanes.exposure, lanes.food
    for at in range(0, end + lanes.nutrients * LANES, LANES):
        value = load(log, at)
        absent = spread(1.0 if at >= end else 0.0)  # a lane without a patch needs a nutrient to divide by
        store(biomass, at, where_positive(value - LOWEST, exp(value), absent))
    for at in range(0, end, LANES):
        if excess == 0.0:
            exposure = spread(1.0)
        elif excess == 1.0:
            exposure = load(biomass, at)
        else:
            exposure = exp(excess * where_positive(load(biomass, at), load(log, at), spread(0.0)))
        store(exposures, at, exposure)
        store(food, at, exposure * load(biomass, at))


@inner
def _set_local_rates(lanes: Lanes, group: int, row: int, origin: Any, turnover: Any) -> None:
    """As in `terms.growth`, `terms.nutrients` and `terms.feeding`."""
    biomass, rate = shifted(lanes.biomass, row), shifted(lanes.rate, row)
    end, pool = lanes.species * LANES, shifted(lanes.pools, group * (lanes.nutrients + 1) * LANES)
    for at in range(end, end + lanes.nutrients * LANES, LANES):
        store(rate, at, spread(0.0))
    for entry in range(lanes.species):
        at, own = entry * LANES, coefficients_in(lanes, group, origin[entry])
        present, growth = load(biomass, at), load(own, GROWTH)
        if not lanes.nutrients:
            rivals = _sums(lanes, RIVALS, entry, biomass)[0] if lanes.has_rivals else present
            growth -= load(own, CROWDING) * rivals
        elif lanes.grows[origin[entry]]:
            growth = growth * scarcest_of(lanes, own, shifted(biomass, end))[1]
            for nutrient in range(0, lanes.nutrients * LANES, LANES):
                add(rate, end + nutrient, load(own, NUTRIENTS + 2 * nutrient + LANES) * (growth * present))
        busy, caught = _sums(lanes, DIETS, entry, lanes.food)
        share = 1.0 / (1.0 + load(own, INTERFERENCE) * present + busy)
        store(lanes.hunting, at, share * present)
        store(turnover, at, size(share * caught))
        store(rate, at, growth - load(own, LOSS) - load(own, SELF_LIMITATION) * present + share * caught)
    for entry in range(lanes.species):
        at = entry * LANES
        predation = _sums(lanes, HUNTERS, entry, lanes.hunting)[0] * load(lanes.exposure, at)
        store(rate, at, load(rate, at) - predation)
        add(turnover, at, predation)
    for at in range(end, end + lanes.nutrients * LANES, LANES):
        inflow = load(pool, 0) * load(pool, LANES + at - end) / load(biomass, at)
        store(rate, at, inflow - load(pool, 0) - load(rate, at) / load(biomass, at))
        store(turnover, at, inflow)


@inner
def _emigrate(lanes: Lanes, patches: Any, group: int, row: int, origin: Any, turnover: Any) -> None:
    moving, sensitivity = lanes.moving, patches.sensitivity
    biomass, rate = shifted(lanes.biomass, row), shifted(lanes.rate, row)
    for entry in range(lanes.species):
        at, leaving = entry * LANES, spread(0.0)
        if lanes.moves[entry]:
            leaving = load(lanes.greatest_rate, row + at)
            if sensitivity:
                surplus = load(coefficients_in(lanes, group, origin[entry]), NEED) + load(rate, at)
                leaving = leaving / (1.0 + exp(sensitivity * surplus))
            store(rate, at, load(rate, at) - leaving)
            add(turnover, at, leaving)
        store(moving, at, leaving * load(biomass, at))
    for at in range(0, lanes.species, LANES):
        transpose(moving, at * LANES, LANES, patches.emigrants, row + at, patches.width)


@inner
def _immigrate(lanes: Lanes, patches: Any, row: int) -> None:
    """It leaves 0 for the dead."""
    moving, moves = lanes.moving, lanes.moves
    biomass, rate = shifted(lanes.biomass, row), shifted(lanes.rate, row)
    turnover, zero = shifted(lanes.turnover, row * patches.has_turnover), spread(0.0)
    for at in range(0, lanes.species, LANES):
        transpose(patches.immigrants, row + at, patches.width, moving, at * LANES, LANES)
    for entry in range(lanes.species):
        at, gain = entry * LANES, zero
        if moves[entry]:
            gain = load(moving, at) / load(biomass, at)
        if patches.has_turnover:
            store(turnover, at, where_positive(load(biomass, at), load(turnover, at) + gain, zero))
        store(rate, at, where_positive(load(biomass, at), load(rate, at) + gain, zero))


@inner
def _gather(work: Workspace, lanes: Lanes, values: Any, packed: Any) -> None:
    slots = lanes.slots
    for at in range(0, work.width, LANES):
        for lane in range(LANES):
            packed[at + lane] = values[slots[at + lane]]


@hook
def set_rates(work: Workspace, lanes: Lanes, rate: Any, time: float) -> None:
    patches = as_patches(at_address(lanes.patches))
    origin, length = patch_at(patches, 0).origin, patches.width * LANES
    for group in range(lanes.groups):
        _set_biomass(lanes, shifted(lanes.log, group * length), shifted(lanes.biomass, group * length))
        # If nobody reads it, all groups write to one place, which spares the cache.
        turnover = shifted(lanes.turnover, group * length * patches.has_turnover)
        _set_local_rates(lanes, group, group * length, origin, turnover)
        _emigrate(lanes, patches, group, group * length, origin, turnover)
    for at in range(0, patches.count * patches.width, LANES):
        store(patches.immigrants, at, arriving(patches, patches.emigrants, at))
    for group in range(lanes.groups):
        _immigrate(lanes, patches, group * length)
    _gather(work, lanes, lanes.rate, rate)
    if patches.has_turnover:
        _gather(work, lanes, lanes.turnover, work.turnover)


@hook
def show_patches(work: Workspace, lanes: Lanes, _: Any, time: float) -> None:
    """The derivatives are the patches' own, so their workspaces must see the state too."""
    patches = as_patches(at_address(lanes.patches))
    for entry in range(work.count):
        log, slot = lanes.log[lanes.slots[entry]], patches.slots[entry]
        patches.log[slot], patches.alive[slot] = log if log > LOWEST else 0.0, log > LOWEST
    call_at(lanes.general_rates, work, patches, lanes.spare, time)
