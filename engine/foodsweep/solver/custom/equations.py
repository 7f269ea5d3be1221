"""A right-hand side that a user wrote, in the shape that the solver runs."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, real_array

# So little biomass that species do not feel each other.
RARE = 1e-8


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Equations:
    """dB/dt = derivative(state, *arguments) − extra_mortality · B. A state is species, then nutrients."""

    # Finite differences, and the residual of the equilibrium, leave about this relative error in an entry.
    jacobian_precision: ClassVar[float] = 1e-9

    derivative: Callable[..., Floats]
    jacobian: Callable[..., Floats] | None = None
    arguments: tuple[Any, ...] = ()
    consumers: Bools
    nutrients: Floats = dataclasses.field(default_factory=lambda: np.empty(0))  # at the start
    extra_mortality: Floats | float = 0.0

    def with_extra_mortality(self, rates: Floats) -> Self:
        return dataclasses.replace(self, extra_mortality=self.extra_mortality + rates)

    def starting_at(self, nutrients: Floats) -> Self:
        """The same equations, begun at the `final_nutrients` of a run."""
        return dataclasses.replace(self, nutrients=nutrients)

    def own_rates(self) -> Floats:
        """How fast each entry of the state grows or declines while all species are rare.

        In the general equation this is |r − x|. It is a difference, so that a constant inflow drops out.
        """
        species = len(self.consumers)
        rare = np.append(np.full(species, RARE), self.nutrients)
        base = self.checked_derivative(rare)
        more_species = np.append(2 * rare[:species], self.nutrients)
        more_nutrients = np.append(rare[:species], 2 * self.nutrients)
        change = self.checked_derivative(more_species) - base
        if self.nutrients.size:
            change[species:] = (self.checked_derivative(more_nutrients) - base)[species:]
        rates = change / rare
        rates[:species] -= self.extra_mortality
        own_rates = np.abs(rates)
        # A rate that is only the trace of the other rare species is no time scale.
        own = np.isfinite(own_rates) & (
            own_rates > 100 * RARE * np.max(own_rates, where=np.isfinite(own_rates), initial=0)
        )
        return np.where(own, own_rates, own_rates[own].min() if own.any() else 1.0)

    def checked_derivative(self, state: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return checked(self.derivative(state.copy(), *self.arguments), state.shape, "derivative")


def checked(values: Any, shape: tuple[int, ...], function: str) -> Floats:
    source = f"{function}, which covers the extinct species and any nutrients too,"
    return real_array(values, shape, source, finite=False)
