"""Seals, and what can be told of a block without reading its values.

A seal ends a block's file of checksums. It is a hash of the block's place in the grid, and the CRC of each
variable's chunk. So a reader can trust one chunk without reading the others.
"""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from foodsweep.cube.store.chunks import decompressed, is_intact
from foodsweep.cube.store.root import CHECKSUMS, MESSAGES, Store
from foodsweep.cube.store.schema import Schema

_SEAL_MARK, _PLACE_BYTES, CRC_BYTES = b"seal:v1:", 8, 4
_FEW_OUTCOMES = 200_000  # Python unpacks so many in about the time of importing numcodecs


def seal_of(schema: Schema, block: int, chunks: Iterable[bytes]) -> bytes:
    return _SEAL_MARK + _place(schema, block) + b"".join(chunk[-CRC_BYTES:] for chunk in chunks)


def _place(schema: Schema, block: int) -> bytes:
    return hashlib.sha256(schema.digest + str(block).encode()).digest()[:_PLACE_BYTES]


def _seal_length(schema: Schema) -> int:
    """With the CRC of its own file, which follows it."""
    return len(_SEAL_MARK) + _PLACE_BYTES + CRC_BYTES * (len(schema.variables) + 1)


def sealed_crcs(schema: Schema, block: int, checksums: bytes) -> bytes | None:
    """The chunks' CRCs, from the end of their checksums. None without a seal; empty for another place's."""
    _, mark, seal = checksums[-_seal_length(schema) : -CRC_BYTES].partition(_SEAL_MARK)
    if not mark:
        return None
    return seal[_PLACE_BYTES:] if seal[:_PLACE_BYTES] == _place(schema, block) else b""


def is_vouched_for(chunk: bytes, crcs: bytes, position: int) -> bool:
    """Whether this is the chunk of the variable at that position in the schema."""
    return chunk[-CRC_BYTES:] == crcs[position * CRC_BYTES :][:CRC_BYTES] and is_intact(chunk)


class Glance(NamedTuple):
    """What a block's outcomes and seal tell, without its values."""

    is_started: bool
    outcomes: bytes | None  # None if they are lost or damaged, or the checksums do not go with them
    crcs: bytes | None  # None without a seal

    @classmethod
    def at(cls, store: Store, block: int) -> "Glance":
        schema = store.schema
        ending = store.storage.read(store.chunk_key(CHECKSUMS, block), last=_seal_length(schema))
        chunk = store.storage.read(store.variable_key(schema.variables[0], block))
        crcs = sealed_crcs(schema, block, ending or b"")
        if ending and chunk and (crcs is None or is_vouched_for(chunk, crcs, 0)):
            is_small = schema.total <= _FEW_OUTCOMES
            return cls(True, decompressed(chunk, schema.block_rows, is_small), crcs)
        return cls(ending is not None or chunk is not None, None, None)


def read_messages(store: Store, block: int) -> dict[int, str]:
    numbers = store.schema.block_range(block)
    with suppress(ValueError, TypeError, AttributeError):  # a cut file loses the messages, but no result
        by_text = json.loads(store.storage.read(store.chunk_key(MESSAGES, block)) or b"{}")
        return {number: text for text, those in by_text.items() for number in those if number in numbers}
    return {}
