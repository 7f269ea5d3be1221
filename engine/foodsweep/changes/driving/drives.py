"""The values of a `Schedule` at a time. Nothing here knows of an integration."""

import math
from typing import Any

import numpy as np

from foodsweep.changes.driving.brownian import Paths, paths_fields, read_interval
from foodsweep.changes.driving.schedule import COLORED, COURSE, WIDEST_NOISE, Course, Driver, Schedule
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.records import (
    Count,
    Counts,
    Number,
    Numbers,
    RecordType,
    address_of,
    at_address,
    filled,
    pointer,
    record,
    viewer,
)
from foodsweep.numerics.vectors import LANES, exp, larger, load, shifted, smaller, store
from foodsweep.solver.workspace.fields import inner, outer

# A time this close to a corner, as a share of it, has reached it. Sums of steps round by less.
AT_CORNER = 1e-14


@record
class Drive(RecordType):
    kind: Count
    count: Count
    entries: Counts
    next: Count  # the corner or the interval that comes next
    until: Number  # its time
    # A course. Since the last corner, the scale and the shift have run straight.
    corners: Count
    times: Numbers
    scales: Numbers
    shifts: Numbers
    period: Number
    amplitude: Number
    wavelength: Number
    phase: Number
    since: Number
    scale: Number
    shift: Number
    scale_slope: Number
    shift_slope: Number
    is_waving: Count
    # A noise, with a value in each array for each of its paths.
    paths: Count
    path_of: Counts  # each entry's
    start: Number
    end: Number
    interval: Number
    memory: Number
    renewal: Number  # √(1 − memory²), which keeps the variance at 1
    drift: Number
    sd: Numbers
    level: Numbers  # ε / sd
    factors: Numbers


@record
class Clock(RecordType):
    drive_count: Count
    of_parameters: Count  # so many drives come first, since the series needs their values
    drives: Counts
    count: Count
    base: Numbers
    least: Numbers
    values: Numbers
    parameters: Count
    followers: Count  # the values after the parameters that the series gives
    terms: Count
    highest_order: Count
    ranges: Numbers
    orders: Counts
    weights: Numbers
    polynomials: Numbers
    until: Number  # the next corner
    is_moving: Count  # whether the values change before then


as_drive, as_paths, as_clock = viewer(Drive), viewer(Paths), viewer(Clock)


class Drives:
    """The `block` of a schedule's Clock, with all that it points to."""

    def __init__(self, schedule: Schedule, fastest_rate: float) -> None:
        self._kept: list[Any] = []
        parameters = len(schedule.series.ranges)
        first = [d for d in schedule.drivers if len(d.entries) and d.entries[0] < parameters]
        drivers = [*first, *(driver for driver in schedule.drivers if driver not in first)]
        self.values = np.zeros(len(schedule.base) + LANES)
        self.block = self._filled(
            Clock,
            drive_count=len(drivers),
            of_parameters=len(first),
            drives=np.array([address_of(self._drive(d, fastest_rate)) for d in drivers], np.int64),
            count=len(schedule.base),
            base=schedule.base,
            values=self.values,
            **(_fields_of_series(schedule) if parameters else {}),
        ).view(np.float64)

    def values_at(self, times: Floats) -> Floats:
        """With axes (time, value), at rising times. At a jump they are those after it."""
        values = np.empty((len(times), len(self.values) - LANES))
        _tabulate(self.block, np.array(times, np.float64), values)
        return values

    def _filled(self, kind: type[RecordType], /, **fields: Any) -> np.ndarray:
        self._kept += [fields, block := filled(kind, fields)]
        return block

    def _drive(self, driver: Driver, fastest_rate: float) -> np.ndarray:
        source = driver.source
        fields = {"kind": driver.kind, "count": len(driver.entries), "entries": driver.entries}
        if isinstance(source, Course):
            return self._filled(Drive, **fields, **vars(source), corners=len(source.times))
        interval = source.interval_for(fastest_rate)
        paths = self._filled(Paths, **paths_fields(source.key, source.units, interval, source.correlation))
        sd, level, factors = np.zeros((3, len(source.units) + LANES))
        sd[: len(source.sd)] = source.sd
        fields |= {
            "paths": address_of(paths),
            "path_of": driver.units,
            "start": source.start,
            "end": source.end,
        }
        memory = source.memory_for(interval)
        fields |= {"interval": interval, "memory": memory, "renewal": math.sqrt(1.0 - memory * memory)}
        return self._filled(Drive, **fields, drift=source.drift, sd=sd, level=level, factors=factors)


def _fields_of_series(schedule: Schedule) -> dict[str, Any]:
    series, parameters = schedule.series, len(schedule.series.ranges)
    followers, highest = series.weights.shape[1], int(series.orders.max(initial=1))
    weights = np.zeros((len(series.weights), -(-followers // LANES) * LANES))
    weights[:, :followers] = series.weights
    return {
        "least": np.append(schedule.least, np.zeros(LANES)),
        "parameters": parameters,
        "followers": followers,
        "terms": len(weights),
        "highest_order": highest,
        "ranges": np.array(series.ranges, np.float64, order="C"),
        "orders": np.array(series.orders, np.int64, order="C"),
        "weights": weights,
        "polynomials": np.empty(parameters * (highest + 1) + len(weights)),
    }


@inner
def drive_of(clock: Clock, index: int) -> Any:
    return as_drive(at_address(clock.drives[index]))


@inner
def has_reached(time: float, corner: float) -> bool:
    return time >= corner * (1.0 - math.copysign(AT_CORNER, corner))


@inner
def _corner_time(drive: Drive, corner: int) -> Any:
    """Corners are counted on through all periods."""
    cycle, within = divmod(corner, drive.corners)
    return drive.times[within] + cycle * drive.period if drive.period or not cycle else math.inf


@inner
def _pass_corner(drive: Drive) -> None:
    last, drive.since = drive.next % drive.corners, drive.until
    drive.next += 1
    drive.until, drive.scale, drive.shift = (
        _corner_time(drive, drive.next),
        drive.scales[last],
        drive.shifts[last],
    )
    drive.scale_slope = drive.shift_slope = 0.0
    drive.is_waving = drive.amplitude != 0.0 and last == 0
    length = drive.times[min(last + 1, drive.corners - 1)] - drive.times[last]
    if length > 0.0:
        drive.scale_slope = (drive.scales[last + 1] - drive.scale) / length
        drive.shift_slope = (drive.shifts[last + 1] - drive.shift) / length


@inner
def _next_color(drive: Drive) -> None:
    """One step of an autoregression with unit variance, which is held until the next."""
    paths, is_over = as_paths(at_address(drive.paths)), has_reached(drive.until, drive.end)
    if not is_over:
        read_interval(paths, drive.next)
    kept, fresh = (0.0, 0.0) if is_over else (drive.memory, drive.renewal)
    for at in range(0, paths.count, LANES):
        level = kept * load(drive.level, at) + fresh * load(paths.increments, at)
        store(drive.level, at, level)
        store(
            drive.factors, at, exp(load(drive.sd, at) * smaller(WIDEST_NOISE, larger(-WIDEST_NOISE, level)))
        )
    drive.next += 1
    drive.until = math.inf if is_over else min(drive.start + drive.next * drive.interval, drive.end)


@inner
def next_kick(drive: Drive) -> None:
    """Noise on biomass acts at the middle of each interval, all at once.

    Between kicks the equations run undisturbed. Averages over time of a linear system's variances are then
    exact at any interval, however stiff the system.
    """
    read_interval(as_paths(at_address(drive.paths)), drive.next)
    drive.next += 1
    drive.until = drive.start + (drive.next + 0.5) * drive.interval
    drive.until = drive.until if drive.until < drive.end else math.inf


@inner
def rewind(clock: Clock, time: float) -> None:
    """Go back to the very beginning, and pass over the kicks up to this time."""
    for index in range(clock.drive_count):
        drive = drive_of(clock, index)
        drive.next = 0
        if drive.kind == COURSE:
            drive.until, drive.scale, drive.shift = drive.times[0], drive.scales[0], drive.shifts[0]
            drive.since = drive.scale_slope = drive.shift_slope = drive.is_waving = 0.0
        elif drive.kind == COLORED:
            drive.until = drive.start
            for path in range(as_paths(at_address(drive.paths)).count):
                drive.level[path], drive.factors[path] = 0.0, 1.0
        else:
            drive.until = drive.start + 0.5 * drive.interval
            drive.until = drive.until if drive.until < drive.end else math.inf
            while has_reached(time, drive.until):
                next_kick(drive)


@inner
def move_to(clock: Clock, time: float) -> None:
    """Pass the corners up to this time. Kicks are left to the caller."""
    clock.until, clock.is_moving = math.inf, False
    for index in range(clock.drive_count):
        drive = drive_of(clock, index)
        if drive.kind == COURSE:
            while has_reached(time, drive.until):
                _pass_corner(drive)
            clock.is_moving |= drive.is_waving or drive.scale_slope != 0.0 or drive.shift_slope != 0.0
        elif drive.kind == COLORED:
            while has_reached(time, drive.until):
                _next_color(drive)
        clock.until = min(clock.until, drive.until)


@inner
def _apply(drive: Drive, values: Any, time: float) -> None:
    entries = drive.entries
    if drive.kind == COLORED:
        factors, path_of = drive.factors, drive.path_of
        for at in range(drive.count):
            values[entries[at]] *= factors[path_of[at]]
    elif drive.kind == COURSE:
        scale = drive.scale + drive.scale_slope * (time - drive.since)
        shift = drive.shift + drive.shift_slope * (time - drive.since)
        if drive.is_waving:
            scale *= 1.0 + drive.amplitude * math.sin(2.0 * math.pi * (time / drive.wavelength + drive.phase))
        for at in range(drive.count):
            values[entries[at]] = values[entries[at]] * scale + shift if scale else shift


@inner
def _sum_series(clock: Clock) -> None:
    parameters, length, polynomials = clock.parameters, clock.highest_order + 1, clock.polynomials
    for one in range(parameters):
        value, span, row = (
            clock.values[one],
            shifted(clock.ranges, 3 * one),
            shifted(polynomials, one * length),
        )
        row[0], row[1] = 1.0, ((math.log(value) if span[0] else value) - span[1]) / span[2]
        for order in range(2, length):
            row[order] = 2.0 * row[1] * row[order - 1] - row[order - 2]
    products, stride = shifted(polynomials, parameters * length), (clock.followers + LANES - 1) & -LANES
    for term in range(clock.terms):
        products[term] = 1.0
        for one in range(parameters):
            products[term] *= polynomials[one * length + clock.orders[term * parameters + one]]
    for at in range(0, clock.followers, LANES):
        total = load(clock.weights, at) * products[0]
        for term in range(1, clock.terms):
            total += load(clock.weights, term * stride + at) * products[term]
        store(clock.values, parameters + at, larger(total, load(clock.least, parameters + at)))


@inner
def compute(clock: Clock, time: float) -> None:
    """The values at a time between the last corner and the next."""
    values, base = clock.values, clock.base
    for at in range(clock.parameters):
        values[at] = base[at]
    for index in range(clock.of_parameters):
        _apply(drive_of(clock, index), values, time)
    if clock.followers:
        _sum_series(clock)
    for at in range(clock.parameters + clock.followers, clock.count):
        values[at] = base[at]
    for index in range(clock.of_parameters, clock.drive_count):
        _apply(drive_of(clock, index), values, time)


@outer
def _tabulate(block: Floats, times: Floats, table: Floats) -> None:
    clock = as_clock(pointer(block))
    rewind(clock, 0.0)
    for row in range(len(times)):
        move_to(clock, times[row])
        compute(clock, times[row])
        for at in range(clock.count):
            table[row, at] = clock.values[at]
