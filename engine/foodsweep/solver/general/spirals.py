"""A way past the thousands of turns that a run takes beside a Hopf point.

Once all other modes have decayed, only the size of the spiral changes. It grows or shrinks until it comes to
a cycle or to the equilibrium, so scaling it, in the direction in which it is going, skips nothing but time.
"""

import math
from typing import NamedTuple

import numpy as np

from foodsweep.solver.integration import NEAR, Integration, Stop
from foodsweep.solver.stopping import INSIDE, Equilibrium, distance, examine, restrain

TURNS = 10  # in a window, at least
# By how much a spiral may change in a window, in log size. A faster one ends as soon without leaps, and a
# slower one is neutral.
SLOWEST, FASTEST = 1e-6, 0.2
LARGEST_LEAP = 1.6  # as a factor on the size
PRECISION = 0.01  # of a cycle's size
MOST_WINDOWS = 60


class Spiral(NamedTuple):
    """The least damped mode of an equilibrium, in log biomass."""

    rest: Equilibrium
    growth: float
    window: float  # long enough to measure its size, and for the other modes to decay
    shape: np.ndarray  # the eigenvector, whose largest entry is 1
    gauge: np.ndarray  # its product with a deviation from the equilibrium is the mode's complex size


def weak_spiral(integration: Integration) -> Spiral | None:
    """That of the equilibrium which the state is circling, if it is far slower than every other mode."""
    state = integration.equilibrium(integration.state.copy(), INSIDE)
    if np.count_nonzero(state) < 2:
        return None
    rest = examine(integration, state)
    values = rest.eigen.eigenvalues[np.argsort(-rest.eigen.eigenvalues.real)]
    if len(values) < 2 or not values[0].imag or not (values[2:].real < 0).all() or rest.reach >= NEAR:
        return None
    window = max([TURNS * 2 * math.pi / abs(values[0].imag), *(-1 / values[2:3].real)])
    if not SLOWEST < abs(values[0].real) * window < FASTEST:
        return None
    # Beside an eigenvalue, the inverse is all but the product of its two eigenvectors.
    alive = state > 0
    slopes = rest.jacobian * state[alive] / state[alive, None]
    inverse = np.linalg.inv(slopes - values[0] * (1 + 1e-8) * np.eye(len(slopes)))
    row, column = np.unravel_index(np.abs(inverse).argmax(), inverse.shape)
    shape, gauge = np.zeros((2, len(state)), np.complex128)
    shape[alive], gauge[alive] = inverse[:, column] / inverse[row, column], inverse[row]
    return Spiral(rest, values[0].real, window, shape, 2 * gauge / (gauge @ shape))


def follow(integration: Integration, spiral: Spiral, deadline: float, step_limit: int) -> bool:
    """Take a run to the cycle or the equilibrium at the spiral's end. False if it does anything else."""
    rest, widest = spiral.rest, np.abs(spiral.shape).argmax()
    alive, known = rest.state > 0, (0.0, spiral.growth)
    history: list[tuple[float, float]] = []  # the start and the size of each window since the last leap
    for _ in range(MOST_WINDOWS):
        restrain(integration, rest)
        integration.reach, integration.may_overdamp, integration.spans_extinctions = 0.0, False, True
        stop = integration.advance(spiral.window, deadline, step_limit)
        if stop != Stop.WINDOW or not integration.state[alive].all() or integration.doubt() > 1:
            return False
        if integration.state[~alive].any():
            continue
        away, last = distance(integration.state, rest.state), integration.window()
        if away <= rest.reach:
            return True
        size = max(math.sqrt(2) * last.sd[widest] / last.mean[widest], 1e-12)
        history.append((last.end - last.length, size))
        if len(history) < 3:
            continue
        share = spiral.gauge[alive] @ np.log(integration.state[alive] / rest.state[alive])
        if spiral.growth > 0 and not known[0] and max(size, away) < NEAR / 2:
            factor = NEAR / max(abs(share), 1e-12)  # the equations are all but linear so far
        elif (growth := _steady_growth(history[-3:], spiral)) is None:
            continue
        else:
            factor, known = _toward_no_growth(size, growth, *known), (size, growth)
        if abs(factor - 1) < PRECISION:
            return True
        integration.leap(0.0, ((factor - 1) * share * spiral.shape).real)
        history.clear()
    return False


def _steady_growth(history: list[tuple[float, float]], spiral: Spiral) -> float | None:
    """The growth rate of the size over three windows; None while the other modes still disturb it."""
    starts, sizes = np.array(history).T
    before, now = np.diff(np.log(sizes)) / np.diff(starts)
    return float(now) if abs(now - before) < 0.2 * max(abs(now), 0.05 * abs(spiral.growth)) else None


def _toward_no_growth(size: float, growth: float, known_size: float, known_growth: float) -> float:
    """A factor on the size, by the secant method: the growth is nearly linear in the size's square."""
    slope = (growth - known_growth) / (1 - (known_size / size) ** 2)
    if not slope < 0:
        return LARGEST_LEAP if growth > 0 else 1 / LARGEST_LEAP
    return math.sqrt(min(max(1 - growth / slope, LARGEST_LEAP**-2), LARGEST_LEAP**2))
