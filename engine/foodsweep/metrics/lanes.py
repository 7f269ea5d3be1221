"""Short vectors of floats for kernels, as LLVM vectors that each processor maps to its own registers.

The rows of small matrices are too short for the compiler's own vectoriser, which leaves most of such a
row to its scalar remainder loop. Rows are padded instead, so that whole vectors always fit.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from foodsweep.accelerate import also_in_kernels
from foodsweep.arrays import Floats

# Callers leave out an intrinsic's first argument, which its declared type does not allow for.
intrinsic: Any = extending.intrinsic

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_SHUFFLE = ir.VectorType(ir.IntType(32), WIDTH)


@also_in_kernels
def padded_rows(rows: int, columns: int) -> Floats:
    """Zeros, in rows of an odd number of vectors: with a power of two, a column would thrash the cache."""
    length = (-(-columns // WIDTH) | 1) * WIDTH
    memory = np.zeros(rows * length + WIDTH)
    skip = -np.int64(memory.ctypes.data) // memory.itemsize % WIDTH
    return memory[skip : skip + rows * length].reshape(rows, length)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="foodsweep.metrics.Lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = LanesType()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    element = cgutils.get_item_pointer(context, builder, kind, array, arguments[1:3])
    return builder.bitcast(element, _VECTOR.as_pointer())


def _as_vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    single = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, _SHUFFLE(None))


def _operands(*kinds: Any) -> list[Any]:
    return [kind if kind == _LANES else types.float64 for kind in kinds]


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + WIDTH]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(matrix, types.intp, types.intp), generate


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """matrix[row, column : column + WIDTH] = value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return types.none(matrix, types.intp, types.intp, _LANES), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(builder, arguments[0])

    return _LANES(types.float64), generate


@intrinsic
def add_product(typing: Any, addend: Any, first: Any, second: Any) -> Any:
    """addend + first × second, where each is a vector or a number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addend, first, second = (_as_vector(builder, value) for value in arguments)
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
        return builder.call(fused, [first, second, addend])

    return _LANES(*_operands(addend, first, second)), generate


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, half = arguments[0], WIDTH // 2
        while half:
            partners = _SHUFFLE([lane ^ half for lane in range(WIDTH)])
            sums, half = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners)), half // 2
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_LANES), generate
