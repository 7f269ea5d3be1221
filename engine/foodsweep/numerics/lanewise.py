"""Arithmetic that is written once, and compiled both for one matrix and for eight, one in each lane.

An entry (`squares.py`) is a number, or a vector with that entry of eight matrices. The functions here take
either. A matrix gets the same bits both ways, whatever its neighbours, as long as kernels keep three rules:

- A product is added only by `fused`. LLVM may fuse `a + b * c` in vectors, and does not in numbers.
- Where another lane needs work that this one does not, this one adds zeros or multiplies by one.
- That can change the sign of a zero, so nothing may depend on it.
"""

import itertools
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from foodsweep.numerics.compiler import KernelType
from foodsweep.numerics.vectors import LANES, VECTOR, VectorType, call_intrinsic, instruction, largest, spread

Entry = Any  # in annotations: a number or a vector
Mask = Any  # the result of comparing two

INDEX, DOUBLES = ir.IntType(64), ir.VectorType(ir.DoubleType(), LANES)
_ENTRY, _ONE = (VectorType, types.Float), ((VectorType,), (types.Float,))
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_LARGEST_EXPONENT = 332  # of `root_of_ratio`: about 1e100


class _MaskType(KernelType):
    pass


_mask = _MaskType("foodsweep.Mask")


@register_model(_MaskType)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), LANES))


def _is_vector(value: Any) -> bool:
    return isinstance(value.type, ir.VectorType)


def _widest(*given: Any) -> Any:
    return VECTOR if VECTOR in given or _mask in given else types.float64


def _matched(builder: Any, *values: Any) -> list[Any]:
    return [spread(builder, value) for value in values] if any(map(_is_vector, values)) else list(values)


def _comparison(function: Any, relation: str) -> None:
    @instruction(_mask, (VectorType, VectorType), _ENTRY, _ENTRY[::-1], function=function)
    def compare(builder: Any, first: Any, second: Any) -> Any:
        return builder.fcmp_ordered(relation, *_matched(builder, first, second))


for _function, _relation in (
    (operator.lt, "<"),
    (operator.le, "<="),
    (operator.gt, ">"),
    (operator.eq, "=="),
):
    _comparison(_function, _relation)
instruction(VECTOR, (VectorType,), function=operator.neg)(lambda builder, value: builder.fneg(value))
instruction(_mask, (_MaskType,), function=operator.invert)(lambda builder, mask: builder.not_(mask))
instruction(_mask, (_MaskType,) * 2, function=operator.and_)(lambda builder, *masks: builder.and_(*masks))


@instruction(_widest, *itertools.product((_MaskType, types.Boolean), _ENTRY, _ENTRY))
def where(builder: Any, mask: Any, chosen: Any, other: Any) -> Any:
    if _is_vector(mask):
        chosen = spread(builder, chosen)
    return builder.select(mask, *_matched(builder, chosen, other))


@instruction(types.int64, (_MaskType,), (types.Boolean,))
def lanes_with(builder: Any, mask: Any) -> Any:
    """A bit for each lane in which the mask is true."""
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)) if _is_vector(mask) else mask, INDEX)


@instruction(types.int64, (types.Integer,))
def lowest_bit(builder: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""
    return builder.cttz(bits, cgutils.false_bit)


@instruction(types.int64, (types.Integer, types.Integer))
def rounded_down(builder: Any, number: Any, step: Any) -> Any:
    """To a multiple of `step`, which is a power of two."""
    return builder.and_(number, builder.neg(step))


@instruction(types.int64, (types.Integer, types.Integer))
def rounded_up(builder: Any, number: Any, step: Any) -> Any:
    return builder.neg(rounded_down(builder, builder.neg(number), step))


@instruction(_widest, *itertools.product(_ENTRY, repeat=3))
def fused(builder: Any, addend: Any, first: Any, second: Any) -> Any:
    """addend + first × second."""
    return call_intrinsic(builder, "fmuladd", *_matched(builder, first, second, addend))


@instruction(lambda value: value if isinstance(value, VectorType) else types.float64, *_ONE)
def magnitude(builder: Any, value: Any) -> Any:
    return call_intrinsic(builder, "fabs", value)


@instruction(_widest, *_ONE)
def root(builder: Any, value: Any) -> Any:
    return call_intrinsic(builder, "sqrt", value)


@instruction(types.float64, *_ONE)
def highest(builder: Any, value: Any) -> Any:
    """The largest of the lanes."""
    return largest(builder, value) if _is_vector(value) else value


def _bits(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, ir.VectorType(INDEX, LANES) if _is_vector(value) else INDEX)


@instruction(_widest, *_ONE)
def power_of_two_below(builder: Any, value: Any) -> Any:
    """The absolute value, rounded down to a power of two."""
    bits = _bits(builder, value)
    return builder.bitcast(builder.and_(bits, bits.type(0x7FF << _MANTISSA_BITS)), value.type)


@instruction(_widest, (VectorType, VectorType), (types.Float, types.Float))
def root_of_ratio(builder: Any, first: Any, second: Any) -> Any:
    """A power of two near √(first / second). The bits of a positive number are nearly its logarithm."""
    gap = builder.sub(_bits(builder, first), _bits(builder, second))
    number = gap.type
    exponent = builder.ashr(builder.add(builder.ashr(gap, number(_MANTISSA_BITS)), number(1)), number(1))
    for relation, limit in ((">", number(_LARGEST_EXPONENT)), ("<", number(-_LARGEST_EXPONENT))):
        exponent = builder.select(builder.icmp_signed(relation, exponent, limit), limit, exponent)
    biased = builder.add(exponent, number(_EXPONENT_BIAS))
    return builder.bitcast(builder.shl(biased, number(_MANTISSA_BITS)), first.type)


@instruction(VECTOR, (types.Integer,))
def counted_from(builder: Any, first: Any) -> Any:
    """The vector of first, first + 1, and so on."""
    start = spread(builder, builder.sitofp(first, ir.DoubleType()))
    return builder.fadd(start, DOUBLES([float(lane) for lane in range(LANES)]))


@instruction(VECTOR, (types.CPointer, types.Integer, types.Integer))
def load_before(builder: Any, pointer: Any, index: Any, end: Any) -> Any:
    """`load` for a row without padding: from `end` on it reads nothing, and gives zeros."""
    lanes = ir.VectorType(INDEX, LANES)
    left = builder.insert_element(lanes(None), builder.sub(end, index), INDEX(0))
    left = builder.shuffle_vector(left, left, ir.VectorType(ir.IntType(32), LANES)(None))
    mask = builder.icmp_signed("<", lanes(list(range(LANES))), left)
    place = builder.bitcast(builder.gep(pointer, [index]), DOUBLES.as_pointer())
    values = place, ir.IntType(32)(8), mask, DOUBLES(None)
    declared = ir.FunctionType(DOUBLES, [value.type for value in values])
    symbol = f"llvm.masked.load.v{LANES}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, declared, symbol), values)
