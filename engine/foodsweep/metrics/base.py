"""What metric sets and null models offer to the pipeline."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from foodsweep.arrays import Floats
from foodsweep.community import Community
from foodsweep.components import Component
from foodsweep.variables import Variable


class Metric(Component):
    """A set of named values, measured on a community.

    `needs` is drawn from matrix, biomasses, masses, fluxes, efficiencies, run and dynamics. A model that
    never has one of them is refused before launch; a replicate that lacks one gets missing values.
    """

    needs: ClassVar[tuple[str, ...]] = ()
    variables: ClassVar[tuple[Variable, ...]] = ()

    def declared(self) -> tuple[Variable, ...]:
        """Its variables. Override this where their dimensions depend on parameters."""
        return self.variables

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        """Values by variable name. A variable that is left out is missing for this replicate."""
        raise TypeError(f"{type(self).__name__} must define measure(self, community, rng).")

    def checked(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        for name in values.keys() - {variable.name for variable in self.declared()}:
            raise ValueError(f"a metric gave '{name}', which is not among its declared variables")
        return values


class NullModel(Component):
    """Randomises the community matrix before it is measured."""

    # An exhaustive null model lists its matrices along `replicate`, and draws nothing.
    exhaustive: ClassVar[bool] = False

    def randomized(self, community: Community, rng: np.random.Generator, replicate: int) -> Floats:
        """A new matrix; the community's own stays as it is."""
        raise TypeError(f"{type(self).__name__} must define randomized(self, community, rng, replicate).")

    def count(self, community: Community) -> int:
        """How many matrices an exhaustive null model lists."""
        raise TypeError(f"{type(self).__name__} must define count(self, community).")
