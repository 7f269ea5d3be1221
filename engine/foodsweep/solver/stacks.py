"""The runs of a stack of webs, one after another in one workspace. Each ends as its `Simulation` would."""

from collections.abc import Iterator
from typing import Any

from foodsweep.numerics.compiling import link, link_for
from foodsweep.solver.criteria import DATE_ERROR, FINE_TOLERANCE, FINEST_TOLERANCE, Ending, Stop
from foodsweep.solver.observers.averages import Averages
from foodsweep.solver.problem import Layout, Problem
from foodsweep.solver.simulation import PATH_REFINEMENT, advance_by, step_budget_at
from foodsweep.solver.stepping.integration import ending_now, is_near_threshold, run_to_outcome
from foodsweep.solver.workspace.fields import SLOT
from foodsweep.solver.workspace.filling import Filled
from foodsweep.solver.workspace.packing import restart


def run_each(problem: Problem, solver: Any) -> Iterator[Ending]:
    """The problem is only growth and feeding. At a horizon, an ending has no mean."""
    initial, rules = problem.initial_biomass, solver.rules
    species, thresholds = initial.shape[1], solver.thresholds(initial, problem.masses)
    layout = Layout(species, species, {})
    # No average is reported, but they shorten the last steps.
    averages = Averages(species, 0.0, solver.horizon, solver.window) if solver.horizon else None
    hooks = averages.hooks(layout) if averages else ()
    workspace = Filled(problem.dynamics, layout, initial * (initial > thresholds), thresholds, 0.0, hooks)
    if averages:
        link()
    else:
        link_for(run_to_outcome, workspace.block, rules, DATE_ERROR)
    for web in range(len(initial)):
        workspace.turn_to(web)
        yield (
            _at_horizon(workspace, averages, solver)
            if averages
            else run_to_outcome(workspace.block, rules, DATE_ERROR)
        )


def _at_horizon(workspace: Filled, averages: Averages, solver: Any) -> Ending:
    block = workspace.block
    for tolerance in (solver.step_tolerance / PATH_REFINEMENT, FINE_TOLERANCE):
        averages.forget()
        restart(block, max(tolerance, FINEST_TOLERANCE))
        stop = advance_by(block, solver.horizon, step_budget_at(tolerance, solver) + 1)
        is_there = stop == Stop.BUDGET and block[SLOT["time"]] >= solver.horizon
        if not is_there or tolerance <= FINE_TOLERANCE or not is_near_threshold(block):
            break
    return ending_now(block, block[:0], solver.rules, bool(is_there))
