"""The links of a web, listed once for all runs on a workspace."""

from foodsweep.numerics.records import address
from foodsweep.numerics.vectors import shifted
from foodsweep.solver.workspace.fields import Workspace, inner


@inner
def crowding_of(work: Workspace, one: int) -> float:
    """r / K: how much a unit of its own or its rivals' biomass slows the growth of a species of the web."""
    return work.given_growth[one] / work.given_capacity[one] if work.given_growth[one] else 0.0


@inner
def list_links(work: Workspace) -> None:
    """Each species' prey and rivals, from the given coefficients."""
    species, consumer, resource, links = work.species, work.web_consumer, work.web_resource, 0
    work.competing = address(work.given_competition) != 0
    for one in range(species):
        attack, first, eats = shifted(work.given_attack, one * species), links, 0.0
        crowding = crowding_of(work, one) if work.competing else 0.0
        rivals = shifted(work.given_competition, one * species) if crowding else attack
        for other in range(species):
            resource[links] = other
            links += (attack[other] != 0.0) | (crowding != 0.0 and crowding * rivals[other] != 0.0)
        strength = 0.0
        for link in range(first, links):
            consumer[link] = one
            saturation, gain, attack_rate, rivalry = coefficients_of(work, one, resource[link], crowding)
            strength = max(strength, saturation + abs(gain) + abs(attack_rate) + abs(rivalry))
            eats += attack_rate
        work.web_strength[one] = strength
        work.web_eats[one] = work.given_consumers[one] if address(work.given_consumers) else eats
    work.web_links = links


@inner
def coefficients_of(work: Workspace, consumer: int, resource: int, crowding: float) -> tuple[float, ...]:
    """A link's saturation, gain, attack and rivalry. The species have their numbers in the web."""
    pair = consumer * work.species + resource
    attack = work.given_attack[pair]
    rivalry = crowding * work.given_competition[pair] if crowding else 0.0
    if attack == 0.0:
        return 0.0, 0.0, 0.0, rivalry
    return work.given_saturation[pair], attack * work.given_efficiency[pair], attack, rivalry
