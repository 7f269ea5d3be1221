"""What a job runs: its workers, until they retire or lose the driver."""

import asyncio
import enum
import json
import logging
import multiprocessing
import multiprocessing.connection
import os
import sys
import time
from pathlib import Path
from typing import Any

import dask
from distributed import Security, Status, Worker
from distributed.comm import get_address_host
from distributed.utils import get_ip

from foodsweep.core.memory import reuse_freed_memory
from foodsweep.sweep.clusters.dask_executor import DASK_SETTINGS
from foodsweep.sweep.clusters.job_commands import retirement_margin
from foodsweep.sweep.clusters.job_queue import CONNECTION, RETIRED
from foodsweep.version import release

_CONNECT_SECONDS = 60


class _Stage(enum.IntEnum):
    STARTING = 0
    WORKING = 1
    LEFT = 2


def _serve_job(folder: str, job: str, workers: str, job_start: str) -> str | None:
    """Returns what went wrong, if anything."""
    try:
        connection = json.loads(Path(folder, CONNECTION).read_text())
    except OSError as error:
        return f"The run has ended, or this node cannot read its folder: {error}"
    if connection["release"] != release():
        return (
            f"This job has {release()}, but the driver has {connection['release']}. "
            "Install the same version on both."
        )
    margin = retirement_margin(connection["walltime"])
    retirement = float(job_start) + connection["walltime"] - margin
    if time.time() >= retirement:
        return "The job's start used up its walltime. Raise cluster.walltime."

    # The driver shows the end of the log, which routine messages would crowd.
    logging.getLogger("distributed").setLevel(logging.WARNING)
    reuse_freed_memory()
    # Forked, so that the workers share the imports, and one that crashed is back at once.
    context = multiprocessing.get_context("fork")
    running: dict[Any, Any] = {}

    def start_worker() -> None:
        stage = context.RawValue("i", _Stage.STARTING)
        process = context.Process(target=_serve_worker, args=(connection, job, retirement, margin, stage))
        process.start()
        running[process.sentinel] = process, stage

    for _ in range(int(workers)):
        start_worker()
    has_worked = False
    while running:
        for sentinel in multiprocessing.connection.wait(list(running)):
            process, stage = running.pop(sentinel)
            process.join()
            has_worked |= stage.value != _Stage.STARTING
            if stage.value == _Stage.WORKING and time.time() < retirement:
                print(f"A worker died with exit status {process.exitcode}; starting another.")
                start_worker()
    if not has_worked:
        return (
            f"No worker could connect to the driver at {connection['address']}. "
            "Set cluster.interface (and cluster.port) to what the nodes can reach."
        )
    print(RETIRED if time.time() >= retirement else "The connection to the driver ended.")
    return None


def _serve_worker(connection: dict[str, Any], job: str, retirement: float, margin: float, stage: Any) -> None:
    async def work() -> None:
        worker = await Worker(
            connection["address"],
            name=f"{job}/{os.getpid()}",
            host=get_ip(get_address_host(connection["address"])),  # only on the network towards the driver
            nthreads=1,
            memory_limit=0,
            security=Security(**connection["security"]),
            dashboard_address="127.0.0.1:0",
            death_timeout=_CONNECT_SECONDS,
        )
        stage.value = _Stage.WORKING
        retiring = asyncio.create_task(_retire(worker, retirement, margin))
        await worker.finished()
        retiring.cancel()
        stage.value = _Stage.LEFT
        os._exit(0)  # without waiting for a replicate that may still be running

    try:
        with dask.config.set(DASK_SETTINGS):
            asyncio.run(work())
    except (OSError, RuntimeError) as error:  # in one line, since the driver shows the end of the log
        sys.exit(f"{error} {error.__cause__ or ''}")


async def _retire(worker: Worker, retirement: float, margin: float) -> None:
    """Finish the running batch and hand in its result; the scheduler moves the waiting ones elsewhere."""
    await asyncio.sleep(retirement - time.time())
    worker.status = Status.paused
    while (worker.state.executing_count or worker.data) and time.time() < retirement + 0.75 * margin:
        await asyncio.sleep(0.1)
    await worker.close_gracefully(reason="walltime")


if __name__ == "__main__":
    sys.exit(_serve_job(*sys.argv[1:]))
