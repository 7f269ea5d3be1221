"""Finding what a user names in a cube: variables, axes and their labels."""

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from foodsweep.core.variables import OUTCOME
from foodsweep.cube.store.schema import REPLICATE
from foodsweep.errors import InputError, unknown
from foodsweep.numerics.arrays import Bools

# Typed numbers this close to an axis value mean that value: 0.3 finds 0.30000000000000004.
LABEL_TOLERANCE = 1e-9

Names = str | Iterable[str] | None


def listed(names: Names) -> list[str]:
    """Names given singly, as a list or separated by commas, without repeats."""
    texts = [names] if isinstance(names, str) else list(names or ())
    parts = [part.strip() for text in texts for part in re.split(r",(?![^\[]*\])", str(text))]
    return list(dict.fromkeys(filter(None, parts)))


def record(cube: xr.Dataset, name: str, default: Any) -> Any:
    """One of the records that a sweep leaves in its cube, such as its config."""
    return json.loads(cube.attrs[name]) if name in cube.attrs else default


def dims_of(array: xr.DataArray) -> list[str]:
    return [str(dim) for dim in array.dims]


def replicate_dims(cube: xr.Dataset) -> list[str]:
    """The dimensions that tell one replicate from another: the axes, then `replicate`."""
    if OUTCOME.name not in cube:
        raise InputError("This dataset has no `outcome`, which says what is finished. Keep that variable.")
    return dims_of(cube[OUTCOME.name])


def axes_of(cube: xr.Dataset) -> list[str]:
    return [dim for dim in replicate_dims(cube) if dim != REPLICATE]


def flags_of(array: xr.DataArray) -> list[str]:
    """A flag variable's meanings by value; empty for any other variable."""
    # A comparison such as `verdict == 1` inherits the attributes, but holds no flags.
    return [] if array.dtype.kind == "b" else str(array.attrs.get("flag_meanings", "")).split()


def is_numeric(array: xr.DataArray | np.ndarray) -> bool:
    return array.dtype.kind in "iuf"


def label_text(label: Any) -> str:
    """An axis value as it is typed in a config or a filter."""
    if isinstance(label, bool | np.bool_):
        return str(label).lower()
    return f"{label:.12g}" if isinstance(label, float | np.floating) else str(label)


def matching(name: str, labels: np.ndarray, value: Any) -> Bools:
    """Where an axis has the value. A miss is an error that lists the values that exist."""
    if is_numeric(labels):
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = np.nan
        found = labels == number
        if not found.any():
            found = np.isclose(labels, number, rtol=LABEL_TOLERANCE, atol=0)
    else:
        text = label_text(value).lower() if labels.dtype.kind == "b" else label_text(value)
        found = np.array([label_text(label) == text for label in labels], dtype=bool)
    if not found.any():
        raise unknown(f"{name} value", label_text(value), map(label_text, labels[:101]))
    return found


def term(cube: xr.Dataset, text: str) -> xr.DataArray:
    """A variable or an axis by name, still lazy. `loop_sum[3]` picks a label of an extra dimension."""
    picked = re.fullmatch(r"(.+?)\[(.+)\]", text) if text not in cube.variables else None
    name = picked[1] if picked else text
    if name not in cube.variables and name not in cube.dims:
        raise unknown("variable", name, cube.data_vars)
    array = cube[name]
    if not picked:
        return array
    extra = [dim for dim in dims_of(array) if dim not in replicate_dims(cube)]
    labels = picked[2].split(",")
    if len(labels) > len(extra):
        raise InputError(
            f"Cannot pick '{text}': {name} has these extra dimensions: {', '.join(extra) or 'none'}."
        )
    for dim, label in zip(extra, labels, strict=False):
        array = array.isel({dim: matching(dim, cube[dim].values, label.strip()).argmax()})
    return array.rename(text)


def quantity(cube: xr.Dataset, text: str) -> xr.DataArray:
    """A term that arithmetic makes sense of."""
    array = term(cube, text)
    if flags_of(array) or array.dtype.kind not in "iufb":
        raise InputError(f"'{text}' holds categories, not numbers. Group or filter by it instead.")
    return array
