"""A Dask scheduler in the driver, and a thread that keeps jobs coming to it."""

import collections
import ipaddress
import math
import socket
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any

from distributed import Client, Security
from distributed.utils import get_ip_interface

from foodsweep.core.text import duration
from foodsweep.errors import IncompleteRunError, InputError
from foodsweep.sweep.batch import Batch, Result
from foodsweep.sweep.clusters.base import Say
from foodsweep.sweep.clusters.jobs.fleet import Fleet
from foodsweep.sweep.clusters.jobs.queueing import CommandError, JobQueue
from foodsweep.sweep.clusters.jobs.settings import BatchSystem
from foodsweep.sweep.clusters.on_dask import DaskExecutor
from foodsweep.sweep.clusters.own_scheduler import start_scheduler
from foodsweep.sweep.plan import Plan
from foodsweep.version import release

_WORK_FOR_A_WORKER = 60.0  # CPU-seconds that make one more worker worth its start
_STEADY_SECONDS = 5.0
_FIRST_REMINDER_SECONDS, _LAST_REMINDER_SECONDS = 30.0, 1800.0


def start_jobs(system: BatchSystem, plan: Plan, say: Say) -> "JobExecutor":
    host = _driver_address(system.interface)
    security = Security.temporary() if system.tls else Security(require_encryption=False)
    with ExitStack() as owned:
        try:
            client = start_scheduler(
                owned,
                n_workers=0,
                host=host,
                protocol="tls://" if system.tls else "tcp://",
                security=security,
                scheduler_port=system.port,
            )
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"Cannot listen on {host}, port {system.port}: {error.__cause__ or error}. "
                "Choose another cluster.port or cluster.interface."
            ) from None
        keys = ("require_encryption", "tls_ca_file", "tls_worker_cert", "tls_worker_key")
        connection = {
            "address": client.cluster.scheduler_address,
            "security": {key: getattr(security, key) for key in keys},
            "release": release(),
            "walltime": system.walltime_seconds,
        }
        executor = JobExecutor(client, plan, say, system, connection)
        executor.owns(owned.pop_all())
    try:
        executor.await_first_job()
    except BaseException:
        executor.close()
        raise
    if not system.interface and ipaddress.ip_address(host).is_loopback:
        say(f"This machine's name stands for {host}. For jobs on other machines, set cluster.interface.")
    return executor


class JobExecutor(DaskExecutor):
    def __init__(
        self, client: Client, plan: Plan, say: Say, system: BatchSystem, connection: dict[str, Any]
    ) -> None:
        super().__init__(client, plan, say)
        self._system = system
        self._limit = min(system.workers or system.max_workers, plan.schema.total)
        self._queue = JobQueue(system, connection)
        self._fleet = Fleet(self._queue, say, system.workers_per_job, self._limit)
        self._backlogs: collections.deque[tuple[float, float]] = collections.deque()
        self._first_job: Future[str] = Future()
        self._stopping = threading.Event()
        # Signals interrupt only the main thread, so no job is submitted here without being noted.
        self._keeper = threading.Thread(target=self._keep_jobs, daemon=True)
        self._keeper.start()

    def await_first_job(self) -> None:
        try:
            number = self._first_job.result()
        except CommandError as error:
            raise InputError(
                f"The batch system rejected the job:\n{error}\n"
                "Check cluster.queue, account, walltime, memory, workers_per_job and directives."
            ) from None
        size = f"{self._limit:,}" if self._system.workers else f"as the work needs, up to {self._limit:,}"
        self._say(
            f"Submitted job {number}. Workers: {size}; walltime {duration(self._system.walltime_seconds)}; "
            f"logs in {self._queue.folder}."
        )

    def waiting_notice(self, seconds: float) -> str:
        return f"No workers for {duration(seconds)}. {self._fleet.queue_report()}".strip()

    def collect(self, timeout: float) -> list[tuple[Batch, Result | None]]:
        returned = super().collect(timeout)
        if any(result for _, result in returned):
            self._fleet.last_result = time.monotonic()
        return returned

    def close(self) -> None:
        self._stopping.set()
        try:
            self._keeper.join()
            if left := self._queue.close(self._fleet.jobs):
                self._say(f"These jobs were cancelled, but are still listed: {' '.join(left)}.")
        finally:
            super().close()

    def _keep_jobs(self) -> None:
        try:
            self._first_job.set_result(self._fleet.submit().id)
        except Exception as error:
            self._first_job.set_exception(error)
            return
        reminded, interval, is_busy = time.monotonic(), _FIRST_REMINDER_SECONDS, True
        try:
            while not self._stopping.wait(0 if is_busy else 0.25):
                names = list(self.client.cluster.scheduler.aliases)
                is_busy = self._fleet.tend(self._wanted(), {str(name).partition("/")[0] for name in names})
                if not names or not (report := self._fleet.queue_report()):
                    reminded = time.monotonic()
                elif time.monotonic() - reminded > interval:
                    self._say(f"Workers running: {len(names):,}. {report}")
                    reminded, interval = time.monotonic(), min(2 * interval, _LAST_REMINDER_SECONDS)
        except IncompleteRunError as error:
            self._returned.put(error)
        except Exception as error:
            self._returned.put(IncompleteRunError(f"Cannot keep jobs running: {error!r}."))

    def _wanted(self) -> int:
        if self._system.workers:
            return self._limit
        # The least of the recent estimates, since one that includes compiling is far too high.
        now = time.monotonic()
        self._backlogs.append((now, self.backlog_seconds or 0.0))
        while now - self._backlogs[0][0] > _STEADY_SECONDS:
            self._backlogs.popleft()
        backlog = min(seconds for _, seconds in self._backlogs)
        return min(max(math.ceil(backlog / _WORK_FOR_A_WORKER), 1), self._limit)


def _driver_address(interface: str | None) -> str:
    """By default the address of the machine's name, by which a cluster's nodes know each other."""
    try:
        return get_ip_interface(interface) if interface else socket.gethostbyname(socket.gethostname())
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot find the driver's network address: {error}. "
            "Set cluster.interface to the one that the nodes reach."
        ) from None
