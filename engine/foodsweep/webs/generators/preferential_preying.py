"""The preferential preying model, whose temperature sets a web's trophic coherence."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.errors import InputError, NoWebError
from foodsweep.numerics.arrays import Bools, Floats
from foodsweep.numerics.compiling import kernel
from foodsweep.webs.generators.base import WebGenerator
from foodsweep.webs.structure.trophic import JOHNSON_2014, incoherence, trophic_levels

_USUAL_TEMPERATURE = 0.5
# Beyond these sizes of T the webs no longer change, while the random part of a key would be lost in rounding.
_COLDEST, _HOTTEST = 1e-9, 1e9
_LARGEST_FITTED = 1000


class _Rules(NamedTuple):
    """The generator's parameters, as its kernel takes them."""

    producers: int
    fewest_prey: int
    cannibals: bool
    inverse_temperature: float
    temperature_spread: float
    temperature_slope: float
    distance_exponent: float
    predators: float
    copying_bias: float
    interval_bias: float


class PreferentialPreying(WebGenerator):
    """Each newcomer prefers prey near the trophic level of its first one.

    The web starts with B producers. A newcomer takes max(1, round(x·n)) prey from the n species present,
    x ~ Beta(1, (S² − B²)/(2L) − 1): the first uniformly, the others without replacement with weight
    exp(−|s_first − s|/T). T near 0 gives coherent webs, a large T random attachment, and a negative T webs
    less coherent still. The rule is second-hand: the paper's supplement only sketches it.

    The parameters from `free_producers` on are the amendments that section 1.6.1 of the supplement suggests.
    It gives no formulas, so the forms are ours. By default none is in force.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> rng = np.random.default_rng(1)
    >>> web = foodsweep.PreferentialPreying(producers=5).generate(rng)
    >>> int(web.producers.sum())
    5
    """

    citation = JOHNSON_2014

    producers: float | None = parameter(
        None, "species that are given no prey; rounded to a whole number (default: richness / 4)", above=0
    )
    attachment_temperature: float | None = parameter(
        None, f"T, of either sign (default: {_USUAL_TEMPERATURE}, or fitted to target_incoherence)"
    )
    target_incoherence: float | None = parameter(None, "fit T so that q has this mean", minimum=0)
    draw_cannibals: bool = parameter(
        False, "a newcomer is among its own candidates, one level above its first prey"
    )
    free_producers: bool = parameter(False, "a newcomer may take no prey, and is then one more producer")
    prey_counts: str = parameter(
        "beta", "distribution of a newcomer's number of prey", choices=("beta", "poisson", "pareto")
    )
    pareto_shape: float = parameter(2.5, "tail exponent, for prey_counts=pareto", above=1)
    distance_exponent: float = parameter(
        1.0, "p in the weight exp(−|s_first − s|^p / T)", above=0, maximum=10
    )
    temperature_spread: float = parameter(0.0, "sd of ln|T| among newcomers", minimum=0, maximum=10)
    temperature_slope: float = parameter(
        0.0, "change in ln|T| for each level of the first prey above 1", minimum=-10, maximum=10
    )
    newcomer_predators: float = parameter(
        0.0, "mean number of earlier consumers that eat a newcomer, which can close cycles", minimum=0
    )
    copying_bias: float = parameter(
        0.0, "added to the ln weight of the prey and predators of one earlier consumer", minimum=0
    )
    interval_bias: float = parameter(
        0.0, "taken from a prey's ln weight for each place from the first prey, in order of entry", minimum=0
    )

    @functools.cached_property
    def basal_count(self) -> int:
        return self.whole_producers(self.richness / 4 if self.producers is None else self.producers)

    @property
    def most_links(self) -> float:
        return (self.richness**2 - self.basal_count**2) / 2

    @functools.cached_property
    def temperature(self) -> float:
        """The T in use: as given, or fitted."""
        if self.target_incoherence is None:
            return _USUAL_TEMPERATURE if self.attachment_temperature is None else self.attachment_temperature
        return _temperature_at(_fitted_coldness(self._untargeted(), self.target_incoherence))

    def validate(self) -> None:
        super().validate()
        consumers = self.richness - self.basal_count
        if self._diet_links <= 0:
            raise InputError(
                f"newcomer_predators={self.newcomer_predators:g} takes all {self.expected_links:g} links "
                "that connectance asks for, and leaves none for the newcomers' prey. Lower it."
            )
        if self.link_range[1] < consumers and not self.free_producers:
            raise InputError(
                f"{consumers} consumers need {consumers} links, but connectance {self.connectance:g} and "
                f"link_tolerance allow {self.link_range[1]}. Raise connectance or producers."
            )
        if self.target_incoherence is not None:
            self._check_target(self.target_incoherence)

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        if not self.draw_cannibals:
            yield "cannibalism", "preferential preying gives no cannibals, unless draw_cannibals is true"
        if self.prey_counts != "pareto":
            yield "pareto_shape", f"prey_counts is {self.prey_counts}"
        elif self._least_pareto_share * self.basal_count >= 0.5:
            yield "free_producers", "the least share that prey_counts=pareto draws is already one prey"

    def adjacency(self, rng: np.random.Generator) -> Bools:
        adjacency = np.zeros((self.richness, self.richness), dtype=np.bool_)
        _assemble(adjacency, self._shares(rng), self._rules, rng)
        return adjacency

    def incoherence_range(self) -> tuple[float, float]:
        """The mean q as T nears 0 from above and from below: the targets that can be met."""
        return _mean_incoherence(self._untargeted(), 1.0), _mean_incoherence(self._untargeted(), -1.0)

    @property
    def _diet_links(self) -> float:
        """The links left for the newcomers' prey. The first newcomer finds no consumer to eat it."""
        return self.expected_links - self.newcomer_predators * (self.richness - self.basal_count - 1)

    @property
    def _least_pareto_share(self) -> float:
        return self._diet_links / self.most_links * (1 - 1 / self.pareto_shape)

    def _shares(self, rng: np.random.Generator) -> Floats:
        """For each species, the share of the earlier ones that it eats. The distributions have one mean."""
        mean = self._diet_links / self.most_links
        if self.prey_counts == "beta":
            return self.beta_shares(rng, mean)
        if self.prey_counts == "poisson":
            earlier = np.maximum(np.arange(self.richness), 1)
            return np.minimum(rng.poisson(mean * earlier) / earlier, 1.0)
        return np.minimum(self._least_pareto_share * (1 + rng.pareto(self.pareto_shape, self.richness)), 1.0)

    @functools.cached_property
    def _rules(self) -> _Rules:
        size = min(max(abs(self.temperature), _COLDEST), _HOTTEST)
        return _Rules(
            producers=self.basal_count,
            fewest_prey=0 if self.free_producers else 1,
            cannibals=self.draw_cannibals,
            inverse_temperature=1 / size if self.temperature >= 0 else -1 / size,
            temperature_spread=self.temperature_spread,
            temperature_slope=self.temperature_slope,
            distance_exponent=self.distance_exponent,
            predators=self.newcomer_predators,
            copying_bias=self.copying_bias,
            interval_bias=self.interval_bias,
        )

    def _untargeted(self) -> "PreferentialPreying":
        return dataclasses.replace(self, target_incoherence=None, attachment_temperature=None)

    def _check_target(self, target: float) -> None:
        if self.attachment_temperature is not None:
            raise InputError("Set attachment_temperature or target_incoherence, not both.")
        if self.richness > _LARGEST_FITTED:
            raise InputError(
                f"target_incoherence is fitted for at most {_LARGEST_FITTED} species, not {self.richness}. "
                "Set attachment_temperature instead."
            )
        try:
            least, most = self.incoherence_range()
        except NoWebError as error:
            raise InputError(f"target_incoherence cannot be fitted: {error}. Loosen them.") from None
        if not least <= target <= most:
            raise InputError(
                f"target_incoherence {target:g} is out of reach: with richness {self.richness}, connectance "
                f"{self.connectance:g} and {self.basal_count} producers, mean q runs from {least:.3f} to "
                f"{most:.3f}. Choose a target between them."
            )


def _temperature_at(coldness: float) -> float:
    """Maps −1…1 onto T = −0…−∞, +∞…+0, along which q falls steadily."""
    size = (1 - abs(coldness)) / max(abs(coldness), 1 / _HOTTEST)
    return math.copysign(max(size, _COLDEST), coldness)


@functools.lru_cache(maxsize=4096)
def _mean_incoherence(generator: PreferentialPreying, coldness: float) -> float:
    """The same random numbers at every T, so the curve is smooth and every worker finds the same root."""
    trial = dataclasses.replace(generator, attachment_temperature=_temperature_at(coldness))
    rng = np.random.default_rng(0)
    webs = (trial.accepted_adjacency(rng) for _ in range(min(500, 15_000 // generator.richness)))
    return float(np.mean([incoherence(web, trophic_levels(web)) for web in webs]))


def _fitted_coldness(generator: PreferentialPreying, target: float) -> float:
    from scipy.optimize import brentq  # slow to import, and seldom needed

    return brentq(lambda coldness: _mean_incoherence(generator, coldness) - target, -1.0, 1.0, xtol=2e-3)


@kernel()
def _assemble(adjacency: Bools, shares: Floats, rules: _Rules, rng: np.random.Generator) -> None:
    """An amendment that is not in force draws no random number, so it leaves the plain webs as they are."""
    levels = np.ones(len(adjacency))  # as on entry: a predator's level does not follow the prey that it gains
    keys = np.empty(len(adjacency))
    consumers, consumer_count = np.empty(len(adjacency), dtype=np.int64), 0
    for newcomer in range(rules.producers, len(adjacency)):
        count = max(rules.fewest_prey, int(shares[newcomer] * newcomer + 0.5))
        if count == 0:
            continue
        first = int(rng.random() * newcomer)
        coldness = rules.inverse_temperature
        if rules.temperature_spread or rules.temperature_slope:
            warming = rules.temperature_spread * rng.standard_normal()
            warming += rules.temperature_slope * (levels[first] - 1.0)
            coldness = math.copysign(min(abs(coldness) * np.exp(-warming), 1 / _COLDEST), coldness)
        relative = newcomer  # which has no links yet, and so adds no bias
        if rules.copying_bias and consumer_count:
            relative = consumers[int(rng.random() * consumer_count)]

        candidates = newcomer + 1 if rules.cannibals else newcomer
        levels[newcomer] = levels[first] + 1.0  # until its diet is known
        # The smallest of ln(Exp(1) / weight) are a weighted draw without replacement, and cannot overflow.
        for prey in range(candidates):
            distance = abs(levels[prey] - levels[first])
            if rules.distance_exponent != 1.0:
                distance **= rules.distance_exponent
            bias = rules.copying_bias * adjacency[relative, prey] - rules.interval_bias * abs(prey - first)
            keys[prey] = coldness * distance + np.log(rng.standard_exponential()) - bias
        keys[first] = -np.inf
        total = 0.0
        for prey in np.argsort(keys[:candidates], kind="mergesort")[:count]:
            adjacency[newcomer, prey] = True
            if prey != newcomer:
                total += levels[prey]
        if adjacency[newcomer, newcomer]:
            levels[newcomer] = (count + total) / (count - 1)  # solves s = 1 + (total + s) / count
        else:
            levels[newcomer] = 1.0 + total / count

        if rules.predators:
            for place in range(consumer_count):
                distance = abs(levels[consumers[place]] - 1.0 - levels[newcomer]) ** rules.distance_exponent
                bias = rules.copying_bias * adjacency[consumers[place], relative]
                keys[place] = coldness * distance + np.log(rng.standard_exponential()) - bias
            wanted = int(rules.predators + rng.random())
            for place in np.argsort(keys[:consumer_count], kind="mergesort")[:wanted]:
                adjacency[consumers[place], newcomer] = True
        consumers[consumer_count] = newcomer
        consumer_count += 1
