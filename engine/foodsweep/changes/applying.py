"""A model's problem under `modify` and `forcing`."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from foodsweep.changes.base import Forcing
from foodsweep.changes.modification import Modify
from foodsweep.changes.noise import Noise
from foodsweep.changes.recipe import Recipe, Settings, modified_model
from foodsweep.changes.scheduling import Scheduler, acting
from foodsweep.core.copies import copy_with
from foodsweep.errors import InputError
from foodsweep.solver.problem import Problem
from foodsweep.webs.web import Web


@dataclasses.dataclass
class Changes:
    """Those of one replicate. `problem_of` gives a model's own problem, always from the same draws."""

    web: Web
    problem_of: Callable[[Any], Problem | None]
    modify: Sequence[Modify]
    forcing: Sequence[Forcing]
    seed: int  # of all noise
    has_weak_noise: bool  # whether a metric set asks for that
    idle: set[str] = dataclasses.field(default_factory=set)  # the places of those that changed nothing

    def problem(self, model: Any, unchanged: Problem | None = None) -> Problem:
        """`unchanged` is the model's own problem, if that is at hand."""
        modified = modified_model(model, self.modify)
        problem = unchanged if unchanged and modified is model else self._own_problem(modified)

        def equations_with(settings: Settings) -> Any:
            return (
                self._own_problem(dataclasses.replace(modified, **settings)).dynamics
                if settings
                else problem.dynamics
            )

        recipe = Recipe(modified, self.web, equations_with, self.modify, self.idle)
        changed = copy_with(problem, dynamics=recipe.equations())
        if self.has_weak_noise and (noises := acting([f for f in self.forcing if isinstance(f, Noise)])):
            changed.weak_noise = Scheduler(recipe, noises, problem.masses, self.seed).schedule()
        if acting(simulated := [forcing for forcing in self.forcing if forcing.is_simulated]):
            scheduler = Scheduler(recipe, simulated, problem.masses, self.seed)
            changed.forcing = scheduler.schedule()
            changed.dynamics = scheduler.starting_like(changed.dynamics)
        return changed

    def _own_problem(self, model: Any) -> Problem:
        # The draw was accepted before the change, so its species need not be able to persist after it.
        problem = self.problem_of(model) or self.problem_of(dataclasses.replace(model, min_persistence=0))
        if problem is None:
            raise InputError(f"{type(model).__name__} rejects this draw once its parameters are changed.")
        return problem
