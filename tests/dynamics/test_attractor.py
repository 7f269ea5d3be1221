"""Attractors, against Hastings and Powell's chain, closed forms, and SciPy on the tangent equations."""

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import foodsweep
from foodsweep import Web, parameter, simulate
from foodsweep.cli.main import main

CHAIN, PAIR, START = Web(np.eye(3, k=-1)), Web(np.eye(2, k=-1)), [0.8, 0.2, 9]


class HastingsPowell(foodsweep.DynamicModel):
    b1: float = parameter(3.0, "saturation of the herbivore")

    def coefficients(self, web, rng):
        return foodsweep.Coefficients(
            attack=np.diag([5, 0.1], -1),
            saturation=np.diag([self.b1, 2], -1),
            efficiency=1.0,
            growth=np.array([1.0, 0, 0]),
            loss=np.array([0, 0.4, 0.01]),
        )


def chain_rates(state, b1):
    x, y, z = state[0], state[1], state[2]
    grazed, hunted = 5 * x * y / (1 + b1 * x), 0.1 * y * z / (1 + 2 * y)
    return np.array([x * (1 - x) - grazed, grazed - hunted - 0.4 * y, hunted - 0.01 * z])


class Written(foodsweep.EquationModel):
    b1: float = parameter(3.0, "saturation of the herbivore")
    derivative = chain_rates

    def arguments(self, web, rng):
        return (self.b1,)


class Jitted(Written):
    derivative = numba.njit(chain_rates)


def measured(model, web=CHAIN, start=START, **options):
    run = simulate(web, model, initial_biomass=start, **{"metrics": ["attractor"], **options})
    return run.attractor.flag_meanings.split()[int(run.attractor)], run


def with_tangents(_, joint, b1):
    slopes = np.array([chain_rates(joint[:3] + 1e-30j * unit, b1).imag * 1e30 for unit in np.eye(3)]).T
    return np.append(chain_rates(joint[:3], b1), slopes @ joint[3:].reshape(3, -1))


def carried(start, b1, times):
    rates = lambda _, state: chain_rates(state, b1)  # noqa: E731
    return solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-9, atol=1e-12).y.T


EVERY_WAY = [HastingsPowell, Written, pytest.param(Jitted, marks=pytest.mark.slow)]


@pytest.mark.parametrize("model", [HastingsPowell, Written])
def test_at_rest_the_exponent_is_the_leading_real_part(model):
    kind, run = measured(model(b1=2))
    assert kind == "equilibrium" and np.isnan(run.period)
    assert run.lyapunov_exponent == pytest.approx(-0.01668, abs=1e-5)
    assert run.biomass_min.equals(run.biomass) and run.biomass_max.equals(run.biomass)


@pytest.mark.parametrize("model", EVERY_WAY)
def test_a_cycle_has_the_period_extremes_and_floquet_multiplier_that_scipy_finds(model):
    kind, run = measured(model(b1=2.2))
    period, joint = float(run.period), np.append(carried(START, 2.2, [3000])[0], np.eye(3))
    times = np.linspace(0, period, 2000)
    orbit = solve_ivp(
        with_tangents, (0, period), joint, "DOP853", times, args=(2.2,), rtol=1e-10, atol=1e-12
    ).y
    assert kind == "cycle"
    np.testing.assert_allclose(orbit[:3, -1], orbit[:3, 0], rtol=3e-4)
    np.testing.assert_allclose(run.biomass_min, orbit[:3].min(axis=1), rtol=1e-3)
    np.testing.assert_allclose(run.biomass_max, orbit[:3].max(axis=1), rtol=1e-3)
    np.testing.assert_allclose([run.biomass_min[2], run.biomass_max[2]], [12.555, 12.998], atol=2e-3)
    multiplier = np.abs(np.linalg.eigvals(orbit[3:, -1].reshape(3, 3))).max()
    assert np.exp(run.lyapunov_exponent * period) == pytest.approx(multiplier, abs=5e-3)


class Enriched(foodsweep.DynamicModel):
    """Rosenzweig and MacArthur's pair. Its prey rests at 0.25, and its Hopf point is at K = 1 + 2 × 0.25."""

    capacity: float = parameter(1.0, "K")

    def coefficients(self, web, rng):
        return foodsweep.Coefficients(
            attack=web.adjacency * 1.0,
            saturation=1.0,
            efficiency=0.5,
            growth=web.producers * 1.0,
            loss=~web.producers * 0.1,
            capacity=self.capacity,
        )


def test_just_past_the_hopf_point_the_period_is_that_of_the_linear_spiral():
    kind, run = measured(Enriched(capacity=1.503), PAIR, 0.5)
    assert kind == "cycle"
    assert run.period == pytest.approx(2 * np.pi / np.sqrt(0.1 * (1 - 0.25 / 1.5) / 1.25), rel=5e-3)


def test_producers_alone_rest_and_an_empty_web_has_no_exponent():
    kind, run = measured(Enriched(capacity=0.2), PAIR, 0.5)
    assert kind == "equilibrium" and run.lyapunov_exponent == pytest.approx(-1)
    kind, run = measured(Enriched(), PAIR, [0, 1])
    assert kind == "equilibrium" and np.isnan(run.lyapunov_exponent) and not run.biomass_max.any()


def test_a_run_to_a_horizon_is_taken_on_to_its_attractor():
    kind, run = measured(HastingsPowell(b1=2.2), solver={"horizon": 5})
    assert kind == "cycle" and run.biomass_max[2] == pytest.approx(12.998, abs=2e-3)


def test_a_slow_starvation_that_was_cut_short_is_no_attractor():
    kind, run = measured(HastingsPowell(), start=[0, 0, 9], solver={"step_budget": 1})
    assert kind == "undefined" and np.isnan(run.lyapunov_exponent) and np.isnan(run.biomass_min).all()


@pytest.mark.parametrize("model", [HastingsPowell, pytest.param(Jitted, marks=pytest.mark.slow)])
def test_hastings_and_powells_chain_is_chaotic(model):
    # Two neighbouring paths, stepped by Runge and Kutta's method to t = 200,000, part at a rate of 0.0067.
    kind, run = measured(model(), metrics=[foodsweep.Attractor(attractor_effort=20)])
    assert kind == "chaos" and np.isnan(run.period)
    assert run.lyapunov_exponent == pytest.approx(0.0067, abs=8e-4) and 0 < run.lyapunov_error < 5e-4
    assert measured(model())[0] == "chaos"


def test_a_doubled_period_is_told_from_a_single_one():
    run = measured(HastingsPowell(b1=2.35))[1]
    start, half, whole = carried(START, 2.35, 3000 + np.array([0, 0.5, 1]) * float(run.period))
    assert np.abs(np.log(whole / start)).max() < 2e-3 < 0.01 < np.abs(np.log(half / start)).max()


@pytest.mark.slow
def test_the_bifurcation_diagram_opens_at_the_hopf_point(tmp_path):
    store, capacities = tmp_path / "enrichment.zarr", [0.3, 0.64, 0.645, 0.9]
    cube = foodsweep.run("enrichment", [f"grid.carrying_capacity={capacities}", "cluster=serial"], store)
    # The producer rests at B0 / (y − 1), and the Hopf point is at K = B0 + twice that, or 9/14.
    assert cube.attractor.values.ravel().tolist() == [1, 1, 2, 2]
    producer = int(cube.biomass_max.values[-1].argmax())
    ax = foodsweep.plots.bifurcation(cube, where=f"species={producer}")
    at_rest, cycling = (line for line in ax.lines if len(line.get_xdata()))
    assert at_rest.get_xdata().tolist() == [0.3, 0.3, 0.64, 0.64]
    np.testing.assert_allclose(at_rest.get_ydata(), 0.5 / 7)
    assert (cycling.get_ydata()[::2] < 0.5 / 7).all() and (cycling.get_ydata()[1::2] > 0.5 / 7).all()
    for extra in ([], ["--panels", "species", "--log"]):
        assert (
            main(["plot", str(store), "--kind", "bifurcation", "--out", str(tmp_path / "b.svg"), *extra]) == 0
        )
