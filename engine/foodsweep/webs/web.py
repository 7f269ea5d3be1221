"""The Web: who eats whom, with whatever else is known about the species and links."""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from foodsweep.core.lazy import Once
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Bools, Floats, Ints, described, is_real, real_array
from foodsweep.webs.budget import Budget
from foodsweep.webs.structure.trophic import (
    fed_species,
    prey_counts,
    producers_of,
    trophic_levels,
    trophic_levels_of_each,
)

MAX_RICHNESS = 5000

_TEXTS = ("names", "metabolic_classes")
_MATRICES = (
    *("diets", "preferences", "fluxes", "efficiencies", "community_matrix"),
    *("facilitation", "refuge", "interference", "competition"),
    *("capture_chances", "encounter_rates", "handling_times"),
)


@dataclasses.dataclass(frozen=True, eq=False)
class Web:
    """A food web: who eats whom, with whatever else is known about the species and links.

    Every array has one entry a species, or is a matrix with axes (consumer, resource). The exceptions are
    `community_matrix` and the four non-trophic layers, where [i, j] is j's effect on i. NaN marks a single
    unknown value; None marks a property that is not known at all.

    Parameters
    ----------
    adjacency
        A square matrix of 0 and 1, with 1 where the row's species eats the column's.
    label
        The web's name in tables and figures.
    names
        The species' names.
    metabolic_classes
        Each species' class, such as `invertebrate`.
    living
        False for detritus and other non-living compartments.
    masses, mass_unit
        Body masses. The unit is `kg` if they were converted from a unit that the file names.
    biomasses
        The standing biomasses.
    loss_rates
        Non-predatory losses per unit of biomass.
    growth_rates, carrying_capacities
        The producers' r and K.
    production_ratios, consumption_ratios, ecotrophic_efficiencies
        Ecopath's P/B, Q/B and EE.
    outside_food, outside_yield
        Preference × biomass, summed over a consumer's resources that were left out; and the same sum with
        each term times its efficiency.
    diets
        The matrix of each resource's share in the consumer's intake.
    preferences
        The matrix of weights which, times the resources' biomasses, divide a consumer's intake.
    fluxes
        The matrix of biomass eaten in a unit of time.
    efficiencies
        The matrix of the shares of the fluxes that become consumer biomass.
    community_matrix
        A measured Jacobian.
    nonliving_shares
        The share of each diet that is non-living and was left out.
    primary_shares
        The share of a mixotroph's production that is primary.
    facilitation, refuge, interference, competition
        The non-trophic layers: matrices with 1 or a weight on each link.
    capture_chances
        The L-matrix of the generator `lmatrix`, for all pairs and so for new links too.
    abundances, encounter_rates, handling_times
        What the generator `adbm` worked out, for all species and pairs.
    budget
        Every flow that the file of a measured system gives, with detritus, imports and fleets, also where
        the web leaves those out. The readers fill it in.

    Examples
    --------
    >>> import foodsweep
    >>> web = foodsweep.Web([[0, 0, 0], [1, 0, 0], [1, 1, 0]], names=("alga", "snail", "carp"))
    >>> web.richness, web.links, web.trophic_levels.tolist()
    (3, 3, [1.0, 2.0, 2.5])
    >>> web.select([0, 2]).names
    ('alga', 'carp')
    """

    adjacency: Bools
    label: str = ""
    names: tuple[str, ...] | None = None
    metabolic_classes: tuple[str, ...] | None = None
    living: Bools | None = None
    masses: Floats | None = None
    biomasses: Floats | None = None
    loss_rates: Floats | None = None
    growth_rates: Floats | None = None
    carrying_capacities: Floats | None = None
    production_ratios: Floats | None = None
    consumption_ratios: Floats | None = None
    ecotrophic_efficiencies: Floats | None = None
    outside_food: Floats | None = None
    outside_yield: Floats | None = None
    diets: Floats | None = None
    preferences: Floats | None = None
    fluxes: Floats | None = None
    efficiencies: Floats | None = None
    community_matrix: Floats | None = None
    nonliving_shares: Floats | None = None
    primary_shares: Floats | None = None
    mass_unit: str | None = None
    facilitation: Floats | None = None
    refuge: Floats | None = None
    interference: Floats | None = None
    competition: Floats | None = None
    capture_chances: Floats | None = None
    abundances: Floats | None = None
    encounter_rates: Floats | None = None
    handling_times: Floats | None = None
    budget: Budget | None = None

    def __post_init__(self) -> None:
        given: Any = self.adjacency
        if getattr(given, "dtype", None) != np.bool_:
            if not is_real(given):
                raise InputError(f"A web's adjacency matrix must hold 0 and 1, not {described(given)}.")
            given = real_array(given, np.shape(given), "A web's adjacency matrix")
        adjacency = np.array(given, np.bool_, order="C", ndmin=1)  # a copy, since its measures are kept
        if adjacency.ndim != 2 or adjacency.shape[0] != adjacency.shape[1]:
            raise InputError(f"A web's adjacency matrix must be square, not of shape {adjacency.shape}.")
        object.__setattr__(self, "adjacency", adjacency)
        for name, value in vars(self).items():
            if type(value) is list and name not in _TEXTS and is_real(value):
                object.__setattr__(self, name, np.array(value, np.float64))

    @property
    def richness(self) -> int:
        """The number of species."""
        return len(self.adjacency)

    @Once
    def links(self) -> int:
        """The number of feeding links, those of cannibals included."""
        return int(np.count_nonzero(self.adjacency))

    @Once
    def producers(self) -> Bools:
        """True for the species that eat nothing."""
        return producers_of(self.adjacency)

    @Once
    def trophic_levels(self) -> Floats:
        """s_i = 1 + the mean level of i's prey."""
        return trophic_levels(self.adjacency)

    @property
    def has_weights(self) -> bool:
        return self.fluxes is not None or self.diets is not None or self.preferences is not None

    @Once
    def weighted_trophic_levels(self) -> Floats:
        """s_i = 1 + the mean level of i's prey, each weighted by its share of the diet, as Ecopath has it.

        Detritus counts as level 1 even if it is left out, and imports do not count. Links without weights
        have equal shares.
        """
        shares = self.diet_shares()
        if shares is None:
            return self.trophic_levels
        if self.nonliving_shares is None and self.living is not None and self.living.all():
            # Detritus was left out and its shares are lost, as in the stores of the first release.
            return np.full(self.richness, np.nan)
        dead = np.zeros(self.richness) if self.nonliving_shares is None else self.nonliving_shares
        eaten = 1.0 if self.primary_shares is None else 1 - self.primary_shares
        dead = np.where(self.producers, dead > 0, dead)
        weights = shares * (eaten * (1 - dead))[:, None]
        # A level exists where every chain of food ends, in a producer or in detritus.
        links = weights != 0
        unknown = ~fed_species(links & (dead == 0)[:, None]) | np.isnan(weights.sum(axis=1) + dead)
        while (eats_unknown := links[:, unknown].any(axis=1) & ~unknown).any():
            unknown |= eats_unknown
        known, levels = np.flatnonzero(~unknown), np.full(self.richness, np.nan)
        equations = np.eye(len(known)) - weights[np.ix_(known, known)]
        # Rounding can hide all of a cycle's other food.
        with contextlib.suppress(np.linalg.LinAlgError):
            levels[known] = np.linalg.solve(equations, (1 + eaten * dead)[known])
        return levels

    def diet_shares(self) -> Floats | None:
        """Each resource's share of what a consumer eats within the web; None if links have no weights."""
        weights = self.fluxes if self.fluxes is not None else self.diets
        if weights is None and self.preferences is not None:
            weights = self.preferences if self.biomasses is None else self.food_on_offer()
        if weights is None:
            return None
        totals = np.where(self.adjacency, weights, 0.0).sum(axis=1, keepdims=True)
        return np.divide(weights, totals, out=np.zeros(weights.shape), where=self.adjacency & (totals != 0))

    def food_on_offer(self) -> Floats:
        """Preference × the resource's biomass on each link: how a consumer shares its intake."""
        assert self.biomasses is not None
        preferences = 1.0 if self.preferences is None else self.preferences
        return np.where(self.adjacency, preferences * self.biomasses, 0.0)

    def named(self, chosen: Bools | Ints) -> list[str]:
        """The names of the species that a mask or indices pick, or their indices if they have no names."""
        return [self.names[at] if self.names else str(at) for at in np.arange(self.richness)[chosen]]

    def known(self) -> dict[str, Any]:
        """The fields that hold something, by name, apart from the budget."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: value for name, value in values.items() if value is not None and name != "budget"}

    def check(self, source: str) -> None:
        """Raise InputError, naming `source`, unless each field has one entry for each species or pair."""
        for name, value in vars(self).items():
            if value is None or name not in _OPTIONAL:
                continue
            if name not in _TEXTS:
                shape = (self.richness,) * (2 if name in _MATRICES else 1)
                real_array(value, shape, f"{source}, in the web's {name},", finite=False)
            elif len(value) != self.richness:
                raise InputError(f"{source} must give {self.richness} {name}, but gave {len(value)}.")

    def select(self, species: Ints) -> "Web":
        """The web of some of the species.

        Parameters
        ----------
        species
            Their indices, in the order wanted. An index given twice duplicates its species.

        Returns
        -------
        Web
            Those species, with all that is known of them and of the links among them.
        """
        changes: dict[str, Any] = {}
        for name, value in self.known().items():
            if isinstance(value, tuple):
                changes[name] = tuple(value[index] for index in species)
            elif isinstance(value, np.ndarray):
                changes[name] = value[species] if value.ndim == 1 else value[np.ix_(species, species)]
        if self.budget is not None and self.names is not None:
            has_twins = len(set(changes["names"])) < len(species)
            changes["budget"] = (
                None if has_twins else self.budget.without({*self.names} - {*changes["names"]})
            )
        return dataclasses.replace(self, **changes)


class Webs(Web):
    """A stack: webs of one size that are only links. Every array has a first axis along them."""

    def __init__(self, adjacency: Bools) -> None:
        vars(self)["adjacency"] = adjacency

    @property
    def richness(self) -> int:
        return int(self.adjacency.shape[-1])

    @Once
    def links(self) -> Ints:  # type: ignore[override]
        return np.einsum("ij->i", self._prey_counts)  # type: ignore[no-any-return]

    @Once
    def producers(self) -> Bools:  # type: ignore[override]
        return np.logical_not(self._prey_counts)

    @Once
    def _prey_counts(self) -> Ints:
        return prey_counts(self.adjacency)

    @Once
    def trophic_levels(self) -> Floats:  # type: ignore[override]
        return trophic_levels_of_each(self.adjacency)


def bare_web(adjacency: Bools, **traits: Floats) -> Web:
    """`Web(adjacency)` in a tenth of the time, for a matrix that is known to be square and contiguous."""
    web = object.__new__(Web)
    vars(web).update(traits, adjacency=adjacency)  # the class holds the other fields' defaults
    return web


_OPTIONAL = frozenset(field.name for field in dataclasses.fields(Web) if field.default is None) - {
    "mass_unit",
    "budget",
}
