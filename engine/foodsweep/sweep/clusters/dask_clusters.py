"""Worker processes on this machine, and a Dask cluster that someone else started.

Dask is imported only once one of them starts.
"""

import importlib.machinery
import logging
import multiprocessing.resource_tracker
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from foodsweep.core.components import parameter
from foodsweep.errors import IncompleteRunError, InputError
from foodsweep.sweep.clusters.base import Cluster, Executor, ManagedCluster, Say
from foodsweep.sweep.plan import Plan

if TYPE_CHECKING:
    from foodsweep.sweep.clusters.dask_executor import LocalExecutor

MAX_LOCAL_WORKERS = 1024
_LOCAL_WORKER_TIMEOUT, _EXTERNAL_WORKER_TIMEOUT = 300.0, 3600.0
_FROZEN_SECONDS = 60.0  # a local worker that is silent for this long is replaced


class Local(ManagedCluster):
    """Worker processes on this machine; by default one for each core, and none for a few seconds' work."""

    def validate(self) -> None:
        if (self.workers or 1) > MAX_LOCAL_WORKERS:
            raise InputError(
                f"workers must be at most {MAX_LOCAL_WORKERS} on one machine, not {self.workers}."
            )

    def start(self, plan: Plan, say: Say) -> Executor:
        executor = self.start_workers(plan, say)
        executor.share_compiling()
        return executor

    def start_workers(self, plan: Plan, say: Say) -> "LocalExecutor":
        self.require_extras()
        from dask.system import CPU_COUNT

        from foodsweep.sweep.clusters.dask_executor import LocalExecutor, start_scheduler

        with ExitStack() as owned:
            owned.enter_context(_main_module_hidden())
            try:
                with _terminal_signals_blocked():
                    client = start_scheduler(
                        owned,
                        {"distributed.scheduler.worker-ttl": _FROZEN_SECONDS},
                        show_dashboard=say if self.dashboard else None,
                        n_workers=min(self.workers or CPU_COUNT, plan.schema.total),
                        threads_per_worker=1,
                        processes=True,
                        host="127.0.0.1",
                        scheduler_port=0,
                        memory_limit=0,
                        death_timeout=_LOCAL_WORKER_TIMEOUT,
                    )
            except (OSError, RuntimeError) as error:
                raise IncompleteRunError(
                    f"Cannot start the worker processes: {error.__cause__ or error}\n"
                    "Try fewer with cluster.workers, or none with cluster=serial."
                ) from None
            executor = LocalExecutor(client, plan, say, self.worker_timeout or _LOCAL_WORKER_TIMEOUT)
            executor.owns(owned.pop_all())
            return executor


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A spawned process runs the parent's script again, unless that is a module named __main__.

    Workers need nothing of the script, since its classes are sent by value; so it needs no main guard.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = importlib.machinery.ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _terminal_signals_blocked() -> Iterator[None]:
    """Ctrl-C and a hang-up go to the whole process group. Workers inherit this mask against them."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    multiprocessing.resource_tracker.ensure_running()  # its start lifts a mask on SIGINT, which it ignores
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class External(Cluster):
    """A running Dask scheduler, by its address; its workers are not foodsweep's to start."""

    address: str = parameter("", "the scheduler's address, such as tcp://node1:8786")
    connect_timeout: float = parameter(10.0, "how long to try to reach it", units="s", above=0)

    def validate(self) -> None:
        if not self.address:
            raise InputError("give the scheduler's address, as in cluster.address=tcp://node1:8786.")

    def trusted_settings(self) -> list[str]:
        return ["address"]

    def start(self, plan: Plan, say: Say) -> Executor:
        from distributed import Client
        from distributed.utils import silence_logging_cmgr

        with ExitStack() as owned:
            owned.enter_context(silence_logging_cmgr(logging.CRITICAL))  # the driver reports faults itself
            try:
                client = Client(self.address, timeout=self.connect_timeout, set_as_default=False)
            except (OSError, ValueError, RuntimeError, TypeError) as error:
                raise InputError(
                    f"Cannot reach a Dask scheduler at {self.address}: {error}. "
                    "Check that it is running, or use cluster=local."
                ) from None
            owned.callback(client.close, timeout=5)
            executor = executor_on(client, plan, say, self.worker_timeout)
            executor.owns(owned.pop_all())
            return executor


def executor_on(client: Any, plan: Plan, say: Say, worker_timeout: float | None = None) -> Any:
    from distributed import Client

    from foodsweep.sweep.clusters.dask_executor import DaskExecutor, refuse_other_versions

    if not isinstance(client, Client) or client.status != "running" or client.asynchronous:
        raise InputError("client must be a running dask.distributed.Client that is not asynchronous.")
    refuse_other_versions(client)
    return DaskExecutor(client, plan, say, worker_timeout or _EXTERNAL_WORKER_TIMEOUT)
