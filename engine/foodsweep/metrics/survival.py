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
        Variable("consumer_persistence", "share of the web's consumers alive at the end"),
        Variable("total_biomass", "summed biomass of the survivors", units="biomass"),
        Variable("draws", "communities drawn until one was accepted", dtype="int32"),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        alive = community.alive
        survivors = np.count_nonzero(alive)
        values: dict[str, Any] = {"survivors": survivors, "draws": community.draws}
        if len(alive):
            values["persistence"] = survivors / len(alive)
        consumers = ~community.web.producers
        if count := np.count_nonzero(consumers):
            values["consumer_persistence"] = np.count_nonzero(alive & consumers) / count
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
        consumers = ~communities.web.producers
        counts = np.where(consumers.any(axis=1), consumers.sum(axis=1), np.nan)
        return {
            "survivors": survivors,
            "draws": 1,
            "persistence": survivors / alive.shape[1],
            "consumer_persistence": (alive & consumers).sum(axis=1) / counts,
            "total_biomass": totals,
        }
