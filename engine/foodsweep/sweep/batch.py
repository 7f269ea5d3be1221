"""What a worker does: compute a batch of replicates, each into one row."""

import dataclasses
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.cube.store.blocks import PackedReplicates, Replicates
from foodsweep.cube.store.schema import Schema, extra_shape
from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.stacking import run_stacked, stack_size
from foodsweep.sweep.blas import one_blas_thread
from foodsweep.sweep.plan import Plan

_LONGEST_MESSAGE = 500


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    numbers: Ints  # ascending
    seconds: float = float("inf")  # after this long, the rest is handed back
    losses: int = 0  # how often a worker died with it
    is_scout: bool = False  # its results are looked at, not stored

    def __reduce__(self) -> tuple[Any, ...]:
        # Nearly every batch is a run of numbers, and travels as its two ends.
        first, last = int(self.numbers[0]), int(self.numbers[-1])
        numbers = range(first, last + 1) if last - first == len(self.numbers) - 1 else self.numbers
        return _unpickled_batch, (numbers, self.seconds, self.losses, self.is_scout)


def _unpickled_batch(numbers: range | Ints, *rest: Any) -> Batch:
    return Batch(np.arange(numbers.start, numbers.stop) if isinstance(numbers, range) else numbers, *rest)


@dataclasses.dataclass
class Result:
    """The first replicates of a batch: at least one, and usually all."""

    packed: PackedReplicates
    seconds: float


def compute(plan: Plan, batch: Batch) -> Result:
    rows, seconds = compute_rows(plan, batch)
    return Result(rows.packed(plan.schema), seconds)


def compute_rows(plan: Plan, batch: Batch) -> tuple[Replicates, float]:
    with one_blas_thread():
        start = time.perf_counter()
        rows = _Filler(plan, batch.numbers, start + batch.seconds).filled()
    return rows, time.perf_counter() - start


class _Filler:
    """Fills a batch's rows in order until its time is up: by stacks where it can, else one by one."""

    def __init__(self, plan: Plan, numbers: Ints, until: float) -> None:
        self._plan, self._numbers, self._until = plan, numbers, until
        self._cells, self._replicates = np.divmod(numbers, plan.schema.replicates)
        self._values = np.tile(plan.schema.blank_row, (len(numbers), 1))
        self._packer = RowPacker(plan.schema)
        self._messages: dict[int, str] = {}
        self._cell = -1

    def filled(self) -> Replicates:
        count = 0
        while count < len(self._numbers) and (not count or time.perf_counter() < self._until):
            count = self._fill_from(count)
        values = self._values[:count]
        self._packer.round_counts(values)
        return Replicates(self._numbers[:count], values, self._messages)

    def _fill_from(self, start: int) -> int:
        """Fill at least one row. Returns the end of those that are done."""
        if (cell := self._cells.item(start)) != self._cell:
            try:
                self._pipeline, self._streams = self._plan.prepare(self._plan.cell(cell))
                self._cell, self._stack_size = cell, stack_size(self._pipeline)
            except (Exception, SystemExit) as error:
                self._fail(start, error)
                return start + 1
        if self._stack_size:
            return self._fill_stack(start)
        self._fill_one(start)
        return start + 1

    def _fill_stack(self, start: int) -> int:
        is_in_cell = np.logical_and.accumulate(self._cells[start : start + self._stack_size] == self._cell)
        replicates = self._replicates[start : start + is_in_cell.sum()].tolist()
        try:
            stacked = run_stacked(self._pipeline, self._streams, replicates, self._until)
        except Exception:  # one by one, it shows which replicates are to blame
            self._stack_size = 0
            return self._fill_from(start)
        for places, measured in stacked.values:
            self._packer.pack_stack(measured, self._values, start + places)
        end = start + len(stacked.outcomes)
        self._values[start:end, 0] = stacked.outcomes
        for index in (start + np.flatnonzero(stacked.outcomes == Outcome.PENDING)).tolist():
            self._values[index] = self._plan.schema.blank_row
            self._fill_one(index)
            if time.perf_counter() > self._until:
                return int(index) + 1
        return end

    def _fill_one(self, index: int) -> None:
        row = self._values[index]
        try:
            row[0], measured = self._pipeline.run(self._streams, self._replicates.item(index))
            self._packer.pack(measured, row)
        except (Exception, SystemExit) as error:
            self._fail(index, error)

    def _fail(self, index: int, error: BaseException) -> None:
        self._values[index] = failed_row(self._plan.schema)
        self._messages[self._numbers.item(index)] = f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE]


def failed_row(schema: Schema) -> Floats:
    row = schema.blank_row.copy()
    row[0] = Outcome.FAILED
    return row


class RowPacker:
    """Puts named values into the columns of a row. An older store has no columns for some of them."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._scalars = {v.name: schema.columns[v.name].start for v in schema.variables[1:] if not v.dims}
        self._shapes = {v.name: extra_shape(v) for v in schema.variables if v.dims}

    def pack(self, measured: Mapping[str, Any], row: Floats) -> None:
        scalars = self._scalars
        for name, value in measured.items():
            if name in scalars:
                row[scalars[name]] = value
            elif name in self._shapes:
                columns, shape = self._schema.columns[name], np.shape(value)
                row[columns].reshape(self._shapes[name])[tuple(map(slice, shape))] = value

    def pack_stack(self, measured: Mapping[str, Any], values: Floats, rows: Ints) -> None:
        for name, value in measured.items():
            if name in self._schema.columns:
                values[rows, self._scalars.get(name) or self._schema.columns[name]] = value

    def round_counts(self, values: Floats) -> None:
        """Make counts and flags exactly what their stored types can hold; what they cannot is missing."""
        for variable in self._schema.variables:
            if variable.flags or variable.dtype == "int32":
                view = values[:, self._schema.columns[variable.name]]
                least, most = (0, len(variable.flags) - 1) if variable.flags else (1 - 2**31, 2**31 - 1)
                view[:] = np.where(
                    (view >= least) & (view <= most), np.rint(view), 0 if variable.flags else np.nan
                )
