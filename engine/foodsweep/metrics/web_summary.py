"""The few measures of structure that every cube holds."""

from typing import TYPE_CHECKING, Any

import numpy as np

from foodsweep.core.variables import Variable
from foodsweep.metrics.base import Metric
from foodsweep.models.community import Community
from foodsweep.webs.structure.trophic import JOHNSON_2014, incoherence, incoherence_of_each

if TYPE_CHECKING:
    from foodsweep.community_stack import CommunityStack


class WebSummary(Metric):
    """Size, links and trophic incoherence of the web as it was generated or read."""

    citation = JOHNSON_2014
    variables = (
        Variable("species_count", "species in the web", dtype="int32"),
        Variable("links", "feeding links, self-links included", dtype="int32"),
        Variable("basal_count", "species that eat nothing", dtype="int32"),
        Variable("incoherence", "trophic incoherence q"),
        Variable("realized_connectance", "links over species squared"),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, float]:
        web = community.web
        return {
            "species_count": web.richness,
            "links": web.links,
            "basal_count": int(np.count_nonzero(web.producers)),
            "incoherence": incoherence(web.adjacency, web.trophic_levels),
            "realized_connectance": web.links / web.richness**2,
        }

    def measure_stack(self, communities: "CommunityStack") -> dict[str, Any]:
        webs = communities.web
        links, incoherences = webs.adjacency.sum(axis=(1, 2)), np.empty(len(webs.adjacency))
        incoherence_of_each(webs.adjacency, webs.trophic_levels, incoherences)
        return {
            "species_count": webs.richness,
            "links": links,
            "basal_count": webs.producers.sum(axis=1),
            "incoherence": incoherences,
            "realized_connectance": links / webs.richness**2,
        }
