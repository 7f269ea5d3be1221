"""Where a replicate's web comes from."""

import dataclasses
from typing import Self

import numpy as np

from foodsweep.components import Component, Idle, Parts, parameter
from foodsweep.errors import InputError
from foodsweep.webs import alterations
from foodsweep.webs.web import MAX_RICHNESS, Web


class WebSource(Component):
    """A generator of webs, or a holder of given ones.

    A subclass defines `original` and `original_richness`; the options declared here then apply to it.
    """

    cannibalism: bool = parameter(True, "keep the links from a species to itself")
    deleted_links: float = parameter(
        0.0, "share of the finished web's links that is deleted at random", minimum=0, below=1
    )
    duplicated_species: float = parameter(
        0.0, "share of the species that get a twin with the same prey and predators", minimum=0, maximum=1
    )

    def original(self, rng: np.random.Generator) -> Web:
        """One web, before the options above alter it."""
        raise TypeError(f"{type(self).__name__} must define original(self, rng).")

    @property
    def original_richness(self) -> int:
        """The most species that `original` can return."""
        raise TypeError(f"{type(self).__name__} must define original_richness.")

    def generate(self, rng: np.random.Generator) -> Web:
        """One web. Raises NoWebError when no draw meets the conditions."""
        return self.altered(self.original(rng), rng)

    def altered(self, web: Web, rng: np.random.Generator) -> Web:
        """Drop self-links, duplicate species and delete links, in that order, as far as asked."""
        if self.alters_at_random and web.community_matrix is not None:
            # A measured matrix does not say what it would be with other links.
            web = dataclasses.replace(web, community_matrix=None)
        if not self.cannibalism and web.adjacency.diagonal().any():
            web = alterations.without_self_links(web)
        if self.duplicated_species:
            web = alterations.with_species_duplicated(web, self._twins(web.richness), rng)
        if self.deleted_links:
            web = alterations.with_links_deleted(web, self.deleted_links, rng)
        return web

    @property
    def alters_at_random(self) -> bool:
        return self.deleted_links > 0 or self.duplicated_species > 0

    @property
    def max_richness(self) -> int:
        """The most species that one of its webs can have."""
        return self.original_richness + self._twins(self.original_richness)

    @property
    def deterministic(self) -> bool:
        """Whether every replicate gets the same web."""
        return False

    @property
    def provides(self) -> frozenset[str]:
        """The optional fields of `Web` that its webs carry."""
        return frozenset()

    def _twins(self, richness: int) -> int:
        return alterations.nearest_whole(self.duplicated_species * richness)

    def _check_room_for_twins(self) -> None:
        if self.duplicated_species and self.max_richness > MAX_RICHNESS:
            raise InputError(
                f"duplicated_species={self.duplicated_species:g} makes a web of {self.max_richness} "
                f"species, and the limit is {MAX_RICHNESS}. Lower it."
            )


class GivenWebs(WebSource):
    """Webs that exist already. A sweep loads them once, stores them, and binds one to each cell."""

    _web: Web | None = None

    def load(self) -> list[Web]:
        """Read the webs, each with a label of its own. Only the driver calls this."""
        raise TypeError(f"{type(self).__name__} must define load(self).")

    def bound_to(self, web: Web) -> Self:
        bound = dataclasses.replace(self, _web=web)
        bound._check_room_for_twins()
        return bound

    @property
    def web(self) -> Web:
        """The web as it was given."""
        assert self._web is not None, "bind a web first"
        return self._web

    def idle_parameters(self, cell: Parts) -> Idle:
        if not self.web.adjacency.diagonal().any():
            yield "cannibalism", "the web has no link from a species to itself"

    def original(self, rng: np.random.Generator) -> Web:
        return self.web

    @property
    def original_richness(self) -> int:
        return self.web.richness

    @property
    def deterministic(self) -> bool:
        return not self.alters_at_random

    @property
    def provides(self) -> frozenset[str]:
        return frozenset(self.web.known()) - ({"community_matrix"} if self.alters_at_random else set())
