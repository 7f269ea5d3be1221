"""The stopping rule: when a run is steady, oscillating or out of budget.

It is written once for all integrators. Python runs it on any `Integration`, and `stacked` compiles it.
"""

import math

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.numerics.compiling import also_in_kernels
from foodsweep.numerics.eigenvalues import MARGINAL, UNDEFINED, Eigen
from foodsweep.solver.fading import remove_creeping, remove_faint
from foodsweep.solver.integration import CREEPING, FIRST_WINDOW, NEAR, Integration, Stop, Window
from foodsweep.solver.recurrence import CHANGING, DRIFTING, RECURRENT, Watch, judge, note_survivors, plan_leap
from foodsweep.solver.rest import TOUCHING, Rest, distance, examine, is_left_behind, may_spiral_in

FINE_TOLERANCE = 1e-7
WINDOW_GROWTH = 1.5
INSIDE = 2.0  # how far from a cycle's mean its equilibrium is sought, in log biomass


@also_in_kernels
def follow(
    integration: Integration, time_budget: float, step_budget: int, fast_forward: bool
) -> tuple[Outcome, Rest, Window]:
    """Advance window by window until the outcome is known. The Rest tells of STEADY; else the Window."""
    pace, nothing = integration.pace, np.zeros(0)
    length, deadline = FIRST_WINDOW / max(pace), time_budget / min(pace)
    memory = np.zeros((4, len(pace)))
    watch = Watch(pace, memory[0], memory[1], memory[2], memory[3], np.full(len(pace), math.inf))
    no_spectrum = Eigen(np.empty(0, np.complex128), math.nan, UNDEFINED)
    rest = unknown = Rest(nothing, np.zeros((0, 0)), no_spectrum, 0.0, math.inf, 0.0)
    first = second = last = Window(0.0, nothing, nothing, nothing, nothing, nothing, 0.0)
    survivors, windows, last_leap = -1, 0.0, 0.0
    while True:
        stop = integration.advance(length, deadline, step_budget)
        if stop == Stop.NOT_FINITE:
            return Outcome.FAILED, rest, integration.window()
        living = note_survivors(watch.floors, integration.state, integration.thresholds)
        if living != survivors:
            survivors, rest, windows, last_leap = living, unknown, 0.0, 0.0
        found = integration.equilibrium(integration.state, NEAR)
        if len(found):
            if distance(found, rest.state) >= TOUCHING:
                rest = examine(integration, found)
            if rest.reach >= NEAR or (rest.reach and distance(integration.state, rest.state) <= rest.reach):
                if rest.eigen.leading_real < -1e3 * CREEPING * max(pace):
                    return Outcome.STEADY, rest, last
                faded = remove_faint(integration, rest.state, rest.jacobian, nothing)
                if faded <= 0:
                    return Outcome.UNSETTLED if faded else Outcome.STEADY, rest, integration.window()
                length = FIRST_WINDOW / max(pace)
                continue
            integration.reach = rest.reach
            restrain(integration, rest)
        if stop == Stop.EQUILIBRIUM:
            continue
        first, second, last = second, last, integration.window()
        if stop == Stop.BUDGET:
            return Outcome.UNSETTLED, rest, second if windows and second.length >= last.length else last
        if is_left_behind(rest.state, last):
            integration.reach, integration.max_step = NEAR, math.inf
        windows, length = windows + 1, WINDOW_GROWTH * last.length
        motion = judge(watch, first, second, last, windows) if windows >= 3 else CHANGING
        if motion != CHANGING:
            faded = remove_faint(
                integration, last.mean, integration.jacobian_at_rest(last.mean), watch.speeds
            )
        else:
            faded = remove_creeping(integration, second, last) if windows >= 2 else 0
        if faded:
            length = FIRST_WINDOW / max(pace)
            continue
        if motion == DRIFTING and fast_forward:
            duration = plan_leap(watch, last, integration.state, last_leap, deadline - integration.time)
            if duration:
                integration.leap(duration, watch.moves)
                windows, last_leap = 0.0, duration
                length /= WINDOW_GROWTH**3  # three windows of the lengths that showed the drift
                continue
        # The equilibrium inside a cycle tells whether it may be a spiral, and how fine the steps must be.
        found = integration.equilibrium(last.mean, INSIDE) if motion == RECURRENT or windows == 2 else nothing
        if len(found):
            if distance(found, rest.state) >= TOUCHING:
                rest = examine(integration, found)
            restrain(integration, rest)
            if may_spiral_in(rest.decay, last):
                continue
        if motion == RECURRENT:
            return Outcome.OSCILLATING, rest, last


@also_in_kernels
def restrain(integration: Integration, rest: Rest) -> None:
    """Keep the steps fine enough to treat an equilibrium's weakest spiral as the equations do."""
    integration.max_step, integration.may_overdamp = rest.max_step, rest.decay > 0


@also_in_kernels
def finer_tolerance(
    first: float, last: float, outcome: Outcome, rest: Rest, doubt: float, has_changed: bool
) -> float:
    """The tolerance for another run from the start, after one at `last`; or 0 if that one stands.

    A run that came too close to call is checked by a finer one, and if the two differ, by a fine one.
    """
    if last <= FINE_TOLERANCE or outcome == Outcome.FAILED or outcome == Outcome.UNSETTLED:
        return 0.0
    # Where equilibria form a line, the path decides among them, and Newton's method cannot mend its errors.
    if has_changed or (outcome == Outcome.STEADY and rest.eigen.verdict == MARGINAL):
        return FINE_TOLERANCE
    return max(last / 30, FINE_TOLERANCE) if doubt > 1 and last == first else 0.0


@also_in_kernels
def stretched_budget(step_budget: int, first: float, tolerance: float) -> int:
    """As many steps as take a finer run equally far."""
    return int(step_budget * (first / tolerance) ** 0.2)
