"""How coefficients and biomasses are driven in time, as plain numbers. `changes` makes it."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats, Ints

# Coloured noise is cut at this many standard deviations, which it passes twice in a billion draws.
WIDEST_NOISE = 6.0
# Stands in for 0 where the workspace would otherwise not list a link, which may yet be needed.
TRACE = 1e-150
_LISTED = ("attack", "growth", "competition")
COURSE, COLORED, WHITE, DEMOGRAPHIC = range(4)


@dataclasses.dataclass(frozen=True, eq=False)
class Course:
    """A value v becomes scale × v + shift, where both run straight from each of the `times` to the next.

    A time that stands twice is a jump. Outside the times the nearest corner holds, unless a `period` repeats
    them. Between the times, a wave may multiply the scale by 1 + amplitude sin(2π (t / wavelength + phase)).
    """

    times: Floats
    scales: Floats
    shifts: Floats
    period: float = 0.0
    amplitude: float = 0.0
    wavelength: float = math.inf
    phase: float = 0.0

    def at(self, times: Floats, side: str = "right") -> tuple[Floats, Floats]:
        """The scales and shifts at these times; at a jump, those after it, or with `left` those before."""
        first, clock = self.times[0], times
        if self.period:
            clock = np.where(times >= first, first + (times - first) % self.period, times)
        after = np.searchsorted(self.times, clock, "left" if side == "left" else "right")
        early, late = (after - 1).clip(0), after.clip(0, len(self.times) - 1)
        lengths = self.times[late] - self.times[early] if self.amplitude == 0 else np.zeros(len(times))
        share = np.divide(clock - self.times[early], lengths, out=np.zeros(len(times)), where=lengths > 0)
        scales, shifts = (
            each[early] + share * (each[late] - each[early]) for each in (self.scales, self.shifts)
        )
        wave = self.amplitude * np.sin(2 * np.pi * (times / self.wavelength + self.phase))
        return scales * (1 + wave * (early < late)), shifts


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Draws:
    """The Brownian paths of one noise: one for each of its `units`, which are mostly species."""

    key: int
    units: Ints
    sd: Floats  # for each unit
    correlation: float
    start: float
    end: float
    interval_for: Callable[[float], float]  # from the fastest of the species' own rates
    memory_for: Callable[[float], float] = lambda interval: 0.0
    correlation_time: float = 0.0
    drift: float = 0.0  # of log biomass, in units of the variance


@dataclasses.dataclass(frozen=True, eq=False)
class Driver:
    """One forcing. Noise on biomasses changes no entries."""

    label: str
    kind: int
    source: Course | Draws
    entries: Ints  # of the schedule's values
    units: Ints  # for each entry, the position among the noise's units


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Series:
    """Rates as polynomials of the forced parameters: Σ_t weights[t] Π_p T_n(x_p), with n = orders[t, p].

    T is Chebyshev's polynomial, and x_p runs from −1 to 1 as parameter p, or its log, crosses its range.
    """

    ranges: Floats  # for each parameter: 1 if in logarithms, then the middle and half the width
    orders: Ints
    weights: Floats  # axes (term, rate)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Schedule:
    """The values are the forced parameters, then the rates that follow them, then other forced rates."""

    base: Floats  # the values without forcing
    least: Floats
    targets: Mapping[str, tuple[Ints, Ints]]  # by rate: its flat indices, and the values that go there
    rates: Mapping[str, Floats]  # the whole of each of those, without forcing
    with_rates: Callable[[Any, Mapping[str, Floats]], Any]  # gives some dynamics other rates
    series: Series
    drivers: tuple[Driver, ...]  # in the order in which they act
    constant_from: float  # inf if never
    period: float | None  # of all that never ends, if that repeats
    periodic_from: float

    @property
    def courses(self) -> list[Course]:
        return [driver.source for driver in self.drivers if isinstance(driver.source, Course)]

    @property
    def shortest_wave(self) -> float:
        return min((course.wavelength for course in self.courses), default=math.inf)

    @property
    def is_gradual(self) -> bool:
        """Whether values change between corners too."""
        slopes = [(np.diff(c.times) > 0) & (np.diff([c.scales, c.shifts]) != 0) for c in self.courses]
        return self.shortest_wave < math.inf or any(each.any() for each in slopes)

    def writable_rates(self) -> dict[str, Floats]:
        arrays = {name: values.copy() for name, values in self.rates.items()}
        for name in arrays.keys() & _LISTED:
            flat, indices = arrays[name].reshape(-1), self.targets[name][0]
            flat[indices[flat[indices] == 0]] = TRACE
        return arrays

    def applied_to(self, dynamics: Any, values: Floats) -> Any:
        """The dynamics with the rates of one moment."""
        arrays = {name: rate.copy() for name, rate in self.rates.items()}
        for name, (indices, sources) in self.targets.items():
            arrays[name].reshape(-1)[indices] = values[sources]
        return self.with_rates(dynamics, arrays) if arrays else dynamics

    def fastest_rate(self, dynamics: Any, layout: Any) -> float:
        """The fastest of the species' intrinsic rates, without forcing. The intervals of kicks follow it."""
        if all(driver.kind in (COURSE, COLORED) for driver in self.drivers):
            return 1.0
        dynamics = self.with_rates(dynamics, self.rates) if self.rates else dynamics
        usual, own = dynamics.growth_and_feeding(), dynamics.intrinsic_rates(layout)
        rates = np.maximum(np.abs(usual.growth), np.abs(usual.loss + usual.extra_mortality))
        if own is not None:
            rates = np.where(np.isnan(own[: layout.species]), rates, own[: layout.species])
        return float(rates.max()) or 1.0

    def corner_count(self, end: float, dynamics: Any, layout: Any) -> float:
        """About how many steps the forcing itself ends, up to a time."""
        count, fastest_rate = 0.0, self.fastest_rate(dynamics, layout)
        for source in (driver.source for driver in self.drivers):
            if isinstance(source, Draws):
                count += max(min(end, source.end) - source.start, 0.0) / source.interval_for(fastest_rate)
            else:
                count += len(source.times) * (1 + end / (source.period or math.inf))
                count += min(end, source.times[-1]) / source.wavelength
        return count
