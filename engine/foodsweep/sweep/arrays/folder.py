"""The folder STORE.parts: an array's record, logs and parts, and what the queue says of its jobs."""

import collections
import dataclasses
import json
import os
import re
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from foodsweep.cube.store.lock import is_being_written
from foodsweep.cube.store.root import Store
from foodsweep.cube.store.status import read_status
from foodsweep.cube.store.storage import LocalStorage, Storage, storage_at
from foodsweep.errors import IncompleteRunError, InputError
from foodsweep.sweep.arrays import parts_folder_of
from foodsweep.sweep.clusters import job_cleanup
from foodsweep.sweep.clusters.batch_systems import SYSTEMS
from foodsweep.sweep.clusters.job_commands import Commands, left_after_cancelling
from foodsweep.sweep.clusters.job_settings import CommandError, Submitted
from foodsweep.sweep.run.merging import merge
from foodsweep.sweep.run.parts import some_of

_RECORD, _SWEEP = "array.json", "sweep.pickle"
_MOST_LOGS_SHOWN = 3
_WORD = re.compile(r"\w[\w.\[\]@:-]*|")  # of a record that a command may be given


@dataclasses.dataclass
class Record:
    """The last submission."""

    sweep: str  # a digest of what is computed
    parts: int
    release: str
    system: str
    name: str  # of its jobs
    place: str  # the folder's real path; the jobs in the record of a copy are not the copy's
    walltime: int
    workers_per_job: int
    tasks: int
    unfinished: list[int]  # the parts that the tasks share
    skips: bool  # whether the store had results, which the parts leave out
    jobs: dict[str, list[str]] = dataclasses.field(default_factory=dict)  # id and server, of array and merge
    listed_by: float = 0.0  # until this time, a site that answers from a cache may not list them


@dataclasses.dataclass(frozen=True)
class Queue:
    """An array's jobs that have not ended, in the batch system's own words."""

    tasks: dict[str, int] = dataclasses.field(default_factory=dict)  # how many are in each state
    merge: str = ""
    stuck: dict[str, str] = dataclasses.field(default_factory=dict)  # why, for states that never end
    error: str = ""

    def is_at_work(self, progress: "Progress") -> bool:
        """Whether a task may still compute, or the last job merge."""
        can_merge = self.merge and self.merge not in self.stuck and not (self.tasks or progress.unfinished)
        return bool(self.tasks.keys() - self.stuck.keys() or can_merge)

    def __str__(self) -> str:
        if self.error:
            return f"cannot be listed ({self.error})"
        tasks = "; ".join(f"{state} ({count:,})" for state, count in self.tasks.items())
        said = [f"tasks {tasks}" if tasks else "", f"merging job {self.merge}" if self.merge else ""]
        return "; ".join(filter(None, said)) or "none of its jobs"


@dataclasses.dataclass(frozen=True)
class Progress:
    computed: int  # replicates that wait in the parts
    unfinished: list[int]
    is_running: bool


@dataclasses.dataclass(frozen=True)
class ArrayStatus:
    parts: int
    unfinished: list[int]
    computed: int
    tasks: dict[str, int]
    queue: str
    is_active: bool
    problems: list[str]

    def lines(self) -> list[str]:
        named = some_of([str(number) for number in self.unfinished])
        return [
            f"Job array: {self.parts - len(self.unfinished):,} of {self.parts:,} parts finished, with "
            f"{self.computed:,} replicates not yet merged." + (f" Unfinished: {named}." if named else ""),
            f"Queue: {self.queue}.",
            *self.problems,
        ]


class PartsFolder:
    def __init__(self, store: Path) -> None:
        self.store = Path(os.path.realpath(store))
        self.path = parts_folder_of(store)
        self.logs, self.sweep_file = self.path / "logs", self.path / _SWEEP

    @classmethod
    def beside(cls, storage: Storage) -> "PartsFolder | None":
        """The store's folder, if it has parts or jobs that are not yet merged."""
        folder = cls(storage.root) if isinstance(storage, LocalStorage) else None
        return folder if folder and folder.is_open else None

    @property
    def is_open(self) -> bool:
        return os.path.isfile(self.sweep_file) and self.was_made_here

    @property
    def was_made_here(self) -> bool:
        return os.path.isfile(self.path / _RECORD)

    @cached_property
    def record(self) -> Record:
        with suppress(ValueError, TypeError, AttributeError):
            record = Record(**json.loads((self.path / _RECORD).read_bytes()))
            words = [word for job in record.jobs.values() for word in job]
            if record.system in SYSTEMS and all(map(_WORD.fullmatch, words)):
                return record
        raise InputError(
            f"{self.path / _RECORD} is damaged. Cancel the array's jobs, and move its folder aside; "
            "'foodsweep merge' can still join the parts in it."
        )

    def write(self, record: Record, sweep: bytes | None = None) -> None:
        self.record, storage = record, LocalStorage(str(self.path))
        storage.write({_RECORD: json.dumps(dataclasses.asdict(record)).encode()}, durable=True)
        storage.write({_SWEEP: sweep} if sweep else {}, durable=True)

    def part(self, number: int) -> Path:
        return self.path / f"part-{number}.zarr"

    def progress(self, verify: bool = False) -> Progress:
        computed, unfinished, is_running = 0, [], False
        for number in range(1, self.record.parts + 1):
            storage, status = storage_at(self.part(number)), None
            with suppress(InputError):  # its task may be making it just now
                status = read_status(store, verify) if (store := Store.find(storage)) else None
            computed += status.done - status.outcomes["skipped"] if status else 0
            if not status or status.done < status.total or status.damage:
                unfinished.append(number)
                is_running |= is_being_written(storage)
        return Progress(computed, unfinished, is_running)

    def merge(self, say: Callable[[str], None]) -> None:
        """Move all that the parts hold into the store, finished or not."""
        locations = (str(self.part(number)) for number in range(1, self.record.parts + 1))
        if begun := [location for location in locations if Store.find(storage_at(location))]:
            merge(begun, str(self.store), say, into=True, allow_missing=True)
        self.clear()

    def clear(self) -> None:
        """Delete the parts. The logs and the record stay."""
        self.sweep_file.unlink(missing_ok=True)  # first, so that half-deleted parts are never used
        for path in self.path.glob("part-*.zarr"):
            shutil.rmtree(path)

    def queue(self) -> Queue:
        if not (jobs := self._jobs):
            return Queue()
        try:
            states = self._commands.task_states(list(jobs.values()), self.record.name)
        except CommandError as error:
            return Queue(error=str(error))
        if not states and time.time() < self.record.listed_by:
            return Queue({"just submitted": self.record.tasks})
        tasks, merging = (states.get(jobs[role], []) if role in jobs else [] for role in ("array", "merge"))
        stuck = {state: self._commands.why_stuck(jobs["array"], state) for state in set(tasks)}
        if merging and not tasks:  # while there are tasks, it is held on purpose
            stuck[merging[0]] = self._commands.why_stuck(jobs["merge"], merging[0])
        reasons = {state: why for state, why in stuck.items() if why}
        return Queue(dict(collections.Counter(tasks)), "".join(merging[:1]), reasons)

    def cancel(self) -> None:
        """Cancel the jobs, and wait until they have left the queue."""
        jobs = list(self._jobs.values())[::-1]  # the merging job first, or the tasks' end would start it
        if not jobs:
            return
        try:
            listed = self._commands.task_states(jobs, self.record.name)
            chosen = [job for job in jobs if job in listed or time.time() < self.record.listed_by]
            job_cleanup.cancel(map(self._commands.cancel_command, chosen), self._commands.environment)
            left = chosen and left_after_cancelling(
                lambda: self._commands.task_states(jobs, self.record.name)
            )
        except CommandError as error:
            raise IncompleteRunError(f"Cannot list the queue: {error}") from None
        if left:
            raise IncompleteRunError(
                f"These jobs were cancelled, but are still listed: {' '.join(job.id for job in left)}. "
                "Try again in a minute."
            )
        self.write(dataclasses.replace(self.record, jobs={}, listed_by=0.0))

    def status(self) -> ArrayStatus:
        record, queue, progress = self.record, self.queue(), self.progress()
        has_jobs = queue.is_at_work(progress)
        is_active = has_jobs or progress.is_running
        problems = [f"Cannot start: {why}" for why in queue.stuck.values()]
        if progress.is_running and not has_jobs:
            problems.append("A part is still being written, or its task was killed within the last minute.")
        if not is_active:
            stopped = [n for n in progress.unfinished if n in record.unfinished][:_MOST_LOGS_SHOWN]
            tasks = [record.unfinished.index(number) % record.tasks + 1 for number in stopped]
            for task in dict.fromkeys(tasks) or ["merge"]:
                log = self.logs / f"{record.name}-{task}.log"
                problems += [f"{log} ends: {line}" for line in Submitted("", log).last_lines()[-1:]]
        return ArrayStatus(
            record.parts, progress.unfinished, progress.computed, queue.tasks, str(queue), is_active, problems
        )

    @property
    def _jobs(self) -> dict[str, Submitted]:
        jobs = self.record.jobs if self.record.place == str(self.path) else {}
        return {role: Submitted(number, self.logs, server) for role, (number, server) in jobs.items()}

    @cached_property
    def _commands(self) -> Commands:
        return Commands(SYSTEMS[self.record.system]())
