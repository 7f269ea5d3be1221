"""Who has a food chain down to a producer, trophic levels, and incoherence (Johnson et al. 2014)."""

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.numerics.blocks import strong_components
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.vectors import row_of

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
    _solve_each(adjacencies, levels)
    return levels


def shortest_levels(adjacency: Bools) -> Floats:
    """1 + the number of links in a species' shortest food chain down to a producer; NaN if it has none."""
    levels, newest, level = np.full(len(adjacency), np.nan), producers_of(adjacency), 1
    while newest.any():
        levels[newest] = level
        newest, level = adjacency[:, newest].any(axis=1) & np.isnan(levels), level + 1
    return levels


@kernel()
def _solve_each(adjacencies: Bools, levels: Floats) -> None:
    for web in range(len(adjacencies)):
        _solve_levels(adjacencies[web], levels[web])


@kernel()
def _solve_levels(adjacency: Bools, levels: Floats) -> None:
    """Gaussian elimination of k_i s_i − Σ_j A_ij s_j = k_i that skips zeros.

    The system is diagonally dominant, so it needs no pivoting; and it is nearly triangular in a
    generator's order of species, so the cost is near S² rather than S³.
    """
    size = len(adjacency)
    fed, rows, ends = np.empty(size, np.bool_), np.empty((size, size)), np.empty(size, np.int64)
    mark_fed(adjacency, fed)
    for i in range(size):
        row, prey, first, end = row_of(rows, i), 0, i, i + 1
        for j in range(size):
            eats = adjacency[i, j] & fed[j]
            row[j] = -1.0 if eats else 0.0
            prey += eats
            first, end = min(first, j if eats else size), max(end, j + 1 if eats else 0)
        total = float(prey) if prey else 1.0
        row[i] += total
        for j in range(max(first, 0), i):
            factor, above = row[j], row_of(rows, j)
            if factor != 0.0:
                total -= factor * levels[j]
                for k in range(j + 1, ends[j]):
                    row[k] -= factor * above[k]
                end = max(end, ends[j])
        for k in range(i + 1, end):
            row[k] /= row[i]
        levels[i] = total / row[i]
        ends[i] = end
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, ends[i]):
            levels[i] -= rows[i, k] * levels[k]
    for i in range(size):
        if not fed[i]:
            levels[i] = np.nan


@kernel()
def incoherence(adjacency: Bools, levels: Floats) -> float:
    """q, the population standard deviation of s_i − s_j over links; NaN without links or without levels.

    The mean of s_i − s_j is exactly 1, by the definition of the levels.
    """
    squares, links = 0.0, 0.0
    for consumer in range(len(adjacency)):
        for resource in range(len(adjacency)):
            if adjacency[consumer, resource]:
                excess = levels[consumer] - levels[resource] - 1.0
                squares += excess * excess
                links += 1.0
    return np.sqrt(squares / links)


def links_and_incoherences(adjacencies: Bools, levels: Floats) -> tuple[Ints, Floats]:
    """Of several webs of one size."""
    links, incoherences = np.empty(len(adjacencies), np.int64), np.empty(len(adjacencies))
    _fill_links_and_incoherences(adjacencies, levels, links, incoherences)
    return links, incoherences


@kernel()
def _fill_links_and_incoherences(
    adjacencies: Bools, levels: Floats, links: Ints, incoherences: Floats
) -> None:
    for web in range(len(adjacencies)):
        adjacency, count = adjacencies[web], 0
        for consumer in range(len(adjacency)):
            for resource in range(len(adjacency)):
                count += adjacency[consumer, resource]
        links[web], incoherences[web] = count, incoherence(adjacency, levels[web])


def producers_of(adjacency: Bools) -> Bools:
    """True for the species that eat nothing. The rows may be those of several webs."""
    producers = np.empty(len(adjacency), np.bool_)
    _mark_producers(adjacency, producers)
    return producers


@kernel()
def _mark_producers(adjacency: Bools, producers: Bools) -> None:
    for consumer in range(len(adjacency)):
        eats = False
        for resource in range(adjacency.shape[1]):
            eats |= adjacency[consumer, resource]
        producers[consumer] = not eats


def fed_species(adjacency: Bools) -> Bools:
    """True for the producers, and for every species with a food chain down to one."""
    reached = np.empty(len(adjacency), np.bool_)
    mark_fed(adjacency, reached)
    return reached


def all_fed(adjacency: Bools) -> bool:
    return mark_fed(adjacency, np.empty(len(adjacency), np.bool_)) == len(adjacency)


def is_connected(adjacency: Bools) -> bool:
    """Whether the web is one piece when the links' directions are ignored."""
    return len(pieces(adjacency)) == 1


def pieces(adjacency: Bools) -> list[Ints]:
    """The species of each part of the web that has no link to the rest."""
    return strong_components(adjacency | adjacency.T)


@kernel()
def mark_fed(adjacency: Bools, reached: Bools) -> int:
    """Fill `reached` as `fed_species` does, and count them. Each round goes at least one link further."""
    size, count, before = len(adjacency), 0, -1
    for consumer in range(size):
        reached[consumer] = False
    while before < count < size:
        before = count
        for consumer in range(size):
            if not reached[consumer]:
                eats = is_fed = False
                for resource in range(size):
                    eats |= adjacency[consumer, resource]
                    is_fed |= adjacency[consumer, resource] & reached[resource]
                reached[consumer] = is_fed or not eats
                count += reached[consumer]
    return count
