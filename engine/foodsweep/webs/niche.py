"""The niche model, and the niche axis that its relatives share."""

import numpy as np

from foodsweep.accelerate import kernel
from foodsweep.arrays import Bools, Floats
from foodsweep.components import parameter
from foodsweep.errors import InputError
from foodsweep.webs.generator import WebGenerator
from foodsweep.webs.trophic import JOHNSON_2014

WILLIAMS_2000 = (
    "Williams, R. J. & Martinez, N. D. (2000). Simple rules yield complex food webs. Nature 404, 180–183."
)


class Niche(WebGenerator):
    """Each species eats all those in one interval of a niche axis.

    Niche values are n ~ U(0, 1). The interval has width r = n·x with x ~ Beta(1, 1/(2C) − 1), and its
    centre follows `center_rule`. The lowest species has no prey. Species are ordered by n.
    """

    citation = WILLIAMS_2000

    center_rule: str = parameter(
        "bounded",
        "an interval's centre: U(r/2, n) as in Williams & Martinez 2000 (original), or "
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
        return self.intervals(rng, 2 * self.connectance)[0]

    def intervals(
        self, rng: np.random.Generator, mean_share: float, contiguity: float = 1.0
    ) -> tuple[Bools, Floats]:
        """Who lies in whose interval, of width contiguity·n·x where x has the given mean; and n·x."""
        draws = rng.random((3, self.richness))
        draws[0].sort()
        adjacency = np.zeros((self.richness, self.richness), dtype=np.bool_)
        is_bounded = self.center_rule == "bounded"
        _fill_intervals(draws, mean_share / (1 - mean_share), contiguity, is_bounded, adjacency)
        return adjacency, draws[1]


@kernel()
def _fill_intervals(
    draws: Floats, inverse_beta: float, contiguity: float, is_bounded: bool, adjacency: Bools
) -> None:
    """The rows of `draws` are sorted niche values and two sets of uniforms; the second becomes n·x."""
    draws[1, 0] = 0.0
    for consumer in range(1, len(adjacency)):
        niche = draws[0, consumer]
        draws[1, consumer] = niche * (1.0 - (1.0 - draws[1, consumer]) ** inverse_beta)
        half = 0.5 * contiguity * draws[1, consumer]
        highest_center = 1.0 - half if is_bounded and niche >= 1.0 - half else niche
        low = draws[2, consumer] * (highest_center - half)
        high = low + 2.0 * half
        for resource in range(len(adjacency)):
            adjacency[consumer, resource] = (low <= draws[0, resource]) & (draws[0, resource] < high)
