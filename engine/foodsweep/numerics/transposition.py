"""The exchange of rows and lanes, between vectors along species and vectors along patches."""

from typing import Any

from llvmlite import ir
from numba import types

from foodsweep.numerics.vectors import LANES, instruction

_BLOCK = types.CPointer, types.Integer, types.Integer  # an array, the place of a first row, and the stride


@instruction(types.none, _BLOCK * 2)
def transpose(builder: Any, *blocks: Any) -> None:
    """Copy a block of eight vectors, with rows and lanes exchanged."""

    def place(block: Any, row: int) -> Any:
        array, first, stride = block
        index = builder.add(first, builder.mul(stride, stride.type(row)))
        return builder.bitcast(
            builder.gep(array, [index]), ir.VectorType(ir.DoubleType(), LANES).as_pointer()
        )

    rows, order = [builder.load(place(blocks[:3], row), align=8) for row in range(LANES)], ir.IntType(32)
    for bit in (1, 2, 4):  # each pass exchanges one bit of the row's number with that of the lane's
        for row in (row for row in range(LANES) if not row & bit):
            pair = rows[row], rows[row + bit]
            for half in (0, bit):
                lanes = [(lane & ~bit) + half + LANES * bool(lane & bit) for lane in range(LANES)]
                rows[row + half] = builder.shuffle_vector(*pair, ir.VectorType(order, LANES)(lanes))
    for row in range(LANES):
        builder.store(rows[row], place(blocks[3:], row), align=8)
