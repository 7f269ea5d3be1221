"""Extinction and colonisation, and that a landscape which joins nothing is today's web."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

import foodsweep
from foodsweep import Outcome, simulate
from tests.landscapes.reference import Given, System, equal_shares, local, path_links

NICHE = {"name": "niche", "richness": 14, "connectance": 0.15}
ONE = foodsweep.Web(np.zeros((1, 1)))


def alone(growth, loss):
    rates = {"growth": np.array([growth]), "loss": np.array([loss])}
    return foodsweep.Coefficients(attack=np.zeros((1, 1)), efficiency=0.0, **rates)


@pytest.mark.parametrize("landscape", [{"patches": 1}, {"patches": 3, "dispersal_rate": 0}], ids=str)
def test_one_patch_or_no_dispersal_has_the_bits_of_no_landscape(landscape, tmp_path):
    sweep = {"web": NICHE, "model": "bioenergetic", "replicates": 6, "cluster": "serial"}
    sweep |= {"landscape": {"name": "random", **landscape}, "grid": {"landscape": ["none", "random"]}}
    cube = foodsweep.run(sweep, out=tmp_path / "cube.zarr")
    plain, joined = (cube.sel(landscape=name) for name in ("none", "random"))
    for name in ("outcome", "survivors", "leading_real", "links", "alpha_richness", "gamma_variability"):
        np.testing.assert_allclose(joined[name], plain[name], rtol=1e-15)
    np.testing.assert_allclose(joined.total_biomass, landscape["patches"] * plain.total_biomass, rtol=1e-15)
    assert (plain.survivors < 14).any()


def test_patches_that_differ_and_exchange_nothing_each_have_their_own_run():
    start = np.random.default_rng(0).uniform(0.1, 1, (3, 14))
    settings = {"web": NICHE, "model": "bioenergetic", "times": [50, 600], "seed": 3}
    settings["modify"] = {"cull": {"rate": "loss", "species": "top_predators", "plus": 0.3}}
    apart = {"name": "ring", "patches": 3, "dispersal_rate": 0}
    run = simulate(**settings, landscape=apart, initial_biomass=start)
    runs = [simulate(**settings, initial_biomass=row) for row in start]
    np.testing.assert_allclose(
        run.trajectory.transpose("patch", ...), [r.trajectory for r in runs], rtol=1e-4
    )
    deaths = np.max([each.extinction_time for each in runs], axis=0)
    np.testing.assert_allclose(run.extinction_time, deaths, rtol=1e-5)
    assert np.isfinite(deaths).any() and run.faint_populations == run.rescued_populations == 0


def test_a_species_dies_when_it_is_below_the_threshold_in_every_patch():
    start, flows = np.array([[1.0], [0], [1e-3]]), 0.05 * equal_shares(path_links(3))
    decay = flows.T - np.diag(0.05 + np.array([0.2, 1, 3]))
    losses = {f"loss{n}": {"rate": "loss", "patch": n, "to": loss} for n, loss in ((1, 1), (2, 3))}
    run = simulate(
        ONE,
        Given(_coefficients=alone(0.0, 0.2)),
        landscape={"name": "path", "patches": 3},
        modify=losses,
        initial_biomass=start,
        times=[50, 100],
    )
    death = brentq(lambda time: (expm(time * decay) @ start).max() - 1e-6, 1, 100)
    assert run.extinction_time.item() == pytest.approx(death, rel=1e-6)
    np.testing.assert_allclose(run.trajectory[0], expm(50 * decay) @ start, rtol=1e-6)
    assert run.trajectory[0].min() < 1e-6 and not run.biomass.any() and run.outcome == Outcome.COLLAPSED


@pytest.mark.parametrize(
    ("events", "start"),
    [
        ([{"time": 9, "destroy": 1}], 5),
        ([{"time": 7, "remove": 1, "patch": 0}, {"time": 8, "remove": 1}, {"time": 9, "destroy": 1}], 8),
    ],
)
def test_averages_begin_anew_only_when_a_species_is_lost_everywhere(events, start):
    rates = {"growth": np.zeros(2), "loss": np.full(2, 0.1)}
    decay = Given(_coefficients=foodsweep.Coefficients(attack=np.zeros((2, 2)), efficiency=0.0, **rates))
    settings = {"landscape": {"name": "path", "patches": 2}, "initial_biomass": np.ones((2, 2))}
    run = simulate(foodsweep.Web(np.zeros((2, 2))), decay, events=events, times=[10], **settings)
    integrals = 10 * (np.exp(-0.1 * start) - np.exp(-0.1 * np.array([10, 9])))
    # The patch that is left keeps its emigrants.
    np.testing.assert_allclose(run.mean_biomass.isel(species=0), integrals / (10 - start), rtol=1e-5)


def test_what_lies_upstream_dies_alone_if_nothing_swims_up():
    landscape = {"name": "river", "patches": 2, "upstream_weight": 0}
    bad = {"bad": {"rate": "loss", "patch": 1, "to": 2}}
    run = simulate(ONE, Given(_coefficients=alone(1.0, 0.5)), landscape=landscape, modify=bad)
    assert run.outcome == Outcome.STEADY and run.biomass.values.ravel() == pytest.approx([0.5, 0], abs=1e-12)
    assert (run.alpha_richness, run.beta_richness, run.gamma_richness, run.occupancy) == (0.5, 2, 1, 0.5)


def test_populations_below_the_threshold_are_not_counted_and_are_told_of():
    sinks = {"sinks": {"rate": "loss", "patch": [1, 2, 3], "to": 2}}
    landscape = {"name": "path", "patches": 5, "dispersal_rate": 1e-3}
    start = np.array([[1.0], [1], [1], [1], [0]])
    given = Given(_coefficients=alone(1.0, 0.5))
    run = simulate(ONE, given, landscape=landscape, modify=sinks, initial_biomass=start)
    # The middle patch gets a thousandth of a thousandth, from both sides.
    assert run.present.values.ravel().tolist() == [True, True, False, True, True]
    assert (run.alpha_richness, run.faint_populations, run.rescued_populations) == (0.8, 1, 1)


def test_an_invasion_crosses_a_long_empty_path_at_its_true_speed():
    """The far patches begin below any number that the solver holds, and must not be seeded too soon."""
    start, coefficients = np.eye(60, 1), alone(1.0, 0.0)
    landscape = {"name": "path", "patches": 60, "dispersal_rate": 1e-3}
    run = simulate(
        ONE, Given(_coefficients=coefficients), landscape=landscape, initial_biomass=start, times=[200]
    )
    system = System([local(coefficients)] * 60, equal_shares(path_links(60)), 1e-3, 1)
    # Fixed Runge-Kutta steps keep the relative accuracy of the leading edge, which a solver would lose.
    state, flows, step = start.ravel(), 1e-3 * (system.shares.T - np.eye(60)), 0.05
    for _ in range(4000):
        slopes = [np.zeros(60)]
        for share in (0, 0.5, 0.5, 1):
            at = state + share * step * slopes[-1]
            slopes.append(at * (1 - at) + flows @ at)
        state = state + step * np.array([0, 1, 2, 2, 1]) @ slopes / 6
    assert 10 < (state > 0.5).sum() < 50
    np.testing.assert_allclose(run.biomass.values.ravel(), state, rtol=1e-3)


def test_like_patches_do_not_rest_where_any_difference_would_grow():
    """A consumer that hinders itself and moves fast lets its resource form a pattern."""
    pair = foodsweep.Web([[0, 0], [1, 0]])
    attack = 4.0 * pair.adjacency
    rates = {"growth": np.array([1.0, 0]), "loss": np.array([0, 0.01]), "self_limitation": np.array([0, 1.8])}
    turing = foodsweep.Coefficients(attack=attack, saturation=2.5 * attack, efficiency=4.5, **rates)
    landscape = {"name": "path", "patches": 2, "dispersers": 1, "dispersal_rate": 20}
    curve = foodsweep.MasterStability(kappas=(0, 2), link_rates=(0, 20))
    without, joined = (
        simulate(pair, Given(_coefficients=turing), **more)
        for more in ({"metrics": [curve]}, {"landscape": landscape})
    )
    assert without.master_stability[0] < 0 < without.master_stability[1]
    assert joined.outcome == Outcome.STEADY and joined.leading_real < 0
    assert joined.biomass[:, 0].max() > 2 * joined.biomass[:, 0].min()


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_white_noise_has_its_correlation_between_patches(correlation):
    noise = {"name": "white_noise", "sd": 0.1, "calculus": "stratonovich", "patch_correlation": correlation}
    settings = {
        "forcing": {"noise": noise},
        "times": np.arange(1001.0) / 4,
        "solver": {"step_tolerance": 1e-3},
    }
    inert, apart = Given(_coefficients=alone(0.0, 0.0)), {"name": "path", "patches": 3, "dispersal_rate": 0}
    run = simulate(ONE, inert, landscape=apart, **settings)
    steps = np.diff(np.log(run.trajectory.values[:, :, 0]), axis=0)
    np.testing.assert_allclose(steps.std(axis=0), 0.05, rtol=0.08)
    np.testing.assert_allclose(np.corrcoef(steps.T)[np.triu_indices(3, 1)], correlation, atol=0.09)
    if correlation in (0, 1):
        noise["patch_correlation"] = 0
        np.testing.assert_allclose(run.trajectory[:, 0], simulate(ONE, inert, **settings).trajectory, 1e-9)


def test_shared_colored_noise_gives_like_patches_the_path_of_one_web():
    noise = {"name": "colored_noise", "rate": "loss", "sd": 0.3}
    settings = {"web": "motif", "model": "bioenergetic", "times": [10, 30]}
    plain = simulate(**settings, forcing={"weather": noise})
    shared, own = (
        simulate(**settings, forcing={"weather": noise | {"patch_correlation": c}}, landscape="ring")
        for c in (1, 0)
    )
    np.testing.assert_allclose(shared.trajectory[:, 4], plain.trajectory, rtol=1e-6)
    assert len(np.unique(own.biomass[:, 1].round(6))) == 10


def test_a_patch_that_chance_empties_is_colonised_again():
    chance = {"chance": {"name": "demographic_noise", "sd": 3, "patch": 1, "end": 20}}
    landscape, given = {"name": "path", "patches": 2}, Given(_coefficients=alone(1.0, 0.0))
    run = simulate(ONE, given, landscape=landscape, forcing=chance)
    assert run.trajectory[:, 1].min() < 1e-6 and run.rescued_populations == 1
    assert run.outcome == Outcome.STEADY and run.biomass.values == pytest.approx(1)


@pytest.mark.parametrize("horizon", [None, 1e5])
def test_a_run_goes_on_when_nothing_is_left(horizon):
    landscape = {"name": "path", "patches": 9, "dispersal_rate": 100, "patch_start": "own"}
    settings = {"solver": {"horizon": horizon}, "events": [{"time": 500, "remove": "all", "patch": 0}]}
    run = simulate(ONE, Given(_coefficients=alone(0.0, 0.2)), landscape=landscape, **settings)
    assert run.outcome == Outcome.COLLAPSED and not run.biomass.any()
