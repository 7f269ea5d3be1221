"""Compiled kernels on disk. Whatever is wrong with the cache costs a compilation, and nothing else.

Numba's own cache would not do. It looks only at a kernel's own file, so an edited callee leaves a stale
caller. It numbers its files through an index without a lock, so processes can get each other's code. And it
raises on a damaged file or a full disk. Here a file's path says all that its content depends on:

    ROOT/PROCESSOR-digest/MODULE-digest/FUNCTION-digest

The digests cover the processor's features and the libraries' versions; the module's source and all that it
imports of its package; and the arguments' types. A file appears whole or not at all, and has a checksum.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import re
import sys
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32
_said: set[tuple[Path, str]] = set()

COMPILING = "compiling for this processor (first run only)"


class KernelCache(NullCache):
    """What a numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._root = _root()
        # Read now, as the files may be edited between the import and the first call.
        self._module = _module_folder(Path(inspect.getfile(function)), function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None if it must be compiled."""
        context.refresh()
        with contextlib.suppress(Exception):
            content = self._file(signature).read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(payload).digest():
                stored_signature, parts = pickle.loads(payload)
                if stored_signature == signature:
                    return CompileResult._rebuild(context, *parts)
        # A sweep's workers compile in other threads, and its progress tells of that.
        if threading.current_thread() is threading.main_thread() and sys.stderr and sys.stderr.isatty():
            _say_once(self._root, f"{COMPILING.capitalize()}.")
        return None

    def holds(self, signature: Any) -> bool:
        return os.path.isfile(self._file(signature))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._module or compiled.library.has_dynamic_globals:  # addresses hold in one process only
            return
        payload, file = serialize.dumps((signature, compiled._reduce())), self._file(signature)
        draft = file.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(file)
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            # Windows refuses to replace a file that another process has just written, and is reading.
            if not (isinstance(error, PermissionError) and os.path.isfile(file)):
                cause = error.strerror or error
                _say_once(
                    self._root,
                    f"Cannot keep compiled code in {self._root} ({cause}), so every process compiles it "
                    "again. The results are the same. Set NUMBA_CACHE_DIR to a folder with room.",
                )

    def _file(self, signature: Any) -> Path:
        function = self._function
        digest = _digest(function.__qualname__, function.__code__.co_firstlineno, signature)
        return self._root / _processor_folder() / self._module / f"{function.__name__}-{digest}"


def has_grown_since(moment: float) -> bool:
    """Whether any process has kept a kernel for this kind of processor since that `time.time`."""
    with contextlib.suppress(OSError):
        return any(module.stat().st_mtime > moment for module in (_root() / _processor_folder()).iterdir())
    return False


def _root() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("foodsweep"))


def _say_once(root: Path, text: str) -> None:
    if (root, text) not in _said:
        _said.add((root, text))
        with contextlib.suppress(OSError, ValueError):  # a log may lie on the same full disk
            print(text, file=sys.stderr)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _processor_folder() -> str:
    system, processor, features = cpu_target.target_context.codegen().magic_tuple()
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    name = re.sub(r"\W", "_", processor)
    return f"{name}-{_digest(system, processor, features, versions)}"


@functools.cache
def _module_folder(file: Path, module: str) -> str:
    """Empty where the source cannot be read, and then nothing is kept."""
    depth = module.count(".")
    files = [file, Path(__file__), Path(__file__).with_name("compiling.py")]
    try:
        root, package = file.parents[depth], file.parents[max(depth - 1, 0)]
        for source in files:
            files += [found for found in _imported(source, root, package) if found not in files]
        return f"{file.stem}-{_digest(module, *map(_source_digest, files))}"
    except (OSError, IndexError):
        return ""


@functools.cache
def _source_digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


@functools.cache
def _imported(file: Path, root: Path, package: Path) -> list[Path]:
    """The files in `package` that this one imports at its top level, where a name may be a module too."""
    files = set()
    for module, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
        place = root.joinpath(*module.split("."))
        if place.is_relative_to(package):
            inside = [place / name for name in re.findall(r"\w+", names)] if place.is_dir() else [place]
            files |= {path.with_suffix(".py") for path in inside}
    return sorted(filter(Path.is_file, files))
