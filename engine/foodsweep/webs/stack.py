"""Many webs of one size, in arrays with a first axis along the webs."""

import dataclasses

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats
from foodsweep.webs.structure.trophic import stacked_trophic_levels


@dataclasses.dataclass(frozen=True, eq=False)
class WebStack:
    """It has the names of a `Web`, so code that counts its axes from the last works on either."""

    adjacency: Bools
    producers: Bools
    trophic_levels: Floats
    masses: Floats | None = None

    @classmethod
    def of(cls, adjacencies: list[Bools]) -> "WebStack":
        adjacency = np.array(adjacencies)
        return cls(adjacency, np.asarray(~adjacency.any(axis=-1)), stacked_trophic_levels(adjacency))

    @property
    def richness(self) -> int:
        return self.adjacency.shape[-1]

    def first(self, count: int) -> "WebStack":
        return WebStack(self.adjacency[:count], self.producers[:count], self.trophic_levels[:count])
