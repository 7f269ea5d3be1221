"""How the kernels reach a user's functions: by a compiled wrapper if they can, and else through Python."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import NumbaError

from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.callbacks import fetcher, keep
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.eigenvalues import spectrum_of
from foodsweep.numerics.neutral_modes import split_modes
from foodsweep.numerics.records import array_at, entry_of
from foodsweep.solver.custom.equations import Equations, checked
from foodsweep.solver.custom.rates import Own, OwnType


def addresses(
    equations: Equations, state: Floats, change: Floats, matrix: Floats
) -> tuple[dict[str, int], Any]:
    """The ADDRESSES of `rates`, for functions that read `state`; and what must live as long."""
    derivative = _through_python(equations.derivative, equations.arguments, state, change, "derivative")

    def judge() -> None:
        living = int(change[0])
        change[0] = verdict_on(matrix.ravel()[: living * living].reshape(living, living))

    found = {"derivative": id(derivative), "judge": id(judge)}
    kept: list[Any] = [derivative, judge]
    if equations.jacobian is not None:
        kept.append(_through_python(equations.jacobian, equations.arguments, state, matrix, "jacobian"))
        found["jacobian"] = id(kept[-1])
    # Only a jitted function has these, from its first call, and not if it was compiled in object mode.
    if getattr(equations.derivative, "nopython_signatures", None):
        owner, kinds = keep(equations.arguments)
        found["entry"], found["arguments"] = _wrapped(equations.derivative, kinds)[0], owner.data
        kept.append(owner)
    return found, kept


def verdict_on(jacobian: Floats) -> int:
    """The verdict that the metrics give, which allows for the errors of differences."""
    return split_modes(jacobian, spectrum_of(jacobian), Equations.jacobian_precision).verdict


def _through_python(
    function: Callable[..., Floats], arguments: tuple[Any, ...], state: Floats, out: Floats, name: str
) -> Callable[[], None]:
    def fill() -> None:
        with np.errstate(all="ignore"):
            out[:] = checked(function(state.copy(), *arguments), out.shape, name)

    return fill


@functools.cache
def _wrapped(derivative: Any, kinds: Any) -> tuple[int, Any]:
    """The address of a kernel that calls the derivative with arguments of these types, and that kernel.

    The address is 0 if only Python can read what the function returns, such as a tuple of mixed types.
    """
    fetch = fetcher(kinds)

    @kernel(no_cpython_wrapper=True)
    def wrapper(own: Own, state: Any, change: Any) -> None:
        values = derivative(array_at(state, own.size), *fetch(own.arguments))
        if len(values) != own.size:
            raise InputError("derivative must give a number for each nutrient and species, even if extinct.")
        for entry in range(own.size):
            change[entry] = values[entry]

    try:
        return entry_of(wrapper, OwnType), wrapper
    except NumbaError:
        return 0, None
