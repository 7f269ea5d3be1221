"""Random interaction strengths on a web's own links."""

import numpy as np

from foodsweep.arrays import Floats
from foodsweep.components import Idle, Parts, parameter
from foodsweep.models.base import StaticModel
from foodsweep.webs.web import Web


class RandomStrengths(StaticModel):
    """Uniform random strengths with predator-prey signs, on the links of any web.

    A consumer's effect on its resource is U(−10, 0) and the reverse U(0, 0.1); or, if `symmetric`,
    U(−1, 0) and U(0, 1). Terms add where two species eat each other. Self-links are ignored.
    """

    citation = (
        "Neutel, A.-M. & Thorne, M. A. S. (2016). Beyond connectedness: why pairwise metrics cannot "
        "capture community stability. Ecology and Evolution 6, 7199–7206."
    )

    symmetric: bool = parameter(False, "draw both effects of a link from ranges of the same size")
    consumer_effect: float | None = parameter(
        None, "largest size of a consumer's effect on its resource (default: 10, or 1 if symmetric)", above=0
    )
    resource_effect: float | None = parameter(
        None, "largest effect of a resource on its consumer (default: 0.1, or 1 if symmetric)", above=0
    )
    self_regulation: float = parameter(1.0, "d, minus the diagonal entries", minimum=0)

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        if self.consumer_effect and self.resource_effect:
            yield "symmetric", "consumer_effect and resource_effect are set"
        if self.self_regulation == 1:
            yield "matrix.scale_rows", "self_regulation is 1"

    def matrix(self, web: Web, rng: np.random.Generator) -> Floats:
        loss, gain = (1.0, 1.0) if self.symmetric else (10.0, 0.1)
        consumers, resources = np.nonzero(web.adjacency)
        matrix = np.zeros(web.adjacency.shape)
        matrix[consumers, resources] = (self.resource_effect or gain) * rng.random(web.links)
        matrix[resources, consumers] -= (self.consumer_effect or loss) * rng.random(web.links)
        np.fill_diagonal(matrix, -self.self_regulation)
        return matrix
