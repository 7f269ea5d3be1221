"""Views of one square matrix, or of eight that share their entries' vectors, one matrix in each lane.

`view[i, j]` is a number or a vector, so a kernel written with `lanewise.py` compiles for both. A view is a
pointer and a stride. It keeps no array alive, and checks no index.
"""

import operator
from typing import Any, ClassVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiler import KernelType
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.lanewise import DOUBLES, INDEX, Entry, counted_from, fused
from foodsweep.numerics.records import pointer
from foodsweep.numerics.vectors import LANES, VECTOR, VectorType, instruction, load, spread, store, total

Square = Any  # in annotations


class _ViewType(KernelType):
    entry: ClassVar[Any] = VECTOR
    pitch: ClassVar[int] = 1  # the numbers from one column to the next


class _OneType(_ViewType):
    entry = types.float64
    constants: ClassVar = {"has_lanes": False}


class _EightType(_ViewType):
    pitch = LANES
    constants: ClassVar = {"has_lanes": True}


class _StripsType(_ViewType):
    """One matrix, where an index gives the eight entries of a row from there on."""


_one, _strips = _OneType("foodsweep.Square"), _StripsType("foodsweep.Strips")
EIGHT_SQUARES = _EightType("foodsweep.EightSquares")


class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([ir.DoubleType().as_pointer(), INDEX]))


@instruction(types.CPointer(types.float64), (types.Array,))
def aligned(builder: Any, array: Any) -> Any:
    """`pointer`, less up to seven numbers at the start, so that it begins a line of the cache.

    Numba frees an array after its last use, so either must be taken from an array of the kernel's caller.
    """
    start = pointer(builder, array)
    skipped = builder.lshr(builder.neg(builder.ptrtoint(start, INDEX)), INDEX(3))
    return builder.gep(start, [builder.and_(skipped, INDEX(LANES - 1))])


@instruction(types.CPointer(types.float64), ())
def eight_vectors(builder: Any) -> Any:
    """Room until the kernel returns. With constant indices, LLVM keeps it in registers."""
    room = cgutils.alloca_once(builder, ir.ArrayType(DOUBLES, LANES))
    return builder.bitcast(room, ir.DoubleType().as_pointer())


@instruction(_one, (types.CPointer, types.Integer))
def square_at(builder: Any, start: Any, stride: Any) -> Any:
    """One matrix, with `stride` numbers from a row to the next."""
    return cgutils.make_anonymous_struct(builder, [start, stride])


@instruction(EIGHT_SQUARES, (types.CPointer, types.Integer))
def eight_squares_at(builder: Any, start: Any, stride: Any) -> Any:
    return square_at(builder, start, stride)


@instruction(lambda view: _strips if view == _one else view, (_ViewType,))
def in_vectors(builder: Any, view: Any) -> Any:
    """The view for work on whole rows. Each index gives a vector, which spans `step_of(view)` columns."""
    return view


@instruction(types.int64, (_ViewType,))
def stride_of(builder: Any, view: Any) -> Any:
    return builder.extract_value(view, 1)


@instruction(types.CPointer(types.float64), (_ViewType, types.Integer))
def row_at(builder: Any, view: Any, row: Any) -> Any:
    return builder.gep(builder.extract_value(view, 0), [builder.mul(row, stride_of(builder, view))])


@instruction(lambda view, row: view, (_ViewType, types.Integer))
def from_row(builder: Any, view: Any, row: Any) -> Any:
    """The view whose row 0 is that row."""
    return builder.insert_value(view, row_at(builder, view, row), 0)


def _register(kind: type[_ViewType]) -> None:
    def place(builder: Any, view: Any, index: Any) -> Any:
        row, column = cgutils.unpack_tuple(builder, index, 2)
        return builder.gep(row_at(builder, view, row), [builder.mul(column, INDEX(kind.pitch))])

    def get(builder: Any, view: Any, index: Any) -> Any:
        start = place(builder, view, index)
        return builder.load(start) if kind is _OneType else load(builder, start, INDEX(0))

    def put(builder: Any, view: Any, index: Any, value: Any) -> None:
        if kind is _OneType:
            builder.store(value, place(builder, view, index))
        else:
            store(builder, place(builder, view, index), INDEX(0), spread(builder, value))

    indexed = kind, types.BaseTuple
    register_model(kind)(_ViewModel)
    instruction(kind.entry, indexed, function=operator.getitem)(get)
    instruction(types.none, (*indexed, VectorType), (*indexed, types.Float), function=operator.setitem)(put)


_register(_OneType)
_register(_EightType)
_register(_StripsType)


@instruction(types.int64, (_OneType,))
def step_of(builder: Any, view: Any) -> Any:
    """The columns that one vector of `in_vectors` spans."""
    return INDEX(LANES)


@instruction(types.int64, (_EightType,), function=step_of)
def _step_of_eight(builder: Any, view: Any) -> Any:
    return INDEX(1)


@instruction(VECTOR, (_OneType, types.Integer))
def columns_of(builder: Any, view: Any, column: Any) -> Any:
    """The number of the column in each lane of such a vector."""
    return counted_from(builder, column)


@instruction(VECTOR, (_EightType, types.Integer), function=columns_of)
def _columns_of_eight(builder: Any, view: Any, column: Any) -> Any:
    return spread(builder, builder.sitofp(column, ir.DoubleType()))


@instruction(types.float64, (_OneType,))
def zero_of(builder: Any, view: Any) -> Any:
    """An entry that is 0."""
    return ir.DoubleType()(0.0)


@instruction(VECTOR, (_EightType,), function=zero_of)
def _zero_of_eight(builder: Any, view: Any) -> Any:
    return DOUBLES(None)


@kernel(_nrt=False, forceinline=True)
def dot(first: Square, second: Square, count: int) -> Entry:
    """The product of two views' first rows, one of which has zeros from `count` to a multiple of eight.

    Eight matrices add their terms in the order in which one matrix's vectors do.
    """
    a = b = c = d = e = f = g = h = spread(0.0)
    if not first.has_lanes:
        for j in range(0, count, LANES):
            a = fused(a, in_vectors(first)[0, j], in_vectors(second)[0, j])
        return total(a)
    for j in range(0, count, LANES):
        a, b = fused(a, first[0, j], second[0, j]), fused(b, first[0, j + 1], second[0, j + 1])
        c, d = fused(c, first[0, j + 2], second[0, j + 2]), fused(d, first[0, j + 3], second[0, j + 3])
        e, f = fused(e, first[0, j + 4], second[0, j + 4]), fused(f, first[0, j + 5], second[0, j + 5])
        g, h = fused(g, first[0, j + 6], second[0, j + 6]), fused(h, first[0, j + 7], second[0, j + 7])
    return ((a + e) + (c + g)) + ((b + f) + (d + h))


@kernel(_nrt=False)
def clear(start: Floats, count: int) -> None:
    for index in range(count):
        start[index] = 0.0
