"""The integration of a user's equations, in log biomass.

Numba cannot cache the kernels around a user's function, so each process compiles them once.
"""

import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import is_jitted
from scipy.integrate import LSODA
from scipy.optimize import brentq

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.compiling import kernel
from foodsweep.solver.custom.equations import Equations, checked
from foodsweep.solver.custom.sampled import SampledIntegration
from foodsweep.solver.stopping import Ending, settle

# The step of the finite differences, in log biomass. At fourth order it leaves errors near 1e-12.
DIFFERENCE = 1e-3
# A diagonal entry this small, beside its species' own rate, is the residual of a lack of self-regulation.
NEGLIGIBLE = 1e-9
STEPS_AT_ONCE = 2000
# Started on a very smooth path, LSODA can overlook stiffness for good. So it restarts after
# this many explicit steps.
PATIENCE = 300
# Older releases of SciPy keep LSODA's state in global variables.
_LSODA_LOCK = threading.Lock()


def integrate(
    equations: Equations, biomass: Floats, thresholds: Floats, rules: tuple[Any, ...], record: bool
) -> tuple[Ending, Floats | None]:
    integration = OwnIntegration(equations, biomass, thresholds, record)
    return settle(integration, *rules), integration.recording()


class OwnIntegration(SampledIntegration):
    """A jitted function gets compiled explicit steps. LSODA takes its stiff stretches, and all others."""

    def __init__(self, equations: Equations, biomass: Floats, thresholds: Floats, record: bool) -> None:
        state = np.append(biomass, equations.nutrients)
        super().__init__(state, thresholds, equations.consumers, equations.own_rates(), record)
        self._equations, self._mortality = equations, equations.mortality()
        self._compiled = is_jitted(equations.derivative)
        self._floors = np.append(np.log(thresholds), np.full(len(equations.nutrients), -np.inf))

    def restart(self, tolerance: float) -> None:
        # The statistics of a run are taken at its steps, so these are shorter than the tuned solver's.
        super().restart(max(tolerance / 100, 1e-12))

    def derivative(self, state: Floats) -> Floats:
        return self._equations.checked_derivative(state) - self._mortality * state

    def jacobian(self, state: Floats) -> Floats:
        live = np.flatnonzero(state)
        values = state[live]
        matrix: np.ndarray
        with np.errstate(all="ignore"):
            if self._equations.jacobian is None:
                rates, logs = self._rates(live), np.log(values)
                matrix = _slopes(rates, logs) * values[:, None] / values + np.diag(rates(logs))
            else:
                given = self._equations.jacobian(state.copy(), *self._equations.arguments)
                matrix = checked(given, state.shape * 2, "jacobian")[np.ix_(live, live)]
                matrix -= np.diag(self._mortality[live])
        unregulated = np.flatnonzero(np.abs(matrix.diagonal()) <= NEGLIGIBLE * self.own_rates[live])
        matrix[unregulated, unregulated] = 0.0
        return matrix

    def steps_to(self, until: float, step_limit: int) -> tuple[Floats, Floats]:
        live = np.flatnonzero(self.state)
        if not live.size:
            return np.array([until]), self.state[None]
        rows = min(step_limit, STEPS_AT_ONCE) + 1
        times, logs = np.empty(rows), np.empty((rows, len(live)))
        times[0], logs[0] = self.time, np.log(self.state[live])
        taken, stuck = 0, True
        if self._compiled:
            system = self._equations.arguments, self._mortality, live
            limits = float(until), float(self.max_step), self.tolerance
            taken, stuck = explicit_steps(
                system, self._equations.derivative, self._floors[live], *limits, times, logs
            )
        if stuck:
            with _LSODA_LOCK, np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "lsoda")  # a failed step shows in its status
                taken += self._lsoda_steps(live, until, times[taken:], logs[taken:])
        states = np.zeros((taken, len(self.state)))
        states[:, live] = np.exp(np.maximum(logs[1 : taken + 1], LOWEST))
        return times[1 : taken + 1].copy(), states

    def _rates(self, live: Ints) -> Callable[[Floats], Floats]:
        """The function from the log of the state's live entries to their per-capita rates."""
        derivative, arguments = self._equations.derivative, self._equations.arguments
        mortality = self._mortality[live]

        def compiled(logs: Floats) -> Floats:
            rates = np.empty(len(live))
            per_capita(derivative, arguments, self._mortality, live, logs, rates)
            return rates

        def interpreted(logs: Floats) -> Floats:
            state = np.zeros(len(self.state))
            state[live] = values = np.exp(np.maximum(logs, LOWEST))
            return np.asarray(derivative(state, *arguments))[live] / values - mortality

        return compiled if self._compiled else interpreted

    def _lsoda_steps(self, live: Ints, until: float, times: Floats, logs: Floats) -> int:
        """Fill `times` and `logs` on from their first row, as `explicit_steps` does."""
        rates, floors, finite = self._rates(live), self._floors[live], True

        def guarded(time: float, point: Floats) -> Floats:
            # LSODA may never return once it has seen a NaN. It gets zeros, and that step is thrown away.
            nonlocal finite
            values = rates(point)
            finite = finite and np.isfinite(values.sum()) and point.max() < HIGHEST
            return values if finite else np.zeros(len(live))

        stepper = LSODA(
            guarded, times[0], logs[0].copy(), until, rtol=1e-13, atol=self.tolerance, max_step=self.max_step
        )
        for row in range(1, len(times)):
            stepper.step()
            if not finite or stepper.status == "failed" or not stepper.t > times[row - 1]:
                return row - 1
            times[row], logs[row] = stepper.t, stepper.y
            if (stepper.y <= floors).any():
                times[row], logs[row] = _crossing(stepper.dense_output(), floors, times[row - 1], stepper.t)
                return row
            if stepper.status == "finished":
                times[row] = until
                return row
            if row == PATIENCE and not stepper.njev:
                return row
        return len(times) - 1


def _crossing(
    path: Callable[[float], Floats], floors: Floats, start: float, end: float
) -> tuple[float, Floats]:
    """When and where a step's path first meets a floor."""

    def height(time: float) -> float:
        return float((path(time) - floors).min())

    time = brentq(height, start, end, xtol=1e-14 * end) if height(start) > 0 else start
    point = path(time)
    first = np.argmin(point - floors)
    point[first] = floors[first]
    return time, point


def _slopes(rates: Callable[[Floats], Floats], logs: Floats) -> Floats:
    """d rates / d logs, by central differences of the fourth order."""
    slopes = np.empty((len(logs), len(logs)))
    for column, shift in enumerate(DIFFERENCE * np.eye(len(logs))):
        near, far = (rates(logs + steps * shift) - rates(logs - steps * shift) for steps in (1, 2))
        slopes[:, column] = (8 * near - far) / (12 * DIFFERENCE)
    return slopes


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
