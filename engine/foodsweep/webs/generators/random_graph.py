"""Webs without any structure."""

import numpy as np

from foodsweep.core.components import parameter
from foodsweep.numerics.arrays import Bools
from foodsweep.webs.generators.base import WebGenerator


class RandomGraph(WebGenerator):
    """A random directed graph: every link, self-links too, is equally likely.

    A large random graph almost never holds a species that eats nothing, so the first `producers` species
    are given no prey. Each other species eats each species with probability L / (S (S − producers)).

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> rng = np.random.default_rng(1)
    >>> web = foodsweep.RandomGraph(richness=20, producers=5).generate(rng)
    >>> int(web.producers.sum())
    5
    """

    _draws_stacks = True

    producers: float = parameter(1, "species that are given no prey; rounded to a whole number", above=0)

    @property
    def most_links(self) -> float:
        return self.richness * (self.richness - self.whole_producers(self.producers))

    def adjacency(self, rng: np.random.Generator) -> Bools:
        adjacency = rng.random((self.richness, self.richness)) < self.expected_links / self.most_links
        adjacency[..., : self.whole_producers(self.producers), :] = False
        return adjacency
