"""A LocalCluster of processes on loopback."""

import gc
import importlib.machinery
import multiprocessing.resource_tracker
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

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

        from foodsweep.sweep.clusters.on_dask import DaskExecutor
        from foodsweep.sweep.clusters.own_scheduler import start_scheduler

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
