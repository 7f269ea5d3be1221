"""Mean chain length (Johnson et al. 2014, section 3.3).

A chain runs from a producer up to the first member of an apex set that it meets, and repeats no species.
It can never return to a strongly connected component that it has left. So chains are counted component by
component from the top down, and only the paths inside a component with cycles need a search. Counts pass
1e308 in large webs, so each is kept as its logarithm, beside the mean length of the chains it counts.
"""

from typing import NamedTuple

import numpy as np

from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.numerics.blocks import strong_components
from foodsweep.numerics.compiling import kernel


class ChainLength(NamedTuple):
    """The mean number of links in a chain (NaN if there is no chain), and whether all were counted."""

    mean: float
    exact: bool


def mean_chain_length(adjacency: Bools, rng: np.random.Generator, steps: int) -> ChainLength:
    """Exact unless some component holds over `steps` paths; such a one is sampled with about as many."""
    eaten_by = np.ascontiguousarray(adjacency.T)
    # For each species, the chains that go on from it once they have entered its component there.
    onward = _no_chains(len(adjacency))
    exact = True
    for members in strong_components(eaten_by):  # from the top down
        leaving = _no_chains(len(members))
        if not _leave(eaten_by, members, onward, leaving):
            onward[members] = 0.0  # an apex set: one chain, which ends here
        elif len(members) == 1:
            onward[members] = leaving
        else:
            inner = eaten_by[np.ix_(members, members)]
            starts = np.concatenate([[0], np.cumsum(inner.sum(axis=1))])
            consumers = np.ascontiguousarray(np.nonzero(inner)[1])
            tally = _no_chains(len(members))
            if not _enumerate(starts, consumers, leaving, steps, tally):
                exact, tally = False, _no_chains(len(members))
                _sample(starts, consumers, leaving, max(1, steps // len(members) ** 2), rng, tally)
            onward[members] = tally
    log_counts, lengths = onward[~adjacency.any(axis=1) & adjacency.any(axis=0)].T
    if not len(lengths):
        return ChainLength(np.nan, exact)
    return ChainLength(float(np.average(lengths, weights=np.exp(log_counts - log_counts.max()))), exact)


def _no_chains(size: int) -> Floats:
    """Rows of (log count, mean length)."""
    tally = np.zeros((size, 2))
    tally[:, 0] = -np.inf
    return tally


@kernel()
def _add(tally: Floats, row: int, log_count: float, length: float) -> None:
    if log_count > -np.inf:
        tally[row, 0] = np.logaddexp(tally[row, 0], log_count)
        tally[row, 1] += (length - tally[row, 1]) * np.exp(log_count - tally[row, 0])


@kernel()
def _leave(eaten_by: Bools, members: Ints, onward: Floats, leaving: Floats) -> bool:
    """Tally the chains whose next link leaves the component; its own members have none counted yet."""
    found = False
    for row in range(len(members)):
        for consumer in range(len(eaten_by)):
            if eaten_by[members[row], consumer] and onward[consumer, 0] > -np.inf:
                _add(leaving, row, onward[consumer, 0], onward[consumer, 1] + 1.0)
                found = True
    return found


@kernel()
def _enumerate(starts: Ints, consumers: Ints, leaving: Floats, steps: int, tally: Floats) -> bool:
    """Follow every path inside a component, depth first. False if they are more than `steps`."""
    size = len(leaving)
    path = np.zeros(size, dtype=np.int64)
    cursor = np.zeros(size, dtype=np.int64)
    on_path = np.zeros(size, dtype=np.bool_)
    for entry in range(size):
        depth = 0
        path[0], cursor[0], on_path[entry] = entry, starts[entry], True
        _add(tally, entry, leaving[entry, 0], leaving[entry, 1])
        while depth >= 0:
            if cursor[depth] == starts[path[depth] + 1]:
                on_path[path[depth]] = False
                depth -= 1
                continue
            species = consumers[cursor[depth]]
            cursor[depth] += 1
            if not on_path[species]:
                steps -= 1
                if steps < 0:
                    return False
                depth += 1
                path[depth], cursor[depth], on_path[species] = species, starts[species], True
                _add(tally, entry, leaving[species, 0], leaving[species, 1] + depth)
    return True


@kernel()
def _sample(
    starts: Ints, consumers: Ints, leaving: Floats, walks: int, rng: np.random.Generator, tally: Floats
) -> None:
    """Self-avoiding walks. A path has probability 1/π, π being the product of the choices, so weighs π."""
    size = len(leaving)
    choices = np.zeros(size, dtype=np.int64)
    on_path = np.zeros(size, dtype=np.bool_)
    for entry in range(size):
        for _ in range(walks):
            on_path[:] = False
            species, log_weight = entry, -np.log(walks)
            for depth in range(size):
                on_path[species] = True
                _add(tally, entry, log_weight + leaving[species, 0], leaving[species, 1] + depth)
                count = 0
                for link in range(starts[species], starts[species + 1]):
                    choices[count] = consumers[link]
                    count += not on_path[consumers[link]]
                if count == 0:
                    break
                species = choices[int(rng.random() * count)]
                log_weight += np.log(count)
