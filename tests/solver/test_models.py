import dataclasses

import numpy as np
import pytest

import foodsweep
from foodsweep.core.streams import Streams
from foodsweep.core.variables import Outcome
from foodsweep.errors import InputError
from foodsweep.models.dynamic.allometric import Allometric
from foodsweep.models.dynamic.base import DynamicModel, trophic_group
from foodsweep.pipeline.replicates import Pipeline
from foodsweep.solver.coefficients import Nutrients
from foodsweep.solver.settings import Solver
from foodsweep.webs.generators.niche import Niche
from foodsweep.webs.source import GivenWebs
from foodsweep.webs.web import Web
from tests.solver.cases import allometric, chain

# 1 eats 0; 2 eats 0 and 1; 3 eats 2. The trophic levels are 1, 2, 2.5 and 3.5.
OMNIVORY = Web(np.array([[0, 0, 0, 0], [1, 0, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0]]))
POOL = Nutrients(turnover=0.25, supply=np.ones(2), half_saturation=0.1, content=0.5, initial=np.ones(2))


def community_of(model, web=OMNIVORY):
    return model.community(web, np.random.default_rng(0), Solver())


def test_allometric_coefficients_follow_the_formulas():
    community = community_of(Allometric(mass_ratio=4, exponent_spread=0))
    c = community.dynamics
    assert community.masses == pytest.approx([1, 4, 8, 32])
    on_plant, on_animal = 10 * 8**0.7, 50 * 8**0.7 * 4**0.4
    assert c.attack[2] == pytest.approx([on_plant / 2 / 8, on_animal / 2 / 8, 0, 0])
    assert c.saturation[2, :2] == pytest.approx(np.array([on_plant, on_animal * 4**0.5]) / 2 * 0.4 * 8**-0.6)
    assert c.loss[[0, 3]] == pytest.approx([0.0138, 0.3454 * 32**-0.25])
    assert community.efficiencies[2] == pytest.approx([0.45, 0.85, 0, 0])
    assert (c.hill, c.growth.tolist()) == (1.3, [1, 0, 0, 0])


def test_one_efficiency_sets_both_and_each_can_be_set_alone():
    assert community_of(Allometric(efficiency=0.3)).efficiencies[2, :2].tolist() == [0.3, 0.3]
    mixed = Allometric(efficiency=0.3, carnivore_efficiency=0.6)
    assert community_of(mixed).efficiencies[2, :2].tolist() == [0.3, 0.6]


def test_exponents_vary_between_webs_by_their_spread():
    model, rng = Allometric(exponent_spread=0.2), np.random.default_rng(0)
    web = dataclasses.replace(OMNIVORY, masses=np.array([1, np.e, 1, 1]))
    exponents = [np.log(model.coefficients(web, rng).attack[1, 0] / 10) + 1 for _ in range(2000)]
    assert (np.mean(exponents), np.std(exponents)) == pytest.approx((0.7, 0.14), abs=0.01)


def test_fluxes_balance_every_consumer_at_a_steady_state():
    community = allometric(30, 0, interference=0.5)
    assert community.outcome == Outcome.STEADY
    gains = (community.efficiencies * community.fluxes).sum(axis=1)
    losses = community.fluxes.sum(axis=0) + community.dynamics.loss * community.biomasses
    consumers = ~community.web.producers
    np.testing.assert_allclose(gains[consumers], losses[consumers], rtol=1e-9)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([0.01, 5, 7, 9], [1, 500, 700, 900]),
        ([0.01, np.nan, 7, 0], [1, 4, 700, 32]),
        ([np.nan, 2, np.nan, 64], [1, 2, 8, 64]),
    ],
)
def test_masses_of_a_web_are_rescaled_and_filled_in(given, expected):
    web = dataclasses.replace(OMNIVORY, masses=np.array(given, dtype=float))
    assert community_of(Allometric(mass_ratio=4), web).masses == pytest.approx(expected)
    assert community_of(Allometric(mass_ratio=4, use_web_masses=False), web).masses == pytest.approx(
        [1, 4, 8, 32]
    )


def test_scatter_is_in_decades_and_spares_producers():
    model, rng = Allometric(mass_ratio=10, mass_scatter=0.5), np.random.default_rng(0)
    logs = np.log10([model.body_masses(OMNIVORY, rng) for _ in range(2000)])
    assert logs.mean(axis=0) == pytest.approx([0, 1, 1.5, 2.5], abs=0.04)
    assert logs.std(axis=0) == pytest.approx([0, 0.5, 0.5, 0.5], abs=0.03)


@pytest.mark.parametrize(
    ("group", "members"),
    [
        ("producers", [0]),
        ("herbivores", [1]),
        ("carnivores", [2, 3]),
        ("top_predators", [3]),
        ("consumers", [1, 2, 3]),
    ],
)
def test_harvesting_adds_mortality_to_its_group(group, members):
    plain, harvested = community_of(Allometric()), community_of(Allometric(harvest_rate=0.2, harvested=group))
    assert harvested.dynamics.loss - plain.dynamics.loss == pytest.approx(0.2 * np.isin(range(4), members))


def test_a_cannibal_can_be_a_top_predator():
    assert trophic_group(Web(np.array([[0, 0], [1, 1]])), "top_predators").tolist() == [False, True]


def test_the_acceptance_rule_redraws_and_gives_up():
    picky = Pipeline(web=Niche(richness=20), model=Allometric(min_persistence=0.9))
    communities = [picky.community(Streams(), replicate) for replicate in range(5)]
    assert min(community.alive.sum() for community in communities) >= 18
    assert max(community.draws for community in communities) > 1
    hopeless = Allometric(min_persistence=1, efficiency=0.001, max_draws=3)
    assert Pipeline(web=Niche(richness=20), model=hopeless).run(Streams(), 0)[0] == Outcome.NO_WEB


def test_a_web_with_no_producer_is_refused_before_launch():
    source = GivenWebs().bound_to(Web(np.array([[0, 1], [1, 0]]), names=("pike", "perch")))
    with pytest.raises(InputError, match="pike"):
        Allometric().check_source(source)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("attack", np.ones(3)),
        ("attack", np.ones((4, 4))),
        ("attack", -np.eye(3, k=-1)),
        ("attack", np.full((3, 3), np.nan)),
        ("saturation", np.inf),
        ("efficiency", np.nan),
        ("growth", np.ones(2)),
        ("growth", "fast"),
        ("loss", None),
        ("interference", -1.0),
        ("capacity", 0.0),
        ("competition", np.full((3, 3), np.nan)),
        ("hill", np.ones(7)),
        ("hill", 0),
    ],
)
def test_a_bad_coefficient_is_named(name, value):
    with pytest.raises(InputError, match=f"`{name}`"):
        Solver().run(dataclasses.replace(chain(3), **{name: value}), np.ones(3))


@pytest.mark.parametrize(
    ("name", "value"),
    [("turnover", 0.0), ("supply", np.zeros(2)), ("content", np.ones((2, 3))), ("initial", np.nan)],
)
def test_a_bad_nutrient_coefficient_is_named(name, value):
    with pytest.raises(InputError, match=f"`{name}`"):
        Solver().run(chain(3, nutrients=dataclasses.replace(POOL, **{name: value})), np.ones(3))


def test_values_where_there_is_no_link_are_not_read():
    off_links = np.where(np.eye(3, k=-1), 0.5, np.nan)
    run = Solver().run(chain(3, efficiency=off_links, saturation=0 * off_links), np.ones(3))
    assert run.final_biomass == pytest.approx([0.8, 0.2, 0.3])


@pytest.mark.parametrize("start", [[1, np.nan, 1], [1, -1, 1], [[1, 1, 1]], []])
def test_a_bad_start_is_refused(start):
    with pytest.raises(InputError, match="Initial biomasses"):
        Solver().run(chain(3), np.array(start))


def test_a_recipe_that_returns_something_else_is_told_so():
    class Forgetful(DynamicModel):
        def coefficients(self, web, rng):
            return {"attack": web.adjacency}

    with pytest.raises(InputError, match="must return Coefficients, not dict"):
        community_of(Forgetful())


def test_a_communitys_equations_repeat_its_run_from_the_first_levels_of_the_nutrients():
    web = foodsweep.Motif().generate(np.random.default_rng(0))
    model = foodsweep.Bioenergetic(nutrients=2, producer_loss=0.05)
    community = model.community(web, np.random.default_rng(0), foodsweep.Solver(horizon=5))
    again = community.solver.run(community.dynamics, community.run.initial_biomass)
    assert again.final_biomass.tolist() == community.run.final_biomass.tolist()
