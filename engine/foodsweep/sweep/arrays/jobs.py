"""What an array's jobs run: a task computes its parts, and the last job merges them all."""

import dataclasses
import functools
import hashlib
import itertools
import multiprocessing
import multiprocessing.connection
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from foodsweep.core import interrupts
from foodsweep.core.memory import reuse_freed_memory
from foodsweep.core.text import command_line
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.status import read_status, resume_command
from foodsweep.errors import IncompleteRunError, InputError
from foodsweep.sweep.arrays.folder import PartsFolder
from foodsweep.sweep.batch import Batch, compute, this_machine
from foodsweep.sweep.clusters.base import Serial
from foodsweep.sweep.clusters.dask_clusters import Local
from foodsweep.sweep.clusters.job_commands import retirement_margin
from foodsweep.sweep.plan import Plan
from foodsweep.sweep.plan.planning import PlannedSweep
from foodsweep.sweep.run.launch import Options, launch
from foodsweep.sweep.run.parts import as_part, some_of
from foodsweep.sweep.run.progress import outcome_summary
from foodsweep.sweep.watchdog import within
from foodsweep.version import release

_STOPPED = 75  # a worker's exit status once it has said why it cannot finish
_MOST_TRIED, _SECONDS_FOR_A_TRY = 32, 1.0  # of the replicates that compile the kernels
_HEARTBEAT_SECONDS, _SILENCE_SECONDS = 1.0, 30.0


def _serve(store: str, name: str, task: str, job_start: str) -> str | None:
    """Returns what went wrong, if anything."""
    folder = PartsFolder(Path(store))
    if not folder.is_open or folder.record.name != name:
        return f"The array has been merged or replaced, or this node cannot read {folder.path}."
    if folder.record.release != release():
        return (
            f"This job has {release()}, but was submitted by {folder.record.release}. "
            "Install the same version on both."
        )
    reuse_freed_memory(across_threads=task == "merge")
    if task == "merge":
        return _merge(folder)
    walltime = folder.record.walltime
    return _supervise(folder, int(task), float(job_start) + walltime - retirement_margin(walltime))


def _merge(folder: PartsFolder) -> str | None:
    if unfinished := folder.progress().unfinished:
        return (
            f"Nothing was merged, since these parts are not finished: {some_of(list(map(str, unfinished)))}. "
            f"To go on: {resume_command(Store.open(folder.store))}"
        )
    try:
        folder.merge(print)
    except (InputError, IncompleteRunError) as error:
        return str(error)
    status = read_status(Store.open(folder.store))
    print(
        f"Merged {status.done:,} of {status.total:,} replicates: {outcome_summary(status.outcomes.values())}."
    )
    if status.outcomes["failed"] == status.total:
        return f"Every replicate failed. Why: {command_line('status', str(folder.store))}"
    return None


def _supervise(folder: PartsFolder, task: int, deadline: float) -> str | None:
    """A process for each core. One that a replicate kills is followed by one that can single that out."""
    if time.time() >= deadline:
        return "The job's start used up its walltime. Raise cluster.walltime."
    record, context = folder.record, multiprocessing.get_context("fork")
    own = record.unfinished[task - 1 :: record.tasks]
    running: dict[Any, Any] = {}

    def start(parts: list[int], is_guarded: bool) -> None:
        process = context.Process(target=_work, args=(folder, parts, deadline, is_guarded))
        process.start()
        running[process.sentinel] = process, parts, is_guarded

    for core in range(min(record.workers_per_job, len(own))):
        start(own[core :: record.workers_per_job], is_guarded=False)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # the workers get it too, and end in good order
    is_finished = True
    while running:
        for sentinel in multiprocessing.connection.wait(list(running)):
            process, parts, is_guarded = running.pop(sentinel)
            process.join()
            if process.exitcode not in (0, _STOPPED):
                print(f"A worker died with exit status {process.exitcode}; -9 may mean too little memory.")
            if process.exitcode in (0, _STOPPED, -signal.SIGKILL, -signal.SIGTERM) or is_guarded:
                is_finished &= process.exitcode == 0
            else:
                start(parts, is_guarded=True)
    raise SystemExit(0 if is_finished else 1)


def _work(folder: PartsFolder, parts: list[int], deadline: float, is_guarded: bool) -> None:
    interrupts.stop_on_signals()
    signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGTERM))
    signal.alarm(max(round(deadline - time.time()), 1))
    status = 0
    try:
        planned: PlannedSweep = pickle.loads(folder.sweep_file.read_bytes())
        timeout = planned.cluster.replicate_timeout
        cluster = (
            Local(workers=1, replicate_timeout=timeout) if is_guarded else Serial(replicate_timeout=timeout)
        )
        planned = dataclasses.replace(planned, cluster=cluster)
        if not is_guarded:
            _compile_once(planned.plan, folder)
        options = Options(skip=str(folder.store) if folder.record.skips else None)
        for number in parts:
            try:
                launch(as_part(planned, f"{number}/{folder.record.parts}"), folder.part(number), options)
            except (InputError, IncompleteRunError) as error:
                print(f"Part {number}: {str(error).splitlines()[0]}")
                status = _STOPPED
    except KeyboardInterrupt:
        print("Stopped before the walltime." if time.time() >= deadline - 1 else "Stopped by a signal.")
        status = _STOPPED
    sys.stdout.flush()
    os._exit(status)  # without waiting for a replicate that may still be running


def _compile_once(plan: Plan, folder: PartsFolder) -> None:
    """The first worker on each kind of processor compiles the kernels into the cache, and the others wait."""
    kind = hashlib.sha256(this_machine().encode()).hexdigest()[:8]
    claim = folder.logs / f".{folder.record.name}-{kind}.compiling"
    done = claim.with_suffix(".compiled")
    try:
        claim.touch(exist_ok=False)
    except FileExistsError:
        _await(done, claim)
        return
    print("Compiling for all tasks on this kind of processor, unless the cache has the kernels.")
    with _heartbeat(claim):
        for number in _varied_replicates(plan):
            within(_SECONDS_FOR_A_TRY, functools.partial(compute, plan, Batch(np.array([number]))))
    done.touch()


def _varied_replicates(plan: Plan) -> list[int]:
    """The first and last cell, and one for each value of an axis, since some need kernels of their own."""
    shape, named_first = plan.schema.shape, []
    for at, axis in sorted(
        enumerate(plan.schema.axes), key=lambda each: not isinstance(each[1].labels[0], str)
    ):
        stride = int(np.prod(shape[at + 1 :]))
        is_named = isinstance(axis.labels[0], str) and axis.name != "path"
        named_first += [stride * index for index in (range(shape[at]) if is_named else [shape[at] - 1])]
    return list(itertools.islice(dict.fromkeys([0, plan.schema.total - 1, *named_first]), _MOST_TRIED))


@contextmanager
def _heartbeat(file: Path) -> Iterator[None]:
    def beat() -> None:
        while not ended.wait(_HEARTBEAT_SECONDS):
            with suppress(OSError):
                file.write_text(str(time.time()))

    ended = threading.Event()
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _await(done: Path, heartbeat: Path) -> None:
    """Until the file is there, or its maker has died. No clock of another node is trusted."""
    seen, since = "", time.monotonic()
    while not done.exists() and time.monotonic() - since < _SILENCE_SECONDS:
        time.sleep(_HEARTBEAT_SECONDS)
        with suppress(OSError):
            if (now := heartbeat.read_text()) != seen:
                seen, since = now, time.monotonic()


if __name__ == "__main__":
    sys.exit(_serve(*sys.argv[1:]))
