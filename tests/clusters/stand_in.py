"""Stands in for the commands of PBS, Grid Engine and LSF, in their output formats. Jobs run at once.

Arguments: the system, a folder for its state, the command, and the command's own.
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

SUBMITTED = {
    "pbs": "{}.head.example",
    "sge": 'Your job {} ("foodsweep") has been submitted',
    "lsf": "Job <{}> is submitted to default queue <normal>.",
}
RUNNING = {
    "pbs": "{}.head.exampl* ada      workq    foodsweep*   4242   1   1    --  00:30 R 00:00",
    "sge": "    {} 0.55500 foodsweep- ada          r     01/02/2026 10:00:00 all.q@node1      1",
    "lsf": "{}     ada     RUN   normal     head        node1       foodsweep  Jan  2 10:00",
}

system, state, command, *arguments = sys.argv[1:]
jobs = {path.stem: int(path.read_text()) for path in Path(state).glob("*.pid")}
if command in ("qsub", "bsub"):
    if (limit := Path(state, "limit")).exists() and jobs:
        sys.exit(limit.read_text())
    script = Path(state, f"{101 + len(jobs)}.sh")
    script.write_text(sys.stdin.read())
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    job = subprocess.Popen(["bash", script], cwd="/", start_new_session=True, **quiet)
    script.with_suffix(".pid").write_text(str(job.pid))
    print(SUBMITTED[system].format(script.stem))
elif command in ("qdel", "bkill"):
    for job in arguments:
        with suppress(ProcessLookupError):
            os.killpg(jobs[job.partition(".")[0]], signal.SIGKILL)
else:
    import psutil

    for number, pid in jobs.items():
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                print(RUNNING[system].format(number))
