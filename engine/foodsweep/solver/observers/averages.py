"""Plain averages over time, for a run that ends at a given time."""

from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.records import Count, Number, Numbers, RecordType, record
from foodsweep.numerics.vectors import LANES, exp, load, spread, store, total, where_positive
from foodsweep.solver.observers.base import Observer
from foodsweep.solver.problem import Layout
from foodsweep.solver.run import Run
from foodsweep.solver.workspace.fields import Workspace, inner, now
from foodsweep.solver.workspace.hooks import BEFORE_STEP, STEP, Hook, hook

FEWEST_STEPS = 16  # in the stretch, since the cubic of one long step would not give a variance
# Gauss's rule on [0, 1]. With four points it is exact for the square of a cubic.
POINTS, WEIGHTS = np.polynomial.legendre.leggauss(4)
POINTS, WEIGHTS = (POINTS + 1) / 2, WEIGHTS / 2


@record
class Integrals(RecordType):
    start: Number
    longest_step: Number
    restarts: Count  # whether an extinction begins the stretch anew
    is_summed: Count
    living: Count
    duration: Numbers  # one value
    sums: Numbers  # of each entry of the state, and then of the total biomass
    squares: Numbers
    ends: Numbers  # packed, as are the next two: the share of this step for which each entry is alive
    step_sums: Numbers
    step_squares: Numbers


class Averages(Observer):
    """They cover the last `window`, or else the second half of the run from its last extinction on."""

    def __init__(
        self, size: int, time: float, end: float, window: float | None, is_summed: bool = True
    ) -> None:
        """`size` is that of the state, and `time` the present one. Unsummed, they only limit steps."""
        self._size, self._restarts, length = size, not window, window or (end - time) / 2
        self._rows = np.zeros((3, size + 1))
        rows = dict(zip(("duration", "sums", "squares"), self._rows, strict=True))
        scratch = dict.fromkeys(("ends", "step_sums", "step_squares"), size + LANES)
        settings = {"start": end - length, "longest_step": length / FEWEST_STEPS, "restarts": self._restarts}
        self._hook = Hook(
            Integrals, {BEFORE_STEP: _shorten, STEP: _add}, scratch, is_summed=is_summed, **settings, **rows
        )
        self._unused = self._hook.block.copy()

    def forget(self) -> None:
        self._hook.block[:], self._rows[:] = self._unused, 0.0

    def hooks(self, layout: Layout) -> list[Hook]:
        return [self._hook]

    def mean(self, final: Floats) -> Floats:
        return self._moments(final, 0)[0][:-1]

    def _moments(self, final: Floats, species: int) -> tuple[Floats, Floats]:
        """The means and standard deviations. A stretch of no length has the final state."""
        fields, count = self._hook.fields, self._size + 1
        duration = fields["duration"][0]
        if not duration or (self._restarts and fields["sums"][: self._size][final == 0].any()):
            return np.append(final, final[:species].sum()), np.zeros(count)
        mean = fields["sums"][:count] / duration
        return mean, np.sqrt(np.maximum(fields["squares"][:count] / duration - mean**2, 0.0))

    def report(self, run: Run) -> None:
        species = len(run.final_biomass)
        mean, sd = self._moments(np.append(run.final_biomass, run.auxiliary_state), species)
        run.mean_biomass, run.mean_auxiliary_state = mean[:species], mean[species:-1]
        run.biomass_sd, run.total_biomass_sd = sd[:species], float(sd[-1])


@inner
def _heed_deaths(work: Workspace, integrals: Integrals, step: float) -> None:
    last = now(work)
    for entry in range(work.count):
        death = work.web_extinction_time[work.origin[entry]]
        if death > now(work):
            integrals.ends[entry], last = (death - now(work)) / step, max(last, death)
    if integrals.restarts:
        integrals.start, integrals.duration[0] = max(integrals.start, last), 0.0
        for one in range(work.size + 1):
            integrals.sums[one] = integrals.squares[one] = 0.0


@hook
def _shorten(work: Workspace, integrals: Integrals, _: Any, time: float) -> None:
    if work.living < integrals.living:  # an event has removed a species
        _heed_deaths(work, integrals, 0.0)
    integrals.living = work.living
    work.step_limit = min(work.step_limit, max(integrals.start - time, 0.0) + integrals.longest_step)


@hook
def _add(work: Workspace, integrals: Integrals, trial: Any, step: float) -> None:
    if work.living == integrals.living and integrals.start >= now(work) + step:
        return
    for at in range(0, work.width, LANES):
        store(integrals.ends, at, load(work.alive, at))
        store(integrals.step_sums, at, spread(0.0))
        store(integrals.step_squares, at, spread(0.0))
    if work.living < integrals.living:
        _heed_deaths(work, integrals, step)
    integrals.living, first = work.living, max((integrals.start - now(work)) / step, 0.0)
    if first >= 1.0 or not integrals.is_summed:
        return
    for point in range(len(POINTS)):
        share, weight = first + (1.0 - first) * POINTS[point], (1.0 - first) * step * WEIGHTS[point]
        together = spread(0.0)
        for at in range(0, work.width, LANES):
            start, curve = load(work.log, at), load(work.bend, at) + share * load(work.twist, at)
            biomass = exp(start + share * (load(trial, at) - start + (1.0 - share) * curve))
            biomass = where_positive(load(integrals.ends, at) - share, biomass, spread(0.0))
            together += biomass * load(work.counted, at)
            store(integrals.step_sums, at, load(integrals.step_sums, at) + weight * biomass)
            store(integrals.step_squares, at, load(integrals.step_squares, at) + weight * biomass * biomass)
        integrals.duration[0] += weight
        integrals.sums[work.size] += weight * total(together)
        integrals.squares[work.size] += weight * total(together) ** 2
    for entry in range(work.count):
        integrals.sums[work.origin[entry]] += integrals.step_sums[entry]
        integrals.squares[work.origin[entry]] += integrals.step_squares[entry]
