"""The driver's loop: hand out batches, store what comes back."""

import collections
import dataclasses
import signal
import threading
import time
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.cube.store.blocks import PackedReplicates
from foodsweep.cube.store.writing import Writer
from foodsweep.errors import IncompleteRunError
from foodsweep.numerics.arrays import Ints
from foodsweep.sweep.batch import Batch, Result
from foodsweep.sweep.clusters.base import Executor
from foodsweep.sweep.guard import lethal
from foodsweep.sweep.plan import Plan
from foodsweep.sweep.plan.grid import cells_along
from foodsweep.sweep.run.progress import Progress

# A result waits for its batch to end and then for its block's other batches: together under five seconds.
_FLUSH_SECONDS = 1.5
_SHORTEST_BATCH_SECONDS, _LONGEST_BATCH_SECONDS = 2.0, 2.9
_OVERRUN = 1.15
_LAST_SECONDS = 0.1
_BATCHES_A_SECOND = 50  # beyond this, batches grow longer to spare the scheduler
_MOST_BATCHES_A_SECOND = 400

_COMPILE_SECONDS = 120.0
_FAILURES_BEFORE_SCOUTING, _SCOUTS = 10, 24
_MOST_LOSSES = 6
_DEATH_REPORT_SECONDS = 30.0  # workers die in crowds


def spread_over(plan: Plan, count: int) -> Ints:
    """Replicates from all parts of the grid; at random, since a regular stride can miss a whole axis."""
    total = plan.schema.total
    return np.sort(np.random.default_rng(0).choice(total, min(count, total), replace=False))


class Driver:
    def __init__(
        self,
        plan: Plan,
        writer: Writer,
        executor: Callable[[], Executor],
        progress: Progress,
        retry_failed: bool,
    ) -> None:
        """`executor` is called only once there is work, so that a finished sweep starts no cluster."""
        self._plan, self._writer, self._executor, self._progress = plan, writer, executor, progress
        self._backlog = Backlog(writer, retry_failed, progress.say)
        self.computed = 0
        self._in_flight = self._replicates_in_flight = 0
        self._cost: float | None = None  # seconds a replicate
        self._recent_count, self._recent_seconds = 0, 0.0
        self._first_sent: float | None = None
        self._first_failure = ""
        self._death_reported = -np.inf
        self._any_success = False
        self._scouts_out: int | None = None

    def run(self) -> None:
        """Raises KeyboardInterrupt or IncompleteRunError if it ends early, after storing what it has."""
        with Interrupts() as interrupts:
            try:
                while self._in_flight or not self._backlog.is_empty:
                    has_room = self._hand_out()
                    if self._in_flight:
                        for batch, result in self._executor().collect(0 if has_room else 0.1):
                            self._take_back(batch, result)
                    self._writer.flush(older_than=_FLUSH_SECONDS)
                    self._progress.update(self._writer.counts, self.computed)
                    if interrupts.received:
                        raise KeyboardInterrupt
                    self._stop_if_all_fail()
            finally:
                self._writer.flush()
        if self.computed:
            self._progress.update(self._writer.counts, self.computed, final=True)

    def _hand_out(self) -> bool:
        """Fill the workers' queues. True if there is room left that the next block may fill."""
        slots = self._executor().slots if self._first_sent else 1
        # One batch goes ahead alone, so that one worker compiles the kernels and the others load them.
        is_compiling = (
            self._cost is None and time.monotonic() - (self._first_sent or np.inf) < _COMPILE_SECONDS
        )
        room = (1 if is_compiling else 2 * max(slots, 1)) - self._in_flight
        if not is_compiling and room < slots // 8:  # one large submission costs far less than many small ones
            return False
        seconds = float(np.clip(slots / _BATCHES_A_SECOND, _SHORTEST_BATCH_SECONDS, _LONGEST_BATCH_SECONDS))
        batches: list[Batch] = []
        while len(batches) < room:
            size, limit = self._batch_size(seconds, slots)
            if not (batch := self._backlog.take(size)):
                break
            if self._first_sent is None:
                self._first_sent, batch = time.monotonic(), self._opening(batch)
            limit = np.inf if batch.is_scout and self._cost is None else limit
            batches.append(dataclasses.replace(batch, seconds=limit))
            self._replicates_in_flight += len(batch.numbers)
        if batches:
            self._in_flight += len(batches)
            self._executor().submit(batches)
        return len(batches) < room and not self._backlog.is_empty

    def _opening(self, first: Batch) -> Batch:
        """Where an axis chooses among components, each may have kernels of its own to compile."""
        grid, shape = self._plan.grid, self._plan.schema.shape
        chosen = [stage.choice_axis for stage in grid.stages.values() if stage.choice_axis]
        cells = {cell for axis in chosen for cell in cells_along(grid, {axis})}
        if len(cells) < 2 or self._executor().slots == 1:
            return first
        self._backlog.put_back(first)
        return Batch(np.sort([np.ravel_multi_index((*cell, 0), shape) for cell in cells]), is_scout=True)

    def _batch_size(self, seconds: float, slots: int) -> tuple[int, float]:
        """How many replicates the next batch gets, and after how long it hands back the rest."""
        if self._cost is None:
            return 1, seconds
        # Near the end batches shrink, so that the workers finish together.
        unsent = int(self._writer.counts[Outcome.PENDING]) - self._replicates_in_flight
        share = max(unsent * self._cost / (2 * max(slots, 1)), _LAST_SECONDS, slots / _MOST_BATCHES_A_SECOND)
        return max(int(min(seconds, share) / self._cost), 1), _OVERRUN * min(seconds, 2 * share)

    def _take_back(self, batch: Batch, result: Result | None) -> None:
        self._in_flight -= 1
        self._replicates_in_flight -= len(batch.numbers)
        if result is None:
            self._resubmit(batch)
            return
        packed = result.packed
        self._measure(packed.count, result.seconds)
        losses = batch.losses if packed.messages else 0
        self._backlog.put_back(
            dataclasses.replace(batch, numbers=batch.numbers[packed.count :], losses=losses)
        )
        self._record(batch, packed)

    def _measure(self, count: int, seconds: float) -> None:
        """A fading average, as costs change along the grid. The first batch compiled, so it stays out."""
        if self._cost is not None:
            count = self._recent_count = self._recent_count // 2 + count
            seconds = self._recent_seconds = self._recent_seconds / 2 + seconds
        self._cost = max(seconds / count, 1e-6)
        self._executor().backlog_seconds = self._cost * int(self._writer.counts[Outcome.PENDING])

    def _resubmit(self, batch: Batch) -> None:
        """From now on it runs guarded. A replicate that kills its worker even so is found by halving."""
        again = dataclasses.replace(batch, losses=batch.losses + 1)
        if not batch.losses:
            if time.monotonic() - self._death_reported > _DEATH_REPORT_SECONDS:
                self._death_reported = time.monotonic()
                self._progress.say("A worker died; its batch is run again.")
            self._backlog.put_back(again)
        elif len(batch.numbers) == 1 and again.losses >= _MOST_LOSSES:
            rows = lethal(self._plan, batch.numbers, f"{again.losses} times")
            self._record(batch, rows.packed(self._plan.schema))
        else:
            for half in np.array_split(batch.numbers, 2):
                self._backlog.put_back(dataclasses.replace(again, numbers=half))

    def _record(self, batch: Batch, packed: PackedReplicates) -> None:
        self._any_success |= len(packed.messages) < packed.count
        if batch.is_scout:
            if self._scouts_out:
                self._scouts_out -= packed.count
            return
        self._writer.add(batch.numbers[: packed.count], packed)
        self.computed += packed.count
        if packed.messages and not self._first_failure:
            number, self._first_failure = min(packed.messages.items())
            place = " ".join(f"{name}={label}" for name, label in self._plan.schema.describe(number).items())
            self._progress.say(f"A replicate failed ({place}): {self._first_failure}")

    def _stop_if_all_fail(self) -> None:
        """The first cells may be the only bad ones, so the rest of the grid is sampled before giving up."""
        if self._any_success or self.computed < _FAILURES_BEFORE_SCOUTING:
            return
        if self._scouts_out is None:
            scouts = spread_over(self._plan, _SCOUTS)
            self._scouts_out = len(scouts)
            self._backlog.put_back(Batch(scouts, is_scout=True))
        elif self._scouts_out <= 0:
            raise all_failed(self._first_failure)


def all_failed(message: str) -> IncompleteRunError:
    return IncompleteRunError(
        f"Stopped, since every replicate that was tried failed: {message}\n"
        "Mend the cause, then run into a new store, or resume with --retry-failed."
    )


class Backlog:
    """Stored blocks are checked on the way, so that damaged or lost results are computed again."""

    def __init__(self, writer: Writer, retry_failed: bool, say: Callable[[str], None]) -> None:
        self._writer, self._retry_failed, self._say = writer, retry_failed, say
        self._next_block = 0
        self._ready: collections.deque[Batch] = collections.deque()

    @property
    def is_empty(self) -> bool:
        return not self._ready and self._next_block == self._writer.store.schema.block_count

    def put_back(self, batch: Batch) -> None:
        if len(batch.numbers):
            self._ready.appendleft(batch)

    def take(self, size: int) -> Batch | None:
        """Up to `size` replicates. None means that the block just checked had none, not that all are out."""
        if not self._ready and not self.is_empty:
            self._open_next_block()
        if not self._ready:
            return None
        batch = self._ready.popleft()
        self.put_back(dataclasses.replace(batch, numbers=batch.numbers[size:]))
        return dataclasses.replace(batch, numbers=batch.numbers[:size].copy())

    def _open_next_block(self) -> None:
        index, writer = self._next_block, self._writer
        self._next_block += 1
        if writer.is_started(index):
            pending, damage = writer.check(index, self._retry_failed)
            for finding in damage[:3]:
                self._say(f"Damage in the store, to be computed again: {finding}")
        else:
            numbers = writer.store.schema.block_range(index)
            pending = np.arange(numbers.start, numbers.stop)
        self.put_back(Batch(pending))


class Interrupts:
    """The first signal sets `received`. A second one interrupts at once, which a store survives too."""

    def __init__(self) -> None:
        self.received = False
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGINT, signal.SIGTERM]
            if (
                hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL
            ):  # not under nohup
                numbers.append(signal.SIGHUP)
            self._handlers = {number: signal.signal(number, self._receive) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _receive(self, *_: object) -> None:
        if self.received:
            raise KeyboardInterrupt
        self.received = True
