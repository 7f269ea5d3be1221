"""Who is left, and how much of them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from foodsweep.community import Community
from foodsweep.metrics.base import Metric
from foodsweep.variables import Variable

if TYPE_CHECKING:
    from foodsweep.community_stack import CommunityStack


class Survival(Metric):
    """Survivors and their total biomass.

    A static model loses no species, and has a total biomass only where every biomass is given.
    """

    variables = (
        Variable("survivors", "species alive at the end", dtype="int32"),
        Variable("persistence", "share of the web's species alive at the end"),
        Variable("total_biomass", "summed biomass of the survivors", units="biomass"),
        Variable("draws", "communities drawn until one was accepted", dtype="int32"),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        alive = community.alive
        survivors = np.count_nonzero(alive)
        values: dict[str, Any] = {"survivors": survivors, "draws": community.draws}
        if len(alive):
            values["persistence"] = survivors / len(alive)
        if community.biomasses is not None:
            values["total_biomass"] = np.add.reduce(community.biomasses[alive])
        return values

    def measure_stack(self, communities: "CommunityStack") -> dict[str, Any]:
        alive = communities.alive
        survivors, totals = alive.sum(axis=1), np.zeros(len(alive))
        # The zeros of the extinct would change the order of NumPy's additions.
        for count in set(survivors.tolist()) - {0}:
            rows = survivors == count
            totals[rows] = communities.biomasses[alive & rows[:, None]].reshape(-1, count).sum(axis=1)
        persistence = survivors / alive.shape[1]
        return {"survivors": survivors, "draws": 1, "persistence": persistence, "total_biomass": totals}
