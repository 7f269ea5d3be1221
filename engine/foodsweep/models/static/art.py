"""The Allometric Regulation Trophic (ART) model: a web and its matrix from body masses alone."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.errors import InputError
from foodsweep.models.base import StaticModel
from foodsweep.models.community import Community
from foodsweep.models.static.random_matrices import check_size_source, connectance_of, idle_with_own_links
from foodsweep.numerics.arrays import Bools, Floats
from foodsweep.webs.source import GivenWebs, WebSource, keeping_links, nearest_whole
from foodsweep.webs.web import Web

if TYPE_CHECKING:
    from foodsweep.solver.settings import Solver

_CAPPED = ("art", "bmcm")
_DENSITY_DEPENDENT = ("art", "bddm")


class Art(StaticModel):
    """The ART model, in which body masses set the links, their strengths and self-regulation.

    Masses are lognormal. The C·S² pairs whose log10(m_j/m_i) is nearest the preferred ratio become links,
    with J_ji = −α and J_ij = e·α, where α = s0 m_i^0.68 k^0.21 / (1 + k²) m_j^0.25, k = m_j/m_i, in kg.
    Links are pruned at random until each consumer's gains are at most z0 m^0.75, and the smallest species
    get the diagonal −(r0/K0) m^−0.5. α and z0 are inferred from the paper's webs; r0/K0 is unconfirmed.
    Near a ratio of −0.5 the cap removes most links, so read `links` beside any verdict. A sweep that does
    not set `web.connectance` starts from 0.034 (S/93)^−0.69, as the paper's webs probably do. A given web
    brings its own masses and links.

    Examples
    --------
    >>> import foodsweep
    >>> sweep = {"model": foodsweep.Art(efficiency=0.2), "replicates": 5, "cluster": "serial"}
    >>> int(foodsweep.run(sweep, out="art.zarr").leading_real.count())
    5
    """

    citation = "The Allometric Regulation Trophic (ART) model; manuscript, without its supplement."
    _web_defaults: ClassVar[Mapping[str, str]] = {"connectance": "0.034 * (richness / 93) ** -0.69"}

    variant: str = parameter(
        "art",
        "art: all steps; bmcm: no density dependence; bddm: no cap; bmm: neither; rm: all random",
        choices=("art", "rm", "bmm", "bddm", "bmcm"),
    )
    log10_prey_mass_ratio: float = parameter(-0.83, "preferred log10(resource mass / consumer mass)")
    log10_mass_mean: float = parameter(-4.81, "mean of log10 mass in kg", minimum=-20, maximum=20)
    log10_mass_sd: float = parameter(1.76, "standard deviation of log10 mass", above=0, maximum=10)
    rewire: bool = parameter(False, "replace a given web's links by as many drawn from its masses")
    one_link_per_pair: bool = parameter(
        True, "of two species, only one can eat the other", released_default=False
    )
    efficiency: float = parameter(
        0.5, "e, the share of consumption that the consumer gains", above=0, maximum=1
    )
    search_constant: float = parameter(10**-3.08, "s0 (inferred)", above=0)
    search_exponent: float = parameter(
        0.68, "exponent of consumer mass in α (inferred)", minimum=-2, maximum=2
    )
    size_ratio_exponent: float = parameter(0.21, "exponent of k in α (inferred)", minimum=-2, maximum=2)
    abundance_exponent: float = parameter(
        0.25, "exponent of resource mass in α (inferred)", minimum=-2, maximum=2
    )
    per_consumer_mass: bool = parameter(
        False, "divide α by consumer mass, as the paper's equation 2 does and its Table 1 does not"
    )
    handling_time: float = parameter(
        0.0, "h0 of the type II response α/(1 + h0 m^−0.75 α); 0 is type I (our form)", minimum=0
    )
    intake_cap: float = parameter(
        3e-5, "z0, the cap on gains at a mass of 1 kg (inferred)", above=0, released_default=4.29e-7
    )
    density_dependence: float = parameter(1.71e-9, "r0/K0, at a mass of 1 kg (unconfirmed)", minimum=0)
    regulated_share: float = parameter(0.7, "share of species with density dependence", minimum=0, maximum=1)
    self_regulation: float | None = parameter(
        None,
        "d, minus the diagonal entries of rm, bmm and bmcm (default: 1, but 0 for bmcm)",
        minimum=0,
        released_default=1.0,
    )

    @property
    def _uniform_regulation(self) -> float:
        if self.self_regulation is None:
            return 0.0 if self.variant == "bmcm" else 1.0
        return self.self_regulation

    @property
    def deterministic(self) -> bool:
        # Rewiring tosses a coin where both directions of a pair are equally near the preferred ratio.
        return self.variant in ("bmm", "bddm") and not (self.rewire and self.one_link_per_pair)

    def provides(self, source: WebSource) -> frozenset[str]:
        return super().provides(source) | {"masses"}

    def check_source(self, source: WebSource) -> None:
        check_size_source("art", source)
        if isinstance(source, GivenWebs):
            _masses_of(source.web)

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        variant = f"the variant is {self.variant}"
        if not isinstance(cell.web, GivenWebs):
            yield from idle_with_own_links("art")
            yield "rewire", "only a given web has links to replace"
        else:
            yield "log10_mass_mean log10_mass_sd", "the web brings its own masses"
            if self.rewire or self.variant == "rm":
                yield "web.cannibalism", "the model art draws no link from a species to itself"
            else:
                yield (
                    "log10_prey_mass_ratio one_link_per_pair",
                    "the web's own links are used, unless rewire is true",
                )
        if self.variant == "rm":
            yield "log10_prey_mass_ratio rewire efficiency search_* *_exponent per_consumer_mass", variant
            yield "handling_time", variant
        if self.variant not in _CAPPED:
            yield "intake_cap", variant
        if self.variant in _DENSITY_DEPENDENT:
            yield "self_regulation", variant
            if not self.density_dependence:
                yield "regulated_share", "density_dependence is 0"
            if not self.regulated_share:
                yield "density_dependence", "regulated_share is 0"
        else:
            yield "density_dependence regulated_share", variant
            if self._uniform_regulation == 1:
                yield "matrix.scale_rows", "self_regulation is 1"

    def draw_web(self, source: WebSource, rng: np.random.Generator) -> Web:
        """Steps 0 and 1 of the paper: masses and links."""
        if not isinstance(source, GivenWebs):
            masses = 10 ** rng.normal(self.log10_mass_mean, self.log10_mass_sd, source.original_richness)
            web = Web(self._links(masses, connectance_of(source), rng), masses=masses)
        elif self.rewire or self.variant == "rm":
            given = source.web
            links = self._links(_masses_of(given), connectance_of(source), rng)
            web = Web(links, given.label, given.names, masses=given.masses, biomasses=given.biomasses)
        else:
            web = source.web
        return source.altered(web, rng)

    def community(
        self, web: Web, rng: np.random.Generator, solver: "Solver", record: bool = False
    ) -> Community:
        """The community's web is the one left after pruning."""
        pruned = self._pruned(web, rng) if self.variant in _CAPPED else web
        return super().community(pruned, rng, solver, record)

    def matrix(self, web: Web, rng: np.random.Generator) -> Floats:
        """Steps 2 and 4. Terms add where two species eat each other; self-links are ignored."""
        masses = _masses_of(web)
        consumers, resources = np.nonzero(web.adjacency)
        if self.variant == "rm":
            gains, losses = masses.mean() + np.ptp(masses) * rng.uniform(-0.5, 0.5, (2, web.links))
        else:
            losses = -self.consumption(masses[consumers], masses[resources])
            gains = -self.efficiency * losses
        matrix = np.zeros(web.adjacency.shape)
        matrix[consumers, resources] = gains
        matrix[resources, consumers] += losses
        np.fill_diagonal(matrix, -self._regulation(masses))
        return matrix

    def consumption(self, consumer_mass: Floats, resource_mass: Floats) -> Floats:
        """α: search rate × attack success × functional response, for masses in kg."""
        ratio = resource_mass / consumer_mass
        search = self.search_constant * consumer_mass**self.search_exponent * ratio**self.size_ratio_exponent
        rate = search / (1 + ratio**2) * resource_mass**self.abundance_exponent
        if self.handling_time:
            rate = rate / (1 + self.handling_time * consumer_mass**-0.75 * rate)
        return rate / consumer_mass if self.per_consumer_mass else rate

    def _links(self, masses: Floats, connectance: float, rng: np.random.Generator) -> Bools:
        """The likelihood is normal in the log ratio, so only the distance from its mean ranks the pairs."""
        size = len(masses)
        if self.variant == "rm":
            distance = rng.random((size, size))
        else:
            logs = np.log10(masses)
            distance = np.abs(logs - logs[:, None] - self.log10_prey_mass_ratio)
        np.fill_diagonal(distance, np.inf)
        if self.one_link_per_pair:
            distance[_farther_direction(distance, rng)] = np.inf
        count, room = nearest_whole(connectance * size**2), int(np.isfinite(distance).sum())
        if count > room:
            warnings.warn(
                "The connectance asks for more links than there are pairs of species, so model=art links "
                "every pair and the web has fewer. Lower web.connectance.",
                stacklevel=1,
            )
            count = room
        # Equal masses tie; giving the first pairs the links makes that the same on every machine.
        cutoff = np.partition(distance, count, axis=None)[count]
        adjacency = distance < cutoff
        adjacency.flat[np.flatnonzero(distance == cutoff)[: count - np.count_nonzero(adjacency)]] = True
        return adjacency

    def _pruned(self, web: Web, rng: np.random.Generator) -> Web:
        """Step 3. Dropping random links until the rest fit leaves the start of a random order that fits."""
        masses = _masses_of(web)
        consumers, resources = np.nonzero(web.adjacency)
        resources = resources[np.argsort(consumers + 0.5 * rng.random(web.links))]
        gains = self.efficiency * self.consumption(masses[consumers], masses[resources])
        # One running sum serves all consumers; clipping keeps a huge term from costing the others digits.
        shares = np.minimum(gains / (self.intake_cap * masses**0.75)[consumers], 2.0)
        running = np.concatenate([[0.0], np.cumsum(shares)])
        fits = running[1:] - running[np.searchsorted(consumers, consumers)] <= 1
        adjacency = np.zeros_like(web.adjacency)
        adjacency[consumers[fits], resources[fits]] = True
        return keeping_links(web, adjacency)

    def _regulation(self, masses: Floats) -> Floats:
        if self.variant not in _DENSITY_DEPENDENT:
            return np.full(len(masses), self._uniform_regulation)
        regulation = self.density_dependence / np.sqrt(masses)
        regulated = nearest_whole(self.regulated_share * len(masses))
        regulation[np.argsort(masses, kind="stable")[regulated:]] = 0.0
        return regulation


def _farther_direction(distance: Floats, rng: np.random.Generator) -> Bools:
    """One of the two entries of each pair: the greater, or either at random, as always at a ratio of 0."""
    farther = distance > distance.T
    rows, columns = np.nonzero(np.triu(distance == distance.T, 1))
    heads = rng.random(len(rows)) < 0.5
    farther[rows, columns], farther[columns, rows] = heads, ~heads
    return farther


def _masses_of(web: Web) -> Floats:
    if web.masses is None or not (web.masses > 0).all():
        lacking = web.richness if web.masses is None else int(np.count_nonzero(~(web.masses > 0)))
        raise InputError(
            f"model=art needs a positive body mass for every species, but {lacking} of the {web.richness} in "
            f"'{web.label}' have none. Add them, or use a generated web."
        )
    return web.masses
