"""Many communities at once: what a metric's `measure_stack` may look at."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.webs.stack import WebStack

if TYPE_CHECKING:
    from foodsweep.solver.stacked import Runs


@dataclasses.dataclass(frozen=True, eq=False)
class CommunityStack:
    """For metrics that need no matrix. The names are those of `Community`."""

    web: WebStack
    alive: Bools
    biomasses: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class MatrixStack:
    """For metrics that need the matrix alone: Jacobians of one size, and what the solver found of them."""

    matrix: Floats
    off_diagonal: Floats
    leading_real: Floats
    verdict: Ints


def matrix_stacks(runs: "Runs") -> Iterator[tuple[Ints, MatrixStack]]:
    """The runs that have a Jacobian, grouped by its size."""
    for size in set(runs.matrix_sizes.tolist()) - {0}:
        rows = (runs.matrix_sizes == size).nonzero()[0]
        flat = np.ascontiguousarray(runs.jacobians[rows, : size * size])
        hollow = flat.copy()
        hollow[:, :: size + 1] = 0.0
        matrices = flat.reshape(-1, size, size), hollow.reshape(-1, size, size)
        yield rows, MatrixStack(*matrices, runs.leading_reals[rows], runs.verdicts[rows])
