"""Blocks: the replicates that share a chunk of every variable, read with checks and written in order."""

import dataclasses
import json
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from foodsweep.core.variables import Outcome, Variable
from foodsweep.cube.store import encoding
from foodsweep.cube.store.root import CHECKSUMS, MESSAGES, Store
from foodsweep.cube.store.schema import Schema, extra_shape
from foodsweep.numerics.arrays import Floats, Ints

CHECKSUM = np.dtype("uint32")


@dataclasses.dataclass
class Replicates:
    """Replicates' numbers, one row of values each, and messages by number."""

    numbers: Ints
    values: Floats
    messages: dict[int, str] = dataclasses.field(default_factory=dict)

    def packed(self, schema: Schema) -> "PackedReplicates":
        arrays = [encoding.to_stored(self.values[:, schema.columns[v.name]], v) for v in schema.variables]
        content = b"".join(array.tobytes() for array in (*arrays, row_checksums(self.values)))
        return PackedReplicates(len(self.numbers), content, self.messages)


@dataclasses.dataclass
class PackedReplicates:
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


class Block:
    """One block in memory. Rows past the grid's edge stay blank, as zarr pads its chunks."""

    def __init__(self, store: Store, index: int) -> None:
        schema = store.schema
        self._store, self._index = store, index
        self.numbers = schema.block_range(index)
        self.checksums = np.zeros(schema.block_rows, CHECKSUM)
        self.messages: dict[int, str] = {}
        self.damage: list[str] = []
        self._had_messages = False
        self._arrays = {
            variable: np.full(
                (schema.block_rows, math.prod(extra_shape(variable))), encoding.fill_value(variable)
            )
            for variable in schema.variables
        }

    @classmethod
    def read(cls, store: Store, index: int) -> "Block":
        """The rows that pass their checks; all others are pending, and `damage` says why.

        Files are read in the reverse order of their writing, so a run at work never looks like damage.
        """
        block = cls(store, index)
        sealed = block._read_into(block.checksums, store.chunk_key(CHECKSUMS, index), expected=False)
        for variable, array in block._arrays.items():
            block._read_into(array, _key(variable, store.chunk_key("", index)), expected=sealed)
        block.messages = read_messages(store, index)
        block._had_messages = bool(block.messages)
        good = block.checksums == row_checksums(block._values())
        if (bad := np.count_nonzero(block.checksums[~good])) and not block.damage:
            block.damage.append(f"{store.chunk_key('*', index)}: {bad} replicates fail their checksums")
        block.forget(np.flatnonzero(~good))
        return block

    @property
    def outcomes(self) -> np.ndarray:
        return self._arrays[self._store.schema.variables[0]][: len(self.numbers), 0]

    def pending(self) -> Ints:
        return np.flatnonzero(self.outcomes == Outcome.PENDING) + self.numbers.start

    def finished(self) -> Replicates:
        offsets = np.flatnonzero(self.outcomes)
        return Replicates(offsets + self.numbers.start, self._values()[offsets], self.messages)

    def put(self, numbers: Ints, packed: PackedReplicates) -> None:
        """`numbers` must ascend."""
        offsets = numbers - self.numbers.start
        is_run = offsets[-1] - offsets[0] == len(offsets) - 1
        arrays = [*self._arrays.values(), self.checksums]
        for array, part in zip(arrays, packed.split_like(arrays), strict=True):
            array[slice(offsets[0], offsets[-1] + 1) if is_run else offsets] = part
        self.messages |= {number: text for number, text in packed.messages.items() if number in self.numbers}

    def forget(self, offsets: Ints) -> None:
        for variable, array in self._arrays.items():
            array[offsets] = encoding.fill_value(variable)
        self.checksums[offsets] = 0
        start = self.numbers.start
        self.messages = {n: text for n, text in self.messages.items() if self.checksums[n - start]}

    def write(self, durable: bool = False) -> None:
        """Values first, then the outcomes that declare them done, then the checksums that vouch for both."""
        store = self._store
        name = store.chunk_key("", self._index)
        outcome, *values = [(_key(v, name), encoding.encode(array)) for v, array in self._arrays.items()]
        if self.messages or self._had_messages:
            by_text: dict[str, list[int]] = {}
            for number, text in sorted(self.messages.items()):
                by_text.setdefault(text, []).append(number)
            values.append((store.chunk_key(MESSAGES, self._index), json.dumps(by_text).encode()))
        checksums = store.chunk_key(CHECKSUMS, self._index), encoding.encode(self.checksums)
        for files in (values, [outcome], [checksums]):
            store.storage.write(dict(files), durable)

    def _values(self) -> Floats:
        return np.concatenate([encoding.from_stored(a) for a in self._arrays.values()], axis=1, dtype=float)

    def _read_into(self, array: np.ndarray, key: str, expected: bool) -> bool:
        content = self._store.storage.read(key)
        if content is None:
            if expected:
                self.damage.append(f"{key}: missing")
        elif (stored := encoding.decode(content, array.dtype, array.size)) is None:
            self.damage.append(f"{key}: truncated or corrupt")
        else:
            array[...] = stored.reshape(array.shape)
        return content is not None


def _key(variable: Variable, chunk: str) -> str:
    """A variable's own dimensions are never split."""
    return variable.name + chunk + ".0" * len(variable.dims)


def read_outcomes(store: Store, block: int) -> np.ndarray | None:
    """A block's outcomes alone, unchecked against its values; None if that chunk is lost or damaged."""
    content = store.storage.read(store.chunk_key(store.schema.variables[0].name, block))
    return encoding.decode(content or b"", np.dtype("int8"), store.schema.block_rows)


def read_messages(store: Store, block: int) -> dict[int, str]:
    numbers = store.schema.block_range(block)
    with suppress(ValueError):  # a cut file loses the messages, but no result
        by_text = json.loads(store.storage.read(store.chunk_key(MESSAGES, block)) or b"{}")
        return {number: text for text, those in by_text.items() for number in those if number in numbers}
    return {}
