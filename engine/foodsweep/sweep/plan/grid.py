"""The grid: a sweep's stages and axes, and the components that they give in each cell."""

import dataclasses
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

from foodsweep.core import catalog
from foodsweep.core.components import Component, Parameter, parameters_of
from foodsweep.core.streams import Streams
from foodsweep.cube.store.stored_webs import digest_of
from foodsweep.errors import InputError
from foodsweep.pipeline.events import parsed_events
from foodsweep.pipeline.replicates import Pipeline
from foodsweep.sweep.config.values import evaluate, names_in
from foodsweep.sweep.plan.sampling import Drawn, Sample
from foodsweep.webs.source import GivenWebs
from foodsweep.webs.web import Web

PIPELINE_STAGES = ("web", "model", "solver", "matrix", "null_model", "assembly", "landscape")
# Younger than some stores. Where they are `none`, they are left out of a sweep's records.
OPTIONAL_STAGES = ("assembly", "landscape")
STEP_BUDGET = "solver.step_budget"
Cell = Sequence[int]
_PLAIN_TYPES = {bool, int, float, str, type(None)}


@dataclasses.dataclass
class Choice:
    """A component as a config names it: its class and the values given for it."""

    label: str
    kind: type[Component] | None  # None is the choice `none`, or an entry that a scenario lacks
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    target: str | None = None  # set for users' own components only
    fields: dict[str, Any] = dataclasses.field(default_factory=dict)  # Python objects among its fields
    own_webs: str = ""  # the scenario that gave it a path of its own
    rank: int = 0  # among the entries of its key, such as `modify`

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return parameters_of(self.kind) if self.kind else {}

    def values(self) -> dict[str, Any]:
        """Every plain parameter, at its given or its default value."""
        defaults = {name: declared.default for name, declared in self.parameters.items()}
        values = {**defaults, **self.settings}
        return {n: v for n, v in values.items() if n not in self.fields and v is not dataclasses.MISSING}

    def expressions(self) -> dict[str, str]:
        values = self.values().items()
        return {n: text for n, text in values if isinstance(text, str) and self.parameters[n].is_numeric}

    def identity(self) -> dict[str, str]:
        return {"_target_": self.target} if self.target else {"name": self.label}

    def reading_of(self, source: GivenWebs) -> str:
        """What decides how its files are read, as one comparable text."""
        options = parameters_of(type(source)).keys() - parameters_of(GivenWebs).keys() - {"path"}
        return self.own_webs + json.dumps(departures(source, options), sort_keys=True)


@dataclasses.dataclass
class Stage:
    """One place in the pipeline: a name in PIPELINE_STAGES, a metric set's, or the label of an entry."""

    name: str
    choices: list[Choice]  # one for each combination of `choice_axes`, in C order
    choice_axes: tuple[str, ...] = ()  # its own axis, such as `model`, and the scenarios that touch it
    parameter_axes: dict[str, str] = dataclasses.field(default_factory=dict)  # parameter -> axis
    sampled: dict[str, str] = dataclasses.field(default_factory=dict)  # parameter -> factor
    addition: str = ""  # for an entry, its key in `catalog.ADDITIONS`

    @property
    def is_metric(self) -> bool:
        return self.name not in PIPELINE_STAGES and not self.addition

    @property
    def place(self) -> str:
        """Where its settings stand in a config."""
        parent = "metric_options" if self.is_metric else self.addition
        return f"{parent}.{self.name}" if parent else self.name

    @property
    def is_unused(self) -> bool:
        return self.name in OPTIONAL_STAGES and not self.choice_axes and self.choices[0].kind is None

    def expression_names(self) -> set[str]:
        texts = [text for choice in self.choices for text in choice.expressions().values()]
        return set().union(*map(names_in, texts))

    def declarations(self, name: str) -> list[Parameter]:
        """The parameter of this name, as each of the choices that have it declares it."""
        return [declared[name] for declared in self._declared if name in declared]

    @cached_property
    def _declared(self) -> list[Mapping[str, Parameter]]:
        return list({choice.kind: choice.parameters for choice in self.choices}.values())


@dataclasses.dataclass(frozen=True)
class KeptWeb:
    web: Web
    digest: str

    @cached_property
    def stream_key(self) -> str:
        """The digest without what the first release did not read from a file, so that it moves no stream."""
        return digest_of(
            dataclasses.replace(self.web, growth_rates=None, carrying_capacities=None, budget=None)
        )


def streams_for(web: Web, seed: int) -> Streams:
    """Those of a sweep of this one web, as `CellPlan` keys them."""
    return Streams(json.dumps([seed, KeptWeb(web, "").stream_key, {}]))


@dataclasses.dataclass
class Grid:
    """The components of every cell. A cell is one index for each axis."""

    axes: dict[str, list[Any]]
    stages: dict[str, Stage]
    scenario_axes: tuple[str, ...] = ()
    sample: Sample = dataclasses.field(default_factory=Sample)
    webs: dict[tuple[str, str], KeptWeb] = dataclasses.field(default_factory=dict)  # by reading and label

    @cached_property
    def typical(self) -> Drawn:
        """The middle of the sample, which stands for a cell wherever no replicate is meant."""
        return self.sample.extremes(1)[0]

    def sample_in(self, cell: Cell) -> Sample:
        """The sample within the bounds of the cell's own components, so that no other cell moves a draw."""
        chosen = [(s, self.choice(s, cell)) for s in self.stages.values() if s.sampled and s.choice_axes]
        key = (self.sample, *(choice.kind for _, choice in chosen))
        if key not in self._samples:
            factors = dict(self.sample.factors)
            for stage, choice in chosen:
                for name, factor in stage.sampled.items():
                    declared = [choice.parameters[name]] if name in choice.parameters else []
                    factors[factor] = factors[factor].within(declared)
            self._samples[key] = dataclasses.replace(self.sample, factors=factors)
        return self._samples[key]

    @cached_property
    def _samples(self) -> dict[tuple[Any, ...], Sample]:
        return {}

    def metric_stages(self) -> list[Stage]:
        return [stage for stage in self.stages.values() if stage.is_metric]

    def added_stages(self) -> list[Stage]:
        return [stage for stage in self.stages.values() if stage.addition]

    def entries_in(self, cell: Cell) -> dict[str, list[Stage]]:
        """The entries that a cell has, in their order, for each key that has any."""
        present = [stage for stage in self.added_stages() if self.choice(stage, cell).kind]
        present.sort(key=lambda stage: self.choice(stage, cell).rank)
        entries = {key: [stage for stage in present if stage.addition == key] for key in catalog.ADDITIONS}
        return {key: stages for key, stages in entries.items() if stages}

    def values_along(self, stage: Stage, name: str) -> list[Any]:
        """The values that an axis or a sampled list gives a parameter; none if it is fixed."""
        if name in stage.sampled:
            return list(self.sample.factors[stage.sampled[name]].options)
        return self.axes[stage.parameter_axes[name]] if name in stage.parameter_axes else []

    def axes_of(self, *stages: Stage) -> set[str]:
        """The axes along which these stages' components can differ."""
        axes: set[str] = set()
        for stage in stages:
            named = stage.expression_names()
            axes |= {*stage.choice_axes, *stage.parameter_axes.values(), *named}
            if named and stage.name != "web":
                axes |= self.axes_of(self.stages["web"])
        return axes & self.axes.keys()

    def choice(self, stage: Stage, cell: Cell) -> Choice:
        index = 0
        for axis in stage.choice_axes:
            index = index * len(self.axes[axis]) + cell[list(self.axes).index(axis)]
        return stage.choices[index]

    def labels(self, cell: Cell) -> dict[str, Any]:
        return {name: values[index] for (name, values), index in zip(self.axes.items(), cell, strict=True)}

    def values(self, stage: Stage, cell: Cell, drawn: Drawn | None = None) -> dict[str, Any]:
        """The parameters of a stage's component in one cell, with expressions computed."""
        return StageValues(self, stage, cell).all_at(drawn or self.typical)

    def component(self, stage: Stage, cell: Cell, drawn: Drawn | None = None) -> Any:
        choice = self.choice(stage, cell)
        if choice.kind is None:
            return None
        values = {**choice.fields, **self.values(stage, cell, drawn)}
        kind: Any = choice.kind
        is_plain = (
            not choice.target
            and not issubclass(kind, GivenWebs)
            and set(map(type, values.values())) <= _PLAIN_TYPES
        )
        component = _shared(kind, **values) if is_plain else kind(**values)
        if isinstance(component, GivenWebs):
            return component.bound_to(self.kept_web(choice, component).web)
        return component

    def pipeline(self, cell: Cell, drawn: Drawn | None = None) -> Pipeline:
        parts = {name: self.component(self.stages[name], cell, drawn) for name in PIPELINE_STAGES}
        for key, stages in self.entries_in(cell).items():
            parts[key] = added_entries(key, [self.component(stage, cell, drawn) for stage in stages])
        return Pipeline(**parts, metrics=tuple(self.component(s, cell, drawn) for s in self.metric_stages()))

    def kept_web(self, choice: Choice, source: GivenWebs) -> KeptWeb:
        label = str(source.settings()["path"]) if "path" in self.stages["web"].parameter_axes else ""
        return self.webs[choice.reading_of(source), label]

    @cached_property
    def followers(self) -> dict[tuple[str, str], str]:
        """In a sampled sweep, the variable that stores each expression's value, by stage and parameter."""
        found = {
            (s.name, name): name for s in self.stages.values() for c in s.choices for name in c.expressions()
        }
        taken = [*found.values(), *self.axes, *self.sample.factors]
        names = {
            key: name if taken.count(name) == 1 and not self.stages[key[0]].addition else "_".join(key)
            for key, name in found.items()
        }
        return names if self.sample.factors else {}


class StageValues:
    """One stage's parameters in one cell. All that the cell fixes is worked out once."""

    def __init__(self, grid: Grid, stage: Stage, cell: Cell) -> None:
        choice, self._labels = grid.choice(stage, cell), grid.labels(cell)
        self._declared = declared = choice.parameters
        on_axes = {
            name: self._labels[axis] for name, axis in stage.parameter_axes.items() if name in declared
        }
        self._fixed = choice.values() | on_axes
        self.sampled = {name: factor for name, factor in stage.sampled.items() if name in declared}
        self.expressions = choice.expressions()
        self.names_used = set().union(*map(names_in, self.expressions.values()))
        needs_web = self.expressions and stage.name != "web"
        self._web = StageValues(grid, grid.stages["web"], cell) if needs_web else None

    def all_at(self, drawn: Drawn) -> dict[str, Any]:
        return self._fixed | self.varying_at(drawn)

    def varying_at(self, drawn: Drawn) -> dict[str, Any]:
        values = {name: drawn[factor] for name, factor in self.sampled.items()}
        if self.expressions:
            known = {
                **self._labels,
                **drawn,
                **(self._web.all_at(drawn) if self._web else {}),
                **self._fixed,
                **values,
            }
            for name, text in self.expressions.items():
                declared = self._declared[name]
                try:
                    number = evaluate(text, known)
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
                is_whole = declared.is_whole and math.isfinite(number)
                values[name] = declared.checked(math.floor(number + 0.5) if is_whole else number)
        return values


def cells_along(grid: Grid, axes: set[str]) -> Iterator[tuple[int, ...]]:
    """Every combination of the given axes, with all others at their first value."""
    return itertools.product(*(range(len(v) if name in axes else 1) for name, v in grid.axes.items()))


def added_entries(key: str, entries: list[Any]) -> tuple[Any, ...]:
    """The entries of a key, as the field of `Pipeline` with its name takes them."""
    return parsed_events([entry.written for entry in entries]) if key == "events" else tuple(entries)


@lru_cache(maxsize=256, typed=True)
def _shared(kind: Any, /, **values: Any) -> Any:
    """A built-in component is checked once, and cells with the same metrics are measured together."""
    return kind(**values)


def departures(component: Component, names: Iterable[str]) -> dict[str, Any]:
    """Only values off their defaults, so that a later release's new parameter changes no stream."""
    declared, values = parameters_of(type(component)), component.settings()
    return {name: values[name] for name in names if values[name] != declared[name].first_default}
