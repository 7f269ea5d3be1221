"""A matrix's strongly connected blocks.

This is the package's one search for components, of matrices and of webs alike.
"""

import itertools

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.numerics.compiling import also_in_kernels, kernel
from foodsweep.numerics.lanewise import fused, lanes_with, load_before, lowest_bit
from foodsweep.numerics.records import pointer
from foodsweep.numerics.squares import Square, row_at, square_at
from foodsweep.numerics.vectors import LANES, shifted, spread, total

ORDER, ENDS = range(2)
TABLE_ROWS = 2
WORD = 64  # species in one mask of bits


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
    """The number of strongly connected components, or 0 if an entry is not finite.

    Block b is then table[ORDER, table[ENDS, b − 1] : table[ENDS, b]].
    """
    return _find_in_array(matrix, table, np.empty(search_room(len(matrix)), np.int64))


@kernel(_nrt=False)
def _find_in_array(matrix: Floats, table: Ints, scratch: Ints) -> int:
    size, order = len(matrix), pointer(table)
    ends = shifted(order, table.shape[1])
    return find_blocks(square_at(pointer(matrix), size), size, order, ends, pointer(scratch))


@also_in_kernels
def search_room(size: int) -> int:
    """The length of the scratch of `find_blocks`."""
    return 2 * (size + 2) * (size // WORD + 2)


@kernel(_nrt=False)
def mark_links(matrix: Square, size: int, links: Ints) -> bool:
    """Set a bit for each link, in size // WORD + 1 words a row. Returns whether all entries are finite."""
    words, zeros = size // WORD + 1, spread(0.0)
    for word in range(words):
        count = min(size - word * WORD, WORD)
        for i in range(size):
            row, bits, sums = shifted(row_at(matrix, i), word * WORD), 0, spread(0.0)
            for j in range(0, count, LANES):
                entries = load_before(row, j, count)
                bits |= lanes_with(~(entries == 0.0)) << j
                sums = fused(sums, 0.0, entries)  # NaN unless they are finite
            links[i * words + word], zeros = bits, zeros + sums
    return total(zeros) == 0.0


@kernel(_nrt=False)
def find_blocks(matrix: Square, size: int, order: Ints, ends: Ints, parents: Ints) -> int:
    """The same for pointers, with scratch from `parents` on.

    It is Tarjan's search in depth, with sets of species as masks of bits.

    A species waits from its visit until its block is complete. It is the first of that block if nothing
    visited from it has a link to one that was waiting before.
    """
    words = size // WORD + 1
    stack, unseen = shifted(parents, size), shifted(parents, 2 * size)
    waiting, waited = shifted(unseen, words), shifted(unseen, 2 * words)
    links = shifted(waited, size * words)
    if not mark_links(matrix, size, links):
        return 0
    for word in range(words):
        count = min(size - word * WORD, WORD)
        # The search starts from a further species, which leads to all.
        links[size * words + word] = unseen[word] = -1 if count == WORD else (1 << count) - 1
        waiting[word] = 0
    node, blocks, placed, stacked = size, 0, 0, 0
    while placed < size:
        word, fresh = 0, links[node * words] & unseen[0]
        while not fresh and word + 1 < words:
            word += 1
            fresh = links[node * words + word] & unseen[word]
        if fresh:
            child = word * WORD + lowest_bit(fresh)
            for each in range(words):
                waited[child * words + each] = waiting[each]
            unseen[word] ^= fresh & -fresh
            waiting[word] |= fresh & -fresh
            parents[child], stack[stacked] = node, child
            node, stacked = child, stacked + 1
            continue
        leads_back = 0
        for each in range(words):
            leads_back |= links[node * words + each] & waited[node * words + each]
            links[parents[node] * words + each] |= links[node * words + each]
        if not leads_back:
            member = -1
            while member != node:
                member = order[placed] = stack[stacked - 1]
                waiting[member // WORD] ^= 1 << member % WORD
                placed, stacked = placed + 1, stacked - 1
            ends[blocks] = placed
            blocks += 1
        node = parents[node]
    return blocks
