"""Names for the array types in signatures."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def outer(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The outer product of two vectors, or of each pair in two stacks of them."""
    return rows[..., :, None] * columns[..., None, :]  # type: ignore[no-any-return]
