"""The random streams of a whole stack, with the very numbers of NumPy's Philox generators.

Philox is a function of its counter. So a kernel computes any replicate's uniforms from their places in its
stream, in less time than it takes Python to move a generator there.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from foodsweep.core.copies import copy_with
from foodsweep.core.streams import BLOCK, Streams
from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.records import pointer
from foodsweep.numerics.vectors import instruction

# The constants of Philox4x64-10.
_ROUNDS = 10
_MULTIPLIERS, _KEY_STEPS = (0xD2E7470EE14C6C93, 0xCA5A826395121157), (0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B)
_LOST = -1


class Generators:
    """One stream of each replicate of a stack. A draw gets a first axis along them.

    A size may also be an array with a count for each replicate. Their draws then follow each other in a row.
    Only uniforms can be followed by other draws, since no other kind takes a known number of words.
    """

    def __init__(self, streams: Streams, stream: int, replicates: Sequence[int] | Ints) -> None:
        self._streams, self._stream, self._replicates = streams, stream, np.array(replicates, np.int64)
        self._used = np.zeros(len(replicates), np.int64)  # words of each stream
        self._chosen = np.arange(len(replicates))

    def __len__(self) -> int:
        return len(self._chosen)

    def among(self, places: Ints) -> "Generators":
        """Some of them. What those draw is drawn here too."""
        return copy_with(self, _chosen=self._chosen[places])

    def __iter__(self) -> Iterator[np.random.Generator]:
        """NumPy's generator, moved to where each replicate stands in turn."""
        places = zip(self._replicates[self._chosen].tolist(), self._positions().tolist(), strict=True)
        self._used[self._chosen] = _LOST
        return self._streams.each_at(self._stream, places)

    def random(self, size: Any) -> Floats:
        counts, values = self._room_for(size)
        starts, replicates = self._positions(), self._replicates[self._chosen]
        _fill_uniforms(self._streams.key, self._stream, replicates, starts, counts, values.reshape(-1))
        self._used[self._chosen] = starts + counts
        return values

    def standard_normal(self, size: Any) -> Floats:
        counts, values = self._room_for(size)
        flat, start = values.reshape(-1), 0
        for generator, end in zip(self, counts.cumsum().tolist(), strict=True):
            generator.standard_normal(out=flat[start:end])
            start = end
        return values

    def _positions(self) -> Ints:
        if _LOST in (used := self._used[self._chosen]):
            raise RuntimeError("A stack's streams were drawn from after their places were lost.")
        return used

    def _room_for(self, size: Any) -> tuple[Ints, Floats]:
        if isinstance(size, np.ndarray):
            return size, np.empty(size.sum())
        shape = size if isinstance(size, tuple) else (size,)
        return np.full(len(self), math.prod(shape), np.int64), np.empty((len(self), *shape))


@instruction(types.UniTuple(types.float64, BLOCK), (types.CPointer, *[types.Integer] * 3))
def _uniforms_at(builder: Any, key: Any, block: Any, stream: Any, replicate: Any) -> Any:
    """The block of one value of the counter, as numbers in [0, 1)."""
    wide, word, double = ir.IntType(128), ir.IntType(64), ir.DoubleType()
    words = [block, word(0), stream, replicate]
    keys = [builder.load(builder.gep(key, [word(half)])) for half in range(2)]
    for _ in range(_ROUNDS):
        mixed: list[Any] = []
        for half in range(2):
            product = builder.mul(builder.zext(words[2 - 2 * half], wide), wide(_MULTIPLIERS[1 - half]))
            high = builder.trunc(builder.lshr(product, wide(64)), word)
            mixed += (
                builder.xor(builder.xor(high, words[2 * half + 1]), keys[half]),
                builder.trunc(product, word),
            )
            keys[half] = builder.add(keys[half], word(_KEY_STEPS[half]))
        words = mixed
    digits = (builder.sitofp(builder.lshr(each, word(11)), double) for each in words)
    return cgutils.pack_array(builder, [builder.fmul(each, double(2.0**-53)) for each in digits])


@kernel(_nrt=False)
def _fill_uniforms(
    key: Any, stream: int, replicates: Ints, starts: Ints, counts: Ints, values: Floats
) -> None:
    filled, written = 0, pointer(values)
    for one in range(len(replicates)):
        replicate, start, end = replicates[one], starts[one], starts[one] + counts[one]
        for block in range(start // BLOCK, (end + BLOCK - 1) // BLOCK):
            uniforms = _uniforms_at(pointer(key), block + 1, stream, replicate)  # NumPy counts first
            for lane in range(BLOCK):
                if start <= BLOCK * block + lane < end:
                    written[filled] = uniforms[lane]
                    filled += 1
