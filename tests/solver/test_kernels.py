import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from foodsweep.numerics.vectors import CAN_LOOK_UP
from foodsweep.solver.general.advance import advance
from foodsweep.solver.general.workspace import SLOT
from tests.solver import reference
from tests.solver.cases import TERMS, Started, allometric, chain, random_equation, with_factors


def assert_matches_reference(coefficients, state):
    rates, jacobian = Started(coefficients, state[: len(coefficients.attack)]).linearized(state)
    alive = state > 0
    expected = reference.derivative(coefficients, state)[alive] / state[alive]
    np.testing.assert_allclose(rates, expected, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(jacobian, reference.jacobian(coefficients, state), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("hill", [1.0, 1.3, 2.0])
@pytest.mark.parametrize("terms", [(), *((term,) for term in TERMS), TERMS[:-1], TERMS], ids="+".join)
def test_each_term_matches_complex_steps(terms, hill):
    assert_matches_reference(*random_equation(np.random.default_rng(1), 13, terms, hill))


@given(st.integers(0, 10**6), st.integers(1, 70), st.sets(st.sampled_from(TERMS)), st.floats(1, 3))
def test_any_web_with_dead_and_rare_species_matches_complex_steps(seed, species, terms, hill):
    rng = np.random.default_rng(seed)
    coefficients, state = random_equation(rng, species, terms, hill)
    state[1:species] *= rng.choice([0.0, 1e-4, 1.0, 30.0], species - 1)
    assert_matches_reference(coefficients, state)


def one_step(coefficients, state, step, implicit, is_rough=False):
    integration = Started(coefficients, state[: len(coefficients.attack)])
    for name, value in {"step": step, "implicit": implicit, "tolerance": 1e9, "reach": 0.0}.items():
        integration.block[SLOT[name]] = value
    integration.block[SLOT["has_rough_view"]] *= is_rough
    advance(integration.block, 1.0, np.inf, 1)
    assert integration.block[SLOT["time"]] == step
    assert integration.block[SLOT["is_rough"]] == is_rough
    return integration.state(len(state))


@given(
    st.integers(0, 10**6),
    st.integers(12, 110),
    st.sets(st.sampled_from(TERMS[:-1])),
    st.floats(1, 3),
    st.booleans(),
)
def test_a_step_in_single_precision_differs_by_rounding_alone(seed, species, terms, hill, implicit):
    rng = np.random.default_rng(seed)
    coefficients, state = random_equation(rng, species, terms, hill)
    state[9:] *= rng.choice([0.0, 1e-4, 1.0], species - 9)
    exact, rough = (one_step(coefficients, state, 0.01, implicit, is_rough) for is_rough in (False, True))
    # The implicit method has weights of over 100, which magnify the rounding of its stages.
    np.testing.assert_allclose(rough, exact, rtol=3e-6 if implicit else 3e-7)


needs_lookups = pytest.mark.skipif(not CAN_LOOK_UP, reason="this processor takes no steps by lookups")


def has_lookups(coefficients):
    return Started(coefficients, np.ones(len(coefficients.attack))).block.view(np.int64)[SLOT["has_lookups"]]


@needs_lookups
@given(st.integers(0, 10**6), st.integers(34, 150), st.floats(0.02, 1), st.floats(1, 3), st.booleans())
def test_a_step_by_lookups_differs_by_rounding_alone(seed, species, kept, hill, implicit):
    """With few links kept, the web falls into pieces, and each has factors of its own."""
    rng = np.random.default_rng(seed)
    plain, state = random_equation(rng, species, ("interference", "self_limitation"), hill)
    order = rng.permutation(species)
    attack = (plain.attack * (rng.random((species, species)) < kept**2))[np.ix_(order, order)]
    coefficients = with_factors(dataclasses.replace(plain, attack=attack), rng)
    assert has_lookups(coefficients)
    state[rng.permutation(species)[33:]] *= rng.choice([0.0, 1e-4, 1.0], species - 33)
    exact, rough = (one_step(coefficients, state, 0.01, implicit, is_rough) for is_rough in (False, True))
    np.testing.assert_allclose(rough, exact, rtol=3e-6 if implicit else 3e-7)


@needs_lookups
@pytest.mark.parametrize("term", ["attack", "saturation", "efficiency"])
@pytest.mark.parametrize("change", [0.0, 1 + 1e-8])
def test_one_coefficient_that_is_no_product_rules_out_lookups(term, change):
    rng = np.random.default_rng(1)
    coefficients = with_factors(random_equation(rng, 40, ())[0], rng)
    for link in np.argwhere(coefficients.attack)[::17]:
        values = getattr(coefficients, term).copy()
        values[*link] *= change
        is_unlinked = term == "attack" and not change
        assert has_lookups(dataclasses.replace(coefficients, **{term: values})) == is_unlinked


@needs_lookups
def test_lookups_serve_the_default_model_and_linear_feeding_but_no_factors_beyond_single_precision():
    assert has_lookups(allometric(60, 0, mass_ratio=10).dynamics)
    assert has_lookups(chain(40))
    ladder = np.eye(40, k=-1) + 0.01 * np.eye(40, k=-2)  # each consumer's factor is 100 times the last one's
    assert not has_lookups(dataclasses.replace(chain(40), attack=ladder))


@pytest.mark.parametrize(("implicit", "species", "order"), [(0, 12, 5), (1, 12, 5), (1, 30, 5)])
def test_order_of_convergence(implicit, species, order):
    coefficients, state = random_equation(np.random.default_rng(2), species, TERMS[:-1])
    evaluate = reference.equation(coefficients)
    steps = (0.02 if species < 20 else 0.004) / 1.5 ** np.arange(3)
    errors = []
    for step in steps:
        exact = solve_ivp(lambda _, b: evaluate(b), (0, step), state, "DOP853", rtol=3e-14, atol=1e-16)
        errors.append(np.abs(np.log(one_step(coefficients, state, step, implicit) / exact.y[:, -1])).max())
    local_order = np.polyfit(np.log(steps), np.log(errors), 1)[0]
    # The explicit pair was built to have a small leading error term, so the next one shows as well.
    assert order + 0.8 < local_order < order + 1.5
