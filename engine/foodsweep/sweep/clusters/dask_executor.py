"""Batches on any Dask client, and the scheduler of every cluster that foodsweep starts itself."""

import asyncio
import ctypes
import gc
import logging
import math
import os
import pickle
import signal
import socket
import sys
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, LocalCluster, Status, WorkerPlugin, get_worker

from foodsweep import version
from foodsweep.core.memory import reuse_freed_memory
from foodsweep.core.text import duration
from foodsweep.errors import IncompleteRunError, InputError
from foodsweep.numerics.compiling import warm_up
from foodsweep.sweep import user_code
from foodsweep.sweep.batch import Batch, Result, compute
from foodsweep.sweep.clusters.base import Executor, Say
from foodsweep.sweep.clusters.compiling_ahead import compile_for
from foodsweep.sweep.isolated_batch import compute_isolated
from foodsweep.sweep.plan import Plan

DASK_SETTINGS: dict[str, Any] = {
    # The driver hears of a dead worker at once, and finds out itself whether a replicate is to blame.
    "distributed.scheduler.allowed-failures": 0,
    # Batches wait at the scheduler and start in order, so that a block's batches end together.
    "distributed.scheduler.worker-saturation": 1.0,
    # Workers hold almost no data, so pausing or spilling could only stall them.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # macOS's own BLAS takes its number of threads from nowhere else.
    "distributed.nanny.pre-spawn-environ.VECLIB_MAXIMUM_THREADS": 1,
    # Or Dask would give up for good on a worker whose replacement is not back within 15 s.
    "distributed.deploy.lost-worker-timeout": "3650d",
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
}
_DASHBOARD_PORT = 8787
_OPEN_FILES = 65_536  # a few connections for each worker
_FIRST_NOTICE_SECONDS = 5.0
_FIRST_REMINDER_SECONDS, _LONGEST_REMINDER_SECONDS = 30.0, 1800.0
_ANSWER_SECONDS, _FAREWELL_SECONDS = 180.0, 10.0


class Reminder:
    """Says when to speak of a wait: ever more seldom, so that days in a queue leave a readable log."""

    def __init__(self, first_after: float = _FIRST_REMINDER_SECONDS) -> None:
        self._first_after = first_after
        self.restart()

    def restart(self) -> None:
        self._since, self._due = time.monotonic(), self._first_after

    @property
    def waited(self) -> float:
        return time.monotonic() - self._since

    def is_due(self) -> bool:
        if (waited := self.waited) < self._due:
            return False
        self._due = waited + min(max(waited, _FIRST_REMINDER_SECONDS), _LONGEST_REMINDER_SECONDS)
        return True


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
    return compute_isolated(plan, carrier.payload, batch) if batch.losses else compute(plan, batch)


def _compile_ahead(carrier_name: str) -> None:
    carrier: Any = get_worker().plugins[carrier_name]
    compile_for(carrier.plan())


def _mismatch(address: str, theirs: str, ours: str) -> str:
    return f"The worker {address} has {theirs}, but the driver has {ours}. Install the same version on both."


class DaskExecutor(Executor):
    """A caller's client is left as it was found."""

    def __init__(self, client: Client, plan: Plan, say: Say, worker_timeout: float | None) -> None:
        super().__init__()
        self.client, self._say, self._worker_timeout = client, say, worker_timeout or math.inf
        self._owned = ExitStack()
        self._name = f"foodsweep-{uuid.uuid4().hex}"
        self._futures: set[Future] = set()
        self._submitted = 0
        self._threads = sum(_answer(client, client.nthreads).values())
        self._closed = False
        self._without_workers = Reminder(_FIRST_NOTICE_SECONDS)
        carrier = _PlanCarrier(user_code.pickled(plan, plan.users_classes()))
        _answer(client, lambda: client.register_plugin(carrier, name=self._name))
        self._in_loop(self._count_threads())

    @property
    def slots(self) -> int:
        return self._threads

    def owns(self, started: ExitStack) -> None:
        """Take over the closing of what was started for this run."""
        self._owned = started

    def waiting_notice(self) -> str:
        """What the user should know while there are no workers."""
        return "Waiting for some to join; check their logs. Ctrl-C stops."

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
        if not returned and self.client.status != "running":
            raise _lost_scheduler()
        wait = self._without_workers
        if self._threads or returned:
            wait.restart()
        elif wait.waited > self._worker_timeout:
            raise IncompleteRunError(
                f"Stopped after {duration(wait.waited)} without a worker. Find out why none starts, or wait "
                "longer with cluster.worker_timeout=SECONDS."
            )
        elif wait.is_due():
            self._say(f"No workers for {duration(wait.waited)}. {self.waiting_notice()}")
        return returned

    def close(self) -> None:
        self._closed, client = True, self.client
        if client.status == "running":
            with suppress(Exception):  # the scheduler may go away at any moment
                _answer(client, lambda: client.cancel(list(self._futures)), _FAREWELL_SECONDS)
                _answer(client, lambda: client.unregister_worker_plugin(self._name), _FAREWELL_SECONDS)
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


class LocalExecutor(DaskExecutor):
    """On a LocalCluster, whose workers share one cache and one terminal with the driver."""

    def __init__(self, client: Client, plan: Plan, say: Say, worker_timeout: float) -> None:
        super().__init__(client, plan, say, worker_timeout)
        _answer(client, lambda: client.register_plugin(_LocalSetUp()))
        self._in_loop(self._replace_nannies())

    def share_compiling(self) -> None:
        """A second worker compiles while the first batch does. Errors show in that batch."""
        if self.slots > 1:
            self._futures.add(self.client.submit(_compile_ahead, self._name))

    def waiting_notice(self) -> str:
        return "New ones are being started. If they keep dying, memory may be short. Ctrl-C stops."

    async def _replace_nannies(self) -> None:
        """A nanny restarts its worker, but not one that closed itself or whose start raised an error."""
        cluster = self.client.cluster
        while not self._closed:
            for name, nanny in list(cluster.workers.items()):
                if nanny.status in (Status.closed, Status.failed):
                    del cluster.workers[name]
            if len(cluster.workers) < len(cluster.worker_spec):
                with suppress(Exception):  # `collect` reports it if none ever starts
                    await cluster
            await asyncio.sleep(1.0)


class _LocalSetUp(WorkerPlugin):
    def setup(self, worker: Any) -> None:
        # Windows sends Ctrl-C to all processes of a console, and has no mask for them to inherit.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        if sys.platform == "win32":  # also past libraries' own handlers, and in the worker's children
            ctypes.windll.kernel32.SetConsoleCtrlHandler(None, True)
        # The collector would go through every imported object again and again, and once more at exit.
        gc.freeze()
        reuse_freed_memory()


def _answer(client: Client, request: Callable[[], Any], seconds: float | None = None) -> Any:
    """Dask itself would wait without end for a scheduler or a worker that is frozen."""

    async def ask() -> Any:
        return await request()

    seconds = seconds or _ANSWER_SECONDS
    try:
        return client.sync(ask, callback_timeout=seconds)
    except TimeoutError:
        raise IncompleteRunError(
            f"The Dask scheduler or one of its workers gave no answer for {duration(seconds)}. Restart them."
        ) from None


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

    for address, release in _answer(client, lambda: client.run(theirs, on_error="ignore")).items():
        if release != version.release():
            raise InputError(_mismatch(address, release, version.release()))


def start_scheduler(
    owned: ExitStack,
    settings: dict[str, Any] | None = None,
    show_dashboard: Say | None = None,
    **options: Any,
) -> Client:
    """A client of a LocalCluster with these Dask settings and options. `owned` closes both.

    There is a dashboard only if `show_dashboard` is given, which is told where it is.
    """
    port = _dashboard_port() if show_dashboard else 0
    dashboard_settings = {
        "distributed.scheduler.http.routes": ["distributed.http.scheduler.info", "distributed.http.statics"],
        # By default, any web page that is open in the user's browser may connect.
        "distributed.scheduler.dashboard.bokeh-application.allow_websocket_origin": [
            f"{host}:{port}" for host in ("127.0.0.1", "localhost")
        ],
        "distributed.admin.system-monitor.interval": "1s",
    }
    owned.enter_context(
        dask.config.set(DASK_SETTINGS | (settings or {}) | (dashboard_settings if port else {}))
    )
    _allow_open_files()
    cluster = LocalCluster(
        dashboard_address=f"127.0.0.1:{port}",
        scheduler_kwargs={"dashboard": bool(port)},
        silence_logs=logging.CRITICAL,
        **options,
    )
    owned.enter_context(cluster)
    client = Client(cluster, set_as_default=False, direct_to_workers=True, connection_limit=_OPEN_FILES // 4)
    owned.callback(client.close)
    if show_dashboard:
        show_dashboard(f"Dask's dashboard: http://127.0.0.1:{cluster.scheduler.http_server.port}/status")
    return client


def _dashboard_port() -> int:
    """Dask's usual one, or else any that is free."""
    try:
        probe = socket.create_server(("127.0.0.1", _DASHBOARD_PORT))
    except OSError:
        probe = socket.create_server(("127.0.0.1", 0))
    with probe:
        return int(probe.getsockname()[1])


def _allow_open_files() -> None:
    if os.name == "posix":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        while 0 <= soft < wanted:
            try:
                return resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            except (ValueError, OSError):  # macOS has a ceiling below the hard limit that it reports
                wanted //= 2
