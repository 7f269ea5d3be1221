"""A child process that runs one module of foodsweep on a pickled plan."""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator


@contextlib.contextmanager
def running(module: str, pickled_plan: bytes) -> Iterator[subprocess.Popen[bytes]]:
    """It reads the plan from its input, and is killed at the end of the block."""
    environment = {
        **os.environ,
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
    }
    with tempfile.TemporaryFile() as file:  # a full pipe would hold the parent up
        file.write(pickled_plan)
        file.seek(0)
        command, pipe, nowhere = [sys.executable, "-m", module], subprocess.PIPE, subprocess.DEVNULL
        with subprocess.Popen(command, env=environment, stdin=file, stdout=pipe, stderr=nowhere) as child:
            try:
                yield child
            finally:
                child.kill()
