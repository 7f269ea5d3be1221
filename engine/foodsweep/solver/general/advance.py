"""The loop of steps: their size, the choice of stepper, the statistics of a window, and the recording."""

import math

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.records import heed_signals
from foodsweep.numerics.vectors import (
    LANES,
    add,
    exp,
    larger,
    largest,
    load,
    shifted,
    size,
    smaller,
    spread,
    store,
    total,
    where_positive,
)
from foodsweep.solver.general.extinctions import may_cross, remove_extinct
from foodsweep.solver.general.newton import find_equilibrium, report, unrest
from foodsweep.solver.general.packing import pack
from foodsweep.solver.general.precision import take_step
from foodsweep.solver.general.workspace import (
    Workspace,
    attach,
    inner,
    outer,
)
from foodsweep.solver.integration import CREEPING, NEAR, Stop

EARLY, LATE = 0.5 - 0.5 / math.sqrt(3.0), 0.5 + 0.5 / math.sqrt(3.0)  # the Gauss points of a step


@inner
def open_window(work: Workspace, length: float) -> None:
    work.window_length = length
    work.elapsed = work.window_steps = work.weight = work.total_sum = work.total_squares = 0.0
    together = spread(0.0)
    for at in range(0, work.width, LANES):
        log = load(work.log, at)
        store(work.low, at, log)
        store(work.high, at, log)
        # Sums are of differences from the first state, or a small variance would cancel.
        biomass = exp(log)
        store(work.shift, at, biomass)
        together += biomass * load(work.counted, at) * load(work.alive, at)
        store(work.center, at, spread(0.0))
        store(work.sum, at, spread(0.0))
        store(work.squares, at, spread(0.0))
    work.total_shift = total(together)


@inner
def _weight(work: Workspace, step: float, point: float) -> float:
    phase = (work.elapsed + point * step) / work.window_length
    fade = max(phase * (1.0 - phase), 1e-6)
    return step * fade * fade * fade


@inner
def observe(work: Workspace, step: float) -> None:
    """Add the step from `log` to `trial`."""
    early_weight, late_weight = _weight(work, step, EARLY), _weight(work, step, LATE)
    early_total = late_total = spread(0.0)
    for at in range(0, work.width, LANES):
        start, end = load(work.log, at), load(work.trial, at)
        bend, twist, shift = load(work.bend, at), load(work.twist, at), load(work.shift, at)
        early = start + EARLY * (end - start + LATE * (bend + EARLY * twist))
        late = start + LATE * (end - start + EARLY * (bend + LATE * twist))
        store(work.low, at, smaller(smaller(load(work.low, at), end), smaller(early, late)))
        store(work.high, at, larger(larger(load(work.high, at), end), larger(early, late)))
        add(work.center, at, early_weight * early + late_weight * late)
        early, late, counted = exp(early), exp(late), load(work.counted, at) * load(work.alive, at)
        early_total, late_total = early_total + early * counted, late_total + late * counted
        early, late = early - shift, late - shift
        add(work.sum, at, early_weight * early + late_weight * late)
        add(work.squares, at, early_weight * early * early + late_weight * late * late)
    first, second = total(early_total) - work.total_shift, total(late_total) - work.total_shift
    work.weight += early_weight + late_weight
    work.total_sum += early_weight * first + late_weight * second
    work.total_squares += early_weight * first * first + late_weight * second * second
    work.elapsed += step
    work.window_steps += 1.0


@inner
def _note_troughs(work: Workspace) -> None:
    work.trough_time, work.trough_interval = work.time, work.time - work.trough_time
    for at in range(0, work.width, LANES):
        fall = load(work.trough, at) - load(work.low, at)
        store(work.trough_rise, at, where_positive(0.0 - fall, work.steps, load(work.trough_rise, at)))
        store(work.trough_fall, at, fall)
        store(work.trough, at, load(work.low, at))


@outer
def summarize(block: Floats, rows: Floats) -> float:
    """Write low, high, center, mean and sd to rows of zeros, and return the total biomass's sd."""
    work = attach(block)
    scale = 1.0 / work.weight if work.weight > 0.0 else 0.0
    for packed in range(work.count):
        if work.alive[packed] != 0.0:
            origin, mean = work.origin[packed], work.sum[packed] * scale
            rows[0, origin] = work.low[packed]
            rows[1, origin] = work.high[packed]
            rows[2, origin] = work.center[packed] * scale if scale else work.log[packed]
            rows[3, origin] = max(work.shift[packed] + mean, math.exp(work.low[packed]))
            rows[4, origin] = math.sqrt(max(work.squares[packed] * scale - mean * mean, 0.0))
    # The last step overshoots the length that the weights were made for.
    work.middle = work.time - work.elapsed + 0.5 * min(work.elapsed, work.window_length)
    mean = work.total_sum * scale
    return math.sqrt(max(work.total_squares * scale - mean * mean, 0.0))


WINDOW, BUDGET, EQUILIBRIUM, NOT_FINITE = map(int, Stop)
LARGEST_LOG = math.log(1e100)
FEWEST_WINDOW_STEPS = 60  # fewer cannot hold several cycles
PACKING_COST = 4.0  # in explicit steps; the dead are dropped once carrying them along has cost as much
MOST_PATIENCE = 100.0  # the longest wait before implicit steps are tried again, in their own cost
# The bits of a number, read as an integer, give its logarithm to within 0.03.
_LOG_PER_BIT, _LOG_OF_NO_BITS = math.log(2) / 2**52, math.log(2) * (0.043 - 1023)
JITTER = 30.0  # a bend of fewer tolerances than this may be the stepper's own doing


@inner
def _implicit_cost(work: Workspace) -> float:
    """About how many explicit steps take as long as an implicit one. Timing it would not be repeatable."""
    return 3.0 + work.width / 24.0


@inner
def _largest_bend(work: Workspace) -> float:
    bend = spread(0.0)
    for at in range(0, work.width, LANES):
        bend = larger(bend, size(load(work.bend, at)))
    return largest(bend)


@inner
def try_implicit(work: Workspace, step: float) -> bool:
    """Take a step into `trial`, say whether it is accurate enough, and choose the next."""
    error = take_step(work, step) / work.tolerance
    work.step = step * min(6.0, max(0.2, 0.9 / math.sqrt(math.sqrt(error))))
    # Explicit steps are stable up to about 3 / stiffness. At that limit they keep up a jitter, which
    # implicit steps must be given time to damp: the more, the more often they have been tried in vain.
    cost = _implicit_cost(work)
    is_short = work.step * work.stiffness < (2.5 if work.probe_in <= -3.0 else 1.5) * cost
    has_had_time = -work.probe_in >= min(work.patience / 6.0 - 1.0, 7.0) and work.step < 1.2 * step
    # A spiral's jitter is wider, and could keep a run away for good from an equilibrium that attracts it.
    # Steps beyond `max_step` get no such licence, as they might damp a true spiral into that basin.
    is_kept_away = work.may_overdamp and work.patience == MOST_PATIENCE and step <= work.max_step
    jitter = 10.0 * JITTER if is_kept_away else JITTER
    is_wasteful = is_short and has_had_time and _largest_bend(work) > jitter * work.tolerance
    is_held = step >= work.max_step and not work.may_overdamp and work.max_step * work.stiffness < 2.5 * cost
    if is_wasteful or is_held:
        work.patience = min(2.0 * work.patience, MOST_PATIENCE) if work.probe_in > -8.0 else 3.0
        work.implicit, work.probe_in = 0.0, work.patience * cost
        work.step = min(work.step, 2.5 / work.stiffness)
    work.probe_in -= 1.0
    return error <= 1.0


@inner
def try_explicit(work: Workspace, step: float) -> bool:
    """The same. Now and then, if the path is straight enough, it lets the implicit stepper try."""
    error = take_step(work, step) / work.tolerance
    if error > 1.0:
        work.step = step * max(0.1, 0.9 * error**-0.1875)
        return False
    # A proportional-integral controller. The next step waits for it, so its powers are only roughly taken.
    log = max(np.float64(error).view(np.int64) * _LOG_PER_BIT + _LOG_OF_NO_BITS, -18.0)
    rise = work.last_error / 16.0 - 0.1875 * log
    work.step = 0.9 * step * min(5.5, (1.0 + rise) + (rise * rise) * (0.5 + 0.2 * rise))
    work.last_error = max(log, -8.0)
    work.probe_in -= 1.0
    if work.probe_in <= 0.0 and (step < work.max_step or work.may_overdamp):
        cost = _implicit_cost(work)
        if _largest_bend(work) < JITTER * work.tolerance + 6.0 * math.sqrt(work.tolerance) / (cost * cost):
            work.implicit, work.step, work.probe_in = 1.0, cost * step, 0.0
    return True


@inner
def _record(work: Workspace) -> None:
    """Write the state after the last row that is kept, and keep it if its turn has come."""
    columns = work.species + work.nutrients + 1
    row = shifted(work.record, work.recorded * columns)
    row[0] = work.time
    report(work, work.log, shifted(row, 1))
    work.recorded += work.steps % work.record_stride == 0
    if work.recorded == work.record_room:
        work.recorded, work.record_stride = (work.recorded + 1) // 2, 2 * work.record_stride
        for kept in range(work.recorded):
            for column in range(columns):
                work.record[kept * columns + column] = work.record[2 * kept * columns + column]


@inner
def _march(work: Workspace, deadline: float, limit: int) -> int:
    while True:
        if work.steps >= limit or work.time >= deadline or work.living <= work.last_left:
            return BUDGET
        if work.steps >= work.next_pause:
            work.next_pause += work.pause_steps
            heed_signals()
        for attempt in range(1000):
            step = min(work.step, deadline - work.time)
            if not (work.implicit and work.may_overdamp):
                step = min(step, work.max_step)
            if attempt == 999 or not step > 0.0:
                return NOT_FINITE
            living = work.living
            is_accurate = try_implicit(work, step) if work.implicit else try_explicit(work, step)
            work.is_fresh = is_accurate and not may_cross(work)
            if is_accurate:
                shorter = step if work.is_fresh else remove_extinct(work, step)
                if shorter == step:
                    break
                work.step = shorter
        if (work.living == living or work.spans_extinctions) and work.window_length < math.inf:
            observe(work, step)
        highest = moved = spread(0.0)
        for at in range(0, work.width, LANES):
            highest = larger(highest, load(work.trial, at))
            rise = load(work.trial, at) - load(work.log, at)
            moved = larger(moved, size(rise))
            store(work.last_rise, at, where_positive(rise, work.steps, load(work.last_rise, at)))
            store(work.log, at, load(work.trial, at))
            store(work.lowest, at, smaller(load(work.lowest, at), load(work.trial, at)))
            store(work.rate, at, load(work.trial_rate, at))
        work.time = deadline if step == deadline - work.time else work.time + step
        work.steps += 1.0
        if work.record_room:
            _record(work)
        if largest(highest) > LARGEST_LOG:
            return NOT_FINITE
        if work.living != living:
            work.max_step, work.reach, work.has_leapt = math.inf, NEAR, 0.0
            if not work.spans_extinctions:
                open_window(work, work.first_length)
        cost = _implicit_cost(work) if work.implicit else 1.0
        # Dead entries cost most where dropping them would save a whole vector.
        is_narrower = work.living <= LANES or (work.living - 1) >> 4 < (work.count - 1) >> 4
        work.waste += cost * (work.count - work.living) * (4.0 if is_narrower else 1.0)
        work.newton_in -= cost
        if work.living and work.waste > PACKING_COST * work.count:
            pack(work)
            work.is_fresh = work.waste = 0.0
        if work.newton_in <= 0.0 and largest(moved) < 0.5 * work.reach:
            work.newton_in = 3.0
            if unrest(work, work.rate) < work.reach:
                work.is_fresh = 0.0
                work.newton_in = 4.0 * _implicit_cost(work) + 0.05 * work.window_steps
                if find_equilibrium(work, work.log, work.reach, work.alive):
                    report(work, work.trial, work.rest)
                    return EQUILIBRIUM
        if work.elapsed >= work.window_length:
            is_ripe = work.window_steps >= FEWEST_WINDOW_STEPS or not work.reach
            if is_ripe or unrest(work, work.rate) < CREEPING:
                _note_troughs(work)
                return WINDOW
            open_window(work, 2.0 * work.elapsed)


@outer
def advance(block: Floats, length: float, deadline: float, limit: int) -> int:
    """Step until a window of this length has passed, or something else stops it."""
    work = attach(block)
    last_row = (work.recorded - 1) * (work.species + work.nutrients + 1)
    if work.record_room and work.record_stride == 1 and work.time > work.record[last_row]:
        _record(work)  # where a leap has landed
    work.is_fresh = 0.0
    open_window(work, length)
    stop = _march(work, deadline, limit)
    work.is_found = stop == EQUILIBRIUM
    report(work, work.log, work.web_state)
    return stop
