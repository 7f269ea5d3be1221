"""A record for kernels: named numbers and pointers at the start of a block of doubles.

Unlike a numba class, it is one pointer to pass, counts no references and can be cached. Python allocates the
block, so it can read every field by its slot.
"""

import ctypes
import functools
import struct
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload_attribute,
    overload_method,
    register_model,
)

from foodsweep.numerics.compiler import KernelType
from foodsweep.numerics.compiling import CALLEE_OPTIONS, entry_point
from foodsweep.numerics.vectors import instruction

NUMBER, COUNT, TRUTH, NOTHING = types.float64, types.int64, types.boolean, types.none
NUMBERS, COUNTS, SINGLES = types.CPointer(NUMBER), types.CPointer(COUNT), types.CPointer(types.float32)
ROW, TABLE = NUMBER[::1], NUMBER[:, ::1]
array_at = numba.carray

_DATA = 4  # where numba's structure of an array has its data pointer
_OPTIONS: dict[str, Any] = {"jit_options": CALLEE_OPTIONS}


class RecordType(KernelType):
    """The numba type of one kind of record. A subclass at the top of a module can be cached."""


class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.DoubleType().as_pointer())


def declare(kind: type[RecordType], fields: Mapping[str, Any]) -> Any:
    """Give a kind of record its fields, a slot each. Returns the function that views a block as one."""
    register_model(kind)(_RecordModel)

    def slot(context: Any, builder: Any, record: Any, name: str) -> Any:
        place = builder.gep(record, [ir.IntType(64)(list(fields).index(name))])
        return builder.bitcast(place, context.get_value_type(fields[name]).as_pointer())

    @infer_getattr
    class Fields(AttributeTemplate):
        key = kind

        def generic_resolve(self, record: Any, name: str) -> Any:  # type: ignore[override]
            return fields.get(name)

    @lower_getattr_generic(kind)
    def read(context: Any, builder: Any, _: Any, record: Any, name: str) -> Any:
        return builder.load(slot(context, builder, record, name))

    @lower_setattr_generic(kind)
    def write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
        value = context.cast(builder, values[1], signature.args[1], fields[name])
        builder.store(value, slot(context, builder, values[0], name))

    @instruction(kind(kind.__name__), (types.Array,))
    def attach(builder: Any, block: Any) -> Any:
        return builder.extract_value(block, _DATA)

    return attach


# The annotations of a record's fields, for `record`.
Number = Annotated[Any, NUMBER]
Count = Annotated[Any, COUNT]
Numbers = Annotated[Any, NUMBERS]
Counts = Annotated[Any, COUNTS]
Singles = Annotated[Any, SINGLES]
Kind = TypeVar("Kind", bound=type[RecordType])


def record(kind: Kind) -> Kind:
    """Declare a kind of record whose fields are the annotations of its class."""
    declare(kind, {name: hint.__metadata__[0] for name, hint in kind.__annotations__.items()})
    return kind


def filled(
    kind: type[RecordType], values: Mapping[str, Any], scratch: Mapping[str, int] | None = None
) -> np.ndarray:
    """The block of a `record`. It points to the arrays among the values; fields that are left out are 0.

    Those in `scratch` point to so many slots of the block's own, which only kernels write and read.
    """
    slots, layout = _layout_of(kind)
    numbers = [0] * len(slots)
    block = np.empty(len(slots) + (sum(scratch.values()) if scratch else 0), np.int64)
    if scratch:
        free = address_of(block) + layout.size
        for name, length in scratch.items():
            numbers[slots[name][0]], free = free, free + 8 * length
    for name, value in values.items():
        slot, dtype = slots[name]
        if dtype is not None and isinstance(value, np.ndarray):
            if value.dtype != dtype or not value.flags.c_contiguous:
                raise TypeError(f"{kind.__name__}.{name} needs a C-ordered array of {dtype}.")
            value = address_of(value)
        numbers[slot] = int(value) if type(value) is np.bool_ else value
    layout.pack_into(block.data, 0, *numbers)
    return block


def address_of(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # a third of NumPy's time
    except (TypeError, ValueError):  # it is empty, read-only or has gaps
        return int(array.ctypes.data)


@functools.cache
def _layout_of(kind: type[RecordType]) -> tuple[dict[str, tuple[int, Any]], struct.Struct]:
    """Each field's slot, with the type of the array that it points to; and the record's bytes."""
    fields = {name: hint.__metadata__[0] for name, hint in kind.__annotations__.items()}
    dtypes = [
        np.dtype(each.dtype.name) if isinstance(each, types.CPointer) else None for each in fields.values()
    ]
    codes = "".join("d" if each is NUMBER else "q" for each in fields.values())
    return dict(zip(fields, enumerate(dtypes), strict=True)), struct.Struct(codes)


def viewer(kind: type[RecordType]) -> Any:
    """The function that views the block behind a pointer or a record as a declared kind of record."""

    @instruction(kind(kind.__name__), (types.CPointer,), (RecordType,))
    def view(builder: Any, values: Any) -> Any:
        return builder.bitcast(values, ir.DoubleType().as_pointer())

    return view


@functools.cache
def entry_of(
    function: Any, first: type[RecordType], second: type[RecordType] | None = None, values: Any = NUMBERS
) -> int:
    """Compile or load a kernel of two records, a pointer and a number. Returns its address for `call_at`.

    Without a `second` kind of record, the kernel takes a pointer in its place.
    """
    arguments = first(first.__name__), second(second.__name__) if second else NUMBERS, values, NUMBER
    return entry_point(function, arguments)


def _call_at(typing: Any, entry: Any, first: Any, second: Any, values: Any, number: Any) -> Any:
    """Call a kernel that returns nothing. Its callers are compiled without it, and raise what it raises."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, signature.args[1:]
        callee = builder.inttoptr(values[0], convention.get_function_type(NOTHING, kinds).as_pointer())
        status, _ = convention.call_function(builder, callee, NOTHING, kinds, values[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return NOTHING(entry, first, second, values, NUMBER), emit


call_at: Any = intrinsic(_call_at)


def members_of(kind: type[RecordType]) -> Callable[[type], type]:
    """Make the methods and properties of a class those of a record, in kernels."""

    def compiled_as_it_stands(function: Any) -> Any:
        return functools.wraps(function)(lambda *_, **__: function)

    def register(members: type) -> type:
        for name, member in vars(members).items():
            if isinstance(member, property):
                overload_attribute(kind, name, **_OPTIONS)(compiled_as_it_stands(member.fget))
            elif callable(member):
                overload_method(kind, name, **_OPTIONS)(compiled_as_it_stands(member))
        return members

    return register


@instruction(NUMBERS, (RecordType,))
def start_of(builder: Any, record: Any) -> Any:
    return record


@instruction(lambda array: types.CPointer(array.dtype), (types.Array,))
def pointer(builder: Any, array: Any) -> Any:
    return builder.extract_value(array, _DATA)


@instruction(COUNT, (types.CPointer,))
def address(builder: Any, values: Any) -> Any:
    return builder.ptrtoint(values, ir.IntType(64))


@instruction(COUNTS, (types.CPointer,))
def as_integers(builder: Any, values: Any) -> Any:
    return builder.bitcast(values, ir.IntType(64).as_pointer())


@instruction(NUMBERS, (types.Integer,))
def at_address(builder: Any, number: Any) -> Any:
    return builder.inttoptr(number, ir.DoubleType().as_pointer())


def _check_signals(typing: Any) -> Any:
    """Run Python's signal handlers from a kernel. If one raises, as Ctrl-C's does, so does the kernel."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        python, whole = context.get_python_api(builder), ir.IntType(32)
        check = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(whole, []), "PyErr_CheckSignals"
        )
        held = python.gil_ensure()
        status = builder.call(check, [])
        python.gil_release(held)
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", status, whole(0))):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return NOTHING(), emit


heed_signals: Any = intrinsic(_check_signals)
