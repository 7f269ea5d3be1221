"""Who is present where: extinction, colonisation, and what the patches' own hooks do between steps.

A population dies only when it and all that can reach it are below their thresholds. Until then it follows the
equations however rare it is. The solver follows log biomass, so an empty patch is colonised with what
arrives in a time far shorter than the tolerance could notice.
"""

import math
from typing import Any

from foodsweep.numerics.vectors import LANES, larger, largest, load, size, spread
from foodsweep.solver.patches.grid import Patches, pack_patches, patch_at
from foodsweep.solver.stepping.extinctions import PROMPT, SAG
from foodsweep.solver.workspace import hooks
from foodsweep.solver.workspace.fields import Workspace, inner
from foodsweep.solver.workspace.hooks import call_hooks, hook
from foodsweep.solver.workspace.packing import admit

# Below the first biomass, a population counts as 0 even if it has immigrants, or its rates would overflow. It
# returns at the second, and the gap keeps it from coming and going. Below the third, it is at the far edge of
# an invasion, where a whole share of a step's arrivals changes nothing that could be seen.
FAINTEST, LEAST_ARRIVAL, FAR_EDGE = 1e-150, 1e-130, 1e-100
# Colonists are what arrives in this share of the fastest time scale: times the tolerance, and at that edge.
INSTANT, WHILE = 0.01, 0.01
LEAST_INSTANT = 1e-12  # as a share of the time, which could not count shorter steps
SAMPLES, HALVINGS = 16, 40  # of a step, in search of an extinction
CLOSE = 0.05  # that search may miss its depth by this share
BOUND = -1.0  # in place of a share of the step: a value that the whole step stays above
RECOVERY = 1.1  # after the linear solver has failed, the longest step grows again by this factor a step


@hook
def pack(work: Workspace, patches: Patches, _: Any, time: float) -> None:
    pack_patches(work, patches)


@inner
def _watch_all(work: Workspace, patches: Patches) -> None:
    watched, alive, count = patches.watched, work.alive, 0
    for entry in range(work.count - (work.size - work.species)):
        watched[count] = entry
        count += alive[entry] != 0.0
    patches.watched_count = count


@inner
def _watch_endangered(work: Workspace, patches: Patches) -> None:
    """Keep only the species of which a region's peak is not above 0."""
    watched, origin, is_endangered, count = patches.watched, work.origin, patches.is_endangered, 0
    for species in range(work.species // patches.count):
        is_endangered[species] = False
    for index in range(patches.watched_count):
        one = origin[watched[index]]
        is_endangered[patches.local_of[one]] |= not patches.peaks[patches.region_of[one]] > 0.0
    for index in range(patches.watched_count):
        watched[count] = watched[index]
        count += is_endangered[patches.local_of[origin[watched[index]]]]
    patches.watched_count = count


@inner
def _least_peak(work: Workspace, patches: Patches, share: float) -> float:
    """Fill the watched `peaks`, in log thresholds, at a share of the step. Returns the least of the fed."""
    peaks, region_of, origin, watched = patches.peaks, patches.region_of, work.origin, patches.watched
    for region in range(work.species):
        peaks[region] = -math.inf
    for index in range(patches.watched_count):
        entry = watched[index]
        log, one = work.log[entry], origin[entry]
        if share == BOUND:
            log = min(log, work.trial[entry]) - SAG * (abs(work.bend[entry]) + abs(work.twist[entry]))
        elif share:
            curve = work.bend[entry] + share * work.twist[entry]
            log += share * (work.trial[entry] - log + (1.0 - share) * curve)
        peaks[region_of[one]] = max(peaks[region_of[one]], log - patches.floors[one])
    for flow in range(0, 2 * patches.flow_count, 2):
        downstream = patches.flows[flow + 1]
        peaks[downstream] = max(peaks[downstream], peaks[patches.flows[flow]])
    least = math.inf
    for index in range(patches.watched_count):
        if patches.is_fed[origin[watched[index]]]:
            least = min(least, peaks[region_of[origin[watched[index]]]])
    return least


@inner
def _remove(work: Workspace, entry: int, time: float) -> None:
    work.log[entry], work.alive[entry], work.floor[entry] = 0.0, 0.0, -math.inf
    work.web_extinction_time[work.origin[entry]] = time
    work.living -= 1
    work.is_changed, work.max_step = 1.0, math.inf


@inner
def _hand_over(work: Workspace, patches: Patches, index: int) -> Any:
    """A patch's workspace, as if it took the steps itself. The grid must hold the state."""
    patch, row = patch_at(patches, index), index * patches.width
    patch.epoch, patch.time, patch.steps, patch.step = work.epoch, work.time, work.steps, work.step
    patch.implicit, patch.was_implicit, patch.stiffness = work.implicit, work.was_implicit, work.stiffness
    patch.step_limit, patch.is_changed, patch.living = work.step_limit, 0.0, 0
    for entry in range(patch.count):
        patch.log[entry], patch.alive[entry] = patches.log[row + entry], patches.alive[row + entry]
        patch.floor[entry] = -math.inf  # the landscape judges who is extinct
        patch.living += patch.alive[entry] != 0.0
    return patch


@inner
def _take_back(work: Workspace, patches: Patches, index: int, time: float) -> bool:
    """Take over a patch's state after noise, or an inflow of its own. Returns whether a species arrived."""
    patch, has_arrivals = patch_at(patches, index), False
    for species in range(patch.species):
        one, local = index * patch.species + species, patch.place[species]
        entry, log = work.place[one], patch.log[local] if local >= 0 and patch.alive[local] else -math.inf
        if entry >= 0 and work.alive[entry]:
            work.log[entry] = log
            if log <= work.floor[entry]:
                _remove(work, entry, time)
        elif log > patches.floors[one]:
            patches.arrivals[one], has_arrivals = math.exp(log), True
    return has_arrivals


@inner
def _admit_arrivals(work: Workspace, patches: Patches) -> None:
    reach = work.reach
    admit(work, patches.arrivals)
    work.reach = reach
    for one in range(work.species):
        patches.arrivals[one] = 0.0


@inner
def _let_patches_act(work: Workspace, patches: Patches, time: float) -> None:
    call_hooks(work, hooks.INPUTS, work.log, time)
    has_arrivals = False
    for index in range(patches.count):
        patch = _hand_over(work, patches, index)
        living = patch.living
        call_hooks(patch, hooks.BEFORE_STEP, patch.log, time)
        work.step_limit = patch.step_limit
        if work.implicit and not patch.implicit and patch.living <= living:
            work.implicit, work.probe_in, work.step = 0.0, patch.probe_in, patch.step
        if patch.is_changed:
            work.is_changed = 1.0
            has_arrivals |= _take_back(work, patches, index, time)
        if patch.living > living:  # it has packed itself anew
            patches.is_packed = work.has_tiles = False
    if has_arrivals:
        _admit_arrivals(work, patches)


@inner
def _may_be_reached(work: Workspace, patches: Patches) -> bool:
    """Whether a population is absent, though one that can reach it is not. `peaks` must be up to date."""
    for one in range(work.species):
        is_absent = work.place[one] < 0 or not work.alive[work.place[one]]
        if is_absent and patches.is_fed[one] and patches.peaks[patches.region_of[one]] > 0.0:
            return True
    return False


@inner
def _colonise(work: Workspace, patches: Patches, time: float) -> float:
    """Admit the absent that have immigrants now. Returns the time whose arrivals they are, or inf."""
    call_hooks(work, hooks.INPUTS, work.log, time)
    call_hooks(work, hooks.RATES, work.rate, time)
    first, shortest = patch_at(patches, 0), math.inf
    instant = max(INSTANT * work.tolerance / patches.fastest, LEAST_INSTANT * work.time)
    for one in range(work.species):
        place = first.place[patches.local_of[one]]
        slot = patches.patch_of[one] * patches.width + place
        if place >= 0 and (work.place[one] < 0 or not work.alive[work.place[one]]):
            immigrants = patches.immigrants[slot]
            duration = instant if immigrants * instant > FAR_EDGE else max(instant, WHILE / patches.fastest)
            if immigrants * duration > LEAST_ARRIVAL:
                patches.arrivals[one], shortest = immigrants * duration, min(shortest, duration)
    if shortest < math.inf:
        _admit_arrivals(work, patches)
    return shortest


@inner
def _take_census(work: Workspace, patches: Patches, time: float) -> None:
    """Remove the regions that have died out, and colonise what can be reached."""
    _watch_all(work, patches)
    patches.slack = _least_peak(work, patches, 0.0)
    if patches.slack <= 0.0:
        for entry in range(work.count - (work.size - work.species)):
            if work.alive[entry] != 0.0 and patches.peaks[patches.region_of[work.origin[entry]]] <= 0.0:
                _remove(work, entry, time)
    step, patches.complete_at = work.step, -1
    while work.living < work.size and _may_be_reached(work, patches):
        duration = _colonise(work, patches, time)
        if duration == math.inf:
            return
        work.step = step = min(step, duration)
        patches.slack = 0.0
    patches.complete_at = work.living


@hook
def before_step(work: Workspace, patches: Patches, _: Any, time: float) -> None:
    if patches.have_own_steps:
        _let_patches_act(work, patches, time)
    if work.is_changed or patches.slack <= 0.0 or work.living != patches.complete_at:
        _take_census(work, patches, time)
    patches.longest_step *= RECOVERY
    work.step = min(work.step, patches.longest_step)


@inner
def _deepest_fall(work: Workspace) -> float:
    """A bound on how far any log biomass falls within the step."""
    fall = spread(0.0)
    for at in range(0, work.width, LANES):
        sag = SAG * (size(load(work.bend, at)) + size(load(work.twist, at)))
        fall = larger(fall, larger(load(work.log, at) - load(work.trial, at), 0.0) + sag)
    return largest(fall)


@inner
def _share_at_depth(work: Workspace, patches: Patches, above: float, below: float, depth: float) -> float:
    """Where the least peak is so far below its threshold, by turns of false position and of halving."""
    high, low = _least_peak(work, patches, above) + depth, _least_peak(work, patches, below) + depth
    for turn in range(2 * HALVINGS):
        part = 0.5 if turn & 1 or not high > 0.0 else high / (high - low)
        middle = above + part * (below - above)
        value = _least_peak(work, patches, middle) + depth
        if abs(value) < CLOSE * depth:
            return middle
        if value < 0.0:
            below, low = middle, value
        else:
            above, high = middle, value
    return below


@hook
def judge_trial(work: Workspace, patches: Patches, trial: Any, step: float) -> None:
    """A step in which a region dies out must end there."""
    if patches.have_own_steps:
        call_hooks(work, hooks.INPUTS, trial, step)
        for index in range(patches.count):
            patch = patch_at(patches, index)
            for entry in range(patch.count):
                patch.trial[entry] = patches.log[index * patches.width + entry]
            patch.step_limit = work.step_limit
            call_hooks(patch, hooks.TRIAL, patch.trial, step)
            work.step_limit = patch.step_limit
    patches.slack -= _deepest_fall(work)
    if patches.slack <= 0.0:
        _watch_all(work, patches)
        patches.slack = _least_peak(work, patches, BOUND)
    if patches.slack > 0.0:
        return
    _watch_endangered(work, patches)
    depth = PROMPT * work.tolerance
    for sample in range(1, SAMPLES + 1):
        if _least_peak(work, patches, sample / SAMPLES) < -2.0 * depth:
            share = _share_at_depth(work, patches, (sample - 1) / SAMPLES, sample / SAMPLES, depth)
            work.step_limit = min(work.step_limit, share * step)
            return
