import numpy as np
import pytest
from scipy.integrate import solve_ivp

from foodsweep.core.variables import Outcome
from foodsweep.solver.settings import Solver
from tests.solver import reference
from tests.solver.cases import allometric, chain


def test_the_extinct_stay_at_exactly_zero_and_nothing_is_negative():
    run = allometric(50, 0, record=True, connectance=0.1, hill_exponent=1.2).run
    assert not np.isnan(run.extinction_times).all()
    is_dead = run.times[:, None] >= run.extinction_times
    assert (run.trajectory[is_dead] == 0).all()
    assert (run.trajectory[~is_dead] > 1e-6).all()


@pytest.mark.parametrize(("tolerance", "margin"), [(3e-4, 1e-2), (1e-7, 1e-5)])
def test_the_briefest_dip_below_the_threshold_is_final(tolerance, margin):
    pair, start = chain(2), np.array([0.5, 3.0])
    evaluate = reference.equation(pair)
    path = solve_ivp(
        lambda _, b: evaluate(b), (0, 20), start, t_eval=np.arange(0, 20, 0.002), rtol=1e-10, atol=0
    )
    for factor, outcome in ((1 + margin, Outcome.COLLAPSED), (1 - margin, Outcome.STEADY)):
        solver = Solver(extinction_threshold=factor * path.y[0].min(), step_tolerance=tolerance)
        assert solver.run(pair, start).outcome == outcome


def test_a_high_threshold_is_located_as_well_as_a_low_one():
    coefficients, start = chain(3, loss=np.array([0, 0.1, 0.6])), np.array([0.5, 0.5, 1.0])
    run = Solver(extinction_threshold=0.2, step_tolerance=1e-8).run(coefficients, start)
    expected = reference.integrate(coefficients, start, threshold=0.2)
    assert not np.isnan(expected.extinction_times).all()
    np.testing.assert_allclose(run.extinction_times, expected.extinction_times, rtol=1e-5)


def test_an_equilibrium_just_below_the_threshold_is_not_steady():
    pair = chain(2, attack=1.0, self_limitation=np.array([0, 50.0]))
    consumer = 0.4 / 50.5
    start = np.array([1 - consumer, 1.02 * consumer])
    assert Solver(extinction_threshold=1.01 * consumer).run(pair, start).outcome == Outcome.COLLAPSED
    assert Solver(extinction_threshold=0.99 * consumer).run(pair, start).outcome == Outcome.STEADY


def test_a_species_that_starts_at_zero_is_extinct_at_once():
    run = Solver().run(chain(3), np.array([0.5, 0.5, 0.0]))
    np.testing.assert_equal(run.extinction_times, [np.nan, np.nan, 0.0])
    assert run.final_biomass == pytest.approx([0.2, 0.8, 0.0])


def test_a_consumer_without_prey_starves_and_nothing_is_left():
    run = Solver().run(chain(2), np.array([0.0, 0.5]))
    assert run.outcome == Outcome.COLLAPSED
    assert run.extinction_times == pytest.approx([0.0, np.log(0.5e6) / 0.1])
    assert not run.final_biomass.any()


def test_the_threshold_is_on_biomass_unless_asked_otherwise():
    default = allometric(60, 0, mass_ratio=100)
    assert default.masses.max() > 1e6
    assert not (default.run.extinction_times == 0).any()
    run = allometric(60, 0, Solver(threshold_per_individual=True), mass_ratio=100).run
    np.testing.assert_equal(run.extinction_times == 0, run.initial_biomass <= 1e-6 * default.masses)
