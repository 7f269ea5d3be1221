"""Rules by which consumers find new prey after an extinction.

Links to the dead are kept, since they carry nothing; so a consumer never passes for a producer.
"""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.solver.coefficients import Coefficients
from foodsweep.webs.generators.body_mass import optimal_diets
from foodsweep.webs.web import Web

FAVOURED = 0.9  # a specialist's preference for its favourite


class Foraging(NamedTuple):
    """What the diet breadth model needs."""

    masses: Floats
    encounters: Floats
    handling: Floats
    by_biomass: bool  # whether `encounters` are per unit of the resource's biomass


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Rewiring:
    """A rule with the diets that it has led to so far. Its random numbers depend only on who has died."""

    rule: str
    preferences: str
    seed: int
    web: Web  # at the start
    # What any pair would have as a consumer's only link, less the cost of a new one.
    attack: Floats
    saturation: Floats
    efficiency: Floats
    shares_effort: bool  # whether the model divides a consumer's rates by its number of prey
    foraging: Foraging | None
    links: Bools
    alive: Bools
    favourites: Ints  # each specialist's prey, or −1

    def after(self, coefficients: Coefficients, biomass: Floats) -> Coefficients:
        """The equations once those who are 0 in `biomass` have gone."""
        alive, links = biomass > 0, self.links
        lost = self.alive & ~alive
        rng = np.random.default_rng([self.seed, *np.flatnonzero(~alive).tolist()])
        if lost.any() and self.rule == "diet_similarity":
            links = self._by_similarity(alive, rng)
        elif lost.any() and self.rule == "diet_overlap":
            links = self._by_overlap(alive, lost, rng)
        elif lost.any():
            links = self._by_profit(biomass)
        favourites = self._favourites(links & alive, rng)
        return dataclasses.replace(self, links=links, alive=alive, favourites=favourites).applied(
            coefficients
        )

    def continuing(self, earlier: Self) -> Self:
        """This rule and its rates, with the diets that an earlier stretch of the run has left."""
        return dataclasses.replace(
            self, links=earlier.links, alive=earlier.alive, favourites=earlier.favourites
        )

    def applied(self, coefficients: Coefficients) -> Coefficients:
        weights = self._weights()
        return dataclasses.replace(
            coefficients,
            attack=np.where(self.links, self.attack * weights, 0.0),
            saturation=np.where(self.links, self.saturation * weights, 0.0),
            efficiency=self.efficiency,
            rewiring=self,
        )

    def _weights(self) -> Floats:
        counted = self.web.adjacency if self.preferences == "initial" else self.links & self.alive
        diets = np.maximum(counted.sum(axis=1, keepdims=True), 1)
        weights = 1 / diets
        if self.preferences == "specialist":
            is_favourite = np.arange(len(diets)) == self.favourites[:, None]
            shared = np.where(is_favourite, FAVOURED, (1 - FAVOURED) / np.maximum(diets - 1, 1))
            weights = np.where(diets > 1, shared, 1.0)
        return np.asarray(weights if self.shares_effort else weights * diets)

    def _favourites(self, diets: Bools, rng: np.random.Generator) -> Ints:
        favourites = self.favourites.copy()
        if self.preferences == "specialist":
            for consumer in np.flatnonzero(diets.any(axis=1)):
                if favourites[consumer] < 0 or not diets[consumer, favourites[consumer]]:
                    favourites[consumer] = rng.choice(np.flatnonzero(diets[consumer]))
        return favourites

    def _by_similarity(self, alive: Bools, rng: np.random.Generator) -> Bools:
        """A consumer with no other prey than itself adopts one from the species most like it in diet."""
        first, links = self.web.adjacency, self.links.copy()
        diets = self.links & alive & alive[:, None]
        has_prey = diets.sum(axis=1) > diets.diagonal()
        for orphan in np.flatnonzero(alive & ~self.web.producers & ~has_prey):
            offers = diets & (np.arange(len(alive)) != orphan)
            if (models := np.flatnonzero(offers.any(axis=1))).size:
                jaccard = (first[models] & first[orphan]).sum(axis=1) / (first[models] | first[orphan]).sum(
                    axis=1
                )
                model = rng.choice(models[jaccard == jaccard.max()])
                links[orphan, rng.choice(np.flatnonzero(offers[model]))] = True
        return links

    def _by_overlap(self, alive: Bools, lost: Bools, rng: np.random.Generator) -> Bools:
        """Each prey of the lost may gain a higher consumer: an eater of what shared a consumer with it."""
        before, links = self.links & self.alive & self.alive[:, None], self.links.copy()
        levels = self.web.trophic_levels
        for prey in np.flatnonzero(before[lost].any(axis=0) & alive):
            alike = before[before[:, prey]].any(axis=0)
            is_higher = levels > levels[prey] + 1e-9
            candidates = before[:, alike].any(axis=1) & ~before[:, prey] & is_higher & alive
            if candidates.any():
                links[rng.choice(np.flatnonzero(candidates)), prey] = True
        return links

    def _by_profit(self, biomass: Floats) -> Bools:
        """Every consumer takes its best diet among the living. One that can handle none keeps its links."""
        assert self.foraging is not None
        masses, encounters, handling, by_biomass = self.foraging
        alive = biomass > 0
        diets = optimal_diets(masses, encounters * (biomass if by_biomass else alive), handling)
        chooses = alive & ~self.web.producers & diets.any(axis=1)
        return np.where(chooses[:, None] & alive, diets, self.links)
