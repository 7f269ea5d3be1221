"""Finding what a user names in a cube: variables, axes, their labels, and filters on them."""

import dataclasses
import functools
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from foodsweep.core.variables import OUTCOME, SPECIES, Outcome
from foodsweep.cube.query.formulas import NAME, Formula
from foodsweep.cube.query.hints import no_such_variable
from foodsweep.cube.store.schema import REPLICATE
from foodsweep.errors import InputError, unknown
from foodsweep.numerics.arrays import Bools

# Typed numbers this close to an axis value mean that value: 0.3 finds 0.30000000000000004.
LABEL_TOLERANCE = 1e-9
SPECIES_NAME = "species_name"
# The attribute of a term that lists the axes along which its values all use one control.
CONTROL_AXES = "control_axes"
QUERY_ATTRIBUTES = (CONTROL_AXES, "is_comparison")  # these belong in no file

Names = str | Iterable[str] | None


def listed(names: Names) -> list[str]:
    """Names given singly, as a list or separated by commas, without repeats."""
    texts = [names] if isinstance(names, str) else list(names or ())
    parts = [part.strip() for text in texts for part in re.split(r",(?![^\[]*\]|[^(]*\))", str(text))]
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


def computed(lazy: xr.Variable) -> xr.Variable:
    """In this thread, since a notebook's default scheduler may be a cluster that cannot see the store."""
    if lazy.chunks is None:
        return lazy.compute()
    from dask.local import get_sync

    # Given its name in place of the function, Dask would take a fifth of a second to import `distributed`.
    with np.errstate(all="ignore"):  # a formula may divide by 0
        return lazy.compute(scheduler=get_sync)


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


def in_words(name: str) -> str:
    """A name with spaces for its underscores, and with its proper names and abbreviations spelled as such."""
    proper = ("CV", "SD", "I", "II", "III", "Finn", "Hill", "Jacobian", "Lyapunov", "Shannon")
    spellings, words = {word.lower(): word for word in proper}, name.split("_")
    return " ".join(spellings.get(word, word) for word in words) if len(words) > 1 else name


def axis_words(name: str) -> str:
    """The same for an axis, which may be a key of a labeled change, as `cull.times` is."""
    label, dot, key = name.rpartition(".")
    nouns = {"times": "multiplier", "plus": "increment", "to": "value"}
    if name in ("patches", "nutrients", "producers"):
        return f"number of {name}"
    return in_words(f"{label}_{nouns.get(key, key)}" if dot else name)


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


def is_ranked(array: xr.DataArray) -> bool:
    """Eigenvalues lie along `species` in order of size, so they belong to no species."""
    return re.search(r"eigenvalue_(real|imag)\b", str(array.name)) is not None


def species_matching(cube: xr.Dataset, value: Any, by_name: bool = False) -> xr.DataArray:
    """Where the species is the one with this number or name: along `species`, and the axes of its names."""
    text = label_text(value)
    if not by_name and re.fullmatch(r"\d+(\.0*)?", text):
        return xr.DataArray(matching(SPECIES.name, cube[SPECIES.name].values, text), dims=SPECIES.name)
    if SPECIES_NAME not in cube.coords:
        raise InputError(f"This cube's species have no names, so '{text}' is none. Give a number, from 0.")
    names = cube[SPECIES_NAME].variable.compute()
    known = dict.fromkeys(filter(None, names.values.ravel()))
    if text not in known:
        raise unknown("species", text, known)
    return xr.DataArray(names == text)


def at_control(cube: xr.Dataset, array: xr.DataArray, axis: str, label: str) -> xr.DataArray:
    """The values at one label of an axis, where they are finished."""
    if SPECIES.name in array.dims and SPECIES_NAME in cube.coords and axis in cube[SPECIES_NAME].dims:
        raise InputError(f"The webs along {axis} have different species. Pick one first: {array.name}[NAME].")
    at = {axis: matching(axis, cube[axis].values, label).argmax()}
    outcome = cube[OUTCOME.name].isel(at, drop=True).reset_coords(drop=True)
    values = array.isel(at, drop=True, missing_dims="ignore").reset_coords(drop=True)
    return values.where((outcome != Outcome.PENDING) & (outcome != Outcome.SKIPPED))


def term(cube: xr.Dataset, text: str) -> xr.DataArray:
    """A variable, an axis or a formula of them, still lazy.

    `loop_sum[3]` and `catch[pike]` pick a label of an extra dimension, and `biomass[effort=1]` of an axis.
    """
    if text in cube.variables or text in cube.dims:
        return _without_inherited_flags(cube, cube[text])
    if not re.fullmatch(NAME, text):
        return _formula(cube, text)
    name, _, picks = text.removesuffix("]").partition("[")
    if name not in cube.variables and name not in cube.dims:
        raise no_such_variable(cube, name)
    return _picked(cube, term(cube, name), picks).rename(text)


def _picked(cube: xr.Dataset, array: xr.DataArray, picks: str) -> xr.DataArray:
    name, attrs = array.name, array.attrs
    extra = [dim for dim in dims_of(array) if dim not in replicate_dims(cube)]
    is_one_name = SPECIES_NAME in cube.coords and picks in cube[SPECIES_NAME].values
    picked = []
    for label in [picks] if is_one_name else map(str.strip, picks.split(",")):
        dim, _, value = map(str.strip, label.partition("="))
        if value and dim in axes_of(cube):
            array = at_control(cube, array, dim, value)
            attrs = attrs | {CONTROL_AXES: (*attrs.get(CONTROL_AXES, ()), dim)}
            picked.append(f"at {dim} {value}")
            continue
        dim, value = (dim, value) if value and dim in extra else (next(iter(extra), ""), label)
        if not dim:
            raise InputError(
                f"Cannot pick '{label}'. Write AXIS=VALUE, or a label for each of {name}'s extra dimensions: "
                f"{', '.join(dims_of(cube[name])[len(replicate_dims(cube)) :]) or 'none'}."
            )
        extra.remove(dim)
        if dim == SPECIES.name and not is_ranked(array):
            found = species_matching(cube, value)
            array = (
                array.isel({dim: found.values.argmax()}) if found.ndim == 1 else array.where(found).max(dim)
            )
        else:
            array = array.isel({dim: matching(dim, cube[dim].values, value).argmax()})
        picked.append(value if dim == SPECIES.name and not value.isdecimal() else f"{dim} {value}")
    return array.assign_attrs(attrs, picked=", ".join(picked))


def _formula(cube: xr.Dataset, text: str) -> xr.DataArray:
    if re.fullmatch(rf"({NAME})=[^=]*", text):
        raise InputError(f"'{text}' is no variable. Each filter needs a --where of its own.")
    control_axes: list[str] = []

    def numbers(name: str) -> xr.DataArray:
        array = quantity(cube, name)
        control_axes.extend(array.attrs.get(CONTROL_AXES, ()))
        return array.reset_coords(drop=True)

    def equals(name: str, category: str) -> xr.DataArray | None:
        array = term(cube, name).reset_coords(drop=True) if re.fullmatch(NAME, name) else xr.DataArray(0)
        if flags_of(array):
            control_axes.extend(array.attrs.get(CONTROL_AXES, ()))
            return (array == _operand(array, "=", category)).where(array > 0)
        if name in cube.dims and not is_numeric(array):
            return array.copy(data=1.0 * matching(name, array.values, category))
        return None

    formula = Formula(text)
    with np.errstate(all="ignore"):  # a cube without Dask is computed at once
        array = formula.evaluate(numbers, equals)
    if not array.dims:
        raise InputError(f"The formula '{text}' names no variable.")
    # Values that use a control vary along its axis like all others, if only by being finished or not.
    array = array.broadcast_like(cube[OUTCOME.name]) if control_axes else array
    array = array.transpose(*replicate_dims(cube), ..., missing_dims="ignore")
    meaning = f"log10 {inner[1]}" if (inner := re.fullmatch(r"log10\((\w+)\)", text)) else text
    attrs = {"long_name": meaning.replace("_", " "), "formula": text, CONTROL_AXES: tuple(control_axes)}
    return array.rename(text).assign_attrs(attrs, is_comparison=formula.is_comparison)


def _without_inherited_flags(cube: xr.Dataset, array: xr.DataArray) -> xr.DataArray:
    """Xarray hands the attributes of `outcome` on to a number such as `persistence * (outcome == 1)`.

    Flags are stored as int8, and masking makes floats of them. So any other array holds flags only if it has
    the values of a flag variable, wherever it has any.
    """
    variables = record(cube, "layout", {}).get("schema", {}).get("variables", ()) if flags_of(array) else ()
    stored = {OUTCOME.name, *(variable["name"] for variable in variables if variable["flags"])}
    if not flags_of(array) or array.dtype == np.int8 or array.name in stored:
        return array
    sources = [
        other
        for name, other in cube.data_vars.items()
        if flags_of(other) == flags_of(array) and (other.dtype == np.int8 or name in stored)
    ]
    tests = [array == other for other in sources] or [array.isin(range(len(flags_of(array))))]
    if any(computed((test | array.isnull()).all().variable) for test in tests):
        return array
    return array.drop_attrs(deep=False)


def quantity(cube: xr.Dataset, text: str) -> xr.DataArray:
    """A term that arithmetic makes sense of."""
    array = term(cube, text)
    if flags_of(array) or array.dtype.kind not in "iufb":
        raise InputError(f"'{text}' holds categories, not numbers. Group or filter by it instead.")
    return array


Where = str | Mapping[str, Any] | Iterable["Where"] | None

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
        if re.fullmatch(r"[\w.]+", name) and name not in (*cube.variables, *cube.dims):
            raise no_such_variable(cube, name, "axis or variable")
        if not values:
            raise InputError(f"The filter on {name} has no value. Write it as {name}=VALUE.")
        if name in (SPECIES.name, SPECIES_NAME) and operator not in COMPARISONS:
            # Its array says where the species is one of those named, which may differ from web to web.
            key = SPECIES.name if operator == "=" else position
            found = [species_matching(cube, value, by_name=name == SPECIES_NAME) for value in values]
            found += [filters[key].array] if key in filters else []
            filters[key] = Filter(
                functools.reduce(lambda a, b: a | b, found).rename(SPECIES_NAME), operator, (1,)
            )
            continue
        array = term(cube, name)
        operands = tuple(_operand(array, operator, value) for value in values)
        key = name if operator == "=" else position
        earlier = filters[key].values if key in filters else ()
        filters[key] = Filter(array, operator, earlier + operands)
    return list(filters.values())


def _clauses(cube: xr.Dataset, where: Where) -> Iterable[tuple[str, str, list[Any]]]:
    if isinstance(where, str):
        for text in re.split(r",(?![^\[]*\])(?=\s*[\w.]+(?:\[[^\]]*\])?\s*(?:[<>=]|!=))", where):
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
    parts = re.fullmatch(r"((?:[^<>=!\[]|\[[^\]]*\])+)" + OPERATOR + "(.*)", text, flags=re.DOTALL)
    if not parts:
        raise InputError(
            f"Cannot read the filter '{text}'. Write NAME=VALUE, NAME=A,B or NAME=LOW..HIGH, or compare "
            "with <, <=, >, >= or != (in quotes, in a shell)."
        )
    name, operator, value = parts[1].strip(), parts[2].replace("==", "="), parts[3].strip()
    is_species = name in (SPECIES.name, SPECIES_NAME) and SPECIES_NAME in cube.coords
    has_text_labels = name in cube.dims and not is_numeric(cube[name])
    labels = (
        cube[SPECIES_NAME if is_species else name].values.ravel() if is_species or has_text_labels else []
    )
    ends = re.split(r"\.\.|:", value)
    if operator in COMPARISONS or value in list(labels):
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
