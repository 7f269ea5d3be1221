"""What Python may ask about a state, which it holds as biomasses in the web's order."""

import math
from typing import Any

from foodsweep.numerics.arrays import Floats
from foodsweep.solver.integration import ERROR_GROWTH, NEAR
from foodsweep.solver.kernels.newton import find_equilibrium
from foodsweep.solver.kernels.rates import rates, slopes
from foodsweep.solver.kernels.workspace import Workspace, address, attach, entry, inner, pointer


@inner
def report(work: Workspace, log: Any, state: Any) -> None:
    """Write a packed log state as biomasses in the web's order."""
    for origin in range(work.species):
        state[origin] = 0.0
    for packed in range(work.count):
        state[work.origin[packed]] = math.exp(log[packed]) * work.alive[packed]


@entry
def move(block: Floats, moves: Floats) -> None:
    """Add to the log state. A move of −∞ removes a species."""
    work = attach(block)
    work.has_leapt = 1.0
    for packed in range(work.count):
        work.log[packed] += moves[work.origin[packed]]
        if work.log[packed] == -math.inf:
            work.log[packed], work.alive[packed], work.floor[packed] = 0.0, 0.0, -math.inf
            work.living, work.max_step, work.reach = work.living - 1, math.inf, NEAR
    rates(work, work.log, work.rate)
    report(work, work.log, work.state)


@entry
def doubt(block: Floats) -> float:
    work = attach(block)
    closest = work.closest_death
    for packed in range(work.count):
        closest = max(closest, work.steps / max(work.lowest[packed] - work.floor[packed], 1e-12))
    return ERROR_GROWTH * work.tolerance * closest


@inner
def _take_logs(work: Workspace, state: Floats, log: Any) -> None:
    for packed in range(work.width):
        log[packed] = math.log(state[work.origin[packed]]) if work.alive[packed] != 0.0 else 0.0


@entry
def equilibrium(block: Floats, guess: Floats, reach: float, held: Floats) -> bool:
    """Newton's method from any state of the survivors. What it finds is left in `rest` and `rest_rate`.

    `held` is empty, or 1 for the entries that keep their guess.
    """
    work = attach(block)
    is_found, work.is_found = work.is_found, 0.0
    if is_found and address(pointer(guess)) == address(work.state):
        return True  # by `advance`, which stopped for it
    _take_logs(work, guess, work.bend)
    free = work.twist
    for packed in range(work.width):
        free[packed] = work.alive[packed] != 0.0 and not (len(held) and held[work.origin[packed]])
    found = find_equilibrium(work, work.bend, reach, free)
    report(work, work.trial, work.rest)
    for packed in range(work.count):
        work.rest_rate[work.origin[packed]] = work.trial_rate[packed]
    return found


@entry
def linearize(block: Floats, state: Floats, jacobian: Floats, rate: Floats) -> None:
    """Write the survivors' per-capita rates g, and B_i ∂g_i/∂B_k."""
    work = attach(block)
    _take_logs(work, state, work.trial)
    rates(work, work.trial, work.right)
    slopes(work, work.right)
    row, biomass, alive = 0, work.biomass, work.alive
    for packed in range(work.count):
        if alive[packed] != 0.0:
            rate[row], column = work.right[packed], 0
            for other in range(work.count):
                if alive[other] != 0.0:
                    slope = work.matrix[other * work.width + packed]
                    jacobian[row, column] = slope * (biomass[packed] / biomass[other])
                    column += 1
            row += 1
