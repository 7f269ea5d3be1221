"""The Community, which is all that a metric may look at, and the view of its matrix that they get."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from foodsweep.core.components import Component, parameter
from foodsweep.core.lazy import Deferrable, Once
from foodsweep.core.variables import Outcome
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Bools, Floats, Ints, described, is_real, real_array
from foodsweep.numerics.eigenvalues import Eigen, spectrum_of
from foodsweep.solver.problem import Problem, Term
from foodsweep.solver.run import Flows, Run
from foodsweep.solver.settings import Solver
from foodsweep.webs.web import Web


@dataclasses.dataclass(kw_only=True, eq=False)
class Community:
    """A web after its model has acted. Read it; never change it, since metrics share it.

    Apart from the Jacobian, every array covers the whole web, in the web's order. What a model does not
    give is None.

    Parameters
    ----------
    web
        The `Web` as it was generated or read.
    outcome
        The `Outcome` of the run.
    alive
        True for the species that survived.
    members
        The indices of the species that the Jacobian's rows belong to.
    jacobian
        The community matrix: entry [i, j] is the effect of j on i. Rows beyond those of `members` belong to
        nutrients and foraging efforts.
    biomasses
        At the equilibrium or the horizon, and otherwise the mean over time. The extinct have 0.
    masses
        The body masses, as the model uses them.
    efficiencies
        The share of each flux that becomes consumer biomass, with axes (consumer, resource).
    compute_fluxes
        A function that gives `fluxes`. It is called only if a metric reads them.
    self_regulation
        What the scaling of rows divides by, where that is not |J_ii|.
    run
        A dynamic model's `Run`.
    dynamics, terms, solver
        The equations, the terms that act beside them, and the `Solver`, for experiments.
    forcing, weak_noise
        The schedules of a forcing that lasts to the end of the run, and of the noises alone.
    rewired_web
        The web with the links at the end of the run, if the model rewires.
    draws
        How many communities were drawn until this one was accepted.
    known_eigen
        The Jacobian's spectrum, where the solver has found it already.
    may_explode
        Whether growth without bound is a true solution of the equations, and no failure.
    history
        The values of the variables of an assembly.
    variation
        Makes the same replicate with another value of a parameter, for the set `threshold`.
    on_landscape
        Whether biomasses are sums over patches. The Jacobian then has the rows of each patch in turn.

    Examples
    --------
    >>> import foodsweep
    >>> pair = foodsweep.Web([[0, 0], [1, 0]], names=("alga", "snail"))
    >>> community = foodsweep.analyze(pair, model="lotka_volterra")[0].community
    >>> community.outcome.name, community.biomasses.round(2).tolist()
    ('STEADY', [0.37, 0.63])
    >>> bool(community.eigenvalues.real.max() < 0)
    True
    """

    web: Web
    outcome: Outcome
    alive: Bools
    members: Ints
    jacobian: Floats | None = None
    biomasses: Floats | None = None
    masses: Floats | None = None
    efficiencies: Deferrable[Floats] = Deferrable()  # noqa: RUF009
    compute_fluxes: Callable[[], Floats] | None = None
    self_regulation: Floats | None = None
    run: Run | None = None
    dynamics: Any = None
    terms: tuple[Term, ...] = ()
    forcing: Any = None
    weak_noise: Any = None
    solver: Solver | None = None
    rewired_web: Deferrable[Web] = Deferrable()  # noqa: RUF009
    draws: int = 1
    known_eigen: tuple[Any, ...] | None = None
    may_explode: bool = False
    history: Mapping[str, Any] | None = None
    variation: Any = None
    on_landscape: bool = False

    @property
    def final_web(self) -> Web:
        """The web whose links the matrix and the fluxes follow. The extinct are still in it."""
        return self.rewired_web or self.web

    @property
    def matrix(self) -> Floats:
        """The Jacobian, for metrics that declared that they need it."""
        assert self.jacobian is not None, "declare 'matrix' in the metric's needs"
        return self.jacobian

    @Once
    def fluxes(self) -> Floats | None:
        """Biomass eaten in a unit of time, with axes (consumer, resource)."""
        if not self.compute_fluxes:
            return None
        return real_array(self.compute_fluxes(), self.web.adjacency.shape, "compute_fluxes", finite=False)

    @property
    def flows(self) -> Flows | None:
        """True averages over time of `fluxes`, `production` and `losses`, for metrics that need `flows`."""
        return self.run.flows if self.run else None

    @Once
    def off_diagonal(self) -> Floats:
        """Γ: the Jacobian with its diagonal set to zero."""
        matrix = np.array(self.matrix, np.float64, order="C")
        matrix.ravel()[:: len(matrix) + 1] = 0.0
        return matrix

    @Once
    def feeding(self) -> Bools:
        """Who eats whom among the matrix's species, with axes (consumer, resource) and no self-links."""
        eats = self.final_web.adjacency[np.ix_(self.members, self.members)]
        np.fill_diagonal(eats, False)
        return eats

    @Once
    def is_rewired(self) -> bool:
        """Whether strengths have left the web's links for other places, as some null models make them."""
        size = len(self.members)
        linked, filled = self.feeding | self.feeding.T, self.off_diagonal[:size, :size] != 0
        filled = filled | filled.T
        return bool((linked & ~filled).any() and (filled & ~linked).any())

    @Once
    def eigen(self) -> Eigen:
        """The Jacobian's spectrum and verdict, computed once for all metrics."""
        return Eigen(*self.known_eigen) if self.known_eigen else spectrum_of(self.matrix)

    @Once
    def eigen_zero_diagonal(self) -> Eigen:
        return spectrum_of(self.off_diagonal) if np.count_nonzero(self.matrix.diagonal()) else self.eigen

    @property
    def eigenvalues(self) -> np.ndarray:
        """The Jacobian's eigenvalues, as complex numbers."""
        return self.eigen.eigenvalues

    def has(self, need: str) -> bool:
        """Whether this replicate has what a metric needs: an oscillating run has no matrix."""
        if need == "matrix":
            return self.jacobian is not None and self.jacobian.size > 0
        if need == "fluxes":
            return self.compute_fluxes is not None
        return getattr(self, need) is not None

    def simulation(self) -> Any:
        """A new `Simulation` that starts where the run ended, for metrics that need `dynamics` and `run`."""
        assert self.run is not None and self.solver is not None
        dynamics = self.dynamics.starting_at(self.run.auxiliary_state)
        problem = Problem(dynamics, self.run.final_biomass, self.masses, self.terms, forcing=self.forcing)
        problem.may_explode = self.may_explode
        simulation = self.solver.simulation(problem)
        simulation.time = self.run.end_time if self.forcing else 0.0
        return simulation

    def with_matrix(self, jacobian: Floats, members: Ints | None = None) -> "Community":
        """The same community with another matrix, and nothing left over from the old one."""
        kept = self.members if members is None else members
        return dataclasses.replace(self, jacobian=jacobian, members=kept, known_eigen=None)


def checked_community(given: Any, source: str) -> Community:
    """What a model returned, with arrays of the usual types. Raises InputError where its parts disagree."""
    if not isinstance(given, Community) or not isinstance(given.web, Web):
        raise InputError(f"{source} must give a Community that holds a Web, but gave {described(given)}.")
    if given.outcome not in tuple(Outcome) or given.outcome == Outcome.PENDING:
        raise InputError(f"{source} must give the Outcome of a finished run, but gave {given.outcome!r}.")
    species = given.web.richness
    given.alive = real_array(given.alive, (species,), f"{source}, in alive,") != 0
    members = np.asarray(given.members)
    is_listed = members.ndim == 1 and (members.dtype.kind in "iu" or not members.size)
    if not is_listed or len(set(members.tolist()) & set(range(species))) < len(members):
        raise InputError(
            f"{source}, in members, must give distinct indices below {species}, not {described(members)}."
        )
    given.members = members.astype(np.int64)
    for name, dimensions in {"biomasses": 1, "masses": 1, "self_regulation": 1, "efficiencies": 2}.items():
        if (value := getattr(given, name)) is not None:
            setattr(given, name, real_array(value, (species,) * dimensions, f"{source}, in {name},", False))
    if given.jacobian is not None:
        # Rows beyond the members' belong to nutrients.
        size = max((len(members), *np.shape(given.jacobian)[:1])) if is_real(given.jacobian) else len(members)
        given.jacobian = real_array(given.jacobian, (size, size), f"{source}, in jacobian,")
    return given


class MatrixView(Component):
    """Which species the community matrix covers, and how its rows are scaled.

    Scaling divides row i by |J_ii|, or by the self-regulation that the model gives in its place
    (Neutel & Thorne 2016, section 2.4). If that is 0 or unknown for a species that others affect, the
    scaled matrix does not exist, and the replicate's matrix metrics are missing.
    """

    keep_producers: bool = parameter(True, "keep the producers' rows and columns in the matrix")
    keep_unlinked: bool = parameter(True, "keep species that neither affect another nor are affected by one")
    scale_rows: bool = parameter(False, "divide each row by its species' self-regulation, |J_ii|")

    def apply(self, community: Community) -> Community:
        if community.jacobian is None:
            return community
        if not self.keep_producers:
            rows = np.flatnonzero(~community.web.producers[community.members])
            community = community.with_matrix(community.matrix[np.ix_(rows, rows)], community.members[rows])
        if not self.keep_unlinked:
            community = _without_unlinked(community)
        return _scaled(community) if self.scale_rows else community


def _without_unlinked(community: Community) -> Community:
    species = len(community.members)
    kept = np.asarray(community.off_diagonal.any(axis=0) | community.off_diagonal.any(axis=1))
    kept[species:] = True  # nutrients
    return community.with_matrix(community.matrix[np.ix_(kept, kept)], community.members[kept[:species]])


def _scaled(community: Community) -> Community:
    matrix = community.matrix
    divisors = np.abs(matrix.diagonal())
    if community.self_regulation is not None:
        divisors[: len(community.members)] = np.abs(community.self_regulation[community.members])
    divisors[~matrix.any(axis=1)] = 1.0
    if (divisors > 0).all():
        return community.with_matrix(matrix / divisors[:, None])
    warnings.warn(
        "A species has no self-regulation to divide its row by, so the matrix metrics are missing. "
        "Give every species a loss rate or self-limitation, or set matrix.scale_rows=false.",
        stacklevel=1,
    )
    return dataclasses.replace(community, jacobian=None, known_eigen=None)
