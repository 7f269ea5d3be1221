"""The criteria and reports that the integrator and the stopping rule share."""

import enum
from typing import Any, NamedTuple

import numpy as np

from foodsweep.numerics.arrays import Floats

# Newton's method ends at this per-capita rate, as a share of each species' own gains and losses.
RESIDUAL = 1e-13
# Some derivatives cancel at rest, as where all prey of a diet pay alike. What is left below this share of
# their parts is the residual, and must not be counted as a link.
CANCELED = 100 * RESIDUAL
# Rates below this share may be those of a decline that never ends.
IMPERCEPTIBLE = 1e-9
# An equilibrium that attracts more slowly than this, in the fastest time scale, may hide such a decline.
SLOWEST_RETURN = 1e3 * IMPERCEPTIBLE
# An equilibrium counts as reached when no log biomass is further from it than this.
NEAR = 0.05
# How far Newton's method may go, in log biomass, when some species are held and the others follow.
HELD_REACH = 2.0
# Each step may add about this share of its tolerance to the error of the path.
ERROR_GROWTH = 0.05
# An extinction that no steady drift foretold counts as a miss by at most this much, in log biomass:
# after a long irregular transient, a small error changes who dies.
NEAR_THRESHOLD = 0.03
# A fast-forward passes the death of a starving species only if its date stays right to about this share.
DATE_ERROR = 0.04
# The length of the first window, in the fastest time scale. It holds several of the fastest cycles.
FIRST_WINDOW = 100.0
# A run is never repeated at a tolerance finer than this, and no step is taken at one finer than the second.
FINE_TOLERANCE, FINEST_TOLERANCE = 1e-7, 1e-12
# The number of steps grows as this power of the accuracy, since both methods are of order 5.
STEPS_BY_ACCURACY = 0.2
# Stands in for 0 in a divisor or a logarithm.
TINY = 1e-300

Integration = Any  # in annotations; `stepping.integration` has its methods


class Rules(NamedTuple):
    """The solver's settings, as the kernels take them."""

    tolerance: float
    time_budget: float
    step_budget: int
    fast_forward: bool
    jacobian_at_mean: bool


class Stop(enum.IntEnum):
    """Why `advance` returned."""

    WINDOW = 0
    BUDGET = 1
    EQUILIBRIUM = 2
    NOT_FINITE = 3


class Window(NamedTuple):
    """Statistics of the state over a stretch of time. The extinct have zeros.

    Averages have weights that fade toward both ends, so that the cycles cut there do not bias them.
    """

    end: float  # a stretch between two windows may belong to neither
    length: float
    middle: float  # of the weights
    low: Floats  # of the log state, as are the next two
    high: Floats
    center: Floats
    mean: Floats
    sd: Floats
    total_sd: float


class Ending(NamedTuple):
    """How an integration ended. The state has every species of the web, and then the auxiliary entries."""

    outcome: int
    state: Floats
    mean: Floats
    sd: Floats
    total_sd: float
    extinction_times: Floats
    time: float
    steps: int
    jacobian: Floats  # empty if there is none
    eigenvalues: np.ndarray  # these three are the `Eigen` of a steady state
    leading_real: float
    verdict: int
