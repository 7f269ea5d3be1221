"""The compiled steps under Python's command, for runs that the compiled stopping rule does not lead."""

from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.solver.general import newton
from foodsweep.solver.general.advance import advance, summarize
from foodsweep.solver.general.integration import recording_of, workspace_for
from foodsweep.solver.general.packing import restart
from foodsweep.solver.general.workspace import SLOT
from foodsweep.solver.integration import HELD_REACH, Integration, Stop, Window


def _number(name: str) -> Any:
    """An attribute that lives in the workspace."""
    slot = SLOT[name]
    return property(lambda self: self.block.item(slot), lambda self, value: self.block.put(slot, value))


class StepwiseIntegration(Integration):
    """A workspace, whose kernels are called one at a time."""

    time, steps, reach = _number("time"), _number("steps"), _number("reach")
    max_step, may_overdamp = _number("max_step"), _number("may_overdamp")
    spans_extinctions = _number("spans_extinctions")
    workspace_for: Any = staticmethod(workspace_for)

    def __init__(self, dynamics: Any, biomass: Floats, thresholds: Floats, record: bool) -> None:
        self.block, self._given = self.workspace_for(dynamics, biomass, thresholds, record)
        self.thresholds, self.is_recording = thresholds, record
        size, self._slots, self._address = (
            len(self._given[1]),
            self.block.view(np.int64),
            self.block.ctypes.data,
        )
        self.state, self.own_rates = self._array("web_state", size), self._array("web_own_rate", size)
        self.extinction_times = self._array("extinction_time", len(biomass))

    def _array(self, name: str, length: int) -> Floats:
        start = (self._slots.item(SLOT[name]) - self._address) // 8
        return self.block[start : start + length]

    def restart(self, tolerance: float) -> None:
        restart(self.block, tolerance)
        self.consumers = self._array("eats", len(self.thresholds)) > 0

    def advance(self, length: float, deadline: float, step_limit: int) -> Stop:
        return Stop(advance(self.block, length, deadline, step_limit))

    def leap(self, duration: float, moves: Floats) -> None:
        self.time += duration
        newton.move(self.block, moves)

    def doubt(self) -> float:
        return newton.doubt(self.block)

    def window(self) -> Window:
        low, high, center, mean, sd = rows = np.zeros((5, len(self.state)))
        length, total_sd = self.block.item(SLOT["elapsed"]), summarize(self.block, rows)
        return Window(
            self.time, length, self.block.item(SLOT["middle"]), low, high, center, mean, sd, total_sd
        )

    def equilibrium(self, guess: Floats, reach: float) -> Floats:
        is_found = newton.equilibrium(self.block, guess, reach, np.empty(0))
        return self._array("rest", len(guess) * is_found).copy()

    def held_rates(self, guess: Floats, held: Floats) -> Floats:
        is_found = newton.equilibrium(self.block, guess, HELD_REACH, held)
        return self._array("rest_rate", len(guess) * is_found).copy()

    def jacobian_at_rest(self, equilibrium: Floats) -> Floats:
        return self._linearized(equilibrium)[0]

    def jacobian(self, state: Floats) -> Floats:
        jacobian, rates = self._linearized(state)
        return jacobian + np.diag(rates)

    def _linearized(self, state: Floats) -> tuple[Floats, Floats]:
        living = np.count_nonzero(self.state)
        jacobian, rates = np.empty((living, living)), np.empty(living)
        newton.linearize(self.block, state, jacobian, rates)
        return jacobian, rates

    def recording(self) -> Floats | None:
        """A row a step, with the time and then the state; if that was asked for."""
        return recording_of(self.block, self._given[-1]) if self.is_recording else None
