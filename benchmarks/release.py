"""The released commit beside the working tree: each in a process of its own, timed in turns."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

RELEASE = "d05acac"
ROOT = Path(__file__).parents[1]
# The workers of both versions keep the memory that they have freed.
AS_IN_WORKERS = {"MALLOC_TRIM_THRESHOLD_": str(2**27), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


def unpacked_release() -> Path:
    """It is kept in the user's cache folder, since numba would compile it again in each new place."""
    folder = platformdirs.user_cache_path("foodsweep", ensure_exists=True) / f"release-{RELEASE}"
    if not folder.exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
        if archive.returncode:
            sys.exit(f"This benchmark needs a git clone whose history has the commit {RELEASE}.")
        partial = Path(tempfile.mkdtemp(dir=folder.parent))
        subprocess.run(["tar", "-x", "-C", partial], input=archive.stdout, check=True)
        partial.rename(folder)
    return folder


def environments() -> list[dict[str, str]]:
    """Those in which `import foodsweep` gives the release, and the working tree."""
    return [os.environ | {"PYTHONPATH": str(root / "engine")} for root in (unpacked_release(), ROOT)]


class Version:
    """Calls the functions of timed_tasks.py in one version of foodsweep."""

    def __init__(self, process: subprocess.Popen) -> None:
        self._process = process

    def call(self, task: str, *arguments: Any) -> Any:
        print(json.dumps([task, *arguments]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline() or sys.exit(f"The task {task} failed."))


@contextmanager
def versions(chosen: list[dict[str, str]] | None = None) -> Iterator[list[Version]]:
    """One for each environment; by default the release, and the working tree."""
    command = [sys.executable, Path(__file__).with_name("timed_tasks.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as running:
        processes = (
            subprocess.Popen(command, env=each | AS_IN_WORKERS, **pipes) for each in chosen or environments()
        )
        yield [Version(running.enter_context(process)) for process in processes]


def in_turns(both: list[Version], calls: Iterable[tuple[Any, ...]]) -> np.ndarray:
    """Each version's mean result. They take turns at every call, against the drift of the machine's speed."""
    return np.mean([[version.call(*call) for version in both] for call in calls], axis=0)
