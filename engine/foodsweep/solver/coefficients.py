"""The coefficients of the general equation, which every built-in dynamic model fills in."""

import dataclasses
import functools
import importlib
import math
from typing import Any, Self

import numpy as np

from foodsweep.core.copies import copy_with
from foodsweep.numerics.arrays import Bools, Floats, is_real
from foodsweep.solver.criteria import CANCELED
from foodsweep.solver.problem import Dynamics, Layout

_AS_THEY_ARE = frozenset({float, np.ndarray, type(None)})

# An effort that does not pay tends to 0, but the solver lets it rest near 1e-30. What it leaves in a Jacobian
# is below this share of a row, and must not be counted as a link.
_IDLE_EFFORT = 1e-20
_TIED = 1 - 1e-6  # efforts this close to the largest count as equal, so that rounding does not choose


class _Normalized:
    def __post_init__(self) -> None:
        """Make a float of any number, and an array of any list. The solver names whatever else is wrong."""
        for name, value in vars(self).items():
            if type(value) not in _AS_THEY_ARE and not dataclasses.is_dataclass(value) and is_real(value):
                vars(self)[name] = np.array(value, np.float64) if np.ndim(value) else float(value)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Nutrients(_Normalized):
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
class Layers(_Normalized):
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


_NO_LAYERS = Layers()


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Coefficients(_Normalized, Dynamics):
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

    attack: Floats  # a; zero where there is no link
    efficiency: Floats | float  # e
    growth: Floats  # r
    loss: Floats | float  # x
    saturation: Floats | float = 0.0  # b
    hill: Floats | float = 1.0  # h
    interference: Floats | float = 0.0  # c
    self_limitation: Floats | float = 0.0  # s
    capacity: Floats | float = 1.0  # K
    competition: Floats | None = None  # α; None is the identity
    nutrients: Nutrients | None = None
    layers: Layers | None = None
    extra_mortality: Floats | float = 0.0  # a loss that competition for space does not scale
    adaptation: Floats | None = None  # κ
    efforts: Floats | None = None  # u at the start, on `foraging_links` row by row; None is equal shares
    rewiring: Any = None  # a rule, whose `after(coefficients, biomass)` gives those after an extinction

    @property
    def is_extended(self) -> bool:
        """Whether it has a term beyond growth, feeding and nutrients."""
        return self.layers is not None or self.adaptation is not None or type(self.hill) is np.ndarray

    @property
    def allows_shortcuts(self) -> bool:  # type: ignore[override]
        return not self.is_extended and self.rewiring is None

    def hooks(self, layout: Layout) -> list[Any]:
        """Each term's file is loaded, and its kernels compiled, only when some coefficients need it."""
        if self.nutrients is None and self.allows_shortcuts:
            return []
        layers = self.layers or _NO_LAYERS
        # Those that change the growth do so in this order.
        uses = {"facilitation": layers.facilitation, "nutrients": self.nutrients, "space": layers.competition}
        uses |= {"refuge": layers.refuge, "interference": layers.interference}
        hooks = [_term(name).term(self, layout) for name, given in uses.items() if given is not None]
        by_link = ["hill"] * (type(self.hill) is np.ndarray) + ["foraging"] * ("efforts" in layout.blocks)
        if by_link:
            factors = _term("link_factors").new_factors(self)
            hooks += [_term(name).term(self, layout, factors) for name in by_link]
            hooks.append(_term("link_factors").term(factors))
        return hooks if self.rewiring is None else [*hooks, self.rewiring.hook()]

    def auxiliary_start(self, species: int) -> dict[str, Floats]:
        blocks = {}
        if self.nutrients is not None:
            blocks["nutrients"] = _term("nutrients").initial_levels(self.nutrients)
        if self.adaptation is not None and (efforts := _term("foraging").initial_efforts(self, species)).size:
            blocks["efforts"] = efforts
        return blocks

    def intrinsic_rates(self, layout: Layout) -> Floats | None:
        if not layout.blocks:
            return None
        turnover = self.nutrients.turnover if self.nutrients and is_real(self.nutrients.turnover) else 0.0
        return np.repeat([math.nan, turnover], [layout.species, layout.size - layout.species])

    def loss_rates(self) -> Floats:
        """x_i; or r_i for a producer without losses, on which a relative rise would have no effect."""
        loss = self.loss + self.extra_mortality
        return np.where(loss > 0, loss, self.growth) * np.ones(len(self.attack))

    def with_extra_mortality(self, rates: Floats) -> Self:
        if self.layers is not None and self.layers.competition is not None:
            return dataclasses.replace(self, extra_mortality=self.extra_mortality + rates)
        return dataclasses.replace(self, loss=self.loss + rates)

    def starting_at(self, auxiliary_state: Floats) -> Self:
        pool, levels = self.nutrients, auxiliary_state
        count = np.size(pool.supply) if pool else 0
        if pool is None and self.adaptation is None:
            return self
        pool = pool and copy_with(pool, initial=levels[:count])
        return copy_with(self, nutrients=pool, efforts=levels[count:] if len(levels) > count else None)

    def continuing(self, earlier: Self) -> Self:
        if self.rewiring is None or earlier.rewiring is None:
            return self
        return dataclasses.replace(self, rewiring=self.rewiring.continuing(earlier.rewiring))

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

    def reduced_jacobian(self, jacobian: Floats, biomass: Floats) -> Floats:
        """Efforts of the dead and on the dead go. So does a consumer's largest: it is 1 less the rest."""
        if self.efforts is None:
            return jacobian
        consumers, resources = self.foraging_links().nonzero()
        first = len(jacobian) - len(consumers)
        efforts, reduced = self.efforts, jacobian.copy()
        is_kept = np.append(np.ones(first, np.bool_), (biomass[consumers] > 0) & (biomass[resources] > 0))
        for consumer in np.unique(consumers[is_kept[first:]]):
            own = np.flatnonzero((consumers == consumer) & is_kept[first:])
            largest = first + own[(efforts[own] >= _TIED * efforts[own].max()).argmax()]
            shifts = jacobian[:, first + own] - jacobian[:, [largest]]
            reduced[:, first + own] = shifts * (np.abs(shifts) > CANCELED * np.abs(jacobian[:, [largest]]))
            is_kept[largest] = False
        reduced = np.ascontiguousarray(reduced[np.ix_(is_kept, is_kept)])
        if (efforts[(biomass[consumers] > 0) & (biomass[resources] > 0)] < _IDLE_EFFORT).any():
            sizes = np.abs(reduced)
            reduced[sizes < _IDLE_EFFORT * sizes.max(axis=1, keepdims=True)] = 0.0
        return reduced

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
        from foodsweep.solver.stepping.fluxes import fluxes_at  # numba is slow to import

        fixed = dataclasses.replace(self, nutrients=None, rewiring=None, capacity=math.inf, competition=None)
        return fluxes_at(fixed, np.array(biomass, np.float64))


@functools.cache
def _term(name: str) -> Any:
    return importlib.import_module(f"foodsweep.solver.terms.{name}")
