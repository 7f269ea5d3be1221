"""What every model offers to the pipeline."""

import fnmatch
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from foodsweep.core.components import Component, Idle, Parts, parameters_of
from foodsweep.core.variables import Outcome
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Floats, real_array
from foodsweep.numerics.philox import Generators
from foodsweep.webs.generators.base import WebGenerator
from foodsweep.webs.source import WebSource
from foodsweep.webs.web import Web, Webs, bare_web

if TYPE_CHECKING:
    from foodsweep.solver.settings import Solver


class Model(Component):
    """The base of all models, for annotations and checks. Subclass `StaticModel` or `DynamicModel`.

    Examples
    --------
    >>> import foodsweep
    >>> isinstance(foodsweep.Bioenergetic(), foodsweep.Model)
    True
    """

    # Expressions that replace the generator's own defaults, in a sweep that has no other model.
    _web_defaults: ClassVar[Mapping[str, str]] = {}
    # Patterns for the parameters that may be set in a stack; None if the model takes none. A dynamic model's
    # hooks then get `Webs` and `Generators`. It is not inherited, since a subclass has hooks of its own.
    _set_in_stacks: ClassVar[str | None] = None

    @cached_property
    def _takes_stacks(self) -> bool:
        if (patterns := vars(type(self)).get("_set_in_stacks")) is None:
            return False
        declared = parameters_of(type(self))
        free = {name for pattern in patterns.split() for name in fnmatch.filter(declared, pattern)}
        return all(getattr(self, name) == declared[name].default for name in declared.keys() - free)

    def community(
        self, web: Web, rng: np.random.Generator, solver: "Solver", record: bool = False
    ) -> Community:
        """With `record`, a dynamic model keeps its trajectory; the results are the same."""
        raise TypeError(f"{type(self).__name__} must define community(self, web, rng, solver, record).")

    def draw_web(self, source: WebSource, rng: np.random.Generator) -> Web:
        """The web to work on. A model that brings its own structure overrides this."""
        return source.generate(rng)

    def _draw_webs(self, source: WebGenerator, rngs: Generators) -> Webs:
        """What `draw_web` gives with each generator."""
        if type(self).draw_web is Model.draw_web:
            return source._generate_each(rngs)
        return Webs(np.array([self.draw_web(source, rng).adjacency for rng in rngs]))

    def max_richness(self, source: WebSource) -> int:
        return source.max_richness

    def check_source(self, source: WebSource) -> None:
        """Raise InputError, before launch, if this model cannot work on the source's webs."""

    def caveats(self, source: WebSource) -> list[str]:
        """What it assumes or leaves out on a source that it accepts. It is said before any run."""
        return []

    def provides(self, source: WebSource) -> frozenset[str]:
        """Which needs of metrics it meets: matrix, biomasses, masses, fluxes, efficiencies, run, dynamics."""
        return frozenset({"matrix"}) | (source.provides & {"biomasses", "masses"})

    @property
    def deterministic(self) -> bool:
        """Whether one web always gives the same community."""
        return False

    @property
    def allowed_draws(self) -> int:
        """How many communities may be drawn in search of one that `accepts` takes."""
        return 1

    def accepts(self, community: Community) -> bool:
        return True


class StaticModel(Model):
    """The base of models without dynamics, which give the community matrix. A subclass defines `matrix`.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> class Signs(foodsweep.StaticModel):
    ...     damping: float = foodsweep.parameter(1.0, "self-regulation of every species", minimum=0)
    ...     def matrix(self, web, rng):
    ...         return 1.0 * web.adjacency - web.adjacency.T - self.damping * np.eye(web.richness)
    >>> pair = foodsweep.Web([[0, 0], [1, 0]], names=("alga", "snail"))
    >>> foodsweep.analyze(pair, model=Signs(damping=2))[0].community.jacobian.tolist()
    [[-2.0, -1.0], [1.0, -2.0]]
    """

    def idle_parameters(self, cell: Parts) -> Idle:
        yield "solver.*", "a static model is not integrated"

    def matrix(self, web: Web, rng: np.random.Generator) -> Floats:
        """The community matrix of one web.

        Parameters
        ----------
        web
            The `Web`.
        rng
            The NumPy generator to draw any random numbers from.

        Returns
        -------
        numpy.ndarray
            A row and a column for each species. Entry [i, j] is the effect of species j on species i.
        """
        raise TypeError(f"{type(self).__name__} must define matrix(self, web, rng).")

    @property
    def _matrix_takes_stacks(self) -> bool:
        """Whether `matrix` also takes `Webs` and `Generators`."""
        return False

    def _matrices(self, webs: Webs, rngs: Generators) -> Floats:
        """What `matrix` gives for each web with its generator."""
        matrix: Any = self.matrix
        if self._matrix_takes_stacks:
            given = matrix(webs, rngs)
        else:
            given = np.array(
                [matrix(*each) for each in zip(map(bare_web, webs.adjacency), rngs, strict=True)]
            )
        return real_array(given, webs.adjacency.shape, f"{type(self).__name__}.matrix")

    def community(
        self, web: Web, rng: np.random.Generator, solver: "Solver", record: bool = False
    ) -> Community:
        return Community(
            web=web,
            outcome=Outcome.STATIC,
            alive=np.ones(web.richness, dtype=np.bool_),
            members=np.arange(web.richness),
            jacobian=real_array(self.matrix(web, rng), web.adjacency.shape, f"{type(self).__name__}.matrix"),
            biomasses=web.biomasses,
            masses=web.masses,
        )
