"""The links in the form that the rates read, and the dropping of dead species.

A tile holds one column of a matrix for eight neighbouring rows. Only tiles with a link are kept.
Diet tiles have consumers in their lanes, and hunter tiles resources.
"""

import math
from typing import Any

from foodsweep.numerics.vectors import LANES, shifted, spread, store
from foodsweep.solver.kernels.workspace import CARRIED_COUNT, Workspace, inner


@inner
def fill(values: Any, length: int, value: float) -> None:
    for at in range(0, length, LANES):
        store(values, at, spread(value))


@inner
def _find_tiles(work: Workspace, lanes: Any, columns: Any, first_tile: Any, tile_column: Any) -> int:
    """Number the tiles in `slots`, block by block, and return how many there are."""
    width, slots = work.width, work.slots
    for slot in range(width * (width >> 3)):
        slots[slot] = 0
    for link in range(work.links):
        slots[(lanes[link] >> 3) * width + columns[link]] = 1
    tiles = 0
    for block in range(width >> 3):
        first_tile[block] = tiles
        row = shifted(slots, block * width)
        for column in range(width):
            used = row[column]
            row[column] = tiles
            tile_column[tiles] = column
            tiles += used
        # Sums run over pairs of tiles, so an odd count gets an empty one.
        tile_column[tiles] = 0
        tiles += tiles & 1
    first_tile[width >> 3] = tiles
    return tiles


@inner
def _fill_tiles(work: Workspace, lanes: Any, columns: Any, values: Any, tiles: Any, count: int) -> None:
    width, slots = work.width, work.slots
    fill(tiles, count * LANES, 0.0)
    for link in range(work.links):
        lane = lanes[link]
        tiles[slots[(lane >> 3) * width + columns[link]] * LANES + (lane & 7)] = values[link]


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
    attack, saturation, gain, rivalry = work.attack, work.saturation, work.gain, work.rivalry
    links = 0
    for link in range(work.links):
        eater, eaten = renumbered[consumer[link]], renumbered[resource[link]]
        consumer[links], resource[links] = eater, eaten
        attack[links], saturation[links] = attack[link], saturation[link]
        gain[links], rivalry[links] = gain[link], rivalry[link]
        links += (eater | eaten) >= 0
    work.links = links
    link = 0
    for entry in range(count + 1):
        while link < links and consumer[link] < entry:
            link += 1
        first_link[entry] = link

    tiles = _find_tiles(work, consumer, resource, work.first_diet, work.diet_column)
    _fill_tiles(work, consumer, resource, saturation, work.saturation_tiles, tiles)
    _fill_tiles(work, consumer, resource, gain, work.gain_tiles, tiles)
    if work.competing:
        _fill_tiles(work, consumer, resource, rivalry, work.rivalry_tiles, tiles)
    tiles = _find_tiles(work, resource, consumer, work.first_hunter, work.hunter_column)
    _fill_tiles(work, resource, consumer, attack, work.attack_tiles, tiles)
