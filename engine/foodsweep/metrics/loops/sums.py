"""Feedback summed over all closed walks of a length."""

from typing import Any

import numpy as np

from foodsweep.core import citations
from foodsweep.core.components import parameter
from foodsweep.core.variables import Dimension, Variable
from foodsweep.metrics.base import BatchMetric, Communities
from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.stacks import Stack, matrix_at
from foodsweep.numerics.vectors import LANES, add_product, load, padded_rows, row_of, spread, store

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
        rows = np.empty((len(communities.matrices.sizes), 13))
        loop_sums_and_ratios(communities.off_diagonals, self.ratio_power, self.power_per_link, rows)
        return {"loop_sum": rows[:, :6], "loop_ratio": rows[:, 6:12], "feedback_metric": rows[:, 12]}


@kernel()
def loop_sums_and_ratios(stack: Stack, power: float, per_link: bool, rows: Floats) -> None:
    for web in range(len(rows)):
        _fill_row(matrix_at(stack, web), power, per_link, rows[web])


@kernel()
def _fill_row(hollow: Floats, power: float, per_link: bool, out: Floats) -> None:
    """Write tr Γⁿ for n = 2…7, their six ratios, and the feedback metric.

    The first four powers of Γ are enough, as tr AB = Σ A_ij B_ji.
    """
    size = len(hollow)
    powers = _powers(hollow)
    a2 = a3 = a4 = a5 = a6 = a7 = 0.0
    for i in range(size):
        first, second = row_of(powers, i), row_of(powers, size + i)
        third, fourth = row_of(powers, 2 * size + i), row_of(powers, 3 * size + i)
        for j in range(size):
            back_in_one, back_in_two = row_of(powers, j)[i], row_of(powers, size + j)[i]
            back_in_three = row_of(powers, 2 * size + j)[i]
            a2 += first[j] * back_in_one
            a3 += second[j] * back_in_one
            a4 += second[j] * back_in_two
            a5 += third[j] * back_in_two
            a6 += third[j] * back_in_three
            a7 += fourth[j] * back_in_three
    out[0], out[1], out[2], out[3], out[4], out[5], out[6] = a2, a3, a4, a5, a6, a7, np.nan
    for k in range(1, 6):
        exponent = power / (k + 2) if per_link else power
        out[6 + k] = abs(out[k] / out[k - 1]) ** exponent if out[k - 1] != 0.0 else np.nan
    out[12] = abs((a3 / 3) / (a2 / 2)) ** (1 / 3) if a2 != 0.0 else np.nan


@kernel()
def _powers(hollow: Floats) -> Floats:
    """Γ to Γ⁴, one below the other. Each is Γ times the last, which skips the many zeros of Γ."""
    size, strip = len(hollow), 4 * LANES  # with four sums under way, none waits for its last term
    powers = padded_rows(4 * size, -(-size // strip) * strip)
    columns, ends, filled = np.empty(size * size + 1, np.int64), np.empty(size, np.int64), 0
    for i in range(size):
        for j in range(size):
            powers[i, j], columns[filled] = hollow[i, j], j
            filled += hollow[i, j] != 0.0
        ends[i] = filled
    for last in range(0, 3 * size, size or 1):
        for j in range(0, size, strip):
            for i in range(size):
                one = two = three = four = spread(0.0)
                for place in range(ends[i - 1] if i else 0, ends[i]):
                    entry, row = row_of(powers, i)[columns[place]], row_of(powers, last + columns[place])
                    one = add_product(one, entry, load(row, j))
                    two = add_product(two, entry, load(row, j + LANES))
                    three = add_product(three, entry, load(row, j + 2 * LANES))
                    four = add_product(four, entry, load(row, j + 3 * LANES))
                row = row_of(powers, last + size + i)
                store(row, j, one)
                store(row, j + LANES, two)
                store(row, j + 2 * LANES, three)
                store(row, j + 3 * LANES, four)
    return powers
