"""Statistics of the interaction strengths."""

import math
from typing import Any

import numpy as np

from foodsweep.core import citations
from foodsweep.core.variables import Variable
from foodsweep.metrics.base import BatchMetric, Communities, Metric
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.lanewise import fused, load_before, where
from foodsweep.numerics.records import pointer
from foodsweep.numerics.squares import Square, row_at, square_at
from foodsweep.numerics.vectors import LANES, shifted, spread, total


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
        pairwise_and_complexity_of_each(*communities.off_diagonals, pairwise, complexity)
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
        mean, sd = strengths.mean(), strengths.std() if np.ptp(strengths) else 0.0
        values = {"strength_mean": mean, "strength_sd": sd}
        if mean:
            values["strength_cv"] = sd / mean
        if sd:
            scores = (strengths - mean) / sd
            values |= {"strength_skewness": np.mean(scores**3), "strength_kurtosis": np.mean(scores**4)}
        if (positive := strengths[strengths > 0]).size:
            values |= {
                "positive_strength_mean": positive.mean(),
                "positive_strength_variance": positive.var(),
            }
        return values


@kernel(_nrt=False)
def _pairwise_and_complexity(hollow: Square, size: int) -> tuple[float, float]:
    """√(SV)(1 + ρ) − E over all off-diagonal entries, and σ√(SC) over the non-zero ones."""
    places, entries, summed = size * (size - 1), row_at(hollow, 0), 0.0
    for i in range(size):
        row_sum = 0.0
        for j in range(i):
            row_sum += hollow[i, j] + hollow[j, i]  # in pairs, which may cancel exactly
        summed += row_sum
    counts = deviations = spread(0.0)
    for place in range(0, size * size, LANES):
        counts += where(load_before(entries, place, size * size) == 0.0, 0.0, 1.0)
    filled = total(counts)
    if not filled:
        return (0.0, 0.0) if places else (math.nan, math.nan)
    mean, filled_mean, paired = summed / places, summed / filled, 0.0
    for place in range(0, size * size, LANES):
        strengths = load_before(entries, place, size * size)
        gaps = where(strengths == 0.0, 0.0, strengths - filled_mean)
        deviations = fused(deviations, gaps, gaps)
    for i in range(size):
        row_sum = 0.0
        for j in range(i):
            pair = (hollow[i, j] - mean) + (hollow[j, i] - mean)
            row_sum += pair * pair
        paired += row_sum
    # The squares about the mean are those within the non-zero entries, and those between them and the zeros.
    filled_squares = total(deviations)
    squares = filled_squares + (places - filled) * mean * filled_mean
    # 1 + ρ is paired / squares, which does not cancel when ρ is near −1.
    scatter = math.sqrt(size * squares / places) * paired / squares if squares > 0.0 else 0.0
    return scatter - mean, math.sqrt(size * filled_squares / places)


@kernel(_nrt=False)
def pairwise_and_complexity_of_each(
    entries: Floats, starts: Ints, sizes: Ints, pairwise: Floats, complexity: Floats
) -> None:
    for web in range(len(pairwise)):
        hollow = square_at(shifted(pointer(entries), starts[web]), sizes[web])
        pairwise[web], complexity[web] = _pairwise_and_complexity(hollow, sizes[web])
