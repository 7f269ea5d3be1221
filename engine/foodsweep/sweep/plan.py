"""The plan: all that a worker needs to turn a replicate's number into its components and streams."""

import dataclasses
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foodsweep.core.components import Component, parameters_of
from foodsweep.core.streams import Streams
from foodsweep.cube.store.schema import Schema
from foodsweep.errors import InputError
from foodsweep.pipeline.replicates import Pipeline
from foodsweep.sweep.choices import Choice
from foodsweep.sweep.expressions import evaluate, names_in
from foodsweep.webs.source import GivenWebs
from foodsweep.webs.web import Web

PIPELINE_SLOTS = ("web", "model", "solver", "matrix", "null_model")
Cell = Sequence[int]


@dataclasses.dataclass
class Slot:
    """One place in the pipeline: a name in PIPELINE_SLOTS, or a metric set's."""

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
    slots: dict[str, Slot]
    webs: dict[tuple[str, str], KeptWeb] = dataclasses.field(default_factory=dict)  # by reading and label

    def metric_slots(self) -> list[Slot]:
        return [slot for name, slot in self.slots.items() if name not in PIPELINE_SLOTS]

    def axes_of(self, *slots: Slot) -> set[str]:
        """The axes along which these slots' components can differ."""
        axes: set[Any] = set()
        for slot in slots:
            named = slot.expression_names()
            axes |= {slot.choice_axis, *slot.parameter_axes.values(), *named}
            if named and slot.name != "web":
                axes |= self.axes_of(self.slots["web"])
        return axes & self.axes.keys()

    def choice(self, slot: Slot, cell: Cell) -> Choice:
        return slot.choices[cell[list(self.axes).index(slot.choice_axis)] if slot.choice_axis else 0]

    def values(self, slot: Slot, cell: Cell) -> dict[str, Any]:
        """The parameters of a slot's component in one cell, with expressions computed."""
        choice = self.choice(slot, cell)
        here = {name: values[index] for (name, values), index in zip(self.axes.items(), cell, strict=True)}
        on_axes = {
            name: here[axis] for name, axis in slot.parameter_axes.items() if name in choice.parameters
        }
        values = {**choice.values(), **on_axes}
        if expressions := choice.expressions():
            of_web = self.values(self.slots["web"], cell) if slot.name != "web" else {}
            known = {n: v for n, v in {**here, **of_web, **values}.items() if isinstance(v, int | float)}
            for name, text in expressions.items():
                try:
                    number = evaluate(text, known)
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
                is_whole = choice.parameters[name].is_whole and math.isfinite(number)
                values[name] = math.floor(number + 0.5) if is_whole else number
        return values

    def component(self, slot: Slot, cell: Cell) -> Any:
        choice = self.choice(slot, cell)
        if choice.kind is None:
            return None
        component = choice.kind(**{**choice.fields, **self.values(slot, cell)})
        if isinstance(component, GivenWebs):
            return component.bound_to(self.kept_web(component).web)
        return component

    def kept_web(self, source: GivenWebs) -> KeptWeb:
        label = str(source.settings()["path"]) if "path" in self.slots["web"].parameter_axes else ""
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
        parts = {name: grid.component(grid.slots[name], cell) for name in PIPELINE_SLOTS}
        return Pipeline(**parts, metrics=tuple(grid.component(slot, cell) for slot in grid.metric_slots()))

    def prepare(self, cell: Cell) -> tuple[Pipeline, Streams]:
        grid, pipeline = self.grid, self.pipeline(cell)
        key: list[Any] = [self.seed]
        for name in ("web",) if self.paired else PIPELINE_SLOTS:
            part = getattr(pipeline, name)
            if isinstance(part, GivenWebs):
                key += [grid.kept_web(part).digest, _departures(part, parameters_of(GivenWebs))]
            elif part is not None:
                choice = grid.choice(grid.slots[name], cell)
                key += [choice.label, _departures(part, choice.parameters.keys() - choice.fields.keys())]
        return pipeline, Streams(json.dumps(key, sort_keys=True))

    def with_metrics(self, names: Sequence[str] | None) -> "Plan":
        """The plan with these metric sets alone, or all. The variables of the others are then missing."""
        if names is None:
            return self
        slots = {name: slot for name, slot in self.grid.slots.items() if name in (*PIPELINE_SLOTS, *names)}
        return dataclasses.replace(self, grid=dataclasses.replace(self.grid, slots=slots))

    def users_classes(self) -> list[type]:
        return [c.kind for slot in self.grid.slots.values() for c in slot.choices if c.target and c.kind]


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
