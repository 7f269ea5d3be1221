"""From the coefficients to a workspace: their check, the links in the form that the rates read, and the
dropping of dead species.

A tile holds one column of a matrix for a vector of neighbouring rows. Only tiles with a link are kept.
Diet tiles have consumers in their lanes, and hunter tiles resources. A large web's rough view also has its
diets in patches, which take less than half the room. A patch holds four neighbouring columns of two rows: for
each row, four saturations and then four gains.
"""

import math
from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.records import address, as_integers, at_address, pointer
from foodsweep.numerics.vectors import LANES, SINGLE_LANES, lanes_of, shifted, store, zeros_like
from foodsweep.solver.coefficients import FOR_GROWERS, ON_LINKS, TERMS
from foodsweep.solver.general.precision import prepare_rough_view
from foodsweep.solver.general.rates import rates
from foodsweep.solver.general.workspace import (
    CARRIED_COUNT,
    CARRIERS,
    FIRST_TERM,
    FRESH_COUNT,
    LINKED_COUNT,
    Workspace,
    attach,
    inner,
    lay_out,
    outer,
    rough,
)
from foodsweep.solver.integration import FIRST_WINDOW, NEAR

MOST_DIET_TILES = 180  # more would overflow the fastest cache, with the rest of a step's arrays


@inner
def _find_tiles(
    work: Workspace,
    rows: Any,
    columns: Any,
    width: int,
    shape: tuple[int, int],
    first_tile: Any,
    tile_column: Any,
) -> int:
    """Leave the number of each link's tile in `places`, and count the tiles. `shape` is in powers of two."""
    (down, across), links, places, tile_numbers = shape, work.links, work.places, work.tile_numbers
    blocks, per_block = width >> down, ((work.count - 1) >> across) + 1
    for place in range(blocks * per_block):
        tile_numbers[place] = 0
    for link in range(links):
        places[link] = (rows[link] >> down) * per_block + (columns[link] >> across)
        tile_numbers[places[link]] = 1
    tiles = 0
    for block in range(blocks):
        first_tile[block] = tiles
        row = shifted(tile_numbers, block * per_block)
        for column in range(per_block):
            used = row[column]
            row[column] = tiles
            tile_column[tiles] = column << across
            tiles += used
        # Sums run over pairs of columns, so an odd count gets an empty one.
        tile_column[tiles] = 0
        tiles += tiles & (across == 0)
    first_tile[blocks] = tiles
    for link in range(links):
        places[link] = tile_numbers[places[link]]
    return tiles


@inner
def _fill_tiles(work: Workspace, rows: Any, values: Any, tiles: Any, number: int) -> None:
    places, lanes = work.places, lanes_of(tiles)
    for tile in range(number):
        store(tiles, tile * lanes, zeros_like(tiles))
    for link in range(work.links):
        tiles[places[link] * lanes + (rows[link] & (lanes - 1))] = values[link]


@inner
def _build_tiles(work: Workspace, view: Workspace) -> None:
    consumer, resource, width, lanes = work.consumer, work.resource, view.width, lanes_of(view.log)
    down = 3 if lanes == LANES else 4
    tiles = _find_tiles(work, consumer, resource, width, (down, 0), view.first_diet, view.diet_column)
    _fill_tiles(work, consumer, work.saturation, view.saturation_tiles, tiles)
    _fill_tiles(work, consumer, work.gain, view.gain_tiles, tiles)
    if work.competing:
        _fill_tiles(work, consumer, work.rivalry, view.rivalry_tiles, tiles)
    tiles = _find_tiles(work, resource, consumer, width, (down, 0), view.first_hunter, view.hunter_column)
    _fill_tiles(work, resource, work.attack, view.attack_tiles, tiles)


@inner
def _build_patches(work: Workspace, view: Workspace) -> None:
    consumer, resource, places, patches = work.consumer, work.resource, work.places, view.patches
    count = _find_tiles(work, consumer, resource, view.width, (1, 2), view.first_patch, view.patch_column)
    for patch in range(count):
        store(patches, patch * SINGLE_LANES, zeros_like(patches))
    for link in range(work.links):
        place = places[link] * SINGLE_LANES + 8 * (consumer[link] & 1) + (resource[link] & 3)
        patches[place], patches[place + 4] = work.saturation[link], work.gain[link]


@inner
def pack(work: Workspace) -> None:
    """Drop the dead from the state and the links, and build the tiles."""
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

    consumer, resource, first_link = work.consumer, work.resource, work.first_link
    values, room = work.attack, work.link_room  # the first of the LINKED arrays, which lie in a row
    links = 0
    for link in range(work.links):
        eater, eaten = renumbered[consumer[link]], renumbered[resource[link]]
        consumer[links], resource[links] = eater, eaten
        for row in range(LINKED_COUNT):
            values[row * room + links] = values[row * room + link]
        links += (eater | eaten) >= 0
    work.links = links
    link = 0
    for entry in range(count + 1):
        while link < links and consumer[link] < entry:
            link += 1
        first_link[entry] = link

    _build_tiles(work, work)
    if prepare_rough_view(work):
        view = rough(work)
        _build_tiles(work, view)
        view.has_patches = view.first_diet[view.width // SINGLE_LANES] > MOST_DIET_TILES
        if view.has_patches:
            _build_patches(work, view)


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
    numbers: tuple[float, float, int, int],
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
    work.hill, work.turnover, work.link_room, work.pause_steps = numbers
    work.species, work.nutrients, work.record_room = (
        len(thresholds),
        len(start) - len(thresholds),
        len(record),
    )
    work.extension, work.given_own_rates = 0, at_address(0)
    work.last_left, work.referee = -1, 0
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


@inner
def _list_links(work: Workspace, one: int, limitation: float) -> None:
    """Add one species' prey and rivals to the links, unless it is absent from the start."""
    work.eats[one], species, attacks = 0.0, work.species, work.given_attack
    has_rivals = work.competing != 0 and limitation != 0.0
    for other in range(species if work.given_start[one] else 0):
        pair = one * species + other
        attack, rivalry = attacks[pair], limitation * work.given_competition[pair] if has_rivals else 0.0
        if attack != 0.0 or rivalry != 0.0:
            link = work.links
            work.consumer[link], work.resource[link] = one, other
            work.attack[link], work.rivalry[link] = attack, rivalry
            work.saturation[link] = work.given_saturation[pair] if attack else 0.0
            work.gain[link] = attack * work.given_efficiency[pair] if attack else 0.0
            work.eats[one] += attack
            work.links += 1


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
        _list_links(work, one, limitation)
    for one in range(species, work.count):
        work.net[one] = work.crowding[one] = 0.0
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
    work.step, work.max_step, work.last_error = 0.1 / fastest, math.inf, 1.0
    work.patience, work.probe_in = 3.0, 30.0
    pack(work)
    rates(work, work.log, work.rate)
    work.next_pause, work.record_stride = work.pause_steps, 1
    if work.record_room:
        work.record[0], work.recorded = 0.0, 1
        for one in range(species + nutrients):
            work.record[1 + one] = start[one]
