"""What the experiments by simulation share: runs that go on from where another ended."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from foodsweep.community import Community
from foodsweep.metrics.base import Metric
from foodsweep.models.allometric import Allometric
from foodsweep.numerics.arrays import Floats
from foodsweep.outcome import Outcome
from foodsweep.solver.coefficients import Coefficients
from foodsweep.solver.settings import Run


class Response(NamedTuple):
    """How a perturbed run's end differs from the equilibrium."""

    extinctions: int  # not counting a removed species
    biomass_change: float  # of the total, as a share of it
    displacement: float  # Σ |ΔB|


class Trials:
    """Perturbed runs of one steady community, with a count of those that did not settle."""

    def __init__(self, community: Community) -> None:
        assert community.run is not None and community.solver is not None
        self.equilibrium = community.run
        self.survivors: list[int] = np.flatnonzero(community.alive).tolist()
        self.unsettled = 0
        self._solver, self._dynamics, self._masses = community.solver, community.dynamics, community.masses

    def remove(self, species: int, after: Run | None = None) -> Run:
        """Take one species out, at the equilibrium or at the end of an earlier trial."""
        previous = after or self.equilibrium
        biomass = previous.final_biomass.copy()
        biomass[species] = 0.0
        return self._run(self._dynamics, biomass, previous.final_nutrients)

    def press(self, rise: float, species: int | None = None) -> Run:
        """Raise the loss rate of one species, or of all, by the share `rise`, at once and for good."""
        extra = rise * self._loss_rates
        if species is not None:
            extra = extra * (np.arange(len(extra)) == species)
        dynamics = self._dynamics.with_extra_mortality(extra)
        return self._run(dynamics, self.equilibrium.final_biomass, self.equilibrium.final_nutrients)

    def response(self, run: Run) -> Response:
        before = self.equilibrium.mean_biomass
        shift = run.mean_biomass - before
        return Response(extinctions(run), shift.sum() / before.sum(), np.abs(shift).sum())

    @cached_property
    def _loss_rates(self) -> Floats:
        """x_i; or r_i for a producer without losses, on which a relative rise would have no effect."""
        dynamics = self._dynamics
        if isinstance(dynamics, Coefficients):
            return np.where(dynamics.loss > 0, dynamics.loss, dynamics.growth)
        return dynamics.own_rates()[: len(self.equilibrium.final_biomass)]

    def _run(self, dynamics: Any, biomass: Floats, nutrients: Floats) -> Run:
        if nutrients.size:
            dynamics = _with_initial_nutrients(dynamics, nutrients)
        run = self._solver.run(dynamics, biomass, self._masses)
        if run.outcome == Outcome.FAILED:
            raise FloatingPointError(f"a perturbed run failed: {run.message}")
        self.unsettled += run.outcome == Outcome.UNSETTLED
        return run


def _with_initial_nutrients(dynamics: Any, levels: Floats) -> Any:
    if isinstance(dynamics, Coefficients) and dynamics.nutrients is not None:
        return dataclasses.replace(
            dynamics, nutrients=dataclasses.replace(dynamics.nutrients, initial=levels)
        )
    return dataclasses.replace(dynamics, nutrients=levels)


def extinctions(run: Run) -> int:
    """How many of the species that were there at the start of a run are gone at its end."""
    return int(np.count_nonzero(run.initial_biomass) - np.count_nonzero(run.final_biomass))


class Experiment(Metric):
    """A metric set that perturbs steady communities; for any other outcome its values are missing.

    A perturbed run that oscillates counts with its mean biomasses. One that is unsettled counts as it
    stands when its budget ends, and adds to the set's last variable.
    """

    citation: ClassVar[str] = Allometric.citation
    needs = ("dynamics", "run")

    def perform(self, trials: Trials, rng: np.random.Generator) -> dict[str, Any]:
        raise TypeError(f"{type(self).__name__} must define perform(self, trials, rng).")

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        if community.outcome != Outcome.STEADY:
            return {}
        trials = Trials(community)
        values = self.perform(trials, rng)
        return values | {self.variables[-1].name: trials.unsettled}
