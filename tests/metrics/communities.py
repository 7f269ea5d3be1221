"""Small communities for the tests of metrics and null models."""

import numpy as np

from foodsweep.core.variables import Outcome
from foodsweep.models.community import Community
from foodsweep.webs.web import Web


def community_of(matrix, adjacency=None, **fields):
    """Unless told who eats whom, a species eats those that have a positive effect on it."""
    matrix = np.array(matrix, dtype=float)
    web = Web(matrix > 0 if adjacency is None else np.array(adjacency))
    fields = {"alive": np.ones(web.richness, bool), "members": np.arange(web.richness)} | fields
    return Community(web=web, outcome=Outcome.STATIC, jacobian=matrix, **fields)


def measure(metric, matrix):
    community = matrix if isinstance(matrix, Community) else community_of(matrix)
    values = metric.measure(community, np.random.default_rng(0))
    assert set(values) <= {variable.name for variable in metric.declared()}
    return values


def predator_prey(size, connectance, seed, spread=1.0):
    """A cascade web's matrix with lognormal strengths and a negative diagonal."""
    rng = np.random.default_rng(seed)
    eats = np.tril(rng.random((size, size)) < connectance, -1)
    upward, downward = rng.lognormal(0, spread, (2, size, size))
    return 0.2 * eats * upward - (eats * downward).T - np.diag(rng.uniform(0.1, 1, size))


def sparse_normal(size, connectance, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(size, size)) * (rng.random((size, size)) < connectance)
