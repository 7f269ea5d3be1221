"""An experiment on one web: a given start, output at chosen times, and events along the way.

The run is cut at each event into legs. Each leg is the model's own `community`, from the same random numbers,
under a solver that begins where the last leg ended.
"""

import dataclasses
import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from foodsweep.core.components import Parameter, parameters_of
from foodsweep.core.streams import Streams
from foodsweep.core.variables import Outcome
from foodsweep.errors import InputError, NoWebError, unknown
from foodsweep.models.community import Community
from foodsweep.models.dynamic.base import DynamicModel
from foodsweep.numerics.arrays import Floats, described, is_real
from foodsweep.pipeline.replicates import Pipeline
from foodsweep.solver.coefficients import Coefficients
from foodsweep.solver.settings import Dynamics, Run, Solver
from foodsweep.webs.web import Web

MOST_VALUES = 50_000_000  # of a trajectory: times × species
ACTIONS = ("remove", "scale", "add", "set")
_EXAMPLE = '{"time": 100, "remove": "pike"}'
# These decide how a run begins, so it is too late to change them.
_OF_THE_START = ("start", "min_persistence", "max_draws", "adaptive_share", "rewiring")


@dataclasses.dataclass(frozen=True)
class Event:
    """At `time`, biomasses become `factors` × biomass + `additions`, and the model takes the `settings`."""

    time: float
    factors: Floats
    additions: Floats  # NaN stands for the species' initial biomass
    settings: Mapping[str, Any]


def simulated(
    pipeline: Pipeline, streams: Streams, initial_biomass: Any, times: Any, events: Any
) -> tuple[Community, list[float]]:
    """Replicate 0 of the pipeline, with the whole experiment as its `run`; and the times of the events."""
    model, solver = pipeline.model, pipeline.solver
    if not isinstance(model, DynamicModel):
        raise InputError(
            f"{type(model).__name__} is a static model, so there is nothing to simulate. Choose a dynamic "
            "one, such as allometric, bioenergetic or lotka_volterra; `analyze` takes the static ones."
        )
    web, draws = _accepted_web(pipeline, streams)
    model, random_state = dataclasses.replace(model, min_persistence=0), streams.model.bit_generator.state
    start, wanted = _start(web, initial_biomass), _times(times, web, solver.horizon)
    end = solver.horizon or (math.inf if wanted is None else float(wanted[-1]))
    waiting = _events(events, web, pipeline, end)
    event_times = sorted({event.time for event in waiting})
    runs: list[Run] = []
    now, initial = 0.0, np.empty(0)
    while True:
        due = [event for event in waiting if event.time == now]
        waiting = waiting[len(due) :]
        for event in due:
            model = dataclasses.replace(model, **event.settings)
        until = waiting[0].time if waiting else end
        # A time that falls on an event belongs to the next leg, and so shows what the event left.
        shown = None if wanted is None else wanted[(wanted >= now) & ((wanted < until) | (not waiting))]
        stops = None if shown is None else np.append(shown, until) - now
        if stops is None and until == now:
            stops = np.zeros(1)

        def begin(drawn: Floats, due: list[Event] = due) -> Floats:
            nonlocal initial
            initial = initial if runs else np.where(np.isnan(start), drawn, start)
            biomass = runs[-1].final_biomass if runs else initial
            for event in due:
                added = np.where(np.isnan(event.additions), initial, event.additions)
                biomass = biomass * event.factors + added
            return biomass

        settings = {**solver.settings(), "horizon": until - now if now < until < math.inf else None}
        leg = _Leg(**settings, _begin=begin, _last=runs[-1] if runs else None, _stops=stops)
        streams.model.bit_generator.state = random_state
        community = model.community(web, streams.model, leg, True)
        if (run := community.run) is None or run.times is None or run.trajectory is None:
            raise InputError(f"{type(model).__name__}.community gave no recorded run to go on from.")
        if shown is None:
            run.times = run.times + now
        else:
            run.times, run.trajectory = shown, run.trajectory[:-1]
        if run.outcome == Outcome.FAILED:
            since = f", with time counted from the event at {now:g}" if now else ""
            raise InputError(f"The run failed{since}: {run.message}.")
        _carry_on(run, runs[-1] if runs else None, now)
        runs.append(run)
        if not waiting:
            break
        now = until
    community.run = dataclasses.replace(
        run,
        initial_biomass=initial,
        steps=sum(each.steps for each in runs),
        times=np.concatenate([each.times for each in runs]),  # type: ignore[arg-type]
        trajectory=np.concatenate([each.trajectory for each in runs]),  # type: ignore[arg-type]
    )
    if wanted is None:
        _drop_repeated_times(community.run)
    community.solver, community.draws = solver, draws
    return pipeline.matrix.apply(community), event_times


class _Leg(Solver):
    """Runs the equations that a model hands it, but from the experiment's own state."""

    _begin: Any = None
    _last: Run | None = None
    _stops: Floats | None = None

    def run(
        self,
        dynamics: Dynamics,
        initial_biomass: Floats,
        masses: Floats | None = None,
        record: bool = False,
        times: Floats | None = None,
    ) -> Run:
        if self._last is not None:
            dynamics = dynamics.starting_at(self._last.final_nutrients)
            if isinstance(dynamics, Coefficients) and self._last.dynamics is not None:
                dynamics = dynamics.with_diets_of(self._last.dynamics)
        solver = Solver(**self.settings())
        return solver.run(dynamics, self._begin(initial_biomass), masses, record, self._stops)


def _accepted_web(pipeline: Pipeline, streams: Streams) -> tuple[Web, int]:
    """The web that a sweep's first replicate keeps, with the streams as they stand before its model draws."""
    model = pipeline.model
    try:
        draws = pipeline.community(streams, 0).draws if model.allowed_draws > 1 else 1
        streams.seek(0)
        for _ in range(draws - 1):
            model.community(model.draw_web(pipeline.web, streams.web), streams.model, pipeline.solver)
        web = model.draw_web(pipeline.web, streams.web)
    except NoWebError as error:
        raise InputError(
            f"There is no web to simulate: {error}. Try another seed, or ask for less."
        ) from None
    pipeline.check_web(web)
    return web, draws


def _carry_on(run: Run, last: Run | None, now: float) -> None:
    """Put a leg on the experiment's clock. Those that were gone before it keep their time of extinction."""
    run.end_time, run.extinction_times = run.end_time + now, run.extinction_times + now
    if last is not None:
        gone = (last.final_biomass == 0) & (run.initial_biomass == 0)
        run.extinction_times[gone] = last.extinction_times[gone]


def _drop_repeated_times(run: Run) -> None:
    """Of the two states at an event, the earlier moves back by the least amount, so that times are labels."""
    assert run.times is not None and run.trajectory is not None
    times = run.times
    repeated = np.flatnonzero(times[:-1] >= times[1:])
    times[repeated] = np.nextafter(times[repeated + 1], 0)
    kept = np.append(times[:-1] < np.minimum.accumulate(times[::-1])[-2::-1], True)
    run.times, run.trajectory = times[kept], run.trajectory[kept]


def _number(name: str, value: Any) -> float:
    return float(Parameter(name, (float,), None, minimum=0, maximum=1e100).checked(value))


def _species(web: Web, name: Any) -> int:
    """A species' place in the web. A name comes before a place that reads the same."""
    names = web.names or ()
    if names.count(str(name)) > 1:
        raise InputError(f"Several species are called '{name}'. Give its place in the web, counted from 0.")
    if str(name) in names:
        return names.index(str(name))
    is_place = isinstance(name, int | np.integer) or (isinstance(name, str) and not names)
    if is_place and str(name).isdecimal() and int(name) < web.richness:
        return int(name)
    if names:
        raise unknown("species", name, names)
    raise InputError(f"There is no species {name!r}. This web's are numbered 0 to {web.richness - 1}.")


def _by_species(web: Web, given: Any, others: float, what: str) -> Floats:
    if not hasattr(given, "items"):
        raise InputError(f'{what} takes a number for each species, as in {{"pike": 0.5}}, not {given!r:.80}.')
    values = np.full(web.richness, others)
    for name, value in given.items():
        values[_species(web, name)] = _number(f"{what} of {name}", value)
    return values


def _start(web: Web, given: Any) -> Floats:
    """Each species' initial biomass, with NaN where the model chooses."""
    if given is None or hasattr(given, "items"):
        return _by_species(web, {} if given is None else given, math.nan, "initial_biomass")
    values = np.asarray(given) if hasattr(given, "__array__") else given
    if not is_real(values) or np.shape(values) not in ((), (web.richness,)):
        raise InputError(
            f"initial_biomass must be one number, {web.richness} numbers in the web's order, or a mapping "
            f"from names to numbers, not {described(given)}."
        )
    listed = np.broadcast_to(values, web.richness).tolist()
    return np.array([_number("initial_biomass", value) for value in listed])


def _times(given: Any, web: Web, horizon: float | None) -> Floats | None:
    if given is None:
        return None
    if hasattr(given, "__len__") and np.ndim(given if hasattr(given, "ndim") else [0]):
        if len(given) * web.richness > MOST_VALUES:
            raise InputError(
                f"A web of this size can take {MOST_VALUES // web.richness:,} times. Ask for fewer."
            )
        given = np.asarray(given) if hasattr(given, "__array__") else list(given)
    if not is_real(given) or np.ndim(given) != 1 or not len(given):
        raise InputError(f"times must be a list of numbers, such as range(101), not {described(given)}.")
    times = np.array(given, dtype=np.float64)
    if not (times[0] >= 0 and times[-1] <= 1e15 and (np.diff(times) > 0).all()):
        raise InputError("times must rise from each to the next, and lie between 0 (the start) and 1e15.")
    if horizon and horizon < times[-1]:
        raise InputError(f"times go on to {times[-1]:g}, past solver.horizon={horizon:g}. Leave that out.")
    return times


def _events(given: Any, web: Web, pipeline: Pipeline, end: float) -> list[Event]:
    """In the order of their times, and else as they were given."""
    listed = [given] if isinstance(given, Mapping) else () if given is None else given
    if isinstance(listed, str) or not isinstance(listed, Iterable):
        raise InputError(f"events must be a list, such as [{_EXAMPLE}], not {given!r:.80}.")
    events = sorted((_event(each, web) for each in listed), key=lambda event: event.time)
    model = pipeline.model
    for event in events:
        if event.time > min(end, 1e15):
            raise InputError(f"The event at time {event.time:g} comes after the end, at {min(end, 1e15):g}.")
        for name in event.settings:
            if name not in parameters_of(type(model)):
                raise unknown("parameter of the model:", name, parameters_of(type(model)))
            if name in _OF_THE_START or (name == "nutrients" and event.settings[name] != vars(model)[name]):
                raise InputError(f"An event cannot change {name}. Set it in the model, for the whole run.")
        model = dataclasses.replace(model, **event.settings)
        model.check_source(pipeline.web)
        idle = dataclasses.replace(pipeline, model=model).idle_parameters() if event.settings else {}
        for name in event.settings:
            if reason := idle.get(f"model.{name}"):
                print(
                    f"Warning: setting {name} at time {event.time:g} has no effect: {reason}.",
                    file=sys.stderr,
                )
    return events


def _event(given: Any, web: Web) -> Event:
    if not isinstance(given, Mapping) or "time" not in given or len(given) < 2:
        raise InputError(
            f"An event needs a time and one of {', '.join(ACTIONS)}, as in {_EXAMPLE}; not {given!r:.80}."
        )
    for key in given.keys() - {"time", *ACTIONS}:
        raise unknown("key of an event:", key, ("time", *ACTIONS))
    factors, added, settings = given.get("scale", {}), given.get("add", {}), given.get("set", {})
    factors = _by_species(web, factors, 1.0, "scale")
    factors[_several(web, given.get("remove", ()))] = 0.0
    additions = _by_species(web, added if hasattr(added, "items") else {}, 0.0, "add")
    additions[_several(web, () if hasattr(added, "items") else added)] = math.nan
    if not isinstance(settings, Mapping):
        raise InputError(f'set takes parameters, as in {{"temperature": 298}}, not {settings!r:.80}.')
    settings = {str(name).removeprefix("model."): value for name, value in settings.items()}
    return Event(_number("An event's time", given["time"]), factors, additions, settings)


def _several(web: Web, names: Any) -> list[int]:
    is_one = isinstance(names, str) or not isinstance(names, Iterable)
    return [_species(web, name) for name in ([names] if is_one else names)]
