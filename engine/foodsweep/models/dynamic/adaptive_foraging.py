"""Kondoh's model of consumers that shift their effort toward the prey that pay best."""

import numpy as np

from foodsweep.core.components import Idle, Parts, parameter
from foodsweep.errors import InputError
from foodsweep.models.dynamic.base import DynamicModel
from foodsweep.numerics.arrays import Floats
from foodsweep.solver.coefficients import Coefficients
from foodsweep.webs.source import nearest_whole
from foodsweep.webs.web import Web


def adaptation_rates(web: Web, share: float, rate: float, rng: np.random.Generator) -> Floats | None:
    """κ for a random share of the consumers, rounded, and 0 for the others; None if that is nobody.

    With the same random numbers, a larger share holds all the consumers of a smaller one.
    """
    consumers = rng.permutation(np.flatnonzero(~web.producers))
    rates = np.zeros(web.richness)
    rates[consumers[: nearest_whole(share * len(consumers))]] = rate
    return rates if rates.any() else None


class AdaptiveForaging(DynamicModel):
    """Linear feeding by consumers that shift their effort toward the prey that pay best.

    dB_i/dt = B_i (r_i − s B_i + Σ_j e f_ij u_ij B_j − Σ_k f_ki u_ki B_k), and each effort follows
    du_ij/dt = κ u_ij (e f_ij B_j − Σ_k u_ik e f_ik B_k) from equal shares. Every species grows on its own, so
    a consumer outlives its prey. Biomasses start from U(0.01, 0.1). The constants are second-hand.

    Examples
    --------
    >>> import foodsweep
    >>> web = foodsweep.Motif(motif="apparent_competition")
    >>> run = foodsweep.simulate(web, foodsweep.AdaptiveForaging(least_growth=0.05))
    >>> round(float(run.effort.sum()), 3)  # the herbivore divides its effort between two prey
    1.0
    """

    citation = (
        "Kondoh, M. (2003). Foraging adaptation and the relationship between food-web complexity and "
        "stability. Science 299, 1388–1391."
    )

    adaptive_share: float = parameter(
        1.0, "share of the consumers that shift their foraging efforts", minimum=0, maximum=1
    )
    adaptation_rate: float = parameter(0.25, "κ: speed of that shift, relative to the gain", above=0)
    efficiency: float = parameter(
        0.15, "e: share of a flux that becomes consumer biomass", above=0, maximum=1
    )
    self_limitation: float = parameter(
        1.0, "s: density-dependent loss of every species", units="1/(biomass time)", above=0
    )
    least_attack: float = parameter(0.1, "lower end of the uniform f", units="1/(biomass time)", minimum=0)
    greatest_attack: float = parameter(1.0, "upper end of the uniform f", units="1/(biomass time)", above=0)
    least_growth: float = parameter(1e-5, "lower end of the uniform r", units="1/time", minimum=0)
    greatest_growth: float = parameter(0.1, "upper end of the uniform r", units="1/time", above=0)

    def validate(self) -> None:
        for rate in ("attack", "growth"):
            if getattr(self, f"least_{rate}") > getattr(self, f"greatest_{rate}"):
                raise InputError(f"least_{rate} must not exceed greatest_{rate}.")

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        if not self.adaptive_share:
            yield "adaptation_rate", "adaptive_share is 0"

    def initial_biomass(self, web: Web, rng: np.random.Generator) -> Floats:
        return rng.uniform(0.01, 0.1, web.richness)

    def coefficients(self, web: Web, rng: np.random.Generator) -> Coefficients:
        attack = rng.uniform(self.least_attack, self.greatest_attack, web.adjacency.shape)
        return Coefficients(
            attack=attack * web.adjacency / np.maximum(web.adjacency.sum(axis=1), 1)[:, None],
            efficiency=self.efficiency,
            growth=rng.uniform(self.least_growth, self.greatest_growth, web.richness),
            loss=0.0,
            self_limitation=self.self_limitation,
            capacity=np.inf,
            adaptation=adaptation_rates(web, self.adaptive_share, self.adaptation_rate, rng),
        )
