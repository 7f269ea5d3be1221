"""Estimates by group from more values than fit in memory: moments, their intervals, and exact quantiles."""

import itertools
import statistics
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from foodsweep.cube.query.skew import is_skewed
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Bools, Floats, Ints


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> Floats:
    """The quotient; NaN wherever the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


class Moments:
    """Counts, means and sums of products of deviations, for some columns of finite values.

    Blocks are merged by Chan, Golub and LeVeque's update, which loses no digits to a large mean.
    """

    def __init__(self, groups: int, columns: int = 1) -> None:
        self.n = np.zeros(groups, np.int64)
        self.weight = np.zeros(groups)
        self._means = np.zeros((columns, groups))
        self._products = np.zeros((columns, columns, groups))
        self._cubes = np.zeros((columns, groups))

    def add(self, group: Ints, *columns: Floats, weights: Floats | float = 1.0) -> None:
        size = len(self.n)
        total = np.bincount(group, np.broadcast_to(weights, group.shape), size)
        divisor = np.where(total > 0, total, 1)
        means = np.array([np.bincount(group, weights * column, size) / divisor for column in columns])
        for mean, column in zip(means, columns, strict=True):
            # Removes the sum's rounding error, so that a constant has itself as mean and no spread.
            mean += np.bincount(group, weights * (column - mean[group]), size) / divisor
        deviations = [column - mean[group] for mean, column in zip(means, columns, strict=True)]
        share = total / (self.weight + divisor)
        shift = means - self._means
        for i, j in itertools.combinations_with_replacement(range(len(columns)), 2):
            products = weights * deviations[i] * deviations[j]
            within = np.bincount(group, products, size)
            if i == j:
                with np.errstate(all="ignore"):
                    self._cubes[i] += (
                        np.bincount(group, products * deviations[i], size)
                        + shift[i] ** 3 * self.weight * share * (1 - 2 * share)
                        + 3 * shift[i] * ((1 - share) * within - share * self._products[i, i])
                    )
            self._products[i, j] += within + (self.weight * share * shift[i]) * shift[j]
        self._means += shift * share
        self.weight += total
        self.n += np.bincount(group, minlength=size)

    def mean(self, column: int = 0) -> Floats:
        return np.where(self.n > 0, self._means[column], np.nan)

    def covariance(self, first: int, second: int) -> Floats:
        return ratio(
            self._products[min(first, second), max(first, second)], self.weight - ratio(self.weight, self.n)
        )

    def sd(self, column: int = 0) -> Floats:
        return np.sqrt(self.covariance(column, column))

    def standard_error(self, column: int = 0) -> Floats:
        return ratio(self.sd(column), np.sqrt(self.n))

    def is_skewed(self, column: int = 0, **options: float) -> Bools:
        """Where a few of the values, taken as independent, carry their mean."""
        scale = ratio(self.n, self.weight)
        squares, cubes = self._products[column, column] * scale, self._cubes[column] * scale
        return is_skewed(self.n, self.mean(column), squares, cubes, **options)


def upper_tail(confidence: float) -> float:
    """The probability below the upper end of a two-sided interval."""
    if not 0 < confidence < 1:
        raise InputError(f"The confidence level must lie between 0 and 1, such as 0.95; not {confidence}.")
    return (1 + confidence) / 2


def _normal_quantile(confidence: float) -> float:
    return statistics.NormalDist().inv_cdf(min(upper_tail(confidence), 1 - 2**-53))


def _t_quantile(freedom: Ints, confidence: float) -> Floats:
    from scipy import special  # a fifth of a second, which plain means and shares do without

    return np.asarray(special.stdtrit(np.maximum(freedom, 1), upper_tail(confidence)))


def t_interval(estimate: Floats, error: Floats, freedom: Ints, confidence: float) -> tuple[Floats, Floats]:
    half = error * _t_quantile(freedom, confidence)
    return estimate - half, estimate + half


def t_test(estimate: Floats, error: Floats, freedom: Ints) -> tuple[Floats, Floats]:
    """Student's t against zero, and its two-sided p-value."""
    from scipy import special

    with np.errstate(divide="ignore", invalid="ignore"):
        t = estimate / error
    return t, 2 * special.stdtr(np.maximum(freedom, 1), -np.abs(t))


def effective_size(share: Floats, error: Floats, freedom: Ints, confidence: float) -> Floats:
    """How many independent values would give a share an interval as wide (Korn and Graubard's size)."""
    widening = _t_quantile(freedom, confidence) / _normal_quantile(confidence)
    return ratio(share * (1 - share), (error * widening) ** 2)


def wilson_interval(hits: np.ndarray, n: np.ndarray, confidence: float) -> tuple[Floats, Floats]:
    """Wilson's score interval of a share."""
    z = _normal_quantile(confidence)
    center = (hits + z**2 / 2) / (n + z**2)
    half = z * np.sqrt(ratio(hits, n) * (n - hits) + z**2 / 4) / (n + z**2)
    low, high = center - half, center + half
    low[(hits == 0) & (n > 0)] = 0.0
    high[(hits == n) & (n > 0)] = 1.0
    return low, high


Keys = NDArray[np.uint64]
Pass = Callable[[], Iterable[tuple[Ints, Floats, Ints]]]

BINS = 2**20  # shared by all brackets
SIGN = np.uint64(1 << 63)


def exact_quantiles(values: Pass, n: Ints, low: Floats, high: Floats, levels: Sequence[float]) -> Floats:
    """Quantiles with axes (level, group), interpolated as in NumPy and R's type 7.

    `values()` goes over the groups, the values (without NaN) and how often each counts; `n` is the total.
    Each wanted rank has a bracket, at first its group's extremes. A pass counts the bracket's values into
    bins and keeps the bin that holds the rank, shrunk to the values seen in it, until one value is left.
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
    for groups, numbers, repeats in values():
        keys = _keys(numbers)
        for row in np.flatnonzero(is_open.any(axis=1)):
            inside = (keys >= lows[row][groups]) & (keys <= highs[row][groups])
            group, key = groups[inside], keys[inside]
            bins = (group << bits) + ((key - lows[row][group]) >> shifts[row][group]).astype(np.int64)
            np.add.at(counts[row].reshape(-1), bins, repeats[inside])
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
