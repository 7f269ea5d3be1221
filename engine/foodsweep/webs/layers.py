"""Non-trophic layers: which species may act on which, and links drawn at random among those.

A layer is a matrix with axes (receiver, giver). The rules are those of EcologicalNetworksDynamics.jl.
"""

import numpy as np

from foodsweep.numerics.arrays import Bools, outer
from foodsweep.webs.source import nearest_whole
from foodsweep.webs.web import Web

# Each is a field of Web, with who may act on whom.
LAYERS = {
    "facilitation": "from any species to a producer",
    "refuge": "from a producer to a species that is eaten",
    "interference": "between two consumers that share a prey",
    "competition": "between two producers",
}
SYMMETRIC = ("interference", "competition")


def allowed_links(web: Web, layer: str) -> Bools:
    """Where the layer may have a link. No species acts on itself."""
    producers, eats = web.producers, web.adjacency
    if layer == "interference":
        diets = eats.astype(np.float32)
        allowed = diets @ diets.T > 0
    elif layer == "refuge":
        allowed = outer(np.asarray(eats.any(axis=0)), producers)
    else:
        allowed = outer(producers, producers | (layer == "facilitation"))
    np.fill_diagonal(allowed, False)
    return np.asarray(allowed)


def drawn_links(web: Web, layer: str, density: float, rng: np.random.Generator) -> Bools:
    """That share of the allowed links, or of the pairs of a symmetric layer, rounded.

    With the same random numbers, a denser layer holds all the links of a sparser one.
    """
    allowed = allowed_links(web, layer)
    places = np.flatnonzero(np.triu(allowed) if layer in SYMMETRIC else allowed)
    links = np.zeros_like(allowed)
    links.flat[rng.permutation(places)[: nearest_whole(density * len(places))]] = True
    return links | links.T if layer in SYMMETRIC else links
