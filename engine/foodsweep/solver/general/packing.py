"""From the coefficients to a workspace: their check, the start of a run, and the dropping of the dead."""

import math
from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.records import address, as_integers, at_address, pointer, start_of
from foodsweep.numerics.vectors import LANES, row_of, shifted
from foodsweep.solver.coefficients import FOR_GROWERS, ON_LINKS, TERMS
from foodsweep.solver.general.links import limitation_of, list_links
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
def _renumber(work: Workspace, count: int, consumer: Any, resource: Any, links: int) -> None:
    """Finish a packing of so many entries. Of these links, it keeps those with both ends in `renumbered`."""
    work.count, work.width = count, (count + 7) & -LANES
    stride = (work.species + work.nutrients + 7) & -LANES
    for entry in range(count, work.width):
        for row in range(CARRIED_COUNT):
            work.log[row * stride + entry] = 0.0
        work.floor[entry] = -math.inf
    renumbered, eaters, eaten, kept = work.renumbered, work.consumer, work.resource, 0
    for link in range(links):
        one, other = renumbered[consumer[link]], renumbered[resource[link]]
        eaters[kept], eaten[kept] = one, other
        kept += (one | other) >= 0
    work.links = kept
    work.has_tiles = work.rough_has_tiles = work.has_lookups = False


@inner
def pack(work: Workspace) -> None:
    """Drop the dead from the state and the links."""
    renumbered, origin, alive = work.renumbered, work.origin, work.alive
    stride, count = (work.species + work.nutrients + 7) & -LANES, 0
    for entry in range(work.count):
        renumbered[entry] = -1
        if alive[entry] != 0.0:
            renumbered[entry] = count
            origin[count] = origin[entry]
            for row in range(CARRIED_COUNT if count != entry else 0):
                work.log[row * stride + count] = work.log[row * stride + entry]
            count += 1
    _renumber(work, count, work.consumer, work.resource, work.links)
    prepare_rough_view(work)


TERM_COUNT, ALL_FINE = len(TERMS), -1
_AXES, _LEAST, _MOST, _WHERE = (
    np.array([getattr(term, name) for term in TERMS.values()]) for name in ("axes", "least", "most", "where")
)


@outer
def take_problem(
    memory: Floats,
    offsets: Ints,
    table: Floats,
    matrices: tuple[Floats, ...],
    start: Floats,
    thresholds: Floats,
    pool: Floats,
    record: Floats,
    numbers: tuple[float, float, int],
) -> tuple[int, int]:
    """Make a workspace that points to the other arrays. Returns its start, and `_first_out_of_range`.

    The TERMS of species are the rows of `table`, and those of pairs the `matrices`, which are empty if left
    out. `pool` has a column for each nutrient, and as rows the supply, then each species' half-saturation,
    then each species' content.
    """
    skip = lay_out(memory, offsets)
    block = memory[skip:]
    work, slots = attach(block), as_integers(pointer(block))
    rows = 0
    for term in range(TERM_COUNT):
        if _AXES[term] == 1:
            slots[FIRST_TERM + term], rows = address(row_of(table, rows)), rows + 1
        else:
            matrix = matrices[term - rows]
            slots[FIRST_TERM + term] = address(pointer(matrix)) if len(matrix) else 0
    work.hill, work.turnover, work.pause_steps = numbers
    work.species, work.nutrients = len(thresholds), len(start) - len(thresholds)
    work.extension, work.given_own_rates = 0, at_address(0)
    work.last_left = work.web_links = -1
    work.referee = work.keeps_packing = work.count = 0
    work.given_start, work.given_thresholds = pointer(start), pointer(thresholds)
    for one in range(len(start)):
        work.web_floor[one] = math.log(thresholds[one]) if one < len(thresholds) else -math.inf
    work.supply, work.record, work.record_room = pointer(pool), pointer(record), len(record)
    work.half_saturation = shifted(work.supply, work.nutrients)
    work.content = shifted(work.half_saturation, work.species * work.nutrients)
    return skip, _first_out_of_range(work)


@inner
def _first_out_of_range(work: Workspace) -> int:
    """The index in TERMS of a coefficient that breaks its bounds, or ALL_FINE."""
    slots = as_integers(start_of(work))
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


@inner
def _find_own_rates(work: Workspace) -> float:
    """Those of the whole web. Returns the fastest."""
    size, own_rates = work.species + work.nutrients, work.web_own_rate
    slowest, fastest = math.inf, 0.0
    for one in range(size):
        if address(work.given_own_rates):
            rate = work.given_own_rates[one]
        elif one < work.species:
            rate = max(abs(work.given_growth[one]), abs(work.given_loss[one]))
        else:
            rate = work.turnover
        own_rates[one], fastest = rate, max(fastest, rate)
        slowest = min(slowest, rate if rate else math.inf)
    if not fastest:
        slowest = fastest = 1.0
    for one in range(size):
        own_rates[one] = own_rates[one] if own_rates[one] else slowest
    return fastest


@inner
def _pack_start(work: Workspace) -> None:
    """Pack those that are alive at the start.

    With `keeps_packing`, the entries of the last packing stay too, as long as that takes no further vector.
    Runs that differ by a species or two then share their tiles.
    """
    size, start, origin, renumbered = (
        work.species + work.nutrients,
        work.given_start,
        work.origin,
        work.renumbered,
    )
    living = 0
    for one in range(size):
        renumbered[one] = start[one] != 0.0
        living += renumbered[one]
    work.living = joined = living
    for entry in range(work.count * work.keeps_packing):
        joined += not renumbered[origin[entry]]
    if work.keeps_packing and (joined - 1) // LANES == (living - 1) // LANES:
        if joined == work.count:
            return
        for entry in range(work.count):
            renumbered[origin[entry]] = True
    count = 0
    for one in range(size):
        is_packed = renumbered[one]
        origin[count], renumbered[one] = one, count if is_packed else -1
        count += is_packed
    _renumber(work, count, work.web_consumer, work.web_resource, work.web_links)


@outer
def restart(block: Floats, tolerance: float) -> None:
    """From the given coefficients and start to the packed state at time zero."""
    for slot in range(FRESH_COUNT):
        block[slot] = 0.0
    work, slots = attach(block), as_integers(pointer(block))
    species, nutrients, start, origin = work.species, work.nutrients, work.given_start, work.origin
    work.competing = address(work.given_competition) != 0 and not nutrients
    if work.web_links < 0:
        list_links(work)
    _pack_start(work)
    fastest, count = _find_own_rates(work), work.count
    for one in range(species + nutrients):
        work.web_state[one], work.extinction_time[one] = start[one], math.nan if start[one] else 0.0
    for term in range(TERM_COUNT):
        if CARRIERS[term]:
            given, packed = at_address(slots[FIRST_TERM + term]), at_address(slots[CARRIERS[term]])
            for entry in range(count):
                packed[entry] = given[origin[entry]] if origin[entry] < species else 0.0
    for entry in range(count):
        one = origin[entry]
        work.net[entry] = (0.0 if nutrients else work.growth[entry]) - work.loss[entry]
        work.crowding[entry] = work.self_limitation[entry]
        if not (nutrients or work.competing):
            work.crowding[entry] += limitation_of(work, one)
        work.floor[entry] = work.web_floor[one] if start[one] else -math.inf
        work.own_rate[entry], work.counted[entry] = work.web_own_rate[one], one < species
        work.alive[entry] = start[one] != 0.0
        work.trough[entry] = -math.inf
        work.last_rise[entry] = work.trough_fall[entry] = work.trough_rise[entry] = 0.0
        work.log[entry] = work.lowest[entry] = math.log(start[one]) if start[one] else 0.0
    work.tolerance, work.reach, work.first_length = tolerance, NEAR, FIRST_WINDOW / fastest
    work.step, work.max_step = 0.1 / fastest, math.inf
    work.patience, work.probe_in = 3.0, 30.0
    prepare_rough_view(work)
    first_rates(work)
    work.next_pause, work.record_stride = work.pause_steps, 1
    if work.record_room:
        work.record[0], work.recorded = 0.0, 1
        for one in range(species + nutrients):
            work.record[1 + one] = start[one]
