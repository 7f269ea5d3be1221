"""Exact quantiles of more values than fit in memory.

Each wanted rank has a bracket, at first its group's extremes. A pass counts the bracket's values into bins
and keeps the bin that holds the rank, shrunk to the values seen in it, until one value is left.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats, Ints

Keys = NDArray[np.uint64]
Pass = Callable[[], Iterable[tuple[Ints, Floats]]]

BINS = 2**20  # shared by all brackets
SIGN = np.uint64(1 << 63)


def exact_quantiles(values: Pass, n: Ints, low: Floats, high: Floats, levels: Sequence[float]) -> Floats:
    """Quantiles with axes (level, group), interpolated as in NumPy and R's type 7.

    `values()` goes over the groups and values (without NaN), whose counts and extremes are given.
    """
    position = np.outer(levels, np.maximum(n - 1, 0))
    ranks = np.concatenate([np.floor(position), np.ceil(position)]).astype(np.int64)
    lows, highs = (np.tile(_keys(np.where(n > 0, end, 0.0)), (len(ranks), 1)) for end in (low, high))
    bits = max(2, (min(BINS, 64 * int(n.sum())) // ranks.size).bit_length() - 1)
    while (lows < highs).any():
        _narrow(values, ranks, lows, highs, bits)
    below, above = np.split(_floats(lows), 2)
    with np.errstate(invalid="ignore"):
        between = below + (above - below) * (position % 1)
        between = np.where(np.isinf(below), below + above, between)
    return np.where(n > 0, np.where(below == above, below, between), np.nan)


def _narrow(values: Pass, ranks: Ints, lows: Keys, highs: Keys, bits: int) -> None:
    """One pass, in place. Ranks count from the start of their bracket."""
    shifts = np.maximum(np.frexp((highs - lows).astype(float))[1] - bits, 0).astype(np.uint64)
    shape = (*ranks.shape, 2**bits)
    counts = np.zeros(shape, np.int64)
    least, most = np.full(shape, np.iinfo(np.uint64).max, np.uint64), np.zeros(shape, np.uint64)
    is_open = lows < highs
    for groups, numbers in values():
        keys = _keys(numbers)
        for row in np.flatnonzero(is_open.any(axis=1)):
            inside = (keys >= lows[row][groups]) & (keys <= highs[row][groups])
            group, key = groups[inside], keys[inside]
            bins = (group << bits) + ((key - lows[row][group]) >> shifts[row][group]).astype(np.int64)
            np.add.at(counts[row].reshape(-1), bins, 1)
            np.minimum.at(least[row].reshape(-1), bins, key)
            np.maximum.at(most[row].reshape(-1), bins, key)
    totals = counts.cumsum(axis=-1)
    if (totals[..., -1] <= ranks)[is_open].any():
        raise InputError("Finished replicates changed while they were being read. Query again.")
    chosen = (*np.nonzero(is_open), (totals > ranks[..., None]).argmax(axis=-1)[is_open])
    ranks[is_open] -= totals[chosen] - counts[chosen]
    lows[is_open], highs[is_open] = least[chosen], most[chosen]


def _keys(numbers: Floats) -> Keys:
    """Integers in the order of the floats. Adding zero makes -0.0 and 0.0 one key."""
    bits = (numbers + 0.0).view(np.uint64)
    return np.where(bits >= SIGN, ~bits, bits | SIGN)


def _floats(keys: Keys) -> Floats:
    return np.where(keys >= SIGN, keys ^ SIGN, ~keys).view(np.float64)
