"""Random matrices, and what models that draw their own links take from the web source."""

import dataclasses

import numpy as np

from foodsweep.core import citations
from foodsweep.core.citations import MAY
from foodsweep.core.components import Idle, Parts, parameter, parameters_of
from foodsweep.errors import InputError
from foodsweep.models.base import StaticModel
from foodsweep.numerics.arrays import Bools, Floats, diagonals
from foodsweep.numerics.compiling import kernel
from foodsweep.numerics.flags import flags_from
from foodsweep.numerics.philox import Generators
from foodsweep.numerics.records import pointer
from foodsweep.numerics.vectors import shifted
from foodsweep.webs.generators.base import WebGenerator
from foodsweep.webs.source import GivenWebs, WebSource
from foodsweep.webs.web import Web, Webs, bare_web

_HONORED = {"richness", "connectance", *parameters_of(WebSource)}
ALLESINA_TANG = (
    "Allesina, S. & Tang, S. (2012). Stability criteria for complex ecosystems. Nature 483, 205–208."
)
# Each pair takes one of two patterns of signs, with equal chances.
_PAIR_SIGNS = {
    "predator_prey": ((1, -1), (-1, 1)),
    "competition": ((-1, -1), (-1, -1)),
    "mutualism": ((1, 1), (1, 1)),
    "mixture": ((1, 1), (-1, -1)),
}


def correlated_pairs(size: int, correlation: float, rng: np.random.Generator) -> Floats:
    """A matrix of standard normal entries, in which [i, j] and [j, i] have the given correlation."""
    normals = rng.standard_normal((size, size))
    mirrored = correlation * normals.mT + np.sqrt(1 - correlation**2) * normals
    return np.triu(normals, 1) + np.tril(mirrored, -1)


def connectance_of(source: WebSource) -> float:
    """The connectance asked of a generator, or that of a given web."""
    if isinstance(source, GivenWebs):
        return source.web.links / source.web.richness**2
    assert isinstance(source, WebGenerator), "check_size_source comes first"
    return source.connectance


def check_size_source(model: str, source: WebSource) -> None:
    """Refuse a source without a size, and generator options that the model would ignore in silence."""
    if isinstance(source, GivenWebs):
        return
    if not isinstance(source, WebGenerator):
        raise InputError(f"model={model} needs a richness and a connectance. Use a built-in web.")
    for field in dataclasses.fields(source):
        if field.name not in _HONORED and getattr(source, field.name) != field.default:
            raise InputError(
                f"model={model} draws its own links and takes only richness and connectance from the "
                f"generator, so web.{field.name} would have no effect. Leave it out."
            )


def idle_with_own_links(model: str) -> Idle:
    yield "web web.cannibalism", f"the model {model} draws its own links, and none from a species to itself"


class May(StaticModel):
    """May's random matrix: normal entries off the diagonal, and −d on it.

    Each off-diagonal entry is non-zero with probability C. By default they are independent, and a large
    matrix is stable when σ√(SC) < d. With `reciprocity` or `signs`, the two entries of a pair are non-zero
    together. Only S and C come from the web source; the stored web has one link for each non-zero entry.

    Examples
    --------
    >>> import foodsweep
    >>> sweep = {"model": foodsweep.May(sigma=0.1), "replicates": 5, "cluster": "serial"}
    >>> foodsweep.run(sweep, out="weak.zarr").foodsweep.stability().verdict_stable.item()
    1.0
    """

    citation = MAY
    _set_in_stacks = "*"

    sigma: float = parameter(0.5, "standard deviation of strengths, σ", above=0)
    self_regulation: float = parameter(1.0, "d, minus the diagonal entries", minimum=0)
    reciprocity: float = parameter(
        0.0, "γ, the correlation between the two entries of a pair", minimum=-1, maximum=1
    )
    signs: str = parameter(
        "random",
        "the signs of a pair: any, (+, −), (−, −), (+, +), or a mixture of the last two in equal shares",
        choices=("random", *_PAIR_SIGNS),
        citations=dict.fromkeys(_PAIR_SIGNS, ALLESINA_TANG),
    )

    def check_source(self, source: WebSource) -> None:
        check_size_source("may", source)

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        yield from idle_with_own_links("may")
        if self.signs != "random":
            yield "reciprocity", "the signs of each pair are set, and its two sizes are independent"
        if self.self_regulation == 1:
            yield "matrix.scale_rows", "self_regulation is 1"

    def provides(self, source: WebSource) -> frozenset[str]:
        return frozenset({"matrix"})

    def draw_web(self, source: WebSource, rng: np.random.Generator) -> Web:
        return source.altered(bare_web(self._links(source, rng)), rng)

    def _draw_webs(self, source: WebGenerator, rngs: Generators) -> Webs:
        return (
            super()._draw_webs(source, rngs) if source.alters_at_random else Webs(self._links(source, rngs))
        )

    def _links(self, source: WebSource, rng: np.random.Generator | Generators) -> Bools:
        size = source.original_richness
        adjacency = rng.random((size, size)) < connectance_of(source)
        if self.signs != "random" or self.reciprocity:
            adjacency = np.ascontiguousarray(np.triu(adjacency) | np.triu(adjacency).mT)
        diagonals(adjacency)[:] = False
        return adjacency

    @property
    def _matrix_takes_stacks(self) -> bool:
        return self.signs == "random"

    def matrix(self, web: Web, rng: np.random.Generator) -> Floats:
        matrix = np.zeros(web.adjacency.shape)
        if self.signs != "random":
            matrix[web.adjacency] = np.abs(rng.normal(0.0, self.sigma, web.links))
            matrix[web.adjacency] *= self._signs(web.richness, rng)[web.adjacency]
        elif self.reciprocity:
            normals = correlated_pairs(web.richness, self.reciprocity, rng)
            matrix[web.adjacency] = self.sigma * normals[web.adjacency]
        else:
            matrix.put(np.flatnonzero(web.adjacency), self.sigma * rng.standard_normal(web.links))
        diagonals(matrix)[:] = -self.self_regulation
        return matrix

    def _signs(self, size: int, rng: np.random.Generator) -> Floats:
        above, below = np.array(_PAIR_SIGNS[self.signs]).T[:, rng.integers(2, size=(size, size))]
        return np.triu(above, 1) + np.triu(below, 1).T


class RandomStrengths(StaticModel):
    """Uniform random strengths with predator-prey signs, on the links of any web.

    A consumer's effect on its resource is U(−10, 0) and the reverse U(0, 0.1); or, if `symmetric`,
    U(−1, 0) and U(0, 1). Terms add where two species eat each other. Self-links are ignored.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> pair = foodsweep.Web([[0, 0], [1, 0]], names=("alga", "snail"))
    >>> np.sign(foodsweep.RandomStrengths().matrix(pair, np.random.default_rng(1))).tolist()
    [[-1.0, -1.0], [1.0, -1.0]]
    """

    citation = citations.NEUTEL_THORNE_2016
    _set_in_stacks = "*"

    symmetric: bool = parameter(False, "draw both effects of a link from ranges of the same size")
    consumer_effect: float | None = parameter(
        None, "largest size of a consumer's effect on its resource (default: 10, or 1 if symmetric)", above=0
    )
    resource_effect: float | None = parameter(
        None, "largest effect of a resource on its consumer (default: 0.1, or 1 if symmetric)", above=0
    )
    self_regulation: float = parameter(1.0, "d, minus the diagonal entries", minimum=0)

    def idle_parameters(self, cell: Parts) -> Idle:
        yield from super().idle_parameters(cell)
        if self.consumer_effect and self.resource_effect:
            yield "symmetric", "consumer_effect and resource_effect are set"
        if self.self_regulation == 1:
            yield "matrix.scale_rows", "self_regulation is 1"

    @property
    def _matrix_takes_stacks(self) -> bool:
        return True

    def matrix(self, web: Web, rng: np.random.Generator) -> Floats:
        loss, gain = (1.0, 1.0) if self.symmetric else (10.0, 0.1)
        matrix, draws = np.zeros(web.adjacency.shape), rng.random(2 * web.links)
        effects = self.resource_effect or gain, self.consumer_effect or loss, -self.self_regulation
        _fill_strengths(web.richness, web.adjacency.ravel(), draws, *effects, matrix.ravel())
        return matrix


@kernel()
def _fill_strengths(
    size: int, adjacency: Bools, draws: Floats, gain: float, loss: float, diagonal: float, matrices: Floats
) -> None:
    """The arrays are flat. Each web has a draw for each link's gain, and then one for each link's loss."""
    own, places = pointer(draws), np.empty((size * size, 2), np.uint32)
    for web in range(len(adjacency) // max(size * size, 1)):
        eats, matrix = flags_from(adjacency, web * size**2), shifted(pointer(matrices), web * size**2)
        links = np.uint64(0)
        for consumer in range(size):
            for resource in range(size):  # a branch here could not be predicted
                places[links, 0], places[links, 1] = consumer * size + resource, resource * size + consumer
                links += np.uint64(eats[consumer * size + resource])
        count = np.int64(links)
        for link in range(count):
            matrix[places[link, 0]] += gain * own[link]
            matrix[places[link, 1]] -= loss * own[count + link]
        for species in range(size):
            matrix[species * (size + 1)] = diagonal
        own = shifted(own, 2 * count)
