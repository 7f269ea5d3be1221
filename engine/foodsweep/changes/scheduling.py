"""From the forcings of a cell to the `Schedule` of one replicate."""

import dataclasses
import hashlib
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from foodsweep.changes.base import Forcing, RateChange, chosen_species
from foodsweep.changes.courses import Prescribed
from foodsweep.changes.driving import schedule
from foodsweep.changes.driving.forced import Forced
from foodsweep.changes.driving.schedule import WIDEST_NOISE, Draws, Driver, Schedule, Series
from foodsweep.changes.interpolation import middle_of, series_for
from foodsweep.changes.noise import ColoredNoise, Noise, WhiteNoise
from foodsweep.changes.rates import bounds_for, check_bounds, rates_of, with_rates
from foodsweep.changes.recipe import (
    Recipe,
    about,
    check_rewiring,
    differ_only_in_rates,
    named_rate,
    parameter_value,
)
from foodsweep.core.components import parameters_of
from foodsweep.core.rates import Rate
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Bools, Floats, Ints

MOST_PERIODS = 100  # of the longest, in the period that several forcings share
_NONE = np.empty(0, np.int64)
_NO_SERIES = Series(ranges=np.empty((0, 3)), orders=np.empty((0, 0), np.int64), weights=np.empty((0, 0)))


def acting(forcings: Sequence[Forcing]) -> list[Any]:
    """Those that change something, in the order in which they act: first all that set a value, by start."""
    kept = [forcing for forcing in forcings if not forcing.is_inert]
    setting = [forcing for forcing in kept if isinstance(forcing, Prescribed) and forcing.sets_value]
    setting.sort(key=lambda forcing: getattr(forcing, "start", -1.0))
    return [*setting, *(forcing for forcing in kept if not any(forcing is each for each in setting))]


def shared_period(forcings: Sequence[Forcing]) -> float | None:
    """The period of all that never end; None if they have none."""
    periods = [forcing.repeats_every for forcing in forcings if forcing.constant_from == math.inf]
    if not periods or None in periods:
        return None
    longest, multiple = max(filter(None, periods)), 1
    for period in filter(None, periods):
        ratio = Fraction(longest / period).limit_denominator(MOST_PERIODS)
        if not math.isclose(ratio, longest / period, rel_tol=1e-12):
            return None
        multiple = math.lcm(multiple, ratio.denominator)
    return longest * multiple if multiple <= MOST_PERIODS else None


def extremes(forcings: Sequence[Any], low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The least and the most that these forcings make of values between `low` and `high`.

    What comes once is followed through time. What repeats, or is random, may be at an extreme at any time.
    """
    once = [f.course.times for f in forcings if isinstance(f, Prescribed) and not _recurs(f)]
    corners = np.unique(np.concatenate([[0.0], *once]).clip(0))
    # Two straight changes that multiply can have an extreme between corners.
    shares = np.linspace(0, 1, 64, endpoint=False) if len(once) > 1 and len(corners) < 100 else np.zeros(1)
    times = (corners[:, None] + np.diff(corners, append=corners[-1])[:, None] * shares).ravel()
    ends = np.array([low, high]).T[None].repeat(2 * len(times), 0)  # axes (time and side, value, end)
    for forcing in forcings:
        if not _recurs(forcing):
            sides = [forcing.course.at(times, side) for side in ("left", "right")]
            scales, shifts = np.concatenate(sides, axis=1)[:, :, None, None]
            ends = np.where(scales == 0, 0.0, ends) * scales + shifts
            continue
        if isinstance(forcing, Noise):
            scales, shifts = np.exp(forcing.sd * WIDEST_NOISE * np.array([-1, 1])), np.zeros(2)
        else:
            course = forcing.course
            scales, shifts = (
                course.scales * (1 + course.amplitude * np.resize([-1, 1], len(course.scales))),
                course.shifts,
            )
        reached = (ends[..., None] * scales + shifts).reshape(*ends.shape[:2], -1)
        ends = np.stack([reached.min(axis=2), reached.max(axis=2)], axis=2)
    return ends.min(axis=(0, 2)), ends.max(axis=(0, 2))


def _recurs(forcing: Any) -> bool:
    return isinstance(forcing, Noise) or bool(forcing.course.period or forcing.course.amplitude)


@dataclasses.dataclass
class ForcedParameter:
    """The forcings of one parameter for one choice of species, and the span that they take it through."""

    forcings: list[Any]
    base: float
    span: tuple[float, float]


def forced_parameters(model: Any, forcings: Sequence[Forcing]) -> list[ForcedParameter]:
    groups: dict[str, list[Any]] = {}
    for forcing in forcings:
        if isinstance(forcing, RateChange) and forcing.parameter:
            groups.setdefault(repr((forcing.parameter, forcing.narrowing)), []).append(forcing)
    found = []
    for group in groups.values():
        with about(group[-1]):
            name, base = group[0].parameter, np.array([parameter_value(model, group[0])])
            low, high = (each.item() for each in extremes(group, base, base))
            for value in (low, high):
                try:
                    dataclasses.replace(model, **{name: parameters_of(type(model))[name].checked(value)})
                except InputError as error:
                    raise InputError(
                        f"{error} The forcing would take it there, so make it smaller."
                    ) from None
        # A constant still needs a span, for its place among the polynomials.
        span = (low, high) if high - low > 1e-9 * abs(high) else (low, low + (1e-9 * abs(low) or 1e-9))
        found.append(ForcedParameter(group, base.item(), span))
    return found


class Scheduler:
    """Numbers the values that vary in one replicate, and gives each forcing its own."""

    def __init__(self, recipe: Recipe, forcings: Sequence[Forcing], masses: Floats | None, seed: int) -> None:
        self._recipe, self._web, self._masses, self._seed = recipe, recipe.web, masses, seed
        self._forcings, self._all_noises = (
            acting(forcings),
            [each for each in forcings if isinstance(each, Noise)],
        )
        self._parameters = forced_parameters(recipe.model, self._forcings)
        self.dynamics = self._equations_at(middle_of([each.span for each in self._parameters]))
        self._rates = rates_of(self.dynamics, self._web)
        self._base = [each.base for each in self._parameters]
        self._numbers: dict[str, Ints] = {}  # by rate: each value's number in the schedule, or −1
        self._reach: dict[str, Floats] = {}  # by rate: the least and the most that parameters make of it

    def schedule(self) -> Schedule:
        series = self._series() if self._parameters else _NO_SERIES
        chosen: list[tuple[Any, Bools]] = []
        drivers = [self._driver(forcing, chosen) for forcing in self._forcings]
        least = np.full(len(self._base), -np.inf)
        targets = {}
        for name, numbers in self._numbers.items():
            self._check(name, [(forcing, mask) for forcing, mask in chosen if forcing.rate == name])
            indices = np.flatnonzero(numbers >= 0)
            targets[name] = indices, numbers.ravel()[indices]
            least[targets[name][1]] = bounds_for(self._rates[name])[0].ravel()[indices]
        self.dynamics = with_rates(self.dynamics, {name: self._rates[name].values for name in targets})
        ends = [forcing.constant_from for forcing in self._forcings]
        starts = [
            getattr(f, "start", 0.0) if f.constant_from == math.inf else f.constant_from
            for f in self._forcings
        ]
        return Forced(
            base=np.array(self._base),
            least=least,
            targets=targets,
            rates={name: self._rates[name].values for name in targets},
            with_rates=with_rates,
            series=series,
            drivers=tuple(drivers),
            constant_from=max(*ends, 0.0),
            period=shared_period(self._forcings),
            periodic_from=max(*starts, 0.0),
        )

    def starting_like(self, unforced: Any) -> Any:
        """The equations at the middle of each parameter's span, with the model's own start."""
        blocks, own = (each.auxiliary_start(self._web.richness) for each in (unforced, self.dynamics))
        if not self._parameters or not blocks or blocks.keys() != own.keys():
            return self.dynamics
        return self.dynamics.starting_at(np.concatenate(list(blocks.values())))

    def _equations_at(self, values: Sequence[float]) -> Any:
        pairs = zip(self._parameters, values, strict=True)
        return self._recipe.equations([(each.forcings[0], value) for each, value in pairs])

    def _series(self) -> Series:
        places = {
            n: np.flatnonzero(np.broadcast_to(r.exists, r.values.shape)) for n, r in self._rates.items()
        }
        names = " and ".join(dict.fromkeys(each.forcings[0].parameter for each in self._parameters))
        reach: list[Floats] = []

        def rates_at(values: Sequence[float]) -> Floats:
            rates = rates_of(self._equations_at(values), self._web)
            if rates.keys() != places.keys():
                raise _more_than_rates(names)
            flat = np.concatenate([rates[name].values.ravel()[each] for name, each in places.items()])
            reach[:] = np.minimum(flat, (reach or [flat])[0]), np.maximum(flat, (reach or [flat])[-1])
            return flat

        with about(self._parameters[-1].forcings[-1]):
            self._refuse_overlaps()
            for share in (0.001, 0.999):
                other = self._equations_at(
                    [p.span[0] + share * (p.span[1] - p.span[0]) for p in self._parameters]
                )
                if not differ_only_in_rates(self.dynamics, other, self._web):
                    raise _more_than_rates(names)
            series, varying = series_for(rates_at, [each.span for each in self._parameters], names)
        first = 0
        for name, each in places.items():
            own = varying[(varying >= first) & (varying < first + len(each))]
            if len(own):
                values = self._rates[name].values
                mask, self._reach[name] = np.zeros(values.shape, np.bool_), np.array([values, values])
                mask.flat[each[own - first]] = True
                self._reach[name].reshape(2, -1)[:, each[own - first]] = np.array(reach)[:, own]
                self._number(name, mask)
            first += len(each)
        if not len(varying):
            self._recipe.idle.update(f.place for each in self._parameters for f in each.forcings)
        return series

    def _refuse_overlaps(self) -> None:
        firsts = [each.forcings[0] for each in self._parameters]
        for index, one in enumerate(firsts):
            for other in (each for each in firsts[:index] if each.parameter == one.parameter):
                if any(
                    (one.entries(r, self._web) & other.entries(r, self._web)).any()
                    for r in self._rates.values()
                ):
                    raise InputError(
                        f"{one.place} and {other.place} force {one.parameter} for some of the same species. "
                        "Give both the same species, or none in common."
                    )

    def _number(self, name: str, mask: Bools) -> Ints:
        values = self._rates[name].values
        numbers = self._numbers.setdefault(name, np.full(values.shape, -1))
        is_new = mask & (numbers < 0)
        numbers[is_new] = len(self._base) + np.arange(is_new.sum())
        self._base += values[is_new].tolist()
        return np.asarray(numbers[mask])

    def _driver(self, forcing: Any, chosen: list[tuple[Any, Bools]]) -> Driver:
        with about(forcing):
            if not isinstance(forcing, RateChange):
                return self._on_biomass(forcing)
            if forcing.parameter:
                number = next(
                    n for n, p in enumerate(self._parameters) if any(forcing is f for f in p.forcings)
                )
                entries, rows = np.array([number]), np.zeros(1, np.int64)
            else:
                rate = named_rate(self._rates, forcing)
                mask = forcing.entries(rate, self._web)
                chosen.append((forcing, mask))
                entries, rows = self._number(str(forcing.rate), mask), np.atleast_1d(mask).nonzero()[0]
                self._note_if_idle(forcing, rate, mask)
            if isinstance(forcing, Prescribed):
                return Driver(forcing._label, schedule.COURSE, forcing.course, entries, _NONE)
            assert isinstance(forcing, ColoredNoise)
            is_first = rows != np.concatenate([[-1], rows[:-1]])  # the rows come in order
            units, positions = rows[is_first], is_first.cumsum() - 1
            draws = self._draws(
                forcing,
                units,
                np.full(len(units), forcing.sd),
                memory_for=forcing.memory,
                correlation_time=forcing.correlation_time,
            )
            return Driver(forcing._label, schedule.COLORED, draws, entries, positions)

    def _note_if_idle(self, forcing: Any, rate: Rate, mask: Bools) -> None:
        def adds(each: Any) -> bool:
            return (
                isinstance(each, Prescribed) and each.rate == forcing.rate and bool(each.course.shifts.any())
            )

        may_be_nonzero = (
            rate.values[mask].any() or forcing.rate in self._reach or any(map(adds, self._forcings))
        )
        if not (mask.any() and may_be_nonzero):
            self._recipe.idle.add(forcing.place)

    def _on_biomass(self, noise: Noise) -> Driver:
        units = np.flatnonzero(chosen_species(self._web, noise.species))
        sd = np.full(len(units), noise.sd)
        if not len(units):
            self._recipe.idle.add(noise.place)
        if isinstance(noise, WhiteNoise):
            draws = self._draws(noise, units, sd, drift=-0.5 if noise.calculus == "ito" else 0.0)
            return Driver(noise._label, schedule.WHITE, draws, _NONE, _NONE)
        masses = np.ones(len(units)) if self._masses is None else self._masses[units]
        if not (masses > 0).all():
            raise InputError("it needs the body mass of each of its species. Add them to the web's file.")
        return Driver(
            noise._label, schedule.DEMOGRAPHIC, self._draws(noise, units, sd * np.sqrt(masses)), _NONE, _NONE
        )

    def _draws(self, noise: Noise, units: Ints, sd: Floats, **rest: Any) -> Draws:
        noise.check_correlation(len(units))
        return Draws(
            key=noise_key(self._seed, noise, self._all_noises),
            units=units,
            sd=sd,
            correlation=noise.correlation,
            start=noise.start,
            end=noise.constant_from,
            interval_for=noise.interval_for,
            **rest,
        )

    def _check(self, name: str, chosen: Sequence[tuple[Any, Bools]]) -> None:
        """Values under the same forcings keep their order, so only the least and the most are followed."""
        rate = self._rates[name]
        if name == "attack" and getattr(self.dynamics, "adaptation", None) is not None:
            rate = rate._replace(excludes_least=True)  # a link that vanished would take its effort with it
        check_rewiring(self.dynamics, name, rate, chosen[0][0] if chosen else self._parameters[0].forcings[0])
        is_only_scaled = name not in self._reach and all(isinstance(each, Noise) for each, _ in chosen)
        if is_only_scaled and (rate.least, rate.most) == (0, math.inf):
            return  # its factors are above 0, and finite
        lowest, highest = self._reach.get(name, np.array([rate.values, rate.values])).reshape(2, -1).copy()
        covered = np.array([mask.ravel() for _, mask in chosen]).T
        covers = covered[covered.any(axis=1)] if chosen else ()
        for cover in np.unique(covers, axis=0) if len(chosen) > 1 else covers[:1]:
            own = [forcing for (forcing, _), is_own in zip(chosen, cover, strict=True) if is_own]
            group = np.flatnonzero((covered == cover).all(axis=1))
            ends = group[[lowest[group].argmin(), highest[group].argmax()]]
            lowest[ends], highest[ends] = extremes(own, lowest[ends], highest[ends])
            with about(own[-1]):
                shape = rate.values.shape
                check_bounds(name, rate, lowest.reshape(shape), highest.reshape(shape), self._web)


def noise_key(seed: int, noise: Noise, all_noises: Sequence[Noise]) -> int:
    """The paths go by what a noise acts on, so that neither its label nor other forcings move them."""
    alike = [each for each in all_noises if _identity(each) == _identity(noise)]
    rank = next(index for index, each in enumerate(alike) if each is noise)
    digest = hashlib.blake2b(f"{seed} {_identity(noise)} {rank}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def _identity(noise: Noise) -> str:
    return f"{type(noise).__name__} {getattr(noise, 'rate', None) or getattr(noise, 'parameter', None)}"


def _more_than_rates(names: str) -> InputError:
    return InputError(f"{names} changes more than rates here, so it cannot be forced. Set it with events.")
