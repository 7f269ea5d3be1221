"""A run whose links change at extinctions, as a sequence of runs with fixed links.

Each of those looks ahead to its own end, and holds until the first extinction that changes a living link. So
the kernels know nothing of rewiring, and a rule that never acts leaves a run as it was.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.numerics.arrays import Floats
from foodsweep.solver.coefficients import Coefficients

# The way from a recorded step to an extinction is one step long, unless the solver leapt over it.
_BRIDGE_STEPS = 1000


class Stretch(NamedTuple):
    start: float
    coefficients: Coefficients  # without their rule
    biomass: Floats
    run: Any  # from that start to its own end, which for all but the last stretch is never reached


def run_rewired(
    solver: Any,
    coefficients: Coefficients,
    initial: Floats,
    masses: Floats | None,
    record: bool,
    times: Floats | None,
) -> Any:
    """What `Solver.run` gives, for coefficients with a rule."""
    end = solver.horizon if times is None else float(times[-1])
    start, biomass = 0.0, initial * (initial > solver.thresholds(initial, masses))
    coefficients, deaths = _after(coefficients, biomass), np.where(biomass > 0, np.nan, 0.0)
    stretches: list[Stretch] = []
    while True:
        fixed = dataclasses.replace(coefficients, rewiring=None)
        if end is None:
            # The state at each extinction is needed, so none may lie within a leap.
            run = solver.run_to_outcome(fixed, biomass, masses, True, date_error=0.0)
        elif end > 0:
            run = dataclasses.replace(solver, horizon=end - start).run(fixed, biomass, masses, True)
        else:
            run = solver.run(fixed, biomass, masses, False, times)
        stretches.append(Stretch(start, fixed, biomass, run))
        for time in np.unique(run.extinction_times[(biomass > 0) & ~np.isnan(run.extinction_times)]).tolist():
            biomass, levels = _state_at(solver, fixed, run, time, masses)
            deaths[(biomass == 0) & np.isnan(deaths)] = start + time
            coefficients = _after(coefficients, biomass)
            living = np.ix_(biomass > 0, biomass > 0)
            has_changed = not np.array_equal(coefficients.attack[living], fixed.attack[living])
            if has_changed and (end is None or start + time < end):
                start, coefficients = start + time, coefficients.starting_at(levels)
                break
        else:
            break
    whole = dataclasses.replace(
        run,
        initial_biomass=initial,
        extinction_times=deaths,
        end_time=start + run.end_time,
        steps=sum(stretch.run.steps for stretch in stretches),
        dynamics=coefficients,
        times=None,
        trajectory=None,
        nutrient_trajectory=None,
    )
    if times is not None:
        whole.times, whole.trajectory = times, _at_times(solver, stretches, times, masses)
    elif record:
        whole.times, whole.trajectory = _joined(stretches)
    return whole


def _after(coefficients: Coefficients, biomass: Floats) -> Coefficients:
    assert coefficients.rewiring is not None
    rewired: Coefficients = coefficients.rewiring.after(coefficients, biomass)
    return rewired


def _state_at(
    solver: Any, fixed: Coefficients, run: Any, time: float, masses: Floats | None
) -> tuple[Floats, Floats]:
    """The biomasses and nutrients just after the extinctions of that time."""
    row = max(int(np.searchsorted(run.times, time)) - 1, 0)
    biomass, levels = run.trajectory[row], run.nutrient_trajectory[row]
    bridge = dataclasses.replace(solver, step_budget=_BRIDGE_STEPS, jacobian_at_mean=False).run(
        fixed.starting_at(levels), biomass, masses, False, np.array([time - run.times[row]])
    )
    if bridge.outcome != Outcome.FAILED:
        # Who is alive is for the run to say, and not for the errors of this bridge.
        biomass, levels = (
            np.where(bridge.final_biomass > 0, bridge.final_biomass, biomass),
            bridge.final_nutrients,
        )
    return np.where(run.extinction_times <= time, 0.0, biomass), levels


def _ends(stretches: list[Stretch]) -> list[float]:
    return [*(stretch.start for stretch in stretches[1:]), np.inf]


def _joined(stretches: list[Stretch]) -> tuple[Floats, Floats]:
    times, rows = [], []
    for (start, _, _, run), end in zip(stretches, _ends(stretches), strict=True):
        is_kept = start + run.times < end
        times.append(start + run.times[is_kept])
        rows.append(run.trajectory[is_kept])
    return np.concatenate(times), np.concatenate(rows)


def _at_times(solver: Any, stretches: list[Stretch], times: Floats, masses: Floats | None) -> Floats:
    paths = []
    for (start, fixed, biomass, _), end in zip(stretches, _ends(stretches), strict=True):
        if (within := times[(start <= times) & (times < end)]).size:
            paths.append(solver.run(fixed, biomass, masses, False, within - start).trajectory)
    return np.concatenate(paths)
