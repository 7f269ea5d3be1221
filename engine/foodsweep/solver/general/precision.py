"""Steps in single precision, where its rounding is far below the tolerance. They take half the time.

Only a step's rise is computed in the workspace's `rough` view. The state that it is added to, extinctions,
equilibria and Jacobians keep double precision.
"""

from typing import Any

from foodsweep.numerics.vectors import (
    LANES,
    SINGLE_LANES,
    SINGLE_LOG_RANGE,
    larger,
    largest,
    load,
    load_doubles,
    size,
    spread,
    store,
)
from foodsweep.solver.general.links import FEWEST_FOR_LOOKUPS, STRONGEST
from foodsweep.solver.general.lookups import build_lookups
from foodsweep.solver.general.rates import rates
from foodsweep.solver.general.steps import explicit_step, implicit_step
from foodsweep.solver.general.workspace import Workspace, inner, rough

ROUNDING = 1e-7  # of a rate, as a share of the species' own rate
LEAST_RISE = 1e-3  # in log biomass; smaller motions, as near rest, would be blurred
RATE_RANGE = 1e12  # of the own rates, either side of 1
HIGHEST_LOG, LOWEST_LOG = 15.0, 3.0 - SINGLE_LOG_RANGE  # of a biomass, or of its power


@inner
def prepare_rough_view(work: Workspace) -> None:
    """Copy the packed coefficients, unless single precision would gain nothing or could not hold them."""
    work.has_rough_view = work.is_rough = 0.0
    if work.count <= LANES or work.nutrients or work.extension:
        return
    view, zero = rough(work), spread(0.0)
    view.width = (work.count + SINGLE_LANES - 1) & -SINGLE_LANES
    for padded in (view.log, view.rate, view.alive, view.net, view.crowding, view.interference):
        store(padded, view.width - LANES, zero)
    strongest = fastest = slowness = zero
    for at in range(0, work.width, LANES):
        crowding, interference = load(work.crowding, at), load(work.interference, at)
        store(view.net, at, load(work.net, at))
        store(view.crowding, at, crowding)
        store(view.interference, at, interference)
        strongest = larger(strongest, size(crowding) + interference)
        fastest = larger(fastest, load(work.own_rate, at))
        slowness = larger(load(work.alive, at) / load(work.own_rate, at), slowness)
    strength = largest(strongest)
    for entry in range(work.count):
        strength = max(strength, work.strength[work.origin[entry]])
    work.fastest = largest(fastest)
    work.has_rough_view = max(work.fastest, largest(slowness)) < RATE_RANGE and strength < STRONGEST
    if work.has_rough_view and work.has_factors and work.count >= FEWEST_FOR_LOOKUPS and not work.has_lookups:
        build_lookups(view)


@inner
def _may_be_rough(work: Workspace, step: float) -> bool:
    if not work.has_rough_view or ROUNDING * (10.0 + step * work.fastest) > 0.3 * work.tolerance:
        return False
    if ROUNDING * work.time * work.fastest > 0.03:
        return False  # it would hide a decline as 1/t
    to_highest, to_lowest = max(work.hill, 1.0) / HIGHEST_LOG, max(work.hill - 1.0, 1.0) / LOWEST_LOG
    reach = speed = spread(0.0)
    for at in range(0, work.width, LANES):
        log = load(work.log, at)
        reach = larger(reach, larger(to_highest * log, to_lowest * log))
        speed = larger(speed, size(load(work.rate, at)))
    return largest(reach) < 1.0 and step * largest(speed) > LEAST_RISE


@inner
def rates_as_stepped(work: Workspace, log: Any, rate: Any) -> None:
    """`rates` in the precision of the last step, which spares the other view the building of its tiles."""
    if not work.is_rough:
        rates(work, log, rate)
        return
    view = rough(work)
    for at in range(0, work.width, LANES):
        store(view.log, at, load(log, at))
        store(view.alive, at, load(work.alive, at))
    rates(view, view.log, view.rate)
    for at in range(0, work.width, LANES):
        store(rate, at, load_doubles(view.rate, at))
        store(work.intake, at, load_doubles(view.intake, at))
        store(work.predation, at, load_doubles(view.predation, at))


@inner
def first_rates(work: Workspace) -> None:
    """The rates at the start, in the precision of the first step."""
    work.is_rough = work.has_rough_view
    rates_as_stepped(work, work.log, work.rate)
    if work.is_rough and not _may_be_rough(work, work.step):
        rates(work, work.log, work.rate)


@inner
def take_step(work: Workspace, step: float) -> float:
    """A step of the present stepper, in whichever precision suits. Returns its error."""
    is_rough, is_implicit = _may_be_rough(work, step), work.implicit
    work.is_fresh, work.is_rough = work.is_fresh and is_rough == work.is_rough, is_rough
    if not is_rough:
        return implicit_step(work, step) if is_implicit else explicit_step(work, step)
    view = rough(work)
    for at in range(0, work.width, LANES):
        store(view.log, at, load(work.log, at))
        store(view.rate, at, load(work.rate, at))
        store(view.alive, at, load(work.alive, at))
    error = implicit_step(view, step) if is_implicit else explicit_step(view, step)
    for at in range(0, work.width, LANES):
        store(work.trial, at, load(work.log, at) + load_doubles(view.rise, at))
        store(work.trial_rate, at, load_doubles(view.trial_rate, at))
        store(work.bend, at, load_doubles(view.bend, at))
        store(work.twist, at, load_doubles(view.twist, at))
        store(work.intake, at, load_doubles(view.intake, at))
        store(work.predation, at, load_doubles(view.predation, at))
    return error
