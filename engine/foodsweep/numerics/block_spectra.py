"""The spectra of a stack of matrices, block by block. Small blocks are solved eight at a time.

The QR iteration on a small block mostly waits for a square root and a division, so eight blocks in the lanes
of a vector take little longer than one. Both ways run the same code, and give the same bits.
"""

import functools
import math

import numpy as np
from numba import types

from foodsweep.numerics.arrays import Floats, Ints
from foodsweep.numerics.balancing import balance
from foodsweep.numerics.blocks import find_blocks, search_room
from foodsweep.numerics.compiling import entry_point, kernel, linked
from foodsweep.numerics.lanewise import fused, rounded_up, where
from foodsweep.numerics.qr import (
    SCRATCH_ROWS,
    francis,
    hessenberg,
    largest_tridiagonal_eigenvalue,
    normalize,
    read_eigenvalues,
)
from foodsweep.numerics.records import call_at, pointer
from foodsweep.numerics.squares import (
    EIGHT_SQUARES,
    Square,
    aligned,
    clear,
    eight_squares_at,
    from_row,
    row_at,
    square_at,
    stride_of,
)
from foodsweep.numerics.vectors import LANES, shifted
from foodsweep.numerics.verdicts import MARGINAL, STABLE, UNDEFINED, UNSTABLE, judge

# From this size on, LAPACK's blocked algorithms are the faster.
LAPACK_SIZE = 400
# Eight larger blocks would not fit the processor's cache.
_MOST_IN_LANES = 100
# A symmetric block needs no QR iteration, and the reduction of a large one fills its vectors alone.
_MOST_SYMMETRIC_IN_LANES = 48
# Lanes cost about as much as this many of their largest block, solved alone.
_COST_OF_LANES = 4

# The rows of a table. The first has all matrices' species, block by block, and the others have a column for
# each block. `_NEXT` chains the blocks of one size, and `_QUEUE` has all of them by falling size.
# The rows from `_SEARCH` on are scratch for `find_blocks`.
_ORDER, _MATRIX, _FIRST, _SIZE, _NEXT, _HEADS, _QUEUE, _SEARCH = range(8)
# The rows of a room, which holds one block or eight. The first has a size, a leading real part and a verdict.
_NOTES, _REAL, _IMAG, _BLOCK = range(4)
_OWN_SIZE, _LEADING, _VERDICT = range(3)
_ROWS_BELOW = 3  # of zeros, since rows are taken four at a time


@kernel()
def solve_each(
    entries: Floats,
    starts: Ints,
    sizes: Ints,
    symmetric: bool,
    most_sweeps: int,
    lanes_entry: int,
    values: np.ndarray,
    leading: Floats,
    verdicts: Ints,
) -> bool:
    """Write a stack's eigenvalues, matrix by matrix, and each one's largest real part and verdict.

    Returns whether that covers all blocks. One that is too large, or on which the iteration stalls, is left
    out with NaN as its first value. With `symmetric`, only `leading` is found, and for (J + Jᵀ)/2.
    `lanes_entry` is `entry_of_lanes()`, or 0 to solve every block alone.
    """
    columns, largest = 1, 0
    for index in range(len(sizes)):
        columns, largest = columns + sizes[index] + 1, max(largest, sizes[index])
    table = np.empty((_SEARCH + search_room(largest) // columns + 1, columns), np.int64)
    blocks = _list_blocks(entries, starts, sizes, symmetric, values, leading, verdicts, table)
    if not blocks:
        return True
    largest = min(table[_SIZE, table[_QUEUE, 0]], LAPACK_SIZE)
    in_lanes = 0
    if lanes_entry and blocks >= _COST_OF_LANES:
        in_lanes = min(largest, _MOST_SYMMETRIC_IN_LANES if symmetric else _MOST_IN_LANES)
    memory = np.empty(max(_room_length(largest, 1), _room_length(in_lanes, LANES)) + LANES)
    given = pointer(entries), pointer(starts), pointer(sizes)
    found = pointer(values), pointer(leading), pointer(verdicts)
    return _solve_queue(
        given, symmetric, float(most_sweeps), lanes_entry, in_lanes, found, table, blocks, memory
    )


# The same, for other kernels to call.
_FLOATS, _INTS = types.f8[::1], types.i8[::1]
solve_each_linked = linked(
    solve_each, types.b1(_FLOATS, _INTS, _INTS, types.b1, types.i8, types.i8, types.c16[::1], _FLOATS, _INTS)
)


@functools.cache
def entry_of_lanes() -> int:
    """The address of the kernel for eight blocks. It is apart, so that the solver need not wait for it."""
    return entry_point(_solve, (EIGHT_SQUARES, types.int64, types.boolean, types.float64))


@kernel(_nrt=False)
def _list_blocks(
    entries: Floats,
    starts: Ints,
    sizes: Ints,
    symmetric: bool,
    values: np.ndarray,
    leading: Floats,
    verdicts: Ints,
    table: Ints,
) -> int:
    """Fill the table, and return the number of its blocks. Those of one species are solved at once."""
    blocks = first = largest = 0
    for column in range(table.shape[1]):
        table[_HEADS, column] = -1
    for index in range(len(sizes)):
        size, order = sizes[index], shifted(pointer(table), first)
        matrix = square_at(shifted(pointer(entries), starts[index]), size)
        ends = shifted(pointer(table), _QUEUE * table.shape[1])  # that row is filled last
        count, ends[0], start = 1, size, 0
        for i in range(size):
            order[i], values[first + i] = i, complex(math.nan, math.nan)
        if not symmetric:
            count = find_blocks(matrix, size, order, ends, shifted(ends, table.shape[1]))
        real, verdict = (-math.inf, STABLE) if count else (math.nan, UNDEFINED)
        for block in range(count):
            size = ends[block] - start
            if size == 1 and not symmetric:
                entry = matrix[order[start], order[start]] + 0.0
                values[first + start], real = entry, max(real, entry)
                verdict = max(verdict, STABLE if entry < 0 else UNSTABLE if entry > 0 else MARGINAL)
            else:
                table[_MATRIX, blocks], table[_FIRST, blocks] = index, first + start
                table[_SIZE, blocks] = size
                table[_NEXT, blocks], table[_HEADS, size] = table[_HEADS, size], blocks
                blocks, largest = blocks + 1, max(largest, size)
            start = ends[block]
        leading[index], verdicts[index], first = real, verdict, first + sizes[index]
    block = -1
    for place in range(blocks):
        while block < 0:
            block, largest = table[_HEADS, largest], largest - 1
        table[_QUEUE, place], block = block, table[_NEXT, block]
    return blocks


@kernel(_nrt=False)
def _solve_queue(
    given: tuple,
    symmetric: bool,
    most_sweeps: float,
    lanes_entry: int,
    in_lanes: int,
    found: tuple,
    table: Ints,
    blocks: int,
    memory: Floats,
) -> bool:
    """Take the next eight blocks if they are worth it, or else one. What fails in a lane is tried alone."""
    entries, starts, sizes = given
    values, leading, verdicts = found
    room, queue = aligned(memory), shifted(pointer(table), _QUEUE * table.shape[1])
    done = alone_until = 0
    is_whole = True
    while done < blocks:
        size, count, work = table[_SIZE, queue[done]], min(LANES, blocks - done), 0
        if size >= LAPACK_SIZE:
            done, is_whole = done + 1, False
            continue
        for lane in range(count):
            work += table[_SIZE, queue[done + lane]] * table[_SIZE, queue[done + lane]]
        pitch = LANES
        if not 0 < size <= in_lanes or done < alone_until or work < _COST_OF_LANES * size * size:
            count = pitch = 1
        stride = room_stride(size, pitch)
        clear(room, (_BLOCK + size + _ROWS_BELOW) * stride)
        for lane in range(count):
            block, own = queue[done + lane], square_at(shifted(room, lane), stride)
            index, order = table[_MATRIX, block], shifted(pointer(table), table[_FIRST, block])
            matrix = square_at(shifted(entries, starts[index]), sizes[index])
            own[_NOTES, _OWN_SIZE] = float(table[_SIZE, block])
            gather(matrix, order, table[_SIZE, block], symmetric, from_row(own, _BLOCK), pitch)
        if pitch == 1:
            _solve(square_at(room, stride), size, symmetric, most_sweeps)
        else:
            call_at(lanes_entry, eight_squares_at(room, stride), size, symmetric, most_sweeps)
        alone_until, failed = max(alone_until, done + count), 0
        for lane in range(count - 1, -1, -1):
            block, own = queue[done + lane], square_at(shifted(room, lane), stride)
            index, verdict = table[_MATRIX, block], int(own[_NOTES, _VERDICT * pitch])
            if verdict == UNDEFINED and pitch == 1:
                is_whole = False
            elif verdict == UNDEFINED:  # back to the front of the queue
                failed += 1
                queue[done + count - failed] = block
            else:
                # Adding 0 makes every zero positive.
                real = own[_NOTES, _LEADING * pitch] + 0.0
                leading[index] = leading[index] if real < leading[index] else real
                verdicts[index] = max(verdicts[index], verdict)
                for k in range(0 if symmetric else table[_SIZE, block]):
                    at = (size - 1 - k) * pitch  # a smaller block's eigenvalues end their rows
                    values[table[_FIRST, block] + k] = complex(own[_REAL, at] + 0.0, own[_IMAG, at] + 0.0)
        done += count - failed
    return is_whole


@kernel(_nrt=False)
def _solve(room: Square, size: int, symmetric: bool, most_sweeps: float) -> None:
    """Fill in a room's notes and eigenvalues. The verdict stays `undefined` if that fails."""
    block, values, sizes = from_row(room, _BLOCK), from_row(room, _REAL), room[_NOTES, _OWN_SIZE]
    spare = from_row(block, size + _ROWS_BELOW)
    scratch, has_failed = from_row(spare, 2 * size + LANES), sizes < 0.0
    if not symmetric:
        has_failed = balance(block, size, sizes, scratch, spare)
    unit, norm = normalize(block, size)
    hessenberg(block, size, scratch, symmetric)
    if symmetric:  # 0 × norm makes it NaN if an entry is not finite
        largest = unit * largest_tridiagonal_eigenvalue(block, size, sizes, scratch, norm)
        room[_NOTES, _LEADING], room[_NOTES, _VERDICT] = fused(largest, 0.0, norm), float(STABLE)
        return
    # The verdict needs the Hessenberg form, so QR gets a copy. That is mirrored about the other diagonal,
    # since the reduction leaves small entries where it ends, and QR wants them at the bottom.
    clear(row_at(spare, 0), (size + (_ROWS_BELOW if room.has_lanes else LANES)) * stride_of(room))
    for i in range(size):
        for j in range(max(i - 1, 0), size):
            spare[size - 1 - j, size - 1 - i] = block[i, j]
    if francis(spare, size, scratch, norm, most_sweeps):
        read_eigenvalues(spare, size, values)
        leading, verdict = judge(block, size, sizes, scratch, norm, values)
        room[_NOTES, _LEADING] = unit * leading
        room[_NOTES, _VERDICT] = where(has_failed, float(UNDEFINED), verdict)
        for k in range(size):
            values[0, k], values[1, k] = unit * values[0, k], unit * values[1, k]


@kernel(_nrt=False)
def gather(matrix: Square, order: Ints, size: int, symmetric: bool, block: Square, pitch: int) -> None:
    """Copy the rows and columns that `order` names, or their symmetric part, to every `pitch`th number."""
    for i in range(size):
        row = order[i]
        if symmetric:
            for j in range(i + 1):
                block[i, j * pitch] = block[j, i * pitch] = 0.5 * (matrix[i, j] + matrix[j, i])
        else:
            for j in range(size):
                block[i, j * pitch] = matrix[row, order[j]]


@kernel(_nrt=False)
def room_stride(size: int, pitch: int) -> int:
    """Rows have whole vectors, and a spare column. An odd number of vectors keeps a column in the cache."""
    return (rounded_up(size + 1, LANES) * pitch) | LANES


@kernel(_nrt=False)
def _room_length(size: int, pitch: int) -> int:
    """Below the block lie twice its rows for `balance`, or a copy and a vector's rows for `francis`."""
    return (_BLOCK + 3 * size + _ROWS_BELOW + LANES + SCRATCH_ROWS) * room_stride(size, pitch)
