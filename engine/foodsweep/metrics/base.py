"""What metric sets offer to the pipeline."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from foodsweep.core.components import Component
from foodsweep.core.copies import copy_with
from foodsweep.core.variables import SPECIES, Variable
from foodsweep.errors import InputError
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Bools, Floats, Ints, described, real_array
from foodsweep.numerics.eigenvalues import spectra_of, spectrum_of
from foodsweep.numerics.stacks import Stack, matrix_at, stack_of, without_diagonals
from foodsweep.solver.coefficients import Coefficients
from foodsweep.webs.web import Webs

# A replicate may lack a matrix. The others are there whenever the model provides them.
_NEEDS_OF_BATCHES = ((), ("matrix",), ("elasticities",))


class Metric(Component):
    """The base of a set of named values that are measured on a community. A subclass defines `measure`.

    Attributes
    ----------
    variables
        A `Variable` for each value that it gives.
    needs
        What it reads beside the web: any of `matrix`, `biomasses`, `masses`, `fluxes`, `flows`,
        `efficiencies`, `run` and `dynamics`. A model that never has one of them is refused before launch, and
        a replicate that lacks one gets missing values.

    Examples
    --------
    >>> import foodsweep
    >>> class Dominance(foodsweep.Metric):
    ...     needs = ("biomasses",)
    ...     variables = (foodsweep.Variable("dominance", "largest share of the total biomass"),)
    ...     def measure(self, community, rng):
    ...         return {"dominance": community.biomasses.max() / community.biomasses.sum()}
    >>> round(float(foodsweep.simulate("motif", metrics=[Dominance()]).dominance), 2)
    0.94
    """

    needs: ClassVar[tuple[str, ...]] = ()
    _may_use: ClassVar[tuple[str, ...]] = ()  # what it reads where the model has it
    variables: ClassVar[tuple[Variable, ...]] = ()
    # The variables whose values may be fewer than their one dimension is long; the rest are missing.
    padded: ClassVar[tuple[str, ...]] = ()
    # Whether it reads `Community.variation`, which costs other sweeps nothing as it is then left out.
    varies: ClassVar[bool] = False

    def check(self, cell: Any) -> None:
        """Raise InputError, before launch, if the set cannot work with the cell's other components."""

    def declared(self) -> tuple[Variable, ...]:
        """Its variables. Override this where their dimensions depend on parameters.

        Returns
        -------
        tuple of Variable
            By default the class's `variables`.

        Examples
        --------
        >>> import foodsweep
        >>> [variable.name for variable in foodsweep.StrengthSummary().declared()]
        ['pairwise_metric', 'complexity']
        """
        return self.variables

    def measure(self, community: Community, rng: np.random.Generator) -> Mapping[str, Any]:
        """Measure one community.

        Parameters
        ----------
        community
            The `Community`, which has what `needs` lists. Other metrics share it, so do not change it.
        rng
            The NumPy generator to draw any random numbers from.

        Returns
        -------
        dict
            Values by variable name. One that is left out, or is NaN or None, is missing for this replicate.
        """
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
                given[name] = copy.copy(value)  # the metric may fill the same array for the next replicate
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


class Communities:
    """Several communities, for the metrics that measure them at once. Arrays have a first axis along them."""

    def __init__(self, members: Sequence[Community] = (), **known: Any) -> None:
        """Those of a stack have no members, and are given all that the metrics read."""
        self.members = members
        vars(self).update(known)

    @cached_property
    def webs(self) -> Webs:
        return Webs(np.array([community.web.adjacency for community in self.members]))

    @cached_property
    def alive(self) -> Bools:
        return np.array([community.alive for community in self.members])

    @cached_property
    def biomasses(self) -> Floats:
        """NaN for a community that has none."""
        unknown = np.full(self.webs.richness, np.nan)
        return np.array([unknown if each.biomasses is None else each.biomasses for each in self.members])

    @cached_property
    def draws(self) -> Ints:
        return np.array([community.draws for community in self.members])

    @cached_property
    def matrices(self) -> Stack:
        return stack_of([community.matrix for community in self.members])

    @cached_property
    def off_diagonals(self) -> Stack:
        return without_diagonals(self.matrices)

    @cached_property
    def spectra(self) -> tuple[np.ndarray, Floats, Ints]:
        """As `spectra_of` gives them. Those that are known already are not found again."""
        known = [vars(each).get("eigen") or each.known_eigen for each in self.members]
        if not any(known):
            return spectra_of(self.matrices)
        found = (each or spectrum_of(matrix_at(self.matrices, at)) for at, each in enumerate(known))
        values, leading, verdicts = zip(*found, strict=True)
        return np.concatenate(values, dtype=complex), np.array(leading), np.array(verdicts)

    @cached_property
    def precisions(self) -> Floats:
        """Of each matrix's entries; 0 if they are exact."""
        return np.array([getattr(each.dynamics, "jacobian_precision", 0.0) for each in self.members])


def copy_for_waiting(community: Community) -> Community:
    """What batch metrics read of it, safe from a model that fills the same arrays for every replicate.

    The rates are left out. They are most of its memory, which the next run finds in the processor's cache.
    """
    kept = copy_with(community, compute_fluxes=None, efficiencies=None)
    if kept.jacobian is not None:
        kept.jacobian = kept.jacobian.copy()
    if kept.biomasses is not None:
        kept.biomasses = kept.biomasses.copy()
    if isinstance(kept.dynamics, Coefficients):
        kept.dynamics = None
    return kept


class BatchMetric(Metric):
    """A built-in set that is written for many communities, as it takes less time than its calls would.

    Unless it needs the matrix, their webs are of one size. It draws no random numbers, and sees no rates.
    A subclass that defines `measure` is measured by that, like any other set.
    """

    @property
    def is_for_batches(self) -> bool:
        return type(self).measure is BatchMetric.measure and self.needs in _NEEDS_OF_BATCHES

    def measure_all(self, communities: Communities) -> Mapping[str, Any]:
        """Values by variable name, with a first axis along the communities. NaN is a missing value."""
        raise TypeError(f"{type(self).__name__} must define measure_all(self, communities).")

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        return {name: values[0] for name, values in self.measure_all(Communities([community])).items()}


def _is_plain(value: Any, variable: Variable) -> bool:
    """The usual case, told quickly: one number that its variable can hold."""
    if variable.flags or variable.dtype == "int32":
        return isinstance(value, int | np.integer) and 0 <= int(value) < (len(variable.flags) or 2**31)
    return isinstance(value, float | int)
