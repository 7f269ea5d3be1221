"""What a command may do to a process of its own, and not to that of a program which calls it."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from typing import Any

from foodsweep.core import interrupts

_is_ours = False
_absent: set[str] = set()


def own() -> None:
    global _is_ours
    _is_ours = True
    interrupts.stop_on_signals()
    # Collecting the objects of large imports costs a tenth of a short command's time, for nothing.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # Replicates get one thread anyway. The others would be started at NumPy's import, and spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows gives pipes and files a code page, which may lack a name's letters.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def reuse_memory(across_threads: bool = False) -> None:
    """A worker's allocator, for a merge, and for a driver, which may compute replicates itself."""
    if _is_ours:
        from foodsweep.core.memory import reuse_freed_memory

        reuse_freed_memory(across_threads)


def do_without(package: str) -> None:
    """From now on it seems absent, unless it is in use. Libraries import optional packages just in case."""
    if _is_ours and package not in sys.modules:
        _absent.add(package)
        sys.meta_path[:] = [_Finder if finder is PathFinder else finder for finder in sys.meta_path]


class _Finder(PathFinder):
    """None in `sys.modules` would not do, since some libraries take any entry there for the package."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> Any:
        return None if fullname in _absent else super().find_spec(fullname, path, target)


@contextmanager
def importing() -> Iterator[None]:
    """What is made in this block stays for good, so the collector need never go through it."""
    if not _is_ours:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
