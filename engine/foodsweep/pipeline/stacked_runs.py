"""The runs of a stack as communities, as `DynamicModel.community_after` has them."""

from typing import Any

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.numerics.stacks import Stack


def simulated(problem: Any, solver: Any, until: float) -> tuple[Any, ...]:
    """The outcomes, the places of those with a matrix, and the rest of the `Communities`."""
    from foodsweep.solver.stacks import run_each  # a cluster's driver does without the kernels

    endings = run_each(problem, solver, until)
    endings.means[endings.outcomes == Outcome.UNBOUNDED] = np.nan
    known: dict[str, Any] = {"alive": endings.states > 0, "biomasses": endings.means}
    # Only a steady state has a Jacobian, since none is taken at the mean.
    if len(steady := endings.sizes.nonzero()[0]):
        known["matrices"] = Stack(endings.entries, endings.ends[steady], endings.sizes[steady])
        values = endings.eigenvalues[np.arange(endings.states.shape[1]) < endings.sizes[:, None]]
        known["spectra"] = values, endings.leading_reals[steady], endings.verdicts[steady]
    return endings.outcomes.tolist(), steady.tolist(), known
