"""The niche model, and the two relatives that loosen its intervals."""

from functools import cached_property

import numpy as np

from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Bools, Floats
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.flags import flags_from
from foodsweep.numerics.records import pointer
from foodsweep.numerics.vectors import shifted
from foodsweep.webs.generators.base import WebGenerator, add_prey
from foodsweep.webs.structure.trophic import JOHNSON_2014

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
    _draws_stacks = True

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

    def _intervals(
        self, rng: np.random.Generator, mean_share: float, contiguity: float = 1.0
    ) -> tuple[Bools, Floats, Floats]:
        """Who lies in whose interval, of width contiguity·n·x where x has the given mean; n; and n·x."""
        size, is_bounded = self.richness, self.center_rule == "bounded"
        draws = rng.random((3, size))
        niches, adjacency = draws[..., 0, :], np.empty((*draws.shape[:-2], size, size), np.bool_)
        niches.sort()
        rules = mean_share / (1 - mean_share), contiguity, is_bounded
        _fill_intervals(size, draws.ravel(), *rules, adjacency.ravel())
        return adjacency, niches, draws[..., 1, :]


@kernel(_nrt=False)
def _fill_intervals(
    size: int, draws: Floats, inverse_beta: float, contiguity: float, is_bounded: bool, adjacency: Bools
) -> None:
    """The arrays are flat. Each web has n, and two rows of uniforms; the first of those becomes n·x."""
    for web in range(len(draws) // (3 * size)):
        niches = shifted(pointer(draws), 3 * size * web)
        ranges, centers = shifted(niches, size), shifted(niches, 2 * size)
        ranges[0] = 0.0
        for consumer in range(1, size):
            ranges[consumer] = niches[consumer] * (1.0 - (1.0 - ranges[consumer]) ** inverse_beta)
        for consumer in range(size):
            niche, half = niches[consumer], 0.5 * contiguity * ranges[consumer]
            highest_center = 1.0 - half if is_bounded and niche >= 1.0 - half else niche
            low = centers[consumer] * (highest_center - half)
            high, eats = low + 2.0 * half, flags_from(adjacency, (web * size + consumer) * size)
            for resource in range(size):
                eats[resource] = (low <= niches[resource]) & (niches[resource] < high)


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
