"""Square matrices of any sizes in one array, so that a kernel takes them all in one call."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.compiling import also_in_kernels, kernel

_FIRST = np.zeros(1, np.int64)


class Stack(NamedTuple):
    entries: Floats  # matrix by matrix, and row by row
    starts: Ints
    sizes: Ints


def stack_of(matrices: Sequence[Floats]) -> Stack:
    sizes = np.array([len(matrix) for matrix in matrices], np.int64)
    return Stack(np.concatenate(matrices, axis=None, dtype=np.float64), np.cumsum(sizes**2) - sizes**2, sizes)


def stack_of_one(matrix: Floats) -> Stack:
    """The same for one matrix, with fewer calls."""
    return Stack(np.array(matrix, np.float64, order="C").ravel(), _FIRST, np.array([len(matrix)], np.int64))


@also_in_kernels
def matrix_at(stack: Stack, index: int) -> Floats:
    start, size = stack.starts[index], stack.sizes[index]
    return stack.entries[start : start + size * size].reshape(size, size)


def without_diagonals(stack: Stack) -> Stack:
    """A copy with zeros on the diagonals; or the very same stack, if it has them."""
    hollow = stack._replace(entries=stack.entries.copy())
    return hollow if _clear_diagonals(*hollow) else stack


@kernel()
def _clear_diagonals(entries: Floats, starts: Ints, sizes: Ints) -> bool:
    had_any = False
    for index in range(len(sizes)):
        for row in range(sizes[index]):
            place = starts[index] + row * (sizes[index] + 1)
            had_any |= entries[place] != 0.0
            entries[place] = 0.0
    return had_any
