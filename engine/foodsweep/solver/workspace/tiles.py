"""Sparse matrices in the form that vector instructions read.

A tile holds one column of a matrix for a vector of neighbouring rows. Only tiles with a link are kept.
Diet tiles have consumers in their lanes, and hunter tiles resources. Each view of a workspace has its own,
and builds them when it first needs them after a packing.
"""

from typing import Any

from foodsweep.numerics.vectors import LANES, lanes_of, load, shifted, store, zeros_like
from foodsweep.solver.workspace.fields import Workspace, as_float64, inlined, inner
from foodsweep.solver.workspace.links import coefficients_of, crowding_of


@inner
def find_tiles(
    work: Workspace, links: int, rows: Any, columns: Any, lanes: int, first: Any, column_of: Any, places: Any
) -> int:
    """Count the tiles. Leave each vector's `first`, the column of each, and the links' places among lanes."""
    count, tile_numbers, shift = work.count, work.tile_numbers, 3 if lanes == LANES else 4
    blocks = ((count - 1) >> shift) + 1
    for place in range(blocks * count):
        tile_numbers[place] = 0
    for link in range(links):
        places[link] = (rows[link] >> shift) * count + columns[link]
        tile_numbers[places[link]] = 1
    tiles = 0
    for block in range(blocks):
        first[block] = tiles
        row = shifted(tile_numbers, block * count)
        for column in range(count):
            used = row[column]
            row[column] = tiles
            column_of[tiles] = column
            tiles += used
        # Sums run over four tiles at a time, so empty ones fill up the last four.
        column_of[tiles] = column_of[tiles + 1] = column_of[tiles + 2] = 0
        tiles += -tiles & 3
    first[blocks] = tiles
    for link in range(links):
        places[link] = (tile_numbers[places[link]] << shift) + (rows[link] & (lanes - 1))
    return tiles


@inlined
def sum_tiles(tiles: Any, first: Any, column_of: Any, values: Any, block: int) -> Any:
    """One vector of the matrix times the values. Sums side by side hide each addition's latency."""
    lanes = lanes_of(values)
    one = two = three = four = zeros_like(values)
    tile, end = first[block], first[block + 1]
    while tile < end:
        weights, columns = shifted(tiles, tile * lanes), shifted(column_of, tile)
        one += load(weights, 0) * values[columns[0]]
        two += load(weights, lanes) * values[columns[1]]
        three += load(weights, 2 * lanes) * values[columns[2]]
        four += load(weights, 3 * lanes) * values[columns[3]]
        tile += 4
    return (one + two) + (three + four)


@inner
def build_tiles(view: Workspace) -> None:
    """The tiles of feeding and of rivalry, and the `saturation` by link that the derivatives read."""
    work, consumer, resource, origin = as_float64(view), view.consumer, view.resource, view.origin
    lanes, zero, competing, links = lanes_of(view.log), zeros_like(view.log), work.competing, work.links
    in_diet, as_hunter = view.diet_place, view.hunter_place
    saturation, gain, rivalry = view.saturation_tiles, view.gain_tiles, view.rivalry_tiles
    first, columns = view.first_diet, view.diet_column
    for tile in range(find_tiles(work, links, consumer, resource, lanes, first, columns, in_diet)):
        store(saturation, tile * lanes, zero)
        store(gain, tile * lanes, zero)
        if competing:
            store(rivalry, tile * lanes, zero)
    attack, first, columns = view.attack_tiles, view.first_hunter, view.hunter_column
    for tile in range(find_tiles(work, links, resource, consumer, lanes, first, columns, as_hunter)):
        store(attack, tile * lanes, zero)
    link = 0
    for entry in range(work.count):
        work.first_link[entry], one = link, origin[entry]
        crowding = crowding_of(work, one) if competing and one < work.species else 0.0
        while link < links and consumer[link] == entry:
            values, place = coefficients_of(work, one, origin[resource[link]], crowding), in_diet[link]
            view.saturation[link] = saturation[place] = values[0]
            gain[place], attack[as_hunter[link]] = values[1], values[2]
            if competing:
                rivalry[place] = values[3]
            link += 1
    work.first_link[work.count], view.has_tiles = links, True
