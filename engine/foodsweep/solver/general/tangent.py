"""Steps that carry a tangent vector along.

Each accepted step is taken again, by the same method, from a state shifted along the vector. The difference
is that method applied to the tangent equations, whatever terms the rates have.
"""

import math
from collections.abc import Callable

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.solver.general.advance import try_explicit, try_implicit
from foodsweep.solver.general.rates import rates
from foodsweep.solver.general.steps import explicit_step, implicit_step
from foodsweep.solver.general.stepwise import StepwiseIntegration
from foodsweep.solver.general.workspace import attach, outer
from foodsweep.solver.integration import Stretch

SHIFT = 1e-7  # in log biomass; it balances the errors of rounding and of curvature


def tracer(integration: StepwiseIntegration, vector: Floats) -> Callable[[int], Stretch]:
    """The function that takes so many further steps, from a fresh start. No species is removed."""

    def trace(steps: int) -> Stretch:
        (times, growth), (logs, bends, twists) = (
            np.zeros((2, steps + 1)),
            np.empty((3, steps + 1, len(vector))),
        )
        rows = _trace(integration.block, vector, times, growth, logs, bends, twists)
        return Stretch(times[:rows], growth[:rows], logs[:rows], bends[:rows], twists[:rows])

    return trace


@outer
def _trace(
    block: Floats, vector: Floats, times: Floats, growth: Floats, logs: Floats, bends: Floats, twists: Floats
) -> int:
    """Fill in a Stretch, and return how many of its rows hold; fewer than all if the steps broke down."""
    work = attach(block)
    count, next_rate = len(vector), work.center  # no window is open
    times[0], work.has_rough_view = work.time, 0.0  # single precision would not show the shift
    rates(work, work.log, work.rate)
    for entry in range(count):
        logs[0, entry] = work.log[entry]
    for row in range(1, len(times)):
        while True:
            step, is_implicit = work.step, work.implicit
            if not work.time < work.time + step < math.inf:
                return row
            if try_implicit(work, step) if is_implicit else try_explicit(work, step):
                break
        for entry in range(count):
            logs[row, entry], next_rate[entry] = work.trial[entry], work.trial_rate[entry]
            bends[row, entry], twists[row, entry] = work.bend[entry], work.twist[entry]
            work.log[entry] += SHIFT * vector[entry]
        if is_implicit:
            implicit_step(work, step)
        else:
            rates(work, work.log, work.rate)
            explicit_step(work, step)
        squares = 0.0
        for entry in range(count):
            vector[entry] = (work.trial[entry] - logs[row, entry]) / SHIFT
            squares += vector[entry] * vector[entry]
        if not 0.0 < squares < math.inf:
            return row
        length = math.sqrt(squares)
        for entry in range(count):
            vector[entry] /= length
            work.log[entry], work.rate[entry] = logs[row, entry], next_rate[entry]
        work.time += step
        times[row], growth[row] = work.time, growth[row - 1] + math.log(length)
    return len(times)
