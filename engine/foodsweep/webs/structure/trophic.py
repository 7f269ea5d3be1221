"""Who has a food chain down to a producer, trophic levels, and incoherence (Johnson et al. 2014)."""

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.numerics.blocks import strong_components
from foodsweep.numerics.compiling import kernel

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
        levels = np.empty(len(adjacency))
        _solve_levels(adjacency, levels)
        return levels
    fed = fed_species(adjacency)
    links = adjacency & fed
    prey = np.maximum(links.sum(axis=1), 1.0)
    return np.where(fed, np.linalg.solve(np.diag(prey) - links, prey), np.nan)


@kernel()
def _solve_levels(adjacency: Bools, levels: Floats) -> None:
    size = len(adjacency)
    fed, ends = np.empty(size, np.bool_), np.empty(size, np.int64)
    mark_fed(adjacency, fed, ends)
    _eliminate(adjacency, fed, levels, np.empty((size, size)), ends)


@kernel()
def _eliminate(adjacency: Bools, fed: Bools, levels: Floats, rows: Floats, ends: Ints) -> None:
    """Gaussian elimination of k_i s_i − Σ_j A_ij s_j = k_i that skips zeros.

    The system is diagonally dominant, so it needs no pivoting; and it is nearly triangular in a
    generator's order of species, so the cost is near S² rather than S³.
    """
    size = len(adjacency)
    for i in range(size):
        prey, end = 0, i + 1
        for j in range(size):
            eats = adjacency[i, j] & fed[j]
            rows[i, j] = -1.0 if eats else 0.0
            prey += eats
            end = j + 1 if eats & (j > i) else end
        total = float(prey) if prey else 1.0
        rows[i, i] += total
        for j in range(i):
            factor = rows[i, j]
            if factor != 0.0:
                total -= factor * levels[j]
                for k in range(j + 1, ends[j]):
                    rows[i, k] -= factor * rows[j, k]
                end = ends[j] if ends[j] > end else end
        for k in range(i + 1, end):
            rows[i, k] /= rows[i, i]
        levels[i] = total / rows[i, i]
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


@kernel()
def incoherence_of_each(adjacencies: Bools, levels: Floats, out: Floats) -> None:
    for web in range(len(adjacencies)):
        out[web] = incoherence(adjacencies[web], levels[web])


def fed_species(adjacency: Bools) -> Bools:
    """True for the producers, and for every species with a food chain down to one."""
    reached = np.zeros(len(adjacency), dtype=np.bool_)
    mark_fed(adjacency, reached, np.empty(len(adjacency), dtype=np.int64))
    return reached


def all_fed(adjacency: Bools) -> bool:
    size = len(adjacency)
    return mark_fed(adjacency, np.zeros(size, dtype=np.bool_), np.empty(size, dtype=np.int64)) == size


def is_connected(adjacency: Bools) -> bool:
    """Whether the web is one piece when the links' directions are ignored."""
    return len(pieces(adjacency)) == 1


def pieces(adjacency: Bools) -> list[Ints]:
    """The species of each part of the web that has no link to the rest."""
    return strong_components(adjacency | adjacency.T)


@kernel()
def mark_fed(adjacency: Bools, reached: Bools, queue: Ints) -> int:
    """Fill `reached` as `fed_species` does, and count them. `queue` is scratch space."""
    size, count = len(adjacency), 0
    for consumer in range(size):
        prey = 0
        for resource in range(size):
            prey += adjacency[consumer, resource]
        reached[consumer] = prey == 0
        if prey == 0:
            queue[count] = consumer
            count += 1
    done = 0
    while done < count < size:
        resource = queue[done]
        done += 1
        for consumer in range(size):
            if adjacency[consumer, resource] > reached[consumer]:
                reached[consumer] = True
                queue[count] = consumer
                count += 1
    return count
