"""A numba type for eight doubles that are computed on at once.

LLVM maps it to whatever vector instructions the processor has. Unlike a loop that the compiler
vectorises, the order of every sum is fixed here, whatever the length or the address of an array. And a
food web's rows are so short that the compiler would leave most of one to its scalar remainder loop.
Arrays are padded instead, so that whole vectors always fit.
"""

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import also_in_kernels

LANES = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_FUSED = ("contract",)
_DATA, _SHAPE = 4, 5  # their places in numba's structure of an array


@also_in_kernels
def padded_rows(rows: int, columns: int) -> Floats:
    """Zeros, in rows of an odd number of vectors: with a power of two, a column would thrash the cache."""
    length = (-(-columns // LANES) | 1) * LANES
    memory = np.zeros(rows * length + LANES)
    skip = -np.int64(memory.ctypes.data) // memory.itemsize % LANES
    return memory[skip : skip + rows * length].reshape(rows, length)


class VectorType(types.Type):
    pass


_vector = VectorType("foodsweep.Vector")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def instruction(result: Any, *signatures: tuple[Any, ...], function: Any = None) -> Callable[[Any], Any]:
    """Make a function of an LLVM builder and values callable in kernels, without the builder.

    `result` is its numba type, or a function of the arguments' types. Signatures hold classes of types.
    """

    def register(emit: Any) -> Any:
        class Template(AbstractTemplate):
            key = staticmethod(function or emit)

            def generic(self, given: Any, keywords: Any) -> Any:
                for kinds in signatures:
                    if len(kinds) == len(given) and all(map(isinstance, given, kinds)):
                        returned = result if isinstance(result, types.Type) else result(*given)
                        return returned(*map(types.unliteral, given))
                return None

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = emit(builder, *values)
            return context.get_dummy_value() if value is None else value

        infer_global(Template.key, types.Function(Template))
        for kinds in signatures:
            lower_builtin(function or emit, *kinds)(lower)
        return emit

    return register


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(_DOUBLES(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _larger(builder: Any, first: Any, second: Any, relation: str = ">") -> Any:
    return builder.select(builder.fcmp_ordered(relation, first, second), first, second)


def _folded(builder: Any, value: Any, combine: Any) -> Any:
    for half in (4, 2, 1):
        order = ir.VectorType(ir.IntType(32), LANES)([lane ^ half for lane in range(LANES)])
        value = combine(value, builder.shuffle_vector(value, value, order))
    return builder.extract_element(value, ir.IntType(32)(0))


_ONE = (VectorType,)
_TWO = ((VectorType, VectorType), (VectorType, types.Float), (types.Float, VectorType))


def _arithmetic(name: str, *operators: Any) -> None:
    def emit(builder: Any, first: Any, second: Any) -> Any:
        return getattr(builder, name)(_spread(builder, first), _spread(builder, second), flags=_FUSED)

    for function in operators:
        instruction(_vector, *_TWO, function=function)(emit)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul)
_arithmetic("fdiv", operator.truediv)


@instruction(_vector, (types.Float,))
def spread(builder: Any, value: Any) -> Any:
    return _spread(builder, value)


@instruction(_vector, (types.Integer,))
def all_but(builder: Any, lane: Any) -> Any:
    """0 in one lane, and 1 in the others."""
    numbers = _DOUBLES([float(number) for number in range(LANES)])
    differs = builder.fcmp_ordered("!=", numbers, _spread(builder, builder.sitofp(lane, ir.DoubleType())))
    return builder.select(differs, _DOUBLES(1.0), _DOUBLES(0.0))


@instruction(_vector, (types.CPointer, types.Integer))
def load(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(pointer, [index]), _DOUBLES.as_pointer()), align=8)


@instruction(types.UniTuple(types.float64, LANES), (types.CPointer,))
def each_lane(builder: Any, pointer: Any) -> Any:
    places = (builder.gep(pointer, [ir.IntType(64)(lane)]) for lane in range(LANES))
    return cgutils.pack_array(builder, [builder.load(place) for place in places])


@instruction(types.none, (types.CPointer, types.Integer, VectorType))
def store(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(builder.gep(pointer, [index]), _DOUBLES.as_pointer()), align=8)


@instruction(types.none, (types.CPointer, types.Integer, VectorType))
def add(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    store(builder, pointer, index, builder.fadd(load(builder, pointer, index), value, flags=_FUSED))


@instruction(lambda pointer, index: pointer, (types.CPointer, types.Integer))
def shifted(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.gep(pointer, [index])


@instruction(types.CPointer(types.float64), (types.Array, types.Integer))
def row_of(builder: Any, matrix: Any, row: Any) -> Any:
    """A pointer to a row of a C-ordered matrix."""
    offset = builder.mul(row, builder.extract_value(matrix, [_SHAPE, 1]))
    return builder.gep(builder.extract_value(matrix, _DATA), [offset])


@instruction(_vector, *itertools.product((VectorType, types.Float), repeat=3))
def add_product(builder: Any, addend: Any, first: Any, second: Any) -> Any:
    """addend + first × second. Unlike the operators, it fixes which product is fused with the sum."""
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
    fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
    return builder.call(fused, [_spread(builder, value) for value in (first, second, addend)])


@instruction(_vector, *_TWO)
def larger(builder: Any, first: Any, second: Any) -> Any:
    """The second, where either is NaN."""
    return _larger(builder, _spread(builder, first), _spread(builder, second))


@instruction(_vector, *_TWO)
def smaller(builder: Any, first: Any, second: Any) -> Any:
    """The second, where either is NaN."""
    return _larger(builder, _spread(builder, first), _spread(builder, second), "<")


@instruction(_vector, (VectorType, types.Float, VectorType))
def where_positive(builder: Any, test: Any, chosen: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", test, _DOUBLES(0.0)), _spread(builder, chosen), other)


@instruction(_vector, _ONE)
def size(builder: Any, value: Any) -> Any:
    """The absolute value, with NaN as infinity, so that no maximum can lose it."""
    fabs = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.fabs.v{LANES}f64"
    )
    return _larger(builder, builder.call(fabs, [value]), _DOUBLES(math.inf), "<")


@instruction(types.float64, _ONE)
def largest(builder: Any, value: Any) -> Any:
    return _folded(builder, value, lambda first, second: _larger(builder, first, second))


@instruction(types.float64, _ONE)
def total(builder: Any, value: Any) -> Any:
    return _folded(builder, value, builder.fadd)


@instruction(_vector, _ONE)
def exp(builder: Any, value: Any) -> Any:
    """e^x as 2^k e^r with |r| ≤ ln(2)/2, within 1e-13; constant beyond ±700."""

    def fused(first: Any, second: Any, third: Any) -> Any:
        return builder.fadd(builder.fmul(first, second, flags=_FUSED), third, flags=_FUSED)

    value = _larger(builder, _DOUBLES(700.0), _larger(builder, _DOUBLES(-700.0), value), "<")
    # Adding this number rounds to an integer, and leaves the exponent's bits of 2^k at the low end.
    rounder = _DOUBLES(1.5 * 2**52 + 1023)
    rounded = fused(value, _DOUBLES(1 / math.log(2)), rounder)
    power = fused(builder.fsub(rounded, rounder), _DOUBLES(-math.log(2)), value)
    # Estrin's scheme halves the Taylor series at each pass: a shorter chain than Horner's.
    terms = [_DOUBLES(1 / math.factorial(order)) for order in range(12)]
    while len(terms) > 1:
        odd_one = terms[-1:] if len(terms) % 2 else []
        terms = [
            fused(high, power, low) for low, high in zip(terms[::2], terms[1::2], strict=False)
        ] + odd_one
        power = builder.fmul(power, power)
    scale = builder.shl(builder.bitcast(rounded, _INTEGERS), _INTEGERS(52))
    return builder.fmul(terms[0], builder.bitcast(scale, _DOUBLES))
