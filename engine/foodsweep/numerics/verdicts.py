"""What can be told of the eigenvalues' signs. Kernels take one block or eight (`lanewise.py`)."""

import math

from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.lanewise import Entry, Mask, fused, lanes_with, magnitude, rounded_down, where
from foodsweep.numerics.qr import EPSILON
from foodsweep.numerics.squares import Square, columns_of, in_vectors, step_of, zero_of

UNDEFINED, STABLE, MARGINAL, UNSTABLE = range(4)
# Points on the way from the imaginary axis to an eigenvalue: two, as one may hit another eigenvalue.
NEAR_SHARE, _FAR_SHARE = 0.1459, 0.382
_ROW_REAL, _ROW_IMAG, _SUM_REAL, _SUM_IMAG = range(4)  # the rows of `scratch`


@kernel(_nrt=False)
def judge(
    h: Square, size: int, sizes: Entry, scratch: Square, norm: Entry, values: Square
) -> tuple[Entry, Entry]:
    """The largest real part among a Hessenberg matrix's eigenvalues, and the verdict on them.

    A sign is certain if some point on the way from the eigenvalue to the imaginary axis is out of the
    rounding error's reach. For a simple eigenvalue this compares its real part with error × condition
    number. Unlike that product, it stays finite for a defective one.

    Each lane has its own number of eigenvalues in `sizes`. They end the two rows of `values`.
    """
    # The computed eigenvalues are exact for a matrix that differs from the block by at most this much.
    error, imag = 4 * EPSILON * sizes * norm, zero_of(h)
    leading, verdict = imag - math.inf, imag + float(MARGINAL)
    for k in range(size):
        leads = (values[0, k] > leading) & (sizes > size - k - 1.0)
        leading, imag = where(leads, values[0, k], leading), where(leads, values[1, k], imag)
    real, is_wanted = leading, magnitude(leading) > error
    # Rounding scatters a defective zero far enough to hide a true instability, so others get a turn.
    for turn in range(2 * size + 2):
        if lanes_with(is_wanted):
            share = _FAR_SHARE if turn & 1 else NEAR_SHARE
            is_clear = is_wanted & _is_out_of_reach(h, size, sizes, scratch, -share * real, -imag, error)
            verdict = where(is_clear, where(real < 0.0, float(STABLE), float(UNSTABLE)), verdict)
        is_open = verdict == float(MARGINAL)
        if not lanes_with(is_open):
            break
        if turn & 1:
            real, imag = values[0, turn >> 1], values[1, turn >> 1]
            is_wanted = (real > error) & ~(imag < 0.0)
        is_wanted = is_wanted & is_open
    return leading, verdict


@kernel(_nrt=False)
def _is_out_of_reach(
    h: Square, size: int, sizes: Entry, scratch: Square, real: Entry, imag: Entry, error: Entry
) -> Mask:
    """Whether no change of norm `error` can make H + (real + i·imag)·I singular.

    That is σ_min > error. It is estimated as in LINPACK, by solving Uᵀy = b with each b_k chosen to make y
    large, while elimination gives the rows of U one at a time.

    Complex numbers are pairs that end in r and i: p is the pivot, e the entry that it eliminates and m their
    ratio, s the right-hand side, u the row of U, and f the row that is carried on.
    """
    rows, kept, step, growth = in_vectors(h), in_vectors(scratch), step_of(h), zero_of(h)
    for j in range(0, size, step):
        kept[_ROW_REAL, j] = rows[0, j]
        kept[_ROW_IMAG, j] = kept[_SUM_REAL, j] = kept[_SUM_IMAG, j] = 0.0
    scratch[_ROW_REAL, 0], scratch[_ROW_IMAG, 0] = fused(h[0, 0], 1.0, real), imag
    for k in range(size):
        pr, pi, below = scratch[_ROW_REAL, k], scratch[_ROW_IMAG, k], h[k + 1, k]
        exchange = magnitude(below) > magnitude(pr) + magnitude(pi)
        er, ei = where(exchange, pr, below), where(exchange, pi, 0.0)
        pr, pi = where(exchange, below, pr), where(exchange, 0.0, pi)
        scale, sr, si = 1.0 / fused(pr * pr, pi, pi), scratch[_SUM_REAL, k], scratch[_SUM_IMAG, k]
        sr += where(sr < 0.0, -1.0, 1.0)
        yr, yi = scale * fused(sr * pr, si, pi), scale * fused(si * pr, -sr, pi)
        mr, mi = scale * fused(er * pr, ei, pi), scale * fused(ei * pr, -er, pi)
        growth = where(sizes > float(k), fused(fused(growth, yr, yr), yi, yi), growth)
        for j in range(rounded_down(k + 1, step), size, step):
            is_diagonal = columns_of(h, j) == k + 1.0
            fr, fi = rows[k + 1, j] + where(is_diagonal, real, 0.0), where(is_diagonal, imag, 0.0)
            ur, ui = where(exchange, fr, kept[_ROW_REAL, j]), where(exchange, fi, kept[_ROW_IMAG, j])
            fr, fi = where(exchange, kept[_ROW_REAL, j], fr), where(exchange, kept[_ROW_IMAG, j], fi)
            kept[_ROW_REAL, j] = fused(fused(fr, -mr, ur), mi, ui)
            kept[_ROW_IMAG, j] = fused(fused(fi, -mr, ui), -mi, ur)
            kept[_SUM_REAL, j] = fused(fused(kept[_SUM_REAL, j], -yr, ur), yi, ui)
            kept[_SUM_IMAG, j] = fused(fused(kept[_SUM_IMAG, j], -yr, ui), -yi, ur)
    return growth * error * error < 1.0
