"""One block of memory for a whole run, with named fields.

Python allocates it, so kernels count no references, and a run can pause and go on with no trace.
The block begins with a slot for each field: a number, or a pointer to an array further on.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_getattr_generic, lower_setattr_generic, models, register_model

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.vectors import LANES, instruction

# Kernels that Python calls, and those that only other kernels call.
entry = kernel(_nrt=False)
inner = kernel(_nrt=False, no_cpython_wrapper=True, cache=False)

NUMBERS = (
    *("time", "steps", "hill", "turnover"),
    *("step", "max_step", "may_overdamp", "tolerance", "last_error"),  # the size of the next step
    *("implicit", "probe_in", "patience", "stiffness"),  # the choice of stepper
    *("newton_in", "reach", "is_found"),  # the search for an equilibrium
    *("has_leapt", "closest_death"),  # the second is steps over margin
    *("window_length", "first_length", "elapsed", "window_steps", "weight", "total_sum", "total_squares"),
)
COUNTS = (
    *("species", "nutrients", "links", "competing"),
    "count",  # entries of the packed state: species, some of them dead, and then nutrients
    "width",  # the count, rounded up to whole vectors
    "living",
)
# One value for each entry of the packed state. The first group moves when the dead are dropped.
CARRIED = (
    *("log", "rate", "lowest", "floor"),  # the floor is the log of the threshold
    *("alive", "counted"),  # 1 or 0; nutrients do not count toward the total biomass
    *("net", "growth", "crowding", "interference", "own_pace"),
)
PACKED = (
    *CARRIED,
    *("biomass", "power", "food", "share", "intake", "effort", "predation"),  # left by `rates`
    *("trial", "trial_rate", "bend", "twist", "crossing", "right", "column"),  # within a step
    *("low", "high", "center", "shift", "sum", "squares"),  # of the window
)
# What Python reads, in the order of the web.
REPORTED = ("state", "extinction_time", "pace", "eats", "rest", "rest_rate")
STAGES = 7
_WHOLE = (
    *("origin", "renumbered", "pivots", "first_link", "first_diet", "first_hunter"),
    *("consumer", "resource", "diet_column", "hunter_column", "slots"),
)


def _lengths(species: int, nutrients: int, links: int) -> dict[str, int]:
    width = -(-(species + nutrients) // LANES) * LANES
    tiles = min(links, width * width // LANES) + width // LANES + 1
    return {
        **dict.fromkeys((*REPORTED, *PACKED, "origin", "renumbered"), width),
        **dict.fromkeys(("pivots", "first_link", "first_diet", "first_hunter"), width + LANES),
        "stages": STAGES * width,
        **dict.fromkeys(("thresholds", "supply", "half_saturation", "content"), 0),  # outside the block
        **dict.fromkeys(("diet_column", "hunter_column"), tiles),
        **dict.fromkeys(("saturation_tiles", "gain_tiles", "attack_tiles", "rivalry_tiles"), tiles * LANES),
        "matrix": width * width,
        "slots": width * width // LANES,
        **dict.fromkeys(("consumer", "resource", "attack", "saturation", "gain", "rivalry"), links),
    }


_ARRAYS = tuple(_lengths(0, 0, 0))
_FIELDS = {
    **dict.fromkeys(NUMBERS, types.float64),
    **dict.fromkeys(COUNTS, types.int64),
    **{name: types.CPointer(types.int64 if name in _WHOLE else types.float64) for name in _ARRAYS},
}
SLOT = {name: slot for slot, name in enumerate(_FIELDS)}
FIRST_ARRAY, ARRAY_COUNT, CARRIED_COUNT = SLOT[_ARRAYS[0]], len(_ARRAYS), len(CARRIED)
_HEAD = -(-len(SLOT) // LANES) * LANES


@functools.lru_cache(maxsize=1024)
def _offsets(species: int, nutrients: int, links: int) -> Any:
    lengths = [-(-length // LANES) * LANES for length in _lengths(species, nutrients, links).values()]
    return np.cumsum([_HEAD, *lengths])


def allocate(species: int, nutrients: int, links: int) -> tuple[Floats, Floats]:
    """A block, and a view of its REPORTED rows."""
    # Rounding up lets webs of about one size share their offsets.
    offsets = _offsets(species, nutrients, 1 << links.bit_length())
    block = np.empty(offsets[-1] + LANES)
    block = block[_lay_out(block, offsets) :]
    return block, block[_HEAD : offsets[len(REPORTED)]].reshape(len(REPORTED), -1)[:, : species + nutrients]


class WorkspaceType(types.Type):
    pass


Workspace = Any  # in annotations


@register_model(WorkspaceType)
class WorkspaceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.DoubleType().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = WorkspaceType

    def generic_resolve(self, workspace: Any, name: str) -> Any:  # type: ignore[override]
        return _FIELDS.get(name)


def _slot(context: Any, builder: Any, workspace: Any, name: str) -> Any:
    slot = builder.gep(workspace, [ir.IntType(64)(SLOT[name])])
    return builder.bitcast(slot, context.get_value_type(_FIELDS[name]).as_pointer())


@lower_getattr_generic(WorkspaceType)
def _read(context: Any, builder: Any, kind: Any, workspace: Any, name: str) -> Any:
    return builder.load(_slot(context, builder, workspace, name))


@lower_setattr_generic(WorkspaceType)
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    value = context.cast(builder, values[1], signature.args[1], _FIELDS[name])
    builder.store(value, _slot(context, builder, values[0], name))


DATA = 4  # where numba's array structure has its data pointer


@instruction(WorkspaceType("Workspace"), (types.Array,))
def attach(builder: Any, block: Any) -> Any:
    return builder.extract_value(block, DATA)


@instruction(types.CPointer(types.float64), (types.Array,))
def pointer(builder: Any, array: Any) -> Any:
    return builder.extract_value(array, DATA)


@instruction(types.int64, (types.CPointer,))
def address(builder: Any, values: Any) -> Any:
    return builder.ptrtoint(values, ir.IntType(64))


@instruction(types.CPointer(types.int64), (types.CPointer,))
def as_integers(builder: Any, values: Any) -> Any:
    return builder.bitcast(values, ir.IntType(64).as_pointer())


@entry
def _lay_out(block: Floats, offsets: Any) -> int:
    """Fill in the pointers, from the first cache line of the block on. Returns where that is."""
    values = pointer(block)
    skip = -address(values) // 8 % LANES
    slots = as_integers(values)
    for array in range(ARRAY_COUNT):
        slots[skip + FIRST_ARRAY + array] = address(values) + 8 * (skip + offsets[array])
    return skip
