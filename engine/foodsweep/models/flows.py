"""The Jacobian of a web in balance, from its biomasses and fluxes."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from foodsweep.arrays import Bools, Floats
from foodsweep.community import Community
from foodsweep.components import parameter
from foodsweep.errors import InputError, listed
from foodsweep.models.base import StaticModel
from foodsweep.webs.alterations import without_self_links
from foodsweep.webs.source import GivenWebs, WebSource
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
