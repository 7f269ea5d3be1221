"""Arrays as the chunks of a store.

Chunks are encoded here, with zarr's own codecs, because the writer is the sweep's one serial part and
zarr's array interface costs about a millisecond for each chunk. The codecs are imported at their first use,
since a single simulation needs none.
"""

import google_crc32c
import numpy as np

from foodsweep.core.variables import Variable
from foodsweep.cube.store.chunks import MISSING_COUNT, decompressed, is_shuffled, stored_type
from foodsweep.numerics.arrays import Floats


def encode(array: np.ndarray, trailer: bytes = b"") -> bytes:
    """A chunk, which ends in its CRC. Blosc knows its own length, and so overlooks a `trailer`."""
    from numcodecs.blosc import NOSHUFFLE, SHUFFLE, compress
    from numcodecs.vlen import VLenUTF8

    if array.dtype.kind == "O":
        body = bytes(VLenUTF8().encode(array))
    else:
        flat = np.ascontiguousarray(array).reshape(-1)
        body = compress(flat, b"lz4", 5, SHUFFLE if is_shuffled(array.dtype.name) else NOSHUFFLE)
    body += trailer
    return body + google_crc32c.value(body).to_bytes(4, "little")


def decode(content: bytes, dtype: np.dtype, size: int) -> np.ndarray | None:
    """A numeric chunk's values, or None if it is damaged."""
    values = decompressed(content, size * dtype.itemsize)
    return None if values is None else np.frombuffer(values, dtype)


def stored_dtype(variable: Variable) -> np.dtype:
    return np.dtype(stored_type(variable).name)


def fill_value(variable: Variable) -> np.generic:
    missing = 0 if variable.flags else MISSING_COUNT if variable.dtype == "int32" else np.nan
    return stored_dtype(variable).type(missing)  # type: ignore[no-any-return]


def to_stored(values: Floats, variable: Variable) -> np.ndarray:
    if variable.dtype == "int32" and not variable.flags:
        values = np.where(np.isnan(values), MISSING_COUNT, values)
    return np.ascontiguousarray(values, dtype=stored_dtype(variable))


def from_stored(stored: np.ndarray) -> Floats:
    return np.where(stored == MISSING_COUNT, np.nan, stored) if stored.dtype == np.int32 else stored
