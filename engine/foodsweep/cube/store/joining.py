"""Putting the replicates of all parts of a sweep back in order, in bounded memory.

Every block of the whole takes a few rows from each part. So one block of every part goes into a scratch file,
cut into tiles of a few rows. A window, which is one tile of every part, then holds consecutive replicates.
Values are copied as they are stored.
"""

import functools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import IO

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.cube.store.blocks import Block, read_sealed
from foodsweep.cube.store.parts import takers
from foodsweep.cube.store.root import PRIVATE, Store
from foodsweep.cube.store.seals import read_messages
from foodsweep.cube.store.storage import LocalStorage, in_threads

_WINDOW_BYTES = 2**25

OnDamage = Callable[[Store, str], None]


def joined_blocks(parts: Sequence[Store], target: Store, on_damage: OnDamage) -> Iterator[Block]:
    """Each block of the target, not yet written. What no part has computed is pending."""
    block, index, filled = Block(target, 0, will_be_filled=True), 0, 0
    windows = _Windows(parts, target, _arrays(block), on_damage)
    for columns, order in windows:
        while len(order):
            taken, order = np.split(order, [len(block.numbers) - filled])
            for array, column in zip(_arrays(block), columns, strict=True):
                column.take(taken, axis=0, out=array[filled : filled + len(taken)], mode="clip")
            filled += len(taken)
            if filled == len(block.numbers):
                numbers = (
                    [number for number in block.numbers if number in windows.messages]
                    if windows.messages
                    else []
                )
                block.messages = {number: windows.messages.pop(number) for number in numbers}
                lacking = (block.outcomes == int(Outcome.PENDING)) | (block.outcomes == int(Outcome.SKIPPED))
                if lacking.any():
                    block.forget(np.flatnonzero(lacking))
                yield block
                index, filled = index + 1, 0
                if index < target.schema.block_count:
                    block = Block(target, index, will_be_filled=True)


class _Windows:
    """Gives each window as one array for each variable, and the order of its rows."""

    def __init__(
        self, parts: Sequence[Store], target: Store, like: list[np.ndarray], on_damage: OnDamage
    ) -> None:
        self._target, self._on_damage = target, on_damage
        by_number = {store.records["part"]["number"]: store for store in parts}
        self._parts = [by_number.get(number + 1) for number in range(parts[0].records["part"]["count"])]
        self._block_rows = parts[0].schema.block_rows
        row_bytes = sum(array[:1].nbytes for array in like)
        self._tile_rows = min(max(_WINDOW_BYTES // (len(self._parts) * row_bytes), 1), self._block_rows)
        self._tiles = -(-self._block_rows // self._tile_rows)
        fields = [("", array.dtype, (self._tile_rows, *array.shape[1:])) for array in like]
        self._tile = np.dtype(fields, align=True)
        self.messages: dict[int, str] = {}  # by number in the whole

    def __iter__(self) -> Iterator[tuple[list[np.ndarray], np.ndarray]]:
        count, total, storage = len(self._parts), self._target.schema.total, self._target.storage
        window = np.empty(count, self._tile)
        columns = [np.empty_like(window[field], order="C") for field in self._tile.names or ()]
        # Beside the store, since a system's folder for temporary files is often small, or in memory.
        folder = storage.root / PRIVATE if isinstance(storage, LocalStorage) else None
        with tempfile.TemporaryFile(dir=folder) as scratch:
            for index, first in enumerate(range(0, total, count * self._block_rows)):
                self._fill(scratch, index)
                end = min(first + count * self._block_rows, total)
                for tile, start in enumerate(range(first, end, count * self._tile_rows)):
                    place = scratch.seek((self._tiles - 1 - tile) * window.nbytes)
                    scratch.readinto(window.view(np.uint8).data)
                    scratch.truncate(place)
                    for column, field in zip(columns, self._tile.names or (), strict=True):
                        column[...] = window[field]
                    numbers = np.arange(start, min(start + count * self._tile_rows, end))
                    order = takers(numbers, count) * self._tile_rows + (numbers - start) // count
                    yield [column.reshape(-1, *column.shape[2:]) for column in columns], order

    def _fill(self, scratch: IO[bytes], index: int) -> None:
        """With one block of every part. Neighbors are written together, so that writes are large.

        The first window lies last. So the file can give back its room as fast as the whole needs it.
        """
        count, tile_bytes = len(self._parts), self._tile.itemsize
        together = min(max(_WINDOW_BYTES // (self._tiles * tile_bytes), 1), count)
        gathered = np.empty((self._tiles, together, tile_bytes), np.uint8)
        for part, tiles in enumerate(in_threads(functools.partial(self._tiles_of, index), self._parts)):
            place = part % together
            gathered[:, place] = tiles.view(np.uint8).reshape(self._tiles, tile_bytes)
            if place == together - 1 or part == count - 1:
                for window, row in enumerate(gathered[::-1]):
                    scratch.seek((window * count + part - place) * tile_bytes)
                    scratch.write(row[: place + 1].data)

    def _tiles_of(self, index: int, part: Store | None) -> np.ndarray:
        if part is None or index >= part.schema.block_count:  # some parts are shorter by one
            return np.zeros(self._tiles, self._tile)
        if arrays := read_sealed(part, index):
            messages = read_messages(part, index)
        else:
            block = Block.read(part, index)
            for finding in block.damage:
                self._on_damage(part, finding)
            arrays, messages = _arrays(block), block.messages
        if messages and part.part:
            numbers = part.part.numbers(np.fromiter(messages, np.int64)).tolist()
            self.messages.update(zip(numbers, messages.values(), strict=True))
        tiles, full = np.empty(self._tiles, self._tile), (self._tiles - 1) * self._tile_rows
        for array, field in zip(arrays, self._tile.names or (), strict=True):
            room = tiles[field]
            rows = array.reshape(self._block_rows, *room.shape[2:])
            room[:-1], room[-1, : self._block_rows - full] = rows[:full].reshape(room[:-1].shape), rows[full:]
        return tiles


def _arrays(block: Block) -> list[np.ndarray]:
    return [*block.arrays.values(), block.checksums]
