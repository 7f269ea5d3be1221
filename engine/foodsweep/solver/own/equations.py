"""A right-hand side that a user wrote, in the shape that the solver runs."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, real_array

if TYPE_CHECKING:
    from foodsweep.solver.integration import Integration
    from foodsweep.solver.settings import Solver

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

    def start(self, solver: "Solver", biomass: Floats, thresholds: Floats, record: bool) -> "Integration":
        from foodsweep.solver.own.integration import OwnIntegration  # SciPy's solvers are slow to import

        return OwnIntegration(self, solver, biomass, thresholds, record)

    def with_extra_mortality(self, rates: Floats) -> Self:
        return dataclasses.replace(self, extra_mortality=self.extra_mortality + rates)

    def mortality(self) -> Floats:
        """The extra mortality for every entry of the state."""
        return np.append(self.extra_mortality * np.ones(len(self.consumers)), np.zeros(len(self.nutrients)))

    def pace(self) -> Floats:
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
        pace = np.abs(change / rare - self.mortality())
        # A rate that is only the trace of the other rare species is no time scale.
        own = np.isfinite(pace) & (pace > 100 * RARE * np.max(pace, where=np.isfinite(pace), initial=0))
        return np.where(own, pace, pace[own].min() if own.any() else 1.0)

    def checked_derivative(self, state: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return checked(self.derivative(state.copy(), *self.arguments), state.shape, "derivative")


def checked(values: Any, shape: tuple[int, ...], function: str) -> Floats:
    source = f"{function}, which covers the extinct species and any nutrients too,"
    return real_array(values, shape, source, finite=False)
