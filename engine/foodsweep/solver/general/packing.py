"""From the coefficients to a workspace: their check, the start of a run, and the dropping of the dead."""

import math

import numpy as np

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.records import address, as_integers, at_address, pointer
from foodsweep.numerics.vectors import LANES, shifted
from foodsweep.solver.coefficients import FOR_GROWERS, ON_LINKS, TERMS
from foodsweep.solver.general.links import list_links
from foodsweep.solver.general.precision import first_rates, prepare_rough_view
from foodsweep.solver.general.workspace import (
    CARRIED_COUNT,
    CARRIERS,
    FIRST_TERM,
    FRESH_COUNT,
    Workspace,
    attach,
    inner,
    lay_out,
    outer,
)
from foodsweep.solver.integration import FIRST_WINDOW, NEAR


@inner
def pack(work: Workspace) -> None:
    """Drop the dead from the state and the links."""
    renumbered, origin, alive = work.renumbered, work.origin, work.alive
    stride = (work.species + work.nutrients + 7) & -LANES
    count = 0
    for entry in range(work.count):
        renumbered[entry] = -1
        if alive[entry] != 0.0:
            renumbered[entry] = count
            origin[count] = origin[entry]
            for row in range(CARRIED_COUNT):
                work.log[row * stride + count] = work.log[row * stride + entry]
            count += 1
    work.count = work.living = count
    work.width = (count + 7) & -LANES
    for entry in range(count, work.width):
        for row in range(CARRIED_COUNT):
            work.log[row * stride + entry] = 0.0
        work.floor[entry] = -math.inf

    consumer, resource, links = work.consumer, work.resource, 0
    for link in range(work.links):
        eater, eaten = renumbered[consumer[link]], renumbered[resource[link]]
        consumer[links], resource[links] = eater, eaten
        links += (eater | eaten) >= 0
    work.links = links
    work.has_tiles = work.rough_has_tiles = False
    prepare_rough_view(work)


TERM_COUNT, ALL_FINE = len(TERMS), -1
_AXES, _LEAST, _MOST, _WHERE = (
    np.array([getattr(term, name) for term in TERMS.values()]) for name in ("axes", "least", "most", "where")
)


@outer
def take_problem(
    memory: Floats,
    offsets: Ints,
    places: Ints,
    table: Floats,
    start: Floats,
    thresholds: Floats,
    pool: Floats,
    record: Floats,
    numbers: tuple[float, float, int],
) -> int:
    """Make a workspace in `memory` that points to the other arrays. Returns where its block starts.

    `places` says where each term starts in `table`, or is −1. `pool` has a column for each nutrient, and as
    rows the supply, then each species' half-saturation, then each species' content.
    """
    skip = lay_out(memory, offsets)
    block = memory[skip:]
    work, slots = attach(block), as_integers(pointer(block))
    for term in range(TERM_COUNT):
        slots[FIRST_TERM + term] = address(pointer(table)) + 8 * places[term] if places[term] >= 0 else 0
    work.hill, work.turnover, work.pause_steps = numbers
    work.species, work.nutrients, work.record_room = (
        len(thresholds),
        len(start) - len(thresholds),
        len(record),
    )
    work.extension, work.given_own_rates = 0, at_address(0)
    work.last_left, work.web_links, work.referee = -1, -1, 0
    work.given_start, work.given_thresholds = pointer(start), pointer(thresholds)
    work.supply, work.record = pointer(pool), pointer(record)
    work.half_saturation = shifted(work.supply, work.nutrients)
    work.content = shifted(work.half_saturation, work.species * work.nutrients)
    return skip


@outer
def first_out_of_range(block: Floats) -> int:
    """The index in TERMS of a coefficient that breaks its bounds, or ALL_FINE."""
    work, slots = attach(block), as_integers(pointer(block))
    for term in range(TERM_COUNT):
        if not slots[FIRST_TERM + term]:
            continue
        length, least, most = work.species if _AXES[term] == 2 else 1, _LEAST[term], _MOST[term]
        is_wrong, is_read_off_links = False, _WHERE[term] != ON_LINKS
        for one in range(work.species):
            if _WHERE[term] != FOR_GROWERS or (work.given_growth[one] != 0.0 and not work.nutrients):
                values = shifted(at_address(slots[FIRST_TERM + term]), one * length)
                attack = shifted(work.given_attack, one * length)
                for other in range(length):
                    is_within = (least <= values[other]) & (values[other] <= most)
                    is_wrong |= (not is_within) & (is_read_off_links | (attack[other] != 0.0))
        if is_wrong:
            return term
    return ALL_FINE


@outer
def restart(block: Floats, tolerance: float) -> None:
    """From the given coefficients and start to the packed state at time zero."""
    for slot in range(FRESH_COUNT):
        block[slot] = 0.0
    work, slots = attach(block), as_integers(pointer(block))
    species, nutrients, start = work.species, work.nutrients, work.given_start
    work.tolerance, work.reach, work.count = tolerance, NEAR, species + nutrients
    work.competing = address(work.given_competition) != 0 and not nutrients
    for term in range(TERM_COUNT):
        if CARRIERS[term]:
            given, packed = at_address(slots[FIRST_TERM + term]), at_address(slots[CARRIERS[term]])
            for one in range(work.count):
                packed[one] = given[one] if one < species else 0.0
    slowest, fastest = math.inf, 0.0
    for one in range(species):
        growth, loss = work.growth[one], work.loss[one]
        limitation = growth / work.capacity[one] if growth != 0.0 and not nutrients else 0.0
        work.net[one] = -loss if nutrients else growth - loss
        work.crowding[one] = work.self_limitation[one] + (0.0 if work.competing else limitation)
        work.floor[one], work.counted[one] = math.log(work.given_thresholds[one]), 1.0
        work.web_own_rate[one] = max(abs(growth), abs(loss))
        work.limitation[one] = limitation
    if work.web_links < 0:
        list_links(work)
    work.links = work.web_links
    for link in range(work.links):
        work.consumer[link], work.resource[link] = work.web_consumer[link], work.web_resource[link]
    for one in range(species, work.count):
        work.net[one] = work.crowding[one] = work.limitation[one] = 0.0
        work.floor[one], work.counted[one], work.web_own_rate[one] = -math.inf, 0.0, work.turnover
    for one in range(work.count):
        if address(work.given_own_rates):
            work.web_own_rate[one] = work.given_own_rates[one]
        if work.web_own_rate[one]:
            slowest, fastest = min(slowest, work.web_own_rate[one]), max(fastest, work.web_own_rate[one])
    if not fastest:
        slowest = fastest = 1.0
    for one in range(work.count):
        work.web_own_rate[one] = work.web_own_rate[one] if work.web_own_rate[one] else slowest
        work.own_rate[one] = work.web_own_rate[one]
        work.origin[one], work.web_state[one], work.last_rise[one] = one, start[one], 0.0
        work.trough[one], work.trough_fall[one], work.trough_rise[one] = -math.inf, 0.0, 0.0
        work.alive[one] = 1.0 if work.web_state[one] else 0.0
        work.extinction_time[one] = math.nan if work.web_state[one] else 0.0
        work.log[one] = work.lowest[one] = math.log(work.web_state[one])
    work.first_length = FIRST_WINDOW / fastest
    work.step, work.max_step = 0.1 / fastest, math.inf
    work.patience, work.probe_in = 3.0, 30.0
    pack(work)
    first_rates(work)
    work.next_pause, work.record_stride = work.pause_steps, 1
    if work.record_room:
        work.record[0], work.recorded = 0.0, 1
        for one in range(species + nutrients):
            work.record[1 + one] = start[one]
