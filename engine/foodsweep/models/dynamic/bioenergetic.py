"""The bioenergetic model of Yodzis and Innes."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.errors import InputError
from foodsweep.models.dynamic.saturating import SaturatingModel
from foodsweep.numerics.arrays import Bools, Floats, outer
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.flags import flags_from
from foodsweep.numerics.records import pointer
from foodsweep.numerics.vectors import shifted
from foodsweep.solver.coefficients import Coefficients, Nutrients
from foodsweep.webs.source import GivenWebs, WebSource
from foodsweep.webs.web import Web

REFERENCE_TEMPERATURE = 293.15  # K
BOLTZMANN = 8.617e-5  # eV/K
# In eV, from Binzer et al. 2016. A negative energy makes a rate rise with temperature.
ACTIVATION_ENERGIES = {"growth": -0.84, "capacity": 0.71, "loss": -0.69, "attack": -0.38, "handling": 0.26}


def temperature_factor(energy: float, temperature: float, boltzmann: float = BOLTZMANN) -> float:
    """exp(E (T0 − T) / (k T T0)), which is 1 at 20 °C."""
    cooling = REFERENCE_TEMPERATURE - temperature
    return math.exp(energy * cooling / (boltzmann * temperature * REFERENCE_TEMPERATURE))


class Bioenergetic(SaturatingModel):
    """Yodzis and Innes's model, with metabolic classes, nutrients and temperature.

    Consumer i gains x_i y_i B_i w_i B_j^h / (B0^h (1 + c B_i) + Σ_k w_i B_k^h) from resource j, which
    loses that gain over the efficiency; w_i is one over i's number of prey at the start. Producers grow
    at r = m^−0.25, and consumers lose x = x0 m^−0.25, with x0 = 0.314 and y = 8 for invertebrates, and
    0.88 and 4 for ectotherm vertebrates. The `classic` response has attack rates 50 m_i^0.45 m_j^0.15
    and handling times 0.3 m_i^−0.48 m_j^−0.66 instead, in the form of the allometric model.

    At a temperature T, rates are multiplied by exp(E (T0 − T) / (k T T0)), with T0 = 293.15 K and Boltzmann's
    k. In eV, E is −0.84 for growth, 0.71 for K, −0.69 for losses, −0.38 for attack and 0.26 for handling.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", foodsweep.Bioenergetic(mass_ratio=100))
    >>> run.biomass.values.round(2).tolist()
    [0.68, 0.19, 2.13]
    """

    citation = (
        "Brose, U., Williams, R. J. & Martinez, N. D. (2006). Allometric scaling enhances stability in "
        "complex food webs. Ecology Letters 9, 1228–1236."
    )
    _set_in_stacks = (
        "mass_ratio *efficiency response metabolic_class vertebrate_level metabolic_rate max_consumption "
        "hill_exponent half_saturation interference growth_rate producer_loss background_mortality "
        "carrying_capacity temperature"
    )

    response: str = parameter(
        "bioenergetic",
        "feeding by half-saturation and maximum intake, or (classic) by attack rate and handling time",
        choices=("bioenergetic", "classic"),
    )
    metabolic_class: str = parameter(
        "invertebrate",
        "class of the consumers: all alike, ectotherm vertebrates from `vertebrate_level` up, or the file's",
        choices=("invertebrate", "ectotherm_vertebrate", "by_level", "from_web"),
    )
    vertebrate_level: float = parameter(3.0, "lowest trophic level of vertebrates, for by_level", minimum=1)
    metabolic_rate: float | None = parameter(
        None, "x0: metabolism of an animal of mass 1; unset, its class's", units="1/time", above=0
    )
    max_consumption: float | None = parameter(
        None, "y: a sated consumer's gain over its metabolism; unset, its class's", above=0
    )
    hill_exponent: float = parameter(2.0, "h: 1 is a type II response, 2 a type III", minimum=1, maximum=5)
    half_saturation: float = parameter(0.5, "B0 of the bioenergetic response", units="biomass", above=0)
    interference: float = parameter(0.0, "c: predator interference", units="1/biomass", minimum=0)
    growth_rate: float = parameter(1.0, "r of a producer of mass 1", units="1/time", above=0)
    producer_loss: float = parameter(
        0.0,
        "loss rate of a producer of mass 1; on nutrients, an uneaten one needs it to stop growing",
        units="1/time",
        minimum=0,
    )
    background_mortality: float = parameter(
        0.0, "d0: every species also dies at d0 m^−0.25, its extra_mortality", units="1/time", minimum=0
    )
    carrying_capacity: float = parameter(1.0, "K of each producer", units="biomass", above=0)
    shared_capacity: bool = parameter(
        False, "divide K so that the producers together reach carrying_capacity, however many they are"
    )
    producer_competition: float = parameter(
        0.0, "α: effect of other producers on a producer, relative to its own; at 1 they share K", minimum=0
    )
    nutrients: int = parameter(0, "number of nutrients; with 0, growth is logistic", minimum=0, maximum=20)
    nutrient_supply: float = parameter(4.0, "S: supply concentration of each nutrient", above=0)
    nutrient_turnover: float = parameter(0.25, "D: turnover rate of nutrients", units="1/time", above=0)
    nutrient_half_saturation: float = parameter(0.15, "k: concentration at half the growth rate", above=0)
    nutrient_content: float = parameter(0.5, "v: nutrient in a unit of producer biomass", above=0)
    nutrient_spread: float = parameter(
        0.0, "k is drawn for each producer and nutrient, uniformly within this share", minimum=0, below=1
    )
    temperature: float = parameter(
        REFERENCE_TEMPERATURE, "temperature; 293.15 is 20 °C", units="K", minimum=250, maximum=350
    )

    def validate(self) -> None:
        super().validate()
        if self.nutrients and self.producer_competition:
            raise InputError(
                "producer_competition belongs to logistic growth, and nutrients replace that growth. "
                "Set one of the two to 0."
            )

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        if self.nutrients:
            yield "carrying_capacity shared_capacity use_web_capacities", "nutrients replace logistic growth"
        else:
            yield "nutrient_*", "nutrients is 0"
        if self.response == "classic":
            yield (
                "half_saturation max_consumption",
                "the response is classic",
            )
        if self.metabolic_rate and (self.max_consumption or self.response == "classic"):
            yield "metabolic_class vertebrate_level", "the rates that the class would give are set"
        elif self.metabolic_class != "by_level":
            yield "vertebrate_level", "metabolic_class is not by_level"

    def check_source(self, source: WebSource) -> None:
        super().check_source(source)
        if self.metabolic_class == "by_level" and isinstance(source, GivenWebs):
            web = source.web
            for name in web.named(np.isnan(web.trophic_levels))[:1]:
                raise InputError(
                    f"metabolic_class=by_level needs trophic levels, but {name} in '{web.label}' has none. "
                    "Choose invertebrate, ectotherm_vertebrate or from_web."
                )
        if self.metabolic_class != "from_web":
            return
        if "metabolic_classes" not in source.provides:
            raise InputError(
                "metabolic_class=from_web needs a web file that gives each species' metabolic class. "
                "Otherwise choose invertebrate, ectotherm_vertebrate or by_level."
            )
        if isinstance(source, GivenWebs):
            _named_vertebrates(source.web)

    def coefficients(self, web: Web, rng: np.random.Generator) -> Coefficients:
        assert web.masses is not None
        mass, producers = web.masses, web.producers
        warmth, vertebrates = self._warmth, self._vertebrates(web)
        pace = mass**-0.25
        metabolism = (self.metabolic_rate or _by_class(vertebrates, 0.88, 0.314)) * pace
        metabolism = self.from_web("use_web_losses", web, metabolism)
        efficiency = self.assimilation(web)
        if self.response == "classic":
            # Factors are gathered for each consumer, since a pass over all pairs costs far more.
            effort = warmth["attack"] / np.maximum(web.adjacency.sum(axis=-1), 1)
            encounters = outer(50 * effort * mass**0.45, mass**0.15) * web.adjacency
            attack = encounters / mass[..., None]
            saturation = encounters * outer(0.3 * warmth["handling"] * mass**-0.48, mass**-0.66)
        else:
            demand = warmth["handling"] / self.half_saturation**self.hill_exponent
            max_intake = (self.max_consumption or _by_class(vertebrates, 4, 8)) / warmth["handling"]
            attack, saturation = np.empty(web.adjacency.shape), np.empty(web.adjacency.shape)
            intakes = np.multiply(max_intake, metabolism, np.empty(mass.shape))
            # A subclass may give the efficiencies in any shape that broadcasts.
            is_by_resource = np.size(efficiency) == mass.size and np.shape(efficiency)[-1:] == mass.shape[-1:]
            divisors = np.asarray(
                efficiency if is_by_resource else np.full(attack.shape, efficiency), np.float64
            )
            flat: Any = [each.ravel() for each in (intakes, divisors, web.adjacency, attack, saturation)]
            _fill_feeding(web.richness, warmth["attack"], demand, *flat)
        capacity = self.carrying_capacity * warmth["capacity"]
        if self.shared_capacity and (count := np.count_nonzero(producers)):
            capacity *= (1 + self.producer_competition * (count - 1)) / count
        return Coefficients(
            attack=attack,
            saturation=saturation,
            efficiency=efficiency,
            growth=self.growth_rate * warmth["growth"] * pace * producers,
            loss=warmth["loss"] * np.where(producers, self.producer_loss * pace, metabolism),
            hill=self.hill_exponent,
            interference=self.interference,
            extra_mortality=self.background_mortality * warmth["loss"] * pace
            if self.background_mortality
            else 0.0,
            capacity=capacity,
            competition=self._competition(producers),
            nutrients=self._nutrients(web.richness, rng),
        )

    @property
    def _sole_draw(self) -> str | None:
        return None if self.nutrients else "mass_scatter"

    @cached_property
    def _warmth(self) -> dict[str, float]:
        return {rate: temperature_factor(e, self.temperature) for rate, e in ACTIVATION_ENERGIES.items()}

    def _vertebrates(self, web: Web) -> Bools | bool:
        if self.metabolic_class == "from_web":
            return _named_vertebrates(web)
        if self.metabolic_class == "by_level":
            return web.trophic_levels >= self.vertebrate_level - 1e-9
        return self.metabolic_class == "ectotherm_vertebrate"

    def _competition(self, producers: Bools) -> Floats | None:
        if not self.producer_competition:
            return None
        between = np.where(outer(producers, producers), self.producer_competition, 0.0)
        return np.where(np.eye(len(producers), dtype=np.bool_), 1.0, between)

    def _nutrients(self, richness: int, rng: np.random.Generator) -> Nutrients | None:
        if not self.nutrients:
            return None
        shape, supply = (richness, self.nutrients), np.full(self.nutrients, self.nutrient_supply)
        scatter = 1 + self.nutrient_spread * rng.uniform(-1, 1, shape)
        return Nutrients(
            turnover=self.nutrient_turnover,
            supply=supply,
            half_saturation=self.nutrient_half_saturation * scatter,
            content=np.full(shape, self.nutrient_content),
            initial=supply,
        )


@kernel(_nrt=False)
def _fill_feeding(
    size: int,
    effort: float,
    demand: float,
    intakes: Floats,
    efficiency: Floats,
    adjacency: Bools,
    attack: Floats,
    saturation: Floats,
) -> None:
    """Each consumer shares its effort among its prey. The arrays are flat, and hold one web or several."""
    is_by_link = len(efficiency) == len(attack)  # or else by resource
    for i in range(len(adjacency) // max(size, 1)):
        eats, prey = flags_from(adjacency, i * size), 0
        for j in range(size):
            prey += eats[j]
        share, intake = demand * (effort / max(prey, 1)), intakes[i]
        attacks, saturations = shifted(pointer(attack), i * size), shifted(pointer(saturation), i * size)
        efficiencies = shifted(pointer(efficiency), i * size if is_by_link else i - i % size)
        for j in range(size):
            saturations[j], attacks[j] = eats[j] * share, intake * (eats[j] * share) / efficiencies[j]


def _by_class(vertebrates: Bools | bool, of_vertebrates: float, of_others: float) -> Floats | float:
    if isinstance(vertebrates, bool):
        return of_vertebrates if vertebrates else of_others
    return np.where(vertebrates, of_vertebrates, of_others)


def _named_vertebrates(web: Web) -> Bools:
    classes = np.array(web.metabolic_classes)
    vertebrates = classes == "ectotherm_vertebrate"
    others = np.flatnonzero(~(vertebrates | (classes == "invertebrate") | web.producers))
    if others.size:
        raise InputError(
            f"The bioenergetic model has constants for invertebrates and ectotherm vertebrates, but "
            f"{web.named(others)[0]} in '{web.label}' is of class '{classes[others[0]] or 'unknown'}'. "
            "Change its class in the file, or choose metabolic_class=by_level."
        )
    return vertebrates
