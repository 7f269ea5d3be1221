"""The record of a landscape, and its grids: arrays with a row for each patch, in whole vectors.

All patches have one packing, of the species that live in any of them. So one species has one lane in every
row, and a link between two patches moves eight species at once.
"""

from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.records import Count, Counts, Number, Numbers, RecordType, at_address, record, viewer
from foodsweep.numerics.vectors import LANES, largest, load, shifted, spread
from foodsweep.solver.workspace.fields import Workspace, as_float64, inner
from foodsweep.solver.workspace.packing import pack_web_state


@record
class Patches(RecordType):
    count: Count
    workspaces: Counts  # their addresses; one more follows, for the mean of all patches
    have_own_steps: Count  # whether any has hooks that act before a step or on its trial
    has_turnover: Count  # whether the rates must come with it; only the search for rest reads it
    sensitivity: Number
    fastest: Number  # of all intrinsic rates and rates of dispersal
    # In the order of the landscape's state.
    patch_of: Counts
    local_of: Counts  # the place in a patch's own state
    given_rates: Numbers
    given_losses: Numbers
    floors: Numbers  # the log of each extinction threshold
    region_of: Counts
    is_fed: Counts
    arrivals: Numbers
    # The links, by their target, and the regions.
    first_link: Counts
    sources: Counts
    shares: Numbers
    flow_count: Count
    flows: Counts
    peaks: Numbers
    watched_count: Count
    watched: Counts  # the packed entries from which the peaks are found
    is_endangered: Counts
    slack: Number  # all regions that have immigrants stay above their threshold by this much, in log
    complete_at: Count  # with so many alive, no absent population had one that could reach it
    # The packing. A tile is a link's shares for one vector of species.
    is_packed: Count
    width: Count
    is_kept: Counts
    slots: Counts  # each packed entry's place in a grid
    first_tile: Counts
    tile_sources: Counts
    tiles: Numbers
    # The linear solver's.
    has_failed: Count
    longest_step: Number
    is_newton: Count
    is_refining: Count  # a second of Newton's iterations needs no more digits than the first
    allowed: Number
    shift: Number
    directions: Count
    solutions: Numbers  # so many grids, as has the next
    images: Numbers
    # Grids, from here on.
    log: Numbers
    alive: Numbers
    greatest_rate: Numbers
    loss: Numbers
    biomass: Numbers
    leaving: Numbers  # d
    emigrants: Numbers  # d B
    immigrants: Numbers
    rate: Numbers
    turnover: Numbers
    inverse: Numbers  # 1 / B, or 0
    sent: Numbers  # the emigrants when the matrix was factored, as is the next
    per_biomass: Numbers
    damping: Numbers  # immigrants / B
    diagonal: Numbers  # that plus the shift
    response: Numbers  # of log d to ν, over the factor on ν's derivatives
    weight: Numbers  # of a residual
    share: Numbers  # of its species' biomass
    residual: Numbers
    solution: Numbers
    right: Numbers
    moved: Numbers
    mean: Numbers


_FIELDS = list(Patches.__annotations__)
GRIDS = _FIELDS[_FIELDS.index("log") :]
as_patches = viewer(Patches)


def aligned(rows: int, length: int) -> Floats:
    """Zeros, in rows that each begin a line of the cache."""
    memory = np.zeros(rows * length + LANES)
    skip = -memory.ctypes.data // memory.itemsize % LANES
    return memory[skip : skip + rows * length].reshape(rows, length)


@inner
def patch_at(patches: Patches, index: int) -> Any:
    return as_float64(at_address(patches.workspaces[index]))


@inner
def _keeps_others(work: Workspace, patches: Patches) -> bool:
    """Note which species live anywhere. Returns whether the patches are packed for others."""
    first, differs = patch_at(patches, 0), not patches.is_packed
    for one in range(first.size):
        patches.is_kept[one] = 0
    for entry in range(work.count):
        patches.is_kept[patches.local_of[work.origin[entry]]] = 1
    for one in range(first.size):
        differs |= patches.is_kept[one] != (first.place[one] >= 0)
    return differs


@inner
def _build_tiles(patches: Patches) -> None:
    first, width, tile = patch_at(patches, 0), patches.width, 0
    species, tiles, origin = first.count - (first.size - first.species), patches.tiles, first.origin
    for target in range(patches.count):
        for at in range(0, width, LANES):
            patches.first_tile[(target * width + at) // LANES] = tile
            for link in range(patches.first_link[target], patches.first_link[target + 1]):
                source = patches.tile_sources[tile] = patches.sources[link] * width + at
                shares = shifted(patches.shares, link * first.species)
                for lane in range(LANES):
                    tiles[tile * LANES + lane] = shares[origin[at + lane]] if at + lane < species else 0.0
                tile += largest(load(tiles, tile * LANES) * load(patches.greatest_rate, source)) > 0.0
    patches.first_tile[patches.count * width // LANES] = tile


@inner
def pack_patches(work: Workspace, patches: Patches) -> None:
    """Follow the packing of the landscape's own workspace."""
    first = patch_at(patches, 0)
    if _keeps_others(work, patches):
        for index in range(patches.count + 1):
            patch = patch_at(patches, index)
            for one in range(patch.size):
                patch.web_state[one] = patches.is_kept[one]
            pack_web_state(patch)
        patches.width, patches.is_packed = first.width, True
        for at in range(patches.count * first.width):
            patches.greatest_rate[at] = patches.loss[at] = 0.0
        for one in range(work.species):
            place = first.place[patches.local_of[one]]
            if place >= 0:
                slot = patches.patch_of[one] * first.width + place
                patches.greatest_rate[slot] = patches.given_rates[one]
                patches.loss[slot] = patches.given_losses[one]
        _build_tiles(patches)
    for at in range(patches.count * first.width):
        patches.log[at] = patches.alive[at] = 0.0
    for entry in range(work.count):
        one = work.origin[entry]
        patches.slots[entry] = patches.patch_of[one] * first.width + first.place[patches.local_of[one]]
    work.has_tiles = True


@inner
def arriving(patches: Patches, leaving: Any, at: int) -> Any:
    """One vector of what arrives, from a grid of what leaves. Two sums hide each addition's latency."""
    tiles, sources = patches.tiles, patches.tile_sources
    start, end = patches.first_tile[at // LANES], patches.first_tile[at // LANES + 1]
    one = other = spread(0.0)
    for tile in range(start, end - 1, 2):
        one += load(tiles, tile * LANES) * load(leaving, sources[tile])
        other += load(tiles, (tile + 1) * LANES) * load(leaving, sources[tile + 1])
    if (end - start) & 1:
        one += load(tiles, (end - 1) * LANES) * load(leaving, sources[end - 1])
    return one + other


@inner
def from_grid(work: Workspace, patches: Patches, grid: Any, packed: Any) -> None:
    slots = patches.slots
    for entry in range(work.count):
        packed[entry] = grid[slots[entry]]
    for entry in range(work.count, work.width):
        packed[entry] = 0.0
