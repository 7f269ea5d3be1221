"""Implicit steps by backward differentiation, of orders 1 to 6 and with variable coefficients.

A step of Rodas factors every patch and solves eight systems. One of these mostly takes the rates once or
twice, with a rough matrix that is kept over many steps. The past is held as divided differences, so it must
be smooth: patches that act between steps, as noise does, are left to Rodas.

With gaps ψ_j from the past times to the new one, the difference D_k has the weight ψ_0 ⋯ ψ_(k−1).
"""

import math
from typing import Any

import numpy as np

from foodsweep.numerics.records import (
    Count,
    Counts,
    Number,
    Numbers,
    RecordType,
    at_address,
    call_at,
    entry_of,
    record,
)
from foodsweep.numerics.vectors import LANES, larger, largest, load, shifted, size, spread, store
from foodsweep.solver.patches.grid import aligned, as_patches
from foodsweep.solver.patches.lanes import Lanes
from foodsweep.solver.patches.nutrient_rows import solve_nutrients
from foodsweep.solver.workspace import hooks
from foodsweep.solver.workspace.fields import Workspace, WorkspaceType, inner, now
from foodsweep.solver.workspace.hooks import Hook, call_hooks, hook

HIGHEST_ORDER = 6
ROWS = HIGHEST_ORDER + 2  # the slope, and the differences up to one beyond the order
# The one-step methods err far less than they estimate, and this one does not. So it gets a finer tolerance.
OF_TOLERANCE = 0.03
OF_BUDGET = 0.25  # what a step counts for; it takes up to four to go as far as one of the other methods
FINEST_TOLERANCE = 1e-10  # below it, rounding would fill the highest difference
SAFETY, MOST_GROWTH, MOST_SHRINKING = 0.8, 2.0, 0.1  # factors on the next step
LEAST_GROWTH = 1.2  # the formulas are most stable at a constant step, so it is not changed for less
# Orders above 2 are unstable for a spiral that turns by much of a radian in a step. Its differences then fall
# by less than this factor from each to the next.
ROUGH = 0.6
# Newton's method may leave this share of its correction, since the next prediction magnifies it many times.
LEFT_OVER = 0.1
NEGLIGIBLE = 1e-3  # as a share of the tolerance
MOST_ITERATIONS, SLOW = 5, 0.5  # it has failed after so many, or at this ratio of one correction to the last
TRUSTED_STEPS = 8  # for so many, a ratio that was measured spares the second iteration
# Factors are renewed after so many steps, when the shift is off by this factor, or after this change in log.
OLDEST, SHIFT_RANGE, FARTHEST = 30, 1.25, 0.5
FAILED_SHRINKING = 0.25  # of a step at which Newton's method failed with new factors
# Rodas relieves this method after so many setbacks, of which each step forgets a little. One is a failure
# with new factors, as when steps are far longer than mixing takes. Each step of a low order is part of one,
# since orders 3 and 4 keep a slowly damped spiral going for ever, at the size of the tolerance.
MOST_SETBACKS, FORGETTING, LOW_ORDER, OF_SETBACK = 2.5, 0.99, 4, 0.05
FIRST_RELIEF = 20.0  # in steps; each is longer by so many
# The nutrients' rows alone are tried again at steps this much shorter than the one at which they failed.
RETURN = 0.7
# An explicit step is stable up to about 3 / stiffness. With factors, one of these costs as much, and without
# them a third. So they pay from these lengths on, once they have had so many steps to reach their order.
PAYS_WITH_FACTORS, PAYS_WITHOUT, START_UP = 3.0, 0.5, 60
MOST_CREDIT = 3.0  # for one long step, so that it does not excuse many short ones
FIRST_WAIT = 50.0  # in explicit steps, after a stint that did not pay; it doubles each time


@record
class History(RecordType):
    patches: Count  # the addresses of that record, of the `Lanes`, and of `solve_nutrients` or 0
    lanes: Count
    solve_nutrients: Count
    deadline: Number
    # The past.
    order: Count  # 0 if there is none
    stint: Count  # steps since the start
    at_order: Count
    failures: Count
    is_tried: Count  # whether the trial is one of these steps
    pay: Number  # a running mean of the steps' lengths over the length from which they pay
    wait: Number
    taken: Count  # in all stints
    count: Count
    origin: Counts  # of the entries that the rows hold
    stride: Count
    rows: Numbers
    ages: Numbers  # how long ago each past state was
    weights: Numbers
    slopes: Numbers  # the weights' derivatives by time
    # Newton's method.
    factored_above: Number  # the 1 / shift from which the nutrients' rows are not enough
    factored_at: Numbers  # the log state
    factor_age: Count
    setbacks: Number
    relief: Number
    relieved_until: Number
    ratio: Number
    ratio_shift: Number
    ratio_age: Count
    correction: Numbers
    change: Numbers


def multistep_hook(size: int, patches: Hook, lanes: Hook | None) -> Hook:
    """Give it the `lanes` only if they have nutrients."""
    stride = (-(-size // LANES) | 1) * LANES  # rows a power of two apart would thrash the cache
    names = ("correction", "change", "factored_at")
    return Hook(
        History,
        {hooks.BEFORE_STEP: _prepare, hooks.MULTISTEP: _try_step, hooks.STEP: _keep_step},
        patches=patches.row[0],
        lanes=lanes.row[0] if lanes else 0,
        solve_nutrients=entry_of(solve_nutrients, WorkspaceType, Lanes) if lanes else 0,
        deadline=math.inf,
        factored_above=math.inf if lanes else 0.0,
        origin=np.zeros(size, np.int64),
        stride=stride,
        rows=aligned(ROWS, stride),
        **dict(zip(("ages", "weights", "slopes"), np.zeros((3, ROWS + 1)), strict=True)),
        **dict(zip(names, aligned(len(names), stride), strict=True)),
    )


@hook
def _prepare(work: Workspace, history: History, _: Any, time: float) -> None:
    """A very short step before a deadline would spoil the differences, so the last few are made equal."""
    history.is_tried = False
    work.has_multistep = work.steps >= history.relieved_until
    if not work.implicit or work.is_changed:
        history.order = 0
    if (
        history.solve_nutrients and work.has_multistep and work.probe_in <= 0.0
    ):  # without factors, trying costs next to nothing
        work.implicit = 1.0
    left = history.deadline - work.time
    if history.order and work.step < left < HIGHEST_ORDER * work.step:
        work.step = left / math.ceil(left / work.step) * (1.0 + NEGLIGIBLE)


@inner
def _follow_packing(work: Workspace, history: History) -> None:
    """Start from the present rates, or drop the entries that the workspace has dropped."""
    rows, stride, old = history.rows, history.stride, 0
    if not history.order:
        history.order, history.stint, history.at_order, history.failures = 1, 0, 0, 0
        history.pay = 1.0
        for row in range(ROWS):
            history.ages[row] = 0.0
            for at in range(0, work.width, LANES):
                store(rows, row * stride + at, load(work.rate, at) if row <= 1 else spread(0.0))
    else:
        for entry in range(work.count):
            while history.origin[old] != work.origin[entry]:
                old += 1
            for row in range(ROWS * (old != entry)):
                rows[row * stride + entry] = rows[row * stride + old]
    for entry in range(work.count):
        history.origin[entry] = work.origin[entry]
    history.count, history.factor_age, history.ratio_age = work.count, OLDEST, TRUSTED_STEPS


@inner
def _predict(work: Workspace, history: History) -> None:
    """Extrapolate the past to `rise`, `trial` and `trial_rate`."""
    rows, stride, weights, slopes = history.rows, history.stride, history.weights, history.slopes
    for at in range(0, work.width, LANES):
        rise = slope = spread(0.0)
        for row in range(1, history.order + 1):
            difference = load(rows, row * stride + at)
            rise += weights[row] * difference
            slope += slopes[row] * difference
        alive = load(work.alive, at)
        store(work.trial, at, load(work.log, at) + rise * alive)
        store(work.trial_rate, at, slope * alive)
        store(history.correction, at, spread(0.0))


@inner
def _are_factors_stale(work: Workspace, history: History, patches: Any, shift: float) -> bool:
    if history.factor_age >= OLDEST or not patches.shift / SHIFT_RANGE < shift < patches.shift * SHIFT_RANGE:
        return True
    drift = spread(0.0)
    for at in range(0, work.width, LANES):
        drift = larger(
            drift, size(load(work.trial, at) - load(history.factored_at, at)) * load(work.alive, at)
        )
    return bool(largest(drift) > FARTHEST or patches.has_failed)


@inner
def _iterate(work: Workspace, history: History, shift: float, has_factors: bool) -> tuple[float, float]:
    """One of Newton's iterations, from the rates in `right`. Returns its size, and that of all so far."""
    right, change, correction = work.right, history.change, history.correction
    goal, scale = (right, 1.0) if has_factors else (change, 1.0 / shift)
    for at in range(0, work.width, LANES):
        store(goal, at, scale * (load(right, at) - load(work.trial_rate, at)))
    if has_factors:
        call_hooks(work, hooks.SOLVE, change, OF_TOLERANCE * work.tolerance)
    else:
        call_at(history.solve_nutrients, work, at_address(history.lanes), change, shift)
    moved = corrected = spread(0.0)
    for at in range(0, work.width, LANES):
        move = load(change, at) * load(work.alive, at)
        so_far = load(correction, at) + move
        store(correction, at, so_far)
        store(work.trial, at, load(work.trial, at) + move)
        store(work.trial_rate, at, load(work.trial_rate, at) + shift * move)
        moved, corrected = larger(moved, size(move)), larger(corrected, size(so_far))
    return largest(moved), largest(corrected)


@inner
def _correct(work: Workspace, history: History, shift: float, has_factors: bool, time: float) -> float:
    """Make `trial_rate` the rates at `trial`. Returns the size of the correction, or inf."""
    patches, last = as_patches(at_address(history.patches)), math.inf
    for iteration in range(MOST_ITERATIONS):
        call_hooks(work, hooks.INPUTS, work.trial, time)
        patches.has_turnover = work.window_length < math.inf
        call_hooks(work, hooks.RATES, work.right, time)
        patches.has_turnover = True
        if has_factors and not iteration and _are_factors_stale(work, history, patches, shift):
            call_hooks(work, hooks.JACOBIAN, work.right, time)
            call_hooks(work, hooks.FACTOR, work.right, shift)
            history.factor_age = 0
            for at in range(0, work.width, LANES):
                store(history.factored_at, at, load(work.trial, at))
        patches.is_refining = iteration > 0
        moved, corrected = _iterate(work, history, shift, has_factors)
        patches.is_refining = False
        if iteration:
            ratio = moved / last
            if iteration == 1 and not has_factors:
                history.ratio, history.ratio_shift, history.ratio_age = ratio, shift, 0
        elif has_factors or history.ratio_age >= TRUSTED_STEPS:
            ratio = SLOW
        else:
            ratio = min(history.ratio * max(history.ratio_shift / shift, 1.0), SLOW)
        if moved < NEGLIGIBLE * OF_TOLERANCE * work.tolerance:
            return corrected
        if not (ratio <= SLOW and moved < math.inf):
            break
        if ratio * moved <= (1.0 - ratio) * LEFT_OVER * corrected:
            return corrected
        last = moved
    return math.inf


@inner
def _error_share(history: History, step: float, order: int) -> float:
    """The error over the correction. It is never less than at a constant step, in case of a kink."""
    return max(step / (step + history.ages[order]), 1.0 / (order + 1))  # type: ignore[no-any-return]


@inner
def _growth(error: float, order: int) -> float:
    return SAFETY * error ** (-1.0 / (order + 1))  # type: ignore[no-any-return]


@inner
def _heed_setbacks(work: Workspace, history: History) -> None:
    if history.setbacks > MOST_SETBACKS:
        history.relief += FIRST_RELIEF
        history.relieved_until, history.setbacks = work.steps + history.relief, 0.0
        work.has_multistep, work.probe_in, work.is_changed = False, 0.0, 1.0
        history.order = history.is_tried = 0


@hook
def _try_step(work: Workspace, history: History, _: Any, step: float) -> None:
    if not history.order or history.count != work.count:
        _follow_packing(work, history)
    order, weights, slopes, shift = history.order, history.weights, history.slopes, 0.0
    weights[0], slopes[0] = 1.0, 0.0
    for row in range(ROWS):
        gap = step + history.ages[row]
        weights[row + 1], slopes[row + 1] = weights[row] * gap, slopes[row] * gap + weights[row]
        shift += 1.0 / gap if row < order else 0.0
    if 1.0 / shift < RETURN * history.factored_above and history.factored_above < math.inf:
        history.factored_above, history.ratio_age = math.inf, TRUSTED_STEPS
    has_factors = history.factored_above < math.inf
    _predict(work, history)
    corrected = _correct(work, history, shift, has_factors, now(work) + step)
    error = corrected * _error_share(history, step, order) / (OF_TOLERANCE * work.tolerance)
    work.is_accurate, work.was_implicit, history.is_tried = error <= 1.0, 1.0, True
    if corrected == math.inf:
        work.step = step
        if has_factors and not history.factor_age:
            work.step, history.setbacks = step * FAILED_SHRINKING, history.setbacks + 1.0
        _heed_setbacks(work, history)
        history.factored_above, history.factor_age = min(history.factored_above, 1.0 / shift), OLDEST
    elif error > 1.0:
        work.step, history.failures = step * max(_growth(error, order), MOST_SHRINKING), history.failures + 1
        if history.failures > 1 and order > 1:
            history.order, history.at_order = order - 1, 0
    else:
        for at in range(0, work.width, LANES):
            rise = load(work.trial, at) - load(work.log, at)
            bend = step * load(history.rows, at) * load(work.alive, at) - rise
            store(work.bend, at, bend)
            store(work.twist, at, rise - step * load(work.trial_rate, at) - bend)


@inner
def _add_to_past(work: Workspace, history: History, step: float) -> tuple[float, float, float]:
    """Returns the corrections that one order less, this order and one more would have needed."""
    order, rows, stride, weights = history.order, history.rows, history.stride, history.weights
    ages, highest, scale = history.ages, shifted(rows, (order + 1) * stride), 1.0 / weights[order + 1]
    lower = same = higher = spread(0.0)
    for at in range(0, work.width, LANES):
        alive, difference = load(work.alive, at), scale * load(history.correction, at)
        same = larger(same, size(difference) * alive)
        higher = larger(higher, size(difference - load(highest, at)) * alive)
        store(highest, at, difference)
        for row in range(order, 0, -1):
            difference = (load(rows, row * stride + at) + (step + ages[row]) * difference) * alive
            store(rows, row * stride + at, difference)
        lower = larger(lower, size(load(rows, order * stride + at)))
        store(rows, at, load(work.trial_rate, at))
    return largest(lower) * weights[order], largest(same) / scale, largest(higher) / scale


@hook
def _keep_step(work: Workspace, history: History, _: Any, step: float) -> None:
    """Choose the next order and step, or go back to explicit steps."""
    if not history.is_tried:
        return
    order, tolerance = history.order, OF_TOLERANCE * work.tolerance
    lower, same, higher = _add_to_past(work, history, step)
    history.taken += 1
    history.stint, history.at_order = history.stint + 1, history.at_order + 1
    history.factor_age, history.ratio_age = history.factor_age + 1, history.ratio_age + 1
    growth = _growth(same * _error_share(history, step, order) / tolerance, order)
    if history.at_order > order:
        down = _growth(lower * _error_share(history, step, order - 1) / tolerance, order - 1)
        up = _growth(higher * _error_share(history, step, order + 1) / tolerance, order + 1)
        if (order > 1 and down > growth) or (order > 2 and same > ROUGH * lower):
            history.order, history.at_order, growth = order - 1, 0, down
        elif order < HIGHEST_ORDER and up > growth and (order < 2 or higher < ROUGH * same):
            history.order, history.at_order, growth = order + 1, 0, up
    if growth < 1.0 or (growth > LEAST_GROWTH and not history.failures):
        work.step = step * min(max(growth, MOST_SHRINKING), MOST_GROWTH)
    else:
        work.step = step
    history.failures, history.setbacks = 0, FORGETTING * history.setbacks + OF_SETBACK * (order <= LOW_ORDER)
    for row in range(ROWS, 0, -1):
        history.ages[row] = history.ages[row - 1] + step
    pays = PAYS_WITH_FACTORS if history.factored_above < math.inf else PAYS_WITHOUT
    history.pay += (min(step * work.stiffness / pays, MOST_CREDIT) - history.pay) / START_UP
    if history.pay < 1.0 and history.stint > START_UP:
        history.wait = max(2.0 * history.wait, FIRST_WAIT) if history.stint < 2 * START_UP else FIRST_WAIT
        work.implicit, work.probe_in, work.is_changed = 0.0, history.wait, 1.0
    else:
        _heed_setbacks(work, history)
