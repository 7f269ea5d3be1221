"""How kernels are compiled: numba's options, its cache, and calls from one kernel to another.

Numba checks only a kernel's own file before it trusts its cache, so an edited callee would leave a stale
caller. Here the cache folder is named after that file and all files of the package that it imports.
"""

import functools
import hashlib
import inspect
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from llvmlite import binding
from numba import extending, types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_unresolved: dict[str, tuple[Any, Any]] = {}  # the linked kernels that are not yet loaded, by symbol


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` without the GIL, with IEEE division, and cached wherever a cache can be written."""

    def compile_lazily(function: Function) -> Function:
        folder = _cache_folder(Path(inspect.getfile(function)), function.__module__)
        usual_options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        settings = {**usual_options, "cache": folder is not None, **options}
        config: Any = numba.config
        # Numba reads the folder once, as it decorates; users' own kernels keep their usual place.
        usual, config.CACHE_DIR = config.CACHE_DIR, folder or config.CACHE_DIR
        try:
            return cast(Function, numba.njit(**settings)(function))
        finally:
            config.CACHE_DIR = usual

    return compile_lazily


def also_in_kernels(function: Function) -> Function:
    """Python runs the function as it stands, and a kernel that calls it gets a compiled copy."""
    return cast(Function, register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function))


def warm_up() -> None:
    """Do the half second of numba's set-up that would otherwise precede the first kernel's loading."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()


@functools.cache
def _cache_folder(file: Path, module: str) -> str | None:
    depth = module.count(".")
    package = file.parents[max(depth - 1, 0)]
    files = [file]
    for source in files:
        files += [found for found in _imported(source, file.parents[depth], package) if found not in files]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in (Path(__file__), *files)))
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("foodsweep")
    folder = Path(root, f"{file.stem}-{digest.hexdigest()[:16]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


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


def linked(function: Any, signature: Any) -> Any:
    """A stand-in for a kernel, in other kernels. They may be compiled or loaded only after `link`.

    Numba copies a callee into each caller and optimises it again there, which for the steppers takes
    seconds at every level. A linked kernel is compiled once, and called by name as in a shared library.
    """
    symbol = f"{function.__module__}.{function.__name__}"
    _unresolved[symbol] = function, signature
    returned, kinds = signature.return_type, signature.args

    def emit(context: Any, builder: Any, _: Any, packed: Any) -> Any:
        convention = context.call_conv
        callee = cgutils.get_or_insert_function(
            builder.module, convention.get_function_type(returned, kinds), symbol
        )
        arguments = cgutils.unpack_tuple(builder, packed[0], len(kinds))
        status, value = convention.call_function(builder, callee, returned, kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    def call(typing: Any, *given: Any) -> Any:
        return returned(types.StarArgTuple.from_types(kinds)), emit

    return extending.intrinsic(call)


def link() -> None:
    """Compile or load the kernels that have stand-ins, and make their names known."""
    # The metrics' kernels were declared first. They come last, as another worker may be compiling them.
    for symbol, (function, signature) in reversed(_unresolved.copy().items()):
        function.compile(signature.args)
        compiled = function.overloads[signature.args]
        if compiled.signature.return_type != signature.return_type:
            raise TypeError(f"{symbol} returns {compiled.signature.return_type}, against its declaration.")
        binding.add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
        _unresolved.pop(symbol, None)
