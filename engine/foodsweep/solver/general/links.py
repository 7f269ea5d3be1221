"""The links of a web, listed once for all runs on a workspace, and the factors of their coefficients.

In most models, a link's coefficient is a factor of its consumer times a factor of its resource, as when both
are powers of body mass. Rough steps then need no coefficients by link; see `lookups`.
"""

import math

from foodsweep.numerics.vectors import CAN_LOOK_UP, shifted
from foodsweep.solver.general.workspace import Workspace, inner

STRONGEST = 1e18  # of a coefficient or a factor in single precision
FEWEST_FOR_LOOKUPS = 33  # species; with fewer, making the tables takes as long as they save
MISFIT = 1e-10  # of a product of factors, as a share of its coefficient


@inner
def limitation_of(work: Workspace, one: int) -> float:
    """How much a unit of its own or its rivals' biomass slows the logistic growth of a species of the web."""
    return work.given_growth[one] / work.given_capacity[one] if work.given_growth[one] else 0.0


@inner
def list_links(work: Workspace) -> None:
    """Each species' prey and rivals, from the given coefficients."""
    species, consumer, resource, links = work.species, work.web_consumer, work.web_resource, 0
    for one in range(species):
        attack, first, eats = shifted(work.given_attack, one * species), links, 0.0
        limitation = limitation_of(work, one) if work.competing else 0.0
        rivals = shifted(work.given_competition, one * species) if limitation else attack
        for other in range(species):
            consumer[links], resource[links] = one, other
            links += (attack[other] != 0.0) | (limitation * rivals[other] != 0.0)
        strength = 0.0
        for link in range(first, links):
            saturation, gain, attack_rate, rivalry = coefficients_of(work, one, resource[link], limitation)
            strength = max(strength, saturation + abs(gain) + abs(attack_rate) + abs(rivalry))
            eats += attack_rate
        work.first_link[one], work.strength[one], work.eats[one] = first, strength, eats
    work.web_links = work.first_link[species] = links
    is_plain = not (work.competing or work.nutrients or work.extension)
    work.has_factors = CAN_LOOK_UP and is_plain and species >= FEWEST_FOR_LOOKUPS and _factorize(work)


@inner
def coefficients_of(work: Workspace, consumer: int, resource: int, limitation: float) -> tuple[float, ...]:
    """A link's saturation, gain, attack and rivalry. The species have their numbers in the web."""
    pair = consumer * work.species + resource
    attack = work.given_attack[pair]
    rivalry = limitation * work.given_competition[pair] if limitation else 0.0
    if attack == 0.0:
        return 0.0, 0.0, 0.0, rivalry
    return work.given_saturation[pair], attack * work.given_efficiency[pair], attack, rivalry


@inner
def _factorize(work: Workspace) -> bool:
    """Fill `web_factors`, if saturation, gain and attack are all products that single precision can hold.

    One consumer's factors are 1. Those of its prey follow, then those of their other consumers, and so on.
    Where that gets stuck, it starts again from a consumer in another piece of the web.
    """
    species, first_link, resource = work.species, work.first_link, work.web_resource
    factors = work.web_factors  # six for each species: three as a consumer, and three as a resource
    for place in range(6 * species):
        factors[place] = math.nan
    left, is_stuck = species, True
    while left:
        before = left
        for one in range(species):
            own, known, end = shifted(factors, 6 * one), first_link[one], first_link[one + 1]
            if not math.isnan(own[0]):
                continue
            while known < end and math.isnan(factors[6 * resource[known] + 3]):
                known += 1
            if known == end and end > first_link[one]:
                if not is_stuck:
                    continue
                is_stuck = False
            own[0] = own[1] = own[2] = 1.0
            if known < end:
                theirs = shifted(factors, 6 * resource[known] + 3)
                values = coefficients_of(work, one, resource[known], 0.0)
                for term in range(3):
                    own[term] = values[term] / theirs[term] if values[term] else 1.0
            for link in range(first_link[one], end):
                theirs = shifted(factors, 6 * resource[link] + 3)
                values = coefficients_of(work, one, resource[link], 0.0)
                for term in range(3):
                    if math.isnan(theirs[term]):
                        theirs[term] = values[term] / own[term]
                    if not abs(own[term] * theirs[term] - values[term]) <= MISFIT * abs(values[term]):
                        return False
            left -= 1
        is_stuck = left == before
    for place in range(6 * species):
        if math.isnan(factors[place]):
            factors[place] = 0.0  # nobody eats this species
        if factors[place] and not 1 / STRONGEST < abs(factors[place]) < STRONGEST:
            return False
    return True
