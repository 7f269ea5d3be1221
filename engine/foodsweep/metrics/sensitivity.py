"""The linear response of the equilibrium to a sustained push."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from foodsweep.core.variables import Variable
from foodsweep.metrics.base import Metric
from foodsweep.models.community import Community

# Past this condition number the inverse keeps fewer than three digits.
MAX_CONDITION = 1e13


class Sensitivity(Metric):
    """How far equilibrium biomasses move under a small, sustained push.

    Entry [i, j] of −J⁻¹ is the shift of species i for a unit inflow of species j. Nutrients take part
    in the inverse, but only species are summed. Missing where J is singular.
    """

    needs = ("matrix",)
    variables = (
        Variable("community_sensitivity", "summed absolute shift when all species are pushed", units="time"),
        Variable("mean_sensitivity", "mean absolute shift of one species when one is pushed", units="time"),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        try:
            inverse = np.linalg.inv(community.matrix)
        except np.linalg.LinAlgError:
            return {}
        species = len(community.members)
        # Skeel's condition number ignores the scale of rows, which follows the species' pace of life.
        condition = (np.abs(inverse) @ np.abs(community.matrix).sum(axis=1)).max()
        if species == 0 or not condition < MAX_CONDITION:
            return {}
        shifts = -inverse[:species, :species]
        return {
            "community_sensitivity": np.abs(shifts.sum(axis=1)).sum(),
            "mean_sensitivity": np.abs(shifts).mean(),
        }
