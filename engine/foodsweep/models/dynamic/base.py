"""What all dynamic models share: the problem that they pose, harvesting and the acceptance rule."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from foodsweep.core.components import Idle, Parameter, Parts, is_built_in, parameter
from foodsweep.core.copies import copy_with
from foodsweep.core.variables import Outcome
from foodsweep.errors import InputError, listed
from foodsweep.models.base import Model
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Bools, Floats, described, is_real, real_array
from foodsweep.solver.coefficients import Coefficients
from foodsweep.solver.equations import Equations
from foodsweep.solver.problem import Dynamics, Problem
from foodsweep.solver.run import Run
from foodsweep.solver.settings import Solver
from foodsweep.webs.source import GivenWebs, WebSource
from foodsweep.webs.web import Web

TROPHIC_GROUPS = ("consumers", "top_predators", "carnivores", "herbivores", "producers", "all")

# For each switch: the web's field, the coefficient that it sets, and the parameters that it replaces.
WEB_VALUES = {
    "use_web_growth": ("growth_rates", "growth", "growth_rate"),
    "use_web_losses": ("loss_rates", "loss", "producer_loss death_rate metabolic_rate metabolic_exponent"),
    "use_web_capacities": ("carrying_capacities", "capacity", "carrying_capacity"),
    "use_web_efficiencies": ("efficiencies", "efficiency", "*efficiency"),
}
_NO_COEFFICIENTS = (
    "The use_web_ settings change Coefficients, and your equations have none. "
    "Read web.growth_rates, loss_rates, carrying_capacities or efficiencies in `arguments` instead."
)


def trophic_group(web: Web, name: str) -> Bools:
    """Herbivores eat only producers; carnivores are the other consumers; no other species eats a top one."""
    consumers = ~web.producers
    if name == "top_predators":
        return consumers & (web.adjacency.sum(axis=0) == web.adjacency.diagonal())
    carnivores = web.adjacency @ consumers
    return {
        "consumers": consumers,
        "carnivores": carnivores,
        "herbivores": consumers & ~carnivores,
        "producers": web.producers,
        "all": np.ones_like(consumers),
    }[name]


def _start_biomass(value: Any) -> float:
    try:
        number = float(value) if isinstance(value, str) else value  # YAML reads 1e-3 as text
        return float(Parameter("start", (float,), None, above=0, maximum=1e100).checked(number))
    except ValueError:
        raise InputError(f"start must be random, web or a biomass above 0, not {value!r}.") from None


def _given_start(web: Web) -> Floats:
    biomasses = (
        np.full(web.richness, np.nan) if web.biomasses is None else np.array(web.biomasses, np.float64)
    )
    if lacking := web.named(~(biomasses >= 0)):
        raise InputError(
            f"model.start=web needs every biomass, but '{web.label}' has none for {listed(lacking)}. "
            "Add them to the file, or choose another start."
        )
    return biomasses


class DynamicModel(Model):
    """The base of recipes for the coefficients of the general equation. A subclass defines `coefficients`.

    It may also define `body_masses` and `initial_biomass`. Its runs use the compiled solver.

    Examples
    --------
    >>> import foodsweep
    >>> class Linear(foodsweep.DynamicModel):
    ...     def body_masses(self, web, rng):
    ...         return 16.0 ** (web.trophic_levels - 1)
    ...     def initial_biomass(self, web, rng):
    ...         return 1 / web.trophic_levels
    ...     def coefficients(self, web, rng):
    ...         loss = 0.2 * web.masses**-0.25 * ~web.producers
    ...         return foodsweep.Coefficients(
    ...             attack=1.0 * web.adjacency, efficiency=0.5, growth=1.0 * web.producers, loss=loss
    ...         )
    >>> pair = foodsweep.Web([[0, 0], [1, 0]], names=("alga", "snail"))
    >>> foodsweep.simulate(pair, Linear()).biomass.values.round(3).tolist()
    [0.2, 0.8]
    """

    depends_on_time: ClassVar[bool] = False

    harvest_rate: float = parameter(0.0, "extra mortality of the harvested group", units="1/time", minimum=0)
    harvested: str = parameter("top_predators", "the trophic group that is harvested", choices=TROPHIC_GROUPS)
    min_persistence: float = parameter(
        0.0, "redraw until this share of the species, rounded down, survives", minimum=0, maximum=1
    )
    max_draws: int = parameter(1000, "most draws in search of an accepted community", minimum=1)
    start: str | float = parameter(
        "random", "initial biomasses: random (the model's own), web (the file's), or one number for all"
    )
    use_web_growth: bool = parameter(False, "take growth rates r from the web's file where it has them")
    use_web_losses: bool = parameter(False, "take loss rates x from the web's file where it has them")
    use_web_capacities: bool = parameter(False, "take carrying capacities from the file where it has them")
    use_web_efficiencies: bool = parameter(False, "take efficiencies from the web's file where it has them")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start not in ("random", "web"):
            object.__setattr__(self, "start", _start_biomass(self.start))

    def check_source(self, source: WebSource) -> None:
        asked = {f"{name}=true": field for name, (field, *_) in WEB_VALUES.items() if getattr(self, name)}
        for setting, field in (asked | ({"start=web": "biomasses"} if self.start == "web" else {})).items():
            if field not in source.provides:
                raise InputError(
                    f"model.{setting} needs a web whose file gives {field.replace('_', ' ')}. Add that "
                    "column to its table of species, or leave the setting out."
                )
        if self.start == "web" and isinstance(source, GivenWebs):
            _given_start(source.web)

    def caveats(self, source: WebSource) -> list[str]:
        """A user's own model may read any of the web's rates, so only the built-in ones say this."""
        if "production_ratios" not in source.provides or not is_built_in(type(self)):
            return []
        return [
            f"The model {type(self).__name__} has rates of its own, and ignores the web's P/B, Q/B and diet "
            "shares. The model ecosim runs an Ecopath model from those."
        ]

    def idle_parameters(self, cell: Parts) -> Idle:
        if not self.harvest_rate:
            yield "harvested", "harvest_rate is 0"
        if not self.min_persistence:
            yield "max_draws", "min_persistence is 0, so the first draw is accepted"
        for name, (field, coefficient, replaced) in WEB_VALUES.items():
            if getattr(self, name) and isinstance(cell.web, GivenWebs) and field in cell.web.provides:
                web = cell.web.web
                read = {"loss": np.True_, "efficiency": web.adjacency}.get(coefficient, web.producers)
                if not (np.isnan(getattr(web, field)) & read).any():
                    yield replaced, f"{name} takes those values from the web"

    def from_web(self, switch: str, web: Web, otherwise: Any) -> Any:
        """The web's own values where it has them and the switch is on, and elsewhere the model's."""
        given = getattr(web, WEB_VALUES[switch][0]) if getattr(self, switch) else None
        if given is None:
            return otherwise
        return np.where(~np.isnan(given) & (web.adjacency if given.ndim == 2 else True), given, otherwise)

    def coefficients(self, web: Web, rng: np.random.Generator) -> Dynamics:
        """The equations for one web.

        Parameters
        ----------
        web
            The `Web`, whose `masses` are those that `body_masses` gave.
        rng
            The NumPy generator to draw any random numbers from.

        Returns
        -------
        Coefficients
            The rates of this web's species and links. Any harvest is added to them afterwards.
        """
        raise InputError(f"{type(self).__name__} must define coefficients(self, web, rng).")

    def _equations(self, web: Web, sized: Web, rng: np.random.Generator) -> Dynamics:
        """The recipe's coefficients, and what a built-in base adds. `sized` has the model's masses."""
        return self.coefficients(sized, rng)

    def body_masses(self, web: Web, rng: np.random.Generator) -> Floats | None:
        """The body masses that `coefficients`, the metrics and a threshold per individual will see.

        Parameters
        ----------
        web
            The `Web` as it was generated or read.
        rng
            The NumPy generator to draw any random numbers from.

        Returns
        -------
        numpy.ndarray
            A mass for each species. By default they are the web's own, or None if it has none.
        """
        return web.masses

    def initial_biomass(self, web: Web, rng: np.random.Generator) -> Floats:
        """The biomasses at time 0, unless the parameter `start` sets others.

        Parameters
        ----------
        web
            The `Web` as it was generated or read.
        rng
            The NumPy generator to draw any random numbers from.

        Returns
        -------
        numpy.ndarray
            A biomass for each species. By default they are uniform between 0.05 and 1.
        """
        return 0.05 + 0.95 * rng.random(web.richness)

    def provides(self, source: WebSource) -> frozenset[str]:
        always = frozenset({"matrix", "biomasses", "fluxes", "flows", "efficiencies", "run", "dynamics"})
        has_own_masses = type(self).body_masses is not DynamicModel.body_masses
        return always | ({"masses"} if has_own_masses else source.provides & {"masses"})

    @property
    def allowed_draws(self) -> int:
        return self.max_draws if self.min_persistence else 1

    def accepts(self, community: Community) -> bool:
        # The small addend keeps 0.29 × 100 from rounding down to 28.
        return len(community.members) >= math.floor(self.min_persistence * community.web.richness + 1e-9)

    def set_up(self, web: Web, rng: np.random.Generator) -> tuple[Dynamics, Floats, Floats | None]:
        """One web's equations with any harvest, its initial biomasses and its body masses."""
        # The start is drawn first, so that cells which differ in the model's parameters share it.
        initial = self._one_for_each(web, self.initial_biomass(web, rng), "initial_biomass")
        if self.start != "random":
            initial = _given_start(web) if self.start == "web" else np.full(initial.shape, self.start)
        masses, sized = self.body_masses(web, rng), web
        if masses is not web.masses:
            masses = self._one_for_each(web, masses, "body_masses")
            sized = copy_with(web, masses=masses, producers=web.producers)
        dynamics = self._equations(web, sized, rng)
        if not isinstance(dynamics, Dynamics):
            name, kind = type(self).__name__, type(dynamics).__name__
            raise InputError(f"{name}.coefficients must return Coefficients, not {kind}.")
        if self.use_web_growth or self.use_web_losses or self.use_web_capacities or self.use_web_efficiencies:
            dynamics = self._with_web_values(dynamics, web)
        if self.harvest_rate:
            dynamics = dynamics.with_extra_mortality(self.harvest_rate * trophic_group(web, self.harvested))
        return dynamics, initial, masses

    def problem(self, web: Web, rng: np.random.Generator) -> Problem | None:
        """What the pipeline simulates for one web; None for a draw that is rejected without a run."""
        dynamics, initial, masses = self.set_up(web, rng)
        # A producer that is helped by its own consumer can feed it without end.
        is_facilitated = getattr(getattr(dynamics, "layers", None), "facilitation", None) is not None
        return Problem(dynamics, initial, masses, may_explode=is_facilitated)

    def community(
        self, web: Web, rng: np.random.Generator, solver: Solver, record: bool = False
    ) -> Community:
        """A short way to the community of one web, without events."""
        problem, state = self.problem(web, rng), None
        if problem is None or (problem.burn_in and (state := problem.burn_in()) is None):
            nobody = np.zeros(web.richness, dtype=np.bool_)
            return Community(web=web, outcome=Outcome.NO_WEB, alive=nobody, members=np.flatnonzero(nobody))
        return self.community_after(web, *solver.solve(problem.starting_from(state), (), record), solver)

    def community_after(self, web: Web, run: Run, problem: Problem, solver: Solver) -> Community:
        """What metrics see of a finished run, whose problem is given as it stood at the end."""
        alive, dynamics = run.final_biomass > 0, run.dynamics or problem.dynamics
        is_bounded = run.outcome != Outcome.UNBOUNDED  # else its biomasses only tell how long it ran
        community = Community(
            web=web,
            outcome=run.outcome,
            alive=alive,
            members=alive.nonzero()[0],
            jacobian=run.jacobian,
            biomasses=run.biomass if is_bounded else None,
            masses=problem.masses,
            run=run,
            dynamics=dynamics,
            terms=problem.terms,
            may_explode=problem.may_explode,
            forcing=problem.forcing,
            weak_noise=problem.weak_noise,
            solver=solver,
            known_eigen=run.spectrum,
        )
        if isinstance(dynamics, Coefficients) and run.outcome != Outcome.FAILED:
            links = web.adjacency if dynamics.rewiring is None else dynamics.rewiring.links
            if dynamics.rewiring is not None:
                community.rewired_web = lambda: dataclasses.replace(web, adjacency=links)
            community.efficiencies = lambda: np.where(links, dynamics.efficiency, 0.0)
            community.compute_fluxes = (lambda: dynamics.fluxes(run.biomass)) if is_bounded else None
        return community

    def _with_web_values(self, dynamics: Dynamics, web: Web) -> Coefficients:
        if not isinstance(dynamics, Coefficients):
            raise InputError(_NO_COEFFICIENTS)
        terms = {
            name: self.from_web(key, web, getattr(dynamics, name)) for key, (_, name, _) in WEB_VALUES.items()
        }
        return dataclasses.replace(dynamics, **terms)

    def _one_for_each(self, web: Web, values: Any, method: str) -> Floats:
        # A mass that the web leaves unknown may stay so.
        has_gaps = method == "body_masses" and web.masses is not None and np.isnan(web.masses).any()
        return real_array(
            values, web.adjacency.shape[:-1], f"{type(self).__name__}.{method}", finite=not has_gaps
        )


class EquationModel(DynamicModel):
    """A dynamic model given by its right-hand side.

    A subclass defines `derivative(state, *arguments)`, which returns dB/dt, and may define
    `jacobian(state, *arguments)`, whose entry [i, j] is the derivative of dB_i/dt by B_j. Both are plain
    functions, without `self`. The state holds every species of the web, with 0 for the extinct, and then
    any nutrients. If `derivative` is numba-jitted, the whole run is compiled. Otherwise it is slower.

    With `depends_on_time = True` in the class, both functions get the time after the state. Such a run needs
    a `solver.horizon`.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> class Chemostat(foodsweep.EquationModel):
    ...     dilution: float = foodsweep.parameter(0.1, "share of the water that is replaced", above=0)
    ...     def arguments(self, web, rng):
    ...         return (self.dilution,)
    ...     def initial_nutrients(self, web, rng):
    ...         return [1.0]
    ...     @staticmethod
    ...     def derivative(state, dilution):
    ...         alga, snail, nutrient = state
    ...         uptake, grazing = nutrient * alga, alga * snail
    ...         gains = np.array([uptake - grazing, grazing / 2, dilution - uptake])
    ...         return gains - dilution * state
    >>> pair = foodsweep.Web([[0, 0], [1, 0]], names=("alga", "snail"))
    >>> foodsweep.simulate(pair, Chemostat()).biomass.values.round(3).tolist()
    [0.2, 0.233]
    """

    derivative: ClassVar[Callable[..., Floats] | None] = None
    jacobian: ClassVar[Callable[..., Floats] | None] = None

    def arguments(self, web: Web, rng: np.random.Generator) -> tuple[Any, ...]:
        """What `derivative` and `jacobian` get after the state. It is called once for each replicate.

        Parameters
        ----------
        web
            The `Web`, whose `masses` are those that `body_masses` gave.
        rng
            The NumPy generator to draw any random numbers from.

        Returns
        -------
        tuple
            Numbers and arrays, such as the links and their rates. By default it is empty.
        """
        return ()

    def initial_nutrients(self, web: Web, rng: np.random.Generator) -> Floats:
        """Further state variables at the start. They stay positive, never die out and are not species.

        Parameters
        ----------
        web
            The `Web`.
        rng
            The NumPy generator to draw any random numbers from.

        Returns
        -------
        numpy.ndarray
            Their levels, which follow the species in the state. By default there are none.
        """
        return np.empty(0)

    def validate(self) -> None:
        if not callable(type(self).derivative):
            raise InputError(f"{type(self).__name__} must define derivative(state, *arguments).")
        if any(getattr(self, name) for name in WEB_VALUES):
            raise InputError(_NO_COEFFICIENTS)

    def provides(self, source: WebSource) -> frozenset[str]:
        return super().provides(source) - {"fluxes", "flows", "efficiencies"}

    def coefficients(self, web: Web, rng: np.random.Generator) -> Equations:
        model = type(self)
        assert model.derivative is not None
        arguments = self.arguments(web, rng)
        if not isinstance(arguments, tuple):
            raise InputError(f"{model.__name__}.arguments must return a tuple, such as (attack,).")
        given = self.initial_nutrients(web, rng)
        nutrients = np.array(given if is_real(given) else np.nan, dtype=np.float64, ndmin=1)
        if nutrients.ndim != 1 or not (np.isfinite(nutrients) & (nutrients > 0)).all():
            raise InputError(
                f"{model.__name__}.initial_nutrients must return a list of positive numbers, "
                f"but gave {described(given)}."
            )
        return Equations(
            derivative=model.derivative,
            jacobian=model.jacobian,
            arguments=arguments,
            consumers=~web.producers,
            nutrients=nutrients,
            depends_on_time=self.depends_on_time,
        )
