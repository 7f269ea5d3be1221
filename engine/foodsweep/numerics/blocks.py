"""A matrix's strongly connected blocks, and the units that balance each.

This is the package's one search for components, of matrices and of webs alike.
"""

import itertools
import math

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.vectors import LANES, add_product, load, padded_rows, row_of, store

ORDER, ENDS, _RANK, _LOW, _NEXT, _PARENT, _STACK = range(7)
TABLE_ROWS = 7
# A shorter chain cannot stay far out of balance once each of its species is balanced.
_SHORTEST_CHAIN = 7
# Units that are off by less than e to this power cost the eigenvalues three digits at most.
_HARMLESS_IMBALANCE = 3.0


def strong_components(links: Bools) -> list[Ints]:
    """The groups in which each member leads to every other, where `links[i, j]` leads from i to j.

    A group comes after all those that it leads to. Symmetric links give the pieces of an undirected graph.
    """
    table = np.zeros((TABLE_ROWS, len(links)), np.int64)
    count = strong_blocks(np.ascontiguousarray(links, np.float64), table)
    ends = [0, *table[ENDS, :count].tolist()]
    return [np.sort(table[ORDER, start:end]) for start, end in itertools.pairwise(ends)]


@kernel()
def strong_blocks(matrix: Floats, table: Ints) -> int:
    """Tarjan's strongly connected components. Returns their number, or 0 if an entry is not finite.

    `table` must hold zeros. Block b is then table[ORDER, table[ENDS, b − 1] : table[ENDS, b]].
    """
    size = len(matrix)
    finite = True
    for i in range(size):
        for j in range(size):
            finite &= abs(matrix[i, j]) < np.inf
    if not finite:
        return 0
    blocks = placed = ranked = stacked = 0
    for root in range(size):
        node = root if table[_RANK, root] == 0 else -1
        table[_PARENT, root] = -1
        while node >= 0:
            if table[_RANK, node] == 0:
                ranked += 1
                table[_RANK, node] = table[_LOW, node] = ranked
                table[_STACK, stacked] = node
                stacked += 1
            low, other = table[_LOW, node], table[_NEXT, node]
            while other < size:
                rank = table[_LOW, other] if matrix[node, other] != 0.0 else size + 1
                if rank == 0:
                    break
                low = rank if rank < low else low
                other += 1
            table[_LOW, node], table[_NEXT, node] = low, other
            if other < size:
                table[_PARENT, other], node = node, other
                continue
            if low == table[_RANK, node]:
                member = -1
                while member != node:
                    stacked -= 1
                    member = table[_STACK, stacked]
                    table[ORDER, placed], table[_LOW, member] = member, size + 1
                    placed += 1
                table[ENDS, blocks] = placed
                blocks += 1
            node = table[_PARENT, node]
    return blocks


@kernel()
def load_balanced(matrix: Floats, table: Ints, start: int, size: int, work: Floats) -> float:
    """Copy one block into `work`, balanced so that each row is about as large as its column.

    All factors are powers of two, so nothing is rounded. `work` needs a spare row, which is left zero.
    Returns the sum of the entries' sizes.
    """
    for i in range(size):
        row = table[ORDER, start + i]
        for j in range(size):
            work[i, j] = matrix[row, np.uint64(table[ORDER, start + j])]
        work[size, i], work[i, i] = work[i, i], 0.0
    extent = 0.0
    for _ in range(100):
        balanced, extent = True, 0.0
        for i in range(size):
            across = down = 0.0
            for j in range(size):
                across += abs(work[i, j])
                down += abs(work[j, i])
            factor, before = 1.0, across + down
            while 0.0 < down < 0.5 * across and factor < 1e100:
                factor, across, down = 2.0 * factor, 0.5 * across, 2.0 * down
            while 0.0 < across < 0.5 * down and factor > 1e-100:
                factor, across, down = 0.5 * factor, 2.0 * across, 0.5 * down
            extent += across + abs(work[size, i])
            if across + down < 0.9 * before:
                balanced, inverse = False, 1.0 / factor
                for j in range(size):
                    work[i, j] *= inverse
                    work[j, i] *= factor
        if balanced:
            break
    if size >= _SHORTEST_CHAIN and _balance_as_a_whole(work, size):
        extent = 0.0
        for i in range(size):
            extent += abs(work[size, i])
            for j in range(size):
                extent += abs(work[i, j])
    for i in range(size):
        work[i, i], work[size, i] = work[size, i], 0.0
    return extent


@kernel()
def _balance_as_a_whole(work: Floats, size: int) -> bool:
    """Finish the balance where going species by species has stalled. Returns whether it had.

    Inside a chain, each row equals its column however unequal the two entries of a link are, and the
    eigenvalues' error grows as that ratio to the power of the length. So Newton's method seeks the units
    e^x that minimise Σ |a_ij| e^(x_j − x_i). On a tree, they give each link's entries equal sizes.
    """
    links, vectors = padded_rows(size, size), np.zeros((3, size))
    logs, step, pivots = vectors[0], vectors[1], vectors[2]
    if _newton_step(work, size, links, pivots, step) < _HARMLESS_IMBALANCE:
        return False
    scaled, extent = work.copy(), _scale(work, size, logs, step, 0.0, links)
    for _ in range(200):
        share = 1.0
        while share > 1e-9 and not _scale(work, size, logs, step, share, scaled) <= extent * (1 + 1e-13):
            share *= 0.5
        if share <= 1e-9:
            break
        extent = _scale(work, size, logs, step, share, scaled)
        for i in range(size):
            logs[i] += share * step[i]
        if not _newton_step(scaled, size, links, pivots, step) > 0.5:
            break
    for i in range(size):
        logs[i] = math.floor(logs[i] / math.log(2.0) + 0.5)
    for i in range(size):
        for j in range(size):
            work[i, j] = math.ldexp(work[i, j], int(logs[j] - logs[i]))
    return True


@kernel()
def _scale(work: Floats, size: int, logs: Floats, step: Floats, share: float, scaled: Floats) -> float:
    """Write the entries' sizes in the units e^(logs + share·step), and return their sum."""
    extent = 0.0
    for i in range(size):
        for j in range(size):
            entry = abs(work[i, j])
            if entry:
                entry *= math.exp(logs[j] - logs[i] + share * (step[j] - step[i]))
            scaled[i, j] = entry
            extent += entry
    return extent


@kernel(fastmath={"contract"})
def _newton_step(work: Floats, size: int, links: Floats, pivots: Floats, step: Floats) -> float:
    """Write the step in the units' logs, and return its range.

    The Hessian is the Laplacian of the links' sizes. Each pivot is the sum of a species' remaining links,
    so the elimination subtracts nothing, and weak links keep their digits beside strong ones.
    """
    extent = 0.0
    for i in range(size):
        step[i] = 0.0
    for i in range(size):
        surplus = 0.0
        for j in range(i):
            across, down = abs(work[i, j]), abs(work[j, i])
            links[i, j] = across + down
            surplus += across - down
            step[j] -= across - down
        step[i] += surplus
    # Rows are updated in whole vectors, so what lies on and above the diagonal is never read.
    for k in range(size - 1, 0, -1):
        pivot = 0.0
        for j in range(k):
            pivot += links[k, j]
        extent += pivot
        pivots[k] = inverse = 1.0 / (pivot + 1e-14 * extent + 1e-300)
        for i in range(k):
            if links[k, i]:
                share = links[k, i] * inverse
                step[i] += share * step[k]
                row, pivot_row = row_of(links, i), row_of(links, k)
                for j in range(0, i, LANES):
                    store(row, j, add_product(load(row, j), share, load(pivot_row, j)))
    step[0] = low = high = 0.0
    for k in range(1, size):
        pull = step[k]
        for j in range(k):
            pull += links[k, j] * step[j]
        step[k] = pull * pivots[k]
        low, high = min(low, step[k]), max(high, step[k])
    return high - low
