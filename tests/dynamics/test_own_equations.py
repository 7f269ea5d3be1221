import collections
import math
import signal
import weakref

import numba
import numpy as np
import pytest
from numba.core import event
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.signal import argrelmax

import foodsweep
from foodsweep.core.streams import Streams
from foodsweep.core.variables import Outcome
from foodsweep.errors import InputError
from foodsweep.metrics.experiments import Press, Removal
from foodsweep.models.dynamic.base import EquationModel
from foodsweep.models.dynamic.lotka_volterra import LotkaVolterra
from foodsweep.numerics.eigenvalues import MARGINAL, spectrum_of
from foodsweep.pipeline.batches import Cohort, compute
from foodsweep.pipeline.replicates import Pipeline
from foodsweep.solver.equations import Equations
from foodsweep.solver.settings import Solver
from foodsweep.webs.generators.niche import Niche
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
both_ways = pytest.mark.parametrize("function", [flexible, JITTED], ids=["python", "jitted"])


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


def test_a_jitted_function_is_compiled_once_and_never_called_through_python(monkeypatch):
    evaluated, times = Equations.evaluated, []

    def noted(self, function, state, *time):
        times.extend(time)  # only the kernels give a time
        return evaluated(self, function, state, *time)

    monkeypatch.setattr(Equations, "evaluated", noted)
    settle(lotka_volterra(JITTED, chain(3)), chain(3))
    with event.install_recorder("numba:compile") as compilations:
        for richness in (5, 12, 30):
            web = niche_web(richness, 0)
            assert settle(lotka_volterra(JITTED, web, harvest_rate=0.1 / richness), web).alive.any()
    assert not compilations.buffer and not times


@both_ways
def test_a_run_lets_go_of_the_arguments(function):
    community = settle(lotka_volterra(function, chain(3)), chain(3))
    interactions = weakref.ref(community.dynamics.arguments[1])
    del community
    assert interactions() is None


@both_ways
@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer that sends a signal")
def test_a_signal_ends_a_run_that_would_take_hours(function):
    cycle = model_of(function, [1, -0.5], [[-0.3, -4], [2, 0]], saturation=1.0)
    settle(cycle, chain(2), horizon=1.0)  # compiles
    usual = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
            settle(cycle, chain(2), horizon=1e12, step_budget=10**11)
    finally:
        signal.signal(signal.SIGVTALRM, usual)


def in_scipy(model, community, times, method):
    """The path from the same start. No species is removed."""
    arguments, start = model.arguments(None, None), community.run.initial_biomass

    def rates(_, logs):
        return flexible(np.exp(logs), *arguments) / np.exp(logs)

    return np.exp(solve_ivp(rates, (0, times[-1]), np.log(start), method, times, rtol=1e-9, atol=1e-9).y.T)


@both_ways
def test_a_stiff_path_is_that_of_scipy(function):
    model = model_of(function, [1e3, -1e-3], [[-1e3, -1e3], [3e-3, 0]])
    community, times = settle(model, chain(2)), np.geomspace(1e-3, 3e3, 12)
    run = Solver().run(community.dynamics, community.run.initial_biomass, times=times)
    assert_allclose(run.trajectory, in_scipy(model, community, times, "Radau"), rtol=1e-5)
    assert run.steps < 1000


@both_ways
@pytest.mark.parametrize("tolerance", [3e-4, 3e-5])
def test_the_mean_and_swing_of_a_cycle_tend_to_those_of_scipy(function, tolerance):
    model = model_of(function, [1, -0.5], [[-0.4, -4], [2, 0]], saturation=1.0, start=[1.0, 0.3])
    community = settle(model, chain(2), step_tolerance=tolerance)
    path = in_scipy(model, community, np.linspace(150, 200, 50_001), "DOP853")
    peaks = argrelmax(path[:, 0])[0]
    turns = path[peaks[0] : peaks[-1]]
    assert community.outcome == Outcome.OSCILLATING
    assert_allclose(community.biomasses, turns.mean(axis=0), rtol=10 * tolerance)
    assert_allclose(community.run.biomass_sd, turns.std(axis=0), rtol=10 * tolerance)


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
    assert given.jacobian[1, 0] == pytest.approx(given.biomasses[1], rel=1e-15, abs=0)
    assert measure(Removal(), given)["max_removal_extinctions"] == 1


def test_a_given_jacobian_is_reported_but_does_not_steer_the_run():
    class Doubled(Chemostat):
        @staticmethod
        def jacobian(state):
            return 2 * np.array(ChemostatWithJacobian.jacobian(state))

    right, wrong = settle(ChemostatWithJacobian(), chain(2)), settle(Doubled(), chain(2))
    assert_allclose(wrong.biomasses, right.biomasses, rtol=1e-12)
    assert_allclose(wrong.jacobian, 2 * right.jacobian, rtol=1e-12)


def test_a_slow_nutrient_has_its_own_time_scale():
    def derivative(state):
        alga, nutrient = state
        return [alga * (nutrient - alga), 1e-6 * (3 - nutrient)]

    # The budget would end the run at time 1,000 if the species alone set it.
    equations = Equations(derivative=derivative, consumers=np.ones(1, bool), nutrients=np.ones(1))
    run = Solver(time_budget=1000).run(equations, np.ones(1))
    assert run.outcome == Outcome.STEADY
    assert_allclose([run.final_biomass, run.final_nutrients], 3)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("onset", [0.0, 0.002])
def test_the_effects_of_a_very_rare_species_are_not_lost_in_rounding(power, onset):
    def derivative(biomass):
        return biomass * [1 - biomass[0] - 3 * max(biomass[1] - onset, 0) ** power, 0]

    equations = Equations(derivative=derivative, consumers=np.array([False, True]))
    found = Solver(extinction_threshold=1e-30).run(equations, np.array([0.5, 1e-20])).jacobian
    assert found[0, 1] == pytest.approx(
        0 if onset else -3 * power * 1e-20 ** (power - 1), rel=1e-3, abs=1e-99
    )


@pytest.mark.parametrize("count", [2, 3])
def test_equal_nutrients_rest_on_the_kink_of_liebigs_minimum(count):
    def derivative(state):
        uptake = state[0] * min(state[1:] / (state[1:] + 1e-3))
        return np.append(uptake - 0.2 * state[0], 1 - state[1:] - uptake)

    one, several = (
        Solver(step_budget=500).run(
            Equations(derivative=derivative, consumers=np.ones(1, bool), nutrients=np.ones(size)), np.ones(1)
        )
        for size in (1, count)
    )
    assert several.outcome == Outcome.STEADY
    assert_allclose(several.final_nutrients, 2.5e-4)
    # A difference between the nutrients is washed out at the rate 1. The fastest rate is 3,200.
    expected = np.append(np.linalg.eigvals(one.jacobian), -np.ones(count - 1))
    assert_allclose(np.sort(np.linalg.eigvals(several.jacobian).real), np.sort(expected), atol=3200e-9)


@pytest.mark.parametrize("horizon", [None, 300.0])
@pytest.mark.parametrize("error", [-1e-11, 1e-11])
def test_the_error_of_a_jacobian_does_not_decide_whether_a_line_of_equilibria_is_steady(error, horizon):
    """Two species share one carrying capacity, so any split of it is at rest."""
    equations = Equations(
        derivative=lambda biomass: biomass * (1 - biomass.sum()),
        jacobian=lambda biomass: -biomass[:, None] * (1 + error * np.eye(2)),
        consumers=np.ones(2, bool),
    )
    run = Solver(horizon=horizon, step_budget=500).run(equations, np.array([0.1, 0.3]))
    assert spectrum_of(run.jacobian).verdict != MARGINAL
    assert (run.outcome, run.spectrum[2]) == (Outcome.STEADY, MARGINAL)
    assert_allclose(run.final_biomass, [0.25, 0.75])


def test_a_step_that_is_far_too_long_does_not_reach_the_function():
    def derivative(biomass):
        return biomass * [1 - biomass[0], 1e3 * biomass[0] - math.exp(biomass[1])]  # exp raises above 709

    equations = Equations(derivative=derivative, consumers=np.array([False, True]))
    run = Solver().run(equations, np.array([0.9, 0.1]))
    assert (run.outcome, run.final_biomass[1]) == (Outcome.STEADY, pytest.approx(math.log(1e3)))


def fragile(state, limit):
    if state[0] > limit:
        raise ValueError("the pond overflowed")
    return state * (1 - state)


class Fragile(EquationModel):
    limit: float = foodsweep.parameter(2.0, "the biomass at which the function raises")
    derivative = fragile

    def arguments(self, web, rng):
        return (self.limit,)


class JittedFragile(Fragile):
    derivative = numba.njit(fragile)


@pytest.mark.parametrize("model", [Fragile, pytest.param(JittedFragile, marks=pytest.mark.slow)])
def test_an_exception_along_the_way_fails_its_replicate_alone(model):
    def replicate(limit):
        pipeline = Pipeline(web=Niche(richness=5), model=model(limit=limit, start=0.1))
        return Cohort(pipeline, Streams("pond"), [0])

    results = compute(map(replicate, (2.0, 0.9, 2.0)))
    assert results.outcomes == [Outcome.STEADY, Outcome.FAILED, Outcome.STEADY]
    assert repr(results.errors) == "{1: ValueError('the pond overflowed')}"
    with pytest.raises(ValueError, match="overflowed"):
        settle(model(limit=0.9, start=0.1), chain(2), horizon=10.0)


Rates = collections.namedtuple("Rates", "growth crowding")


@numba.njit
def halved(value):
    return value / 2


def of_many_kinds(state, rates, table, listed, nested, function, name, nothing, scale=2):
    capacity = table["capacity"] * listed[1] * nested[0][1] * function(1.0) * len(name) * scale
    change = [rates.growth[i] * state[i] * (1 - rates.crowding * state[i] / capacity) for i in range(2)]
    state[:] = np.nan  # the solver's own state must not suffer
    return change


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::numba.NumbaPendingDeprecationWarning")  # of Python's lists
@pytest.mark.parametrize("prepare", [lambda function: function, numba.njit], ids=["python", "jitted"])
def test_arguments_may_be_of_many_kinds(prepare):
    table = np.array([(7.0,)], [("capacity", float)])[0] if prepare is numba.njit else {"capacity": 7.0}
    arguments = Rates(np.ones(4)[::2], 2), table, [0.0, 3.0], ((1, 5.0), True), halved, "ab", None
    equations = Equations(derivative=prepare(of_many_kinds), arguments=arguments, consumers=np.ones(2, bool))
    assert_allclose(Solver().run(equations, np.ones(2)).final_biomass, 7 * 3 * 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "prepare", [numba.njit, numba.jit(forceobj=True), numba.njit("Tuple((f8, i8))(f8[:])")]
)
def test_a_function_whose_result_only_python_can_read_still_runs(prepare):
    function = prepare(lambda state: (state[0] * (2 - state[0]), 0))
    run = Solver().run(Equations(derivative=function, consumers=np.ones(2, bool)), np.ones(2))
    assert_allclose(run.final_biomass, [2, 1])


@pytest.mark.parametrize(
    "prepare", [lambda function: function, pytest.param(numba.njit, marks=pytest.mark.slow)]
)
def test_a_derivative_that_leaves_out_the_extinct_is_named(prepare):
    function = prepare(lambda state: -state[state > 0])
    with pytest.raises(InputError, match=r"derivative.*extinct"):
        Solver().run(Equations(derivative=function, consumers=np.ones(2, bool)), np.array([0.5, 0.1]))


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
