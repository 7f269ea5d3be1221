"""Equations for the solver's tests."""

import dataclasses

import numpy as np

from foodsweep.models.allometric import Allometric
from foodsweep.solver.coefficients import Coefficients, Nutrients
from foodsweep.solver.settings import Solver
from foodsweep.streams import Streams
from foodsweep.webs.generators.niche import Niche

TERMS = ("saturation", "interference", "self_limitation", "efficiency", "competition", "nutrients")


def random_equation(rng, species, terms=TERMS, hill=1.3):
    """Coefficients with the named terms drawn at random and the others off, and a state."""
    links = rng.random((species, species)) < 0.3
    links[: species // 3 + 1] = False
    producers = ~links.any(axis=1)

    def draw(*shape):
        return rng.uniform(0.1, 1.0, shape)

    drawn = {
        "saturation": draw(species, species),
        "interference": draw(species),
        "self_limitation": draw(species),
        "efficiency": draw(species, species),
        "competition": draw(species, species) * np.outer(producers, producers),
        "nutrients": Nutrients(
            turnover=0.25,
            supply=4 * draw(3),
            half_saturation=draw(species, 3),
            content=draw(species, 3),
            initial=draw(3),
        ),
    }
    plain = Coefficients(
        attack=3 * draw(species, species) * links,
        efficiency=0.6,
        growth=(0.5 + draw(species)) * producers,
        loss=0.1 * draw(species),
        capacity=1 + draw(species),
        hill=hill,
    )
    coefficients = dataclasses.replace(plain, **{term: drawn[term] for term in terms})
    return coefficients, np.append(draw(species), drawn["nutrients"].initial if "nutrients" in terms else [])


def started(coefficients, biomass, **settings):
    return coefficients.start(Solver(**settings), biomass, np.full(len(biomass), 1e-6), False)


def chain(species, attack=1.0, **changes):
    """Species i eats species i − 1, and species 0 grows."""
    defaults = {"efficiency": 0.5, "growth": np.eye(species)[0], "loss": 0.1 * (np.arange(species) > 0)}
    return Coefficients(attack=attack * np.eye(species, k=-1), **(defaults | changes))


def rosenzweig_macarthur(capacity):
    """The prey rests at 0.25 whatever the capacity, and the Hopf point is at a capacity of 1.5."""
    return chain(2, saturation=1.0, capacity=capacity)


def allometric(richness, replicate, solver=None, record=False, connectance=0.15, **parameters):
    streams = Streams("solver tests")
    streams.seek(replicate)
    web = Niche(richness=richness, connectance=connectance).generate(streams.web)
    return Allometric(**parameters).community(web, streams.model, solver or Solver(), record)
