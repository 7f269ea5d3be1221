"""A run of the general equation: a workspace is pointed to the coefficients, and one kernel does the rest."""

from typing import Any

import numpy as np

from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats, described, is_real
from foodsweep.numerics.compiling import kernel, link_for, linked
from foodsweep.numerics.records import (
    COUNT,
    NOTHING,
    NUMBER,
    ROW,
    TABLE,
    TRUTH,
    array_at,
    call_at,
    members_of,
    pointer,
    start_of,
)
from foodsweep.numerics.vectors import LANES
from foodsweep.solver.coefficients import TERMS, Coefficients, Nutrients
from foodsweep.solver.general.advance import advance, summarize
from foodsweep.solver.general.newton import doubt, equilibrium, linearize, move
from foodsweep.solver.general.packing import ALL_FINE, restart, take_problem
from foodsweep.solver.general.workspace import SLOT, WorkspaceType, attach, offsets_for
from foodsweep.solver.integration import HELD_REACH, Window
from foodsweep.solver.stopping import Ending, settle

# A kernel lets Python see Ctrl-C after about this many steps × species².
WORK_BETWEEN_PAUSES = 2e8
MOST_RECORDED = 10_000_000  # values; a longer trajectory is thinned

_NOTHING: Floats = np.empty((0, 0))
OF_SPECIES = tuple(name for name, term in TERMS.items() if term.axes == 1)
_OF_PAIRS = tuple(name for name, term in TERMS.items() if term.axes == 2)
_OPTIONAL = tuple(name for name in TERMS if Coefficients.__dataclass_fields__[name].default is None)
_NUMBERS = float | int | np.floating | np.integer
_DENSE_UP_TO = 150  # species; up to here, room for every pair costs less than counting the links


def integrate(
    coefficients: Coefficients, biomass: Floats, thresholds: Floats, rules: tuple[Any, ...], record: bool
) -> tuple[Ending, Floats | None]:
    return settled(*workspace_for(coefficients, biomass, thresholds, record), rules, record)


def settled(
    block: Floats, given: tuple[Floats, ...], rules: tuple[Any, ...], record: bool
) -> tuple[Ending, Floats | None]:
    """Run a workspace to its outcome."""
    link_for(_settle, block, rules)
    ending = _settle(block, *rules)
    return ending, recording_of(block, given[-1]) if record else None


def recording_of(block: Floats, rows: Floats) -> Floats:
    counts = block.view(np.int64)
    # The last step stands after the rows that were kept, unless it is one of them.
    has_more = block[SLOT["steps"]] % counts[SLOT["record_stride"]] != 0
    return rows[: counts[SLOT["recorded"]] + has_more]


def workspace_for(
    coefficients: Coefficients, biomass: Floats, thresholds: Floats, record: bool = False
) -> tuple[Floats, tuple[Floats, ...]]:
    """The block of a workspace with checked coefficients, and the arrays that must live as long."""
    species, nutrients = len(biomass), coefficients.nutrients
    table = _filled(np.empty((len(OF_SPECIES), species)), coefficients, OF_SPECIES)
    pairs = {name: _matrix(coefficients, name, species) for name in _OF_PAIRS}
    links = species * species if species <= _DENSE_UP_TO else int(np.count_nonzero(pairs["attack"]))
    if coefficients.competition is not None:
        links = species * species
    # Webs of about one size share their offsets. Arrays a power of two apart would thrash the cache.
    links = max(LANES, 1 << links.bit_length()) + 9 * LANES
    pool, start, turnover = _pool(nutrients, biomass) if nutrients else (_NOTHING, biomass, 0.0)
    is_extended = coefficients.is_extended
    if is_extended:
        # Only equations that need its kernels load or compile them.
        from foodsweep.solver.general import extension

        start = np.append(start, extension.initial_efforts(coefficients, species))
    # An odd number of rows keeps the last of them when they are thinned.
    rows = np.empty(((MOST_RECORDED // (len(start) + 1) + 2) | 1, len(start) + 1)) if record else _NOTHING
    pause_steps = 1 + int(WORK_BETWEEN_PAUSES / (species + 50) ** 2)
    numbers = 1.0 if is_extended else _positive("hill", coefficients.hill), turnover, pause_steps
    offsets = offsets_for(species, len(start) - species, links)
    memory, matrices = np.empty(offsets.item(-1) + LANES), tuple(pairs.values())
    skip, wrong = take_problem(memory, offsets, table, matrices, start, thresholds, pool, rows, numbers)
    block, kept = memory[skip:], [*matrices]
    if wrong != ALL_FINE:
        name = list(TERMS)[wrong]
        raise InputError(f"The coefficient `{name}` must be {TERMS[name].allowed}.")
    if is_extended:
        terms = dict(zip(OF_SPECIES, table, strict=True))
        terms |= {name: matrix for name, matrix in pairs.items() if matrix is not _NOTHING}
        kept += extension.extend(block, coefficients, terms, pool)
    return block, (table, start, thresholds, pool, *kept, rows)


def _matrix(coefficients: Coefficients, name: str, species: int) -> Floats:
    """A term of pairs. Copying one that kernels can read as it is would only crowd the processor's cache."""
    value, shape = getattr(coefficients, name), (species, species)
    if (
        type(value) is np.ndarray
        and value.dtype == np.float64
        and value.shape == shape
        and value.flags.carray
    ):
        return value
    if value is None and name in _OPTIONAL:
        return _NOTHING
    return _filled(np.empty((1, *shape)), coefficients, (name,))[0]  # type: ignore[no-any-return]


def _filled(layers: Floats, source: Any, names: tuple[str, ...]) -> Floats:
    for layer, name in enumerate(names):
        value = getattr(source, name)
        # A row of attack rates would broadcast, and let every species eat.
        if is_real(value) and (name != "attack" or np.asarray(value).shape == layers.shape[1:]):
            try:
                layers[layer] = value
                continue
            except ValueError:
                pass
        raise InputError(
            f"The coefficient `{name}` must be an array of numbers of shape {layers.shape[1:]}, "
            f"not {described(value)}."
        )
    return layers


def _positive(name: str, value: Any) -> float:
    if not isinstance(value, _NUMBERS) or not 0 < value < np.inf:
        raise InputError(f"The coefficient `{name}` must be one finite number above 0.")
    return float(value)


def _pool(nutrients: Nutrients, biomass: Floats) -> tuple[Floats, Floats, float]:
    """The nutrients' table for `take_problem`, the whole state at the start, and the turnover."""
    species, count = len(biomass), max(np.size(nutrients.supply), 1)
    supply, initial = _filled(np.empty((2, count)), nutrients, ("supply", "initial"))
    needs = _filled(np.empty((2, species, count)), nutrients, ("half_saturation", "content"))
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


_advance = linked(advance, COUNT(ROW, NUMBER, NUMBER, COUNT))
_restart = linked(restart, NOTHING(ROW, NUMBER))
_move = linked(move, NOTHING(ROW, ROW))
_equilibrium = linked(equilibrium, TRUTH(ROW, ROW, NUMBER, ROW))
_linearize = linked(linearize, NOTHING(ROW, ROW, TABLE, ROW))
_summarize = linked(summarize, NUMBER(ROW, TABLE))
_doubt = linked(doubt, NUMBER(ROW))


@members_of(WorkspaceType)
class _AsIntegration:
    """What a workspace lacks of being an `Integration`, so that the stopping rule can be compiled on it."""

    block = property(lambda self: array_at(start_of(self), 1))
    size = property(lambda self: self.species + self.nutrients)
    state = property(lambda self: array_at(self.web_state, self.size))
    own_rates = property(lambda self: array_at(self.web_own_rate, self.size))
    thresholds = property(lambda self: array_at(self.given_thresholds, self.species))
    extinction_times = property(lambda self: array_at(self.extinction_time, self.species))
    consumers = property(lambda self: self.eats)
    is_recording = property(lambda self: self.record_room > 0)

    def restart(self: Any, tolerance: float) -> None:
        _restart(self.block, tolerance)

    def advance(self: Any, length: float, deadline: float, step_limit: int) -> Any:
        return _advance(self.block, length, deadline, step_limit)

    def leap(self: Any, duration: float, moves: Floats) -> None:
        self.time += duration
        _move(self.block, moves)

    def doubt(self: Any) -> Any:
        return _doubt(self.block)

    def window(self: Any) -> Window:
        rows = np.zeros((5, self.size))
        total_sd = _summarize(self.block, rows)
        return Window(
            self.time, self.elapsed, self.middle, rows[0], rows[1], rows[2], rows[3], rows[4], total_sd
        )

    def equilibrium(self: Any, guess: Floats, reach: float) -> Any:
        return array_at(self.rest, self.size * _equilibrium(self.block, guess, reach, guess[:0])).copy()

    def held_rates(self: Any, guess: Floats, held: Floats) -> Any:
        return array_at(self.rest_rate, self.size * _equilibrium(self.block, guess, HELD_REACH, held)).copy()

    def verdict_on(self: Any, jacobian: Floats, verdict: int) -> Any:
        self.column[0] = verdict
        if self.referee:
            call_at(self.referee, self, pointer(jacobian), self.column)
        return int(self.column[0])

    def jacobian_at_rest(self: Any, equilibrium: Floats) -> Floats:
        jacobian = np.empty((self.living, self.living))
        _linearize(self.block, equilibrium, jacobian, np.empty(self.living))
        return jacobian

    def jacobian(self: Any, state: Floats) -> Floats:
        jacobian, rates = np.empty((self.living, self.living)), np.empty(self.living)
        _linearize(self.block, state, jacobian, rates)
        for entry in range(self.living):
            jacobian[entry, entry] += rates[entry]
        return jacobian


@kernel()
def _settle(block: Floats, *rules: Any) -> Ending:
    return settle(attach(block), *rules)
