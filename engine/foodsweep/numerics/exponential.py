"""The exponential of a vector."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from foodsweep.numerics.vectors import _DOUBLES, VectorType, _intrinsic, _kind, _larger, _spread, instruction

LOG2_E = 1 / math.log(2)
_TAYLOR = [math.log(2) ** order / math.factorial(order) for order in range(12)]
# Interpolation at Chebyshev's points does with six terms what Taylor's series does with eight.
_SINGLE_SERIES = (
    np.polynomial.Chebyshev.interpolate(np.exp2, 5, [-0.5, 0.5]).convert(kind=np.polynomial.Polynomial).coef
).tolist()


@instruction(_kind, (VectorType, VectorType), (VectorType, types.Float))
def scaled_power_of_two(builder: Any, power: Any, factor: Any) -> Any:
    """factor × 2^x for a finite x, as 2^k 2^r with |r| ≤ ½. k is kept within the range of `exp`."""
    kind = power.type
    limit, series, width, digits, bias = (
        (1010.0, _TAYLOR, 64, 52, 1023) if kind == _DOUBLES else (62.0, _SINGLE_SERIES, 32, 23, 127)
    )
    whole = _intrinsic(builder, "rint", power)
    rest = builder.fsub(power, whole)
    # Estrin's scheme halves the series at each pass: a shorter chain than Horner's.
    terms = [kind(term) for term in series]
    while len(terms) > 1:
        odd_one, pairs = terms[-1:] if len(terms) % 2 else [], zip(terms[::2], terms[1::2], strict=False)
        terms = [_intrinsic(builder, "fmuladd", high, rest, low) for low, high in pairs] + odd_one
        rest = builder.fmul(rest, rest)
    whole = _larger(builder, _larger(builder, whole, kind(-limit)), kind(limit), "<")
    # Adding this number leaves the exponent's bits of 2^k at the low end.
    integers, bits = (
        ir.VectorType(ir.IntType(width), kind.count),
        builder.fadd(whole, kind(2.0**digits + bias)),
    )
    scale = builder.bitcast(builder.shl(builder.bitcast(bits, integers), integers(digits)), kind)
    return builder.fmul(terms[0], builder.fmul(scale, _spread(builder, factor, kind)))
