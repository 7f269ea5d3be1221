"""The replicates that are still to be handed out, found block by block as they are needed."""

import collections
import dataclasses
from collections.abc import Callable

import numpy as np

from foodsweep.cube.store.writing import Writer
from foodsweep.sweep.batch import Batch


class Backlog:
    """Stored blocks are checked on the way, so that damaged or lost results are computed again."""

    def __init__(self, writer: Writer, retry_failed: bool, say: Callable[[str], None]) -> None:
        self._writer, self._retry_failed, self._say = writer, retry_failed, say
        self._next_block = 0
        self._ready: collections.deque[Batch] = collections.deque()

    @property
    def is_empty(self) -> bool:
        return not self._ready and self._next_block == self._writer.store.schema.block_count

    def put_back(self, batch: Batch) -> None:
        if len(batch.numbers):
            self._ready.appendleft(batch)

    def take(self, size: int) -> Batch | None:
        """Up to `size` replicates. None means that the block just checked had none, not that all are out."""
        if not self._ready and not self.is_empty:
            self._open_next_block()
        if not self._ready:
            return None
        batch = self._ready.popleft()
        self.put_back(dataclasses.replace(batch, numbers=batch.numbers[size:]))
        return dataclasses.replace(batch, numbers=batch.numbers[:size].copy())

    def _open_next_block(self) -> None:
        index, writer = self._next_block, self._writer
        self._next_block += 1
        if writer.is_started(index):
            pending, damage = writer.check(index, self._retry_failed)
            for finding in damage[:3]:
                self._say(f"Damage in the store, to be computed again: {finding}")
        else:
            numbers = writer.store.schema.block_range(index)
            pending = np.arange(numbers.start, numbers.stop)
        self.put_back(Batch(pending))
