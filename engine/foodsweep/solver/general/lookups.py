"""Sums over links without a multiplication, for rough steps in webs whose coefficients have factors.

Each resource's factor goes into its food, and each consumer's is applied to its sum. What is left is to add
up a subset of the species for each of the others. The 16 subsets of four neighbouring species are therefore
summed in a table that fills one vector, and four bits of a species' links look up its sum: for 16 species
in one instruction. Nothing is subtracted, so the rarest food counts as exactly as the commonest.

A square of links has 16 rows, and each row is a lane with a bit for each of 16 columns.
"""

from typing import Any

from foodsweep.numerics.vectors import SINGLE_LANES, store, zeros_like
from foodsweep.solver.general.workspace import Workspace, inner


@inner
def _find_spans(bits: Any, blocks: int, spans: Any) -> None:
    """For each row of squares, the columns from its first link to its last."""
    for block in range(blocks):
        first = end = 0
        for across in range(blocks):
            links = 0
            for word in range(8):
                links |= bits[8 * (block * blocks + across) + word]
            if links:
                first, end = first if end else across, across + 1
        spans[2 * block], spans[2 * block + 1] = first, end


@inner
def build_lookups(view: Workspace) -> None:
    """The packed factors and squares. A word of the latter holds two lanes."""
    width, factors, diets, hunters = view.width, view.factors, view.diet_bits, view.hunter_bits
    for term in range(6):
        store(factors, (term + 1) * width - SINGLE_LANES, zeros_like(factors))
        for entry in range(view.count):
            factors[term * width + entry] = view.web_factors[6 * view.origin[entry] + term]
    blocks, consumer, resource = width // SINGLE_LANES, view.consumer, view.resource
    for word in range(8 * blocks * blocks):
        diets[word] = hunters[word] = 0
    for link in range(view.links):
        one, other = consumer[link], resource[link]
        diets[8 * ((one >> 4) * blocks + (other >> 4)) + (one >> 1 & 7)] |= 1 << (
            32 * (one & 1) + (other & 15)
        )
        hunters[8 * ((other >> 4) * blocks + (one >> 4)) + (other >> 1 & 7)] |= 1 << (
            32 * (other & 1) + (one & 15)
        )
    _find_spans(diets, blocks, view.diet_spans)
    _find_spans(hunters, blocks, view.hunter_spans)
