"""The released commit beside the working tree: each in a process of its own, timed in turns."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

RELEASE = "d9df9cd"
ROOT = Path(__file__).parents[1]


@contextmanager
def environments() -> Iterator[list[dict[str, str]]]:
    """Those in which `import foodsweep` gives the release, and the working tree."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        sys.exit(f"This benchmark needs a git clone whose history has the commit {RELEASE}.")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
        yield [os.environ | {"PYTHONPATH": str(Path(root, "engine"))} for root in (folder, ROOT)]


class Version:
    """Calls the functions of timed_tasks.py in one version of foodsweep."""

    def __init__(self, process: subprocess.Popen) -> None:
        self._process = process

    def call(self, task: str, *arguments: Any) -> Any:
        print(json.dumps([task, *arguments]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline() or sys.exit(f"The task {task} failed."))


@contextmanager
def versions() -> Iterator[list[Version]]:
    """The release, and the working tree."""
    command = [sys.executable, Path(__file__).with_name("timed_tasks.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with environments() as both, ExitStack() as running:
        yield [Version(running.enter_context(subprocess.Popen(command, env=env, **pipes))) for env in both]


def in_turns(both: list[Version], calls: Iterable[tuple[Any, ...]]) -> np.ndarray:
    """Each version's mean result. They take turns at every call, against the drift of the machine's speed."""
    return np.mean([[version.call(*call) for version in both] for call in calls], axis=0)
