"""Kernels around a user's function. Numba cannot cache them, so each process compiles them once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.compiling import kernel

# Dormand and Prince's pair of orders 5 and 4. The last stage is at the new state.
STAGES = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# Trial states are held above this log biomass, where a per-capita rate is still a number.
LOWEST = -400.0
# A log biomass past this one has blown up.
HIGHEST = 300.0
# An extinction is located to within this distance in log biomass.
LANDING = 5e-7
# The explicit stepper gives up after so many steps at its stability limit, if many more remain.
STIFF_STEPS, MANY_STEPS = 15, 1000

Function = Callable[..., Floats]


@kernel(cache=False)
def per_capita(
    derivative: Function, arguments: tuple[Any, ...], mortality: Floats, live: Ints, logs: Floats, out: Floats
) -> None:
    """d ln B / dt of the entries `live` of the state, whose logarithms are `logs`."""
    state = np.zeros(len(mortality))
    for k in range(len(live)):
        out[k] = state[live[k]] = np.exp(LOWEST if logs[k] < LOWEST else logs[k])
    change = derivative(state, *arguments)
    for k in range(len(live)):
        out[k] = change[live[k]] / out[k] - mortality[live[k]]


@kernel(cache=False)
def explicit_steps(
    system: tuple[Any, ...],
    derivative: Function,
    floors: Floats,
    until: float,
    max_step: float,
    tolerance: float,
    times: Floats,
    logs: Floats,
) -> tuple[int, bool]:
    """Fill `times` and `logs` on from their first row. Returns the steps taken, and whether it is stuck.

    It ends at `until`, at an extinction or at the last row. It is stuck where the equations are stiff or
    no step is small enough.
    """
    arguments, mortality, live = system
    size = len(live)
    rates, before_last = np.empty((7, size)), np.empty(size)
    per_capita(derivative, arguments, mortality, live, logs[0], rates[0])
    step = until - times[0]
    for k in range(size):
        if step * abs(rates[0, k]) > 0.05:
            step = 0.05 / abs(rates[0, k])
    taken = stiff = 0
    while taken + 1 < len(times):
        now, old, new = times[taken], logs[taken], logs[taken + 1]
        step = min(step, max_step, until - now)
        if not now + step > now + 1e-300:
            return taken, True
        for stage in range(6):
            for k in range(size):
                slope = 0.0
                for earlier in range(stage + 1):
                    slope += STAGES[stage, earlier] * rates[earlier, k]
                before_last[k], new[k] = new[k], old[k] + step * slope
            per_capita(derivative, arguments, mortality, live, new, rates[stage + 1])
        error = _error(rates, new) * step / tolerance
        if not error <= 1:
            step *= max(0.9 * error**-0.2, 0.1)
            continue
        share, lowest = _share_above_floors(old, new, rates, floors, step)
        if share < 1:
            step *= share
            continue
        taken += 1
        times[taken] = until if step == until - now else now + step
        if times[taken] >= until or lowest <= LANDING:
            break
        moved = changed = 0.0
        for k in range(size):
            moved += (new[k] - before_last[k]) ** 2
            changed += (rates[6, k] - rates[5, k]) ** 2
            rates[0, k] = rates[6, k]
        # The ratio estimates the fastest eigenvalue; the method is stable up to 3.3 over the step.
        stiff = stiff + 1 if step**2 * changed > 2.5**2 * moved else max(stiff - 1, 0)
        if stiff >= STIFF_STEPS and until - now > MANY_STEPS * step:
            return taken, True
        step *= min(0.9 * (error + 1e-10) ** -0.2, 5.0)
    return taken, False


@kernel()
def _error(rates: Floats, new: Floats) -> float:
    """The largest error for a step of length 1; infinite if the step left the finite numbers."""
    largest = 0.0
    for k in range(len(new)):
        error = 0.0
        for stage in range(7):
            error += ERROR[stage] * rates[stage, k]
        if not (abs(error) < np.inf and new[k] < HIGHEST):
            return np.inf
        largest = max(largest, abs(error))
    return largest


@kernel()
def _share_above_floors(
    old: Floats, new: Floats, rates: Floats, floors: Floats, step: float
) -> tuple[float, float]:
    """The share of a step that passes before a species crosses its floor, and the least height at its end."""
    share, lowest = 1.0, np.inf
    for k in range(len(new)):
        height, first, last = old[k] - floors[k], rates[0, k], rates[6, k]
        lowest = min(lowest, new[k] - floors[k])
        if new[k] - floors[k] < -LANDING:
            share = min(share, max(height / (old[k] - new[k]), 1e-3))
        elif first < 0 < last:
            # It turns within the step, and may dip below its floor unseen.
            turn = first / (first - last)
            if height + step * first * turn / 2 < 0 and 0.01 < turn < 0.99:
                share = min(share, turn)
    return share, lowest
