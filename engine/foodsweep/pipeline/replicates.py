"""The one path of a replicate: web, model, steady state, null model, metrics."""

import dataclasses
import fnmatch
import re
from typing import Any, cast

import numpy as np

from foodsweep.changes.applying import Changes
from foodsweep.changes.base import Forcing
from foodsweep.changes.modification import Modify
from foodsweep.changes.noise import Noise
from foodsweep.core.components import is_built_in, parameters_of
from foodsweep.core.lazy import Once
from foodsweep.core.streams import Streams, rewound, side_stream
from foodsweep.core.variables import ORIGINAL, Outcome, Variable
from foodsweep.errors import InputError, NoWebError
from foodsweep.landscapes.base import Landscape
from foodsweep.metrics.base import BatchMetric, Metric
from foodsweep.metrics.experiments import ORDERS
from foodsweep.metrics.over_time import Series
from foodsweep.metrics.watching.solving import uses_flows, watched
from foodsweep.metrics.weak_noise import WeakNoise
from foodsweep.models.base import Model
from foodsweep.models.community import Community, MatrixView, checked_community
from foodsweep.models.dynamic.assembly import Assembly
from foodsweep.models.dynamic.base import DynamicModel
from foodsweep.nulls.permutations import NullModel
from foodsweep.numerics.arrays import Floats, described, real_array
from foodsweep.pipeline.events import Event, check_events, scheduled, with_start
from foodsweep.pipeline.landscape_checks import check_landscape
from foodsweep.pipeline.landscapes import Drawn, MetaCommunity, static_community
from foodsweep.pipeline.results import Results
from foodsweep.pipeline.stacks import stack_length
from foodsweep.pipeline.variation import Setting, Variation, setting_of
from foodsweep.solver.settings import Solver
from foodsweep.webs.source import GivenWebs, WebSource
from foodsweep.webs.web import Web

_FAILED = Outcome.FAILED  # an enum's members are slow to look up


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
    events: tuple[Event, ...] = ()
    modify: tuple[Modify, ...] = ()
    forcing: tuple[Forcing, ...] = ()
    assembly: Assembly | None = None
    landscape: Landscape | None = None

    @Once
    def has_fixed_matrix(self) -> bool:
        is_random = self.assembly is not None or any(isinstance(each, Noise) for each in self.forcing)
        is_random |= any(name in ORDERS for event in self.events for name in event.removed)  # ties are drawn
        is_random |= self.landscape is not None and self.landscape.is_random
        return self.web.deterministic and self.model.deterministic and not is_random

    def idle_parameters(self) -> dict[str, str]:
        """Why parameters have no effect in this cell, by full name, such as `model.mass_ratio`.

        A name without a dot is the choice of that component. Metric sets' parameters come as `metrics.NAME`.
        """
        places = ("model", "web", "solver", "matrix", "null_model", "landscape")
        parts = [(name, getattr(self, name)) for name in places]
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
        changed = [
            name for each in (*self.modify, *self.forcing) if (name := getattr(each, "parameter", None))
        ]
        changed += filter(None, [self.landscape and self.landscape.patch_parameter])
        claims = [(name, reason) for name, reason in claims if not any(each in reason for each in changed)]
        if self.assembly:
            claims += [("model.start", "an assembly starts with no species")]
        if self.landscape and self.landscape.patch_parameter:
            claims += [(f"model.{self.landscape.patch_parameter}", "each patch has a value of its own")]
        keys = ["web", "null_model"]
        keys += [f"{place}.{name}" for place, part in parts for name in parameters_of(type(part))]
        unforeseen = set().union(*(_read_unforeseen(type(part)) for _, part in parts))
        keys = [key for key in keys if key.rpartition(".")[2] not in unforeseen]
        return {key: reason for pattern, reason in reversed(claims) for key in fnmatch.filter(keys, pattern)}

    @Once
    def batch_metrics(self) -> tuple[BatchMetric, ...]:
        return tuple(m for m in self.metrics if isinstance(m, BatchMetric) and m.is_for_batches)

    @Once
    def batch_key(self) -> tuple[int, ...]:
        """Replicates are measured together only by the very same objects."""
        return tuple(map(id, self.batch_metrics))

    @Once
    def single_metrics(self) -> list[Metric]:
        """Users' sets come last: where a variable has a built-in one's name, the user's value is kept."""
        others = (metric for metric in self.metrics if not any(metric is each for each in self.batch_metrics))
        return sorted(others, key=lambda metric: not is_built_in(type(metric)))

    @Once
    def stack_length(self) -> int:
        return stack_length(self)

    @Once
    def watches_run(self) -> bool:
        return any(isinstance(metric, Series) or uses_flows(metric) for metric in self.metrics)

    def with_parts(self, **parts: Any) -> "Pipeline":
        """A copy with other components. What follows from the metrics alone is not worked out again."""
        changed = dataclasses.replace(self, **parts)
        if "metrics" not in parts:
            known = vars(changed)
            known["batch_metrics"], known["batch_key"] = self.batch_metrics, self.batch_key
            known["single_metrics"], known["watches_run"] = self.single_metrics, self.watches_run
        return changed

    def check(self) -> None:
        """Raise InputError if the landscape, the assembly or a metric set cannot work with the others."""
        try:
            if self.landscape:
                check_landscape(self)
        except InputError as error:
            raise InputError(f"landscape: {error}") from None
        for part in filter(None, (self.assembly, *self.metrics)):
            try:
                part.check(self)
            except InputError as error:
                name = re.sub(r"(?<=.)([A-Z])", r"_\1", type(part).__name__).lower()
                raise InputError(f"{name}: {error}") from None

    def setting(self, key: str) -> Setting:
        return setting_of(self, key)

    @Once
    def _is_varied(self) -> bool:
        return any(metric.varies for metric in self.metrics)

    def check_events(self, end: float | None = None) -> list[str]:
        """Raise InputError unless the run and its events can be made. Returns warnings."""
        return check_events(self, self.solver.horizon or end)

    def community(
        self,
        streams: Streams,
        replicate: int,
        record: bool = False,
        start: Any = None,
        times: Floats | None = None,
    ) -> Community:
        """The replicate's community before any null model. Raises NoWebError if no draw is accepted.

        Every command gets its community here. `start` and `times` are those of `simulate`.
        """
        streams.seek(replicate)
        model = self.model
        for draw in range(1, model.allowed_draws + 1):
            variation = Variation(self, streams, replicate) if self._is_varied else None
            web = model.draw_web(self.web, streams.web)
            if not self._has_built_in_webs:
                self.check_web(web)
            if self._is_simulated:
                community = self._simulated(web, streams, replicate, record, start, times)
            else:
                community = self._given_by_model(web, streams.model, record)
                if self.landscape and community is not None:
                    community = static_community(Drawn(self, web, streams, replicate), community)
            if community is not None:
                community.draws, community.variation = draw, variation
                return self.matrix.apply(community)
        raise NoWebError(f"none of {model.allowed_draws} draws was accepted")

    @Once
    def _has_built_in_webs(self) -> bool:
        is_generated = is_built_in(type(self.web)) and not isinstance(self.web, GivenWebs)
        return is_generated and is_built_in(type(self.model).draw_web)

    @Once
    def _has_built_in_community(self) -> bool:
        return is_built_in(type(self.model).community)

    @Once
    def _is_simulated(self) -> bool:
        return isinstance(self.model, DynamicModel) and self._has_built_in_community

    def _given_by_model(self, web: Web, rng: np.random.Generator, record: bool) -> Community | None:
        """Of a static model, or of one that makes its own run. None if it is rejected."""
        community = self.model.community(web, rng, self.solver, record)
        if not self._has_built_in_community:
            community = checked_community(community, f"{type(self.model).__name__}.community")
        return community if self._accepts(community) else None

    def _simulated(
        self, web: Web, streams: Streams, replicate: int, record: bool, start: Any, times: Floats | None
    ) -> Community | None:
        """From a web to the end of its run. None if the draw is rejected."""
        model, rng = cast(DynamicModel, self.model), streams.model
        is_changed = self.events or self.modify or self.forcing or self.assembly or self.landscape
        is_plain = not is_changed and start is None and times is None and not self.watches_run
        before = rng.bit_generator.state if is_changed else None
        problem, state = model.problem(web, rng), None
        if problem is None or (problem.burn_in and (state := problem.burn_in()) is None):
            return None
        problem = problem.starting_from(state)
        # A draw is judged by its undisturbed run, so that changes act on the same webs as none.
        if is_plain or model.allowed_draws > 1:
            solved = self.solver.solve(problem, (), record and is_plain)
            if not self._accepts(community := model.community_after(web, *solved, self.solver)):
                return None
            if is_plain:
                return community
        changes, history = self.changes_for(web, streams, replicate, before), None
        if self.landscape:
            drawn = Drawn(self, web, streams, replicate)
            return MetaCommunity(drawn, changes, state, rng).community(record, start, times)
        problem = with_start(changes.problem(model, problem).starting_from(state), web, start)
        events = scheduled(self.events, model, web, problem, rng, changes.problem)
        if self.assembly:
            problem, history = self.assembly.assembled(problem, self.solver, side_stream(rng, "assembly"))
        solved = watched(self.metrics, self.solver, problem, events, record, times)
        community = model.community_after(web, *solved, self.solver)
        community.history = history
        return community

    def changes_for(self, web: Web, streams: Streams, replicate: int, before: Any) -> Changes:
        """`before` is the state of the model's generator before it draws for this web."""

        def problem_of(model: DynamicModel) -> Any:
            with rewound(streams.model) as rng:
                rng.bit_generator.state = before
                return model.problem(web, rng)

        seed = streams.noise_seed(replicate) if self.forcing else 0
        has_weak_noise = any(isinstance(metric, WeakNoise) for metric in self.metrics)
        return Changes(web, problem_of, self.modify, self.forcing, seed, has_weak_noise)

    def check_web(self, web: Any) -> None:
        is_sources = type(self.model).draw_web is Model.draw_web
        source = type(self.web).__name__ if is_sources else f"{type(self.model).__name__}.draw_web"
        if not isinstance(web, Web):
            raise InputError(f"{source} must give a Web, but gave {described(web)}.")
        web.check(source)

    def _accepts(self, community: Community) -> bool:
        answer = community.outcome == _FAILED or self.model.accepts(community)
        return answer is True or bool(real_array(answer, (), f"{type(self.model).__name__}.accepts"))

    def randomized(self, community: Community, streams: Streams, replicate: int) -> Community:
        if self.null_model is None or not community.has("matrix"):
            return community
        matrix = self.null_model.randomized(community, streams.null_model, replicate)
        source = f"{type(self.null_model).__name__}.randomized"
        return community.with_matrix(real_array(matrix, community.matrix.shape, source))

    def measure(self, community: Community, streams: Streams, prefix: str = "") -> dict[str, Any]:
        """The values of every metric set whose needs it meets; with a prefix, those of its matrix alone."""
        results = Results()
        results.add(0, self, community, streams, prefix)
        return results.only_values()

    def run(self, streams: Streams, replicate: int) -> tuple[Outcome, dict[str, Any]]:
        """One replicate's outcome and values. A run that fails raises, with the solver's message."""
        results = Results()
        outcome = self.add_to(results, 0, streams, replicate)
        return outcome, results.only_values()

    def add_to(self, results: Results, position: int, streams: Streams, replicate: int) -> Outcome:
        """Take one replicate along the path. An error is its own, and goes into the results."""
        try:
            community, remembered = self.original(streams, replicate)
            if remembered:
                results.singles.append((position, remembered))
            elif self.null_model:
                results.add(position, self, community, streams, ORIGINAL)
            results.add(position, self, self.randomized(community, streams, replicate), streams)
        except NoWebError:
            return Outcome.NO_WEB
        except (Exception, SystemExit) as error:
            results.fail(position, error)
            return _FAILED
        return community.outcome

    @Once
    def _remembered(self) -> list[tuple[Community, dict[str, Any]]]:
        return []

    def original(self, streams: Streams, replicate: int) -> tuple[Community, dict[str, Any] | None]:
        """The community before any null model, and its values where they are the same for all replicates."""
        if not self._remembered:
            # A fixed matrix is measured as replicate 0, whichever replicate a worker happens to meet first.
            community = self.community(streams, 0 if self.has_fixed_matrix else replicate)
            if community.outcome == _FAILED:
                raise FloatingPointError(community.run.message if community.run else "the model failed")
            if not self.has_fixed_matrix:
                return community, None
            self._remembered.append(
                (community, self.measure(community, streams, ORIGINAL) if self.null_model else {})
            )
        streams.seek(replicate)
        return self._remembered[0]


def _read_unforeseen(kind: type) -> set[str]:
    """The names that a user's subclass reads, of which the `idle_parameters` that it inherits cannot know."""
    names = set()
    for base in kind.__mro__:
        if "idle_parameters" in vars(base) or is_built_in(base):
            break
        for name, member in vars(base).items():
            if not name.startswith("__") and hasattr(member, "__code__"):
                names.update(member.__code__.co_names)
    return names
