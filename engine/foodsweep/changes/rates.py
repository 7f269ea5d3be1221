"""The rates of each kind of equations by name, and the equations with other values for them."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from foodsweep.core.copies import copy_with
from foodsweep.core.lazy import OnDemand
from foodsweep.core.rates import BY_LINK, BY_SPECIES, Rate
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats
from foodsweep.solver.coefficients import Coefficients, Layers
from foodsweep.solver.equations import Equations
from foodsweep.webs.web import Web

_OF_NUTRIENTS = {
    "turnover": (),
    "supply": ("nutrient",),
    "half_saturation": ("species", "nutrient"),
    "content": ("species", "nutrient"),
}
_OF_LAYERS = tuple(field.name for field in dataclasses.fields(Layers))
# What a layer or competition does to the row's species, by the column's.
_BY_PAIR = ("species", "giver")


def rates_of(dynamics: Any, web: Web) -> Mapping[str, Rate]:
    if isinstance(dynamics, Coefficients):
        return _rates_of_coefficients(dynamics, web)
    if isinstance(dynamics, Equations):
        return _rates_of_arguments(dynamics, web)
    return dict(dynamics.rates())


def with_rates(dynamics: Any, values: Mapping[str, Floats]) -> Any:
    if isinstance(dynamics, Coefficients):
        return _with_coefficients(dynamics, values)
    if isinstance(dynamics, Equations):
        return _with_arguments(dynamics, values)
    return dynamics.with_rates(dict(values))


def bounds_for(rate: Rate) -> tuple[Floats, Floats]:
    """The least and the most of each value. A bound that the model itself oversteps does not hold there."""
    least = math.nextafter(rate.least, math.inf) if rate.excludes_least else rate.least
    return np.where(rate.values < least, -np.inf, least), np.where(rate.values > rate.most, np.inf, rate.most)


def check_bounds(name: str, rate: Rate, lowest: Floats, highest: Floats, web: Web) -> None:
    """Raise InputError unless a rate may take these values in place of its own."""
    least, most = bounds_for(rate)
    is_low = ~(lowest >= least)
    is_wrong = (is_low | (highest > most) | (np.isinf(highest) & np.isfinite(rate.values))) & rate.exists
    for place in map(tuple, np.argwhere(np.atleast_1d(is_wrong))[:1]):
        place = place[: is_wrong.ndim]
        of_species = [
            at for at, axis in zip(place, rate.axes, strict=True) if axis in (*BY_SPECIES, *BY_LINK)
        ]
        named = web.named(np.array([at for at in of_species if at < web.richness], np.int64))
        whose = f" of {'' if web.names else 'species '}{' on '.join(named)}" if named else ""
        if is_low[place]:
            reached, bound = lowest[place], f"{'above' if rate.excludes_least else 'at least'} {rate.least:g}"
        else:
            reached, bound = highest[place], f"at most {rate.most:g}" if rate.most < math.inf else "finite"
        raise InputError(
            f"{name}{whose} would go from {rate.values[place]:.4g} to {reached:.4g}"
            f"{', which is negative' * bool(reached < 0)}, but must stay {bound}. Make the change smaller."
        )


def _rate(axes: tuple[str, ...], shape: tuple[int, ...], value: Any, *rest: Any, **bounds: Any) -> Rate:
    values = np.empty(shape)
    values[...] = value
    return Rate(axes, values, *rest, **bounds)


def _rates_of_coefficients(given: Coefficients, web: Web) -> Mapping[str, Rate]:
    """Most changes name one rate, so each is copied only when it is looked at."""
    size = web.richness

    def by_species(name: str, exists: Callable[[], Any] = lambda: True, **bounds: Any) -> Callable[[], Rate]:
        return lambda: _rate(BY_SPECIES, (size,), getattr(given, name), exists(), **bounds)

    def by_link(name: str, **bounds: Any) -> Callable[[], Rate]:
        return lambda: _rate(BY_LINK, (size, size), getattr(given, name), links(), **bounds)

    def links() -> Any:
        return web.adjacency | np.not_equal(given.attack, 0)

    def growers() -> Any:
        return web.producers | np.not_equal(given.growth, 0)

    def competition() -> Rate:
        rivals = np.eye(size) if given.competition is None else given.competition
        between = np.outer(growers(), growers()) & (np.eye(size) == 0)
        return _rate(_BY_PAIR, (size, size), rivals, between | (rivals != np.eye(size)))

    rates = {
        "growth": by_species("growth", growers),
        **{name: by_species(name) for name in ("loss", "extra_mortality", "self_limitation")},
        "attack": by_link("attack"),
        "saturation": by_link("saturation"),
        "efficiency": by_link("efficiency", most=1.0),
        "interference": by_species("interference", lambda: links().any(axis=1)),
        "hill": by_species("hill", lambda: links().any(axis=1), least=1.0),
    }
    if given.nutrients is None:
        rates |= {
            "capacity": by_species("capacity", growers, excludes_least=True),
            "competition": competition,
        }
    else:
        lengths = {"species": size, "nutrient": np.size(given.nutrients.supply)}
        for name, axes in _OF_NUTRIENTS.items():
            shape, value = tuple(lengths[axis] for axis in axes), getattr(given.nutrients, name)
            rates[f"nutrient_{name}"] = partial(_rate, axes, shape, value, excludes_least=name != "content")
    for name in _OF_LAYERS if given.layers else ():
        if (layer := getattr(given.layers, name)) is not None:
            rates[f"{name}_layer"] = partial(_rate, _BY_PAIR, (size, size), layer, np.not_equal(layer, 0))
    if (adaptation := given.adaptation) is not None:
        rates["adaptation"] = by_species("adaptation", lambda: np.greater(adaptation, 0), excludes_least=True)
    return OnDemand(rates)


def _with_coefficients(given: Coefficients, values: Mapping[str, Floats]) -> Coefficients:
    fields: dict[str, Any] = dict(values)
    of_pool = {name: fields.pop(f"nutrient_{name}") for name in _OF_NUTRIENTS if f"nutrient_{name}" in fields}
    of_layers = {name: fields.pop(f"{name}_layer") for name in _OF_LAYERS if f"{name}_layer" in fields}
    if "turnover" in of_pool:
        of_pool["turnover"] = float(of_pool["turnover"])
    if of_pool and given.nutrients:
        fields["nutrients"] = dataclasses.replace(given.nutrients, **of_pool)
    if of_layers and given.layers:
        fields["layers"] = dataclasses.replace(given.layers, **of_layers)
    return copy_with(given, **fields)


def _rates_of_arguments(equations: Equations, web: Web) -> dict[str, Rate]:
    """The arguments of a user's function that hold real numbers, under the names that it gives them."""
    size = web.richness
    rates = {"extra_mortality": _rate(BY_SPECIES, (size,), equations.extra_mortality)}
    for name, value in zip(equations.argument_names, equations.arguments, strict=True):
        if isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype == np.float64):
            shape = np.shape(value)
            axes = {(size,): BY_SPECIES, (size, size): BY_LINK}.get(shape, ("",) * len(shape))
            # Only the field's usual words are known to be rates; a temperature may well go below 0.
            least = 0.0 if name in Coefficients.__dataclass_fields__ else -math.inf
            exists = web.adjacency | (value != 0) if axes == BY_LINK else True
            rates[name] = _rate(axes, shape, value, exists, least)
    return rates


def _with_arguments(equations: Equations, values: Mapping[str, Floats]) -> Equations:
    names = equations.argument_names
    arguments = tuple(
        float(values[name]) if name in values and isinstance(old, float) else values.get(name, old)
        for name, old in zip(names, equations.arguments, strict=True)
    )
    added = (
        equations.extra_mortality
        if "extra_mortality" in names
        else values.get("extra_mortality", equations.extra_mortality)
    )
    numbers = tuple(
        at for at, name in enumerate(names) if name in values and isinstance(arguments[at], float)
    )
    return dataclasses.replace(
        equations, arguments=arguments, extra_mortality=added, changing_numbers=numbers
    )
