"""Cheap answers about a perturbed community, which leave every doubtful case to a whole run.

A trial is asked only where it ends. Newton's method gives a steady end exactly, so the path has just to
tell who dies on the way, and rough steps do that unless a species turns close to its threshold.
"""

import math

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.damping import is_surely_damped
from foodsweep.numerics.records import array_at, heed_signals
from foodsweep.numerics.vectors import LANES, larger, largest, load, size, spread, store
from foodsweep.solver.general import integration  # noqa: F401, since it makes a workspace an `Integration`
from foodsweep.solver.general.newton import factor, solve
from foodsweep.solver.general.rates import rates, slopes
from foodsweep.solver.general.workspace import Workspace, attach
from foodsweep.solver.integration import CREEPING, ERROR_GROWTH, Stop
from foodsweep.solver.stopping import distance, margin_of

# What a sketch finds. A RESTLESS path goes on and on, or comes to an equilibrium that may not attract.
DOUBTFUL, AT_REST, ENOUGH_DIED, RESTLESS = range(4)

ROUGHER, ROUGHEST = 10.0, 3e-3  # the tolerance of a sketch: as a multiple of the solver's, and at most
CLEARANCE = 10.0  # tolerances by which each species must meet or miss its threshold
MOST_STEPS = 250
# A sketch ends this far from an equilibrium, in log biomass, if the thresholds are ROOM times as far.
REACH, ROOM = 0.2, 10.0
# Rough steps damp a spiral, so they cannot be trusted with one whose own damping ratio is below this.
WEAKEST_DAMPING = 5e-3
# Of a forecast's Newton steps, in log biomass: the longest, one that keeps its slopes, and the last.
LONGEST_MOVE, SHORT_MOVE, LAST_MOVE = 1.5, 0.1, 0.02


@kernel()
def sketch_from(
    block: Floats,
    first: int,
    states: Floats,
    losses: Floats,
    last_left: int,
    settings: tuple[float, float, float, int],
) -> tuple[int, int]:
    """Sketch the runs from these states, until one stays in doubt. Returns its row, and what was found.

    Each state is replaced by its end, and the workspace is left with the start and the losses of the last.
    `losses` has a row for each run, or one for all. The settings are the shift of `best_shift`, which is 0
    if every run is in doubt, and then the first three of the solver's rules.
    """
    work, (shift, tolerance, time_budget, step_budget) = attach(block), settings
    for row in range(first, len(states)):
        heed_signals()
        for entry in range(work.size):
            work.given_start[entry] = states[row, entry]
        for species in range(work.species):
            work.given_loss[species] = losses[min(row, len(losses) - 1), species]
        if not shift:
            return row, DOUBTFUL
        work.keeps_packing = True
        work.restart(max(tolerance, min(ROUGHER * tolerance, ROUGHEST)))
        work.keeps_packing = False
        # Most species start at rest, so the path is soon smooth.
        work.step, work.probe_in = 20.0 * work.step, 15.0
        work.waste = -math.inf  # it is too short to gain by dropping the dead
        deadline = time_budget / min(work.own_rates)
        found = _follow(work, shift, last_left, deadline, min(step_budget, MOST_STEPS))
        if found != AT_REST and found != ENOUGH_DIED:
            return row, found
        for entry in range(work.size):
            states[row, entry] = work.rest[entry] if found == AT_REST else work.web_state[entry]
    return len(states), AT_REST


@kernel()
def _follow(work: Workspace, shift: float, last_left: int, deadline: float, step_limit: int) -> int:
    rest, reach = array_at(work.rest, work.size), REACH
    while work.living:
        living = work.living
        work.reach, work.last_left = reach, living - 1  # it stops at each extinction
        stop = work.advance(math.inf, deadline, step_limit)
        # The doubt is the tolerance over the narrowest margin, times the errors' growth in so many steps.
        if stop == Stop.NOT_FINITE or not CLEARANCE * work.doubt() <= ERROR_GROWTH * work.steps:
            return DOUBTFUL
        if work.living <= last_left:
            return ENOUGH_DIED
        if work.living < living:
            reach = REACH
            continue
        if stop != Stop.EQUILIBRIUM:
            return RESTLESS
        away, room = distance(work.state, rest), margin_of(rest, work.thresholds) / ROOM
        if away >= room:
            reach = min(reach, abs(room))
        # Near a subcritical Hopf point the basin's radius shrinks as the root of the damping.
        elif _is_damped(work, shift, max(away**2, WEAKEST_DAMPING)):
            return AT_REST
        elif away**2 <= WEAKEST_DAMPING:
            return RESTLESS
        else:
            reach = math.sqrt(WEAKEST_DAMPING)
    return DOUBTFUL


@kernel()
def _is_damped(work: Workspace, shift: float, damping: float) -> bool:
    """True only if each mode of the equilibrium in `trial` has this damping ratio, and is no creep."""
    rates(work, work.trial, work.right)
    slopes(work, work.right)
    matrix = array_at(work.matrix, (work.width, work.width))
    for entry in range(work.count):
        if not work.alive[entry]:
            matrix[entry, entry] = -shift
    return is_surely_damped(matrix, work.count, shift, damping, 1e3 * CREEPING * max(work.own_rates))


@kernel()
def persists(block: Floats, pressed: Floats, rise: float) -> bool:
    """Whether Newton's method finds all species above their thresholds, with more losses than so far.

    If so, the workspace moves on to those losses and to that equilibrium, which is only roughly right.
    """
    work = attach(block)
    log, trial, change, is_found = work.log, work.trial, work.stages, False
    for entry in range(work.width):
        trial[entry] = log[entry]
    former = array_at(work.net, work.count).copy()
    for entry in range(work.count - work.nutrients):
        work.net[entry] -= rise * pressed[work.origin[entry]]
    move = math.inf
    for _ in range(20):
        rates(work, trial, work.right)
        if move > SHORT_MOVE:
            slopes(work, work.right)
            factor(work, 0.0)
        solve(work, change)
        moves, depths = spread(0.0), spread(-1.0)
        for at in range(0, work.width, LANES):
            moves = larger(moves, size(load(change, at)))
        move = largest(moves)
        for at in range(0, work.width, LANES):
            store(trial, at, load(trial, at) + load(change, at) * min(1.0, LONGEST_MOVE / move))
            depths = larger(depths, load(work.floor, at) - load(trial, at))
        # It may overshoot a threshold a little, and come back.
        if not largest(depths) < 1.0 or move < LAST_MOVE:
            is_found = largest(depths) < 0.0 and move < LAST_MOVE
            break
    for entry in range(work.count):
        if is_found:
            log[entry] = trial[entry]
        else:
            work.net[entry] = former[entry]
    return is_found
