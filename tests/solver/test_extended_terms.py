"""A Hill exponent for each consumer, the non-trophic layers and foraging efforts, in the kernels."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from foodsweep.core.variables import Outcome
from foodsweep.errors import InputError
from foodsweep.solver.coefficients import Coefficients, Layers
from foodsweep.solver.settings import Solver
from foodsweep.sweep.config.request import compose
from foodsweep.sweep.plan.planning import plan_sweep
from tests.solver import reference
from tests.solver.cases import TERMS, Started, chain, random_equation
from tests.solver.test_kernels import one_step

LAYERS = ("facilitation", "refuge", "interference", "competition")
EXTENSIONS = ("hill", "extra_mortality", "adaptation", *LAYERS)


def extended_equation(rng, species, extensions, terms=TERMS[:-1]):
    plain, state = random_equation(rng, species, terms)
    drawn = {
        "hill": rng.uniform(1, 2.5, species),
        "extra_mortality": rng.uniform(0, 0.2, species),
        "adaptation": rng.uniform(0.1, 2, species) * (rng.random(species) < 0.7),
    }
    layers = {
        name: rng.random((species, species)) * (rng.random((species, species)) < 0.2) for name in LAYERS
    }
    coefficients = dataclasses.replace(
        plain,
        layers=Layers(**{name: layers[name] for name in extensions if name in layers}),
        **{name: drawn[name] for name in extensions if name in drawn},
    )
    consumers = coefficients.foraging_links().nonzero()[0]
    efforts = rng.uniform(0.1, 1, len(consumers))
    return coefficients, np.append(state, efforts / np.bincount(consumers, efforts)[consumers])


def assert_matches_reference(coefficients, state):
    species = len(coefficients.attack)
    biomass = state[:species]
    rates, jacobian = Started(coefficients, biomass).linearized(state)
    derivative, fluxes = reference.with_every_term(coefficients, state)
    # The efforts of a consumer that is dead or has no prey left act on nothing, and the solver parks them.
    forages = (biomass > 0) & (coefficients.attack @ biomass > 0)
    matters = forages[coefficients.foraging_links().nonzero()[0]]
    alive = state > 0
    rows = np.append(np.ones(alive.sum() - len(matters), bool), matters)
    np.testing.assert_allclose(rates[rows], (derivative[alive] / state[alive])[rows], rtol=1e-10, atol=1e-11)
    expected = reference.jacobian(coefficients, state)
    np.testing.assert_allclose(jacobian[rows], expected[rows], rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(coefficients.starting_at(state[species:]).fluxes(biomass), fluxes, rtol=1e-12)


@pytest.mark.parametrize("terms", [TERMS[:-1], TERMS], ids=["logistic", "nutrients"])
@pytest.mark.parametrize("extensions", [(), *((name,) for name in EXTENSIONS), EXTENSIONS], ids="+".join)
def test_each_term_matches_complex_steps(extensions, terms):
    coefficients, state = extended_equation(np.random.default_rng(1), 13, extensions, terms)
    state[:13] *= 0.4  # so that producers grow, and compete for space
    assert_matches_reference(coefficients, state)
    plain, plain_state = random_equation(np.random.default_rng(1), 13, terms)
    plain_state[:13] *= 0.4
    change = reference.derivative(coefficients, state)[:13] - reference.derivative(plain, plain_state)[:13]
    assert (np.abs(change).max() > 1e-4) == bool(extensions)


@given(
    st.integers(0, 10**6),
    st.integers(1, 24),
    st.sets(st.sampled_from(EXTENSIONS)),
    st.sets(st.sampled_from(TERMS)),
)
def test_any_web_with_dead_and_rare_species_matches_complex_steps(seed, species, extensions, terms):
    rng = np.random.default_rng(seed)
    coefficients, state = extended_equation(rng, species, extensions, terms)
    state[1:species] *= rng.choice([0.0, 1e-4, 1.0, 30.0], species - 1)
    assert_matches_reference(coefficients, state)


@given(
    st.integers(0, 10**6), st.integers(12, 70), st.sets(st.sampled_from(LAYERS), min_size=1), st.booleans()
)
def test_layers_in_single_precision_differ_by_rounding_alone(seed, species, layers, implicit):
    rng = np.random.default_rng(seed)
    coefficients, state = extended_equation(rng, species, layers)
    state[9:] *= rng.choice([0.0, 1e-4, 1.0], species - 9)
    implicit &= "competition" not in layers  # its implicit steps keep double precision
    exact, single = (
        one_step(coefficients, state, 0.01, implicit, is_float32) for is_float32 in (False, True)
    )
    np.testing.assert_allclose(single, exact, rtol=3e-6 if implicit else 3e-7)


@pytest.mark.parametrize("seed", range(4))
def test_equal_hill_exponents_give_the_run_of_one(seed):
    plain, state = random_equation(np.random.default_rng(seed), 30, TERMS[: 5 + seed % 2])
    solver = Solver(step_tolerance=1e-8)
    one = solver.run(plain, state[:30])
    each = solver.run(dataclasses.replace(plain, hill=np.full(30, plain.hill)), state[:30])
    assert one.outcome == each.outcome and 0 < np.count_nonzero(one.final_biomass) < 30
    np.testing.assert_allclose(each.final_biomass, one.final_biomass, rtol=1e-8)
    np.testing.assert_allclose(each.extinction_times, one.extinction_times, rtol=1e-4)
    np.testing.assert_allclose(each.jacobian, one.jacobian, rtol=1e-7, atol=1e-12)


def per_capita_rates(coefficients, biomass):
    return Started(coefficients, np.array(biomass)).linearized(np.array(biomass))[0]


def producers(growth, loss=0.0, **layers):
    size = len(growth)
    return Coefficients(
        attack=np.zeros((size, size)),
        efficiency=1.0,
        growth=np.array(growth),
        loss=loss,
        capacity=np.inf,
        layers=Layers(**layers),
    )


# The expected values of the next three tests are those of EcologicalNetworksDynamics.jl's own.
@pytest.mark.parametrize(
    ("intensity", "giver", "rate"), [(1, 1.0, 20), (1, 2.0, 30), (5, 1.0, 60), (5, 2.0, 110)]
)
def test_facilitation_raises_the_growth_rate(intensity, giver, rate):
    helped = producers([10.0, 0.0], facilitation=intensity * np.eye(2, k=1))
    assert per_capita_rates(helped, [1.0, giver])[0] == pytest.approx(rate)


def test_competition_for_space_scales_only_a_positive_net_growth():
    rivals = 1 - np.eye(2)
    assert per_capita_rates(producers([1.0, 1.0], competition=0.2 * rivals), [2.0, 1.0]) == pytest.approx(
        [0.8, 0.6]
    )
    assert per_capita_rates(producers([1.0, 1.0], competition=rivals), [2.0, 1.0]) == pytest.approx(
        [0, 0], abs=1e-12
    )
    assert per_capita_rates(producers([1.0, 1.0], 2.0, competition=rivals), [2.0, 1.0]) == pytest.approx(
        [-1, -1]
    )
    harvested = producers([1.0, 1.0], competition=0.2 * rivals).with_extra_mortality(np.array([0.5, 0.0]))
    assert per_capita_rates(harvested, [2.0, 1.0]) == pytest.approx([0.3, 0.6])


@pytest.mark.parametrize(
    ("own", "layer", "links", "expected"),
    [
        (0.5, "interference", {(1, 2): 0.6, (2, 1): 0.6}, [4.5 / 7.1, 2.25 / 5.95, 1 / 5.95]),
        (0.0, "refuge", {(1, 0): 0.25}, [9 / 11, 63 / 107, 16 / 107]),
    ],
)
def test_interference_and_refuges_lower_the_feeding_rates(own, layer, links, expected):
    attack, biomass, matrix = (
        0.5 * np.array([[0, 0, 0], [1, 0, 0], [0.5, 0.5, 0]]),
        np.array([3.0, 2, 1]),
        np.zeros((3, 3)),
    )
    matrix[*zip(*links, strict=True)] = list(links.values())
    coefficients = Coefficients(
        attack=attack,
        saturation=attack,
        efficiency=1.0,
        growth=np.zeros(3),
        loss=0.0,
        hill=2.0,
        interference=own,
        layers=Layers(**{layer: matrix}),
    )
    assert (coefficients.fluxes(biomass) / biomass[:, None])[attack > 0] == pytest.approx(expected)
    assert per_capita_rates(coefficients, biomass)[2] == pytest.approx(expected[1] + expected[2])


def test_a_producer_at_rest_on_the_kink_recovers_at_the_slower_rate():
    rivals = np.zeros((3, 3))
    rivals[2, 0] = 0.5
    web = chain(
        3, growth=np.array([1.0, 0, 1]), loss=np.array([0, 0.1, 0]), layers=Layers(competition=rivals)
    )
    web = dataclasses.replace(web, attack=web.attack * [1, 0, 0])
    for start in (0.3, 1.0, 3.0):
        run = Solver().run(web, np.array([0.5, 0.5, start]))
        assert run.final_biomass == pytest.approx([0.2, 0.8, 1.0])
        assert run.jacobian[2, 2] == pytest.approx(-(1 - 0.5 * 0.2))


@pytest.mark.parametrize("replicate", [23, 751, 959])
def test_producers_at_rest_on_the_kink_do_not_keep_a_run_from_settling(replicate):
    overrides = ["web.richness=30", "model.competition_density=0.5", "solver.step_budget=2000"]
    pipeline, streams = plan_sweep(compose("base", overrides)).plan.prepare(())
    community = pipeline.community(streams, replicate)
    assert community.outcome == Outcome.STEADY
    change = reference.derivative(community.dynamics, community.biomasses)
    np.testing.assert_allclose(change, 0, atol=1e-12)


def test_the_greatest_growth_counts_facilitation_and_extra_mortality():
    web = chain(2, saturation=2.0, layers=Layers(facilitation=np.eye(2, k=1), competition=np.zeros((2, 2))))
    assert web.with_extra_mortality(np.array([5.0, 0.2])).greatest_growth() == pytest.approx([np.inf, -0.05])


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"hill": np.ones(2)}, "hill"),
        ({"hill": np.array([1.0, 0.0, 1.0])}, "hill"),
        ({"hill": np.array([1.0, np.nan, 1.0])}, "hill"),
        ({"adaptation": -np.ones(3)}, "adaptation"),
        ({"adaptation": np.ones(3), "efforts": np.ones(5)}, "efforts"),
        ({"layers": Layers(refuge=np.ones(3))}, "refuge"),
        ({"layers": Layers(facilitation=-np.eye(3))}, "facilitation"),
        ({"extra_mortality": np.ones(4)}, "extra_mortality"),
    ],
)
def test_a_wrong_term_is_refused_by_name(changes, named):
    with pytest.raises(InputError, match=named):
        Solver().run(chain(3, **changes), np.ones(3))
