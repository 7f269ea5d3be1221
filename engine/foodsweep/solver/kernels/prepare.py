"""From the coefficients to a workspace at time zero."""

import math

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.vectors import shifted
from foodsweep.solver.integration import FIRST_WINDOW, NEAR
from foodsweep.solver.kernels.packing import pack
from foodsweep.solver.kernels.rates import rates
from foodsweep.solver.kernels.workspace import FIRST_ARRAY, attach, entry, pointer

# The rows of `vectors` and the layers of `matrices`; the last layer may be left out.
VECTORS = ("growth", "loss", "interference", "self_limitation", "capacity")
MATRICES = ("attack", "saturation", "efficiency", "competition")
FINE = -1


@entry
def prepare(
    block: Floats,
    start: Floats,
    thresholds: Floats,
    vectors: Floats,
    matrices: Floats,
    pool: Floats,
    hill: float,
    turnover: float,
    tolerance: float,
) -> int:
    """Returns the index in VECTORS + MATRICES of a coefficient that is out of range, or FINE.

    `pool` has a column for each nutrient, and as rows the supply, then each species' half-saturation,
    then each species' content. The workspace keeps pointers to it and to the thresholds.
    """
    for slot in range(FIRST_ARRAY):
        block[slot] = 0.0
    work = attach(block)
    work.hill, work.turnover, work.tolerance, work.reach = hill, turnover, tolerance, NEAR
    species, nutrients = len(thresholds), pool.shape[1]
    work.species, work.nutrients, work.count = species, nutrients, species + nutrients
    work.competing = len(matrices) == 4 and not nutrients
    work.thresholds, work.supply = pointer(thresholds), pointer(pool)
    work.half_saturation = shifted(work.supply, nutrients)
    work.content = shifted(work.half_saturation, species * nutrients)
    layer, links, slowest, fastest = species * species, 0, math.inf, 0.0
    for one in range(species):
        growth, loss, interference = vectors[0, one], vectors[1, one], vectors[2, one]
        for row in range(4):
            if not math.isfinite(vectors[row, one]):
                return row
        if interference < 0.0:
            return 2
        is_logistic = growth != 0.0 and not nutrients
        if is_logistic and not vectors[4, one] > 0.0:
            return 4
        limitation = growth / vectors[4, one] if is_logistic else 0.0
        work.growth[one], work.interference[one] = growth, interference
        work.net[one] = -loss if nutrients else growth - loss
        work.crowding[one] = vectors[3, one] + (0.0 if work.competing else limitation)
        work.floor[one], work.counted[one] = math.log(thresholds[one]), 1.0
        work.pace[one] = max(abs(growth), abs(loss))
        work.eats[one] = 0.0
        is_rival = is_logistic and work.competing != 0
        values = shifted(pointer(matrices), one * species)
        for other in range(species):
            attack = values[other]
            rivalry = limitation * values[3 * layer + other] if is_rival else 0.0
            if attack != 0.0 or rivalry != 0.0:
                saturation = values[layer + other] if attack else 0.0
                gain = attack * values[2 * layer + other] if attack else 0.0
                if not 0.0 <= attack < math.inf:
                    return 5
                if not 0.0 <= saturation < math.inf:
                    return 6
                if not math.isfinite(gain + rivalry):
                    return 8 if math.isfinite(gain) else 7
                work.consumer[links], work.resource[links] = one, other
                work.attack[links], work.saturation[links] = attack, saturation
                work.gain[links], work.rivalry[links] = gain, rivalry
                work.eats[one] += attack
                links += 1
    work.links = links
    for one in range(species, work.count):
        work.growth[one] = work.interference[one] = work.net[one] = work.crowding[one] = 0.0
        work.floor[one], work.counted[one], work.pace[one] = -math.inf, 0.0, work.turnover
    for one in range(work.count):
        if work.pace[one]:
            slowest, fastest = min(slowest, work.pace[one]), max(fastest, work.pace[one])
    if not fastest:
        slowest = fastest = 1.0
    for one in range(work.count):
        work.pace[one] = work.pace[one] if work.pace[one] else slowest
        work.own_pace[one] = work.pace[one]
        work.origin[one], work.state[one] = one, start[one]
        work.alive[one] = 1.0 if work.state[one] else 0.0
        work.extinction_time[one] = math.nan if work.state[one] else 0.0
        work.log[one] = work.lowest[one] = math.log(work.state[one])
    work.first_length = FIRST_WINDOW / fastest
    work.step, work.max_step, work.last_error = 0.1 / fastest, math.inf, 1.0
    work.patience, work.probe_in = 3.0, 30.0
    pack(work)
    rates(work, work.log, work.rate)
    return FINE
