"""Blosc's chunks of single bytes, unpacked in plain Python: for a few, quicker than importing numcodecs."""

import struct
from contextlib import suppress

_HEADER = struct.Struct("<4B3I")
_VERSIONS, _COPIED, _CODEC_MASK, _LZ4 = (2, 1), 0x02, 0xEC, 0x20  # the mask also has the shuffling of bits
_LONG, _SHORTEST_MATCH = 15, 4


def unpacked(chunk: bytes) -> bytes | None:
    """None for anything else than sound LZ4 of single bytes, of which Blosc itself must be the judge."""
    version, codec_version, flags, item_size, size, block_size, _ = _HEADER.unpack_from(chunk)
    if (
        (version, codec_version) != _VERSIONS
        or item_size != 1
        or flags & _CODEC_MASK != _LZ4
        or not block_size
    ):
        return None
    if flags & _COPIED:
        return chunk[_HEADER.size :] if len(chunk) == _HEADER.size + size else None
    with suppress(IndexError, ValueError, struct.error):
        blocks = []
        for index, first in enumerate(range(0, size, block_size)):
            (start,) = struct.unpack_from("<I", chunk, _HEADER.size + 4 * index)
            (length,) = struct.unpack_from("<I", chunk, start)
            (packed,) = struct.unpack_from(f"{length}s", chunk, start + 4)
            wanted = min(block_size, size - first)
            blocks.append(packed if length == wanted else _from_lz4(packed, wanted))
        return b"".join(blocks)
    return None


def _from_lz4(packed: bytes, size: int) -> bytearray:
    """Each sequence has some bytes as they are, and then a repeat of earlier ones. The last has no repeat."""
    block, at = bytearray(), 0
    while len(block) <= size:
        literals, repeated = divmod(packed[at], 16)
        literals, at = _length(literals, packed, at + 1)
        block += packed[at : at + literals]
        at += literals
        if at == len(packed) and len(block) == size:
            return block
        back = packed[at] | packed[at + 1] << 8
        repeated, at = _length(repeated, packed, at + 2)
        repeated += _SHORTEST_MATCH
        if not 0 < back <= len(block):
            break
        start = len(block) - back
        pattern = block[start : start + repeated]
        block += pattern if back >= repeated else (pattern * (repeated // back + 1))[:repeated]
    raise ValueError


def _length(length: int, packed: bytes, at: int) -> tuple[int, int]:
    """A length that may go on in further bytes, and the place after it."""
    goes_on = length == _LONG
    while goes_on:
        length, goes_on, at = length + packed[at], packed[at] == 255, at + 1
    return length, at
