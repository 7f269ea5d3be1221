"""The cascade model and its generalization."""

import numpy as np

from foodsweep.arrays import Bools
from foodsweep.components import Idle, Parts
from foodsweep.webs.generator import WebGenerator


class Cascade(WebGenerator):
    """Species are ranked, and each eats any lower one with the same probability.

    The probability is 2L / (S (S − 1)). There are no cycles and no cannibals.
    """

    citation = (
        "Cohen, J. E. & Newman, C. M. (1985). A stochastic theory of community food webs I. Models and "
        "aggregated data. Proceedings of the Royal Society of London B 224, 421–448."
    )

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
