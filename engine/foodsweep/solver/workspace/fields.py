"""One block of memory for an integration, with named fields that are listed here by job.

The block begins with a slot for each field: a number, or a pointer to an array further on. Arrays whose names
begin with `web_` or `given_` are in the web's order. The others are packed: they leave out the long dead.
The `float32` view has the same names, but what a step computes on is a copy in single precision there.
"""

import functools
import math
import sys
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from foodsweep.numerics import records
from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.records import RecordType, address, as_integers, pointer
from foodsweep.numerics.vectors import LANES, SINGLE_LANES

# Kernels that take the block, and those that only such kernels call, with the workspace.
outer = kernel(_nrt=False)
inner = kernel(_nrt=False, no_cpython_wrapper=True, cache=False)
# Those that are part of every evaluation of the rates, where even a call would show.
inlined = kernel(_nrt=False, no_cpython_wrapper=True, cache=False, forceinline=True)

# Where the equation reads a coefficient: everywhere, on links, or for species that grow.
EVERYWHERE, ON_LINKS, FOR_GROWERS = range(3)


class Bounds(NamedTuple):
    axes: int  # 1 for a value a species, 2 for a value a pair
    allowed: str = "finite"
    least: float = -sys.float_info.max
    most: float = sys.float_info.max
    where: int = EVERYWHERE


# The fields of `Coefficients` that growth and feeding read. Every other term keeps its own.
COEFFICIENTS = {
    "attack": Bounds(2, "finite and 0 or more", 0.0),
    "efficiency": Bounds(2, where=ON_LINKS),
    "growth": Bounds(1),
    "loss": Bounds(1),
    "saturation": Bounds(2, "finite and 0 or more on every link", 0.0, where=ON_LINKS),
    "interference": Bounds(1, "finite and 0 or more", 0.0),
    "self_limitation": Bounds(1),
    "capacity": Bounds(1, "above 0 for every species that grows", math.ulp(0), math.inf, FOR_GROWERS),
    "competition": Bounds(2, where=FOR_GROWERS),
}

# The kinds of field. A restart sets a NUMBER or a COUNT to 0, and leaves what is KEPT or GIVEN. A ROW has a
# value for each entry of the state, and a CARRIED row keeps it when the dead are dropped.
NUMBER, COUNT, KEPT_NUMBER, KEPT_COUNT, GIVEN, CARRIED, ROW, INDICES = range(8)
BY_LINK, LINK_INDICES, TILES, TILE_INDICES, STAGES, WEIGHTS, MATRIX, MATRIX_INDICES = range(8, 16)
STAGE_COUNT = 8  # of the implicit method, which has the most

_PROBLEM = {
    GIVEN: " ".join(f"given_{name}" for name in (*COEFFICIENTS, "start", "thresholds"))
    + " given_intrinsic_rates given_consumers",  # if null, they follow from the coefficients
    KEPT_NUMBER: "hill start_time",
    # The entries of the state beyond the species are auxiliary. With patches, hooks are the whole equation.
    KEPT_COUNT: "species size has_patches",
    ROW: "web_floor web_intrinsic_rate web_eats",  # a floor is the log of an extinction threshold
}
_HOOKS = {
    # `hooks` is the address of a table. The float32 view has terms only if all of them can work in it.
    KEPT_COUNT: "hooks hook_count has_terms float32_hooks float32_hook_count float32_has_terms "
    "depends_on_time acts_at_extinctions has_kinks has_multistep",
    COUNT: "needs_smoothness",  # of a step in its start: no float32, and no noisy derivatives
    NUMBER: "step_limit is_changed verdict is_accurate",  # hooks' answers; see `hooks.RATES_MENDED`
}
_STATE = {
    NUMBER: "epoch time steps",  # the time counts from the epoch, so that short steps keep their digits
    COUNT: "living",
    CARRIED: "log rate alive floor counted intrinsic_rate",  # only species count toward the total biomass
    ROW: "web_state web_extinction_time",
}
_PACKING = {
    KEPT_COUNT: "count width float32_width keeps_packing",  # a width is the count in whole vectors
    NUMBER: "waste",  # explicit steps times dead entries, since the last packing
    INDICES: "origin place renumbered",  # an entry's place in the web; the reverse, or −1; its next place
}
_LINKS = {
    KEPT_COUNT: "web_links links competing has_tiles float32_has_tiles",  # web_links is −1 until listed
    LINK_INDICES: "web_consumer web_resource consumer resource diet_place hunter_place",
    INDICES: "first_link first_diet first_hunter",
    TILE_INDICES: "diet_column hunter_column",
    TILES: "attack_tiles saturation_tiles gain_tiles rivalry_tiles",
    BY_LINK: "saturation",
    MATRIX_INDICES: "tile_numbers",
}
_EQUATION = {
    CARRIED: "growth crowding loss self_limitation interference turnover",  # turnover: gains plus losses
    ROW: "biomass exposure food hindrance share hunting intake predation diagonal",  # see `terms.feeding`
    MATRIX: "matrix",
    COUNT: "response_to",
    NUMBER: "is_reporting",  # the derivatives are for a Jacobian, so a term that estimates them takes care
}
_STEPPER = {
    NUMBER: "step max_step may_overdamp tolerance last_error last_wanted "
    "is_fresh "  # `rates` last saw this state
    "implicit was_implicit probe_in patience stiffness newton_in next_pause is_short short_credit in_stages",
    KEPT_COUNT: "pause_steps last_left",  # the budget ends when only `last_left` entries are alive
    ROW: "trial trial_rate rise bend twist error time_derivative",
    STAGES: "stages",
    WEIGHTS: "weights",
}
_PRECISION = {NUMBER: "is_float32 has_float32_view fastest", ROW: "web_strength"}
_LINEAR_SOLVER = {COUNT: "last_swap", INDICES: "pivots", ROW: "right heights partial_sum"}
_NEWTON = {
    NUMBER: "reach is_found",
    ROW: "guess free root root_rate correction web_equilibrium web_equilibrium_rate",
}
_WINDOW = {
    NUMBER: "window_length elapsed window_steps weight middle total_shift total_sum total_squares",
    CARRIED: "low high center shift sum squares",
}
_MARGINS = {
    # The second is steps over the margin, for the extinction that the steps' errors could most easily undo.
    NUMBER: "has_fast_forwarded closest_death trough_time trough_interval",
    # The lowest log biomass, and the step of the last rise; the last window's low, with its fall and rise.
    CARRIED: "lowest last_rise trough trough_fall trough_rise",
    ROW: "crossing rate_with_dying",
}
_PARTS = (
    *(_PROBLEM, _HOOKS, _STATE, _PACKING, _LINKS, _EQUATION),
    *(_STEPPER, _PRECISION, _LINEAR_SOLVER, _NEWTON, _WINDOW, _MARGINS),
)
# The arrays of which the float32 view has its own.
_FLOAT32_ARRAYS = (
    *("log", "rate", "alive", "growth", "crowding", "loss", "self_limitation", "interference", "turnover"),
    *("biomass", "exposure", "food", "share", "hunting", "intake", "predation", "diagonal", "matrix"),
    *("trial", "trial_rate", "rise", "bend", "twist", "error", "stages", "weights"),
    *("intrinsic_rate", "hindrance", "diet_place", "hunter_place"),
    *("pivots", "right", "heights", "partial_sum", "first_diet", "first_hunter", "saturation"),
    *("diet_column", "hunter_column", "attack_tiles", "saturation_tiles", "gain_tiles", "rivalry_tiles"),
)

_KINDS = {name: kind for kind in range(16) for part in _PARTS for name in part.get(kind, "").split()}
_WHOLE = (INDICES, LINK_INDICES, TILE_INDICES, MATRIX_INDICES)
_ARRAYS = [name for name, kind in _KINDS.items() if kind >= CARRIED]


def _field_type(kind: int, numbers: Any) -> Any:
    if kind < GIVEN:
        return records.NUMBER if kind in (NUMBER, KEPT_NUMBER) else records.COUNT
    return records.COUNTS if kind in _WHOLE else numbers


_FIELDS = {name: _field_type(kind, records.NUMBERS) for name, kind in _KINDS.items()}
_FIELDS |= {f"float32_{name}": _field_type(_KINDS[name], records.SINGLES) for name in _FLOAT32_ARRAYS}
SLOT = {name: slot for slot, name in enumerate(_FIELDS)}
FRESH_COUNT = sum(kind in (NUMBER, COUNT) for kind in _KINDS.values())
CARRIED_COUNT = sum(kind == CARRIED for kind in _KINDS.values())  # they lie side by side, from `log` on
FIRST_COEFFICIENT, FIRST_ARRAY, ARRAY_COUNT = SLOT["given_attack"], SLOT["log"], len(SLOT) - SLOT["log"]


class WorkspaceType(RecordType):
    constants: ClassVar[Mapping[str, bool]] = {"is_float64": True}


class Float32Type(RecordType):
    constants: ClassVar[Mapping[str, bool]] = {"is_float64": False}


def _in_float32_view(name: str) -> str:
    return f"float64_{name}" if f"float32_{name}" in _FIELDS else name.removeprefix("float32_")


Workspace = Any  # in annotations
attach = records.declare(WorkspaceType, _FIELDS)
records.declare(Float32Type, {_in_float32_view(name): kind for name, kind in _FIELDS.items()})
as_float64, as_float32 = records.viewer(WorkspaceType), records.viewer(Float32Type)


def tile_room(size: int, links: int, lanes: int = LANES) -> int:
    """The most tiles that so many links can take; see `tiles`."""
    blocks = -(-size // lanes)
    return min(links, blocks * blocks * lanes) + 3 * (blocks + 1)


def _lengths(size: int, links: int, lanes: int) -> dict[int, int]:
    width, tiles = -(-size // lanes) * lanes, tile_room(size, links, lanes)
    return {
        **{CARRIED: width, ROW: width, INDICES: width + lanes, BY_LINK: links, LINK_INDICES: links},
        **{TILES: tiles * lanes, TILE_INDICES: tiles, STAGES: STAGE_COUNT * width},
        **{WEIGHTS: STAGE_COUNT * LANES, MATRIX: width * width, MATRIX_INDICES: width * width // LANES},
    }


@functools.lru_cache(maxsize=1024)
def offsets_for(species: int, size: int, links: int, has_matrix: bool = True) -> Ints:
    """Where each array starts, and then the length of the block. `links` is a multiple of LANES."""
    doubles, singles = _lengths(size, links, LANES), _lengths(species, links, SINGLE_LANES)
    if not has_matrix:
        doubles, singles = doubles | {MATRIX: 0, MATRIX_INDICES: 0}, dict.fromkeys(singles, 0)
    lengths = [len(SLOT), *(doubles[_KINDS[name]] for name in _ARRAYS)]
    lengths += [singles[_KINDS[name]] // (1 if _KINDS[name] in _WHOLE else 2) for name in _FLOAT32_ARRAYS]
    return np.cumsum([-(-length // LANES) * LANES for length in lengths])


@inner
def lay_out(memory: Floats, offsets: Ints) -> int:
    """Fill in the pointers of a block that starts at the memory's first cache line. Returns where that is."""
    values = pointer(memory)
    skip = -address(values) // 8 % LANES
    slots = as_integers(values)
    for slot in range(FIRST_ARRAY):
        slots[skip + slot] = 0
    for array in range(ARRAY_COUNT):
        slots[skip + FIRST_ARRAY + array] = address(values) + 8 * (skip + offsets[array])
    return skip


@inner
def now(work: Workspace) -> float:
    return work.epoch + work.time  # type: ignore[no-any-return]
