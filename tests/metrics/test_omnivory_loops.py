import itertools

import numpy as np
import pytest

from foodsweep.errors import InputError
from foodsweep.metrics.loops.omnivory import OmnivorousLoops, omnivorous_loops
from foodsweep.nulls.factorial import KeepPairsStrengths
from tests.metrics.communities import community_of, measure, predator_prey


def flux_community(seed, efficiency_shape):
    rng = np.random.default_rng(seed)
    fluxes = np.tril(rng.lognormal(size=(9, 9)) * (rng.random((9, 9)) < 0.6), -1)
    biomass = rng.lognormal(size=9)
    efficiencies = np.broadcast_to(rng.uniform(0.1, 0.9, efficiency_shape), (9, 9))
    matrix = efficiencies * fluxes / biomass - fluxes.T / biomass
    return community_of(matrix, biomasses=biomass, efficiencies=efficiencies, compute_fluxes=lambda: fluxes)


def test_every_module_has_one_positive_and_one_negative_loop():
    matrix = predator_prey(10, 0.5, seed=0)
    expected = {}
    for b, m, t in itertools.permutations(range(10), 3):
        if matrix[m, b] > 0 and matrix[t, m] > 0 and matrix[t, b] > 0:
            expected[b, m, t, 1] = (matrix[b, m] * matrix[m, t] * matrix[t, b]) ** (1 / 3)
            expected[b, m, t, -1] = (-matrix[m, b] * matrix[t, m] * matrix[b, t]) ** (1 / 3)
    table = omnivorous_loops(community_of(matrix))
    keys = zip(table["bottom"], table["middle"], table["top"], table["sign"], strict=True)
    assert dict(zip(keys, table["weight"], strict=True)) == pytest.approx(expected)
    assert len(table["weight"]) == len(expected) > 0
    assert np.isnan(table["energetic_weight"]).all()


@pytest.mark.parametrize("efficiency_shape", [(9, 1), (9, 9)], ids=["per consumer", "per link"])
def test_the_energetic_form_equals_the_direct_weight(efficiency_shape):
    table = omnivorous_loops(flux_community(1, efficiency_shape))
    assert len(table["weight"]) > 10
    np.testing.assert_allclose(table["energetic_weight"], table["weight"], rtol=1e-12)


def test_the_diet_factor_is_the_published_one():
    community = flux_community(2, (9, 1))
    table = omnivorous_loops(community)
    b, m, t = (table[name][table["kind"] == 1] for name in ("bottom", "middle", "top"))
    diets = community.fluxes / np.maximum(community.fluxes.sum(axis=1, keepdims=True), 1e-300)
    efficiency = community.efficiencies[:, 0]
    expected = diets[m, b] * diets[t, m] * diets[t, b] / (efficiency[m] * efficiency[t])
    np.testing.assert_allclose(table["diet_factor"][table["kind"] == 1], expected)


def test_the_published_example_weighs_five_point_one():
    values = measure(OmnivorousLoops(), [[0, -7, -2], [1, 0, -96], [0.2, 4, 0]])
    assert values["omnivory_modules"] == 1
    assert values["positive_loop_weight"] == pytest.approx(5.1, abs=0.05)
    assert values["negative_loop_weight"] == pytest.approx(2)
    assert (values["loop_top_down_product"], values["loop_bottom_up_strength"]) == (672, 0.2)


def test_a_chain_with_cannibals_has_no_omnivory():
    chain = community_of([[0, -1, 0], [1, 0, -1], [0, 1, 0]], [[0, 0, 0], [1, 1, 0], [0, 1, 1]])
    assert measure(OmnivorousLoops(), chain) == {"omnivory_modules": 0}
    assert all(len(column) == 0 for column in omnivorous_loops(chain).values())


def test_modules_of_the_web_are_not_reported_for_a_rewired_matrix():
    community = flux_community(3, (9, 1))
    moved = KeepPairsStrengths().randomized(community, np.random.default_rng(0), 0)
    assert measure(OmnivorousLoops(), community.with_matrix(moved)) == {}


def test_too_many_modules_are_counted_but_not_listed():
    community = community_of(predator_prey(200, 1.0, seed=0))
    assert measure(OmnivorousLoops(), community) == {"omnivory_modules": 200 * 199 * 198 // 6}
    with pytest.raises(InputError, match="at most 1,000,000"):
        omnivorous_loops(community)
