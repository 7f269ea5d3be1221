"""Blocks: the replicates that share a chunk of every variable, read with checks and written in order.

A block's file of checksums is written last, and vouches for the rest. It holds a hash of each replicate's
values, and ends in a seal. A file without a seal vouches by its hashes alone.
"""

import dataclasses
import json
import math
from collections.abc import Iterator

import numpy as np

from foodsweep.core.variables import Outcome, Variable
from foodsweep.cube.store import encoding
from foodsweep.cube.store.root import CHECKSUMS, MESSAGES, Store
from foodsweep.cube.store.schema import Schema, extra_shape
from foodsweep.cube.store.seals import CRC_BYTES, read_messages, seal_of, sealed_crcs
from foodsweep.numerics.arrays import Floats, Ints

CHECKSUM = np.dtype("uint32")
# A replicate with one of these has values, and is never computed again.
MEASURED_OUTCOMES = (
    Outcome.STEADY,
    Outcome.OSCILLATING,
    Outcome.UNSETTLED,
    Outcome.COLLAPSED,
    Outcome.STATIC,
    Outcome.UNBOUNDED,
)


@dataclasses.dataclass
class Replicates:
    """Finished replicates: their ascending numbers, one row of values each, and messages by number."""

    numbers: Ints
    values: Floats
    messages: dict[int, str] = dataclasses.field(default_factory=dict)

    @property
    def outcomes(self) -> Floats:
        return self.values[:, 0]

    def chosen(self, which: np.ndarray) -> "Replicates":
        numbers = self.numbers[which]
        kept = self.messages.keys() & numbers.tolist() if self.messages else ()
        return Replicates(numbers, self.values[which], {number: self.messages[number] for number in kept})

    def measured(self) -> "Replicates":
        """Those that have all their values."""
        return self.chosen(
            np.isin(self.outcomes, MEASURED_OUTCOMES) & ~np.isin(self.numbers, list(self.messages))
        )

    @classmethod
    def skipped(cls, numbers: Ints, schema: Schema) -> "Replicates":
        values = np.tile(schema.blank_row, (len(numbers), 1))
        values[:, 0] = Outcome.SKIPPED
        return cls(numbers, values)

    @classmethod
    def joined(cls, parts: list["Replicates"], schema: Schema) -> "Replicates":
        numbers = np.concatenate([np.empty(0, np.int64), *(part.numbers for part in parts)])
        values = np.concatenate([np.empty((0, schema.width)), *(part.values for part in parts)])
        order = np.argsort(numbers)
        return cls(numbers[order], values[order], {n: t for part in parts for n, t in part.messages.items()})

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

    def unpacked(self, numbers: Ints, schema: Schema) -> Replicates:
        parts = self.split_like([_blank(variable, 0) for variable in schema.variables])
        return Replicates(numbers, _as_rows(list(parts)), dict(self.messages))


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

    def __init__(self, store: Store, index: int, will_be_filled: bool = False) -> None:
        """If the caller will fill every replicate's row, only the padding is made blank."""
        schema = store.schema
        self._store, self.index = store, index
        self.numbers = schema.block_range(index)
        first = len(self.numbers) if will_be_filled else 0
        self.arrays = {v.name: _blank(v, schema.block_rows, first) for v in schema.variables}
        self.checksums = np.zeros(schema.block_rows, CHECKSUM)
        self.messages: dict[int, str] = {}
        self.damage: list[str] = []
        self.unvouched = 0  # replicates with an outcome but no checksum, as while the block is written
        self.crcs = b""  # of the chunks that were read, if they hold exactly these arrays
        self._had_messages = self._has_checksums = False

    @classmethod
    def read(cls, store: Store, index: int) -> "Block":
        """The rows that pass their checks; all others are pending, and `damage` says why."""
        block = cls(store, index)
        block._read()
        for _ in range(2):  # it may have been the writer, which began the block or took rows back
            if block.damage:
                block = cls(store, index)
                block._read()
        return block

    @property
    def outcomes(self) -> np.ndarray:
        return self.arrays[self._store.schema.variables[0].name][: len(self.numbers), 0]

    def pending(self) -> Ints:
        return np.flatnonzero(self.outcomes == Outcome.PENDING) + self.numbers.start

    def finished(self) -> Replicates:
        offsets = np.flatnonzero(self.outcomes)
        values = _as_rows([array[offsets] for array in self.arrays.values()])
        return Replicates(offsets + self.numbers.start, values, self.messages)

    def put(self, numbers: Ints, packed: PackedReplicates) -> None:
        """`numbers` must ascend."""
        offsets = numbers - self.numbers.start
        is_run = offsets[-1] - offsets[0] == len(offsets) - 1
        arrays = [*self.arrays.values(), self.checksums]
        for array, part in zip(arrays, packed.split_like(arrays), strict=True):
            array[slice(offsets[0], offsets[-1] + 1) if is_run else offsets] = part
        self.messages |= {number: text for number, text in packed.messages.items() if number in self.numbers}

    def forget(self, offsets: Ints) -> None:
        for variable in self._store.schema.variables:
            self.arrays[variable.name][offsets] = encoding.fill_value(variable)
        self.checksums[offsets] = 0
        start = self.numbers.start
        self.messages = {n: text for n, text in self.messages.items() if self.checksums[n - start]}

    def write(self, durable: bool = False, takes_back: bool = False) -> list[str]:
        """Values first, then the outcomes that declare them done, then the checksums that vouch for both.

        Where rows were forgotten, the order is the reverse. Returns the files' keys.
        """
        store, index = self._store, self.index
        encoded = map(encoding.encode, self.arrays.values())
        chunks = dict(zip(store.variable_keys(index), encoded, strict=True))
        seal = seal_of(store.schema, index, chunks.values())
        outcome, *values = chunks.items()
        checksums = store.chunk_key(CHECKSUMS, index), encoding.encode(self.checksums, seal)
        if not self._has_checksums and not takes_back:  # so outcomes without this file always mean a loss
            values.append((checksums[0], encoding.encode(np.zeros_like(self.checksums))))
        if self.messages or self._had_messages:
            by_text: dict[str, list[int]] = {}
            for number, text in sorted(self.messages.items()):
                by_text.setdefault(text, []).append(number)
            values.append((store.chunk_key(MESSAGES, index), json.dumps(by_text).encode()))
        for files in (values, [outcome], [checksums])[:: -1 if takes_back else 1]:
            store.storage.write(dict(files), durable)
        self._has_checksums = True
        return list(dict([*values, outcome, checksums]))

    def _read(self) -> None:
        """Files are read in the reverse order of their writing, so new rows never look like damage."""
        store, index = self._store, self.index
        key = store.chunk_key(CHECKSUMS, index)
        vouching = self._read_into(self.checksums, key, expected=False)
        self._has_checksums = bool(vouching) and not self.damage
        expected = bool(self.checksums.any())
        crcs = b"".join(
            self._read_into(self.arrays[v.name], store.variable_key(v, index), expected)[-CRC_BYTES:]
            for v in store.schema.variables
        )
        self.messages = read_messages(store, index)
        self._had_messages = bool(self.messages)
        self.unvouched = int(np.count_nonzero(self.outcomes[self.checksums[: len(self.numbers)] == 0]))
        good = self.checksums == row_checksums(_as_rows(list(self.arrays.values())))
        if self.unvouched and not vouching and not self.damage:
            self.damage.append(f"{key}: missing")
        elif self._has_checksums and sealed_crcs(store.schema, index, vouching) == b"":
            self.damage.append(f"{store.chunk_key('*', index)}: written for another place in the grid")
            good[:] = False
        elif (bad := np.count_nonzero(self.checksums[~good])) and not self.damage:
            self.damage.append(f"{store.chunk_key('*', index)}: {bad} replicates fail their checksums")
        if good[: len(self.numbers)].all() and not self.damage:
            self.crcs = crcs
        self.forget(np.flatnonzero(~good))

    def _read_into(self, array: np.ndarray, key: str, expected: bool) -> bytes:
        content = self._store.storage.read(key)
        if content is None:
            if expected:
                self.damage.append(f"{key}: missing")
        elif (stored := encoding.decode(content, array.dtype, array.size)) is None:
            self.damage.append(f"{key}: truncated or corrupt")
        else:
            array[...] = stored.reshape(array.shape)
        return content or b""


def _blank(variable: Variable, rows: int, first: int = 0) -> np.ndarray:
    array = np.empty((rows, math.prod(extra_shape(variable))), encoding.stored_dtype(variable))
    if first < rows:
        array[first:] = encoding.fill_value(variable)
    return array


def _as_rows(arrays: list[np.ndarray]) -> Floats:
    return np.concatenate([encoding.from_stored(array) for array in arrays], axis=1, dtype=float)


def read_sealed(store: Store, block: int) -> list[np.ndarray] | None:
    """Each variable's values and then the checksums, flat; None unless the seal vouches for all of them.

    It is several times quicker than `Block.read`, which checks each replicate.
    """
    schema = store.schema
    checksums = store.storage.read(store.chunk_key(CHECKSUMS, block)) or b""
    if not (crcs := sealed_crcs(schema, block, checksums)):
        return None
    arrays = []
    for position, (variable, key) in enumerate(
        zip(schema.variables, store.variable_keys(block), strict=True)
    ):
        chunk = store.storage.read(key) or b""
        if chunk[-CRC_BYTES:] != crcs[position * CRC_BYTES :][:CRC_BYTES]:
            return None
        size = schema.block_rows * math.prod(extra_shape(variable))
        arrays.append(encoding.decode(chunk, encoding.stored_dtype(variable), size))
    arrays.append(encoding.decode(checksums, CHECKSUM, schema.block_rows))
    intact = [array for array in arrays if array is not None]
    return intact if len(intact) == len(arrays) else None


def read_outcomes(store: Store, block: int) -> np.ndarray | None:
    """A block's outcomes alone, unchecked against its values; None if that chunk is lost or damaged."""
    content = store.storage.read(store.variable_key(store.schema.variables[0], block))
    return encoding.decode(content or b"", np.dtype("int8"), store.schema.block_rows)
