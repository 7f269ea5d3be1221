"""The runs of a stack as communities, as `DynamicModel.community_after` has them."""

import time
from typing import Any

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.numerics.stacks import stack_of


def simulated(problem: Any, solver: Any, until: float) -> tuple[Any, ...]:
    """The outcomes, the places of those with a matrix, and the rest of the `Communities`."""
    from foodsweep.solver.stacks import run_each  # a cluster's driver does without the kernels

    endings = []
    for ending in run_each(problem, solver):
        endings.append(ending)
        if time.perf_counter() >= until:
            break
    outcomes, steady = [each.outcome for each in endings], Outcome.STEADY.value
    if Outcome.FAILED in outcomes:
        raise FloatingPointError
    biomasses = np.array([each.state if solver.horizon else each.mean for each in endings])
    biomasses[np.equal(outcomes, Outcome.UNBOUNDED)] = np.nan
    known: dict[str, Any] = {"alive": np.array([each.state for each in endings]) > 0, "biomasses": biomasses}
    with_matrix = {at: each for at, each in enumerate(endings) if len(each.jacobian)}
    if with_matrix:
        known["matrices"] = stack_of([each.jacobian for each in with_matrix.values()])
        known["known_eigens"] = [
            each[-3:] if each.outcome == steady else None for each in with_matrix.values()
        ]
    return outcomes, list(with_matrix), known
