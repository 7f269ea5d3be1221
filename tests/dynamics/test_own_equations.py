import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from foodsweep.core.variables import Outcome
from foodsweep.errors import InputError
from foodsweep.metrics.experiments import Press, Removal
from foodsweep.models.dynamic.base import EquationModel
from foodsweep.models.dynamic.lotka_volterra import LotkaVolterra
from foodsweep.numerics.eigenvalues import MARGINAL, spectrum_of
from foodsweep.solver.custom import integration
from foodsweep.solver.settings import Solver
from tests.dynamics.runs import chain, measure, niche_web, settle


def flexible(state, intrinsic, interactions, saturation, limit):
    """Lotka–Volterra, saturating in species 0 on request. One function for all tests compiles only once."""
    change = np.empty(len(state))
    for i in range(len(state)):
        rate = intrinsic[i]
        for j in range(len(state)):
            rate += interactions[i, j] * state[j] / (1.0 if i == j else 1 + saturation * state[0])
        change[i] = state[i] * rate if state[i] < limit else np.nan
    return change


JITTED = numba.njit(flexible)
both_ways = pytest.mark.parametrize("function", [flexible, JITTED], ids=["scipy", "compiled"])


def model_of(function, intrinsic, interactions, saturation=0.0, limit=np.inf, start=None, **fields):
    class Own(EquationModel):
        derivative = function

        def arguments(self, web, rng):
            return np.array(intrinsic, float), np.array(interactions, float, order="C"), saturation, limit

        def initial_biomass(self, web, rng):
            return super().initial_biomass(web, rng) if start is None else np.array(start)

    return Own(**fields)


def lotka_volterra(function, web, **fields):
    attack = web.adjacency / np.maximum(web.adjacency.sum(axis=1, keepdims=True), 1)
    interactions = 0.2 * attack - attack.T - np.diag(np.where(web.producers, 1, 0.1))
    return model_of(function, np.where(web.producers, 1, -0.01), interactions, **fields)


@both_ways
@pytest.mark.parametrize("seed", range(3))
def test_own_equations_give_the_built_in_models_results(function, seed):
    web = niche_web(10, seed)
    own = settle(lotka_volterra(function, web, harvest_rate=0.01), web, seed)
    built_in = settle(LotkaVolterra(harvest_rate=0.01), web, seed, step_tolerance=1e-8)
    assert own.outcome == built_in.outcome == Outcome.STEADY
    assert_allclose(own.biomasses, built_in.biomasses, rtol=1e-6)
    assert_allclose(own.run.extinction_times, built_in.run.extinction_times, rtol=1e-3)
    assert_allclose(own.jacobian, built_in.jacobian, rtol=1e-6, atol=1e-8)


@both_ways
@pytest.mark.parametrize("experiment", [Removal(), Press()])
def test_experiments_work_on_own_equations(function, experiment):
    own, built_in = (
        settle(model, chain(3)) for model in (lotka_volterra(function, chain(3)), LotkaVolterra())
    )
    assert measure(experiment, own) == pytest.approx(measure(experiment, built_in), rel=1e-4)


@both_ways
def test_an_extinction_is_located_in_time(function):
    run = settle(model_of(function, [1, -0.5], [[-1, 0], [0, 0]], start=[0.5, 0.1]), chain(2)).run
    assert run.outcome == Outcome.COLLAPSED
    assert run.extinction_times[1] == pytest.approx(np.log(0.1 / 1e-6) / 0.5, rel=1e-6)
    assert_allclose(run.final_biomass, [1, 0])


@both_ways
@pytest.mark.parametrize(("margin", "survives"), [(0.99, True), (1.01, False)])
def test_a_brief_dip_below_the_threshold_is_final(function, margin, survives):
    # While the producer grows logistically from 0.01 to 0.5, the consumer falls by this factor.
    lowest = 0.01 * np.sqrt(4 * 0.01 * 0.99)
    model = model_of(function, [1, -0.5], [[-1, 0], [1, -1e-3]], start=[0.01, 0.01])
    assert settle(model, chain(2), extinction_threshold=margin * lowest).alive[1] == survives


@both_ways
@pytest.mark.parametrize(("share", "outcome"), [(0.95, Outcome.STEADY), (1.05, Outcome.OSCILLATING)])
def test_the_hopf_point_of_own_equations(function, share, outcome):
    # The resource settles at 1/3 with a half-saturation of 1, so cycles begin at K = 1 + 2/3.
    model = model_of(function, [1, -0.5], [[-0.6 / share, -4], [2, 0]], saturation=1.0)
    assert settle(model, chain(2)).outcome == outcome


@both_ways
def test_stiff_equations_settle_in_few_steps(function):
    community = settle(model_of(function, [1, -1e-7], [[-1, -1], [3e-7, 0]]), chain(2))
    assert community.outcome == Outcome.STEADY
    assert_allclose(community.biomasses, [1 / 3, 2 / 3])
    assert community.run.steps < 5000


@both_ways
@pytest.mark.parametrize(
    ("crowding", "limit"),
    [(1, np.inf), (0, np.inf), (-0.1, 2.0), (-0.1, 0.0)],
    ids=["pole", "growth", "nan", "nan at once"],
)
def test_a_state_that_is_not_finite_fails(function, crowding, limit):
    model = model_of(function, [1, 1], [[crowding, 0], [0, -1]], limit=limit)
    assert settle(model, chain(2)).outcome == Outcome.FAILED


@both_ways
def test_the_step_budget_holds(function):
    run = settle(lotka_volterra(function, chain(3)), chain(3), step_budget=7).run
    assert (run.outcome, run.steps) == (Outcome.UNSETTLED, 7)


@both_ways
def test_neutral_cycles_are_marginal_at_their_center(function):
    model = model_of(function, [1, -0.3], [[0, -0.7], [0.9, 0]], start=[0.3 / 0.9, 1 / 0.7])
    assert spectrum_of(settle(model, chain(2), jacobian_at_mean=True).jacobian).verdict == MARGINAL


@both_ways
def test_recording_changes_nothing(function):
    model = lotka_volterra(function, chain(4))
    recorded = model.community(chain(4), np.random.default_rng(0), Solver(), record=True).run
    assert_array_equal(recorded.final_biomass, settle(model, chain(4)).run.final_biomass)
    assert_allclose(recorded.trajectory[0], recorded.initial_biomass)


def test_a_jitted_function_needs_no_scipy(monkeypatch):
    monkeypatch.delattr(integration, "LSODA")
    assert settle(lotka_volterra(JITTED, chain(3)), chain(3)).outcome == Outcome.STEADY


class Chemostat(EquationModel):
    """A producer on a nutrient, and its consumer."""

    def initial_nutrients(self, web, rng):
        return [1.0]

    @staticmethod
    def derivative(state):
        producer, consumer, nutrient = state
        uptake, grazing = nutrient * producer, producer * consumer
        return [uptake - grazing - 0.2 * producer, grazing - 0.5 * consumer, 1 - nutrient - uptake]


class ChemostatWithJacobian(Chemostat):
    @staticmethod
    def jacobian(state):
        p, c, n = state
        return [[n - c - 0.2, -p, p], [c, p - 0.5, 0], [-n, 0, -1 - p]]


def test_nutrients_and_a_given_jacobian():
    estimated, given = (
        settle(model(harvest_rate=0.1), chain(2)) for model in (Chemostat, ChemostatWithJacobian)
    )
    assert_allclose(estimated.biomasses, [0.6, 1 / 1.6 - 0.2])
    assert_allclose(estimated.jacobian, given.jacobian, rtol=1e-8)
    assert given.jacobian[1, 0] == given.biomasses[1]
    assert measure(Removal(), given)["max_removal_extinctions"] == 1


def test_mistakes_are_named():
    with pytest.raises(InputError, match="must define derivative"):
        EquationModel()
    with pytest.raises(InputError, match=r"derivative.* of shape \(2,\), but"):
        settle(model_of(lambda state, *rest: state[:1], [], []), chain(2))
    untupled = type("Untupled", (Chemostat,), {"arguments": lambda self, web, rng: web.adjacency})
    with pytest.raises(InputError, match="must return a tuple"):
        settle(untupled(), chain(2))
    misshapen = type("Misshapen", (Chemostat,), {"jacobian": lambda state: np.eye(2)})
    with pytest.raises(InputError, match=r"jacobian.* of shape \(3, 3\), but .* \(2, 2\)"):
        settle(misshapen(), chain(2))
