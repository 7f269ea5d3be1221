"""What the driver asks of a cluster, and the simplest one, which computes in the driver's own process."""

import importlib.util
import os
import queue
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from foodsweep.core.components import Component, parameter
from foodsweep.errors import InputError
from foodsweep.sweep.batch import Batch, Result, compute
from foodsweep.sweep.plan import Plan

Say = Callable[[str], None]
MAX_WORKERS = 100_000


class Executor:
    """Runs batches. Each comes back once, with its result, or with None if its worker died."""

    def __init__(self) -> None:
        self._returned: queue.SimpleQueue[tuple[Batch, Result | None] | Exception] = queue.SimpleQueue()
        # The driver's estimate of the CPU time still to spend, for clusters that adapt their size.
        self.backlog_seconds: float | None = None

    @property
    def slots(self) -> int:
        """How many batches can run at once just now."""
        return 1

    def submit(self, batches: Sequence[Batch]) -> None:
        raise TypeError(f"{type(self).__name__} must define submit(self, batches).")

    def collect(self, timeout: float) -> list[tuple[Batch, Result | None]]:
        """What has come back, after waiting up to `timeout` for the first. Raises if the run cannot go on."""
        returned: list[tuple[Batch, Result | None]] = []
        try:
            while not isinstance(item := self._returned.get(not returned, timeout), Exception):
                returned.append(item)
        except queue.Empty:
            return returned
        if not returned:
            raise item
        self._returned.put(item)  # results are stored first
        return returned

    def close(self) -> None:
        """Stop whatever was started for this run."""


class Cluster(Component):
    """The settings of one kind of cluster. No part of the experiment, they may change on resuming."""

    workers: int | None = parameter(None, "number of worker processes", minimum=1, maximum=MAX_WORKERS)
    replicate_timeout: float | None = parameter(
        None, "time after which a replicate is given up and stored as failed", units="s", above=0
    )
    worker_timeout: float | None = parameter(
        None,
        "time without any worker after which the run stops; by default 5 min on local, an hour on a Dask "
        "cluster of your own, and no limit while jobs wait in a queue",
        units="s",
        above=0,
    )

    def start(self, plan: Plan, say: Say) -> Executor:
        raise TypeError(f"{type(self).__name__} must define start(self, plan, say).")

    def expected_workers(self) -> int:
        """The number that a dry run's estimate assumes."""
        return self.workers or getattr(self, "max_workers", None) or os.cpu_count() or 1

    def trusted_settings(self) -> list[str]:
        """The settings in use that run commands or contact a host, which a store may not do unasked."""
        return []


class ManagedCluster(Cluster):
    """A cluster whose Dask scheduler foodsweep starts itself, inside the driver."""

    dashboard: bool = parameter(False, "show Dask's dashboard to a browser on the driver's machine")

    def require_extras(self) -> None:
        """At the start rather than with the settings, which `replay` also reads from a store."""
        if self.dashboard:
            require_extra("dashboard", "cluster.dashboard=true", "bokeh")


def require_extra(extra: str, needed_by: str, *packages: str) -> None:
    for package in packages:
        if importlib.util.find_spec(package) is None:
            raise InputError(
                f"{needed_by} needs the package {package}. Install foodsweep with its extra '{extra}', "
                f"as in pip install '.[{extra}]'."
            )


class Serial(Cluster):
    """One replicate after another in this process, without Dask; `workers` has no effect."""

    def start(self, plan: Plan, say: Say) -> Executor:
        return SerialExecutor(plan)

    def expected_workers(self) -> int:
        return 1


class SerialExecutor(Executor):
    """A thread does the work, so that the driver still saves and answers Ctrl-C during a long replicate."""

    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self._plan = plan
        self._waiting: queue.SimpleQueue[Batch | None] = queue.SimpleQueue()
        self._closed = self.is_busy = False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def submit(self, batches: Sequence[Batch]) -> None:
        for batch in batches:
            self._waiting.put(batch)

    def withdraw(self) -> list[Batch]:
        """Give back the batches that are not yet begun."""
        batches = []
        with suppress(queue.Empty):
            while batch := self._waiting.get_nowait():
                batches.append(batch)
        return batches

    def close(self) -> None:
        self._closed = True
        self._waiting.put(None)
        self._thread.join(timeout=2)

    def _work(self) -> None:
        while (batch := self._waiting.get()) is not None and not self._closed:
            self.is_busy = True
            try:
                self._returned.put((batch, compute(self._plan, batch)))
            except BaseException as error:
                self._returned.put(RuntimeError(f"A batch ended with {error!r}"))
            self.is_busy = False
