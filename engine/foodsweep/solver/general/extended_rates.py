"""The general equation with all its terms: Hill exponents by consumer, non-trophic layers, and efforts.

These kernels stand in for those of `rates`, and follow the links one by one in the web's order. For the
link l from j to i, with the pressures Π of the layers,

food_l = B_j^h_i u_l / (1 + Π_j^refuge)        busy_i = 1 + c_i B_i + Π_i^interference + Σ_l b_l food_l
intake_i = Σ_l e_l a_l food_l / busy_i         φ_l = a_l food_l B_i / busy_i

A slope is a derivative by the logs of the packed state, and each function that adds one adds it to a row.
"""

import math
from typing import Any

from foodsweep.numerics import records
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.records import RecordType, at_address
from foodsweep.numerics.vectors import LANES, add, exp, load, shifted, spread, store
from foodsweep.solver.general.workspace import Workspace, inner

# The sparse matrices whose products with the biomasses are pressures. That of CROWDING is Σ_j α_ij B_j / K_i.
FACILITATION, REFUGE, INTERFERENCE, COMPETITION, CROWDING = range(5)
PRESSURES = 5
# Each effort gets this inflow, in units of `pace`. One that does not pay then comes to rest near 1e-30,
# where its logarithm would fall for ever and no run could be found steady.
EXPLORATION = 1e-32
# An ungrazed producer rests on the kink of competition for space. A net growth above minus this share of its
# rates takes the slope of the growing side, which is the slower one, so that rounding does not choose.
KINK = 1e-11

COUNTS = ("link_count", "nutrient_count")
NUMBERS = ("pace",)
WHOLE_ARRAYS = (
    *("first_link", "resource", "first_giver", "giver"),
    "first_effort",  # the entry of the state with a consumer's first effort, or 0 if it has none
    "place",  # of each entry of the state in the packed one
)
GIVEN_ARRAYS = (
    *("attack", "saturation", "gain", "hill"),  # for each link
    *("growth", "loss", "extra_mortality", "self_limitation", "interference", "adaptation"),
    *("weight", "supply", "half_saturation", "content"),
)
# Left by `extended_rates`, or used within `extended_slopes`.
SCRATCH_ARRAYS = (
    *("state", "log", "pressure", "exposure", "food", "idle", "busy", "limit"),
    *("busy_slope", "intake_slope", "mean_slope"),
)
FIELDS = {
    **dict.fromkeys(COUNTS, records.COUNT),
    **dict.fromkeys(NUMBERS, records.NUMBER),
    **dict.fromkeys(WHOLE_ARRAYS, records.COUNTS),
    **dict.fromkeys(GIVEN_ARRAYS + SCRATCH_ARRAYS, records.NUMBERS),
}


class ExtensionType(RecordType):
    pass


Extension = Any  # in annotations
records.declare(ExtensionType, FIELDS)
_extension_at = records.viewer(ExtensionType)
_entry = kernel(_nrt=False, no_cpython_wrapper=True)


@inner
def _unpack(work: Workspace, own: Extension, log: Any) -> None:
    """The state in the web's order, the pressures, and each link's B_j^(h−1)."""
    state, logs = own.state, own.log
    for at in range(0, work.width, LANES):
        store(work.biomass, at, exp(load(log, at)) * load(work.alive, at))
    for entry in range(work.species + work.nutrients):
        state[entry] = logs[entry] = 0.0
    for packed in range(work.count):
        entry = work.origin[packed]
        own.place[entry], state[entry], logs[entry] = packed, work.biomass[packed], log[packed]
    for row in range(PRESSURES * work.species):
        pressure = 0.0
        for link in range(own.first_giver[row], own.first_giver[row + 1]):
            pressure += own.weight[link] * state[own.giver[link]]
        own.pressure[row] = pressure
    for link in range(own.link_count):
        own.exposure[link] = (own.hill[link] - 1.0) * logs[own.resource[link]]
    for at in range(0, own.link_count, LANES):
        store(own.exposure, at, exp(load(own.exposure, at)))


@inner
def _scarcest_nutrient(work: Workspace, own: Extension, one: int) -> int:
    """The entry of the nutrient that limits a producer most. G is left in `limit`."""
    scarcest, own.limit[one] = 0, 2.0
    for nutrient in range(own.nutrient_count):
        level = own.state[work.species + nutrient]
        satisfied = level / (level + own.half_saturation[one * own.nutrient_count + nutrient])
        if satisfied < own.limit[one]:
            scarcest, own.limit[one] = nutrient, satisfied
    return int(work.species + scarcest)


@inner
def _gross_growth(work: Workspace, own: Extension, one: int) -> Any:
    return own.growth[one] * (1.0 + own.pressure[FACILITATION * work.species + one]) * own.limit[one]


@inner
def _uptake(work: Workspace, own: Extension, one: int, nutrient: int) -> Any:
    """The nutrient's per-capita loss to a unit of the producer's per-capita growth."""
    content = own.content[one * own.nutrient_count + nutrient]
    return content * own.state[one] / own.state[work.species + nutrient]


@inner
def _add_growth(work: Workspace, own: Extension, one: int, rate: Any) -> None:
    own.limit[one] = 1.0 - own.pressure[CROWDING * work.species + one]
    if own.nutrient_count and own.growth[one] != 0.0:
        _scarcest_nutrient(work, own, one)
        for nutrient in range(own.nutrient_count):
            taken = _uptake(work, own, one, nutrient) * _gross_growth(work, own, one)
            rate[own.place[work.species + nutrient]] -= taken
    net = _gross_growth(work, own, one) - own.loss[one]
    if net > 0.0:
        net *= max(0.0, 1.0 - own.pressure[COMPETITION * work.species + one])
    rate[own.place[one]] += net - own.extra_mortality[one] - own.self_limitation[one] * own.state[one]


@inner
def _feed(work: Workspace, own: Extension, one: int) -> None:
    """Note a consumer's intake, and add what it takes to the predation on its prey."""
    state, start, end = own.state, own.first_link[one], own.first_link[one + 1]
    idle = 1.0 + own.interference[one] * state[one] + own.pressure[INTERFERENCE * work.species + one]
    busy, caught, first_effort = idle, 0.0, own.first_effort[one]
    for link in range(start, end):
        prey = own.resource[link]
        exposure = own.exposure[link] / (1.0 + own.pressure[REFUGE * work.species + prey])
        exposure *= state[first_effort + link - start] if first_effort else 1.0
        own.exposure[link], own.food[link] = exposure, exposure * state[prey]
        busy += own.saturation[link] * own.food[link]
        caught += own.gain[link] * own.food[link]
    own.idle[one], own.busy[one], work.intake[own.place[one]] = idle, busy, caught / busy
    hunting = state[one] / busy
    for link in range(start, end):
        if state[own.resource[link]]:
            work.predation[own.place[own.resource[link]]] += own.attack[link] * own.exposure[link] * hunting


@inner
def _forages(own: Extension, one: int) -> bool:
    """Whether a consumer's efforts matter. If not, they return to equal shares, and so come to rest."""
    has_prey = False
    for link in range(own.first_link[one], own.first_link[one + 1]):
        has_prey |= own.state[own.resource[link]] != 0.0
    return has_prey and own.state[one] != 0.0


@inner
def _adapt(work: Workspace, own: Extension, one: int, rate: Any) -> None:
    start, end, forages = own.first_link[one], own.first_link[one + 1], _forages(own, one)
    intake, speed = work.intake[own.place[one]], own.adaptation[one] / own.busy[one]
    for link in range(start, end):
        entry = own.first_effort[one] + link - start
        effort, packed = own.state[entry], own.place[entry]
        if forages:
            # κ Q and κ Σ u Q stand as the effort's gain and loss.
            work.intake[packed] = (
                speed * (own.gain[link] - intake * own.saturation[link]) * own.food[link] / effort
            )
            work.predation[packed] = speed * intake * own.idle[one]
            rate[packed] = EXPLORATION * own.pace * (1.0 / effort - (end - start))
        else:
            rate[packed] = -own.pace * (own.log[entry] + math.log(end - start))


@_entry
def extended_rates(work: Workspace, log: Any, rate: Any) -> None:
    own = _extension_at(at_address(work.extension))
    _unpack(work, own, log)
    for at in range(0, work.width, LANES):
        store(rate, at, spread(0.0))
        store(work.intake, at, spread(0.0))
        store(work.predation, at, spread(0.0))
    for nutrient in range(own.nutrient_count):
        packed = own.place[work.species + nutrient]
        work.intake[packed] = work.turnover * own.supply[nutrient] / work.biomass[packed]
        rate[packed] = -work.turnover
    for one in range(work.species):
        if own.state[one]:
            _add_growth(work, own, one, rate)
            _feed(work, own, one)
        if own.first_effort[one]:
            _adapt(work, own, one, rate)
    for at in range(0, work.width, LANES):
        add(rate, at, load(work.intake, at) - load(work.predation, at))


@inner
def _add_row(work: Workspace, row: Any, slope: Any, factor: float) -> None:
    for at in range(0, work.width, LANES):
        add(row, at, factor * load(slope, at))


@inner
def _add_pressure_slope(own: Extension, row: Any, pressure: int, factor: float) -> None:
    for link in range(own.first_giver[pressure], own.first_giver[pressure + 1]):
        giver = own.giver[link]
        if own.state[giver]:
            row[own.place[giver]] += factor * own.weight[link] * own.state[giver]


@inner
def _add_food_slope(work: Workspace, own: Extension, row: Any, one: int, link: int, factor: float) -> None:
    """The slope of the log of the link's food."""
    prey = own.resource[link]
    row[own.place[prey]] += factor * own.hill[link]
    if own.first_effort[one]:
        row[own.place[own.first_effort[one] + link - own.first_link[one]]] += factor
    refuge = REFUGE * work.species + prey
    _add_pressure_slope(own, row, refuge, -factor / (1.0 + own.pressure[refuge]))


@inner
def _add_idle_slope(work: Workspace, own: Extension, row: Any, one: int, factor: float) -> None:
    row[own.place[one]] += factor * own.interference[one] * own.state[one]
    _add_pressure_slope(own, row, INTERFERENCE * work.species + one, factor)


@inner
def _add_gross_growth_slope(work: Workspace, own: Extension, row: Any, one: int, factor: float) -> None:
    helped, growth = FACILITATION * work.species + one, factor * own.growth[one]
    _add_pressure_slope(own, row, helped, growth * own.limit[one])
    growth *= 1.0 + own.pressure[helped]
    if own.nutrient_count:
        row[own.place[_scarcest_nutrient(work, own, one)]] += growth * own.limit[one] * (1.0 - own.limit[one])
    _add_pressure_slope(own, row, CROWDING * work.species + one, -growth)


@inner
def _add_growth_slopes(work: Workspace, own: Extension, one: int) -> None:
    packed, rivals = own.place[one], COMPETITION * work.species + one
    row, gross = shifted(work.matrix, packed * work.width), _gross_growth(work, own, one)
    row[packed] -= own.self_limitation[one] * own.state[one]
    net, room = gross - own.loss[one], 1.0 - own.pressure[rivals]
    if net > 0.0 and room > 0.0:
        _add_pressure_slope(own, row, rivals, -net)
    if own.growth[one] != 0.0:
        _add_gross_growth_slope(
            work, own, row, one, max(room, 0.0) if net > -KINK * work.own_rate[packed] else 1.0
        )
        for nutrient in range(own.nutrient_count):
            row = shifted(work.matrix, own.place[work.species + nutrient] * work.width)
            uptake = _uptake(work, own, one, nutrient)
            row[packed] -= uptake * gross
            _add_gross_growth_slope(work, own, row, one, -uptake)


@inner
def _add_feeding_slopes(work: Workspace, own: Extension, one: int) -> None:
    """It leaves the slopes of the consumer's intake and of the log of `busy`."""
    packed, share = own.place[one], 1.0 / own.busy[one]
    for at in range(0, work.width, LANES):
        store(own.busy_slope, at, spread(0.0))
        store(own.intake_slope, at, spread(0.0))
    _add_idle_slope(work, own, own.busy_slope, one, share)
    for link in range(own.first_link[one], own.first_link[one + 1]):
        if own.state[own.resource[link]]:
            _add_food_slope(
                work, own, own.busy_slope, one, link, share * own.saturation[link] * own.food[link]
            )
            _add_food_slope(work, own, own.intake_slope, one, link, share * own.gain[link] * own.food[link])
    _add_row(work, own.intake_slope, own.busy_slope, -work.intake[packed])
    _add_row(work, shifted(work.matrix, packed * work.width), own.intake_slope, 1.0)
    for link in range(own.first_link[one], own.first_link[one + 1]):
        if own.state[own.resource[link]]:
            prey = own.place[own.resource[link]]
            row = shifted(work.matrix, prey * work.width)
            loss = own.attack[link] * own.exposure[link] * own.state[one] * share
            _add_food_slope(work, own, row, one, link, -loss)
            row[prey] += loss
            row[packed] -= loss
            _add_row(work, row, own.busy_slope, loss)


@inner
def _add_effort_slopes(work: Workspace, own: Extension, one: int) -> None:
    start, end, first = own.first_link[one], own.first_link[one + 1], own.first_effort[one]
    if not _forages(own, one):
        for entry in range(first, first + end - start):
            work.matrix[own.place[entry] * (work.width + 1)] = -own.pace
        return
    speed = own.adaptation[one] / own.busy[one]
    for at in range(0, work.width, LANES):
        store(own.mean_slope, at, speed * own.idle[one] * load(own.intake_slope, at))
    _add_idle_slope(work, own, own.mean_slope, one, speed * work.intake[own.place[one]])
    _add_row(work, own.mean_slope, own.busy_slope, -work.predation[own.place[first]])
    for link in range(start, end):
        effort, packed = own.state[first + link - start], own.place[first + link - start]
        row, profit = shifted(work.matrix, packed * work.width), work.intake[packed]
        if own.state[own.resource[link]]:
            _add_food_slope(work, own, row, one, link, profit)
            row[packed] -= profit
            _add_row(work, row, own.busy_slope, -profit)
            _add_row(work, row, own.intake_slope, -speed * own.saturation[link] * own.food[link] / effort)
        _add_row(work, row, own.mean_slope, -1.0)
        row[packed] -= EXPLORATION * own.pace / effort


@_entry
def extended_slopes(work: Workspace, matrix: Any, rate: Any) -> None:
    own, width = _extension_at(at_address(work.extension)), work.width
    for at in range(0, width * width, LANES):
        store(matrix, at, spread(0.0))
    for nutrient in range(own.nutrient_count):
        packed = own.place[work.species + nutrient]
        matrix[packed * (width + 1)] -= work.turnover + rate[packed]
    for one in range(work.species):
        if own.state[one]:
            _add_growth_slopes(work, own, one)
            if own.first_link[one] < own.first_link[one + 1]:
                _add_feeding_slopes(work, own, one)
        if own.first_effort[one]:
            _add_effort_slopes(work, own, one)
    # The solver reads a line of the matrix as a column.
    for row in range(work.count):
        for column in range(row):
            below, above = row * width + column, column * width + row
            matrix[below], matrix[above] = matrix[above], matrix[below]
