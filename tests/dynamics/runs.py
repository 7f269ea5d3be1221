"""Small webs and runs for the tests of dynamic models."""

import dataclasses

import numpy as np

from foodsweep.solver.settings import Solver
from foodsweep.webs.generators.niche import Niche
from foodsweep.webs.web import Web


def chain(length, **fields):
    """Species 0 is the producer, and each further one eats the one before."""
    return Web(np.eye(length, k=-1), **fields)


def niche_web(richness, seed):
    return Niche(richness=richness).generate(np.random.default_rng(seed))


def settle(model, web, seed=0, **settings):
    return model.community(web, np.random.default_rng(seed), Solver(**settings))


def coefficients_of(model, web):
    rng = np.random.default_rng(0)
    return model.coefficients(dataclasses.replace(web, masses=model.body_masses(web, rng)), rng)


def measure(metric, community, seed=0):
    values = metric.measure(community, np.random.default_rng(seed))
    assert set(values) <= {variable.name for variable in metric.declared()}
    return values


def complex_step(derivative, state):
    """The Jacobian among the entries that are not 0, exact to rounding."""
    live = np.flatnonzero(state)
    columns = [derivative(state + 1e-30j * (np.arange(len(state)) == j)).imag[live] for j in live]
    return 1e30 * np.array(columns).T
