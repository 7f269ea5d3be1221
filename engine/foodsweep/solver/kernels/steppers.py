"""One step from `log` to `trial`, explicit or linearly implicit. Each returns its largest error estimate.

Both leave the cubic that joins the two states, for θ from 0 to 1:

    log + θ (trial − log) + θ (1 − θ) (bend + θ twist)
"""

import numpy as np

from foodsweep.numerics.vectors import LANES, larger, largest, load, shifted, size, spread, store
from foodsweep.solver.kernels.linear import factor, solve
from foodsweep.solver.kernels.rates import rates, slopes
from foodsweep.solver.kernels.workspace import Workspace, inner


def _tableau(*rows: list[float]) -> np.ndarray:
    return np.array([row + [0.0] * (8 - len(row)) for row in rows])


# Dormand and Prince's pair of orders 5 and 4. The last row gives the error.
EXPLICIT = _tableau(
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    [35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    [71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
)

# Hairer and Wanner's RODAS, of orders 4 and 3. Its last stage is the error.
GAMMA = 0.25
_LAST = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
IMPLICIT_STATE = _tableau(
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _LAST,
    [*_LAST, 1.0],
    [*_LAST, 1.0, 1.0],
)
IMPLICIT_CARRY = _tableau(
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
    [],
)
IMPLICIT_CUBIC = _tableau(
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662],
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
)


@inner
def explicit_step(work: Workspace, step: float) -> float:
    width, log, trial, stages = work.width, work.log, work.trial, work.stages
    for at in range(0, width, LANES):
        store(stages, at, load(work.rate, at))
    for stage in range(6):
        for at in range(0, width, LANES):
            value = load(log, at)
            for earlier in range(stage + 1):
                value += load(stages, earlier * width + at) * (step * EXPLICIT[stage, earlier])
            store(trial, at, value)
        rates(work, trial, shifted(stages, (stage + 1) * width))
    worst = spread(0.0)
    for at in range(0, width, LANES):
        error = spread(0.0)
        for stage in range(7):
            error += load(stages, stage * width + at) * EXPLICIT[6, stage]
        worst = larger(worst, size(error))
        rise, last = load(trial, at) - load(log, at), load(stages, 6 * width + at)
        bend = step * load(stages, at) - rise
        store(work.trial_rate, at, last)
        store(work.bend, at, bend)
        store(work.twist, at, rise - step * last - bend)
    return step * largest(worst)


@inner
def implicit_step(work: Workspace, step: float) -> float:
    width, log, trial, stages = work.width, work.log, work.trial, work.stages
    rates(work, log, work.right)
    slopes(work, work.right)
    work.stiffness = 0.0
    for entry in range(work.count):
        work.stiffness = max(work.stiffness, abs(work.matrix[entry * width + entry]))
    factor(work, 1.0 / (GAMMA * step))
    for stage in range(6):
        solve(work, shifted(stages, stage * width))
        for at in range(0, width, LANES):
            value, carried = load(log, at), spread(0.0)
            for earlier in range(stage + 1):
                change = load(stages, earlier * width + at)
                value += change * IMPLICIT_STATE[stage, earlier]
                carried += change * IMPLICIT_CARRY[stage, earlier]
            store(trial, at, value)
            store(work.right, at, carried * (1.0 / step))
        rates(work, trial, work.trial_rate)
        for at in range(0, width, LANES):
            store(work.right, at, load(work.right, at) + load(work.trial_rate, at))
    worst = spread(0.0)
    for at in range(0, width, LANES):
        bend = twist = spread(0.0)
        for stage in range(5):
            bend += load(stages, stage * width + at) * IMPLICIT_CUBIC[0, stage]
            twist += load(stages, stage * width + at) * IMPLICIT_CUBIC[1, stage]
        store(work.bend, at, bend)
        store(work.twist, at, twist)
        # The rates enter only to reject a step that ends where they are not finite.
        worst = larger(worst, size(load(stages, 5 * width + at) + 0.0 * load(work.trial_rate, at)))
    return largest(worst)
