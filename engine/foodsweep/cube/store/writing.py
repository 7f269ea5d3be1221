"""The one writer of a store: it gathers replicates into blocks, and moves them into a larger grid."""

import dataclasses
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.cube.store.blocks import Block, PackedReplicates, Replicates, read_outcomes
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.schema import Schema, extra_shape
from foodsweep.numerics.arrays import Ints

_WRITING_THREADS = 8


class Writer:
    """A block is in memory from its first new row until it is full, or until `release`."""

    def __init__(self, store: Store, before_writing: Callable[[], None], durable: bool = False) -> None:
        self.store = store
        self._before_writing, self._durable = before_writing, durable
        self._started = set(store.started_blocks())
        self._blocks: dict[int, Block] = {}
        self._unwritten: dict[int, float] = {}  # since when each block has held new rows
        self.counts = np.zeros(len(Outcome), np.int64)  # of the store's outcomes, written or not
        self.counts[Outcome.PENDING] = store.schema.total
        for index in self._started:
            self._count(read_outcomes(store, index), 1)

    def is_started(self, index: int) -> bool:
        return index in self._started

    def check(self, index: int, retry_failed: bool = False) -> tuple[Ints, list[str]]:
        """The replicates of a started block that must be computed, and the damage that was found in it."""
        block = Block.read(self.store, index)
        failed = np.flatnonzero(block.outcomes == Outcome.FAILED) if retry_failed else np.empty(0, int)
        block.forget(failed)
        self._count(read_outcomes(self.store, index), -1)
        self._count(block.outcomes, 1)
        if block.damage or len(failed):
            self._before_writing()
            block.write()
        return block.pending(), block.damage

    def add(self, numbers: Ints, packed: PackedReplicates) -> None:
        """Take ascending replicates of one block."""
        index = int(self.store.schema.blocks_of(numbers[:1])[0])
        if index not in self._blocks:
            self._blocks[index] = (Block.read if index in self._started else Block)(self.store, index)
        block = self._blocks[index]
        block.put(numbers, packed)
        self._count(packed.outcomes, 1)
        self._unwritten.setdefault(index, time.monotonic())
        if block.outcomes.all():
            self._unwritten[index] = -math.inf

    def flush(self, older_than: float = 0.0) -> None:
        """Write the blocks that are full, or whose new rows have waited for that many seconds."""
        now = time.monotonic()
        self._write([index for index, since in self._unwritten.items() if now - since >= older_than])

    def release(self, keep: int = 0) -> None:
        """Write and drop all blocks but the `keep` that were opened last."""
        dropped = list(self._blocks)[: max(len(self._blocks) - keep, 0)]
        self._write([index for index in dropped if index in self._unwritten])
        for index in dropped:
            self._blocks.pop(index, None)

    def _count(self, outcomes: np.ndarray | None, sign: int) -> None:
        if outcomes is not None:
            finished = sign * np.bincount(outcomes, minlength=len(Outcome))[1:]
            self.counts[1:] += finished
            self.counts[Outcome.PENDING] -= finished.sum()

    def _write(self, indices: list[int]) -> None:
        if not indices:
            return
        self._before_writing()
        self._started.update(indices)
        # Compressing and waiting for the disk both release the GIL.
        with ThreadPoolExecutor(_WRITING_THREADS) as threads:
            list(threads.map(lambda index: self._blocks[index].write(self._durable), indices))
        for index in indices:
            del self._unwritten[index]
            if self._blocks[index].outcomes.all():
                del self._blocks[index]


def grow(old: Store, wanted: Store, before_writing: Callable[[], None]) -> Store:
    """Copy the results into the next generation's chunks. The old state holds until the caller commits."""
    new = dataclasses.replace(wanted, generation=old.generation + 1)
    # An interrupted growth may have left chunks of another grid under the names that are needed now.
    dataclasses.replace(wanted, generation=old.generation).remove_strays()
    writer = Writer(new, before_writing, durable=True)
    for index in old.started_blocks():
        rows = _moved(Block.read(old, index).finished(), old.schema, new.schema)
        order = np.argsort(rows.numbers)
        ends = np.flatnonzero(np.diff(new.schema.blocks_of(rows.numbers[order]))) + 1
        for part in np.split(order, ends) if len(order) else ():
            in_block = Replicates(rows.numbers[part], rows.values[part], rows.messages)
            writer.add(in_block.numbers, in_block.packed(new.schema))
            writer.release(keep=8)
    writer.release()
    return new


def _moved(rows: Replicates, old: Schema, new: Schema) -> Replicates:
    *cells, replicates = np.unravel_index(rows.numbers, old.shape)
    positions = []
    for before, after, indices in zip(old.axes, new.axes, cells, strict=True):
        place = {label: index for index, label in enumerate(after.labels)}
        positions.append(np.array([place[label] for label in before.labels])[indices])
    numbers = np.asarray(np.ravel_multi_index((*positions, replicates), new.shape))

    values = np.tile(new.blank_row, (len(numbers), 1))
    shapes = {variable.name: extra_shape(variable) for variable in new.variables}
    for variable in old.variables:
        # Larger webs lengthen the `species` dimension; the old values keep its first places.
        columns = np.arange(new.width)[new.columns[variable.name]].reshape(shapes[variable.name])
        kept = columns[tuple(slice(length) for length in extra_shape(variable))]
        values[:, kept.reshape(-1)] = rows.values[:, old.columns[variable.name]]

    messages = {int(numbers[np.searchsorted(rows.numbers, n)]): text for n, text in rows.messages.items()}
    return Replicates(numbers, values, messages)
