from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foodsweep.core import catalog
from foodsweep.errors import InputError
from foodsweep.metrics.strengths import StrengthSummary
from tests.metrics.communities import community_of, measure, predator_prey, sparse_normal

NAMES = [name for name in catalog.names("null_model") if name != "none"]
EIGHT = [name for name in NAMES if name.startswith("keep_")]
seeds = st.integers(0, 10**6)


def null_model(name):
    return catalog.component_class("null_model", name)()


def randomized(name, community, seed=0, replicate=0):
    return null_model(name).randomized(community, np.random.default_rng(seed), replicate)


def pairs(matrix):
    rows, columns = np.triu_indices(len(matrix), 1)
    return sorted(sorted(pair) for pair in zip(matrix[rows, columns], matrix[columns, rows], strict=True))


def entries(matrix):
    return sorted(matrix.ravel())


def with_links(count):
    rng = np.random.default_rng(count)
    matrix = np.zeros((14, 14))
    for consumer, resource in rng.permutation(np.transpose(np.tril_indices(14, -1)))[:count]:
        matrix[consumer, resource], matrix[resource, consumer] = rng.random(), -rng.random()
    return community_of(matrix)


@pytest.mark.parametrize("name", ["permute_pairs", "permute_strengths", "swap_pairs", "swap_strengths"])
@given(seed=seeds, make=st.sampled_from([predator_prey, sparse_normal]))
def test_permutations_keep_signs_and_values_even_where_species_eat_each_other(name, seed, make):
    matrix = make(12, 0.6, seed)
    result = randomized(name, community_of(matrix), seed, replicate=seed % 20)
    np.testing.assert_equal(np.sign(result), np.sign(matrix))
    assert entries(result) == entries(matrix)
    assert not np.array_equal(result, matrix)
    if name.endswith("pairs"):
        assert pairs(result) == pairs(matrix)


@given(seeds)
def test_the_pairwise_metric_cannot_change_when_pairs_are_permuted(seed):
    matrix = predator_prey(12, 0.5, seed)
    result = randomized("permute_pairs", community_of(matrix), seed)
    assert measure(StrengthSummary(), result) == pytest.approx(measure(StrengthSummary(), matrix))


@pytest.mark.parametrize(("name", "arrangements"), [("permute_pairs", 6), ("permute_strengths", 36)])
def test_every_arrangement_is_equally_likely(name, arrangements):
    community, rng, model = with_links(3), np.random.default_rng(0), null_model(name)
    counts = Counter(model.randomized(community, rng, 0).tobytes() for _ in range(100 * arrangements))
    assert len(counts) == arrangements
    assert all(60 < count < 140 for count in counts.values())


@pytest.mark.parametrize(("name", "count", "moved"), [("swap_pairs", 561, 4), ("swap_strengths", 1122, 2)])
def test_swaps_list_the_published_number_of_different_matrices(name, count, moved):
    community = with_links(34)
    assert null_model(name).count(community) == count
    results = [randomized(name, community, replicate=replicate) for replicate in range(count)]
    assert len({result.tobytes() for result in results}) == count
    assert {np.count_nonzero(result != community.matrix) for result in results} == {moved}
    with pytest.raises(InputError, match=f"has {count} swaps"):
        randomized(name, community, replicate=count)


@pytest.mark.parametrize("name", EIGHT)
def test_each_of_the_eight_keeps_what_it_names_and_destroys_the_rest(name):
    rng = np.random.default_rng(0)
    sizes = np.tril(rng.uniform(3, 5, (60, 60)) * (rng.random((60, 60)) < 0.5), -1)
    matrix = sizes - (10 * sizes * rng.uniform(0.95, 1.05, (60, 60))).T
    result = randomized(name, community_of(matrix))
    upward, downward = result[result > 0], result.T[result > 0]
    found = {
        "topology": np.array_equal(np.sign(result), np.sign(matrix)),
        "pairs": np.corrcoef(upward, downward)[0, 1] < -0.9,
        "strengths": entries(result) == entries(matrix),
    }
    assert found == {feature: feature in name or name == "keep_all" for feature in found}
    assert len(upward) == np.count_nonzero(sizes)
    assert (downward < 0).all()
    for drawn, original in ((upward, matrix[matrix > 0]), (downward, matrix[matrix < 0])):
        assert drawn.mean() == pytest.approx(original.mean(), rel=0.02)
        assert drawn.std() == pytest.approx(original.std(), rel=0.1)


def test_scattered_links_point_either_way():
    result = randomized("keep_pairs_strengths", community_of(predator_prey(40, 0.5, seed=0)))
    assert np.count_nonzero(np.triu(result) > 0) / np.count_nonzero(result > 0) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("name", NAMES)
def test_only_entries_on_links_move(name):
    eats = predator_prey(10, 0.4, seed=3) > 0
    matrix = np.random.default_rng(0).uniform(1, 2, (9, 9))
    members = np.array([0, 1, 2, 4, 5, 7, 8, 9])
    on_link = np.pad((eats | eats.T)[np.ix_(members, members)], (0, 1))
    community = community_of(matrix, eats, members=members)
    result = randomized(name, community)
    np.testing.assert_equal(community.matrix, matrix)
    np.testing.assert_equal(result.diagonal(), matrix.diagonal())
    np.testing.assert_equal([result[-1], result[:, -1]], [matrix[-1], matrix[:, -1]])
    if name not in EIGHT or "topology" in name:
        np.testing.assert_equal(result[~on_link], matrix[~on_link])


@pytest.mark.parametrize("name", [name for name in NAMES if not name.startswith("swap")])
@pytest.mark.parametrize("matrix", [[[-1.0]], [[-1.0, -2.0], [0.5, 0.0]]])
def test_webs_with_nothing_to_permute_keep_their_strengths(name, matrix):
    assert entries(randomized(name, community_of(matrix))) == entries(np.array(matrix))
