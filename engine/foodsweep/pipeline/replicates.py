"""The path of one replicate: web, model, steady state, null model, metrics."""

import dataclasses
import fnmatch
from functools import cached_property
from typing import Any

from foodsweep.core.components import parameters_of
from foodsweep.core.streams import Streams
from foodsweep.core.variables import ORIGINAL, Outcome, Variable
from foodsweep.errors import InputError, NoWebError
from foodsweep.metrics.base import Metric
from foodsweep.models.base import Model
from foodsweep.models.community import Community, MatrixView, checked_community
from foodsweep.nulls.permutations import NullModel
from foodsweep.numerics.arrays import described, real_array
from foodsweep.solver.settings import Solver
from foodsweep.webs.source import WebSource
from foodsweep.webs.web import Web


def original_variables(metric: Metric) -> tuple[Variable, ...]:
    if "matrix" not in metric.needs:
        return ()
    return tuple(
        dataclasses.replace(
            variable,
            name=ORIGINAL + variable.name,
            description=f"{variable.description}, before the null model",
        )
        for variable in metric.declared()
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pipeline:
    """The components of one cell of a grid."""

    web: WebSource
    model: Model
    solver: Solver = dataclasses.field(default_factory=Solver)
    matrix: MatrixView = dataclasses.field(default_factory=MatrixView)
    null_model: NullModel | None = None
    metrics: tuple[Metric, ...] = ()

    @cached_property
    def has_fixed_matrix(self) -> bool:
        return self.web.deterministic and self.model.deterministic

    def idle_parameters(self) -> dict[str, str]:
        """Why parameters have no effect in this cell, by full name, such as `model.mass_ratio`.

        A name without a dot is the choice of that component. Metric sets' parameters come as `metrics.NAME`.
        """
        parts = [(name, getattr(self, name)) for name in ("model", "web", "solver", "matrix", "null_model")]
        parts = [(place, part) for place, part in [*parts, *(("metrics", m) for m in self.metrics)] if part]
        claims = [
            (name if "." in name or name == "web" else f"{place}.{name}", reason)
            for place, part in parts
            for names, reason in part.idle_parameters(self)
            for name in names.split()
        ]
        if not any("matrix" in metric.needs for metric in self.metrics):
            names = ("matrix.*", "null_model", "null_model.*", "solver.jacobian_at_mean")
            claims += [(name, "none of the metric sets looks at the matrix") for name in names]
        keys = ["web", "null_model"]
        keys += [f"{place}.{name}" for place, part in parts for name in parameters_of(type(part))]
        unforeseen = set().union(*(_read_unforeseen(type(part)) for _, part in parts))
        keys = [key for key in keys if key.rpartition(".")[2] not in unforeseen]
        return {key: reason for pattern, reason in reversed(claims) for key in fnmatch.filter(keys, pattern)}

    @cached_property
    def _built_in_metrics_first(self) -> list[Metric]:
        """Where a user's variable has the name of a built-in one, the user's value is kept."""
        return sorted(self.metrics, key=lambda metric: not type(metric).__module__.startswith("foodsweep."))

    def community(self, streams: Streams, replicate: int, record: bool = False) -> Community:
        """The replicate's community before any null model. Raises NoWebError if no draw is accepted."""
        streams.seek(replicate)
        for draw in range(1, self.model.allowed_draws + 1):
            web = self.model.draw_web(self.web, streams.web)
            self._check_web(web)
            community = self.model.community(web, streams.model, self.solver, record)
            community = checked_community(community, f"{type(self.model).__name__}.community")
            if community.outcome == Outcome.FAILED or self._accepts(community):
                community.draws = draw
                return self.matrix.apply(community)
        raise NoWebError(f"none of {self.model.allowed_draws} draws was accepted")

    def _check_web(self, web: Any) -> None:
        is_sources = type(self.model).draw_web is Model.draw_web
        source = type(self.web).__name__ if is_sources else f"{type(self.model).__name__}.draw_web"
        if not isinstance(web, Web):
            raise InputError(f"{source} must give a Web, but gave {described(web)}.")
        web.check(source)

    def _accepts(self, community: Community) -> bool:
        answer = self.model.accepts(community)
        return bool(real_array(answer, (), f"{type(self.model).__name__}.accepts"))

    def randomized(self, community: Community, streams: Streams, replicate: int) -> Community:
        if self.null_model is None or not community.has("matrix"):
            return community
        matrix = self.null_model.randomized(community, streams.null_model, replicate)
        source = f"{type(self.null_model).__name__}.randomized"
        return community.with_matrix(real_array(matrix, community.matrix.shape, source))

    def measure(self, community: Community, streams: Streams, only: str | None = None) -> dict[str, Any]:
        """The values of every metric set whose needs the community meets (and include `only`, if given)."""
        values: dict[str, Any] = {}
        for metric in self._built_in_metrics_first:
            if (only is None or only in metric.needs) and all(map(community.has, metric.needs)):
                values.update(metric.checked(metric.measure(community, streams.for_metric()), community))
        return values

    def run(self, streams: Streams, replicate: int) -> tuple[Outcome, dict[str, Any]]:
        """One replicate's outcome and values. A run that fails raises, with the solver's message."""
        try:
            community, original = self._original(streams, replicate)
        except NoWebError:
            return Outcome.NO_WEB, {}
        values = self.measure(self.randomized(community, streams, replicate), streams)
        values.update(original)
        return community.outcome, values

    @cached_property
    def _remembered(self) -> list[tuple[Community, dict[str, Any]]]:
        return []

    def _original(self, streams: Streams, replicate: int) -> tuple[Community, dict[str, Any]]:
        if self._remembered:
            streams.seek(replicate)
            return self._remembered[0]
        # A fixed matrix is measured as replicate 0, whichever replicate a worker happens to meet first.
        community = self.community(streams, 0 if self.has_fixed_matrix else replicate)
        if community.outcome == Outcome.FAILED:
            raise FloatingPointError(community.run.message if community.run else "the model failed")
        values = self.measure(community, streams, only="matrix") if self.null_model else {}
        result = community, {ORIGINAL + name: value for name, value in values.items()}
        if self.has_fixed_matrix:
            self._remembered.append(result)
            streams.seek(replicate)
        return result


def _read_unforeseen(kind: type) -> set[str]:
    """The names that a user's subclass reads, of which the `idle_parameters` that it inherits cannot know."""
    names = set()
    for base in kind.__mro__:
        if "idle_parameters" in vars(base) or base.__module__.startswith("foodsweep."):
            break
        for name, member in vars(base).items():
            if not name.startswith("__") and hasattr(member, "__code__"):
                names.update(member.__code__.co_names)
    return names
