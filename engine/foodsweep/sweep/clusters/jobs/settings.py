"""The settings that all batch systems share, checked so that they stay text in a job script."""

import importlib.util
import re
from typing import TYPE_CHECKING, Any, ClassVar

from foodsweep.core.components import parameter
from foodsweep.errors import InputError
from foodsweep.sweep.clusters.base import MAX_WORKERS, Cluster, Executor, Say

if TYPE_CHECKING:
    from foodsweep.sweep.plan import Plan

_NAME = re.compile(r"\w[\w.@,:/+-]*", re.ASCII)
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_SPAN = re.compile(r"(\d+(?:\.\d+)?) ?(s|min|h|d)")
_SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1}
_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?([MGT])(?:i?B)?", re.IGNORECASE)
_BYTES = {"M": 2**20, "G": 2**30, "T": 2**40}

Lines = tuple[str, ...]


class BatchSystem(Cluster):
    """A subclass says how one system spells a job's header and lists its queue."""

    may_refuse: ClassVar[bool] = True

    # Lists the user's jobs. `{user}` and `{name}`, the name of this run's jobs, are filled in.
    list_command: ClassVar[Lines]
    # Finds the `id` and `state` of each job in that list that is waiting or running.
    listed_job: ClassVar[re.Pattern[str]]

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

    def start(self, plan: "Plan", say: Say) -> Executor:
        for package in ("dask_jobqueue", "cryptography") if self.tls else ("dask_jobqueue",):
            if importlib.util.find_spec(package) is None:
                raise InputError(
                    f"A batch system needs the package {package}. Install foodsweep with its extra "
                    "'cluster', as in pip install '.[cluster]'."
                )
        from foodsweep.sweep.clusters.jobs.executor import start_jobs

        return start_jobs(self, plan, say)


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
