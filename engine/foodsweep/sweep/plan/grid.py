"""The plan: all that a worker needs to turn a replicate's number into its components and streams."""

import dataclasses
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from foodsweep.core.components import Component, Parameter, parameters_of
from foodsweep.core.streams import Streams
from foodsweep.cube.store.schema import Schema
from foodsweep.errors import InputError
from foodsweep.pipeline.replicates import Pipeline
from foodsweep.sweep.config.values import evaluate, names_in
from foodsweep.webs.source import GivenWebs
from foodsweep.webs.web import Web

PIPELINE_STAGES = ("web", "model", "solver", "matrix", "null_model")
Cell = Sequence[int]


@dataclasses.dataclass
class Choice:
    """A component as a config names it: its class and the values given for it."""

    label: str
    kind: type[Component] | None  # None is the null model `none`
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    target: str | None = None  # set for users' own components only
    fields: dict[str, Any] = dataclasses.field(default_factory=dict)  # Python objects among its fields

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


@dataclasses.dataclass
class Stage:
    """One place in the pipeline: a name in PIPELINE_STAGES, or a metric set's."""

    name: str
    choices: list[Choice]
    choice_axis: str | None = None
    parameter_axes: dict[str, str] = dataclasses.field(default_factory=dict)  # parameter -> axis

    def expression_names(self) -> set[str]:
        texts = [text for choice in self.choices for text in choice.expressions().values()]
        return set().union(*map(names_in, texts))


@dataclasses.dataclass(frozen=True)
class KeptWeb:
    web: Web
    digest: str


@dataclasses.dataclass
class Grid:
    """The components of every cell. A cell is one index for each axis."""

    axes: dict[str, list[Any]]
    stages: dict[str, Stage]
    webs: dict[tuple[str, str], KeptWeb] = dataclasses.field(default_factory=dict)  # by reading and label

    def metric_stages(self) -> list[Stage]:
        return [stage for name, stage in self.stages.items() if name not in PIPELINE_STAGES]

    def axes_of(self, *stages: Stage) -> set[str]:
        """The axes along which these stages' components can differ."""
        axes: set[Any] = set()
        for stage in stages:
            named = stage.expression_names()
            axes |= {stage.choice_axis, *stage.parameter_axes.values(), *named}
            if named and stage.name != "web":
                axes |= self.axes_of(self.stages["web"])
        return axes & self.axes.keys()

    def choice(self, stage: Stage, cell: Cell) -> Choice:
        return stage.choices[cell[list(self.axes).index(stage.choice_axis)] if stage.choice_axis else 0]

    def values(self, stage: Stage, cell: Cell) -> dict[str, Any]:
        """The parameters of a stage's component in one cell, with expressions computed."""
        choice = self.choice(stage, cell)
        here = {name: values[index] for (name, values), index in zip(self.axes.items(), cell, strict=True)}
        on_axes = {
            name: here[axis] for name, axis in stage.parameter_axes.items() if name in choice.parameters
        }
        values = {**choice.values(), **on_axes}
        if expressions := choice.expressions():
            of_web = self.values(self.stages["web"], cell) if stage.name != "web" else {}
            known = {n: v for n, v in {**here, **of_web, **values}.items() if isinstance(v, int | float)}
            for name, text in expressions.items():
                try:
                    number = evaluate(text, known)
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
                is_whole = choice.parameters[name].is_whole and math.isfinite(number)
                values[name] = math.floor(number + 0.5) if is_whole else number
        return values

    def component(self, stage: Stage, cell: Cell) -> Any:
        choice = self.choice(stage, cell)
        if choice.kind is None:
            return None
        component = choice.kind(**{**choice.fields, **self.values(stage, cell)})
        if isinstance(component, GivenWebs):
            return component.bound_to(self.kept_web(component).web)
        return component

    def kept_web(self, source: GivenWebs) -> KeptWeb:
        label = str(source.settings()["path"]) if "path" in self.stages["web"].parameter_axes else ""
        return self.webs[reading_of(source), label]


@dataclasses.dataclass
class Plan:
    grid: Grid
    schema: Schema
    seed: int
    paired: bool

    def cell(self, index: int) -> tuple[int, ...]:
        return tuple(int(i) for i in np.unravel_index(index, self.schema.shape[:-1]))

    def pipeline(self, cell: Cell) -> Pipeline:
        grid = self.grid
        parts = {name: grid.component(grid.stages[name], cell) for name in PIPELINE_STAGES}
        return Pipeline(**parts, metrics=tuple(grid.component(stage, cell) for stage in grid.metric_stages()))

    def prepare(self, cell: Cell) -> tuple[Pipeline, Streams]:
        grid, pipeline = self.grid, self.pipeline(cell)
        key: list[Any] = [self.seed]
        for name in ("web",) if self.paired else PIPELINE_STAGES:
            part = getattr(pipeline, name)
            if isinstance(part, GivenWebs):
                key += [grid.kept_web(part).digest, _departures(part, parameters_of(GivenWebs))]
            elif part is not None:
                choice = grid.choice(grid.stages[name], cell)
                key += [choice.label, _departures(part, choice.parameters.keys() - choice.fields.keys())]
        return pipeline, Streams(json.dumps(key, sort_keys=True))

    def with_metrics(self, names: Sequence[str] | None) -> "Plan":
        """The plan with these metric sets alone, or all. The variables of the others are then missing."""
        if names is None:
            return self
        stages = {name: each for name, each in self.grid.stages.items() if name in (*PIPELINE_STAGES, *names)}
        return dataclasses.replace(self, grid=dataclasses.replace(self.grid, stages=stages))

    def users_classes(self) -> list[type]:
        return [c.kind for stage in self.grid.stages.values() for c in stage.choices if c.target and c.kind]


def cells_along(grid: Grid, axes: set[str]) -> Iterator[tuple[int, ...]]:
    """Every combination of the given axes, with all others at their first value."""
    return itertools.product(*(range(len(v) if name in axes else 1) for name, v in grid.axes.items()))


def reading_of(source: GivenWebs) -> str:
    """The options that decide how a source's files are read, as one comparable text."""
    options = parameters_of(type(source)).keys() - parameters_of(GivenWebs).keys() - {"path"}
    return json.dumps(_departures(source, options), sort_keys=True)


def _departures(component: Component, names: Any) -> dict[str, Any]:
    """Only values off their defaults, so that a later release's new parameter changes no stream."""
    declared = parameters_of(type(component))
    return {
        n: value for n, value in component.settings().items() if n in names and value != declared[n].default
    }
