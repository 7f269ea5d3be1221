"""Means and covariances by group, gathered one block at a time, and the intervals built on them."""

import itertools

import numpy as np
from scipy import special

from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats, Ints


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> Floats:
    """The quotient; NaN wherever the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


class Moments:
    """Counts, means and sums of products of deviations, for some columns of finite values.

    Blocks are merged by Chan, Golub and LeVeque's update, which loses no digits to a large mean.
    """

    def __init__(self, groups: int, columns: int = 1) -> None:
        self.n = np.zeros(groups, np.int64)
        self._means = np.zeros((columns, groups))
        self._products = np.zeros((columns, columns, groups))

    def add(self, group: Ints, *columns: Floats) -> None:
        size = len(self.n)
        count = np.bincount(group, minlength=size)
        divisor = np.maximum(count, 1)
        means = np.array([np.bincount(group, column, size) / divisor for column in columns])
        for mean, column in zip(means, columns, strict=True):
            # Removes the sum's rounding error, so that a constant has itself as mean and no spread.
            mean += np.bincount(group, column - mean[group], size) / divisor
        deviations = [column - mean[group] for mean, column in zip(means, columns, strict=True)]
        weight = count / np.maximum(self.n + count, 1)
        shift = means - self._means
        for i, j in itertools.combinations_with_replacement(range(len(columns)), 2):
            within = np.bincount(group, deviations[i] * deviations[j], size)
            self._products[i, j] += within + (self.n * weight * shift[i]) * shift[j]
        self._means += shift * weight
        self.n += count

    def mean(self, column: int = 0) -> Floats:
        return np.where(self.n > 0, self._means[column], np.nan)

    def covariance(self, first: int, second: int) -> Floats:
        return ratio(self._products[min(first, second), max(first, second)], self.n - 1)

    def sd(self, column: int = 0) -> Floats:
        return np.sqrt(self.covariance(column, column))

    def standard_error(self, column: int = 0) -> Floats:
        return ratio(self.sd(column), np.sqrt(self.n))


def upper_tail(confidence: float) -> float:
    """The probability below the upper end of a two-sided interval."""
    if not 0 < confidence < 1:
        raise InputError(f"The confidence level must lie between 0 and 1, such as 0.95; not {confidence}.")
    return (1 + confidence) / 2


def t_interval(estimate: Floats, error: Floats, freedom: Ints, confidence: float) -> tuple[Floats, Floats]:
    half = error * special.stdtrit(np.maximum(freedom, 1), upper_tail(confidence))
    return estimate - half, estimate + half


def t_test(estimate: Floats, error: Floats, freedom: Ints) -> tuple[Floats, Floats]:
    """Student's t against zero, and its two-sided p-value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        t = estimate / error
    return t, 2 * special.stdtr(np.maximum(freedom, 1), -np.abs(t))


def effective_size(share: Floats, error: Floats, freedom: Ints, confidence: float) -> Floats:
    """How many independent values would give a share an interval as wide (Korn and Graubard's size)."""
    tail = upper_tail(confidence)
    widening = special.stdtrit(np.maximum(freedom, 1), tail) / special.ndtri(tail)
    return ratio(share * (1 - share), (error * widening) ** 2)


def wilson_interval(hits: np.ndarray, n: np.ndarray, confidence: float) -> tuple[Floats, Floats]:
    """Wilson's score interval of a share."""
    z = special.ndtri(upper_tail(confidence))
    center = (hits + z**2 / 2) / (n + z**2)
    half = z * np.sqrt(ratio(hits, n) * (n - hits) + z**2 / 4) / (n + z**2)
    low, high = center - half, center + half
    low[(hits == 0) & (n > 0)] = 0.0
    high[(hits == n) & (n > 0)] = 1.0
    return low, high
