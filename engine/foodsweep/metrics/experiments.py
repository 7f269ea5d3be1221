"""Stability by simulation: removals and raised mortality, each started from the equilibrium."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from foodsweep.core import citations
from foodsweep.core.components import parameter
from foodsweep.core.variables import SPECIES, Outcome, Variable
from foodsweep.errors import InputError
from foodsweep.metrics.base import Metric
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.eigenvalues import STABLE
from foodsweep.solver.coefficients import Coefficients
from foodsweep.solver.settings import Run, Solver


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
        self.web, self.masses = community.web, community.masses
        self._solver, self._dynamics = community.solver, community.dynamics
        self._shared = self._shared_workspace()

    def remove(self, species: int, after: Run | None = None, last_left: int = -1) -> Run:
        """Take one species out, at the equilibrium or at the end of an earlier trial.

        With `last_left`, nothing more is asked of a run that comes down to so many species.
        """
        previous = after or self.equilibrium
        biomass = previous.final_biomass.copy()
        biomass[species] = 0.0
        return self._run(previous, biomass, None, last_left)

    def press(self, rise: float, species: int | None = None, last_left: int = -1) -> Run:
        """Raise the loss rate of one species, or of all, by the share `rise`, at once and for good."""
        extra, pressed = np.zeros(len(self._loss_rates)), slice(None) if species is None else species
        extra[pressed] = rise * self._loss_rates[pressed]
        return self._run(self.equilibrium, self.equilibrium.final_biomass, extra, last_left)

    def is_fatal(self, rise: float, species: int | None) -> bool:
        return extinctions(self.press(rise, species, last_left=len(self.survivors) - 1)) > 0

    def response(self, run: Run) -> Response:
        before = self.equilibrium.biomass
        shift = run.biomass - before
        return Response(extinctions(run), shift.sum() / before.sum(), np.abs(shift).sum())

    @cached_property
    def _loss_rates(self) -> Floats:
        """x_i; or r_i for a producer without losses, on which a relative rise would have no effect."""
        dynamics = self._dynamics
        if isinstance(dynamics, Coefficients):
            loss = dynamics.loss + dynamics.extra_mortality
            return np.where(loss > 0, loss, dynamics.growth)
        return dynamics.own_rates()[: len(self.equilibrium.final_biomass)]

    def _shared_workspace(self) -> Any:
        """None where a run is more than one call of the compiled stopping rule on plain coefficients."""
        solver, dynamics, spectrum = self._solver, self._dynamics, self.equilibrium.spectrum
        is_plain = (
            isinstance(dynamics, Coefficients) and not dynamics.is_extended and dynamics.rewiring is None
        )
        if not is_plain or solver.horizon or type(solver).run is not Solver.run:
            return None
        from foodsweep.solver.general.trials import SharedWorkspace  # slow to import

        thresholds = solver.thresholds(self.equilibrium.final_biomass, self.masses)
        eigenvalues = spectrum[0] if spectrum and spectrum[2] == STABLE else None
        return SharedWorkspace(dynamics, thresholds, solver.rules, eigenvalues)

    def _run(self, previous: Run, biomass: Floats, mortality: Floats | None, last_left: int) -> Run:
        dynamics, nutrients = previous.dynamics or self._dynamics, previous.final_nutrients
        if self._shared:
            loss = dynamics.loss if mortality is None else dynamics.loss + mortality
            run = Run.of(biomass, self._shared.run(biomass, nutrients, loss, last_left))
        else:
            dynamics = dynamics if mortality is None else dynamics.with_extra_mortality(mortality)
            run = self._solver.run(dynamics.starting_at(nutrients), biomass, self.masses)
        if run.outcome == Outcome.FAILED:
            raise FloatingPointError(f"a perturbed run failed: {run.message}")
        if run.outcome == Outcome.UNSETTLED and np.count_nonzero(run.final_biomass) > last_left:
            self.unsettled += 1
        return run


def extinctions(run: Run) -> int:
    """How many of the species that were there at the start of a run are gone at its end."""
    return int(np.count_nonzero(run.initial_biomass) - np.count_nonzero(run.final_biomass))


class Experiment(Metric):
    """A metric set that perturbs steady communities; for any other outcome its values are missing.

    A perturbed run that oscillates counts with its mean biomasses. One that is unsettled counts as it
    stands when its budget ends, and adds to the set's last variable unless its answer is known by then.
    """

    citation: ClassVar[str] = citations.DOMINGUEZ_GARCIA
    needs = ("dynamics", "run")

    def perform(self, trials: Trials, rng: np.random.Generator) -> dict[str, Any]:
        raise TypeError(f"{type(self).__name__} must define perform(self, trials, rng).")

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        if community.outcome != Outcome.STEADY:
            return {}
        trials = Trials(community)
        values = self.perform(trials, rng)
        return values | {self.variables[-1].name: trials.unsettled}


# The search for a tolerance doubles the rise in mortality from the first of these up to the second.
FIRST_RISE, LAST_RISE = 2.0**-4, 2.0**20
# Below this rise, bisection ends whatever its relative precision.
SMALLEST_RISE = 1e-6

_RESPONSES = (
    ("extinctions", "species that die out", "1"),
    ("biomass_change", "relative change of the total biomass", "1"),
    ("displacement", "summed absolute change of biomasses", "biomass"),
)


def _summary_variables(experiment: str, when: str) -> tuple[Variable, ...]:
    return tuple(
        Variable(f"{statistic}_{experiment}_{name}", f"{meaning} when {when}: {words}", units=units)
        for name, meaning, units in _RESPONSES
        for statistic, words in (("mean", "mean over species"), ("max", "largest size"))
    )


def _summary(experiment: str, responses: Iterable[Response]) -> dict[str, Any]:
    values = {}
    for name, column in zip(Response._fields, np.array(list(responses)).T, strict=True):
        values[f"mean_{experiment}_{name}"] = column.mean()
        values[f"max_{experiment}_{name}"] = np.abs(column).max()
    return values


def _unsettled(experiment: str) -> Variable:
    return Variable(f"{experiment}_unsettled", "perturbed runs that ran out of budget", dtype="int32")


class Removal(Experiment):
    """Secondary extinctions and changes of biomass when each species is removed in turn.

    The removed species is no secondary extinction, but its biomass counts among the changes.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.Removal()])
    >>> int(run.max_removal_extinctions)
    2
    """

    variables = (*_summary_variables("removal", "one species is removed"), _unsettled("removal"))

    def perform(self, trials: Trials, rng: np.random.Generator) -> dict[str, Any]:
        return _summary("removal", (trials.response(trials.remove(species)) for species in trials.survivors))


class SpeciesRemoval(Experiment):
    """What the removal of each species does, by species, so that a keystone can be named.

    These are the values that the set `removal` summarises. They are missing for species that were extinct.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.SpeciesRemoval()])
    >>> run.removal_extinctions.values.round(2).tolist()
    [2.0, 1.0, 0.0]
    """

    variables = (
        Variable("removal_extinctions", "other species that die out when it is removed", dims=(SPECIES,)),
        Variable(
            "removal_biomass_change",
            "relative change of the total biomass, its own included, when it is removed",
            dims=(SPECIES,),
        ),
        _unsettled("species_removal"),
    )

    def perform(self, trials: Trials, rng: np.random.Generator) -> dict[str, Any]:
        extinct, changes = values = np.full((2, trials.web.richness), np.nan)
        for species in trials.survivors:
            values[:, species] = trials.response(trials.remove(species))[:2]
        return {"removal_extinctions": extinct, "removal_biomass_change": changes}


class Press(Experiment):
    """The response to a lasting rise in mortality, of each species in turn and of all at once.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.Press(mortality_rise=0.5)])
    >>> round(float(run.global_press_biomass_change), 2)
    -0.06
    """

    variables = (
        *_summary_variables("press", "one species' mortality rises"),
        *(
            Variable(f"global_press_{name}", f"{meaning} when every species' mortality rises", units=units)
            for name, meaning, units in _RESPONSES
        ),
        _unsettled("press"),
    )

    mortality_rise: float = parameter(0.1, "extra mortality, as a share of a species' loss rate", above=0)

    def perform(self, trials: Trials, rng: np.random.Generator) -> dict[str, Any]:
        singly = (trials.response(trials.press(self.mortality_rise, each)) for each in trials.survivors)
        together = trials.response(trials.press(self.mortality_rise))._asdict()
        return _summary("press", singly) | {f"global_press_{name}": value for name, value in together.items()}


class Tolerance(Experiment):
    """The rise in mortality that causes the first extinction, as a share of the loss rate.

    The rise is doubled until a species dies, then bisected. Every trial starts at the equilibrium.

    Examples
    --------
    >>> import foodsweep
    >>> pair = foodsweep.Web([[0, 0], [1, 0]], names=("alga", "snail"))
    >>> run = foodsweep.simulate(pair, metrics=[foodsweep.Tolerance()])
    >>> round(float(run.global_tolerance), 1)
    1.5
    """

    variables = (
        Variable("global_tolerance", "rise in all species' mortality at the first extinction"),
        Variable("mean_tolerance", "rise in one species' mortality at the first extinction: mean"),
        Variable("min_tolerance", "rise in one species' mortality at the first extinction: least"),
        _unsettled("tolerance"),
    )

    tolerance_precision: float = parameter(
        0.01, "relative error at which the bisection ends", minimum=1e-6, maximum=0.5
    )

    def perform(self, trials: Trials, rng: np.random.Generator) -> dict[str, Any]:
        singly = np.array([self._fatal_rise(trials, species) for species in trials.survivors])
        return {
            "global_tolerance": self._fatal_rise(trials, None),
            "mean_tolerance": singly.mean(),
            "min_tolerance": np.fmin.reduce(singly),
        }

    def _fatal_rise(self, trials: Trials, species: int | None) -> float:
        survived, fatal = 0.0, FIRST_RISE
        while not trials.is_fatal(fatal, species):
            if fatal >= LAST_RISE:
                return np.nan
            survived, fatal = fatal, 2 * fatal
        while fatal - survived > max(2 * self.tolerance_precision * survived, SMALLEST_RISE):
            middle = (survived + fatal) / 2
            if trials.is_fatal(middle, species):
                fatal = middle
            else:
                survived = middle
        return (survived + fatal) / 2


class Robustness(Experiment):
    """The share of species that must be removed, at random or in order, before half of them are lost.

    The community settles after each removal, and its secondary extinctions count among the losses. Without
    any, the share is one half, rounded up to a whole species. An order is decided anew before each removal,
    among the species that are left, and ties are broken at random.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.Robustness(removal_order="largest")])
    >>> round(float(run.robustness), 2)
    0.67
    """

    variables = (
        Variable("robustness", "share of the survivors removed until half are lost: mean over sequences"),
        _unsettled("robustness"),
    )

    removal_sequences: int = parameter(10, "sequences of removals to average", minimum=1, maximum=100_000)
    removal_order: str = parameter(
        "random",
        "which species goes first: any, the one with most links, the heaviest, or the one of least biomass",
        choices=("random", "most_connected", "largest", "rarest"),
    )

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*Experiment.needs, *(["masses"] if self.removal_order == "largest" else []))

    def perform(self, trials: Trials, rng: np.random.Generator) -> dict[str, Any]:
        richness, removals = len(trials.survivors), 0
        for _ in range(self.removal_sequences):
            run, left, had_choice = trials.equilibrium, trials.survivors, False
            while 2 * len(left) > richness:
                candidates = self._first_in_order(trials, run, left)
                had_choice |= len(candidates) > 1
                chosen, removals = candidates[rng.integers(len(candidates))], removals + 1
                if 2 * (len(left) - 1) <= richness:  # whatever follows from this removal
                    break
                run = trials.remove(chosen, after=run, last_left=richness // 2)
                left = run.final_biomass.nonzero()[0].tolist()
            if not had_choice:  # every sequence would be this one
                return {"robustness": removals / richness}
        return {"robustness": removals / (self.removal_sequences * richness)}

    def _first_in_order(self, trials: Trials, run: Run, left: list[int]) -> list[int]:
        if self.removal_order == "random":
            return left
        if self.removal_order == "most_connected":
            links = trials.web.adjacency[np.ix_(left, left)] & ~np.eye(len(left), dtype=np.bool_)
            rank = links.sum(axis=0) + links.sum(axis=1)
        elif self.removal_order == "rarest":
            rank = -run.biomass[left]
        elif trials.masses is None or np.isnan(rank := trials.masses[left]).any():
            raise InputError(
                "removal_order=largest needs a body mass for every species. Choose another order."
            )
        return np.array(left)[rank >= rank.max() - 1e-9 * abs(rank.max())].tolist()  # type: ignore[no-any-return]
