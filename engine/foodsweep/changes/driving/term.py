"""Hands a schedule to an integration: it ends steps at corners, rewrites coefficients and kicks biomasses."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foodsweep.changes.driving.drives import (
    Drives,
    as_clock,
    as_paths,
    compute,
    drive_of,
    has_reached,
    move_to,
    next_kick,
    rewind,
)
from foodsweep.changes.driving.schedule import DEMOGRAPHIC, TRACE, WHITE, Schedule
from foodsweep.numerics.records import (
    Count,
    Counts,
    Number,
    Numbers,
    RecordType,
    address_of,
    at_address,
    filled,
    record,
)
from foodsweep.numerics.vectors import LANES, add, load, store
from foodsweep.solver.equations import Equations
from foodsweep.solver.problem import Problem
from foodsweep.solver.stepping.control import IMPLICIT_COST, STABLE
from foodsweep.solver.terms.places import Place, place_of
from foodsweep.solver.workspace.fields import COEFFICIENTS, SLOT, Workspace, inner
from foodsweep.solver.workspace.filling import Filled
from foodsweep.solver.workspace.hooks import (
    BEFORE_STEP,
    CLOCK,
    EXTINCTION,
    PACKED,
    RATES_MENDED,
    RESTART,
    Hook,
    call_hooks,
    hook,
)
from foodsweep.solver.workspace.links import coefficients_of, crowding_of
from foodsweep.solver.workspace.packing import prepare_float32_view

STEPS_A_WAVE = 8  # at least, since the error estimate misses a wave that is faint or fits a step whole
# Where the variance of a demographic kick passes this many squared biomasses, it may end in extinction.
RISKY = 1.5
EXPLICIT_STINT = 300.0  # steps under noise, before the implicit method looks at the stiffness again
_BY_LINK = {"attack", "saturation", "efficiency", "competition"}


@record
class Targets(RecordType):
    clock: Count
    count: Count  # of the places that get a value: which one, where, and what is added to it
    sources: Counts
    places: Counts
    offsets: Numbers
    loss: Numbers  # these two add up to the workspace's loss
    extra_mortality: Numbers
    changes_losses: Count
    changes_species: Count  # any other rate by species
    changes_links: Count
    changes_terms: Count  # whether other terms keep packed copies of what changes
    changes_only_losses: Count  # and so moves the rates by just that change
    longest_step: Number
    time: Number  # of the values that are in place


class ForcedHook(Hook):
    depends_on_time = True
    schedule: Schedule
    drives: Drives

    def updated(self, dynamics: Any) -> Any:
        return self.schedule.applied_to(dynamics, self.drives.values)


def after_forcing(simulation: Any) -> Problem:
    """The simulation's problem with the rates that its forcing has left, and without that."""
    problem, schedule = simulation.problem, simulation.problem.forcing
    drives = Drives(schedule, schedule.fastest_rate(problem.dynamics, simulation.layout))
    dynamics = schedule.applied_to(problem.dynamics, drives.values_at(np.array([simulation.time]))[0])
    return dataclasses.replace(problem, dynamics=dynamics, forcing=None)  # type: ignore[no-any-return]


def forced_workspace(simulation: Any, hooks: Sequence[Hook]) -> Filled:
    """It has its own copy of each forced rate, and a hook that knows where the workspace reads them."""
    schedule, layout, species = simulation.problem.forcing, simulation.layout, simulation.layout.species
    arrays = schedule.writable_rates()
    dynamics = (
        schedule.with_rates(simulation.problem.dynamics, arrays) if arrays else simulation.problem.dynamics
    )
    drives, usual = Drives(schedule, schedule.fastest_rate(dynamics, layout)), dynamics.growth_and_feeding()
    losses = {
        name: np.full(species, getattr(usual, name), np.float64) for name in ("loss", "extra_mortality")
    }
    is_gradual = schedule.is_gradual
    kernels = {RESTART: _restart, BEFORE_STEP: _pass_corners} | ({CLOCK: _follow} if is_gradual else {})
    longest = schedule.shortest_wave / STEPS_A_WAVE
    targets = ForcedHook(Targets, kernels, clock=address_of(drives.block), longest_step=longest, **losses)
    targets.schedule, targets.drives = schedule, drives
    workspace = Filled(
        dynamics, layout, simulation.state, simulation.thresholds, simulation.time, [targets, *hooks]
    )

    # Other equations read their rates from the arrays themselves, but for a user's extra mortality.
    own, in_workspace = (losses, set(COEFFICIENTS)) if usual is dynamics else ({}, set())
    if isinstance(dynamics, Equations) and "extra_mortality" not in dynamics.argument_names:
        own = {"extra_mortality": losses["loss"]}
    rows, of_terms = [np.empty((3, 0))], False
    for name, (indices, sources) in schedule.targets.items():
        places = [place for each in workspace.hooks for place in each.fields.get("places", {}).get(name, ())]
        of_terms |= bool(places)
        if name in own:
            places.append(place_of(own[name]))
        elif name in in_workspace:
            # The workspace lists the rivals of those that grow, so their growth never quite reaches 0.
            places.append(Place(workspace.counts.item(SLOT[f"given_{name}"]), TRACE * (name == "growth")))
        for place in places or [place_of(arrays[name])]:
            rows.append(np.array([sources, place.address + 8 * indices, np.full(len(indices), place.offset)]))
    sources, addresses, offsets = np.concatenate(rows, axis=1)  # addresses have fewer than 53 bits
    named = schedule.targets.keys() & (in_workspace | own.keys())
    is_competing = usual.competition is not None and usual.nutrients is None
    changes_links = bool(named & _BY_LINK or (is_competing and named & {"growth", "capacity"}))
    targets.fields.update(
        count=len(sources),
        sources=sources.astype(np.int64),
        places=addresses.astype(np.int64),
        offsets=offsets.copy(),
        changes_losses=bool(named & own.keys()),
        changes_species=bool(named - _BY_LINK - own.keys()),
        changes_links=changes_links,
        changes_terms=of_terms or changes_links,
        changes_only_losses=usual is dynamics
        and schedule.targets.keys() <= own.keys()
        and not (of_terms or is_gradual),
    )
    targets.block[:] = filled(Targets, targets.fields)
    targets.fields["kept"] = arrays, dynamics
    return workspace


@inner
def _renew_links(work: Workspace) -> None:
    origin, consumer, resource = work.origin, work.consumer, work.resource
    for entry in range(work.count):
        one = origin[entry]
        crowding = crowding_of(work, one) if work.competing and one < work.species else 0.0
        for link in range(work.first_link[entry], work.first_link[entry + 1]):
            values = coefficients_of(work, origin[consumer[link]], origin[resource[link]], crowding)
            place = work.diet_place[link]
            work.saturation[link] = work.saturation_tiles[place] = values[0]
            work.gain_tiles[place], work.attack_tiles[work.hunter_place[link]] = values[1], values[2]
            if work.competing:
                work.rivalry_tiles[place] = values[3]


@inner
def _put_in_place(work: Workspace, targets: Targets, time: float) -> None:
    clock, origin = as_clock(at_address(targets.clock)), work.origin
    compute(clock, time)
    values, sources, places, offsets = clock.values, targets.sources, targets.places, targets.offsets
    for at in range(targets.count):
        at_address(places[at])[0] = values[sources[at]] + offsets[at]
    targets.time, packed_species = time, work.count - (work.size - work.species)
    given_loss, packed_loss, loss, extra = work.given_loss, work.loss, targets.loss, targets.extra_mortality
    for one in range(work.species * targets.changes_losses):
        given_loss[one] = loss[one] + extra[one]
    for entry in range(packed_species * targets.changes_losses):
        packed_loss[entry] = given_loss[origin[entry]]
    for entry in range(packed_species * targets.changes_species):
        one = origin[entry]
        work.growth[entry], work.interference[entry] = work.given_growth[one], work.given_interference[one]
        work.self_limitation[entry] = work.given_self_limitation[one]
        work.crowding[entry] = 0.0 if work.competing else crowding_of(work, one)
    if work.has_tiles and targets.changes_terms:
        # Terms that scale the links take them afresh whenever they are packed, so both go together.
        _renew_links(work)
        call_hooks(work, PACKED, work.log, time)


@inner
def _change_losses(work: Workspace, targets: Targets, time: float) -> None:
    """`_put_in_place`, and the same change to the rates, which spares a step one evaluation in five."""
    for at in range(0, work.width, LANES):
        add(work.rate, at, load(work.loss, at) * load(work.alive, at))
    _put_in_place(work, targets, time)
    for at in range(0, work.width, LANES):
        store(work.rate, at, load(work.rate, at) - load(work.loss, at) * load(work.alive, at))
        if work.has_float32_view:
            store(work.float32_loss, at, load(work.loss, at))
    work.is_changed = max(work.is_changed, RATES_MENDED)


@inner
def _after_chance(biomass: float, variance: float, normal: float) -> float:
    """A draw with this mean and variance that may be 0: Andersen's quadratic-exponential scheme."""
    ratio = variance / (biomass * biomass)
    if ratio < 1e-20:
        return biomass
    if ratio <= RISKY:
        centre = 2.0 / ratio - 1.0 + math.sqrt(2.0 / ratio * (2.0 / ratio - 1.0))
        return biomass * (math.sqrt(centre) + normal) ** 2 / (1.0 + centre)  # type: ignore[no-any-return]
    survival, tail = 2.0 / (ratio + 1.0), 0.5 * math.erfc(normal * math.sqrt(0.5))
    return math.log(survival / tail) * biomass / survival if tail < survival else 0.0


@inner
def _kick(work: Workspace, drive: Any, time: float) -> None:
    paths, log, root = as_paths(at_address(drive.paths)), work.log, math.sqrt(drive.interval)
    for path in range(paths.count):
        entry = work.place[paths.units[path]]
        if entry < 0 or not work.alive[entry]:
            continue
        spread, normal = drive.sd[path] * root, paths.increments[path]
        if drive.kind == WHITE:
            log[entry] += spread * (normal + drive.drift * spread)
        else:
            biomass = math.exp(log[entry])
            log[entry] = math.log(_after_chance(biomass, spread * spread * biomass, normal))
        if log[entry] <= work.floor[entry]:
            log[entry], work.alive[entry], work.floor[entry] = 0.0, 0.0, -math.inf
            work.web_extinction_time[paths.units[path]] = time
            work.living -= 1


@inner
def _spare_implicit_steps(work: Workspace, clock: Any) -> None:
    """They pay only by being long. The controller cannot see that noise keeps them short."""
    for index in range(clock.drive_count):
        drive = drive_of(clock, index)
        is_under_way = drive.interval > 0.0 and drive.next > 0 and drive.until < math.inf
        if is_under_way and drive.interval * work.stiffness < STABLE * IMPLICIT_COST:
            work.implicit, work.probe_in = 0.0, EXPLICIT_STINT
            work.step = min(work.step, STABLE / work.stiffness)


@hook
def _restart(work: Workspace, targets: Targets, _: Any, time: float) -> None:
    clock = as_clock(at_address(targets.clock))
    rewind(clock, time)
    move_to(clock, time)
    compute(clock, time)
    targets.time = math.nan  # the links are yet to be listed, from the rates without forcing


@hook
def _pass_corners(work: Workspace, targets: Targets, _: Any, time: float) -> None:
    clock, living = as_clock(at_address(targets.clock)), work.living
    if has_reached(time, clock.until) or math.isnan(targets.time):
        for index in range(clock.drive_count):
            drive = drive_of(clock, index)
            while (drive.kind == WHITE or drive.kind == DEMOGRAPHIC) and has_reached(time, drive.until):
                next_kick(drive)
                _kick(work, drive, time)
                work.is_changed = 1.0
        move_to(clock, time)
        if targets.changes_only_losses:
            _change_losses(work, targets, time)
        else:
            _put_in_place(work, targets, time)
            prepare_float32_view(work)
            work.is_changed = 1.0
        if work.implicit and work.was_implicit:
            _spare_implicit_steps(work, clock)
    elif clock.is_moving and targets.time != time:
        _put_in_place(work, targets, time)
    if work.living != living:
        call_hooks(work, EXTINCTION, work.log, time)
    if targets.changes_terms:
        work.has_float32_view = 0.0  # its tiles would be stale
    work.step_limit = min(work.step_limit, clock.until - time)
    if clock.is_moving:
        work.step_limit = min(work.step_limit, targets.longest_step)


@hook
def _follow(work: Workspace, targets: Targets, _: Any, time: float) -> None:
    if targets.time != time and (as_clock(at_address(targets.clock)).is_moving or math.isnan(targets.time)):
        _put_in_place(work, targets, time)
