"""Filters on axes and variables, from text or from a dict."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from foodsweep.cube.query.terms import LABEL_TOLERANCE, flags_of, is_numeric, matching, term
from foodsweep.errors import InputError, unknown
from foodsweep.numerics.arrays import Bools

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
