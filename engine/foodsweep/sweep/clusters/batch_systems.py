"""SLURM, PBS, Grid Engine and LSF.

A job's script writes its own log, since PBS and LSF deliver theirs only after the job's end.
"""

import math
import re
import shlex
from collections.abc import Callable
from typing import Any, ClassVar

from foodsweep.core.components import parameter
from foodsweep.errors import InputError
from foodsweep.sweep.clusters.base import Executor, Say, require_extra
from foodsweep.sweep.clusters.job_queue import JobSettings, Lines, Submitted, check_name
from foodsweep.sweep.plan import Plan


class BatchSystem(JobSettings):
    """A subclass says how one system spells a job's header and lists its queue."""

    def start(self, plan: Plan, say: Say) -> Executor:
        self.require_extras()
        require_extra("cluster", "A batch system", "dask_jobqueue", *(["cryptography"] if self.tls else []))
        from foodsweep.sweep.clusters.fleet import start_jobs

        return start_jobs(self, plan, say)


class Slurm(BatchSystem):
    """Workers as SLURM jobs, submitted with sbatch."""

    submitted_job: ClassVar[re.Pattern[str]] = re.compile(
        r"^(?:Submitted batch job )?(?P<id>\d+)(?= on |;|$)", re.M
    )
    listed_job: ClassVar[re.Pattern[str]] = re.compile(r"^(?P<number>\d+) (?P<state>.+?)(?:, None)?$", re.M)
    ignored_variables: ClassVar[Lines] = ("SQUEUE_", "SCANCEL_", "SBATCH_WAIT", "SBATCH_ARRAY_INX")

    def validate(self) -> None:
        super().validate()
        for line in self.directives:
            try:
                _words(line)
            except ValueError:
                raise InputError(f"each of directives must close its quotes, unlike {line!r}.") from None

    def submit_options(self, header: str) -> list[str]:
        """The header again: variables such as SBATCH_TIMELIMIT win over it, but not over the command line."""
        lines = re.findall(r"^#SBATCH (.*)", header, re.M)
        return [word for line in lines for word in _words(line)]

    def server_of(self, header: str, answer: str) -> str:
        found = re.search(r"^(?:Submitted batch job \d+ on cluster |\d+;)(\S+)$", answer, re.M)
        return found[1] if found else ""

    def list_command(self, user: str, server: str) -> list[str]:
        return [
            "squeue",
            *self.cancel_options(server),
            "--all",
            "--noheader",
            f"--user={user}",
            "--format=%i %T, %r",
        ]

    def cancel_options(self, server: str) -> list[str]:
        return [f"--clusters={server}"] if server else []

    def job_class(self, jobqueue: Any) -> Any:
        return jobqueue.slurm.SLURMJob

    def job_options(self, workers: int, log: str) -> dict[str, Any]:
        return {
            "account": self.account,
            "walltime": _clock(self.walltime_seconds),
            "job_cpu": workers,
            "job_mem": f"{_mebibytes(workers * self.memory_bytes)}M",
            "job_directives_skip": [] if self.memory else ["#SBATCH --mem="],
            # SLURM adds to the log why it ended a job.
            "job_extra_directives": [f"--output={log}", "--open-mode=append"],
        }


class Pbs(BatchSystem):
    """Workers as PBS jobs, submitted with qsub."""

    # The whole id, as in 12.server: qdel would look for a bare number on the default server.
    submitted_job: ClassVar[re.Pattern[str]] = re.compile(r"^(?P<id>\d+(?:\.\S+)?)$", re.M)
    listed_job: ClassVar[re.Pattern[str]] = re.compile(
        r"^(?P<number>\d+)\S* .* (?P<state>[BEHMQRSTUW]) +\S+ *$", re.M
    )

    def server_of(self, header: str, answer: str) -> str:
        queues = re.findall(r"^#PBS -q *(\S+)", header, re.M)
        return queues[-1].partition("@")[2] if queues else ""

    def list_command(self, user: str, server: str) -> list[str]:
        return ["qstat", "-u", user, *([f"@{server}"] if server else [])]

    def job_class(self, jobqueue: Any) -> Any:
        return jobqueue.pbs.PBSJob

    def job_options(self, workers: int, log: str) -> dict[str, Any]:
        memory = f":mem={_mebibytes(workers * self.memory_bytes)}mb" if self.memory else ""
        return {
            "account": self.account,
            "walltime": _clock(self.walltime_seconds),
            "resource_spec": f"select=1:ncpus={workers}{memory}",
            "job_extra_directives": ["-S /bin/bash", "-j oe", "-o /dev/null"],
        }


class Sge(BatchSystem):
    """Workers as Grid Engine jobs, submitted with qsub."""

    submitted_job: ClassVar[re.Pattern[str]] = re.compile(r"^(?:Your job )?(?P<id>\d+)(?= \(|$)", re.M)
    listed_job: ClassVar[re.Pattern[str]] = re.compile(
        r"^ *(?P<number>\d+) +\S+ +\S+ +\S+ +(?P<state>\S+) ", re.M
    )

    parallel_environment: str = parameter("smp", "the site's name for several cores on one node")

    def validate(self) -> None:
        super().validate()
        check_name("parallel_environment", self.parallel_environment)

    def list_command(self, user: str, server: str) -> list[str]:
        return ["qstat", "-u", user, "-s", "prs"]  # the states, since a file .sge_qstat may ask for fewer

    def why_stuck(self, job: Submitted, state: str, call: Callable[[list[str]], str]) -> str:
        if "E" not in state:
            return ""
        reason = re.search(r"^error reason[^:]*: *(.+)", call(["qstat", "-j", job.id]), re.M)
        return f"state {state}: {reason[1] if reason else 'qstat -j gives no reason'}"

    def job_class(self, jobqueue: Any) -> Any:
        return jobqueue.sge.SGEJob

    def job_options(self, workers: int, log: str) -> dict[str, Any]:
        cores = [f"-pe {self.parallel_environment} {workers}"] if workers > 1 else []
        return {
            "project": self.account,
            "walltime": _clock(self.walltime_seconds),
            "resource_spec": f"mem_free={_mebibytes(self.memory_bytes)}M" if self.memory else None,
            "job_extra_directives": [*cores, "-S /bin/bash", "-o /dev/null"],
        }


class Lsf(BatchSystem):
    """Workers as LSF jobs, submitted with bsub."""

    submitted_job: ClassVar[re.Pattern[str]] = re.compile(r"^Job <(?P<id>\d+)>", re.M)
    listed_job: ClassVar[re.Pattern[str]] = re.compile(
        r"^(?P<number>\d+) +\S+ +(?P<state>(?!DONE|EXIT|ZOMBI)[A-Z]+) ", re.M
    )
    ignored_variables: ClassVar[Lines] = ("LSB_BJOBS_FORMAT",)

    def list_command(self, user: str, server: str) -> list[str]:
        return ["bjobs", "-a", "-w"]  # with -a, since bjobs counts an empty list as an error

    def job_class(self, jobqueue: Any) -> Any:
        return jobqueue.lsf.LSFJob

    def job_options(self, workers: int, log: str) -> dict[str, Any]:
        hours, minutes = divmod(math.ceil(self.walltime_seconds / 60), 60)
        # -M only limits the memory. Unless it is reserved too, the job may land on a node with none left.
        reserved = [f'-R "rusage[mem={_mebibytes(workers * self.memory_bytes)}MB]"'] if self.memory else []
        return {
            "project": self.account,
            "walltime": f"{hours:02}:{minutes:02}",
            "ncpus": workers,
            "mem": workers * self.memory_bytes,
            "job_directives_skip": [] if self.memory else ["#BSUB -M "],
            "job_extra_directives": [*reserved, "-o /dev/null"],
        }


def _words(directive: str) -> list[str]:
    """As sbatch reads them: quotes join words, and # begins a comment."""
    return shlex.split(directive, comments=True)


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _mebibytes(size: int) -> int:
    return math.ceil(size / 2**20)
