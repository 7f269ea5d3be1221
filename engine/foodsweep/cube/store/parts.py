"""Which replicates of a sweep each of its parts computes. The rule is part of the format.

Replicates are dealt like cards, in the order of their numbers: each hand of `count` gives one to every part.
So all parts see all of the grid, and cost about the same. A part's store holds its share as one flat list.
"""

import dataclasses
from functools import cached_property

import numpy as np

from foodsweep.cube.store.schema import Schema
from foodsweep.numerics.arrays import Ints

_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # its fractional part, in 64 bits


@dataclasses.dataclass(frozen=True)
class Part:
    number: int  # from 1
    count: int
    whole: Schema

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"

    @cached_property
    def schema(self) -> Schema:
        """That of its store. All parts are chunked alike."""
        hands, left = divmod(self.whole.total, self.count)
        size = hands + int(self.number_of(hands) < self.whole.total)
        chunks = Schema((), hands + bool(left), self.whole.variables).chunks
        return Schema((), size, self.whole.variables, chunks)

    def numbers(self, places: Ints) -> Ints:
        """The numbers in the whole sweep of the replicates at these places in the part's store."""
        return places * self.count + (self.number - 1 - _first_taker(places, self.count)) % self.count

    def number_of(self, place: int) -> int:
        return int(self.numbers(np.array([place]))[0])

    def places(self, numbers: Ints) -> Ints:
        """The inverse; -1 for the replicates of other parts, and for -1."""
        is_own = (numbers >= 0) & (takers(numbers, self.count) == self.number - 1)
        return np.where(is_own, numbers // self.count, -1)


def takers(numbers: Ints, count: int) -> Ints:
    """The part of each replicate, counted from 0."""
    return (numbers + _first_taker(numbers // count, count)) % count


def _first_taker(hands: Ints, count: int) -> Ints:
    """Each hand begins elsewhere. Otherwise an axis of `count` values could give each part just one."""
    fractions = (hands.astype(np.uint64) * _GOLDEN_RATIO) >> np.uint64(32)
    return ((fractions * np.uint64(count)) >> np.uint64(32)).astype(np.int64)
