"""An integration under way: what the stopping rule asks of any integrator."""

import enum
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats

# Newton's method ends at this per-capita rate, as a share of each species' own gains and losses.
RESIDUAL = 1e-13
# Rates below this share may be those of a decline that never ends.
CREEPING = 1e-9
# An equilibrium counts as reached when no log biomass is further from it than this.
NEAR = 0.05
HELD_REACH = 2.0
# Each step may add about this share of its tolerance to the error of the path.
ERROR_GROWTH = 0.05
# An extinction that no steady drift foretold counts as a miss by at most this much, in log biomass:
# after a long irregular transient, a small error changes who dies.
CLOSE_CALL = 0.03
# A leap passes the death of a starving species only if that leaves its date right to about this share.
DATE_ERROR = 0.04
# The length of the first window, and of the first after an extinction, in the fastest time scale.
FIRST_WINDOW = 100.0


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


class Stretch(NamedTuple):
    """Steps of the living entries with a tangent vector: a row for the start, and one for each step's end.

    Within a step, at θ from 0 to 1, a log biomass is start + θ (end − start) + θ (1 − θ) (bend + θ twist).
    """

    times: Floats
    growth: Floats  # the log of the vector's length, from 0 at the start
    logs: Floats
    bends: Floats
    twists: Floats


class Integration(ABC):
    """A state holds every species of the web, with 0 for the extinct, and then any nutrients."""

    time: float = 0.0
    steps: int = 0
    # The stopping rule lowers these two near an equilibrium that it doubts; an extinction restores them.
    max_step: float = np.inf
    reach: float = NEAR
    may_overdamp: bool = False  # whether a stepper that errs only by damping may exceed `max_step`
    spans_extinctions: bool = False  # whether a window goes on when a species dies
    state: Floats
    thresholds: Floats  # one for each species
    extinction_times: Floats  # NaN for survivors
    consumers: Bools
    is_recording: bool
    own_rates: Floats  # for each entry of the state, the inverse of its own time scale

    @abstractmethod
    def restart(self, tolerance: float) -> None:
        """Go to time zero, to take steps of this accuracy."""

    @abstractmethod
    def advance(self, length: float, deadline: float, step_limit: int) -> Stop:
        """Go on, removing species as they die, until a window of at least this length has passed.

        Unless it `spans_extinctions`, each of them opens a new window, of the length FIRST_WINDOW. It may
        stop early within `reach` of an equilibrium.
        """

    @abstractmethod
    def leap(self, duration: float, moves: Floats) -> None:
        """Add to the time and to the log state, without stepping. A move of −∞ removes a species."""

    @abstractmethod
    def doubt(self) -> float:
        """The likely error of the path, over the margin by which a species met or missed its threshold."""

    @abstractmethod
    def window(self) -> Window:
        """The statistics of the window in which `advance` stopped."""

    @abstractmethod
    def equilibrium(self, guess: Floats, reach: float) -> Floats:
        """The survivors' equilibrium; empty if Newton's method finds none within `reach` of the log state."""

    @abstractmethod
    def held_rates(self, guess: Floats, held: Floats) -> Floats:
        """Per-capita rates where the entries that are 1 in `held` keep the guess and the others are at rest.

        It is empty if Newton's method finds no such state within HELD_REACH.
        """

    @abstractmethod
    def jacobian(self, state: Floats) -> Floats:
        """The derivative of dB/dt by B, among the entries of the state that are not 0."""

    def verdict_on(self, jacobian: Floats, verdict: int) -> int:
        """The verdict on a Jacobian of its own, given the one that allows for rounding alone."""
        return verdict

    def jacobian_at_rest(self, equilibrium: Floats) -> Floats:
        """The same at an equilibrium, where an integrator may know that some terms are exactly 0."""
        return self.jacobian(equilibrium)
