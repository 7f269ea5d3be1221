"""Numba types for eight doubles, or sixteen single-precision numbers, that are computed on at once.

A pointer gives vectors of its own kind, so one function can be compiled for both. LLVM maps them to whatever
vector instructions the processor has. Unlike a loop that the compiler vectorises, the order of every sum is
fixed here, whatever the length or the address of an array. And a food web's rows are so short that the
compiler would leave most of one to its scalar remainder loop. Arrays are padded instead, so that whole
vectors always fit.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiler import KernelType
from foodsweep.numerics.compiling import also_in_kernels

LANES, SINGLE_LANES = 8, 16
# `exp` is constant beyond these. In single precision, the product of two results is then a normal number.
SINGLE_LOG_RANGE, _LOG_RANGE = 43.0, 700.0
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_SINGLES = ir.VectorType(ir.FloatType(), SINGLE_LANES)
_FUSED = ("contract",)
_DATA, _SHAPE = 4, 5  # their places in numba's structure of an array


@also_in_kernels
def padded_rows(rows: int, columns: int) -> Floats:
    """Zeros, in rows of an odd number of vectors: with a power of two, a column would thrash the cache."""
    length = (-(-columns // LANES) | 1) * LANES
    memory = np.zeros(rows * length + LANES)
    skip = -np.int64(memory.ctypes.data) // memory.itemsize % LANES
    return memory[skip : skip + rows * length].reshape(rows, length)


class VectorType(KernelType):
    pass


_vector, _single_vector = VectorType("foodsweep.Vector"), VectorType("foodsweep.SingleVector")
VECTOR = _vector  # for the instructions of other files


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _vector else _SINGLES)


def _kind(*given: Any) -> VectorType:
    """The vector that goes with these arguments. Plain numbers follow the others."""
    return _single_vector if {_single_vector, types.CPointer(types.float32)} & set(given) else _vector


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


def _rounded(builder: Any, value: Any, kind: Any) -> Any:
    """A number as a lane of this kind of vector."""
    if value.type == kind.element:
        return value
    return (builder.fpext if kind == _DOUBLES else builder.fptrunc)(value, kind.element)


def _spread(builder: Any, value: Any, kind: Any = _DOUBLES) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(kind(None), _rounded(builder, value, kind), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))


def _alike(builder: Any, *values: Any) -> list[Any]:
    kind = _SINGLES if any(value.type == _SINGLES for value in values) else _DOUBLES
    return [_spread(builder, value, kind) for value in values]


def _held_by(pointer: Any) -> Any:
    return _SINGLES if pointer.type.pointee == ir.FloatType() else _DOUBLES


def _place(builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), kind.as_pointer())


def call_intrinsic(builder: Any, name: str, *values: Any) -> Any:
    """One of LLVM's own functions, of numbers or of vectors."""
    kind = values[0].type
    suffix = f"v{kind.count}{kind.element.intrinsic_name}" if hasattr(kind, "count") else kind.intrinsic_name
    symbol = f"llvm.{name}.{suffix}"
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(kind, [kind] * len(values)), symbol
    )
    return builder.call(function, values)


def _larger(builder: Any, first: Any, second: Any, relation: str = ">") -> Any:
    return builder.select(builder.fcmp_ordered(relation, first, second), first, second)


def _folded(builder: Any, value: Any, combine: Any) -> Any:
    lanes = half = value.type.count
    while half := half // 2:
        value = combine(value, _shuffled(builder, value, value, (lane ^ half for lane in range(lanes))))
    return _rounded(builder, builder.extract_element(value, ir.IntType(32)(0)), _DOUBLES)


_ONE = (VectorType,)
_TWO = ((VectorType, VectorType), (VectorType, types.Float), (types.Float, VectorType))


def _operation(builder: Any, name: str, first: Any, second: Any) -> Any:
    """In single precision, the choice of what to fuse would show in results, so no processor may make it."""
    if first.type == _DOUBLES:
        return getattr(builder, name)(first, second, flags=_FUSED)
    if name in ("fadd", "fsub"):
        signed = builder.fneg if name == "fsub" else lambda value: value
        if getattr(second, "opname", "") == "fmul":
            return call_intrinsic(builder, "fmuladd", signed(second.operands[0]), second.operands[1], first)
        if getattr(first, "opname", "") == "fmul":
            return call_intrinsic(builder, "fmuladd", *first.operands, signed(second))
    return getattr(builder, name)(first, second)


def _arithmetic(name: str, *operators: Any) -> None:
    def emit(builder: Any, first: Any, second: Any) -> Any:
        return _operation(builder, name, *_alike(builder, first, second))

    for function in operators:
        instruction(_kind, *_TWO, function=function)(emit)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul)
_arithmetic("fdiv", operator.truediv)


@instruction(_vector, (types.Float,))
def spread(builder: Any, value: Any) -> Any:
    return _spread(builder, value)


@instruction(_kind, (types.CPointer,))
def zeros_like(builder: Any, pointer: Any) -> Any:
    return _held_by(pointer)(None)


@instruction(types.int64, (types.CPointer,))
def lanes_of(builder: Any, pointer: Any) -> Any:
    return ir.IntType(64)(_held_by(pointer).count)


@instruction(_kind, (types.CPointer, types.Integer))
def all_but(builder: Any, pointer: Any, lane: Any) -> Any:
    """A vector of the pointer's kind with 0 in one lane, and 1 in the others."""
    kind = _held_by(pointer)
    numbers = kind([float(number) for number in range(kind.count)])
    differs = builder.fcmp_ordered("!=", numbers, _spread(builder, builder.sitofp(lane, kind.element), kind))
    return builder.select(differs, kind(1.0), kind(0.0))


@instruction(_kind, (types.CPointer, types.Integer))
def load(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.load(_place(builder, pointer, index, _held_by(pointer)), align=4)


@instruction(_vector, (types.CPointer, types.Integer))
def load_doubles(builder: Any, pointer: Any, index: Any) -> Any:
    """Eight single-precision numbers, widened."""
    half = builder.load(_place(builder, pointer, index, ir.VectorType(ir.FloatType(), LANES)), align=4)
    return builder.fpext(half, _DOUBLES)


def _shuffled(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    lanes = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


@instruction(lambda pointer: types.UniTuple(pointer.dtype, LANES), (types.CPointer,))
def next_eight(builder: Any, pointer: Any) -> Any:
    places = (builder.gep(pointer, [ir.IntType(64)(lane)]) for lane in range(LANES))
    return cgutils.pack_array(builder, [builder.load(place) for place in places])


@instruction(types.none, (types.CPointer, types.Integer, VectorType))
def store(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    """Doubles are rounded if the pointer is to single precision."""
    if value.type.element != pointer.type.pointee:
        value = builder.fptrunc(value, ir.VectorType(pointer.type.pointee, LANES))
    if getattr(value, "opname", "") == "select":
        # LLVM would make a masked store of it, which takes AMD's processors some twenty cycles.
        value = call_intrinsic(builder, "arithmetic.fence", value)
    builder.store(value, _place(builder, pointer, index, value.type), align=4)


@instruction(types.none, (types.CPointer, types.Integer, VectorType))
def add(builder: Any, pointer: Any, index: Any, value: Any) -> None:
    store(builder, pointer, index, _operation(builder, "fadd", load(builder, pointer, index), value))


@instruction(lambda pointer, index: pointer, (types.CPointer, types.Integer))
def shifted(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.gep(pointer, [index])


@instruction(types.CPointer(types.float64), (types.Array, types.Integer))
def row_of(builder: Any, matrix: Any, row: Any) -> Any:
    """A pointer to a row of a C-ordered matrix."""
    offset = builder.mul(row, builder.extract_value(matrix, [_SHAPE, 1]))
    return builder.gep(builder.extract_value(matrix, _DATA), [offset])


@instruction(_kind, *itertools.product((VectorType, types.Float), repeat=3))
def add_product(builder: Any, addend: Any, first: Any, second: Any) -> Any:
    """addend + first × second. Unlike the operators, it fixes which product is fused with the sum."""
    return call_intrinsic(builder, "fmuladd", *_alike(builder, first, second, addend))


@instruction(_kind, *_TWO)
def larger(builder: Any, first: Any, second: Any) -> Any:
    """The second, where either is NaN."""
    return _larger(builder, *_alike(builder, first, second))


@instruction(_kind, *_TWO)
def smaller(builder: Any, first: Any, second: Any) -> Any:
    """The second, where either is NaN."""
    first, second = _alike(builder, first, second)
    return _larger(builder, first, second, "<")


@instruction(_kind, (VectorType, types.Float, VectorType), (VectorType, VectorType, VectorType))
def where_positive(builder: Any, test: Any, chosen: Any, other: Any) -> Any:
    is_positive = builder.fcmp_ordered(">", test, test.type(0.0))
    return builder.select(is_positive, _spread(builder, chosen, test.type), other)


@instruction(_kind, _ONE)
def size(builder: Any, value: Any) -> Any:
    """The absolute value, with NaN as infinity, so that no maximum can lose it."""
    return _larger(builder, call_intrinsic(builder, "fabs", value), value.type(math.inf), "<")


@instruction(types.float64, _ONE)
def largest(builder: Any, value: Any) -> Any:
    return _folded(builder, value, lambda first, second: _larger(builder, first, second))


@instruction(types.float64, _ONE)
def total(builder: Any, value: Any) -> Any:
    return _folded(builder, value, builder.fadd)


LOG2_E = 1 / math.log(2)
_TAYLOR = [math.log(2) ** order / math.factorial(order) for order in range(12)]
# Interpolation at Chebyshev's points does with six terms what Taylor's series does with eight.
_SINGLE_SERIES = (
    np.polynomial.Chebyshev.interpolate(np.exp2, 5, [-0.5, 0.5]).convert(kind=np.polynomial.Polynomial).coef
).tolist()


def _clipped(builder: Any, value: Any, limit: float) -> Any:
    return _larger(builder, value.type(limit), _larger(builder, value.type(-limit), value), "<")


@instruction(_kind, (VectorType, VectorType), (VectorType, types.Float))
def scaled_power_of_two(builder: Any, power: Any, factor: Any) -> Any:
    """factor × 2^x for a finite x, as 2^k 2^r with |r| ≤ ½. It keeps k within the range of `exp`.

    A stage waits for this, so the factor and the range are applied beside the series, not before or after it.
    """
    kind = power.type
    limit, series, width, digits, bias = (
        (_LOG_RANGE, _TAYLOR, 64, 52, 1023)
        if kind == _DOUBLES
        else (SINGLE_LOG_RANGE, _SINGLE_SERIES, 32, 23, 127)
    )
    whole = call_intrinsic(builder, "rint", power)
    rest, terms = builder.fsub(power, whole), [kind(term) for term in series]
    # Estrin's scheme halves the series at each pass: a shorter chain than Horner's.
    while len(terms) > 1:
        odd_one, pairs = terms[-1:] if len(terms) % 2 else [], zip(terms[::2], terms[1::2], strict=False)
        terms = [call_intrinsic(builder, "fmuladd", high, rest, low) for low, high in pairs] + odd_one
        rest = builder.fmul(rest, rest)
    # Adding this number leaves the exponent's bits of 2^k at the low end.
    bits = builder.fadd(_clipped(builder, whole, float(round(LOG2_E * limit))), kind(2.0**digits + bias))
    integers = ir.VectorType(ir.IntType(width), kind.count)
    scale = builder.bitcast(builder.shl(builder.bitcast(bits, integers), integers(digits)), kind)
    return builder.fmul(terms[0], builder.fmul(scale, _spread(builder, factor, kind)))


@instruction(_kind, _ONE)
def exp(builder: Any, value: Any) -> Any:
    """With doubles, it is within 1e-13, and constant beyond ±700."""
    kind = value.type
    value = _clipped(builder, value, _LOG_RANGE if kind == _DOUBLES else SINGLE_LOG_RANGE)
    return scaled_power_of_two(builder, builder.fmul(value, kind(LOG2_E)), kind(1.0))
