"""The niche model, and the two relatives that loosen its intervals."""

from functools import cached_property
from typing import Any

import numpy as np
from numba import types

from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.core.streams import Generators
from foodsweep.errors import InputError, NoWebError
from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.numerics.compiling import kernel, link, linked
from foodsweep.numerics.records import COUNT, NOTHING, NUMBER, TABLE, TRUTH
from foodsweep.webs.generators.base import WebGenerator, add_prey, meets_conditions
from foodsweep.webs.structure.trophic import JOHNSON_2014
from foodsweep.webs.web import Webs

WILLIAMS_2000 = (
    "Williams, R. J. & Martinez, N. D. (2000). Simple rules yield complex food webs. Nature 404, 180–183."
)


_WIDEST_SHARE = 0.999
_QUANTILES = (np.arange(48) + 0.5) / 48


class Niche(WebGenerator):
    """Each species eats all those in one interval of a niche axis.

    Niche values are n ~ U(0, 1). The interval has width r = n·x with x ~ Beta(1, 1/(2C) − 1), and its
    center follows `center_rule`. The lowest species has no prey. Species are ordered by n.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> rng = np.random.default_rng(1)
    >>> web = foodsweep.Niche(richness=20, connectance=0.1, link_tolerance=0).generate(rng)
    >>> web.richness, web.links
    (20, 40)
    """

    citation = WILLIAMS_2000

    center_rule: str = parameter(
        "bounded",
        "an interval's center: U(r/2, n) as in Williams & Martinez 2000 (original), or "
        "U(r/2, min(n, 1 − r/2)) as in Johnson et al. 2014 (bounded)",
        choices=("bounded", "original"),
        citations={"bounded": JOHNSON_2014, "original": WILLIAMS_2000},
    )

    def validate(self) -> None:
        if self.connectance >= 0.5:
            raise InputError(
                f"connectance must be below 0.5 for {type(self).__name__}, not {self.connectance:g}: "
                "a feeding range covers under half of the niche axis on average. web=random allows more."
            )
        super().validate()

    def adjacency(self, rng: np.random.Generator) -> Bools:
        return self._links_and_niches(rng)[0]

    def _links_and_niches(self, rng: np.random.Generator) -> tuple[Bools, Floats]:
        adjacency, niches, _ = self._intervals(rng, 2 * self.connectance)
        return adjacency, niches

    @cached_property
    def knows_niches(self) -> bool:
        """False for a user's subclass that makes its webs in another way."""
        hooks = ("adjacency", "original", "generate")
        return all(getattr(type(self), hook) is getattr(Niche, hook) for hook in hooks)

    def accepted_with_niches(self, rng: np.random.Generator) -> tuple[Bools, Floats]:
        """The links of the web that `original` would draw, and its species' niche values."""
        return self.first_accepted(lambda: self._links_and_niches(rng))

    def _generate_each(self, rngs: Generators) -> Webs:
        if type(self) is not Niche or self.alters_at_random:
            return super()._generate_each(rngs)
        adjacencies = np.empty((len(rngs), self.richness, self.richness), np.bool_)
        share, wanted = 2 * self.connectance, np.arange(len(rngs))
        rules = share / (1 - share), self.center_rule == "bounded"
        conditions = self.cannibalism, *self.link_range, self.connected
        link("foodsweep.webs")
        for _ in range(self.max_attempts):
            draws = Generators([rngs[web] for web in wanted.tolist()]).random((3, self.richness))
            wanted = wanted[: _try_each(draws, *rules, conditions, wanted, adjacencies)]
            if not len(wanted):
                return Webs(adjacencies)
        raise NoWebError(f"none of {self.max_attempts} webs met the generator's conditions")

    def _intervals(
        self, rng: np.random.Generator, mean_share: float, contiguity: float = 1.0
    ) -> tuple[Bools, Floats, Floats]:
        """Who lies in whose interval, of width contiguity·n·x where x has the given mean; n; and n·x."""
        draws = rng.random((3, self.richness))
        adjacency = np.empty((self.richness, self.richness), dtype=np.bool_)
        is_bounded = self.center_rule == "bounded"
        _fill_intervals(draws, mean_share / (1 - mean_share), contiguity, is_bounded, adjacency)
        return adjacency, draws[0], draws[1]


@kernel()
def _fill_intervals(
    draws: Floats, inverse_beta: float, contiguity: float, is_bounded: bool, adjacency: Bools
) -> None:
    """The rows of `draws` are uniforms. The first is sorted into niche values, and the second becomes n·x."""
    for placed in range(1, len(adjacency)):  # no slower than the links, and quick to compile
        niche = draws[0, placed]
        while placed and draws[0, placed - 1] > niche:
            draws[0, placed] = draws[0, placed - 1]
            placed -= 1
        draws[0, placed] = niche
    draws[1, 0] = 0.0
    for resource in range(len(adjacency)):
        adjacency[0, resource] = False
    for consumer in range(1, len(adjacency)):
        niche = draws[0, consumer]
        draws[1, consumer] = niche * (1.0 - (1.0 - draws[1, consumer]) ** inverse_beta)
        half = 0.5 * contiguity * draws[1, consumer]
        highest_center = 1.0 - half if is_bounded and niche >= 1.0 - half else niche
        low = draws[2, consumer] * (highest_center - half)
        high = low + 2.0 * half
        for resource in range(len(adjacency)):
            adjacency[consumer, resource] = (low <= draws[0, resource]) & (draws[0, resource] < high)


_LINKS = types.boolean[:, ::1]
_fill = linked(_fill_intervals, NOTHING(TABLE, NUMBER, NUMBER, TRUTH, _LINKS))
_is_accepted = linked(meets_conditions, TRUTH(_LINKS, TRUTH, COUNT, COUNT, TRUTH))


@kernel()
def _try_each(
    draws: Floats, inverse_beta: float, is_bounded: bool, conditions: Any, wanted: Ints, adjacencies: Bools
) -> int:
    """One attempt at each of the `wanted` webs. Those that fail move to its front, and are counted."""
    left = 0
    for place in range(len(wanted)):
        adjacency, wanted[left] = adjacencies[wanted[place]], wanted[place]
        _fill(draws[place], inverse_beta, 1.0, is_bounded, adjacency)
        left += not _is_accepted(adjacency, *conditions)
    return left


class GeneralizedNiche(Niche):
    """A niche model in which part of each diet is scattered over the lower species.

    The interval shrinks to c·n·x, and (1 − c)·n·x·S further prey are drawn from the species outside it
    whose niche value is not above n. Contiguity c = 1 is the niche model; c = 0 is a generalized cascade.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> rng = np.random.default_rng(1)
    >>> web = foodsweep.GeneralizedNiche(contiguity=0.5, link_tolerance=0).generate(rng)
    >>> web.richness, web.links
    (20, 60)
    """

    citation = (
        "Stouffer, D. B., Camacho, J. & Amaral, L. A. N. (2006). A robust measure of food web "
        "intervality. Proceedings of the National Academy of Sciences USA 103, 19015–19020."
    )

    contiguity: float = parameter(
        0.8, "c, the share of a diet that lies in its interval", minimum=0, maximum=1
    )

    def idle_parameters(self, cell: Parts) -> Idle:
        if not self.contiguity:
            yield "center_rule", "contiguity is 0, so no diet has an interval"

    def _links_and_niches(self, rng: np.random.Generator) -> tuple[Bools, Floats]:
        adjacency, niches, ranges = self._intervals(rng, 2 * self.connectance, self.contiguity)
        _scatter(adjacency, (1 - self.contiguity) * self.richness * ranges, rng)
        return adjacency, niches


@kernel()
def _scatter(adjacency: Bools, expected: Floats, rng: np.random.Generator) -> None:
    not_above = np.zeros(len(adjacency), dtype=np.bool_)
    for consumer in range(len(adjacency)):
        not_above[consumer] = True
        add_prey(adjacency[consumer], not_above, int(expected[consumer] + rng.random()), rng)


class MinimumPotentialNiche(Niche):
    """A niche model in which some links inside each interval are forbidden.

    The species at the two ends of an interval are always eaten, and each one between them with
    probability 1 − f. The intervals are widened so that L links remain on average.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> rng = np.random.default_rng(1)
    >>> web = foodsweep.MinimumPotentialNiche(forbidden_share=0.3, link_tolerance=0).generate(rng)
    >>> web.richness, web.links
    (20, 60)
    """

    citation = (
        "Allesina, S., Alonso, D. & Pascual, M. (2008). A general model for food web structure. "
        "Science 320, 658–661."
    )

    forbidden_share: float = parameter(
        0.2, "f, the chance that a species inside an interval is not eaten", minimum=0, maximum=1
    )

    @property
    def most_links(self) -> float:
        return self._links_left(_WIDEST_SHARE)

    def _links_and_niches(self, rng: np.random.Generator) -> tuple[Bools, Floats]:
        potential, niches, _ = self._intervals(rng, self._mean_share)
        inner = np.zeros_like(potential)
        inner[:, 1:-1] = potential[:, :-2] & potential[:, 2:]
        potential[inner] = rng.random(int(np.count_nonzero(inner))) >= self.forbidden_share
        return potential, niches

    @cached_property
    def _mean_share(self) -> float:
        from scipy.optimize import brentq  # slow to import, and seldom needed

        wanted = min(self.expected_links, self.most_links)
        return brentq(lambda share: self._links_left(share) - wanted, 0.0, _WIDEST_SHARE)

    def _links_left(self, mean_share: float) -> float:
        """Expected links, taking the number of species in an interval of width r as Binomial(S, r)."""
        size = self.richness
        widths = np.outer(_QUANTILES, 1 - _QUANTILES ** (mean_share / (1 - mean_share)))
        if self.center_rule == "original":
            # An interval's top is U(r, n + r/2), and no species lies in the part of it beyond 1.
            niches = _QUANTILES[:, None]
            tops = widths + _QUANTILES[:, None, None] * (niches - widths / 2)
            beyond = np.maximum(tops - 1, 0)
            widths, mean_share = widths - beyond, mean_share - 2 * float(beyond.mean())
        empty, single = (1 - widths) ** size, size * widths * (1 - widths) ** (size - 1)
        ends = float(np.mean(2 - 2 * empty - single))
        return size * ((1 - self.forbidden_share) * size * mean_share / 2 + self.forbidden_share * ends)
