"""Batches on any Dask client, and the scheduler of every cluster that foodsweep starts itself."""

import asyncio
import logging
import os
import pickle
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, LocalCluster, WorkerPlugin, get_worker

from foodsweep import version
from foodsweep.errors import IncompleteRunError, InputError
from foodsweep.numerics.compiling import warm_up
from foodsweep.pipeline.replicates import compile_metrics
from foodsweep.sweep import user_code
from foodsweep.sweep.batch import Batch, Result, compute
from foodsweep.sweep.clusters.base import Executor, Say
from foodsweep.sweep.guard import compute_guarded
from foodsweep.sweep.plan import Plan

DASK_SETTINGS = {
    # The driver hears of a dead worker at once, and finds out itself whether a replicate is to blame.
    "distributed.scheduler.allowed-failures": 0,
    # Batches wait at the scheduler and start in order, so that a block's batches end together.
    "distributed.scheduler.worker-saturation": 1.0,
    # Workers hold almost no data, so pausing or spilling could only stall them.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # Dask's own setting hands memory back to the system after every replicate, only to fetch it again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
}
_OPEN_FILES = 65_536  # a few connections for each worker
_REMINDER_SECONDS = 30.0


class _PlanCarrier(WorkerPlugin):
    """Brings the plan to each worker once, also to those that join later."""

    def __init__(self, payload: bytes) -> None:
        self.payload = payload
        self._plan: Plan | None = None

    def plan(self) -> Plan:
        self._plan = self._plan or pickle.loads(self.payload)
        return self._plan

    def setup(self, worker: Any) -> None:
        warm_up()  # on all workers at once, since the first batch goes to only one


def _run_batch(batch: Batch, carrier_name: str, release: str) -> Result:
    worker = get_worker()
    if release != version.release():
        raise InputError(_mismatch(worker.address, version.release(), release))
    deadline = time.monotonic() + 60
    while carrier_name not in worker.plugins and time.monotonic() < deadline:
        time.sleep(0.05)  # a worker that has just joined may get a task before its plugins
    carrier: Any = worker.plugins[carrier_name]
    plan = carrier.plan()
    return compute_guarded(plan, carrier.payload, batch) if batch.losses else compute(plan, batch)


def _compile_metrics(carrier_name: str) -> None:
    carrier: Any = get_worker().plugins[carrier_name]
    plan = carrier.plan()
    compile_metrics(plan.prepare(plan.cell(0))[0])


def _mismatch(address: str, theirs: str, ours: str) -> str:
    return f"The worker {address} has {theirs}, but the driver has {ours}. Install the same version on both."


class DaskExecutor(Executor):
    """A caller's client is left as it was found."""

    def __init__(self, client: Client, plan: Plan, say: Say) -> None:
        super().__init__()
        self.client, self._say = client, say
        self._owned = ExitStack()
        self._name = f"foodsweep-{uuid.uuid4().hex}"
        self._futures: set[Future] = set()
        self._submitted = 0
        self._threads = sum(client.nthreads().values())
        self._closed = False
        self._idle_since = self._reminded = time.monotonic()
        carrier = _PlanCarrier(user_code.pickled(plan, plan.users_classes()))
        client.register_plugin(carrier, name=self._name)
        self._in_loop(self._count_threads())

    @property
    def slots(self) -> int:
        return self._threads

    def owns(self, started: ExitStack) -> None:
        """Take over the closing of what was started for this run."""
        self._owned = started

    def share_compiling(self) -> None:
        """For workers with one cache: a second compiles while the first batch does. Errors show there."""
        if self.slots > 1:
            self._futures.add(self.client.submit(_compile_metrics, self._name))

    def waiting_notice(self, seconds: float) -> str:
        return f"The cluster has had no workers for {seconds:.0f} s. Waiting for some; Ctrl-C stops."

    def submit(self, batches: Sequence[Batch]) -> None:
        keys = [(self._name, self._submitted + index) for index in range(len(batches))]
        self._submitted += len(batches)
        try:
            futures = self.client.map(
                _run_batch, batches, key=keys, carrier_name=self._name, release=version.release()
            )
        except Exception as error:
            if self.client.status == "running":
                raise
            raise _lost_scheduler() from error
        self._futures.update(futures)
        for batch, future in zip(batches, futures, strict=True):
            self._in_loop(self._fetch(batch, future))

    def collect(self, timeout: float) -> list[tuple[Batch, Result | None]]:
        returned = super().collect(timeout)
        now = time.monotonic()
        if not returned and self.client.status != "running":
            raise _lost_scheduler()
        if self._threads:
            self._idle_since = now
        elif now - self._idle_since > 5 and (
            self._reminded <= self._idle_since or now - self._reminded > _REMINDER_SECONDS
        ):
            self._say(self.waiting_notice(now - self._idle_since))
            self._reminded = now
        return returned

    def close(self) -> None:
        self._closed = True
        if self.client.status == "running":
            with suppress(Exception):  # the scheduler may go away at any moment
                self.client.cancel(list(self._futures))
                self.client.unregister_worker_plugin(self._name)
        self._owned.close()

    def _in_loop(self, work: Any) -> None:
        asyncio.run_coroutine_threadsafe(work, self.client.loop.asyncio_loop)  # type: ignore[union-attr]

    async def _fetch(self, batch: Batch, future: Future) -> None:
        # Fetched in the client's loop: the driver must not block on a result whose worker has just died.
        try:
            self._returned.put((batch, await future))
        except KilledWorker:
            self._returned.put((batch, None))
        except (CancelledError, asyncio.CancelledError, OSError):
            self._returned.put(_lost_scheduler())
        except InputError as error:
            self._returned.put(IncompleteRunError(str(error)))
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            self._returned.put(
                IncompleteRunError(f"A worker cannot run this sweep ({cause}). Check its packages.")
            )
        self._futures.discard(future)

    async def _count_threads(self) -> None:
        while not self._closed and self.client.status == "running":
            with suppress(Exception):  # `collect` reports a lost scheduler
                self._threads = sum((await self.client.nthreads()).values())
            await asyncio.sleep(2.0 if self._threads else 0.5)


def _lost_scheduler() -> IncompleteRunError:
    return IncompleteRunError("The Dask scheduler was lost, or it cancelled the run's tasks.")


def refuse_other_versions(client: Client) -> None:
    """For workers that were started elsewhere. Those that join later are checked with each batch."""

    def theirs() -> str:  # nested, so that it is sent by value to workers that lack foodsweep
        try:
            from foodsweep import version
        except ImportError:
            return "no foodsweep"
        return version.release()

    for address, release in client.run(theirs, on_error="ignore").items():
        if release != version.release():
            raise InputError(_mismatch(address, release, version.release()))


def start_scheduler(owned: ExitStack, **options: Any) -> Client:
    """A client of a LocalCluster with these options and no dashboard. `owned` closes both."""
    owned.enter_context(dask.config.set(DASK_SETTINGS))
    _allow_open_files()
    cluster = LocalCluster(
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        **options,
    )
    owned.enter_context(cluster)
    client = Client(cluster, set_as_default=False, direct_to_workers=True, connection_limit=_OPEN_FILES // 4)
    owned.callback(client.close)
    return client


def _allow_open_files() -> None:
    if os.name == "posix":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        if 0 <= soft < wanted:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
