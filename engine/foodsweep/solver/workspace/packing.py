"""The packed state: how it is made at the start, how the dead leave it, and how absent species return."""

import math
from typing import Any

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.records import address
from foodsweep.numerics.vectors import LANES, SINGLE_LANES, larger, largest, load, size, spread, store
from foodsweep.solver.criteria import ERROR_GROWTH, NEAR
from foodsweep.solver.workspace import fields
from foodsweep.solver.workspace.fields import CARRIED_COUNT, Workspace, inner, outer
from foodsweep.solver.workspace.hooks import RESTART, call_hooks
from foodsweep.solver.workspace.links import crowding_of, list_links

FIRST_STEP = 0.1  # in the fastest time scale
# In steps: the first wait before the implicit method is tried, and the least in units of its cost.
FIRST_PROBE, LEAST_PATIENCE = 30.0, 3.0
# Single precision holds coefficients up to the first, and intrinsic rates within the second factor of 1.
STRONGEST, RATE_RANGE = 1e18, 1e12
LEAST_MARGIN = 1e-12  # in log biomass; it keeps the margin of a species on its threshold above 0


@inner
def prepare_float32_view(work: Workspace) -> None:
    """Copy the packed coefficients, unless single precision would gain nothing or could not hold them."""
    work.has_float32_view = work.is_float32 = 0.0
    if work.count <= LANES or work.has_terms != work.float32_has_terms:
        return
    view, zero = fields.as_float32(work), spread(0.0)
    view.width = (work.count + SINGLE_LANES - 1) & -SINGLE_LANES
    for padded in (view.growth, view.crowding, view.loss, view.self_limitation, view.interference):
        store(padded, view.width - LANES, zero)
    for padded in (view.log, view.rate, view.alive, view.intrinsic_rate):
        store(padded, view.width - LANES, zero)
    strongest = fastest = slowness = zero
    for at in range(0, work.width, LANES):
        crowding, limitation = load(work.crowding, at), load(work.self_limitation, at)
        store(view.growth, at, load(work.growth, at))
        store(view.loss, at, load(work.loss, at))
        store(view.crowding, at, crowding)
        store(view.self_limitation, at, limitation)
        store(view.interference, at, load(work.interference, at))
        store(view.intrinsic_rate, at, load(work.intrinsic_rate, at))
        strongest = larger(strongest, size(crowding) + size(limitation) + load(work.interference, at))
        fastest = larger(fastest, load(work.intrinsic_rate, at))
        slowness = larger(load(work.alive, at) / load(work.intrinsic_rate, at), slowness)
    strength = largest(strongest)
    for entry in range(work.count):
        strength = max(strength, work.web_strength[work.origin[entry]])
    work.fastest = largest(fastest)
    work.has_float32_view = max(work.fastest, largest(slowness)) < RATE_RANGE and strength < STRONGEST


@inner
def _renumber(work: Workspace, count: int, consumer: Any, resource: Any, links: int) -> None:
    """Finish a packing of so many entries. Of these links, it keeps those with both ends in `renumbered`."""
    work.count, work.width, stride = count, (count + LANES - 1) & -LANES, (work.size + LANES - 1) & -LANES
    for entry in range(count, work.width):
        for row in range(CARRIED_COUNT):
            work.log[row * stride + entry] = 0.0
        work.floor[entry] = -math.inf
    for one in range(work.size):
        work.place[one] = -1
    for entry in range(count):
        work.place[work.origin[entry]] = entry
    renumbered, eaters, eaten, kept = work.renumbered, work.consumer, work.resource, 0
    for link in range(links):
        one, other = renumbered[consumer[link]], renumbered[resource[link]]
        eaters[kept], eaten[kept] = one, other
        kept += (one | other) >= 0
    work.links, work.has_tiles, work.float32_has_tiles = kept, False, False


@inner
def drop_dead(work: Workspace) -> None:
    """Drop the dead from the state and the links."""
    renumbered, origin, alive = work.renumbered, work.origin, work.alive
    stride, count = (work.size + LANES - 1) & -LANES, 0
    for entry in range(work.count):
        renumbered[entry] = -1
        if alive[entry] != 0.0:
            renumbered[entry] = count
            origin[count] = origin[entry]
            for row in range(CARRIED_COUNT if count != entry else 0):
                work.log[row * stride + count] = work.log[row * stride + entry]
            count += 1
    _renumber(work, count, work.consumer, work.resource, work.links)
    prepare_float32_view(work)


@inner
def relink(work: Workspace) -> None:
    """Take up links that a hook has changed in the given coefficients."""
    list_links(work)
    for one in range(work.size):
        work.renumbered[one] = work.place[one]
    _renumber(work, work.count, work.web_consumer, work.web_resource, work.web_links)
    prepare_float32_view(work)
    work.is_changed = 1.0


@inner
def _find_intrinsic_rates(work: Workspace) -> float:
    """The inverse of each entry's own time scale; the slowest for one that has none. Returns the fastest."""
    rates, slowest, fastest = work.web_intrinsic_rate, math.inf, 0.0
    for one in range(work.size):
        rate = work.given_intrinsic_rates[one] if address(work.given_intrinsic_rates) else math.nan
        if math.isnan(rate):
            rate = max(abs(work.given_growth[one]), abs(work.given_loss[one]))
        rates[one], fastest, slowest = rate, max(fastest, rate), min(slowest, rate if rate else math.inf)
    if not fastest:
        slowest = fastest = 1.0
    for one in range(work.size):
        rates[one] = rates[one] if rates[one] else slowest
    return fastest


@inner
def _choose_entries(work: Workspace, state: Any) -> None:
    """Give a place to those that are present in a state.

    With `keeps_packing`, the entries of the last packing stay too, as long as that takes no further vector.
    Runs that differ by a species or two then share their tiles.
    """
    origin, renumbered, living = work.origin, work.renumbered, 0
    for one in range(work.size):
        renumbered[one] = state[one] != 0.0
        living += renumbered[one]
    work.living = joined = living
    for entry in range(work.count * work.keeps_packing):
        joined += not renumbered[origin[entry]]
    if work.keeps_packing and (joined - 1) // LANES == (living - 1) // LANES:
        if joined == work.count:
            return
        for entry in range(work.count):
            renumbered[origin[entry]] = True
    count = 0
    for one in range(work.size):
        is_packed = renumbered[one]
        origin[count], renumbered[one] = one, count if is_packed else -1
        count += is_packed
    _renumber(work, count, work.web_consumer, work.web_resource, work.web_links)


@inner
def pack_web_state(work: Workspace) -> None:
    """Begin to step from `web_state`, with no memory of earlier steps."""
    state, fastest = work.web_state, _find_intrinsic_rates(work)
    _choose_entries(work, state)
    for entry in range(work.count):
        one = work.origin[entry]
        is_species = one < work.species
        work.growth[entry] = work.given_growth[one] if is_species else 0.0
        work.loss[entry] = work.given_loss[one] if is_species else 0.0
        work.self_limitation[entry] = work.given_self_limitation[one] if is_species else 0.0
        work.interference[entry] = work.given_interference[one] if is_species else 0.0
        work.crowding[entry] = crowding_of(work, one) if is_species and not work.competing else 0.0
        work.floor[entry] = work.web_floor[one] if state[one] else -math.inf
        work.intrinsic_rate[entry], work.counted[entry] = work.web_intrinsic_rate[one], is_species
        work.alive[entry], work.trough[entry] = state[one] != 0.0, -math.inf
        work.last_rise[entry] = work.trough_fall[entry] = work.trough_rise[entry] = 0.0
        work.log[entry] = work.lowest[entry] = math.log(state[one]) if state[one] else 0.0
    work.reach, work.step, work.max_step = NEAR, FIRST_STEP / fastest, math.inf
    work.implicit, work.patience, work.probe_in, work.is_changed = 0.0, LEAST_PATIENCE, FIRST_PROBE, 1.0
    prepare_float32_view(work)


@outer
def restart(block: Floats, tolerance: float) -> None:
    """From the given coefficients and start to the packed state, to take steps of this accuracy."""
    for slot in range(fields.FRESH_COUNT):
        block[slot] = 0.0
    work = fields.attach(block)
    work.epoch, work.tolerance, work.next_pause = work.start_time, tolerance, work.pause_steps
    for one in range(work.size):
        work.web_state[one] = work.given_start[one]
        work.web_extinction_time[one] = math.nan if work.given_start[one] else work.epoch
    call_hooks(work, RESTART, work.web_state, work.epoch)
    if work.web_links < 0:
        list_links(work)
    pack_web_state(work)


@inner
def unpack(work: Workspace, log: Any, state: Any) -> None:
    """Write a packed log state as biomasses in the web's order."""
    for one in range(work.species):
        state[one] = 0.0
    for entry in range(work.count):
        state[work.origin[entry]] = math.exp(log[entry]) * work.alive[entry]


@inner
def error_to_margin(work: Workspace) -> float:
    """The likely error of the path, over the least margin by which a species met or missed its threshold."""
    closest = work.closest_death
    for entry in range(work.count):
        closest = max(closest, work.steps / max(work.lowest[entry] - work.floor[entry], LEAST_MARGIN))
    return ERROR_GROWTH * work.tolerance * closest  # type: ignore[no-any-return]


@inner
def admit(work: Workspace, arrivals: Any) -> None:
    """Bring back the absent species that have a biomass in `arrivals`. A hook may do so before a step."""
    work.closest_death = error_to_margin(work) / (ERROR_GROWTH * work.tolerance)  # the survivors' are reset
    unpack(work, work.log, work.web_state)
    for one in range(work.species):
        if arrivals[one] and not work.web_state[one]:
            work.web_state[one], work.web_extinction_time[one] = arrivals[one], math.nan
    pack_web_state(work)
    work.window_steps = -1.0  # its sums were of other entries, so the window opens again
