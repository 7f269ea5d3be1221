"""The allometric model."""

import numpy as np

from foodsweep.core import citations
from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.models.dynamic.saturating import SaturatingModel
from foodsweep.numerics.arrays import outer
from foodsweep.solver.coefficients import Coefficients
from foodsweep.webs.web import Web


class Allometric(SaturatingModel):
    """Saturating feeding whose attack rates and handling times scale with body mass.

    a_ij = w_i α_ij / m_i and b_ij = w_i α_ij t_ij, where w_i is one over i's number of prey at the start.
    Attack: α_ij = α0 m_i^p m_j^u on animals, and α0' m_i^p on producers. Handling: t_ij = t0 m_i^v m_j^y.
    The exponents p, u, v and y are drawn once for each web. Time is in units of the producers' growth.
    The constants are second-hand: they are those that reproduce the data of the 2019 paper.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", foodsweep.Allometric(hill_exponent=1.5))
    >>> run.biomass.values.round(2).tolist()
    [0.91, 0.04, 0.06]
    """

    citation = citations.DOMINGUEZ_GARCIA

    mass_ratio: float = parameter(1.5, "Z: body mass of a consumer over that of its resource", above=0)
    hill_exponent: float = parameter(1.3, "h: 1 is a type II response, 2 a type III", minimum=1, maximum=5)
    interference: float = parameter(0.0, "c: predator interference", units="1/biomass", minimum=0)
    self_limitation: float = parameter(
        0.0, "s: density-dependent loss of consumers", units="1/(biomass time)", minimum=0
    )
    growth_rate: float = parameter(1.0, "r: growth rate of producers", units="1/time", above=0)
    carrying_capacity: float = parameter(1.0, "K of each producer", units="biomass", above=0)
    producer_loss: float = parameter(0.0138, "loss rate of a producer of mass 1", units="1/time", minimum=0)
    metabolic_rate: float = parameter(0.314, "metabolism of an animal of mass 1", units="1/time", minimum=0)
    death_rate: float = parameter(0.0314, "death rate of an animal of mass 1", units="1/time", minimum=0)
    metabolic_exponent: float = parameter(-0.25, "mass exponent of all losses", minimum=-1, maximum=1)
    herbivore_attack: float = parameter(10.0, "α0': scale of attack rates on producers", above=0)
    carnivore_attack: float = parameter(50.0, "α0: scale of attack rates on animals", above=0)
    handling_time: float = parameter(0.4, "t0: scale of handling times", units="time", minimum=0)
    attack_consumer_exponent: float = parameter(0.7, "mean of p", minimum=-2, maximum=2)
    attack_resource_exponent: float = parameter(0.4, "mean of u", minimum=-2, maximum=2)
    handling_consumer_exponent: float = parameter(-0.6, "mean of v", minimum=-2, maximum=2)
    handling_resource_exponent: float = parameter(0.5, "mean of y", minimum=-2, maximum=2)
    exponent_spread: float = parameter(
        0.1, "standard deviation of p, u, v and y, as a share of each mean's size", minimum=0, maximum=1
    )

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        if not self.handling_time:
            yield "handling_consumer_exponent handling_resource_exponent", "handling_time is 0"

    def coefficients(self, web: Web, rng: np.random.Generator) -> Coefficients:
        assert web.masses is not None
        mass, producers = web.masses, web.producers
        means = (
            self.attack_consumer_exponent,
            self.attack_resource_exponent,
            self.handling_consumer_exponent,
            self.handling_resource_exponent,
        )
        draws = rng.standard_normal(4).tolist()
        p, u, v, y = (
            mean + self.exponent_spread * abs(mean) * draw for mean, draw in zip(means, draws, strict=True)
        )
        hunting = mass**p / np.maximum(web.adjacency.sum(axis=1), 1)
        exposure = np.where(producers, self.herbivore_attack, self.carnivore_attack * mass**u)
        unit_loss = np.where(producers, self.producer_loss, self.metabolic_rate + self.death_rate)
        return Coefficients(
            attack=outer(hunting / mass, exposure) * web.adjacency,
            saturation=outer(self.handling_time * hunting * mass**v, exposure * mass**y),
            efficiency=self.assimilation(web),
            growth=self.growth_rate * producers,
            loss=unit_loss * mass**self.metabolic_exponent,
            hill=self.hill_exponent,
            interference=self.interference,
            self_limitation=self.self_limitation and self.self_limitation * ~producers,
            capacity=self.carrying_capacity,
        )
