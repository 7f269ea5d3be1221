"""The QR algorithm for small matrices: the Hessenberg form, and the iterations on it.

Kernels take one block or eight (`lanewise.py`), with zeros to the right and below.
"""

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.lanewise import (
    Entry,
    counted_from,
    fused,
    highest,
    lanes_with,
    magnitude,
    power_of_two_below,
    root,
    rounded_down,
    rounded_up,
    where,
)
from foodsweep.numerics.squares import (
    Square,
    columns_of,
    dot,
    eight_vectors,
    from_row,
    in_vectors,
    row_at,
    step_of,
    stride_of,
    zero_of,
)
from foodsweep.numerics.transposition import transpose
from foodsweep.numerics.vectors import LANES, load, next_eight, shifted, spread, store

EPSILON = float(np.finfo(float).eps)
# Once the largest entries are near 1, a sum of squares below this is taken for 0: it would underflow.
NEGLIGIBLE = 1e-280
_TINY = 1e-300  # keeps a divisor from 0
# So many reflections of three neighbouring columns span one vector.
_GROUP = LANES - 2
SCRATCH_ROWS = _GROUP  # one for each reflection of a group
_USUAL_SWEEPS = 10.0  # after so many without an eigenvalue, a sweep takes other shifts


@kernel(_nrt=False)
def normalize(h: Square, size: int) -> tuple[Entry, Entry]:
    """Divide the block by a power of two near its largest entry. Returns that, and the Frobenius norm."""
    rows, step, most = in_vectors(h), step_of(h), spread(_TINY)
    for i in range(size):
        for j in range(0, size, step):
            most = where(magnitude(rows[i, j]) > most, magnitude(rows[i, j]), most)
    unit = power_of_two_below(most if h.has_lanes else highest(most))
    inverse, squares = 1.0 / unit, zero_of(h)
    for i in range(size):
        for j in range(0, size, step):
            rows[i, j] = rows[i, j] * inverse
        squares += dot(from_row(h, i), from_row(h, i), size)
    return unit, root(squares)


@kernel(_nrt=False)
def hessenberg(h: Square, size: int, scratch: Square, symmetric: bool) -> None:
    """Reduce the block by Householder reflections, from the last row up, since rows are vectors.

    What is left below the subdiagonal is not zeros, and is never read. A symmetric block becomes
    tridiagonal, and then only its diagonal and subdiagonal are meaningful.
    """
    normal, image, step = scratch, from_row(scratch, 1), step_of(h)
    rows, vectors = in_vectors(h), in_vectors(scratch)
    for j in range(0, rounded_up(size, LANES), step):
        vectors[0, j] = vectors[1, j] = 0.0
    for k in range(size - 1, 1, -1):
        for j in range(0, k + 1, step):
            vectors[0, j] = where(columns_of(h, j) < k - 1.0, rows[k, j], 0.0)
        lead, rest = h[k, k - 1], dot(normal, normal, k - 1)
        is_needed = rest > NEGLIGIBLE
        if not lanes_with(is_needed):
            continue
        length = root(fused(rest, lead, lead))
        length = where(lead < 0.0, -length, length)
        normal[0, k - 1] = lead + length
        weight = where(is_needed, -1.0 / (length * (lead + length)), 0.0)

        # With v the normal, the block becomes A + v·image + (weight · (A + v·image) v) vᵀ.
        # With four rows under way, no sum waits for its last term.
        width = k if symmetric else size
        for j in range(0, width, step):
            a = b = c = d = spread(0.0)
            for i in range(0, k, 4):
                a, b = fused(a, normal[0, i], rows[i, j]), fused(b, normal[0, i + 1], rows[i + 1, j])
                c, d = fused(c, normal[0, i + 2], rows[i + 2, j]), fused(d, normal[0, i + 3], rows[i + 3, j])
            vectors[1, j] = weight * ((a + b) + (c + d))
        overlap = weight * dot(image, normal, k)
        for i in range(0, k, 4):
            four, sums = from_row(h, i), (image[0, i], image[0, i + 1], image[0, i + 2], image[0, i + 3])
            if not symmetric:
                sums = (
                    weight * dot(four, normal, k),
                    weight * dot(from_row(four, 1), normal, k),
                    weight * dot(from_row(four, 2), normal, k),
                    weight * dot(from_row(four, 3), normal, k),
                )
            l0, l1, l2, l3 = normal[0, i], normal[0, i + 1], normal[0, i + 2], normal[0, i + 3]
            r0, r1 = fused(sums[0], l0, overlap), fused(sums[1], l1, overlap)
            r2, r3 = fused(sums[2], l2, overlap), fused(sums[3], l3, overlap)
            for j in range(0, width, step):
                v, u = vectors[0, j], vectors[1, j]
                rows[i, j] = fused(fused(rows[i, j], l0, u), r0, v)
                rows[i + 1, j] = fused(fused(rows[i + 1, j], l1, u), r1, v)
                rows[i + 2, j] = fused(fused(rows[i + 2, j], l2, u), r2, v)
                rows[i + 3, j] = fused(fused(rows[i + 3, j], l3, u), r3, v)
        h[k, k - 1] = where(is_needed, -length, lead)


@kernel(_nrt=False)
def francis(h: Square, size: int, scratch: Square, norm: Entry, most_sweeps: float) -> bool:
    """Split a Hessenberg matrix into blocks of one or two rows. Returns whether the iteration converged.

    It is Francis's double-shift QR. Each lane works on its own window from `top` to `last`, the lowest with
    three rows or more. Nothing else is kept up to date, since no Schur form is wanted.
    """
    end = size - 1
    last = sweeps = cycle = zero = zero_of(h)
    while True:
        top, split, previous, last = zero + float(size), zero, last, zero
        for k in range(1, end + 2):
            beside = fused(magnitude(h[k, k]) + magnitude(h[k - 1, k - 1]), 1e-4, norm)
            is_split = magnitude(h[k, k - 1]) <= EPSILON * beside
            if lanes_with(is_split):
                ends_window = is_split & (split < k - 2.0)
                top, last = where(ends_window, split, top), where(ends_window, k - 1.0, last)
                h[k, k - 1], split = where(is_split, 0.0, h[k, k - 1]), where(is_split, float(k), split)
        end = int(highest(last))
        if not end:
            return True
        # The shifts are the eigenvalues of the window's last two rows.
        upper = lower = coupling = kick = zero
        for k in range(max(-int(highest(-last)), 2), end + 1):
            is_last = last == float(k)
            upper, lower = where(is_last, h[k - 1, k - 1], upper), where(is_last, h[k, k], lower)
            coupling = where(is_last, h[k, k - 1] * h[k - 1, k], coupling)
            kick = where(is_last, magnitude(h[k, k - 1]) + magnitude(h[k - 1, k - 2]), kick)
        sweeps = where((last == previous) & (last > 0.0), sweeps + 1.0, 1.0)
        if lanes_with(sweeps > most_sweeps):
            return False
        cycle = where((last == previous) & (cycle < _USUAL_SWEEPS), cycle + 1.0, 1.0)
        is_stuck = cycle == _USUAL_SWEEPS  # other shifts break a symmetry that stalls the usual ones
        lower = where(is_stuck, fused(lower, 0.75, kick), lower)
        upper, coupling = where(is_stuck, lower, upper), where(is_stuck, -0.4375 * kick * kick, coupling)
        _sweep(h, -int(highest(-top)), end, scratch, top, upper, lower, coupling)


@kernel(_nrt=False)
def _sweep(
    h: Square, start: int, end: int, scratch: Square, top: Entry, upper: Entry, lower: Entry, coupling: Entry
) -> None:
    """Chase a bulge from each lane's `top` down. Outside its window, a lane's reflections are the identity.

    a, b and c are rows k, k + 1 and k + 2 of a 3 × 3 window, and (x, y, z) is the bulge beside it. They are
    kept out of memory, so that a block alone can update whole vectors of a row across the diagonal.
    """
    rows, step, first = in_vectors(h), step_of(h), start
    a0, a1, b0, b1 = h[start, start], h[start, start + 1], h[start + 1, start], h[start + 1, start + 1]
    x, c1 = h[start, start - 1], h[start + 2, start + 1]
    y = z = c0 = zero_of(h)
    for k in range(start, end):
        a2, b2, c2, below = h[k, k + 2], h[k + 1, k + 2], h[k + 2, k + 2], h[k + 3, k + 2]
        is_top = top == float(k)
        if lanes_with(is_top):
            x = where(is_top, fused(fused(-coupling, a0 - upper, a0 - lower), a1, b0), x)
            y, z = where(is_top, b0 * ((a0 - upper) + (b1 - lower)), y), where(is_top, b0 * c1, z)
        rest = fused(fused(_TINY, y, y), z, z)
        squares, is_needed = fused(rest, x, x), rest > NEGLIGIBLE
        length = root(squares)
        weight = where(is_needed, -1.0, 0.0) / fused(squares, magnitude(x), length)
        length = where(x < 0.0, -length, length)
        beside, x = where(is_top, 0.0, where(is_needed, -length, x)), x + length
        p, q, r = weight * x, weight * y, weight * z

        for j in range(rounded_down(k + 3, step), end + 1, step):
            sums = fused(fused(y * rows[k + 1, j], z, rows[k + 2, j]), x, rows[k, j])
            one, two = fused(rows[k, j], p, sums), fused(rows[k + 1, j], q, sums)
            rows[k, j], rows[k + 1, j], rows[k + 2, j] = one, two, fused(rows[k + 2, j], r, sums)
        s0, s1 = fused(fused(y * b0, z, c0), x, a0), fused(fused(y * b1, z, c1), x, a1)
        s2 = fused(fused(y * b2, z, c2), x, a2)
        b0, b1, b2 = fused(b0, q, s0), fused(b1, q, s1), fused(b2, q, s2)
        c0, c1, c2 = fused(c0, r, s0), fused(c1, r, s1), fused(c2, r, s2)
        b_sum, c_sum = fused(fused(x * b0, y, b1), z, b2), fused(fused(x * c0, y, c1), z, c2)
        d_sum = z * below
        h[k, k - 1], h[k, k] = beside, fused(a0, p, s0)
        h[k, k + 1], h[k, k + 2] = fused(a1, p, s1), fused(a2, p, s2)
        for i in range(first, k + 1):
            sums = fused(fused(z * h[i, k + 2], y, h[i, k + 1]), x, h[i, k])
            one, two = fused(h[i, k], p, sums), fused(h[i, k + 1], q, sums)
            h[i, k], h[i, k + 1], h[i, k + 2] = one, two, fused(h[i, k + 2], r, sums)
        if not h.has_lanes:
            # A sweep never reads the rows that it has passed, so those above a group take it all at once.
            kept = shifted(row_at(scratch, 0), (k - first) * LANES)
            kept[0], kept[1], kept[2], kept[3], kept[4], kept[5] = x, y, z, p, q, r
            if k + 1 == min(first + _GROUP, end):
                if first > start:
                    _reflect_columns(h, start, first, k + 1 - first, row_at(scratch, 0))
                first = k + 1
        x, a0, a1 = fused(b0, p, b_sum), fused(b1, q, b_sum), fused(b2, r, b_sum)
        y, b0, b1 = fused(c0, p, c_sum), fused(c1, q, c_sum), fused(c2, r, c_sum)
        z, c0, c1 = p * d_sum, q * d_sum, fused(below, r, d_sum)
    h[end, end - 1], h[end, end] = x, a0


@kernel(_nrt=False)
def _reflect_columns(h: Square, top: int, first: int, count: int, kept: Floats) -> None:
    """Apply a group of reflections from the right to the rows above `first`, eight at a time."""
    columns, stride = eight_vectors(), stride_of(h)
    for place in range(count * LANES, _GROUP * LANES, LANES):
        store(kept, place, spread(0.0))  # the identity fills a short group
    for i in range(top, first, LANES):
        transpose(row_at(h, i), first, stride, columns, 0, LANES)
        one, two, is_above = load(columns, 0), load(columns, LANES), counted_from(i) < float(first)
        for place in range(0, _GROUP * LANES, LANES):
            x, y, z, p, q, r = next_eight(shifted(kept, place))[:6]
            three = load(columns, place + 2 * LANES)
            sums = where(is_above, fused(fused(z * three, y, two), x, one), 0.0)
            store(columns, place, fused(one, p, sums))
            one, two = fused(two, q, sums), fused(three, r, sums)
        store(columns, _GROUP * LANES, one)
        store(columns, (_GROUP + 1) * LANES, two)
        transpose(columns, 0, LANES, row_at(h, i), first, stride)


@kernel(_nrt=False)
def read_eigenvalues(h: Square, size: int, values: Square) -> None:
    """After `francis`, write their real parts into one row and their imaginary parts into the next."""
    real, imag = h[0, 0], zero_of(h)
    for k in range(size):
        upper, lower, coupling = h[k, k], h[k + 1, k + 1], h[k + 1, k] * h[k, k + 1]
        half, middle, is_pair = 0.5 * (upper - lower), 0.5 * (upper + lower), magnitude(h[k + 1, k]) > 0.0
        discriminant = fused(coupling, half, half)
        spacing, is_real = root(magnitude(discriminant)), discriminant > 0.0
        far, turning = half + where(half < 0.0, -spacing, spacing), where(is_real, 0.0, spacing)
        values[0, k] = where(is_pair, where(is_real, lower + far, middle), real)
        values[1, k] = where(is_pair, turning, imag)
        real = where(is_pair, where(is_real, lower - coupling / far, middle), lower)
        imag = where(is_pair, -turning, 0.0)


@kernel(_nrt=False)
def largest_tridiagonal_eigenvalue(t: Square, size: int, sizes: Entry, scratch: Square, norm: Entry) -> Entry:
    """By bisection: x lies above the spectrum just when every leading minor of x·I − T is positive."""
    low, high, one = t[0, 0], 2.0 * norm, zero_of(t) + 1.0
    for i in range(size):
        # Beyond a lane's own size come rows whose eigenvalue lies below all others.
        scratch[0, i] = diagonal = where(sizes > float(i), t[i, i], -1.0 - high)
        scratch[1, i + 1], low = -t[i + 1, i] * t[i + 1, i], where(diagonal > low, diagonal, low)
    scratch[1, 0] = 0.0
    while True:
        is_open = high - low > EPSILON * fused(magnitude(low), 1e-4, norm)
        if not lanes_with(is_open):
            return low
        x = 0.5 * (low + high)
        least = minor = before = one
        for i in range(size):
            minor, before = fused(scratch[1, i] * before, x - scratch[0, i], minor), minor
            least = where(minor < least, minor, least)
            if i % LANES == LANES - 1:  # or the minors would underflow
                scale = 1.0 / power_of_two_below(before)
                minor, before = minor * scale, before * scale
        low, high = where(is_open & ~(least > 0.0), x, low), where(is_open & (least > 0.0), x, high)
