"""Measures of who eats whom, taken on the web as it was generated or read."""

from typing import Any

import numpy as np

from foodsweep.core.components import parameter
from foodsweep.core.variables import Variable
from foodsweep.metrics.base import BatchMetric, Communities, Metric
from foodsweep.models.community import Community
from foodsweep.webs.source import without_self_links
from foodsweep.webs.structure.chain_length import mean_chain_length
from foodsweep.webs.structure.modularity import directed_modularity, greedy_modularity
from foodsweep.webs.structure.trophic import JOHNSON_2014, incoherence, incoherences


class WebSummary(BatchMetric):
    """Size, links and trophic incoherence of the web as it was generated or read.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.WebSummary()])
    >>> int(run.species_count), int(run.links)
    (3, 2)
    """

    citation = JOHNSON_2014
    variables = (
        Variable("species_count", "species in the web", dtype="int32"),
        Variable("links", "feeding links, self-links included", dtype="int32"),
        Variable("basal_count", "species that eat nothing", dtype="int32"),
        Variable("incoherence", "trophic incoherence q"),
        Variable("realized_connectance", "links over species squared"),
    )

    def measure_all(self, communities: Communities) -> dict[str, Any]:
        webs = communities.webs
        count, richness = webs.producers.shape
        return {
            "species_count": np.full(count, richness),
            "links": webs.links,
            "basal_count": webs.producers.sum(axis=1),
            "incoherence": incoherences(webs.adjacency, webs.trophic_levels),
            "realized_connectance": webs.links / richness**2,
        }


_SAME_LEVEL = 1e-9
_CHAIN_SEARCH = ("undefined", "exact", "sampled")


class Structure(Metric):
    """Mean degree, cannibals, apex predators, omnivory and trophic levels of the web.

    Examples
    --------
    >>> import foodsweep
    >>> web = foodsweep.Motif(motif="omnivory")
    >>> run = foodsweep.simulate(web, metrics=[foodsweep.Structure()])
    >>> round(float(run.max_trophic_level), 2)
    2.5
    """

    citation = JOHNSON_2014
    variables = (
        Variable("mean_degree", "links per species, K"),
        Variable("basal_share", "share of the species that eat nothing"),
        Variable("cannibal_count", "species that eat themselves", dtype="int32"),
        Variable("mutual_pairs", "pairs of species that eat each other", dtype="int32"),
        Variable("apex_count", "consumers that nothing eats", dtype="int32"),
        Variable("omnivory", "share of the species that eat others at more than one trophic level"),
        Variable("mean_trophic_level", "mean trophic level"),
        Variable("max_trophic_level", "highest trophic level"),
        Variable("mean_weighted_trophic_level", "mean trophic level weighted by diet, if links have weights"),
        Variable(
            "max_weighted_trophic_level", "highest trophic level weighted by diet, if links have weights"
        ),
        Variable("incoherence_without_self_links", "trophic incoherence q without self-links"),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        web = community.web
        levels = web.trophic_levels
        plain = without_self_links(web)
        highest_prey = np.where(plain.adjacency, levels, -np.inf).max(axis=1)
        lowest_prey = np.where(plain.adjacency, levels, np.inf).min(axis=1)
        omnivores = highest_prey - lowest_prey > _SAME_LEVEL
        values = {
            "mean_degree": web.links / web.richness,
            "basal_share": web.producers.mean(),
            "cannibal_count": web.links - plain.links,
            "mutual_pairs": np.count_nonzero(plain.adjacency & plain.adjacency.T) // 2,
            "apex_count": np.count_nonzero(~web.producers & ~web.adjacency.any(axis=0)),
            "omnivory": np.nan if np.isnan(levels).any() else omnivores.mean(),
            "mean_trophic_level": levels.mean(),
            "max_trophic_level": levels.max(),
            "incoherence_without_self_links": incoherence(plain.adjacency, plain.trophic_levels),
        }
        if web.has_weights:
            values["mean_weighted_trophic_level"] = web.weighted_trophic_levels.mean()
            values["max_weighted_trophic_level"] = web.weighted_trophic_levels.max()
        return values


class ChainLength(Metric):
    """Mean number of links in the food chains from producers to apex sets.

    It is exact unless cycles hold more paths than `chain_steps`; `chain_search` tells which.

    Examples
    --------
    >>> import foodsweep
    >>> web = foodsweep.Motif(motif="omnivory")
    >>> run = foodsweep.simulate(web, metrics=[foodsweep.ChainLength()])
    >>> round(float(run.mean_chain_length), 2)
    1.5
    """

    citation = JOHNSON_2014
    variables = (
        Variable("mean_chain_length", "mean food chain length", units="links"),
        Variable("chain_search", "how the chains were counted", flags=_CHAIN_SEARCH),
    )

    chain_steps: int = parameter(
        200_000, "paths followed among species on common cycles before sampling", minimum=1, maximum=10**9
    )

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        mean, exact = mean_chain_length(community.web.adjacency, rng, self.chain_steps)
        if np.isnan(mean):
            return {}
        return {
            "mean_chain_length": mean,
            "chain_search": _CHAIN_SEARCH.index("exact" if exact else "sampled"),
        }


class Modularity(Metric):
    """Directed modularity, and Newman's greedy modularity of the undirected web.

    Both are the best value that a heuristic finds, and so lower bounds on the maximum.

    Examples
    --------
    >>> import foodsweep
    >>> web = foodsweep.Motif(chain_species=4)
    >>> run = foodsweep.simulate(web, metrics=[foodsweep.Modularity()])
    >>> round(float(run.greedy_modularity), 2)
    0.17
    """

    citation = JOHNSON_2014
    variables = (
        Variable("directed_modularity", "directed modularity"),
        Variable("greedy_modularity", "undirected modularity by greedy agglomeration"),
    )

    modularity_restarts: int = parameter(
        10, "searches for the directed modularity, of which the best counts", minimum=1, maximum=10_000
    )

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        adjacency = community.web.adjacency
        return {
            "directed_modularity": directed_modularity(adjacency, rng, self.modularity_restarts),
            "greedy_modularity": greedy_modularity(adjacency),
        }
