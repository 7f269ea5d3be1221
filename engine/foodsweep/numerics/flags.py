"""Arrays of truth values, as kernels read them fastest."""

from typing import Any

from numba import types

from foodsweep.numerics.records import pointer
from foodsweep.numerics.vectors import instruction


@instruction(types.CPointer(types.int8), (types.Array, types.Integer))
def flags_from(builder: Any, array: Any, start: Any) -> Any:
    """A pointer to 0s and 1s, from one place of a C-ordered array on. It spares the checks of each index."""
    return builder.gep(pointer(builder, array), [start])
