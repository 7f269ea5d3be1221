"""The matrices of measured webs: from biomasses and fluxes, from an Ecopath model, or as the file has it."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from foodsweep.core.citations import JACQUET, LI
from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.errors import InputError, listed
from foodsweep.models.base import StaticModel
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Bools, Floats
from foodsweep.webs.source import GivenWebs, WebSource, without_self_links
from foodsweep.webs.web import Web

if TYPE_CHECKING:
    from foodsweep.solver.settings import Solver


class FlowModel(StaticModel):
    """J_ij = e_ij φ_ij / B_j and J_ji = −φ_ij / B_i, where φ_ij is the flux from j to its consumer i."""

    diagonal: str = parameter(
        "zero",
        "the diagonal: zero, or minus each species' non-predatory loss rate",
        choices=("zero", "losses"),
    )

    def flows(self, web: Web) -> tuple[Floats, Floats]:
        """The flux and the efficiency of each link. Raises InputError if the web lacks what they need."""
        raise TypeError(f"{type(self).__name__} must define flows(self, web).")

    def loss_rates(self, web: Web) -> Floats | None:
        return web.loss_rates

    @property
    def deterministic(self) -> bool:
        return True

    def provides(self, source: WebSource) -> frozenset[str]:
        return super().provides(source) | {"fluxes", "efficiencies"}

    def check_source(self, source: WebSource) -> None:
        web = given_web(source, type(self).__name__.lower())
        self._jacobian(web if source.cannibalism else without_self_links(web))

    def matrix(self, web: Web, rng: np.random.Generator) -> Floats:
        return self._jacobian(web)

    def community(
        self, web: Web, rng: np.random.Generator, solver: "Solver", record: bool = False
    ) -> Community:
        fluxes, efficiencies = self.flows(web)
        return dataclasses.replace(
            super().community(web, rng, solver, record),
            compute_fluxes=fluxes.copy,
            efficiencies=efficiencies,
            self_regulation=self.loss_rates(web),
        )

    def _jacobian(self, web: Web) -> Floats:
        fluxes, efficiencies = self.flows(web)
        assert web.biomasses is not None
        active = fluxes.any(axis=0) | fluxes.any(axis=1)
        require(web, "a positive biomass", active & ~(web.biomasses > 0))
        jacobian = (efficiencies * fluxes - fluxes.T) / np.where(active, web.biomasses, 1.0)
        np.fill_diagonal(jacobian, -self._known_losses(web) if self.diagonal == "losses" else 0.0)
        return jacobian

    def _known_losses(self, web: Web) -> Floats:
        rates = self.loss_rates(web)
        rates = np.full(web.richness, np.nan) if rates is None else rates
        require(
            web,
            "a loss rate",
            np.isnan(rates) & (True if web.living is None else web.living),
            " Or keep diagonal=zero.",
        )
        return np.nan_to_num(rates)


def given_web(source: WebSource, model: str) -> Web:
    if not isinstance(source, GivenWebs):
        raise InputError(f"model={model} works on measured webs. Add web=file web.path=…")
    return source.web


def require(web: Web, what: str, lacking: Bools, remedy: str = "") -> None:
    if lacking.any():
        raise InputError(
            f"{web.label or 'The web'}: {what} must be given for {listed(web.named(lacking))}.{remedy}"
        )


class Flux(FlowModel):
    """The Jacobian from measured biomasses, fluxes and efficiencies; missing fluxes are derived.

    J_ij = e_ij φ_ij / B_j and J_ji = −φ_ij / B_i for the flux φ_ij from j to its consumer i (Li et al. 2021,
    equations 3 and 4), in the file's unit of time. Where the file has no fluxes, each consumer's intake
    F_i solves ē_i F_i = x_i B_i + Σ_k D_ki F_k. Here x is the non-predatory loss rate, D shares an intake
    among prey by preference × biomass, and ē is the mean efficiency over that diet.

    Examples
    --------
    >>> import foodsweep
    >>> pair = foodsweep.Web([[0, 0], [1, 0]], biomasses=[10, 2], fluxes=[[0, 0], [4, 0]])
    >>> foodsweep.analyze(pair, model=foodsweep.Flux(efficiency=0.5))[0].community.jacobian.round(2).tolist()
    [[0.0, -2.0], [0.2, 0.0]]
    """

    citation = LI

    efficiency: float | None = parameter(
        None, "share of every flux that becomes consumer biomass; by default the file's", above=0, maximum=1
    )
    loss_coefficient: float = parameter(
        0.71, "a in the loss rate a m^b, for files with masses and no loss rates", above=0
    )
    loss_exponent: float = parameter(-0.25, "b in that loss rate", minimum=-3, maximum=3)

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        if "loss_rates" in cell.web.provides:
            yield "loss_coefficient loss_exponent", "the web has its own loss rates"
        elif "masses" not in cell.web.provides:
            yield "loss_coefficient loss_exponent", "the web has no body masses"
        elif "fluxes" in cell.web.provides and self.diagonal == "zero" and not cell.matrix.scale_rows:
            yield "loss_coefficient loss_exponent", "the web has its own fluxes, and the diagonal is zero"

    def loss_rates(self, web: Web) -> Floats | None:
        if web.loss_rates is None and web.masses is not None:
            return self.loss_coefficient * web.masses**self.loss_exponent
        return web.loss_rates

    def flows(self, web: Web) -> tuple[Floats, Floats]:
        if web.biomasses is None:
            raise InputError(f"{web.label}: model=flux needs biomasses. Give them in a table of species.")
        given = web.efficiencies if self.efficiency is None else self.efficiency
        efficiencies = np.where(web.adjacency, np.nan if given is None else given, 0.0)
        remedy = " Or set one for all with --efficiency (in a sweep, model.efficiency)."
        require(web, "an efficiency", np.isnan(efficiencies.sum(axis=1)), remedy)
        fluxes = self._derived(web, web.biomasses, efficiencies) if web.fluxes is None else web.fluxes
        require(web, "the flux of every link", np.isnan(fluxes.sum(axis=1)))
        return fluxes, efficiencies

    def _derived(self, web: Web, biomasses: Floats, efficiencies: Floats) -> Floats:
        rates = self.loss_rates(web)
        if rates is None:
            raise InputError(
                f"{web.label}: model=flux needs fluxes, or loss rates or body masses to derive them from. "
                "If the links' weights are fluxes, add --content fluxes (in a sweep, web.content=fluxes)."
            )
        eats = ~web.producers
        require(web, "a biomass", np.isnan(biomasses))
        require(web, "a loss rate or a body mass", eats & np.isnan(rates))
        diets, mean = self._diets(web, efficiencies)
        require(web, "a positive efficiency", eats & ~(mean > 0))

        intakes = np.zeros(web.richness)
        balance = np.diag(mean[eats]) - diets[np.ix_(eats, eats)].T
        try:
            intakes[eats] = np.linalg.solve(balance, (rates * biomasses)[eats])
        except np.linalg.LinAlgError:
            intakes[eats] = np.nan
        if (starved := ~(intakes >= -1e-12 * np.abs(intakes).max())).any():
            raise InputError(
                f"{web.label}: no positive fluxes balance the losses of {listed(web.named(starved))}, since "
                "cannibalism or a feeding cycle takes more than it yields. Lower those preferences, or "
                "drop self-links with --no-self-links (in a sweep, web.cannibalism=false)."
            )
        return np.maximum(intakes, 0.0)[:, None] * diets

    def _diets(self, web: Web, efficiencies: Floats) -> tuple[Floats, Floats]:
        """Each link's share of its consumer's intake, and each consumer's mean efficiency."""
        offered = web.food_on_offer()
        outside = 0.0 if web.outside_food is None else web.outside_food
        totals = np.where(web.producers, 1.0, offered.sum(axis=1) + outside)
        require(web, "the preference and biomass of each resource", ~(totals > 0))
        if self.efficiency is not None:
            yields = self.efficiency * totals
        else:
            yields = (offered * efficiencies).sum(axis=1)
            yields += 0.0 if web.outside_yield is None else web.outside_yield
        return offered / totals[:, None], yields / totals


class Ecopath(FlowModel):
    """The Jacobian of a mass-balanced Ecopath model.

    For a consumer i with the share DC_ij of j in its diet, J_ji = −(Q/B)_i DC_ij and
    J_ij = (P/B)_i DC_ij B_i / B_j, in the model's unit of time (usually a year). The mass balance is
    solved when the file is read. Detritus is left out unless `web.keep_nonliving` is set.

    Examples
    --------
    >>> import foodsweep
    >>> ratios = {"production_ratios": [5, 1], "consumption_ratios": [0, 2]}
    >>> pair = foodsweep.Web([[0, 0], [1, 0]], biomasses=[10, 2], diets=[[0, 0], [1, 0]], **ratios)
    >>> foodsweep.analyze(pair, model=foodsweep.Ecopath())[0].community.jacobian.round(2).tolist()
    [[0.0, -2.0], [0.2, 0.0]]
    """

    citation = JACQUET

    def flows(self, web: Web) -> tuple[Floats, Floats]:
        if (
            web.biomasses is None
            or web.production_ratios is None
            or web.consumption_ratios is None
            or web.diets is None
        ):
            raise InputError(f"{web.label}: model=ecopath needs groups with B, P/B and Q/B, and their diets.")
        eats = ~web.producers
        intakes, efficiencies = np.zeros((2, web.richness))
        intakes[eats] = (web.biomasses * web.consumption_ratios)[eats]
        efficiencies[eats] = web.production_ratios[eats] / web.consumption_ratios[eats]
        return intakes[:, None] * web.diets, efficiencies[:, None] * web.adjacency


class CommunityMatrix(StaticModel):
    """The file's own community matrix, as it is.

    Entry [i, j] is the effect of species j on species i. Species i counts as a consumer of j where that
    entry is positive and its mirror image is not.

    Examples
    --------
    >>> import foodsweep
    >>> pair = foodsweep.Web([[0, 0], [1, 0]], community_matrix=[[-1, -2], [0.5, 0]])
    >>> foodsweep.analyze(pair, model=foodsweep.CommunityMatrix())[0].values["verdict"]
    'stable'
    """

    @property
    def deterministic(self) -> bool:
        return True

    def check_source(self, source: WebSource) -> None:
        label = given_web(source, "community_matrix").label
        if source.alters_at_random:
            raise InputError("A ready community matrix cannot have deleted_links or duplicated_species.")
        if "community_matrix" not in source.provides:
            raise InputError(
                f"{label}: was read as a web of links. If it holds interaction strengths, add "
                "web.content=community_matrix; otherwise choose another model."
            )

    def matrix(self, web: Web, rng: np.random.Generator) -> Floats:
        assert web.community_matrix is not None
        return web.community_matrix
