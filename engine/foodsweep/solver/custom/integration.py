"""A run of a user's equations: a workspace of the general solver, with rates from the user's function."""

import functools
import itertools
from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.records import entry_of
from foodsweep.numerics.vectors import LANES
from foodsweep.solver.coefficients import Coefficients, Nutrients
from foodsweep.solver.custom.calls import addresses, verdict_on
from foodsweep.solver.custom.equations import Equations
from foodsweep.solver.custom.rates import ARRAYS, FIELDS, rates_of_own
from foodsweep.solver.custom.slopes import referee, slopes_of_own
from foodsweep.solver.general import integration as general
from foodsweep.solver.general.stepwise import StepwiseIntegration
from foodsweep.solver.general.workspace import SLOT, WorkspaceType
from foodsweep.solver.stopping import Ending

# A kernel lets Python see Ctrl-C after at most about this many calls of the function.
CALLS_BETWEEN_PAUSES = 5000


def integrate(
    equations: Equations, biomass: Floats, thresholds: Floats, rules: tuple[Any, ...], record: bool
) -> tuple[Ending, Floats | None]:
    return general.settled(*workspace_for(equations, biomass, thresholds, record, False), rules, record)


def workspace_for(
    equations: Equations, biomass: Floats, thresholds: Floats, record: bool = False, is_smooth: bool = True
) -> tuple[Floats, tuple[Any, ...]]:
    """The block of a workspace, and what must live as long.

    Tangent steps divide by a tiny shift, so they need `is_smooth`. Without it, steps take fewer calls.
    """
    paces = equations.own_rates()
    block, given = general.workspace_for(_outline(equations), biomass, thresholds, record)
    size = len(paces)
    rows = np.zeros((len(ARRAYS), size + LANES))
    state, change, mortality = rows[:3, :size]
    mortality[: len(biomass)] = equations.extra_mortality
    matrix = np.empty((size, size))
    fields, kept = addresses(equations, state, change, matrix)
    fields.update(zip(ARRAYS, itertools.count(rows.ctypes.data, rows.strides[0]), strict=False))
    fields.update(matrix=matrix.ctypes.data, size=size, is_smooth=is_smooth)
    own = np.array([fields.get(name, 0) for name in FIELDS], np.int64)
    slots = block.view(np.int64)
    slots[SLOT["extension"]], slots[SLOT["given_own_rates"]] = own.ctypes.data, paces.ctypes.data
    slots[SLOT["extended_rates"]], slots[SLOT["extended_slopes"]], slots[SLOT["referee"]] = _entries()
    slots[SLOT["pause_steps"]] = 1 + CALLS_BETWEEN_PAUSES // (2 * size + 9)  # the calls of an implicit step
    return block, (*given[:-1], own, paces, rows, matrix, kept, given[-1])


class OwnIntegration(StepwiseIntegration):
    workspace_for = staticmethod(workspace_for)

    def verdict_on(self, jacobian: Floats, verdict: int) -> int:
        return verdict_on(jacobian)


def _outline(equations: Equations) -> Coefficients:
    """Coefficients that tell a workspace only who is a consumer, and where the nutrients start."""
    start, none = equations.nutrients, np.zeros(len(equations.consumers))
    unused = np.zeros((len(none), len(start)))
    pool = Nutrients(turnover=1.0, supply=start, half_saturation=unused, content=unused, initial=start)
    attack = np.diag(none + equations.consumers)
    return Coefficients(
        attack=attack, efficiency=0.0, growth=none, loss=0.0, nutrients=pool if len(start) else None
    )


@functools.cache
def _entries() -> list[int]:
    return [entry_of(function, WorkspaceType) for function in (rates_of_own, slopes_of_own, referee)]
