"""The integration of the general equation: checks the coefficients and drives the kernels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats, described, is_real
from foodsweep.solver.coefficients import Coefficients, Nutrients
from foodsweep.solver.integration import HELD_REACH, Integration, Stop, Window
from foodsweep.solver.kernels import advance as kernels
from foodsweep.solver.kernels import states
from foodsweep.solver.kernels.prepare import FINE, MATRICES, VECTORS, prepare
from foodsweep.solver.kernels.windows import summarize
from foodsweep.solver.kernels.workspace import SLOT, allocate

if TYPE_CHECKING:
    from foodsweep.solver.settings import Solver

# A kernel returns to Python, which may then see Ctrl-C, after about this many steps × species².
WORK_BETWEEN_PAUSES = 2e8
MOST_RECORDED = 10_000_000  # values; a longer trajectory is thinned

_RANGES = {
    "attack": "finite and 0 or more",
    "saturation": "finite and 0 or more on every link",
    "interference": "finite and 0 or more",
    "capacity": "above 0 for every species that grows",
}
_NOTHING: Floats = np.empty((0, 0))


def _number(name: str) -> Any:
    slot = SLOT[name]
    return property(
        lambda self: self._block.item(slot), lambda self, value: self._block.__setitem__(slot, value)
    )


class CompiledIntegration(Integration):
    time, max_step, reach = _number("time"), _number("max_step"), _number("reach")
    may_overdamp = _number("may_overdamp")
    steps = property(lambda self: int(self._block[SLOT["steps"]]))

    def __init__(
        self, coefficients: Coefficients, solver: "Solver", biomass: Floats, thresholds: Floats, record: bool
    ) -> None:
        species, nutrients = len(biomass), coefficients.nutrients
        vectors, matrices = tabulate(coefficients, biomass.shape)
        has_link = matrices[0] != 0
        if coefficients.competition is not None:
            has_link |= matrices[-1] != 0
        # The kernels keep a pointer to the pool.
        self._pool, start, turnover = _pool(nutrients, biomass) if nutrients else (_NOTHING, biomass, 0.0)
        block, rows = allocate(species, len(start) - species, int(np.count_nonzero(has_link)))
        self._block, self.thresholds = block, thresholds
        self.state, self.pace, self._rest, self._rest_rate = rows[0], rows[2], rows[4], rows[5]
        self.extinction_times = rows[1, :species]
        numbers = _positive("hill", coefficients.hill), turnover, solver.step_tolerance
        wrong = prepare(block, start, thresholds, vectors, matrices, self._pool, *numbers)
        if wrong != FINE:
            name = (VECTORS + MATRICES)[wrong]
            raise InputError(f"The coefficient `{name}` must be {_RANGES.get(name, 'finite')}.")
        self.consumers = rows[3, :species] > 0
        self._recorded = [np.append(0.0, self.state)[None]] if record else None
        self._stride = 1

    def advance(self, length: float, deadline: float, step_limit: int) -> Stop:
        size = len(self.state)
        steps = 1 + int(WORK_BETWEEN_PAUSES / (size + 50) ** 2)
        stop = kernels.PAUSE
        while stop == kernels.PAUSE:
            before = self.steps
            rows = np.empty((steps, size + 1)) if self._recorded else _NOTHING
            stop = kernels.advance(self._block, length, deadline, step_limit, before + steps, rows)
            length = 0.0
            if self._recorded:
                self._keep(self._recorded, rows[-(before + 1) % self._stride : self.steps - before])
        return Stop(stop)

    def leap(self, duration: float, moves: Floats) -> None:
        self.time += duration
        states.move(self._block, moves)

    def doubt(self) -> float:
        return states.doubt(self._block)

    def window(self) -> Window:
        rows = np.zeros((5, len(self.state)))
        total_sd = summarize(self._block, rows)
        return Window(
            self._block.item(SLOT["elapsed"]), rows[0], rows[1], rows[2], rows[3], rows[4], total_sd
        )

    def equilibrium(self, guess: Floats, reach: float) -> Floats:
        return (
            self._rest.copy() if states.equilibrium(self._block, guess, reach, np.empty(0)) else np.empty(0)
        )

    def held_rates(self, guess: Floats, held: Floats) -> Floats:
        is_found = states.equilibrium(self._block, guess, HELD_REACH, held)
        return self._rest_rate.copy() if is_found else np.empty(0)

    def jacobian(self, state: Floats) -> Floats:
        jacobian, rates = self._linearized(state)
        return jacobian + np.diag(rates)

    def jacobian_at_rest(self, equilibrium: Floats) -> Floats:
        return self._linearized(equilibrium)[0]

    def per_capita_rates(self, state: Floats) -> Floats:
        """(dB/dt) / B, for the entries of the state that are alive."""
        return self._linearized(state)[1]

    def recording(self) -> tuple[Floats, Floats] | None:
        if not self._recorded:
            return None
        rows = np.concatenate(self._recorded)
        if rows[-1, 0] < self.time:
            rows = np.vstack([rows, np.append(self.time, self.state)])
        return rows[:, 0], rows[:, 1:]

    def _linearized(self, state: Floats) -> tuple[Floats, Floats]:
        living = self._block.view(np.int64).item(SLOT["living"])
        jacobian, rates = np.empty((living, living)), np.empty(living)
        states.linearize(self._block, state, jacobian, rates)
        return jacobian, rates

    def _keep(self, recorded: list[Floats], rows: Floats) -> None:
        recorded.append(rows[:: self._stride].copy())
        if sum(stretch.size for stretch in recorded) > MOST_RECORDED:
            recorded[:] = [np.concatenate(recorded)[::2].copy()]
            self._stride *= 2


def tabulate(coefficients: Coefficients, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The vectors and matrices for `prepare`, given one state's or a stack's shape."""
    *webs, species = shape
    layers = MATRICES[:-1] if coefficients.competition is None else MATRICES
    vectors = _layered(coefficients, VECTORS, (species,), *webs)
    return vectors, _layered(coefficients, layers, (species, species), *webs)


def _layered(source: Any, names: tuple[str, ...], shape: tuple[int, ...], *webs: int) -> Floats:
    table = np.empty((*webs, len(names), *shape))
    layers = table.swapaxes(0, 1) if webs else table
    for layer, name in enumerate(names):
        value = getattr(source, name)
        try:
            layers[layer] = value if is_real(value) else ()
        except (ValueError, TypeError):
            pass
        else:
            # A row of attack rates would broadcast, and let every species eat.
            if name != "attack" or np.shape(value) == layers.shape[1:]:
                continue
        raise InputError(
            f"The coefficient `{name}` must be an array of numbers of shape {shape}, not {described(value)}."
        )
    return table


def _positive(name: str, value: Any) -> float:
    if not isinstance(value, float | int | np.floating | np.integer) or not 0 < value < np.inf:
        raise InputError(f"The coefficient `{name}` must be one finite number above 0.")
    return float(value)


def _pool(nutrients: Nutrients, biomass: Floats) -> tuple[Floats, Floats, float]:
    """The nutrients' coefficients as `prepare` takes them, the whole state at the start, and the turnover."""
    species, count = len(biomass), max(np.size(nutrients.supply), 1)
    supply, initial = _layered(nutrients, ("supply", "initial"), (count,))
    needs = _layered(nutrients, ("half_saturation", "content"), (species, count))
    turnover = _positive("turnover", nutrients.turnover)
    pool = np.vstack([supply, *needs])
    if not (
        (supply > 0).all() and (pool >= 0).all() and (initial > 0).all() and np.isfinite(pool + initial).all()
    ):
        raise InputError(
            "Nutrients need a finite `supply` and `initial` above 0, and a finite `half_saturation` and "
            "`content` of 0 or more."
        )
    return pool, np.append(biomass, initial), turnover
