"""A community matrix that was computed elsewhere."""

import numpy as np

from foodsweep.errors import InputError
from foodsweep.models.base import StaticModel
from foodsweep.models.flows import given_web
from foodsweep.numerics.arrays import Floats
from foodsweep.webs.source import WebSource
from foodsweep.webs.web import Web


class CommunityMatrix(StaticModel):
    """The file's own community matrix, as it is.

    Entry [i, j] is the effect of species j on species i. Species i counts as a consumer of j where that
    entry is positive and its mirror image is not.
    """

    @property
    def deterministic(self) -> bool:
        return True

    def check_source(self, source: WebSource) -> None:
        label = given_web(source, "community_matrix").label
        if source.alters_at_random:
            raise InputError("A ready community matrix cannot have deleted_links or duplicated_species.")
        if "community_matrix" not in source.provides:
            raise InputError(
                f"{label}: was read as a web of links. If it holds interaction strengths, add "
                "web.content=community_matrix; otherwise choose another model."
            )

    def matrix(self, web: Web, rng: np.random.Generator) -> Floats:
        assert web.community_matrix is not None
        return web.community_matrix
