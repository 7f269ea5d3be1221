"""Adaptive foraging. A consumer's n efforts u are entries of the state, and give each link the factor n u.

With P_l = e_l a_l food_l and q_l = b_l food_l, factor included, an effort's per-capita rate is profit − mean:

profit_l = κ share (P_l − intake q_l) / u_l        mean = κ share intake (1 + c B + hindrance)
"""

import math
from typing import Any

import numpy as np

from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.records import Count, Counts, Number, Numbers, RecordType, record
from foodsweep.numerics.vectors import shifted
from foodsweep.solver.criteria import CANCELED
from foodsweep.solver.problem import Layout
from foodsweep.solver.terms.feeding import add_link_response
from foodsweep.solver.terms.places import reading
from foodsweep.solver.workspace.fields import Workspace, inner
from foodsweep.solver.workspace.filling import checked
from foodsweep.solver.workspace.hooks import FEEDING_RESPONSE, INPUTS, JACOBIAN, PACKED, RATES, Hook, hook

# Each effort gets this inflow, in the fastest time scale. One that does not pay then rests near 1e-30,
# where its logarithm would fall for ever and no run could be found steady.
EXPLORATION = 1e-32
MOST_EFFORTS = 3000  # the solver factors a dense matrix with a row for each


@record
class Efforts(RecordType):
    first: Count  # entry of the state
    pace: Number  # the fastest intrinsic rate
    adaptation: Numbers  # κ, for each species of the web
    first_effort: Counts  # of each species of the web
    resource: Counts  # of each effort, in the web
    link: Counts  # of each effort, among the packed ones; −1 if it has left
    profit: Numbers
    factors: Numbers


def initial_efforts(coefficients: Any, species: int) -> Floats:
    checked("adaptation", coefficients.adaptation, (species,))
    consumers = coefficients.foraging_links().nonzero()[0]
    if len(consumers) > MOST_EFFORTS:
        raise InputError(
            f"The adapting consumers have {len(consumers):,} links, and the limit is {MOST_EFFORTS:,}. "
            "Use a smaller web, or let fewer consumers adapt."
        )
    given = 1.0 if coefficients.efforts is None else coefficients.efforts
    efforts = checked("efforts", given, consumers.shape)
    if not (efforts > 0).all():
        raise InputError("The coefficient `efforts` must be above 0 on every link that adapts.")
    return np.asarray(efforts / np.bincount(consumers, efforts)[consumers])


def term(coefficients: Any, layout: Layout, factors: Floats) -> Hook:
    links, entries = coefficients.foraging_links(), layout.blocks["efforts"]
    kernels = {PACKED: _pack, INPUTS: _scale_links, RATES: _add_rates}
    efforts = Hook(
        Efforts,
        {**kernels, JACOBIAN: _add_jacobian, FEEDING_RESPONSE: _add_response},
        first=entries.start,
        pace=max(np.abs(coefficients.growth).max(), np.abs(coefficients.loss).max()) or 1.0,
        adaptation=np.full(layout.species, coefficients.adaptation, np.float64),
        first_effort=np.append(0, links.sum(axis=1).cumsum()).astype(np.int64),
        resource=links.nonzero()[1].astype(np.int64),
        link=np.empty(len(entries), np.int64),
        profit=np.empty(len(entries)),
        factors=factors,
    )
    return reading(efforts, adaptation=efforts.fields["adaptation"])


@hook
def _pack(work: Workspace, efforts: Efforts, _: Any, time: float) -> None:
    for one in range(work.species):
        consumer = work.place[one]
        for effort in range(efforts.first_effort[one], efforts.first_effort[one + 1]):
            efforts.link[effort], prey = -1, work.place[efforts.resource[effort]]
            if consumer < 0:
                continue
            for link in range(work.first_link[consumer], work.first_link[consumer + 1]):
                if work.resource[link] == prey:
                    efforts.link[effort] = link


@hook
def _scale_links(work: Workspace, efforts: Efforts, log: Any, time: float) -> None:
    levels = shifted(work.biomass, work.place[efforts.first])
    for one in range(work.species):
        start, end = efforts.first_effort[one], efforts.first_effort[one + 1]
        for effort in range(start, end):
            if efforts.link[effort] >= 0:
                efforts.factors[efforts.link[effort]] *= (end - start) * levels[effort]


@inner
def _forages(work: Workspace, efforts: Efforts, one: int) -> bool:
    """Whether a consumer's efforts matter. If not, they return to equal shares, and so come to rest."""
    for effort in range(efforts.first_effort[one], efforts.first_effort[one + 1]):
        link = efforts.link[effort]
        if link >= 0 and work.alive[work.resource[link]] * work.alive[work.consumer[link]] != 0.0:
            return True
    return False


@inner
def _gain_and_handling(work: Workspace, link: int) -> tuple[float, float]:
    """P and q."""
    if link < 0:
        return 0.0, 0.0
    food = work.food[work.resource[link]]
    return work.gain_tiles[work.diet_place[link]] * food, work.saturation[link] * food


@inner
def _searching(work: Workspace, consumer: int) -> Any:
    return 1.0 + work.interference[consumer] * work.biomass[consumer] + work.hindrance[consumer]


@hook
def _add_rates(work: Workspace, efforts: Efforts, rate: Any, time: float) -> None:
    first = work.place[efforts.first]
    for one in range(work.species):
        start, end, consumer = efforts.first_effort[one], efforts.first_effort[one + 1], work.place[one]
        if not _forages(work, efforts, one):
            for entry in range(first + start, first + end):
                rate[entry] -= efforts.pace * math.log(work.biomass[entry] * (end - start))
            continue
        speed, intake = efforts.adaptation[one] * work.share[consumer], work.intake[consumer]
        mean = speed * intake * _searching(work, consumer)
        for effort in range(start, end):
            gain, handling = _gain_and_handling(work, efforts.link[effort])
            level = work.biomass[first + effort]
            profit = efforts.profit[effort] = speed * (gain - intake * handling) / level
            rate[first + effort] += profit - mean + EXPLORATION * efforts.pace * (1.0 / level - (end - start))
            work.turnover[first + effort] += abs(profit) + mean


@inner
def _add_effort_rows(work: Workspace, efforts: Efforts, cause: int, column: Any, weight: float) -> None:
    """The efforts' part of the response to a link's factor, or to the hindrance of consumer −1 − cause."""
    consumer = work.consumer[cause] if cause >= 0 else -1 - cause
    one, first = work.origin[consumer], work.place[efforts.first]
    if not _forages(work, efforts, one):
        return
    share, intake, searching = work.share[consumer], work.intake[consumer], _searching(work, consumer)
    gain, busier = _gain_and_handling(work, cause) if cause >= 0 else (0.0, 1.0)
    speed, more_intake = efforts.adaptation[one] * share, share * (gain - intake * busier)
    more_mean = speed * ((more_intake - intake * share * busier) * searching + intake * (cause < 0))
    for effort in range(efforts.first_effort[one], efforts.first_effort[one + 1]):
        link, profit = efforts.link[effort], efforts.profit[effort]
        more_profit = profit * ((link >= 0 and link == cause) - share * busier)
        more_profit -= speed * more_intake * _gain_and_handling(work, link)[1] / work.biomass[first + effort]
        if not (work.is_reporting and abs(more_profit - more_mean) < CANCELED * abs(more_mean)):
            column[first + effort] += weight * (more_profit - more_mean)


@hook
def _add_response(work: Workspace, efforts: Efforts, column: Any, weight: float) -> None:
    _add_effort_rows(work, efforts, work.response_to, column, weight)


@hook
def _add_jacobian(work: Workspace, efforts: Efforts, matrix: Any, time: float) -> None:
    first, width = work.place[efforts.first], work.width
    for one in range(work.species):
        consumer, forages = work.place[one], _forages(work, efforts, one)
        if forages:
            crowding = work.interference[consumer] * work.biomass[consumer]
            _add_effort_rows(work, efforts, -1 - consumer, shifted(matrix, consumer * width), crowding)
        for effort in range(efforts.first_effort[one], efforts.first_effort[one + 1]):
            entry, link = first + effort, efforts.link[effort]
            column = shifted(matrix, entry * width)
            if not forages:
                column[entry] -= efforts.pace
                continue
            column[entry] -= efforts.profit[effort] + EXPLORATION * efforts.pace / work.biomass[entry]
            if link >= 0:
                add_link_response(work, link, column, 1.0)
                _add_effort_rows(work, efforts, link, shifted(matrix, work.resource[link] * width), work.hill)
