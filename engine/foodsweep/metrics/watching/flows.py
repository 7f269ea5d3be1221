"""Averages over time of what species produce, eat and lose. They are not the flows at the mean biomass."""

from typing import Any

import numpy as np

from foodsweep.numerics.records import Count, Number, Numbers, RecordType, at_address, record, viewer
from foodsweep.numerics.vectors import LANES, load, store
from foodsweep.solver.observers.averages import POINTS, WEIGHTS, Averages, Integrals
from foodsweep.solver.observers.base import Observer
from foodsweep.solver.problem import Layout
from foodsweep.solver.run import Flows, Run
from foodsweep.solver.stepping.equation import rates
from foodsweep.solver.terms.growth import set_growth
from foodsweep.solver.workspace.fields import SLOT, Workspace, inner, now
from foodsweep.solver.workspace.hooks import GROWTH, STEP, Hook, call_hooks, hook

# Lasting motion is averaged over so many steps, at a tolerance so much finer. Rest takes a moment.
LASTING_STEPS, REFINEMENT, MOMENT = 8000, 30.0, 1e-30


@record
class Totals(RecordType):
    integrals: Count  # the address of the biomasses' own, whose stretch these cover
    start: Number
    taper: Number  # the stretch's length, if the weights fade toward its ends
    duration: Numbers  # one value
    fluxes: Numbers
    production: Numbers
    losses: Numbers
    log: Numbers  # packed, as is the next
    rate: Numbers


as_integrals = viewer(Integrals)


class FlowAverages(Observer):
    """It must come after its `Averages`. With a `taper`, cycles that are cut at the ends bias nothing."""

    def __init__(self, averages: Averages, layout: Layout, taper: float = 0.0) -> None:
        self._averages, self._layout, self._taper = averages, layout, taper
        self.forget()

    def forget(self) -> None:
        species, size = self._layout.species, self._layout.size
        sums = {
            "fluxes": np.zeros((species, species)),
            "production": np.zeros(species),
            "losses": np.zeros(species),
        }
        scratch = {"duration": np.zeros(1), "log": np.zeros(size + LANES), "rate": np.zeros(size + LANES)}
        integrals = self._averages.hooks(self._layout)[0].block.ctypes.data
        self._hook = Hook(Totals, {STEP: _add}, integrals=integrals, taper=self._taper, **sums, **scratch)

    def hooks(self, layout: Layout) -> list[Hook]:
        return [self._hook]

    def flows(self) -> Flows | None:
        duration = self._hook.fields["duration"][0]
        return Flows(*(self._hook.fields[name] / duration for name in Flows._fields)) if duration else None

    def report(self, run: Run) -> None:
        run.flows = self.flows()


def lasting_flows(simulation: Any, run: Run) -> Flows | None:
    """The flows where a run has gone on to its outcome. The simulation goes on from its end."""
    tolerance, length = simulation.solver.step_tolerance / REFINEMENT, MOMENT
    if run.biomass_sd.any():
        simulation.begin(tolerance)
        simulation.advance(run.end_time, LASTING_STEPS)
        length = simulation.workspace.block[SLOT["time"]]
    averages = Averages(simulation.layout.size, simulation.time, length, length)
    flows = FlowAverages(averages, simulation.layout, taper=length)
    simulation.begin(tolerance, [averages, flows])
    simulation.advance(length, 10 * LASTING_STEPS)
    return flows.flows()


@inner
def _add_moment(work: Workspace, totals: Totals, time: float, weight: float) -> None:
    origin, biomass = work.origin, work.biomass
    rates(work, totals.log, totals.rate, time)
    for link in range(work.links):
        consumer, resource = work.consumer[link], work.resource[link]
        flux = work.attack_tiles[work.hunter_place[link]] * work.food[resource] * work.hunting[consumer]
        totals.fluxes[origin[consumer] * work.species + origin[resource]] += weight * flux
    set_growth(work, totals.rate)
    call_hooks(work, GROWTH, totals.rate, time)
    for entry in range(work.count - (work.size - work.species)):
        totals.production[origin[entry]] += weight * totals.rate[entry] * biomass[entry]
        totals.losses[origin[entry]] += weight * work.loss[entry] * biomass[entry]
    totals.duration[0] += weight


@hook
def _add(work: Workspace, totals: Totals, trial: Any, step: float) -> None:
    start = as_integrals(at_address(totals.integrals)).start
    if start != totals.start:  # an extinction has begun the stretch anew
        totals.start, totals.duration[0] = start, 0.0
        for one in range(work.species):
            totals.production[one] = totals.losses[one] = 0.0
        for pair in range(work.species * work.species):
            totals.fluxes[pair] = 0.0
    first = max((start - now(work)) / step, 0.0)
    if first >= 1.0:
        return
    if work.float32_has_tiles:  # the links' places are then those of that view
        work.has_tiles = False
    for point in range(len(POINTS)):
        share, weight = first + (1.0 - first) * POINTS[point], (1.0 - first) * step * WEIGHTS[point]
        for at in range(0, work.width, LANES):
            log, curve = load(work.log, at), load(work.bend, at) + share * load(work.twist, at)
            store(totals.log, at, log + share * (load(trial, at) - log + (1.0 - share) * curve))
        time = now(work) + share * step
        if totals.taper:
            phase = (time - start) / totals.taper
            weight *= (phase * (1.0 - phase)) ** 3
        _add_moment(work, totals, time, weight)
    work.is_fresh = 0.0
