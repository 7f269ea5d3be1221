"""Reading one whole cube from a store that may be written, grown or damaged meanwhile."""

import dataclasses
import threading
import zlib
from typing import Any

import numpy as np

from foodsweep.core.text import command_line
from foodsweep.core.variables import OUTCOME, Outcome
from foodsweep.cube.store import encoding
from foodsweep.cube.store.blocks import MEASURED_OUTCOMES, Block
from foodsweep.cube.store.regridding import Regridded
from foodsweep.cube.store.root import ROOT, Store
from foodsweep.cube.store.seals import Glance, is_vouched_for
from foodsweep.errors import InputError

_FINAL = -1  # in place of an outcome that no run changes


@dataclasses.dataclass(frozen=True)
class _FirstSight:
    """A block as it was when a snapshot first read any of it."""

    crcs: bytes  # of its chunks; empty unless they can be handed on as they are
    outcomes: bytes  # compressed, with _FINAL for most; empty if nothing was finished

    @classmethod
    def of(cls, outcomes: np.ndarray, crcs: bytes) -> "_FirstSight":
        marked = np.where(np.isin(outcomes, MEASURED_OUTCOMES), _FINAL, outcomes).astype(np.int8)
        return cls(crcs, zlib.compress(marked.tobytes(), 1) if outcomes.any() else b"")


class Snapshot:
    """The chunks of one state of a store, each checked against its block's checksums.

    A block stays as it was first seen, so all variables rest on the same replicates while a run writes.
    When the store grows, the replicates are fetched from where they have moved to. So are those of a part,
    which reads as the whole cube with the other parts' replicates pending.
    """

    def __init__(self, store: Store, root: bytes) -> None:
        self._store = store.as_whole() if store.part else store
        self._latest = root, store
        self.root = self._store.root_document() if store.part else root
        store = self._store
        self._seen: dict[int, _FirstSight] = {}
        self._positions = {variable.name: at for at, variable in enumerate(store.schema.variables)}
        self._coordinates = store.coordinate_chunks()
        self._last_rebuilt: tuple[int, Block] | None = None
        self._regridded: Regridded | None = None
        self._rebuilding = threading.Lock()  # one block at a time bounds the memory

    def __reduce__(self) -> tuple[Any, ...]:
        return Snapshot, (self._store, b""), {"_seen": dict(self._seen)}

    def read(self, key: str) -> bytes | None:
        """The content of a file; None for a chunk of pending replicates. Raises InputError on damage."""
        storage, (name, _, chunk_name) = self._store.storage, key.partition("/")
        index = self._store.block_of(chunk_name)
        if index is None or name not in self._positions:
            return self._coordinates.get(key) or storage.read(key)
        seen = self._seen.get(index) or self._seen.setdefault(index, self._first_sight(index))
        if not seen.outcomes:
            skipped = self._store.skipped_blocks  # if there are any, a missing chunk reads as skipped
            if skipped and name == OUTCOME.name and not any(index in blocks for blocks in skipped):
                return encoding.encode(np.full(self._store.schema.block_rows, Outcome.PENDING, np.int8))
            return None
        if (
            seen.crcs
            and (content := storage.read(key))
            and is_vouched_for(content, seen.crcs, self._positions[name])
        ):
            return content
        return self._rebuilt_chunk(name, index, seen)

    def _first_sight(self, index: int) -> _FirstSight:
        glance = Glance.at(self._store, index)
        # Asked afterwards: chunks change their meaning only once the root has.
        if self._now().has_chunks_of(self._store):
            if not glance.is_started:
                return _FirstSight(b"", b"")
            if glance.crcs and glance.outcomes is not None:
                rows = len(self._store.schema.block_range(index))
                return _FirstSight.of(np.frombuffer(glance.outcomes, np.int8, rows), glance.crcs)
        with self._rebuilding:
            if index not in self._seen:
                block = self._checked_block(index)
                if self._seen.setdefault(index, sight := _FirstSight.of(block.outcomes, block.crcs)) is sight:
                    self._last_rebuilt = index, block
        return self._seen[index]

    def _rebuilt_chunk(self, name: str, index: int, seen: _FirstSight) -> bytes:
        with self._rebuilding:
            if self._last_rebuilt is None or self._last_rebuilt[0] != index:
                block, before = (
                    self._checked_block(index),
                    np.frombuffer(zlib.decompress(seen.outcomes), np.int8),
                )
                if not np.isin(block.outcomes[before == _FINAL], MEASURED_OUTCOMES).all():
                    raise self._changed("has lost replicates")
                changed = np.flatnonzero((before != _FINAL) & (before != block.outcomes))
                block.forget(changed)
                block.outcomes[changed] = before[changed]
                self._last_rebuilt = index, block
            return encoding.encode(self._last_rebuilt[1].arrays[name])

    def _checked_block(self, index: int) -> Block:
        """The block with all that the store holds of it now."""
        while True:
            now = self._now()
            if now.has_chunks_of(self._store):
                block = Block.read(self._store, index)
            else:
                block, moved = Block(self._store, index), self._moved_to(now)
                if len((replicates := moved.in_block(index)).numbers):
                    block.put(replicates.numbers, replicates.packed(self._store.schema))
                block.damage = moved.damage
            if self._now().has_chunks_of(now):
                break
        if block.damage:
            self._regridded = None
            raise damage_error(self._store, block.damage[0])
        return block

    def _moved_to(self, now: Store) -> Regridded:
        if self._regridded is None or not self._regridded.store.has_chunks_of(now):
            self._regridded = Regridded(now, self._store.schema)
        return self._regridded

    def _now(self) -> Store:
        """The store's latest state, which must have grown out of this one."""
        storage, (known, store) = self._store.storage, self._latest
        root = storage.read(ROOT)
        if not root:
            raise self._changed("was removed")
        if root != known:
            store = Store.from_root(storage, root)
            is_later = store.has_chunks_of(self._store) or store.generation > self._store.generation
            if store.origin != self._store.origin or not is_later:
                raise self._changed("was replaced")
            self._latest = root, store
        return store

    def _changed(self, how: str) -> InputError:
        return InputError(f"{self._store.storage.location} {how} since it was opened. Open it again.")


def damage_error(store: Store, finding: str) -> InputError:
    location = store.storage.location
    return InputError(
        f"{location} is damaged ({finding}). If it is a copy, copy it again while no run is writing. "
        f"Otherwise 'foodsweep resume' computes the damaged replicates again, and this lists them:\n"
        f"  {command_line('status', location, '--verify')}"
    )
