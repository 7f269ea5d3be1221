"""One block of memory for a whole run, with named fields.

The block begins with a slot for each field: a number, or a pointer to an array further on.
Its `rough` view has the same names, but what a step computes on is a copy in single precision there.
"""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from foodsweep.numerics import records
from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.records import RecordType, address, as_integers, pointer
from foodsweep.numerics.vectors import LANES, SINGLE_LANES
from foodsweep.solver.coefficients import TERMS

# Kernels that take the block, and those that only such kernels call, with the workspace.
outer = kernel(_nrt=False)
inner = kernel(_nrt=False, no_cpython_wrapper=True, cache=False)

# What the caller sets once. Each term has a pointer too, which is null if the term is left out.
GIVEN_NUMBERS = ("hill", "turnover")
GIVEN_COUNTS = (
    *("species", "pause_steps", "record_room"),
    *("web_links", "has_factors"),  # the first is −1 until `list_links` has run
    "nutrients",  # all entries of the state that are not species, and so foraging efforts too
    *("extension", "extended_rates", "extended_slopes"),  # addresses, or 0; see `extension`
    "referee",  # an address, or 0; see `custom.slopes`
    "keeps_packing",  # see `packing._pack_start`
    "last_left",  # the budget ends when only so many entries of the state are alive; usually −1
)
GIVEN = (
    *(f"given_{name}" for name in TERMS),
    *("given_start", "given_thresholds", "supply", "record"),
    "given_own_rates",  # null, unless an extension knows them better than the coefficients do
)
# What each run starts afresh.
NUMBERS = (
    *("time", "steps", "next_pause"),
    *("step", "max_step", "may_overdamp", "tolerance", "last_error"),  # the size of the next step
    "is_fresh",  # whether `rates` last saw the present state
    *("is_rough", "has_rough_view", "fastest"),  # the choice of precision
    *("implicit", "probe_in", "patience", "stiffness"),  # the choice of stepper
    "waste",  # explicit steps times dead entries, since the last packing
    *("newton_in", "reach", "is_found"),  # the search for an equilibrium
    "is_reporting",  # the slopes are for a Jacobian, so an extension that estimates them takes more care
    *("has_leapt", "closest_death"),  # the second is steps over margin
    *("trough_time", "trough_interval"),  # when the last window ended, and how long after the one before
    *("window_length", "first_length", "spans_extinctions", "elapsed", "window_steps", "weight"),
    *("total_shift", "total_sum", "total_squares", "middle"),
)
COUNTS = ("competing", "recorded", "record_stride", "living", "last_swap")
# These may outlast a run.
PACKING = (
    "count",  # entries of the packed state: species, some of them dead, and then nutrients
    "width",  # the count, rounded up to whole vectors
    *("links", "rough_width", "has_tiles", "rough_has_tiles", "has_lookups"),
)
# One value for each entry of the packed state. The first group moves when the dead are dropped.
CARRIED = (
    *("log", "rate", "lowest", "floor"),  # the floor is the log of the threshold
    *("alive", "counted"),  # 1 or 0; nutrients do not count toward the total biomass
    *("net", "crowding", "own_rate"),
    *("intake", "predation"),  # as `rates` left them; they are the scale of a species' unrest
    "last_rise",  # the step at which the biomass last rose
    *("trough", "trough_fall", "trough_rise"),  # the last window's low; its fall; the step of its last rise
    *("low", "high", "center", "shift", "sum", "squares"),  # of the window
    *(name for name, term in TERMS.items() if term.axes == 1),
)
PACKED = (
    *CARRIED,
    *("biomass", "power", "food", "share", "effort"),  # left by `rates`
    *("trial", "trial_rate", "rise", "bend", "twist", "crossing", "right", "column"),  # within a step
)
_TILES = tuple(f"{name}_tiles" for name in ("attack", "saturation", "gain", "rivalry"))
# One value for each link.
_LINKED = ("web_consumer", "web_resource", "consumer", "resource", "diet_place", "hunter_place")
# What `lookups` needs, in single precision.
_LOOKED_UP = ("factors", "tables")
# What the stopping rule reads, in the order of the web.
REPORTED = ("web_state", "extinction_time", "web_own_rate", "eats", "rest", "rest_rate")
STAGES = 8
_WHOLE = (
    *("origin", "renumbered", "pivots", "first_link", "first_diet", "first_hunter"),
    *(*_LINKED, "diet_column", "hunter_column", "tile_numbers"),
    *("diet_squares", "hunter_squares", "diet_spans", "hunter_spans"),
)
# The arrays of which the rough view has its own.
_ROUGH = (
    *("log", "rate", "alive", "net", "crowding", "interference", "saturation"),
    *("biomass", "power", "food", "share", "intake", "effort", "predation"),
    *("trial", "trial_rate", "rise", "bend", "twist", "right", "column", "stages", "weights", "matrix"),
    *("pivots", "first_diet", "first_hunter", "diet_column", "hunter_column"),
    *_TILES,
)


def _entries(size: int, links: int, lanes: int) -> dict[str, int]:
    width = -(-size // lanes) * lanes
    tiles = min(links, width * width // lanes) + 3 * (width // lanes + 1)
    return {
        **dict.fromkeys((*REPORTED, *PACKED, "origin", "renumbered", "strength", "web_floor"), width),
        **dict.fromkeys(("pivots", "first_link", "first_diet", "first_hunter"), width + lanes),
        "stages": STAGES * width,
        "weights": STAGES * LANES,
        **dict.fromkeys(("half_saturation", "content"), 0),  # they point beside `supply`
        **dict.fromkeys(("diet_column", "hunter_column"), tiles),
        **dict.fromkeys(_TILES, tiles * lanes),
        "matrix": width * width,
        "tile_numbers": width * width // LANES,
        **dict.fromkeys((*_LINKED, "saturation"), links),
    }


def _lengths(species: int, nutrients: int, links: int) -> dict[str, int]:
    """Of each array, in doubles."""
    singles = _entries(species, links, SINGLE_LANES)
    width = singles["log"]
    return {
        **_entries(species + nutrients, links, LANES),
        **{f"rough_{name}": singles[name] // (1 if name in _WHOLE else 2) for name in _ROUGH},
        "web_factors": 6 * species,
        "factors": 6 * width // 2,
        "tables": 3 * 4 * width // 2,
        **dict.fromkeys(("diet_squares", "hunter_squares"), width * width // 32),
        **dict.fromkeys(("diet_spans", "hunter_spans"), 2 * width // SINGLE_LANES),
    }


_ARRAYS = tuple(_lengths(0, 0, 0))
_FIELDS = {
    **dict.fromkeys(NUMBERS, records.NUMBER),
    **dict.fromkeys((*COUNTS, *PACKING), records.COUNT),
    **dict.fromkeys(GIVEN_NUMBERS, records.NUMBER),
    **dict.fromkeys(GIVEN_COUNTS, records.COUNT),
    **{name: records.COUNTS if name in _WHOLE else records.NUMBERS for name in (*GIVEN, *_ARRAYS)},
    **{f"rough_{name}": records.COUNTS if name in _WHOLE else records.SINGLES for name in _ROUGH},
    **dict.fromkeys(_LOOKED_UP, records.SINGLES),
}
SLOT = {name: slot for slot, name in enumerate(_FIELDS)}
FRESH_COUNT, FIRST_TERM, FIRST_ARRAY = len(NUMBERS + COUNTS), SLOT[GIVEN[0]], SLOT[_ARRAYS[0]]
ARRAY_COUNT, CARRIED_COUNT = len(_ARRAYS), len(CARRIED)
# For each term, the slot of the packed array that carries it; 0 for the terms of pairs.
CARRIERS = np.array([SLOT[name] if term.axes == 1 else 0 for name, term in TERMS.items()])


class WorkspaceType(RecordType):
    constants: ClassVar[Mapping[str, bool]] = {"is_exact": True}


class RoughType(RecordType):
    constants: ClassVar[Mapping[str, bool]] = {"is_exact": False}


def _in_rough_view(name: str) -> str:
    return f"exact_{name}" if f"rough_{name}" in _FIELDS else name.removeprefix("rough_")


Workspace = Any  # in annotations
attach = records.declare(WorkspaceType, _FIELDS)
records.declare(RoughType, {_in_rough_view(name): kind for name, kind in _FIELDS.items()})
exact, rough = records.viewer(WorkspaceType), records.viewer(RoughType)


@functools.lru_cache(maxsize=1024)
def offsets_for(species: int, nutrients: int, links: int) -> Ints:
    """Where each array starts, and then the length of the block. `links` is a multiple of LANES."""
    lengths = [len(SLOT), *_lengths(species, nutrients, links).values()]
    return np.cumsum([-(-length // LANES) * LANES for length in lengths])


@inner
def lay_out(memory: Floats, offsets: Ints) -> int:
    """Fill in the pointers of a block that starts at the memory's first cache line. Returns where that is."""
    values = pointer(memory)
    skip = -address(values) // 8 % LANES
    slots = as_integers(values)
    for array in range(ARRAY_COUNT):
        slots[skip + FIRST_ARRAY + array] = address(values) + 8 * (skip + offsets[array])
    return skip
