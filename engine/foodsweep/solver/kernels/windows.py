"""Running statistics of the state since the window was opened."""

import math

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.vectors import LANES, add, exp, larger, load, smaller, spread, store, total
from foodsweep.solver.kernels.workspace import Workspace, attach, entry, inner

GAUSS = 0.5 / math.sqrt(3.0)  # the two Gauss points lie this far from the middle of a step


@inner
def open_window(work: Workspace, length: float) -> None:
    work.window_length = length
    work.elapsed = work.window_steps = work.weight = work.total_sum = work.total_squares = 0.0
    for at in range(0, work.width, LANES):
        log = load(work.log, at)
        store(work.low, at, log)
        store(work.high, at, log)
        # Sums are of differences from the first state, or a small variance would cancel.
        store(work.shift, at, exp(log))
        store(work.center, at, spread(0.0))
        store(work.sum, at, spread(0.0))
        store(work.squares, at, spread(0.0))


@inner
def observe(work: Workspace, step: float) -> None:
    """Add the step from `log` to `trial`."""
    for point in (0.5 - GAUSS, 0.5 + GAUSS):
        phase = (work.elapsed + point * step) / work.window_length
        fade = max(phase * (1.0 - phase), 1e-6)
        weight = step * fade * fade * fade
        together = spread(0.0)
        for at in range(0, work.width, LANES):
            start, end = load(work.log, at), load(work.trial, at)
            curve = load(work.bend, at) + point * load(work.twist, at)
            log = start + point * (end - start + (1.0 - point) * curve)
            store(work.low, at, smaller(load(work.low, at), smaller(log, end)))
            store(work.high, at, larger(load(work.high, at), larger(log, end)))
            change = exp(log) - load(work.shift, at)
            add(work.center, at, weight * log)
            add(work.sum, at, weight * change)
            add(work.squares, at, weight * change * change)
            together += change * load(work.counted, at)
        work.weight += weight
        work.total_sum += weight * total(together)
        work.total_squares += weight * total(together) * total(together)
    work.elapsed += step
    work.window_steps += 1.0


@entry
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
    mean = work.total_sum * scale
    return math.sqrt(max(work.total_squares * scale - mean * mean, 0.0))
