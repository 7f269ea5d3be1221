"""The size of the next step, and the choice between the explicit and the implicit method.

`probe_in` counts down the explicit steps until the implicit method may try. Below 0, it counts implicit ones.
`last_wanted` is the length that the error of the last implicit step asked for, or 0 if it told nothing.
"""

import math

import numpy as np

from foodsweep.numerics.vectors import LANES, larger, largest, load, size, spread
from foodsweep.solver.stepping.precision import take_step
from foodsweep.solver.stepping.steps import EXPLICIT_STAGES, SHORT_STAGES
from foodsweep.solver.workspace.fields import Workspace, inner
from foodsweep.solver.workspace.hooks import MULTISTEP, call_hooks
from foodsweep.solver.workspace.packing import LEAST_PATIENCE

SAFETY = 0.9  # a step aims a little short, since a rejected one is wasted
# How much one step may grow or shrink the next, so that a lucky estimate does not lead far.
EXPLICIT_GROWTH, EXPLICIT_SHRINKING, IMPLICIT_GROWTH, IMPLICIT_SHRINKING = 5.5, 0.1, 6.0, 0.2
# Where implicit steps have been shrinking, the next is shortened by their trend, down to the first factor.
# An error that allows more growth than the second is too small to show a trend.
STEEPEST_TREND, TELLING_GROWTH = 0.5, 3.0
# The explicit method's proportional-integral controller: the powers of this error and of the last, and the
# least log of each that counts.
POWER, LAST_POWER, LEAST_LOG, LEAST_LAST_LOG = 0.1875, 0.0625, -18.0, -8.0
# The bits of a number, read as an integer, give its logarithm to within 0.03.
_LOG_PER_BIT, _LOG_OF_NO_BITS = math.log(2) / 2**52, math.log(2) * (0.043 - 1023)
STABLE = 2.5  # explicit steps of this length, over the stiffness, are safely stable
# An implicit step costs this many explicit ones, and one more for so many entries. Timing would not repeat.
IMPLICIT_COST, ENTRIES_PER_COST = 3.0, 24.0
IMPLICIT_COST_OF_PATCHES = 8.0  # on a landscape, where each of its linear systems takes a few iterations
# A bend of fewer tolerances than this may be the explicit method's own jitter at its limit of stability. That
# of a spiral is wider.
JITTER, SPIRAL_JITTER = 30.0, 300.0
STRAIGHT = 6.0  # a bend below this × √tolerance / cost² lets the implicit method take steps that pay
MOST_PATIENCE = 100.0  # the longest wait before implicit steps are tried again, in their own cost
# The first few implicit steps need pay only this much. A stint of the last length counts as a success.
FIRST_FEW, FIRST_PAY, LONG_STINT = 3.0, 1.5, 8.0
# They get a step to damp the jitter for so much patience, and more while they grow by this factor.
PATIENCE_PER_STEP, STILL_GROWING = 6.0, 1.2
# Short steps are tried while they have credit: the evaluations that they have saved, less those wasted, up to
# the first number. Without credit, every step that is cut adds the second, so that they get another try.
MOST_CREDIT, CREDIT_A_STEP = 20.0, 0.1


@inner
def implicit_cost(work: Workspace) -> float:
    if work.has_patches:
        return IMPLICIT_COST_OF_PATCHES
    return IMPLICIT_COST + work.width / ENTRIES_PER_COST  # type: ignore[no-any-return]


@inner
def _largest_bend(work: Workspace) -> float:
    bend = spread(0.0)
    for at in range(0, work.width, LANES):
        bend = larger(bend, size(load(work.bend, at)))
    return largest(bend)


@inner
def _implicit_growth(work: Workspace, step: float, error: float) -> float:
    """The next step over this one. Without the trend, every second step toward a crash would be rejected."""
    growth = SAFETY / math.sqrt(math.sqrt(error))
    if error <= 1.0:
        wanted = step * growth if growth < TELLING_GROWTH else 0.0
        if 0.0 < wanted < work.last_wanted:
            growth *= max(wanted / work.last_wanted, STEEPEST_TREND)
        work.last_wanted = wanted
    return min(IMPLICIT_GROWTH, max(IMPLICIT_SHRINKING, growth))


@inner
def _after_implicit(work: Workspace, step: float, error: float) -> None:
    """Go back to explicit steps if these are too short to pay, once they have had time to damp the jitter."""
    work.step = step * _implicit_growth(work, step, error)
    cost, taken = implicit_cost(work), -work.probe_in
    is_short = work.step * work.stiffness < (STABLE if taken >= FIRST_FEW else FIRST_PAY) * cost
    has_had_time = taken + 1.0 >= min(work.patience / PATIENCE_PER_STEP, LONG_STINT)
    # A spiral's jitter could keep a run away for good from an equilibrium that attracts it.
    # Steps beyond `max_step` get no such licence, as they might damp a true spiral into that basin.
    is_kept_away = work.may_overdamp and work.patience == MOST_PATIENCE and step <= work.max_step
    jitter = (SPIRAL_JITTER if is_kept_away else JITTER) * work.tolerance
    has_had_time &= work.step < STILL_GROWING * step
    is_wasteful = is_short and has_had_time and _largest_bend(work) > jitter
    is_capped = step >= work.max_step and not work.may_overdamp
    is_held = is_capped and work.max_step * work.stiffness < STABLE * cost
    if is_wasteful or is_held:
        work.patience = min(2.0 * work.patience, MOST_PATIENCE) if taken < LONG_STINT else LEAST_PATIENCE
        work.implicit, work.probe_in = 0.0, work.patience * cost
        work.step = min(work.step, STABLE / work.stiffness)
    work.probe_in -= 1.0


@inner
def _after_explicit(work: Workspace, step: float, error: float) -> None:
    """Now and then, if the path is straight enough, it lets the implicit method try."""
    if error > 1.0:
        work.step = step * max(EXPLICIT_SHRINKING, SAFETY * error**-POWER)
        return
    # The next step waits for this, so the logarithm and the exponential are only roughly taken.
    log = max(np.float64(error).view(np.int64) * _LOG_PER_BIT + _LOG_OF_NO_BITS, LEAST_LOG)
    rise = work.last_error * LAST_POWER - POWER * log
    work.step = SAFETY * step * min(EXPLICIT_GROWTH, (1.0 + rise) + (rise * rise) * (0.5 + 0.2 * rise))
    work.last_error = max(log, LEAST_LAST_LOG)
    work.probe_in -= 1.0
    if work.probe_in <= 0.0 and (step < work.max_step or work.may_overdamp):
        cost = implicit_cost(work)
        straight = STRAIGHT * math.sqrt(work.tolerance) / (cost * cost)
        if _largest_bend(work) < JITTER * work.tolerance + straight:
            work.implicit, work.step, work.probe_in, work.last_wanted = 1.0, cost * step, 0.0, 0.0


@inner
def try_step(work: Workspace, step: float) -> bool:
    """Take a step into `trial`, say whether it is accurate enough, and choose the next."""
    if work.has_multistep and work.implicit:
        call_hooks(work, MULTISTEP, work.trial, step)
        return bool(work.is_accurate)
    if work.depends_on_time:
        is_cut = step == work.step_limit and not (work.implicit or work.needs_smoothness)
        work.is_short = is_cut and work.short_credit > 0.0
        work.short_credit += CREDIT_A_STEP * (is_cut and not work.is_short)
    per_tolerance = 1.0 / work.tolerance  # the next step need not wait for a division
    error = take_step(work, step) * per_tolerance
    if work.is_short:
        saved = EXPLICIT_STAGES - SHORT_STAGES if error <= 1.0 else -SHORT_STAGES
        work.short_credit = min(work.short_credit + saved, MOST_CREDIT)
        if error <= 1.0:
            return True
        work.is_short = 0.0
        error = take_step(work, step) * per_tolerance
    if work.implicit:
        _after_implicit(work, step, error)
    else:
        _after_explicit(work, step, error)
    return error <= 1.0  # type: ignore[no-any-return]
