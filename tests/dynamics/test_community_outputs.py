import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from foodsweep.core.variables import Outcome
from foodsweep.metrics.survivors import CommunityOutputs, Species
from foodsweep.models.dynamic.bioenergetic import Bioenergetic
from foodsweep.models.dynamic.lotka_volterra import LotkaVolterra
from tests.dynamics.runs import chain, measure, niche_web, settle
from tests.metrics.communities import community_of


def outputs(adjacency, biomasses):
    biomasses = np.array(biomasses, dtype=float)
    community = community_of(adjacency, adjacency, biomasses=biomasses, alive=biomasses > 0)
    return measure(CommunityOutputs(), community)


def test_a_steady_chain_against_its_closed_form():
    # 1 − R − C = 0 and 0.2 R − 0.01 − 0.1 C = 0.
    resource, consumer = 0.11 / 0.3, 0.19 / 0.3
    values = measure(CommunityOutputs(), settle(LotkaVolterra(), chain(2)))
    assert_allclose(values.pop("level_biomass"), [resource, consumer, 0, 0, 0])
    assert values == pytest.approx(
        {
            "shannon_diversity": -resource * np.log(resource) - consumer * np.log(consumer),
            "total_flux": resource * consumer,
            "total_biomass_cv": 0,
            "population_cv": 0,
            "top_surviving_level": 2,
            "fragments": 1,
            "split": 0,
        }
    )


def test_variability_of_a_limit_cycle_against_scipy():
    x = 0.314 * 10**-0.25

    def derivative(time, state):
        gain = 8 * x * state[0] * state[1] / (0.5 + state[0])
        return [state[0] * (1 - state[0] / 0.75) - gain / 0.45, gain - x * state[1]]

    times = np.linspace(1000, 2500, 15000)
    path = solve_ivp(derivative, (0, 2500), [0.1, 0.1], "LSODA", times, rtol=1e-8, atol=1e-12).y
    community = settle(Bioenergetic(hill_exponent=1, carrying_capacity=0.75), chain(2))
    values = measure(CommunityOutputs(), community)
    assert community.outcome == Outcome.OSCILLATING
    assert values["population_cv"] == pytest.approx((path.std(axis=1) / path.mean(axis=1)).mean(), rel=0.03)
    assert values["total_biomass_cv"] == pytest.approx(path.sum(0).std() / path.sum(0).mean(), rel=0.03)


def test_levels_follow_the_surviving_web():
    omnivory = np.tri(3, k=-1)
    assert outputs(omnivory, [1, 2, 4])["top_surviving_level"] == 2.5
    assert_array_equal(outputs(omnivory, [1, 2, 4])["level_biomass"], [1, 2, 4, 0, 0])
    assert_array_equal(outputs(omnivory, [1, 0, 4])["level_biomass"], [1, 4, 0, 0, 0])
    assert_array_equal(outputs(np.eye(7, k=-1), np.ones(7))["level_biomass"], [1, 1, 1, 1, 3])


def test_a_starving_consumer_is_no_producer():
    assert_array_equal(outputs(np.eye(4, k=-1), [1, 0, 4, 8])["level_biomass"], [1, 0, 4, 8, 0])


def test_a_web_splits_only_where_it_was_connected():
    two_chains_and_a_top = np.zeros((5, 5))
    two_chains_and_a_top[[1, 3, 4, 4], [0, 2, 1, 3]] = 1
    cases = [
        outputs(two_chains_and_a_top, [1, 1, 1, 1, 1]),
        outputs(two_chains_and_a_top, [1, 1, 1, 1, 0]),
        outputs(two_chains_and_a_top[:4, :4], [1, 1, 1, 1]),
        outputs(two_chains_and_a_top, [0, 0, 0, 0, 0]),
    ]
    assert [(case["fragments"], case["split"]) for case in cases] == [(1, 0), (2, 1), (2, 0), (0, 0)]


def test_the_last_extinction_is_that_of_the_slowest_to_starve():
    # With next to no food, a consumer declines at its death rate.
    community = settle(LotkaVolterra(attack_rate=1e-12, self_limitation=0), chain(3))
    times = np.log(community.run.initial_biomass[1:] / 1e-6) / 0.01
    assert measure(CommunityOutputs(), community)["last_extinction_time"] == pytest.approx(
        times.max(), rel=1e-4
    )
    assert_allclose(measure(Species(), community)["extinction_time"], [np.nan, *times], rtol=1e-4)


@settings(max_examples=15)
@given(st.integers(5, 20), st.integers(0, 10**6))
def test_levels_hold_all_the_biomass_and_diversity_is_bounded(richness, seed):
    community = settle(Bioenergetic(), niche_web(richness, seed), seed)
    values = measure(CommunityOutputs(), community)
    assert values["level_biomass"].sum() == pytest.approx(community.biomasses.sum())
    assert 0 <= values["shannon_diversity"] <= np.log(community.alive.sum()) + 1e-12


def test_species_values_are_in_the_order_of_the_web():
    values = measure(Species(), settle(Bioenergetic(), chain(3)))
    assert_allclose(values["species_mass"], [1, 10, 100])
    assert_allclose(values["species_trophic_level"], [1, 2, 3])
    assert_allclose(values["species_biomass"], [0.41652, 0.188982, 0.65054], atol=1e-5)


def test_a_bare_matrix_has_only_trophic_levels():
    assert list(measure(Species(), community_of([[0, -1], [1, 0]]))) == ["species_trophic_level"]
