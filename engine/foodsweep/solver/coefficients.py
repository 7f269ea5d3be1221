"""The coefficients of the general equation, which every built-in dynamic model fills in."""

import dataclasses
import math
import sys
from typing import Annotated, NamedTuple, Self

import numpy as np

from foodsweep.numerics.arrays import Floats

# Where the equation reads a term: for all species or pairs, on links, or for species that grow logistically.
EVERYWHERE, ON_LINKS, FOR_GROWERS = range(3)
_LARGEST = sys.float_info.max


class Term(NamedTuple):
    """How a coefficient is laid out and checked. The kernels get every field that has one."""

    axes: int  # 1 for a value a species, 2 for a value a pair
    allowed: str = "finite"
    least: float = -_LARGEST
    most: float = _LARGEST
    where: int = EVERYWHERE


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Nutrients:
    """G_i = min_l N_l / (N_l + k_il), with dN_l/dt = D (S_l − N_l) − Σ_i v_li r_i G_i B_i."""

    turnover: float  # D
    supply: Floats  # S_l
    half_saturation: Floats  # k, axes (species, nutrient)
    content: Floats  # v, axes (species, nutrient)
    initial: Floats  # N_l at the start


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Coefficients:
    """Matrices have axes (consumer, resource); a number stands for the same value everywhere.

    φ_ij    = a_ij B_i B_j^h / (1 + c_i B_i + Σ_k b_ik B_k^h)
    dB_i/dt = r_i G_i B_i − x_i B_i − s_i B_i² + Σ_j e_ij φ_ij − Σ_k φ_ki
    G_i     = 1 − Σ_j α_ij B_j / K_i, unless there are nutrients
    """

    attack: Annotated[Floats, Term(2, "finite and 0 or more", 0.0)]  # a; zero where there is no link
    efficiency: Annotated[Floats | float, Term(2, where=ON_LINKS)]  # e
    growth: Annotated[Floats, Term(1)]  # r
    loss: Annotated[Floats | float, Term(1)]  # x
    saturation: Annotated[  # b
        Floats | float, Term(2, "finite and 0 or more on every link", 0.0, where=ON_LINKS)
    ] = 0.0
    hill: float = 1.0  # h
    interference: Annotated[Floats | float, Term(1, "finite and 0 or more", 0.0)] = 0.0  # c
    self_limitation: Annotated[Floats | float, Term(1)] = 0.0  # s
    capacity: Annotated[  # K
        Floats | float, Term(1, "above 0 for every species that grows", math.ulp(0), math.inf, FOR_GROWERS)
    ] = 1.0
    competition: Annotated[Floats | None, Term(2, where=FOR_GROWERS)] = None  # α; None is the identity
    nutrients: Nutrients | None = None

    def with_extra_mortality(self, rates: Floats) -> Self:
        return dataclasses.replace(self, loss=self.loss + rates)

    def starting_at(self, nutrients: Floats) -> Self:
        """The same equations, begun at the `final_nutrients` of a run."""
        if self.nutrients is None:
            return self
        return dataclasses.replace(self, nutrients=dataclasses.replace(self.nutrients, initial=nutrients))

    def greatest_growth(self) -> Floats:
        """Each species' per-capita growth when it is rare, uneaten, and has unlimited food of its best kind.

        The gain is then e_ij a_ij / b_ij. Cannibalism is left out, since it yields less than it takes.
        """
        gains = np.multiply(self.efficiency, self.attack) * (1 - np.eye(len(self.growth)))
        with np.errstate(divide="ignore", invalid="ignore"):
            sated = np.where(gains > 0, gains / self.saturation, 0.0)
        return np.asarray(sated.max(axis=1) + self.growth - self.loss)

    def fluxes(self, biomass: Floats) -> Floats:
        """φ at the given biomasses."""
        food = biomass**self.hill
        handling = np.where(np.not_equal(self.attack, 0), self.saturation, 0.0) @ food
        return self.attack * np.outer(biomass / (1 + self.interference * biomass + handling), food)


TERMS: dict[str, Term] = {
    name: term
    for name, hint in Coefficients.__annotations__.items()
    for term in getattr(hint, "__metadata__", ())
}
