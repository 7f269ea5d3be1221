"""The solver's settings, the entry to a run, and what a run gives."""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from foodsweep.core.components import Component, Idle, Parts, parameter
from foodsweep.core.variables import Outcome
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats, largest, smallest
from foodsweep.solver.coefficients import Coefficients
from foodsweep.solver.custom.equations import Equations
from foodsweep.solver.integration import DATE_ERROR
from foodsweep.solver.rewired import run_rewired

if TYPE_CHECKING:
    from foodsweep.solver.stopping import Ending

Dynamics = Coefficients | Equations
_OUTCOMES = {outcome.value: outcome for outcome in Outcome}


@dataclasses.dataclass(kw_only=True, eq=False)
class Run:
    """Arrays have one entry for every species of the web, the extinct ones included."""

    outcome: Outcome
    initial_biomass: Floats
    final_biomass: Floats  # exactly 0 for the extinct
    mean_biomass: Floats  # over the last stretch of the run; the equilibrium itself when steady
    biomass_sd: Floats  # over the same stretch; 0 when steady
    total_biomass_sd: float
    extinction_times: Floats  # NaN for survivors
    end_time: float
    steps: int
    # The state beyond the species: nutrients, and then any foraging efforts.
    final_nutrients: Floats = dataclasses.field(default_factory=lambda: np.empty(0))
    mean_nutrients: Floats | None = None
    # Survivors in the web's order, then that state. None unless steady or asked for at the mean biomass.
    jacobian: Floats | None = None
    spectrum: tuple[Any, ...] | None = None  # the fields of that Jacobian's `Eigen`, at a steady state
    times: Floats | None = None  # these three only when recording
    trajectory: Floats | None = None
    nutrient_trajectory: Floats | None = None
    dynamics: Coefficients | None = None  # as they stand at the end, if links or efforts change in a run
    message: str = ""  # why it failed
    is_timed: bool = False  # whether it was to end at a given time

    @property
    def biomass(self) -> Floats:
        """What metrics report: the biomass at a horizon, and otherwise the mean."""
        return self.final_biomass if self.is_timed else self.mean_biomass

    @classmethod
    def of(cls, initial: Floats, ending: "Ending", recording: Floats | None = None) -> "Run":
        """A recording has a row a step: the time, and then the state."""
        outcome, final, mean, sd, total_sd, deaths, time, steps, jacobian = ending[:9]
        species = len(initial)
        run = cls(
            outcome=_OUTCOMES[outcome],
            initial_biomass=initial,
            final_biomass=final[:species],
            mean_biomass=mean[:species],
            biomass_sd=sd[:species],
            total_biomass_sd=total_sd,
            extinction_times=deaths,
            end_time=largest(np.fmax(deaths, time)),
            steps=steps,
            final_nutrients=final[species:],
            mean_nutrients=mean[species:],
            jacobian=jacobian if len(jacobian) else None,
            spectrum=ending[9:] if outcome == Outcome.STEADY else None,
        )
        if outcome == Outcome.FAILED:
            run.message = (
                f"the state or its rates stopped being finite at time {time:g}; "
                "look for a species whose growth nothing limits"
            )
        if recording is not None:
            # The clock does not follow a decline that was extrapolated, so the record goes to its end.
            is_kept = ~((recording[:, 1 : species + 1] == 0) & (recording[:, :1] < deaths)).any(axis=1)
            if not is_kept[-1]:
                recording[-1, 0], is_kept[-1] = run.end_time, True
            run.times, run.trajectory = recording[is_kept, 0], recording[is_kept, 1 : species + 1]
            run.nutrient_trajectory = recording[is_kept, species + 1 :]
        return run

    def note_efforts(self, coefficients: Coefficients) -> None:
        """Keep the efforts that go with `biomass`, and reduce the Jacobian to those that can vary."""
        levels = self.final_nutrients if self.is_timed or self.mean_nutrients is None else self.mean_nutrients
        self.dynamics = coefficients.starting_at(levels)
        if self.jacobian is not None:
            self.jacobian = coefficients.with_free_efforts(self.jacobian, self.final_biomass, levels)
            self.spectrum = None


@functools.cache
def _integrator(is_general: bool) -> Any:
    """Numba is slow to import, and a cluster's driver does not need it."""
    if is_general:
        from foodsweep.solver.general import integration as general

        return general.integrate
    from foodsweep.solver.custom import integration as custom

    return custom.integrate


class Solver(Component):
    """Integrates a dynamic model to its steady state, or to a fixed time.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", solver=foodsweep.Solver(horizon=5))
    >>> float(run.time[-1])
    5.0
    """

    horizon: float | None = parameter(
        None, "end at this time, and report the species as they are then", units="time", above=0, maximum=1e15
    )
    extinction_threshold: float = parameter(
        1e-6, "a species is extinct below this biomass", units="biomass", minimum=1e-100
    )
    threshold_per_individual: bool = parameter(False, "multiply the threshold by each species' body mass")
    step_tolerance: float = parameter(
        3e-4, "error allowed in one step, in log biomass", minimum=1e-12, maximum=1e-2
    )
    time_budget: float = parameter(
        1e12, "longest run, in time scales of the slowest species", above=0, maximum=1e15
    )
    step_budget: int = parameter(200_000, "most steps in one run", minimum=1, maximum=1e12)
    fast_forward: bool = parameter(True, "skip time in which species only drift slowly under a settled cycle")
    jacobian_at_mean: bool = parameter(
        False, "give oscillating and unsettled runs a Jacobian, at their mean biomass"
    )

    def idle_parameters(self, cell: Parts) -> Idle:
        if self.horizon:
            yield "time_budget fast_forward", "a run to solver.horizon is stepped through to that time"

    def run(
        self,
        dynamics: Dynamics,
        initial_biomass: Floats,
        masses: Floats | None = None,
        record: bool = False,
        times: Floats | None = None,
    ) -> Run:
        """Integrate until the outcome is known, or to the horizon.

        `record` keeps the trajectory and changes nothing else. With rising `times`, the trajectory holds
        just those, and the last of them is the horizon.
        """
        initial = np.array(initial_biomass, dtype=np.float64)
        if initial.ndim != 1 or not initial.size or not 0 <= smallest(initial) <= largest(initial) < math.inf:
            raise InputError("Initial biomasses must be one finite number, 0 or more, for each species.")
        if isinstance(dynamics, Coefficients) and dynamics.rewiring is not None:
            return cast(Run, run_rewired(self, dynamics, initial, masses, record, times))
        if self.horizon or times is not None:
            run = self._run_timed(dynamics, initial, masses, record, times)
        else:
            run = self.run_to_outcome(dynamics, initial, masses, record, DATE_ERROR)
        if isinstance(dynamics, Coefficients) and dynamics.adaptation is not None:
            run.note_efforts(dynamics)
        return run

    def run_to_outcome(
        self, dynamics: Dynamics, initial: Floats, masses: Floats | None, record: bool, date_error: float
    ) -> Run:
        integrate = _integrator(isinstance(dynamics, Coefficients))
        thresholds = self.thresholds(initial, masses)
        start, rules = initial * (initial > thresholds), (*self.rules[:-1], date_error)
        return Run.of(initial, *integrate(dynamics, start, thresholds, rules, record))

    def _run_timed(
        self, dynamics: Dynamics, initial: Floats, masses: Floats | None, record: bool, times: Floats | None
    ) -> Run:
        from foodsweep.solver.timed import run_through

        integration = self.integration(dynamics, initial, masses, record and times is None)
        stops = np.array([self.horizon]) if times is None else times
        ending, path = run_through(
            integration, stops, self.step_tolerance, self.step_budget, self.jacobian_at_mean
        )
        run = Run.of(initial, ending, integration.recording())
        run.is_timed = True
        if times is not None:
            run.times, run.trajectory = times, path[:, : len(initial)]
        if run.outcome == Outcome.FAILED and run.steps > self.step_budget:
            run.message = (
                f"the steps ran out at time {run.end_time:g} of {stops[-1]:g}; "
                "raise solver.step_budget, or end the run sooner"
            )
        return run

    def integration(
        self, dynamics: Dynamics, initial: Floats, masses: Floats | None, record: bool = False
    ) -> Any:
        """An `Integration` that Python can lead, with a `recording`."""
        kind: Any
        if isinstance(dynamics, Coefficients):
            from foodsweep.solver.general.stepwise import StepwiseIntegration as kind
        else:
            from foodsweep.solver.custom.integration import OwnIntegration as kind

        thresholds = self.thresholds(initial, masses)
        return kind(dynamics, initial * (initial > thresholds), thresholds, record)

    @property
    def rules(self) -> tuple[float, float, int, bool, bool, float]:
        """What `settle` takes after the integration."""
        return (
            self.step_tolerance,
            self.time_budget,
            self.step_budget,
            self.fast_forward,
            self.jacobian_at_mean,
            DATE_ERROR,
        )

    def thresholds(self, biomass: Floats, masses: Floats | None) -> Floats:
        """The extinction threshold for each of these biomasses."""
        thresholds = np.empty(biomass.shape)
        thresholds.fill(self.extinction_threshold)
        if self.threshold_per_individual:
            if masses is None or not (masses > 0).all():
                raise InputError("threshold_per_individual needs a body mass for every species.")
            thresholds *= masses
        return thresholds
