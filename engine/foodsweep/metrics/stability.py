"""Local stability and reactivity."""

from typing import TYPE_CHECKING, Any

import numpy as np

from foodsweep.core import citations
from foodsweep.core.components import parameter
from foodsweep.core.variables import SPECIES, Variable
from foodsweep.metrics.base import Metric
from foodsweep.models.community import Community
from foodsweep.numerics import eigenvalues
from foodsweep.numerics.eigenvalues import STABLE, VERDICTS
from foodsweep.numerics.neutral_modes import split_modes

if TYPE_CHECKING:
    from foodsweep.community_stack import MatrixStack


class Stability(Metric):
    """Re(λmax) of the community matrix, with and without its diagonal, and the verdict on each.

    The verdict is `marginal` where the rounding error of the eigenvalue computation could decide the
    sign. With a zero diagonal the eigenvalues sum to 0, so that verdict is never `stable`.
    Where equilibria form a line, Re(λmax) is 0, and `leading_real_nonneutral` gives the rate of return to
    that line.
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

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        whole, hollow = community.eigen, community.eigen_zero_diagonal
        modes = split_modes(community.matrix, whole, getattr(community.dynamics, "jacobian_precision", 0.0))
        return {
            "leading_real": whole.leading_real,
            "leading_real_zero_diagonal": hollow.leading_real,
            "verdict": modes.verdict,
            "verdict_zero_diagonal": hollow.verdict,
            "neutral_modes": modes.neutral,
            "leading_real_nonneutral": modes.leading_real_nonneutral,
        }

    def measure_stack(self, matrices: "MatrixStack") -> dict[str, Any]:
        leading_reals, verdicts = eigenvalues.leading_reals_and_verdicts(matrices.off_diagonal)
        neutral, nonneutral = np.zeros(len(verdicts)), matrices.leading_real.copy()
        for row in (matrices.verdict != STABLE).nonzero()[0]:
            matrix = matrices.matrix[row]
            neutral[row], nonneutral[row], _ = split_modes(matrix, eigenvalues.spectrum_of(matrix))
        return {
            "leading_real": matrices.leading_real,
            "leading_real_zero_diagonal": leading_reals,
            "verdict": matrices.verdict,
            "verdict_zero_diagonal": verdicts,
            "neutral_modes": neutral,
            "leading_real_nonneutral": nonneutral,
        }


class Reactivity(Metric):
    """The fastest rate at which a small perturbation can grow at first.

    The largest eigenvalue of (J + Jᵀ)/2.
    """

    needs = ("matrix",)
    variables = (Variable("reactivity", "largest initial growth rate of a perturbation", units="1/time"),)

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        return {"reactivity": eigenvalues.largest_symmetric_eigenvalue(community.matrix)}

    def measure_stack(self, matrices: "MatrixStack") -> dict[str, Any]:
        return {"reactivity": eigenvalues.largest_symmetric_eigenvalues(matrices.matrix)}


class Spectrum(Metric):
    """Every eigenvalue, by decreasing real part, along the `species` dimension.

    Where nutrients give the matrix more rows than the web has species, the last eigenvalues are left out.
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
