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


_kinds: list[Any] = []  # the numba types of the values that were kept


def _place(context: Any, builder: Any, kind: Any, memory: Any) -> Any:
    return builder.bitcast(memory, context.get_value_type(kind).as_pointer())


def _kept(typing: Any, kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size, memory = context.get_value_type(types.uintp), cgutils.voidptr_t
        release = ir.Function(builder.module, ir.FunctionType(ir.VoidType(), [memory, size, memory]), "drop")
        release.linkage = "internal"
        within = ir.IRBuilder(release.append_basic_block())
        context.nrt.decref(within, kind, within.load(_place(context, within, kind, release.args[0])))
        within.ret_void()
        length = context.get_abi_sizeof(context.get_value_type(kind))
        owner = context.nrt.meminfo_alloc_dtor(builder, size(length), release)
        context.nrt.incref(builder, kind, values[0])
        builder.store(values[0], _place(context, builder, kind, context.nrt.meminfo_data(builder, owner)))
        _kinds.append(kind)
        return context.make_tuple(builder, signature.return_type, [owner, ir.IntType(64)(len(_kinds) - 1)])

    return types.Tuple([types.MemInfoPointer(types.voidptr), types.int64])(kind), emit


_owner_and_number: Any = intrinsic(_kept)


@kernel(cache=False)
def _keep(value: Any) -> Any:
    """The number names the type. Dispatch finds it many times as fast as `numba.typeof` does."""
    return _owner_and_number(value)


def keep(value: Any) -> tuple[Any, Any]:
    """An object that keeps the value, in numba's form, at its address `data`; and the value's numba type."""
    owner, number = _keep(value)
    return owner, _kinds[number]


def fetcher(kind: Any) -> Any:
    """The function with which a kernel gets a kept value of this type from its address."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        value = builder.load(_place(context, builder, kind, builder.inttoptr(values[0], cgutils.voidptr_t)))
        context.nrt.incref(builder, kind, value)
        return value

    def fetch(typing: Any, address: Any) -> Any:
        return kind(types.int64), emit

    return intrinsic(fetch)
