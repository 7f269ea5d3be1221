"""The QR algorithm for small matrices: the Hessenberg form, and the iterations on it.

Each works on an array from `room_for`, with the matrix in its top left corner.
"""

import math

import numpy as np

from foodsweep.numerics.arrays import Floats
from foodsweep.numerics.compiling import also_in_kernels, kernel
from foodsweep.numerics.vectors import (
    LANES,
    add_product,
    all_but,
    load,
    next_eight,
    padded_rows,
    row_of,
    shifted,
    smaller,
    spread,
    store,
    total,
)

EPSILON = float(np.finfo(float).eps)
# Once the largest entries are near 1, a sum of squares below this is taken for 0: it would underflow.
NEGLIGIBLE = 1e-280
# So many reflections of three neighbouring columns span one vector.
_GROUP = LANES - 2


@also_in_kernels
def room_for(size: int) -> Floats:
    """Rows are taken four at a time, so three of zeros follow the matrix. Then come two for scratch."""
    return padded_rows(size + 5, size + 3)


@kernel()
def load_symmetric_part(matrix: Floats, work: Floats) -> float:
    """Copy (J + Jᵀ)/2 into `work`. Returns the sum of the entries' sizes."""
    extent = 0.0
    for i in range(len(matrix)):
        for j in range(i + 1):
            work[i, j] = work[j, i] = 0.5 * (matrix[i, j] + matrix[j, i])
            extent += abs(work[i, j])
    return extent


@kernel(fastmath={"contract"})
def hessenberg(work: Floats, size: int, scale: float, symmetric: np.bool_) -> float:
    """Scale the block and reduce it by Householder reflections. Returns its Frobenius norm.

    What is left below the subdiagonal is not zeros, and is never read. A symmetric block becomes
    tridiagonal, and then only its diagonal and subdiagonal are meaningful.
    """
    normal, image, chunks = row_of(work, size + 3), row_of(work, size + 4), (size + LANES - 1) // LANES
    squares = spread(0.0)
    for i in range(size):
        for chunk in range(chunks):
            entries = add_product(0.0, scale, load(row_of(work, i), chunk * LANES))
            store(row_of(work, i), chunk * LANES, entries)
            squares = add_product(squares, entries, entries)
    for k in range(size - 2):
        normal[k], lead, rest = 0.0, work[k + 1, k], 0.0
        for i in range(k + 2, size):
            normal[i] = work[i, k]
            rest += work[i, k] * work[i, k]
        if rest < NEGLIGIBLE:
            continue
        length = math.copysign(math.sqrt(lead * lead + rest), lead)
        normal[k + 1] = lead + length
        weight = -1.0 / (length * (lead + length))

        # With v the normal, the block becomes A + v·image + (weight · (A + v·image) v) vᵀ.
        # With four rows under way, no sum waits for its last term.
        first, overlaps = (k + 1) // LANES, spread(0.0)
        for j in range(first * LANES, size, LANES):
            one = two = three = four = spread(0.0)
            for i in range(k + 1, size, 4):
                one = add_product(one, normal[i], load(row_of(work, i), j))
                two = add_product(two, normal[i + 1], load(row_of(work, i + 1), j))
                three = add_product(three, normal[i + 2], load(row_of(work, i + 2), j))
                four = add_product(four, normal[i + 3], load(row_of(work, i + 3), j))
            sums = add_product(0.0, weight, (one + two) + (three + four))
            store(image, j, sums)
            overlaps = add_product(overlaps, sums, load(normal, j))
        overlap = weight * total(overlaps)
        for i in range(k + 1 if symmetric else 0, size, 4):
            a, b, c, d = row_of(work, i), row_of(work, i + 1), row_of(work, i + 2), row_of(work, i + 3)
            a_left, b_left, c_left, d_left = normal[i], normal[i + 1], normal[i + 2], normal[i + 3]
            a_right, b_right, c_right, d_right = image[i], image[i + 1], image[i + 2], image[i + 3]
            if not symmetric:
                one = two = three = four = spread(0.0)
                for j in range(first * LANES, size, LANES):
                    v = load(normal, j)
                    one, two = add_product(one, load(a, j), v), add_product(two, load(b, j), v)
                    three, four = add_product(three, load(c, j), v), add_product(four, load(d, j), v)
                a_right, b_right = weight * total(one), weight * total(two)
                c_right, d_right = weight * total(three), weight * total(four)
            a_right, b_right = a_right + a_left * overlap, b_right + b_left * overlap
            c_right, d_right = c_right + c_left * overlap, d_right + d_left * overlap
            for j in range(first * LANES, size, LANES):
                v, u = load(normal, j), load(image, j)
                store(a, j, add_product(add_product(load(a, j), a_left, u), a_right, v))
                store(b, j, add_product(add_product(load(b, j), b_left, u), b_right, v))
                store(c, j, add_product(add_product(load(c, j), c_left, u), c_right, v))
                store(d, j, add_product(add_product(load(d, j), d_left, u), d_right, v))
        work[k + 1, k] = -length
    return math.sqrt(total(squares))


@kernel(fastmath={"contract"})
def francis(h: Floats, size: int, norm: float, unit: float, most_sweeps: int, values: np.ndarray) -> int:
    """The eigenvalues of unit·H, by Francis's double-shift QR. Returns the index of the rightmost.

    Returns −1 if it did not converge. Only the active window is updated, since no Schur form is wanted.
    The bulge is kept in scalars, so that whole vectors of a row can be updated across the diagonal.
    A sweep never reads the rows that it has passed, so their columns are updated later, in groups.
    """
    last, sweeps, scratch = size - 1, 0, padded_rows(_GROUP + LANES, LANES)
    while last >= 0:
        top = last
        while top > 0:
            beside = abs(h[top, top]) + abs(h[top - 1, top - 1]) + 1e-4 * norm
            if abs(h[top, top - 1]) <= EPSILON * beside:
                h[top, top - 1] = 0.0
                break
            top -= 1
        if top == last:
            values[last] = h[last, last]
            last, sweeps = last - 1, 0
            continue
        upper, lower, coupling = h[last - 1, last - 1], h[last, last], h[last, last - 1] * h[last - 1, last]
        if top == last - 1:
            half = 0.5 * (upper - lower)
            discriminant = half * half + coupling
            root = math.sqrt(abs(discriminant))
            if discriminant <= 0.0:
                values[top] = complex(0.5 * (upper + lower), root)
                values[last] = complex(0.5 * (upper + lower), -root)
            else:
                far = half + math.copysign(root, half)
                values[top], values[last] = lower + far, lower - coupling / far
            last, sweeps = last - 2, 0
            continue
        sweeps += 1
        if sweeps > most_sweeps:
            return -1
        if sweeps % 10 == 0:  # other shifts, to break a symmetry that stalls the usual ones
            kick = abs(h[last, last - 1]) + abs(h[last - 1, last - 2])
            upper = lower = lower + 0.75 * kick
            coupling = -0.4375 * kick * kick

        # a, b and c are rows k, k + 1 and k + 2 of the 3 × 3 window; (x, y, z) is the bulge beside it.
        a0, a1, b0, b1 = h[top, top], h[top, top + 1], h[top + 1, top], h[top + 1, top + 1]
        c0, c1 = 0.0, h[top + 2, top + 1]
        x = (a0 - upper) * (a0 - lower) - coupling + a1 * b0
        y, z = b0 * ((a0 - upper) + (b1 - lower)), b0 * c1
        top = max(top, 0)  # tells the compiler that no index below is negative
        for first in range(top, last - 1, _GROUP):
            end = min(first + _GROUP, last - 1)
            for k in range(first, end):
                upper_row, middle_row, lower_row = row_of(h, k), row_of(h, k + 1), row_of(h, k + 2)
                a2, b2, c2 = upper_row[k + 2], middle_row[k + 2], lower_row[k + 2]
                below = row_of(h, k + 3)[k + 2] if k + 3 <= last else 0.0
                squares = x * x + y * y + z * z
                length = math.copysign(math.sqrt(squares), x)
                weight = -1.0 / (squares + x * length) if squares > NEGLIGIBLE else 0.0
                x += length
                p, q, r = weight * x, weight * y, weight * z
                kept = row_of(scratch, k - first)
                kept[0], kept[1], kept[2], kept[3] = x, y, z, weight

                for chunk in range((k + 3) // LANES, last // LANES + 1):
                    j = chunk * LANES
                    one, two, three = load(upper_row, j), load(middle_row, j), load(lower_row, j)
                    sums = add_product(add_product(add_product(0.0, y, two), z, three), x, one)
                    store(upper_row, j, add_product(one, p, sums))
                    store(middle_row, j, add_product(two, q, sums))
                    store(lower_row, j, add_product(three, r, sums))
                s0, s1, s2 = y * b0 + z * c0 + x * a0, y * b1 + z * c1 + x * a1, y * b2 + z * c2 + x * a2
                upper_row[k], upper_row[k + 1], upper_row[k + 2] = a0 + p * s0, a1 + p * s1, a2 + p * s2
                b0, b1, b2 = b0 + q * s0, b1 + q * s1, b2 + q * s2
                c0, c1, c2 = c0 + r * s0, c1 + r * s1, c2 + r * s2
                if k > 0:
                    upper_row[k - 1] = -length if k > top else 0.0
                s0, s1, s2 = x * b0 + y * b1 + z * b2, x * c0 + y * c1 + z * c2, z * below
                x, a0, a1 = b0 + p * s0, b1 + q * s0, b2 + r * s0
                y, b0, b1 = c0 + p * s1, c1 + q * s1, c2 + r * s1
                z, c0, c1 = p * s2, q * s2, below + r * s2
            _reflect_columns(h, top, first, end, scratch)

        # The last two rows take a rotation.
        length = math.sqrt(x * x + y * y)
        p, q = (x / length, y / length) if length * length > NEGLIGIBLE else (1.0, 0.0)
        h[last - 1, last - 2] = length
        h[last - 1, last - 1], h[last - 1, last] = p * a0 + q * b0, p * a1 + q * b1
        h[last, last - 1], h[last, last] = p * b0 - q * a0, p * b1 - q * a1
        for i in range(top, last + 1):
            x, y = h[i, last - 1], h[i, last]
            h[i, last - 1], h[i, last] = p * x + q * y, p * y - q * x
    rightmost = 0
    for i in range(size):
        values[i] *= unit
        rightmost = i if values[i].real > values[rightmost].real else rightmost
    return rightmost


@kernel(_nrt=False)
def _reflect_columns(h: Floats, top: int, first: int, end: int, scratch: Floats) -> None:
    """Apply a group of reflections from the right, as one matrix. Row k takes those from the kth on.

    `scratch` has a row for each reflection, with its normal and weight, and then room for their product.
    That is the identity beyond the group's columns, so a vector may reach past the end of a row.
    """
    product = row_of(scratch, _GROUP)
    for lane in range(LANES):
        store(product, lane * LANES, 1.0 - all_but(product, lane))
    for k in range(end - 1, first - 1, -1):
        x, y, z, weight = next_eight(row_of(scratch, k - first))[:4]
        rows = shifted(product, (k - first) * LANES)
        one, two, three = load(rows, 0), load(rows, LANES), load(rows, 2 * LANES)
        sums = add_product(add_product(add_product(0.0, x, one), z, three), y, two)
        store(rows, 0, add_product(one, weight * x, sums))
        store(rows, LANES, add_product(two, weight * y, sums))
        store(rows, 2 * LANES, add_product(three, weight * z, sums))
        u0, u1, u2, u3 = load(product, 0), load(product, 8), load(product, 16), load(product, 24)
        u4, u5, u6, u7 = load(product, 32), load(product, 40), load(product, 48), load(product, 56)
        for i in range(top if k == first else k, k + 1):
            row = shifted(row_of(h, i), first)
            left = add_product(add_product(add_product(row[0] * u0, row[1], u1), row[2], u2), row[3], u3)
            right = add_product(add_product(add_product(row[4] * u4, row[5], u5), row[6], u6), row[7], u7)
            store(row, 0, left + right)


@kernel(fastmath={"contract"})
def is_nearly_eigenvalue(h: Floats, size: int, point: complex, error: float, spare: np.ndarray) -> bool:
    """Whether a change of norm `error` in the Hessenberg matrix can make `point` an eigenvalue.

    That is σ_min(H − point·I) ≤ error. It is estimated as in LINPACK, by solving Uᵀy = b with each
    b_k chosen to make y large, while elimination gives the rows of U one at a time.
    """
    for j in range(size):
        spare[0, j], spare[1, j] = h[0, j], 0.0
    spare[0, 0] -= point
    growth = 0.0
    for k in range(size):
        pivot, below = spare[0, k], h[k + 1, k] if k + 1 < size else 0.0
        exchange = abs(below) > abs(pivot.real) + abs(pivot.imag)
        pivot, other = (complex(below), pivot) if exchange else (pivot, complex(below))
        square = pivot.real * pivot.real + pivot.imag * pivot.imag
        inverse = complex(pivot.real / square, -pivot.imag / square)
        solved = (math.copysign(1.0, spare[1, k].real) + spare[1, k]) * inverse
        growth += solved.real * solved.real + solved.imag * solved.imag
        if not growth * error * error < 1.0:
            return True
        multiplier = other * inverse
        for j in range(k + 1, size):
            held, fresh = spare[0, j], h[k + 1, j] - (point if j == k + 1 else 0j)
            if exchange:
                held, fresh = fresh, held
            spare[0, j] = fresh - multiplier * held
            spare[1, j] -= solved * held
    return False


@kernel()
def largest_tridiagonal_eigenvalue(t: Floats, size: int, norm: float) -> float:
    """x lies above the spectrum just when every pivot of x·I − T is positive. Each lane tries another x."""
    low, high = t[0, 0], 2.0 * norm
    for i in range(size):
        low = t[i, i] if t[i, i] > low else low
    points, least_pivots = row_of(t, size), row_of(t, size + 1)
    while high - low > EPSILON * (abs(low) + 1e-4 * norm):
        for lane in range(LANES):
            points[lane] = low + (high - low) * ((lane + 1) / (LANES + 1))
        tried = load(points, 0)
        least = pivots = tried - t[0, 0]
        for i in range(1, size):
            pivots = tried - t[i, i] - t[i, i - 1] * t[i, i - 1] / pivots
            least = smaller(pivots, least)
        store(least_pivots, 0, least)
        for lane in range(LANES):
            if least_pivots[lane] > 0.0:
                high = points[lane]
                break
            low = points[lane]
    return low
