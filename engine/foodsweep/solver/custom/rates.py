"""A user's derivative as an extension of the general solver: kernels that stand in for `rates` and `slopes`.

They know the function only by an address, so they are compiled once for all users' equations, and cached.
"""

import math
from typing import Any

import numpy as np

from foodsweep.numerics import records
from foodsweep.numerics.callbacks import call_python
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.records import RecordType, at_address, call_at
from foodsweep.numerics.vectors import LANES, add, exp, larger, largest, load, shifted, spread, store
from foodsweep.solver.general.workspace import Workspace, inner

# Trial states are held above this log biomass, where a per-capita rate is still a number.
LOWEST = -400.0
# A trial state this far above all that the run has reached, in log biomass, belongs to a step that is far too
# long. It is refused unseen, since a function that is sound on the path may raise on it.
WILD = 3.0
# Rates that are not finite this close to the present state end the run, or its steps would shrink for ever.
CORNERED = 1e-9
# A diagonal entry this small, beside its species' own rate, is the residual of a lack of self-regulation.
NEGLIGIBLE = 1e-9
# Central differences, as pairs of a shift in log biomass and its weight. The first row, of the second order,
# serves steps and Newton's method. The others, of the fourth, leave errors near 1e-12 in a Jacobian.
DIFFERENCES = np.array([[1e-5, 1 / 2e-5], [1e-3, 8 / 12e-3], [2e-3, -1 / 12e-3]])

# Each is 0 if it is absent. `entry` is the address of a kernel that fills `change` from `state`, with the
# `arguments` at that address. The other two are the ids of Python functions that fill `change` and `matrix`.
ADDRESSES = ("entry", "arguments", "derivative", "jacobian")
ARRAYS = ("state", "change", "mortality", "turnover", "above", "below")
FIELDS = {
    **dict.fromkeys(ADDRESSES, records.COUNT),
    **dict.fromkeys((*ARRAYS, "matrix"), records.NUMBERS),
    "size": records.COUNT,
    "is_cornered": records.COUNT,
    "highest": records.NUMBER,  # log biomass so far
}


class OwnType(RecordType):
    pass


Own = Any  # in annotations
records.declare(OwnType, FIELDS)
_view = records.viewer(OwnType)


@inner
def _write_state(work: Workspace, own: Own) -> None:
    """From the packed biomasses. It is written afresh for each call, which may change it."""
    state, origin, biomass = own.state, work.origin, work.biomass
    for at in range(0, own.size, LANES):
        store(state, at, spread(0.0))
    for entry in range(work.count):
        state[origin[entry]] = biomass[entry]


@inner
def _per_capita(work: Workspace, own: Own, rate: Any) -> None:
    """g at the packed biomasses; 0 for the dead."""
    _write_state(work, own)
    if own.entry:
        call_at(own.entry, own, own.state, own.change)
    else:
        call_python(own.derivative)
    change, mortality, origin, biomass = own.change, own.mortality, work.origin, work.biomass
    store(rate, work.width - LANES, spread(0.0))
    for entry in range(work.count):
        one = origin[entry]
        rate[entry] = change[one] / biomass[entry] - mortality[one] if biomass[entry] != 0.0 else 0.0


@kernel(_nrt=False)
def rates_of_own(work: Workspace, log: Any, rate: Any) -> None:
    if not work.count:
        return
    own, highest = _view(at_address(work.extension)), spread(0.0)
    for at in range(0, work.width, LANES):
        store(work.biomass, at, exp(larger(LOWEST, load(log, at))) * load(work.alive, at))
        store(work.intake, at, spread(0.0))
        store(work.predation, at, spread(0.0))
        highest = larger(highest, load(work.log, at))
    own.highest = max(own.highest, largest(highest))
    is_tame, ceiling = not own.is_cornered, own.highest + WILD
    for entry in range(work.count):
        is_tame &= log[entry] <= ceiling
        # The last slopes stand for each species' gains and losses, which the rounding of its rate follows.
        work.predation[entry] = own.turnover[work.origin[entry]]
    if not is_tame:
        for at in range(0, work.width, LANES):
            store(rate, at, spread(math.nan))
        return
    _per_capita(work, own, rate)
    is_finite = is_near = True
    for entry in range(work.count):
        is_finite &= abs(rate[entry]) < math.inf
        is_near &= abs(log[entry] - work.log[entry]) < CORNERED
    own.is_cornered = is_near and not is_finite


@inner
def _add_differences(work: Workspace, own: Own, matrix: Any, shift: float, weight: float) -> None:
    biomass, factor = work.biomass, math.exp(shift)
    for entry in range(work.count):
        present = biomass[entry]
        if present != 0.0:
            biomass[entry] = present * factor
            _per_capita(work, own, own.above)
            biomass[entry] = present / factor
            _per_capita(work, own, own.below)
            biomass[entry] = present
            for at in range(0, work.width, LANES):
                add(matrix, entry * work.width + at, weight * (load(own.above, at) - load(own.below, at)))


@inner
def _take_given(work: Workspace, own: Own, matrix: Any, rate: Any) -> None:
    _write_state(work, own)
    call_python(own.jacobian)
    biomass, origin = work.biomass, work.origin
    for row in range(work.count):
        if biomass[row] != 0.0:
            given = shifted(own.matrix, origin[row] * own.size)
            for entry in range(work.count):
                if biomass[entry] != 0.0:
                    matrix[entry * work.width + row] = given[origin[entry]] * (biomass[entry] / biomass[row])
            matrix[row * work.width + row] -= rate[row] + own.mortality[origin[row]]


@kernel(_nrt=False)
def slopes_of_own(work: Workspace, matrix: Any, rate: Any) -> None:
    """A user's Jacobian is only reported. Implicit steps would follow any mistake in it."""
    own, width = _view(at_address(work.extension)), work.width
    for at in range(0, width * width, LANES):
        store(matrix, at, spread(0.0))
    if work.is_reporting and own.jacobian:
        _take_given(work, own, matrix, rate)
    elif not own.is_cornered:
        for row in range(1, len(DIFFERENCES)) if work.is_reporting else range(1):
            _add_differences(work, own, matrix, DIFFERENCES[row, 0], DIFFERENCES[row, 1])
    for row in range(work.count):
        if work.is_reporting and abs(matrix[row * width + row]) <= NEGLIGIBLE * work.own_rate[row]:
            matrix[row * width + row] = 0.0
        turnover = 0.0
        for entry in range(work.count):
            turnover += abs(matrix[entry * width + row])
        work.predation[row] = own.turnover[work.origin[row]] = turnover
