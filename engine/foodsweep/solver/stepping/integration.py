"""A workspace as the `Integration` that the stopping rule leads, and the kernels that Python calls on it."""

from typing import Any

import numpy as np

from foodsweep.numerics import records
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import kernel, linked
from foodsweep.numerics.records import COUNT, NOTHING, NUMBER, ROW, TABLE, TRUTH, array_at
from foodsweep.solver.criteria import HELD_REACH, Ending, Rules, Window
from foodsweep.solver.stepping.advance import EQUILIBRIUM, advance, move
from foodsweep.solver.stepping.newton import equilibrium, linearize
from foodsweep.solver.stepping.windows import summarize
from foodsweep.solver.stopping.rule import conclude, settle
from foodsweep.solver.workspace.fields import WorkspaceType, attach, now, outer
from foodsweep.solver.workspace.hooks import VERDICT, call_hooks
from foodsweep.solver.workspace.packing import error_to_margin, restart

_advance = linked(advance, COUNT(ROW, NUMBER, NUMBER, COUNT))
_restart = linked(restart, NOTHING(ROW, NUMBER))
_move = linked(move, NOTHING(ROW, ROW))
_equilibrium = linked(equilibrium, TRUTH(ROW, ROW, NUMBER, ROW))
_linearize = linked(linearize, NOTHING(ROW, ROW, TABLE, ROW))
_summarize = linked(summarize, NUMBER(ROW, TABLE))


@records.members_of(WorkspaceType)
class _Integration:
    """A state holds every species of the web, with 0 for the extinct, and then the auxiliary entries.

    The rule also reads the fields `time` and `steps`. Near an equilibrium that it doubts, it lowers `reach`
    and `max_step`, which implicit steps may exceed with `may_overdamp`; an extinction restores them.
    """

    block = property(lambda self: array_at(records.start_of(self), 1))
    now = property(lambda self: now(self))
    state = property(lambda self: array_at(self.web_state, self.size))
    intrinsic_rates = property(lambda self: array_at(self.web_intrinsic_rate, self.size))
    thresholds = property(lambda self: array_at(self.given_thresholds, self.species))
    extinction_times = property(lambda self: array_at(self.web_extinction_time, self.species))
    consumers = property(lambda self: self.web_eats)

    def restart(self: Any, tolerance: float) -> None:
        """Go back to the start, to take steps of this accuracy."""
        _restart(self.block, tolerance)

    def advance(self: Any, length: float, deadline: float, step_limit: int) -> Any:
        """Go on for a window of at least this length. It may `Stop` within `reach` of an equilibrium."""
        return _advance(self.block, length, deadline, step_limit)

    def fast_forward(self: Any, duration: float, moves: Floats) -> None:
        """Add to the time and to the log state, without stepping. A move of −∞ removes a species."""
        self.time += duration
        _move(self.block, moves)

    def error_to_margin(self: Any) -> Any:
        return error_to_margin(self)

    def window(self: Any) -> Window:
        """The statistics of the window in which `advance` stopped."""
        rows = np.zeros((5, self.size))
        total_sd = _summarize(self.block, rows)
        low, high, center, mean, sd = rows[0], rows[1], rows[2], rows[3], rows[4]
        return Window(self.time, self.elapsed, self.middle, low, high, center, mean, sd, total_sd)

    def equilibrium(self: Any, guess: Floats, reach: float) -> Any:
        """The survivors' equilibrium; empty if Newton's method finds none within `reach` of the log state."""
        is_found = _equilibrium(self.block, guess, reach, guess[:0])
        return array_at(self.web_equilibrium, self.size * is_found).copy()

    def held_rates(self: Any, guess: Floats, held: Floats) -> Any:
        """Per-capita rates where the `held` entries keep the guess and the others are at rest; or empty."""
        is_found = _equilibrium(self.block, guess, HELD_REACH, held)
        return array_at(self.web_equilibrium_rate, self.size * is_found).copy()

    def verdict_on(self: Any, jacobian: Floats, verdict: int) -> Any:
        """Given the verdict that allows for rounding alone, that which allows for the terms' own errors."""
        self.verdict = verdict
        call_hooks(self, VERDICT, records.pointer(jacobian), now(self))
        return int(self.verdict)

    def jacobian_at_equilibrium(self: Any, equilibrium: Floats) -> Floats:
        """The derivative of dB/dt by B among the living, where the per-capita rates count as exactly 0."""
        jacobian = np.empty((self.living, self.living))
        _linearize(self.block, equilibrium, jacobian, np.empty(self.living))
        return jacobian

    def jacobian(self: Any, state: Floats) -> Floats:
        """The same at any state."""
        jacobian, rates = np.empty((self.living, self.living)), np.empty(self.living)
        _linearize(self.block, state, jacobian, rates)
        for entry in range(self.living):
            jacobian[entry, entry] += rates[entry]
        return jacobian


@kernel()
def run_to_outcome(block: Floats, rules: Rules, date_error: float) -> Ending:
    return settle(attach(block), rules, date_error)


@kernel()
def ending_now(block: Floats, mean: Floats, rules: Rules, is_sound: bool) -> Ending:
    work = attach(block)
    return conclude(work, mean, rules, is_sound, is_sound and not work.depends_on_time)


@outer
def advance_by(block: Floats, duration: float, step_limit: int) -> int:
    """Step until so much time has passed since the restart, or so many steps. Either is a BUDGET."""
    work, stop = attach(block), EQUILIBRIUM
    while stop == EQUILIBRIUM:  # an extinction renews the search for one
        work.reach = 0.0
        stop = _advance(block, np.inf, duration, step_limit)
    return stop


@outer
def is_near_threshold(block: Floats) -> bool:
    """Whether the steps' errors may have decided who is alive."""
    return error_to_margin(attach(block)) > 1.0
