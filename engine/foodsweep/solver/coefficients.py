"""The coefficients of the general equation, which every built-in dynamic model fills in."""

import dataclasses
import math
import sys
from typing import Annotated, Any, NamedTuple, Self

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats

# Where the equation reads a term: for all species or pairs, on links, or for species that grow logistically.
EVERYWHERE, ON_LINKS, FOR_GROWERS = range(3)
_LARGEST = sys.float_info.max
_SEVERAL = np.ndarray | list | tuple


class Term(NamedTuple):
    """How a coefficient is laid out and checked. The kernels get every field that has one."""

    axes: int  # 1 for a value a species, 2 for a value a pair
    allowed: str = "finite"
    least: float = -_LARGEST
    most: float = _LARGEST
    where: int = EVERYWHERE


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Nutrients:
    """G_i = min_l N_l / (N_l + k_il), with dN_l/dt = D (S_l − N_l) − Σ_i v_li r_i G_i B_i.

    Given to `Coefficients`, it makes producers grow on the scarcest of the nutrients N, and not logistically.

    Parameters
    ----------
    turnover
        D: the rate at which the nutrients are replaced.
    supply
        S: each nutrient's concentration in the inflow.
    half_saturation
        k: the concentration at half the growth rate, with axes (species, nutrient).
    content
        v: the nutrient in a unit of biomass, with axes (species, nutrient).
    initial
        N at the start, for each nutrient.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> class Fed(foodsweep.DynamicModel):
    ...     def coefficients(self, web, rng):
    ...         ones = np.ones((web.richness, 1))
    ...         pool = foodsweep.Nutrients(
    ...             turnover=1, supply=[2.0], half_saturation=ones, content=ones, initial=[2.0]
    ...         )
    ...         rates = {"efficiency": 0.5, "growth": 1.0 * web.producers, "loss": 0.25}
    ...         return foodsweep.Coefficients(attack=1.0 * web.adjacency, nutrients=pool, **rates)
    >>> pair = foodsweep.Web([[0, 0], [1, 0]], names=("alga", "snail"))
    >>> foodsweep.simulate(pair, Fed()).biomass.values.round(3).tolist()
    [0.5, 0.378]
    """

    turnover: float  # D
    supply: Floats  # S_l
    half_saturation: Floats  # k, axes (species, nutrient)
    content: Floats  # v, axes (species, nutrient)
    initial: Floats  # N_l at the start


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Layers:
    """Non-trophic effects. Each is a matrix M of intensities, and the pressure on i is Π_i = Σ_k M_ik B_k.

    Parameters
    ----------
    facilitation
        Multiplies r_i by 1 + Π_i.
    refuge
        Divides a_ji and b_ji by 1 + Π_i, for every consumer j.
    interference
        Adds Π_i to the denominator of φ_ij.
    competition
        Multiplies a positive r_i G_i − x_i by max(0, 1 − Π_i).

    Examples
    --------
    Here the alga shelters itself, which halves the grazing on it at a biomass of 1.

    >>> import numpy as np
    >>> import foodsweep
    >>> shelter = foodsweep.Layers(refuge=np.array([[1.0, 0], [0, 0]]))
    >>> rates = {"attack": np.array([[0, 0], [1.0, 0]]), "efficiency": 0.5, "growth": [1, 0], "loss": 0.1}
    >>> foodsweep.Coefficients(**rates, layers=shelter).fluxes(np.ones(2)).tolist()
    [[0.0, 0.0], [0.5, 0.0]]
    """

    facilitation: Floats | None = None
    refuge: Floats | None = None
    interference: Floats | None = None
    competition: Floats | None = None


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Coefficients:
    """The rates of one web in the general equation, which a `DynamicModel` gives.

    B is biomass, and φ_ij the flux from resource j to consumer i:

        φ_ij    = a_ij B_i B_j^h / (1 + c_i B_i + Σ_k b_ik B_k^h)
        dB_i/dt = r_i G_i B_i − x_i B_i − s_i B_i² + Σ_j e_ij φ_ij − Σ_k φ_ki
        G_i     = 1 − Σ_j α_ij B_j / K_i, unless there are nutrients

    A consumer with an `adaptation` κ above 0 shifts its efforts u, which sum to 1, toward the n_i prey that
    pay best. Its a_ij and b_ij are multiplied by n_i u_ij, and with Q_ij the derivative of its per-capita
    gain by u_ij,

        du_ij/dt = κ_i u_ij (Q_ij − Σ_k u_ik Q_ik)

    Matrices have axes (consumer, resource). Except for `attack` and `growth`, one number stands for the
    same value everywhere.

    Parameters
    ----------
    attack
        a: the matrix of attack rates, with 0 where there is no link.
    efficiency
        e: the share of each link's flux that becomes consumer biomass.
    growth
        r: each species' greatest growth rate; 0 for consumers.
    loss
        x: each species' loss by metabolism and death, per unit of biomass.
    saturation
        b: each link's attack rate times its handling time. With 0, feeding is linear.
    hill
        h: the Hill exponent; 1 gives a type II response, and 2 a type III. It is one number, or one for each
        consumer, which holds for all its resources.
    interference
        c: how much each consumer is hindered in feeding by its own kind.
    self_limitation
        s: each species' loss that grows with its own density.
    capacity
        K: the carrying capacity of each species that grows.
    competition
        α: the matrix of effects of species j on the growth of i. With None, each limits only itself.
    nutrients
        The `Nutrients` that producers grow on, in place of K and α.
    layers
        The non-trophic `Layers`.
    extra_mortality
        A further loss rate of each species, which competition for space does not scale.
    adaptation
        κ: the speed at which each consumer shifts its efforts. With None, efforts are fixed.
    efforts
        u at the start, row by row over the links of adapting consumers that have several prey. With None,
        their shares are equal.
    rewiring
        The built-in models' rule for new links, whose `after(coefficients, biomass)` gives the coefficients
        after an extinction.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> attack = np.array([[0, 0], [2.0, 0]])
    >>> type_2 = foodsweep.Coefficients(
    ...     attack=attack, saturation=0.5 * attack, efficiency=0.45, growth=np.array([1.0, 0]), loss=0.1
    ... )
    >>> type_2.fluxes(np.array([1.0, 0.5])).tolist()
    [[0.0, 0.0], [0.5, 0.0]]
    """

    attack: Annotated[Floats, Term(2, "finite and 0 or more", 0.0)]  # a; zero where there is no link
    efficiency: Annotated[Floats | float, Term(2, where=ON_LINKS)]  # e
    growth: Annotated[Floats, Term(1)]  # r
    loss: Annotated[Floats | float, Term(1)]  # x
    saturation: Annotated[  # b
        Floats | float, Term(2, "finite and 0 or more on every link", 0.0, where=ON_LINKS)
    ] = 0.0
    hill: Floats | float = 1.0  # h
    interference: Annotated[Floats | float, Term(1, "finite and 0 or more", 0.0)] = 0.0  # c
    self_limitation: Annotated[Floats | float, Term(1)] = 0.0  # s
    capacity: Annotated[  # K
        Floats | float, Term(1, "above 0 for every species that grows", math.ulp(0), math.inf, FOR_GROWERS)
    ] = 1.0
    competition: Annotated[Floats | None, Term(2, where=FOR_GROWERS)] = None  # α; None is the identity
    nutrients: Nutrients | None = None
    layers: Layers | None = None
    extra_mortality: Floats | float = 0.0  # a loss that competition for space does not scale
    adaptation: Floats | None = None  # κ
    efforts: Floats | None = None  # u at the start, on `foraging_links` row by row; None is equal shares
    rewiring: Any = None  # a rule, whose `after(coefficients, biomass)` gives those after an extinction

    @property
    def is_extended(self) -> bool:
        """Whether it has a term that the fastest kernels lack."""
        is_plain = self.layers is None and self.adaptation is None and isinstance(self.extra_mortality, float)
        return not is_plain or self.extra_mortality != 0 or isinstance(self.hill, _SEVERAL)

    def with_extra_mortality(self, rates: Floats) -> Self:
        if self.layers is not None and self.layers.competition is not None:
            return dataclasses.replace(self, extra_mortality=self.extra_mortality + rates)
        return dataclasses.replace(self, loss=self.loss + rates)

    def starting_at(self, levels: Floats) -> Self:
        """The same equations, where the state beyond the species starts as given: nutrients, then efforts."""
        pool, count = self.nutrients, self._nutrient_count
        if pool is None and self.adaptation is None:
            return self
        return dataclasses.replace(
            self,
            nutrients=pool and dataclasses.replace(pool, initial=levels[:count]),
            efforts=levels[count:] if len(levels) > count else None,
        )

    def with_diets_of(self, earlier: Self) -> Self:
        """The same rates and rule of rewiring, to go on with the links that an earlier run has left."""
        if self.rewiring is None or earlier.rewiring is None:
            return self
        return dataclasses.replace(self, rewiring=self.rewiring.continuing(earlier.rewiring))

    @property
    def _nutrient_count(self) -> int:
        return np.size(self.nutrients.supply) if self.nutrients else 0

    def foraging_links(self) -> Bools:
        """The links whose efforts are part of the state: those of adapting consumers that have a choice."""
        links = np.not_equal(self.attack, 0)
        adapts = self.adaptation is not None and np.greater(self.adaptation, 0)
        return np.asarray(links & (adapts & (links.sum(axis=1) > 1))[:, None])

    def effort_matrix(self, biomass: Floats) -> Floats:
        """u on every link; NaN for a consumer that is extinct or has no prey left."""
        links = np.not_equal(self.attack, 0)
        efforts = links / np.maximum(links.sum(axis=1), 1)[:, None]
        if self.efforts is not None:
            efforts[self.foraging_links()] = self.efforts
        forages = (biomass > 0) & (links @ (biomass > 0))
        return np.where(links & ~forages[:, None], np.nan, efforts)

    def with_free_efforts(self, jacobian: Floats, biomass: Floats, levels: Floats) -> Floats:
        """The Jacobian of a whole state, reduced to the efforts that can vary.

        Efforts of the dead and on the dead go. So does each consumer's largest, which is 1 less the others.
        """
        consumers, resources = self.foraging_links().nonzero()
        first = len(jacobian) - len(consumers)
        efforts, reduced = levels[self._nutrient_count :], jacobian.copy()
        is_kept = np.append(np.ones(first, np.bool_), (biomass[consumers] > 0) & (biomass[resources] > 0))
        for consumer in np.unique(consumers[is_kept[first:]]):
            own = np.flatnonzero((consumers == consumer) & is_kept[first:])
            largest = first + own[efforts[own].argmax()]
            reduced[:, first + own] -= jacobian[:, [largest]]
            is_kept[largest] = False
        return np.ascontiguousarray(reduced[np.ix_(is_kept, is_kept)])

    def greatest_growth(self) -> Floats:
        """Each species' per-capita growth when it is rare, uneaten, and has unlimited food of its best kind.

        The gain is then e_ij a_ij / b_ij, whatever the Hill exponent, refuges, interference and efforts.
        Cannibalism is left out, since it yields less than it takes. Facilitation has no bound.
        """
        gains = np.multiply(self.efficiency, self.attack) * (1 - np.eye(len(self.growth)))
        with np.errstate(divide="ignore", invalid="ignore"):
            sated = np.where(gains > 0, gains / self.saturation, 0.0)
        growth = self.growth
        if self.layers is not None and self.layers.facilitation is not None:
            growth = np.where(np.any(self.layers.facilitation, axis=1) & (growth > 0), np.inf, growth)
        return np.asarray(sated.max(axis=1) + growth - self.loss - self.extra_mortality)

    def fluxes(self, biomass: Floats) -> Floats:
        """φ at the given biomasses, and at the efforts that it holds.

        Parameters
        ----------
        biomass
            An array with a biomass for each species.

        Returns
        -------
        numpy.ndarray
            The biomass eaten in a unit of time, with axes (consumer, resource).
        """
        links, layers = np.not_equal(self.attack, 0), self.layers or Layers()
        food = links * biomass ** np.where(links.any(axis=1), self.hill, 1.0)[:, None]
        if layers.refuge is not None:
            food /= 1 + layers.refuge @ biomass
        if self.adaptation is not None and self.efforts is not None:
            adapting = self.foraging_links()
            food[adapting] *= self.efforts * links.sum(axis=1)[adapting.nonzero()[0]]
        busy = 1 + self.interference * biomass + (np.where(links, self.saturation, 0.0) * food).sum(axis=1)
        if layers.interference is not None:
            busy += layers.interference @ biomass
        return np.asarray(self.attack * food * (biomass / busy)[:, None])


TERMS: dict[str, Term] = {
    name: term
    for name, hint in Coefficients.__annotations__.items()
    for term in getattr(hint, "__metadata__", ())
}
