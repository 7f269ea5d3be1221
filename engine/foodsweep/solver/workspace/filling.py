"""Makes a workspace from Python: checks the coefficients, points to them, and adds the hooks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats, Ints, described, is_real
from foodsweep.numerics.records import address, address_of, as_integers, at_address, pointer, start_of
from foodsweep.numerics.vectors import LANES, row_of, shifted
from foodsweep.solver.problem import Dynamics, Layout
from foodsweep.solver.workspace import fields
from foodsweep.solver.workspace.fields import COEFFICIENTS, FIRST_COEFFICIENT, SLOT, Workspace, inner, outer

# A kernel lets Python see Ctrl-C after about this many steps × entries². Small states cost as the second.
WORK_BETWEEN_PAUSES, FIXED_COST = 2e8, 50
# With terms, whose cost is unknown, it does so after this many steps × entries.
STEPS_BETWEEN_PAUSES = 2000
_DENSE_UP_TO = 150  # species; up to here, room for every pair costs less than counting the links

OF_SPECIES = tuple(name for name, bounds in COEFFICIENTS.items() if bounds.axes == 1)
_LOSS, _CAPACITY = OF_SPECIES.index("loss"), OF_SPECIES.index("capacity")
_COUNT, _ROWS, _ALL_FINE = len(COEFFICIENTS), len(OF_SPECIES), -1
_AXES, _, _LEAST, _MOST, _WHERE = map(np.array, zip(*COEFFICIENTS.values(), strict=True))


def laid_out(dynamics: Dynamics, biomass: Floats) -> tuple[Layout, Floats]:
    """The layout of some dynamics, and their whole state at the start."""
    blocks, state = {}, biomass
    for name, values in dynamics.auxiliary_start(len(biomass)).items():
        blocks[name], state = range(len(state), len(state) + len(values)), np.append(state, values)
    return Layout(len(biomass), len(state), blocks), state


class Filled:
    """The `block` of a workspace, with everything that it points to. `start` and `loss` may be written to.

    The arrays may be those of a stack of webs without terms. It then holds the first, until `turn_to_next`.
    """

    depends_on_time = acts_at_extinctions = False

    def __init__(
        self, dynamics: Dynamics, layout: Layout, state: Floats, thresholds: Floats, time: float, more: Any
    ) -> None:
        species, coefficients, self.time = layout.species, dynamics.growth_and_feeding(), time
        self.start = start = state.copy()
        stack = start.shape[:-1]
        table, square = np.empty((*stack, len(OF_SPECIES), species)), (*stack, species, species)
        rows = filled_rows(table.swapaxes(0, -2), coefficients, OF_SPECIES)
        self.loss = rows[_LOSS]
        competition: Floats = np.empty((*stack, 0, 0))
        if type(coefficients.extra_mortality) is not float or coefficients.extra_mortality:
            self.loss += checked("extra_mortality", coefficients.extra_mortality, square[:-1], -math.inf)
        if coefficients.nutrients is not None:
            rows[_CAPACITY] = math.inf  # they limit growth in its place
        elif coefficients.competition is not None:
            competition = _matrix(coefficients, "competition", square)
        attack = _matrix(coefficients, "attack", square)
        efficiency = _matrix(coefficients, "efficiency", square)
        matrices = attack, efficiency, _matrix(coefficients, "saturation", square), competition
        is_dense = species <= _DENSE_UP_TO or competition.size or coefficients.rewiring is not None
        links = species * species if is_dense else int(np.count_nonzero(attack))
        # Webs of about one size share their offsets. Arrays a power of two apart would thrash the cache.
        offsets = fields.offsets_for(species, layout.size, max(LANES, 1 << links.bit_length()) + 9 * LANES)
        hill = 1.0 if type(coefficients.hill) is np.ndarray else positive("hill", coefficients.hill)
        memory, self._kept = np.empty(offsets.item(-1) + LANES), [table, *matrices, start, thresholds]
        first: Any = [each[0] for each in self._kept] if stack else self._kept
        skip, wrong = _take(memory, offsets, hill, float(time), *first)
        if wrong != _ALL_FINE:
            name = list(COEFFICIENTS)[wrong]
            raise InputError(f"The coefficient `{name}` must be {COEFFICIENTS[name].allowed}.")
        self.block = memory[skip:]
        if (rates := dynamics.intrinsic_rates(layout)) is not None:
            self.point("given_intrinsic_rates", rates)
        if dynamics.consumers is not None:
            self.point("given_consumers", np.array(dynamics.consumers, np.float64))
        self.hooks = [*dynamics.hooks(layout), *more]
        if self.hooks:
            self._enter_hooks(layout)

    def _enter_hooks(self, layout: Layout) -> None:
        hooks, counts = self.hooks, self.counts
        self.point("hooks", np.array([hook.row for hook in hooks], np.int64))
        counts[SLOT["hook_count"]] = len(hooks)
        self.depends_on_time = any(hook.depends_on_time for hook in hooks)
        self.acts_at_extinctions = any(hook.acts_at_extinctions for hook in hooks)
        counts[SLOT["depends_on_time"]] = self.depends_on_time
        counts[SLOT["acts_at_extinctions"]] = self.acts_at_extinctions
        if not (twins := [hook.in_float32 for hook in hooks if hook.is_term]):
            return
        counts[SLOT["has_terms"]], counts[SLOT["has_kinks"]] = True, any(hook.has_kinks for hook in hooks)
        if all(twins):
            self.point("float32_hooks", np.array([twin.row for twin in twins], np.int64))
            counts[SLOT["float32_hook_count"]], counts[SLOT["float32_has_terms"]] = len(twins), True
        else:
            counts[SLOT["pause_steps"]] = 1 + STEPS_BETWEEN_PAUSES // layout.size

    @property
    def counts(self) -> Ints:
        """The block, for its fields that are whole numbers."""
        return self.block.view(np.int64)

    def point(self, name: str, array: np.ndarray) -> None:
        self._kept.append(array)
        self.counts[SLOT[name]] = address_of(array)

    def array(self, name: str, length: int, dtype: type = np.float64) -> Any:
        start = (self.counts.item(SLOT[name]) - address_of(self.block)) // 8
        return self.block[start : start + length].view(dtype)


def _matrix(coefficients: Any, name: str, shape: tuple[int, ...]) -> Floats:
    """Copying a matrix that kernels can read as it is would only crowd the processor's cache."""
    value = getattr(coefficients, name)
    is_plain = type(value) is np.ndarray and value.dtype == np.float64
    if is_plain and value.shape == shape and value.flags.carray:
        return value
    return filled_rows(np.empty((1, *shape)), coefficients, (name,))[0]  # type: ignore[no-any-return]


def filled_rows(rows: Floats, source: Any, names: Sequence[str]) -> Floats:
    for row, name in enumerate(names):
        value = getattr(source, name)
        # A row of attack rates would broadcast, and let every species eat.
        if is_real(value) and (name != "attack" or np.shape(value) == rows.shape[1:]):
            try:
                rows[row] = value
                continue
            except ValueError:
                pass
        raise _misshapen(name, value, rows.shape[1:])
    return rows


def _misshapen(name: str, value: Any, shape: tuple[int, ...]) -> InputError:
    wanted = f"an array of numbers of shape {shape}"
    return InputError(f"The coefficient `{name}` must be {wanted}, not {described(value)}.")


def checked(name: str, value: Any, shape: tuple[int, ...], least: float = 0.0) -> Floats:
    """A term's coefficient as a new array of this shape."""
    if not is_real(value) or np.shape(value) not in ((), shape):
        raise _misshapen(name, value, shape)
    array = np.full(shape, value, np.float64)
    if not (np.isfinite(array) & (array >= least)).all():
        raise InputError(f"The coefficient `{name}` must be finite{' and 0 or more' if least == 0 else ''}.")
    return array


def positive(name: str, value: Any) -> float:
    if not isinstance(value, float | int | np.floating | np.integer) or not 0 < value < math.inf:
        raise InputError(f"The coefficient `{name}` must be one finite number above 0.")
    return float(value)


@outer
def _take(
    memory: Floats,
    offsets: Ints,
    hill: float,
    time: float,
    table: Floats,
    attack: Floats,
    efficiency: Floats,
    saturation: Floats,
    competition: Floats,
    start: Floats,
    thresholds: Floats,
) -> tuple[int, int]:
    """Returns where the block begins, and `_first_out_of_range`. A matrix that is left out is empty."""
    skip = fields.lay_out(memory, offsets)
    block, matrices = memory[skip:], (attack, efficiency, saturation, competition)
    work, slots, rows = fields.attach(block), as_integers(pointer(block)), 0
    for index in range(_COUNT):
        if _AXES[index] == 1:
            slots[FIRST_COEFFICIENT + index], rows = address(row_of(table, rows)), rows + 1
        elif len(matrices[index - rows]):
            slots[FIRST_COEFFICIENT + index] = address(pointer(matrices[index - rows]))
    work.species, work.size, work.hill, work.start_time = len(thresholds), len(start), hill, time
    work.pause_steps = 1 + int(WORK_BETWEEN_PAUSES / (work.size + FIXED_COST) ** 2)
    work.last_left, work.given_start, work.given_thresholds = -1, pointer(start), pointer(thresholds)
    _begin_web(work)
    return skip, _first_out_of_range(work)


@inner
def turn_to_next(work: Workspace) -> None:
    """Point to the next web of a stack."""
    slots, species = as_integers(start_of(work)), work.species
    for index in range(_COUNT):
        if slots[FIRST_COEFFICIENT + index]:
            slots[FIRST_COEFFICIENT + index] += 8 * species * (species if _AXES[index] == 2 else _ROWS)
    work.given_start = shifted(work.given_start, species)
    work.given_thresholds = shifted(work.given_thresholds, species)
    _begin_web(work)
    if _first_out_of_range(work) != _ALL_FINE:
        raise ValueError("A coefficient is out of range.")  # alone, the web will name it


@inner
def _begin_web(work: Workspace) -> None:
    work.web_links = -1
    for one in range(work.size):
        work.web_floor[one] = math.log(work.given_thresholds[one]) if one < work.species else -math.inf


@inner
def _first_out_of_range(work: Workspace) -> int:
    """The index in COEFFICIENTS of one that breaks its bounds, or _ALL_FINE."""
    slots = as_integers(start_of(work))
    for index in range(_COUNT):
        if not slots[FIRST_COEFFICIENT + index]:
            continue
        length, least, most = work.species if _AXES[index] == 2 else 1, _LEAST[index], _MOST[index]
        is_wrong, is_read_off_links, rows = False, _WHERE[index] != fields.ON_LINKS, work.species
        if _WHERE[index] != fields.FOR_GROWERS:  # one long row is checked in whole vectors
            length, rows = length * rows, 1
        for one in range(rows):
            if _WHERE[index] != fields.FOR_GROWERS or work.given_growth[one] != 0.0:
                values = shifted(at_address(slots[FIRST_COEFFICIENT + index]), one * length)
                attack = shifted(work.given_attack, one * length)
                for other in range(length):
                    is_within = (least <= values[other]) & (values[other] <= most)
                    is_wrong |= (not is_within) & (is_read_off_links | (attack[other] != 0.0))
        if is_wrong:
            return index
    return _ALL_FINE
