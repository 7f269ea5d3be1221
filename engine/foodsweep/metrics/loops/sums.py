"""Feedback summed over all closed walks of a length."""

from typing import Any

import numpy as np

from foodsweep.core import citations
from foodsweep.core.components import parameter
from foodsweep.core.variables import Dimension, Variable
from foodsweep.metrics.base import BatchMetric, Communities
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import kernel

LOOP_LENGTH = Dimension("loop_length", (2, 3, 4, 5, 6, 7), "links in the loop")


class LoopSums(BatchMetric):
    """Loop sums a_n = tr Γⁿ, their ratios, and the feedback metric.

    Γ is the community matrix with a zero diagonal. The ratio is |a_n/a_(n−1)|^α, and the feedback metric
    |F3/F2|^(1/3) with F2 = a2/2 and F3 = a3/3. A ratio whose denominator is 0 is NaN.
    The feedback metric assumes that no two species eat each other; `mutual_pairs`, in the set `structure`,
    counts those that do.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", metrics=[foodsweep.LoopSums()])
    >>> round(float(run.loop_sum.sel(loop_length=2)), 2)
    -0.28
    """

    citation = f"{citations.NEUTEL_THORNE}\n{citations.FENG}"
    needs = ("matrix",)
    variables = (
        Variable("loop_sum", "loop sum a_n", units="1/time^n", dims=(LOOP_LENGTH,)),
        Variable("loop_ratio", "loop ratio |a_n/a_(n−1)|^α", dims=(LOOP_LENGTH,)),
        Variable("feedback_metric", "feedback metric |F3/F2|^(1/3)"),
    )

    ratio_power: float = parameter(1.0, "the power α of the loop ratios", above=0)
    power_per_link: bool = parameter(False, "divide that power by the loop's length: α = ratio_power / n")

    def measure_all(self, communities: Communities) -> dict[str, Any]:
        first = communities.off_diagonals
        second, out = first @ first, np.empty((len(first), 13))
        powers = first, second, second @ first, second @ second
        loop_sums_and_ratios(*powers, self.ratio_power, self.power_per_link, out)
        return {"loop_sum": out[:, :6], "loop_ratio": out[:, 6:12], "feedback_metric": out[:, 12]}


@kernel()
def loop_sums_and_ratios(
    first: Floats, second: Floats, third: Floats, fourth: Floats, power: float, per_link: bool, rows: Floats
) -> None:
    """Give each Γ of a stack a row: tr Γⁿ for n = 2…7, their six ratios, and the feedback metric.

    The first four powers of Γ are enough, as tr AB = Σ A_ij B_ji.
    """
    for web in range(len(first)):
        a2 = a3 = a4 = a5 = a6 = a7 = 0.0
        for i in range(first.shape[1]):
            for j in range(first.shape[1]):
                a2 += first[web, i, j] * first[web, j, i]
                a3 += second[web, i, j] * first[web, j, i]
                a4 += second[web, i, j] * second[web, j, i]
                a5 += third[web, i, j] * second[web, j, i]
                a6 += third[web, i, j] * third[web, j, i]
                a7 += fourth[web, i, j] * third[web, j, i]
        out = rows[web]
        out[0], out[1], out[2], out[3], out[4], out[5], out[6] = a2, a3, a4, a5, a6, a7, np.nan
        for k in range(1, 6):
            exponent = power / (k + 2) if per_link else power
            out[6 + k] = abs(out[k] / out[k - 1]) ** exponent if out[k - 1] != 0.0 else np.nan
        out[12] = abs((a3 / 3) / (a2 / 2)) ** (1 / 3) if a2 != 0.0 else np.nan
