"""Worker processes on this machine, and a Dask cluster that someone else started.

Dask is imported only once one of them starts.
"""

import gc
import importlib.machinery
import logging
import multiprocessing.resource_tracker
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ClassVar

from foodsweep.core.components import parameter
from foodsweep.errors import InputError
from foodsweep.sweep.clusters.base import Cluster, Executor, Say
from foodsweep.sweep.plan import Plan

MAX_LOCAL_WORKERS = 1024


class Local(Cluster):
    """Worker processes on this machine; by default one for each core."""

    def validate(self) -> None:
        if (self.workers or 1) > MAX_LOCAL_WORKERS:
            raise InputError(
                f"workers must be at most {MAX_LOCAL_WORKERS} on one machine, not {self.workers}."
            )

    def start(self, plan: Plan, say: Say) -> Executor:
        from dask.system import CPU_COUNT

        from foodsweep.sweep.clusters.dask_executor import DaskExecutor, start_scheduler

        with ExitStack() as owned:
            owned.enter_context(_main_module_hidden())
            with _interrupts_blocked():
                client = start_scheduler(
                    owned,
                    n_workers=min(self.workers or CPU_COUNT, plan.schema.total),
                    threads_per_worker=1,
                    processes=True,
                    host="127.0.0.1",
                    scheduler_port=0,
                    memory_limit=0,
                )
            executor = DaskExecutor(client, plan, say)
            # The collector would go through every imported object again and again, and once more at exit.
            client.run(gc.freeze, on_error="ignore")
            executor.share_compiling()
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
def _interrupts_blocked() -> Iterator[None]:
    """Ctrl-C goes to the whole process group. Workers inherit this mask, and leave stopping to the driver."""
    if os.name != "posix":
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # its start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class External(Cluster):
    """A running Dask scheduler, by its address; its workers are not foodsweep's to start."""

    may_refuse: ClassVar[bool] = True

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
            executor = executor_on(client, plan, say)
            executor.owns(owned.pop_all())
            return executor


def executor_on(client: Any, plan: Plan, say: Say) -> Any:
    from distributed import Client

    from foodsweep.sweep.clusters.dask_executor import DaskExecutor, refuse_other_versions

    if not isinstance(client, Client) or client.status != "running" or client.asynchronous:
        raise InputError("client must be a running dask.distributed.Client that is not asynchronous.")
    refuse_other_versions(client)
    return DaskExecutor(client, plan, say)
