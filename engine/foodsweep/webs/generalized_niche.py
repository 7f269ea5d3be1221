"""The generalized niche model."""

import numpy as np

from foodsweep.accelerate import kernel
from foodsweep.arrays import Bools, Floats
from foodsweep.components import Idle, Parts, parameter
from foodsweep.webs.niche import Niche
from foodsweep.webs.sampling import add_prey


class GeneralizedNiche(Niche):
    """A niche model in which part of each diet is scattered over the lower species.

    The interval shrinks to c·n·x, and (1 − c)·n·x·S further prey are drawn from the species outside it
    whose niche value is not above n. Contiguity c = 1 is the niche model; c = 0 is a generalized cascade.
    """

    citation = (
        "Stouffer, D. B., Camacho, J. & Amaral, L. A. N. (2006). A robust measure of food web "
        "intervality. Proceedings of the National Academy of Sciences USA 103, 19015–19020."
    )

    contiguity: float = parameter(
        0.8, "c, the share of a diet that lies in its interval", minimum=0, maximum=1
    )

    def idle_parameters(self, cell: Parts) -> Idle:
        if not self.contiguity:
            yield "center_rule", "contiguity is 0, so no diet has an interval"

    def adjacency(self, rng: np.random.Generator) -> Bools:
        adjacency, ranges = self.intervals(rng, 2 * self.connectance, self.contiguity)
        _scatter(adjacency, (1 - self.contiguity) * self.richness * ranges, rng)
        return adjacency


@kernel()
def _scatter(adjacency: Bools, expected: Floats, rng: np.random.Generator) -> None:
    not_above = np.zeros(len(adjacency), dtype=np.bool_)
    for consumer in range(len(adjacency)):
        not_above[consumer] = True
        add_prey(adjacency[consumer], not_above, int(expected[consumer] + rng.random()), rng)
