"""The minimum potential niche model."""

from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from foodsweep.arrays import Bools
from foodsweep.components import parameter
from foodsweep.webs.niche import Niche

_WIDEST_SHARE = 0.999
_QUANTILES = (np.arange(48) + 0.5) / 48


class MinimumPotentialNiche(Niche):
    """A niche model in which some links inside each interval are forbidden.

    The species at the two ends of an interval are always eaten, and each one between them with
    probability 1 − f. The intervals are widened so that L links remain on average.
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

    def adjacency(self, rng: np.random.Generator) -> Bools:
        potential, _ = self.intervals(rng, self._mean_share)
        inner = np.zeros_like(potential)
        inner[:, 1:-1] = potential[:, :-2] & potential[:, 2:]
        potential[inner] = rng.random(int(np.count_nonzero(inner))) >= self.forbidden_share
        return potential

    @cached_property
    def _mean_share(self) -> float:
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
