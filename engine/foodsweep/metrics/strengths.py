"""Statistics of the interaction strengths."""

import math
from typing import Any

import numpy as np

from foodsweep.core import citations
from foodsweep.core.variables import Variable
from foodsweep.metrics.base import BatchMetric, Communities, Metric
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.stacks import Stack, matrix_at


class StrengthSummary(BatchMetric):
    """Tang's pairwise metric and May's complexity.

    The pairwise metric is √(SV)(1 + ρ) − E, with the mean E, variance V and correlation ρ of J_ij with
    J_ji over all off-diagonal entries, zeros included. The complexity is σ√(SC), with C the share of those
    entries that are not zero and σ the standard deviation of these.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.StrengthSummary()])
    >>> round(float(run.complexity), 2)
    1.12
    """

    citation = citations.TANG
    needs = ("matrix",)
    variables = (
        Variable("pairwise_metric", "pairwise metric √(SV)(1 + ρ) − E", units="1/time"),
        Variable("complexity", "May's complexity σ√(SC)", units="1/time"),
    )

    def measure_all(self, communities: Communities) -> dict[str, Any]:
        pairwise, complexity = np.empty((2, len(communities.matrices.sizes)))
        pairwise_and_complexity_of_each(communities.off_diagonals, pairwise, complexity)
        return {"pairwise_metric": pairwise, "complexity": complexity}


class StrengthStatistics(Metric):
    """Moments of the non-zero off-diagonal strengths, and of the positive ones alone.

    Moments divide by the number of strengths. The kurtosis of a normal distribution is 3.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.StrengthStatistics()])
    >>> round(float(run.strength_mean), 2)
    -0.41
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


@kernel()
def pairwise_and_complexity(matrix: Floats) -> tuple[float, float]:
    """√(SV)(1 + ρ) − E over all off-diagonal entries, and σ√(SC) over the non-zero ones."""
    size = len(matrix)
    places, filled, summed = size * (size - 1), 0, 0.0
    for i in range(size):
        for j in range(i):
            summed += matrix[i, j] + matrix[j, i]
            filled += (matrix[i, j] != 0.0) + (matrix[j, i] != 0.0)
    if filled == 0:
        return (0.0, 0.0) if places else (np.nan, np.nan)
    mean, filled_mean = summed / places, summed / filled
    squares = paired = filled_squares = 0.0
    for i in range(size):
        for j in range(i):
            one, other = matrix[i, j] - mean, matrix[j, i] - mean
            squares += one * one + other * other
            paired += (one + other) * (one + other)
            one = (matrix[i, j] - filled_mean) * (matrix[i, j] != 0.0)
            other = (matrix[j, i] - filled_mean) * (matrix[j, i] != 0.0)
            filled_squares += one * one + other * other
    # 1 + ρ is paired / squares, which does not cancel when ρ is near −1.
    spread = math.sqrt(size * squares / places) * paired / squares if squares > 0.0 else 0.0
    return spread - mean, math.sqrt(size * filled_squares / places)


@kernel()
def pairwise_and_complexity_of_each(stack: Stack, pairwise: Floats, complexity: Floats) -> None:
    for web in range(len(pairwise)):
        pairwise[web], complexity[web] = pairwise_and_complexity(matrix_at(stack, web))
