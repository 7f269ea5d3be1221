"""Zarr version 3 as a store uses it: array documents, chunk names and chunk bytes.

Chunks are encoded here, with zarr's own codecs, because the writer is the sweep's one serial part and
zarr's array interface costs about a millisecond for each chunk. The codecs are imported at their first use,
since a single simulation needs none.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import google_crc32c
import numpy as np

from foodsweep.core.variables import Variable
from foodsweep.numerics.arrays import Floats

MISSING_COUNT = int(np.iinfo(np.int32).min)
_CRC_OF_INTACT = 0x48674BC7  # of any bytes that end in their own CRC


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


def array_document(
    dtype: np.dtype,
    shape: Sequence[int],
    chunks: Sequence[int],
    dims: Sequence[str],
    attributes: dict[str, Any],
    generation: int,
) -> dict[str, Any]:
    is_text = dtype.kind == "O"
    compression = {
        "typesize": dtype.itemsize,
        "cname": "lz4",
        "clevel": 5,
        "shuffle": "shuffle" if _is_shuffled(dtype) else "noshuffle",
        "blocksize": 0,
    }
    codecs: list[dict[str, Any]] = [
        {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "blosc", "configuration": compression},
    ]
    if is_text:
        codecs = [{"name": "vlen-utf8", "configuration": {}}]
    fills = {"object": "", "float64": "NaN", "bool": False, "int32": MISSING_COUNT}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": "string" if is_text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {
            "name": "v2" if generation % 2 else "default",
            "configuration": {"separator": "."},
        },
        "fill_value": fills.get(dtype.name, 0),
        "codecs": [*codecs, {"name": "crc32c"}],
        "attributes": attributes,
        "dimension_names": list(dims),
    }


def _is_shuffled(dtype: np.dtype) -> bool:
    """All that compresses in measured floats is their NaNs, which shuffling would break up."""
    return dtype.kind != "f"


def encode(array: np.ndarray, trailer: bytes = b"") -> bytes:
    """A chunk, which ends in its CRC. Blosc knows its own length, and so overlooks a `trailer`."""
    from numcodecs.blosc import NOSHUFFLE, SHUFFLE, compress
    from numcodecs.vlen import VLenUTF8

    if array.dtype.kind == "O":
        body = bytes(VLenUTF8().encode(array))
    else:
        flat = np.ascontiguousarray(array).reshape(-1)
        body = compress(flat, b"lz4", 5, SHUFFLE if _is_shuffled(array.dtype) else NOSHUFFLE)
    body += trailer
    return body + google_crc32c.value(body).to_bytes(4, "little")


def is_intact(content: bytes) -> bool:
    return len(content) > 4 and google_crc32c.value(content) == _CRC_OF_INTACT


def decode(content: bytes, dtype: np.dtype, size: int) -> np.ndarray | None:
    """A numeric chunk's values, or None if it is damaged."""
    from numcodecs.blosc import decompress

    unpacked, packed = (int.from_bytes(content[at : at + 4], "little") for at in (4, 12))  # Blosc's header
    if is_intact(content) and unpacked == size * dtype.itemsize and 16 <= packed <= len(content) - 4:
        with suppress(RuntimeError):
            return np.frombuffer(decompress(memoryview(content)[:packed]), dtype)
    return None


def stored_dtype(variable: Variable) -> np.dtype:
    return np.dtype("int8" if variable.flags else variable.dtype)


def fill_value(variable: Variable) -> np.generic:
    missing = 0 if variable.flags else MISSING_COUNT if variable.dtype == "int32" else np.nan
    return stored_dtype(variable).type(missing)  # type: ignore[no-any-return]


def to_stored(values: Floats, variable: Variable) -> np.ndarray:
    if variable.dtype == "int32" and not variable.flags:
        values = np.where(np.isnan(values), MISSING_COUNT, values)
    return np.ascontiguousarray(values, dtype=stored_dtype(variable))


def from_stored(stored: np.ndarray) -> Floats:
    return np.where(stored == MISSING_COUNT, np.nan, stored) if stored.dtype == np.int32 else stored
