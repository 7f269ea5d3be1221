"""A run's events, start and times as users write them, and as a `Simulation` takes them for one web."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from foodsweep.core.components import Parameter, is_built_in, parameters_of
from foodsweep.core.streams import side_stream
from foodsweep.errors import InputError, NoWebError, unknown
from foodsweep.metrics.experiments import ORDERS, first_in_order
from foodsweep.models.dynamic.base import TROPHIC_GROUPS, DynamicModel, trophic_group
from foodsweep.numerics.arrays import Floats, described, is_real
from foodsweep.solver import events as timed
from foodsweep.solver.problem import Problem
from foodsweep.webs.web import Web

MOST_VALUES = 50_000_000  # of a trajectory: times × species
LATEST = 1e15
SAME_TIME = 1e-12  # as a share; three steps of 0.3 fall short of 0.9 by less
ACTIONS = ("remove", "scale", "add", "set", "destroy")
_EXAMPLE = '{"time": 100, "remove": "pike"}'
# These decide how a run begins, so it is too late to change them.
OF_THE_START = (
    *("start", "min_persistence", "max_draws", "adaptive_share", "rewiring"),
    *("uncertainty", "vulnerability_spread", "burn_in"),
)


@dataclasses.dataclass(frozen=True)
class Event:
    """Species are as the user gave them. An addition of NaN stands for the species' initial biomass."""

    time: float
    removed: tuple[Any, ...]
    factors: tuple[tuple[Any, float], ...]
    additions: tuple[tuple[Any, float], ...]
    settings: tuple[tuple[str, Any], ...]
    patch: tuple[Any, ...] | None = None  # None is all
    destroyed: tuple[Any, ...] = ()


@dataclasses.dataclass(frozen=True)
class RemoveFirst(timed.Event):
    """Removes the living species that comes first in an order, such as the most connected."""

    order: str
    web: Web
    chance: float  # from 0 to 1; it decides a tie
    patches: Any = ...  # those of a landscape in which it ranks the summed biomasses, and acts

    def act(self, simulation: Any) -> None:
        by_patch, problem = simulation.biomass.reshape(-1, self.web.richness).copy(), simulation.problem
        biomass = by_patch[self.patches, :].sum(axis=0)
        rewiring = getattr(problem.dynamics, "rewiring", None)
        if left := biomass.nonzero()[0].tolist():
            links = self.web.adjacency if rewiring is None else rewiring.links
            tied = first_in_order(self.order, left, links, biomass, problem.masses)
            by_patch[self.patches, tied[int(self.chance * len(tied))]] = 0.0
            simulation.set_biomass(by_patch.ravel())


def parsed_events(given: Any) -> tuple[Event, ...]:
    """In the order of their times, and else as they were given."""
    listed = [given] if isinstance(given, Mapping) else () if given is None else given
    if isinstance(listed, str) or not isinstance(listed, Iterable):
        raise InputError(f"events must be a list, such as [{_EXAMPLE}], not {given!r:.80}.")
    return tuple(sorted(map(_parsed, listed), key=lambda event: event.time))


def _parsed(given: Any) -> Event:
    if not isinstance(given, Mapping) or "time" not in given or not given.keys() - {"time", "patch"}:
        raise InputError(
            f"An event needs a time and one of {', '.join(ACTIONS)}, as in {_EXAMPLE}; not {given!r:.80}."
        )
    for key in given.keys() - {"time", "patch", *ACTIONS}:
        raise unknown("key of an event:", key, ("time", "patch", *ACTIONS))
    if "patch" in given and not given.keys() - {"time", "patch", "destroy"}:
        raise InputError(
            "destroy takes the patches themselves, as in {time: 100, destroy: 3}. Leave patch out."
        )
    added, settings = given.get("add", {}), given.get("set", {})
    if not isinstance(settings, Mapping):
        raise InputError(f'set takes parameters, as in {{"temperature": 298}}, not {settings!r:.80}.')
    return Event(
        timed.ONCE_SETTLED if str(given["time"]) == "settled" else _number("An event's time", given["time"]),
        _several(given.get("remove", ())),
        _numbers(given.get("scale", {}), "scale"),
        _numbers(added, "add")
        if hasattr(added, "items")
        else tuple((name, math.nan) for name in _several(added)),
        tuple((str(name).removeprefix("model."), value) for name, value in settings.items()),
        None if given.get("patch") is None else _several(given["patch"]),
        _several(given.get("destroy", ())),
    )


def check_events(pipeline: Any, end: float | None) -> list[str]:
    model, warnings = pipeline.model, []
    if getattr(model, "depends_on_time", False) and end is None:
        raise InputError(
            f"{type(model).__name__} depends on the time, so it never settles. Set solver.horizon."
        )
    if not pipeline.events:
        return []
    check_dynamic(model)
    for event in pipeline.events:
        when = "once settled" if event.time == timed.ONCE_SETTLED else f"at time {event.time:g}"
        last = LATEST if end is None else end
        if event.time > last and (end is not None or event.time != timed.ONCE_SETTLED):
            remedy = "Give it an earlier time, or let the run go on for longer."
            raise InputError(f"The event {when} comes after the end, at {last:g}. {remedy}")
        for name, value in event.settings:
            if name not in parameters_of(type(model)):
                raise unknown("parameter of the model:", name, parameters_of(type(model)))
            if name in OF_THE_START or (name == "nutrients" and value != vars(model)[name]):
                raise InputError(f"An event cannot change {name}. Set it in the model, for the whole run.")
        model = dataclasses.replace(model, **dict(event.settings))
        model.check_source(pipeline.web)
        idle = dataclasses.replace(pipeline, model=model).idle_parameters() if event.settings else {}
        reasons = ((name, idle.get(f"model.{name}")) for name, _ in event.settings)
        warnings += [f"setting {name} {when} has no effect: {reason}." for name, reason in reasons if reason]
    with contextlib.suppress(NoWebError):
        web = model.draw_web(pipeline.web, np.random.default_rng(0))
        for event in pipeline.events:
            biomass_changes(event, web, np.zeros(web.richness))
            if "largest" in orders_in(event, web) and "masses" not in model.provides(pipeline.web):
                raise InputError("Removing the largest species needs body masses. Choose another order.")
    return warnings


def check_dynamic(model: Any) -> None:
    name = type(model).__name__
    if not isinstance(model, DynamicModel):
        raise InputError(
            f"{name} is a static model, so there is nothing to simulate. Choose a dynamic one, such as "
            "allometric, bioenergetic or lotka_volterra; `analyze` takes the static ones."
        )
    if not is_built_in(type(model).community):
        raise InputError(
            f"{name} makes its own run in `community`, so it takes no start, times, events or changes."
        )


def scheduled(
    events: Sequence[Event],
    model: DynamicModel,
    web: Web,
    problem: Problem,
    rng: np.random.Generator,
    problem_of: Callable[[DynamicModel], Problem],
) -> list[timed.Event]:
    """`problem_of` gives the problem of a changed model, from the same random numbers."""
    if not events:
        return []
    found: list[timed.Event] = []
    chances = side_stream(rng, "events")
    for event in events:
        if event.settings:
            model = dataclasses.replace(model, **dict(event.settings), min_persistence=0)
            found.append(timed.ChangeProblem(event.time, problem_of(model)))
        found += [RemoveFirst(event.time, order, web, chances.random()) for order in orders_in(event, web)]
        found.append(timed.ChangeBiomass(event.time, *biomass_changes(event, web, problem.initial_biomass)))
    return found


def orders_in(event: Event, web: Web) -> list[str]:
    return [name for name in event.removed if name in ORDERS and name not in (web.names or ())]


def biomass_changes(event: Event, web: Web, initial: Floats) -> tuple[Floats, Floats]:
    """Each species' factor and addition."""
    removed = [(name, 0.0) for name in event.removed if name not in orders_in(event, web)]
    additions = _by_species(web, event.additions, 0.0)
    factors = _by_species(web, [*event.factors, *removed], 1.0)
    return factors, np.where(np.isnan(additions), initial, additions)


def with_start(problem: Problem, web: Web, given: Any) -> Problem:
    """The problem with the initial biomasses that the user gave, and the model's own for the others."""
    if given is None:
        return problem
    values = np.asarray(given) if hasattr(given, "__array__") else given
    if hasattr(given, "items"):
        start = _by_species(web, _numbers(given, "initial_biomass"), math.nan)
    elif is_real(values) and np.shape(values) in ((), (web.richness,)):
        listed = np.broadcast_to(values, web.richness).tolist()
        start = np.array([_number("initial_biomass", value) for value in listed])
    else:
        raise InputError(
            f"initial_biomass must be one number, {web.richness} numbers in the web's order, or a mapping "
            f"from names to numbers, not {described(given)}."
        )
    initial = np.where(np.isnan(start), problem.initial_biomass, start)
    return dataclasses.replace(problem, initial_biomass=initial)


def parsed_times(given: Any, richness: int, horizon: float | None, events: Sequence[Event]) -> Floats:
    """A time that only rounding parts from an event's becomes that."""
    if hasattr(given, "__len__") and np.ndim(given if hasattr(given, "ndim") else [0]):
        if len(given) * richness > MOST_VALUES:
            raise InputError(f"A web of this size can take {MOST_VALUES // richness:,} times. Ask for fewer.")
        given = np.asarray(given) if hasattr(given, "__array__") else list(given)
    if not is_real(given) or np.ndim(given) != 1 or not len(given):
        raise InputError(f"times must be a list of numbers, such as range(101), not {described(given)}.")
    times = np.array(given, dtype=np.float64)
    if not (times[0] >= 0 and times[-1] <= LATEST and (np.diff(times) > 0).all()):
        raise InputError("times must rise from each to the next, and lie between 0 (the start) and 1e15.")
    for time in [*(event.time for event in events), horizon or math.inf]:
        if (gaps := np.abs(times - time)).min() <= SAME_TIME * time < math.inf:
            times[gaps.argmin()] = time
    if horizon and horizon < times[-1]:
        raise InputError(f"times go on to {times[-1]:g}, past solver.horizon={horizon:g}. Leave that out.")
    return times


def _number(name: str, value: Any) -> float:
    return float(Parameter(name, (float,), None, minimum=0, maximum=1e100).checked(value))


def _numbers(given: Any, what: str) -> tuple[tuple[Any, float], ...]:
    if not hasattr(given, "items"):
        raise InputError(f'{what} takes a number for each species, as in {{"pike": 0.5}}, not {given!r:.80}.')
    return tuple((name, _number(f"{what} of {name}", value)) for name, value in given.items())


def _several(names: Any) -> tuple[Any, ...]:
    return (names,) if isinstance(names, str) or not isinstance(names, Iterable) else tuple(names)


def _by_species(web: Web, pairs: Iterable[tuple[Any, float]], others: float) -> Floats:
    values = np.full(web.richness, others)
    for name, value in pairs:
        values[_species(web, name)] = value
    return values


def _species(web: Web, name: Any) -> Any:
    """A species' place in the web, or a group's. A name comes before either, if it reads the same."""
    names = web.names or ()
    if names.count(str(name)) > 1:
        raise InputError(f"Several species are called '{name}'. Give its place in the web, counted from 0.")
    if str(name) in names:
        return names.index(str(name))
    if str(name) in TROPHIC_GROUPS:
        return trophic_group(web, name)
    if isinstance(name, int | np.integer | str) and str(name).isdecimal() and int(name) < web.richness:
        return int(name)
    if names:
        raise unknown("species", name, names)
    raise InputError(f"There is no species {name!r}. This web's are numbered 0 to {web.richness - 1}.")
