"""The runs that experiments make from a steady community, and how their ends differ from it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.eigenvalues import STABLE
from foodsweep.solver.coefficients import Coefficients
from foodsweep.solver.settings import Run, Solver


class End(NamedTuple):
    """Where a perturbed run ends."""

    state: Floats  # the species, with 0 for the extinct, and then any nutrients
    biomass: Floats  # as metrics report it
    dynamics: Coefficients | None = None  # if they change in a run

    @classmethod
    def of(cls, run: Run) -> "End":
        return cls(np.concatenate((run.final_biomass, run.final_nutrients)), run.biomass, run.dynamics)

    @property
    def survivors(self) -> list[int]:
        return self.state[: len(self.biomass)].nonzero()[0].tolist()  # type: ignore[no-any-return]


class Responses(NamedTuple):
    """How the ends of perturbed runs differ from the equilibrium."""

    extinctions: Floats  # not counting a removed species
    biomass_change: Floats  # of the total, as a share of it
    displacement: Floats  # Σ |ΔB|


class Trials:
    """Perturbed runs of one steady community, with a count of those that did not settle."""

    def __init__(self, community: Community) -> None:
        assert community.run is not None and community.solver is not None
        self.equilibrium = End.of(community.run)
        self.survivors: list[int] = community.alive.nonzero()[0].tolist()
        self.unsettled = 0
        self.web, self.masses = community.web, community.masses
        self._solver, self._dynamics = community.solver, community.dynamics
        self._species = len(community.run.final_biomass)
        self._shared = self._shared_workspace(community.run)

    def remove(self, species: int, after: End | None = None, last_left: int = -1) -> End:
        """Take one species out, at the equilibrium or at the end of an earlier trial.

        With `last_left`, nothing more is asked of a run that comes down to so many species.
        """
        previous = after or self.equilibrium
        states = previous.state[None].copy()
        states[0, species] = 0.0
        return self._end(previous, states, None, last_left)

    def press(self, rise: float, species: int | None = None, last_left: int = -1) -> End:
        """Raise the loss rate of one species, or of all, by the share `rise`, at once and for good."""
        states = self.equilibrium.state[None].copy()
        return self._end(self.equilibrium, states, self._added_loss(rise, species)[None], last_left)

    def remove_each(self) -> Responses:
        """`remove`, for each survivor in turn."""
        states = self.equilibrium.state[None].repeat(len(self.survivors), axis=0)
        states[range(len(states)), self.survivors] = 0.0
        return self._responses(states, None, removed=1)

    def press_each(self, rise: float) -> Responses:
        """`press`, for each survivor in turn and then for all."""
        together = self._added_loss(rise, None)
        mortalities = np.vstack([np.diag(together)[self.survivors], together])
        return self._responses(self.equilibrium.state[None].repeat(len(mortalities), axis=0), mortalities)

    def is_fatal(self, rise: float, species: int | None) -> bool:
        return len(self.press(rise, species, len(self.survivors) - 1).survivors) < len(self.survivors)

    def forecast(self, species: int | None) -> Callable[[float], bool] | None:
        """A cheap guess at `is_fatal`, if there is one. It may be asked until the next trial."""
        return self._shared.forecast(self._added_loss(1.0, species)) if self._shared else None

    def _responses(self, states: Floats, mortalities: Floats | None, removed: int = 0) -> Responses:
        ends = self._run(self.equilibrium, states, mortalities, -1)
        before, biomasses = self.equilibrium.biomass, states[:, : self._species]
        extinctions = len(self.survivors) - removed - (biomasses > 0).sum(axis=1)
        shifts = biomasses - before
        for row, end in ends.items():
            extinctions[row] = len(self.survivors) - removed - len(end.survivors)
            shifts[row] = end.biomass - before
        return Responses(extinctions, shifts.sum(axis=1) / before.sum(), np.abs(shifts).sum(axis=1))

    def _added_loss(self, rise: float, species: int | None) -> Floats:
        added, pressed = np.zeros(self._species), slice(None) if species is None else species
        added[pressed] = rise * self._loss_rates[pressed]
        return added

    @cached_property
    def _loss_rates(self) -> Floats:
        """x_i; or r_i for a producer without losses, on which a relative rise would have no effect."""
        dynamics = self._dynamics
        if isinstance(dynamics, Coefficients):
            loss = dynamics.loss + dynamics.extra_mortality
            return np.where(loss > 0, loss, dynamics.growth)
        return dynamics.own_rates()[: self._species]

    def _shared_workspace(self, run: Run) -> Any:
        """None where a run is more than one call of the compiled stopping rule on plain coefficients."""
        solver, dynamics, spectrum = self._solver, self._dynamics, run.spectrum
        is_plain = (
            isinstance(dynamics, Coefficients) and not dynamics.is_extended and dynamics.rewiring is None
        )
        if not is_plain or solver.horizon or type(solver).run is not Solver.run:
            return None
        from foodsweep.solver.general.trials import SharedWorkspace  # slow to import

        thresholds = solver.thresholds(run.final_biomass, self.masses)
        eigenvalues = spectrum[0] if spectrum and spectrum[2] == STABLE else None
        return SharedWorkspace(dynamics, self.equilibrium.state, thresholds, solver.rules, eigenvalues)

    def _end(self, previous: End, states: Floats, mortalities: Floats | None, last_left: int) -> End:
        """That of a single run."""
        ends = self._run(previous, states, mortalities, last_left)
        return ends[0] if ends else End(states[0], states[0, : self._species])

    def _run(
        self, previous: End, states: Floats, mortalities: Floats | None, last_left: int
    ) -> dict[int, End]:
        """A run from each row of `states`. One that takes a shortcut just leaves its end in that row."""
        species, ends = self._species, {}
        if self._shared:
            for row, ending in self._shared.run(states, mortalities, last_left).items():
                ends[row] = self._counted(Run.of(states[row, :species], ending), last_left)
            return ends
        for row, state in enumerate(states):
            dynamics = previous.dynamics or self._dynamics
            dynamics = dynamics if mortalities is None else dynamics.with_extra_mortality(mortalities[row])
            run = self._solver.run(dynamics.starting_at(state[species:]), state[:species], self.masses)
            ends[row] = self._counted(run, last_left)
        return ends

    def _counted(self, run: Run, last_left: int) -> End:
        if run.outcome == Outcome.FAILED:
            raise FloatingPointError(f"a perturbed run failed: {run.message}")
        if run.outcome == Outcome.UNSETTLED and np.count_nonzero(run.final_biomass) > last_left:
            self.unsettled += 1
        return End.of(run)
