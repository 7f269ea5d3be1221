import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment

from foodsweep.numerics import eigenvalues
from foodsweep.numerics.eigenvalues import VERDICTS, largest_symmetric_eigenvalue, spectrum_of
from foodsweep.numerics.stacks import stack_of
from tests.metrics.communities import predator_prey, sparse_normal

seeds = st.integers(0, 10**6)
makers = st.sampled_from([predator_prey, sparse_normal])


def verdict(matrix):
    return VERDICTS[spectrum_of(np.array(matrix, float)).verdict]


def distance(found, expected):
    gaps = np.abs(np.subtract.outer(found, expected))
    return gaps[linear_sum_assignment(gaps)].max()


def rotated(matrix, seed):
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=np.shape(matrix)))[0]
    return rotation @ matrix @ rotation.T


def jordan(size, value):
    return value * np.eye(size) + np.eye(size, k=1)


def in_other_units(matrix, seed, orders=12):
    units = 10 ** np.random.default_rng(seed).uniform(-orders, orders, len(matrix))
    return matrix * units / units[:, None]


@settings(max_examples=300)
@given(makers, st.integers(1, 70), st.floats(0.01, 1), seeds)
def test_spectra_equal_lapack(make, size, connectance, seed):
    matrix = make(size, connectance, seed) + np.diag(np.random.default_rng(seed).normal(size=size))
    before = matrix.copy()
    result = spectrum_of(matrix)
    assert distance(result.eigenvalues, np.linalg.eigvals(matrix)) < 1e-9
    assert result.leading_real == result.eigenvalues.real.max()
    assert VERDICTS[result.verdict] == ("stable" if result.leading_real < 0 else "unstable")
    expected = np.linalg.eigvalsh(matrix + matrix.T)[-1] / 2
    assert largest_symmetric_eigenvalue(matrix) == pytest.approx(expected, rel=1e-12, abs=1e-13)
    np.testing.assert_equal(matrix, before)


@pytest.mark.parametrize("size", [3, 4, 7, 8, 16, 33])
def test_a_ring_on_which_the_usual_shifts_stall_has_the_roots_of_unity(size):
    roots = np.exp(2j * np.pi * np.arange(size) / size)
    assert distance(spectrum_of(np.roll(np.eye(size), 1, axis=0)).eigenvalues, roots) < 1e-13


@given(seeds, st.sampled_from([1e-200, 1e-12, 1.0, 1e200]))
def test_units_of_time_and_biomass_do_not_matter(seed, pace):
    matrix = predator_prey(15, 0.4, seed)
    plain, scaled = spectrum_of(matrix), spectrum_of(pace * in_other_units(matrix, seed))
    assert distance(scaled.eigenvalues / pace, plain.eigenvalues) < 1e-9
    assert scaled.verdict == plain.verdict
    reactivity = largest_symmetric_eigenvalue(matrix)
    assert largest_symmetric_eigenvalue(pace * matrix) / pace == pytest.approx(reactivity, rel=1e-12)


def test_large_matrices_and_stalled_iterations_go_to_lapack(monkeypatch):
    matrix = rotated(np.diag(-np.arange(eigenvalues.LAPACK_SIZE, dtype=float)), seed=0)
    assert distance(spectrum_of(matrix).eigenvalues, -np.arange(eigenvalues.LAPACK_SIZE)) < 1e-10
    assert (verdict(matrix), verdict(matrix - 1e-6 * np.eye(len(matrix)))) == ("marginal", "stable")
    assert largest_symmetric_eigenvalue(matrix) == pytest.approx(0, abs=1e-11)

    monkeypatch.setattr(eigenvalues, "MAX_SWEEPS", 0)
    matrix = predator_prey(20, 0.5, seed=0)
    assert distance(spectrum_of(matrix).eigenvalues, np.linalg.eigvals(matrix)) < 1e-11


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_matrix_that_is_not_finite_has_no_verdict(entry):
    matrix = np.array([[-1, entry], [0, -1]])
    assert verdict(matrix) == "undefined"
    assert np.isnan([spectrum_of(matrix).leading_real, largest_symmetric_eigenvalue(matrix)]).all()


@given(seeds, st.integers(2, 12))
def test_more_unregulated_predators_than_prey_are_marginal(seed, prey):
    rng = np.random.default_rng(seed)
    attack = rng.uniform(0.1, 1, (prey + 1, prey))
    matrix = np.block([[-np.eye(prey), -attack.T], [0.2 * attack, np.zeros((prey + 1, prey + 1))]])
    assert verdict(rng.uniform(0.1, 1, (len(matrix), 1)) * matrix) == "marginal"


@settings(max_examples=200)
@given(seeds, st.integers(2, 60))
def test_a_tree_of_predators_and_prey_without_self_regulation_is_marginal(seed, size):
    rng = np.random.default_rng(seed)
    matrix = np.zeros((size, size))
    for consumer in range(1, size):
        resource = rng.integers(consumer)
        matrix[consumer, resource], matrix[resource, consumer] = [0.1, -1] * rng.lognormal(0, 2, 2)
    assert verdict(matrix) == "marginal"


@settings(max_examples=200)
@given(seeds, st.integers(1, 8), st.sampled_from([(-0.5, "stable"), (0, "marginal"), (0.5, "unstable")]))
def test_defective_eigenvalues_are_judged_by_their_true_sign(seed, order, case):
    matrix = rotated(block_diag(jordan(order, case[0]), -1, -2), seed)
    assert verdict(matrix) == verdict(in_other_units(matrix, seed)) == case[1]


@given(seeds)
def test_an_ill_conditioned_zero_is_marginal_on_whichever_side_it_lands(seed):
    assert verdict(rotated(jordan(8, 0) - np.diag(0.02 * np.arange(8)), seed)) == "marginal"


def test_exactly_repeated_eigenvalues_keep_their_sign():
    assert (verdict([[0, 1], [-1, -2]]), verdict([[0, 1], [-1, 2]])) == ("stable", "unstable")


@given(seeds, st.sampled_from([(-1e-11, "stable"), (1e-11, "unstable")]))
def test_a_slow_eigenvalue_is_not_marginal(seed, case):
    assert verdict(rotated(np.diag([case[0], -1, -2, -3, -0.5]), seed)) == case[1]
    assert verdict(rotated(block_diag([[case[0], 1], [-1, case[0]]], -1, -2), seed)) == case[1]


def test_a_slow_block_is_judged_on_its_own_scale():
    pair = np.array([[-1.0, -1.0], [1.0, 0.0]])
    matrix = block_diag(pair, 1e-30 * pair)
    matrix[2, 0] = 1.0
    assert verdict(matrix) == "stable"
    assert spectrum_of(matrix).leading_real == pytest.approx(-0.5e-30, rel=1e-12, abs=0)


@given(seeds)
def test_an_instability_is_seen_beside_a_zero_and_behind_its_scatter(seed):
    assert verdict(rotated(np.diag([1.0, 0.0, -1.0]), seed)) == "unstable"
    assert verdict(rotated(block_diag(jordan(6, 0), [[1e-6, 1], [-1, 1e-6]]), seed)) == "unstable"


@given(seeds)
def test_a_matrix_without_loops_has_exactly_its_diagonal(seed):
    order = np.random.default_rng(seed).permutation(30)
    result = spectrum_of(np.triu(sparse_normal(30, 0.7, seed), 1)[np.ix_(order, order)])
    assert not result.eigenvalues.any()
    assert VERDICTS[result.verdict] == "marginal"


def shuffled(matrix, seed):
    order = np.random.default_rng(seed).permutation(len(matrix))
    return matrix[np.ix_(order, order)]


def chain(size, diagonal):
    return np.diag([-10.0] * (size - 1), 1) + np.diag([0.01] * (size - 1), -1) + diagonal * np.eye(size)


@pytest.mark.parametrize("size", [5, 6, 7, 8, 9, 12, 20, 101, 420])
@pytest.mark.parametrize(("diagonal", "expected"), [(-0.01, "stable"), (0, "marginal")])
def test_a_long_chain_has_its_closed_form_in_any_order(size, diagonal, expected):
    exact = diagonal + 2j * np.sqrt(0.1) * np.cos(np.pi * np.arange(1, size + 1) / (size + 1))
    for matrix in (chain(size, diagonal), shuffled(chain(size, diagonal), size)):
        result = spectrum_of(matrix)
        assert distance(result.eigenvalues, exact) < 1e-13
        assert VERDICTS[result.verdict] == expected
        assert eigenvalues.spectra_of(stack_of([matrix]))[1] == result.leading_real


@given(seeds, st.integers(2, 80), st.integers(1, 4), st.floats(0, 12))
def test_a_tree_has_the_spectrum_of_its_pairs_geometric_means(seed, size, reach, orders):
    rng = np.random.default_rng(seed)
    even, skewed = np.zeros((2, size, size))
    for consumer in range(1, size):
        resource = max(0, consumer - rng.integers(1, reach + 1))
        strength, ratio = rng.lognormal(0, 2), 10 ** rng.uniform(0, orders)
        even[consumer, resource], even[resource, consumer] = strength, -strength
        skewed[consumer, resource], skewed[resource, consumer] = strength / ratio, -strength * ratio
    found = spectrum_of(shuffled(skewed, seed)).eigenvalues
    assert distance(found, 1j * np.linalg.eigvalsh(1j * even)) < 1e-12 * abs(even).max()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_chain_with_a_few_more_links_equals_high_precision(seed):
    rng, matrix = np.random.default_rng(seed), chain(22, -0.01)
    for resource in rng.choice(18, 2):
        consumer = resource + rng.integers(2, 4)
        matrix[resource, consumer], matrix[consumer, resource] = -10 * (seed % 2), 0.01
    matrix[21, 0] = 1e-33 * (seed // 2)
    with mpmath.workdps(60):
        exact = np.array(mpmath.eig(mpmath.matrix(matrix.tolist()), right=False), dtype=complex)
    assert distance(spectrum_of(shuffled(matrix, seed)).eigenvalues, exact) < 1e-11


def assorted(rng, largest):
    """One of the kinds of matrix that take different turns in the kernels."""
    size, seed = int(rng.integers(1, largest + 1)), int(rng.integers(10**6))
    web = predator_prey(size, rng.uniform(0.1, 0.6), seed)
    kinds = (
        web,
        web - np.diag(web.diagonal()),
        -np.sign(web),  # exact cancellations, and zeros of both signs
        10 ** rng.uniform(-12, 0, (size, 1)) * web,
        10 ** rng.uniform(-200, 200) * in_other_units(web, seed),
        sparse_normal(size, rng.uniform(0.1, 1), seed),
        shuffled(chain(size, 0), seed),
        rotated(jordan(size, 0), seed),
        np.roll(np.eye(size), 1, axis=0),
        np.where(rng.random((size, size)) < 0.02, rng.choice([np.nan, np.inf]), web),
        np.zeros((size - 1, size - 1)),
    )
    return kinds[rng.integers(len(kinds))]


@pytest.mark.parametrize("sweeps", [eigenvalues.MAX_SWEEPS, 4])  # with 4, some lanes stall and others do not
@pytest.mark.parametrize(("count", "largest"), [(300, 4), (300, 12), (200, 26), (40, 70)])
def test_a_matrix_has_the_same_bits_in_any_lane_and_batch_as_alone(count, largest, sweeps, monkeypatch):
    monkeypatch.setattr(eigenvalues, "MAX_SWEEPS", sweeps)
    rng = np.random.default_rng(largest)
    matrices = [assorted(rng, largest) for _ in range(count)]
    alone = [(*spectrum_of(matrix), largest_symmetric_eigenvalue(matrix)) for matrix in matrices]
    for taken in (count, count // 2, 9):
        chosen = rng.permutation(count)[:taken]
        stack = stack_of([matrices[index] for index in chosen])
        together = *eigenvalues.spectra_of(stack), eigenvalues.largest_symmetric_eigenvalues(stack)
        for field, found in enumerate(together):
            expected = np.hstack([alone[index][field] for index in chosen])
            np.testing.assert_array_equal(found, expected)
            parts = np.hstack([found.real, found.imag, expected.real, expected.imag])
            assert not np.signbit(parts[parts == 0]).any()


def test_a_stack_equals_lapack():
    rng = np.random.default_rng(0)
    matrices = [
        make(size, 0.4, size) + np.diag(rng.normal(size=size))
        for size in range(1, 70)
        for make in (predator_prey, sparse_normal)
    ]
    stack = stack_of(matrices)
    values, leading, _ = eigenvalues.spectra_of(stack)
    reactivities = eigenvalues.largest_symmetric_eigenvalues(stack)
    for at, (matrix, own) in enumerate(zip(matrices, np.split(values, stack.sizes.cumsum()), strict=False)):
        assert distance(own, np.linalg.eigvals(matrix)) < 1e-10
        assert leading[at] == own.real.max()
        assert reactivities[at] == pytest.approx(np.linalg.eigvalsh(matrix + matrix.T)[-1] / 2, rel=1e-13)


@pytest.mark.parametrize("size", [2, 9, 40, 150, 399])
def test_symmetric_parts_with_repeated_and_graded_eigenvalues_have_their_closed_forms(size):
    assert largest_symmetric_eigenvalue(-np.ones((size, size))) == pytest.approx(0, abs=1e-15 * size)
    assert largest_symmetric_eigenvalue(rotated(-np.eye(size), size)) == pytest.approx(-1, rel=1e-13)
    assert largest_symmetric_eigenvalue(np.eye(size, k=1)) == pytest.approx(np.cos(np.pi / (size + 1)), 1e-14)
    slow = np.diag([-1.0, *[-1e-18] * (size - 1)])
    assert largest_symmetric_eigenvalue(slow) == pytest.approx(-1e-18, rel=0, abs=1e-19)
