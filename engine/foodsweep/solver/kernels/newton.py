"""Newton's method for the survivors' equilibrium, in log biomass."""

import math
from typing import Any

from foodsweep.numerics.vectors import LANES, larger, largest, load, size, spread, store
from foodsweep.solver.integration import RESIDUAL
from foodsweep.solver.kernels.linear import factor, solve
from foodsweep.solver.kernels.rates import rates, slopes
from foodsweep.solver.kernels.workspace import Workspace, inner

# A shift this small, relative to a species' rates, keeps the matrix regular on a line of equilibria.
SHIFT = 1e-8


@inner
def unrest(work: Workspace, rate: Any) -> float:
    """The largest per-capita rate, each as a share of its own species' gains and losses."""
    worst = spread(0.0)
    for at in range(0, work.width, LANES):
        turnover = load(work.own_pace, at) + size(load(work.intake, at)) + load(work.predation, at)
        worst = larger(worst, size(load(rate, at) / (turnover + 1e-300)))
    return largest(worst)


@inner
def _residuals(work: Workspace, free: Any) -> None:
    rates(work, work.trial, work.trial_rate)
    for at in range(0, work.width, LANES):
        store(work.right, at, load(work.trial_rate, at) * load(free, at))


@inner
def find_equilibrium(work: Workspace, guess: Any, reach: float, free: Any) -> bool:
    """Leave the equilibrium in `trial`, if there is one within reach of the guess.

    Entries that are 0 in `free` keep their guess, and `trial_rate` has their rates.
    """
    width, trial, change = work.width, work.trial, work.stages
    for at in range(0, width, LANES):
        store(trial, at, load(guess, at))
    _residuals(work, free)
    last, is_stale = math.inf, True
    for _ in range(40):
        if is_stale:
            slopes(work, work.right)
            for entry in range(work.count):
                turnover = work.own_pace[entry] + abs(work.intake[entry]) + work.predation[entry]
                work.matrix[entry * width + entry] -= SHIFT * turnover if free[entry] else 1e100
            factor(work, 0.0)
        solve(work, change)
        moves = distances = spread(0.0)
        for at in range(0, width, LANES):
            store(trial, at, load(trial, at) + load(change, at))
            moves = larger(moves, size(load(change, at)))
            distances = larger(distances, size(load(trial, at) - load(guess, at)))
        move = largest(moves)
        if largest(distances) > reach or (is_stale and move > 2.0 * last):
            break
        _residuals(work, free)
        if move < 1e-11 or unrest(work, work.right) <= RESIDUAL:
            return True
        last, is_stale = move, move > 0.2 * last
    return False
