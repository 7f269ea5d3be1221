"""The runs of a stack of webs, one after another in one workspace. Each ends as its `Simulation` would."""

import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import types

from foodsweep.core.variables import Outcome
from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.compiling import also_in_kernels, kernel, link_for, linked
from foodsweep.numerics.records import COUNT, NUMBER, ROW, TABLE, TRUTH
from foodsweep.solver.criteria import DATE_ERROR, FINE_TOLERANCE, FINEST_TOLERANCE, Ending, Rules, Stop
from foodsweep.solver.observers.averages import Averages
from foodsweep.solver.problem import Layout, Problem
from foodsweep.solver.simulation import PATH_REFINEMENT, step_budget_at
from foodsweep.solver.stepping.integration import advance_by, ending_now, is_near_threshold, run_to_outcome
from foodsweep.solver.workspace.fields import SLOT, attach
from foodsweep.solver.workspace.filling import Filled, turn_to_next

# Python looks at the clock after this share of the steps between two of a kernel's pauses.
SHARE_OF_A_PAUSE = 0.05

_RULES = types.NamedTuple((NUMBER, NUMBER, COUNT, TRUTH, TRUTH), Rules)
_ENDING = types.NamedTuple(
    (COUNT, ROW, ROW, ROW, NUMBER, ROW, NUMBER, COUNT, TABLE, types.complex128[::1], NUMBER, COUNT), Ending
)
_run_to_outcome = linked(run_to_outcome, _ENDING(ROW, _RULES, NUMBER), on_demand=True)
_ending_now = linked(ending_now, _ENDING(ROW, ROW, _RULES, TRUTH), on_demand=True)


class Endings(NamedTuple):
    """What is kept of each `Ending`, with a first axis along the runs."""

    outcomes: Ints
    states: Floats
    means: Floats  # at a horizon, the states again
    eigenvalues: np.ndarray  # each row begins with those of a steady state
    leading_reals: Floats
    verdicts: Ints
    sizes: Ints  # of the Jacobians
    ends: Ints  # of their entries, after a first 0
    entries: Floats


def run_each(problem: Problem, solver: Any, until: float) -> Endings:
    """The first runs: at least one, and all unless `time.perf_counter` passes `until`.

    The problem is only growth and feeding. If a run fails, or a coefficient is out of range, it raises.
    """
    initial, rules = problem.initial_biomass, solver.rules
    (count, species), thresholds = initial.shape, solver.thresholds(initial, problem.masses)
    layout = Layout(species, species, {})
    # No average is reported, but their stretch shortens the last steps.
    hooks = []
    if solver.horizon:
        hooks = Averages(species, 0.0, solver.horizon, solver.window, is_summed=False).hooks(layout)
    workspace = Filled(problem.dynamics, layout, initial * (initial > thresholds), thresholds, 0.0, hooks)
    block, endings = workspace.block, _room_for(count, species)
    if hooks:
        link_for(ending_now, block, block, rules, True)
        tolerances = max(solver.step_tolerance / PATH_REFINEMENT, FINEST_TOLERANCE), FINE_TOLERANCE
        budgets = step_budget_at(tolerances[0], solver) + 1, step_budget_at(tolerances[1], solver) + 1
        averages = hooks[0].block, hooks[0].block.copy()
        run: Any = partial(_to_horizon, float(solver.horizon), tolerances, budgets, *averages)
    else:
        link_for(run_to_outcome, block, rules, DATE_ERROR)
        run = _to_outcomes
    done, most_steps = 0, SHARE_OF_A_PAUSE * workspace.counts[SLOT["pause_steps"]]
    while done < count and ((has_time := time.perf_counter() < until) or not done):
        done = run(block, rules, endings, done, most_steps * has_time)
    by_run = (each[:done] for each in endings[:-2])
    return Endings._make([*by_run, endings.ends[: done + 1], endings.entries[: endings.ends[done]]])


def _room_for(count: int, species: int) -> Endings:
    (outcomes, verdicts, sizes), (states, means) = (
        np.empty((3, count), np.int64),
        np.empty((2, count, species)),
    )
    eigenvalues, leading = np.empty((count, species), np.complex128), np.empty(count)
    ends, entries = np.zeros(count + 1, np.int64), np.empty(count * species**2)
    return Endings(outcomes, states, means, eigenvalues, leading, verdicts, sizes, ends, entries)


@kernel()
def _to_outcomes(block: Floats, rules: Rules, endings: Endings, web: int, most_steps: float) -> int:
    """Run webs from this one on until they have taken more than so many steps. Returns the next."""
    work, steps = attach(block), 0.0
    while web < len(endings.outcomes) and steps <= most_steps:
        if web:
            turn_to_next(work)
        ending = _run_to_outcome(block, rules, DATE_ERROR)
        _keep(endings, web, ending, ending.mean)
        web, steps = web + 1, steps + ending.steps
    return web


@kernel()
def _to_horizon(
    horizon: float,
    tolerances: tuple[float, float],
    budgets: tuple[int, int],
    averages: Ints,
    unused_averages: Ints,
    block: Floats,
    rules: Rules,
    endings: Endings,
    web: int,
    most_steps: float,
) -> int:
    """The same to a time. A run that comes near a threshold is repeated at the second tolerance."""
    work, steps = attach(block), 0.0
    while web < len(endings.outcomes) and steps <= most_steps:
        if web:
            turn_to_next(work)
        for attempt in range(2):
            for slot in range(len(averages)):
                averages[slot] = unused_averages[slot]
            work.restart(tolerances[attempt])
            stop = advance_by(block, horizon, budgets[attempt])
            is_there = stop == Stop.BUDGET and work.time >= horizon
            if not is_there or tolerances[attempt] <= FINE_TOLERANCE or not is_near_threshold(block):
                break
        ending = _ending_now(block, work.state, rules, is_there)
        _keep(endings, web, ending, ending.state)
        web, steps = web + 1, steps + ending.steps
    return web


@also_in_kernels
def _keep(endings: Endings, web: int, ending: Ending, mean: Floats) -> None:
    if ending.outcome == Outcome.FAILED:
        raise FloatingPointError
    size, start = len(ending.jacobian), endings.ends[web]
    endings.outcomes[web], endings.sizes[web], endings.ends[web + 1] = ending.outcome, size, start + size**2
    endings.leading_reals[web], endings.verdicts[web] = ending.leading_real, ending.verdict
    for one in range(len(mean)):
        endings.states[web, one], endings.means[web, one] = ending.state[one], mean[one]
    for one in range(len(ending.eigenvalues)):
        endings.eigenvalues[web, one] = ending.eigenvalues[one]
    entries, given = endings.entries[start:], ending.jacobian.reshape(-1)
    for place in range(size * size):
        entries[place] = given[place]
