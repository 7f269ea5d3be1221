"""A `Simulation` of a landscape. Its species are the populations, and its runs cover them all."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats
from foodsweep.solver.criteria import FINEST_TOLERANCE, Ending, Stop
from foodsweep.solver.events import Event
from foodsweep.solver.observers.base import Observer
from foodsweep.solver.patches.equations import MetaWeb, PatchStatistics, extinction_thresholds
from foodsweep.solver.patches.jacobian import joined_jacobian
from foodsweep.solver.patches.moments import Moments, Troughs
from foodsweep.solver.patches.presence import FAINTEST
from foodsweep.solver.patches.settling import approach, ending_of, equilibrium_near, follow
from foodsweep.solver.patches.workspace import Joined, loss_rates
from foodsweep.solver.problem import Problem
from foodsweep.solver.run import Run
from foodsweep.solver.simulation import PATH_REFINEMENT, Simulation
from foodsweep.solver.stepping.newton import linearize
from foodsweep.solver.stopping.rule import AT_REST
from foodsweep.solver.workspace.fields import SLOT
from foodsweep.solver.workspace.packing import restart

LARGEST_EXPONENT = 700.0


class LandscapeSimulation(Simulation):
    """Its `thresholds` are where the steps remove one population alone. `presence` removes whole regions."""

    workspace: Joined
    equilibrium: Floats | None = None  # at which the last run ended

    @property
    def equations(self) -> MetaWeb:
        assert isinstance(self.problem.dynamics, MetaWeb)
        return self.problem.dynamics

    @property
    def extinction_thresholds(self) -> Floats:
        return extinction_thresholds(self.equations, self.solver).ravel()

    def run(
        self,
        until: float | None = None,
        events: Sequence[Event] = (),
        observers: Sequence[Observer] = (),
        last_left: int = -1,
    ) -> Run:
        troughs, (patches, species) = Troughs(self.layout.species), self.equations.shape
        run = super().run(until, events, [*observers, troughs])
        spreads = run.patches or (np.zeros(patches), np.zeros(species))
        run.patches = PatchStatistics(spreads[0], spreads[1], troughs.lowest, self.equilibrium)
        return run

    def _thresholds_for(self, biomass: Floats, problem: Problem) -> Floats:
        thresholds = self.extinction_thresholds
        return np.where(self.equations.regions.is_fed, np.minimum(thresholds, FAINTEST), thresholds)

    def _end_of_forcing(self) -> float:
        patches = self.equations.patches
        return max((patch.forcing.constant_from for patch in patches if patch.forcing), default=math.inf)

    def _corner_count(self, end: float) -> float:
        """Patches mostly have the same corners."""
        if not any(patch.forcing for patch in self.equations.patches):
            return 0.0
        return max(member._corner_count(end) for member in self.members(self.state))

    def averages(self, end: float, window: float | None) -> list[Observer]:
        return [Moments(self, end, window)]

    def members(self, state: Floats) -> list[Simulation]:
        """Each patch alone, at the present time and in this state."""
        equations = self.equations
        members = [Simulation(patch, self.solver) for patch in equations.patches]
        if any(member.layout != members[0].layout for member in members):
            raise InputError("All patches must have the same number of nutrients and of foraging efforts.")
        for member, own, is_destroyed in zip(
            members, equations.by_patch(state), equations.is_destroyed, strict=True
        ):
            member.state, member.time = own, self.time
            member.thresholds = member.thresholds + (math.inf if is_destroyed else 0.0)
        return members

    def begin(self, tolerance: float, observers: Sequence[Observer] = ()) -> None:
        tolerance = max(tolerance, FINEST_TOLERANCE)
        hooks = [hook for observer in observers for hook in observer.hooks(self.layout)]
        self.workspace = Joined(self, self.members(self.state), tolerance, hooks)
        restart(self.workspace.block, tolerance)

    def advance(self, until: float, step_limit: int) -> Stop:
        stop = Stop.EQUILIBRIUM
        while stop == Stop.EQUILIBRIUM:  # an extinction renews the search for one
            self.workspace.block[SLOT["reach"]] = 0.0
            stop = self.workspace.advance(math.inf, until - self.time, step_limit)
        return stop

    def jacobian(self, state: Floats) -> Floats:
        """At an equilibrium, for the populations that are present, each patch with its auxiliary entries."""
        equations = self.equations
        dispersal, species = equations.dispersal, equations.shape[1]
        blocks, present, emigration = [], [], []
        for member, rates, losses in zip(
            self.members(state), dispersal.rates, loss_rates(equations), strict=True
        ):
            member.begin(self.solver.step_tolerance)
            living, count = np.flatnonzero(member.biomass), np.count_nonzero(member.state)
            effects, growth = np.empty((count, count)), np.empty(count)
            linearize(member.workspace.block, member.state, effects, growth)
            if member.layout.blocks:
                dynamics = member.problem.dynamics.starting_at(member.state[species:])
                effects = np.asarray(dynamics.reduced_jacobian(effects, member.biomass), np.float64)
            own, growth, leaving = np.eye(len(living), len(effects)), growth[: len(living)], rates[living]
            slopes: Any = np.zeros(len(living))  # of d, by ν
            if sensitivity := dispersal.sensitivity:
                odds = np.exp(np.minimum(sensitivity * (losses[living] + growth), LARGEST_EXPONENT))
                leaving = leaving / (1 + odds)
                slopes = -sensitivity * leaving * odds / (1 + odds)
            emigration.append(leaving[:, None] * own + slopes[:, None] * effects[: len(living)])
            effects[: len(living)] += growth[:, None] * own
            blocks.append(effects)
            present.append(living)
        return joined_jacobian(dispersal, blocks, present, emigration)

    def _ending_now(self, final: Floats, observers: Sequence[Observer], is_sound: bool) -> Ending:
        """Eigenvalues could take longer than the run, so it is steady if at rest, whether stably or not."""
        may_rest = is_sound and not self.workspace.depends_on_time
        self.equilibrium = equilibrium_near(self.workspace, final, AT_REST) if may_rest else None
        unless_steady = Outcome.UNSETTLED if is_sound else Outcome.FAILED
        return ending_of(self, unless_steady if self.equilibrium is None else Outcome.STEADY, final)

    def _settle(self, observers: Sequence[Observer], last_left: int) -> Run:
        """Nothing repeats a close call here, so all steps are as fine as those to a given time."""
        tolerance = self.solver.step_tolerance / PATH_REFINEMENT
        self.begin(tolerance, observers)
        if self.workspace.depends_on_time:
            raise InputError("These equations depend on the time, so they never settle. Set solver.horizon.")
        outcome, state, window, known = follow(self, tolerance)
        ending = ending_of(self, outcome, state)
        self.equilibrium = state if outcome == Outcome.STEADY else None
        if ending.outcome in (Outcome.OSCILLATING, Outcome.UNSETTLED) or (
            window and ending.outcome == Outcome.COLLAPSED
        ):
            self._close(observers, state, ending.time)
            run = self._averaged(window, tolerance, observers)
            run.outcome = outcome if run.outcome in (Outcome.UNSETTLED, Outcome.STEADY) else run.outcome
        else:
            if outcome == Outcome.STEADY:
                approach(self, state, known, observers)
            run = self._run_of(ending, observers, is_timed=False)
            if run.outcome == Outcome.STEADY:
                run.jacobian, run.spectrum = known.jacobian, tuple(known.eigen)
        run.is_timed, run.is_out_of_budget = False, run.outcome == Outcome.UNSETTLED
        return run

    def _averaged(self, window: float, tolerance: float, observers: Sequence[Observer]) -> Run:
        """Go on for one more window, in which the sums of patches and of species are followed too."""
        end = self.time + window
        moments = Moments(self, end, window, fades=True)
        run = self.step_to(end, tolerance, [*observers, moments], is_last=True)
        assert run is not None
        moments.report(run)
        if run.is_out_of_budget:
            run.outcome, run.message = Outcome.UNSETTLED, ""
        self.equilibrium = None
        return run

    def _close(
        self, observers: Sequence[Observer], state: Floats, time: float, run: Run | None = None
    ) -> None:
        """Observers are not shown the run, from which they would go on as one web can."""
        super()._close((), state, time, run)
        for observer in observers:
            observer.collect(self.workspace, None)

    def _run_of(self, ending: Ending, observers: Sequence[Observer], is_timed: bool) -> Run:
        run = super()._run_of(ending, observers, is_timed)
        return dataclasses.replace(run, spectrum=None, dynamics=None)
