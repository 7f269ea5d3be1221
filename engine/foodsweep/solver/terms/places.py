"""A term that keeps its own copy of a rate says where, so that a forcing can rewrite it."""

from typing import NamedTuple

import numpy as np

from foodsweep.numerics.records import address_of
from foodsweep.solver.workspace.hooks import Hook


class Place(NamedTuple):
    address: int  # of the values, in C order
    offset: float = 0.0  # what has been added to them there


def place_of(array: np.ndarray, offset: float = 0.0) -> Place:
    return Place(address_of(array), offset)


def reading(hook: Hook, offset: float = 0.0, **arrays: np.ndarray) -> Hook:
    """The hook, which is known from now on to read these rates from these arrays."""
    for name, array in arrays.items():
        hook.fields.setdefault("places", {})[name] = [place_of(array, offset)]
    return hook
