"""Calls from one kernel to another that do not copy it.

Numba copies a callee into each caller and optimises it again there, which for the steppers takes seconds
at every level. A linked kernel is compiled once, and called by name as in a shared library.
"""

from typing import Any

from llvmlite import binding
from numba import extending, types
from numba.core import cgutils

_unresolved: dict[str, tuple[Any, Any]] = {}


def linked(function: Any, signature: Any) -> Any:
    """A stand-in for a kernel, in other kernels. They may be compiled or loaded only after `link`."""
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
