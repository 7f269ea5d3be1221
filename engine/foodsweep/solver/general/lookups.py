"""Sums over links without a multiplication, for rough steps in webs whose coefficients have factors.

Each resource's factor goes into its food, and each consumer's is applied to its sum. What is left is to add
up a subset of the species for each of the others. The 16 subsets of four neighbouring species are therefore
summed in a table that fills one vector, and four bits of a species' links look up its sum: for 16 species
in one instruction. Nothing is subtracted, so the rarest food counts as exactly as the commonest.

Links are kept in squares of 16 by 16 species. A square is one vector, with a lane of bits for each row.
"""

from typing import Any

from foodsweep.numerics.vectors import (
    SINGLE_LANES,
    load,
    shifted,
    store,
    store_subset_sums,
    subset_sums,
    zeros_like,
)
from foodsweep.solver.general.workspace import Workspace, inner

# The rows of `tables`, and of the consumers' `factors`. The resources' follow those.
SATURATION, GAIN, ATTACK, OF_RESOURCES = range(4)
WORDS = 8  # of a square; each holds two lanes


@inner
def _mark(squares: Any, blocks: int, row: int, column: int) -> None:
    square = shifted(squares, WORDS * ((row >> 4) * blocks + (column >> 4)))
    square[(row & 15) >> 1] |= 1 << (32 * (row & 1) + (column & 15))


@inner
def _find_spans(squares: Any, blocks: int, spans: Any) -> None:
    """For each row of squares, the first that has a link, and the one after the last."""
    for block in range(blocks):
        first = end = 0
        for other in range(blocks):
            links = 0
            for word in range(WORDS):
                links |= squares[WORDS * (block * blocks + other) + word]
            if links:
                first, end = first if end else other, other + 1
        spans[2 * block], spans[2 * block + 1] = first, end


@inner
def build_lookups(view: Workspace) -> None:
    """The factors and the squares of a packing."""
    width, factors, diets, hunters = view.width, view.factors, view.diet_squares, view.hunter_squares
    for term in range(6):
        store(factors, (term + 1) * width - SINGLE_LANES, zeros_like(factors))
        for entry in range(view.count):
            factors[term * width + entry] = view.web_factors[6 * view.origin[entry] + term]
    blocks, consumer, resource = width // SINGLE_LANES, view.consumer, view.resource
    for word in range(WORDS * blocks * blocks):
        diets[word] = hunters[word] = 0
    for link in range(view.links):
        _mark(diets, blocks, consumer[link], resource[link])
        _mark(hunters, blocks, resource[link], consumer[link])
    _find_spans(diets, blocks, view.diet_spans)
    _find_spans(hunters, blocks, view.hunter_spans)
    view.has_lookups = True


@inner
def tabulate_food(view: Workspace, at: int, food: Any) -> None:
    width, tables, factors = view.width, view.tables, shifted(view.factors, OF_RESOURCES * view.width)
    store_subset_sums(tables, SATURATION * width + at, food * load(factors, SATURATION * width + at))
    store_subset_sums(tables, GAIN * width + at, food * load(factors, GAIN * width + at))


@inner
def tabulate_effort(view: Workspace, at: int, share: Any, biomass: Any) -> None:
    place = ATTACK * view.width + at
    store_subset_sums(view.tables, place, share * (biomass * load(view.factors, place)))


@inner
def look_up_diets(view: Workspace, block: int) -> tuple[Any, Any]:
    """Σ b B^h and Σ e a B^h for a vector of consumers."""
    width, tables, factors = view.width, view.tables, shifted(view.factors, block * SINGLE_LANES)
    squares = shifted(view.diet_squares, WORDS * block * (width >> 4))
    busy = caught = zeros_like(tables)
    for other in range(view.diet_spans[2 * block], view.diet_spans[2 * block + 1]):
        square = shifted(squares, WORDS * other)
        busy += subset_sums(tables, SATURATION * width + other * SINGLE_LANES, square)
        caught += subset_sums(tables, GAIN * width + other * SINGLE_LANES, square)
    return busy * load(factors, SATURATION * width), caught * load(factors, GAIN * width)


@inner
def look_up_hunters(view: Workspace, block: int) -> Any:
    """Σ a × effort for a vector of resources."""
    width, tables, factors = view.width, view.tables, shifted(view.factors, block * SINGLE_LANES)
    squares, hunted = shifted(view.hunter_squares, WORDS * block * (width >> 4)), zeros_like(tables)
    for other in range(view.hunter_spans[2 * block], view.hunter_spans[2 * block + 1]):
        hunted += subset_sums(tables, ATTACK * width + other * SINGLE_LANES, shifted(squares, WORDS * other))
    return hunted * load(factors, (OF_RESOURCES + ATTACK) * width)
