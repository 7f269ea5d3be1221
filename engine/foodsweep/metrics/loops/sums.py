"""Feedback summed over all closed walks of a length."""

import math
from typing import Any

import numpy as np

from foodsweep.core import citations
from foodsweep.core.components import parameter
from foodsweep.core.variables import Dimension, Variable
from foodsweep.metrics.base import BatchMetric, Communities
from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.blocks import WORD, mark_links
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.lanewise import fused, load_before, lowest_bit, magnitude, rounded_up
from foodsweep.numerics.records import pointer
from foodsweep.numerics.squares import Square, aligned, from_row, in_vectors, row_at, square_at, stride_of
from foodsweep.numerics.transposition import transpose
from foodsweep.numerics.vectors import LANES, load, row_of, shifted, spread, total

LOOP_LENGTH = Dimension("loop_length", (2, 3, 4, 5, 6, 7), "links in the loop")
_POWERS = 4
_STRIP = 4 * LANES  # columns of a product: with four sums under way, none waits for its last term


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
        largest = int(communities.matrices.sizes.max())
        memory = np.empty(_POWERS * (largest + LANES) * (largest + _STRIP + LANES) + (LANES + 1) * LANES)
        links = np.empty(largest * (largest // WORD + 1), np.int64)
        power = float(self.ratio_power)
        loop_sums_and_ratios(*communities.off_diagonals, power, self.power_per_link, rows, memory, links)
        return {"loop_sum": rows[:, :6], "loop_ratio": rows[:, 6:12], "feedback_metric": rows[:, 12]}


@kernel(_nrt=False)
def loop_sums_and_ratios(
    entries: Floats,
    starts: Ints,
    sizes: Ints,
    power: float,
    per_link: bool,
    rows: Floats,
    memory: Floats,
    links: Ints,
) -> None:
    """For each Γ of a stack, write tr Γⁿ for n = 2…7, their six ratios, and the feedback metric."""
    block = aligned(memory)
    for web in range(len(rows)):
        size, out = sizes[web], row_of(rows, web)
        hollow = square_at(shifted(pointer(entries), starts[web]), size)
        powers = square_at(shifted(block, LANES * LANES), rounded_up(size, _STRIP) + LANES)
        _fill_powers(hollow, size, powers, pointer(links))
        _fill_traces(powers, size, block, out)
        out[6] = math.nan
        for k in range(1, 6):
            ratio = magnitude(out[k] / out[k - 1]) if out[k - 1] != 0.0 else math.nan
            exponent = power / (k + 2) if per_link else power
            out[6 + k] = ratio if exponent == 1.0 else ratio**exponent
        out[12] = magnitude((out[1] / 3) / (out[0] / 2)) ** (1 / 3) if out[0] != 0.0 else math.nan


@kernel(_nrt=False)
def _fill_powers(hollow: Square, size: int, powers: Square, links: Ints) -> None:
    """Γ to Γ⁴, one below the other. Each is Γ times the last, which skips the many zeros of Γ."""
    rows, height, words = in_vectors(powers), rounded_up(size, LANES), size // WORD + 1
    mark_links(hollow, size, links)
    for j in range(0, stride_of(powers) - LANES, LANES):
        for i in range(size):
            rows[i, j] = load_before(row_at(hollow, i), j, size)
        for i in range(size, height):
            rows[2 * height + i, j] = 0.0  # Γ³ is read in blocks of eight rows
    for power in range(1, _POWERS):
        for j in range(0, size, _STRIP):
            for i in range(size):
                one = two = three = four = spread(0.0)
                for word in range(words):
                    bits = links[i * words + word]
                    while bits:
                        k, bits = word * WORD + lowest_bit(bits), bits & (bits - 1)
                        entry, row = hollow[i, k], from_row(rows, (power - 1) * height + k)
                        one, two = fused(one, entry, row[0, j]), fused(two, entry, row[0, j + LANES])
                        three = fused(three, entry, row[0, j + 2 * LANES])
                        four = fused(four, entry, row[0, j + 3 * LANES])
                row = from_row(rows, power * height + i)
                row[0, j], row[0, j + LANES] = one, two
                row[0, j + 2 * LANES], row[0, j + 3 * LANES] = three, four


@kernel(_nrt=False)
def _fill_traces(powers: Square, size: int, block: Floats, out: Floats) -> None:
    """The first four powers are enough, as tr AΓ³ = Σ A_ij (Γ³)_ji. `block` has room for eight vectors."""
    rows, height = in_vectors(powers), rounded_up(size, LANES)
    a2 = a3 = 0.0
    for i in range(size):
        a2, a3 = a2 + powers[height + i, i], a3 + powers[2 * height + i, i]
    a4 = a5 = a6 = a7 = spread(0.0)
    for first in range(0, size, LANES):
        for j in range(0, size, LANES):
            transpose(row_at(powers, 2 * height + j), first, stride_of(powers), block, 0, LANES)
            for i in range(first, min(first + LANES, size)):
                back = load(block, (i - first) * LANES)
                a4, a5 = fused(a4, back, rows[i, j]), fused(a5, back, rows[height + i, j])
                a6, a7 = fused(a6, back, rows[2 * height + i, j]), fused(a7, back, rows[3 * height + i, j])
    out[0], out[1], out[2], out[3], out[4], out[5] = a2, a3, total(a4), total(a5), total(a6), total(a7)
