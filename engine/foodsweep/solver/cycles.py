"""A run that does not come to rest: has its motion become recurrent, or is a species still on its way?"""

import math
from typing import NamedTuple

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import also_in_kernels, kernel
from foodsweep.solver.integration import Window

SMALLEST_CYCLE = 1e-3  # in log biomass
SHORT_MOVE, LONG_MOVE = 0.3, 1.5  # of one leap, in log biomass
WINDOWS_AHEAD = 200  # how far troughs that sink at a steady pace are extrapolated
RARE = 1e-2  # as a share of the largest biomass

CHANGING, RECURRENT, DRIFTING = range(3)


class Drift(NamedTuple):
    """What is known of each entry of the state from one window to the next."""

    own_rates: Floats
    floors: Floats  # the log of each living species' threshold; −∞ for the rest of the state
    speeds: Floats  # of the drift in log biomass, as `judge` leaves it; 0 where there is none
    bending: Floats  # the share by which that speed changed in the last window
    is_shifting: Floats  # 1 if the species' whole cycle moves, and 0 if its center follows the cycle's size
    moves: Floats  # of the last leap
    leapt_speeds: Floats  # the speeds that it took
    leapt_at: Floats  # and when
    # A decline can slow without end, so a species that a leap took down must show a real halt.
    halted_below: Floats
    date_error: float  # see DATE_ERROR; at 0, no species dies in a leap


@kernel()
def note_survivors(floors: Floats, state: Floats, thresholds: Floats) -> int:
    """Set the floors of a Drift, which start as zeros, and count what is alive."""
    survivors = 0
    for entry in range(len(state)):
        if not (state[entry] > 0 and entry < len(thresholds)):
            floors[entry] = -math.inf
        elif not floors[entry]:
            floors[entry] = math.log(thresholds[entry])
        survivors += state[entry] != 0
    return survivors


@kernel()
def judge(drift: Drift, first: Window, second: Window, last: Window, windows: float) -> int:
    """The motion, from three windows without a leap. So many `windows` have had no extinction either.

    It is DRIFTING if all that still changes under a cycle does so steadily.
    """
    cycle, widest = -math.inf, 0.0
    for entry in range(len(drift.own_rates)):
        size = abs(last.center[entry] - second.center[entry])  # the range of the extinct is 0
        cycle = max(cycle, last.high[entry] - last.low[entry] - 10 * size)
        widest = max(widest, last.sd[entry] / max(last.mean[entry], 1e-300))
    if cycle < SMALLEST_CYCLE:
        return CHANGING
    # Irregular motion never repeats its averages, so the allowance grows with the wait.
    allowance = min(2.0 ** max(windows - 6.0, 0.0), 50.0)
    is_drifting = is_moving = may_cross = False
    for entry in range(len(drift.own_rates)):
        if not last.mean[entry]:
            drift.speeds[entry] = 0.0
            continue
        shift = last.center[entry] - second.center[entry]
        swing = last.sd[entry] / max(last.mean[entry], 1e-300)
        former = second.sd[entry] / max(second.mean[entry], 1e-300)
        if abs(swing - former) > 0.01 * allowance**0.6 * (swing + 0.1 * widest) + abs(shift):
            return CHANGING
        speed = shift / (last.middle - second.middle)
        earlier = (second.center[entry] - first.center[entry]) / (second.middle - first.middle)
        is_trend = abs(speed - earlier) < 0.4 * abs(speed + earlier)
        allowed = 1e-3 * (last.high[entry] - last.low[entry]) * (1.0 if is_trend else allowance)
        allowed += 1e-5 * last.length * drift.own_rates[entry]
        is_still = abs(shift) <= allowed and max(abs(speed), abs(earlier)) <= drift.halted_below[entry]
        if not (is_still or is_trend):
            return CHANGING
        drift.speeds[entry], drift.bending[entry] = 0.0 if is_still else speed, abs(speed / earlier - 1)
        # A leap that moved such a species would change the cycle's size at random, by the phase that it met.
        shift_of_mean = math.log(last.mean[entry] / second.mean[entry])
        drift.is_shifting[entry] = abs(shift_of_mean - shift) < 0.5 * abs(shift)
        is_drifting |= not is_still and drift.is_shifting[entry] != 0
        is_moving |= not is_still
        # A cycle may deepen for a long time while its averages all but stand still.
        fall = second.low[entry] - last.low[entry]
        former_pace = (first.low[entry] - second.low[entry]) / (second.end - first.end)
        is_deepening = 0 < 0.8 * former_pace < fall / (last.end - second.end) < 2 * former_pace
        may_cross |= last.low[entry] - drift.floors[entry] < (WINDOWS_AHEAD if is_deepening else 3) * abs(
            fall
        )
    return DRIFTING if is_drifting else CHANGING if is_moving or may_cross else RECURRENT


@also_in_kernels
def _starves(drift: Drift, last: Window, entry: int, largest: float) -> bool:
    loss = -drift.speeds[entry] / drift.own_rates[entry]
    is_rare = last.mean[entry] < RARE * largest
    return drift.bending[entry] < 0.02 and (loss > 0.05 if is_rare else abs(loss - 1) < 0.1)


@also_in_kernels
def _needs_steps(drift: Drift, last: Window, death: float) -> bool:
    """Whether a death so far ahead is too early to be dated in a leap, which may miss by a whole cycle."""
    return 0.25 * last.length > drift.date_error * (last.end + death)  # few windows hold under four cycles


@also_in_kernels
def _room(drift: Drift, state: Floats, entry: int) -> float:
    """How far a leap may take a species down and leave the threshold itself for the steps to cross."""
    return float(0.999 * (math.log(max(state[entry], 1e-300)) - drift.floors[entry]))


@also_in_kernels
def _predictable_for(drift: Drift, last: Window, entry: int, death: float) -> float:
    """The longest leap that leaves the date of a starving species' death right to about `date_error`."""
    if _needs_steps(drift, last, death):
        return death
    # What seems to be bending may be noise, and then the speed before the last leap was much the same.
    since = abs(drift.leapt_speeds[entry] / drift.speeds[entry] - 1) / (last.end - drift.leapt_at[entry])
    bending = min(drift.bending[entry] / last.length, since)
    return 2 * drift.date_error / bending if bending * death > 2 * drift.date_error else math.inf


@kernel()
def plan_leap(drift: Drift, last: Window, state: Floats, last_leap: float, time_left: float) -> float:
    """How much time a DRIFTING run may skip, or 0. What the drift does meanwhile is left in `moves`."""
    largest = 0.0
    for mean in last.mean:
        largest = max(largest, mean)
    duration, bending, overshot = time_left, 1e-9, False
    first_death, last_death, steady_for = math.inf, 0.0, math.inf  # of those that starve
    for entry in range(len(state)):
        speed = drift.speeds[entry]
        if not speed:
            continue
        margin = last.low[entry] - drift.floors[entry]
        is_fading = speed < 0 and last.mean[entry] < RARE * largest
        move = min(max(0.5 * margin, SHORT_MOVE), LONG_MOVE) if is_fading else SHORT_MOVE
        if _starves(drift, last, entry, largest):
            move, death = math.inf, (margin + 0.01) / -speed
            first_death, last_death = min(first_death, death), max(last_death, death)
            steady_for = min(steady_for, _predictable_for(drift, last, entry, death))
        elif speed < 0:
            move = min(move, min(margin + 0.01, _room(drift, state, entry)))
        duration, bending = min(duration, move / abs(speed)), max(bending, drift.bending[entry])
        overshot |= speed * drift.moves[entry] < 0
    # A drift is trusted for as long as it takes to change, or for longer than the leap it outlasted.
    duration = min(duration, max(0.75 * last.length / bending, (0.3 if overshot else 4.0) * last_leap))
    duration = min(duration, max(first_death, min(last_death, steady_for)))
    if duration < last.length:
        return 0.0
    for entry in range(len(state)):
        speed = drift.speeds[entry] * drift.is_shifting[entry]
        drift.moves[entry] = duration * speed
        drift.leapt_speeds[entry], drift.leapt_at[entry] = speed, last.end
        if last.low[entry] + duration * speed < drift.floors[entry] and _starves(drift, last, entry, largest):
            to_threshold = max(duration * speed, -_room(drift, state, entry))
            drift.moves[entry] = to_threshold if _needs_steps(drift, last, duration) else -math.inf
        if speed > 0 or speed * duration < -0.1:
            drift.halted_below[entry] = -0.03 * speed if speed < 0 else math.inf
    return duration


@kernel()
def date_extinctions(drift: Drift, last: Window, extinction_times: Floats) -> None:
    """Of the species that the planned leap removes: when their troughs would reach the threshold."""
    for species in range(len(extinction_times)):
        if drift.moves[species] == -math.inf:
            margin = max(last.low[species] - drift.floors[species], 0.0)
            extinction_times[species] = last.end - margin / drift.speeds[species]
