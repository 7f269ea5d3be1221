"""The coefficients of the packed links, in the form that `rates` and `slopes` read.

A tile holds one column of a matrix for a vector of neighbouring rows. Only tiles with a link are kept.
Diet tiles have consumers in their lanes, and hunter tiles resources. Each view of a workspace has its own,
and builds them when it first needs them after a packing.
"""

from typing import Any

from foodsweep.numerics.vectors import LANES, lanes_of, shifted, store, zeros_like
from foodsweep.solver.general.links import coefficients_of, limitation_of
from foodsweep.solver.general.workspace import Workspace, exact, inner


@inner
def _find_tiles(
    work: Workspace, rows: Any, columns: Any, down: int, first_tile: Any, tile_column: Any, places: Any
) -> int:
    """Leave each link's place among the tiles' lanes, and count the tiles. Each has 2^`down` rows."""
    count, links, tile_numbers = work.count, work.links, work.tile_numbers
    blocks = ((count - 1) >> down) + 1
    for place in range(blocks * count):
        tile_numbers[place] = 0
    for link in range(links):
        places[link] = (rows[link] >> down) * count + columns[link]
        tile_numbers[places[link]] = 1
    tiles = 0
    for block in range(blocks):
        first_tile[block] = tiles
        row = shifted(tile_numbers, block * count)
        for column in range(count):
            used = row[column]
            row[column] = tiles
            tile_column[tiles] = column
            tiles += used
        # Sums run over four tiles at a time, so empty ones fill up the last four.
        tile_column[tiles] = tile_column[tiles + 1] = tile_column[tiles + 2] = 0
        tiles += -tiles & 3
    first_tile[blocks] = tiles
    for link in range(links):
        places[link] = (tile_numbers[places[link]] << down) + (rows[link] & ((1 << down) - 1))
    return tiles


@inner
def build_tiles(view: Workspace) -> None:
    """The tiles, and the `saturation` by link that `slopes` reads."""
    work, consumer, resource, origin = exact(view), view.consumer, view.resource, view.origin
    lanes, zero, competing = lanes_of(view.log), zeros_like(view.log), work.competing
    in_diet, as_hunter, down = work.diet_place, work.hunter_place, 3 if lanes == LANES else 4
    saturation, gain, rivalry = view.saturation_tiles, view.gain_tiles, view.rivalry_tiles
    first, columns = view.first_diet, view.diet_column
    for tile in range(_find_tiles(work, consumer, resource, down, first, columns, in_diet)):
        store(saturation, tile * lanes, zero)
        store(gain, tile * lanes, zero)
        if competing:
            store(rivalry, tile * lanes, zero)
    attack, first, columns = view.attack_tiles, view.first_hunter, view.hunter_column
    for tile in range(_find_tiles(work, resource, consumer, down, first, columns, as_hunter)):
        store(attack, tile * lanes, zero)
    link, links = 0, work.links
    for entry in range(work.count):
        work.first_link[entry], one = link, origin[entry]
        limitation = limitation_of(work, one) if competing else 0.0
        while link < links and consumer[link] == entry:
            values, place = coefficients_of(work, one, origin[resource[link]], limitation), in_diet[link]
            view.saturation[link] = saturation[place] = values[0]
            gain[place], attack[as_hunter[link]] = values[1], values[2]
            if competing:
                rivalry[place] = values[3]
            link += 1
    work.first_link[work.count], view.has_tiles = links, True
