"""Stability by simulation: removals and raised mortality, each started from the equilibrium."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from foodsweep.core.components import parameter
from foodsweep.core.variables import Variable
from foodsweep.metrics.perturbation import Experiment, Response, Trials, extinctions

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
    """

    variables = (*_summary_variables("removal", "one species is removed"), _unsettled("removal"))

    def perform(self, trials: Trials, rng: np.random.Generator) -> dict[str, Any]:
        return _summary("removal", (trials.response(trials.remove(species)) for species in trials.survivors))


class Press(Experiment):
    """The response to a lasting rise in mortality, of each species in turn and of all at once."""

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
        while not extinctions(trials.press(fatal, species)):
            if fatal >= LAST_RISE:
                return np.nan
            survived, fatal = fatal, 2 * fatal
        while fatal - survived > max(2 * self.tolerance_precision * survived, SMALLEST_RISE):
            middle = (survived + fatal) / 2
            if extinctions(trials.press(middle, species)):
                fatal = middle
            else:
                survived = middle
        return (survived + fatal) / 2


class Robustness(Experiment):
    """The share of species that must be removed, at random, before half of them are lost.

    The community settles after each removal, and its secondary extinctions count among the losses. Without
    any, the share is one half, rounded up to a whole species.
    """

    variables = (
        Variable("robustness", "share of the survivors removed until half are lost: mean over sequences"),
        _unsettled("robustness"),
    )

    removal_sequences: int = parameter(10, "random orders of removal", minimum=1, maximum=100_000)

    def perform(self, trials: Trials, rng: np.random.Generator) -> dict[str, Any]:
        richness, removals = len(trials.survivors), 0
        for _ in range(self.removal_sequences):
            run, left = trials.equilibrium, trials.survivors
            while 2 * len(left) > richness:
                run = trials.remove(rng.choice(left), after=run)
                left = np.flatnonzero(run.final_biomass).tolist()
                removals += 1
        return {"robustness": removals / (self.removal_sequences * richness)}
