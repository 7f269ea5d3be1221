"""Stiff runs by the multistep method, with the rates in lanes and patch by patch, against SciPy."""

import dataclasses

import numpy as np
import pytest

import foodsweep
from foodsweep import Outcome, simulate
from foodsweep.solver.patches import multistep
from foodsweep.solver.patches.equations import Dispersal, MetaWeb
from foodsweep.solver.problem import Problem
from tests.landscapes.reference import Given, System, drawn, equal_shares, local, path_links, with_auxiliary

PATCHES = 9  # one more than a vector has lanes


def on_path(webs, start, rate, sensitivity=0.0):
    """A problem, and the same in NumPy."""
    shares, (sources, targets) = equal_shares(path_links(len(webs))), path_links(len(webs)).nonzero()
    dispersal = Dispersal(
        sources=sources,
        targets=targets,
        shares=np.repeat(shares[sources, targets, None], start.shape[1], axis=1),
        rates=np.broadcast_to(rate, start.shape),
        sensitivity=sensitivity,
    )
    patches = tuple(Problem(web, row) for web, row in zip(webs, start, strict=True))
    equations = MetaWeb(patches=patches, dispersal=dispersal, is_destroyed=np.zeros(len(webs), bool))
    losses = np.array([web.loss_rates() for web in webs])
    system = System([local(web) for web in webs], shares, rate, start.shape[1], sensitivity, losses)
    return Problem(equations, start.ravel()), system


def grazed(web, state):
    """The equation for one grazer, which is several times as quick as the general reference."""
    biomass, levels, pool = state[:3], state[3:], web.nutrients
    growth = web.growth * (levels / (levels + pool.half_saturation)).min(axis=1) * biomass
    food = biomass**web.hill
    hunting = biomass[2] / (1 + web.interference[2] * biomass[2] + web.saturation[2] @ food)
    eaten = web.attack[2] * food * hunting
    change = growth - eaten - (web.loss + web.extra_mortality + web.self_limitation * biomass) * biomass
    change[2] += web.efficiency * eaten.sum()
    return np.concatenate([change, pool.turnover * (pool.supply - levels) - growth @ pool.content])


@pytest.mark.parametrize("attack_spread", [0, 0.1], ids=["in lanes", "patch by patch"])
def test_patches_that_differ_in_every_rate_of_a_species_and_in_two_scarce_nutrients(attack_spread):
    """Two producers, each limited by another nutrient, and a grazer."""
    rng, attack = np.random.default_rng(0), np.array([[0, 0, 0], [0, 0, 0], [0.3, 0.2, 0]])

    def varied(*values):
        return np.array(values) * rng.uniform(0.9, 1.1, np.shape(values))

    def patch():
        pool = foodsweep.Nutrients(
            turnover=varied(0.25).item(),
            supply=varied(3, 3),
            half_saturation=varied([0.02, 0.01], [0.01, 0.02], [0, 0]),
            content=varied([1, 0.4], [0.4, 1], [0, 0]),
            initial=np.array([1.0, 1]),
        )
        return foodsweep.Coefficients(
            attack=attack * (1 + attack_spread * rng.random()),
            saturation=0.5 * attack,
            efficiency=0.5,
            hill=1.3,
            growth=varied(1, 1, 0),
            loss=varied(0.1, 0.1, 0.1),
            extra_mortality=varied(0.01, 0, 0.02),
            interference=varied(0, 0, 0.5),
            self_limitation=varied(0.01, 0.01, 0.02),
            nutrients=pool,
        )

    start, times = rng.uniform(0.1, 1, (PATCHES, 3)), np.array([16.0, 1e5])
    webs = [patch() for _ in range(PATCHES)]
    problem, system = on_path(webs, start, np.array([0, 0.02, 0.1]), 10.0)
    system.local = [lambda _, state, web=web: grazed(web, state) for web in webs]
    run, _ = foodsweep.Solver(extinction_threshold=1e-30).solve(problem, times=times)
    early, late = problem.dynamics.by_patch(np.hstack([run.trajectory, run.auxiliary_trajectory]))
    np.testing.assert_allclose(early, system.path(with_auxiliary(start, [1.0, 1]), times[:1])[0], 1e-5)
    np.testing.assert_allclose(system(0, late.ravel()), 0, atol=1e-8)
    assert run.steps < 2000  # explicit ones would number a million


def test_the_past_is_kept_for_the_right_populations_when_others_die():
    _, coefficients, auxiliary = drawn(foodsweep.Ryser(nutrient_supply=2), foodsweep.Motif())
    doomed = dataclasses.replace(coefficients, loss=coefficients.loss + np.array([0, 0, 0.3]))
    start, times = np.random.default_rng(1).uniform(1, 5, (3, 3)), np.array([60.0, 150, 400])
    problem, system = on_path([doomed, coefficients, doomed], start, np.array([0.01, 0.01, 0]))
    run, _ = foodsweep.Solver(extinction_threshold=1e-12).solve(problem, times=times)
    expected = system.path(with_auxiliary(start, auxiliary), times)[..., :3]
    assert (run.final_biomass == 0).sum() == 2
    np.testing.assert_allclose(run.trajectory.reshape(3, 3, 3), expected, 1e-5, 1e-12)


def test_a_slowly_damped_spiral_does_not_hold_the_steps_short():
    """Orders above 2 would keep it going for ever, at the size of the tolerance."""
    pair = foodsweep.Web([[0, 0], [1, 0]])
    rates = {"growth": np.array([1.0, 0]), "loss": np.array([0, 0.5]), "capacity": 100.0}
    given = Given(_coefficients=foodsweep.Coefficients(attack=1.0 * pair.adjacency, efficiency=0.5, **rates))
    run = simulate(
        pair,
        given,
        landscape={"name": "path", "patches": 2, "dispersal_rate": 50},
        initial_biomass=[[1, 1], [1.01, 1]],
        times=[1e9],
        solver={"step_budget": 5000},
    )
    assert run.outcome == Outcome.STEADY
    np.testing.assert_allclose(run.biomass, [[1, 0.99]] * 2, rtol=1e-7)


@pytest.mark.parametrize("rate", [30, 1e4])
def test_stiff_dispersal_creates_no_biomass(rate):
    none = np.zeros((1, 1))
    inert = foodsweep.Coefficients(attack=none, efficiency=0.0, growth=none[0], loss=0.0)
    start = np.random.default_rng(2).uniform(0.1, 1, (30, 1)) ** 4
    run, _ = foodsweep.Solver().solve(on_path([inert] * 30, start, rate)[0], times=np.array([1.0, 1e6]))
    np.testing.assert_allclose(run.trajectory.sum(axis=1), start.sum(), rtol=1e-6)


def test_all_stages_of_a_step_of_rodas_have_one_matrix(monkeypatch):
    """Its order needs the derivatives of dispersal at the step's start, though the rates have moved on."""
    monkeypatch.setattr(multistep, "FINEST_TOLERANCE", 1.0)
    _, coefficients, auxiliary = drawn(foodsweep.Ryser(nutrient_supply=5), foodsweep.Motif())
    start, times = 10 ** np.random.default_rng(3).uniform(-1, 2, (3, 3)), np.array([100.0])
    problem, system = on_path([coefficients] * 3, start, np.array([0, 0.05, 0.05]), 10.0)
    run, _ = foodsweep.Solver(extinction_threshold=1e-30).solve(problem, times=times)
    expected = system.path(with_auxiliary(start, auxiliary), times)[..., :3]
    np.testing.assert_allclose(run.trajectory.reshape(1, 3, 3), expected, rtol=2e-5)
