"""The integration of a user's equations, in log biomass."""

import threading
import warnings
from collections.abc import Callable

import numpy as np
from numba.extending import is_jitted
from scipy.integrate import LSODA
from scipy.optimize import brentq

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.solver.own.equations import Equations, checked
from foodsweep.solver.own.kernels import HIGHEST, LOWEST, explicit_steps, per_capita
from foodsweep.solver.sampled import SampledIntegration
from foodsweep.solver.settings import Solver

# The step of the finite differences, in log biomass. At fourth order it leaves errors near 1e-12.
DIFFERENCE = 1e-3
# A diagonal entry this small, beside its species' pace, is the residual of a species without self-regulation.
NEGLIGIBLE = 1e-9
STEPS_AT_ONCE = 2000
# Started on a very smooth path, LSODA can overlook stiffness for good. So it restarts after
# this many explicit steps.
PATIENCE = 300
# Older releases of SciPy keep LSODA's state in global variables.
_LSODA_LOCK = threading.Lock()


class OwnIntegration(SampledIntegration):
    """A jitted function gets compiled explicit steps. LSODA takes its stiff stretches, and all others."""

    def __init__(
        self, equations: Equations, solver: Solver, biomass: Floats, thresholds: Floats, record: bool
    ) -> None:
        state = np.append(biomass, equations.nutrients)
        super().__init__(state, thresholds, equations.consumers, equations.pace(), record)
        self._equations, self._mortality = equations, equations.mortality()
        self._compiled = is_jitted(equations.derivative)
        self._floors = np.append(np.log(thresholds), np.full(len(equations.nutrients), -np.inf))
        # The statistics of a run are taken at its steps, so these are shorter than the tuned solver's.
        self.tolerance = max(solver.step_tolerance / 100, 1e-12)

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
        unregulated = np.flatnonzero(np.abs(matrix.diagonal()) <= NEGLIGIBLE * self.pace[live])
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
