import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foodsweep.metrics.loops.sums import LoopSums
from foodsweep.metrics.loops.weights import SEARCH_ENDS, CycleSums, LoopWeights, heaviest_loop, heaviest_loops
from tests.metrics.communities import community_of, measure, predator_prey, sparse_normal


@st.composite
def matrices(draw):
    make = draw(st.sampled_from([predator_prey, sparse_normal]))
    matrix = make(draw(st.integers(1, 8)), draw(st.floats(0.2, 0.8)), draw(st.integers(0, 10**6)))
    return np.sign(matrix) if draw(st.integers(0, 4)) == 0 else matrix


def product_round(matrix, cycle):
    return np.prod([matrix[cycle[(place + 1) % len(cycle)], one] for place, one in enumerate(cycle)])


def products_by_length(matrix):
    products = {length: [] for length in range(1, 9)}
    for cycle in nx.simple_cycles(nx.DiGraph(matrix.T != 0), length_bound=8):
        products[len(cycle)].append(product_round(matrix, cycle))
    del products[1]
    return products


@given(matrices())
def test_heaviest_loops_equal_brute_force(matrix):
    expected = {n: max(np.abs(found)) ** (1 / n) for n, found in products_by_length(matrix).items() if found}
    loops = heaviest_loops(community_of(matrix))
    assert {loop.length: loop.weight for loop in loops} == pytest.approx(expected, rel=1e-12)
    for loop in loops:
        assert len(set(loop.species)) == loop.length
        assert product_round(matrix, loop.species) == pytest.approx(loop.sign * loop.weight**loop.length)
    longer = [weight for length, weight in expected.items() if length > 2]
    values = measure(LoopWeights(), matrix)
    assert SEARCH_ENDS[values["loop_search"]] == ("complete" if longer else "no_loop")
    assert values.get("max_loop_weight", 0) == pytest.approx(max(longer, default=0))


@pytest.mark.parametrize("seed", range(3))
def test_bounds_lose_nothing_when_strengths_span_many_orders(seed):
    matrix = predator_prey(13, 0.35, seed, spread=4)
    expected = [max(np.abs(found)) ** (1 / n) for n, found in products_by_length(matrix).items()]
    np.testing.assert_allclose(measure(LoopWeights(), matrix)["loop_weight"], expected, rtol=1e-12)


@given(matrices())
def test_cycle_sums_equal_brute_force(matrix):
    products = products_by_length(matrix).values()
    values = measure(CycleSums(longest_cycle=8), matrix)
    np.testing.assert_allclose(values["cycle_sum"], [sum(found) for found in products], atol=1e-9)
    assert values["cycle_count"].tolist() == [len(found) for found in products]


@given(matrices())
def test_short_loop_sums_count_each_cycle_once_a_species(matrix):
    cycles, walks = measure(CycleSums(), matrix)["cycle_sum"], measure(LoopSums(), matrix)["loop_sum"]
    np.testing.assert_allclose(walks[:2], [2, 3] * cycles[:2], atol=1e-10)


def test_maximum_loop_weight_passes_over_two_link_loops():
    values = measure(LoopWeights(), [[0, -7, -1e-3], [500, 0, -96], [0.2, 1e-3, 0]])
    assert values["loop_weight"][0] == pytest.approx(3500**0.5)
    assert values["max_loop_weight"] == pytest.approx(5.1, abs=0.05)
    assert (values["max_loop_length"], values["max_loop_sign"]) == (3, 1)
    np.testing.assert_equal(values["max_loop_species"], [0, 2, 1] + [np.nan] * 5)


def test_loops_name_species_of_the_web_and_leave_out_nutrients():
    matrix = np.full((4, 4), 50.0)
    matrix[:3, :3] = [[0, 0, -1], [2, 0, 0], [0, 4, 0]]
    loop = heaviest_loop(community_of(matrix, np.zeros((6, 6)), members=np.array([1, 3, 5])))
    assert (loop.species, loop.sign, loop.weight) == ((1, 3, 5), -1, pytest.approx(2))


@pytest.mark.parametrize("equal_strengths", [False, True])
def test_a_dense_web_of_a_hundred_species_is_searched_within_the_budget(equal_strengths):
    matrix = predator_prey(100, 1.0, seed=1)
    values = measure(LoopWeights(), np.sign(matrix) if equal_strengths else matrix)
    assert SEARCH_ENDS[values["loop_search"]] == "complete"
    assert np.isfinite(values["loop_weight"]).all()


def test_past_the_budget_there_is_a_reason_and_no_number():
    matrix = predator_prey(30, 0.5, seed=2)
    values = measure(LoopWeights(budget=500), matrix)
    assert SEARCH_ENDS[values["loop_search"]] == "over_budget"
    assert "max_loop_weight" not in values
    assert np.isnan(values["loop_weight"]).all()
    assert not heaviest_loop(community_of(matrix), budget=500).proven

    values = measure(CycleSums(cycle_budget=10_000), matrix)
    assert SEARCH_ENDS[values["cycle_search"]] == "over_budget"
    assert np.isfinite(values["cycle_sum"]).tolist() == [True, True] + [False] * 5


@given(matrices(), st.integers(1, 300))
def test_whatever_the_budget_a_weight_that_is_given_is_the_maximum(matrix, budget):
    limited, full = measure(LoopWeights(budget=budget), matrix), measure(LoopWeights(), matrix)
    given_lengths = np.isfinite(limited["loop_weight"])
    np.testing.assert_equal(limited["loop_weight"][given_lengths], full["loop_weight"][given_lengths])
    if SEARCH_ENDS[limited["loop_search"]] != "over_budget":
        np.testing.assert_equal(limited, full)
