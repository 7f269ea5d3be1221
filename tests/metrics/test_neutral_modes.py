from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

import foodsweep
from foodsweep.metrics.stability import Stability
from foodsweep.models.dynamic.base import EquationModel
from foodsweep.models.dynamic.bioenergetic import Bioenergetic
from foodsweep.numerics.eigenvalues import VERDICTS
from foodsweep.solver.settings import Solver
from foodsweep.webs.generators.niche import Niche
from foodsweep.webs.web import Web
from tests.metrics.communities import measure
from tests.numerics.test_eigenvalues import in_other_units, jordan, rotated, seeds

PRIME = 2**61 - 1


def modes(matrix):
    values = measure(Stability(), matrix)
    return values["neutral_modes"], values["leading_real_nonneutral"]


def exact_zeros(fractions):
    """The multiplicity of the eigenvalue 0: the rank that a high power lacks, modulo a large prime."""
    rows = [[f.numerator * pow(f.denominator, -1, PRIME) % PRIME for f in row] for row in fractions]
    power, rank = np.array(rows, dtype=object), 0
    for _ in range(len(power).bit_length()):
        power = power @ power % PRIME
    for column in range(len(power)):
        for row in np.flatnonzero(power[:, column])[:1]:
            pivot = power[row] * pow(power[row, column], -1, PRIME)
            power, rank = (power - np.outer(power[:, column], pivot)) % PRIME, rank + 1
    return len(power) - rank


def exact_bioenergetic_jacobian(community):
    """B_i ∂g_i/∂B_j from the documented equations and defaults, in fractions."""
    exact = np.vectorize(Fraction, otypes=[object])
    web, alive = community.web, community.members
    biomass, pace = exact(community.biomasses[alive]), exact(community.masses[alive] ** -0.25)
    prey = exact(np.maximum(web.adjacency.sum(axis=1), 1)[alive].astype(float))
    weights = web.adjacency[np.ix_(alive, alive)].astype(object) / prey[:, None]
    efficiency = exact(np.where(web.producers[alive], 0.45, 0.85))
    divisor, divisor_slopes = Fraction(1, 4) + weights @ biomass**2, 2 * weights * biomass
    most = Fraction(0.314) * 8 * pace
    gain_slopes = (most / 4 / divisor**2)[:, None] * divisor_slopes
    pressure = (most / divisor)[:, None] * weights / efficiency  # i takes pressure_ij B_i B_j² from j
    loss_slopes = biomass[:, None] * (pressure.T - (pressure.T * biomass / divisor) @ divisor_slopes)
    own = np.diag(biomass @ pressure + pace * web.producers[alive])
    return biomass[:, None] * (gain_slopes - loss_slopes - own)


@pytest.mark.parametrize("options", [{}, {"mass_scatter": 1.0}, {"mass_ratio": 1e8}])
def test_steady_states_have_the_zeros_of_their_exact_jacobians(options):
    counts = set()
    for seed in range(15):
        rng = np.random.default_rng(seed)
        web = Niche(richness=16, connectance=0.07).generate(rng)
        community = Bioenergetic(**options).community(web, rng, Solver())
        if community.has("matrix"):
            exact = exact_bioenergetic_jacobian(community)
            np.testing.assert_allclose(community.matrix, exact.astype(float), rtol=1e-7, atol=1e-12)
            neutral, leading = modes(community)
            assert neutral == exact_zeros(exact)
            others = sorted(np.linalg.eigvals(community.matrix), key=abs)[neutral:]
            assert leading == pytest.approx(np.real(others).max(), rel=1e-6, abs=1e-14)
            counts.add(neutral)
    assert min(counts) == 0 < max(counts)


@settings(max_examples=150)
@given(seeds, st.integers(2, 16), st.floats(0.05, 0.4), st.sampled_from([Fraction(1, 5), Fraction(-1), 0]))
def test_matrices_without_self_regulation_have_their_exact_number_of_zeros(seed, size, connectance, gain):
    eats = (np.random.default_rng(seed).random((size, size)) < connectance).astype(int).astype(object)
    exact = Fraction(gain) * eats - eats.T
    assert modes(in_other_units(exact.astype(float), seed))[0] == exact_zeros(exact)


@given(seeds, st.integers(1, 8), st.sampled_from([-0.3, 0.3]))
def test_a_defective_zero_counts_as_often_as_it_repeats(seed, order, leading):
    neutral, found = modes(rotated(block_diag(jordan(order, 0), leading, -1), seed))
    assert (neutral, found) == (order, pytest.approx(leading, abs=1e-8))


@pytest.mark.parametrize("pace", [1e-9, 1e-13, 1e-30])
def test_a_slow_predator_is_not_neutral(pace):
    chain = np.array([[-1, -1, 0], [0.5, 0, -1], [0, pace, 0]])
    assert modes(chain)[0] == 0
    with_twin = np.array([[-1, -1, 0, 0], [0.5, 0, -0.7, -0.3], [0, 0.7 * pace, 0, 0], [0, 1.3 * pace, 0, 0]])
    # The predators' total returns at the rate (0.7 × 0.7 + 0.3 × 1.3) × pace / 0.5.
    assert modes(with_twin) == (1, pytest.approx(-1.76 * pace, rel=1e-5, abs=1e-15))


def test_an_undamped_cycle_is_not_neutral():
    assert modes([[0, -4], [1, 0]]) == (0, 0)
    assert modes(np.diag([-10.0] * 40, 1) + np.diag([0.01] * 40, -1)) == (1, pytest.approx(0, abs=1e-14))


def test_what_has_no_other_eigenvalue_is_missing():
    np.testing.assert_equal(modes(np.tri(5, k=-1)), (5, np.nan))
    np.testing.assert_equal(modes([[np.nan, 1], [1, 0]]), (np.nan, np.nan))


def test_a_jacobian_from_finite_differences_has_its_neutral_mode():
    class Herbivores(EquationModel):
        @staticmethod
        def derivative(biomass):
            intake = np.array([0.7, 1.9]) * biomass[0] ** 2 / (0.25 + biomass[0] ** 2)
            plant = biomass[0] * (1 - biomass[0]) - intake @ biomass[1:]
            return np.append(plant, biomass[1:] * (intake - 0.3 * np.array([0.7, 1.9])))

    for seed in range(3):
        web = Web(np.array([[0, 0, 0], [1, 0, 0], [1, 0, 0]]))
        values = measure(Stability(), Herbivores().community(web, np.random.default_rng(seed), Solver()))
        assert (values["neutral_modes"], VERDICTS[values["verdict"]]) == (1, "marginal")
        assert values["leading_real_nonneutral"] < -0.01


def test_interference_removes_the_neutral_modes_that_a_scatter_of_masses_leaves(tmp_path):
    settings = ["model=bioenergetic", "web.connectance=0.08", "replicates=30", "cluster=serial"]
    grid = ["grid.mass_scatter=[0,1]", "grid.interference=[0,0.01]"]
    cube = foodsweep.run("base", settings + grid, tmp_path / "a.zarr").load()
    assert (cube.neutral_modes.sel(interference=0).sum("replicate") > 3).all()
    assert cube.neutral_modes.sel(interference=0.01).max() == 0
    assert ((cube.neutral_modes > 0) == (cube.verdict == VERDICTS.index("marginal"))).all()
    assert cube.leading_real_nonneutral.max() < -1e-9
