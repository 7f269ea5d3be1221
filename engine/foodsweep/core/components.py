"""Components: small frozen objects whose fields are their parameters."""

import dataclasses
import functools
import math
import numbers
import types
import typing
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Protocol, dataclass_transform

from foodsweep.errors import InputError, unknown

# Names of parameters, parted by spaces, and the reason why they have no effect.
Idle = Iterator[tuple[str, str]]


class Parts(Protocol):
    """The components of one cell, as `idle_parameters` sees them."""

    @property
    def web(self) -> Any: ...
    @property
    def model(self) -> Any: ...
    @property
    def solver(self) -> Any: ...
    @property
    def matrix(self) -> Any: ...


@dataclasses.dataclass(frozen=True)
class Parameter:
    """What is declared about one field. Validation, `foodsweep list` and axis labels come from it."""

    name: str
    kinds: tuple[Any, ...]
    default: Any
    help: str = ""
    units: str = "1"
    minimum: float | None = None
    maximum: float | None = None
    above: float | None = None
    below: float | None = None
    choices: tuple[str, ...] = ()
    citations: Mapping[str, str] = dataclasses.field(default_factory=dict, hash=False)  # by choice
    released_default: Any = None

    @property
    def first_default(self) -> Any:
        """What a store without this parameter means, and what random streams are keyed against."""
        return self.default if self.released_default is None else self.released_default

    @property
    def is_numeric(self) -> bool:
        return (int in self.kinds or float in self.kinds) and str not in self.kinds

    @property
    def is_whole(self) -> bool:
        return int in self.kinds and float not in self.kinds

    @property
    def allowed(self) -> str:
        """The bounds or choices in words; empty where there are none."""
        bounds = {"at least": self.minimum, "above": self.above, "at most": self.maximum, "below": self.below}
        words = [f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None]
        return " and ".join(words) or ", ".join(self.choices)

    def checked(self, value: Any) -> Any:
        """The value in this parameter's own type, so that 10, 10.0 and 1e1 mean one experiment."""
        if value is None and type(None) in self.kinds:
            return None
        kinds = set(self.kinds) - {type(None)}
        if self.is_numeric:
            return self._checked_number(value)
        if kinds == {bool}:
            if value not in (True, False):
                raise InputError(f"{self.name} must be true or false, not {value!r}.")
            return bool(value)
        if self.choices and value not in self.choices:
            raise unknown(self.name, value, self.choices)
        if kinds == {str} and not isinstance(value, str):
            raise InputError(f"{self.name} must be text, not {value!r}. Put it in quotes.")
        return tuple(value) if isinstance(value, list) else value

    def _checked_number(self, value: Any) -> float:
        if isinstance(value, bool) or not issubclass(type(value), numbers.Real):
            raise InputError(f"{self.name} must be a number, not {value!r}.")
        number = float(value) if abs(value) < 1e308 else math.inf
        if not math.isfinite(number):
            raise InputError(f"{self.name} must be a finite number, not {value}.")
        if self.is_whole and not number.is_integer():
            raise InputError(f"{self.name} must be a whole number, not {value}.")
        if (
            (self.minimum is not None and number < self.minimum)
            or (self.maximum is not None and number > self.maximum)
            or (self.above is not None and number <= self.above)
            or (self.below is not None and number >= self.below)
        ):
            raise InputError(f"{self.name} must be {self.allowed}, not {value}.")
        return math.floor(value) if self.is_whole else number + 0.0


def parameter(
    default: Any,
    help: str,
    *,
    units: str = "1",
    minimum: float | None = None,
    maximum: float | None = None,
    above: float | None = None,
    below: float | None = None,
    choices: tuple[str, ...] = (),
    citations: Mapping[str, str] | None = None,
    released_default: Any = None,
) -> Any:
    """Declare a component's field with its default, its meaning and its bounds.

    `citations` gives the source of a choice, which is cited beside the component's own where it is used.
    Where a wrong default was corrected, `released_default` is the value that earlier stores keep.
    """
    bounds = {"minimum": minimum, "maximum": maximum, "above": above, "below": below}
    meaning = {"help": help, "units": units, "choices": choices, "citations": citations or {}}
    metadata = {**meaning, **bounds, "released_default": released_default}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Component:
    """Base of web sources, models, null models, metric sets and the solver's settings.

    Subclasses become frozen dataclasses by themselves. The docstring's first line is shown by
    `foodsweep list`. Fields whose names begin with an underscore are not parameters.
    """

    citation: ClassVar[str] = ""
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)

    def __post_init__(self) -> None:
        for name, declared in parameters_of(type(self)).items():
            object.__setattr__(self, name, declared.checked(getattr(self, name)))
        self.validate()

    def validate(self) -> None:
        """Raise InputError where parameters that are each in range cannot hold together."""

    def idle_parameters(self, cell: Parts) -> Idle:
        """Yield the parameters that no value of their own can give an effect, given the cell's other parts.

        Another component's are written `web.richness`, or `solver.*` for all. `web` is the choice itself.
        """
        yield from ()

    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in parameters_of(type(self))}


def parameters_of(component: type) -> Mapping[str, Parameter]:
    """A component's parameters, in the order of their declaration."""
    return _parameters_of(component)


@functools.cache
def _parameters_of(component: Any) -> Mapping[str, Parameter]:
    try:
        hints = typing.get_type_hints(component)
    except NameError:
        hints = {}
    declared = {}
    for field in dataclasses.fields(component):
        if not field.name.startswith("_"):
            hint = hints.get(field.name, field.type)
            is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
            kinds = typing.get_args(hint) if is_union else (hint,)
            declared[field.name] = Parameter(field.name, kinds, field.default, **field.metadata)
    return declared
