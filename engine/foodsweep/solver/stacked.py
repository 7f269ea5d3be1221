"""Many runs of the general equation, one after another without a return to Python."""

import time
from typing import NamedTuple

import numpy as np
from numba import types

from foodsweep.core.variables import Outcome
from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.compiling import kernel, link, linked
from foodsweep.solver.coefficients import Coefficients
from foodsweep.solver.compiled import tabulate
from foodsweep.solver.in_kernels import ROW, TABLE, StalledError, doubt_in, integration_in
from foodsweep.solver.kernels.prepare import FINE, prepare
from foodsweep.solver.kernels.workspace import allocate
from foodsweep.solver.settings import Solver
from foodsweep.solver.stopping import finer_tolerance, follow, stretched_budget

_WORK_BETWEEN_CLOCKS = 4e7  # steps × species², or about 10 ms

_prepare = linked(prepare, types.int64(ROW, ROW, ROW, TABLE, types.f8[:, :, ::1], TABLE, *[types.f8] * 3))


class Runs(NamedTuple):
    """What the default metrics read of a `Run`, with a row for each web."""

    outcomes: Ints  # PENDING where the run was not made or broke down, so that `Solver.run` must tell why
    final_biomass: Floats
    mean_biomass: Floats
    matrix_sizes: Ints  # 0 without a Jacobian
    jacobians: Floats  # flattened, at the start of the row
    leading_reals: Floats
    verdicts: Ints


def run_stack(
    solver: Solver, coefficients: Coefficients, initial: Floats, masses: Floats | None, until: float
) -> Runs:
    """`Solver.run` for each row, or for the first of them if `time.perf_counter` passes `until`.

    The coefficients have no nutrients, and their arrays a first axis along the stack.
    """
    link()
    count, species = initial.shape
    thresholds = solver.thresholds(initial, masses)
    block = allocate(species, 0, species**2)[0]
    problem = block, initial * (initial > thresholds), thresholds, *tabulate(coefficients, initial.shape)
    settings = solver.step_tolerance, solver.time_budget, solver.step_budget, solver.fast_forward
    outcomes, sizes, verdicts = np.zeros((3, count), np.int64)
    final, mean = np.zeros((2, count, species))
    runs = Runs(outcomes, final, mean, sizes, np.empty((count, species**2)), np.empty(count), verdicts)
    done = np.zeros(1, np.int64)
    while done[0] < count and (not done[0] or time.perf_counter() < until):
        try:
            _run_some(*problem, float(coefficients.hill), *settings, runs, done)
        except StalledError:
            outcomes[done[0] - 1] = Outcome.PENDING
    return Runs._make(column[: done[0]] for column in runs)


@kernel()
def _run_some(
    block: Floats,
    starts: Floats,
    thresholds: Floats,
    vectors: Floats,
    matrices: Floats,
    hill: float,
    tolerance: float,
    time_budget: float,
    step_budget: int,
    fast_forward: bool,
    runs: Runs,
    begun: Ints,
) -> None:
    """Make the next runs, until it is time to look at the clock. `begun` counts them."""
    integration, no_pool, species = integration_in(block), np.empty((0, 0)), starts.shape[1]
    steps_left = _WORK_BETWEEN_CLOCKS / (species + 50) ** 2
    while begun[0] < len(starts) and steps_left > 0:
        web = begun[0]
        begun[0] += 1
        step_tolerance, before = tolerance, Outcome.PENDING
        while step_tolerance:
            equations = vectors[web], matrices[web], no_pool, hill, 0.0
            runs.outcomes[web] = runs.matrix_sizes[web] = 0
            if _prepare(block, starts[web], thresholds[web], *equations, step_tolerance) != FINE:
                break
            budget = stretched_budget(step_budget, tolerance, step_tolerance)
            outcome, rest, window = follow(integration, time_budget, budget, fast_forward)
            steps_left -= integration.steps
            if outcome == Outcome.FAILED:
                break
            is_steady = outcome == Outcome.STEADY
            final, mean = (rest.state, rest.state) if is_steady else (integration.state, window.mean)
            has_consumer, has_changed = False, outcome != before
            for one in range(species):
                has_consumer |= final[one] != 0.0 and integration.eats[one] > 0.0
                has_changed |= (final[one] > 0) != (runs.final_biomass[web, one] > 0)
                runs.final_biomass[web, one], runs.mean_biomass[web, one] = final[one], mean[one]
            runs.outcomes[web] = outcome if has_consumer else Outcome.COLLAPSED
            runs.matrix_sizes[web] = size = len(rest.jacobian) * (is_steady and has_consumer)
            for row in range(size):
                for column in range(size):
                    runs.jacobians[web, row * size + column] = rest.jacobian[row, column]
            runs.leading_reals[web], runs.verdicts[web] = rest.eigen.leading_real, rest.eigen.verdict
            has_changed, before = has_changed and before != Outcome.PENDING, outcome
            step_tolerance = finer_tolerance(
                tolerance, step_tolerance, outcome, rest, doubt_in(block), has_changed
            )
