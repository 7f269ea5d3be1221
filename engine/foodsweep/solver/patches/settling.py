"""When a landscape is steady or oscillating. It asks what `stopping.rule` asks, and never skips time.

That rule moves and removes single species, which on a landscape immigrants would undo.
"""

import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.eigenvalues import UNSTABLE, spectrum_of
from foodsweep.numerics.neutral_modes import split_modes
from foodsweep.solver import criteria
from foodsweep.solver.criteria import NEAR, Ending, Stop, Window
from foodsweep.solver.observers.base import Observer
from foodsweep.solver.observers.trajectory import Trajectory
from foodsweep.solver.stepping.advance import move
from foodsweep.solver.stepping.newton import equilibrium
from foodsweep.solver.stepping.windows import summarize
from foodsweep.solver.stopping import cycles, equilibria
from foodsweep.solver.stopping.equilibria import TOUCHING, Equilibrium, distance, no_equilibrium
from foodsweep.solver.stopping.rule import INSIDE, WINDOW_GROWTH, WINDOWS_COMPARED
from foodsweep.solver.stopping.unbounded import is_unbounded, note_total
from foodsweep.solver.workspace.fields import SLOT

# In log biomass. Patches that are exactly alike would stay so, even where any difference grows.
NUDGE = 1e-5
VANISHING = 1e-9  # as a share of the largest biomass; a species so rare may be on a decline too slow to see


def equilibrium_near(workspace: Any, guess: Floats, reach: float) -> Floats | None:
    is_found = equilibrium(workspace.block, guess, reach, guess[:0])
    return workspace.array("web_equilibrium", len(guess)).copy() if is_found else None


def ending_of(simulation: Any, outcome: Outcome, final: Floats) -> Ending:
    """A landscape has collapsed if it has lost all its consumers or, if it never had any, all its species."""
    workspace, is_alive = simulation.workspace, final[: simulation.layout.species] > 0
    counted = workspace.consumers if workspace.consumers.any() else np.True_
    if outcome not in (Outcome.FAILED, Outcome.UNBOUNDED) and not (is_alive & counted).any():
        outcome = Outcome.COLLAPSED
    epoch, time, steps = (workspace.block.item(SLOT[name]) for name in ("epoch", "time", "steps"))
    deaths, none = workspace.array("web_extinction_time", len(is_alive)).copy(), no_equilibrium()
    at_rest = final, final, np.zeros(len(final)), 0.0
    return Ending(outcome.value, *at_rest, deaths, epoch + time, int(steps), none.jacobian, *none.eigen)


def follow(simulation: Any, tolerance: float) -> tuple[Outcome, Floats, float, Equilibrium]:
    """The outcome, the state, a window to average over unless it is at rest, and the last equilibrium."""
    workspace, solver, layout = simulation.workspace, simulation.solver, simulation.layout
    block, state, rates = (
        workspace.block,
        workspace.array("web_state", layout.size),
        workspace.intrinsic_rates,
    )
    budget = int(solver.step_budget * (solver.step_tolerance / tolerance) ** criteria.STEPS_BY_ACCURACY)
    length = first_length = criteria.FIRST_WINDOW / rates.max()
    drift, totals, known = cycles.no_drift(rates, 0.0), np.zeros(3), no_equilibrium()
    windows: list[Window] = []
    present, outcome = state > 0, Outcome.PENDING
    while outcome == Outcome.PENDING:
        stop = workspace.advance(length, solver.time_budget / rates.min(), budget)
        if stop == Stop.NOT_FINITE:
            return Outcome.FAILED, state.copy(), 0.0, known
        if has_changed := ((state > 0) != present).any():
            present, known, windows = state > 0, no_equilibrium(), []
            block[SLOT["reach"]] = NEAR
        if (found := equilibrium_near(workspace, state, NEAR)) is not None:
            is_new = distance(found, known.state) >= TOUCHING
            known = _examined(simulation, found) if is_new else known
            away = distance(state, known.state)
            if known.reach >= NEAR or (known.reach and away <= known.reach):
                if _may_hide_decline(simulation, known):
                    return Outcome.UNSETTLED, state.copy(), length, known
                return Outcome.STEADY, known.state, 0.0, known
            block[SLOT["reach"]] = known.reach
            _restrain_steps(block, known)
            if is_new and known.eigen.verdict == UNSTABLE and stop != Stop.BUDGET:
                move(block, NUDGE * np.sin(np.arange(1.0, layout.size + 1) ** 2) * present)
                # Long steps hid the instability, and would go on damping it.
                block[SLOT["max_step"]] = min(known.max_step, 1 / known.eigen.leading_real)
                windows, length = [], first_length
                continue
        if stop == Stop.EQUILIBRIUM:
            continue
        if stop == Stop.BUDGET:
            outcome = Outcome.UNSETTLED
            break
        last = _window(block, layout.size)
        note_total(totals, last, layout.species)
        if equilibria.is_left_behind(known.state, last):
            block[SLOT["reach"]], block[SLOT["max_step"]] = NEAR, math.inf
        windows, length = windows + [last] * (not has_changed), WINDOW_GROWTH * last.length
        if len(windows) >= WINDOWS_COMPARED and _is_recurrent(simulation, drift, windows):
            if (found := equilibrium_near(workspace, last.mean, INSIDE)) is not None:
                known = _examined(simulation, found) if distance(found, known.state) >= TOUCHING else known
                _restrain_steps(block, known)
            if found is None or not equilibria.may_spiral_in(known.decay, last):
                outcome = Outcome.OSCILLATING
    if is_unbounded(SimpleNamespace(state=state, intrinsic_rates=rates), totals):
        return Outcome.UNBOUNDED, state.copy(), 0.0, known
    return outcome, state.copy(), windows[-1].length if windows else first_length, known


def approach(simulation: Any, goal: Floats, known: Equilibrium, observers: Sequence[Observer]) -> None:
    """Newton's method skipped the end of the path. A recording goes on along it, past the run's end."""
    if not any(isinstance(observer, Trajectory) for observer in observers):
        return
    workspace = simulation.workspace
    block, state, steps = (
        workspace.block,
        workspace.array("web_state", len(goal)),
        workspace.block[SLOT["steps"]],
    )
    _restrain_steps(block, known)
    block[SLOT["reach"]] = TOUCHING
    length, stop = criteria.FIRST_WINDOW / workspace.intrinsic_rates.max(), Stop.WINDOW
    while stop == Stop.WINDOW and distance(state, goal) > TOUCHING:
        stop = workspace.advance(length, math.inf, int(steps) + simulation.solver.step_budget)
        length *= 2
    block[SLOT["steps"]] = steps


def _margins(simulation: Any, logs: Floats) -> Floats:
    """For each population that is present, by how much its log biomass could fall with all others'."""
    is_alive = simulation.workspace.array("web_state", simulation.layout.species) > 0
    above = np.where(is_alive, logs[: len(is_alive)] - np.log(simulation.extinction_thresholds), -np.inf)
    return np.where(is_alive, simulation.problem.dynamics.peaks(above), np.inf)


def _examined(simulation: Any, state: Floats) -> Equilibrium:
    jacobian = simulation.jacobian(state)
    eigen = spectrum_of(jacobian) if jacobian.size else no_equilibrium().eigen
    if jacobian.size and (precision := simulation.equations.jacobian_precision):
        eigen = eigen._replace(verdict=split_modes(jacobian, eigen, precision).verdict)
    margin = min(_margins(simulation, np.log(state + criteria.TINY)).min(), 1 / criteria.NEAR)
    attraction = equilibria.attraction(eigen.eigenvalues, eigen.verdict, np.exp([margin]), np.ones(1))
    return Equilibrium(state, jacobian, eigen, *attraction)


def _may_hide_decline(simulation: Any, known: Equilibrium) -> bool:
    if not known.eigen.leading_real >= -criteria.SLOWEST_RETURN * simulation.workspace.intrinsic_rates.max():
        return False
    biomass = known.state[: simulation.layout.species]
    peaks = simulation.problem.dynamics.peaks(biomass)
    return bool((peaks[biomass > 0] < VANISHING * biomass.max()).any())


def _restrain_steps(block: Floats, known: Equilibrium) -> None:
    block[SLOT["max_step"]], block[SLOT["may_overdamp"]] = known.max_step, known.decay > 0


def _window(block: Floats, size: int) -> Window:
    rows = np.zeros((5, size))
    total_sd = summarize(block, rows)
    end, length, middle = (block.item(SLOT[name]) for name in ("time", "elapsed", "middle"))
    low, high, center, mean, sd = rows
    return Window(end, length, middle, low, high, center, mean, sd, total_sd)


def _is_recurrent(simulation: Any, drift: cycles.Drift, windows: list[Window]) -> bool:
    """Troughs must stay clear of the threshold in some patch, unless the patches take turns in that."""
    lows, populations = windows[-1].low, simulation.layout.species
    margins = _margins(simulation, lows)
    drift.floors[:] = -math.inf
    drift.floors[:populations] = lows[:populations] - np.where(margins > 0, margins, np.inf)
    first, second, last = windows[-WINDOWS_COMPARED:]
    return cycles.judge(drift, first, second, last, float(len(windows))) == cycles.RECURRENT
