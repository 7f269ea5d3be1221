"""What a community is like at the end of its run: who is left, and how much of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from foodsweep.core.components import parameters_of
from foodsweep.core.variables import SPECIES, Dimension, Variable
from foodsweep.metrics.base import BatchMetric, Communities, Metric
from foodsweep.models.community import Community
from foodsweep.models.dynamic.lotka_volterra import RANGES, Intraguild, IntraguildCommunity
from foodsweep.numerics.arrays import Bools, Floats
from foodsweep.solver.run import Run
from foodsweep.webs.structure.trophic import fed_species, pieces, trophic_levels
from foodsweep.webs.web import Web


class Survival(BatchMetric):
    """Survivors and their total biomass.

    A static model loses no species, and has a total biomass only where every biomass is given.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.Survival()])
    >>> int(run.survivors), float(run.persistence)
    (3, 1.0)
    """

    variables = (
        Variable("survivors", "species alive at the end", dtype="int32"),
        Variable("persistence", "share of the web's species alive at the end"),
        Variable("consumer_persistence", "share of the web's consumers alive at the end"),
        Variable("total_biomass", "summed biomass of the survivors", units="biomass"),
        Variable("draws", "communities drawn until one was accepted", dtype="int32"),
    )

    def measure_all(self, communities: Communities) -> dict[str, Any]:
        alive, biomasses, consumers = communities.alive, communities.biomasses, ~communities.webs.producers
        survivors, counts = alive.sum(axis=1), np.where(consumers.any(axis=1), consumers.sum(axis=1), np.nan)
        is_given = ~np.isnan(biomasses).all(axis=1)
        return {
            "survivors": survivors,
            "draws": communities.draws,
            "persistence": survivors / (alive.shape[1] or np.nan),
            "consumer_persistence": (alive & consumers).sum(axis=1) / counts,
            "total_biomass": np.where(is_given, np.where(alive, biomasses, 0.0).sum(axis=1), np.nan),
        }


class Species(Metric):
    """Each species' biomass, body mass, trophic level and time of extinction.

    They are stored over the dimension `species`, in the web's order. Smaller webs are padded with
    missing values, and what the model does not have is missing throughout.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.Species()])
    >>> run.species_mass.values.round(2).tolist()
    [1.0, 1.5, 2.25]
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
            "species_weighted_trophic_level",
            "trophic level weighted by diet, if links have weights",
            dims=(SPECIES,),
        ),
        Variable(
            "extinction_time", "time of extinction; missing for survivors", units="time", dims=(SPECIES,)
        ),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        values = {
            "species_biomass": community.biomasses,
            "species_mass": community.masses,
            "species_trophic_level": community.web.trophic_levels,
            "species_weighted_trophic_level": community.web.weighted_trophic_levels
            if community.web.has_weights
            else None,
            "extinction_time": community.run.extinction_times if community.run else None,
        }
        return {name: value for name, value in values.items() if value is not None}


LEVELS = (1, 2, 3, 4, 5)
LEVEL = Dimension("level", LEVELS, "trophic level, rounded; the last also holds all higher ones")


class CommunityOutputs(Metric):
    """Biomass by trophic level, diversity, variability, total flux, and whether the web has split.

    Biomasses are those at the equilibrium, else their means over the last stretch of the run. Trophic
    levels are those of the surviving web. `level_biomass` rounds them, and its level 5 holds all higher
    ones. The coefficients of variation include an unsettled run's trend. `total_flux` is the flux at the
    mean biomasses, which on a cycle is not the mean flux; the set `functioning` has that.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.CommunityOutputs()])
    >>> round(float(run.shannon_diversity), 2)
    0.28
    """

    needs = ("biomasses",)
    variables = (
        Variable("level_biomass", "summed biomass of a trophic level", units="biomass", dims=(LEVEL,)),
        Variable("shannon_diversity", "−Σ p ln p over the survivors' shares p of the total biomass"),
        Variable("total_biomass_cv", "standard deviation of the total biomass over time, over its mean"),
        Variable("population_cv", "the same for each survivor's biomass, averaged over survivors"),
        Variable("total_flux", "biomass eaten along all links", units="biomass/time"),
        Variable("top_surviving_level", "highest trophic level in the surviving web"),
        Variable("last_extinction_time", "time of the last extinction; missing if none", units="time"),
        Variable("fragments", "unconnected pieces of the surviving web", dtype="int32"),
        Variable("split", "1 if extinctions parted survivors that were connected, else 0", dtype="int32"),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        assert community.biomasses is not None
        web, alive = community.final_web, community.alive
        biomass, levels = community.biomasses[alive], surviving_levels(web, alive)
        known = np.isfinite(levels)
        # Half levels are common; the addend sends all of them upwards, whatever their rounding error.
        rounded = np.minimum(np.floor(levels[known] + 0.5 + 1e-9), len(LEVELS)).astype(np.int64)
        values: dict[str, Any] = {
            "level_biomass": np.bincount(rounded - 1, biomass[known], len(LEVELS)),
            **_fragments(web.adjacency, alive),
        }
        if known.any():
            values["top_surviving_level"] = levels[known].max()
        if biomass.sum() > 0:
            shares = biomass[biomass > 0] / biomass.sum()
            values["shannon_diversity"] = shares @ np.log(1 / shares)
        if community.fluxes is not None:
            values["total_flux"] = community.fluxes.sum()
        if community.run is not None:
            values.update(_over_time(community.run, alive))
        return values


def surviving_levels(web: Web, alive: Bools) -> Floats:
    """The survivors' trophic levels, from the links among them.

    A run that is cut short can leave a consumer with no food chain down to a producer. It is starving,
    and no producer, so it keeps the level that it had at the start.
    """
    links = web.adjacency[np.ix_(alive, alive)]
    # A self-link takes a consumer without prey out of the producers.
    links = links | np.diag(~web.producers[alive] & ~links.any(axis=1))
    return np.where(fed_species(links), trophic_levels(links), web.trophic_levels[alive])


def _fragments(adjacency: Bools, alive: Bools) -> dict[str, int]:
    inhabited = sum(bool(alive[piece].any()) for piece in pieces(adjacency))
    left = len(pieces(adjacency[np.ix_(alive, alive)]))
    return {"fragments": left, "split": int(left > inhabited)}


def _over_time(run: Run, alive: Bools) -> dict[str, float]:
    values = {}
    if alive.any():
        values["total_biomass_cv"] = run.total_biomass_sd / run.mean_biomass.sum()
        values["population_cv"] = (run.biomass_sd[alive] / run.mean_biomass[alive]).mean()
    if not alive.all():
        values["last_extinction_time"] = run.extinction_times[~alive].max()
    return values


class IntraguildDraws(Metric):
    """The attack rates, death rates and carrying capacity of each accepted intraguild model.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", "intraguild", metrics=[foodsweep.IntraguildDraws()])
    >>> round(float(run.drawn_top_death_rate), 2)
    0.27
    """

    needs = ("intraguild_rates",)
    variables = tuple(
        Variable(f"drawn_{name}", declared.help, units=declared.units)
        for name, declared in parameters_of(Intraguild).items()
        if name in RANGES
    )

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        assert isinstance(community, IntraguildCommunity)
        return {f"drawn_{name}": value for name, value in community.intraguild_rates.items()}
