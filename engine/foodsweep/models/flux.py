"""Flux tables, and fluxes derived from biomasses."""

import numpy as np

from foodsweep.arrays import Floats
from foodsweep.components import Idle, Parts, parameter
from foodsweep.errors import InputError
from foodsweep.metrics.citations import LI
from foodsweep.models.flows import FlowModel, require
from foodsweep.readers.wording import listed
from foodsweep.webs.web import Web


class Flux(FlowModel):
    """The Jacobian from measured biomasses, fluxes and efficiencies; missing fluxes are derived.

    J_ij = e_ij φ_ij / B_j and J_ji = −φ_ij / B_i for the flux φ_ij from j to its consumer i (Li et al. 2021,
    equations 3 and 4), in the file's unit of time. Where the file has no fluxes, each consumer's intake
    F_i solves ē_i F_i = x_i B_i + Σ_k D_ki F_k. Here x is the non-predatory loss rate, D shares an intake
    among prey by preference × biomass, and ē is the mean efficiency over that diet.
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
