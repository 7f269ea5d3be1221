"""The stopping rule: when a run is steady, oscillating or out of budget, and when it must be repeated.

It is written once for all integrators. Python runs `settle` on any `Integration`, and `general` compiles it.
"""

import math
from typing import NamedTuple

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import also_in_kernels, kernel
from foodsweep.numerics.eigenvalues import MARGINAL, STABLE, UNDEFINED, UNSTABLE, Eigen, spectrum_of
from foodsweep.solver.cycles import (
    CHANGING,
    DRIFTING,
    RECURRENT,
    Drift,
    date_extinctions,
    judge,
    note_survivors,
    plan_leap,
)
from foodsweep.solver.fading import probe_under_cycle, remove_at_rest, remove_creeping
from foodsweep.solver.integration import CREEPING, ERROR_GROWTH, FIRST_WINDOW, NEAR, Integration, Stop, Window

# On its way in, a trajectory may swing this many times further out than it is now.
OVERSHOOT = 30.0
# This close, in log biomass, the trajectory is at the equilibrium itself.
TOUCHING = 1e-7
# The errors of an estimated Jacobian may move a zero eigenvalue this far, in the fastest time scale.
SCATTERED = 1e-5


class Equilibrium(NamedTuple):
    state: Floats  # empty while no equilibrium is known
    jacobian: Floats
    eigen: Eigen
    reach: float  # the distance in log biomass from which it surely attracts; 0 if it does not
    max_step: float  # longer steps would damp or excite its slowest spiral more than the equations do
    decay: float  # how fast that spiral shrinks; 0 if the equilibrium is unstable


@also_in_kernels
def examine(integration: Integration, state: Floats) -> Equilibrium:
    """Judge an equilibrium by its spectrum and its distance from the thresholds."""
    jacobian = integration.jacobian_at_rest(state)
    eigen = spectrum_of(jacobian)
    if eigen.verdict != MARGINAL and abs(eigen.leading_real) < SCATTERED * max(integration.own_rates):
        eigen = Eigen(eigen.eigenvalues, eigen.leading_real, integration.verdict_on(jacobian, eigen.verdict))
    reach, max_step, decay = _attraction(eigen.eigenvalues, eigen.verdict, state, integration.thresholds)
    return Equilibrium(state, jacobian, eigen, reach, max_step, decay)


@kernel()
def _attraction(values: np.ndarray, verdict: int, state: Floats, thresholds: Floats) -> tuple[float, ...]:
    """The reach, max_step and decay of an Equilibrium."""
    if not len(values):
        return NEAR, math.inf, 0.0
    noise = 0.0
    for value in values:
        noise = max(noise, 1e-13 * abs(value))
    # The damping ratio is 1 for a mode that decays without turning, 0 on a cycle, and −1 for plain growth.
    damping, weakest = math.inf, complex(-math.inf)
    for value in values:
        if abs(value) > noise and -value.real / abs(value) < damping:
            damping, weakest = -value.real / abs(value), value
    damping, margin, reach = min(damping, 1.0), margin_of(state, thresholds), 0.0
    if margin > 0 and verdict == MARGINAL:
        reach = TOUCHING
    elif margin > 0 and verdict == STABLE:
        # Near a subcritical Hopf point the basin's radius shrinks as the root of the damping.
        reach = max(min(min(NEAR, margin / OVERSHOOT), math.sqrt(0.1 * max(damping, 0.0))), TOUCHING)
    max_step = math.inf
    if damping < 0.05:
        max_step = min(max((100 * abs(damping)) ** 0.2, 0.2), 1.0) / abs(weakest)
    return reach, max_step, -weakest.real if verdict != UNSTABLE and damping > 1e-9 else 0.0


@kernel()
def margin_of(state: Floats, thresholds: Floats) -> float:
    """How far the survivors are above their thresholds at least, in log biomass."""
    ratio = math.inf
    for species in range(len(thresholds)):
        if state[species]:
            ratio = min(ratio, state[species] / thresholds[species])
    return math.log(ratio)


@kernel()
def distance(state: Floats, rest: Floats) -> float:
    """The largest difference in log biomass; infinite if no equilibrium is known."""
    largest = 0.0 if len(rest) else math.inf
    for entry in range(len(rest)):
        if rest[entry] > 0:
            largest = max(largest, abs(math.log(state[entry] / rest[entry])))
    return largest


@kernel()
def is_left_behind(rest: Floats, window: Window) -> bool:
    for entry in range(len(rest)):
        log = math.log(rest[entry])
        if rest[entry] > 0 and (log < window.low[entry] - NEAR or log > window.high[entry] + NEAR):
            return True
    return False


@kernel()
def may_spiral_in(decay: float, window: Window) -> bool:
    """Whether a window is too short, or its cycle too small, to rule out a spiral that decays so fast."""
    span = 0.0
    for entry in range(len(window.low)):
        span = max(span, window.high[entry] - window.low[entry])
    return decay > 0 and (decay * window.length < 0.5 or span < NEAR)


FINE_TOLERANCE = 1e-7
ERROR_ON_A_LINE = 5e-3  # as estimated; the true error is mostly a hundred times smaller
WINDOW_GROWTH = 1.5
SHORT_WINDOW = 100  # steps; while species keep dying, windows are kept this short, to leave room for leaps
INSIDE = 2.0  # how far from a cycle's mean its equilibrium is sought, in log biomass


# The outcome; the final state, its mean and its sd; the sd of the total; the extinction times; the time;
# the steps; and the Jacobian, which may be empty, with the fields of its `Eigen`.
Ending = tuple[int, Floats, Floats, Floats, float, Floats, float, int, Floats, np.ndarray, float, int]


@also_in_kernels
def settle(
    integration: Integration,
    first: float,
    time_budget: float,
    step_budget: int,
    fast_forward: bool,
    jacobian_at_mean: bool,
    date_error: float,
) -> Ending:
    """Run at the tolerance `first`, and again at finer ones until the result can be trusted."""
    before: Floats = np.zeros(0)
    tolerance, former = first, Outcome.PENDING
    while True:
        integration.restart(tolerance)
        budget = int(step_budget * (first / tolerance) ** 0.2)  # takes a finer run equally far
        outcome, rest, window = run_to_outcome(integration, time_budget, budget, fast_forward, date_error)
        final = rest.state if outcome == Outcome.STEADY else integration.state.copy()
        has_changed = former != Outcome.PENDING and outcome != former
        for entry in range(len(before)):
            has_changed |= (before[entry] > 0) != (final[entry] > 0)
        doubt = integration.doubt()
        if outcome == Outcome.STEADY and rest.eigen.verdict == MARGINAL:
            # Where equilibria form a line, the path decides among them, and Newton's method cannot mend it.
            doubt = max(doubt, ERROR_GROWTH * tolerance * integration.steps / ERROR_ON_A_LINE)
        finer = _finer_tolerance(first, tolerance, outcome, doubt, has_changed)
        if not finer:
            break
        tolerance, former, before = finer, outcome, final
    has_consumer = False
    for species in range(len(integration.thresholds)):
        has_consumer |= final[species] > 0 and integration.consumers[species] > 0
    deaths, time, steps = integration.extinction_times.copy(), integration.time, int(integration.steps)
    jacobian: Floats = np.zeros((0, 0))
    mean, sd, total_sd = window.mean, window.sd, window.total_sd
    if outcome == Outcome.STEADY:
        mean, sd, total_sd = final, np.zeros(len(final)), 0.0
        jacobian = rest.jacobian if has_consumer else jacobian
        if integration.is_recording:
            _approach(integration, rest, steps + step_budget)
    elif jacobian_at_mean and has_consumer and outcome != Outcome.FAILED:
        jacobian = integration.jacobian(mean)
    outcome = outcome if has_consumer or outcome == Outcome.FAILED else Outcome.COLLAPSED
    values, leading, verdict = rest.eigen
    return outcome.value, final, mean, sd, total_sd, deaths, time, steps, jacobian, values, leading, verdict


@also_in_kernels
def _approach(integration: Integration, rest: Equilibrium, step_limit: int) -> None:
    """Newton's method skipped the end of the path. A recording goes on along it, past the run's end."""
    integration.reach = TOUCHING
    restrain(integration, rest)
    length = FIRST_WINDOW / max(integration.own_rates)
    while distance(integration.state, rest.state) > TOUCHING:
        if integration.advance(length, math.inf, step_limit) != Stop.WINDOW:
            break
        length *= 2


@also_in_kernels
def run_to_outcome(
    integration: Integration, time_budget: float, step_budget: int, fast_forward: bool, date_error: float
) -> tuple[Outcome, Equilibrium, Window]:
    """Advance window by window until the outcome is known. The Window tells of all but STEADY."""
    own_rates, nothing = integration.own_rates, np.zeros(0)
    length = first_length = FIRST_WINDOW / max(own_rates)
    deadline = time_budget / min(own_rates)
    memory = np.zeros((8, len(own_rates)))
    never_halted = np.full(len(own_rates), math.inf)
    drift = Drift(
        own_rates,
        memory[0],
        memory[1],
        memory[2],
        memory[3],
        memory[4],
        memory[5],
        memory[6],
        never_halted,
        date_error,
    )
    no_spectrum = Eigen(np.empty(0, np.complex128), math.nan, UNDEFINED)
    rest = unknown = Equilibrium(nothing, np.zeros((0, 0)), no_spectrum, 0.0, math.inf, 0.0)
    first = second = last = Window(0.0, 0.0, 0.0, nothing, nothing, nothing, nothing, nothing, 0.0)
    # Windows in a row without a leap, and without an extinction either. Floats, or numba compiles twice.
    unbroken, windows, last_leap = 0.0, 0.0, 0.0
    survivors = note_survivors(drift.floors, integration.state, integration.thresholds)
    integration.spans_extinctions = True
    while True:
        steps_before = integration.steps
        stop = integration.advance(length, deadline, step_budget)
        if stop == Stop.NOT_FINITE:
            return Outcome.FAILED, rest, integration.window()
        living = note_survivors(drift.floors, integration.state, integration.thresholds)
        has_lost = living != survivors
        if has_lost:
            survivors, rest, windows = living, unknown, 0.0
        found = integration.equilibrium(integration.state, NEAR)
        if len(found):
            is_new = distance(found, rest.state) >= TOUCHING
            if is_new:
                rest = examine(integration, found)
            if rest.reach >= NEAR or (rest.reach and distance(integration.state, rest.state) <= rest.reach):
                if rest.eigen.leading_real < -1e3 * CREEPING * max(own_rates):
                    return Outcome.STEADY, rest, last
                faded = remove_at_rest(integration, rest.state, rest.jacobian)
                if faded <= 0:
                    return Outcome.UNSETTLED if faded else Outcome.STEADY, rest, integration.window()
                unbroken, length = 0.0, first_length
                continue
            integration.reach = rest.reach
            restrain(integration, rest)
            if is_new and rest.eigen.verdict == UNSTABLE and stop != Stop.BUDGET:
                # Long steps hid the instability, and windows of their length would use up the budget.
                windows, unbroken, length = 0.0, 0.0, first_length
                continue
        if stop == Stop.EQUILIBRIUM:
            continue
        first, second, last = second, last, integration.window()
        if stop == Stop.BUDGET:
            return Outcome.UNSETTLED, rest, second if windows and second.length >= last.length else last
        if is_left_behind(rest.state, last):
            integration.reach, integration.max_step = NEAR, math.inf
        windows, unbroken, length = windows + (not has_lost), unbroken + 1, WINDOW_GROWTH * last.length
        if has_lost:
            length = min(
                length, max(first_length, last.length * SHORT_WINDOW / (integration.steps - steps_before))
            )
        motion = judge(drift, first, second, last, windows) if unbroken >= 3 else CHANGING
        if motion != CHANGING and windows >= 3:
            faded = probe_under_cycle(integration, last.mean, drift.speeds, memory[7])
        else:
            faded = remove_creeping(integration, second, last) if windows >= 2 else 0
        duration = 0.0
        if faded:
            last_leap, length = 0.0, first_length
        elif motion == DRIFTING and fast_forward:
            duration = plan_leap(drift, last, integration.state, last_leap, deadline - integration.time)
        if duration:
            date_extinctions(drift, last, integration.extinction_times)
            integration.leap(duration, drift.moves)
            last_leap, length = duration, length / WINDOW_GROWTH**3  # as in the windows that showed the drift
        if faded or duration:
            windows = unbroken = 0.0
            living = note_survivors(drift.floors, integration.state, integration.thresholds)
            if living != survivors:
                survivors, rest = living, unknown
            continue
        is_recurrent = motion == RECURRENT and windows >= 3
        # The equilibrium inside a cycle tells whether it may be a spiral, and how fine the steps must be.
        found = integration.equilibrium(last.mean, INSIDE) if is_recurrent or windows == 2 else nothing
        if len(found):
            if distance(found, rest.state) >= TOUCHING:
                rest = examine(integration, found)
            restrain(integration, rest)
            if may_spiral_in(rest.decay, last):
                continue
        if is_recurrent:
            return Outcome.OSCILLATING, rest, last


@also_in_kernels
def restrain(integration: Integration, rest: Equilibrium) -> None:
    """Keep the steps fine enough to treat an equilibrium's weakest spiral as the equations do."""
    integration.max_step, integration.may_overdamp = rest.max_step, rest.decay > 0


@also_in_kernels
def _finer_tolerance(first: float, last: float, outcome: Outcome, doubt: float, has_changed: bool) -> float:
    """The tolerance for another run from the start, after one at `last`; or 0 if that one stands.

    A run that came too close to call is checked by a finer one, and if the two differ, by a fine one.
    """
    if last <= FINE_TOLERANCE or outcome == Outcome.FAILED or outcome == Outcome.UNSETTLED:
        return 0.0
    if has_changed:
        return FINE_TOLERANCE
    return max(last / 30, FINE_TOLERANCE) if doubt > 1 and last == first else 0.0
