"""A run to a fixed time. It takes neither Newton's short cut nor leaps, and stops at each time asked for."""

import math

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.eigenvalues import UNDEFINED
from foodsweep.solver.integration import Integration, Stop, Window
from foodsweep.solver.stopping import FINE_TOLERANCE, Ending, examine

# The path itself is the result, and no equilibrium mends its errors, so its steps are this much finer.
REFINEMENT = 100.0
# A state this close to an equilibrium, in log biomass, has come to rest.
AT_REST = 1e-3


def run_through(
    integration: Integration, times: Floats, tolerance: float, step_budget: int, jacobian_at_mean: bool
) -> tuple[Ending, Floats]:
    """The ending at the last of the rising `times`, and the state at each of them.

    A run that broke down or ran out of steps has FAILED, and NaN at the times that it did not reach.
    """
    finer = max(tolerance / REFINEMENT, 1e-12)
    while True:
        integration.restart(finer)
        budget = int(step_budget * (tolerance / finer) ** 0.2) + len(times) + 1
        path, windows, stop = _walk(integration, times, budget)
        if stop != Stop.WINDOW or finer <= FINE_TOLERANCE or integration.doubt() <= 1:
            break
        finer = FINE_TOLERANCE  # a species came too close to its threshold to call
    final, species = integration.state.copy(), len(integration.thresholds)
    mean, sd, total_sd = _pooled(windows, species) if windows else (final, np.zeros(len(final)), 0.0)
    jacobian: Floats = np.zeros((0, 0))
    eigen = np.empty(0, np.complex128), math.nan, UNDEFINED
    if stop != Stop.WINDOW:
        outcome = Outcome.FAILED
    elif not (final[:species] * integration.consumers[:species]).any():
        outcome = Outcome.COLLAPSED
    elif (
        len(found := integration.equilibrium(final, AT_REST)) and (rest := examine(integration, found)).reach
    ):
        outcome, jacobian, eigen = Outcome.STEADY, rest.jacobian, rest.eigen
        mean, sd, total_sd = final, np.zeros(len(final)), 0.0
    else:
        outcome = Outcome.UNSETTLED
        jacobian = integration.jacobian(mean) if jacobian_at_mean else jacobian
    deaths, time, steps = integration.extinction_times.copy(), integration.time, int(integration.steps)
    return (outcome.value, final, mean, sd, total_sd, deaths, time, steps, jacobian, *eigen), path


def _walk(integration: Integration, times: Floats, budget: int) -> tuple[Floats, list[Window], Stop]:
    """The states at the times, and the windows since the middle of the run or any later extinction."""
    path = np.full((len(times), len(integration.state)), np.nan)
    windows: list[Window] = []
    middle, living = 0.5 * times[-1], np.count_nonzero(integration.state)
    for row, time in enumerate(times.tolist()):
        while integration.time < time:
            is_late = integration.time >= middle
            until = time if is_late else min(time, middle)
            integration.reach = 0.0  # no equilibrium is sought
            # The window outlasts the stretch by a hair, so that rounding cannot end it first.
            stop = integration.advance((until - integration.time) * (1 + 1e-9), until, budget)
            if stop == Stop.NOT_FINITE or (stop == Stop.BUDGET and integration.time < until):
                return path, windows, stop
            if living != (living := np.count_nonzero(integration.state)):
                windows.clear()
            if is_late and (window := integration.window()).length:
                windows.append(window)
        path[row] = integration.state
    return path, windows, Stop.WINDOW


def _pooled(windows: list[Window], species: int) -> tuple[Floats, Floats, float]:
    """The mean, the standard deviation and that of the total biomass, over several windows together."""
    weights = np.array([window.length for window in windows])
    weights /= weights.sum()
    means = np.array([np.append(window.mean, window.mean[:species].sum()) for window in windows])
    spreads = np.array([np.append(window.sd, window.total_sd) for window in windows])
    mean = weights @ means
    sd = np.sqrt(weights @ (spreads**2 + (means - mean) ** 2))
    return mean[:-1], sd[:-1], float(sd[-1])
