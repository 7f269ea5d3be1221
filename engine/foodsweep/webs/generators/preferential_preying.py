"""The preferential preying model, whose temperature sets a web's trophic coherence."""

import dataclasses
import functools
import math

import numpy as np
from scipy.optimize import brentq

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


class PreferentialPreying(WebGenerator):
    """Each newcomer prefers prey near the trophic level of its first one.

    The web starts with B producers. A newcomer takes max(1, round(x·n)) prey from the n species present,
    x ~ Beta(1, (S² − B²)/(2L) − 1): the first uniformly, the others without replacement with weight
    exp(−|s_first − s|/T). T near 0 gives coherent webs, a large T random attachment, and a negative T webs
    less coherent still. The rule is second-hand: the paper's supplement only sketches it.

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
        if self.link_range[1] < consumers:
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

    def adjacency(self, rng: np.random.Generator) -> Bools:
        shares = self.beta_shares(rng, self.expected_links / self.most_links)
        size = min(max(abs(self.temperature), _COLDEST), _HOTTEST)
        adjacency = np.zeros((self.richness, self.richness), dtype=np.bool_)
        inverse = 1 / size if self.temperature >= 0 else -1 / size
        _assemble(adjacency, self.basal_count, shares, inverse, self.draw_cannibals, rng)
        return adjacency

    def incoherence_range(self) -> tuple[float, float]:
        """The mean q as T nears 0 from above and from below: the targets that can be met."""
        return _mean_incoherence(self._untargeted(), 1.0), _mean_incoherence(self._untargeted(), -1.0)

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
    return brentq(lambda coldness: _mean_incoherence(generator, coldness) - target, -1.0, 1.0, xtol=2e-3)


@kernel()
def _assemble(
    adjacency: Bools,
    producers: int,
    shares: Floats,
    inverse_temperature: float,
    cannibals: bool,
    rng: np.random.Generator,
) -> None:
    levels = np.ones(len(adjacency))
    keys = np.empty(len(adjacency))
    for newcomer in range(producers, len(adjacency)):
        count = max(1, int(shares[newcomer] * newcomer + 0.5))
        first = int(rng.random() * newcomer)
        candidates = newcomer + 1 if cannibals else newcomer
        levels[newcomer] = levels[first] + 1.0  # until its diet is known
        # The smallest of ln(Exp(1) / weight) are a weighted draw without replacement, and cannot overflow.
        for prey in range(candidates):
            distance = abs(levels[prey] - levels[first])
            keys[prey] = inverse_temperature * distance + np.log(rng.standard_exponential())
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
