"""A store's replicates as they lie in another grid, which is how stores grow, merge and are compared."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.cube.store.blocks import MEASURED_OUTCOMES, Block, Replicates
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.schema import Schema, extra_shape
from foodsweep.numerics.arrays import Ints

_BLOCKS_IN_MEMORY = 4
_COMPUTED = (*MEASURED_OUTCOMES, Outcome.NO_WEB, Outcome.FAILED)


class Regridded:
    """The finished replicates of `store`, under the numbers and in the columns of `schema`.

    The schemas have the same dimensions. What only one of them has is left out or blank, and so are
    damaged replicates, which `damage` lists as they are met.
    """

    def __init__(self, store: Store, schema: Schema) -> None:
        self.store, self._schema = store, schema
        self.damage: list[str] = []
        self._started = set(store.started_blocks())
        self._to_new, self._to_stored = _renumbering(store.schema, schema), _renumbering(schema, store.schema)
        self._stored_columns, self._columns = _shared_columns(store.schema, schema)
        self._finished = functools.lru_cache(_BLOCKS_IN_MEMORY)(self._read)

    def renumbered(self, stored: Ints) -> Ints:
        """The numbers in `schema` of these replicates of the store; -1 where it has none."""
        return self._to_new(stored)

    def blocks(self) -> list[int]:
        """The blocks of `schema` that may get replicates."""
        blocks: set[int] = set()
        for stored in map(self.store.schema.block_range, self._started):
            numbers = self._to_new(np.arange(stored.start, stored.stop))
            blocks.update(np.unique(self._schema.blocks_of(numbers[numbers >= 0])).tolist())
        return sorted(blocks)

    def in_block(self, index: int) -> Replicates:
        numbers = self._schema.block_range(index)
        return self.at(np.arange(numbers.start, numbers.stop))

    def at(self, numbers: Ints) -> Replicates:
        """Those of these replicates that are finished."""
        stored = self._to_stored(numbers)
        stored = stored[stored >= 0]
        blocks = self.store.schema.blocks_of(stored)
        parts = []
        for index in self._started.intersection(np.unique(blocks).tolist()):
            finished = self._finished(index)
            found = finished.chosen(np.isin(finished.numbers, stored[blocks == index]))
            values = np.tile(self._schema.blank_row, (len(found.numbers), 1))
            values[:, self._columns] = found.values[:, self._stored_columns]
            failed = self._to_new(np.fromiter(found.messages, np.int64)).tolist()
            messages = dict(zip(failed, found.messages.values(), strict=True))
            parts.append(Replicates(self._to_new(found.numbers), values, messages))
        return Replicates.joined(parts, self._schema)

    def _read(self, index: int) -> Replicates:
        block = Block.read(self.store, index)
        self.damage += block.damage
        return block.finished()


def gathered(sources: Sequence[Regridded], schema: Schema) -> Iterator[tuple[int, list[Replicates]]]:
    """Each block of `schema` that may get replicates, with those of each source."""
    for index in sorted({index for source in sources for index in source.blocks()}):
        yield index, [source.in_block(index) for source in sources]


def copy_replicates(sources: Sequence[Store], target: Store, before_writing: Callable[[], None]) -> list[str]:
    """Write the target's chunks, which count once it is committed. Returns the damage that was left out.

    Of a replicate that several sources hold, the first with values is taken, else the first computed.
    """
    regridded = [Regridded(source, target.schema) for source in sources]
    for index, parts in gathered(regridded, target.schema):
        block = Block(target, index)
        computed = (part.chosen(np.isin(part.outcomes, _COMPUTED)) for part in parts)
        for part in (*map(Replicates.measured, parts), *computed, *parts):
            new = part.chosen(block.outcomes[part.numbers - block.numbers.start] == 0)
            if len(new.numbers):
                block.put(new.numbers, new.packed(target.schema))
        if block.outcomes.any():
            before_writing()
            block.write(durable=True)  # the old chunks are deleted at the commit
    return [finding for source in regridded for finding in source.damage]


def _renumbering(old: Schema, new: Schema) -> Callable[[Ints], Ints]:
    places = []
    for before, after in zip(old.axes, new.axes, strict=True):
        place = {label: index for index, label in enumerate(after.labels)}
        places.append(np.array([place.get(label, -1) for label in before.labels]))

    def renumbered(numbers: Ints) -> Ints:
        *cells, replicates = np.unravel_index(numbers, old.shape)
        positions = [place[indices] for place, indices in zip(places, cells, strict=True)]
        exists = np.all([replicates < new.replicates, *(position >= 0 for position in positions)], axis=0)
        return np.where(exists, np.ravel_multi_index((*positions, replicates), new.shape, mode="clip"), -1)

    return renumbered


def _shared_columns(one: Schema, other: Schema) -> tuple[Ints, Ints]:
    """Larger webs lengthen the `species` dimension, whose first places both then have."""

    def by_variable(schema: Schema) -> dict[str, Ints]:
        columns = np.arange(schema.width)
        return {v.name: columns[schema.columns[v.name]].reshape(extra_shape(v)) for v in schema.variables}

    first, second = by_variable(one), by_variable(other)
    shared = {
        name: tuple(map(slice, map(min, first[name].shape, second[name].shape)))
        for name in first
        if name in second
    }
    left, right = (
        np.concatenate([side[name][at].ravel() for name, at in shared.items()]) for side in (first, second)
    )
    return left, right
