"""What a compiled kernel needs to call code that came later: a Python function, or one with any arguments."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from foodsweep.numerics.compiling import kernel


def _call_python(typing: Any, function: Any) -> Any:
    """Call the Python object of this `id` without arguments. If it raises, so does the kernel."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        held = python.gil_ensure()
        result = python.call_function_objargs(builder.inttoptr(values[0], python.pyobj), [])
        python.decref(result)  # it passes over null
        python.gil_release(held)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(types.int64), emit


call_python: Any = intrinsic(_call_python)


def keeper(kind: Any) -> tuple[Any, Any]:
    """Two functions that pass a value of this numba type through kernels that know only its address.

    Python gives the value to the first, and gets an object that keeps it at the address `data`.
    A kernel gives that address to the second, and gets the value.
    """

    def place(context: Any, builder: Any, memory: Any) -> Any:
        return builder.bitcast(memory, context.get_value_type(kind).as_pointer())

    def emit_keep(context: Any, builder: Any, _: Any, values: Any) -> Any:
        size, memory = context.get_value_type(types.uintp), cgutils.voidptr_t
        release = ir.Function(
            builder.module, ir.FunctionType(ir.VoidType(), [memory, size, memory]), "release"
        )
        release.linkage = "internal"
        within = ir.IRBuilder(release.append_basic_block())
        context.nrt.decref(within, kind, within.load(place(context, within, release.args[0])))
        within.ret_void()
        length = context.get_abi_sizeof(context.get_value_type(kind))
        owner = context.nrt.meminfo_alloc_dtor(builder, size(length), release)
        context.nrt.incref(builder, kind, values[0])
        builder.store(values[0], place(context, builder, context.nrt.meminfo_data(builder, owner)))
        return owner

    def emit_fetch(context: Any, builder: Any, _: Any, values: Any) -> Any:
        value = builder.load(place(context, builder, builder.inttoptr(values[0], cgutils.voidptr_t)))
        context.nrt.incref(builder, kind, value)
        return value

    def type_keep(typing: Any, value: Any) -> Any:
        return types.MemInfoPointer(types.voidptr)(kind), emit_keep

    def type_fetch(typing: Any, address: Any) -> Any:
        return kind(types.int64), emit_fetch

    owner_of: Any = intrinsic(type_keep)
    keep: Any = kernel()(lambda value: owner_of(value))
    keep.compile((kind,))
    keep.disable_compile()
    return keep, intrinsic(type_fetch)
