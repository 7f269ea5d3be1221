"""Experiments on one web and runs to a horizon, against SciPy and closed forms."""

from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import foodsweep
from foodsweep import InputError, Outcome, Web, simulate

POND = Path(__file__).parents[2] / "examples" / "pond.csv"
CHAIN = Web(np.eye(3, k=-1), names=("alga", "snail", "pike"))
PAIR = Web(np.eye(2, k=-1), names=("alga", "snail"))
START = np.array([0.8, 0.3, 0.1])
FAST = {"name": "lotka_volterra", "efficiency": 0.5, "death_rate": 0.1, "self_limitation": 0.01}


def chain_rates(biomass, capacity=1.0):
    alga, snail, pike = biomass[0], biomass[1], biomass[2]
    own = [
        1 - alga / capacity - snail,
        0.5 * alga - 0.1 - 0.01 * snail - pike,
        0.5 * snail - 0.1 - 0.01 * pike,
    ]
    return biomass * np.array(own)


def reference(start, times, capacity=1.0):
    span = times[0], times[-1]
    rates = lambda _, biomass: chain_rates(biomass, capacity)  # noqa: E731
    return solve_ivp(rates, span, start, "DOP853", times, rtol=1e-12, atol=1e-14).y.T


class OwnChain(foodsweep.EquationModel):
    carrying_capacity: float = foodsweep.parameter(1.0, "K")
    derivative = chain_rates

    def arguments(self, web, rng):
        return (self.carrying_capacity,)


class JittedChain(OwnChain):
    derivative = numba.njit(chain_rates)


MODELS = [FAST, OwnChain(), pytest.param(JittedChain(), marks=pytest.mark.slow)]


@pytest.mark.parametrize("model", MODELS)
def test_the_trajectory_follows_scipy_through_every_kind_of_event(model):
    events = [
        {"time": 30, "add": {"pike": 0.05}},
        {"time": 10, "scale": {"snail": 0.5}},
        {"time": 20, "remove": "pike"},
        {"time": 40, "set": {"carrying_capacity": 2}},
    ]
    run = simulate(CHAIN, model, initial_biomass=START, times=range(51), events=events)
    changes = [(1, 0, 1), ([1, 0.5, 1], 0, 1), ([1, 1, 0], 0, 1), (1, [0, 0, 0.05], 1), (1, 0, 2)]
    expected = [START]
    for leg, (factor, added, capacity) in enumerate(changes):
        expected += list(reference(expected.pop() * factor + added, np.arange(11.0) + 10 * leg, capacity))
    assert run.time.values.tolist() == list(range(51))
    np.testing.assert_allclose(run.trajectory, expected, rtol=1e-6)
    np.testing.assert_array_equal(run.biomass, run.trajectory[-1])
    assert np.isnan(run.extinction_time).all() and run.outcome == Outcome.UNSETTLED


def test_a_removal_and_the_starvation_that_follows_are_dated():
    events = [{"time": 5, "remove": "snail"}, {"time": 400, "scale": {"alga": 0.5}}]
    model = {**FAST, "self_limitation": 0}
    run = simulate(CHAIN, model, initial_biomass=START, times=[5, 401], events=events)
    starved = 5 + np.log(float(run.trajectory[0, 2]) / 1e-6) / 0.1
    np.testing.assert_allclose(run.extinction_time, [np.nan, 5, starved], rtol=1e-6)
    np.testing.assert_allclose(run.biomass, [1 / (1 + np.exp(-1)), 0, 0], rtol=1e-6)
    assert run.outcome == Outcome.COLLAPSED and run.survivors == 1


def test_without_times_the_run_goes_on_from_the_last_event_to_rest():
    run = simulate(CHAIN, {**FAST, "self_limitation": 0}, events=[{"time": 20, "remove": ["pike"]}])
    np.testing.assert_allclose(run.biomass, [0.2, 0.8, 0])
    assert run.outcome == Outcome.STEADY and (np.diff(run.time) > 0).all()
    pike = run.trajectory[:, 2]
    assert pike.sel(time=20) == 0 and pike.sel(time=slice(0, 20))[-2] > 0


def test_events_that_change_nothing_keep_the_nutrients_and_the_draws():
    model = {"name": "bioenergetic", "nutrients": 2, "nutrient_spread": 0.5, "mass_scatter": 0.2}
    plain = simulate(POND, model, times=[7, 30])
    cut = simulate(POND, model, times=[7, 30], events=[{"time": 3, "set": {"temperature": 293.15}}])
    np.testing.assert_allclose(cut.trajectory, plain.trajectory, rtol=1e-5)


@pytest.mark.parametrize("model", ["allometric", "intraguild"])
def test_a_plain_simulation_is_the_first_replicate_of_a_sweep(model, tmp_path):
    web = {"name": "niche", "richness": 8, "connectance": 0.2}
    sweep = {"web": web, "model": model, "replicates": 1, "seed": 3, "cluster": "serial"}
    foodsweep.run(sweep, out=tmp_path / "one.zarr")
    replayed, run = foodsweep.replay(tmp_path / "one.zarr"), simulate(web, model, seed=3)
    assert run.equals(replayed.drop_vars("replicate"))


def test_species_that_are_not_named_keep_the_models_start():
    drawn = simulate(CHAIN, times=[0]).trajectory.values[0]
    run = simulate(
        CHAIN, initial_biomass={"pike": 2}, times=[0, 1], events={"time": 1, "remove": 2, "add": 2}
    )
    np.testing.assert_allclose(run.trajectory[0], [*drawn[:2], 2])
    assert run.biomass[2] == pytest.approx(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"events": [{"time": 1, "remove": "pik"}]}, "pike"),
        ({"events": [{"remove": "pike"}]}, "needs a time"),
        ({"events": [{"time": 1, "kill": "pike"}]}, "remove"),
        ({"events": [{"time": -1, "remove": "pike"}]}, "at least 0"),
        ({"events": [{"time": 1, "scale": "pike"}]}, "a number for each"),
        ({"events": [{"time": 1, "set": {"hill": 2}}]}, "hill_exponent"),
        ({"events": [{"time": 1, "set": {"hill_exponent": 0}}]}, "at least 1"),
        ({"events": [{"time": 3, "remove": "pike"}], "times": [2]}, "after the end"),
        ({"times": [2, 1]}, "must rise"),
        ({"times": [0, np.nan]}, "must rise"),
        ({"times": 100}, "list of numbers"),
        ({"times": range(10**9)}, "fewer"),
        ({"times": [5], "solver": {"horizon": 2}}, "past solver.horizon"),
        ({"times": [1e4], "solver": {"step_budget": 2}}, "steps ran out"),
        ({"initial_biomass": [1, 2]}, "3 numbers"),
        ({"initial_biomass": {"pike": -1}}, "at least 0"),
        ({"model": "may"}, "static"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(CHAIN, **arguments)


class GivenStart(foodsweep.LotkaVolterra):
    def initial_biomass(self, web, rng):
        return START


class OwnFromGivenStart(OwnChain):
    initial_biomass = GivenStart.initial_biomass


@pytest.mark.parametrize(
    "model", [GivenStart(efficiency=0.5, death_rate=0.1, self_limitation=0.01), OwnFromGivenStart()]
)
def test_a_sweep_reports_the_biomasses_at_its_horizon(model, tmp_path):
    sweep = {
        "web": CHAIN,
        "model": model,
        "metrics": ["species", "stability"],
        "grid": {"horizon": [3, 30, 1e4]},
    }
    cube = foodsweep.run(
        {**sweep, "replicates": 1, "cluster": "serial"}, out=tmp_path / "timed.zarr"
    ).squeeze()
    expected = reference(START, [0, 3, 30, 1e4])[1:]
    np.testing.assert_allclose(cube.species_biomass, expected, rtol=1e-4)
    np.testing.assert_allclose(cube.total_biomass, expected.sum(axis=1), rtol=1e-4)
    assert cube.outcome.values.tolist() == [Outcome.UNSETTLED, Outcome.UNSETTLED, Outcome.STEADY]
    assert np.isnan(cube.leading_real[:2]).all() and cube.leading_real[2] < 0


def test_a_species_counts_until_the_moment_of_its_extinction():
    model = {**FAST, "self_limitation": 0}
    death = np.log(0.1 / 1e-6) / 0.1
    for horizon, survivors in ((death - 0.01, 2), (death + 0.01, 1)):
        run = simulate(CHAIN, model, initial_biomass=[1, 0, 0.1], solver={"horizon": horizon})
        assert run.survivors == survivors and run.time[-1] == horizon


@pytest.mark.parametrize("times", [None, np.linspace(0, 2000, 401)])
def test_the_mean_of_a_timed_run_is_that_of_its_cycles(times):
    # Without any self-limitation, the cycles are neutral and their mean is the equilibrium.
    model = {**FAST, "self_limitation": 0, "carrying_capacity": 1e12}
    run = simulate(PAIR, model, initial_biomass=[0.4, 1], times=times, solver={"horizon": 2000})
    np.testing.assert_allclose(run.mean_biomass, [0.2, 1], rtol=5e-3)
