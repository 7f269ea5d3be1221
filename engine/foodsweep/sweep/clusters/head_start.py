"""A local cluster whose sweep begins in the driver. Workers take seconds to start, and may not be needed."""

import queue
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from foodsweep.sweep import user_code, watchdog
from foodsweep.sweep.batch import Batch, Result
from foodsweep.sweep.child import running
from foodsweep.sweep.clusters import compiling_ahead
from foodsweep.sweep.clusters.base import Cluster, Executor, Say, SerialExecutor
from foodsweep.sweep.clusters.dask_clusters import Local
from foodsweep.sweep.plan import Plan

_MOST_SPECIES = 200  # on all patches together; such a run takes a few megabytes
_MOST_VALUES = 100_000  # of one replicate
_SURELY_LONG = 300_000  # species in all replicates together, each of which takes 10 µs or more
_TICK_SECONDS = 0.05
# Seconds of computing. Before the first, the driver's estimate is still mostly that of loading kernels.
_TRIAL_SECONDS, _LONGEST_ALONE_SECONDS = 0.4, 8.0
_WORTH_WORKERS_SECONDS = 4.0


def is_safe_in_driver(cluster: Cluster, plan: Plan) -> bool:
    """Whether no replicate needs a worker's protection: against a crash, a hang or a lack of memory."""
    return (
        type(cluster) is Local
        and cluster.replicate_timeout is None
        and not plan.users_classes()
        and plan.largest_web * plan.most_patches <= _MOST_SPECIES
        and plan.schema.width <= _MOST_VALUES
    )


class HeadStart(Executor):
    """Computes as `Serial` does until workers are ready, which a thread starts once the sweep proves long.

    They start at once and do it all if it is plainly long, or the user asks for their number or dashboard.
    """

    def __init__(self, cluster: Local, plan: Plan, say: Say) -> None:
        super().__init__()
        cluster.require_extras()
        self._cluster, self._plan, self._say = cluster, plan, say
        self._callers = set(sys._current_frames())  # a script may run its sweep while it is imported
        is_long = plan.schema.total * plan.largest_web >= _SURELY_LONG
        self._here = None if is_long or cluster.workers or cluster.dashboard else SerialExecutor(plan)
        self._workers: Executor | None = None
        self._held: list[Batch] = []
        self._started: queue.SimpleQueue[Executor | Exception] = queue.SimpleQueue()
        self._owned, self._closed = ExitStack(), threading.Event()
        self._starter = threading.Thread(target=self._start_when_needed, daemon=True)
        self._starter.start()

    @property
    def slots(self) -> int:
        return self._workers.slots if self._workers else int(self._here is not None)

    def submit(self, batches: Sequence[Batch]) -> None:
        if taker := self._workers or self._here:
            taker.submit(batches)
        else:
            self._held += batches

    def collect(self, timeout: float) -> list[tuple[Batch, Result | None]]:
        if self._here and (returned := self._here.collect(0 if self._workers else timeout)):
            return returned
        if self._workers:
            return self._workers.collect(timeout)
        with suppress(queue.Empty):
            started = self._started.get(timeout=0 if self._here else timeout)
            if isinstance(started, Exception):
                raise started
            self._workers = started
            if waiting := self._here.withdraw() if self._here else self._held:
                started.submit(waiting)
        return []

    def close(self) -> None:
        self._closed.set()
        if self._here:
            self._here.close()
        self._starter.join()
        self._owned.close()

    def _start_when_needed(self) -> None:
        try:
            if self._here is None:
                self._own(self._cluster.start(self._plan, self._say))
                return
            watcher = threading.Thread(target=self._share_compiling, daemon=True)
            watcher.start()
            self._owned.callback(watcher.join)
            if self._proves_long(self._here):
                self._own(self._cluster.start_workers(self._plan, self._say))
        except Exception as error:
            self._started.put(error)

    def _own(self, workers: Executor) -> None:
        self._owned.callback(workers.close)
        self._started.put(workers)

    def _proves_long(self, here: SerialExecutor) -> bool:
        """Waits until it does, or until the run has ended."""
        seconds = 0.0
        while not self._closed.wait(_TICK_SECONDS):
            if here.is_busy and watchdog.threads_in(watchdog.PREPARING) <= self._callers:
                seconds += _TICK_SECONDS
            is_much_left = (self.backlog_seconds or 0) > _WORTH_WORKERS_SECONDS
            if seconds > (_TRIAL_SECONDS if is_much_left else _LONGEST_ALONE_SECONDS):
                return True
        return False

    def _share_compiling(self) -> None:
        """If this process begins to compile, another one takes on a part of that."""
        while not self._workers and not self._closed.wait(_TICK_SECONDS):
            if watchdog.threads_in(watchdog.COMPILING):
                pickled = user_code.pickled(self._plan, [])
                with suppress(OSError), running(compiling_ahead.__name__, pickled):
                    self._closed.wait()
