"""Steps in single precision, where its rounding is far below the tolerance. They take half the time.

Only a step's rise is computed in the workspace's `float32` view. The state that it is added to, extinctions,
equilibria and Jacobians keep double precision.
"""

from typing import Any

from foodsweep.numerics.vectors import (
    LANES,
    SINGLE_LOG_RANGE,
    larger,
    largest,
    load,
    load_doubles,
    size,
    spread,
    store,
)
from foodsweep.solver.stepping.equation import rates
from foodsweep.solver.stepping.steps import explicit_step, implicit_step
from foodsweep.solver.workspace.fields import Workspace, as_float32, inner, now
from foodsweep.solver.workspace.hooks import RATES_MENDED

ROUNDING = 1e-7  # of a rate, as a share of the species' intrinsic rate
# What a step's sums add, in the same unit, whatever its length. The method of short steps has small weights.
ROUNDING_OF_STAGES, ROUNDING_OF_SHORT_STAGES = 10.0, 2.0
SHARE_OF_TOLERANCE = 0.3  # that rounding may take
HIDDEN_DECLINE = 0.03  # once rounding is this share of 1/t, it could hide a decline at that rate
LEAST_RISE = 1e-3  # in log biomass; smaller motions, as near rest, would be blurred
HIGHEST_LOG, LOWEST_LOG = 15.0, 3.0 - SINGLE_LOG_RANGE  # of a biomass, or of its power


@inner
def _tolerates_float32(work: Workspace, step: float) -> bool:
    if not work.has_float32_view or work.needs_smoothness:
        return False
    if work.implicit and work.has_kinks:  # rounding would toss a species that rests on one from side to side
        return False
    of_stages = ROUNDING_OF_SHORT_STAGES if work.is_short else ROUNDING_OF_STAGES
    return ROUNDING * (of_stages + step * work.fastest) <= SHARE_OF_TOLERANCE * work.tolerance  # type: ignore[no-any-return]


@inner
def _suits_float32(work: Workspace, step: float) -> bool:
    if not _tolerates_float32(work, step) or ROUNDING * work.time * work.fastest > HIDDEN_DECLINE:
        return False
    to_highest, to_lowest = max(work.hill, 1.0) / HIGHEST_LOG, max(work.hill - 1.0, 1.0) / LOWEST_LOG
    reach = speed = spread(0.0)
    for at in range(0, work.width, LANES):
        log = load(work.log, at)
        reach = larger(reach, larger(to_highest * log, to_lowest * log))
        speed = larger(speed, size(load(work.rate, at)))
    return largest(reach) < 1.0 and step * largest(speed) > LEAST_RISE


@inner
def rates_as_stepped(work: Workspace, log: Any, rate: Any, time: float) -> None:
    """`rates` in the precision of the last step, which spares the other view the building of its tiles."""
    if not work.is_float32:
        rates(work, log, rate, time)
        return
    view = as_float32(work)
    for at in range(0, work.width, LANES):
        store(view.log, at, load(log, at))
        store(view.alive, at, load(work.alive, at))
    rates(view, view.log, view.rate, time)
    for at in range(0, work.width, LANES):
        store(rate, at, load_doubles(view.rate, at))
        store(work.turnover, at, load_doubles(view.turnover, at))


@inner
def renew_rates(work: Workspace) -> None:
    """The rates after the state or the equation has changed, in the precision of the next step."""
    is_mended, work.is_changed, work.is_fresh = work.is_changed == RATES_MENDED, 0.0, 0.0
    if is_mended:
        return
    work.is_float32 = _tolerates_float32(work, 0.0)
    rates_as_stepped(work, work.log, work.rate, now(work))
    if work.is_float32 and not _suits_float32(work, work.step):
        rates(work, work.log, work.rate, now(work))


@inner
def take_step(work: Workspace, step: float) -> float:
    """A step of the present method, in whichever precision suits. Returns its error."""
    is_float32, work.was_implicit = _suits_float32(work, step), work.implicit
    work.is_fresh, work.is_float32 = work.is_fresh and is_float32 == work.is_float32, is_float32
    if not is_float32:
        return implicit_step(work, step) if work.implicit else explicit_step(work, step)
    view = as_float32(work)
    for at in range(0, work.width, LANES):
        store(view.log, at, load(work.log, at))
        store(view.rate, at, load(work.rate, at))
        store(view.alive, at, load(work.alive, at))
    error = implicit_step(view, step) if work.implicit else explicit_step(view, step)
    for at in range(0, work.width, LANES):
        store(work.trial, at, load(work.log, at) + load_doubles(view.rise, at))
        store(work.trial_rate, at, load_doubles(view.trial_rate, at))
        store(work.bend, at, load_doubles(view.bend, at))
        store(work.twist, at, load_doubles(view.twist, at))
        store(work.turnover, at, load_doubles(view.turnover, at))
    return error
