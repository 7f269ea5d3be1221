"""What a worker does: compute a batch of replicates, each into one row."""

import dataclasses
import functools
import importlib.metadata
import itertools
import json
import math
import platform
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.cube.store.blocks import PackedReplicates, Replicates
from foodsweep.cube.store.schema import Schema, extra_shape
from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.compiling import processor_name
from foodsweep.pipeline import batches
from foodsweep.sweep.blas import one_blas_thread
from foodsweep.sweep.plan.cells import CellPlan, Plan
from foodsweep.sweep.watchdog import within

_LONGEST_MESSAGE = 500
PATIENCE_SECONDS = 15.0  # with a replicate that holds up others


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    numbers: Ints  # ascending
    seconds: float = math.inf  # after this long, the rest is handed back
    losses: int = 0  # how often a worker died with it
    is_probe: bool = False  # its results are looked at, not stored
    timeout: float = math.inf  # a replicate that takes longer fails
    metrics: tuple[str, ...] | None = None  # the metric sets to compute, if not all

    @property
    def patience(self) -> float:
        """How long one of its replicates may take."""
        return min(self.timeout, PATIENCE_SECONDS) if len(self.numbers) > 1 else self.timeout

    def __reduce__(self) -> tuple[Any, ...]:
        # Nearly every batch is a run of numbers, and travels as its two ends.
        first, last = int(self.numbers[0]), int(self.numbers[-1])
        numbers = range(first, last + 1) if last - first == len(self.numbers) - 1 else self.numbers
        return _unpickled_batch, (numbers, *(getattr(self, f.name) for f in dataclasses.fields(self)[1:]))


def _unpickled_batch(numbers: range | Ints, *rest: Any) -> Batch:
    return Batch(np.arange(numbers.start, numbers.stop) if isinstance(numbers, range) else numbers, *rest)


@functools.cache
def this_machine() -> str:
    """All that can change the last digits of a result, as JSON."""
    versions = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "llvmlite")}
    system = {"platform": f"{platform.system()} {platform.machine()}", "python": platform.python_version()}
    return json.dumps({"processor": processor_name(), **system, **versions})


@dataclasses.dataclass
class Result:
    """The first replicates of a batch: usually all, and at least one unless it stalled or met a fault."""

    packed: PackedReplicates
    seconds: float
    stalled: bool = False  # on the replicate after these
    fault: str = ""  # of the machine, which must not be stored as a replicate's
    machine: str = dataclasses.field(default_factory=this_machine)


def compute(plan: Plan, batch: Batch) -> Result:
    plan, start = plan.with_metrics(batch.metrics), time.perf_counter()
    stalled, fault = False, ""
    try:
        parts, stalled = _watched(plan, batch)
    except (MemoryError, OSError) as error:
        parts, fault = [], f"{type(error).__name__}: {str(error) or 'out of memory'}"[:_LONGEST_MESSAGE]
    replicates = parts[0] if len(parts) == 1 else Replicates.joined(parts, plan.schema)
    return Result(replicates.packed(plan.schema), time.perf_counter() - start, stalled, fault)


def _watched(plan: Plan, batch: Batch) -> tuple[list[Replicates], bool]:
    """A batch that stalls is computed again one by one, which finds the cause and saves the others."""
    if len(batch.numbers) > 1 and (
        done := within(batch.seconds + batch.patience, lambda: compute_rows(plan, batch))
    ):
        return [done[0]], False
    parts: list[Replicates] = []
    for alone in batch.numbers[:, None]:
        if not (done := within(batch.patience, functools.partial(compute_rows, plan, Batch(alone)))):
            return given_up(plan, batch, parts)
        parts.append(done[0])
    return parts, False


def given_up(plan: Plan, batch: Batch, before: list[Replicates]) -> tuple[list[Replicates], bool]:
    """The results, and whether the batch stalled, when the replicate after these outlasted the patience."""
    if batch.patience < batch.timeout:
        return before, True
    message = f"The replicate took longer than cluster.replicate_timeout, {batch.timeout:g} s."
    return [*before, failed(plan, batch.numbers.item(len(before)), message)], False


def failed(plan: Plan, number: int, message: str) -> Replicates:
    replicates = Replicates(np.array([number]), failed_row(plan.schema)[None, :], {number: message})
    plan.fill_sampled(replicates.numbers, replicates.values)
    return replicates


def compute_rows(plan: Plan, batch: Batch) -> tuple[Replicates, float]:
    with one_blas_thread():
        start = time.perf_counter()
        rows = _filled(plan, batch.numbers, start + batch.seconds)
    return rows, time.perf_counter() - start


def _filled(plan: Plan, numbers: Ints, until: float) -> Replicates:
    """The rows of the first replicates: at least one, and all unless `time.perf_counter` passes `until`."""
    results, packer = batches.compute(_prepared(plan, numbers), until), RowPacker(plan.schema)
    values = np.full((len(results.outcomes), plan.schema.width), plan.schema.blank_row)
    values[:, 0] = np.frombuffer(bytes(results.outcomes), np.uint8)  # NumPy is slow to read an enum's members
    for positions, columns in results.columns:
        packer.pack_columns(columns, values, positions)
    for position, measured in results.singles:
        packer.pack(measured, values[position])
    for position in results.errors:
        values[position] = failed_row(plan.schema)
    plan.fill_sampled(numbers[: len(values)], values)
    packer.round_counts(values)
    messages = {
        numbers.item(position): f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE]
        for position, error in sorted(results.errors.items())
    }
    for position, error in results.errors.items():
        if retry := plan.retry_after(str(error)):
            again = _filled(retry, numbers[position : position + 1], math.inf)
            del messages[numbers.item(position)]
            values[position], messages = again.values[0], messages | again.messages
    return Replicates(numbers[: len(values)], values, messages)


def _prepared(plan: Plan, numbers: Ints) -> Iterator[batches.Cohort | BaseException]:
    cells, replicates = np.divmod(numbers, plan.schema.replicates)
    stream_numbers = plan.grid.sample.stream_numbers(replicates).tolist()
    changes = (cells[1:] != cells[:-1]).nonzero()[0] + 1
    for first, end in itertools.pairwise([0, *changes.tolist(), len(numbers)]):
        planned = None
        while first < end:
            try:
                if planned is None:
                    cell = CellPlan(plan, plan.cell(cells.item(first)))
                    drawn, planned = iter(cell.drawn(replicates[first:end])), cell
                pipeline, count = planned.pipeline_at(next(drawn)), 1 if planned.varies else end - first
            except (MemoryError, OSError):
                raise
            except (Exception, SystemExit) as error:
                yield error
                first += 1
            else:
                yield batches.Cohort(pipeline, planned.streams, stream_numbers[first : first + count])
                first += count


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

    def pack_columns(self, measured: Mapping[str, Any], values: Floats, positions: Sequence[int]) -> None:
        rows = slice(positions.start, positions.stop) if isinstance(positions, range) else np.array(positions)
        for name, value in measured.items():
            if name in self._schema.columns:
                values[rows, self._scalars.get(name) or self._schema.columns[name]] = value

    def round_counts(self, values: Floats) -> None:
        """Make counts and flags exactly what their stored types can hold; what they cannot is missing."""
        columns, least, most, missing = self._schema.whole_columns
        counts = values.T[columns]
        values.T[columns] = np.where((counts >= least) & (counts <= most), np.rint(counts), missing)
