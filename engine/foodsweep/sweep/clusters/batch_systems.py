"""SLURM, PBS, Grid Engine and LSF.

A job's script writes its own log, since PBS and LSF deliver theirs only after the job's end.
"""

import importlib.util
import math
import re
from typing import Any, ClassVar

from foodsweep.core.components import parameter
from foodsweep.errors import InputError
from foodsweep.sweep.clusters.base import Executor, Say
from foodsweep.sweep.clusters.job_queue import JobSettings, Lines, check_name
from foodsweep.sweep.plan import Plan


class BatchSystem(JobSettings):
    """A subclass says how one system spells a job's header and lists its queue."""

    def start(self, plan: Plan, say: Say) -> Executor:
        for package in ("dask_jobqueue", "cryptography") if self.tls else ("dask_jobqueue",):
            if importlib.util.find_spec(package) is None:
                raise InputError(
                    f"A batch system needs the package {package}. Install foodsweep with its extra "
                    "'cluster', as in pip install '.[cluster]'."
                )
        from foodsweep.sweep.clusters.fleet import start_jobs

        return start_jobs(self, plan, say)


class Slurm(BatchSystem):
    """Workers as SLURM jobs, submitted with sbatch."""

    list_command: ClassVar[Lines] = (
        "squeue",
        "--all",
        "--noheader",
        "--user={user}",
        "--name={name}",
        "--format=%i %T, %r",
    )
    listed_job: ClassVar[re.Pattern[str]] = re.compile(r"^(?P<id>\d+) (?P<state>.+?)(?:, None)?$", re.M)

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

    list_command: ClassVar[Lines] = ("qstat", "-u", "{user}")
    listed_job: ClassVar[re.Pattern[str]] = re.compile(
        r"^(?P<id>\d+)\S* .* (?P<state>[BEHMQRSTUW]) +\S+ *$", re.M
    )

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

    list_command: ClassVar[Lines] = ("qstat", "-u", "{user}")
    # A job in an error state, such as Eqw, stays listed but never runs.
    listed_job: ClassVar[re.Pattern[str]] = re.compile(
        r"^ *(?P<id>\d+) +\S+ +\S+ +\S+ +(?P<state>[^E\s]+) ", re.M
    )

    parallel_environment: str = parameter("smp", "the site's name for several cores on one node")

    def validate(self) -> None:
        super().validate()
        check_name("parallel_environment", self.parallel_environment)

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

    # With -a, since bjobs counts an empty list as an error.
    list_command: ClassVar[Lines] = ("bjobs", "-a", "-w")
    listed_job: ClassVar[re.Pattern[str]] = re.compile(
        r"^(?P<id>\d+) +\S+ +(?P<state>(?!DONE|EXIT|ZOMBI)[A-Z]+) ", re.M
    )

    def job_class(self, jobqueue: Any) -> Any:
        return jobqueue.lsf.LSFJob

    def job_options(self, workers: int, log: str) -> dict[str, Any]:
        hours, minutes = divmod(math.ceil(self.walltime_seconds / 60), 60)
        return {
            "project": self.account,
            "walltime": f"{hours:02}:{minutes:02}",
            "ncpus": workers,
            "mem": workers * self.memory_bytes,
            "job_directives_skip": [] if self.memory else ["#BSUB -M "],
            "job_extra_directives": ["-o /dev/null"],
        }


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _mebibytes(size: int) -> int:
    return math.ceil(size / 2**20)
