"""Results for each species."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from foodsweep.core.variables import SPECIES, Variable
from foodsweep.metrics.base import Metric
from foodsweep.models.community import Community


class Species(Metric):
    """Each species' biomass, body mass, trophic level and time of extinction.

    They are stored over the dimension `species`, in the web's order. Smaller webs are padded with
    missing values, and what the model does not have is missing throughout.
    """

    variables = (
        Variable(
            "species_biomass",
            "biomass at the equilibrium, else its mean over time; 0 if extinct",
            units="biomass",
            dims=(SPECIES,),
        ),
        Variable("species_mass", "body mass as the model uses it", units="mass", dims=(SPECIES,)),
        Variable("species_trophic_level", "trophic level in the web as generated or read", dims=(SPECIES,)),
        Variable(
            "extinction_time", "time of extinction; missing for survivors", units="time", dims=(SPECIES,)
        ),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        values = {
            "species_biomass": community.biomasses,
            "species_mass": community.masses,
            "species_trophic_level": community.web.trophic_levels,
            "extinction_time": community.run.extinction_times if community.run else None,
        }
        return {name: value for name, value in values.items() if value is not None}
