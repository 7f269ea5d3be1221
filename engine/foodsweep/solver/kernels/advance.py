"""The loop of steps: their size, the choice of stepper, and the search for an equilibrium on the way."""

import math
from typing import Any

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.vectors import LANES, larger, largest, load, shifted, size, smaller, spread, store
from foodsweep.solver.integration import CREEPING, NEAR
from foodsweep.solver.kernels.events import may_cross, remove_extinct
from foodsweep.solver.kernels.newton import find_equilibrium, unrest
from foodsweep.solver.kernels.packing import pack
from foodsweep.solver.kernels.states import report
from foodsweep.solver.kernels.steppers import explicit_step, implicit_step
from foodsweep.solver.kernels.windows import observe, open_window
from foodsweep.solver.kernels.workspace import Workspace, attach, entry, inner, pointer

WINDOW, BUDGET, EQUILIBRIUM, NOT_FINITE, PAUSE = range(5)
LARGEST_LOG = math.log(1e100)
FEWEST_WINDOW_STEPS = 60  # fewer cannot hold several cycles
JITTER = 30.0  # a bend of fewer tolerances than this may be the stepper's own doing


@inner
def _implicit_cost(work: Workspace) -> float:
    """About how many explicit steps take as long as an implicit one. Timing it would not be repeatable."""
    return 2.2 + work.width / 24.0


@inner
def _largest_bend(work: Workspace) -> float:
    bend = spread(0.0)
    for at in range(0, work.width, LANES):
        bend = larger(bend, size(load(work.bend, at)))
    return largest(bend)


@inner
def _try_implicit(work: Workspace, step: float) -> bool:
    """Take a step into `trial`, say whether it is accurate enough, and choose the next."""
    error = implicit_step(work, step) / work.tolerance
    work.step = step * min(6.0, max(0.2, 0.9 / math.sqrt(math.sqrt(error))))
    # Explicit steps are stable up to about 3 / stiffness. At that limit they keep up a jitter, which
    # implicit steps must be given time to damp.
    cost = _implicit_cost(work)
    is_wasteful = work.step * work.stiffness < 2.5 * cost and work.step < 1.2 * step
    if is_wasteful and work.probe_in <= -3.0 and _largest_bend(work) > JITTER * work.tolerance:
        work.patience = min(2.0 * work.patience, 100.0) if work.probe_in > -8.0 else 3.0
        work.implicit, work.probe_in = 0.0, work.patience * cost
        work.step = min(work.step, 2.5 / work.stiffness)
    work.probe_in -= 1.0
    return error <= 1.0


@inner
def _try_explicit(work: Workspace, step: float) -> bool:
    """The same. Now and then, if the path is straight enough, it lets the implicit stepper try."""
    error = explicit_step(work, step) / work.tolerance
    # A proportional-integral controller, with exponents that need only square roots.
    root = math.sqrt(math.sqrt(math.sqrt(math.sqrt(max(error, 1e-8)))))
    if error > 1.0:
        work.step = step * max(0.1, 0.9 / (root * root * root))
        return False
    work.step = step * min(5.0, 0.9 * work.last_error / (root * root * root))
    work.last_error = max(root, 0.6)
    work.probe_in -= 1.0
    if work.probe_in <= 0.0 and (step < work.max_step or work.may_overdamp):
        cost = _implicit_cost(work)
        if _largest_bend(work) < JITTER * work.tolerance + 6.0 * math.sqrt(work.tolerance) / (cost * cost):
            work.implicit, work.step, work.probe_in = 1.0, cost * step, 0.0
    return True


@inner
def _march(work: Workspace, deadline: float, limit: int, pause: int, row: Any, record: bool) -> int:
    columns = work.species + work.nutrients + 1
    while True:
        if work.steps >= limit or work.time >= deadline:
            return BUDGET
        if work.steps >= pause:
            return PAUSE
        for attempt in range(1000):
            step = min(work.step, deadline - work.time)
            if not (work.implicit and work.may_overdamp):
                step = min(step, work.max_step)
            if attempt == 999 or not step > 0.0:
                return NOT_FINITE
            living = work.living
            if _try_implicit(work, step) if work.implicit else _try_explicit(work, step):
                shorter = remove_extinct(work, step) if may_cross(work) else step
                if shorter == step:
                    break
                work.step = shorter
        if work.living == living:
            observe(work, step)
        highest = spread(0.0)
        for at in range(0, work.width, LANES):
            highest = larger(highest, load(work.trial, at))
            store(work.log, at, load(work.trial, at))
            store(work.lowest, at, smaller(load(work.lowest, at), load(work.trial, at)))
            store(work.rate, at, load(work.trial_rate, at))
        work.time = deadline if step == deadline - work.time else work.time + step
        work.steps += 1.0
        if record:
            row[0] = work.time
            report(work, work.log, shifted(row, 1))
            row = shifted(row, columns)
        if largest(highest) > LARGEST_LOG:
            return NOT_FINITE
        if work.living != living:
            if work.living <= work.width - LANES:
                pack(work)
            work.max_step, work.reach, work.has_leapt = math.inf, NEAR, 0.0
            open_window(work, work.first_length)
        work.newton_in -= _implicit_cost(work) if work.implicit else 1.0
        if work.reach and work.newton_in <= 0.0:
            work.newton_in = 3.0
            if unrest(work, work.rate) < work.reach:
                work.newton_in = 4.0 * _implicit_cost(work) + 0.05 * work.window_steps
                if find_equilibrium(work, work.log, work.reach, work.alive):
                    report(work, work.trial, work.rest)
                    return EQUILIBRIUM
        if work.elapsed >= work.window_length:
            is_ripe = work.window_steps >= FEWEST_WINDOW_STEPS or not work.reach
            if is_ripe or unrest(work, work.rate) < CREEPING:
                return WINDOW
            open_window(work, 2.0 * work.elapsed)


@entry
def advance(block: Floats, length: float, deadline: float, limit: int, pause: int, record: Floats) -> int:
    """Step until a window of this length has passed without an extinction, or something else stops it.

    A length of 0 goes on after a pause. A `record` that is not empty gets a row for each step.
    """
    work = attach(block)
    if length:
        open_window(work, length)
    stop = _march(work, deadline, limit, pause, pointer(record), record.size > 0)
    work.is_found = stop == EQUILIBRIUM
    report(work, work.log, work.state)
    return stop
