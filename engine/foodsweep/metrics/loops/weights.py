"""True cycles of the community matrix, which repeat no species: the heaviest of each length, and their sums.

The compiled searches take the links in compressed rows (`starts`, `targets`) and meet each cycle once, from
its lowest species. Their budget counts the links examined for one length, so results do not depend on the
machine.
"""

import dataclasses
from typing import Any

import numpy as np

from foodsweep.core import citations
from foodsweep.core.components import parameter
from foodsweep.core.variables import Dimension, Variable
from foodsweep.errors import InputError
from foodsweep.metrics.base import Metric
from foodsweep.models.community import Community
from foodsweep.numerics.arrays import Bools, Floats, Ints
from foodsweep.numerics.compiling import kernel

LONGEST = 8
BUDGET = 100_000_000
MAX_BUDGET = 10_000_000_000
CYCLE_LENGTH = Dimension("cycle_length", tuple(range(2, LONGEST + 1)), "links in the cycle")
LOOP_POSITION = Dimension("loop_position", tuple(range(1, LONGEST + 1)), "place along the loop")
SEARCH_ENDS = ("undefined", "complete", "no_loop", "over_budget")
COMPLETE, NO_LOOP, OVER_BUDGET = 1, 2, 3


@dataclasses.dataclass(frozen=True)
class Loop:
    """A cycle of effects. `species` are indices into the web; each affects the next, the last the first."""

    species: tuple[int, ...]
    sign: int
    weight: float  # geometric mean of the strengths' absolute values
    proven: bool = True  # False if the budget ran out, so that a heavier one may exist

    @property
    def length(self) -> int:
        return len(self.species)


def heaviest_loops(community: Community, longest: int = LONGEST, budget: int = BUDGET) -> list[Loop]:
    """The heaviest loop of each length from 2 to `longest`, for the lengths at which one was found."""
    return _search(community, longest, budget)[0]


def heaviest_loop(community: Community, longest: int = LONGEST, budget: int = BUDGET) -> Loop | None:
    """The heaviest loop of three or more links, or None if none was found."""
    return _heaviest(*_search(community, longest, budget))


def _heaviest(loops: list[Loop], unfinished: list[int]) -> Loop | None:
    longer = [loop for loop in loops if loop.length > 2]
    if not longer:
        return None
    # Of weights that differ by rounding alone, the shortest loop's counts.
    threshold = max(loop.weight for loop in longer) * (1 - 1e-12)
    loop = next(loop for loop in longer if loop.weight >= threshold)
    return dataclasses.replace(loop, proven=max(unfinished, default=0) < 3)


def _search(community: Community, longest: int, budget: int) -> tuple[list[Loop], list[int]]:
    """The heaviest loops found, and the lengths whose search was given up."""
    if longest < 2:
        raise InputError(f"A loop has at least 2 links, so the longest cannot have {longest}.")
    if not community.has("matrix"):
        return [], []
    size = len(community.members)
    effects = community.off_diagonal[:size, :size].T
    # With the strongest species first, later searches leave them out and their bounds are tight.
    order = np.argsort(-np.abs(effects * effects.T).sum(axis=1), kind="stable")
    effects = effects[np.ix_(order, order)]
    starts, targets, strengths = _links(effects)
    cycles = np.zeros((longest + 1, longest), np.int64)
    best, spent = np.full(longest + 1, -np.inf), np.zeros(longest + 1, np.int64)
    heaviest_cycles(starts, targets, np.log(np.abs(strengths)), int(budget), cycles, best, spent)

    loops = []
    for length in np.flatnonzero(best > -np.inf).tolist():
        cycle = cycles[length, :length]
        sign = np.sign(effects[cycle, np.roll(cycle, -1)]).prod()
        species = community.members[order[cycle]]
        species = np.roll(species, -species.argmin())
        weight = float(np.exp(best[length] / length))
        loops.append(Loop(tuple(species.tolist()), int(sign), weight, bool(spent[length] <= budget)))
    return loops, np.flatnonzero(spent > budget).tolist()


def _links(matrix: Floats) -> tuple[Ints, Ints, Floats]:
    """The non-zero entries in compressed rows, the strongest of each row first."""
    rows, columns = np.nonzero(matrix)
    strengths = matrix[rows, columns]
    order = np.lexsort((-np.abs(strengths), rows))
    return np.searchsorted(rows, np.arange(len(matrix) + 1)), columns[order], strengths[order]


class LoopWeights(Metric):
    """The heaviest loop of each length, and the maximum loop weight over lengths 3 to 8.

    A loop's weight is the geometric mean of the absolute strengths round it (Li et al. 2021, eq. 5).
    Where a search passes its budget the weight is NaN, and `loop_search` says so.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", "intraguild", metrics=[foodsweep.LoopWeights()])
    >>> int(run.max_loop_length), round(float(run.max_loop_weight), 2)
    (3, 0.17)
    """

    citation = citations.NEUTEL_2002
    needs = ("matrix",)
    variables = (
        Variable("max_loop_weight", "maximum weight of loops of three or more links", units="1/time"),
        Variable("max_loop_length", "links in the heaviest loop", dtype="int32"),
        Variable("max_loop_sign", "sign of the heaviest loop"),
        Variable("max_loop_species", "indices of the heaviest loop's species", dims=(LOOP_POSITION,)),
        Variable("loop_weight", "maximum loop weight", units="1/time", dims=(CYCLE_LENGTH,)),
        Variable("loop_sign", "sign of the heaviest loop of each length", dims=(CYCLE_LENGTH,)),
        Variable("loop_search", "how the search for the heaviest loop ended", flags=SEARCH_ENDS),
    )

    longest_loop: int = parameter(LONGEST, "links in the longest loop searched", minimum=3, maximum=LONGEST)
    budget: int = parameter(BUDGET, "links examined for each length at most", minimum=1, maximum=MAX_BUDGET)

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        if not np.isfinite(community.off_diagonal).all():
            return {}
        loops, unfinished = _search(community, self.longest_loop, self.budget)
        weights, signs = np.full((2, LONGEST - 1), np.nan)
        for loop in loops:
            if loop.proven:
                weights[loop.length - 2], signs[loop.length - 2] = loop.weight, loop.sign
        values = {"loop_weight": weights, "loop_sign": signs}
        if unfinished:
            return values | {"loop_search": OVER_BUDGET}
        heaviest = _heaviest(loops, unfinished)
        if heaviest is None:
            return values | {"loop_search": NO_LOOP}
        species = np.full(LONGEST, np.nan)
        species[: heaviest.length] = heaviest.species
        return values | {
            "loop_search": COMPLETE,
            "max_loop_weight": heaviest.weight,
            "max_loop_length": heaviest.length,
            "max_loop_sign": heaviest.sign,
            "max_loop_species": species,
        }


class CycleSums(Metric):
    """Products of strengths summed over true cycles, to compare with the loop sums a_n.

    F_n counts each cycle once, so a2 = 2 F2 and a3 = 3 F3; longer a_n also hold walks that repeat species.
    Every cycle is visited. From the length that passes the budget on, the values are NaN.

    Examples
    --------
    >>> import foodsweep
    >>> run = foodsweep.simulate("motif", "intraguild", metrics=[foodsweep.CycleSums(longest_cycle=3)])
    >>> int(run.cycle_count.sel(cycle_length=3))  # omnivory makes one loop each way round
    2
    """

    citation = citations.FENG
    needs = ("matrix",)
    variables = (
        Variable("cycle_sum", "summed cycles F_n", units="1/time^n", dims=(CYCLE_LENGTH,)),
        Variable("cycle_count", "number of cycles", dims=(CYCLE_LENGTH,)),
        Variable("cycle_search", "how the enumeration of cycles ended", flags=SEARCH_ENDS),
    )

    longest_cycle: int = parameter(5, "links in the longest cycle summed", minimum=2, maximum=LONGEST)
    cycle_budget: int = parameter(
        BUDGET, "links examined for each length at most", minimum=1, maximum=MAX_BUDGET
    )

    def measure(self, community: Community, rng: np.random.Generator) -> dict[str, Any]:
        matrix = community.off_diagonal
        starts, targets, _ = _links(matrix)
        sums, counts = np.full((2, LONGEST - 1), np.nan)
        values = {"cycle_sum": sums, "cycle_count": counts}
        for length in range(2, self.longest_cycle + 1):
            visited = np.zeros(len(matrix), np.bool_)
            total, count = summed_cycles(starts, targets, matrix, length, self.cycle_budget, visited)
            if count < 0:
                return values | {"cycle_search": OVER_BUDGET}
            sums[length - 2], counts[length - 2] = total, count
        return values | {"cycle_search": COMPLETE if np.nansum(counts) else NO_LOOP}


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
