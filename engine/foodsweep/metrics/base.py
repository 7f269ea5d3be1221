"""What metric sets offer to the pipeline."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from foodsweep.core.components import Component
from foodsweep.core.variables import SPECIES, Variable
from foodsweep.errors import InputError
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import described, real_array


class Metric(Component):
    """A set of named values, measured on a community.

    `needs` is drawn from matrix, biomasses, masses, fluxes, efficiencies, run and dynamics. A model that
    never has one of them is refused before launch; a replicate that lacks one gets missing values.
    """

    needs: ClassVar[tuple[str, ...]] = ()
    variables: ClassVar[tuple[Variable, ...]] = ()
    # The variables whose values may be fewer than their one dimension is long; the rest are missing.
    padded: ClassVar[tuple[str, ...]] = ()

    def declared(self) -> tuple[Variable, ...]:
        """Its variables. Override this where their dimensions depend on parameters."""
        return self.variables

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        """Values by variable name. A variable that is left out is missing for this replicate."""
        raise TypeError(f"{type(self).__name__} must define measure(self, community, rng).")

    def checked(self, values: Any, community: Community) -> Mapping[str, Any]:
        """What `measure` returned. Raises InputError unless each value fits its variable."""
        owner, variables = f"{type(self).__name__}.measure", self._by_name
        if not hasattr(values, "keys"):
            raise InputError(f"{owner} must give a dict of values by name, but gave {described(values)}.")
        given = {name: value for name, value in dict(values).items() if value is not None}
        for name, value in given.items():
            if name not in variables:
                raise InputError(f"{owner} gave '{name}', which is not among its declared variables.")
            variable = variables[name]
            if variable.dims or not _is_plain(value, variable):
                self._check(variable, value, community.web.richness, f"{owner}, in {name},")
        return given

    @cached_property
    def _by_name(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.declared()}

    def _check(self, variable: Variable, value: Any, richness: int, source: str) -> None:
        shape = tuple(richness if dim.name == SPECIES.name else len(dim.labels) for dim in variable.dims)
        shape = min(shape, np.shape(value)) if variable.name in self.padded else shape
        array = real_array(value, shape, source, finite=False)
        if variable.flags or variable.dtype == "int32":
            least, most = (0, len(variable.flags) - 1) if variable.flags else (1 - 2**31, 2**31 - 1)
            if (wrong := array[np.abs(array - np.rint(array).clip(least, most)) > 1e-6]).size:
                raise InputError(
                    f"{source} must give whole numbers from {least} to {most}, but gave {wrong[0]:g}."
                )


def _is_plain(value: Any, variable: Variable) -> bool:
    """The usual case, told quickly: one number that its variable can hold."""
    if variable.flags or variable.dtype == "int32":
        return isinstance(value, int | np.integer) and 0 <= int(value) < (len(variable.flags) or 2**31)
    return isinstance(value, float | int)
