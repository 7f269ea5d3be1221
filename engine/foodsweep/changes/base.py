"""What all changes share: the rate or parameter that they act on, and the species that narrow it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from foodsweep.core.components import Component, parameter
from foodsweep.core.rates import BY_LINK, Rate
from foodsweep.errors import InputError, unknown
from foodsweep.models.dynamic.base import TROPHIC_GROUPS, trophic_group
from foodsweep.numerics.arrays import Bools
from foodsweep.webs.web import Web

Names = str | int | tuple[str | int, ...] | None
NARROWING = ("species", "consumer", "resource", "fleet")
LATEST = 1e15  # as for a horizon


class Change(Component):
    """One entry of `modify` or `forcing`."""

    _label: str = ""

    species: Names = parameter(
        None, "only these: a name, a place from 0, a list, or a group such as herbivores; unset, all"
    )
    patch: Names = parameter(None, "only these patches of a landscape: a name, a place from 0 or a list")

    @property
    def place(self) -> str:
        """Where it stands in a config, for messages."""
        return f"{'forcing' if isinstance(self, Forcing) else 'modify'}.{self._label or type(self).__name__}"

    @property
    def narrowing(self) -> dict[str, Any]:
        return {key: names for key in NARROWING if (names := getattr(self, key, None)) is not None}

    def validate(self) -> None:
        for key, names in {**self.narrowing, "patch": self.patch}.items():
            check_names(key, names)


class RateChange(Change):
    """A change of a rate, or of a parameter and all that follows from it."""

    rate: str | None = parameter(None, "the rate to change, such as loss, growth, capacity or attack")
    consumer: Names = parameter(None, "only the links of these consumers, named like species")
    resource: Names = parameter(None, "only the links to these resources, named like species")
    fleet: Names = parameter(None, "only these fleets")
    # It comes last, since it hides the function of its name from the rest of the class.
    parameter: str | None = parameter(None, "the model's parameter to change, in place of a rate")

    def validate(self) -> None:
        super().validate()
        if (self.rate is None) == (self.parameter is None):
            raise InputError("give either a rate, such as loss, or a parameter of the model.")
        if self.species is not None and self.consumer is not None:
            raise InputError("on links, species means the consumer. Give only one of species and consumer.")

    def entries(self, rate: Rate, web: Web) -> Bools:
        """Which of a rate's values it changes. None are, if the rate lacks an axis that it narrows."""
        chosen = np.full(rate.values.shape, rate.exists)
        for key, names in self.narrowing.items():
            axis = axis_for(key, rate)
            if axis is None:
                return np.zeros_like(chosen)
            along = chosen_species(web, names) if key != "fleet" else _chosen_fleets(rate.labels, names)
            along = np.pad(along, (0, chosen.shape[axis] - len(along)))  # detritus may follow the species
            chosen &= along.reshape([-1 if each == axis else 1 for each in range(chosen.ndim)])
        return chosen


class Forcing(Change):
    """A change in time."""

    @property
    def constant_from(self) -> float:
        """The time after which it changes nothing further."""
        return math.inf

    @property
    def repeats_every(self) -> float | None:
        """Its period, if it repeats for ever."""
        return None

    @property
    def is_simulated(self) -> bool:
        return True

    @property
    def is_inert(self) -> bool:
        """Whether its strength is 0, so that the run is the one without it."""
        return False

    def check_horizon(self, horizon: float) -> Iterator[str]:
        """Warnings about a run that ends then. Raises InputError for one that it cannot serve."""
        if getattr(self, "start", 0.0) >= horizon:
            yield f"{self.place} has no effect: it starts after the run has ended, at {horizon:g}."


class Amount(Component):
    """The three ways to say what a value becomes."""

    times: float | None = parameter(None, "multiply by this", minimum=0)
    plus: float | None = parameter(None, "add this, after any multiplying")
    to: float | None = parameter(None, "set to this")

    def check_amount(self) -> None:
        is_relative = self.times is not None or self.plus is not None
        if is_relative == (self.to is not None):
            raise InputError("give times, plus or both; or else to.")

    @property
    def scale_and_shift(self) -> tuple[float, float]:
        if self.to is not None:
            return 0.0, self.to
        return 1.0 if self.times is None else self.times, self.plus or 0.0


def start_time(meaning: str = "the time at which it begins") -> Any:
    return parameter(0.0, meaning, units="time", minimum=0, maximum=LATEST)


def end_time(meaning: str = "the time at which it ends; unset, never") -> Any:
    return parameter(None, meaning, units="time", above=0, maximum=LATEST)


def check_names(key: str, names: Names) -> None:
    each = () if names is None else names if isinstance(names, tuple) else (names,)
    if names == () or not all(isinstance(n, str | int) and not isinstance(n, bool) for n in each):
        raise InputError(f"{key} takes a name, a place counted from 0, or a list, not {names!r:.80}.")


def check_span(start: float, end: float | None) -> None:
    if end is not None and end <= start:
        raise InputError(f"end, {end:g}, must come after start, {start:g}.")


def axis_for(key: str, rate: Rate) -> int | None:
    """The axis of a rate that a key narrows. A link's rates are its consumer's."""
    key = "consumer" if key == "species" and rate.axes == BY_LINK else key
    return rate.axes.index(key) if key in rate.axes else None


def chosen_species(web: Web, names: Names) -> Bools:
    """A species' name comes before a group or a place that reads the same."""
    chosen, known = np.full(web.richness, names is None), web.names or ()
    for name in () if names is None else names if isinstance(names, tuple) else (names,):
        if known.count(str(name)) > 1:
            raise InputError(
                f"Several species are called '{name}'. Give its place in the web, counted from 0."
            )
        if str(name) in known:
            chosen[known.index(str(name))] = True
        elif name in TROPHIC_GROUPS:
            chosen |= trophic_group(web, str(name))
        elif (isinstance(name, int) or not known) and str(name).isdecimal() and int(name) < web.richness:
            chosen[int(name)] = True
        elif known and not isinstance(name, int):
            raise unknown("species", name, (*known, *TROPHIC_GROUPS))
        else:
            raise InputError(
                f"There is no species {name!r}. This web's are numbered 0 to {web.richness - 1}, and the "
                f"groups are {', '.join(TROPHIC_GROUPS)}."
            )
    return chosen


def _chosen_fleets(known: tuple[str, ...], names: Names) -> Bools:
    chosen = np.zeros(len(known), np.bool_)
    for name in names if isinstance(names, tuple) else (names,):
        if str(name) in known:
            chosen[known.index(str(name))] = True
        elif isinstance(name, int) and 0 <= name < len(known):
            chosen[name] = True
        else:
            raise unknown("fleet", name, known)
    return chosen
