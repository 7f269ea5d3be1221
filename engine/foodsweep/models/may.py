"""May's random community matrix."""

import numpy as np

from foodsweep.arrays import Floats
from foodsweep.components import Idle, Parts, parameter
from foodsweep.metrics.citations import MAY
from foodsweep.models.base import StaticModel
from foodsweep.models.own_web import check_size_source, connectance_of, idle_with_own_links
from foodsweep.webs.source import WebSource
from foodsweep.webs.web import Web


class May(StaticModel):
    """May's random matrix: independent normal entries of either sign, and −d on the diagonal.

    Each off-diagonal entry is non-zero with probability C. A large matrix is stable when σ√(SC) < d.
    Only S and C come from the web source; the stored web has one link for each non-zero entry.
    """

    citation = MAY

    sigma: float = parameter(0.5, "σ, the standard deviation of the non-zero entries", above=0)
    self_regulation: float = parameter(1.0, "d, minus the diagonal entries", minimum=0)

    def check_source(self, source: WebSource) -> None:
        check_size_source("may", source)

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        yield from idle_with_own_links("may")
        if self.self_regulation == 1:
            yield "matrix.scale_rows", "self_regulation is 1"

    def provides(self, source: WebSource) -> frozenset[str]:
        return frozenset({"matrix"})

    def draw_web(self, source: WebSource, rng: np.random.Generator) -> Web:
        size = source.original_richness
        adjacency = rng.random((size, size)) < connectance_of(source)
        np.fill_diagonal(adjacency, False)
        return source.altered(Web(adjacency), rng)

    def matrix(self, web: Web, rng: np.random.Generator) -> Floats:
        matrix = np.zeros(web.adjacency.shape)
        matrix[web.adjacency] = rng.normal(0.0, self.sigma, web.links)
        np.fill_diagonal(matrix, -self.self_regulation)
        return matrix
