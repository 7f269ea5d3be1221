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

# Shifts in log biomass. One-sided differences err by about theirs, and central ones by 1e-10. The wide ones
# are combined to the fourth order, and err by 1e-11 or less.
ONE_SIDED, CENTRAL, WIDE = 1e-6, 1e-5, 1e-3
NOISE = 1e-11  # a smaller footprint may be rounding alone
MEASURABLE = 1e-8
# A diagonal entry this small, beside its species' own rate, is the residual of a lack of self-regulation.
NEGLIGIBLE = 1e-9


@inner
def _clear(values: Any, length: int) -> None:
    for at in range(0, length, LANES):
        store(values, at, spread(0.0))


@inner
def _add_differences(work: Workspace, own: Own, matrix: Any, shift: float, weight: float) -> None:
    """Add a multiple of the one-sided differences.

    Each species stays shifted while the next are. Where several rest on one kink, as equal nutrients do
    under Liebig's minimum, their slopes then add up to the true one.
    """
    biomass, factor, before, after = work.biomass, math.exp(shift), own.before, own.after
    per_capita(work, own, before)
    for entry in range(work.count):
        own.unshifted[entry] = biomass[entry]
        if biomass[entry] != 0.0:
            biomass[entry] *= factor
            per_capita(work, own, after)
            for at in range(0, work.width, LANES):
                add(matrix, entry * work.width + at, weight / shift * (load(after, at) - load(before, at)))
            before, after = after, before
    for entry in range(work.count):
        biomass[entry] = own.unshifted[entry]


@inner
def _add_central(work: Workspace, own: Own, matrix: Any, shift: float, weight: float) -> None:
    _add_differences(work, own, matrix, shift, 0.5 * weight)
    _add_differences(work, own, matrix, -shift, 0.5 * weight)


@inner
def _fill_column(work: Workspace, own: Own, entry: int, biomass: float, column: Any) -> None:
    """The effects of one species at another biomass."""
    present = work.biomass[entry]
    work.biomass[entry] = biomass * math.exp(-WIDE)
    per_capita(work, own, own.before)
    work.biomass[entry] = biomass * math.exp(WIDE)
    per_capita(work, own, own.after)
    work.biomass[entry] = present
    for at in range(0, work.width, LANES):
        store(column, at, (load(own.after, at) - load(own.before, at)) * (0.5 / WIDE))


@inner
def _footprint(work: Workspace, column: Any) -> float:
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
        raised *= 10
        _fill_column(work, own, entry, raised, own.raised)
        footprint = _footprint(work, own.raised)
    if footprint >= MEASURABLE:
        _fill_column(work, own, entry, 2 * raised, own.doubled)
        for row in range(work.count):
            slope, scale = own.raised[row], work.own_rate[row] + work.predation[row]
            power = math.log2(own.doubled[row] / slope) if abs(slope) > NOISE * scale else math.inf
            scaled = slope * math.exp(power * math.log(present / raised))
            # An effect with an onset is no power, and would have shown at a lower biomass if it were.
            if abs(slope) * 0.1**power < 2 * MEASURABLE * scale and abs(scaled - column[row]) < NOISE * scale:
                column[row] = scaled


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
    if work.is_reporting:
        # The errors of the second order cancel, and so do those of the first, which a kink leaves.
        for share, weight in ((0.5, 8 / 3), (1.0, -2.0), (2.0, 1 / 3)):
            _add_central(work, own, matrix, share * WIDE, weight)
        for entry in range(work.count):
            column = shifted(matrix, entry * work.width)
            if work.biomass[entry] != 0.0 and _footprint(work, column) < 0.1 * MEASURABLE:
                _fill_faint(work, own, entry, column)
    # An implicit step magnifies the slopes' error by its length in the fastest time scale.
    elif own.is_smooth or ONE_SIDED * max(1.0, work.step * work.stiffness) > work.tolerance:
        _add_central(work, own, matrix, CENTRAL, 1.0)
    else:
        _add_differences(work, own, matrix, ONE_SIDED, 1.0)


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


@kernel(_nrt=False)
def referee(work: Workspace, jacobian: Any, verdict: Any) -> None:
    """Judge a Jacobian whose errors may have given a zero eigenvalue a sign. Few runs need this."""
    own = view(at_address(work.extension))
    for place in range(work.living * work.living):
        own.matrix[place] = jacobian[place]
    own.change[0] = work.living
    call_python(own.judge)
    verdict[0] = own.change[0]
