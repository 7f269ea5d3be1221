"""Components: small frozen objects whose fields are their parameters."""

import dataclasses
import functools
import inspect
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

    @property
    def meaning(self) -> str:
        """Its help, with any units and bounds."""
        notes = "; ".join(filter(None, [self.units if self.units != "1" else "", self.allowed]))
        return f"{self.help} ({notes})" if notes else self.help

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
            units = " It is in kelvin: add 273.15 to degrees Celsius." if self.units == "K" else ""
            raise InputError(f"{self.name} must be {self.allowed}, not {value}.{units}")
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
    """Declare a parameter of your own component, which is then checked and stored, and can be an axis.

    The field's annotation gives its type: `int`, `float`, `bool` or `str`, with `| None` if it may be unset.

    Parameters
    ----------
    default
        The value where none is given.
    help
        What it means, in a few words. Figures and reports use this.
    units
        Its units; `1` stands for none.
    minimum, maximum
        Bounds that the value may reach.
    above, below
        Bounds that it may not reach.
    choices
        The words that a parameter of text may be.
    citations
        The source of each choice, which is cited beside the component's own where it is used.
    released_default
        Where a wrong default was corrected, the value that earlier stores keep.

    Returns
    -------
    dataclasses.Field
        What to assign to the field in the body of the class.

    Examples
    --------
    >>> import foodsweep
    >>> class Damped(foodsweep.StaticModel):
    ...     damping: float = foodsweep.parameter(1.0, "self-regulation", units="1/time", minimum=0)
    >>> Damped().damping
    1.0
    >>> Damped(damping=-1)
    Traceback (most recent call last):
        ...
    foodsweep.errors.InputError: damping must be at least 0, not -1.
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
        cls.__doc__ = _with_parameters(cls)

    def __post_init__(self) -> None:
        for name, declared in parameters_of(type(self)).items():
            object.__setattr__(self, name, declared.checked(getattr(self, name)))
        self.validate()

    def validate(self) -> None:
        """Refuse parameters that are each in range but cannot hold together. Every cell is checked at launch.

        Raises
        ------
        InputError
            With a message that names the cause and the remedy.

        Examples
        --------
        >>> import foodsweep
        >>> class Ranged(foodsweep.StaticModel):
        ...     low: float = foodsweep.parameter(0.0, "weakest link")
        ...     high: float = foodsweep.parameter(1.0, "strongest link")
        ...     def validate(self):
        ...         if self.low > self.high:
        ...             raise foodsweep.InputError("low is above high. Exchange them.")
        >>> Ranged(low=2)
        Traceback (most recent call last):
            ...
        foodsweep.errors.InputError: low is above high. Exchange them.
        """

    def idle_parameters(self, cell: Parts) -> Idle:
        """Name the parameters that have no effect. A sweep that sets or varies one of them gets a warning.

        Parameters
        ----------
        cell
            The cell's other components: `cell.web`, `cell.model`, `cell.solver` and `cell.matrix`.

        Yields
        ------
        tuple of str
            Names, parted by spaces, and the reason. Another component's are written `web.richness`, or
            `solver.*` for all. `web` is the choice of that component itself.

        Examples
        --------
        >>> import foodsweep
        >>> class Noisy(foodsweep.Metric):
        ...     noise: float = foodsweep.parameter(0.0, "error of observation")
        ...     samples: int = foodsweep.parameter(10, "observations to average")
        ...     def idle_parameters(self, cell):
        ...         if not self.noise:
        ...             yield "samples", "noise is 0"
        >>> list(Noisy().idle_parameters(None))
        [('samples', 'noise is 0')]
        """
        yield from ()

    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in parameters_of(type(self))}


def _with_parameters(component: Any) -> str:
    """Its docstring with the declared parameters, so that `help` shows them and none is described twice."""
    own, heading, examples = inspect.cleandoc(component.__doc__ or "").partition("\n\nExamples\n---")
    entries = [
        f"\n{field.name} : default {field.default!r}\n    "
        + Parameter(field.name, (), field.default, **field.metadata).meaning
        for field in dataclasses.fields(component)
        if "help" in field.metadata
    ]
    section = "\n\nParameters\n----------" + "".join(entries) if entries else ""
    return own + section + heading + examples


def is_built_in(code: Any) -> bool:
    """Whether a class or a function is foodsweep's own, and not a user's."""
    return bool(code.__module__.startswith("foodsweep."))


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
