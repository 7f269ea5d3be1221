"""Assembly: the web is a pool, from which species arrive one by one."""

import dataclasses
import math
from typing import Any

import numpy as np

from foodsweep.core.components import Component, is_built_in, parameter
from foodsweep.core.variables import Dimension, Outcome, Variable
from foodsweep.errors import InputError
from foodsweep.models.dynamic.base import DynamicModel
from foodsweep.numerics.arrays import Floats
from foodsweep.solver.events import ONCE_SETTLED, ChangeBiomass
from foodsweep.solver.problem import Problem
from foodsweep.solver.settings import Solver

AVERAGING_STEPS = 2000  # some hundred cycles
ENDINGS = ("undefined", "saturated", "recurring", "limit", "unbounded")


def check_invadable(model: Any) -> None:
    if getattr(model, "adaptive_share", 0) or getattr(model, "rewiring", "none") != "none":
        raise InputError(
            "an absent species has no diet of its own where diets change. Set adaptive_share=0 and "
            "rewiring=none, or choose another model."
        )


@dataclasses.dataclass
class History:
    """One order of arrival. `state` has the species and then any nutrients."""

    state: Floats
    richness: list[int] = dataclasses.field(default_factory=list)
    extinctions: list[float] = dataclasses.field(default_factory=list)  # NaN after an arrival that failed
    ending: str = "limit"
    unsettled: int = 0


class Assembly(Component):
    """Species arrive one by one from the web, which is their pool, until none can invade.

    The habitat starts empty. Each arrival is an absent species, chosen at random. If it can grow when rare,
    it is put in, and the community settles before the next comes. Every rate, with each consumer's
    preferences, is fixed on the whole pool. The replicate's run then starts from the first order's result.

    Examples
    --------
    >>> import foodsweep
    >>> sweep = {"web": "motif", "assembly": foodsweep.Assembly(orders=3), "replicates": 1}
    >>> cube = foodsweep.run(sweep | {"cluster": "serial"}, out="chain.zarr")
    >>> int(cube.assembly_successes[0]), int(cube.assembly_endings[0])
    (3, 1)
    """

    max_arrivals: int = parameter(500, "most arrivals, failed ones included", minimum=1, maximum=100_000)
    orders: int = parameter(2, "orders of arrival whose endings are compared", minimum=1, maximum=10_000)
    arrival_biomass: float = parameter(
        100.0, "biomass of an invader, as a multiple of its extinction threshold", above=1
    )

    def declared(self) -> tuple[Variable, ...]:
        steps = (Dimension("arrival", tuple(range(1, self.max_arrivals + 1)), "arrivals so far"),)
        return (
            Variable("assembly_richness", "species present after each arrival", dtype="int32", dims=steps),
            Variable(
                "assembly_extinctions",
                "residents lost to an invasion; missing if the arrival failed",
                dtype="int32",
                dims=steps,
            ),
            Variable("assembly_arrivals", "arrivals until the end", dtype="int32"),
            Variable("assembly_successes", "arrivals that were present once all had settled", dtype="int32"),
            Variable("extinctions_per_invasion", "residents lost, for each successful arrival"),
            Variable("assembly_ending", "why the arrivals ended", flags=ENDINGS),
            Variable("assembly_endings", "distinct sets of species among saturated orders", dtype="int32"),
            Variable(
                "order_mattered", "1 if saturated orders differ, 0 if all saturate alike", dtype="int32"
            ),
            Variable("assembly_unsettled", "runs after an arrival that ran out of budget", dtype="int32"),
        )

    def check(self, cell: Any) -> None:
        if not isinstance(cell.model, DynamicModel) or getattr(cell.model, "depends_on_time", False):
            raise InputError("needs a dynamic model that can settle. Choose one, or set assembly=none.")
        if not is_built_in(type(cell.model).community):
            raise InputError("this model makes its own run in `community`. Set assembly=none.")
        if "balance" in cell.model.provides(cell.web):
            raise InputError("this model starts at a measured balance, and not empty. Set assembly=none.")
        check_invadable(cell.model)

    def assembled(
        self, pool: Problem, solver: Solver, rng: np.random.Generator
    ) -> tuple[Problem, dict[str, Any]]:
        """The problem that starts at the assembled community, and the values of the variables."""
        # An order's draws depend neither on how many orders there are, nor on how long the others took.
        seed, species = int(rng.integers(2**63)), len(pool.initial_biomass)
        histories = [
            self._history(pool, solver, np.random.default_rng([seed, n])) for n in range(self.orders)
        ]
        first, losses = histories[0], [count for count in histories[0].extinctions if not math.isnan(count)]
        saturated = [each for each in histories if each.ending == "saturated"]
        endings = len({(each.state[:species] > 0).tobytes() for each in saturated})
        is_known = endings > 1 or len(saturated) == self.orders > 1
        left = self.max_arrivals - len(first.richness)
        final = math.nan if first.ending == "unbounded" else np.count_nonzero(first.state[:species])
        values = {
            "assembly_richness": np.array(first.richness + [final] * left, np.float64),
            "assembly_extinctions": np.array(first.extinctions + [math.nan] * left),
            "assembly_arrivals": len(first.richness),
            "assembly_successes": len(losses),
            "extinctions_per_invasion": sum(losses) / len(losses) if losses else math.nan,
            "assembly_ending": ENDINGS.index(first.ending),
            "assembly_endings": endings,
            "order_mattered": int(endings > 1) if is_known else math.nan,
            "assembly_unsettled": sum(each.unsettled for each in histories),
        }
        return pool.starting_from(first.state), values

    def _history(self, pool: Problem, solver: Solver, rng: np.random.Generator) -> History:
        from foodsweep.models.dynamic.invasion import growth_when_rare  # slow to import

        species = len(pool.initial_biomass)
        simulation = solver.simulation(
            dataclasses.replace(pool, initial_biomass=np.zeros(species), forcing=None)
        )
        run, rates, history = simulation.run(), None, History(simulation.state)
        seen = {(simulation.biomass > 0).tobytes()}
        while True:
            before, history.state = simulation.biomass > 0, simulation.state
            if rates is None:
                rates = growth_when_rare(simulation, run, AVERAGING_STEPS).rates
            # A species whose rate could not be averaged is simply tried.
            can_grow = ~before & ~(rates <= 0)
            if not can_grow.any():
                history.ending = "saturated"
            if not can_grow.any() or len(history.richness) == self.max_arrivals:
                return history
            absent = np.flatnonzero(~before)
            arrival = absent[rng.integers(len(absent))]
            if can_grow[arrival]:
                added = self.arrival_biomass * simulation.thresholds * (np.arange(species) == arrival)
                ChangeBiomass(ONCE_SETTLED, np.ones(species), added).act(simulation)
                history.state = simulation.state
                run, rates = _settled(simulation), None
                if run.outcome == Outcome.UNBOUNDED:
                    history.ending = "unbounded"
                    return history
                history.unsettled += run.is_out_of_budget
                if (members := (simulation.biomass > 0).tobytes()) in seen:
                    history.ending = "recurring"
                seen.add(members)
            after = simulation.biomass > 0
            history.richness.append(int(after.sum()))
            history.extinctions.append(int((before & ~after).sum()) if after[arrival] else math.nan)


def _settled(simulation: Any) -> Any:
    """Each run has its own clock, or one very long run would leave no digits for the next."""
    simulation.time, simulation.extinction_times = 0.0, None
    run = simulation.run()
    if run.outcome == Outcome.FAILED:
        raise FloatingPointError(f"a run after an arrival failed: {run.message}")
    return run
