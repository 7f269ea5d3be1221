"""An equilibrium that Newton's method found: would the trajectory really end there?"""

import math
from typing import NamedTuple

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import also_in_kernels, kernel
from foodsweep.numerics.eigenvalues import MARGINAL, STABLE, UNSTABLE, Eigen, spectrum_of
from foodsweep.solver.integration import NEAR, Integration, Window

# On its way in, a trajectory may swing this many times further out than it is now.
OVERSHOOT = 30.0
# This close, in log biomass, the trajectory is at the equilibrium itself.
TOUCHING = 1e-7


class Rest(NamedTuple):
    state: Floats  # empty while no equilibrium is known
    jacobian: Floats
    eigen: Eigen
    reach: float  # the distance in log biomass from which it surely attracts; 0 if it does not
    max_step: float  # longer steps would damp or excite its slowest spiral more than the equations do
    decay: float  # how fast that spiral shrinks; 0 if the equilibrium is unstable


@also_in_kernels
def examine(integration: Integration, state: Floats) -> Rest:
    """Judge an equilibrium by its spectrum and its distance from the thresholds."""
    jacobian = integration.jacobian_at_rest(state)
    eigen = spectrum_of(jacobian)
    reach, max_step, decay = _attraction(eigen.eigenvalues, eigen.verdict, state, integration.thresholds)
    return Rest(state, jacobian, eigen, reach, max_step, decay)


@kernel()
def _attraction(values: np.ndarray, verdict: int, state: Floats, thresholds: Floats) -> tuple[float, ...]:
    """The reach, max_step and decay of a Rest."""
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
    damping, ratio = min(damping, 1.0), math.inf
    for species in range(len(thresholds)):
        if state[species]:
            ratio = min(ratio, state[species] / thresholds[species])
    margin, reach = math.log(ratio), 0.0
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
