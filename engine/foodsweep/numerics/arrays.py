"""Names for the array types in signatures, and the check of the arrays that components return."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foodsweep.errors import InputError

Floats = NDArray[np.floating]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def outer(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The outer product of two vectors, or of each pair, in a third of NumPy's time."""
    return rows[..., None] * columns[..., None, :]  # type: ignore[no-any-return]


def diagonals(matrices: np.ndarray) -> np.ndarray:
    """The diagonal of a C-ordered matrix, or of each, as a view that may be written to."""
    size = matrices.shape[-1]
    return matrices.reshape(*matrices.shape[:-2], size * size)[..., :: size + 1]


def smallest(values: Floats) -> float:
    """`values.min()`, in a fifth of its time on a short array."""
    return values.item(values.argmin())


def largest(values: Floats) -> float:
    return values.item(values.argmax())


def real_array(value: Any, shape: tuple[int, ...], source: str, finite: bool = True) -> Floats:
    """The value as floats. Raises InputError, naming `source` and both shapes, if it is anything else."""
    is_plain = type(value) is np.ndarray and value.dtype.kind == "f" and value.shape == shape
    if not is_plain and (not is_real(value) or np.shape(value) != shape):
        wanted = f"real numbers of shape {shape}" if shape else "one real number, of shape ()"
        raise InputError(f"{source} must give {wanted}, but gave {described(value)}.")
    array = np.asarray(value, np.float64, order="C")
    if finite and 0 in np.isfinite(array).tobytes():  # far quicker than `all` on a short array
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{source} must give finite numbers, but gave {array[*place]} at {place}.")
    return array


def is_real(value: Any) -> bool:
    """Whether it is a real number or an array of them. NumPy would also convert text, None and complex."""
    if type(value) is float or (type(value) is np.ndarray and value.dtype.kind == "f"):
        return True
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        return False
    if array.dtype.kind == "O":
        return all(isinstance(item, numbers.Real | np.bool_) for item in array.flat)
    return array.dtype.kind in "biuf"


def described(value: Any) -> str:
    """What a value is, in words for a message."""
    if value is None:
        return "None"
    if not isinstance(value, np.ndarray | np.generic | list | tuple | str | numbers.Number):
        shape = f" of shape {value.shape}" if hasattr(value, "shape") else ""
        return f"a {type(value).__name__}{shape}"
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        return "rows of unequal lengths"
    kinds = {"c": "complex numbers", "U": "text", "S": "text", "b": "truth values"}
    kind = kinds.get(array.dtype.kind, "numbers" if is_real(array) else "other things than real numbers")
    return f"{kind} of shape {array.shape}"
