"""The slopes of a user's per-capita rates by log biomass, from differences or from the user's Jacobian.

A column holds the effects of one species, and its footprint is the largest, in each rate's gains and losses.
"""

import math
from typing import Any

from foodsweep.numerics.callbacks import call_python
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.records import at_address
from foodsweep.numerics.vectors import LANES, add, load, shifted, spread, store
from foodsweep.solver.custom.rates import Own, per_capita, view, write_state
from foodsweep.solver.general.workspace import Workspace, inner

# Shifts in log biomass. One-sided differences err by about theirs, central ones by 1e-11, and those of the
# fourth order by 1e-12.
ONE_SIDED, CENTRAL, FOURTH_ORDER = 1e-6, 1e-5, 1e-3
NOISE = 1e-11  # a smaller footprint may be rounding alone
MEASURABLE = 1e-8
# A diagonal entry this small, beside its species' own rate, is the residual of a lack of self-regulation.
NEGLIGIBLE = 1e-9


@inner
def _clear(values: Any, length: int) -> None:
    for at in range(0, length, LANES):
        store(values, at, spread(0.0))


@inner
def _add_difference(work: Workspace, own: Own, entry: int, column: Any, shift: float, weight: float) -> None:
    """Add a multiple of the rates with one species shifted up, less those that are in `below`."""
    present = work.biomass[entry]
    work.biomass[entry] = present * math.exp(shift)
    per_capita(work, own, own.above)
    work.biomass[entry] = present
    for at in range(0, work.width, LANES):
        add(column, at, weight / shift * (load(own.above, at) - load(own.below, at)))


@inner
def _add_central(work: Workspace, own: Own, entry: int, column: Any, shift: float, weight: float) -> None:
    present = work.biomass[entry]
    work.biomass[entry] = present * math.exp(-shift)
    per_capita(work, own, own.below)
    work.biomass[entry] = present
    _add_difference(work, own, entry, column, shift, 0.5 * weight)


@inner
def _fill_precisely(work: Workspace, own: Own, entry: int, column: Any) -> float:
    """Returns the column's footprint."""
    _clear(column, work.width)
    _add_central(work, own, entry, column, FOURTH_ORDER, 4 / 3)
    _add_central(work, own, entry, column, 2 * FOURTH_ORDER, -1 / 3)
    footprint = 0.0
    for row in range(work.count):
        footprint = max(footprint, abs(column[row]) / (work.own_rate[row] + work.predation[row]))
    return footprint


@inner
def _fill_faint(work: Workspace, own: Own, entry: int, column: Any) -> None:
    """Mend the column of a species so rare that rounding hides its effects, which may yet doom it.

    They are measured at a biomass where they show, and scaled back as the powers of it that they are there.
    """
    present, ceiling = work.biomass[entry], math.exp(own.highest)
    raised, footprint = present, 0.0
    while footprint < MEASURABLE and 10 * raised < ceiling:
        raised = work.biomass[entry] = 10 * raised
        footprint = _fill_precisely(work, own, entry, own.raised)
    if footprint >= MEASURABLE:
        work.biomass[entry] = 2 * raised
        _fill_precisely(work, own, entry, own.doubled)
        for row in range(work.count):
            slope, scale = own.raised[row], work.own_rate[row] + work.predation[row]
            power = math.log2(own.doubled[row] / slope) if abs(slope) > NOISE * scale else math.inf
            scaled = slope * math.exp(power * math.log(present / raised))
            # An effect with an onset is no power, and would have shown at a lower biomass if it were.
            if abs(slope) * 0.1**power < 2 * MEASURABLE * scale and abs(scaled - column[row]) < NOISE * scale:
                column[row] = scaled
    work.biomass[entry] = present


@inner
def _take_given(work: Workspace, own: Own, matrix: Any, rate: Any) -> None:
    write_state(work, own)
    call_python(own.jacobian)
    biomass, origin = work.biomass, work.origin
    for row in range(work.count):
        if biomass[row] != 0.0:
            given = shifted(own.matrix, origin[row] * own.size)
            for entry in range(work.count):
                if biomass[entry] != 0.0:
                    matrix[entry * work.width + row] = given[origin[entry]] * (biomass[entry] / biomass[row])
            matrix[row * work.width + row] -= rate[row] + own.mortality[origin[row]]


@inner
def _estimate(work: Workspace, own: Own, matrix: Any) -> None:
    # An implicit step magnifies the slopes' error by its length in the fastest time scale.
    is_rough = not own.is_smooth and ONE_SIDED * max(1.0, work.step * work.stiffness) < work.tolerance
    if is_rough:
        per_capita(work, own, own.below)
    for entry in range(work.count):
        column = shifted(matrix, entry * work.width)
        if work.biomass[entry] == 0.0:
            continue
        if work.is_reporting:
            if _fill_precisely(work, own, entry, column) < 0.1 * MEASURABLE:
                _fill_faint(work, own, entry, column)
        elif is_rough:
            _add_difference(work, own, entry, column, ONE_SIDED, 1.0)
        else:
            _add_central(work, own, entry, column, CENTRAL, 1.0)


@kernel(_nrt=False)
def slopes_of_own(work: Workspace, matrix: Any, rate: Any) -> None:
    """A user's Jacobian is only reported. Implicit steps would follow any mistake in it."""
    own, width = view(at_address(work.extension)), work.width
    _clear(matrix, width * width)
    if work.is_reporting and own.jacobian:
        _take_given(work, own, matrix, rate)
    elif not own.is_cornered:
        _estimate(work, own, matrix)
    for row in range(work.count):
        if work.is_reporting and abs(matrix[row * width + row]) <= NEGLIGIBLE * work.own_rate[row]:
            matrix[row * width + row] = 0.0
        turnover = 0.0
        for entry in range(work.count):
            turnover += abs(matrix[entry * width + row])
        work.predation[row] = own.turnover[work.origin[row]] = turnover
