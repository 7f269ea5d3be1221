"""Averages over time on a landscape: of each population, of each patch, of each species, and of all."""

import math
from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.records import Count, Number, Numbers, RecordType, record
from foodsweep.numerics.vectors import LANES, exp, load, spread, store
from foodsweep.solver.observers.averages import FEWEST_STEPS, POINTS, WEIGHTS
from foodsweep.solver.observers.base import Observer
from foodsweep.solver.patches.grid import aligned
from foodsweep.solver.problem import Layout
from foodsweep.solver.run import Run
from foodsweep.solver.workspace.fields import Workspace, inner, now
from foodsweep.solver.workspace.hooks import BEFORE_STEP, STEP, Hook, hook


@record
class Sums(RecordType):
    start: Number
    length: Number
    fades: Count  # whether the weights fade toward both ends, so that cycles cut there do not bias them
    restarts: Count  # whether a species' extinction in its last patch begins the stretch anew
    patches: Count
    living: Count  # entries of the state
    survivors: Count  # species
    duration: Numbers  # one value
    biomass: Numbers  # packed
    # The entries of the state, and then the totals: by patch, by species, and of all.
    values: Numbers
    origins: Numbers  # sums are of differences from the first values, or a small variance would cancel
    sums: Numbers
    squares: Numbers


class Moments(Observer):
    """They cover the same stretch as `Averages` would."""

    def __init__(self, simulation: Any, end: float, window: float | None, fades: bool = False) -> None:
        self._shape, self._size = simulation.problem.dynamics.shape, simulation.layout.size
        length = window or (end - simulation.time) / 2
        self._settings = {"start": end - length, "length": length, "restarts": not window, "fades": fades}
        self.forget()

    def forget(self) -> None:
        rows = aligned(6, ((self._size + sum(self._shape)) // LANES + 1) * LANES)
        arrays = dict(zip(list(Sums.__annotations__)[-6:], rows, strict=True))
        kernels = {BEFORE_STEP: _shorten, STEP: _add}
        self._hook = Hook(Sums, kernels, patches=self._shape[0], **self._settings, **arrays)

    def hooks(self, layout: Layout) -> list[Hook]:
        return [self._hook]

    def report(self, run: Run) -> None:
        fields, (patches, species), size = self._hook.fields, self._shape, self._size
        final = np.append(run.final_biomass, run.auxiliary_state)
        mean, sd, duration = final, np.zeros(size + patches + species + 1), fields["duration"][0]
        shift = fields["sums"] / (duration or 1.0)
        is_lost = ~run.final_biomass.reshape(patches, species).any(axis=0)
        by_species = (fields["origins"] + shift)[size + patches :][:species]
        has_just_lost = self._settings["restarts"] and by_species[is_lost].any()
        if duration and not has_just_lost:
            mean = np.maximum(fields["origins"] + shift, 0.0)[:size]
            sd = np.sqrt(np.maximum(fields["squares"] / duration - shift**2, 0.0))
        run.mean_biomass, run.mean_auxiliary_state = np.split(mean, [patches * species])
        of_patches, of_species, rest = np.split(sd[size:], [patches, patches + species])
        run.biomass_sd, run.total_biomass_sd = sd[: patches * species], float(rest[0])
        run.patches = of_patches, of_species  # for the simulation to complete


class Troughs(Observer):
    """The least biomass that each population has had at the end of a step."""

    def __init__(self, populations: int) -> None:
        self._logs = np.full(populations, np.inf)

    @property
    def lowest(self) -> Floats:
        return np.exp(self._logs)

    def forget(self) -> None:
        self._logs[:] = np.inf

    def hooks(self, layout: Layout) -> list[Hook]:
        return [Hook(Lows, {BEFORE_STEP: _note_lows}, logs=self._logs)]


@record
class Lows(RecordType):
    logs: Numbers


@hook
def _note_lows(work: Workspace, lows: Lows, log: Any, time: float) -> None:
    logs, origin, alive = lows.logs, work.origin, work.alive
    for entry in range(work.count - (work.size - work.species)):
        logs[origin[entry]] = min(logs[origin[entry]], log[entry] if alive[entry] else math.inf)


@inner
def _heed_deaths(work: Workspace, sums: Sums) -> None:
    """Populations may come and go without end, so only the loss of a whole species counts."""
    if not sums.restarts or (work.living == sums.living and not work.is_changed):
        return
    species, survivors, last = work.species // sums.patches, 0, sums.start
    for one in range(species):
        death, population = -math.inf, one
        while population < work.species and not math.isnan(work.web_extinction_time[population]):
            death, population = max(death, work.web_extinction_time[population]), population + species
        if population < work.species:
            survivors += 1
        else:
            last = max(last, death)
    if survivors < sums.survivors:
        sums.start, sums.duration[0] = last, 0.0
    sums.living, sums.survivors = work.living, survivors


@hook
def _shorten(work: Workspace, sums: Sums, _: Any, time: float) -> None:
    _heed_deaths(work, sums)
    work.step_limit = min(work.step_limit, max(sums.start - time, 0.0) + sums.length / FEWEST_STEPS)


@inner
def _values_at(work: Workspace, sums: Sums, share: float, time: float) -> int:
    """Returns how many there are."""
    values, species, by_patch = sums.values, work.species // sums.patches, work.size
    by_species = by_patch + sums.patches
    for at in range(0, work.width, LANES):
        start, curve = load(work.log, at), load(work.bend, at) + share * load(work.twist, at)
        store(sums.biomass, at, exp(start + share * (load(work.trial, at) - start + (1.0 - share) * curve)))
    for one in range(by_patch, by_species + species + 1):
        values[one] = 0.0
    origin, alive, biomass, deaths = work.origin, work.alive, sums.biomass, work.web_extinction_time
    entry, populations = 0, work.count - (work.size - work.species)
    for patch in range(sums.patches):
        together, first = 0.0, patch * species
        while entry < populations and origin[entry] < first + species:
            one = origin[entry]
            values[one] = value = biomass[entry] if alive[entry] != 0.0 or deaths[one] > time else 0.0
            values[by_species + one - first] += value
            together, entry = together + value, entry + 1
        values[by_patch + patch] = together
        values[by_species + species] += together
    for entry in range(populations, work.count):
        values[origin[entry]] = biomass[entry]
    return by_species + species + 1  # type: ignore[no-any-return]


@hook
def _add(work: Workspace, sums: Sums, trial: Any, step: float) -> None:
    _heed_deaths(work, sums)
    first = max((sums.start - now(work)) / step, 0.0)
    for at in range(0, work.size * (first < 1.0), LANES):  # for the entries that are no longer packed
        store(sums.values, at, spread(0.0))
    for point in range(len(POINTS) * (first < 1.0)):
        share, weight = first + (1.0 - first) * POINTS[point], (1.0 - first) * step * WEIGHTS[point]
        count = _values_at(work, sums, share, now(work) + share * step)
        if sums.fades:
            phase = (now(work) + share * step - sums.start) / sums.length
            weight *= (phase * (1.0 - phase)) ** 3
        for one in range(count * (sums.duration[0] == 0.0)):
            sums.origins[one], sums.sums[one], sums.squares[one] = sums.values[one], 0.0, 0.0
        values, origins, totals, squares = sums.values, sums.origins, sums.sums, sums.squares
        for at in range(0, count, LANES):
            change = load(values, at) - load(origins, at)
            store(totals, at, load(totals, at) + weight * change)
            store(squares, at, load(squares, at) + weight * change * change)
        sums.duration[0] += weight
