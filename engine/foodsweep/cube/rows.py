"""Finished replicates on their way into a store."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from foodsweep.cube import encoding
from foodsweep.cube.schema import Schema
from foodsweep.numerics.arrays import Floats, Ints

CHECKSUM = np.dtype("uint32")


@dataclasses.dataclass
class Rows:
    """Replicates' numbers, one row of values each, and messages by number."""

    numbers: Ints
    values: Floats
    messages: dict[int, str] = dataclasses.field(default_factory=dict)

    def packed(self, schema: Schema) -> "Packed":
        arrays = [encoding.to_stored(self.values[:, schema.columns[v.name]], v) for v in schema.variables]
        content = b"".join(array.tobytes() for array in (*arrays, row_checksums(self.values)))
        return Packed(len(self.numbers), content, self.messages)


@dataclasses.dataclass
class Packed:
    """Each variable's values as they are stored, then the checksums.

    Workers pack their rows themselves, which leaves the one writer nothing to do but copy.
    """

    count: int
    content: bytes
    messages: dict[int, str]

    @property
    def outcomes(self) -> np.ndarray:
        return np.frombuffer(self.content, np.int8, self.count)

    def split_like(self, arrays: list[np.ndarray]) -> Iterator[np.ndarray]:
        """The content in parts, with the type and the row shape of each of a block's arrays."""
        offset = 0
        for array in arrays:
            part = np.ndarray((self.count, *array.shape[1:]), array.dtype, self.content, offset)
            offset += part.nbytes
            yield part


def row_checksums(values: Floats) -> np.ndarray:
    """A 32-bit hash of each row, never 0. It is part of the format.

    A chunk's own CRC cannot tell a lost or outdated chunk from a good one; this ties a replicate's
    variables to each other.
    """
    bits = np.where(np.isnan(values), np.nan, values + 0.0).view(np.uint64)
    bits ^= bits >> np.uint64(31)
    odd = (2 * np.arange(values.shape[1], dtype=np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return np.maximum(np.einsum("ij,j->i", bits, odd) >> np.uint64(32), 1).astype(CHECKSUM)
