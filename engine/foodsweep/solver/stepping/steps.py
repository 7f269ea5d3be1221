"""One step from `log` to `trial`, explicit or linearly implicit.

Both methods return the largest estimate in `error`, and leave the cubic that joins the two states, for θ from
0 to 1.

    log + θ (trial − log) + θ (1 − θ) (bend + θ twist)
"""

import numpy as np

from foodsweep.numerics.vectors import (
    LOG2_E,
    add,
    add_product,
    lanes_of,
    larger,
    largest,
    load,
    row_of,
    shifted,
    size,
    store,
    zeros_like,
)
from foodsweep.solver.stepping.equation import are_plain, log_jacobian, rates
from foodsweep.solver.stepping.linear_solver import factor, solve
from foodsweep.solver.terms.feeding import noting_flows, set_food, set_hunting, with_feeding
from foodsweep.solver.terms.growth import growth_alone
from foodsweep.solver.workspace.fields import STAGE_COUNT, Workspace, inner, now

# The rates' derivative by time is a difference over this share of a step, or of the time if that is more.
OF_THE_STEP, OF_THE_TIME = 1e-6, 1e-10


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

# Kutta's 3/8 rule of order 4, with an estimate of order 3 in its last row. It takes the steps that a
# forcing cuts so short that it is accurate enough.
SHORT = _tableau(
    [1 / 3],
    [-1 / 3, 1.0],
    [1.0, -1.0, 1.0],
    [1 / 8, 3 / 8, 3 / 8, 1 / 8],
    [1 / 24, -1 / 8, 1 / 8, 1 / 8, -1 / 6],
)
EXPLICIT_STAGES, SHORT_STAGES = len(EXPLICIT) - 1, len(SHORT) - 1  # after the first
_BOTH = np.concatenate([EXPLICIT, SHORT])
_TIMES = _BOTH.sum(axis=1)  # of those stages, as shares of the step

# Steinebach's Rodas5P (2023, BIT 63: 27), of orders 5 and 4. Its last stage is the error.
GAMMA = 0.21193756319429014
_LAST = [
    -7.502846399306121,
    2.561846144803919,
    -11.627539656261098,
    -0.18268767659942256,
    0.030198172008377946,
]
IMPLICIT_STATE = _tableau(
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    *([*_LAST, *[1.0] * ones] for ones in range(4)),
)
IMPLICIT_CARRY = _tableau(
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
    [
        *(30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783),
        *(-19.097331116725623, -28.087943162872662),
    ],
    [
        *(37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047),
        *(-40.06618937091002, -54.66780262877968, -9.48861652309627),
    ],
    [],
)
_QUARTIC = _tableau(
    [
        *(25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204),
        *(0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    ],
    [
        *(-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796),
        *(20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
    ],
    [
        *(11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643),
        *(-52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
    ],
)
# The method's own interpolant has a term in θ² too. It is replaced by θ − 0.2, the line nearest to it.
IMPLICIT_CUBIC = np.array([_QUARTIC[0] - 0.2 * _QUARTIC[2], _QUARTIC[1] + _QUARTIC[2]])
# The time is treated as one more entry of the state, with the rate 1. These are its stages, and its values.
TIME_STAGES = np.linalg.solve(
    np.eye(STAGE_COUNT) / GAMMA - np.roll(IMPLICIT_CARRY, 1, axis=0), np.ones(STAGE_COUNT)
)
IMPLICIT_TIMES = IMPLICIT_STATE @ TIME_STAGES


@inner
def explicit_step(work: Workspace, step: float) -> float:
    """Each stage waits for the last. With plain equations, a vector's rates therefore go straight on to its
    next state and food, in base 2, without passing through memory.
    """
    width, log, stages, weights = work.width, work.log, work.stages, work.weights
    lanes, zero, excess, is_plain = lanes_of(log), zeros_like(log), work.hill - 1.0, are_plain(work)
    first_row, count = (EXPLICIT_STAGES + 1, SHORT_STAGES) if work.is_short else (0, EXPLICIT_STAGES)
    for stage in range(count + 1):
        unit = LOG2_E if is_plain and stage < count - 1 else 1.0
        store(weights, 8 * stage, step * (unit * load(row_of(_BOTH, first_row + stage), 0)))
    for stage in range(count):
        latest, weight = shifted(stages, stage * width), weights[9 * stage]
        for block in range(width // lanes):
            at, rise = block * lanes, zero
            for earlier in range(stage):
                rise += load(stages, earlier * width + at) * weights[8 * stage + earlier]
            if is_plain and stage:
                rate = with_feeding(work, block, growth_alone(work, at))[0]
            else:
                rate = load(latest if stage else work.rate, at)
            store(latest, at, rate)
            if is_plain and stage < count - 1:
                log2 = add_product(rise + LOG2_E * load(log, at), rate, weight)
            else:
                rise = add_product(rise, rate, weight)
                store(work.rise, at, rise)
                store(work.trial, at, load(log, at) + rise)
                log2 = LOG2_E * (load(log, at) + rise)
            if is_plain:
                set_food(work, at, log2, excess)
        if is_plain:
            set_hunting(work)
        else:
            rates(work, work.trial, shifted(latest, width), now(work) + _TIMES[first_row + stage] * step)
    worst = zero
    for block in range(width // lanes):
        at, error = block * lanes, zero
        for stage in range(count):
            error += load(stages, stage * width + at) * weights[8 * count + stage]
        last = (
            noting_flows(work, block, growth_alone(work, at))
            if is_plain
            else load(stages, count * width + at)
        )
        error = add_product(error, last, weights[9 * count])
        worst = larger(worst, size(error))
        store(work.error, at, error)
        rise = load(work.rise, at)
        bend = step * load(stages, at) - rise
        store(work.trial_rate, at, last)
        store(work.bend, at, bend)
        store(work.twist, at, rise - step * last - bend)
    return largest(worst)


@inner
def _differentiate_by_time(work: Workspace, time: float, step: float) -> None:
    """It leaves the present rates in `right`."""
    later = time + min(max(OF_THE_STEP * step, OF_THE_TIME * time), 0.5 * step)
    rates(work, work.log, work.time_derivative, later)
    rates(work, work.log, work.right, time)
    for at in range(0, work.width, lanes_of(work.log)):
        change = load(work.time_derivative, at) - load(work.right, at)
        store(work.time_derivative, at, change * (1.0 / (later - time) if later > time else 0.0))


@inner
def implicit_step(work: Workspace, step: float) -> float:
    width, log, trial, stages = work.width, work.log, work.trial, work.stages
    lanes, zero = lanes_of(log), zeros_like(log)
    time = now(work)
    if work.is_float64 and work.depends_on_time:
        _differentiate_by_time(work, time, step)
    elif work.is_fresh:
        for at in range(0, width, lanes):
            store(work.right, at, load(work.rate, at))
    else:
        rates(work, log, work.right, time)
    log_jacobian(work, time)
    work.stiffness = 0.0
    for entry in range(0 if work.has_patches else work.count):  # patches give theirs when they are factored
        work.stiffness = max(work.stiffness, abs(work.matrix[entry * width + entry]))
    factor(work, 1.0 / (GAMMA * step))
    work.in_stages = 1.0  # a term with kinks now keeps to the side that the derivatives were taken on
    for stage in range(STAGE_COUNT):
        if work.is_float64 and work.depends_on_time:
            for at in range(0, width, lanes):
                add(work.right, at, TIME_STAGES[stage] * step * load(work.time_derivative, at))
        solve(work, shifted(stages, stage * width))
        for at in range(0, width, lanes):
            rise = carried = zero
            for earlier in range(stage + 1):
                change = load(stages, earlier * width + at)
                rise += change * IMPLICIT_STATE[stage, earlier]
                carried += change * IMPLICIT_CARRY[stage, earlier]
            store(work.rise, at, rise)
            store(trial, at, load(log, at) + rise)
            store(work.right, at, carried * (1.0 / step))
        rates(work, trial, work.trial_rate, time + IMPLICIT_TIMES[stage] * step)
        for at in range(0, width, lanes):
            store(work.right, at, load(work.right, at) + load(work.trial_rate, at))
    work.in_stages, worst = 0.0, zero
    for at in range(0, width, lanes):
        bend = twist = zero
        for stage in range(STAGE_COUNT):
            bend += load(stages, stage * width + at) * IMPLICIT_CUBIC[0, stage]
            twist += load(stages, stage * width + at) * IMPLICIT_CUBIC[1, stage]
        store(work.bend, at, bend)
        store(work.twist, at, twist)
        # The rates enter only to reject a step that ends where they are not finite.
        store(work.error, at, load(stages, (STAGE_COUNT - 1) * width + at) + 0.0 * load(work.trial_rate, at))
        worst = larger(worst, size(load(work.error, at)))
    return largest(worst)
