"""Statistics of the interaction strengths."""

from typing import TYPE_CHECKING, Any

import numpy as np

from foodsweep.community import Community
from foodsweep.core import citations
from foodsweep.metrics.base import Metric
from foodsweep.metrics.summing import pairwise_and_complexity, pairwise_and_complexity_of_each
from foodsweep.variables import Variable

if TYPE_CHECKING:
    from foodsweep.community_stack import MatrixStack


class StrengthSummary(Metric):
    """Tang's pairwise metric and May's complexity.

    The pairwise metric is √(SV)(1 + ρ) − E, with the mean E, variance V and correlation ρ of J_ij with
    J_ji over all off-diagonal entries, zeros included. The complexity is σ√(SC), with C the share of those
    entries that are not zero and σ the standard deviation of these.
    """

    citation = citations.TANG
    needs = ("matrix",)
    variables = (
        Variable("pairwise_metric", "pairwise metric √(SV)(1 + ρ) − E", units="1/time"),
        Variable("complexity", "May's complexity σ√(SC)", units="1/time"),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        pairwise, complexity = pairwise_and_complexity(community.off_diagonal)
        return {"pairwise_metric": pairwise, "complexity": complexity}

    def measure_stack(self, matrices: "MatrixStack") -> dict[str, Any]:
        pairwise, complexity = np.empty((2, len(matrices.matrix)))
        pairwise_and_complexity_of_each(matrices.off_diagonal, pairwise, complexity)
        return {"pairwise_metric": pairwise, "complexity": complexity}


class StrengthStatistics(Metric):
    """Moments of the non-zero off-diagonal strengths, and of the positive ones alone.

    Moments divide by the number of strengths. The kurtosis of a normal distribution is 3.
    """

    needs = ("matrix",)
    variables = (
        Variable("strength_mean", "mean strength", units="1/time"),
        Variable("strength_sd", "standard deviation of the strengths", units="1/time"),
        Variable("strength_cv", "coefficient of variation of the strengths, σ/E"),
        Variable("strength_skewness", "skewness of the strengths"),
        Variable("strength_kurtosis", "kurtosis of the strengths"),
        Variable("positive_strength_mean", "mean of the positive strengths", units="1/time"),
        Variable("positive_strength_variance", "variance of the positive strengths", units="1/time^2"),
    )

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        strengths = community.off_diagonal[community.off_diagonal != 0]
        if strengths.size == 0:
            return {}
        mean, spread = strengths.mean(), strengths.std() if np.ptp(strengths) else 0.0
        values = {"strength_mean": mean, "strength_sd": spread}
        if mean:
            values["strength_cv"] = spread / mean
        if spread:
            scores = (strengths - mean) / spread
            values |= {"strength_skewness": np.mean(scores**3), "strength_kurtosis": np.mean(scores**4)}
        if (positive := strengths[strengths > 0]).size:
            values |= {
                "positive_strength_mean": positive.mean(),
                "positive_strength_variance": positive.var(),
            }
        return values
