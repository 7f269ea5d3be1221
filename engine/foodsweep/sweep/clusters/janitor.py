"""A process that cancels a run's jobs and deletes its keys when the driver ends, even by kill -9.

Arguments: the file of keys, then the cancel command. Lines on stdin: +ID for a new job, -ID for one that
is gone, and an empty line or the end of the stream to clean up.
"""

import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

_JOBS_A_CALL = 500


def cancel(command: list[str], jobs: list[str]) -> None:
    """The exit status says little: the commands also fail for a job that has just ended by itself."""
    for first in range(0, len(jobs), _JOBS_A_CALL):
        with suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run(
                [*command, *jobs[first : first + _JOBS_A_CALL]],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=60,
                start_new_session=True,
            )


def _serve(keys: str, *command: str) -> None:
    # A batch system that ends the driver's own job signals all of its processes.
    signal.signal(signal.SIGTERM, lambda *_: None)
    jobs = set()
    while line := sys.stdin.readline().strip():
        if line.startswith("+"):
            jobs.add(line[1:])
        else:
            jobs.discard(line[1:])
    with suppress(OSError):
        Path(keys).unlink()
    cancel(list(command), sorted(jobs))


if __name__ == "__main__":
    _serve(*sys.argv[1:])
