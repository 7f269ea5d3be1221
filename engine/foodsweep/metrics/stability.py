"""Local stability and reactivity."""

from typing import Any

import numpy as np

from foodsweep.core import citations
from foodsweep.core.components import parameter
from foodsweep.core.variables import SPECIES, Variable
from foodsweep.metrics.base import BatchMetric, Communities, Metric
from foodsweep.models.community import Community
from foodsweep.numerics import eigenvalues
from foodsweep.numerics.eigenvalues import VERDICTS, spectra_of
from foodsweep.numerics.neutral_modes import split_each


class Stability(BatchMetric):
    """Re(λmax) of the community matrix, with and without its diagonal, and the verdict on each.

    The verdict is `marginal` where the rounding error of the eigenvalue computation could decide the
    sign. With a zero diagonal the eigenvalues sum to 0, so that verdict is never `stable`.
    Where equilibria form a line, Re(λmax) is 0, and `leading_real_nonneutral` gives the rate of return to
    that line.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.Stability()])
    >>> round(float(run.leading_real), 2)
    -0.01
    """

    citation = citations.MAY
    needs = ("matrix",)
    variables = (
        Variable("leading_real", "Re(λmax) of the community matrix", units="1/time"),
        Variable("leading_real_zero_diagonal", "Re(λmax) with a zero diagonal", units="1/time"),
        Variable("verdict", "local stability, allowing for rounding error", flags=VERDICTS),
        Variable("verdict_zero_diagonal", "local stability with a zero diagonal", flags=VERDICTS),
        Variable("neutral_modes", "eigenvalues that are 0, as where equilibria form a line", dtype="int32"),
        Variable("leading_real_nonneutral", "Re(λmax) without the neutral modes", units="1/time"),
    )

    def measure_all(self, communities: Communities) -> dict[str, Any]:
        matrices, (values, leading, verdicts) = communities.matrices, communities.spectra
        hollow = leading, verdicts
        if communities.off_diagonals is not matrices:
            hollow = spectra_of(communities.off_diagonals)[1:]
        neutral, nonneutral, judged = split_each(matrices, values, leading, verdicts, communities.precisions)
        return {
            "leading_real": leading,
            "leading_real_zero_diagonal": hollow[0],
            "verdict": judged,
            "verdict_zero_diagonal": hollow[1],
            "neutral_modes": neutral,
            "leading_real_nonneutral": nonneutral,
        }


class Reactivity(BatchMetric):
    """The fastest rate at which a small perturbation can grow at first.

    The largest eigenvalue of (J + Jᵀ)/2.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.Reactivity()])
    >>> round(float(run.reactivity), 2)
    0.51
    """

    needs = ("matrix",)
    variables = (Variable("reactivity", "largest initial growth rate of a perturbation", units="1/time"),)

    def measure_all(self, communities: Communities) -> dict[str, Any]:
        return {"reactivity": eigenvalues.largest_symmetric_eigenvalues(communities.matrices)}


class Spectrum(Metric):
    """Every eigenvalue, by decreasing real part, along the `species` dimension.

    Where nutrients give the matrix more rows than the web has species, the last eigenvalues are left out.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.Spectrum()])
    >>> run.eigenvalue_real.values.round(2).tolist()
    [-0.01, -0.01, -0.89]
    """

    needs = ("matrix",)
    variables = (
        Variable("eigenvalue_real", "real part of the eigenvalue", units="1/time", dims=(SPECIES,)),
        Variable("eigenvalue_imag", "imaginary part of the eigenvalue", units="1/time", dims=(SPECIES,)),
    )
    padded = ("eigenvalue_real", "eigenvalue_imag")

    spectrum_diagonal: bool = parameter(True, "keep the matrix's diagonal; if false, it is set to zero")

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        values = (
            community.eigenvalues if self.spectrum_diagonal else community.eigen_zero_diagonal.eigenvalues
        )
        values = np.sort_complex(values)[::-1][: community.web.richness]
        return {"eigenvalue_real": values.real, "eigenvalue_imag": values.imag}
