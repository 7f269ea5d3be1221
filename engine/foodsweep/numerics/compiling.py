"""How kernels are compiled: numba's options, and calls from one kernel to another."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba import extending, types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.extending import register_jitable

from foodsweep.numerics.compiler import CalleeCompiler, KernelCompiler, compiling
from foodsweep.numerics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_unresolved: dict[str, tuple[Any, Any]] = {}  # the linked kernels that are not yet loaded, by symbol
_on_demand: dict[Any, Any] = {}  # the signatures of those that only `link_for` loads


_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
CALLEE_OPTIONS: Any = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": CalleeCompiler}


class _Kernel(CPUDispatcher):
    """A function that is compiled in full when Python calls it, and as a callee when a kernel does."""

    callee: Any

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_

    def compile(self, signature: Any) -> Any:
        with compiling():
            return super().compile(signature)


def kernel(cache: bool = True, **options: Any) -> Callable[[Function], Function]:
    """`numba.njit` without the GIL, with IEEE division, and with foodsweep's own cache."""

    def compile_lazily(function: Function) -> Function:
        usual_options = {"nopython": True, "nogil": True, **_OPTIONS}
        dispatcher: Any = _Kernel(
            function, targetoptions={**usual_options, **options}, pipeline_class=KernelCompiler
        )
        dispatcher.callee = numba.njit(**{**CALLEE_OPTIONS, **options})(function)
        # What a closure holds is compiled in, and no source file shows it.
        if cache and not function.__closure__:
            dispatcher._cache = KernelCache(function)
        return cast(Function, dispatcher)

    return compile_lazily


def also_in_kernels(function: Function) -> Function:
    """Python runs the function as it stands, and a kernel that calls it gets a compiled copy."""
    return cast(Function, register_jitable(**CALLEE_OPTIONS)(function))


def warm_up() -> None:
    """Do the half second of numba's set-up that would otherwise precede the first kernel's loading."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()


def linked(function: Any, signature: Any, on_demand: bool = False) -> Any:
    """A stand-in for a kernel, in other kernels. They may be compiled or loaded only after `link`.

    Numba copies a callee into each caller and optimises it again there, which for the steppers takes
    seconds at every level. A linked kernel is compiled once, and called by name as in a shared library.
    One that is `on_demand` is left to `link_for`, so that sweeps without it do not compile it.
    """
    symbol = _symbol_of(function)
    if on_demand:
        _on_demand[function] = signature
    else:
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


def _symbol_of(function: Any) -> str:
    return f"{function.__module__}.{function.__name__}"


def link(package: str = "foodsweep") -> None:
    """Compile or load a package's kernels that have stand-ins, and make their names known.

    Two processes with one cache share the work if they start with different packages.
    """
    if not _unresolved:
        return
    for symbol, (function, signature) in list(_unresolved.items()):
        if not symbol.startswith(package):
            continue
        entry = entry_point(function, signature.args)
        if (returned := function.overloads[signature.args].signature.return_type) != signature.return_type:
            raise TypeError(f"{symbol} returns {returned}, against its declaration.")
        binding.add_symbol(symbol, entry)
        _unresolved.pop(symbol, None)


def entry_point(function: Any, arguments: tuple[Any, ...]) -> int:
    """Compile or load a kernel for arguments of these types. Returns the address at which kernels call it."""
    function.compile(arguments)
    compiled = function.overloads[arguments]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def link_for(function: Any, *arguments: Any) -> None:
    """`link`, after all of a large caller's compiling that can do without.

    Another process that shares the cache gains that time to compile the linked kernels of other packages.
    Starred arguments are given as one tuple.
    """
    if _unresolved:
        link(__package__)
        signature = tuple(map(numba.typeof, arguments))
        if not function.overloads and not function._cache.holds(signature):
            with compiling():
                function.callee.compile(signature)
        link()
    if declared := _on_demand.get(function):
        _unresolved[_symbol_of(function)] = function, declared
        link()
        _on_demand.pop(function, None)


def processor_name() -> str:
    """The kind of processor that kernels are compiled for."""
    return str(getattr(numba.config, "CPU_NAME", None) or binding.get_host_cpu_name())
