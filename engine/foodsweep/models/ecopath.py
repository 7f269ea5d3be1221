"""The community matrix of an Ecopath model."""

import numpy as np

from foodsweep.core.citations import JACQUET
from foodsweep.errors import InputError
from foodsweep.models.flows import FlowModel
from foodsweep.numerics.arrays import Floats
from foodsweep.webs.web import Web


class Ecopath(FlowModel):
    """The Jacobian of a mass-balanced Ecopath model.

    For a consumer i with the share DC_ij of j in its diet, J_ji = −(Q/B)_i DC_ij and
    J_ij = (P/B)_i DC_ij B_i / B_j, in the model's unit of time (usually a year). The mass balance is
    solved when the file is read. Detritus is left out unless `web.keep_nonliving` is set.
    """

    citation = JACQUET

    def flows(self, web: Web) -> tuple[Floats, Floats]:
        if (
            web.biomasses is None
            or web.production_ratios is None
            or web.consumption_ratios is None
            or web.diets is None
        ):
            raise InputError(f"{web.label}: model=ecopath needs groups with B, P/B and Q/B, and their diets.")
        eats = ~web.producers
        intakes, efficiencies = np.zeros((2, web.richness))
        intakes[eats] = (web.biomasses * web.consumption_ratios)[eats]
        efficiencies[eats] = web.production_ratios[eats] / web.consumption_ratios[eats]
        return intakes[:, None] * web.diets, efficiencies[:, None] * web.adjacency
