"""Many runs of one set of equations, from other starts or with other losses, of which only the ends matter.

They share one workspace. Each is first sketched, and only one that stays in doubt is run as any other.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import link
from foodsweep.numerics.damping import best_shift
from foodsweep.solver.coefficients import Coefficients
from foodsweep.solver.general import shortcuts, spirals
from foodsweep.solver.general.integration import settled
from foodsweep.solver.general.stepwise import StepwiseIntegration
from foodsweep.solver.general.workspace import SLOT
from foodsweep.solver.stopping import Ending

_LAST_LEFT = SLOT["last_left"]


class SharedWorkspace(StepwiseIntegration):
    """For equations that are not extended, around a steady `state` of all species and nutrients.

    `eigenvalues` are those of that state if it is stable. Without them there are no shortcuts: where
    equilibria form a line, the path decides among them.
    """

    def __init__(
        self,
        coefficients: Coefficients,
        state: Floats,
        thresholds: Floats,
        rules: tuple[Any, ...],
        eigenvalues: np.ndarray | None,
    ) -> None:
        super().__init__(coefficients, np.zeros(len(thresholds)), thresholds, False)
        table, self._start = self._given[:2]
        self._slots = self.block.view(np.int64)
        self._loss = table[(self._slots[SLOT["given_loss"]] - table.ctypes.data) // table.strides[0]]
        self._steady_state, self._usual_loss = state, self._loss.copy()
        self._rules, self._rest = rules, self._array("rest", len(state))
        self._shift = 0.0 if eigenvalues is None else best_shift(eigenvalues)
        self._nutrients = len(state) - len(thresholds)
        link()

    def end_from(self, state: Floats, added_loss: Floats | float, last_left: int) -> Floats | Ending:
        """A run's ending, or just its last state if it is steady or has come down to `last_left` species.

        An ending may be unsettled only because it has come down to so many.
        """
        self._start[:] = state
        np.add(self._usual_loss, added_loss, self._loss)
        self._slots[_LAST_LEFT] = last_left + self._nutrients
        tolerance, time_budget, step_budget, fast_forward = self._rules[:4]
        found = shortcuts.DOUBTFUL
        if self._shift:
            found = shortcuts.sketch(self.block, self._shift, tolerance, time_budget, step_budget)
        if found == shortcuts.AT_REST:
            return self._rest.copy()
        if found == shortcuts.ENOUGH_DIED:
            return self.state.copy()
        if found == shortcuts.RESTLESS and fast_forward and (spiral := spirals.weak_spiral(self)):
            self.restart(tolerance)
            if spirals.follow(self, spiral, time_budget / self.own_rates.min(), step_budget):
                self._start[:] = self.state
        ending = self._settle()
        # An extinction that was a close call needs the whole run, with its finer repeats.
        has_enough_died = np.count_nonzero(ending[1]) <= self._slots[_LAST_LEFT]
        if ending[0] == Outcome.UNSETTLED and has_enough_died and self.doubt() > 1:
            self._slots[_LAST_LEFT] = -1
            return self._settle()
        return ending

    def forecast(self, pressed: Floats) -> Callable[[float], bool] | None:
        """A guess at whether a species dies when a multiple of `pressed` is added to the losses.

        It follows the equilibrium from the last multiple that was survived, and holds until the next run.
        """
        if not self._shift:
            return None
        self._start[:], self._loss[:] = self._steady_state, self._usual_loss
        self.restart(self._rules[0])
        survived = 0.0

        def is_fatal(rise: float) -> bool:
            nonlocal survived
            if shortcuts.persists(self.block, pressed, rise - survived):
                survived = rise
            return survived != rise

        return is_fatal

    def _settle(self) -> Ending:
        return settled(self.block, self._given, self._rules, False)[0]
