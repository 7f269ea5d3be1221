"""The rank of a matrix by Gaussian elimination, and a smaller matrix without its zero eigenvalues."""

import math

import numpy as np

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.balancing import balance
from foodsweep.numerics.block_spectra import gather, room_stride
from foodsweep.numerics.blocks import find_blocks, search_room
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.lanewise import (
    counted_from,
    fused,
    highest,
    load_before,
    magnitude,
    rounded_down,
    rounded_up,
    where,
)
from foodsweep.numerics.qr import EPSILON
from foodsweep.numerics.records import pointer
from foodsweep.numerics.squares import Square, clear, from_row, in_vectors, row_at, square_at, stride_of
from foodsweep.numerics.vectors import LANES, larger, shifted, spread

# The most that a regular matrix with entries up to 1 magnifies a right-hand side without a pattern.
_MOST_MAGNIFIED = 1e7


def scratch_for(size: int) -> tuple[Floats, Ints]:
    """Room for seven padded matrices: a block, its two factors, the terms of each, and the result."""
    return np.empty(7 * (size + 1) * (size + 3 * LANES)), np.empty(2 * size + search_room(size), np.int64)


@kernel(_nrt=False)
def is_regular(matrix: Square, size: int, probes: Floats, room: Floats) -> bool:
    """A quick test that spares most unstable matrices the search: a singular one magnifies any probe."""
    work = square_at(room, room_stride(size + 1, 1))
    rows, width, most = in_vectors(work), size + 2, spread(0.0)
    for i in range(size):
        for j in range(0, width, LANES):
            rows[i, j] = entries = load_before(row_at(matrix, i), j, size)
            most = larger(most, magnitude(entries))
        work[i, size], work[i, size + 1] = probes[2 * i % len(probes)], probes[(2 * i + 1) % len(probes)]
    for k in range(size):
        best, largest = k, 0.0
        for i in range(k, size):
            entry = magnitude(work[i, k])
            best, largest = i if entry > largest else best, where(entry > largest, entry, largest)
        if not largest:
            return False
        for j in range(rounded_down(k, LANES), width, LANES):
            rows[k, j], rows[best, j] = rows[best, j], rows[k, j]
        pivot = work[k, k]
        for i in range(k + 1, size):
            factor = -work[i, k] / pivot
            for j in range(rounded_down(k + 1, LANES), width, LANES):
                rows[i, j] = fused(rows[i, j], factor, rows[k, j])
    for k in range(size - 1, -1, -1):
        one, two = work[k, size] / work[k, k], work[k, size + 1] / work[k, k]
        if not (magnitude(one) + magnitude(two)) * highest(most) < _MOST_MAGNIFIED:
            return False
        for i in range(k):
            work[i, size] -= work[i, k] * one
            work[i, size + 1] -= work[i, k] * two
    return True


@kernel(_nrt=False)
def deflate(matrix: Square, size: int, precision: float, others: Floats, room: Floats, indices: Ints) -> int:
    """Write each strongly connected block, less its zeros, along a matrix's diagonal. Returns its size.

    A block of rank r is L U, where L has r columns, and U L has its other eigenvalues. A defective zero
    leaves a zero in U L, which goes in the next turn.
    """
    order, ends = pointer(indices), shifted(pointer(indices), size)
    scratch, result = shifted(ends, size), square_at(room, size)
    clear(room, size * size)
    placed = start = 0
    for block in range(find_blocks(matrix, size, order, ends, scratch)):
        rank = ends[block] - start
        work = square_at(shifted(room, rounded_up(size * size, LANES)), room_stride(rank, 1))
        terms, tolerance = from_row(work, rank), max(precision, 32 * rank * EPSILON)
        clear(row_at(work, 0), rank * stride_of(work))
        gather(matrix, shifted(order, start), rank, False, work, 1)
        balance(work, rank, float(rank), from_row(work, 3 * rank), terms)
        for i in range(rank):
            for j in range(0, rank, LANES):
                in_vectors(terms)[i, j] = magnitude(in_vectors(work)[i, j])
        factors, before = from_row(terms, rank), rank + 1
        while 0 < rank < before:
            for i in range(rank):
                for j in range(rank):
                    result[placed + i, placed + j] = work[i, j]
            before, rank = rank, _factor(work, terms, rank, tolerance, factors, scratch)
            if rank < before:
                clear(row_at(result, placed), before * size)
                _multiply_in_reverse(factors, before, rank, work, terms)
        placed, start = placed + rank, ends[block]
    for i in range(placed):
        for j in range(placed):
            others[i * placed + j] = result[i, j]
    return placed


@kernel(_nrt=False)
def _factor(work: Square, terms: Square, size: int, tolerance: float, factors: Square, listed: Ints) -> int:
    """Gaussian elimination, until nothing but rounding is left. Returns the rank.

    `terms` follows the largest term that went into each entry, which is what its rounding error is a
    share of. Row 4i of `factors` gets row i of L, and the next three its terms, that of U, and its terms.
    The species stay in the block's own order.
    """
    rows, row_terms, kept = in_vectors(work), in_vectors(terms), in_vectors(factors)
    clear(row_at(factors, 0), 4 * size * stride_of(factors))
    rank = first = 0
    while first < size:
        row, column = _pivot(work, terms, size, tolerance, first)
        if column < 0:
            first += 1
            continue
        pivot, upper = work[row, column], 4 * rank + 2
        doubt = terms[row, column] / magnitude(pivot)
        for j in range(0, size, LANES):
            is_real = magnitude(rows[row, j]) > tolerance * row_terms[row, j]
            kept[upper, j], kept[upper + 1, j] = where(is_real, rows[row, j], 0.0), row_terms[row, j]
        count = 0
        for i in range(size):  # a list, since a branch on each row would be hard to predict
            listed[count] = i
            count += terms[i, column] != 0.0
        for place in range(count):
            i = listed[place]
            entry, entry_terms = work[i, column], terms[i, column]
            share = where(magnitude(entry) > tolerance * entry_terms, entry, 0.0) / pivot
            share_terms = max(entry_terms / magnitude(pivot), magnitude(share) * doubt)
            factors[4 * i, rank], factors[4 * i + 1, rank] = share, share_terms
            for j in range(0, size, LANES):
                is_done = counted_from(j) == float(column)
                added = larger(magnitude(share) * kept[upper + 1, j], share_terms * magnitude(kept[upper, j]))
                rows[i, j] = where(is_done, 0.0, fused(rows[i, j], -share, kept[upper, j]))
                row_terms[i, j] = where(is_done, 0.0, larger(row_terms[i, j], added))
        for j in range(0, size, LANES):
            rows[row, j] = row_terms[row, j] = 0.0
        rank += 1
    return rank


@kernel(_nrt=False)
def _pivot(work: Square, terms: Square, size: int, tolerance: float, first: int) -> tuple[int, int]:
    """From a row, a rook's walk to an entry that is the largest of its row and column; −1 if it has none."""
    row, column, largest = first, -1, 0.0
    while True:
        most = places = spread(0.0)
        for j in range(0, size, LANES):
            entries = magnitude(in_vectors(work)[row, j])
            is_larger = entries > larger(most, tolerance * in_vectors(terms)[row, j])
            most, places = where(is_larger, entries, most), where(is_larger, counted_from(j), places)
        if not highest(most) > largest:
            return row, column
        largest, before = highest(most), row
        column = -int(highest(where(most == largest, -places, -math.inf)))
        for i in range(first, size):
            entry = magnitude(work[i, column])
            entry = where(entry > tolerance * terms[i, column], entry, 0.0)
            row, largest = i if entry > largest else row, where(entry > largest, entry, largest)
        if row == before:
            return row, column


@kernel(_nrt=False)
def _multiply_in_reverse(factors: Square, size: int, rank: int, work: Square, terms: Square) -> None:
    """Write U L and its terms."""
    lower = in_vectors(factors)
    for i in range(rank):
        for j in range(0, rank, LANES):
            sums = most = spread(0.0)
            for k in range(size):
                upper, upper_terms = factors[4 * i + 2, k], factors[4 * i + 3, k]
                sums = fused(sums, upper, lower[4 * k, j])
                added = larger(
                    magnitude(upper) * lower[4 * k + 1, j], upper_terms * magnitude(lower[4 * k, j])
                )
                most = larger(added, most)
            in_vectors(work)[i, j], in_vectors(terms)[i, j] = sums, most
