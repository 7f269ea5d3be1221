"""Johnson's interaction matrix, and its Jacobians on a biomass pyramid."""

from typing import TYPE_CHECKING

import numpy as np

from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.core.streams import side_stream
from foodsweep.errors import InputError
from foodsweep.models.base import StaticModel
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Floats
from foodsweep.webs.source import GivenWebs, WebSource, without_self_links
from foodsweep.webs.structure.trophic import JOHNSON_2014
from foodsweep.webs.web import Web

if TYPE_CHECKING:
    from foodsweep.solver.settings import Solver

_HILL_EXPONENTS = {"type_ii": 1, "type_iii": 2}


class InteractionMatrix(StaticModel):
    """Johnson's W = ηA − Aᵀ, which needs only the links; or a type I, II or III Jacobian on a pyramid.

    The Jacobians (equations 3 and 4 of the paper's supplement, with γ = 0) are taken at the biomasses
    x_i = (1 + ξ_i) exp(a (s_i − 1)), where s is the trophic level. `leading_real` is the paper's R, and
    `leading_real_zero_diagonal` its R without self-links. All quantities are dimensionless.

    Examples
    --------
    >>> import foodsweep
    >>> pair = foodsweep.Web([[0, 0], [1, 0]], names=("alga", "snail"))
    >>> model = foodsweep.InteractionMatrix(efficiency=0.1)
    >>> foodsweep.analyze(pair, model=model)[0].community.jacobian.round(2).tolist()
    [[0.0, -1.0], [0.1, 0.0]]
    """

    citation = JOHNSON_2014
    _set_in_stacks = "*"

    efficiency: float = parameter(0.2, "η, a resource's effect on its consumer over the reverse; any sign")
    jacobian_form: str = parameter(
        "w",
        "W itself, or the Jacobian of a functional response",
        choices=("w", "type_i", "type_ii", "type_iii"),
    )
    biomass_slope: float = parameter(
        -0.2, "a, the change in ln biomass per trophic level (types I to III)", minimum=-10, maximum=10
    )
    biomass_noise: float = parameter(
        0.0, "sd of ξ, the relative noise on biomass (types I to III)", minimum=0
    )
    negative_biomass: str = parameter(
        "redraw",
        "where noise makes a biomass negative: draw it again, or keep it, as the paper's Fig. S8 seems to",
        choices=("redraw", "keep"),
    )
    half_saturation: float = parameter(0.5, "biomass at which intake is half its maximum", above=0)
    strength_noise: float = parameter(0.0, "sd of the relative noise on each entry of the matrix", minimum=0)

    @property
    def deterministic(self) -> bool:
        return not self.strength_noise and (self.jacobian_form == "w" or not self.biomass_noise)

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        if self.jacobian_form == "w":
            yield "biomass_slope biomass_noise negative_biomass", "jacobian_form is w"
        elif not self.biomass_noise:
            yield "negative_biomass", "biomass_noise is 0"
        if self.jacobian_form not in _HILL_EXPONENTS:
            yield "half_saturation", f"jacobian_form is {self.jacobian_form}"

    def check_source(self, source: WebSource) -> None:
        if self.jacobian_form == "w" or not isinstance(source, GivenWebs):
            return
        web = source.web if source.cannibalism else without_self_links(source.web)
        if np.isnan(web.trophic_levels).any():
            raise InputError(
                f"jacobian_form={self.jacobian_form} needs trophic levels, but some species of "
                f"'{web.label}' have no food chain down to a producer. Mend the web, or use "
                "jacobian_form=w."
            )

    def provides(self, source: WebSource) -> frozenset[str]:
        return super().provides(source) | (source.provides & {"fluxes"})

    def community(
        self, web: Web, rng: np.random.Generator, solver: "Solver", record: bool = False
    ) -> Community:
        """Measured fluxes are passed on, so that network analysis needs no efficiencies."""
        community = super().community(web, rng, solver, record)
        if web.fluxes is not None:
            community.compute_fluxes = web.fluxes.copy
        return community

    @property
    def _matrix_takes_stacks(self) -> bool:
        return self.jacobian_form == "w" and not self.strength_noise

    def matrix(self, web: Web, rng: np.random.Generator) -> Floats:
        eats = web.adjacency.astype(np.float64)
        matrix: Floats
        if self.jacobian_form == "w":
            matrix = self.efficiency * eats - eats.mT
        else:
            # The pyramid draws only if it is noisy, which must not change the noise of the strengths.
            strength_rng = side_stream(rng, "strength_noise") if self.strength_noise else rng
            matrix, rng = self._jacobian(eats, self.pyramid(web, rng)), strength_rng
        if self.strength_noise:
            entries = matrix != 0
            matrix[entries] *= rng.normal(1.0, self.strength_noise, int(np.count_nonzero(entries)))
        return matrix

    def pyramid(self, web: Web, rng: np.random.Generator) -> Floats:
        """Biomasses that follow the trophic level, with noise."""
        biomass = np.exp(self.biomass_slope * (web.trophic_levels - 1))
        if not self.biomass_noise:
            return biomass
        factors = rng.normal(1.0, self.biomass_noise, web.richness)
        while self.negative_biomass == "redraw" and (redraw := factors <= 0).any():
            factors[redraw] = rng.normal(1.0, self.biomass_noise, int(np.count_nonzero(redraw)))
        return factors * biomass

    def _jacobian(self, eats: Floats, biomass: Floats) -> Floats:
        """For fluxes x_i H(x_j). As in the paper, only cannibalism enters the diagonal."""
        if self.jacobian_form == "type_i":
            response, slope = biomass, np.ones_like(biomass)
        else:
            hill = _HILL_EXPONENTS[self.jacobian_form]
            total = self.half_saturation**hill + biomass**hill
            response = biomass**hill / total
            slope = hill * self.half_saturation**hill * biomass ** (hill - 1) / total**2
        matrix = self.efficiency * eats * np.outer(biomass, slope) - eats.T * response[:, None]
        np.fill_diagonal(matrix, (self.efficiency - 1) * eats.diagonal() * (response + biomass * slope))
        return matrix
