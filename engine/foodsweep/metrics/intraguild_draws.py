"""The rates that the intraguild model drew."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from foodsweep.core.components import parameters_of
from foodsweep.core.variables import Variable
from foodsweep.metrics.base import Metric
from foodsweep.models.community import Community
from foodsweep.models.dynamic.lotka_volterra import RANGES, Intraguild, IntraguildCommunity


class IntraguildDraws(Metric):
    """The attack rates, death rates and carrying capacity of each accepted intraguild model."""

    needs = ("intraguild_rates",)
    variables = tuple(
        Variable(f"drawn_{name}", declared.help, units=declared.units)
        for name, declared in parameters_of(Intraguild).items()
        if name in RANGES
    )

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        assert isinstance(community, IntraguildCommunity)
        return {f"drawn_{name}": value for name, value in community.intraguild_rates.items()}
