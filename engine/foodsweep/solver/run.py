"""What one integration gives."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.numerics.arrays import Floats

if TYPE_CHECKING:
    from foodsweep.numerics.eigenvalues import Eigen


@dataclasses.dataclass(kw_only=True, eq=False)
class Run:
    """Arrays have one entry for every species of the web, the extinct ones included."""

    outcome: Outcome
    initial_biomass: Floats
    final_biomass: Floats  # exactly 0 for the extinct
    mean_biomass: Floats  # over the last stretch of the run; the equilibrium itself when steady
    biomass_sd: Floats  # over the same stretch; 0 when steady
    total_biomass_sd: float
    extinction_times: Floats  # NaN for survivors
    end_time: float
    steps: int
    final_nutrients: Floats = dataclasses.field(default_factory=lambda: np.empty(0))
    # Survivors in the web's order, then nutrients. None unless steady or asked for at the mean biomass.
    jacobian: Floats | None = None
    eigen: "Eigen | None" = None  # of the Jacobian at a steady state
    times: Floats | None = None  # these two only when recording
    trajectory: Floats | None = None
    message: str = ""  # why it failed
