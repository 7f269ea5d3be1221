"""The one loop in Python: it runs a problem from event to event, and then to its end."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from foodsweep.core.copies import copy_with
from foodsweep.core.variables import Outcome
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats, largest, smallest
from foodsweep.numerics.compiling import link, link_for
from foodsweep.solver import criteria
from foodsweep.solver.criteria import DATE_ERROR, FINE_TOLERANCE, FINEST_TOLERANCE, Ending, Stop
from foodsweep.solver.events import ONCE_SETTLED, Event
from foodsweep.solver.observers.averages import Averages
from foodsweep.solver.observers.base import Observer
from foodsweep.solver.problem import Problem
from foodsweep.solver.run import Run
from foodsweep.solver.stepping.advance import has_exploded
from foodsweep.solver.stepping.integration import advance_by, ending_now, is_near_threshold, run_to_outcome
from foodsweep.solver.workspace.fields import SLOT
from foodsweep.solver.workspace.filling import Filled, laid_out
from foodsweep.solver.workspace.packing import restart

# Up to a given time, no equilibrium mends the path's errors. So its steps are this much finer.
PATH_REFINEMENT = 100.0
STEPS_A_CORNER = 10  # of a forcing; they come on top of the budget
_MORE_STEPS = "raise solver.step_budget, or end the run sooner"


class Checkpoint(NamedTuple):
    problem: Problem
    thresholds: Floats
    state: Floats
    extinction_times: Floats | None
    time: float
    steps: int


def step_budget_at(tolerance: float, solver: Any) -> int:
    finer = solver.step_tolerance / max(tolerance, FINEST_TOLERANCE)
    return int(solver.step_budget * finer**criteria.STEPS_BY_ACCURACY)


class Simulation:
    """A problem under a `Solver`'s settings. Between runs it can be changed, or taken to a checkpoint."""

    def __init__(self, problem: Problem, solver: Any) -> None:
        self.initial = initial = np.array(problem.initial_biomass, dtype=np.float64)
        if initial.ndim != 1 or not initial.size or not 0 <= smallest(initial) <= largest(initial) < math.inf:
            raise InputError("Initial biomasses must be one finite number, 0 or more, for each species.")
        self.problem, self.solver, self._first_dynamics = problem, solver, problem.dynamics
        self.thresholds = self._thresholds_for(initial, problem)
        self.layout, self.state = laid_out(problem.dynamics, initial * (initial > self.thresholds))
        self.extinction_times: Floats | None = None  # until the first change
        self.time, self.steps = 0.0, 0
        self.more_averages: Sequence[Any] = ()  # kinds of observer that are made from the `Averages`

    @property
    def biomass(self) -> Floats:
        return self.state[: self.layout.species]

    def _thresholds_for(self, biomass: Floats, problem: Problem) -> Floats:
        thresholds: Floats = self.solver.thresholds(biomass, problem.masses)
        units = problem.dynamics.threshold_units
        return thresholds if units is None else thresholds * units

    def checkpoint(self) -> Checkpoint:
        """No array of a simulation is ever changed in place, so this needs no copies."""
        return Checkpoint(*(getattr(self, name) for name in Checkpoint._fields))

    def restore(self, checkpoint: Checkpoint) -> None:
        self.problem, self.thresholds, self.state, self.extinction_times, self.time, self.steps = checkpoint

    def set_biomass(self, biomass: Floats) -> None:
        """It may bring a species back. One that is at or below its threshold is extinct from now on."""
        is_alive, before = biomass > self.thresholds, self.extinction_times
        deaths = self.time if before is None else np.fmin(before, self.time)
        self.extinction_times = np.where(is_alive, math.nan, deaths)
        self.state = np.append(biomass * is_alive, self.state[len(biomass) :])

    def set_problem(self, problem: Problem) -> None:
        """Go on from the present state under other equations."""
        if laid_out(problem.dynamics, self.biomass)[0] != self.layout:
            raise InputError("The number of nutrients or of foraging efforts cannot change during a run.")
        dynamics = problem.dynamics.continuing(self.problem.dynamics)
        self.problem = copy_with(problem, dynamics=dynamics)
        self.thresholds = self._thresholds_for(self.biomass, problem)
        self.set_biomass(self.biomass)

    def run(
        self,
        until: float | None = None,
        events: Sequence[Event] = (),
        observers: Sequence[Observer] = (),
        last_left: int = -1,
    ) -> Run:
        """Go on to a time or, with None, until the outcome is known. Events come in the order of their times.

        With `last_left`, a run to its outcome may end as unsettled once it has come down to so many species.
        """
        timed = [event for event in events if event.time != ONCE_SETTLED]
        once_settled, forced_until = events[len(timed) :], self._end_of_forcing()
        if forced_until < math.inf and (until is None or forced_until <= until):
            timed = sorted([*timed, Event(forced_until)], key=lambda event: event.time)
        if until is not None:
            observers = [*observers, *self.averages(until, self.solver.window)]
        run = self._follow_path(until, timed, observers) if timed or until is not None else None
        for event in [*once_settled, None] if run is None else ():
            run = self._settle(observers, last_left)
            if event is None or run.outcome == Outcome.FAILED:
                break
            event.act(self)
        assert run is not None
        for observer in observers:
            observer.report(run)
        return run

    def _end_of_forcing(self) -> float:
        """Infinite if there is none, or if it never ends."""
        return self.problem.forcing.constant_from if self.problem.forcing else math.inf

    def _corner_count(self, end: float) -> float:
        forcing = self.problem.forcing
        return forcing.corner_count(end, self.problem.dynamics, self.layout) if forcing else 0.0

    def averages(self, end: float, window: float | None) -> list[Observer]:
        averages = Averages(self.layout.size, self.time, end, window)
        return [averages, *(kind(averages, self.layout) for kind in self.more_averages)]

    def begin(self, tolerance: float, observers: Sequence[Observer] = ()) -> None:
        """Prepare `advance`, from the present state."""
        self.workspace = self.new_workspace(observers)
        restart(self.workspace.block, max(tolerance, FINEST_TOLERANCE))

    def advance(self, until: float, step_limit: int) -> Stop:
        """Step to a time, or until `step_limit` steps have been taken since `begin`. Either is a BUDGET."""
        link()
        return Stop(advance_by(self.workspace.block, until - self.time, step_limit))

    def new_workspace(self, observers: Sequence[Observer] = ()) -> Filled:
        hooks = [hook for term in (*self.problem.terms, *observers) for hook in term.hooks(self.layout)]
        if forcing := self.problem.forcing:
            if self.time < forcing.constant_from:
                return forcing.workspace(self, hooks)  # type: ignore[no-any-return]
            self.problem = forcing.after_its_end(self)
        return Filled(self.problem.dynamics, self.layout, self.state, self.thresholds, self.time, hooks)

    def _follow_path(
        self, until: float | None, events: list[Event], observers: Sequence[Observer]
    ) -> Run | None:
        """Step through the events, and to any end. Only at an end, or on a failure, is there a Run."""
        start, tolerance = self.checkpoint(), self.solver.step_tolerance / PATH_REFINEMENT
        while True:
            run, is_doubtful = None, False
            for event in [*events, *([] if until is None else [None])]:
                end = until if event is None else event.time
                if event is None or event.time > self.time:
                    run = self.step_to(end, tolerance, observers, is_last=event is None)  # type: ignore[arg-type]
                    is_doubtful |= is_near_threshold(self.workspace.block)
                if event is None or run is not None:
                    break
                event.act(self)
            if not is_doubtful or tolerance <= FINE_TOLERANCE or (run and run.outcome == Outcome.FAILED):
                return run
            tolerance = FINE_TOLERANCE
            self.restore(start)
            for observer in observers:
                observer.forget()

    def step_to(
        self, end: float, tolerance: float, observers: Sequence[Observer], is_last: bool
    ) -> Run | None:
        """An observer's time that falls on an event waits, and so shows what the event left."""
        self.begin(tolerance, observers)
        block, state = self.workspace.block, self.workspace.array("web_state", self.layout.size)
        budget = step_budget_at(tolerance, self.solver) + int(STEPS_A_CORNER * self._corner_count(end))
        while True:
            due = min((observer.next_time for observer in observers), default=math.inf)
            time, budget = min(due, end), budget + 1  # each stop costs a step
            stop = self.advance(time, budget) if time > self.time else Stop.BUDGET
            is_there = stop == Stop.BUDGET and block[SLOT["time"]] >= time - self.time
            if not is_there or due > end or (due == end and not is_last):
                break
            for observer in observers:
                if observer.next_time == due:
                    observer.note(state)
        if is_there and not is_last:
            self._close(observers, state.copy(), end)
            return None
        ending = self._ending_now(state.copy(), observers, is_there)
        run = self._run_of(ending._replace(time=end) if is_there else ending, observers, is_timed=True)
        if not is_there and stop == Stop.BUDGET:
            run.is_out_of_budget = True
            run.message = f"the steps ran out at time {run.end_time:g} of {end:g}; {_MORE_STEPS}"
        return run

    def _ending_now(self, final: Floats, observers: Sequence[Observer], is_sound: bool) -> Ending:
        link()
        averages = [each for each in observers if isinstance(each, Averages)]
        mean = averages[0].mean(final) if averages and self.solver.jacobian_at_mean else final
        return ending_now(self.workspace.block, mean, self.solver.rules, is_sound)

    def _settle(self, observers: Sequence[Observer], last_left: int) -> Run:
        """The compiled stopping rule leads, and goes back to the present state for any finer run."""
        self.workspace = workspace = self.new_workspace(observers)
        if self.problem.forcing and self.problem.forcing.period:
            tolerance = self.solver.step_tolerance / PATH_REFINEMENT
            return self.problem.forcing.run_until_it_repeats(self, tolerance, observers)
        if workspace.depends_on_time:
            raise InputError("These equations depend on the time, so they never settle. Set solver.horizon.")
        # Where an extinction changes the equation, the state at each is needed, so none may be skipped.
        arguments = workspace.block, self.solver.rules, 0.0 if workspace.acts_at_extinctions else DATE_ERROR
        link_for(run_to_outcome, *arguments)
        if last_left >= 0:
            workspace.counts[SLOT["last_left"]] = last_left + self.layout.size - self.layout.species
        ending = run_to_outcome(*arguments)
        is_cut = last_left >= 0 and np.count_nonzero(ending.state[: self.layout.species]) <= last_left
        if is_cut and is_near_threshold(workspace.block):
            return self._settle(observers, -1)  # that extinction needs a whole run, with its finer repeats
        run = self._run_of(ending, observers, is_timed=False)
        run.is_out_of_budget = run.outcome == Outcome.UNSETTLED and not is_cut
        return run

    def _close(
        self, observers: Sequence[Observer], state: Floats, time: float, run: Run | None = None
    ) -> None:
        """Take over what the workspace has come to."""
        workspace, before = self.workspace, self.extinction_times
        species = self.layout.species
        deaths = run.extinction_times if run else workspace.array("web_extinction_time", species).copy()
        if before is not None:  # to the workspace, those that were gone before it died at its start
            np.fmin(deaths, before, out=deaths, where=deaths == self.time)
        self.steps += int(workspace.block[SLOT["steps"]])
        self.state, self.extinction_times, self.time = state, deaths, time
        for hook in workspace.hooks:
            if (dynamics := hook.updated(self.problem.dynamics)) is not self.problem.dynamics:
                self.problem = copy_with(self.problem, dynamics=dynamics)
        for observer in observers:
            observer.collect(workspace, run)

    def _run_of(self, ending: Ending, observers: Sequence[Observer], is_timed: bool) -> Run:
        run = Run.of(self.initial, ending)
        self._close(observers, ending.state, run.end_time, run)
        run.steps, run.is_timed, dynamics = self.steps, is_timed, self.problem.dynamics
        if run.outcome == Outcome.FAILED and self.problem.may_explode and has_exploded(ending.state):
            run.outcome = Outcome.UNBOUNDED
        elif run.outcome == Outcome.FAILED:
            run.message = (
                f"the state or its rates stopped being finite at time {ending.time:g}; "
                "look for a species whose growth nothing limits"
            )
        # Efforts and detritus are part of the flows. Nutrients keep their start, so the run can be repeated.
        if self.layout.blocks.keys() - {"nutrients"}:
            dynamics = dynamics.starting_at(
                (ending.state if is_timed else ending.mean)[self.layout.species :]
            )
        if self.layout.blocks and (whole := run.jacobian) is not None:
            run.jacobian = dynamics.reduced_jacobian(whole, run.final_biomass)
            run.spectrum = run.spectrum if run.jacobian is whole else None
        run.dynamics = None if dynamics is self._first_dynamics else dynamics
        return run
