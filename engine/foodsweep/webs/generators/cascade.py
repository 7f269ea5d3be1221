"""Models that rank the species and choose prey mostly below: two cascades, and the nested hierarchy."""

import numpy as np

from foodsweep.core.components import Idle, Parts
from foodsweep.numerics.arrays import Bools, Floats
from foodsweep.numerics.compiling import kernel
from foodsweep.webs.generators.base import WebGenerator, add_prey


class Cascade(WebGenerator):
    """Species are ranked, and each eats any lower one with the same probability.

    The probability is 2L / (S (S − 1)). There are no cycles and no cannibals.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> rng = np.random.default_rng(1)
    >>> web = foodsweep.Cascade(richness=20).generate(rng)
    >>> bool(np.triu(web.adjacency).any())  # none eats itself or a higher rank
    False
    """

    citation = (
        "Cohen, J. E. & Newman, C. M. (1985). A stochastic theory of community food webs I. Models and "
        "aggregated data. Proceedings of the Royal Society of London B 224, 421–448."
    )
    _draws_stacks = True

    @property
    def most_links(self) -> float:
        return self.richness * (self.richness - 1) / 2

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        yield "cannibalism", "the cascade model has no cannibals"

    def adjacency(self, rng: np.random.Generator) -> Bools:
        chosen = rng.random((self.richness, self.richness)) < self.expected_links / self.most_links
        return chosen & np.tri(self.richness, k=-1, dtype=np.bool_)


class GeneralizedCascade(WebGenerator):
    """Species are ranked, and each eats those not above it with a probability of its own.

    The probabilities are Beta(1, β), as the niche model's ranges are, with β set to give L links on
    average. A species may eat itself; the lowest has no prey.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> rng = np.random.default_rng(1)
    >>> web = foodsweep.GeneralizedCascade(richness=20).generate(rng)
    >>> bool(np.triu(web.adjacency, 1).any())  # none eats a higher rank
    False
    """

    citation = (
        "Stouffer, D. B., Camacho, J., Guimerà, R., Ng, C. A. & Amaral, L. A. N. (2005). Quantitative "
        "patterns in the structure of model and empirical food webs. Ecology 86, 1301–1311."
    )

    @property
    def most_links(self) -> float:
        return self.richness * (self.richness + 1) / 2 - 1

    def adjacency(self, rng: np.random.Generator) -> Bools:
        shares = self.beta_shares(rng, self.expected_links / self.most_links)
        shares[0] = 0.0
        chosen = rng.random((self.richness, self.richness)) < shares[:, None]
        return chosen & np.tri(self.richness, dtype=np.bool_)


class NestedHierarchy(WebGenerator):
    """Consumers that share one prey tend to share the others, as relatives do.

    The L links are shared out in proportion to the niche model's ranges. From the lowest species up, each
    draws lower prey until it meets one that others eat; then from those others' diets; then from the other
    lower species; and last from itself and those above it. The highest species has no predator.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> rng = np.random.default_rng(1)
    >>> web = foodsweep.NestedHierarchy(richness=20, connectance=0.1, link_tolerance=0).generate(rng)
    >>> web.richness, web.links
    (20, 40)
    """

    citation = (
        "Cattin, M.-F., Bersier, L.-F., Banašek-Richter, C., Baltensperger, R. & Gabriel, J.-P. (2004). "
        "Phylogenetic constraints and adaptation explain food-web structure. Nature 427, 835–839."
    )

    @property
    def most_links(self) -> float:
        return min(self.richness**2 / 2, (self.richness - 1) ** 2)

    def adjacency(self, rng: np.random.Generator) -> Bools:
        ranges = np.sort(rng.random(self.richness)) * self.beta_shares(rng, 2 * self.connectance)
        ranges[0] = 0.0
        adjacency = np.zeros((self.richness, self.richness), dtype=np.bool_)
        _assemble(adjacency, ranges * (self.expected_links / ranges.sum()), rng)
        return adjacency


@kernel()
def _assemble(adjacency: Bools, expected: Floats, rng: np.random.Generator) -> None:
    size = len(adjacency)
    lower = np.zeros(size, dtype=np.bool_)
    shared = np.zeros(size, dtype=np.bool_)
    below_top = np.ones(size, dtype=np.bool_)
    below_top[-1] = False
    for consumer in range(1, size):
        lower[consumer - 1] = True
        diet = adjacency[consumer]
        wanted = int(expected[consumer] + rng.random())
        shared[:] = False
        untried = consumer
        while wanted > 0 and untried > 0:
            prey = int(rng.random() * consumer)
            if diet[prey]:
                continue
            diet[prey] = True
            wanted -= 1
            untried -= 1
            for relative in range(consumer):
                if adjacency[relative, prey]:
                    untried = 0
                    for species in range(size):
                        shared[species] |= adjacency[relative, species]
        for pool in (shared, lower, below_top):
            wanted = add_prey(diet, pool, wanted, rng)
