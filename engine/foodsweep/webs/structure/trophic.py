"""Who has a food chain down to a producer, trophic levels, and incoherence (Johnson et al. 2014)."""

from typing import Any

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.numerics.blocks import strong_components
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.flags import flags_from
from foodsweep.numerics.records import pointer
from foodsweep.numerics.vectors import shifted

JOHNSON_2014 = (
    "Johnson, S., Domínguez-García, V., Donetti, L. & Muñoz, M. A. (2014). "
    "Trophic coherence determines food-web stability. PNAS 111, 17923–17928."
)

# Past this size a web with many cycles is solved sooner by LAPACK's blocked elimination.
_LARGEST_FOR_KERNEL = 400


def trophic_levels(adjacency: Bools) -> Floats:
    """Solve s_i = 1 + mean level of i's prey; a species that eats nothing has level 1.

    A species with no food chain down to a producer has no level: it gets NaN, and is left out of its
    consumers' means.
    """
    if len(adjacency) <= _LARGEST_FOR_KERNEL:
        return trophic_levels_of_each(adjacency[None])[0]  # type: ignore[no-any-return]
    fed = fed_species(adjacency)
    links = adjacency & fed
    prey = np.maximum(links.sum(axis=1), 1.0)
    return np.where(fed, np.linalg.solve(np.diag(prey) - links, prey), np.nan)


def trophic_levels_of_each(adjacencies: Bools) -> Floats:
    """The same for several webs of one size."""
    if adjacencies.shape[1] > _LARGEST_FOR_KERNEL:
        return np.array([trophic_levels(each) for each in adjacencies])
    levels = np.empty(adjacencies.shape[:2])
    size = adjacencies.shape[1]
    scratch = np.empty(size, np.bool_), np.empty(size * size), np.empty(size, np.int64)
    _solve_each(np.ascontiguousarray(adjacencies), *scratch, levels)
    return levels


def shortest_levels(adjacency: Bools) -> Floats:
    """1 + the number of links in a species' shortest food chain down to a producer; NaN if it has none."""
    levels, newest, level = np.full(len(adjacency), np.nan), producers_of(adjacency), 1
    while newest.any():
        levels[newest] = level
        newest, level = adjacency[:, newest].any(axis=1) & np.isnan(levels), level + 1
    return levels


@kernel(_nrt=False)
def _solve_each(adjacencies: Bools, fed: Bools, rows: Floats, ends: Ints, levels: Floats) -> None:
    size = adjacencies.shape[1]
    for web in range(len(adjacencies)):
        eats, own = flags_from(adjacencies, web * size * size), shifted(pointer(levels), web * size)
        mark_fed(eats, size, flags_from(fed, 0))
        _solve_levels(eats, size, flags_from(fed, 0), pointer(rows), pointer(ends), own)


@kernel()
def _solve_levels(adjacency: Any, size: int, fed: Any, rows: Any, ends: Any, levels: Any) -> None:
    """Gaussian elimination of k_i s_i − Σ_j A_ij s_j = k_i that skips zeros. The arrays are pointers.

    The system is diagonally dominant, so it needs no pivoting; and it is nearly triangular in a
    generator's order of species, so the cost is near S² rather than S³.
    """
    for i in range(size):
        row, diet, prey, first, end = shifted(rows, i * size), shifted(adjacency, i * size), 0, i, i + 1
        for j in range(size):
            eats = diet[j] & fed[j]
            row[j] = -1.0 if eats else 0.0
            prey += eats
            first, end = min(first, j if eats else size), max(end, j + 1 if eats else 0)
        total = float(prey) if prey else 1.0
        row[i] += total
        for j in range(first, i):
            factor, above = row[j], shifted(rows, j * size)
            total -= factor * levels[j]
            if (factor != 0.0) & (ends[j] > j + 1):
                for k in range(j + 1, ends[j]):
                    row[k] -= factor * above[k]
                end = max(end, ends[j])
        for k in range(i + 1, end):
            row[k] /= row[i]
        levels[i] = total / row[i]
        ends[i] = end
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, ends[i]):
            levels[i] -= rows[i * size + k] * levels[k]
    for i in range(size):
        if not fed[i]:
            levels[i] = np.nan


def incoherence(adjacency: Bools, levels: Floats) -> float:
    """q, the population standard deviation of s_i − s_j over links; NaN without links or without levels.

    The mean of s_i − s_j is exactly 1, by the definition of the levels.
    """
    return incoherences(adjacency[None], levels[None]).item()


def incoherences(adjacencies: Bools, levels: Floats) -> Floats:
    """The same for several webs of one size."""
    values, gaps = np.empty(len(adjacencies)), np.empty(levels.shape[1] ** 2)
    _fill_incoherences(np.ascontiguousarray(adjacencies), np.ascontiguousarray(levels), gaps, values)
    return values


@kernel(_nrt=False)
def _fill_incoherences(adjacencies: Bools, levels: Floats, gaps: Floats, values: Floats) -> None:
    size, listed = adjacencies.shape[1], pointer(gaps)
    for web in range(len(adjacencies)):
        eats, own = flags_from(adjacencies, web * size * size), shifted(pointer(levels), web * size)
        links, squares = 0, 0.0
        for consumer in range(size):
            level = own[consumer]
            for resource in range(size):  # a branch here could not be predicted
                listed[links] = level - own[resource]
                links += eats[consumer * size + resource]
        for link in range(links):
            squares += (listed[link] - 1.0) * (listed[link] - 1.0)
        values[web] = np.sqrt(squares / links)


def prey_counts(adjacency: Bools) -> Ints:
    """Of each species of a web, or of several."""
    counts = np.empty(adjacency.shape[:-1], np.int64)
    _count_prey(adjacency.ravel(), adjacency.shape[-1], counts.ravel())
    return counts


@kernel(_nrt=False)
def _count_prey(adjacency: Bools, size: int, counts: Ints) -> None:
    for consumer in range(len(counts)):
        eats, prey = flags_from(adjacency, consumer * size), 0
        for resource in range(size):
            prey += eats[resource]
        counts[consumer] = prey


def producers_of(adjacency: Bools) -> Bools:
    """True for the species that eat nothing."""
    return np.logical_not(prey_counts(adjacency))


def fed_species(adjacency: Bools) -> Bools:
    """True for the producers, and for every species with a food chain down to one."""
    reached = np.empty(len(adjacency), np.bool_)
    _mark_fed_of(np.ascontiguousarray(adjacency), reached)
    return reached


def all_fed(adjacency: Bools) -> bool:
    return _mark_fed_of(np.ascontiguousarray(adjacency), np.empty(len(adjacency), np.bool_)) == len(adjacency)


def is_connected(adjacency: Bools) -> bool:
    """Whether the web is one piece when the links' directions are ignored."""
    return len(pieces(adjacency)) == 1


def pieces(adjacency: Bools) -> list[Ints]:
    """The species of each part of the web that has no link to the rest."""
    return strong_components(adjacency | adjacency.T)


@kernel(_nrt=False)
def _mark_fed_of(adjacency: Bools, reached: Bools) -> int:
    return mark_fed(flags_from(adjacency, 0), len(adjacency), flags_from(reached, 0))


@kernel()
def mark_fed(adjacency: Any, size: int, reached: Any) -> int:
    """Fill `reached` as `fed_species` does, and count them. The arrays are pointers."""
    count, before = 0, -1
    for consumer in range(size):
        reached[consumer] = False
    while before < count < size:  # each round goes at least one link further
        before = count
        for consumer in range(size):
            if not reached[consumer]:
                diet, eats, is_fed = shifted(adjacency, consumer * size), False, False
                for resource in range(size):
                    eats |= diet[resource] != 0
                    is_fed |= (diet[resource] != 0) & (reached[resource] != 0)
                reached[consumer] = is_fed | (not eats)
                count += reached[consumer]
    return count
