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
from foodsweep.solver.general.integration import OF_SPECIES, settled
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
        self._loss = table[OF_SPECIES.index("loss")]
        self._steady_state, self._usual_loss = state, self._loss[None].copy()
        self._rules, self._nutrients = rules, len(state) - len(thresholds)
        link()
        self._shift = 0.0 if eigenvalues is None else best_shift(eigenvalues)
        self._settings = self._shift, rules[0], rules[1], rules[2]

    def run(self, states: Floats, added_losses: Floats | None, last_left: int) -> dict[int, Ending]:
        """Make a run from each row of `states`. Returns the endings of those that needed a whole run.

        Each other row is replaced by its end, which is steady or has come down to `last_left` species.
        An ending may be unsettled only because it has come down to so many.
        """
        losses = self._usual_loss if added_losses is None else self._usual_loss + added_losses
        endings, row, last_left = {}, -1, last_left + self._nutrients
        while row + 1 < len(states):
            row, found = shortcuts.sketch_from(self.block, row + 1, states, losses, last_left, self._settings)
            if row < len(states):
                endings[row] = self._whole_run(found == shortcuts.RESTLESS, last_left)
        return endings

    def _whole_run(self, is_restless: bool, last_left: int) -> Ending:
        tolerance, time_budget, step_budget, fast_forward = self._rules[:4]
        self._slots[_LAST_LEFT] = last_left
        if is_restless and fast_forward and (spiral := spirals.weak_spiral(self)):
            self.restart(tolerance)
            if spirals.follow(self, spiral, time_budget / self.own_rates.min(), step_budget):
                self._start[:] = self.state
        ending = self._settle()
        # An extinction that was a close call needs the whole run, with its finer repeats.
        if ending[0] == Outcome.UNSETTLED and np.count_nonzero(ending[1]) <= last_left and self.doubt() > 1:
            self._slots[_LAST_LEFT] = -1
            return self._settle()
        return ending

    def forecast(self, pressed: Floats) -> Callable[[float], bool] | None:
        """A guess at whether a species dies when a multiple of `pressed` is added to the losses.

        It follows the equilibrium from the last multiple that was survived, and holds until the next run.
        """
        if not self._shift:
            return None
        self._start[:], self._loss[:] = self._steady_state, self._usual_loss[0]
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
