"""From an integration at time zero to its Run."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.numerics.arrays import Floats
from foodsweep.solver.integration import FIRST_WINDOW, Integration, Stop, Window
from foodsweep.solver.rest import TOUCHING, Rest, distance
from foodsweep.solver.run import Run
from foodsweep.solver.stopping import finer_tolerance, follow, restrain, stretched_budget

if TYPE_CHECKING:
    from foodsweep.solver.settings import Solver


def settle(started: Callable[[float], Integration], solver: "Solver", initial: Floats) -> Run:
    """`started` gives the integration at time zero, for a tolerance."""
    first = tolerance = solver.step_tolerance
    before = None
    while tolerance:
        integration, budget = started(tolerance), stretched_budget(solver.step_budget, first, tolerance)
        outcome, rest, window = follow(integration, solver.time_budget, budget, solver.fast_forward)
        ending = outcome, (integration.state > 0).tolist()
        tolerance = finer_tolerance(
            first, tolerance, outcome, rest, integration.doubt(), before not in (None, ending)
        )
        before = ending
    if outcome == Outcome.STEADY:
        return _resting(integration, solver, initial, rest)
    return _moving(outcome, integration, solver, initial, window)


def _resting(integration: Integration, solver: "Solver", initial: Floats, rest: Rest) -> Run:
    biomass = rest.state[: len(initial)]
    run = _run(Outcome.STEADY, integration, initial, rest.state, biomass, np.zeros(len(initial)), 0.0)
    if run.outcome == Outcome.STEADY:
        run.jacobian, run.eigen = rest.jacobian, rest.eigen
    if run.times is not None:
        _record_approach(integration, solver, rest, run)
    return run


def _record_approach(integration: Integration, solver: "Solver", rest: Rest, run: Run) -> None:
    """Newton's method skipped the end of the path. A recording goes on along it, past the run's end."""
    integration.reach = TOUCHING
    restrain(integration, rest)
    length, limit = FIRST_WINDOW / integration.pace.max(), run.steps + solver.step_budget
    while distance(integration.state, rest.state) > TOUCHING:
        if integration.advance(length, math.inf, limit) != Stop.WINDOW:
            break
        length *= 2
    run.times, run.trajectory = _recording(integration)


def _recording(integration: Integration) -> tuple[Floats, Floats] | tuple[None, None]:
    if (recording := integration.recording()) is None:
        return None, None
    times, biomasses = recording[0], recording[1][:, : len(integration.thresholds)]
    # The clock does not follow a decline that was extrapolated, so a recording goes straight on to its end.
    deaths = integration.extinction_times
    is_early = ((biomasses == 0) & (times[:, None] < deaths)).any(axis=1)
    if is_early.any():
        end = max(times[-1], np.nanmax(deaths))
        return np.append(times[~is_early], end), np.vstack([biomasses[~is_early], biomasses[-1]])
    return times, biomasses


def _moving(
    outcome: Outcome, integration: Integration, solver: "Solver", initial: Floats, window: Window
) -> Run:
    mean, sd = window.mean[: len(initial)], window.sd[: len(initial)]
    run = _run(outcome, integration, initial, integration.state.copy(), mean, sd, window.total_sd)
    if outcome == Outcome.FAILED:
        run.message = (
            f"the state or its rates stopped being finite at time {integration.time:g}; "
            "look for a species whose growth nothing limits"
        )
    elif solver.jacobian_at_mean and run.outcome != Outcome.COLLAPSED:
        run.jacobian = integration.jacobian(window.mean)
    return run


def _run(
    outcome: Outcome,
    integration: Integration,
    initial: Floats,
    state: Floats,
    mean: Floats,
    sd: Floats,
    total_sd: float,
) -> Run:
    species = len(initial)
    if outcome != Outcome.FAILED and not np.count_nonzero(state[:species][integration.consumers]):
        outcome = Outcome.COLLAPSED
    times, trajectory = _recording(integration)
    return Run(
        outcome=outcome,
        initial_biomass=initial,
        final_biomass=state[:species],
        mean_biomass=mean,
        biomass_sd=sd,
        total_biomass_sd=total_sd,
        extinction_times=integration.extinction_times.copy(),
        end_time=float(np.fmax.reduce(integration.extinction_times, initial=integration.time)),
        steps=integration.steps,
        final_nutrients=state[species:],
        times=times,
        trajectory=trajectory,
    )
