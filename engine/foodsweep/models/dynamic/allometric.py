"""The allometric model."""

from typing import Any

import numpy as np

from foodsweep.core import citations
from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.models.dynamic.saturating import SaturatingModel
from foodsweep.numerics.arrays import Bools, Floats
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.flags import flags_from
from foodsweep.numerics.records import pointer
from foodsweep.numerics.vectors import shifted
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
    _set_in_stacks = (
        "mass_ratio *efficiency *_exponent exponent_spread interference self_limitation growth_rate "
        "carrying_capacity producer_loss metabolic_rate death_rate *_attack handling_time"
    )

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
        normals, shape, size = rng.standard_normal(4), web.adjacency.shape, web.richness
        attack, saturation, growth, loss = np.empty(shape), np.empty(shape), *np.empty((2, *shape[:-1]))
        of_producers = self.herbivore_attack, self.growth_rate, self.producer_loss
        of_animals = self.carnivore_attack, 0.0, self.metabolic_rate + self.death_rate
        scaling = means, self.exponent_spread, self.metabolic_exponent, self.handling_time
        given = web.adjacency, web.producers, web.masses, normals
        flat: Any = [each.ravel() for each in (*given, attack, saturation, growth, loss)]
        _fill_rates(size, of_producers, of_animals, *scaling, *flat)
        return Coefficients(
            attack=attack,
            saturation=saturation,
            efficiency=self.assimilation(web),
            growth=growth,
            loss=loss,
            hill=self.hill_exponent,
            interference=self.interference,
            self_limitation=self.self_limitation and self.self_limitation * ~web.producers,
            capacity=self.carrying_capacity,
        )


@kernel()
def _fill_rates(
    size: int,
    of_producers: tuple[float, float, float],
    of_animals: tuple[float, float, float],
    means: tuple[float, ...],
    spread: float,
    metabolic_exponent: float,
    handling_time: float,
    adjacency: Bools,
    producers: Bools,
    masses: Floats,
    normals: Floats,
    attack: Floats,
    saturation: Floats,
    growth: Floats,
    loss: Floats,
) -> None:
    """The arrays are flat, and hold one web or several."""
    exponents, in_attack, in_saturation = np.empty(4), np.empty(size), np.empty(size)
    for web in range(len(normals) // 4):
        for at in range(4):
            exponents[at] = means[at] + spread * abs(means[at]) * normals[4 * web + at]
        p, u, v, y, first = exponents[0], exponents[1], exponents[2], exponents[3], web * size
        for j in range(size):
            mass, is_producer = masses[first + j], producers[first + j]
            exposure, growth[first + j], unit_loss = of_producers if is_producer else of_animals
            in_attack[j] = exposure if is_producer else exposure * mass**u
            in_saturation[j], loss[first + j] = in_attack[j] * mass**y, unit_loss * mass**metabolic_exponent
        for i in range(first, first + size):
            eats, prey = flags_from(adjacency, i * size), 0
            attacks, saturations = shifted(pointer(attack), i * size), shifted(pointer(saturation), i * size)
            for j in range(size):
                prey += eats[j]
            hunting = masses[i] ** p / max(prey, 1)
            per_mass, handling = hunting / masses[i], handling_time * hunting * masses[i] ** v
            for j in range(size):
                attacks[j], saturations[j] = per_mass * in_attack[j] * eats[j], handling * in_saturation[j]
