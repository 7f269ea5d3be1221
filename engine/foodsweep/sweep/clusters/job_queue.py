"""One run's dealings with a batch system: its settings, job scripts, commands and private folder."""

import dataclasses
import getpass
import itertools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

from foodsweep.core.components import parameter
from foodsweep.errors import InputError
from foodsweep.sweep.clusters import janitor
from foodsweep.sweep.clusters.base import MAX_WORKERS, ManagedCluster

_WORKER = "foodsweep.sweep.clusters.job_worker"
CONNECTION = "connection.json"  # in the run's folder: how a job finds the driver
RETIRED = "Retired before the walltime."  # the last line of a job's log, if all went well

_NAME = re.compile(r"\w[\w.@,:/+-]*", re.ASCII)
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_SPAN = re.compile(r"(\d+(?:\.\d+)?) ?(s|min|h|d)")
_SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1}
_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?([MGT])(?:i?B)?", re.IGNORECASE)
_BYTES = {"M": 2**20, "G": 2**30, "T": 2**40}

_COMMAND_SECONDS = 120
_LEAVING_SECONDS = 10
_LOG_LINES, _LOG_BYTES = 12, 4000

Lines = tuple[str, ...]


class JobSettings(ManagedCluster):
    """What all batch systems share, checked so that it stays text in a job script."""

    # Finds the new job's `id` in the answer to a submission.
    submitted_job: ClassVar[re.Pattern[str]]
    # Finds the `number` and `state` of each job in a listing that has not ended.
    listed_job: ClassVar[re.Pattern[str]]
    # The beginnings of environment variables that would change what the system's commands list or do.
    ignored_variables: ClassVar[Lines] = ()

    workers: int | None = parameter(
        None,
        "number of worker processes; by default it follows the work left",
        minimum=1,
        maximum=MAX_WORKERS,
    )
    max_workers: int = parameter(64, "most workers if `workers` is not set", minimum=1, maximum=MAX_WORKERS)
    workers_per_job: int = parameter(1, "workers, and so cores, in one job", minimum=1, maximum=1024)
    walltime: str | int = parameter("00:30:00", "time limit of a job: [D-]HH:MM:SS, 90min, 2h, or seconds")
    memory: str | None = parameter(None, "memory for each worker, such as 2GB; by default the site's")
    queue: str | int | None = parameter(None, "queue or partition; by default the site's")
    account: str | int | None = parameter(None, "account or project to charge")
    setup: Lines = parameter((), "shell lines that a job runs first, such as 'module load python'")
    python: str | None = parameter(None, "the workers' Python; by default the driver's")
    directives: Lines = parameter((), "further header lines, without the prefix, such as '--qos=long'")
    skip_directives: Lines = parameter((), "leave out generated header lines that contain one of these")
    job_folder: str = parameter(".", "where logs and keys lie during a run; the nodes must see it")
    interface: str | None = parameter(None, "the driver's network interface that nodes reach, such as ib0")
    port: int = parameter(0, "the driver's port; 0 takes a free one", minimum=0, maximum=65535)
    tls: bool = parameter(True, "authenticate and encrypt traffic with keys made for this run")

    def validate(self) -> None:
        for name in ("setup", "directives", "skip_directives"):
            object.__setattr__(self, name, _as_lines(name, getattr(self, name)))
        for name in ("queue", "account", "interface"):
            check_name(name, getattr(self, name))
        for name in ("python", "job_folder"):
            check_one_line(name, getattr(self, name))
        for line in self.directives:
            check_one_line("each of directives", line)
        if not 60 <= self.walltime_seconds <= 365 * _SECONDS["d"]:
            raise InputError(
                f"walltime must be from a minute to a year, not {self.walltime_seconds} s. "
                "A bare number is seconds; write 30min or '00:30:00'."
            )
        if self.memory is not None and self.memory_bytes < 100 * _BYTES["M"]:
            raise InputError(f"memory must be a size of at least 100MB, such as 2GB, not {self.memory!r}.")

    @property
    def walltime_seconds(self) -> int:
        text = str(self.walltime)
        if text.isdecimal():  # also an unquoted 1:00:00, which YAML reads as 3600
            return int(text)
        if clock := _CLOCK.fullmatch(text):
            return sum(int(n or 0) * unit for n, unit in zip(clock.groups(), _SECONDS.values(), strict=True))
        if span := _SPAN.fullmatch(text):
            return round(float(span[1]) * _SECONDS[span[2]])
        raise InputError(f"walltime must be like '01:30:00', '2-00:00:00', 90min or 2h, not {text!r}.")

    @property
    def memory_bytes(self) -> int:
        """For each worker; 0 where the site decides."""
        size = _SIZE.fullmatch(str(self.memory))
        return round(float(size[1]) * _BYTES[size[2].upper()]) if size else 0

    def trusted_settings(self) -> list[str]:
        in_use = [name for name in ("setup", "python", "directives") if getattr(self, name)]
        return in_use if self.tls else [*in_use, "tls"]

    def job_class(self, jobqueue: Any) -> Any:
        """Which of dask-jobqueue's jobs writes the header and knows the commands."""
        raise TypeError(f"{type(self).__name__} must define job_class(self, jobqueue).")

    def job_options(self, workers: int, log: str) -> dict[str, Any]:
        """That job's own arguments. `log` is a file name in the folder that it is submitted from."""
        raise TypeError(f"{type(self).__name__} must define job_options(self, workers, log).")

    def submit_options(self, header: str) -> list[str]:
        """What the submit command gets besides the script with this header."""
        return []

    def server_of(self, header: str, answer: str) -> str:
        """The server or cluster that took a job; empty for the default one."""
        return ""

    def list_command(self, user: str, server: str) -> list[str]:
        raise TypeError(f"{type(self).__name__} must define list_command(self, user, server).")

    def cancel_options(self, server: str) -> list[str]:
        return []

    def why_stuck(self, job: "Submitted", state: str, call: Callable[[list[str]], str]) -> str:
        """Empty, unless the job will stay listed in this state and never run. `call` runs a command."""
        return ""


def check_name(setting: str, value: object) -> None:
    if value is not None and (isinstance(value, bool) or not _NAME.fullmatch(str(value))):
        raise InputError(f"{setting} must be a name of letters, digits and _.@,:/+-, not {value!r}.")


def check_one_line(setting: str, value: object) -> None:
    # Quotes do not help against a line break: some systems look for directives on every line of a script.
    if value is not None and not (isinstance(value, str) and value and value.isprintable()):
        raise InputError(f"{setting} must be one line of text, not {value!r}.")


def _as_lines(setting: str, value: object) -> Lines:
    lines = () if value is None else value if isinstance(value, tuple) else (value,)
    if not all(isinstance(line, str) and line for line in lines):
        raise InputError(f"{setting} must be a list of lines of text, not {value!r}. Put each in quotes.")
    return lines


def _described_job(system: JobSettings, run_name: str, workers: int = 1, log: str = "") -> Any:
    """dask-jobqueue's description of a job, which is never started: its clusters replace no dead job."""
    import dask_jobqueue

    options = system.job_options(workers, log)
    options["job_directives_skip"] = [*options.get("job_directives_skip", ()), *system.skip_directives]
    kept = [
        line
        for line in options["job_extra_directives"]
        if not any(skipped in line for skipped in system.skip_directives)
    ]
    options["job_extra_directives"] = [*kept, *system.directives]
    return system.job_class(dask_jobqueue)(
        name=run_name, job_name=run_name, queue=system.queue, cores=workers, memory=1, **options
    )


def job_script(system: JobSettings, run_name: str, workers: int, log: Path) -> str:
    """The job is named after its log, and finds the way to the driver in the log's folder."""
    python = os.path.expanduser(system.python or sys.executable)
    command = shlex.join([python, "-P", "-u", "-m", _WORKER, str(log.parent), log.stem, str(workers)])
    lines = [
        "#!/usr/bin/env bash",
        _described_job(system, run_name, workers, log.name).job_header,
        "",
        "foodsweep_job_start=$(date +%s)",
        f"exec >>{shlex.quote(str(log))} 2>&1",
        f"cd {shlex.quote(os.getcwd())}",
        *system.setup,
        "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1",
        f'exec {command} "$foodsweep_job_start"',
    ]
    return "\n".join(lines) + "\n"


class CommandError(Exception):
    """A command of the batch system failed. The message holds its own words."""


@dataclasses.dataclass(frozen=True)
class Submitted:
    id: str
    log: Path
    server: str = ""

    @property
    def number(self) -> str:
        """Listings cut off what follows it in an id."""
        return self.id.partition(".")[0]

    def last_lines(self) -> list[str]:
        with suppress(OSError), self.log.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
            return file.read().decode(errors="replace").strip().splitlines()[-_LOG_LINES:]
        return []


class JobQueue:
    def __init__(self, system: JobSettings, connection: dict[str, Any]) -> None:
        """`connection` is what a job must know to join the run, keys included."""
        self._system, self._name = system, f"foodsweep-{uuid.uuid4().hex[:8]}"
        self._described = _described_job(system, self._name)
        self._environment = {
            name: value for name, value in os.environ.items() if not name.startswith(system.ignored_variables)
        }
        self._numbers = itertools.count(1)
        submit, cancel = self._described.submit_command, shlex.split(self._described.cancel_command)[0]
        for command in (submit, cancel, system.list_command("", "")[0]):
            if not shutil.which(command):
                raise InputError(
                    f"There is no '{command}' on this machine's PATH. "
                    "Run on a node that can submit jobs, or use cluster=local."
                )
        self.folder = _private_folder(system.job_folder, self._name)
        self.keeps_logs = False
        keys = self.folder / CONNECTION
        self._janitor = subprocess.Popen(
            [sys.executable, "-I", janitor.__file__, keys],
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        keys.touch(mode=0o600)
        keys.write_text(json.dumps(connection))

    def submit(self, workers: int) -> Submitted:
        log = self.folder / f"job-{next(self._numbers)}.log"
        script = job_script(self._system, self._name, workers, log)
        header = script.partition("\n\n")[0]
        command = [self._described.submit_command, *self._system.submit_options(header)]
        # On stdin, which all four systems read, and the only way in which bsub sees the header.
        answer = self._call(command, script)
        # A site's own wrapper may answer in other words, but still with the number.
        found = self._system.submitted_job.search(answer) or re.search(r"(?P<id>\d+)", answer)
        if not found:
            raise CommandError(f"{command[0]} gave no job number: {answer.strip()}")
        job = Submitted(found["id"], log, self._system.server_of(header, answer))
        self._tell_janitor("+", job)
        return job

    def states(self, jobs: Sequence[Submitted]) -> dict[Submitted, str]:
        """The state of each of these jobs that has not ended, in the system's own words."""
        listed = {}
        for server in {job.server for job in jobs}:
            listing = self._call(self._system.list_command(_user_name(), server))
            listed[server] = {
                job["number"]: job["state"] for job in self._system.listed_job.finditer(listing)
            }
        return {job: listed[job.server][job.number] for job in jobs if job.number in listed[job.server]}

    def why_stuck(self, job: Submitted, state: str) -> str:
        try:
            return self._system.why_stuck(job, state, self._call)
        except CommandError as error:
            return f"state {state}, for a reason that cannot be read: {error}"

    def cancel(self, jobs: Sequence[Submitted]) -> None:
        janitor.cancel(map(self._cancel_command, jobs), self._environment)
        for job in jobs:
            self._tell_janitor("-", job)

    def close(self, jobs: Sequence[Submitted]) -> list[str]:
        """Cancel the jobs and delete the keys. Returns the jobs that the system lists even so."""
        self._janitor.communicate(b"\n")
        (self.folder / CONNECTION).unlink(missing_ok=True)
        if self._janitor.returncode:
            self.cancel(jobs)
        left, deadline = list(jobs), time.monotonic() + _LEAVING_SECONDS
        with suppress(CommandError):
            while (left := list(self.states(left))) and time.monotonic() < deadline:
                time.sleep(0.5)
        if not self.keeps_logs:
            shutil.rmtree(self.folder, ignore_errors=True)
        return [job.id for job in left]

    def _cancel_command(self, job: Submitted) -> list[str]:
        return [
            *shlex.split(self._described.cancel_command),
            *self._system.cancel_options(job.server),
            job.id,
        ]

    def _tell_janitor(self, sign: str, job: Submitted) -> None:
        assert self._janitor.stdin is not None
        with suppress(OSError, ValueError):  # if it was killed, `close` does its work
            self._janitor.stdin.write(f"{sign}{json.dumps(self._cancel_command(job))}\n".encode())

    def _call(self, command: list[str], stdin: str = "") -> str:
        try:
            # In a session of its own: Ctrl-C must not cut off a submission before its number is known.
            ended = subprocess.run(
                command,
                input=stdin,
                capture_output=True,
                text=True,
                errors="replace",
                cwd=self.folder,
                env=self._environment,
                timeout=_COMMAND_SECONDS,
                start_new_session=True,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise CommandError(str(error)) from None
        if ended.returncode:
            words = (ended.stderr + ended.stdout).strip()
            raise CommandError(words or f"{command[0]} ended with exit status {ended.returncode}.")
        return ended.stdout


def _user_name() -> str:
    """Of the account that owns the jobs. The variable USER may still name another, as after su."""
    import pwd

    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return getpass.getuser()


def _private_folder(parent: str, run_name: str) -> Path:
    path = Path(os.path.expanduser(parent)).absolute()
    check_one_line("The path of the working folder", os.getcwd())
    try:
        return Path(tempfile.mkdtemp(prefix=f"{run_name}-", dir=path))
    except OSError as error:
        raise InputError(
            f"Cannot make a folder for the jobs in {path}: {error.strerror}. "
            "Set cluster.job_folder to a folder that the nodes share."
        ) from None
