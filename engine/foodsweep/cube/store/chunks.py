"""The names and the bytes of chunks, in zarr version 3."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import google_crc32c

from foodsweep.core.variables import Variable
from foodsweep.cube.store.unpacking import unpacked

MISSING_COUNT = -(2**31)
_ITEM_SIZES = {"bool": 1, "int8": 1, "int32": 4, "int64": 8, "float64": 8, "object": 8}
_CRC_OF_INTACT = 0x48674BC7  # of any bytes that end in their own CRC


class ItemType(NamedTuple):
    """What a store records of a NumPy dtype."""

    name: str
    itemsize: int


def stored_type(variable: Variable) -> ItemType:
    return item_type("int8" if variable.flags else variable.dtype)


def item_type(dtype: Any) -> ItemType:
    """The usual names are told without NumPy."""
    if dtype in _ITEM_SIZES:
        return ItemType(dtype, _ITEM_SIZES[dtype])
    import numpy as np

    return ItemType(np.dtype(dtype).name, np.dtype(dtype).itemsize)


def is_shuffled(type_name: str) -> bool:
    """All that compresses in measured floats is their NaNs, which shuffling would break up."""
    return not type_name.startswith("float")


def chunk_name(position: Sequence[int], generation: int) -> str:
    """Successive generations of a store use zarr's two naming schemes in turn.

    So a grown cube is written beside the old one, and replacing the root document switches between them.
    """
    return ".".join(map(str, position if generation % 2 else ("c", *position)))


def is_of_generation(name: str, generation: int) -> bool:
    return chunk_position(name) is not None and name.startswith("c.") != bool(generation % 2)


def chunk_position(name: str) -> list[int] | None:
    """The inverse of `chunk_name`; None for any other file."""
    parts = name.removeprefix("c.").split(".")
    return [int(part) for part in parts] if all(map(str.isdecimal, parts)) else None


def is_intact(content: bytes) -> bool:
    return len(content) > 4 and google_crc32c.value(content) == _CRC_OF_INTACT


def decompressed(content: bytes, length: int, is_one_of_few: bool = False) -> bytes | None:
    """The bytes of a numeric chunk's values, or None if it is damaged."""
    stated, packed = (int.from_bytes(content[at : at + 4], "little") for at in (4, 12))  # Blosc's header
    if not (is_intact(content) and stated == length and 16 <= packed <= len(content) - 4):
        return None
    if is_one_of_few and "numcodecs" not in sys.modules and (values := unpacked(content[:packed])):
        return values
    from numcodecs.blosc import decompress

    with suppress(RuntimeError):
        return bytes(decompress(memoryview(content)[:packed]))
    return None
