"""The solver's settings, and the entry to a run."""

import dataclasses
from typing import Protocol, Self

import numpy as np

from foodsweep.core.components import Component, parameter
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats
from foodsweep.solver.integration import Integration
from foodsweep.solver.run import Run


class Dynamics(Protocol):
    """Equations that the solver can run: `Coefficients`, or a user's own."""

    def start(self, solver: "Solver", biomass: Floats, thresholds: Floats, record: bool) -> Integration:
        """An integration at time zero. Species below their threshold have a biomass of 0 already."""

    def with_extra_mortality(self, rates: Floats) -> Self:
        """The same equations with −rates·B added to dB/dt."""


class Solver(Component):
    """Integrates a dynamic model to its steady state."""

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

    def run(
        self, dynamics: Dynamics, initial_biomass: Floats, masses: Floats | None = None, record: bool = False
    ) -> Run:
        """Integrate until the outcome is known. `record` keeps the trajectory and changes nothing else."""
        from foodsweep.solver.settle import settle  # here, so that the settings load without numba

        initial = np.array(initial_biomass, dtype=np.float64)
        if initial.ndim != 1 or not initial.size or not 0 <= initial.min() <= initial.max() < np.inf:
            raise InputError("Initial biomasses must be one finite number, 0 or more, for each species.")
        thresholds = self.thresholds(initial, masses)
        start = initial * (initial > thresholds)

        def started(tolerance: float) -> Integration:
            solver = (
                self
                if tolerance == self.step_tolerance
                else dataclasses.replace(self, step_tolerance=tolerance)
            )
            return dynamics.start(solver, start.copy(), thresholds, record)

        return settle(started, self, initial)

    def thresholds(self, biomass: Floats, masses: Floats | None) -> Floats:
        """The extinction threshold for each of these biomasses."""
        thresholds = np.full(biomass.shape, self.extinction_threshold)
        if self.threshold_per_individual:
            if masses is None or not (masses > 0).all():
                raise InputError("threshold_per_individual needs a body mass for every species.")
            thresholds *= masses
        return thresholds
