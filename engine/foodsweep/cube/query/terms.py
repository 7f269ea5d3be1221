"""Finding what a user names in a cube: variables, axes, their labels, and filters on them."""

import dataclasses
import json
import re
from collections.abc import Iterable, Mapping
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


def sampled(cube: xr.Dataset) -> list[str]:
    """The variables that hold parameters drawn for each replicate, in the order of the design."""
    return [key.replace(".", "_") for key in record(cube, "config", {}).get("sample") or ()]


def row_size(cube: xr.Dataset) -> int:
    """How many consecutive replicates are made of the same draws: under `saltelli`, two more than factors."""
    is_saltelli = record(cube, "config", {}).get("sampling") == "saltelli"
    return len(sampled(cube)) + 2 if is_saltelli and sampled(cube) else 1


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
    """A variable or an axis by name, still lazy.

    `loop_sum[3]` picks a label of an extra dimension, and `log10(x)` is missing where x is not positive.
    """
    if inner := re.fullmatch(r"log10\((.+)\)", text):
        array = quantity(cube, inner[1])
        logarithms = xr.DataArray(np.log10(array.where(array > 0)), name=text)
        return logarithms.drop_attrs().assign_attrs(long_name=f"log10 {inner[1].replace('_', ' ')}")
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


Where = str | Mapping[str, Any] | Iterable["Where"] | None

NAME = r"\s*([^\W\d][\w.]*(?:\[[^\]]*\])?)\s*"
OPERATOR = r"(<=|>=|!=|==|=|<|>)"
COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


@dataclasses.dataclass(frozen=True)
class Filter:
    """`array` is any of `values` (`=`), is none of them (`!=`), or is compared with the only one."""

    array: xr.DataArray
    operator: str
    values: tuple[Any, ...]

    def on_labels(self) -> Bools:
        """Which labels of an axis pass."""
        labels = self.array.values
        if self.operator in COMPARISONS:
            bound = self.values[0]
            near = np.isclose(labels, bound, rtol=LABEL_TOLERANCE, atol=0)
            return self.on_values(np.where(near, bound, labels))
        found = np.any([matching(str(self.array.name), labels, value) for value in self.values], axis=0)
        return found if self.operator == "=" else ~found

    def on_values(self, values: np.ndarray) -> Bools:
        """Which values of a variable pass. A missing value passes no filter."""
        if self.operator in COMPARISONS:
            return COMPARISONS[self.operator](values, self.values[0])
        found = np.isin(values, self.values)
        return found if self.operator == "=" else ~found & ~np.isnan(values)


def parse_filters(cube: xr.Dataset, where: Where) -> list[Filter]:
    """The filters that must all hold. Several `=` on one name are joined, since both could never hold."""
    filters: dict[object, Filter] = {}
    for position, (name, operator, values) in enumerate(_clauses(cube, where)):
        if name.partition("[")[0] not in (*cube.variables, *cube.dims):
            raise unknown("axis or variable", name, [*cube.dims, *cube.data_vars])
        array = term(cube, name)
        if not values:
            raise InputError(f"The filter on {name} has no value. Write it as {name}=VALUE.")
        operands = tuple(_operand(array, operator, value) for value in values)
        key = name if operator == "=" else position
        earlier = filters[key].values if key in filters else ()
        filters[key] = Filter(array, operator, earlier + operands)
    return list(filters.values())


def _clauses(cube: xr.Dataset, where: Where) -> Iterable[tuple[str, str, list[Any]]]:
    if isinstance(where, str):
        for text in re.split(r",(?=\s*[\w.]+(?:\[[^\]]*\])?\s*(?:[<>=]|!=))", where):
            yield from _text_clauses(cube, text)
    elif isinstance(where, Mapping):
        for name, value in where.items():
            if isinstance(value, slice):
                yield from _range(name, value.start, value.stop)
            else:
                yield name, "=", list(value) if np.ndim(value) or isinstance(value, set) else [value]
    else:
        for item in where or ():
            yield from _clauses(cube, item)


def _text_clauses(cube: xr.Dataset, text: str) -> Iterable[tuple[str, str, list[Any]]]:
    parts = re.fullmatch(NAME + OPERATOR + "(.*)", text, flags=re.DOTALL)
    if not parts:
        raise InputError(
            f"Cannot read the filter '{text}'. Write NAME=VALUE, NAME=A,B or NAME=LOW..HIGH, or compare "
            "with <, <=, >, >= or != (in quotes, in a shell)."
        )
    name, operator, value = parts[1], parts[2].replace("==", "="), parts[3].strip()
    has_text_labels = name in cube.dims and not is_numeric(cube[name])
    ends = re.split(r"\.\.|:", value)
    if operator in COMPARISONS or (has_text_labels and value in cube[name].values.tolist()):
        yield name, operator, [value]
    elif operator == "=" and len(ends) == 2 and any(ends) and not has_text_labels:
        yield from _range(name, ends[0].strip() or None, ends[1].strip() or None)
    else:
        yield name, operator, [item.strip() for item in value.strip("[]").split(",") if item.strip()]


def _range(name: str, low: Any, high: Any) -> Iterable[tuple[str, str, list[Any]]]:
    return [(name, operator, [end]) for operator, end in ((">=", low), ("<=", high)) if end is not None]


def _operand(array: xr.DataArray, operator: str, value: Any) -> Any:
    name, flags = str(array.name), flags_of(array)
    if operator in COMPARISONS and (flags or not is_numeric(array)):
        raise InputError(f"The values of {name} have no order. Filter it with = or !=.")
    if flags:
        numbered = {str(code): flag for code, flag in enumerate(flags)}
        flag = numbered.get(str(value), str(value))
        if flag not in flags:
            raise unknown(f"{name} value", value, flags)
        return flags.index(flag)
    if array.dims == (name,) and operator not in COMPARISONS:
        return value
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if np.isnan(number) or array.dtype.kind not in "iufb":
        raise InputError(f"The filter on {name} needs a number, not '{value}'.")
    return number
