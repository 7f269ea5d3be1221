"""The plan: all that a worker needs to turn a replicate's number into its components and streams."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from foodsweep.core.components import Component, parameters_of
from foodsweep.core.streams import Streams
from foodsweep.cube.store.schema import Schema
from foodsweep.errors import InputError
from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.pipeline.batches import Cohort, compute
from foodsweep.pipeline.replicates import Pipeline
from foodsweep.sweep.plan.grid import (
    PIPELINE_STAGES,
    STEP_BUDGET,
    Cell,
    Grid,
    StageValues,
    added_entries,
    departures,
)
from foodsweep.sweep.plan.sampling import Drawn
from foodsweep.webs.source import GivenWebs


class CellPlan:
    """One cell, ready to give each of its replicates its components."""

    def __init__(self, plan: "Plan", cell: Cell) -> None:
        self._grid = grid = plan.grid
        self._step_budget = plan.step_budget
        self._pipeline, self._sample = plan.pipeline(cell), grid.sample_in(cell)
        stages = grid.stages.values() if grid.sample.factors else ()
        values = {stage.name: StageValues(grid, stage, cell) for stage in stages}
        self._varying = {name: each for name, each in values.items() if each.sampled or each.expressions}
        self._parts = {name: getattr(self._pipeline, name) for name in PIPELINE_STAGES}
        self._parts |= zip(
            (stage.name for stage in grid.metric_stages()), self._pipeline.metrics, strict=True
        )
        self._entries = grid.entries_in(cell)
        labels = [stage.name for stages in self._entries.values() for stage in stages]
        self._parts |= {label: grid.component(grid.stages[label], cell) for label in labels}
        key: list[Any] = [plan.seed]
        for name in ("web",) if plan.paired else (*PIPELINE_STAGES, *labels):
            key += self._key_of(name, cell)
        self._key = json.dumps(key, sort_keys=True)
        self.streams = Streams(self._key)

    @property
    def varies(self) -> bool:
        """Whether its replicates have components of their own."""
        return bool(self._varying)

    def drawn(self, replicates: Ints) -> list[Drawn]:
        sample = self._sample
        return (
            sample.at(sample.quantiles(self._key, replicates)) if sample.factors else [{}] * len(replicates)
        )

    def pipeline_at(self, drawn: Drawn) -> Pipeline:
        """The cell's components with one replicate's values. Raises InputError if they cannot hold."""
        pipeline = self._with_values(drawn) if self._varying else self._pipeline
        if self._step_budget is None:
            return pipeline
        return pipeline.with_parts(solver=dataclasses.replace(pipeline.solver, step_budget=self._step_budget))

    def _with_values(self, drawn: Drawn) -> Pipeline:
        parts = {
            name: _with_checked_values(self._parts[name], values.varying_at(drawn))
            for name, values in self._varying.items()
        }
        for key, stages in self._entries.items():
            if any(stage.name in parts for stage in stages):
                parts[key] = added_entries(key, [parts.pop(s.name, self._parts[s.name]) for s in stages])
        if parts.keys() - {*PIPELINE_STAGES, *self._entries}:
            sets = [stage.name for stage in self._grid.metric_stages()]
            parts["metrics"] = tuple(parts.pop(name, self._parts[name]) for name in sets)
        return self._pipeline.with_parts(**parts)

    def stored_values(self, replicates: Ints) -> dict[str, Floats]:
        """The sampled parameters and those that follow expressions, by variable."""
        grid, quantiles = self._grid, self._sample.quantiles(self._key, replicates)
        columns = zip(self._sample.factors.items(), quantiles.T, strict=True)
        stored = {name: factor.numbers(column) for (name, factor), column in columns}
        for (stage, name), variable in grid.followers.items():
            # In other cells than those with the expression, the parameter may be a plain number, or absent.
            stored[variable] = np.full(
                len(replicates), getattr(self._parts.get(stage), name, None), dtype=float
            )
        following = {stage: values for stage, values in self._varying.items() if values.expressions}
        for index, drawn in enumerate(self._sample.at(quantiles) if following else ()):
            for stage, values in following.items():
                try:
                    computed = values.varying_at(drawn)
                except InputError:  # the replicate fails with this message
                    computed = {}
                for name in values.expressions:
                    stored[grid.followers[stage, name]][index] = computed.get(name, np.nan)
        return stored

    def _key_of(self, name: str, cell: Cell) -> list[Any]:
        """A component's share of the streams' key: all that the cell fixes of it."""
        part, choice = self._parts[name], self._grid.choice(self._grid.stages[name], cell)
        if part is None:
            return []
        is_given = isinstance(part, GivenWebs)
        names = set(parameters_of(GivenWebs) if is_given else choice.parameters.keys() - choice.fields.keys())
        fixed = {}
        if varying := self._varying.get(name):
            names -= {*varying.sampled, *varying.expressions}
            labels = self._grid.labels(cell).items()
            fixed = {axis: at for axis, at in labels if axis in varying.names_used} | varying.expressions
        return [
            self._grid.kept_web(choice, part).stream_key if is_given else choice.label,
            departures(part, names) | fixed,
        ]


@dataclasses.dataclass
class Plan:
    grid: Grid
    schema: Schema
    seed: int
    paired: bool
    # A replicate that fails for want of steps is computed again with each of these in turn.
    raised_step_budgets: tuple[int, ...] = ()
    step_budget: int | None = None  # one of those, in place of the solver's own
    largest_web: int = 0  # in species
    most_patches: int = 1

    def cell(self, index: int) -> tuple[int, ...]:
        return tuple(int(i) for i in np.unravel_index(index, self.schema.shape[:-1]))

    def pipeline(self, cell: Cell, drawn: Drawn | None = None) -> Pipeline:
        return self.grid.pipeline(cell, drawn)

    def prepare(self, cell: Cell, replicate: int = 0) -> tuple[Pipeline, Streams]:
        """One replicate's components, and its cell's streams. Seek those to `stream_number(replicate)`."""
        planned = CellPlan(self, cell)
        return planned.pipeline_at(planned.drawn(np.array([replicate]))[0]), planned.streams

    def stream_number(self, replicate: int) -> int:
        return int(self.grid.sample.stream_numbers(np.array(replicate)))

    def sampled_values(self, cell: Cell, replicate: int) -> dict[str, float]:
        stored = CellPlan(self, cell).stored_values(np.array([replicate])) if self.grid.sample.factors else {}
        return {name: column.item() for name, column in stored.items()}

    def fill_sampled(self, numbers: Ints, values: Floats) -> None:
        """Write these replicates' sampled parameters into their rows, however they ended."""
        if not self.grid.sample.factors:
            return
        cells, replicates = np.divmod(numbers, self.schema.replicates)
        for cell in np.unique(cells).tolist():
            for name, column in (
                CellPlan(self, self.cell(cell)).stored_values(replicates[cells == cell]).items()
            ):
                if name in self.schema.columns:
                    values[cells == cell, self.schema.columns[name].start] = column

    def with_metrics(self, names: Sequence[str] | None) -> "Plan":
        """The plan with these metric sets alone, or all. The variables of the others are then missing."""
        if names is None:
            return self
        stages = {
            name: each for name, each in self.grid.stages.items() if name in names or not each.is_metric
        }
        return dataclasses.replace(self, grid=dataclasses.replace(self.grid, stages=stages))

    def retry_after(self, failure: str) -> "Plan | None":
        """The plan with the next step budget, if there is one and the failure's message asks for it."""
        if not self.raised_step_budgets or STEP_BUDGET not in failure:
            return None
        budget, *later = self.raised_step_budgets
        return dataclasses.replace(self, step_budget=budget, raised_step_budgets=tuple(later))

    def prepare_as_stored(self, cell: Cell, replicate: int) -> tuple[Pipeline, Streams]:
        """As `prepare`, with the step budget that the replicate took. Finding that may take a run or more."""
        pipeline, streams = self.prepare(cell, replicate)
        if self.raised_step_budgets:
            errors = compute([Cohort(pipeline, streams, [self.stream_number(replicate)])]).errors
            if errors and (retry := self.retry_after(str(errors[0]))):
                return retry.prepare_as_stored(cell, replicate)
        return pipeline, streams

    def users_classes(self) -> list[type]:
        kinds = (c.kind for stage in self.grid.stages.values() for c in stage.choices if c.target and c.kind)
        return list(dict.fromkeys(kinds))


def _with_checked_values(component: Any, values: dict[str, Any]) -> Any:
    """As `dataclasses.replace`, but many times quicker, since no value is checked again."""
    kind = type(component)
    if kind.__post_init__ is not Component.__post_init__:
        return dataclasses.replace(component, **values)
    changed = object.__new__(kind)
    state = vars(component)
    if len(state) > len(kind.__dataclass_fields__):  # what it has cached would be stale
        state = {name: value for name, value in state.items() if name in kind.__dataclass_fields__}
    vars(changed).update(state, **values)
    changed.validate()
    return changed
