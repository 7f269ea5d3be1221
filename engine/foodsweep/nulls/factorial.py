"""The eight null models of Jacquet et al. (2016), named by what they keep."""

from typing import ClassVar

import numpy as np

from foodsweep.core import citations
from foodsweep.models.community import Community
from foodsweep.nulls.permutations import NullModel, link_places, permuted
from foodsweep.numerics.arrays import Floats, Ints


class Factorial(NullModel):
    """Keeps or destroys each of the topology, the pairing and the distribution of the links' strengths."""

    citation = citations.JACQUET
    kept: ClassVar[tuple[str, ...]]

    def randomized(self, community: Community, rng: np.random.Generator, replicate: int) -> Floats:
        matrix, places = community.matrix.copy(), link_places(community)
        if len(places) == 0:
            return matrix
        if "strengths" not in self.kept:
            matrix.put(places, _normal_pairs(matrix.take(places), rng))
        if "pairs" not in self.kept:
            matrix = permuted(matrix, places.reshape(-1, 1), rng)
        if "topology" not in self.kept:
            _scatter(matrix, places, len(community.members), rng)
        return matrix


def _normal_pairs(pairs: Floats, rng: np.random.Generator) -> Floats:
    """Sizes from the bivariate normal with the moments of the pairs' sizes, folded to keep each sign."""
    sizes = np.abs(pairs)
    mean, spread = sizes.mean(axis=0), sizes.std(axis=0)
    correlation = np.prod((sizes - mean) / spread, axis=1).mean() if spread.all() else 0.0
    normal = rng.standard_normal(pairs.shape)
    normal[:, 1] = correlation * normal[:, 0] + np.sqrt(max(1 - correlation**2, 0.0)) * normal[:, 1]
    return np.sign(pairs) * np.abs(mean + spread * normal)


def _scatter(matrix: Floats, places: Ints, species: int, rng: np.random.Generator) -> None:
    """Move the pairs to random pairs of species, either way round, on top of any entry that is no link's."""
    pairs = matrix.take(places)
    matrix.put(places, 0.0)
    ends = np.transpose(np.triu_indices(species, 1))
    consumers, resources = rng.permuted(rng.choice(ends, len(places), replace=False), axis=1).T
    matrix[consumers, resources] += pairs[:, 0]
    matrix[resources, consumers] += pairs[:, 1]


class KeepAll(Factorial):
    """The matrix as it is: the control among Jacquet's eight.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> web = foodsweep.Web([[0, 0, 0], [1, 0, 0], [1, 1, 0]])
    >>> community = foodsweep.analyze(web, model="random_strengths", metrics=[])[0].community
    >>> matrix = foodsweep.KeepAll().randomized(community, np.random.default_rng(1), 0)
    >>> np.array_equal(matrix, community.jacobian)
    True
    """

    kept = ("topology", "pairs", "strengths")


class KeepTopologyPairs(Factorial):
    """The same links, with correlated normal strengths.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> web = foodsweep.Web([[0, 0, 0], [1, 0, 0], [1, 1, 0]])
    >>> community = foodsweep.analyze(web, model="random_strengths", metrics=[])[0].community
    >>> matrix = foodsweep.KeepTopologyPairs().randomized(community, np.random.default_rng(1), 0)
    >>> np.array_equal(np.sign(matrix), np.sign(community.jacobian))
    True
    """

    kept = ("topology", "pairs")


class KeepTopologyStrengths(Factorial):
    """The same links, with the positive and the negative strengths permuted apart.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> web = foodsweep.Web([[0, 0, 0], [1, 0, 0], [1, 1, 0]])
    >>> community = foodsweep.analyze(web, model="random_strengths", metrics=[])[0].community
    >>> matrix = foodsweep.KeepTopologyStrengths().randomized(community, np.random.default_rng(1), 0)
    >>> np.array_equal(np.sort(matrix, None), np.sort(community.jacobian, None))
    True
    """

    kept = ("topology", "strengths")


class KeepPairsStrengths(Factorial):
    """The same pairs of strengths, on random links.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> web = foodsweep.Web([[0, 0, 0], [1, 0, 0], [1, 1, 0]])
    >>> community = foodsweep.analyze(web, model="random_strengths", metrics=[])[0].community
    >>> matrix = foodsweep.KeepPairsStrengths().randomized(community, np.random.default_rng(1), 0)
    >>> np.array_equal(np.sort(matrix, None), np.sort(community.jacobian, None))
    True
    """

    kept = ("pairs", "strengths")


class KeepTopology(Factorial):
    """The same links, with independent normal strengths.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> web = foodsweep.Web([[0, 0, 0], [1, 0, 0], [1, 1, 0]])
    >>> community = foodsweep.analyze(web, model="random_strengths", metrics=[])[0].community
    >>> matrix = foodsweep.KeepTopology().randomized(community, np.random.default_rng(1), 0)
    >>> np.array_equal(np.sign(matrix), np.sign(community.jacobian))
    True
    """

    kept = ("topology",)


class KeepPairs(Factorial):
    """Random links, with correlated normal strengths.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> web = foodsweep.Web([[0, 0, 0], [1, 0, 0], [1, 1, 0]])
    >>> community = foodsweep.analyze(web, model="random_strengths", metrics=[])[0].community
    >>> matrix = foodsweep.KeepPairs().randomized(community, np.random.default_rng(1), 0)
    >>> int((matrix > 0).sum()), community.web.links
    (3, 3)
    """

    kept = ("pairs",)


class KeepStrengths(Factorial):
    """The same strengths, paired at random, on random links.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> web = foodsweep.Web([[0, 0, 0], [1, 0, 0], [1, 1, 0]])
    >>> community = foodsweep.analyze(web, model="random_strengths", metrics=[])[0].community
    >>> matrix = foodsweep.KeepStrengths().randomized(community, np.random.default_rng(1), 0)
    >>> np.array_equal(np.sort(matrix, None), np.sort(community.jacobian, None))
    True
    """

    kept = ("strengths",)


class KeepNone(Factorial):
    """Random links, with independent normal strengths.

    Examples
    --------
    >>> import numpy as np
    >>> import foodsweep
    >>> web = foodsweep.Web([[0, 0, 0], [1, 0, 0], [1, 1, 0]])
    >>> community = foodsweep.analyze(web, model="random_strengths", metrics=[])[0].community
    >>> matrix = foodsweep.KeepNone().randomized(community, np.random.default_rng(1), 0)
    >>> int((matrix > 0).sum()), community.web.links
    (3, 3)
    """

    kept = ()
