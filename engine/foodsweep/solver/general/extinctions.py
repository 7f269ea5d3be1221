"""The extinctions within a step. They are found on its cubic, so that a dip between two steps counts too."""

import math

from foodsweep.numerics.vectors import LANES, larger, largest, load, size, smaller, spread
from foodsweep.solver.general.precision import rates_as_stepped
from foodsweep.solver.general.workspace import Workspace, inner
from foodsweep.solver.integration import CLOSE_CALL

NEVER = 2.0  # as a share of a step
# Troughs that reach the threshold at this share of their pace in the last window count as sinking steadily.
KEPT_PACE = 0.6
FURTHER_FALL = 0.2  # how much further they would surely have sunk, as a share of their fall in that window


@inner
def may_cross(work: Workspace) -> bool:
    """A quick bound: false if the cubic keeps every species well above its threshold."""
    deepest = spread(-1.0)
    for at in range(0, work.width, LANES):
        bend = load(work.bend, at)
        sag = 0.35 * smaller(0.0, smaller(bend, bend + load(work.twist, at)))
        lowest = smaller(load(work.log, at), load(work.trial, at)) + sag
        deepest = larger(deepest, load(work.floor, at) - lowest)
    return largest(deepest) >= 0.0


@inner
def _first_root(start: float, linear: float, square: float, cube: float) -> float:
    """Where a cubic that starts above 0 first reaches it on [0, 1], or NEVER."""
    below = 1.0
    # The cubic's local minimum, in a form that also holds for a parabola.
    bottom = -linear / (square + math.sqrt(square * square - 3.0 * cube * linear))
    if 0.0 < bottom < 1.0 and start + bottom * (linear + bottom * (square + bottom * cube)) <= 0.0:
        below = bottom
    elif start + linear + square + cube > 0.0:
        return NEVER
    above, point = 0.0, below
    for _ in range(60):
        value = start + point * (linear + point * (square + point * cube))
        if abs(value) < 1e-12:
            break
        if value > 0.0:
            above = point
        else:
            below = point
        point -= value / (linear + point * (2.0 * square + 3.0 * point * cube))
        if not above < point < below:
            point = 0.5 * (above + below)
    return point


@inner
def _closeness(work: Workspace, entry: int, step: float) -> float:
    """The steps whose errors bear on an extinction, over the depth at which the species would have turned."""
    last = work.right[entry]
    slowing = (last - work.rate[entry]) / step
    depth = 0.5 * last * last / slowing if slowing > 0.0 else math.inf
    # Its fate was sealed when it began to fall for good.
    sealed, fall = work.last_rise[entry], work.trough_fall[entry]
    # Troughs that keep sinking graze the threshold in some cycle, but would have passed it in the next few.
    expected = fall * (work.time + step - work.trough_time) / work.trough_interval
    if fall > 0.0 and work.trough[entry] - work.floor[entry] > KEPT_PACE * expected:
        depth, sealed = max(depth, FURTHER_FALL * fall), min(sealed, work.trough_rise[entry])
    return max(work.steps / max(depth, 1e-12), 0.0 if work.has_leapt else sealed / CLOSE_CALL)


@inner
def remove_extinct(work: Workspace, step: float) -> float:
    """Remove the species that cross their threshold in this step, and return the step.

    They have acted on the others until the step's end. If that matters more than the tolerance allows,
    nothing is removed, and the result is a shorter step to take instead.
    """
    log, trial, floor, crossing, alive = work.log, work.trial, work.floor, work.crossing, work.alive
    first, overstay = NEVER, 0.0
    for entry in range(work.count):
        crossing[entry] = NEVER
        bend, twist = work.bend[entry], work.twist[entry]
        if min(log[entry], trial[entry]) - 0.35 * (abs(bend) + abs(twist)) <= floor[entry]:
            linear = trial[entry] - log[entry] + bend
            # The cubic is less accurate than the step's end, so a sharp turn this low needs shorter steps.
            if linear < 0.0 < linear - 2.0 * bend - twist and bend * bend > 4.0 * work.tolerance:
                return 0.5 * step
            crossing[entry] = _first_root(log[entry] - floor[entry], linear, twist - bend, -twist)
            first = min(first, crossing[entry])
            # A species that keeps falling fades away within one unit of log biomass.
            overstay = max(overstay, step * (1.0 - crossing[entry]) / max(1.0, floor[entry] - trial[entry]))
    if first == NEVER:
        return step
    for entry in range(work.count):
        if crossing[entry] != NEVER:
            trial[entry] = max(trial[entry], floor[entry])
    rates_as_stepped(work, trial, work.right)
    for entry in range(work.count):
        if crossing[entry] != NEVER:
            alive[entry] = 0.0
    rates_as_stepped(work, trial, work.trial_rate)
    jump = spread(0.0)
    for at in range(0, work.width, LANES):
        jump = larger(jump, size(load(work.right, at) * load(alive, at) - load(work.trial_rate, at)))
    allowed = work.tolerance / largest(jump)
    shorter = first * step + 0.5 * allowed
    is_late = overstay > allowed and shorter < step
    for entry in range(work.count):
        if crossing[entry] == NEVER:
            continue
        if is_late:
            alive[entry] = 1.0
        else:
            work.extinction_time[work.origin[entry]] = work.time + crossing[entry] * step
            work.closest_death = max(work.closest_death, _closeness(work, entry, step))
            work.living -= 1
            trial[entry], floor[entry] = 0.0, -math.inf
    return shorter if is_late else step
