"""Compiled searches through the cycles of a matrix: closed paths that repeat no species.

Both take the links in compressed rows (`starts`, `targets`) and meet each cycle once, from its lowest
species. Their budget counts the links examined for one length, so results do not depend on the machine.
"""

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.numerics.compiling import kernel

# Log weights closer than this are ties, so that a web of equal strengths is not searched in full.
TIE = 1e-13


@kernel()
def heaviest_cycles(
    starts: Ints, targets: Ints, logs: Floats, budget: int, cycles: Ints, best: Floats, spent: Ints
) -> None:
    """Branch and bound for the cycle of each length k with the largest sum of `logs`.

    Fills cycles[k, :k], best[k] (given as −inf) and spent[k]; a length that spent more than its
    budget was given up. The bound is the heaviest walk home that never turns straight back: were it
    allowed to, it would shuttle along one heavy predator-prey pair and prune nothing.
    """
    size, longest = len(starts) - 1, len(best) - 1
    walk = np.empty((longest, size))  # [m, v]: the heaviest walk of m links from v to home
    via = np.empty((longest, size), np.int64)  # its first step
    detour = np.empty((longest, size))  # the heaviest with another first step
    path, link = np.empty(longest, np.int64), np.empty(longest, np.int64)
    gained = np.empty(longest)
    visited = np.empty(size, np.bool_)
    bounding = 0  # every length is charged this much, so past the budget all have been given up
    for home in range(size - 1):
        for node in range(home, size):
            walk[0, node], via[0, node], detour[0, node] = -np.inf, -1, -np.inf
            visited[node] = False
        walk[0, home] = 0.0
        if bounding > budget:
            break
        bounding += starts[size] - starts[home]
        for length in range(2, longest + 1):
            if length > size - home:
                break
            spent[length] += starts[size] - starts[home]
            _extend_walks(starts, targets, logs, home, length - 1, walk, via, detour)

            depth, path[0], link[0], gained[0] = 0, home, starts[home], 0.0
            while depth >= 0:
                node = path[depth]
                if link[depth] == starts[node + 1] or spent[length] > budget:
                    visited[node] = False
                    depth -= 1
                    continue
                spent[length] += 1
                step, total = targets[link[depth]], gained[depth] + logs[link[depth]]
                link[depth] += 1
                if step <= home or visited[step]:
                    continue
                left = length - 1 - depth
                rest = detour[left, step] if via[left, step] == node and length > 2 else walk[left, step]
                if total + rest <= best[length] + TIE:
                    continue
                path[depth + 1] = step
                if left == 1:
                    best[length] = total + rest
                    for place in range(length):
                        cycles[length, place] = path[place]
                else:
                    depth += 1
                    link[depth], gained[depth], visited[step] = starts[step], total, True


@kernel()
def _extend_walks(
    starts: Ints, targets: Ints, logs: Floats, home: int, links: int, walk: Floats, via: Ints, detour: Floats
) -> None:
    walk[links, home], via[links, home], detour[links, home] = -np.inf, -1, -np.inf
    for node in range(home + 1, len(starts) - 1):
        first, second, choice = -np.inf, -np.inf, -1
        for link in range(starts[node], starts[node + 1]):
            step = targets[link]
            if step >= home:
                rest = detour[links - 1, step] if via[links - 1, step] == node else walk[links - 1, step]
                total = logs[link] + rest
                if total > first:
                    first, second, choice = total, first, step
                elif total > second:
                    second = total
        walk[links, node], via[links, node], detour[links, node] = first, choice, second


@kernel()
def summed_cycles(
    starts: Ints, targets: Ints, matrix: Floats, length: int, budget: int, visited: Bools
) -> tuple[float, int]:
    """The sum of the products round all cycles of one length, and their number; −1 past the budget."""
    path, link = np.empty(length, np.int64), np.empty(length, np.int64)
    product = np.empty(length)
    total, count, spent = 0.0, 0, 0
    for home in range(len(matrix)):
        depth, path[0], link[0], product[0] = 0, home, starts[home], 1.0
        while depth >= 0:
            node = path[depth]
            if link[depth] == starts[node + 1]:
                visited[node] = False
                depth -= 1
                continue
            spent += 1
            if spent > budget:
                return np.nan, -1
            step = targets[link[depth]]
            link[depth] += 1
            if step <= home or visited[step]:
                continue
            extended = product[depth] * matrix[node, step]
            if depth < length - 2:
                depth += 1
                path[depth], link[depth], product[depth], visited[step] = step, starts[step], extended, True
            elif matrix[step, home] != 0.0:
                total += extended * matrix[step, home]
                count += 1
    return total, count
