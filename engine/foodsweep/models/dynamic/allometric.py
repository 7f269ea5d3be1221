"""The allometric model."""

import numpy as np

from foodsweep.core import citations
from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.models.dynamic.saturating import SaturatingModel
from foodsweep.numerics.arrays import Bools, Floats
from foodsweep.numerics.compiling import kernel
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
        means = (
            self.attack_consumer_exponent,
            self.attack_resource_exponent,
            self.handling_consumer_exponent,
            self.handling_resource_exponent,
        )
        draws = zip(means, rng.standard_normal(4).tolist(), strict=True)
        exponents = [mean + self.exponent_spread * abs(mean) * draw for mean, draw in draws]
        size = web.richness
        powers = np.empty((6, size))
        np.power(web.masses, np.array([1.0, *exponents, self.metabolic_exponent])[:, None], powers)
        attack, saturation, rates = np.empty((size, size)), np.empty((size, size)), np.empty((4, size))
        of_producers = self.herbivore_attack, self.growth_rate, self.producer_loss
        of_animals = self.carnivore_attack, 0.0, self.metabolic_rate + self.death_rate
        constants = of_producers, of_animals, self.handling_time
        _fill_rates(web.adjacency, web.producers, powers, *constants, attack, saturation, rates)
        return Coefficients(
            attack=attack,
            saturation=saturation,
            efficiency=self.assimilation(web),
            growth=rates[0],
            loss=rates[1],
            hill=self.hill_exponent,
            interference=self.interference,
            self_limitation=self.self_limitation and self.self_limitation * ~web.producers,
            capacity=self.carrying_capacity,
        )


@kernel()
def _fill_rates(
    adjacency: Bools,
    producers: Bools,
    powers: Floats,
    of_producers: tuple[float, float, float],
    of_animals: tuple[float, float, float],
    handling_time: float,
    attack: Floats,
    saturation: Floats,
    rates: Floats,
) -> None:
    """`powers` has the masses to the powers 1, p, u, v, y and that of losses.

    The rows of `rates` become growth, loss, and a resource's factors in the attack and in the saturation.
    """
    size = len(adjacency)
    for j in range(size):
        exposure, growth, loss = of_producers if producers[j] else of_animals
        exposure *= 1.0 if producers[j] else powers[2, j]
        rates[0, j], rates[1, j] = growth, loss * powers[5, j]
        rates[2, j], rates[3, j] = exposure, exposure * powers[4, j]
    for i in range(size):
        prey = 0
        for j in range(size):
            prey += adjacency[i, j]
        hunting = powers[1, i] / max(prey, 1)
        per_mass, handling = hunting / powers[0, i], handling_time * hunting * powers[3, i]
        for j in range(size):
            attack[i, j] = per_mass * rates[2, j] * adjacency[i, j]
            saturation[i, j] = handling * rates[3, j]
