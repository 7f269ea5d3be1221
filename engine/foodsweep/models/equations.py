"""The base class for models whose equations do not fit the general one."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from foodsweep.arrays import Floats, described, is_real
from foodsweep.errors import InputError
from foodsweep.models.dynamic import DynamicModel
from foodsweep.solver.own.equations import Equations
from foodsweep.webs.source import WebSource
from foodsweep.webs.web import Web


class EquationModel(DynamicModel):
    """A dynamic model given by its right-hand side.

    A subclass defines `derivative(state, *arguments)`, which returns dB/dt, and may define
    `jacobian(state, *arguments)`, whose entry [i, j] is the derivative of dB_i/dt by B_j. Both are plain
    functions, without `self`. The state holds every species of the web, with 0 for the extinct, and then
    any nutrients. If `derivative` is numba-jitted the steps are compiled; otherwise SciPy takes them.
    """

    derivative: ClassVar[Callable[..., Floats] | None] = None
    jacobian: ClassVar[Callable[..., Floats] | None] = None

    def arguments(self, web: Web, rng: np.random.Generator) -> tuple[Any, ...]:
        """What the two functions get after the state. It is called once for each replicate."""
        return ()

    def initial_nutrients(self, web: Web, rng: np.random.Generator) -> Floats:
        """Further state variables at the start. They stay positive, never die out and are not species."""
        return np.empty(0)

    def validate(self) -> None:
        if not callable(type(self).derivative):
            raise InputError(f"{type(self).__name__} must define derivative(state, *arguments).")

    def provides(self, source: WebSource) -> frozenset[str]:
        return super().provides(source) - {"fluxes", "efficiencies"}

    def coefficients(self, web: Web, rng: np.random.Generator) -> Equations:
        model = type(self)
        assert model.derivative is not None
        arguments = self.arguments(web, rng)
        if not isinstance(arguments, tuple):
            raise InputError(f"{model.__name__}.arguments must return a tuple, such as (attack,).")
        given = self.initial_nutrients(web, rng)
        nutrients = np.array(given if is_real(given) else np.nan, dtype=np.float64, ndmin=1)
        if nutrients.ndim != 1 or not (np.isfinite(nutrients) & (nutrients > 0)).all():
            raise InputError(
                f"{model.__name__}.initial_nutrients must return a list of positive numbers, "
                f"but gave {described(given)}."
            )
        return Equations(
            derivative=model.derivative,
            jacobian=model.jacobian,
            arguments=arguments,
            consumers=~web.producers,
            nutrients=nutrients,
        )
