"""Many runs of one set of equations, from other starts or with other losses.

They share one workspace, and their steps and results are those of separate runs to the last bit. But nobody
reads their spectra, so the stopping rule takes a cheaper proof that an equilibrium attracts where it can.
"""

import functools
import math
from typing import Any

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import kernel, link
from foodsweep.numerics.damping import best_shift, is_surely_damped
from foodsweep.numerics.records import array_at, entry_of
from foodsweep.solver.coefficients import Coefficients
from foodsweep.solver.general.integration import settled, workspace_for
from foodsweep.solver.general.newton import doubt
from foodsweep.solver.general.workspace import SLOT, Workspace, WorkspaceType
from foodsweep.solver.integration import CREEPING, NEAR
from foodsweep.solver.stopping import OVERSHOOT, Ending, distance


class SharedWorkspace:
    """For equations that are not extended. `eigenvalues` are those of a stable state like the runs' ends."""

    def __init__(
        self,
        coefficients: Coefficients,
        thresholds: Floats,
        rules: tuple[Any, ...],
        eigenvalues: np.ndarray | None,
    ) -> None:
        self._block, self._given = workspace_for(coefficients, np.zeros(len(thresholds)), thresholds)
        self._thresholds, self._rules, self._start = thresholds, rules, self._given[1]
        table = self._given[0]
        self._slots = slots = self._block.view(np.int64)
        self._loss = table[(slots[SLOT["given_loss"]] - table.ctypes.data) // table.strides[0]]
        if eigenvalues is not None:
            slots[SLOT["prover"]], self._block[SLOT["prover_shift"]] = _prover(), best_shift(eigenvalues)

    def run(self, biomass: Floats, nutrients: Floats, loss: Floats | float, last_left: int) -> Ending:
        """A steady end may come without its Jacobian and eigenvalues.

        The run may end, unsettled, as soon as it is certain that at most `last_left` species are left.
        """
        np.multiply(biomass, biomass > self._thresholds, self._start[: len(biomass)])
        self._start[len(biomass) :], self._loss[:] = nutrients, loss
        self._slots[SLOT["last_left"]] = last_left + len(nutrients)
        ending = settled(self._block, self._given, self._rules, False)[0]
        # An extinction that was a close call needs the whole run, with its finer repeats.
        if last_left >= 0 and ending[0] == Outcome.UNSETTLED and doubt(self._block) > 1:
            return self.run(biomass, nutrients, loss, -1)
        return ending


@functools.cache
def _prover() -> int:
    link()
    return entry_of(_prove, WorkspaceType)


@kernel()
def _prove(work: Workspace, equilibrium: Any, answer: Any) -> None:
    """Answer 1 only where the stopping rule, after `examine`, would at once call the run steady."""
    rest = array_at(equilibrium, work.size)
    away, ratio, fastest = distance(work.state, rest), math.inf, 0.0
    scales, living = np.empty(work.living), 0
    for entry in range(work.size):
        fastest = max(fastest, work.web_own_rate[entry])
        if rest[entry]:
            scales[living], living = rest[entry], living + 1
            if entry < work.species:
                ratio = min(ratio, rest[entry] / work.given_thresholds[entry])
    answer[0] = (
        living > 0
        and away < min(NEAR, math.log(ratio) / OVERSHOOT)
        and is_surely_damped(
            work.jacobian_at_rest(rest), scales, work.prover_shift, 10 * away**2, 1e3 * CREEPING * fastest
        )
    )
