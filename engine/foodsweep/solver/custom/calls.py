"""How the kernels reach a user's functions: by a compiled wrapper if they can, and else through Python."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.callbacks import keeper
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.records import array_at, entry_of
from foodsweep.solver.custom.equations import Equations, checked
from foodsweep.solver.custom.rates import Own, OwnType


def addresses(
    equations: Equations, state: Floats, change: Floats, matrix: Floats
) -> tuple[dict[str, int], Any]:
    """The ADDRESSES of `rates`, for functions that read `state`; and what must live as long."""
    derivative = _through_python(equations.derivative, equations.arguments, state, change, "derivative")
    found = {"derivative": id(derivative)}
    kept: list[Any] = [derivative]
    if equations.jacobian is not None:
        kept.append(_through_python(equations.jacobian, equations.arguments, state, matrix, "jacobian"))
        found["jacobian"] = id(kept[-1])
    if is_jitted(equations.derivative) and (
        wrapped := _wrapped(equations.derivative, numba.typeof(equations.arguments))
    ):
        wrapper, found["entry"], keep = wrapped
        kept += [wrapper, keep, keep(equations.arguments)]
        found["arguments"] = kept[-1].data
    return found, kept


def _through_python(
    function: Callable[..., Floats], arguments: tuple[Any, ...], state: Floats, out: Floats, name: str
) -> Callable[[], None]:
    def fill() -> None:
        with np.errstate(all="ignore"):
            out[:] = checked(function(state.copy(), *arguments), out.shape, name)

    return fill


@functools.cache
def _wrapped(derivative: Any, kinds: Any) -> tuple[Any, int, Any] | None:
    """A kernel that calls the derivative with arguments of these types, its address, and their keeper.

    It is None if only Python can read what the function returns, such as a tuple of mixed types.
    """

    def wrapper(own: Own, state: Any, change: Any) -> None:
        values = derivative(array_at(state, own.size), *fetch(own.arguments))
        if len(values) != own.size:
            raise InputError(
                "derivative must give one number for each species, extinct or not, and nutrient."
            )
        for entry in range(own.size):
            change[entry] = values[entry]

    try:
        keep, fetch = keeper(kinds)
        compiled = kernel(no_cpython_wrapper=True)(wrapper)
        return compiled, entry_of(compiled, OwnType), keep
    except NumbaError:
        return None
