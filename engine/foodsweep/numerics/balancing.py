"""The units that balance a block, so that each row is about as large as its column.

All factors are powers of two, so nothing is rounded. Kernels take one block or eight (`lanewise.py`).
"""

import math

from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.lanewise import Entry, Mask, fused, lanes_with, magnitude, root_of_ratio, where
from foodsweep.numerics.squares import Square, from_row, in_vectors, step_of, zero_of

_DIAGONAL, _STEP, _PIVOTS, _LOGS = range(4)  # the rows of `scratch`
# From this ratio of a row to its column on, other units shrink their sum by a tenth.
_UNEVEN = 2.75
# A shorter chain cannot stay far out of balance once each of its species is balanced.
_SHORTEST_CHAIN = 7
# Units that are off by less than e to this power cost the eigenvalues three digits at most.
_HARMLESS_IMBALANCE = 3.0
_LOG_OF_TWO = math.log(2.0)


@kernel(_nrt=False)
def balance(block: Square, size: int, sizes: Entry, scratch: Square, spare: Square) -> Mask:
    """Balance the block in place. Returns where it must be done again alone, which only lanes can ask.

    `sizes` has each lane's own size. `spare` needs `size` rows, and twice as many for a block alone.
    """
    rows = in_vectors(block)
    for i in range(size):
        scratch[_DIAGONAL, i], block[i, i] = block[i, i], 0.0
    for _ in range(100):
        is_balanced = True
        for i in range(size):
            across = down = zero_of(block)
            for j in range(size):
                across, down = across + magnitude(block[i, j]), down + magnitude(block[j, i])
            less, more = where(across < down, across, down), where(across < down, down, across)
            is_uneven = (less > 0.0) & (more > _UNEVEN * less)
            if lanes_with(is_uneven):
                is_balanced, factor = False, where(is_uneven, root_of_ratio(across, down), 1.0)
                inverse = 1.0 / factor
                for j in range(0, size, step_of(block)):
                    rows[i, j] = rows[i, j] * inverse
                for j in range(size):
                    block[j, i] = block[j, i] * factor
        if is_balanced:
            break
    has_stalled: Mask = sizes > _SHORTEST_CHAIN - 1.0
    if lanes_with(has_stalled):
        has_stalled = has_stalled & ~(_newton_step(block, size, scratch, spare) < _HARMLESS_IMBALANCE)
    if not block.has_lanes:  # noqa: SIM102, or numba would compile the branch for lanes too
        if has_stalled:
            _balance_as_a_whole(block, size, scratch, spare)
            has_stalled = False
    for i in range(size):
        block[i, i] = scratch[_DIAGONAL, i]
    return has_stalled


@kernel(_nrt=False)
def _balance_as_a_whole(block: Square, size: int, scratch: Square, links: Square) -> None:
    """Finish the balance where going species by species has stalled. `scratch` has the first step.

    Inside a chain, each row equals its column however unequal the two entries of a link are, and the
    eigenvalues' error grows as that ratio to the power of the length. So Newton's method seeks the units
    e^x that minimise Σ |a_ij| e^(x_j − x_i). On a tree, they give each link's entries equal sizes.
    """
    scaled = from_row(links, size)
    for i in range(size):
        scratch[_LOGS, i] = 0.0
    extent = _scale(block, size, scratch, 0.0, scaled)
    for _ in range(200):
        share, tried = 2.0, math.nan
        while share > 1e-9 and not tried <= extent * (1 + 1e-13):
            share *= 0.5
            tried = _scale(block, size, scratch, share, scaled)
        if share <= 1e-9:
            break
        extent = tried
        for i in range(size):
            scratch[_LOGS, i] += share * scratch[_STEP, i]
        if not _newton_step(scaled, size, scratch, links) > 0.5:
            break
    for i in range(size):
        scratch[_LOGS, i] = float(math.floor(scratch[_LOGS, i] / _LOG_OF_TWO + 0.5))
    for i in range(size):
        for j in range(size):
            block[i, j] = math.ldexp(block[i, j], int(scratch[_LOGS, j] - scratch[_LOGS, i]))


@kernel(_nrt=False)
def _scale(block: Square, size: int, scratch: Square, share: float, scaled: Square) -> float:
    """Write the entries' sizes in the units e^(logs + share·step), and return their sum."""
    extent = 0.0
    for i in range(size):
        for j in range(size):
            entry = magnitude(block[i, j])
            if entry:
                step = scratch[_STEP, j] - scratch[_STEP, i]
                entry *= math.exp(scratch[_LOGS, j] - scratch[_LOGS, i] + share * step)
            scaled[i, j] = entry
            extent += entry
    return extent


@kernel(_nrt=False)
def _newton_step(block: Square, size: int, scratch: Square, links: Square) -> Entry:
    """Write the step in the units' logs, and return its range.

    The Hessian is the Laplacian of the links' sizes. Each pivot is the sum of a species' remaining links,
    so the elimination subtracts nothing, and weak links keep their digits beside strong ones.
    """
    rows = in_vectors(links)
    extent = low = high = zero = zero_of(block)
    for i in range(size):
        surplus = zero
        for j in range(i):
            across, down = magnitude(block[i, j]), magnitude(block[j, i])
            links[i, j], surplus = across + down, surplus + (across - down)
            scratch[_STEP, j] -= across - down
        scratch[_STEP, i] = surplus
    # Rows are updated in whole vectors, so what lies on and above the diagonal is never read.
    for k in range(size - 1, 0, -1):
        pivot = zero
        for j in range(k):
            pivot += links[k, j]
        extent += pivot
        scratch[_PIVOTS, k] = inverse = 1.0 / fused(pivot + 1e-300, 1e-14, extent)
        for i in range(k):
            if lanes_with(links[k, i] > 0.0):
                share = links[k, i] * inverse
                scratch[_STEP, i] = fused(scratch[_STEP, i], share, scratch[_STEP, k])
                for j in range(0, i, step_of(block)):
                    rows[i, j] = fused(rows[i, j], share, rows[k, j])
    scratch[_STEP, 0] = 0.0
    for k in range(1, size):
        pull = scratch[_STEP, k]
        for j in range(k):
            pull = fused(pull, links[k, j], scratch[_STEP, j])
        scratch[_STEP, k] = step = pull * scratch[_PIVOTS, k]
        low, high = where(step < low, step, low), where(step <= high, high, step)
    return high - low
