"""Lotka–Volterra dynamics on any web."""

import numpy as np

from foodsweep.core.components import parameter
from foodsweep.models.dynamic import DynamicModel
from foodsweep.models.random_strengths import RandomStrengths
from foodsweep.solver.coefficients import Coefficients
from foodsweep.webs.web import Web


class LotkaVolterra(DynamicModel):
    """Linear feeding, logistic producers and self-limited consumers.

    The flux from j to i is a_ij B_i B_j, where a_ij is `attack_rate` over i's number of prey at the start.
    The form is that of Neutel and Thorne's equation 2. They give no constants for a general web, so the
    defaults are foodsweep's own.
    """

    citation = RandomStrengths.citation

    attack_rate: float = parameter(
        1.0, "a consumer's attack rates summed over its prey", units="1/(biomass time)", above=0
    )
    efficiency: float = parameter(0.2, "share of a flux that becomes consumer biomass", above=0, maximum=1)
    growth_rate: float = parameter(1.0, "r: growth rate of producers", units="1/time", above=0)
    carrying_capacity: float = parameter(1.0, "K of each producer", units="biomass", above=0)
    death_rate: float = parameter(0.01, "x: death rate of consumers", units="1/time", minimum=0)
    self_limitation: float = parameter(
        0.1, "s: density-dependent loss of consumers", units="1/(biomass time)", minimum=0
    )

    is_stackable = DynamicModel.is_stackable  # said here, since it is not inherited

    def coefficients(self, web: Web, rng: np.random.Generator) -> Coefficients:
        producers = web.producers.astype(np.float64)
        consumers = 1 - producers
        return Coefficients(
            attack=web.adjacency * (self.attack_rate / np.maximum(web.adjacency.sum(axis=-1), 1))[..., None],
            efficiency=self.efficiency,
            growth=self.growth_rate * producers,
            loss=self.death_rate * consumers,
            self_limitation=self.self_limitation * consumers,
            capacity=self.carrying_capacity,
        )
