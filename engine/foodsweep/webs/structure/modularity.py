"""Modularity: how well a web divides into groups that feed among themselves.

Both measures maximize the sum, within groups, of a symmetric matrix of observed less expected links. It is
scaled to whole numbers, so that ties and zero gains are exact.
"""

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.numerics.compiling import kernel


def greedy_modularity(adjacency: Bools) -> float:
    """Newman's 2004 agglomeration, with directions and self-links ignored. NaN without links."""
    linked = adjacency | adjacency.T
    np.fill_diagonal(linked, False)
    degrees = linked.sum(axis=1).astype(np.float64)
    ends = degrees.sum()
    return _merge_greedily(ends * linked - np.outer(degrees, degrees)) / ends**2 if ends else np.nan


def directed_modularity(adjacency: Bools, rng: np.random.Generator, restarts: int) -> float:
    """The highest Q = Σ (A_ij − k_i^in k_j^out / L) δ_ij / L found by Louvain search. NaN without links."""
    links = float(np.count_nonzero(adjacency))
    if not links:
        return np.nan
    excess = links * adjacency - np.outer(adjacency.sum(axis=1), adjacency.sum(axis=0))
    excess += excess.T
    return max(_louvain(excess, rng) for _ in range(restarts)) / (2 * links**2)


def _louvain(excess: Floats, rng: np.random.Generator) -> float:
    """Move single species, then whole groups, until neither gains."""
    groups = np.arange(len(excess))
    while True:
        _move(excess, groups, rng.permutation(len(excess)))
        labels, groups = np.unique(groups, return_inverse=True)
        between = _between_groups(excess, groups, len(labels))
        merged = np.arange(len(labels))
        if not _move(between, merged, rng.permutation(len(labels))):
            return float(np.trace(between))
        groups = merged[groups]


@kernel()
def _between_groups(excess: Floats, groups: Ints, count: int) -> Floats:
    between = np.zeros((count, count))
    for i in range(len(excess)):
        for j in range(len(excess)):
            between[groups[i], groups[j]] += excess[i, j]
    return between


@kernel()
def _move(excess: Floats, groups: Ints, order: Ints) -> bool:
    """Move each node to its best group, which may be an empty one, until none moves. True if any did."""
    pull = np.zeros(len(excess))
    moved, moving = False, True
    while moving:
        moving = False
        for node in order:
            pull[:] = 0.0
            for other in range(len(excess)):
                if other != node:
                    pull[groups[other]] += excess[node, other]
            for group in range(len(excess)):
                if pull[group] > pull[groups[node]]:
                    groups[node] = group
                    moved = moving = True
    return moved


@kernel()
def _merge_greedily(excess: Floats) -> float:
    """Join the pair of groups that gains most, until none gains. Overwrites `excess`."""
    size = len(excess)
    total = 0.0
    for group in range(size):
        total += excess[group, group]
        excess[group, group] = -np.inf
    partners = np.zeros(size, dtype=np.int64)
    for group in range(size):
        partners[group] = np.argmax(excess[group])
    while True:
        kept = 0
        for group in range(size):
            if excess[group, partners[group]] > excess[kept, partners[kept]]:
                kept = group
        gone = partners[kept]
        if excess[kept, gone] <= 0:
            return total
        total += 2 * excess[kept, gone]
        for group in range(size):
            excess[kept, group] = excess[group, kept] = excess[kept, group] + excess[gone, group]
            excess[gone, group] = excess[group, gone] = -np.inf
        for group in range(size):
            stale = group == kept or partners[group] == kept or partners[group] == gone
            if stale or excess[group, kept] >= max(1.0, excess[group, partners[group]]):
                partners[group] = np.argmax(excess[group])
